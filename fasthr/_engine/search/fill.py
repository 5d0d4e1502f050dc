"""Copying the residual into the FFT's grid."""

import math

from fasthr._engine.axes.frames import locate
from fasthr._engine.axes.passes import residual_or_data
from fasthr._engine.axes.scratch import Passes
from fasthr._engine.search.grids import Peaks
from fasthr._engine.state.modeset import ModeSet
from fasthr._engine.state.problem import Problem
from fasthr._numba.jit import deferred, inline, portion, split
from fasthr._numba.memory import Planes, Read, SinglePlanes, as_single
from fasthr._numba.simd import LANES, SINGLE_LANES, get, load_wide, prefetch, put, store, zero_like


@inline
def _copy_run(
    problem: Read[Problem],
    peaks: Peaks,
    residual: Planes,
    source: int,
    target: int,
    length: int,
    scale: float,
) -> None:
    tiling, grid = problem.tiling, peaks.transform.grid
    row, column = locate(tiling, source)
    left_in_slab = tiling.slab_samples - source % tiling.slab_samples
    while length > 0:
        count = min(length, tiling.width - column, left_in_slab)
        if count >= SINGLE_LANES:
            for first in range(0, count, SINGLE_LANES):
                i = min(first, count - SINGLE_LANES)  # the last vector overlaps the one before
                prefetch(residual, row + 1, column + i)
                prefetch(residual, row + 1, column + i + LANES)
                store(grid, (0, target + i), load_wide(residual, (row, column + i)) * scale)
        else:
            for i in range(count):
                put(grid, 0, target + i, get(residual, row, column + i) * scale)
        length, target, row, column = length - count, target + count, row + 1, 0
        left_in_slab = left_in_slab - count if left_in_slab > count else tiling.slab_samples


@deferred
def _copy_single_run(
    problem: Read[Problem],
    peaks: Peaks,
    residual: Read[Planes],
    source: int,
    target: int,
    length: int,
    scale: float,
) -> None:
    _copy_run(problem, peaks, as_single(residual), source, target, length, scale)


@inline
def _clear_gap(grid: SinglePlanes, run_start: int, first: int, last: int) -> None:
    """Zero `first` to `last`. Whole vectors may reach back to `run_start`, since the run is copied next."""
    zero = zero_like(load_wide(grid, (0, 0)))
    while last > first and last - SINGLE_LANES >= run_start:
        last -= SINGLE_LANES
        store(grid, (0, last), zero)
    for at in range(first, last):
        put(grid, 0, at, 0j)


@inline
def _run_offsets(problem: Read[Problem], peaks: Read[Peaks], level: int, number: int) -> tuple[int, int]:
    """Where a run starts in the signal and in the grid. The one after the last starts at the grid's end."""
    run_axis = peaks.run_axis[level]
    source, target, grid_stride = 0, 0, peaks.transform.lengths[level, run_axis] * problem.strides[run_axis]
    for axis in range(run_axis - 1, -1, -1):
        number, index = divmod(number, peaks.spans[level, axis])
        source, target = source + index * problem.strides[axis], target + index * grid_stride
        grid_stride *= peaks.transform.lengths[level, axis]
    return source, target + number * grid_stride


@split
def fill_grid(
    part: int,
    parts: int,
    problem: Read[Problem],
    modes: Read[ModeSet],
    passes: Read[Passes],
    peaks: Peaks,
    level: int,
    snapshot: int,
) -> None:
    """Copy the part of the residual that `level` covers, scaled to a total energy of 1, and pad it."""
    residual = residual_or_data(problem, modes, passes)
    run_axis, scale = peaks.run_axis[level], 1.0 / math.sqrt(modes.cost)
    run, runs = peaks.spans[level, run_axis] * problem.strides[run_axis], 1
    for axis in range(run_axis):
        runs *= peaks.spans[level, axis]
    first, last = portion(part, parts, runs) if runs > 1 else (0, 1)
    begin, end = (0, run) if runs > 1 else portion(part, parts, run)
    following = _run_offsets(problem, peaks, level, first)
    for number in range(first, last):
        source, target = snapshot * problem.samples + following[0] + begin, following[1] + begin
        following = _run_offsets(problem, peaks, level, number + 1)
        if end == run:
            _clear_gap(peaks.transform.grid, target, target + end - begin, following[1])
        if problem.tiling.single:
            _copy_single_run(problem, peaks, residual, source, target, end - begin, scale)
        else:
            _copy_run(problem, peaks, residual, source, target, end - begin, scale)
