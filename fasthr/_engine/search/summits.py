"""Reading the power on the FFT's grid: its summits, and what surrounds them."""

import math

from fasthr._engine.search.grids import Peaks
from fasthr._engine.state.colour import SHORT
from fasthr._engine.state.problem import Problem
from fasthr._numba.jit import deferred, inline, kernel
from fasthr._numba.memory import Read
from fasthr._numba.simd import SINGLE_LANES, lane_max, lane_sum, load, maximum, zero_like
from fasthr._numerics.fft import PEAK, SUM, SUM_OF_SQUARES, Transform, bin_at, slot_of
from fasthr._numerics.order import SAMPLED, quantile, scattered
from fasthr._numerics.scalars import TURN

_AROUND = 9  # points of the grid on each side of a peak, past its main lobe
_LINE_CONTRAST = 25.0  # the highest peak of noise has about 12


@deferred
def weigh_by_band(problem: Read[Problem], peaks: Peaks, level: int) -> float:
    """Scale each power by its relevance, renew the blocks' peaks, and return the weighted sum."""
    plan, relevance, last = peaks.transform, peaks.relevance, problem.axes - 1
    line, block, total = plan.lengths[level, last], plan.block[level], 0.0
    for first in range(0, plan.size[level], line):
        weight, rest = 1.0, first // line
        for axis in range(last - 1, -1, -1):
            rest, slot = divmod(rest, plan.lengths[level, axis])
            weight *= relevance[level * problem.axes + axis, slot]
        for slot in range(line):
            plan.power[first + slot] *= weight * relevance[level * problem.axes + last, slot]
            total += plan.power[first + slot]
    for number in range(plan.size[level] // block):
        peak = 0.0
        for at in range(number * block, (number + 1) * block, SINGLE_LANES):
            peak = max(peak, lane_max(load(plan.power, at)))
        plan.block_stats[number, PEAK] = peak
    return total


@deferred
def renew_stats(plan: Transform, level: int) -> float:
    """After a change to `power`. Returns its sum."""
    block, whole = plan.block[level], 0.0
    for number in range(plan.size[level] // block):
        peak = total = squares = zero_like(load(plan.power, 0))
        for at in range(number * block, (number + 1) * block, SINGLE_LANES):
            power = load(plan.power, at)
            peak, total, squares = maximum(peak, power), total + power, squares + power * power
        plan.block_stats[number, PEAK], plan.block_stats[number, SUM] = lane_max(peak), lane_sum(total)
        plan.block_stats[number, SUM_OF_SQUARES] = lane_sum(squares)
        whole += plan.block_stats[number, SUM]
    return whole


@deferred
def median_power(peaks: Peaks, level: int) -> float:
    size = peaks.transform.size[level]
    taken = min(size, SAMPLED)
    for turn in range(taken):
        peaks.sampled[turn] = peaks.transform.power[scattered(turn, taken, size)]
    return quantile(peaks.sampled, taken, 0.5)


@inline
def neighbour(at: int, stride: int, length: int, slot: int, frequency_bin: int) -> int:
    return at + (slot_of(frequency_bin % length, length) - slot) * stride


@kernel
def _is_summit(problem: Read[Problem], peaks: Read[Peaks], level: int, at: int) -> bool:
    plan, stride, rest = peaks.transform, 1, at
    for axis in range(problem.axes - 1, -1, -1):
        length = plan.lengths[level, axis]
        rest, slot = divmod(rest, length)
        frequency_bin = bin_at(slot, length)
        for side in range(-1, 2, 2):
            if plan.power[neighbour(at, stride, length, slot, frequency_bin + side)] > plan.power[at]:
                return False
        stride *= length
    return True


@kernel
def highest_summits(problem: Read[Problem], peaks: Peaks, level: int, floor: float, wanted: int) -> int:
    """Fill `best_slots` with up to `wanted` local maxima above `floor`, and return how many."""
    plan, slots, powers = peaks.transform, peaks.best_slots, peaks.best_powers
    found, block, power = 0, plan.block[level], plan.power
    for number in range(plan.size[level] // block):
        if plan.block_stats[number, PEAK] <= floor:
            continue
        for first in range(number * block, (number + 1) * block, SINGLE_LANES):
            if lane_max(load(power, first)) <= floor:
                continue
            for at in range(first, first + SINGLE_LANES):
                if power[at] > floor and _is_summit(problem, peaks, level, at):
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
def _contrast(problem: Read[Problem], peaks: Peaks, row: int) -> float:
    """A candidate of the survey over the median of its surroundings, on the axis where they are loudest."""
    plan, at, stride, around = peaks.transform, 0, 1, 1e-30
    for axis in range(problem.axes):
        length = plan.lengths[0, axis]
        at = at * length + slot_of(
            math.floor(peaks.poles[row, axis].imag / TURN * length + 0.5) % length, length
        )
    for axis in range(problem.axes - 1, -1, -1):
        length = plan.lengths[0, axis]
        slot = at // stride % length
        for side in range(-1, 2 if problem.shape[axis] > SHORT else -1, 2):
            for step in range(_AROUND):
                peaks.sampled[step] = plan.power[
                    neighbour(at, stride, length, slot, bin_at(slot, length) + side * (2 + step))
                ]
            around = max(around, quantile(peaks.sampled, _AROUND, 0.4))
        stride *= length
    return plan.power[at] / around


@deferred
def leads_with_a_line(problem: Read[Problem], peaks: Peaks, drops_the_rest: bool) -> bool:
    """After `survey`: whether the best candidate stands out where it is, unlike a peak of coloured noise."""
    leads = False
    for row in range(peaks.count):
        if peaks.scores[row] == peaks.top_score:
            leads = _contrast(problem, peaks, row) > _LINE_CONTRAST
    for row in range(peaks.count if leads and drops_the_rest else 0):
        peaks.scores[row] *= _contrast(problem, peaks, row) > _LINE_CONTRAST
    return leads
