"""An in-place, double-precision FFT of one signal in each lane, on a power of two of rows.

The signal's side is in bit-reversed order and the spectrum's in natural order, so nothing is ever sorted.
"""

import numpy as np

from fasthr._numba.jit import kernel
from fasthr._numba.memory import Complexes, Planes, Read, filled
from fasthr._numba.simd import load, store, times_i


def roots_of_unity(size: int) -> Complexes:
    return filled(np.exp(-2j * np.pi * np.arange(size) / size), complex)


@kernel
def _join_pairs(rows: Planes, first: int, size: int) -> None:
    for at in range(first, first + size, 2):
        a, b = load(rows, (at, 0)), load(rows, (at + 1, 0))
        store(rows, (at, 0), a + b)
        store(rows, (at + 1, 0), a - b)


@kernel
def to_spectrum(rows: Planes, first: int, size: int, roots: Read[Complexes]) -> None:
    """`numpy.fft.fft` of the `size` rows from `first` on."""
    run = size
    while run >= 4:
        run //= 4
    if run == 2:
        _join_pairs(rows, first, size)
    while run < size:
        step = size // (4 * run)
        for group in range(first, first + size, 4 * run):
            for k in range(run):
                at = group + k
                a, b = load(rows, (at, 0)), load(rows, (at + run, 0)) * roots[2 * k * step]
                c = load(rows, (at + 2 * run, 0)) * roots[k * step]
                d = load(rows, (at + 3 * run, 0)) * roots[3 * k * step]
                store(rows, (at, 0), (a + b) + (c + d))
                store(rows, (at + 2 * run, 0), (a + b) - (c + d))
                store(rows, (at + run, 0), (a - b) - times_i(c - d))
                store(rows, (at + 3 * run, 0), (a - b) + times_i(c - d))
        run *= 4


@kernel
def from_spectrum(rows: Planes, first: int, size: int, roots: Read[Complexes]) -> None:
    """The adjoint of `to_spectrum`: its inverse, times `size`."""
    run = size // 4
    while run >= 1:
        step = size // (4 * run)
        for group in range(first, first + size, 4 * run):
            for k in range(run):
                at = group + k
                a, b = load(rows, (at, 0)), load(rows, (at + run, 0))
                c, d = load(rows, (at + 2 * run, 0)), load(rows, (at + 3 * run, 0))
                store(rows, (at, 0), (a + c) + (b + d))
                store(rows, (at + run, 0), ((a + c) - (b + d)) * roots[2 * k * step].conjugate())
                store(rows, (at + 2 * run, 0), ((a - c) + times_i(b - d)) * roots[k * step].conjugate())
                store(rows, (at + 3 * run, 0), ((a - c) - times_i(b - d)) * roots[3 * k * step].conjugate())
        if run == 2:
            break
        run //= 4
    if run == 2 or size == 2:
        _join_pairs(rows, first, size)
