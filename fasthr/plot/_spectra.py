"""Spectra over just the range in view."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fasthr.plot._scene import Axis

_SHORT_AXIS = 256  # up to here a matrix product is faster
_TAYLOR_TERMS = 8  # of a phase up to pi / 4: what is left is over 100 dB down
_TINY = np.finfo(float).tiny


def transform(samples: NDArray[Any], axes: Sequence[Axis], counts: Sequence[int]) -> NDArray[np.complex128]:
    """The Fourier transform of the last axes, at evenly spaced points from each one's `low` to its `high`."""
    # The axis that shrinks most goes first, to keep the later steps small.
    for n in sorted(range(len(axes)), key=lambda n: counts[n] / axes[n].length):
        position = n - len(axes)
        samples = _zoom(samples.swapaxes(position, -1), axes[n], counts[n]).swapaxes(position, -1)
    return samples


def _zoom(samples: NDArray[Any], axis: Axis, count: int) -> NDArray[np.complex128]:
    """Bluestein's chirp transform. SciPy has one, but importing it takes longer than the whole picture."""
    time, step = np.arange(axis.length), (axis.high - axis.low) / (count - 1)
    if axis.times is not None:
        return _zoom_uneven(samples, axis, count)
    if axis.length <= _SHORT_AXIS:
        return samples @ np.exp(-2j * np.pi * np.outer(time, axis.low + step * np.arange(count)))
    size, origin = 1 << (axis.length + count - 2).bit_length(), axis.length - 1
    chirp = np.exp(1j * np.pi * step * np.arange(-origin, count, dtype=float) ** 2)
    spectrum = np.fft.fft(samples * (np.exp(-2j * np.pi * axis.low * time) / chirp[origin::-1]), size)
    spectrum *= np.fft.fft(chirp, size)
    return np.fft.ifft(spectrum, out=spectrum)[..., origin : origin + count] * chirp[origin:].conj()


def _zoom_uneven(samples: NDArray[Any], axis: Axis, count: int) -> NDArray[np.complex128]:
    """Each sample goes to the nearest point of a grid, and a Taylor series makes up for the distance."""
    assert axis.times is not None
    centre, half, earliest = (axis.high + axis.low) / 2, (axis.high - axis.low) / 2, axis.times.min()
    cell, frequency = 0.25 / half, np.linspace(-half, half, count)
    nearest = np.rint((axis.times - earliest) / cell).astype(np.intp)
    distance = axis.times - earliest - nearest * cell
    grid = axis._replace(length=int(nearest.max()) + 1, low=-half * cell, high=half * cell, times=None)
    term, total = (
        samples * np.exp(-2j * np.pi * centre * axis.times),
        np.zeros((*samples.shape[:-1], count), complex),
    )
    for order in range(_TAYLOR_TERMS):
        cells = np.zeros((*samples.shape[:-1], grid.length), complex)
        np.add.at(cells.T, nearest, term.T)
        total += _zoom(cells, grid, count) * (-2j * np.pi * frequency * cell) ** order
        term = term * (distance / cell / (order + 1))
    return total * np.exp(-2j * np.pi * frequency * earliest)


def decibels(magnitude: NDArray[np.float64]) -> NDArray[np.float64]:
    return 20 * np.log10(np.maximum(magnitude, _TINY))


def decibel_range(data: NDArray[np.float64], residual: NDArray[np.float64]) -> tuple[float, float]:
    """From a little under the residual's usual level to the data's peak, given both in dB."""
    top = float(data.max())
    return float(np.clip(np.median(residual) - 10, top - 100, top - 20)), top
