"""One visit to a block: refine it, try its candidates, and drop what the data does not support."""

import math

from fasthr._engine.clusters.block import Block, take_old_modes
from fasthr._engine.clusters.crowd import AT_REST, CANDIDATE, DROPPED, RESTLESS, Crowd
from fasthr._engine.refinement.amplitudes import evaluate
from fasthr._engine.refinement.errors import assess
from fasthr._engine.refinement.refine import refine
from fasthr._engine.search.aliases import try_aliases
from fasthr._engine.search.moves import (
    ADD,
    DROP,
    FREE,
    REFUSED,
    begin,
    conclude,
    count_before,
    price_of_count,
)
from fasthr._engine.search.pruning import SUSPECT, leans, price_of_mode, prune
from fasthr._engine.search.real_axis import try_as_cosines, try_as_decays
from fasthr._engine.state.modeset import ModeSet, copy_modes, copy_rows, drop, forget_trials, level_of
from fasthr._numba.interrupts import interrupted
from fasthr._numba.jit import inline, kernel
from fasthr._numba.memory import Read
from fasthr._numerics.scalars import norm2

# Duties, as bits.
PRUNE, SIMPLIFY, POLISH, ALIASES = 1, 2, 4, 8

_OWN_NOISE = 1000.0  # samples' worth: the share of the cost that a block's slow progress is measured against
_FEWEST_STEPS, _EFFORT = 3, 48  # over its modes: a large block has neighbours that will move it again
_SLOWEST = 0.1  # of the tolerance: a step that gains less ends the visit
_TRIAL = 0.1  # noise variances: slower progress would not change the verdict on a move
_UNRESOLVED = (
    0.03  # noise variances, for each pair of an unresolved mode and any: the tolerance of their block
)
_A_PAIR = 2
_FAILURES = 12  # over its modes: so many merges may fail in a block
_UNPROMISING = 0.3  # of the needed gain: a candidate with less energy was a trace of its neighbours' errors
_SWAP_MARGIN = 0.1  # of a mode's price: what candidates must gain if they only replace other modes


@kernel
def _open(block: Block, crowd: Read[Crowd], number: int) -> float:
    """Take the block's modes, but not yet its candidates. Returns their cost."""
    problem, modes, old, batch = block.problem, block.modes, block.old, crowd.batch
    old.count, lowest = 0, math.inf
    for place in range(batch.starts[number], batch.starts[number + 1]):
        lowest = min(lowest, level_of(crowd.modes, batch.members[place]))
        if crowd.states[batch.members[place]] != CANDIDATE:
            copy_rows(crowd.modes, batch.members[place], 1, old, old.count)
            old.ids[old.count] = 1 + batch.members[place]  # its place follows it through the moves
            old.count += 1
    explained = take_old_modes(block)
    copy_modes(old, modes)
    # Only differences of the cost matter. This level keeps it clear of 0, whatever the block explains.
    problem.energy = crowd.problem.energy + max(explained, 0.0)
    problem.scale, problem.banded = 1.0, False
    problem.given_variance, problem.colour.lowest = crowd.variance, lowest
    for count in range(problem.capacity + 2):
        problem.thresholds[count] = crowd.needed / crowd.variance
    modes.band_share, modes.restraint = _OWN_NOISE * crowd.variance / problem.energy, 0.0
    modes.misfit = crowd.modes.misfit
    block.work.equations.iterations = block.work.journal.depth = 0
    return problem.energy - explained


