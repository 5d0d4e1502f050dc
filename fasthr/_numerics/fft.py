"""An in-place, single-precision power spectrum of any number of axes, for finding peaks.

A search needs neither double precision nor sorted bins, and must not allocate; giving those up makes this
several times faster than a general FFT. It decimates in frequency, on 2^k times 1, 3, 5 or 7, and leaves
each axis in digit-reversed order (see `bin_at` and `slot_of`).
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fasthr._numba.interrupts import interrupted_in
from fasthr._numba.jit import inline, kernel, portion, sized, split
from fasthr._numba.memory import (
    Complexes2,
    Floats2,
    Ints,
    Ints2,
    Ints3,
    SinglePlanes,
    Singles,
    Struct,
    filled,
    share,
    zeros,
)
from fasthr._numba.simd import (
    SINGLE_LANES,
    abs2,
    butterfly,
    conj,
    get,
    lane_max,
    lane_sum,
    load,
    maximum,
    sqrt,
    store,
    times_i,
    zero_like,
)
from fasthr._numerics.scalars import cexp

_BLOCK = 65536  # points that stay in the second-level cache through all their remaining stages
_TAIL = 4  # the last stages lie within one vector
_ODD_RADICES = (3, 5, 7)
_RADIX, _RUN, _HOLD, _TWIDDLE = range(4)
PEAK, SUM, SUM_OF_SQUARES = range(3)


class Transform(Struct):
    """The plans for several grids, called levels, that share one buffer."""

    lengths: Ints2  # [level, axis]
    size: Ints  # [level]
    block: Ints  # [level]: the points of one cached block
    n_stages: Ints  # [level]
    stages: Ints3  # [level, stage]: radix, distance between inputs, points per twiddle, row of `twiddles`
    turns: Complexes2  # [level, stage]: the log of the factor from one twiddle to the next
    steps: Complexes2  # [level, stage]: that factor
    twiddles: SinglePlanes  # across the lanes; the first rows are each level's tail
    roots: SinglePlanes  # [radix, k]: exp(2j * pi * k / radix)
    grid: SinglePlanes  # one row: the input, then its transform
    power: Singles
    block_stats: Floats2  # [block]: PEAK, SUM and SUM_OF_SQUARES of `power`


def grid_lengths(least: Sequence[int]) -> tuple[int, ...]:
    """The smallest lengths from `least` up that the transform takes."""
    lengths: list[int] = []
    for wanted in reversed(least):
        choices = [odd << (-(-wanted // odd) - 1).bit_length() for odd in (1, *_ODD_RADICES)]
        stride = math.prod(lengths)  # an odd stage must work on whole vectors
        length = min(n for n in choices if n == n & -n or (n & -n) * stride % SINGLE_LANES == 0)
        lengths.insert(0, length)
    lengths[0] *= max(1, SINGLE_LANES // math.prod(lengths))
    return tuple(lengths)


def plan_transform(levels: Sequence[Sequence[int]], *, accumulates: bool) -> Transform:
    """`accumulates`: whether the powers of several signals will be summed."""
    lanes = np.arange(SINGLE_LANES)
    most = max(math.prod(lengths) for lengths in levels)
    stages = zeros(len(levels), most.bit_length(), 4, dtype=np.int64)
    turns = zeros(len(levels), most.bit_length(), dtype=complex)
    phases = [0.0 * lanes] * (_TAIL * len(levels))
    n_stages, blocks = [], []
    for level, lengths in enumerate(levels):
        stage, stride = 0, math.prod(lengths)
        block = stride
        for length in lengths:
            stride //= length
            while length > 1:
                fits = [
                    r
                    for r in (*_ODD_RADICES, 4, 2)
                    if length % r == 0 and (length // r * stride) % SINGLE_LANES == 0
                ]
                radix = fits[0] if fits else 2
                run, hold = length // radix * stride, max(stride, SINGLE_LANES)
                if fits:
                    stages[level, stage] = radix, run, hold, len(phases)
                    turns[level, stage] = -2j * np.pi * (hold // stride) / length
                    phases.append(lanes // stride / length)
                    stage += 1
                    block = run if block > _BLOCK else block
                else:
                    phases[_TAIL * level + run.bit_length() - 1] = (
                        (lanes & run > 0) * (lanes % run // stride) / length
                    )
                length //= radix
        n_stages.append(stage)
        blocks.append(block)
    twiddles = zeros(len(phases), 2, SINGLE_LANES, dtype=np.float32)
    twiddles[:, 0], twiddles[:, 1] = (
        np.cos(2 * np.pi * np.array(phases)),
        -np.sin(2 * np.pi * np.array(phases)),
    )
    grid = zeros(1, 2, most + 33 * SINGLE_LANES, dtype=np.float32)  # keeps the planes in different cache sets
    angles = 2 * np.pi * np.arange(10) / np.maximum(np.arange(8), 1)[:, None]
    sizes = [math.prod(lengths) for lengths in levels]
    return Transform(
        lengths=filled(levels),
        size=filled(sizes),
        block=filled(blocks),
        n_stages=filled(n_stages),
        stages=stages,
        turns=turns,
        steps=filled(np.exp(turns), complex),
        twiddles=twiddles,
        roots=filled(np.stack([np.cos(angles), np.sin(angles)], axis=1), np.float32),
        grid=grid,
        power=zeros(most, dtype=np.float32) if accumulates else share(grid[0, 0]),
        block_stats=zeros(max(size // block for size, block in zip(sizes, blocks, strict=True)), 3),
    )


def bins_by_slot(length: int) -> np.ndarray:
    """`bin_at` for a whole axis."""
    first = length // (length & -length)
    bins = np.zeros(1, int)
    while len(bins) * first < length:
        bins = np.concatenate([2 * bins, 2 * bins + 1])
    return (np.arange(first)[:, None] + first * bins).ravel()


@inline
def _reverse_bits(value: int, length: int) -> int:
    result = 0
    while length > 1:
        result, value, length = 2 * result + (value & 1), value >> 1, length >> 1
    return result


@kernel
def bin_at(slot: int, length: int) -> int:
    """The frequency bin that the transform leaves at position `slot` of an axis."""
    even = length & -length
    if even == length:
        return _reverse_bits(slot, length)
    return slot // even + length // even * _reverse_bits(slot & (even - 1), even)


@kernel
def slot_of(frequency_bin: int, length: int) -> int:
    """The inverse of `bin_at`."""
    even = length & -length
    if even == length:
        return _reverse_bits(frequency_bin, length)
    quotient, remainder = divmod(frequency_bin, length // even)
    return remainder * even + _reverse_bits(quotient, even)


@inline
def _odd_butterfly(plan: Transform, radix: int, at: int, run: int, once: Any, full: Any) -> None:
    """Inputs k and radix - k enter by their sum and difference. `full` is `once` to the power `radix`."""
    grid, roots = plan.grid, plan.roots
    first = load(grid, (0, at))
    a, b = load(grid, (0, at + run)), load(grid, (0, at + (radix - 1) * run))
    sum1, difference1 = a + b, a - b
    sum2 = sum3 = difference2 = difference3 = zero_like(first)
    if radix > 3:
        a, b = load(grid, (0, at + 2 * run)), load(grid, (0, at + (radix - 2) * run))
        sum2, difference2 = a + b, a - b
    if radix > 5:
        a, b = load(grid, (0, at + 3 * run)), load(grid, (0, at + 4 * run))
        sum3, difference3 = a + b, a - b
    store(grid, (0, at), first + sum1 + sum2 + sum3)
    twiddle = once
    for k in range(1, radix // 2 + 1):
        one, two, three = get(roots, radix, k), get(roots, radix, 2 * k), get(roots, radix, 3 * k)
        middle = first + sum1 * one.real + sum2 * two.real + sum3 * three.real
        side = times_i(difference1 * one.imag + difference2 * two.imag + difference3 * three.imag)
        store(grid, (0, at + k * run), (middle - side) * twiddle)
        store(grid, (0, at + (radix - k) * run), (middle + side) * (full * conj(twiddle)))
        twiddle *= once


@inline
def _powers(once: Any, radix: int) -> tuple[Any, Any, Any, Any]:
    """The first three powers of a twiddle factor, and that of an odd `radix`."""
    twice = once * once
    full = thrice = twice * once
    for _ in range(3, radix - 1, 2):
        full *= twice
    return once, twice, thrice, full


@kernel
def _run_stage(plan: Transform, level: int, stage: int, first: int, last: int, begin: int, end: int) -> None:
    """The butterflies at offsets `begin` to `end` of each group between the points `first` and `last`."""
    grid, step = plan.grid, plan.steps[level, stage]
    radix, run, hold = (
        plan.stages[level, stage, _RADIX],
        plan.stages[level, stage, _RUN],
        plan.stages[level, stage, _HOLD],
    )
    across_lanes = load(plan.twiddles, (plan.stages[level, stage, _TWIDDLE], 0))
    start = cexp(plan.turns[level, stage] * (begin // hold)) if begin else 1.0 + 0j
    first_change = begin + hold - begin % hold
    first_twiddles = _powers(across_lanes * start, radix)  # the only ones, in the many small late groups
    for group in range(first, last, radix * run):
        turn, point, change = start, group + begin, group + first_change
        once, twice, thrice, full = first_twiddles
        while point < group + end:
            if point > group + begin:
                once, twice, thrice, full = _powers(across_lanes * turn, radix)
            for at in range(point, min(change, group + end), SINGLE_LANES):
                a, b = load(grid, (0, at)), load(grid, (0, at + run))
                if radix == 4:
                    c, d = load(grid, (0, at + 2 * run)), load(grid, (0, at + 3 * run))
                    store(grid, (0, at), (a + c) + (b + d))
                    store(grid, (0, at + run), ((a + c) - (b + d)) * twice)
                    store(grid, (0, at + 2 * run), ((a - c) - times_i(b - d)) * once)
                    store(grid, (0, at + 3 * run), ((a - c) + times_i(b - d)) * thrice)
                elif radix == 2:
                    store(grid, (0, at), a + b)
                    store(grid, (0, at + run), (a - b) * once)
                else:
                    _odd_butterfly(plan, radix, at, run, once, full)
            turn, point, change = turn * step, change, change + hold


@split
@sized("points")
def _sweep(part: int, parts: int, plan: Transform, level: int, points: int, stage: int) -> None:
    begin, end = portion(part, parts, plan.stages[level, stage, _RUN] // SINGLE_LANES)
    _run_stage(plan, level, stage, 0, points, begin * SINGLE_LANES, end * SINGLE_LANES)


@split
@sized("points")
def _finish_blocks(
    part: int, parts: int, plan: Transform, level: int, points: int, first_stage: int, adds: bool, roots: bool
) -> None:
    grid, power, size = plan.grid, plan.power, plan.block[level]
    tail = _TAIL * level
    eighths, quarters, halves = (
        load(plan.twiddles, (tail + 3, 0)),
        load(plan.twiddles, (tail + 2, 0)),
        load(plan.twiddles, (tail + 1, 0)),
    )
    first, last = portion(part, parts, points // size)
    for block in range(first, last):
        for stage in range(first_stage, 0 if interrupted_in(points) else plan.n_stages[level]):
            _run_stage(
                plan, level, stage, block * size, (block + 1) * size, 0, plan.stages[level, stage, _RUN]
            )
        peak = total = squares = zero_like(abs2(halves))
        for at in range(block * size, (block + 1) * size, SINGLE_LANES):
            spectrum = butterfly(butterfly(load(grid, (0, at)), 8) * eighths, 4) * quarters
            value = abs2(butterfly(butterfly(spectrum, 2) * halves, 1))
            if roots:
                value = sqrt(value)
            if adds:
                value += load(power, at)
            store(power, at, value)
            peak, total, squares = maximum(peak, value), total + value, squares + value * value
        plan.block_stats[block, PEAK] = lane_max(peak)
        plan.block_stats[block, SUM] = lane_sum(total)
        plan.block_stats[block, SUM_OF_SQUARES] = lane_sum(squares)


@kernel
def power_spectrum(plan: Transform, level: int, adds: bool, roots: bool) -> None:
    """Transform `grid` into `power`: added to what is there if `adds`, as magnitudes if `roots`."""
    stage, points = 0, plan.size[level]
    while stage < plan.n_stages[level] and plan.stages[level, stage, _RUN] >= plan.block[level]:
        if not interrupted_in(points):
            _sweep(plan, level, points, stage)
        stage += 1
    _finish_blocks(plan, level, points, stage, adds, roots)


@split
def clear_grid(part: int, parts: int, plan: Transform, level: int) -> None:
    zero = zero_like(load(plan.twiddles, (0, 0)))
    first, last = portion(part, parts, plan.size[level] // SINGLE_LANES)
    for vector in range(first, last):
        store(plan.grid, (0, vector * SINGLE_LANES), zero)
