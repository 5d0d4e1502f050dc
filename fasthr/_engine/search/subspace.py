"""The second start: poles from the shift invariance of the Hankel matrix, for modes that peaks cannot part.

Shift invariance holds for any choice of rows and columns, so a fixed-size sample of them bounds the cost.
"""

import math

from fasthr._engine.axes.frames import locate
from fasthr._engine.axes.passes import subtract
from fasthr._engine.state.modeset import append, distance, distance_to_mirror
from fasthr._engine.state.workspace import Workspace
from fasthr._numba.jit import kernel
from fasthr._numba.memory import as_single
from fasthr._numba.simd import get, put
from fasthr._numerics.matrix import correlate_rows, dominant_subspace
from fasthr._numerics.pencil import solve_pencil
from fasthr._numerics.scalars import norm2, reciprocal

_ROUNDS = 3
_ABOVE_THE_NOISE = 2.5  # times the last singular value
_SAME_POLE = 1e-5  # bins


@kernel
def _gather(ws: Workspace, shift: int) -> None:
    hankel, tiles = ws.hankel, ws.tiles
    for i in range(hankel.rows):
        for j in range(hankel.columns):
            row, column = locate(tiles, hankel.row_offsets[i] + hankel.column_offsets[j] + shift)
            sample = get(as_single(tiles.data), row, column) if tiles.single else get(tiles.data, row, column)
            if ws.masked and tiles.measured[row % tiles.rows, column] == 0:
                sample = -get(tiles.residual, row, column)
            put(hankel.matrix, i, j, sample)


@kernel
def _fill_gaps(ws: Workspace) -> None:
    """Shifts allow no gaps. The data is 0 there, so the residual without the mask is minus the model."""
    cost, cost_error, ws.masked = ws.cost, ws.cost_error, False
    subtract(ws)
    ws.cost, ws.cost_error, ws.masked, ws.residual_is_current = cost, cost_error, True, False


@kernel
def signal_rank(ws: Workspace, rank: int) -> int:
    """Find the `rank` leading singular vectors, and return how many of them stand above the last."""
    hankel, values = ws.hankel, ws.hankel.singular_values
    if ws.masked:
        _fill_gaps(ws)
    _gather(ws, 0)
    dominant_subspace(
        hankel.matrix,
        hankel.rows,
        hankel.columns,
        rank,
        hankel.start,
        hankel.left,
        hankel.right,
        values,
        _ROUNDS,
    )
    floor = max(_ABOVE_THE_NOISE * values[rank - 1], 0.1 * math.sqrt(ws.resolution) * values[0])
    while rank > 0 and values[rank - 1] <= floor:
        rank -= 1
    return rank


@kernel
def _compress(ws: Workspace, k: int, order: int) -> None:
    hankel = ws.hankel
    for i in range(order):
        for j in range(order):
            total = 0j
            for row in range(hankel.rows):
                total += get(hankel.left, i, row).conjugate() * get(hankel.product, j, row)
            hankel.shifts[k, j, i] = total


@kernel
def _append_eigenvalues(ws: Workspace, order: int) -> None:
    hankel, pencil, poles = ws.hankel, ws.hankel.pencil, ws.peaks.poles
    for j in range(order):
        for i in range(order):
            # Mixing the axes with unrelated weights parts modes that coincide on some of them.
            pencil.a[j, i], pencil.b[j, i] = 0j, hankel.shifts[0, j, i]
            for axis in range(ws.axes):
                pencil.a[j, i] += hankel.shifts[1 + axis, j, i] * math.cos(1.0 + 2.4 * axis)
    if not solve_pencil(pencil, order):
        return
    for f in range(order):
        unshifted, is_usable = 0j, True
        for k in range(ws.axes + 1):
            value = 0j
            for j in range(order):
                for i in range(order):
                    value += pencil.left[f, i].conjugate() * hankel.shifts[k, j, i] * pencil.right[f, j]
            if k == 0:
                unshifted = value
            else:
                factor = value * reciprocal(unshifted)
                is_usable = is_usable and math.isfinite(norm2(factor))
                poles[0, k - 1] = complex(
                    0.5 * math.log(norm2(factor) + 1e-300), math.atan2(factor.imag, factor.real)
                )
        for g in range(ws.count if ws.real else 0):
            is_mirror = not ws.on_real_axis[g] and distance(ws, poles, 0, g) < _SAME_POLE
            is_usable = is_usable and not is_mirror
        if is_usable and ws.count < ws.capacity:
            append(ws, poles, 0, ws.real and distance_to_mirror(ws, poles, 0) < _SAME_POLE)


@kernel
def start_from_subspace(ws: Workspace, order: int) -> None:
    """Replace the modes by those of the first `order` singular vectors from `signal_rank`."""
    hankel = ws.hankel
    for k in range(ws.axes + 1):
        if k:
            _gather(ws, ws.strides[k - 1])
        correlate_rows(hankel.matrix, hankel.rows, hankel.columns, hankel.right, 0, order, hankel.product)
        _compress(ws, k, order)
    ws.count = 0
    _append_eigenvalues(ws, order)
