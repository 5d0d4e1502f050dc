"""The sparse search: peaks of the residual's spectrum, each interpolated to a pole and an energy."""

import math

from fasthr._engine.axes.frames import fill_grid
from fasthr._engine.axes.passes import modulate, subtract, tabulate
from fasthr._engine.state.modeset import needed_gain, noise_variance, rounding_floor
from fasthr._engine.state.workspace import Workspace
from fasthr._numba.jit import inline, kernel
from fasthr._numba.simd import LANES, SINGLE_LANES, abs2, lane_max, lane_sum, load, zero_like
from fasthr._numerics.fft import PEAK, SUM, SUM_OF_SQUARES, bin_at, power_spectrum, slot_of
from fasthr._numerics.scalars import TURN, cexp, clamp, norm2

_DYNAMIC_RANGE = 0.003  # weaker peaks wait for the next residual
_WORTH_A_LOOK = 0.3  # of the energy that the false-alarm test asks for, or of the highest peak
_FEW_SAMPLES = 48
_SPIKES_UNDER = 32768  # samples. With more, the shorter levels see such decays, and such growth overflows.


@kernel
def _weigh_by_band(ws: Workspace, level: int) -> float:
    """Scale each power by its relevance, renew the blocks' peaks, and return the weighted sum."""
    plan, relevance, last = ws.peaks.transform, ws.peaks.relevance, ws.axes - 1
    line, block, total = plan.lengths[level, last], plan.block[level], 0.0
    for first in range(0, plan.size[level], line):
        weight, rest = 1.0, first // line
        for axis in range(last - 1, -1, -1):
            rest, slot = divmod(rest, plan.lengths[level, axis])
            weight *= relevance[level * ws.axes + axis, slot]
        for slot in range(line):
            plan.power[first + slot] *= weight * relevance[level * ws.axes + last, slot]
            total += plan.power[first + slot]
    for number in range(plan.size[level] // block):
        peak = 0.0
        for at in range(number * block, (number + 1) * block, SINGLE_LANES):
            peak = max(peak, lane_max(load(plan.power, at)))
        plan.block_stats[number, PEAK] = peak
    return total


@inline
def _neighbour(at: int, stride: int, length: int, slot: int, frequency_bin: int) -> int:
    return at + (slot_of(frequency_bin % length, length) - slot) * stride


@kernel
def _is_summit(ws: Workspace, level: int, at: int) -> bool:
    plan, stride, rest = ws.peaks.transform, 1, at
    for axis in range(ws.axes - 1, -1, -1):
        length = plan.lengths[level, axis]
        rest, slot = divmod(rest, length)
        frequency_bin = bin_at(slot, length)
        for side in range(-1, 2, 2):
            if plan.power[_neighbour(at, stride, length, slot, frequency_bin + side)] > plan.power[at]:
                return False
        stride *= length
    return True


@kernel
def _highest_summits(ws: Workspace, level: int, floor: float, wanted: int) -> int:
    """Fill `best_slots` with up to `wanted` local maxima above `floor`, and return how many."""
    plan, slots, powers = ws.peaks.transform, ws.peaks.best_slots, ws.peaks.best_powers
    found, block, power = 0, plan.block[level], plan.power
    for number in range(plan.size[level] // block):
        if plan.block_stats[number, PEAK] <= floor:
            continue
        for first in range(number * block, (number + 1) * block, SINGLE_LANES):
            if lane_max(load(power, first)) <= floor:
                continue
            for at in range(first, first + SINGLE_LANES):
                if power[at] > floor and _is_summit(ws, level, at):
                    found = min(found + 1, wanted)
                    place = found - 1
                    while place > 0 and powers[place - 1] < power[at]:
                        slots[place], powers[place] = slots[place - 1], powers[place - 1]
                        place -= 1
                    slots[place], powers[place] = at, power[at]
                    if found == wanted:
                        floor = powers[found - 1]
    return found


@kernel
def geometric_power(damping: float, angle: float, length: int) -> float:
    """|sum of exp((damping + j * angle) * m)|^2 over m < length."""
    exponent = complex(damping, angle)
    if norm2(exponent) * length * length < 1e-8:
        return float(length * length)
    return norm2(1 - cexp(exponent * length)) / norm2(1 - cexp(exponent))


@kernel
def _interpolate(ws: Workspace, level: int, at: int, shift: float, unit: float, pedestal: float) -> None:
    """Add the summit at `at` as a candidate. Near a damped mode, 1 / power is a parabola in frequency."""
    peaks, plan, row = ws.peaks, ws.peaks.transform, ws.peaks.count
    height, gain, weight, stride, rest = plan.power[at] - pedestal, 1.0, 1.0, 1, at
    for axis in range(ws.axes - 1, -1, -1):
        length, span = plan.lengths[level, axis], peaks.spans[level, axis]
        rest, slot = divmod(rest, length)
        frequency_bin = bin_at(slot, length)
        below, above = (
            _neighbour(at, stride, length, slot, frequency_bin - 1),
            _neighbour(at, stride, length, slot, frequency_bin + 1),
        )
        left, right = plan.power[below] - pedestal, plan.power[above] - pedestal
        if ws.banded:
            relevance, table = peaks.relevance, level * ws.axes + axis
            weight *= relevance[table, slot]
            left *= relevance[table, slot] / relevance[table, slot + (below - at) // stride]
            right *= relevance[table, slot] / relevance[table, slot + (above - at) // stride]
        left, right = height / max(left, 1e-6 * height), height / max(right, 1e-6 * height)
        spread = 1 / max(0.5 * (left + right) - 1, 1e-3)  # offset^2 + half width^2, in grid steps
        farthest = min(0.5, math.sqrt(spread))
        offset = clamp(0.25 * (left - right) * spread, -farthest, farthest)
        damping, step = 0.0, TURN / length
        if ws.damped[axis]:
            lobe = (
                math.sin(0.5 * step * span) / (span * math.sin(0.5 * step))
            ) ** 2  # what padding alone gives
            damping = -step * math.sqrt(max(spread - offset * offset - lobe / (1 - lobe), 0.0))
            damping = clamp(damping, -2.0, -1.0 / span if span < ws.shape[axis] else 0.0)
        caught = geometric_power(damping, offset * step, span) / span
        gain *= min(math.sqrt(geometric_power(2 * damping, 0.0, ws.shape[axis])) / caught, 3.0)
        peaks.poles[row, axis] = complex(damping, (frequency_bin + offset + shift) * step)
        stride *= length
    # Next to the noise, or under a mask, the neighbours say little about what the grid missed.
    trusted = 1.2 if ws.masked else max(1.2, 0.5 * unit * height / needed_gain(ws, True))
    peaks.scores[row] = unit * height * min(gain, trusted)
    peaks.energies[row] = peaks.scores[row] / weight
    peaks.top_score = max(peaks.top_score, peaks.scores[row])
    peaks.count += 1


@kernel
def noise_pedestal(ws: Workspace) -> float:
    """What noise adds to any peak, because all snapshots' amplitudes but one fit nothing else."""
    return (ws.snapshots - 1) * (1 + ws.real) * noise_variance(ws)


@kernel
def may_hide_modes(ws: Workspace) -> bool:
    """Many modes of one size pass for noise until most are fitted. A short residual cannot rule them out."""
    is_short = not ws.banded and ws.freedom[ws.count] < _FEW_SAMPLES * (1 + ws.real) and ws.count < ws.limit
    return (ws.peaks.peaky or is_short) and ws.cost > rounding_floor(ws)


@kernel
def _is_spiky(ws: Workspace) -> bool:
    """Whether a few samples hold the residual, as with a steep decay or growth, whose spectrum is flat."""
    tiles, total = ws.tiles, 0.0
    residual = tiles.residual if ws.count else tiles.data
    for row in range(ws.snapshots * tiles.rows):
        fourth_powers = zero_like(abs2(load(residual, (row, 0))))
        for column in range(0, tiles.width, LANES):
            power = abs2(load(residual, (row, column)))
            fourth_powers += power * power
        total += lane_sum(fourth_powers)
    samples = ws.snapshots * ws.samples * ws.measured_share
    of_noise = (2 + ws.real) * (1 + 10 / math.sqrt(samples) + 100 * (1 + ws.real) / samples)  # at most
    return total * samples > of_noise * ws.cost * ws.cost


@kernel
def _collect(ws: Workspace, level: int, shift: float, wanted: int) -> None:
    peaks, plan = ws.peaks, ws.peaks.transform
    blocks, covered = plan.size[level] // plan.block[level], ws.measured_share
    for axis in range(ws.axes):
        covered *= peaks.spans[level, axis]
    is_survey = level == 0 and shift == 0
    if ws.banded:
        share = _weigh_by_band(ws, level) / plan.size[level]
        if is_survey:
            ws.band_share = share
    top = total = squares = 0.0
    for number in range(blocks):
        top = max(top, plan.block_stats[number, PEAK])
        total += plan.block_stats[number, SUM]
        squares += plan.block_stats[number, SUM_OF_SQUARES]
    if is_survey:
        unevenness = ws.snapshots * (squares * plan.size[level] / (total * total) - 1)  # 1 for white noise
        is_uneven = unevenness > 1 + 10 * math.sqrt((1 + ws.real) / covered)
        is_slight = 2 * ws.cost < noise_variance(ws) * ws.freedom[ws.count]  # beside a given variance
        may_be_spiky = not ws.count_given and ws.samples < _SPIKES_UNDER and not ws.tiles.single
        peaks.peaky = not (ws.banded or is_slight) and (is_uneven or (may_be_spiky and _is_spiky(ws)))
    unit = (1 + ws.real) * ws.cost / covered
    pedestal = min(noise_pedestal(ws) / unit, 0.99 * top)
    notable = _WORTH_A_LOOK * (needed_gain(ws, True) / unit - pedestal)
    if ws.count_given or may_hide_modes(ws):  # then peaks under the threshold are wanted too
        notable = min(notable, _WORTH_A_LOOK * (top - pedestal))
    floor = pedestal + max(notable, (0.99 if wanted == 1 else _DYNAMIC_RANGE) * (top - pedestal))
    for place in range(_highest_summits(ws, level, floor, wanted * (1 + ws.real))):
        _interpolate(ws, level, peaks.best_slots[place], shift, unit, pedestal)


@kernel
def _scan(ws: Workspace, level: int, shift: float, wanted: int) -> None:
    for snapshot in range(ws.snapshots):
        fill_grid(ws, level, snapshot)
        power_spectrum(ws.peaks.transform, level, snapshot > 0, False)
    _collect(ws, level, shift, wanted)


@inline
def _has_residual(ws: Workspace) -> bool:
    return ws.cost > 1e-40 * ws.energy


@kernel
def survey(ws: Workspace, wanted: int) -> None:
    """Make the `wanted` highest peaks of the residual's spectrum the candidates."""
    if ws.count and not ws.residual_is_current:  # with no modes, the data will do
        subtract(ws)
    ws.peaks.count, ws.peaks.top_score, ws.peaks.peaky = 0, 0.0, False
    if _has_residual(ws):
        _scan(ws, 0, 0.0, wanted)
    ws.peaks_are_current = True


@kernel
def look_closer(ws: Workspace, wanted: int) -> None:
    """After `survey`, add the candidates it is nearly blind to: fast decays, and modes between its bins."""
    if not _has_residual(ws):
        return
    for level in range(1, ws.peaks.levels):
        _scan(ws, level, 0.0, wanted)
    if ws.peaks.coarse:
        for axis in range(ws.axes):
            ws.poles[ws.capacity, axis] = -1j * math.pi / ws.peaks.transform.lengths[0, axis]
        tabulate(ws, ws.capacity)
        if not ws.residual_is_current:
            subtract(ws)
        modulate(ws, ws.capacity)
        _scan(ws, 0, 0.5, wanted)
        ws.residual_is_current = False
