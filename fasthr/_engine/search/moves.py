"""The one rule of the search: a move stays if it lowers the cost by more than its price.

A move is `begin`, any change to the modes, a refinement, and `conclude`. Its price is what the count test
asks for the modes that it adds, and is negative if it drops some.
"""

import math

from fasthr._engine.axes.memory import MANY
from fasthr._engine.refinement.amplitudes import evaluate
from fasthr._engine.refinement.refine import out_of_iterations, refine
from fasthr._engine.search.peaks import survey
from fasthr._engine.search.scratch import Scratch
from fasthr._engine.state.geometry import count_inside
from fasthr._engine.state.modeset import ModeSet, copy_rows
from fasthr._engine.state.problem import Problem
from fasthr._engine.state.significance import needed_gain, rounding_floor
from fasthr._numba.clock import nanoseconds
from fasthr._numba.jit import deferred, inline, kernel
from fasthr._numba.memory import Read

# In the order of `fasthr._model.trace.MOVES`.
START, ADD, DROP, EXCHANGE, RESTART, TO_DECAY, TO_COSINE, SEARCH, POLISH, ALIAS, LADDER, SCREEN, COLOUR = (
    range(13)
)
FREE, REFUSED = -math.inf, math.inf  # prices
CLEAR_MARGIN = 0.02  # of a mode's price: what a rival fit must gain, to be more than the same one again
_TRIAL_STEPS = 20  # enough to judge a move by
_TRIAL_CRAWL = 1e-3  # of the cost: slower progress would not change the verdict
_MISFIT_CRAWL = 4e-3  # likewise where far more than noise is left, and the next round moves every mode again


@kernel
def begin(problem: Read[Problem], modes: ModeSet, work: Scratch) -> None:
    journal, depth = work.journal, work.journal.depth
    copy_rows(modes, 0, modes.count, journal.saved, depth * problem.capacity)
    journal.counts[depth], journal.costs[depth], journal.settled[depth] = (
        modes.count,
        modes.cost,
        modes.settled,
    )
    journal.restraints[depth] = modes.restraint
    if journal.most_traced:
        journal.iterations[depth], journal.started[depth] = work.equations.iterations, nanoseconds()
    journal.depth += 1


@inline
def withdraw(work: Scratch) -> None:
    """End a move that changed nothing."""
    work.journal.depth -= 1


@inline
def cost_before(work: Read[Scratch]) -> float:
    return work.journal.costs[work.journal.depth - 1]


@inline
def count_before(work: Read[Scratch]) -> int:
    return work.journal.counts[work.journal.depth - 1]


@deferred
def _record(problem: Read[Problem], modes: ModeSet, work: Scratch, move: int, is_kept: bool) -> None:
    journal, trace, row, depth = work.journal, work.journal.trace, work.journal.traced, work.journal.depth
    trace[row, 0], trace[row, 1], trace[row, 2], trace[row, 3] = move, depth, is_kept, modes.count
    trace[row, 4] = modes.cost / problem.scale / problem.scale
    trace[row, 5] = work.equations.iterations - journal.iterations[depth]
    trace[row, 6] = 1e-9 * (nanoseconds() - journal.started[depth])
    journal.traced += 1


@kernel
def conclude(problem: Read[Problem], modes: ModeSet, work: Scratch, move: int, price: float) -> bool:
    """Keep the move if it pays, or else bring back the fit from before it. Returns whether it is kept."""
    journal, is_kept = work.journal, price == FREE or cost_before(work) - modes.cost > price
    journal.depth -= 1
    if journal.traced < journal.most_traced:
        _record(problem, modes, work, move, is_kept)
    if not is_kept:
        modes.count, modes.settled = journal.counts[journal.depth], journal.settled[journal.depth]
        modes.restraint = journal.restraints[journal.depth]
        copy_rows(journal.saved, journal.depth * problem.capacity, modes.count, modes, 0)
        evaluate(problem, modes, work.passes, work.equations)
        modes.cost = journal.costs[journal.depth]
        if problem.banded:
            survey(problem, modes, work.passes, work.peaks, 1)
    return is_kept


@kernel
def price_of_count(problem: Read[Problem], modes: Read[ModeSet], work: Read[Scratch], margin: float) -> float:
    """What the test asks for the modes that the move added, and `margin` times that of one more."""
    extra, needed = modes.count - count_before(work), needed_gain(problem, modes, False)
    if extra < 0:
        needed = min(needed, max(needed * cost_before(work) / (modes.cost + 1e-300), rounding_floor(problem)))
    price = extra * needed
    if problem.given_variance == 0 and extra > 0:
        # One by one, each mode would have been tested against a residual that held the later ones.
        growth, inside = 1.0, count_inside(problem, modes)
        for count in range(max(inside - extra, 0), inside):
            growth *= 1 + problem.thresholds[count + 1]
        price = max(price, (growth - 1) * modes.band_share * modes.cost)
    # Where levels differ, pruning has tested each mode against its own.
    return (price + margin * needed) * problem.colour.lowest


@kernel
def refine_towards(problem: Read[Problem], modes: ModeSet, work: Scratch, goal: float) -> None:
    # What unsettled steady modes leave is as narrow as they are, and would pass for more of them.
    may_decay = problem.decay_parameters > problem.snapshots
    crawl = _MISFIT_CRAWL if modes.misfit and may_decay and modes.count > MANY else _TRIAL_CRAWL
    refine(problem, modes, work.passes, work.equations, _TRIAL_STEPS, crawl, goal)
    if problem.banded:
        survey(
            problem, modes, work.passes, work.peaks, 1
        )  # renews the band's share of the cost, which the tests need


@inline
def refine_roughly(problem: Read[Problem], modes: ModeSet, work: Scratch) -> None:
    refine_towards(problem, modes, work, math.inf)


@inline
def must_stop(problem: Read[Problem], work: Read[Scratch]) -> bool:
    return out_of_iterations(problem, work.equations)
