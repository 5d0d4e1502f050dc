"""Which rows and columns of the Hankel matrix the subspace start uses.

Shift invariance holds for any choice of them, so a sample of fixed size bounds the cost.
"""

import math

import numpy as np
from numpy.typing import NDArray

from fasthr._engine.state.task import Task
from fasthr._numba.memory import Complexes2, Complexes3, Floats, Ints, Planes, Struct, filled, zeros
from fasthr._numerics.matrix import planes, random_start
from fasthr._numerics.pencil import Pencil, allocate_pencil

_HANKEL_ROWS, _HANKEL_COLUMNS, _HANKEL_ORDER = 128, 320, 64  # the matrix stays in the second-level cache
_ROOM_FOR_NOISE = 24  # singular vectors beyond the modes', which show where the noise begins


class Hankel(Struct):
    """A sample of the rows and columns of the multilevel Hankel matrix."""

    rows: int
    columns: int
    max_order: int
    row_offsets: Ints
    column_offsets: Ints
    matrix: Planes
    start: Planes
    left: Planes
    right: Planes
    product: Planes
    singular_values: Floats
    shifts: Complexes3  # [1 + axis]: the matrix, shifted along that axis, between its singular vectors
    pencil: Pencil
    pole: Complexes2  # [0, axis]: of the eigenvector in hand


def _window_offsets(
    window: list[int], shape: tuple[int, ...], most: int, rng: np.random.Generator
) -> NDArray[np.int64]:
    """Flat indices of up to `most` points of the window: all, or a sample that favours its start."""
    if math.prod(window) <= most:
        points = np.indices(window).reshape(len(window), -1)
    else:
        points = (np.array(window)[:, None] * rng.random((len(window), 4 * most)) ** 2).astype(int)
    flat, first_seen = np.unique(np.ravel_multi_index(tuple(points), shape), return_index=True)
    return np.sort(flat[np.argsort(first_seen)[:most]])


def allocate_hankel(task: Task) -> Hankel:
    shape, rng = (task.snapshots, *task.shape), np.random.default_rng(0)
    rows, columns = [1], [task.snapshots]
    for length in task.shape:
        has_fewer_rows = math.prod(rows) * 2 <= math.prod(columns)
        rows.append(
            length - 1 if task.snapshots >= length and has_fewer_rows else (length + has_fewer_rows) // 2
        )
        columns.append(length - rows[-1])
    row_offsets = _window_offsets(rows, shape, _HANKEL_ROWS, rng)
    column_offsets = _window_offsets(columns, shape, _HANKEL_COLUMNS, rng)
    n_rows, n_columns = len(row_offsets), len(column_offsets)
    order = min(n_rows, n_columns, _HANKEL_ORDER, 2 * task.capacity + _ROOM_FOR_NOISE)
    return Hankel(
        rows=n_rows,
        columns=n_columns,
        max_order=order,
        row_offsets=filled(row_offsets),
        column_offsets=filled(column_offsets),
        matrix=planes(n_rows, n_columns),
        start=random_start(order, n_rows),
        left=planes(order, n_rows),
        right=planes(order, n_columns),
        product=planes(order, n_rows),
        singular_values=zeros(order),
        shifts=zeros(len(shape), order, order, dtype=complex),
        pencil=allocate_pencil(order),
        pole=zeros(1, task.axes, dtype=complex),
    )
