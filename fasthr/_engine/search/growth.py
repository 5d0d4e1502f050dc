"""The moves that bring in peaks of the residual."""

import math

from fasthr._engine.refinement.amplitudes import evaluate
from fasthr._engine.refinement.errors import assess
from fasthr._engine.search.aliases import try_aliases
from fasthr._engine.search.candidates import pick, promising_score
from fasthr._engine.search.moves import (
    ADD,
    CLEAR_MARGIN,
    EXCHANGE,
    FREE,
    REFUSED,
    begin,
    conclude,
    count_before,
    must_stop,
    price_of_count,
    refine_roughly,
    refine_towards,
    withdraw,
)
from fasthr._engine.search.peaks import look_closer, may_hide_modes, survey
from fasthr._engine.search.pruning import SUSPECT, leans, prune
from fasthr._engine.search.real_axis import try_as_cosines
from fasthr._engine.search.scratch import Scratch
from fasthr._engine.state.geometry import count_inside
from fasthr._engine.state.modeset import ModeSet
from fasthr._engine.state.problem import Problem
from fasthr._engine.state.significance import needed_gain, rounding_floor
from fasthr._engine.state.task import SPARE
from fasthr._numba.jit import deferred, inline, kernel
from fasthr._numba.memory import Read

_DECISIVE = 3.0  # times a promising score: no closer look could outdo such a peak
_BEYOND_NOISE = 1.6  # times a promising score: a little over what the false-alarm test asks for
_NEWCOMERS = 2  # peaks
_FIRST_ROUND = 8  # peaks. A round takes this many more than there are modes, so the count doubles.
_AMONG_THE_HIGHEST = 0.3  # of the top score: peaks that may be modes of one size, hiding each other
_A_CROWD, _DRY = 24, 0.8  # modes, and the share of them that were there before the last round
_OVERLOOKED = 1.5  # times the needed gain: that round has tried the peaks that were lower
_SWAP_MARGIN = 0.1  # of a mode's price: what a round must gain if it adds no mode
_SAME_MODES = 0.05  # an exchange that keeps less of what the new modes offered has dropped them again


@inline
def _find_candidates(problem: Read[Problem], modes: ModeSet, work: Scratch, wanted: int) -> bool:
    """Returns whether the best of them stands far above the noise."""
    survey(problem, modes, work.passes, work.peaks, wanted)
    if work.peaks.top_score > _DECISIVE * promising_score(problem, modes):
        return True
    look_closer(problem, modes, work.passes, work.peaks, min(wanted, SPARE))
    return False


@kernel
def wanted_peaks(problem: Read[Problem], modes: Read[ModeSet]) -> int:
    """What the next round asks of the survey."""
    room = problem.limit - count_inside(problem, modes)
    if room <= 0 and not problem.banded:
        return 1
    if problem.known_excess:  # few targets come at once, and the other peaks are clutter
        return min(room, _NEWCOMERS)
    return min(room, room if problem.count_given else _FIRST_ROUND + modes.count) + SPARE


@kernel
def _add_peaks(problem: Read[Problem], modes: ModeSet, work: Scratch, spare: int) -> bool:
    peaks, room = work.peaks, problem.limit - count_inside(problem, modes)
    if (room <= 0 and not problem.banded) or must_stop(problem, work):
        return False
    is_decisive = _find_candidates(problem, modes, work, wanted_peaks(problem, modes))
    is_forced = problem.count_given and room > 0 and modes.cost > rounding_floor(problem)
    least_score, may_hide = promising_score(problem, modes), may_hide_modes(problem, modes, peaks)
    if not is_decisive and may_hide:
        least_score = min(least_score, _AMONG_THE_HIGHEST * peaks.top_score)
    # Once a round has brought few to many, more would each refine all modes for one on the threshold.
    if (
        not (problem.count_given or may_hide)
        and modes.count > _A_CROWD
        and work.count_before > _DRY * modes.count
    ):
        least_score = max(least_score, _OVERLOOKED * needed_gain(problem, modes, True))
    is_guess = is_forced and not is_decisive
    # Most peaks near the threshold are noise, which a pass or two shows.
    goal = (
        math.inf
        if is_forced or is_decisive or may_hide
        else modes.cost - problem.colour.lowest * needed_gain(problem, modes, True)
    )
    begin(problem, modes, work)
    if not pick(problem, modes, peaks, room + spare if is_guess else room, least_score, is_guess):
        withdraw(work)
        return False
    refine_towards(problem, modes, work, goal)
    if modes.cost > goal:
        conclude(problem, modes, work, ADD, REFUSED)
        peaks.surveyed = modes.version
        return False
    if problem.real:
        try_as_cosines(problem, modes, work)
    prune(problem, modes, work)
    if is_forced and problem.limit - count_inside(problem, modes) < room:
        return conclude(problem, modes, work, ADD, 0.0 if spare else FREE)
    return conclude(
        problem,
        modes,
        work,
        ADD,
        price_of_count(problem, modes, work, 0.0 if modes.count > count_before(work) else _SWAP_MARGIN),
    )


