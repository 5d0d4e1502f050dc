"""Reading the caller's array in place."""

import math

import numpy as np

from fasthr._numba.jit import deferred, inline
from fasthr._numba.memory import peek

# What it holds.
COMPLEX128, COMPLEX64, FLOAT64 = range(3)


@inline
def read_sample(address: int, index: int, source: int) -> complex:
    if source == COMPLEX128:
        return peek(address, index, np.complex128)
    if source == COMPLEX64:
        return peek(address, index, np.complex64) + 0j
    return peek(address, index, np.float64) + 0j


@deferred
def normalizing_scale(address: int, count: int, source: int) -> float:
    """The power of two that brings the largest sample near 1; 0 if a sample is NaN or infinite."""
    largest = 0.0
    for index in range(count):
        sample = read_sample(address, index, source)
        if not (math.isfinite(sample.real) and math.isfinite(sample.imag)):
            return 0.0
        largest = max(largest, abs(sample.real), abs(sample.imag))
    reach = 120 if source == COMPLEX64 else 1000
    return math.ldexp(1.0, min(max(-math.frexp(largest)[1], -reach), reach))
