"""When the search revises its picture of the noise. It is white until the residual shows otherwise."""

import math

from fasthr._engine.axes.passes import renew_residual, residual_or_data, subtract_unwhitened
from fasthr._engine.axes.weights import put_back, renew_weights, set_aside
from fasthr._engine.axes.whitening import filter_planes, mix_snapshots, unmix_amplitudes
from fasthr._engine.noise.correlation import learn_short_axes, learn_snapshots
from fasthr._engine.noise.levels import forget_drift
from fasthr._engine.noise.ridges import level_ridges
from fasthr._engine.noise.spectra import LATE, learn_spectra
from fasthr._engine.noise.stationarity import excess_over_the_end, front_excess
from fasthr._engine.refinement.errors import assess
from fasthr._engine.search.effort import is_crowded
from fasthr._engine.search.grids import Peaks
from fasthr._engine.search.growth import exchange, grow, wanted_peaks
from fasthr._engine.search.moves import (
    COLOUR,
    FREE,
    REFUSED,
    begin,
    conclude,
    must_stop,
    refine_roughly,
    withdraw,
)
from fasthr._engine.search.peaks import has_leftovers, survey
from fasthr._engine.search.pruning import prune
from fasthr._engine.search.scratch import Scratch
from fasthr._engine.search.summits import leads_with_a_line
from fasthr._engine.state.colour import COLOURED, FEWEST_TO_LEARN, SHORT, WHITE
from fasthr._engine.state.geometry import bins_apart
from fasthr._engine.state.modeset import ModeSet
from fasthr._engine.state.problem import Problem
from fasthr._engine.state.significance import needed_gain, rounding_floor
from fasthr._numba.jit import deferred, inline, kernel
from fasthr._numba.memory import Read

_DECAYING = 4.0  # `front_excess` above this: the residual is still mostly modes
_QUIET_START = 0.25  # a start that is so much quieter counts as none; far quieter ones are an onset
_FEWEST_BINS = 10.0  # a residual within fewer is a few more modes, however they overlap
_FEWEST_BINS_BESIDE_A_BAND = 50.0  # lines outside it stay in the residual, and have no score to show it
_NO_STRONG_LINE = 0.05  # of the residual: a stronger one would show as correlation
_SPARSE, _SPARSE_IF_WHITENED = 0.15, 0.5  # of the fibres: where more are loud, the other axes have colour
_QUIETEST = 1e-16  # of the energy: no instrument has less noise, so what is left is the fit's own error
_MOST_LESSONS = 12  # in a frame
_CHANGED = 0.02  # of the cost: less change to the residual teaches nothing new
_REFUTED = 0.03  # of the cost at the last lesson: noise would not have gone away
_MARGINAL = 3.0  # times the needed gain: slight colour could have made such a mode
_REVIEW = 8  # frames after which tracking looks at the noise again
_DEVIATIONS = 4.0  # of a learned level's error
_A_CROWD = 8  # modes: broad ones may have taken the start of many lines, whose rest then seems steady
_FADING, _AROUND = 2.0, 3.0  # nepers over the record, and bins or line widths
_EXCHANGES = 4


@inline
def is_coloured(problem: Read[Problem]) -> bool:
    return bool(problem.colour.is_whitened or problem.colour.is_local or problem.colour.is_mixed)


@inline
def can_learn(problem: Read[Problem]) -> bool:
    samples = problem.snapshots * problem.samples * problem.measured_share
    return problem.colour.policy != WHITE and samples >= FEWEST_TO_LEARN * (1 + problem.real)


@kernel
def _mix(problem: Problem, work: Scratch, undoes: bool) -> None:
    count = problem.omitted.count
    put_back(problem)
    mix_snapshots(problem, problem.data, undoes)
    set_aside(problem, problem.omitted.places, count)
    problem.colour.is_mixed = not undoes
    for snapshot in range(problem.snapshots * undoes):
        problem.colour.snapshot_levels[snapshot] = 1.0


@inline
def forget_colour(problem: Problem) -> None:
    """For data that is not mixed."""
    colour = problem.colour
    for axis in range(problem.axes):
        colour.orders[axis] = colour.whitened[axis] = colour.ridged[axis] = 0
    for snapshot in range(problem.snapshots * colour.is_mixed):
        colour.snapshot_levels[snapshot] = 1.0
    colour.is_whitened = colour.is_local = colour.is_mixed = False
    colour.lowest, colour.allowance = 1.0, 0.0


