"""The fibres of one axis, and their correlation with a uniform grid of atoms (the Fejér kernel)."""

import math

import numpy as np

from fasthr._numba.interrupts import interrupted_in
from fasthr._numba.jit import inline, kernel, portion, sized, split
from fasthr._numba.memory import Complexes2, Ints, Planes, Read, Struct, peek
from fasthr._numba.simd import (
    LANES,
    STRIP,
    abs2,
    fma,
    get,
    load_strip,
    put,
    real_of,
    sqrt,
    store,
    zero_like,
)
from fasthr._numerics.fft import Transform, bin_at, clear_grid, power_spectrum
from fasthr._numerics.matrix import strips
from fasthr._numerics.scalars import cexp
from fasthr._paper.loops import GROUPS, correlate_atoms, correlate_lags
from fasthr._paper.selection import Selection, select


class Fibres(Struct):
    """The unfolding along one axis: sample m of fibre c is `samples[0, m * stride + c]`."""

    shape: Ints
    scale: float  # what the caller's frame is multiplied by
    most_lags: int  # up to this length, L2 scores come from the covariance, at a cost per atom of O(length)
    length: int
    count: int
    stride: int
    by_lags: bool
    samples: Planes
    covariance: Complexes2  # the lower triangle
    polynomial: Planes
    factors: Planes  # [0, atom]: the conjugate of the factor from one sample to the next
    selection: Selection
    transform: Transform


