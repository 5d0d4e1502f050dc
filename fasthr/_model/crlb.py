"""Cramér-Rao bounds (section VI of the paper), from per-axis Gram matrices."""

from __future__ import annotations  # keeps `help` readable

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fasthr._common import validate
from fasthr._model.constrained_bound import constrained_bound
from fasthr._model.covariance import Noise, checked
from fasthr._model.details import OF_MODES
from fasthr._model.fisher import inverse_and_null_space
from fasthr._model.fit import read_uncertainty
from fasthr._model.modes import Modes, Uncertainty
from fasthr._model.prior import Prior

_CHUNK = 2**14  # samples at a time


def crlb(
    modes: Modes,
    shape: int | tuple[int, ...],
    noise_variance: float,
    *,
    damped: bool | ArrayLike = True,
    mask: ArrayLike | None = None,
    noise: Noise | None = None,
    prior: Prior | None = None,
    lineshape: str | None = None,
    start: ArrayLike | None = None,
    times: Any = None,
) -> Uncertainty:
    """The least variance that an unbiased estimate of each parameter can have in Gaussian noise.

    Parameters
    ----------
    modes : Modes
        Real modes and modes with snapshots get the bounds of their own models.
    shape : int or tuple of int
    noise_variance : float
        ``E|e|^2`` per sample.
    damped : bool, or one per axis
        False means that the axis's damping is known, and not estimated.
    mask : boolean array that broadcasts to `shape`
        True where a sample is measured.
    noise : Noise, optional
        How the noise is correlated; by default it is white. The mask may not vary along a coloured axis.
    prior, lineshape, start, times : optional
        As for `estimate`; the prior's lines are the first modes. By default they are the modes' own, which
        for a `Fit` are those that it was made with. Bounds that leave a parameter room do not count.

    Returns
    -------
    Uncertainty
        Variances in the modes' units: `frequency` and `damping` (F, R); `magnitude` and `phase` like
        `amplitude`. A parameter that the samples cannot identify has an infinite one, and a known one has 0.

    Examples
    --------
    >>> bound = crlb(Modes([0.1], 0, [1]), 100, noise_variance=0.1)
    >>> np.sqrt(bound.frequency).round(6)
    array([[0.000123]])
    """
    if not isinstance(modes, Modes):
        raise TypeError(f"modes must be fasthr.Modes, not {type(modes).__name__}")
    lengths, snapshot_axis = modes._mode_axes(shape), modes.snapshot_axis
    variance = validate.real_number(noise_variance, "noise_variance")
    if variance < 0:
        raise ValueError(f"noise_variance must not be negative, but is {variance}")
    is_damped = np.array(validate.damped_axes(damped, len(lengths), snapshot_axis))
    if mask is not None:
        full_shape = validate.shape_tuple(shape)
        mask = validate.shared_mask(
            mask, full_shape, snapshot_axis if len(full_shape) > len(lengths) else None
        )

    noise = checked(noise, len(lengths) + (snapshot_axis is not None), modes.is_real)
    places = [axis for axis in range(len(lengths) + 1) if axis != snapshot_axis]
    filters = {
        axis: functools.partial(noise._whiten, axis=place)
        for axis, place in enumerate(places)
        if place in noise.coloured_axes
    }
    if mask is not None and any(validate.varies_along(mask, axis) for axis in filters):
        raise ValueError("crlb has no bound for a mask with gaps along an axis on which noise is coloured")
    is_said = any(each is not None for each in (prior, lineshape, start, times))
    if is_said or not modes._extras.keys().isdisjoint((*OF_MODES, "links")):
        if snapshot_axis in noise.coloured_axes:
            raise ValueError(
                "crlb has no bound for noise that is correlated between snapshots together with a prior, "
                "a line shape, start or times"
            )
        return constrained_bound(
            modes, lengths, variance, is_damped.tolist(), mask, filters, prior, lineshape, start, times
        )

    # Working with unit amplitudes and atoms that peak at 1 keeps extreme scales from overflowing.
    exponents, magnitude = modes._exponents, modes.magnitude.reshape(len(modes), modes._snapshots)
    log_peak = np.maximum(exponents.real, 0) * (np.array(lengths) - 1)
    strongest = magnitude.max(axis=1, keepdims=True)
    amplitude = modes.amplitude.reshape(magnitude.shape) / np.where(strongest > 0, strongest, 1)
    is_plain = not modes.is_real and mask is None and not noise.coloured_axes
    if len(modes) == modes._snapshots == 1 and is_plain and magnitude.all():
        unit = _single_mode(exponents[0].real, log_peak[0], lengths, is_damped)
    else:
        gram = _real_gram(exponents, log_peak, lengths, mask, filters, is_real=modes.is_real)
        on_real_axis = modes.is_real & (np.abs(np.sin(exponents.imag)).max(axis=1) < 1e-12)
        mixed, levels = amplitude, np.ones(modes._snapshots)
        if snapshot_axis is not None and snapshot_axis in noise.coloured_axes:
            mixed = noise._whiten(amplitude.T, snapshot_axis).T
            levels = noise.covariance(snapshot_axis, modes._snapshots).diagonal().real
        unit = _invert_fisher(gram, amplitude, mixed, levels, is_damped, on_real_axis, np.array(lengths) == 1)

    deviation = (
        math.sqrt(variance if modes.is_real else variance / 2) * np.exp(-log_peak.sum(axis=1))[:, None]
    )
    with np.errstate(all="ignore"):
        per_pole = deviation / strongest / modes.dt
        scales = [per_pole / (2 * np.pi), per_pole, deviation + 0 * magnitude, deviation / magnitude]
        units = np.hstack(unit)
        table = np.where(units == 0, 0.0, units * np.hstack(scales) ** 2)
    return read_uncertainty(modes, np.where(np.isnan(table), np.inf, table))


