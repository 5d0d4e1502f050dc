"""`Noise`: how noise is correlated, as one factor for each axis."""

from __future__ import annotations  # keeps `help` readable

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

from fasthr._common import validate

_DENSITY_POINTS, _DENSITY_LAGS = 2**14, 256


class _Factor(NamedTuple):
    """Row m of `taps` whitens sample m from those before it, by lag. The last row serves all later ones."""

    taps: NDArray[Any]
    is_whole: bool  # it was a full matrix, which need not be stationary
    step: int = 1  # it was learned from a band, on every so many samples


class Noise:
    """The correlation of Gaussian noise. Its level is given apart, as a variance or a signal-to-noise ratio.

    Parameters
    ----------
    *axes
        One for each axis of the signal, a snapshot axis too. None is white. A flat array is the
        autocorrelation ``E[e[m + k] * conj(e[m])]`` from lag 0, and goes on as an autoregression. A square
        array is the covariance matrix. A function gives the spectral density, from cycles per sample.

    Examples
    --------
    >>> noise = Noise(None, [1, 0.5])
    >>> noise.covariance(1, 3).round(6)
    array([[1.  , 0.5 , 0.25],
           [0.5 , 1.  , 0.5 ],
           [0.25, 0.5 , 1.  ]])
    >>> noise.spectrum(1, [0, 0.5]).round(3)
    array([3.   , 0.333])
    """

    _factors: list[_Factor | None]
    _ridged: tuple[int, ...]

    def __init__(self, *axes: ArrayLike | Callable[[NDArray[np.float64]], ArrayLike] | None) -> None:
        self._factors = [None if given is None else _factor(given, axis) for axis, given in enumerate(axes)]
        self._ridged = ()

    @classmethod
    def _learned(cls, stored: dict[str, Any], shape: list[int], snapshot_axis: int | None) -> Self:
        """From the fields of a fit."""
        noise, mode_axes = (
            cls(*[None] * len(shape)),
            [axis for axis in range(len(shape)) if axis != snapshot_axis],
        )
        for entry in stored.get("axes", ()):
            axis, taps = mode_axes[entry["axis"]], np.array(entry["taps"], float).view(complex)
            noise._ridged += (axis,) * entry["ridged"]
            if len(taps) > 1:
                noise._factors[axis] = _Factor(_tidy(taps), len(taps) == shape[axis], entry["step"])
        if "snapshots" in stored and snapshot_axis is not None:
            noise._factors[snapshot_axis] = _Factor(
                _tidy(np.array(stored["snapshots"], float).view(complex)), True
            )
        return noise

    @property
    def coloured_axes(self) -> tuple[int, ...]:
        return tuple(axis for axis, factor in enumerate(self._factors) if factor is not None)

    @property
    def ridged_axes(self) -> tuple[int, ...]:
        """Those along which a fit found ridges, and tested modes against them. No factor describes them."""
        return self._ridged

    @property
    def is_white(self) -> bool:
        return not (self.coloured_axes or self._ridged)

    def spectrum(self, axis: int, frequency: ArrayLike) -> NDArray[np.float64]:
        """The density along `axis`, at frequencies in cycles per sample. Its mean is 1."""
        factor, points = self._factors[self._axis(axis)], np.asarray(frequency, float)
        if factor is None:
            return np.ones(points.shape)
        size, turns = len(factor.taps), np.exp(-2j * np.pi * factor.step * points)
        if not factor.is_whole:
            return np.asarray(1 / np.abs(np.polyval(factor.taps[-1, ::-1], turns)) ** 2)
        matrix = self.covariance(axis, size)
        sums = [np.trace(matrix, -lag) * (2 if lag else 1) for lag in reversed(range(size))]
        return np.asarray(np.polyval(sums, turns).real / size)

    def covariance(self, axis: int, length: int) -> NDArray[Any]:
        """The (length, length) factor of `axis`, with a mean variance of 1."""
        root = self._colour(np.eye(validate.integer(length, "length")), self._axis(axis))
        return np.asarray(root @ root.conj().T)

    def _axis(self, axis: int) -> int:
        return validate.axis_index(axis, len(self._factors), "axis")

    def _check(self, n_axes: int, is_real: bool) -> None:
        if len(self._factors) != n_axes:
            raise ValueError(
                f"noise has {len(self._factors)} axes and the signal {n_axes}: give None for a white one"
            )
        if is_real and any(factor is not None and factor.taps.dtype.kind == "c" for factor in self._factors):
            raise ValueError("the noise of a real signal has a real covariance, and a symmetric spectrum")

    def _is_known_everywhere(self, axis: int) -> bool:
        """Whether `axis` is coloured, and has a filter for all its samples and frequencies."""
        factor = self._factors[axis]
        return factor is not None and factor.step == 1

    def _bands(self, axis: int, length: int) -> NDArray[Any] | None:
        """[lag, index]: the whitening matrix, whose entry (index + lag, index) that is."""
        factor = self._factors[axis]
        if factor is None:
            return None
        if factor.step != 1:
            raise ValueError(f"the noise along axis {axis} is known only in the band: fit without `band`")
        lags = np.arange(min(len(factor.taps), length))[:, None]
        return np.asarray(factor.taps[np.minimum(np.arange(length) + lags, len(factor.taps) - 1), lags])

    def _whiten(self, columns: NDArray[Any], axis: int) -> NDArray[Any]:
        if (bands := self._bands(axis, len(columns))) is None:
            return columns
        whitened = np.zeros(columns.shape, np.result_type(columns, bands))
        for lag, band in enumerate(bands):
            whitened[lag:] += (band[:, None] * columns)[: len(columns) - lag]
        return whitened

    def _colour(self, columns: NDArray[Any], axis: int) -> NDArray[Any]:
        """The inverse of `_whiten`."""
        if (bands := self._bands(axis, len(columns))) is None:
            return columns
        return np.asarray(scipy.linalg.solve_banded((len(bands) - 1, 0), bands, columns))

    def __repr__(self) -> str:
        kinds = {"coloured": self.coloured_axes, "ridges": self._ridged}
        parts = [
            f"{kind} along {'axes' if axes[1:] else 'axis'} {', '.join(map(str, axes))}"
            for kind, axes in kinds.items()
            if axes
        ]
        return f"Noise({'; '.join(parts) or 'white'})"


