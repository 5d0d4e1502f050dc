"""The complex exponential of a whole vector, about ten times as fast as the library's of each number."""

import math
from typing import Any

from fasthr._numba.jit import inline
from fasthr._numba.simd import fma, maximum, times_i, zero_like

MOST_EXPONENT = (
    100.0  # it is clamped to this: products of the results then neither overflow nor turn subnormal
)
_ROUNDER = 1.5 * 2.0**52  # adding and subtracting it rounds to a whole number
_PER_TURN, _QUARTER_TURN = 1 / (2 * math.pi), math.pi / 2
# Taylor's coefficients, highest first: enough for an argument up to 0.4, and for an angle up to pi / 4.
_EXP = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_COS = tuple((-1) ** n / math.factorial(2 * n) for n in range(7, -1, -1))
_SIN = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(7, -1, -1))
_SQUARINGS = 8
_SHRINK = 0.5**_SQUARINGS


@inline
def _polynomial(x: Any, coefficients: Any) -> Any:
    total = zero_like(x) + coefficients[0]
    for power in range(1, len(coefficients)):
        total = fma(total, x, coefficients[power])
    return total


@inline
def vector_exp(growth: Any, angle: Any) -> Any:
    """``exp(growth + 1j * angle)`` to 1e-13: series for a fraction of each, then squaring."""
    floor = zero_like(growth) - MOST_EXPONENT
    size = _polynomial(maximum(maximum(growth, floor) * -1.0, floor) * -_SHRINK, _EXP)
    for _ in range(_SQUARINGS):
        size = size * size
    turns = angle * _PER_TURN
    quarter = (turns - ((turns + _ROUNDER) - _ROUNDER)) * _QUARTER_TURN
    square = quarter * quarter
    phasor = times_i(_polynomial(square, _SIN) * quarter) + _polynomial(square, _COS)
    phasor = phasor * phasor
    return phasor * phasor * size
