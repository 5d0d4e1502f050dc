"""A damped exponential as a few plain ones, on a grid that is twice as fine as the Fourier bins.

For |x| <= 1/4, exp(offset * x) is `taper(x)` times the sum over the taps t of
weight_t(offset) * exp(2j * pi * (t - (TAPS - 1) / 2) * x). This is the non-uniform FFT's
gridding, for complex frequencies.
"""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from fasthr._numba.memory import Planes, zeros

TAPS = 16
TERMS = 22  # of the weights' Taylor series
MOST_DECAY, ERROR = 5.0, 5e-12  # nepers from one end of the range to the other, and the relative error then
_KAISER_BETA = 2.34 * TAPS  # puts the edge of the main lobe on the first alias
_NODES = 96


def taper(x: NDArray[np.float64]) -> NDArray[np.float64]:
    """The reciprocal of the Kaiser-Bessel kernel's transform."""
    root = np.sqrt(_KAISER_BETA**2 - (np.pi * TAPS * x) ** 2)
    return np.asarray(root / np.sinh(root) * math.sinh(_KAISER_BETA) / _KAISER_BETA)


@functools.cache
def weight_series() -> Planes:
    """[power, tap]: the weights as polynomials in the offset, whose imaginary part is at most pi."""
    x = np.cos(np.linspace(0, np.pi, _NODES)) / 4
    waves = taper(x)[:, None] * np.exp(2j * np.pi * np.outer(x, np.arange(TAPS) - (TAPS - 1) / 2))
    terms = np.transpose([x**power / math.factorial(power) for power in range(TERMS)])
    solved = np.linalg.lstsq(waves, terms, rcond=None)[0].T
    series = zeros(TERMS, 2, TAPS)
    series[:, 0], series[:, 1] = solved.real, solved.imag
    return series