@deferred
def carry_colour_over(problem: Problem, work: Scratch) -> None:
    """Apply the previous frame's noise to a new one."""
    work.peaks.learning.age += 1
    if problem.colour.is_mixed:
        mix_snapshots(problem, problem.data, False)
    if is_coloured(problem):
        renew_weights(problem, work.passes)


@deferred
def _decay_of_residual(problem: Read[Problem], modes: ModeSet, work: Scratch) -> float:
    if modes.count or problem.colour.is_whitened:
        renew_residual(problem, modes, work.passes)
    excess = 0.0
    for axis in range(problem.axes):
        front = front_excess(problem, residual_or_data(problem, modes, work.passes), axis)
        excess = max(excess, front, _QUIET_START / (front + 1e-300))
        if modes.count >= _A_CROWD:
            excess = max(excess, excess_over_the_end(problem, work.passes.residual, axis))
    return excess


@kernel
def _learn_ridges(problem: Problem, modes: ModeSet, work: Scratch) -> bool:
    """From the spectrum of the survey, which it spoils. Returns whether an axis gained them."""
    colour, has_gained = problem.colour, False
    most = _SPARSE_IF_WHITENED if work.peaks.learning.times else _SPARSE
    work.peaks.wanted = 0
    for axis in range(problem.axes):
        length = problem.shape[axis]
        if min(length, problem.samples // length) >= SHORT and not (
            colour.ridged[axis] or problem.gapped[axis]
        ):
            is_steady = front_excess(problem, residual_or_data(problem, modes, work.passes), axis) < LATE
            if (
                is_steady
                and 0
                < level_ridges(problem, work.peaks.transform, work.peaks.learning, 0, axis, length)
                < most
            ):
                colour.ridged[axis] = has_gained = True
    return has_gained


@kernel
def _learn_factors(problem: Problem, modes: ModeSet, work: Scratch) -> None:
    learning, passes = work.peaks.learning, work.passes
    is_calm = work.peaks.top_score < _NO_STRONG_LINE * modes.cost
    if is_calm and problem.colour.is_mixed:
        unmix_amplitudes(problem, modes)
        _mix(problem, work, True)
    subtract_unwhitened(problem, modes, passes)
    learn_spectra(problem, passes, work.peaks.transform, learning)
    if is_calm:
        # Along a coloured axis the fibres are alike, and would pass for more evidence than they are.
        for axis in range(problem.axes):
            is_filtered = problem.shape[axis] > SHORT and not (problem.gapped[axis] or problem.omitted.count)
            problem.colour.whitened[axis] = problem.colour.orders[axis] * is_filtered
        filter_planes(problem, passes.filtering, passes.residual, passes.residual, True, False)
        learn_short_axes(problem, passes.residual, learning)
        if learn_snapshots(problem, passes.residual, learning):
            _mix(problem, work, False)


@kernel
def _allow_for_errors(problem: Problem) -> None:
    """A level that was learned is too low in places, and noise would pass the test there."""
    numbers = problem.snapshots * problem.colour.is_mixed
    for axis in range(problem.axes):
        numbers += 2 * problem.colour.orders[axis]
    samples = problem.snapshots * problem.samples * problem.measured_share / (1 + problem.real)
    problem.colour.allowance = _DEVIATIONS * math.sqrt(numbers / samples)


@deferred
def _learn(problem: Problem, modes: ModeSet, work: Scratch) -> bool:
    """After a survey. Returns whether the noise, and so the fit, changed."""
    learning, was_coloured = work.peaks.learning, is_coloured(problem)
    begin(problem, modes, work)
    if not (work.peaks.is_uneven and _learn_ridges(problem, modes, work)):
        _learn_factors(problem, modes, work)
        learning.times += 1
    work.peaks.wanted = learning.age = 0
    renew_weights(problem, work.passes)
    _allow_for_errors(problem)
    if not (was_coloured or is_coloured(problem)):
        learning.cost = modes.cost
        withdraw(work)
        return False
    problem.colour.revision += 1
    forget_drift(problem, learning)
    for f in range(modes.count):
        modes.level[f] = 0.0
    modes.band_share = modes.band_share if problem.banded else 1.0
    refine_roughly(problem, modes, work)
    if problem.axes > 1 and problem.colour.is_whitened:  # colour may have hidden ridges
        survey(problem, modes, work.passes, work.peaks, wanted_peaks(problem, modes))
        if work.peaks.is_uneven and _learn_ridges(problem, modes, work):
            problem.colour.is_local = True
    if problem.colour.is_local:
        survey(problem, modes, work.passes, work.peaks, 1)  # for the share of the cost that is not in ridges
    learning.cost = modes.cost
    prune(problem, modes, work)
    return conclude(problem, modes, work, COLOUR, FREE)


