"""Small scalar helpers."""

import math

from fasthr._numba.jit import inline

TURN = 2 * math.pi
# A faster decay leaves nothing measurable in the second sample.
FASTEST_DECAY = -8.0


@inline
def norm2(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inline
def cexp(z: complex) -> complex:
    size = math.exp(z.real)
    return complex(size * math.cos(z.imag), size * math.sin(z.imag))


@inline
def reciprocal(z: complex) -> complex:
    """1 / z, without the exception for zero."""
    scale = 1.0 / norm2(z)
    return complex(z.real * scale, -z.imag * scale)


@inline
def wrap_angle(angle: float) -> float:
    """Into [-pi, pi)."""
    return angle - TURN * math.floor(angle / TURN + 0.5)


@inline
def clamp(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value
