"""What the residual's spectra show: the noise, new lines, and what a line must explain at its place."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fasthr._engine.phased.filters import Filters, Summits, Tables
from fasthr._engine.phased.shared import Samples, Shared
from fasthr._numerics.scalars import TURN

_LEAST_VARIANCE = 1e-14  # of the largest sample's power
_DOMINANT = 0.5  # of the spectrum's power at its place
_BINS = 8  # on each side of a line
_COLOURED, _MISFIT = 2.0, 3.0  # times the level before: from here a line has the level around it


class Survey:
    def __init__(
        self, filters: Filters, threshold: float, given_variance: float | None, is_white: bool
    ) -> None:
        """A line must explain `threshold` times the variance."""
        self.filters, self._threshold = filters, threshold
        self._given_variance, self._is_white = given_variance, is_white
        self.variance = 1.0

    @property
    def needed(self) -> float:
        return self._threshold * self.variance

    def renew(self, shared: Shared, plain: Samples) -> None:
        filters, self._slope, self._residual = self.filters, shared.slope, shared.residual(plain)
        self.spectra = filters.spectra(shared.without_envelope(self._residual))
        levels = filters.backgrounds(filters.spectra(self._residual) if shared.terms else self.spectra)
        energy = min(
            float(np.median(levels[0])) * len(plain), float(np.vdot(self._residual, self._residual).real)
        )
        self.variance = self._given_variance or max(energy / int(shared.used.sum()), _LEAST_VARIANCE)
        self._levels = [np.maximum(each * (not self._is_white), self.variance) for each in levels]

    def take_as_the_whole(self) -> None:
        """The spectra of now are those that a share refers to."""
        self._whole = [np.abs(each) for each in self.spectra]

    def _floors(self, share: float, part: float) -> Tables:
        """The magnitudes that `part` of the needed gain stands for."""
        floors = []
        for levels, whole in zip(self._levels, self._whole, strict=True):
            noise = (self._threshold * levels).astype(np.float32).repeat(-(-len(whole) // len(levels)))
            floors.append(np.sqrt(part * (noise[: len(whole)] + share * whole**2)))
        return floors

    def peaks_in_phase(self, share: float, part: float) -> Summits:
        absorption = self.filters.absorption(self.spectra, self._slope)
        return self.filters.summits(self.spectra, absorption, self._floors(share, part))

    def peaks(self, share: float, part: float) -> Summits:
        """At any phase."""
        heights = [np.abs(each) for each in self.spectra]
        return self.filters.summits(self.spectra, heights, self._floors(share, part))

    def gross_peaks(self) -> Summits:
        return self.peaks(_DOMINANT, 1.0)

    def levels(self, poles: NDArray[np.complex128], shares: Any, variances: Any = 0.0) -> NDArray[np.float64]:
        """What each line must explain, over `needed`."""
        noise, whole = (
            self.filters.at(tables, poles).astype(float) for tables in (self._levels, self._whole)
        )
        return np.asarray(np.maximum(noise, variances) / self.variance + shares * whole**2 / self.needed)

    def variances(self, poles: NDArray[np.complex128]) -> NDArray[np.float64]:
        """Of what is left around each line: the noise or, where the fit is poor, more."""
        at, length = self.filters.at, len(self._residual)
        offsets = (np.abs(poles.real) + 1 / length) * np.linspace(-3, 3, 7)[:, None]
        near = np.mean([np.abs(at(self.spectra, poles + 1j * each)) ** 2 for each in offsets], axis=0)
        # The windows hide the record's end, which lines that outlast it do see.
        bins = np.rint(poles.imag / TURN * length).astype(int) + np.arange(-_BINS, _BINS + 1)[:, None]
        at_the_end = np.mean(np.abs(np.fft.fft(self._residual)[bins % length]) ** 2, axis=0) / length
        near = np.where(-poles.real * length < 1, np.maximum(near, at_the_end), near)
        noise = at(self._levels, poles)
        noise = np.where(noise > _COLOURED * self.variance, noise, self.variance)
        return np.asarray(np.where(near > _MISFIT * noise, near, noise))
