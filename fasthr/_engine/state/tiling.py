"""Laying a signal out as tiles (see `Tiles`) so that the passes run at full vector width."""

import math

import numpy as np
from numpy.typing import NDArray

from fasthr._engine.setup.task import Problem
from fasthr._engine.state.workspace import Tiles
from fasthr._numba.memory import filled, zeros
from fasthr._numba.simd import LANES, STRIP

_MOST_ROWS = 48  # one strip of a tile, 24 kB, then stays in the first-level cache
_MOST_COLUMNS = 1024


def _cycles(shape: tuple[int, ...], axis: int, block: int, strip: int, snapshots: int) -> float:
    """A model of the time that one mode takes in one pass."""
    width, rows = block * math.prod(shape[axis + 1 :]), -(-shape[axis] // block)
    slabs, tiles, strips = snapshots * math.prod(shape[:axis]), -(-rows // _MOST_ROWS), -(-width // strip)
    return slabs * (strips * (10 * rows + 80 * tiles) + 150 * tiles) + 8 * (width + min(rows, _MOST_ROWS))


def _choose_rows(shape: tuple[int, ...], strip: int, snapshots: int) -> tuple[int, int]:
    """The axis along which rows run, and how many of its indices one row holds."""
    choices = []
    for axis, length in enumerate(shape):
        trailing = math.prod(shape[axis + 1 :])
        filling = {width // trailing for width in range(strip, _MOST_COLUMNS + 1, strip)}
        for block in {1, length, *filling}:
            if 1 <= block <= length and block * trailing <= _MOST_COLUMNS:
                choices.append((_cycles(shape, axis, block, strip, snapshots), axis, block))
    return min(choices)[1:]


def allocate_tiles(problem: Problem, capacity: int, atoms: int, *, single: bool) -> Tiles:
    """For `capacity` modes and tables of `atoms` atoms."""
    shape, dtype = problem.shape, np.float32 if single else np.float64
    strip, line = (2 * STRIP, 2 * LANES) if single else (STRIP, LANES)
    axis, block = _choose_rows(shape, strip, problem.snapshots)
    trailing, slabs = math.prod(shape[axis + 1 :]), math.prod(shape[:axis])
    width, slab_rows = block * trailing, -(-shape[axis] // block)
    height = -(-slab_rows // -(-slab_rows // _MOST_ROWS))
    odd_line = line * (width > strip)  # keeps columns in all cache sets
    stride = -(-width // strip) * strip + odd_line

    slab, row = (
        part.ravel() for part in np.meshgrid(range(slabs), range(0, slab_rows, height), indexing="ij")
    )
    start = (slab * shape[axis] + row * block) * trailing
    coordinates = zeros(len(shape), stride, dtype=dtype)
    coordinates[axis:, :width] = np.unravel_index(np.arange(width), (block, *shape[axis + 1 :]))
    rows, tiles = slabs * slab_rows, len(start) * problem.snapshots
    return Tiles(
        single=single,
        axis=axis,
        block=block,
        width=width,
        height=height,
        slab_samples=shape[axis] * trailing,
        slab_rows=slab_rows,
        count=len(start),
        rows=rows,
        origin=filled(np.transpose(np.unravel_index(start, shape))),
        start=filled(start),
        samples=filled(np.minimum(height * block, shape[axis] - row * block) * trailing),
        first_row=filled(slab * slab_rows + row),
        coordinates=coordinates,
        data=zeros(problem.snapshots * rows, 2, stride, dtype=dtype),
        residual=zeros(problem.snapshots * rows, 2, stride, dtype=dtype),
        measured=zeros(rows if problem.masked else 0, stride),
        across=zeros(atoms, 2, stride, dtype=dtype),
        down=zeros(atoms, 2, -(-height // LANES) * LANES, dtype=dtype),
        scratch=zeros(max(width, height) + LANES, dtype=complex),
        energies=zeros(tiles),
        sums=zeros(tiles, capacity, len(shape) + 1, dtype=complex),
    )


def store_mask(tiles: Tiles, mask: NDArray[np.bool_]) -> None:
    by_slab = mask.reshape(-1, tiles.slab_samples)
    rows = tiles.measured.reshape(len(by_slab), tiles.slab_rows, -1)
    whole, rest = divmod(tiles.slab_samples, tiles.width)
    rows[:, :whole, : tiles.width] = by_slab[:, : whole * tiles.width].reshape(
        len(by_slab), whole, tiles.width
    )
    if rest:
        rows[:, whole, :rest] = by_slab[:, -rest:]
