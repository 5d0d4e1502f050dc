"""The sparse search: peaks of the residual's spectrum, each interpolated to a pole and an energy."""

import math

from fasthr._engine.axes.passes import loudest_sample, modulate, renew_residual, residual_or_data, tabulate
from fasthr._engine.axes.scratch import STALE, Passes
from fasthr._engine.noise.levels import level_spectrum
from fasthr._engine.search.fill import fill_grid
from fasthr._engine.search.grids import Peaks
from fasthr._engine.search.summits import highest_summits, median_power, neighbour, renew_stats, weigh_by_band
from fasthr._engine.state.geometry import count_inside
from fasthr._engine.state.modeset import ModeSet
from fasthr._engine.state.problem import Problem
from fasthr._engine.state.significance import freedom, needed_gain, noise_variance, rounding_floor
from fasthr._numba.jit import deferred, inline, kernel
from fasthr._numba.memory import Read
from fasthr._numba.simd import LANES, abs2, lane_sum, load, zero_like
from fasthr._numerics.fft import PEAK, SUM, SUM_OF_SQUARES, bin_at, power_spectrum
from fasthr._numerics.scalars import TURN, cexp, clamp, norm2

_DYNAMIC_RANGE = 0.003  # weaker peaks wait for the next residual
_WORTH_A_LOOK = 0.3  # of the energy that the false-alarm test asks for, or of the highest peak
_AS_HIGH = 0.99  # of the highest peak: a floor that only it passes
_FEW_SAMPLES = 48  # degrees of freedom; with fewer, the residual's spectrum cannot show that it is white
_CHANCE = 10.0  # deviations by which a statistic of white noise may exceed its mean
_HEAVY_TAIL = 100.0  # over the samples: what a short record adds to that for fourth powers
_MOST_NOTCHED = 0.9  # of the spectrum
_LOUD_BAND = 3.0  # times the whole spectrum's median: a band this loud may be full of lines
UNFITTED = 2.0  # times the needed gain: a peak that noise would not leave
_LEVELLED = 0.5  # what is left of the unevenness where local levels have been divided out
_GROSS = 3.0  # unevenness; white noise has 1
_SLIGHT = 0.5  # of a given variance: a residual under this hides nothing, whatever its shape
_STEEPEST_START = -2.0  # damping per sample; a spectrum cannot tell steeper ones apart
_FLATTEST_SUMMIT = 1e-3  # curvature of 1 / power: keeps the width of a flat top finite
_DEEPEST_NEIGHBOUR = 1e-6  # of a summit's power: single precision knows no less
_MOST_MISSED = 3.0  # the most that a mode between grid points can gain over its summit
_SURELY_MISSED = 1.2  # the gain that is granted where the neighbours are mostly noise
_NOTHING = 1e-40  # of the energy: a residual that cannot be scaled up to search it
_SPIKES_UNDER = 32768  # samples. With more, the shorter levels see such decays, and such growth overflows.


@kernel
def geometric_power(damping: float, angle: float, length: int) -> float:
    """|sum of exp((damping + j * angle) * m)|^2 over m < length."""
    exponent = complex(damping, angle)
    if norm2(exponent) * length * length < 1e-8:
        return float(length * length)
    return norm2(1 - cexp(exponent * length)) / norm2(1 - cexp(exponent))


