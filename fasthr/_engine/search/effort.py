"""What the search does when rounds of peaks leave doubts."""

from fasthr._engine.refinement.amplitudes import evaluate
from fasthr._engine.refinement.errors import assess
from fasthr._engine.refinement.refine import refine_fully
from fasthr._engine.search.aliases import try_aliases
from fasthr._engine.search.growth import exchange, grow, is_doubtful
from fasthr._engine.search.moves import (
    CLEAR_MARGIN,
    FREE,
    LADDER,
    POLISH,
    REFUSED,
    SEARCH,
    begin,
    conclude,
    must_stop,
    price_of_count,
)
from fasthr._engine.search.peaks import UNFITTED, has_leftovers, survey
from fasthr._engine.search.pruning import simplify
from fasthr._engine.search.real_axis import try_as_cosines
from fasthr._engine.search.restart import restart
from fasthr._engine.search.scratch import Scratch
from fasthr._engine.state.geometry import count_inside
from fasthr._engine.state.modeset import ModeSet, level_of
from fasthr._engine.state.problem import Problem
from fasthr._engine.state.significance import needed_gain, rounding_floor
from fasthr._numba.jit import deferred, inline, kernel
from fasthr._numba.memory import Read

_FRESH_EVERY = 2  # a fresh search at every count would cost the square: the next is half as far again
_LADDER_COST = 6  # times the iterations of one search, at most
_OVERLAPPING = 0.7  # a mode with less of its energy to itself shares the rest with a neighbour
_MOST_EXCHANGES = 8  # each costs a few rounds, and later ones gain little
# A first fit that is better by no more than either of these only found a luckier minimum.
_LUCK, _LUCKY_SHARE = 3.0, 1 / 3  # times a mode's price, and of the cost
_WORTH_FINDING_AGAIN = 24  # modes
_NEARLY_EXACT = 1e-8  # of the energy: a smaller residual may be all the fit's own
_FEW = 4  # modes: a restart finds their best fit


@kernel
def polish(problem: Read[Problem], modes: ModeSet, work: Scratch) -> None:
    if modes.count and not modes.settled:
        begin(problem, modes, work)
        refine_fully(problem, modes, work.passes, work.equations)
        conclude(problem, modes, work, POLISH, FREE)


@deferred
def try_harder(problem: Read[Problem], modes: ModeSet, work: Scratch) -> None:
    if problem.count_given:
        if not restart(problem, modes, work) or is_doubtful(problem, modes, work):
            exchange(problem, modes, work, _MOST_EXCHANGES)
        simplify(problem, modes, work)
    else:
        simplify(problem, modes, work)
        survey(problem, modes, work.passes, work.peaks, 1)
        # Where only noise is left, a restart would have to find many weak modes again, to mend one.
        is_few = modes.count <= (_FEW if problem.colour.is_whitened else _WORTH_FINDING_AGAIN)
        has_peak = work.peaks.top_score > UNFITTED * needed_gain(problem, modes, True)
        is_noisy = (
            problem.colour.is_whitened and modes.cost > _NEARLY_EXACT * problem.energy
        )  # and so never quite even
        if is_few or (has_peak if is_noisy else has_leftovers(problem, modes, work.peaks)):
            restart(problem, modes, work)
        if has_leftovers(problem, modes, work.peaks):
            grow(problem, modes, work)  # into the room that simplifying made
    try_as_cosines(problem, modes, work)
    try_aliases(problem, modes, work)


@kernel
def overlapping(problem: Read[Problem], modes: ModeSet, work: Scratch) -> int:
    assess(problem, modes, work.passes, work.equations)
    count = 0
    for f in range(modes.count):
        count += modes.support[f] * level_of(modes, f) < _OVERLAPPING * modes.energy[f]
    return count


@inline
def is_crowded(problem: Read[Problem], modes: ModeSet, work: Scratch) -> bool:
    return modes.count > _FEW and overlapping(problem, modes, work) > 0


@inline
def forget_modes(problem: Read[Problem], modes: ModeSet, work: Scratch) -> None:
    modes.count, modes.settled, modes.restraint = 0, True, 0.0
    evaluate(problem, modes, work.passes, work.equations)


@kernel
def _search_afresh(problem: Read[Problem], modes: ModeSet, work: Scratch) -> None:
    inside = count_inside(problem, modes)
    begin(problem, modes, work)
    forget_modes(problem, modes, work)
    grow(problem, modes, work)
    if is_doubtful(problem, modes, work):
        try_harder(problem, modes, work)
    polish(problem, modes, work)
    price = price_of_count(problem, modes, work, CLEAR_MARGIN)
    conclude(problem, modes, work, SEARCH, price if count_inside(problem, modes) >= inside else REFUSED)


@deferred
def climb(problem: Problem, modes: ModeSet, work: Scratch) -> None:
    """Reach a given count one mode at a time, where the fit has many local minima.

    The way to each count leads through the result for the one below, so a larger count cannot fit worse.
    """
    limit, inside = problem.limit, count_inside(problem, modes)
    if not problem.count_given or limit == 1 or modes.cost <= rounding_floor(problem):
        return
    if _LADDER_COST * work.equations.iterations > problem.max_iterations or not is_doubtful(
        problem, modes, work
    ):
        return
    if not (has_leftovers(problem, modes, work.peaks) or is_crowded(problem, modes, work)):
        return
    begin(problem, modes, work)
    forget_modes(problem, modes, work)
    fresh = 2
    for rung in range(1, limit + 1):
        problem.limit = rung
        grow(problem, modes, work)
        if rung == fresh:
            polish(problem, modes, work)
            _search_afresh(problem, modes, work)
            fresh += max(fresh // _FRESH_EVERY, 1)
    polish(problem, modes, work)
    price = min(price_of_count(problem, modes, work, -_LUCK), -_LUCKY_SHARE * modes.band_share * modes.cost)
    is_complete = count_inside(problem, modes) >= inside and not must_stop(problem, work)
    conclude(problem, modes, work, LADDER, price if is_complete else REFUSED)
