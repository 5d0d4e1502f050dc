"""The moves that drop the modes which the data does not support."""

import math

from fasthr._engine.axes.memory import remembers
from fasthr._engine.axes.scratch import STALE
from fasthr._engine.noise.levels import measure_levels
from fasthr._engine.refinement.amplitudes import evaluate
from fasthr._engine.refinement.errors import assess, assess_amplitudes, assess_mode
from fasthr._engine.refinement.refine import factorize, linearize
from fasthr._engine.search.moves import DROP, FREE, begin, conclude, must_stop, refine_roughly
from fasthr._engine.search.real_axis import try_as_decays
from fasthr._engine.search.scratch import Scratch
from fasthr._engine.state.geometry import band_side, count_inside, distance
from fasthr._engine.state.modeset import ModeSet, drop, forget_trials, level_of
from fasthr._engine.state.problem import Problem
from fasthr._engine.state.significance import needed_gain
from fasthr._numba.jit import deferred, inline, kernel
from fasthr._numba.memory import Read

SUSPECT = 4.0  # times the needed gain: with less support, only a fit without the mode can tell
_MOST_FAILED_TRIALS = 3  # suspects come weakest first, so later ones are unlikely to go
# A mode that rises by more nepers than this is only in the record's last seventh. Beside others, it is more
# likely a flaw of the end than a mode, and must explain so many times more.
_LATE_RISE, _LATE_PRICE = 10.0, 100.0
_LAST_RISE, _NOTABLE = 25.0, 0.01  # likewise for the last sixteenth, and a share of the signal's energy
_LONE = 0.9  # of its energy that a mode has to itself
_APART = 4.0  # bins or line widths
_ONCE_FOUND = 0.5  # of its price: in a cluttered scene, a mode that left would be costly to find again
_LEANING = 0.7  # support under this share of the unique energy is more than the estimate's own error
_GIVEN_COUNT_DISCOUNT = 0.5  # a count that the user gave is evidence too, so a split needs less from the data


@inline
def price_of_mode(problem: Read[Problem], modes: Read[ModeSet], f: int, needed: float) -> float:
    rise = 0.0
    for axis in range(problem.axes):
        rise = max(rise, modes.poles[f, axis].real * problem.shape[axis])
    if rise <= _LATE_RISE or modes.count == 1:
        return needed
    return max(_LATE_PRICE * needed, _NOTABLE * problem.energy * (rise > _LAST_RISE))


@deferred
def _assess_the_failing(problem: Read[Problem], modes: ModeSet, work: Scratch, needed: float) -> None:
    """As `assess`, but the others get no `support`, which is most of the work."""
    assess_amplitudes(problem, modes, work.equations)
    is_factorized = False
    for f in range(modes.count):
        if modes.unique_energy[f] < price_of_mode(problem, modes, f, needed):
            if not is_factorized:
                linearize(problem, modes, work.passes, work.equations)
                factorize(problem, modes, work.equations, 0.0)
                is_factorized = True
            assess_mode(problem, modes, work.equations, f)


@kernel
def _least_needed(problem: Read[Problem], modes: ModeSet, work: Scratch) -> int:
    """The mode to drop next, or -1: one that fails the test, else the weakest of too many."""
    if (problem.colour.is_local or problem.colour.is_whitened) and measure_levels(
        problem, modes, work.passes, work.peaks.learning
    ):
        work.equations.assessed = STALE
    needed, too_many = needed_gain(problem, modes, False), count_inside(problem, modes) > problem.limit
    if problem.known_excess:
        needed *= _ONCE_FOUND
    is_quick = remembers(problem, modes.count, work.passes) and work.equations.assessed != modes.version
    if is_quick and not too_many:
        _assess_the_failing(problem, modes, work, needed)
    else:
        assess(problem, modes, work.passes, work.equations)
    weakest, least = -1, math.inf
    for f in range(modes.count):
        is_inside = band_side(problem, modes.poles, f) != 0
        fails = modes.unique_energy[f] < price_of_mode(problem, modes, f, needed) and not (
            problem.count_given and is_inside
        )
        # `support` underrates the halves of a close pair, so a peak of the noise goes before them.
        worth = modes.support[f] if fails else max(modes.support[f], min(modes.unique_energy[f], needed))
        if (fails or (too_many and is_inside)) and not worth >= least:
            weakest, least = f, worth
    return weakest


@deferred
def try_without(
    problem: Read[Problem], modes: ModeSet, work: Scratch, f: int, move: int, price: float
) -> bool:
    modes.tried[f] = True
    begin(problem, modes, work)
    drop(modes, f)
    refine_roughly(problem, modes, work)
    return conclude(problem, modes, work, move, price)


@deferred
def _drop_with_the_distant(problem: Read[Problem], modes: ModeSet, work: Scratch, weakest: int) -> None:
    """A mode that fails far from those that go would fail without them too, so all such go in one move."""
    needed, is_going = needed_gain(problem, modes, False), work.journal.is_going
    begin(problem, modes, work)
    for f in range(modes.count):
        is_going[f] = f == weakest
    for f in range(modes.count):
        is_kept = problem.count_given and band_side(problem, modes.poles, f) != 0
        goes = not is_kept and modes.unique_energy[f] < _LONE * needed
        if goes and modes.unique_energy[f] * level_of(modes, f) <= _LONE * modes.energy[f]:
            for g in range(modes.count):
                goes = goes and not (is_going[g] and distance(problem, modes, modes.poles, g, f) < _APART)
        is_going[f] |= goes
    for f in range(modes.count - 1, -1, -1):
        if is_going[f]:
            drop(modes, f)
    is_last = True
    if remembers(
        problem, modes.count, work.passes
    ):  # that needs no pass, and the others can move once all are gone
        evaluate(problem, modes, work.passes, work.equations)
        is_last = _least_needed(problem, modes, work) < 0
    if is_last:
        refine_roughly(problem, modes, work)
    conclude(problem, modes, work, DROP, FREE)


@kernel
def prune(problem: Read[Problem], modes: ModeSet, work: Scratch) -> None:
    for _ in range(modes.count):
        f = _least_needed(problem, modes, work)
        if f < 0:
            return
        _drop_with_the_distant(problem, modes, work, f)


@inline
def leans(modes: Read[ModeSet], f: int) -> bool:
    """Whether a neighbour could take over much of its work by moving."""
    return bool(modes.support[f] < _LEANING * modes.unique_energy[f] or modes.unique_energy[f] == 0)


@kernel
def _next_suspect(problem: Read[Problem], modes: ModeSet, work: Scratch) -> int:
    """The untried mode with the least support among those that lean on a neighbour, or -1."""
    assess(problem, modes, work.passes, work.equations)
    suspect, least = -1, SUSPECT * needed_gain(problem, modes, False)
    for f in range(modes.count):
        if leans(modes, f) and not modes.tried[f] and modes.support[f] < least:
            suspect, least = f, modes.support[f]
    return suspect


@kernel
def simplify(problem: Read[Problem], modes: ModeSet, work: Scratch) -> None:
    """Merge modes that only share the work of one, and make needlessly slow cosines pure decays."""
    try_as_decays(problem, modes, work)
    share, failures = _GIVEN_COUNT_DISCOUNT if problem.count_given else 1.0, 0
    forget_trials(modes)
    while failures < _MOST_FAILED_TRIALS and not must_stop(problem, work):
        f = _next_suspect(problem, modes, work)
        if f < 0:
            return
        failures += not try_without(
            problem, modes, work, f, DROP, -share * needed_gain(problem, modes, False)
        )
