"""Finding where the free decay begins, by fitting the signal from there on."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fasthr._engine.inspection import envelope, find_clipped, find_onset
from fasthr._model.fit import Fit
from fasthr._model.modes import Modes

_MARGIN, _REACH = 4, 16  # samples: the first fit starts so far after the rise, and is followed back so far
_SWAMPING = 6.0  # nepers over that reach: a faster decay may be spurious, and would swamp the rest
_LEAST_LEFT = 32  # samples after an onset
_DECAYING, _STILL_STRONG = 0.35, 0.25  # of the highest power: below the first, any source is off
_FITS, _CLAMPED = 2.5, 25.0  # times the variance: the mean of a residual that fits, and the most that counts
_STEPS_BACK = 4  # each fit reaches further back than the one before
_BETTER = 4.0  # times smaller in variance
_DRIVEN = 0.85  # of the free decay followed backwards: a signal that had less was being driven


class Onsets:
    """For one frame `y`, snapshots first. `fit_from(first)` fits it from that sample of `axis` on."""

    def __init__(
        self, y: NDArray[Any], axis: int, mask: NDArray[np.bool_] | None, fit_from: Callable[[int], Fit]
    ) -> None:
        self._y, self._axis, self._mask, self._fit_from = y, axis, mask, fit_from
        self._last = y.shape[1 + axis] - _LEAST_LEFT

    def find(self) -> tuple[int, Fit]:
        first = find_onset(self._y, self._axis, self._mask)
        first = self._after_silence(first) if 0 < first < self._last - _MARGIN else 0
        fit = self._fit_from(first)
        return (self._after_a_source(first, fit) if fit.warnings or _overlaps(fit, self._axis) else None) or (
            first,
            fit,
        )

    def _beside_the_model(self, fit: Fit, start: int, first: int) -> tuple[NDArray[Any], NDArray[Any]]:
        """Samples `first` to `start`, a row for each time, and what the fit from `start` makes of them."""
        part = self._y[(slice(None),) * (1 + self._axis) + (slice(first, start),)]
        exponents = fit._exponents[:, self._axis]
        growth = np.exp(
            np.minimum(exponents.real * (first - start), 300) + 1j * exponents.imag * (first - start)
        )
        amplitude = fit.amplitude.reshape(len(fit), fit._snapshots) * growth[:, None]
        modes = Modes(fit.frequency, fit.damping, amplitude, fit.dt, is_real=fit.is_real, snapshot_axis=0)
        model = modes.synthesize(part.shape)
        is_known = np.ones(self._y.shape[1:], bool) if self._mask is None else self._mask.copy()
        model = model * is_known[(slice(None),) * self._axis + (slice(first, start),)]
        is_clipped = np.zeros_like(is_known)
        is_clipped.flat[find_clipped(self._y, self._mask)] = True
        part = np.where(is_clipped[(slice(None),) * self._axis + (slice(first, start),)], model, part)
        data, model = (
            np.moveaxis(each, 1 + self._axis, 0).reshape(start - first, -1) for each in (part, model)
        )
        return data, model

    def _after_silence(self, rise: int) -> int:
        """The sample from which the decay, followed backwards, explains more than the lead-in's level."""
        first, start = max(rise - _REACH, 0), rise + _MARGIN
        fit = self._fit_from(start)
        is_lasting = fit._exponents[:, self._axis].real * (start - first) > -_SWAMPING
        data, model = self._beside_the_model(fit[is_lasting], start, first)
        level = np.sort(data[: rise - first], axis=0)[(rise - first) // 2]
        gains = (np.abs(data - level) - np.abs(data - model)).sum(axis=1)  # in magnitudes, for spikes
        return start - int(np.argmax(np.r_[0, np.cumsum(gains[::-1])]))

    def _after_a_source(self, first: int, whole: Fit) -> tuple[int, Fit] | None:
        """A later start, if the signal is a much simpler one from there, and was held back before."""
        times, power = envelope(self._y, self._axis, self._mask)
        if not power.any():
            return None
        start = min(int(times[np.flatnonzero(power >= _DECAYING * power.max())[-1]]), self._last)
        if start <= first + _REACH:
            return None
        fit = self._fit_from(start)
        for _ in range(_STEPS_BACK):
            data, model = self._beside_the_model(fit, start, first)
            with np.errstate(over="ignore", invalid="ignore"):
                misfit = np.minimum(
                    np.abs(data - model) ** 2 / max(fit.noise_variance, 1e-24 * np.abs(data).max() ** 2),
                    _CLAMPED,
                )
                is_driven = np.vdot(model, data).real < _DRIVEN * np.vdot(model, model).real
            back = int(np.argmax(np.r_[0, np.cumsum(_FITS - misfit.mean(axis=1)[::-1])]))
            # The envelope only bends there, so the last driven samples hardly show, except as modes.
            while back and len(earlier := self._fit_from(start - back)) > len(fit):
                back = back // 2 * (back > _REACH)
            if not back:
                break
            start, fit = start - back, earlier
            if start <= first + _REACH:
                return None
        is_simpler = 2 * len(fit) <= len(whole) or _BETTER * fit.noise_variance < whole.noise_variance
        is_strong = power[times >= start].max() >= _STILL_STRONG * power.max()
        is_sound = len(fit) and fit.converged and "misfit" not in fit.warnings
        return (start, fit) if is_simpler and is_strong and is_driven and is_sound else None


def _overlaps(fit: Fit, axis: int) -> bool:
    """Whether two modes lie within each other's width, as those do that shape one envelope."""
    exponents, length = np.sort_complex(-1j * fit._exponents[:, axis]), fit._lengths[axis]
    return bool(
        (
            np.diff(exponents.real)
            < 4 * np.pi / length + np.abs(exponents.imag)[1:] + np.abs(exponents.imag)[:-1]
        ).any()
    )


def on_the_whole_record(fit: Fit, axis: int, first: int, extras: dict[str, Any]) -> Fit:
    """Label a fit that starts at sample `first`. `extras` are those of a plain fit to the whole record."""
    lengths, found = (
        fit._lengths,
        {name: value for name, value in fit._extras.items() if name not in ("shape", "measured")},
    )

    def moved(places: list[int]) -> list[int]:
        indices = list(np.unravel_index(np.array(places, int), lengths))
        indices[axis] += first
        whole = [length + first * (each == axis) for each, length in enumerate(lengths)]
        return list(np.ravel_multi_index(indices, whole).tolist())

    if "left_out" in found:
        found["left_out"] = moved(found["left_out"])
    warnings = found.get("warnings", {})
    if "outliers" in warnings:
        warnings["outliers"]["samples"] = moved(warnings["outliers"]["samples"])
    if "onset" in warnings:
        warnings["onset"]["sample"] += first
    fit._extras = extras | found | {"onset": {"axis": axis, "sample": first}}
    return fit
