"""The covariance of a fit's parameters, and what follows from it."""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fasthr._common import validate
from fasthr._model.fisher import InverseFisher, untied_links
from fasthr._model.shapes import GAUSSIAN_RATE


class Total(NamedTuple):
    """A sum of magnitudes and its standard error: numbers, or one for each snapshot."""

    magnitude: Any
    std: Any


def covariance(fit: Any, rows: NDArray[np.intp]) -> NDArray[np.float64]:
    """The correlations are those of the Fisher matrix, and the variances are the fit's own."""
    whole, places = fit._extras.get("whole", (fit, np.arange(len(fit))))
    if "shape" not in whole._extras:
        raise ValueError("this fit was stored without the shape of its signal, which its covariance needs")
    if not len(rows):
        return np.zeros((0, 0))
    errors = _errors(fit)[rows].ravel()
    finite = np.where(np.isfinite(errors), errors, 0)
    if "shared_phase" in whole._extras:
        from fasthr._model import phased_fisher  # here, since SciPy's LAPACK is slow to import

        matrix = phased_fisher.correlation(whole, places[rows])
    else:
        matrix = _inverse_fisher(whole).correlation(places[rows])
    matrix *= np.outer(finite, finite)
    np.fill_diagonal(matrix, errors**2)
    return matrix


def _errors(fit: Any) -> NDArray[np.float64]:
    std = fit.std
    parts = [*std, std.gaussian_width] if "gaussian_width" in fit._extras else std
    return np.column_stack(parts)


def _inverse_fisher(fit: Any) -> InverseFisher:
    (onset_axis, first), lengths, noise = fit._onset, fit._lengths, fit.noise
    mask = fit.mask if fit.snapshot_axis is None else fit.mask.take(0, fit.snapshot_axis)
    mask = mask[(slice(None),) * onset_axis + (slice(first, None),)]
    places = [axis for axis in range(len(lengths) + 1) if axis != fit.snapshot_axis]
    filters = {
        axis: functools.partial(noise._whiten, axis=place)
        for axis, place in enumerate(places[: len(lengths)])
        if noise._is_known_everywhere(place) and not validate.varies_along(mask, axis)
    }
    links = fit._extras.get("links")
    if links is None:
        std, varies = fit.std, np.array(lengths) > 1
        amplitude = [np.reshape(each, (len(fit), -1)).any(axis=1) for each in (std.magnitude, std.phase)]
        poles = [(std.frequency > 0) & varies, (std.damping > 0) & varies, np.zeros(std.damping.shape, bool)]
        links = untied_links(np.column_stack(poles + amplitude))
    return InverseFisher(fit, fit._sample_times(mask.shape), links, mask, filters)


def total(fit: Any, rows: NDArray[np.intp]) -> Total:
    first, snapshots = 2 * len(fit.dt), fit._snapshots
    entries = _errors(fit).shape[1]
    matrix = covariance(fit, rows).reshape(len(rows), entries, len(rows), entries)
    variance = matrix.sum(axis=(0, 2)).diagonal()[first : first + snapshots]
    std = np.sqrt(np.maximum(variance, 0))
    magnitude = fit.magnitude[rows].sum(axis=0)
    return Total(float(magnitude), float(std[0])) if fit.snapshot_axis is None else Total(magnitude, std)


def errors_at(fit: Any, time: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Of each mode's magnitude and phase at another time, per axis. A shared envelope counts as known."""
    count, n_axes, snapshots = len(fit), len(fit.dt), fit._snapshots
    entries, rows = _errors(fit).shape[1], np.arange(count)
    blocks = covariance(fit, rows).reshape(count, entries, count, entries)[rows, :, rows]
    magnitude, own = fit.magnitude.reshape(count, snapshots), 2 * n_axes + np.arange(2 * snapshots)
    slopes = np.zeros((count, 2 * snapshots, entries))
    slopes[:, np.arange(2 * snapshots), own] = 1
    slopes[:, :snapshots, n_axes : 2 * n_axes] = magnitude[:, :, None] * time
    slopes[:, snapshots:, :n_axes] = 2 * np.pi * time
    if "gaussian_width" in fit._extras:
        by_width = -2 * GAUSSIAN_RATE * fit.gaussian_width * time**2
        slopes[:, :snapshots, -n_axes:] = magnitude[:, :, None] * by_width[:, None]
    is_lost = np.isinf(blocks.diagonal(axis1=1, axis2=2))
    variances = np.sum(slopes @ np.where(np.isinf(blocks), 0, blocks) * slopes, axis=2)
    errors = np.where(
        ((slopes != 0) & is_lost[:, None]).any(axis=2), np.inf, np.sqrt(np.maximum(variances, 0))
    )
    gain = np.maximum(np.abs(fit._gains_at(time)), np.finfo(float).tiny)[:, None]
    return fit._per_snapshot(errors[:, :snapshots] * gain), fit._per_snapshot(errors[:, snapshots:])


def errors_of_sums(fit: Any, weights: NDArray[np.float64]) -> NDArray[np.float64]:
    """For each row of `weights`, that of the magnitudes' weighted sum. There must be no snapshots."""
    rows = np.flatnonzero(weights.any(axis=0))
    magnitudes, weights = slice(2 * len(fit.dt), None, _errors(fit).shape[1]), weights[:, rows]
    matrix = covariance(fit, rows)[magnitudes, magnitudes]
    is_lost = (weights[:, np.isinf(matrix.diagonal())] != 0).any(axis=1)
    variances = np.sum(weights @ np.where(np.isinf(matrix), 0, matrix) * weights, axis=1)
    return np.where(is_lost, np.inf, np.sqrt(np.maximum(variances, 0)))
