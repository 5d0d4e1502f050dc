"""Laying a signal out as tiles so that the passes run at full vector width."""

import math

import numpy as np
from numpy.typing import NDArray

from fasthr._engine.state.task import Task
from fasthr._numba.memory import Floats2, Ints, Ints2, Planes, Struct, filled, zeros
from fasthr._numba.simd import LANES, STRIP

_MOST_ROWS = 48  # one strip of a tile, 24 kB, then stays in the first-level cache
_MOST_COLUMNS = 1024


class Tiling(Struct):
    """The signal as a matrix. A row holds `block` indices of `axis`, with all the axes after it.

    A tile is a run of rows along `axis`. Within one, a mode is (a number) x (a column) x (a row), so the
    tables stay small however long an axis is. Planes and `coordinates` are float32 if `single`.
    """

    single: bool
    axis: int
    block: int
    width: int  # samples in a full row
    stride: int  # room for a row in a buffer
    height: int  # rows in a full tile
    slab_samples: int  # for one index of the axes before `axis`
    slab_rows: int
    count: int  # tiles in one snapshot
    rows: int  # rows in one snapshot
    origin: Ints2  # [tile, axis]: the index of its first sample
    start: Ints  # [tile]: the same, flat
    samples: Ints  # [tile]
    first_row: Ints  # [tile]
    coordinates: Floats2  # [axis, column]: the index within a row
    measured: Floats2  # [row, column]: the mask as 0 or 1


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


def plan_tiling(task: Task) -> Tiling:
    single = task.single
    shape, dtype = task.shape, np.float32 if single else np.float64
    strip, line = (2 * STRIP, 2 * LANES) if single else (STRIP, LANES)
    axis, block = _choose_rows(shape, strip, task.snapshots)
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
    rows = slabs * slab_rows
    return Tiling(
        single=single,
        axis=axis,
        block=block,
        width=width,
        stride=stride,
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
        measured=zeros(rows if task.masked else 0, stride),
    )


def tiled_planes(tiling: Tiling, rows: int) -> Planes:
    return zeros(rows, 2, tiling.stride, dtype=tiling.coordinates.dtype)


def store_mask(tiling: Tiling, mask: NDArray[np.bool_]) -> None:
    by_slab = mask.reshape(-1, tiling.slab_samples)
    rows = tiling.measured.reshape(len(by_slab), tiling.slab_rows, -1)
    whole, rest = divmod(tiling.slab_samples, tiling.width)
    rows[:, :whole, : tiling.width] = by_slab[:, : whole * tiling.width].reshape(
        len(by_slab), whole, tiling.width
    )
    if rest:
        rows[:, whole, :rest] = by_slab[:, -rest:]
