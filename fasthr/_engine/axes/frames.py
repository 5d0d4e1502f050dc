"""Copying the caller's frame into the tiles, and the residual into the FFT's grid."""

import math
from typing import Any

import numpy as np

from fasthr._engine.state.workspace import Tiles, Workspace
from fasthr._numba.jit import inline, kernel, portion, split
from fasthr._numba.memory import Planes, SinglePlanes, as_single
from fasthr._numba.simd import (
    LANES,
    SINGLE_LANES,
    abs2,
    get,
    lane_sum,
    load_interleaved,
    load_wide,
    prefetch,
    put,
    store,
    zero_like,
)
from fasthr._numerics.samples import COMPLEX64, FLOAT64, normalizing_scale, read_sample
from fasthr._numerics.scalars import norm2

_SAFE_ENERGY = (1e-40, 1e40)
_SAFE_SINGLE_ENERGY = (1e-8, 1e20)


@inline
def locate(tiles: Tiles, index: int) -> tuple[int, int]:
    """The row and column of a sample, from its flat index. Snapshots follow each other."""
    slab = int((index + 0.5) * (1.0 / tiles.slab_samples))  # several times quicker than integer division
    offset = index - slab * tiles.slab_samples
    row = int((offset + 0.5) * (1.0 / tiles.width))
    return slab * tiles.slab_rows + row, offset - row * tiles.width


@inline
def _copy_tile(ws: Workspace, data: Planes, address: int, dtype: Any, tile: int) -> float:
    tiles, scale = ws.tiles, ws.scale
    snapshot, local = divmod(tile, tiles.count)
    start, row = snapshot * ws.samples + tiles.start[local], snapshot * tiles.rows + tiles.first_row[local]
    end, width, source, energy = start + tiles.samples[local], tiles.width, ws.source, 0.0
    for first in range(start, end, width):
        length = min(width, end - first)
        vectorised = 0 if source == FLOAT64 else length - length % LANES
        if vectorised:
            total = zero_like(abs2(load_interleaved(address, first, dtype)))
            for column in range(0, vectorised, LANES):
                vector = load_interleaved(address, first + column, dtype) * scale
                store(data, (row, column), vector)
                total += abs2(vector)
            energy += lane_sum(total)
        for column in range(vectorised, length):
            sample = read_sample(address, first + column, source) * scale
            put(data, row, column, sample)
            energy += norm2(sample)
        row += 1
    return energy


@split
def _copy_tiles(part: int, parts: int, ws: Workspace, address: int) -> None:
    tiles = ws.tiles
    first, last = portion(part, parts, ws.snapshots * tiles.count)
    for tile in range(first, last):
        if tiles.single:
            tiles.energies[tile] = _copy_tile(ws, as_single(tiles.data), address, np.float32, tile)
        elif ws.source == COMPLEX64:
            tiles.energies[tile] = _copy_tile(ws, tiles.data, address, np.float32, tile)
        else:
            tiles.energies[tile] = _copy_tile(ws, tiles.data, address, np.float64, tile)


@kernel
def total_energy(ws: Workspace) -> float:
    total = 0.0
    for tile in range(ws.snapshots * ws.tiles.count):
        total += ws.tiles.energies[tile]
    return total


@kernel
def load_frame(ws: Workspace, address: int) -> bool:
    """Copy the frame at `address`, scaled only if it must be. False if it holds NaN or inf."""
    ws.scale = 1.0
    _copy_tiles(ws, address)
    ws.energy = total_energy(ws)
    low, high = _SAFE_SINGLE_ENERGY if ws.source == COMPLEX64 else _SAFE_ENERGY
    if not low < ws.energy < high:
        ws.scale = normalizing_scale(address, ws.snapshots * ws.samples, ws.source)
        if ws.scale == 0:
            return False
        _copy_tiles(ws, address)
        ws.energy = total_energy(ws)
    return True


@inline
def _copy_run(ws: Workspace, residual: Planes, source: int, target: int, length: int, scale: float) -> None:
    tiles, grid = ws.tiles, ws.peaks.transform.grid
    row, column = locate(tiles, source)
    left_in_slab = tiles.slab_samples - source % tiles.slab_samples
    while length > 0:
        count = min(length, tiles.width - column, left_in_slab)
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
        left_in_slab = left_in_slab - count if left_in_slab > count else tiles.slab_samples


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
def _run_offsets(ws: Workspace, level: int, number: int) -> tuple[int, int]:
    """Where a run starts in the signal and in the grid. The one after the last starts at the grid's end."""
    peaks, run_axis = ws.peaks, ws.peaks.run_axis[level]
    source, target, grid_stride = 0, 0, peaks.transform.lengths[level, run_axis] * ws.strides[run_axis]
    for axis in range(run_axis - 1, -1, -1):
        number, index = divmod(number, peaks.spans[level, axis])
        source, target = source + index * ws.strides[axis], target + index * grid_stride
        grid_stride *= peaks.transform.lengths[level, axis]
    return source, target + number * grid_stride


@split
def fill_grid(part: int, parts: int, ws: Workspace, level: int, snapshot: int) -> None:
    """Copy the part of the residual that `level` covers, scaled to a total energy of 1, and pad it."""
    peaks, residual = ws.peaks, ws.tiles.residual if ws.count or ws.residual_is_current else ws.tiles.data
    run_axis, scale = peaks.run_axis[level], 1.0 / math.sqrt(ws.cost)
    run, runs = peaks.spans[level, run_axis] * ws.strides[run_axis], 1
    for axis in range(run_axis):
        runs *= peaks.spans[level, axis]
    first, last = portion(part, parts, runs) if runs > 1 else (0, 1)
    begin, end = (0, run) if runs > 1 else portion(part, parts, run)
    following = _run_offsets(ws, level, first)
    for number in range(first, last):
        source, target = snapshot * ws.samples + following[0] + begin, following[1] + begin
        following = _run_offsets(ws, level, number + 1)
        if end == run:
            _clear_gap(peaks.transform.grid, target, target + end - begin, following[1])
        if ws.tiles.single:
            _copy_run(ws, as_single(residual), source, target, end - begin, scale)
        else:
            _copy_run(ws, residual, source, target, end - begin, scale)