@kernel
def _lay_out(fibres: Fibres, length: int, count: int) -> None:
    fibres.length, fibres.count = length, count
    is_cheaper = count >= LANES and length * (count + 16) < 768 * count  # than a dozen strips of atoms
    fibres.by_lags = length <= fibres.most_lags and is_cheaper
    fibres.stride = ((count + LANES - 1) // LANES | 1) * LANES if fibres.by_lags else count
    for m in range(length if fibres.by_lags else 0):
        for c in range(count, fibres.stride):
            put(fibres.samples, 0, m * fibres.stride + c, 0j)


@split
@sized("length", "count")
def _gather_frame(
    part: int, parts: int, fibres: Fibres, address: int, length: int, count: int, inner: int
) -> None:
    stride, scale, outer = fibres.stride, fibres.scale, count // inner
    begin, end = portion(part, parts, length)
    for a in range(outer):
        for m in range(begin, end):
            source, target = (a * length + m) * inner, m * stride + a * inner
            for b in range(inner):
                put(fibres.samples, 0, target + b, peek(address, source + b, np.complex128) * scale)


@kernel
def unfold_frame(fibres: Fibres, address: int, axes: int, axis: int) -> None:
    """From the caller's complex128 frame."""
    inner = count = 1
    for other in range(axes):
        count *= fibres.shape[other] if other != axis else 1
        inner *= fibres.shape[other] if other > axis else 1
    _lay_out(fibres, fibres.shape[axis], count)
    _gather_frame(fibres, address, fibres.length, count, inner)


@split
@sized("rows", "columns")
def _gather_rows(
    part: int,
    parts: int,
    fibres: Fibres,
    matrix: Read[Planes],
    first: int,
    rows: int,
    columns: int,
    inner: int,
) -> None:
    length, stride, per_row = fibres.length, fibres.stride, columns // fibres.length
    outer = per_row // inner
    begin, end = portion(part, parts, rows)
    for row in range(begin, end):
        for a in range(outer):
            source, target = a * length * inner, row * per_row + a * inner
            if inner == 1:
                for m in range(length):
                    put(fibres.samples, 0, m * stride + target, get(matrix, first + row, source + m))
            else:
                for m in range(length):
                    for b in range(inner):
                        sample = get(matrix, first + row, source + m * inner + b)
                        put(fibres.samples, 0, m * stride + target + b, sample)


@kernel
def unfold_rows(
    fibres: Fibres, matrix: Read[Planes], first: int, rows: int, columns: int, length: int, inner: int
) -> None:
    """Along an axis within the columns of `rows` rows of a matrix. Its samples are `inner` columns apart."""
    _lay_out(fibres, length, rows * columns // length)
    _gather_rows(fibres, matrix, first, rows, columns, inner)


@kernel
def unfold_columns(fibres: Fibres, matrix: Read[Planes], rows: int, columns: int) -> None:
    """Along the rows of a matrix."""
    _lay_out(fibres, rows, columns)
    for m in range(rows):
        for c in range(columns):
            put(fibres.samples, 0, m * fibres.stride + c, get(matrix, m, c))


@inline
def find_covariance(fibres: Fibres) -> None:
    correlate_lags(fibres.samples, fibres.length, fibres.stride, fibres.covariance)


@kernel
def expand_in_frequency(fibres: Fibres) -> None:
    """The score of an undamped atom is the real part of a polynomial: that of the autocorrelation lags."""
    for lag in range(fibres.length):
        total = 0j
        for n in range(fibres.length - lag):
            total += fibres.covariance[n + lag, n]
        put(fibres.polynomial, 0, lag, total * (2 if lag else 1))


@kernel
def expand_in_damping(fibres: Fibres, angle: float) -> None:
    """The same in exp(damping), for atoms of one frequency."""
    polynomial, turn, factor = fibres.polynomial, 1.0 + 0j, cexp(complex(0.0, -angle))
    for power in range(2 * fibres.length - 1):
        put(polynomial, 0, power, 0j)
    for lag in range(fibres.length):
        weight = turn * (2 if lag else 1)
        for n in range(fibres.length - lag):
            polynomial[0, 0, 2 * n + lag] += (fibres.covariance[n + lag, n] * weight).real
        turn *= factor


@kernel
def _evaluate_polynomial(fibres: Fibres, terms: int, atoms: int) -> None:
    for atom in range(0, atoms, STRIP):
        if interrupted_in(terms * atoms):
            return
        factor = load_strip(fibres.factors, (0, atom))
        total = zero_like(factor)
        for power in range(terms - 1, -1, -1):
            total = fma(total, factor, get(fibres.polynomial, 0, power))
        store(fibres.selection.sums, (0, atom), real_of(total))


@kernel
def _place_atoms(
    fibres: Fibres, first: float, step: float, atoms: int, is_damping: bool, angle: float
) -> None:
    selection = fibres.selection
    factor = cexp(complex(first, -angle) if is_damping else complex(0.0, -first))
    ratio = cexp(complex(step, 0.0) if is_damping else complex(0.0, -step))
    for atom in range(strips(atoms) * STRIP):
        put(fibres.factors, 0, atom, factor if atom < atoms else 0j)
        factor *= ratio
    for atom in range(0, atoms, STRIP):
        if is_damping and interrupted_in(fibres.length * atoms):
            return
        decay = abs2(load_strip(fibres.factors, (0, atom)))
        energy = zero_like(decay) + 1.0
        for _ in range(fibres.length - 1 if is_damping else 0):
            energy = fma(energy, decay, 1.0)
        store(selection.weights, atom, sqrt(energy) if selection.l1 else energy)
    for atom in range(atoms):
        selection.weights[atom] = 1.0 / selection.weights[atom]


@kernel
def best_atom(fibres: Fibres, first: float, step: float, atoms: int, is_damping: bool, angle: float) -> int:
    """One step of SOMP on a uniform grid: of angles, or of dampings at the given `angle`."""
    _place_atoms(fibres, first, step, atoms, is_damping, 0.0 if fibres.by_lags else angle)
    if fibres.by_lags:
        _evaluate_polynomial(fibres, 2 * fibres.length - 1 if is_damping else fibres.length, atoms)
        return select(fibres.selection, 1, atoms)
    selection = fibres.selection
    correlate_atoms(
        fibres.samples, fibres.length, fibres.count, fibres.factors, atoms, selection.l1, selection.sums
    )
    return select(selection, min(GROUPS, fibres.count), atoms)


@kernel
def _copy_fibre(fibres: Fibres, c: int) -> None:
    for m in range(fibres.length):
        put(fibres.transform.grid, 0, m, get(fibres.samples, 0, m * fibres.stride + c))


@kernel
def _highest_bin(plan: Read[Transform], level: int) -> int:
    best, highest = 0, -math.inf
    for slot in range(plan.size[level]):
        if plan.power[slot] > highest:
            best, highest = slot, plan.power[slot]
    return bin_at(best, plan.size[level])


@kernel
def best_bin(fibres: Fibres, level: int) -> int:
    """`best_atom` for the angles of a whole FFT grid."""
    for c in range(fibres.count):
        if interrupted_in(8 * fibres.count * fibres.transform.size[level]):
            break
        clear_grid(fibres.transform, level)
        _copy_fibre(fibres, c)
        power_spectrum(fibres.transform, level, c > 0, fibres.selection.l1)
    return _highest_bin(fibres.transform, level)
