"""Spectra of a decay through windows of several lengths, each of which shows lines of about one width.

A window starts from 0, so neither a baseline nor the skirts of a strong line show through it.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from fasthr._numerics.scalars import TURN

Tables = list[NDArray[Any]]  # for each window, over one turn of the angle from 0

_RATIO = 4.0  # of the rates of one window and the next
_SLOWEST, _FADED = 2.0, 7.0  # nepers: over the record, and where a window is cut off
_FASTEST = 0.25  # nepers per sample
_MOST_COLOUR = 10.0  # times the usual part: a louder one is full of lines
_PADDING = 1.6
_MOST_CELLS, _CELL = 16, 256  # parts of the spectrum with a background of their own, and the widths in each


class Summits(NamedTuple):
    poles: NDArray[np.complex128]
    values: NDArray[np.complex128]  # of the spectrum

    def chosen(self, rows: NDArray[Any]) -> "Summits":
        return Summits(self.poles[rows], self.values[rows])


class Filters:
    """A spectrum's squared magnitude is the energy that the window's own line would explain."""

    def __init__(self, length: int) -> None:
        count = int(math.log(_FASTEST * length / _SLOWEST, _RATIO)) + 1
        self._rates = _SLOWEST / length * _RATIO ** np.arange(count)
        self._windows, self._angles = [], []
        for rate in self._rates:
            time = np.arange(min(length, int(_FADED / rate)))
            taper = (1 - (time / len(time)) ** 4) ** 2  # an edge would ripple
            window = (np.exp(-rate * time) - np.exp(-_RATIO * rate * time)) * taper
            self._windows.append((window / np.linalg.norm(window)).astype(np.float32))
            points = scipy.fft.next_fast_len(int(_PADDING * len(time) * (2 - len(time) / length)))
            self._angles.append(TURN * np.fft.fftfreq(points).astype(np.float32))

    def spectra(self, y: NDArray[np.complex128]) -> Tables:
        single = y.astype(np.complex64)
        return [
            scipy.fft.fft(single[: len(window)] * window, len(angles))
            for window, angles in zip(self._windows, self._angles, strict=True)
        ]

    def absorption(self, spectra: Tables, slope: float) -> Tables:
        return [
            each.real * np.cos(float(slope) * angles) + each.imag * np.sin(float(slope) * angles)
            for each, angles in zip(spectra, self._angles, strict=True)
        ]

    def backgrounds(self, spectra: Tables) -> Tables:
        """The variance in equal parts of each spectrum, from the median there."""
        found = []
        for rate, spectrum in zip(self._rates, spectra, strict=True):
            cells = min(max(int(TURN / (_CELL * rate)), 1), _MOST_CELLS)
            parts = spectrum[: len(spectrum) // cells * cells].reshape(cells, -1)
            taken = np.abs(parts[:, :: max(parts.shape[1] // _CELL, 1)])
            levels = np.median(taken, axis=1).astype(float) ** 2 / math.log(2)
            found.append(np.minimum(levels, _MOST_COLOUR * np.median(levels)))
        return found

    def best_match_at(self, spectra: Tables, angle: float, floor: float) -> tuple[float, float]:
        """The magnitude of the line at an angle in the window that suits it, and that window's rate.

        That is the first maximum over `floor`. Shorter windows can be louder still, with all its neighbours.
        """
        heights = np.array([abs(each[round(angle / TURN * len(each)) % len(each)]) for each in spectra])
        is_match = (heights > np.r_[np.maximum(heights[1:], floor), floor]) | (heights == heights.max())
        return float(heights[is_match][0]), float(self._rates[is_match][0])

    def window_for(self, rates: Any) -> Any:
        return np.searchsorted(self._rates[1:], rates * math.sqrt(_RATIO))

    def at(self, tables: Tables, poles: NDArray[np.complex128]) -> NDArray[Any]:
        """For each pole, the entry of the window that suits its width."""
        windows = self.window_for(-poles.real)
        found = np.zeros(len(poles), tables[0].dtype)
        for window, table in enumerate(tables):
            rows = windows == window
            found[rows] = table[np.floor(poles[rows].imag / TURN * len(table)).astype(int) % len(table)]
        return found

    def summits(self, spectra: Tables, heights: Tables, floors: list[Any]) -> Summits:
        """The maxima of `heights` above their floors, highest first, but for those of a longer window."""
        poles, values = np.zeros(0, complex), np.zeros(0, complex)
        for window, (rate, height) in enumerate(zip(self._rates, heights, strict=True)):
            places = np.flatnonzero(height > floors[window])
            left, top, right = (height[(places + side) % len(height)].astype(float) for side in (-1, 0, 1))
            is_summit = (top > left) & (top >= right)
            places, left, top, right = (each[is_summit] for each in (places, left, top, right))
            step, bend = TURN / len(height), 2 * top - left - right
            angles = self._angles[window][places] + step * (right - left) / (2 * bend)
            widths = np.clip(step * np.sqrt(2 * top / bend) - rate, rate / _RATIO, rate * _RATIO**2)
            is_new = distances(angles, poles.imag) > widths + rate
            poles = np.append(poles, (1j * angles - widths)[is_new])
            values = np.append(values, spectra[window][places[is_new]])
        return Summits(poles, values).chosen(np.argsort(-np.abs(values), kind="stable"))


def distances(angles: NDArray[np.float64], others: NDArray[np.float64]) -> NDArray[np.float64]:
    """From each angle to the nearest of the others."""
    known = np.concatenate([[-np.inf], np.sort(others), [np.inf]])
    after = np.searchsorted(known, angles)
    return np.asarray(np.minimum(known[after] - angles, angles - known[after - 1]))