@kernel
def _refine(block: Block, slowest: float, goal: float) -> None:
    """`slowest` is the least gain of a step that is worth going on for."""
    problem, modes, work = block.problem, block.modes, block.work
    steps, crawl = (
        max(_EFFORT // max(modes.count, 1), _FEWEST_STEPS),
        slowest / (modes.band_share * problem.energy),
    )
    refine(problem, modes, work.passes, work.equations, steps, crawl, goal)


@inline
def _is_suspect(modes: Read[ModeSet], f: int, needed: float) -> bool:
    return leans(modes, f) and modes.support[f] < SUSPECT * needed


@kernel
def _merge(block: Block, crowd: Read[Crowd]) -> None:
    """`simplify`, with less patience for a large block: its modes come up again in the blocks around it."""
    problem, modes, work, failures = block.problem, block.modes, block.work, 0
    try_as_decays(problem, modes, work)
    forget_trials(modes)
    while failures * modes.count < _FAILURES:
        assess(problem, modes, work.passes, work.equations)
        suspect = -1
        for f in range(modes.count):
            is_weaker = suspect < 0 or modes.support[f] < modes.support[suspect]
            if is_weaker and not modes.tried[f] and _is_suspect(modes, f, crowd.needed):
                suspect = f
        if suspect < 0:
            return
        modes.tried[suspect], price = True, crowd.needed * level_of(modes, suspect)
        goal = modes.cost + price
        begin(problem, modes, work)
        drop(modes, suspect)
        _refine(block, _TRIAL * crowd.variance, goal)
        failures += not conclude(problem, modes, work, DROP, -price)


@kernel
def _try_candidates(block: Block, crowd: Read[Crowd], number: int) -> bool:
    """Returns whether any stay."""
    problem, modes, work, batch = block.problem, block.modes, block.work, crowd.batch
    begin(problem, modes, work)
    goal, is_forced = modes.cost - crowd.needed * problem.colour.lowest, not crowd.duties & PRUNE
    for place in range(batch.starts[number], batch.starts[number + 1]):
        if crowd.states[batch.members[place]] == CANDIDATE:
            copy_rows(crowd.modes, batch.members[place], 1, modes, modes.count)
            modes.ids[modes.count] = 1 + batch.members[place]
            modes.count += 1
    evaluate(problem, modes, work.passes, work.equations)
    if is_forced:
        return conclude(problem, modes, work, ADD, FREE)
    for f in range(modes.count - 1, count_before(work) - 1, -1):
        if modes.energy[f] < _UNPROMISING * crowd.needed * level_of(modes, f):
            drop(modes, f)
    if modes.count == count_before(work):
        return conclude(problem, modes, work, ADD, REFUSED)
    _refine(block, _TRIAL * crowd.variance, goal)
    if modes.cost > goal:
        return conclude(problem, modes, work, ADD, REFUSED)
    try_as_cosines(problem, modes, work)
    prune(problem, modes, work)
    margin = 0.0 if modes.count > count_before(work) else _SWAP_MARGIN
    return conclude(problem, modes, work, ADD, price_of_count(problem, modes, work, margin))


@kernel
def _has_only_rounding_changed(block: Read[Block], tolerance: float) -> bool:
    """In a close fit, the difference of two costs cannot tell."""
    problem, modes, old, change = block.problem, block.modes, block.old, 0.0
    for f in range(modes.count):
        for axis in range(problem.axes):
            if modes.poles[f, axis] != old.poles[f, axis]:
                return False
        for snapshot in range(problem.snapshots):
            moved = norm2(modes.amplitudes[f, snapshot] - old.amplitudes[f, snapshot])
            change += moved * block.work.equations.gram.norms[f, 0].real
    return change < tolerance


@kernel
def _close(block: Block, crowd: Crowd, number: int, state: int) -> None:
    """Put each mode back in its place. One that a move made anew takes the place of one that is gone."""
    batch, modes = crowd.batch, block.modes
    for place in range(batch.starts[number], batch.starts[number + 1]):
        member, found = batch.members[place], -1
        for f in range(modes.count):
            if modes.ids[f] == 1 + member or (modes.ids[f] == 0 and found < 0):
                found = f
        if found < 0:
            crowd.states[member], batch.is_due[member] = DROPPED, False
            for snapshot in range(block.problem.snapshots):
                crowd.modes.amplitudes[member, snapshot] = 0j
        else:
            modes.ids[found] = 1 + member
            copy_rows(modes, found, 1, crowd.modes, member)
            if state == RESTLESS or batch.is_core[place]:
                crowd.states[member] = state


@kernel
def _tolerance(block: Read[Block], crowd: Read[Crowd]) -> float:
    """Modes that the data do not resolve lie in a curved valley, whose floor says nothing more about them."""
    suspects = 0
    for f in range(block.modes.count):
        suspects += _is_suspect(block.modes, f, crowd.needed)
    return block.problem.colour.lowest * max(
        crowd.tolerance, _UNRESOLVED * suspects * block.modes.count * crowd.variance * 2.0**crowd.impatience
    )


@kernel
def _most_loss(block: Read[Block], crowd: Read[Crowd]) -> float:
    """What dropping modes may cost. A visit that loses more met equations too nearly singular to solve."""
    dropped, highest = max(block.old.count - block.modes.count, 0), 0.0
    for f in range(block.old.count):
        price = price_of_mode(block.problem, block.old, f, crowd.needed) if dropped else crowd.needed
        highest = max(highest, price * level_of(block.old, f))
    return highest * (1 + dropped)


@kernel
def _is_let_off(crowd: Read[Crowd], number: int) -> bool:
    """Whether the block is at rest, and so full of unresolved modes that another visit would be discarded."""
    batch, suspects = crowd.batch, 0
    for place in range(batch.starts[number], batch.starts[number + 1]):
        if batch.is_core[place] and crowd.states[batch.members[place]] != AT_REST:
            return False
        suspects += _is_suspect(crowd.modes, batch.members[place], crowd.needed)
    return suspects > _A_PAIR


@kernel
def visit(block: Block, crowd: Crowd, number: int) -> int:
    problem, modes, work, batch = block.problem, block.modes, block.work, crowd.batch
    crowd.gains[number] = 0.0
    if interrupted() or (crowd.impatience and _is_let_off(crowd, number)):
        return 0
    before = _open(block, crowd, number)
    has_candidates = batch.starts[number + 1] - batch.starts[number] > modes.count
    if has_candidates and modes.count > _EFFORT // (2 * _FEWEST_STEPS):  # their trial refines it anyway
        evaluate(problem, modes, work.passes, work.equations)
    else:
        _refine(block, _SLOWEST * crowd.tolerance * problem.colour.lowest, math.inf)
    has_grown = has_candidates and _try_candidates(block, crowd, number)
    count = modes.count
    if crowd.duties & PRUNE and not has_grown:
        prune(problem, modes, work)
    if crowd.duties & SIMPLIFY:
        _merge(block, crowd)
        try_as_cosines(problem, modes, work)
    if crowd.duties & ALIASES:
        problem.banded = crowd.problem.banded  # of two equals, the one in the band is meant
        has_grown = try_aliases(problem, modes, work)
    if not crowd.duties & POLISH:
        assess(problem, modes, work.passes, work.equations)
    gain, tolerance = before - modes.cost, _tolerance(block, crowd)
    has_failed = not gain > -(_most_loss(block, crowd) + modes.cost_error)
    # Small steps along a valley would keep the neighbours from settling.
    if has_failed or (
        crowd.impatience and crowd.tolerance * problem.colour.lowest < tolerance and gain < tolerance
    ):
        copy_modes(block.old, modes)
        _close(block, crowd, number, AT_REST)
        return 0
    crowd.gains[number] = gain
    is_at_rest = not (has_grown or modes.count != count) and (
        gain + modes.cost_error < tolerance or _has_only_rounding_changed(block, tolerance)
    )
    _close(block, crowd, number, AT_REST if is_at_rest else RESTLESS)
    return 0
