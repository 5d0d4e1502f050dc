"""Symmetric elimination (LDL') on the upper triangle, which can stop partway and skips dependent columns."""

from fasthr._numba.interrupts import interrupted_in
from fasthr._numba.jit import deferred, inline, kernel
from fasthr._numba.memory import Floats, Floats2, Ints, Read, zeros
from fasthr._numba.simd import LANES, STRIP, fma, load, load_strip, pairs_times_i, store

# A pivot below this share of its diagonal entry is rounding error.
_DEPENDENT = 4e-15
_ROWS_AT_ONCE, _BLOCKED_FROM = 4, 16  # with fewer rows above, there is too little to share
_PIVOTS_AT_ONCE = 32  # rows that the processor can stream side by side
COMPLEX_FROM = 40  # rows: a smaller matrix does not pay for compiling `eliminate_complex`


def square(size: int) -> Floats2:
    """With the room that `eliminate` needs, and an odd number of cache lines in a row."""
    return zeros(size, LANES * ((size + STRIP) // LANES + 1 | 1))


@deferred
def _update_rows(
    matrix: Floats2,
    size: int,
    row: int,
    step: int,
    above: int,
    diagonal: Floats,
    inverse_pivots: Read[Floats],
) -> None:
    """Apply the first `above` pivots to four rows `step` apart, which share loads and run side by side."""
    second, third, fourth = row + step, row + 2 * step, row + 3 * step
    for each in range(row, row + _ROWS_AT_ONCE * step):
        diagonal[each] = matrix[each, each]
    for top in range(0, above, _PIVOTS_AT_ONCE):
        for column in range(row - row % LANES, size, LANES):
            a, b = load(matrix, (row, column)), load(matrix, (second, column))
            c, d = load(matrix, (third, column)), load(matrix, (fourth, column))
            for k in range(top, min(top + _PIVOTS_AT_ONCE, above)):
                pivot_row = load(matrix, (k, column)) * -inverse_pivots[k]
                a, b = fma(matrix[k, row], pivot_row, a), fma(matrix[k, second], pivot_row, b)
                c, d = fma(matrix[k, third], pivot_row, c), fma(matrix[k, fourth], pivot_row, d)
            store(matrix, (row, column), a)
            store(matrix, (second, column), b)
            store(matrix, (third, column), c)
            store(matrix, (fourth, column), d)


@inline
def _reduce_row(
    matrix: Floats2, size: int, pivots: int, diagonal: Floats, inverse_pivots: Floats, row: int, step: int
) -> None:
    """Apply the pivots above to one row, and find its own. Rows come in order, `step` apart."""
    above, done, block = min(row, pivots), 0, _ROWS_AT_ONCE * step
    if _BLOCKED_FROM <= row < size - size % block:
        done = min(row - row % block, pivots)
        if row % block == 0:
            _update_rows(matrix, size, row, step, done, diagonal, inverse_pivots)
    else:
        diagonal[row] = matrix[row, row]
    column = row - row % LANES
    while column + 2 * LANES < size:
        strip = load_strip(matrix, (row, column))
        for k in range(done, above):
            strip = fma(-matrix[k, row] * inverse_pivots[k], load_strip(matrix, (k, column)), strip)
        store(matrix, (row, column), strip)
        column += STRIP
    while column < size:
        vector = load(matrix, (row, column))
        for k in range(done, above):
            vector = fma(-matrix[k, row] * inverse_pivots[k], load(matrix, (k, column)), vector)
        store(matrix, (row, column), vector)
        column += LANES
    if row < pivots:
        pivot = matrix[row, row]
        inverse_pivots[row] = 1.0 / pivot if pivot > _DEPENDENT * diagonal[row] + 1e-290 else 0.0


@kernel
def eliminate(matrix: Floats2, size: int, pivots: int, diagonal: Floats, inverse_pivots: Floats) -> None:
    """Eliminate the first `pivots` unknowns, leaving the Schur complement in the other rows.

    A dependent unknown gets the inverse pivot 0. Rows need a strip of room after `size`.
    """
    for row in range(size):
        if interrupted_in(size * size * pivots // 8):
            return
        _reduce_row(matrix, size, pivots, diagonal, inverse_pivots, row, 1)


@deferred
def eliminate_complex(
    matrix: Floats2, size: int, pivots: int, diagonal: Floats, inverse_pivots: Floats
) -> None:
    """The same at half the cost, where each 2x2 block multiplies by a complex number.

    Elimination keeps that form, so each odd row follows from the one above it, and is not read.
    """
    for row in range(0, size, 2):
        if interrupted_in(size * size * pivots // 16):
            return
        _reduce_row(matrix, size, pivots, diagonal, inverse_pivots, row, 2)
        matrix[row, row + 1], diagonal[row + 1] = 0.0, diagonal[row]
        for column in range(row - row % LANES, size, LANES):
            store(matrix, (row + 1, column), pairs_times_i(load(matrix, (row, column))))
        if row < pivots:
            inverse_pivots[row + 1] = inverse_pivots[row]


@kernel
def factorize_damped(
    matrix: Read[Floats2],
    size: int,
    is_complex: bool,
    held: Read[Ints],
    caution: float,
    factor: Floats2,
    diagonal: Floats,
    inverse_pivots: Floats,
) -> None:
    """Eliminate all of a copy with Marquardt's term. Held unknowns get a zero pivot, and so no step."""
    by_pairs = is_complex != 0 and size >= COMPLEX_FROM
    for row in range(0, size if by_pairs else 0, 2):
        by_pairs = by_pairs and held[row] == held[row + 1]
    for row in range(0, size, 1 + by_pairs):
        for column in range(row, size):
            factor[row, column] = matrix[row, column]
        factor[row, row] = 0.0 if held[row] else matrix[row, row] * (1 + caution)
    if by_pairs:
        eliminate_complex(factor, size, size, diagonal, inverse_pivots)
    else:
        eliminate(factor, size, size, diagonal, inverse_pivots)


@kernel
def forward(
    matrix: Read[Floats2], size: int, pivots: int, inverse_pivots: Read[Floats], vector: Floats
) -> float:
    """Apply the elimination to `vector`. Returns its quadratic form in the eliminated block's inverse.

    What follows `size` in the vector's last cache line is overwritten.
    """
    form = 0.0
    for row in range(pivots):
        weight = vector[row] * inverse_pivots[row]
        if weight != 0:
            form += weight * vector[row]
            aligned = min(row - row % LANES + LANES, size)
            for column in range(row + 1, aligned):
                vector[column] -= weight * matrix[row, column]
            for column in range(aligned, size, LANES):
                store(vector, column, fma(-weight, load(matrix, (row, column)), load(vector, column)))
    return form


@kernel
def backward(matrix: Read[Floats2], pivots: int, inverse_pivots: Read[Floats], vector: Floats) -> None:
    """After `forward`: solve for the eliminated unknowns, with the others at 0."""
    for row in range(pivots - 1, -1, -1):
        total = vector[row]
        for column in range(row + 1, pivots):
            total -= matrix[row, column] * vector[column]
        vector[row] = total * inverse_pivots[row]
