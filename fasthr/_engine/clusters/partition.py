"""Cutting the modes into blocks of bounded size.

A block grows around a seed along the strongest links. It stands for the modes of its core; those at its rim,
which have neighbours outside it, stay due for a block of their own. So blocks overlap, one after the other.
"""

import math

from fasthr._engine.clusters.links import FAINT, WEAK, Links
from fasthr._numba.jit import inline, kernel
from fasthr._numba.memory import Floats, Ints, Read, Struct, zeros

_TIGHT = 0.25  # blocks that are solved at the same time have no link this strong
_FIRM = 0.02  # a mode is at the rim if the links that leave its block add up to this
_FELT = 1e-3  # the same for error bars
_WITH_DERIVATIVES = 8.0  # about how much more two modes interact than their atoms alone
_MEMBERS_PER_MODE = 4  # room in a batch of blocks that overlap
TAKEN, GONE = 1, 2


class Batch(Struct):
    """Blocks that can be worked on at the same time."""

    count: int
    starts: Ints  # [block, and one more]: in `members`
    members: Ints
    is_core: Ints  # as `members`
    room: int  # in `members`
    is_due: Ints  # [mode]
    is_taken: Ints  # [mode]: TAKEN if it is in a block of this batch or tightly linked to one, or GONE
    inside: Ints  # [mode]: it is in the block that is growing
    distances: Floats  # [mode]: from that block's seed, or 0 if it has not been reached
    frontier: Ints


def allocate_batch(capacity: int) -> Batch:
    room = _MEMBERS_PER_MODE * capacity
    return Batch(
        starts=zeros(capacity + 1, dtype=int),
        room=room,
        **{name: zeros(room, dtype=int) for name in ("members", "is_core")},
        **{name: zeros(capacity, dtype=int) for name in ("is_due", "is_taken", "inside", "frontier")},
        distances=zeros(capacity),
    )


@inline
def _length(strength: float) -> float:
    """Weak links in a row multiply, and strong ones pass on nearly all."""
    return math.log1p(1 / (_WITH_DERIVATIVES * strength + 1e-300))


@kernel
def _grow(links: Read[Links], batch: Batch, seed: int, most: int, least_link: float) -> None:
    """Add a block: up to `most` free modes whose links to `seed`, through others too, beat `least_link`."""
    distances, frontier, first = batch.distances, batch.frontier, batch.starts[batch.count]
    frontier[0], distances[seed], waiting, end = seed, 1.0, 1, first
    farthest = 1.0 + _length(least_link)
    while waiting and end - first < most:
        nearest, least = 0, math.inf
        for place in range(waiting):
            if distances[frontier[place]] < least:
                nearest, least = place, distances[frontier[place]]
        f, waiting = frontier[nearest], waiting - 1
        frontier[nearest], batch.members[end], batch.inside[f] = frontier[waiting], f, True
        end += 1
        for each in range(links.counts[f]):
            g, through = links.others[f, each], least + _length(links.strengths[f, each])
            if (
                (through > farthest and links.strengths[f, each] < _FIRM)
                or batch.is_taken[g]
                or batch.inside[g]
            ):
                continue
            if distances[g] == 0:
                frontier[waiting], distances[g] = g, through
                waiting += 1
            distances[g] = min(distances[g], through)
    for place in range(waiting):
        distances[frontier[place]] = 0.0
    batch.count += 1
    batch.starts[batch.count] = end


@kernel
def _choose_core(links: Read[Links], batch: Batch, inner: int, most_cut: float) -> None:
    """Of the newest block: its `inner` first members, and those that are hardly linked to the outside."""
    first, last = batch.starts[batch.count - 1], batch.starts[batch.count]
    for place in range(first, last):
        f, cut = batch.members[place], 0.0
        for each in range(links.counts[f]):
            g = links.others[f, each]
            # A much broader line lies under too many modes to share a block with each.
            if not batch.inside[g] and batch.is_taken[g] != GONE and links.octaves[g] <= links.octaves[f] + 1:
                cut += links.strengths[f, each]
        batch.is_core[place] = batch.is_due[f] and (place - first < inner or cut < most_cut)
        batch.is_due[f] = batch.is_due[f] and not batch.is_core[place]
    for place in range(first, last):
        batch.inside[batch.members[place]], batch.distances[batch.members[place]] = False, 0.0


@inline
def _is_tied_up(links: Read[Links], batch: Read[Batch], f: int) -> bool:
    is_tied = batch.is_taken[f] != 0
    for each in range(links.counts[f]):
        is_tied = is_tied or (
            links.strengths[f, each] > _TIGHT and batch.is_taken[links.others[f, each]] == TAKEN
        )
    return is_tied


@kernel
def disjoint_blocks(
    links: Read[Links], batch: Batch, modes: int, size: int, most_blocks: int, overlaps: bool
) -> None:
    """Blocks around modes that are due, and not taken, with no member and no tight link in common."""
    batch.count = 0
    for seed in range(modes):
        if batch.count < most_blocks and batch.is_due[seed] and not _is_tied_up(links, batch, seed):
            _grow(links, batch, seed, size, WEAK if size < modes else 0.0)
            first, last = batch.starts[batch.count - 1], batch.starts[batch.count]
            _choose_core(links, batch, (last - first + 1) // 2 if overlaps else size, _FIRM)
            for place in range(first, last):
                f = batch.members[place]
                batch.is_taken[f] = TAKEN
                for each in range(links.counts[f]):
                    g = links.others[f, each]
                    if links.strengths[f, each] > _TIGHT and not batch.is_taken[g]:
                        batch.is_taken[g] = TAKEN


@kernel
def overlapping_blocks(links: Read[Links], batch: Batch, modes: int, size: int) -> None:
    """Blocks that have each mode which is due well inside them, as many as there is room for."""
    batch.count = 0
    for f in range(modes):
        batch.is_taken[f] = False
    for seed in range(modes):
        if batch.is_due[seed] and batch.starts[batch.count] + min(size, modes) <= batch.room:
            _grow(links, batch, seed, size, FAINT)
            members = batch.starts[batch.count] - batch.starts[batch.count - 1]
            _choose_core(links, batch, members // 3 if members == size else 1, _FELT)
