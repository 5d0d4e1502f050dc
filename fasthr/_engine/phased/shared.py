"""What all lines share: the phase, the envelope, the receiver's offset, and the spoiled first samples.

The clusters know only plain exponentials. They are given the plain sum of their modes, plus the residual
with the envelope taken out. Fitting that is a step toward the least-squares fit, and no step once there.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fasthr._model.shapes import WARP, Envelope

Samples = NDArray[np.complex128]

_MOST_TERMS, _SPARE_TERMS = 8, 1  # the first to fail the test is still real, and would bias every magnitude
_TERM_PRICE, _FIRST_PRICE = 3.0, 2.0  # noise variances for each term, and prices of a term for having any
_OF_A_MISFIT = 0.004  # a term that explains less only stands in for lines that are still missing
_LOUD = 8.0  # times the power of the residual that follows: a spoiled sample has more
_SLOPE_DOUBT = 2.0  # samples: one step changes the slope by about this at most, unless the data insist
_RESCALED = 1.4  # the terms are made anew once the lines' decay is off by this factor
_GAIN, _SHIFT, _STRETCH, _OFFSET, _TERMS = range(5)  # complex unknowns; the slope is one more, and real


class Change(NamedTuple):
    """Of the lines: `shift + stretch * angle` for each pole, and a factor for all amplitudes."""

    shift: complex
    stretch: complex
    size: float


class Shared:
    """The model is `factor * (the plain sum) + offset`. Times are in samples."""

    def __init__(self, y: Samples, measured: NDArray[np.bool_], start: float, has_shape: bool) -> None:
        self.y, self._measured, self._has_shape = y, measured, has_shape
        self._time = start + np.arange(len(y))
        self.gain, self.slope, self.terms = 1 + 0j, start, 0
        self.offset = complex(y[measured][-np.count_nonzero(measured) // 4 :].mean())
        self.envelope: Envelope | None = None
        self._basis = np.zeros((0, len(y)))
        self._columns = np.zeros((0, len(y)), complex)
        self.leave_out(0)

    def leave_out(self, spoiled: int) -> None:
        self.spoiled, self.used = spoiled, self._measured.copy()
        self.used[:spoiled] = False
        self._renew()

    def turn_to(self, phase: float, slope: float) -> None:
        self.gain, self.slope = np.exp(1j * phase), slope
        self._renew()

    def _renew(self) -> None:
        self.factor = np.full(len(self.y), self.gain)
        if self.envelope is not None and self.terms:
            weights = self.gain * self.envelope.weights
            self.factor += (self._basis.T @ np.column_stack([weights.real, weights.imag])).view(complex)[:, 0]
        # An envelope over 1 is divided out. Under 1 that would raise the noise.
        self._weights = self.used / np.maximum(self.factor.real**2 + self.factor.imag**2, 1)

    def residual(self, plain: Samples) -> Samples:
        return np.asarray((self.y - self.factor * plain - self.offset) * self.used)

    def without_envelope(self, residual: Samples) -> Samples:
        return np.asarray(residual * self.factor.conj() * self._weights)

    def adapt_terms(self, rate: float) -> None:
        """To lines that decay at about this rate."""
        old, scale = self.envelope, WARP / max(rate, 1 / len(self.y))
        if self._has_shape and (old is None or not 1 / _RESCALED < scale / old.scale < _RESCALED):
            frame = Envelope(
                scale, min(self._time[0], 0), max(self._time[-1], 0), np.zeros(0), np.zeros(0, complex)
            )
            self.envelope = Envelope.fitted(frame, WARP / scale, _MOST_TERMS, old)
            self._basis = np.ascontiguousarray(self.envelope.terms(self._time).T)
            self._renew()

    def find_spoiled(self, plain: Samples, most: int, variance: float) -> None:
        first = slice(4 * most + 8)
        errors = (self.y[first] - self.factor[first] * plain[first] - self.offset) * self._measured[first]
        powers = np.abs(errors) ** 2
        usual = max(variance, float(np.median(powers[most:])))
        self.leave_out(int(np.argmax(np.cumsum([0, *(powers[:most] - _LOUD * usual)]))))

    def products(self, lines: Samples, by_angle: Samples) -> NDArray[np.complex128]:
        """Of the derivatives by the complex unknowns and by the slope, and last of the residual.

        `by_angle` is the plain sum of the `lines`, each times its angle.
        """
        count, root = _TERMS + len(self._basis), np.sqrt(self._weights)
        if len(self._columns) != count + 2:
            self._columns = np.empty((count + 2, len(lines)), complex)
        columns, shaped = self._columns, self.factor * root
        columns[_GAIN], columns[_OFFSET], columns[-1] = lines * root, root, self.residual(lines) * root
        columns[_SHIFT], columns[-2] = shaped * lines * self._time, 1j * shaped * by_angle
        columns[_STRETCH] = -1j * columns[-2] * self._time
        np.multiply(self._basis, columns[_GAIN], out=columns[_TERMS:count])
        return np.asarray(columns.conj() @ columns.T)

    def step(self, products: NDArray[np.complex128], variance: float, length: float) -> Change:
        """So much of a Gauss-Newton step.

        Moving the lines nearly undoes a change of phase, so they move too, all in the same way.
        """
        terms, span = len(self._basis), len(self.y)
        real = np.kron(products.real, np.eye(2)) + np.kron(products.imag, [[0, -1], [1, 0]])
        order = [len(real) - 4, *range(len(real) - 4)]
        matrix, gradient = real[np.ix_(order, order)], real[order, -2]
        # The terms are solved for whole, so that those which do not pay can be left out.
        old = np.zeros(_TERMS + terms, complex)
        old[_GAIN], old[_OFFSET] = self.gain, self.offset
        if self.envelope is not None:
            old[_TERMS:] = self.gain * self.envelope.weights
        gradient += matrix[:, 1 + 2 * _TERMS :] @ old[_TERMS:].view(float)
        doubts = np.r_[_SLOPE_DOUBT, np.repeat([1, 1e2 / span, 1e2 / span, 1] + [1] * terms, 2)]
        lower = np.linalg.cholesky(matrix + np.diag(variance / 2 / doubts**2 + 1e-12 * matrix.diagonal()))
        parts = np.linalg.solve(lower, gradient)
        misfit = real[-2, -2] - variance * self._weights.sum()
        price = max(_TERM_PRICE * variance, _OF_A_MISFIT * misfit)
        gains = (parts[1 + 2 * _TERMS :] ** 2).reshape(-1, 2).sum(axis=1) / price - 1
        paying = int(np.argmax([_FIRST_PRICE, *np.cumsum(gains)]))
        kept = paying and min(paying + _SPARE_TERMS, terms)
        parts[1 + 2 * (_TERMS + kept) :], self.terms = 0, kept if length == 1 else max(kept, self.terms)
        solution = np.linalg.solve(lower.T, parts)
        solution[1 + 2 * _TERMS :] -= old[_TERMS:].view(float)
        new = old + length * solution[1:].copy().view(complex)
        self.slope, self.gain, self.offset = self.slope + length * solution[0], new[_GAIN], new[_OFFSET]
        if self.envelope is not None:
            self.envelope = self.envelope._replace(weights=new[_TERMS:] / self.gain)
        # The factor is kept at a mean power of 1 where the lines are.
        shape = np.r_[_GAIN, _TERMS : len(new)]
        power = (new[shape].conj() @ products[np.ix_(shape, shape)] @ new[shape]).real
        size = math.sqrt(power / products[_GAIN, _GAIN].real)
        self.gain /= size
        self._renew()
        return Change(new[_SHIFT], new[_STRETCH], size)
