"""STSM, and what it shares with MTSM: the atoms of given poles, and their amplitudes."""

import math

from fasthr._numba.interrupts import interrupted_in
from fasthr._numba.jit import kernel
from fasthr._numba.memory import Floats, Floats2, Ints, Planes, Read, Struct
from fasthr._numba.simd import get, put
from fasthr._numerics.cholesky import backward, eliminate, forward
from fasthr._numerics.matrix import copy_row, inner_product, row_energy
from fasthr._numerics.samples import COMPLEX128, normalizing_scale
from fasthr._numerics.scalars import TURN, cexp, norm2
from fasthr._paper.fibres import unfold_frame
from fasthr._paper.scan import Scan, find_pole


class Tones(Struct):
    """Modes as (a column) x (a row) of the unfolding along `axis`."""

    scan: Scan
    axis: int
    rows: int
    columns: int
    left: Planes  # [mode, row]
    right: Planes  # [mode, column]
    gram: Floats2
    diagonal: Floats
    pivots: Floats
    vector: Floats
    explained: float  # energy
    energies: Floats
    table_columns: Ints  # [axis]: its column among all the axes of the input
    all_axes: int
    rates: Floats  # [axis]: 1 / dt
    table: Floats2


@kernel
def tabulate_atom(scan: Read[Scan], f: int, axis: int, alone: bool, out: Planes, row: int) -> None:
    """The atom of mode `f`, of unit norm: on `axis` if `alone`, else the Kronecker product on all others."""
    put(out, row, 0, 1.0 + 0j)
    filled = 1
    for other in range(scan.axes - 1, -1, -1):
        if (other == axis) == (alone != 0):
            length = scan.fibres.shape[other]
            power = factor = cexp(scan.poles[f, other])
            for index in range(1, length):
                for i in range(filled):
                    put(out, row, index * filled + i, get(out, row, i) * power)
                power = power * factor if norm2(power) > 1e-100 else 0j  # subnormal numbers are slow
            filled *= length
    copy_row(out, row, out, row, filled, 1.0 / math.sqrt(row_energy(out, row, filled)))


@kernel
def _project(tones: Tones, f: int) -> None:
    fibres, total = tones.scan.fibres, 0j
    for m in range(tones.rows):
        along = 0j
        for c in range(tones.columns):
            along += get(fibres.samples, 0, m * fibres.stride + c) * get(tones.right, f, c).conjugate()
        total += along * get(tones.left, f, m).conjugate()
    tones.vector[2 * f], tones.vector[2 * f + 1] = total.real, total.imag


@kernel
def write_modes(tones: Tones, count: int) -> None:
    """Fit the amplitudes jointly to the frame, whose fibres along `axis` must be loaded, and fill `table`."""
    scan, gram, table, all_axes = tones.scan, tones.gram, tones.table, tones.all_axes
    for g in range(count):
        if interrupted_in(count * tones.rows * tones.columns):
            return
        tabulate_atom(scan, g, tones.axis, True, tones.left, g)
        tabulate_atom(scan, g, tones.axis, False, tones.right, g)
        _project(tones, g)
        for f in range(g + 1):
            inner = inner_product(tones.left, f, g, tones.rows) * inner_product(
                tones.right, f, g, tones.columns
            )
            gram[2 * f, 2 * g], gram[2 * f, 2 * g + 1] = inner.real, -inner.imag
            gram[2 * f + 1, 2 * g], gram[2 * f + 1, 2 * g + 1] = inner.imag, inner.real
    eliminate(gram, 2 * count, 2 * count, tones.diagonal, tones.pivots)
    tones.explained = forward(gram, 2 * count, 2 * count, tones.pivots, tones.vector)
    backward(gram, 2 * count, tones.pivots, tones.vector)
    for f in range(count):
        coefficient = complex(tones.vector[2 * f], tones.vector[2 * f + 1])
        tones.energies[f] = norm2(coefficient)
        amplitude = coefficient * (tones.left[f, 0, 0] * tones.right[f, 0, 0] / scan.fibres.scale)
        table[f, 2 * all_axes], table[f, 2 * all_axes + 1] = amplitude.real, amplitude.imag
        for axis in range(scan.axes):
            column, rate = tones.table_columns[axis], tones.rates[axis]
            table[f, column] = scan.poles[f, axis].imag / TURN * rate
            table[f, all_axes + column] = scan.poles[f, axis].real * rate


@kernel
def single_tone(tones: Tones, address: int) -> int:
    """The paper's algorithm 2, with `axis` last. Returns the number of modes, or -1 for NaN or inf."""
    scan = tones.scan
    scan.fibres.scale = normalizing_scale(address, tones.rows * tones.columns, COMPLEX128)
    if scan.fibres.scale == 0:
        return -1
    for turn in range(1, scan.axes + 1):
        if interrupted_in(scan.axes * tones.rows * tones.columns):
            return 0
        axis = (tones.axis + turn) % scan.axes
        unfold_frame(scan.fibres, address, scan.axes, axis)
        find_pole(scan, 0, axis)
    write_modes(tones, 1)
    return 1 if tones.explained > 0 else 0