@deferred
def _has_marginal_mode(problem: Read[Problem], modes: ModeSet, work: Scratch) -> bool:
    assess(problem, modes, work.passes, work.equations)
    least = math.inf
    for f in range(modes.count):
        least = min(least, modes.unique_energy[f])
    return least < _MARGINAL * needed_gain(problem, modes, False)


@kernel
def _is_news(problem: Read[Problem], modes: Read[ModeSet], work: Read[Scratch]) -> bool:
    learning = work.peaks.learning
    least = max(rounding_floor(problem), _QUIETEST * problem.energy)
    is_left = modes.cost * modes.band_share > least and learning.times < _MOST_LESSONS
    fewest = _FEWEST_BINS_BESIDE_A_BAND if problem.banded else _FEWEST_BINS
    is_broad = work.peaks.breadth > fewest * (1 + problem.real) or is_coloured(problem)
    return (
        can_learn(problem)
        and is_broad
        and is_left
        and abs(modes.cost - learning.cost) > _CHANGED * modes.cost
    )


@inline
def _lies_on_a_decay(problem: Read[Problem], modes: Read[ModeSet], peaks: Read[Peaks]) -> bool:
    """What decaying lines leave around them is their shape or their neighbours, though it seem steady."""
    lies = False
    for f in range(modes.count):
        fading, apart = 0.0, 0.0
        for axis in range(problem.axes):
            pole = modes.poles[f, axis]
            top = complex(0.0, peaks.top_pole[axis].imag)
            near = min(
                bins_apart(problem, axis, pole, top),
                bins_apart(problem, axis, pole, top.conjugate()) if problem.real else math.inf,
            )
            fading, apart = max(fading, -pole.real * problem.shape[axis]), max(apart, near)
        lies = lies or (fading > _FADING and apart < _AROUND and modes.energy[f] > peaks.top_score)
    return lies


@inline
def revise_before_a_round(problem: Problem, modes: ModeSet, work: Scratch) -> bool:
    """After the survey for a round of a search for the count. Returns whether the fit changed."""
    is_open = work.peaks.is_uneven and not (problem.count_given or problem.known_excess)
    return is_open and _is_news(problem, modes, work) and _revise_before_a_round(problem, modes, work)


@deferred
def _revise_before_a_round(problem: Problem, modes: ModeSet, work: Scratch) -> bool:
    peaks = work.peaks
    is_unknown = not (peaks.learning.times or is_coloured(problem))
    longest = 0
    for axis in range(problem.axes):
        longest = max(longest, problem.shape[axis])
    if longest <= SHORT:  # no peak has surroundings to stand out from
        return (
            peaks.top_score < _NO_STRONG_LINE * modes.cost
            and modes.count > 0
            and _learn(problem, modes, work)
        )
    if is_unknown:
        is_flooded = modes.count - work.count_before >= _A_CROWD  # by the last round, as colour would do
        if is_flooded and peaks.top_score < _MARGINAL * needed_gain(problem, modes, True):
            return _decay_of_residual(problem, modes, work) < _DECAYING and _learn(problem, modes, work)
        if _lies_on_a_decay(problem, modes, peaks):
            return False
    if leads_with_a_line(problem, peaks, False):
        if is_unknown and _decay_of_residual(problem, modes, work) < LATE:
            leads_with_a_line(problem, peaks, True)  # the others wait until the noise is known
        return False
    return _decay_of_residual(problem, modes, work) < _DECAYING and _learn(problem, modes, work)


@kernel
def _return_to_white(problem: Problem, modes: ModeSet, work: Scratch) -> None:
    if problem.colour.is_mixed:
        _mix(problem, work, True)
    forget_colour(problem)
    forget_drift(problem, work.peaks.learning)
    renew_weights(problem, work.passes)
    modes.band_share = 1.0


@inline
def is_outdated(problem: Read[Problem], modes: Read[ModeSet], work: Read[Scratch]) -> bool:
    """Whether the residual that the colour was learned from has turned out to be modes."""
    return is_coloured(problem) and modes.cost < _REFUTED * work.peaks.learning.cost