@inline
def add_peaks(problem: Read[Problem], modes: ModeSet, work: Scratch) -> bool:
    """One round. Returns whether it is kept."""
    if modes.count >= problem.limit and not problem.banded:
        return False
    count, cost = modes.count, modes.cost
    if _add_peaks(problem, modes, work, SPARE - 1):
        work.count_before, work.cost_before = count, cost
        return True
    # Among spare guesses, pruning may have dropped a mode that was needed.
    is_short = problem.count_given and count_inside(problem, modes) < problem.limit
    return is_short and _add_peaks(problem, modes, work, 0)


@kernel
def grow(problem: Read[Problem], modes: ModeSet, work: Scratch) -> None:
    """Add peaks of the residual, round by round, until the count is reached or only noise is left."""
    for _ in range(2 * problem.capacity):
        if not add_peaks(problem, modes, work):
            return
        try_aliases(problem, modes, work)


@kernel
def is_doubtful(problem: Read[Problem], modes: ModeSet, work: Scratch) -> bool:
    """Whether the residual holds more than noise, or a mode is barely needed."""
    if work.peaks.surveyed != modes.version:
        survey(problem, modes, work.passes, work.peaks, 1)
    if work.peaks.top_score > _BEYOND_NOISE * promising_score(problem, modes) or may_hide_modes(
        problem, modes, work.peaks
    ):
        return True
    assess(problem, modes, work.passes, work.equations)
    for f in range(modes.count):
        # A weak mode that stands alone has passed the test; only a given count may have a better one.
        if modes.support[f] < SUSPECT * needed_gain(problem, modes, False) and (
            problem.count_given or leans(modes, f)
        ):
            return True
    return False


@kernel
def exchange(problem: Read[Problem], modes: ModeSet, work: Scratch, most: int) -> None:
    """With the count reached: add a few modes, drop as many of the weakest, and repeat while it helps."""
    spare = SPARE
    for _ in range(most):
        if must_stop(problem, work) or modes.cost <= rounding_floor(problem):
            return
        is_decisive = _find_candidates(problem, modes, work, 2 * spare)
        inside, cost = count_inside(problem, modes), modes.cost
        begin(problem, modes, work)
        if not pick(problem, modes, work.peaks, spare, promising_score(problem, modes), not is_decisive):
            withdraw(work)
            return
        refine_roughly(problem, modes, work)
        offered = cost - modes.cost
        prune(problem, modes, work)
        price = (
            price_of_count(problem, modes, work, CLEAR_MARGIN)
            if count_inside(problem, modes) >= inside
            else REFUSED
        )
        if not conclude(problem, modes, work, EXCHANGE, price) or cost - modes.cost < _SAME_MODES * offered:
            if spare == 1 or not is_decisive:
                return
            spare = 1
        elif not is_doubtful(problem, modes, work):
            return


@deferred
def make_up_count(problem: Read[Problem], modes: ModeSet, work: Scratch) -> None:
    """Fill a given count with peaks that stay where they are, clear of the true modes."""
    while problem.count_given and count_inside(problem, modes) < problem.limit:
        room = problem.limit - count_inside(problem, modes)
        survey(problem, modes, work.passes, work.peaks, problem.capacity)
        if not pick(problem, modes, work.peaks, room, math.inf, True):
            survey(problem, modes, work.passes, work.peaks, problem.capacity)
            if not pick(problem, modes, work.peaks, room, 0.0, True):
                return
        evaluate(problem, modes, work.passes, work.equations)
