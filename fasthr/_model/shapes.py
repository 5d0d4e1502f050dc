"""Line shapes: the Gaussian term, a shared envelope, and the width at half height that they give."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from fasthr._common.choices import LINESHAPES

GAUSSIAN_RATE = math.pi**2 / (4 * math.log(2))  # a line of width w has the envelope exp(-this * w**2 * t**2)
_HALVINGS = 52  # of an interval, down to rounding
_TIME_POINTS, _PADDING = 2048, 32  # for the spectrum of a line under an envelope
WARP = 4.0  # decay times: the usual scale, beyond which the polynomials level off
NODES = (np.arange(256) + 0.5) / 128 - 1
_LEAST_WEIGHT = 1e-5  # keeps the terms of moderate size where the lines have faded
_TABULATED = 24  # widths
_FADED = 14.0  # nepers: the rest of a decay does not change its width


def checked_lineshape(lineshape: Any) -> str:
    if not isinstance(lineshape, str) or lineshape not in LINESHAPES:
        raise ValueError(f"lineshape must be one of {', '.join(map(repr, LINESHAPES))}, not {lineshape!r}")
    return lineshape


class Envelope(NamedTuple):
    """``1 + weights @ terms(t)``. The terms are polynomials in ``tanh(t / scale)`` that are 0 at time 0."""

    scale: float
    first: float  # outside these times it stays as it is at them
    last: float
    polynomials: NDArray[np.float64]  # [term, Chebyshev coefficient]
    weights: NDArray[np.complex128]

    @classmethod
    def fitted(cls, frame: "Envelope", rate: float, terms: int, old: "Envelope | None") -> "Envelope":
        """As near to `old` as so many terms allow, on the times of `frame`.

        The terms are orthogonal under a decay of that `rate`. That of degree 1 is left out: it would do the
        work of a common shift and a common width.
        """
        low, high = math.tanh(frame.first / frame.scale), math.tanh(frame.last / frame.scale)
        warped = low + (high - low) * (NODES + 1) / 2
        nodes = frame.scale * np.arctanh(warped)
        density = np.exp(-2 * rate * np.abs(nodes)) / (1 - warped**2) + _LEAST_WEIGHT
        root = np.sqrt(density / density.sum())
        orthonormal, triangle = np.linalg.qr(root[:, None] * chebyshev.chebvander(NODES, terms + 1))
        polynomials = np.linalg.inv(triangle).T
        at_zero = chebyshev.chebval(frame.warped(0.0), polynomials.T)
        parts = orthonormal.T @ (root * (1 if old is None else old.at(nodes))).astype(complex)
        polynomials[:, 0] -= at_zero
        height = parts @ at_zero - parts[1] * at_zero[1]
        return frame._replace(polynomials=polynomials[2:], weights=parts[2:] / (height or 1))

    def warped(self, times: Any) -> NDArray[np.float64]:
        """From -1 at `first` to 1 at `last`."""
        low, high = math.tanh(self.first / self.scale), math.tanh(self.last / self.scale)
        return np.asarray(np.clip(2 * (np.tanh(times / self.scale) - low) / (high - low) - 1, -1, 1))

    def terms(self, times: Any) -> NDArray[np.float64]:
        """[time, term]."""
        return chebyshev.chebvander(self.warped(times), self.polynomials.shape[1] - 1) @ self.polynomials.T

    def at(self, times: Any) -> NDArray[np.complex128]:
        return np.asarray(1 + chebyshev.chebval(self.warped(times), self.weights @ self.polynomials))

    def stretched(self, unit: float) -> "Envelope":
        return self._replace(scale=self.scale * unit, first=self.first * unit, last=self.last * unit)

    def fields(self) -> dict[str, Any]:
        return self._asdict() | {"weights": np.column_stack([self.weights.real, self.weights.imag])}

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> "Envelope":
        weights = np.array(fields["weights"], float).view(complex)[:, 0]
        polynomials = np.array(fields["polynomials"], float).reshape(len(weights), -1)
        return cls(
            float(fields["scale"]), float(fields["first"]), float(fields["last"]), polynomials, weights
        )


def voigt_width(lorentzian: NDArray[np.float64], gaussian: NDArray[np.float64]) -> NDArray[np.float64]:
    """The full width at half height, from those of the two parts."""
    is_mixed = (lorentzian != 0) & (gaussian > 1e-8 * np.abs(lorentzian))
    width = np.where(lorentzian == 0, gaussian, lorentzian)
    if is_mixed.any():
        unit = gaussian[is_mixed] / math.sqrt(math.log(2))
        height = np.maximum(lorentzian[is_mixed] / unit, -20)  # a steeper growth would overflow
        half = scipy.special.wofz(1j * height).real / 2
        low, high = np.zeros(len(unit)), 1 + np.maximum(height, 0)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_inside = scipy.special.wofz(middle + 1j * height).real > half
            low, high = np.where(is_inside, middle, low), np.where(is_inside, high, middle)
        width[is_mixed] = low * unit
    return width


def voigt_slopes(lorentzian: NDArray[np.float64], gaussian: NDArray[np.float64]) -> tuple[Any, Any]:
    """Of the full width, by each part's. They are those of the usual close approximation."""
    root = np.sqrt(0.2166 * lorentzian**2 + gaussian**2)
    return np.where(root > 0, 0.5346 + 0.2166 * lorentzian / (root + 1e-300), 1), gaussian / (root + 1e-300)


def width_under(envelope: Envelope, damping: float, gaussian: float) -> float:
    """Between the outermost points at half height of the absorption line, for an endless record."""
    if damping >= 0 and not gaussian:
        return -damping / math.pi
    rate = GAUSSIAN_RATE * gaussian**2
    end = 2 * _FADED / (math.sqrt(damping**2 + 4 * rate * _FADED) - damping)
    times = np.linspace(0, end, _TIME_POINTS, endpoint=False)
    decay = envelope.at(times) * np.exp(damping * times - rate * times**2)
    line = np.fft.fftshift(np.fft.fft(decay, _PADDING * _TIME_POINTS).real - 0.5)
    line -= line.max() / 2
    left, right = np.clip(np.flatnonzero(line > 0)[[0, -1]], 1, len(line) - 2)
    beyond = line[left] / (line[left] - line[left - 1]) + line[right] / (line[right] - line[right + 1])
    return float((right - left + beyond) / (_PADDING * end))


def widths_under(
    envelope: Envelope, dampings: NDArray[np.float64], gaussians: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Those of many lines that differ only in damping are interpolated."""
    if len(dampings) <= 2 * _TABULATED or gaussians.any() or dampings.max() >= 0:
        return np.array([width_under(envelope, *pair) for pair in zip(dampings, gaussians, strict=True)])
    rates = np.unique(np.quantile(-dampings, np.linspace(0, 1, _TABULATED)))
    widths = [width_under(envelope, -rate, 0.0) for rate in rates]
    return np.asarray(np.interp(-dampings, rates, widths))
