"""The way in and out of every baseline: samples to a normalised tensor, and poles to `Modes`."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from fasthr._common import validate
from fasthr._model.modes import Modes
from fasthr.baselines._arrays import Complex, log_poles, unit_vandermonde

_COPIES_OF_THE_SIGNAL = 6
# The rounding of a synthesised signal grows with its length, so this is well above machine precision.
_DOUBLE_PRECISION_FLOOR = 1e-11
_SINGULAR_GRAM = 1e-13


class Record:
    """A checked signal. The methods see only its axes longer than 1: `axes`, of lengths `shape`."""

    def __init__(self, y: ArrayLike, dt: ArrayLike, method: str) -> None:
        self.method = method
        self.given = validate.unmasked_signal(y, method)
        self.axes = [axis for axis, length in enumerate(self.given.shape) if length > 1]
        self.shape = tuple(self.given.shape[axis] for axis in self.axes)
        self._dt = validate.sample_steps(dt, self.given.ndim)

    @property
    def rounding(self) -> float:
        """The share of the largest singular value below which another one is only rounding error."""
        precision = float(np.finfo(self.given.dtype).eps) if self.given.dtype.kind in "fc" else 0.0
        return max(precision, _DOUBLE_PRECISION_FLOOR)

    def solve(self, find_poles: Callable[[Complex], Complex], workspace: int = 0) -> Modes:
        """The modes whose (F, len(shape)) poles `find_poles` gets from the samples.

        `workspace` counts the complex numbers it needs beyond a few copies of the signal.
        """
        n_bytes = 16 * (_COPIES_OF_THE_SIGNAL * self.given.size + workspace)
        validate.require_workspace_fits(n_bytes, self.given.shape)
        with np.errstate(under="ignore", over="ignore"):
            samples, binary_scale = self._normalised()
            if not samples.any():
                return Modes(np.empty((0, self.given.ndim)), 0, np.empty(0), self._dt)
            try:
                poles = find_poles(samples) if self.shape else np.empty((1, 0), complex)
                exponents, amplitudes = _fit_amplitudes(samples, log_poles(poles))
            except np.linalg.LinAlgError as error:
                raise ValueError(f"{self.method} broke down on y ({error}): use fasthr.estimate") from None
            return self._in_units(exponents, np.ldexp(amplitudes.view(float), binary_scale).view(complex))

    def _normalised(self) -> tuple[Complex, int]:
        """The samples over a power of two, so that their squares neither overflow nor vanish."""
        parts = np.array(self.given, complex, order="C").view(float)
        peak = max(parts.max(), -parts.min())
        if not math.isfinite(peak):
            raise ValueError(validate.not_finite_message(self.given))
        binary_scale = math.frexp(peak)[1]
        return np.ldexp(parts, -binary_scale, out=parts).view(complex).reshape(self.shape), binary_scale

    def _in_units(self, exponents: Complex, amplitudes: Complex) -> Modes:
        on_all_axes = np.zeros((len(exponents), self.given.ndim), complex)
        on_all_axes[:, self.axes] = exponents
        cycles = on_all_axes.imag / (2 * np.pi)
        cycles[cycles >= 0.5] -= 1
        columns = [cycles / self._dt, on_all_axes.real / self._dt, amplitudes[:, None].view(float)]
        table = np.concatenate(columns, axis=1)
        if not np.isfinite(table).all():
            raise ValueError("the modes of y lie beyond the range of double precision: rescale y or dt")
        return Modes._wrap(table, self._dt)


def _fit_amplitudes(samples: Complex, exponents: Complex) -> tuple[Complex, Complex]:
    """The exponents and their least-squares amplitudes, strongest in the record first."""
    count = len(exponents)
    gram, log_norms = np.ones((count, count), complex), np.zeros(count)
    projections = samples.reshape(1, -1)
    for axis, length in enumerate(samples.shape):
        columns, log_norm = unit_vandermonde(exponents[:, axis], length)
        adjoint = columns.conj().T
        gram *= adjoint @ columns
        log_norms += log_norm
        if axis == 0:
            projections = adjoint @ samples.reshape(length, -1)
        else:
            projections = adjoint[:, None] @ projections.reshape(count, length, -1)
    weights, _, rank, _ = np.linalg.lstsq(gram, projections.ravel(), rcond=_SINGULAR_GRAM)
    if rank < count:
        raise ValueError("some of the modes found in y coincide, so have no amplitudes: lower n_modes")
    order = np.argsort(-np.abs(weights), kind="stable")
    return exponents[order], (weights * np.exp(-log_norms))[order]
