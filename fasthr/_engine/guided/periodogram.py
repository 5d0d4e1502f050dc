"""The energy that one line would take from a residual: on a grid of frequencies, at several decay rates."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from fasthr._common import validate
from fasthr._engine.guided.sampling import Sampling
from fasthr._numerics.scalars import TURN

_RATIO = 4.0  # of rates, from level to level: a decay between two loses at most 11% of its energy
_FADED = 3.5  # nepers: a level looks no further, and loses 0.1% by that
_OVERSAMPLING = 1.5  # of the narrowest level; the others have lines that are wide enough without it
_CELLS_PER_CYCLE = 4  # at the edge of an uneven axis's range, where linear spreading then loses a fifth
_NOISE_POINTS = 128


class _Scan:
    """One axis of one level. Uneven samples are spread onto a grid first."""

    def __init__(self, times: NDArray[np.float64], window: Any, rate: float, oversampling: float) -> None:
        elapsed = times - times.min()
        seen = np.flatnonzero(elapsed * rate <= _FADED)
        self.weights = np.zeros(len(times))
        self.weights[seen] = np.exp(-rate * elapsed[seen])
        self._spread: Any = None
        if window is None:
            self.centre, cell, cells = 0.0, 1.0, len(seen)
            self._window = self.weights[seen].astype(np.float32)
        else:
            self.centre, half = (window[0] + window[1]) / 2, (window[1] - window[0]) / 2
            cell = TURN / half / _CELLS_PER_CYCLE
            rest, below = np.modf(elapsed[seen] / cell)
            cells = int(below.max()) + 2
            validate.require_workspace_fits(256 * cells, (cells,))
            values = self.weights[seen] * (np.exp(-1j * self.centre * elapsed[seen]) if self.centre else 1)
            places = np.r_[below, below + 1].astype(np.int32), np.r_[seen, seen].astype(np.int32)
            entries = np.r_[values * (1 - rest), values * rest].astype(np.complex64)
            self._spread = scipy.sparse.csc_array((entries, places), (cells, len(times)))
        self._size = self.length = (
            scipy.fft.next_fast_len(math.ceil(oversampling * cells)) if len(times) > 1 else 1
        )
        self.spacing = TURN / (self._size * cell)
        if window is not None:
            self.length = 2 * (self._size // _CELLS_PER_CYCLE) + 1
        self._signed = np.fft.fftfreq(self.length, 1 / self.length).round().astype(int)
        self.angles = self.centre + self.spacing * self._signed
        self._gain = (np.sinc(self._signed / self._size) ** -2).astype(np.float32)

    def __call__(self, values: NDArray[Any]) -> NDArray[Any]:
        """Transform the last axis."""
        if self._spread is None:
            return np.asarray(
                scipy.fft.fft(values[..., : len(self._window)] * self._window, self._size, overwrite_x=True)
            )
        cells = (self._spread @ values.reshape(-1, values.shape[-1]).T).T
        spectrum, half = scipy.fft.fft(cells, self._size, overwrite_x=True), self.length // 2
        kept = np.concatenate([spectrum[:, : half + 1], spectrum[:, self._size - half :]], axis=1)
        kept *= self._gain
        return kept.reshape(*values.shape[:-1], self.length)

    def index(self, angles: Any) -> Any:
        return np.rint((angles - self.centre) / self.spacing).astype(np.intp) % self.length


class Level(NamedTuple):
    rates: NDArray[np.float64]
    scans: list[_Scan]
    shape: tuple[int, ...]
    place: slice  # among the points of all levels
    gain: float

    def point(self, angles: Sequence[float]) -> int:
        index = 0
        for scan, angle in zip(self.scans, angles, strict=True):
            index = index * scan.length + round((angle - scan.centre) / scan.spacing) % scan.length
        return int(self.place.start + index)


class Periodogram:
    """Its values are those of all levels in one flat array, the narrowest level first."""

    def __init__(
        self, sampling: Sampling, windows: Any, narrowest: NDArray[np.float64], most_levels: int = 32
    ) -> None:
        self._sampling, size = sampling, 0
        self.levels: list[Level] = []
        rates, fastest = narrowest, np.maximum(1 / sampling.finest, narrowest) * (narrowest > 0)
        for _ in range(most_levels):
            scans = [
                _Scan(times, window if is_uneven else None, rate, _OVERSAMPLING if rate == least else 1)
                for times, window, is_uneven, rate, least in zip(
                    sampling.times, windows, sampling.is_uneven, rates, narrowest, strict=True
                )
            ]
            shape = tuple(scan.length for scan in scans)
            validate.require_workspace_fits(32 * sampling.snapshots * math.prod(shape), shape)
            if energy := self._energy(scans):
                place = slice(size, size := size + math.prod(shape))
                self.levels.append(Level(rates, scans, shape, place, (1 + sampling.is_real) / energy))
            if not (_RATIO * rates <= fastest)[narrowest > 0].any():
                break
            rates = np.minimum(_RATIO * rates, fastest)
        self.size, self.starts = size, [level.place.start for level in self.levels]

    def _energy(self, scans: list[_Scan]) -> float:
        energy: Any = self._sampling.mask
        if energy is None:
            return math.prod(float(scan.weights @ scan.weights) for scan in scans)
        for scan in reversed(scans):
            energy = energy @ scan.weights**2
        return float(energy)

    def __call__(self, residual: NDArray[Any]) -> NDArray[np.float32]:
        power, single = np.empty(self.size, np.float32), residual.astype(np.complex64)
        for level in self.levels:
            spectrum = level.scans[-1](single)
            for axis, scan in enumerate(level.scans[:-1], 1):
                spectrum = scan(spectrum.swapaxes(axis, -1)).swapaxes(axis, -1)
            squares = np.square(np.abs(spectrum)).reshape(len(residual), -1)
            np.multiply(
                squares[0] if len(squares) == 1 else squares.sum(axis=0), level.gain, out=power[level.place]
            )
        return power

    def noise_level(self, power: NDArray[np.float32]) -> float:
        """The variance of a sample, from the median: lines that are not yet fitted hardly raise it."""
        points = power[: self.levels[0].place.stop : self.levels[0].place.stop // _NOISE_POINTS | 1]
        median = np.partition(points, len(points) // 2)[len(points) // 2]
        return float(median) / (self._sampling.snapshots - 0.3) / (1 + self._sampling.is_real)

    def decay_rates(
        self, power: NDArray[np.float32], number: int, angles: Sequence[float]
    ) -> NDArray[np.float64]:
        """Of a peak: from level `number` on while it rises, and between the two levels that are highest."""
        levels, before = self.levels, 0.0
        height = float(power[levels[number].point(angles)])
        while number + 1 < len(levels) and (after := float(power[levels[number + 1].point(angles)])) > height:
            number, before, height = number + 1, height, after
        if number + 1 == len(levels) or not height:
            return levels[number].rates
        if before > after:
            number, height, after = number - 1, before, height
        # The amplitudes that a decay at rate r leaves on a level of rate a go as sqrt(a) / (r + a).
        ratio = min((after / height) ** (0.5 / np.count_nonzero(levels[number].rates)), 1.4)
        return np.asarray(levels[number].rates * max((4 * ratio - 2) / (2 - ratio), 0.25))

    def summits(self, power: NDArray[np.float32], number: int, least: float, most: int) -> tuple[Any, Any]:
        """The frequencies and heights of a level's highest local maxima above `least`, highest first."""
        level = self.levels[number]
        grid, points = power[level.place].reshape(level.shape), np.flatnonzero(power[level.place] >= least)
        indices = np.unravel_index(points, level.shape)
        heights, is_summit, angles = grid[indices].astype(float), np.ones(len(points), bool), []
        for axis, scan in enumerate(level.scans):
            left, right = (
                grid[(*indices[:axis], (indices[axis] + step) % scan.length, *indices[axis + 1 :])]
                for step in (-1, 1)
            )
            is_summit &= (heights >= left) & (heights >= right)
            a, b, c = np.sqrt(left), np.sqrt(heights), np.sqrt(right)
            shift = np.clip(0.5 * (c - a) / np.maximum(2 * b - a - c, 1e-6 * b + 1e-300), -0.5, 0.5)
            angles.append(scan.angles[indices[axis]] + scan.spacing * shift)
        highest = np.flatnonzero(is_summit)[np.argsort(-heights[is_summit], kind="stable")[:most]]
        return np.column_stack(angles)[highest], heights[highest]

    def on_grids(self, weigh: Any) -> NDArray[np.float32]:
        """`weigh(each axis's frequencies)` for every point."""
        grids = [
            np.broadcast_to(weigh([scan.angles for scan in level.scans]), level.shape)
            for level in self.levels
        ]
        return np.concatenate([grid.ravel() for grid in grids]).astype(np.float32)
