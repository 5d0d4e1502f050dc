"""Copying the caller's frame into the tiles."""

from typing import Any

import numpy as np

from fasthr._engine.axes.scratch import Passes
from fasthr._engine.state.problem import Problem
from fasthr._engine.state.tiling import Tiling
from fasthr._numba.jit import deferred, inline, kernel, portion, split
from fasthr._numba.memory import Planes, Read, as_single
from fasthr._numba.simd import (
    LANES,
    abs2,
    get,
    lane_sum,
    load_interleaved,
    put,
    store,
    zero_like,
)
from fasthr._numerics.samples import COMPLEX64, FLOAT64, normalizing_scale, read_sample
from fasthr._numerics.scalars import norm2

_SAFE_ENERGY = (1e-40, 1e40)
_SAFE_SINGLE_ENERGY = (1e-8, 1e20)


@inline
def locate(tiling: Read[Tiling], index: int) -> tuple[int, int]:
    """The row and column of a sample, from its flat index. Snapshots follow each other."""
    slab = int((index + 0.5) * (1.0 / tiling.slab_samples))  # several times quicker than integer division
    offset = index - slab * tiling.slab_samples
    row = int((offset + 0.5) * (1.0 / tiling.width))
    return slab * tiling.slab_rows + row, offset - row * tiling.width


@kernel
def write_sample(tiling: Read[Tiling], planes: Planes, index: int, real: float, imag: float) -> None:
    row, column = locate(tiling, index)
    if tiling.single:
        put(as_single(planes), row, column, complex(real, imag))
    else:
        put(planes, row, column, complex(real, imag))


@inline
def sample_at(tiling: Read[Tiling], planes: Read[Planes], index: int) -> complex:
    row, column = locate(tiling, index)
    return get(as_single(planes), row, column) + 0j if tiling.single else get(planes, row, column)


@inline
def is_measured(problem: Read[Problem], index: int) -> bool:
    row, column = locate(problem.tiling, index)
    return not problem.masked or problem.tiling.measured[row % problem.tiling.rows, column] != 0


@inline
def _copy_tile(problem: Read[Problem], data: Planes, address: int, dtype: Any, tile: int) -> float:
    tiling, scale = problem.tiling, problem.scale
    snapshot, local = divmod(tile, tiling.count)
    start, row = (
        snapshot * problem.samples + tiling.start[local],
        snapshot * tiling.rows + tiling.first_row[local],
    )
    end, width, source, energy = start + tiling.samples[local], tiling.width, problem.source, 0.0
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


@deferred
def _copy_single_tile(problem: Problem, address: int, tile: int) -> float:
    if problem.tiling.single:
        return _copy_tile(problem, as_single(problem.data), address, np.float32, tile)
    return _copy_tile(problem, problem.data, address, np.float32, tile)


@split
def _copy_tiles(part: int, parts: int, problem: Problem, passes: Passes, address: int) -> None:
    tiling = problem.tiling
    first, last = portion(part, parts, problem.snapshots * tiling.count)
    for tile in range(first, last):
        if problem.source == COMPLEX64:
            passes.energies[tile] = _copy_single_tile(problem, address, tile)
        else:
            passes.energies[tile] = _copy_tile(problem, problem.data, address, np.float64, tile)


@kernel
def total_energy(problem: Read[Problem], passes: Read[Passes]) -> float:
    total = 0.0
    for tile in range(problem.snapshots * problem.tiling.count):
        total += passes.energies[tile]
    return total


@kernel
def load_frame(problem: Problem, passes: Passes, address: int) -> bool:
    """Copy the frame at `address`, scaled only if it must be. False if it holds NaN or inf."""
    problem.scale, problem.omitted.count, passes.memory.count = 1.0, 0, 0
    _copy_tiles(problem, passes, address)
    problem.energy = total_energy(problem, passes)
    low, high = _SAFE_SINGLE_ENERGY if problem.source == COMPLEX64 else _SAFE_ENERGY
    if not low < problem.energy < high:
        problem.scale = normalizing_scale(address, problem.snapshots * problem.samples, problem.source)
        if problem.scale == 0:
            return False
        _copy_tiles(problem, passes, address)
        problem.energy = total_energy(problem, passes)
    return True
