"""PUMA and TPUMA: poles by weighted linear prediction on principal singular vectors."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fasthr._common import validate
from fasthr._model.modes import Modes
from fasthr.baselines._arrays import Complex, Real, energy, log_poles, unfold, unit_vandermonde
from fasthr.baselines._prediction import prediction_poles
from fasthr.baselines._record import Record
from fasthr.baselines._svd import truncated_svd

# Shares of the signal's energy.
_NOISE_FREE = 1e-14
_EXACT_FIT = 1e-11


def puma(y: ArrayLike, *, dt: ArrayLike = 1.0) -> Modes:
    """PUMA: one mode, by weighted linear prediction on the principal singular vector of each axis.

    Parameters
    ----------
    y : (M_1, ..., M_R) array
        One complex mode in noise. A real cosine is two modes: give it to `tpuma` or `esprit`.
    dt : float, or one per axis

    Returns
    -------
    Modes
        `frequency` and `damping` are (1, R).

    Examples
    --------
    >>> y = Modes([[0.22, 0.34]], -0.01, [1]).synthesize((10, 10))
    >>> puma(y).frequency.round(6).tolist()
    [[0.22, 0.34]]
    """
    return Record(y, dt, "puma").solve(lambda samples: _single_tone_poles(samples)[None])


def tpuma(y: ArrayLike, n_modes: int, *, dt: ArrayLike = 1.0, axis: int | None = None) -> Modes:
    """TPUMA: the poles of one axis split the signal into single tones, and `puma` does the other axes.

    Parameters
    ----------
    y : (M_1, ..., M_R) array
        Real input is taken as complex: a cosine is two modes.
    n_modes : int
    dt : float, or one per axis
    axis : int, optional
        The axis solved first. It must be longer than `n_modes`, the modes must all differ on it, and they
        must be linearly independent over the other axes. By default, the axis whose unfolding lifts its
        weakest mode furthest above the noise.

    Returns
    -------
    Modes
        Strongest first; `frequency` and `damping` are (n_modes, R). `ValueError` if no axis will do, as
        for any 1-D signal with several modes.

    Examples
    --------
    >>> y = Modes([[0.1, 0.2, 0.3], [-0.2, 0.2, 0.4]], -0.01, [2, 1]).synthesize((8, 8, 8))
    >>> tpuma(y, 2).frequency.round(6).tolist()
    [[0.1, 0.2, 0.3], [-0.2, 0.2, 0.4]]
    """
    record = Record(y, dt, "tpuma")
    count = validate.mode_count(n_modes)
    shape = record.given.shape
    allowed = record.axes if axis is None else [validate.axis_index(axis, len(shape), "axis")]
    if count == 1:
        return record.solve(lambda samples: _single_tone_poles(samples)[None])
    usable = [r for r in allowed if count < shape[r] <= record.given.size // count]
    if not usable:
        raise ValueError(
            f"n_modes is {count}, so tpuma needs an axis longer than that with at least as many samples "
            f"across the others; in shape {shape}, {'none is' if axis is None else f'axis {axis} is not'}: "
            "use esprit or fasthr.estimate"
        )
    axes = [record.axes.index(r) for r in usable]
    return record.solve(
        lambda samples: _multiple_tone_poles(samples, count, axes, record.rounding),
        workspace=4 * count * (count + 1) * max(shape[r] for r in usable),
    )


def _single_tone_poles(tone: Complex) -> Complex:
    """(R,): one pole per axis."""
    if tone.ndim == 1:
        return prediction_poles(tone[:, None], 1)
    vectors = [truncated_svd(unfold(tone, 0), 1)[0]]
    if tone.ndim == 2:
        vectors.append(tone.T @ vectors[0].conj())
    else:
        vectors += [truncated_svd(unfold(tone, axis), 1)[0] for axis in range(1, tone.ndim)]
    return np.concatenate([prediction_poles(vector, 1) for vector in vectors])


class _Unfolding(NamedTuple):
    axis: int
    vectors: Complex
    values: Real
    leftover_energy: float
    spare_rank: int

    @property
    def margin(self) -> float:
        """The energy of the weakest signal direction, less the noise's part of it."""
        return float(self.values[-1] ** 2 - self.leftover_energy / max(self.spare_rank, 1))


def _decompose(samples: Complex, axis: int, count: int) -> _Unfolding:
    matrix = unfold(samples, axis)
    vectors, values = truncated_svd(matrix, count)
    leftover_energy = energy(samples) - float(values @ values)
    return _Unfolding(axis, vectors, values, leftover_energy, min(matrix.shape) - count)


def _multiple_tone_poles(samples: Complex, count: int, axes: list[int], rounding: float) -> Complex:
    """(F, R) paired poles, starting from the best of `axes`."""
    unfoldings = (_decompose(samples, axis, count) for axis in axes)
    full_rank = [each for each in unfoldings if each.values[-1] > rounding * each.values[0]]
    if not full_rank:
        raise ValueError(
            f"n_modes is {count}, but no unfolding that tpuma may use has that rank: y has fewer modes, "
            "or some share a pole. Ask for fewer, or use esprit or fasthr.estimate"
        )
    first = max(full_rank, key=lambda unfolding: unfolding.margin)
    weighted = first.vectors * first.values
    poles = prediction_poles(weighted, count)
    vandermonde, _ = unit_vandermonde(log_poles(poles), len(weighted))
    separator = np.linalg.pinv(vandermonde)

    # A polynomial of high order can lose clustered roots to rounding. Without noise, that shows.
    is_noise_free = first.spare_rank > 0 and first.leftover_energy < _NOISE_FREE * energy(weighted)
    misfit = energy(weighted - vandermonde @ (separator @ weighted)) / energy(weighted)
    if is_noise_free and misfit > _EXACT_FIT:
        raise ValueError(
            f"y is free of noise, yet tpuma's {count} poles miss it by {math.sqrt(misfit):.0e}: its modes "
            "are too many or too close for linear prediction. Use esprit or fasthr.estimate"
        )
    other_lengths = samples.shape[: first.axis] + samples.shape[first.axis + 1 :]
    tones = (separator @ unfold(samples, first.axis)).reshape(count, *other_lengths)
    return np.insert([_single_tone_poles(tone) for tone in tones], first.axis, poles, axis=1)