def checked(noise: Any, n_axes: int, is_real: bool) -> Noise:
    """A `noise` argument. None is white."""
    if noise is None:
        return Noise(*[None] * n_axes)
    if not isinstance(noise, Noise):
        raise TypeError(f"noise must be fasthr.Noise, such as a fit's, not {type(noise).__name__}")
    noise._check(n_axes, is_real)
    return noise


def _tidy(values: NDArray[Any]) -> NDArray[Any]:
    return values.real if np.abs(values.imag).max() <= 1e-12 * np.abs(values).max() else values


def _factor(given: Any, axis: int) -> _Factor:
    name = f"the noise of axis {axis}"
    if callable(given):
        density = np.broadcast_to(
            validate.numeric_array(given(np.fft.fftfreq(_DENSITY_POINTS)), name), _DENSITY_POINTS
        )
        if density.dtype.kind == "c" or not (density >= 0).all():
            raise ValueError(f"{name} has a density that is not real and positive")
        given = np.fft.ifft(density)[:_DENSITY_LAGS]
    values = validate.numeric_array(given, name)
    if values.ndim not in (1, 2) or not values.size or not np.isfinite(values).all():
        raise ValueError(
            f"{name} must be finite lags, a square matrix or a function, and has shape {values.shape}"
        )
    matrix = _tidy(scipy.linalg.toeplitz(values) if values.ndim == 1 else values) * 1.0
    if matrix.shape != matrix.T.shape or not np.allclose(
        matrix, matrix.conj().T, 0, 1e-9 * np.abs(matrix).max()
    ):
        raise ValueError(f"{name} is not a square Hermitian matrix")
    try:
        root = np.linalg.cholesky(matrix) / np.sqrt(matrix.diagonal().real.mean())
    except np.linalg.LinAlgError:
        raise ValueError(f"{name} is not positive definite: add a little white noise to its lag 0") from None
    whitener, rows = np.linalg.inv(root), np.arange(len(matrix))[:, None]
    return _Factor(np.tril(whitener[rows, rows - rows.T]), values.ndim == 2)