@kernel
def _interpolate(
    problem: Read[Problem],
    modes: Read[ModeSet],
    peaks: Peaks,
    level: int,
    at: int,
    shift: float,
    unit: float,
    pedestal: float,
) -> None:
    """Add the summit at `at` as a candidate. Near a damped mode, 1 / power is a parabola in frequency."""
    plan, row = peaks.transform, peaks.count
    height, gain, weight, stride, rest = plan.power[at] - pedestal, 1.0, 1.0, 1, at
    for axis in range(problem.axes - 1, -1, -1):
        length, span = plan.lengths[level, axis], peaks.spans[level, axis]
        rest, slot = divmod(rest, length)
        frequency_bin = bin_at(slot, length)
        below, above = (
            neighbour(at, stride, length, slot, frequency_bin - 1),
            neighbour(at, stride, length, slot, frequency_bin + 1),
        )
        left, right = plan.power[below] - pedestal, plan.power[above] - pedestal
        if problem.banded:
            relevance, table = peaks.relevance, level * problem.axes + axis
            weight *= relevance[table, slot]
            left *= relevance[table, slot] / relevance[table, slot + (below - at) // stride]
            right *= relevance[table, slot] / relevance[table, slot + (above - at) // stride]
        left, right = (
            height / max(left, _DEEPEST_NEIGHBOUR * height),
            height / max(right, _DEEPEST_NEIGHBOUR * height),
        )
        spread = 1 / max(0.5 * (left + right) - 1, _FLATTEST_SUMMIT)  # offset^2 + half width^2, in grid steps
        farthest = min(0.5, math.sqrt(spread))
        offset = clamp(0.25 * (left - right) * spread, -farthest, farthest)
        damping, step = 0.0, TURN / length
        if problem.damped[axis]:
            lobe = (
                math.sin(0.5 * step * span) / (span * math.sin(0.5 * step))
            ) ** 2  # what padding alone gives
            damping = -step * math.sqrt(max(spread - offset * offset - lobe / (1 - lobe), 0.0))
            damping = clamp(damping, _STEEPEST_START, -1.0 / span if span < problem.shape[axis] else 0.0)
        caught = geometric_power(damping, offset * step, span) / span
        gain *= min(math.sqrt(geometric_power(2 * damping, 0.0, problem.shape[axis])) / caught, _MOST_MISSED)
        peaks.poles[row, axis] = complex(damping, (frequency_bin + offset + shift) * step)
        stride *= length
    # Next to the noise, or under a mask, the neighbours say little about what the grid missed.
    trusted = (
        _SURELY_MISSED
        if problem.masked
        else max(_SURELY_MISSED, 0.5 * unit * height / needed_gain(problem, modes, True))
    )
    peaks.scores[row] = unit * height * min(gain, trusted)
    peaks.energies[row] = peaks.scores[row] / weight
    if peaks.scores[row] > peaks.top_score:
        peaks.top_score = peaks.scores[row]
        for axis in range(problem.axes):
            peaks.top_pole[axis] = peaks.poles[row, axis]
    peaks.count += 1


@inline
def noise_pedestal(problem: Read[Problem], modes: Read[ModeSet]) -> float:
    """What noise adds to any peak, because all snapshots' amplitudes but one fit nothing else."""
    return (problem.snapshots - 1) * (1 + problem.real) * noise_variance(problem, modes)


@kernel
def may_hide_modes(problem: Read[Problem], modes: Read[ModeSet], peaks: Read[Peaks]) -> bool:
    """Many modes of one size pass for noise until most are fitted. A short residual cannot rule them out."""
    is_short = freedom(problem, modes) < _FEW_SAMPLES * (1 + problem.real)
    if problem.banded:
        is_short = peaks.band_is_loud
    may_hide = peaks.peaky or (is_short and count_inside(problem, modes) < problem.limit)
    return may_hide and modes.cost > rounding_floor(problem) and not problem.known_excess


@kernel
def has_leftovers(problem: Read[Problem], modes: Read[ModeSet], peaks: Read[Peaks]) -> bool:
    return peaks.peaky or peaks.top_score > UNFITTED * needed_gain(problem, modes, True)


@kernel
def _is_spiky(problem: Read[Problem], modes: Read[ModeSet], passes: Read[Passes]) -> bool:
    """Whether a few samples hold the residual, as with a steep decay or growth, whose spectrum is flat."""
    tiling, total = problem.tiling, 0.0
    residual = residual_or_data(problem, modes, passes)
    for row in range(problem.snapshots * tiling.rows):
        fourth_powers = zero_like(abs2(load(residual, (row, 0))))
        for column in range(0, tiling.width, LANES):
            power = abs2(load(residual, (row, column)))
            fourth_powers += power * power
        total += lane_sum(fourth_powers)
    samples = problem.snapshots * problem.samples * problem.measured_share
    of_noise = (2 + problem.real) * (
        1 + _CHANCE / math.sqrt(samples) + _HEAVY_TAIL * (1 + problem.real) / samples
    )  # at most
    return total * samples > of_noise * modes.cost * modes.cost


@kernel
def _collect(
    problem: Read[Problem],
    modes: ModeSet,
    passes: Read[Passes],
    peaks: Peaks,
    level: int,
    shift: float,
    wanted: int,
) -> None:
    plan = peaks.transform
    blocks, covered = plan.size[level] // plan.block[level], problem.measured_share
    for axis in range(problem.axes):
        covered *= peaks.spans[level, axis]
    is_survey = level == 0 and shift == 0
    if problem.colour.is_local or peaks.learning.has_drift:
        level_spectrum(problem, plan, peaks.learning, level, peaks.spans)
        share = renew_stats(plan, level) / plan.size[level]
        if is_survey and problem.colour.is_local:
            modes.band_share = share if problem.colour.lowest == 1 else 1.0
    if problem.banded:
        median = median_power(peaks, level) if is_survey else 0.0
        share = weigh_by_band(problem, peaks, level) / plan.size[level]
        if is_survey:
            modes.band_share = share
            peaks.band_is_loud = share > _LOUD_BAND * median * problem.observations / (
                covered * problem.snapshots
            )
    top = total = squares = 0.0
    for number in range(blocks):
        top = max(top, plan.block_stats[number, PEAK])
        total += plan.block_stats[number, SUM]
        squares += plan.block_stats[number, SUM_OF_SQUARES]
    if is_survey:
        unevenness = problem.snapshots * (
            squares * plan.size[level] / (total * total) - 1
        )  # 1 for white noise
        # Each mode leaves a notch in the noise, which many modes or many snapshots show.
        notched = min((1 + problem.real) * modes.count / covered, _MOST_NOTCHED)
        peaks.breadth = covered * total * total / (squares * plan.size[level])
        is_gross = unevenness > (_GROSS + problem.snapshots * modes.count / covered) * modes.band_share
        modes.misfit = modes.cost if is_gross and not problem.banded else 0.0
        unevenness /= 1 + _LEVELLED * problem.colour.is_local
        peaks.is_uneven = unevenness > (1 + (problem.snapshots + 1) * notched / (1 - notched)) * (
            1 + _CHANCE * math.sqrt((1 + problem.real) / covered)
        )
        is_slight = modes.cost < _SLIGHT * noise_variance(problem, modes) * freedom(
            problem, modes
        )  # beside a given variance
        may_be_spiky = (
            not problem.count_given and problem.samples < _SPIKES_UNDER and not problem.tiling.single
        )
        peaks.peaky = not (problem.banded or is_slight) and (
            peaks.is_uneven or (may_be_spiky and _is_spiky(problem, modes, passes))
        )
    unit = (1 + problem.real) * modes.cost / covered
    pedestal = min(noise_pedestal(problem, modes) / unit, _AS_HIGH * top)
    notable = _WORTH_A_LOOK * (needed_gain(problem, modes, True) / unit - pedestal)
    if problem.count_given or may_hide_modes(
        problem, modes, peaks
    ):  # then peaks under the threshold are wanted too
        notable = min(notable, _WORTH_A_LOOK * (top - pedestal))
    floor = pedestal + max(notable, (_AS_HIGH if wanted == 1 else _DYNAMIC_RANGE) * (top - pedestal))
    for place in range(highest_summits(problem, peaks, level, floor, wanted * (1 + problem.real))):
        _interpolate(problem, modes, peaks, level, peaks.best_slots[place], shift, unit, pedestal)


@kernel
def _scan(
    problem: Read[Problem],
    modes: ModeSet,
    passes: Read[Passes],
    peaks: Peaks,
    level: int,
    shift: float,
    wanted: int,
) -> None:
    for snapshot in range(problem.snapshots):
        fill_grid(problem, modes, passes, peaks, level, snapshot)
        power_spectrum(peaks.transform, level, snapshot > 0, False)
    _collect(problem, modes, passes, peaks, level, shift, wanted)


@inline
def _has_residual(problem: Read[Problem], modes: Read[ModeSet]) -> bool:
    return modes.cost > _NOTHING * problem.energy


@kernel
def survey(problem: Read[Problem], modes: ModeSet, passes: Passes, peaks: Peaks, wanted: int) -> None:
    """Make the `wanted` highest peaks of the residual's spectrum the candidates."""
    if passes.stand_in or (peaks.surveyed == modes.version and peaks.wanted >= wanted):
        return
    peaks.wanted = wanted
    if modes.count or problem.colour.is_whitened:  # otherwise the data will do
        renew_residual(problem, modes, passes)
        peaks.loudest = loudest_sample(problem, passes)
    peaks.count, peaks.top_score, peaks.peaky, peaks.is_uneven = 0, 0.0, False, False
    if _has_residual(problem, modes):
        _scan(problem, modes, passes, peaks, 0, 0.0, wanted)
    peaks.surveyed = modes.version


@kernel
def look_closer(problem: Read[Problem], modes: ModeSet, passes: Passes, peaks: Peaks, wanted: int) -> None:
    """After `survey`, add the candidates it is nearly blind to: fast decays, and modes between its bins."""
    if not _has_residual(problem, modes):
        return
    peaks.wanted = 0
    for level in range(1, peaks.levels):
        _scan(problem, modes, passes, peaks, level, 0.0, wanted)
    if peaks.coarse:
        _look_between_bins(problem, modes, passes, peaks, wanted)


@deferred
def _look_between_bins(
    problem: Read[Problem], modes: ModeSet, passes: Passes, peaks: Peaks, wanted: int
) -> None:
    for axis in range(problem.axes):
        passes.poles[problem.capacity, axis] = -1j * math.pi / peaks.transform.lengths[0, axis]
    tabulate(problem, passes, problem.capacity)
    renew_residual(problem, modes, passes)
    modulate(problem, passes, problem.capacity)
    _scan(problem, modes, passes, peaks, 0, 0.5, wanted)
    passes.residual_of = STALE