def _single_mode(
    damping: NDArray[Any], log_peak: NDArray[Any], lengths: tuple[int, ...], is_damped: NDArray[Any]
) -> list[NDArray[Any]]:
    """The closed forms, written with the mean and variance of the index, which do not cancel at damping 0."""
    energy, means, spreads = 1.0, [], []
    for rate, peak, length in zip(damping, log_peak, lengths, strict=True):
        index = np.arange(length)
        weight = np.exp(2 * (rate * index - peak))
        energy *= weight.sum()
        means.append(np.average(index, weights=weight))
        spreads.append(np.average((index - means[-1]) ** 2, weights=weight))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        pole = 1 / (energy * np.array(spreads))
        coupling = np.where(np.array(means) > 0, np.square(means) * pole, 0.0)
    magnitude, phase = 1 / energy + coupling[is_damped].sum(), 1 / energy + coupling.sum()
    damping_bound = np.where(is_damped | (np.array(lengths) == 1), pole, 0.0)
    return [pole[None], damping_bound[None], np.array([[magnitude]]), np.array([[phase]])]


def _real_gram(
    exponents: NDArray[Any],
    log_peak: NDArray[Any],
    lengths: tuple[int, ...],
    mask: NDArray[Any] | None,
    filters: Mapping[int, Callable[[NDArray[Any]], NDArray[Any]]],
    *,
    is_real: bool,
) -> NDArray[Any]:
    """Inner products [f, k, part, g, l, part] of the atoms (k = 0) and their derivatives, times 1 or j."""
    count, n_axes = exponents.shape
    size = count * (n_axes + 1)

    def products(axes: list[int], indices: NDArray[Any]) -> NDArray[Any]:
        """The conjugated and the plain products, over the given points of the given axes."""
        total, whiten = np.zeros((2, size, size), complex), filters.get(axes[0])
        chunk = len(indices) if whiten else _CHUNK
        for first in range(0, len(indices), chunk):
            points = indices[first : first + chunk]
            atoms = np.exp(points @ exponents[:, axes].T - log_peak[:, axes].sum(axis=1))
            factors = np.ones((len(points), 1, n_axes + 1))
            factors[:, 0, np.add(axes, 1)] = points
            columns = (atoms[:, :, None] * factors).reshape(len(points), size)
            columns = whiten(columns) if whiten else columns
            total += columns.conj().T @ columns, columns.T @ columns
        return total

    gapped = [axis for axis in range(n_axes) if mask is not None and validate.varies_along(mask, axis)]
    factors = [
        products([axis], np.arange(lengths[axis])[:, None]) for axis in range(n_axes) if axis not in gapped
    ]
    if mask is not None and gapped:
        varying = mask[tuple(slice(None) if axis in gapped else 0 for axis in range(n_axes))]
        factors.append(products(gapped, np.argwhere(varying)))
    inner, plain = np.prod(factors, axis=0)
    inner, plain = (inner / 2, plain / 2) if is_real else (inner, 0 * plain)
    blocks = [
        [inner.real + plain.real, -inner.imag - plain.imag],
        [inner.imag - plain.imag, inner.real - plain.real],
    ]
    return np.transpose(blocks, (2, 0, 3, 1)).reshape(count, n_axes + 1, 2, count, n_axes + 1, 2)


