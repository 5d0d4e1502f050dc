"""A Gauss-Newton step that stays within a box."""

from fasthr._numba.jit import kernel
from fasthr._numba.memory import Floats, Floats2, Ints, Struct, zeros
from fasthr._numba.simd import STRIP
from fasthr._numerics.cholesky import backward, factorize_damped, forward, square

_MOST_ROUNDS = 6  # of pinning unknowns to the walls; after them the rest are just cut short


class Quadratic(Struct):
    """A step gains ``2 * gradient @ step - step @ matrix @ step``. Only the upper triangle counts."""

    size: int
    matrix: Floats2
    gradient: Floats
    low: Floats  # the box, which holds 0
    high: Floats
    step: Floats
    gain: float  # of `step`
    pinned: Ints
    factor: Floats2
    diagonal: Floats
    pivots: Floats
    vector: Floats


def allocate_quadratic(size: int) -> Quadratic:
    vectors = ("gradient", "low", "high", "step", "diagonal", "pivots", "vector")
    return Quadratic(
        matrix=square(size),
        factor=square(size),
        pinned=zeros(size, dtype=int),
        **{name: zeros(size + STRIP) for name in vectors},
    )


@kernel
def factorize(quadratic: Quadratic, caution: float) -> None:
    size, matrix, factor = quadratic.size, quadratic.matrix, quadratic.factor
    factorize_damped(
        matrix, size, False, quadratic.pinned, caution, factor, quadratic.diagonal, quadratic.pivots
    )


@kernel
def bounded_step(quadratic: Quadratic, caution: float) -> float:
    """Fill `step` and `gain`. Returns the most to be gained if only the walls that it touches held."""
    size, matrix, gradient = quadratic.size, quadratic.matrix, quadratic.gradient
    step, vector, pinned, promised = quadratic.step, quadratic.vector, quadratic.pinned, 0.0
    for row in range(size):
        step[row] = 0.0
        pinned[row] = quadratic.high[row] <= 0 if gradient[row] > 0 else quadratic.low[row] >= 0
    for round_ in range(_MOST_ROUNDS):
        for row in range(size):
            vector[row] = gradient[row]
        for other in range(size if round_ else 0):
            for row in range(size if pinned[other] else 0):
                vector[row] -= matrix[min(row, other), max(row, other)] * step[other]
        factorize(quadratic, caution)
        promised += forward(quadratic.factor, size, size, quadratic.pivots, vector) * (round_ == 0)
        backward(quadratic.factor, size, quadratic.pivots, vector)
        is_inside = True
        for row in range(size):
            if not pinned[row]:
                step[row] = min(max(vector[row], quadratic.low[row]), quadratic.high[row])
                pinned[row] = not quadratic.low[row] <= vector[row] <= quadratic.high[row]
                is_inside = is_inside and not pinned[row]
        if is_inside:
            break
    gain = 0.0
    for row in range(size):
        pull = gradient[row] - 0.5 * matrix[row, row] * step[row]
        for column in range(row + 1, size):
            pull -= matrix[row, column] * step[column]
        gain += 2 * pull * step[row]
    quadratic.gain = gain
    return promised
