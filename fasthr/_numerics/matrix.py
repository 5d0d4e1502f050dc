"""Products of a complex matrix with a few vectors, and the dominant subspace that they lead to.

Vectors are the rows of planes. All planes are zero from their last column to the end of its strip.
"""

import math

import numpy as np

from fasthr._numba.interrupts import interrupted_in
from fasthr._numba.jit import inline, kernel, portion, sized, split
from fasthr._numba.memory import Floats, Planes, Read, zeros
from fasthr._numba.simd import (
    LANES,
    STRIP,
    abs2,
    accumulate,
    conj,
    fma,
    get,
    lane_sum,
    load,
    load_strip,
    put,
    store,
    zero_like,
)

_ROWS_AT_ONCE = 32  # a strip of these stays in the first-level cache
_COLUMNS_BETWEEN_CHECKS = 4096  # for Ctrl-C


def planes(rows: int, columns: int) -> Planes:
    """Whole strips, and one more cache line so that a column does not fall into one cache set."""
    return zeros(rows, 2, -(-columns // STRIP) * STRIP + LANES * (columns > STRIP))


def random_start(rank: int, rows: int) -> Planes:
    """Fixed real vectors that no signal is orthogonal to by design."""
    start = planes(rank, rows)
    start[:, 0, :rows] = np.random.default_rng(0).standard_normal((rank, rows))
    return start


@inline
def strips(columns: int) -> int:
    return (columns + STRIP - 1) // STRIP


@kernel
def combine_strips(
    matrix: Read[Planes],
    rows: int,
    begin: int,
    end: int,
    weights: Read[Planes],
    first: int,
    count: int,
    out: Planes,
) -> None:
    """`combine_rows` for the strips from `begin` to `end`."""
    work = rows * (end - begin) * STRIP * count
    for top in range(0, rows, _ROWS_AT_ONCE):
        for column in range(begin * STRIP, end * STRIP, STRIP):
            if (column - begin * STRIP) % _COLUMNS_BETWEEN_CHECKS == 0 and interrupted_in(work):
                return
            for f in range(count):
                total = conj(load_strip(out, (f, column)))
                if top == 0:
                    total = zero_like(total)
                for row in range(top, min(top + _ROWS_AT_ONCE, rows)):
                    total = accumulate(
                        conj(load_strip(matrix, (row, column))), get(weights, first + f, row), total
                    )
                store(out, (f, column), conj(total))


@split
@sized("rows", "columns", "count")
def combine_rows(
    part: int,
    parts: int,
    matrix: Read[Planes],
    rows: int,
    columns: int,
    weights: Read[Planes],
    first: int,
    count: int,
    out: Planes,
) -> None:
    """out[f] = conj(weights[first + f]) @ matrix."""
    begin, end = portion(part, parts, strips(columns))
    combine_strips(matrix, rows, begin, end, weights, first, count, out)


@split
@sized("rows", "columns", "count")
def correlate_rows(
    part: int,
    parts: int,
    matrix: Read[Planes],
    rows: int,
    columns: int,
    atoms: Read[Planes],
    first: int,
    count: int,
    out: Planes,
) -> None:
    """out[f] = matrix @ conj(atoms[first + f]): the least-squares coefficients, for an atom of unit norm."""
    begin, end = portion(part, parts, rows)
    for row in range(begin, end):
        if (row % 32 == 0 or columns > _COLUMNS_BETWEEN_CHECKS) and interrupted_in(rows * columns * count):
            return
        for f in range(count):
            total = zero_like(load_strip(matrix, (row, 0)))
            for column in range(0, columns, STRIP):
                total = accumulate(
                    conj(load_strip(atoms, (first + f, column))), load_strip(matrix, (row, column)), total
                )
            put(out, f, row, lane_sum(total))


@kernel
def row_energy(vectors: Read[Planes], f: int, length: int) -> float:
    total = zero_like(abs2(load(vectors, (f, 0))))
    for column in range(0, length, LANES):
        total += abs2(load(vectors, (f, column)))
    return lane_sum(total)


@inline
def scale_row(vectors: Planes, f: int, length: int, factor: complex) -> None:
    for column in range(0, length, LANES):
        store(vectors, (f, column), load(vectors, (f, column)) * factor)


@inline
def inner_product(vectors: Read[Planes], f: int, g: int, length: int) -> complex:
    """conj(vectors[f]) @ vectors[g]."""
    total = zero_like(load(vectors, (f, 0)))
    for column in range(0, length, LANES):
        total = fma(conj(load(vectors, (f, column))), load(vectors, (g, column)), total)
    return lane_sum(total)


@kernel
def copy_row(source: Read[Planes], f: int, target: Planes, g: int, length: int, scale: float) -> None:
    for column in range(0, length, LANES):
        store(target, (g, column), load(source, (f, column)) * scale)


@kernel
def orthonormalize(vectors: Planes, count: int, length: int, norms: Floats) -> None:
    """Gram-Schmidt, twice over. `norms` gets what was new in each row; a row with nothing new becomes 0."""
    for f in range(count):
        if interrupted_in(count * count * length):
            return
        for _ in range(2):
            for g in range(f):
                overlap = -inner_product(vectors, g, f, length)
                for column in range(0, length, LANES):
                    store(
                        vectors,
                        (f, column),
                        fma(overlap, load(vectors, (g, column)), load(vectors, (f, column))),
                    )
        norms[f] = math.sqrt(row_energy(vectors, f, length))
        if norms[f] <= 1e-15 * norms[0]:
            norms[f] = 0.0
        copy_row(vectors, f, vectors, f, length, 1.0 / norms[f] if norms[f] > 0 else 0.0)


@kernel
def dominant_subspace(
    matrix: Read[Planes],
    rows: int,
    columns: int,
    rank: int,
    start: Read[Planes],
    left: Planes,
    right: Planes,
    values: Floats,
    most_rounds: int,
) -> float:
    """A truncated SVD by subspace iteration: orthonormal `left` and `right`, and rough singular values.

    Returns the energy of the matrix within the span of `right`.
    """
    previous, captured = math.inf, 0.0
    for round_ in range(most_rounds):
        combine_rows(matrix, rows, columns, left if round_ else start, 0, rank, right)
        orthonormalize(right, rank, columns, values)
        correlate_rows(matrix, rows, columns, right, 0, rank, left)
        captured = 0.0
        for f in range(rank):
            captured += row_energy(left, f, rows)
        orthonormalize(left, rank, rows, values)
        log_volume = 0.0
        for f in range(rank):
            log_volume += math.log(values[f] + 1e-6 * values[0] + 1e-300)
        if abs(log_volume - previous) < 1e-9 or interrupted_in(most_rounds * rows * columns * rank):
            break
        previous = log_volume
    return captured
