"""SOMP's choice of an atom, and DICREF's insertion of new ones (the paper's algorithms 4 and 1)."""

from fasthr._numba.jit import kernel, portion, split
from fasthr._numba.memory import Floats, Floats2, Ints, Planes, Struct, zeros
from fasthr._numba.simd import LANES, STRIP, abs2, load, sqrt, store

_BLOCK = 4096  # atoms


class Selection(Struct):
    l1: bool  # sum the magnitudes of the correlations, not their squares
    sums: Floats2  # [group of fibres, atom]
    weights: Floats  # [atom]: what normalises its sum
    scores: Floats
    best_in_block: Ints


def allocate_selection(groups: int, atoms: int, *, l1: bool) -> Selection:
    padded = -(-atoms // STRIP) * STRIP
    return Selection(
        l1=l1,
        sums=zeros(groups, padded),
        weights=zeros(padded),
        scores=zeros(padded),
        best_in_block=zeros(atoms // _BLOCK + 1, dtype=int),
    )


@split
def add_correlations(
    part: int, parts: int, selection: Selection, correlations: Planes, fibres: int, atoms: int
) -> None:
    """Add correlations[fibre, atom] to the first group's sums."""
    begin, end = portion(part, parts, (atoms + LANES - 1) // LANES)
    for atom in range(begin * LANES, end * LANES, LANES):
        total = load(selection.sums, (0, atom))
        for fibre in range(fibres):
            power = abs2(load(correlations, (fibre, atom)))
            total += sqrt(power) if selection.l1 else power
        store(selection.sums, (0, atom), total)


@split
def _score_blocks(part: int, parts: int, selection: Selection, groups: int, atoms: int) -> None:
    scores = selection.scores
    begin, end = portion(part, parts, (atoms + _BLOCK - 1) // _BLOCK)
    for block in range(begin, end):
        best, last = block * _BLOCK, min((block + 1) * _BLOCK, atoms)
        for atom in range(best, last, LANES):
            total = load(selection.sums, (0, atom))
            for group in range(1, groups):
                total += load(selection.sums, (group, atom))
            store(scores, atom, total * load(selection.weights, atom))
        highest = scores[best]
        for atom in range(best + 1, last):
            if scores[atom] > highest:
                best, highest = atom, scores[atom]
        selection.best_in_block[block] = best


@kernel
def select(selection: Selection, groups: int, atoms: int) -> int:
    """Fill `scores`, and return the first atom with the highest."""
    _score_blocks(selection, groups, atoms)
    best = selection.best_in_block[0]
    for block in range(1, (atoms + _BLOCK - 1) // _BLOCK):
        if selection.scores[selection.best_in_block[block]] > selection.scores[best]:
            best = selection.best_in_block[block]
    return int(best)


@split
def insert_atoms(part: int, parts: int, grid: Floats, places: Ints, gaps: int, out: Floats) -> None:
    """Move grid[i] to out[places[i]], for i up to `gaps`, and fill the room in between evenly."""
    begin, end = portion(part, parts, gaps)
    for gap in range(begin, end):
        first, room = places[gap], places[gap + 1] - places[gap]
        low, step = grid[gap], (grid[gap + 1] - grid[gap]) / room
        for k in range(room):
            out[first + k] = low + step * k
    if part == 0:
        out[places[gaps]] = grid[gaps]
