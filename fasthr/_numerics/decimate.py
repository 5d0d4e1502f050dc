"""Filtering and decimating one axis of a C-ordered array."""

import numpy as np

from fasthr._numba.interrupts import interrupted_in
from fasthr._numba.jit import kernel
from fasthr._numba.memory import Complexes3, Floats2, Read, peek
from fasthr._numerics.samples import FLOAT64


@kernel
def decimate(
    address: int,
    source: int,
    outer: int,
    length: int,
    inner: int,
    taps: Read[Floats2],
    n_taps: int,
    step: int,
    out: Complexes3,
) -> None:
    """out[a, k, b] = sum_j taps[j] * y[a, k * step + j, b], for a complex128 or float64 y at `address`.

    The rows of `taps` are the real and the imaginary parts.
    """
    for a in range(outer):
        for k in range((length - n_taps) // step + 1):
            if k % 64 == 0 and interrupted_in(outer * length * inner * n_taps // step):
                return
            first = (a * length + k * step) * inner
            if inner == 1 and source == FLOAT64:
                real = imag = 0.0
                for j in range(n_taps):
                    x = peek(address, first + j, np.float64)
                    real, imag = real + taps[0, j] * x, imag + taps[1, j] * x
                out[a, k, 0] = complex(real, imag)
            elif inner == 1:
                real = imag = 0.0
                for j in range(n_taps):
                    x, y = (
                        peek(address, 2 * (first + j), np.float64),
                        peek(address, 2 * (first + j) + 1, np.float64),
                    )
                    real, imag = (
                        real + (taps[0, j] * x - taps[1, j] * y),
                        imag + (taps[0, j] * y + taps[1, j] * x),
                    )
                out[a, k, 0] = complex(real, imag)
            else:
                for b in range(inner):
                    out[a, k, b] = 0j
                for j in range(n_taps):
                    tap, row = complex(taps[0, j], taps[1, j]), first + j * inner
                    for b in range(inner):
                        z = (
                            peek(address, row + b, np.float64)
                            if source == FLOAT64
                            else peek(address, row + b, np.complex128)
                        )
                        out[a, k, b] += tap * z