def _invert_fisher(
    gram: NDArray[Any],
    amplitude: NDArray[Any],
    mixed: NDArray[Any],
    levels: NDArray[Any],
    is_damped: NDArray[Any],
    on_real_axis: NDArray[Any],
    is_idle: NDArray[Any],
) -> list[NDArray[Any]]:
    """The diagonal of the inverse, one snapshot's amplitudes at a time.

    `mixed` are the amplitudes once the snapshots are whitened, and `levels` the snapshots' noise variances.
    """
    (count, snapshots), n_axes = amplitude.shape, len(is_damped)
    n_poles = 2 * count * n_axes
    free_amplitude = np.column_stack([np.ones(count, bool), ~on_real_axis]).ravel()
    free_pole = np.stack(np.broadcast_arrays(is_damped, ~on_real_axis[:, None]), axis=-1) & ~is_idle[:, None]
    free_pole = free_pole.ravel()

    def fisher_blocks(c: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        """For (magnitude, magnitude * phase) and (damping, angle): each is a complex factor on an atom."""
        factor = np.column_stack([np.exp(1j * np.angle(c)), *[c] * n_axes])
        turn = np.array([[factor.real, -factor.imag], [factor.imag, factor.real]])
        fisher = np.einsum("acfk,fkaglb,bdgl->fkcgld", turn, gram, turn, optimize=True)
        return (
            fisher[:, 0, :, :, 0].reshape(2 * count, 2 * count)[np.ix_(free_amplitude, free_amplitude)],
            fisher[:, 0, :, :, 1:].reshape(2 * count, n_poles)[np.ix_(free_amplitude, free_pole)],
            fisher[:, 1:, :, :, 1:].reshape(n_poles, n_poles)[np.ix_(free_pole, free_pole)],
        )

    eliminated, schur, diagonal = [], np.zeros((free_pole.sum(),) * 2), np.zeros(free_pole.sum())
    for c, whitened, level in zip(amplitude.T, mixed.T, levels, strict=True):
        amplitudes, coupling, poles = fisher_blocks(c)
        inverse, null = inverse_and_null_space(amplitudes, np.diag(amplitudes))
        eliminated.append((np.where(_touches(null), np.inf, level * np.diag(inverse)), inverse @ coupling))
        if mixed is not amplitude:
            amplitudes, coupling, poles = fisher_blocks(whitened)
            inverse = inverse_and_null_space(amplitudes, np.diag(amplitudes))[0]
        schur += poles - coupling.T @ inverse @ coupling
        diagonal += np.diag(poles)
    covariance, null = inverse_and_null_space(schur, diagonal)
    pole_bounds, amplitude_bounds = np.zeros(n_poles), np.zeros((2 * count, snapshots))
    pole_bounds[free_pole] = np.where(_touches(null), np.inf, np.diag(covariance))
    for snapshot, (alone, sensitivity) in enumerate(eliminated):
        scaled = sensitivity / np.sqrt(np.where(diagonal > 0, diagonal, 1))
        is_lost = np.sum((scaled @ null) ** 2, axis=1) > 1e-8 * np.sum(scaled**2, axis=1)
        through_poles = np.sum(sensitivity @ covariance * sensitivity, axis=1)
        amplitude_bounds[free_amplitude, snapshot] = np.where(is_lost, np.inf, alone + through_poles)
    pole_bounds = pole_bounds.reshape(count, n_axes, 2)
    pole_bounds[:, is_idle] = np.inf
    return [pole_bounds[..., 1], pole_bounds[..., 0], amplitude_bounds[0::2], amplitude_bounds[1::2]]


def _touches(null: NDArray[Any]) -> NDArray[np.bool_]:
    return np.asarray(np.sum(null**2, axis=1) > 1e-8)