@deferred
def unlearn(problem: Problem, modes: ModeSet, work: Scratch) -> None:
    begin(problem, modes, work)
    _return_to_white(problem, modes, work)
    problem.colour.revision += 1
    work.peaks.learning.times = work.peaks.wanted = 0
    work.peaks.learning.cost = 0.0
    for f in range(modes.count):
        modes.level[f] = 0.0
    refine_roughly(problem, modes, work)
    conclude(problem, modes, work, COLOUR, FREE)


@deferred
def _try_colour(problem: Problem, modes: ModeSet, work: Scratch) -> bool:
    """A given count may be too low, and leave lines. It gets colour only if just noise is then left."""
    was_white = not is_coloured(problem)
    begin(problem, modes, work)
    if not _learn(problem, modes, work):
        withdraw(work)
        return False
    for _ in range(2):
        grow(problem, modes, work)
        survey(problem, modes, work.passes, work.peaks, 1)
        if has_leftovers(problem, modes, work.peaks) and _has_marginal_mode(problem, modes, work):
            exchange(problem, modes, work, _EXCHANGES)
            survey(problem, modes, work.passes, work.peaks, 1)
        if not ((work.peaks.is_uneven or _is_news(problem, modes, work)) and _learn(problem, modes, work)):
            break
    survey(problem, modes, work.passes, work.peaks, 1)
    is_noise = (
        not has_leftovers(problem, modes, work.peaks) and _decay_of_residual(problem, modes, work) < LATE
    )
    if is_noise or not was_white or problem.colour.policy == COLOURED:
        return conclude(problem, modes, work, COLOUR, FREE)
    _return_to_white(problem, modes, work)
    conclude(problem, modes, work, COLOUR, REFUSED)
    work.peaks.learning.cost = modes.cost
    return False


@kernel
def revise_at_the_end(problem: Problem, modes: ModeSet, work: Scratch) -> bool:
    """Once no round adds a mode. Returns whether the fit changed."""
    peaks, learning = work.peaks, work.peaks.learning
    if not _is_news(problem, modes, work) or must_stop(problem, work):
        return False
    is_due = learning.age >= _REVIEW or (learning.age == 0 and not problem.known_excess)
    if is_coloured(problem):
        is_wanted = is_due or (peaks.is_uneven and not problem.known_excess)
    elif problem.colour.policy == COLOURED:
        is_wanted = True
    elif problem.count_given:
        is_wanted = is_due and peaks.is_uneven
    else:
        is_wanted = peaks.is_uneven or (not learning.times and _has_marginal_mode(problem, modes, work))
    return is_wanted and _revise_at_the_end(problem, modes, work)


@deferred
def _revise_at_the_end(problem: Problem, modes: ModeSet, work: Scratch) -> bool:
    peaks = work.peaks
    survey(problem, modes, work.passes, peaks, 1)
    if peaks.top_score > _NO_STRONG_LINE * modes.cost and leads_with_a_line(problem, peaks, False):
        return False  # its skirts would pass for colour
    if problem.colour.policy != COLOURED:
        if _decay_of_residual(problem, modes, work) > (LATE if problem.count_given else _DECAYING):
            return False
        # Crowded modes are shaping lines, and their residual is no more noise than the count makes it.
        if problem.count_given and not is_coloured(problem) and is_crowded(problem, modes, work):
            return False
    return _try_colour(problem, modes, work) if problem.count_given else _learn(problem, modes, work)


@kernel
def revise_levels(problem: Problem, modes: ModeSet, work: Scratch, at_the_end: bool) -> bool:
    """For a fit by clusters, after a survey: learn the spectra only. Returns whether levels changed."""
    peaks, learning, was_local = work.peaks, work.peaks.learning, problem.colour.is_local
    if at_the_end:
        is_wanted = peaks.is_uneven or was_local or problem.colour.policy == COLOURED
    else:
        is_wanted = peaks.is_uneven and not leads_with_a_line(problem, peaks, False)
    if not (is_wanted and _is_news(problem, modes, work)):
        return False
    if problem.colour.policy != COLOURED and _decay_of_residual(problem, modes, work) > LATE:
        return False
    learn_spectra(problem, work.passes, peaks.transform, learning)
    learning.times, learning.cost, learning.age, peaks.wanted = learning.times + 1, modes.cost, 0, 0
    renew_weights(problem, work.passes)
    _allow_for_errors(problem)
    forget_drift(problem, learning)
    for f in range(modes.count):
        modes.level[f] = 0.0
    return bool(was_local or problem.colour.is_local)
