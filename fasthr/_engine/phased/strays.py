"""Peaks that stand alone and out of phase, such as a carrier artefact or the rest of a suppressed solvent.

They have neither the lines' phase nor their shape, so plain fits take them out, each in a band of its own.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fasthr._engine.phased.filters import Filters, Summits, Tables
from fasthr._engine.phased.shared import Samples
from fasthr._engine.setup.settings import Settings
from fasthr._engine.solver import Solver
from fasthr._model.fit import Fit
from fasthr._numerics.scalars import TURN

_OUT_OF_PHASE = 0.7  # radians
_REACH, _ALONE = 10.0, 0.3  # half widths across a stray's band, in which no other peak is so high beside it
_SLIGHT = 3e-3  # of the highest peak: a lower stray does no harm
_NARROW = 0.25  # of the fastest decay: a broad mode with a free phase would cancel against the lines
_DWARFED = 0.03  # of the highest peak
_MOST_STRAYS, _MOST_TRIED, _MOST_MODES = 8, 64, 12


def _are_apart(peaks: Summits, tops: Summits) -> NDArray[np.bool_]:
    """From the highest of the tops."""
    return np.asarray(np.abs(peaks.poles.imag - tops.poles[0].imag) > -_REACH * tops.poles[0].real)


def stand_free(poles: NDArray[np.complex128], filters: Filters, spectra: Tables) -> NDArray[np.bool_]:
    """Whether each peak is the highest point of its band. The shoulder of a multiplet is out of phase too."""
    offsets = np.arange(-_REACH / 2, _REACH / 2 + 1)
    heights = np.abs([filters.at(spectra, poles + 1j * offset * poles.real) for offset in offsets])
    return np.asarray(np.abs(offsets[heights.argmax(axis=0)]) <= 1)


class Strays:
    def __init__(self, settings: Settings, measured: NDArray[np.bool_]) -> None:
        """`settings` are those of a plain fit, per sample."""
        self._settings = settings.replace(mask=None if measured.all() else measured, max_modes=_MOST_MODES)
        self.poles, self.heights = np.zeros(0, complex), np.zeros(0)
        self._sum: Any = 0.0

    def find(
        self,
        y: Samples,
        tops: Summits,
        is_free: NDArray[np.bool_],
        phase: float,
        slope: float,
        fastest_decay: float,
    ) -> None:
        """`is_free` is from `stand_free`."""
        is_notable = np.abs(tops.values) > _SLIGHT * np.abs(tops.values[0])
        poles, values = tops.chosen(is_notable)
        turns = np.exp(-1j * (phase + slope * poles.imag))
        is_out = is_free[is_notable] & (np.abs(np.angle(values * turns)) > _OUT_OF_PHASE)
        rows: list[int] = []
        heights = np.abs(values)
        for row in np.flatnonzero(is_out & (poles.real > _NARROW * fastest_decay))[:_MOST_TRIED]:
            apart = np.abs(poles.imag - poles[row].imag) / -np.minimum(poles.real, poles[row].real)
            # A peak's skirts are out of phase too.
            is_rival = np.where(
                apart < _REACH / 2, heights > _ALONE * heights[row], heights > apart * heights[row]
            )
            if np.count_nonzero(is_rival) == 1 and len(rows) < _MOST_STRAYS:
                # The top of a lopsided line is out of phase, but not the line as a whole.
                whole = self._fitted(y, poles[row]).amplitude.sum()
                rows += [row] * bool(abs(np.angle(whole * turns[row])) > _OUT_OF_PHASE and whole)
        self.poles, self.heights = poles[rows], heights[rows]

    def dominant(self, y: Samples, tops: Summits) -> Samples | None:
        """The highest peak, if all that stand apart from it are slight."""
        heights = np.abs(tops.values)
        if heights[_are_apart(tops, tops)].max(initial=0) > _DWARFED * heights[0]:
            return None
        return self._fitted(y, tops.poles[0]).synthesize(len(y))

    def is_only_its_shape(self, rest: Summits, tops: Summits) -> bool:
        """Whether the highest peak that is left without the dominant one lies on that."""
        return not _are_apart(rest, tops)[0]

    def cover(self, poles: NDArray[np.complex128]) -> NDArray[np.bool_]:
        return np.asarray(
            (np.abs(poles.imag[:, None] - self.poles.imag) < -_REACH / 2 * self.poles.real).any(axis=1)
        )

    def refit(self, residual: Samples) -> Samples:
        """To the residual, from which they are gone as far as they were known. Returns the change."""
        y, before, self._sum = residual + self._sum, self._sum, np.zeros_like(residual)
        for pole in self.poles:
            self._sum += self._fitted(y - self._sum, pole).synthesize(len(y))
        return np.asarray(self._sum - before)

    def _fitted(self, y: Samples, pole: complex) -> Fit:
        band = tuple((pole.imag + side * _REACH / 2 * pole.real) / TURN for side in (1, -1))
        return Solver(self._settings.replace(band=[band])).fit(y)
