"""Symmetric elimination (LDL') on the upper triangle, which can stop partway and skips dependent columns."""

from fasthr._numba.interrupts import interrupted_in
from fasthr._numba.jit import kernel
from fasthr._numba.memory import Floats, Floats2, Read, zeros
from fasthr._numba.simd import LANES, STRIP, fma, load, load_strip, store

# A pivot below this share of its diagonal entry is rounding error.
_DEPENDENT = 4e-15


def square(size: int) -> Floats2:
    """With the room that `eliminate` needs, and an odd number of cache lines in a row."""
    return zeros(size, LANES * ((size + STRIP) // LANES + 1 | 1))


@kernel
def eliminate(matrix: Floats2, size: int, pivots: int, diagonal: Floats, inverse_pivots: Floats) -> None:
    """Eliminate the first `pivots` unknowns, leaving the Schur complement in the other rows.

    A dependent unknown gets the inverse pivot 0. Rows need a strip of room after `size`.
    """
    for row in range(size):
        if interrupted_in(size * size * pivots // 8):
            return
        diagonal[row] = matrix[row, row]
        above = min(row, pivots)
        column = row - row % LANES
        while column + 2 * LANES < size:
            strip = load_strip(matrix, (row, column))
            for k in range(above):
                strip = fma(-matrix[k, row] * inverse_pivots[k], load_strip(matrix, (k, column)), strip)
            store(matrix, (row, column), strip)
            column += STRIP
        while column < size:
            vector = load(matrix, (row, column))
            for k in range(above):
                vector = fma(-matrix[k, row] * inverse_pivots[k], load(matrix, (k, column)), vector)
            store(matrix, (row, column), vector)
            column += LANES
        if row < pivots:
            pivot = matrix[row, row]
            inverse_pivots[row] = 1.0 / pivot if pivot > _DEPENDENT * diagonal[row] + 1e-290 else 0.0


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
