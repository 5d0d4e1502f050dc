"""Signals of many modes, and how a fit of one is scored."""

from typing import NamedTuple

import numpy as np

import fasthr
from asv_benchmarks.signals import wrap


class Row(NamedTuple):
    shape: tuple[int, ...]
    modes: int
    snr_db: float = 25

    @property
    def name(self):
        return "x".join(map(str, self.shape))


# Each with the most FFTs that it may cost.
ROWS = {
    Row((32768,), 128): 150,
    Row((32768,), 500): 500,
    Row((256, 512), 256): 300,
    Row((64, 8, 256), 200): 250,
    Row((524288,), 5000, 30): 1500,
}
MAX_MODES = 20_000
_RESOLVED, _CLEAR = 2.0, 50.0  # bins, and noise variances
_NEIGHBOURS, _MOST_BOUNDS, _SHORTENED = 6, 500, 1024


def crowd(shape, count, rng):
    """Anywhere, so some pairs are within a bin; decays of 1.2 to 4 over each axis; amplitudes over 30 dB."""
    rng = np.random.default_rng(rng)
    size = count, len(shape)
    amplitude = 10 ** (-1.5 * rng.uniform(size=count)) * np.exp(2j * np.pi * rng.uniform(size=count))
    return fasthr.Modes(rng.uniform(-0.5, 0.5, size), -rng.uniform(1.2, 4, size) / shape, amplitude)


def noisy(truth, shape, snr_db, rng):
    """The signal, and the variance of its noise."""
    clean = truth.synthesize(shape)
    return fasthr.add_noise(clean, snr_db, rng), np.mean(np.abs(clean) ** 2) / 10 ** (snr_db / 10)


def signal(row, seed):
    """The true modes, the signal, and the variance of its noise."""
    truth = crowd(row.shape, row.modes, [seed, 0])
    return truth, *noisy(truth, row.shape, row.snr_db, np.random.default_rng([seed, 1]))


def sampled_rows(rows, measured, seed):
    """A mask of random rows, the first among them, as in non-uniformly sampled NMR."""
    chosen = np.random.default_rng([seed, 2]).choice(np.arange(1, rows), measured - 1, replace=False)
    return np.isin(np.arange(rows), [0, *chosen])[:, None]


def nearest(modes, others, shape):
    """For each of `modes`, the nearest of `others` in frequency, and how many bins away it is."""
    rows, bins = np.zeros(len(modes), int), np.zeros(len(modes))
    for row, frequency in enumerate(modes.frequency):
        apart = (np.abs(wrap(others.frequency - frequency)) * shape).max(axis=1)
        if others is modes:
            apart[row] = np.inf
        rows[row], bins[row] = apart.argmin(), apart.min()
    return rows, bins


class Score(NamedTuple):
    count: int
    residual: float  # its variance over the noise's, allowing for the fitted parameters
    found: float  # the share of the resolved modes that have an estimate within half a bin
    error: float  # the RMS of those frequency errors, each over its bound


def frequency_bounds(truth, shape, variance, rows, mask=None):
    """The root Cramér-Rao bound of these modes, each with its nearest neighbours as nuisance.

    A long 1-D record stands in for itself with fewer samples over the same time, and less noise in each.
    """
    step = max(shape[0] // _SHORTENED, 1) if len(shape) == 1 and mask is None else 1
    lengths, bounds = (shape[0] // step, *shape[1:]), []
    for row in rows:
        offsets = wrap(truth.frequency - truth.frequency[row])
        near = np.argsort((np.abs(offsets) * shape).max(axis=1))[:_NEIGHBOURS]
        near = near[(np.abs(offsets[near]) * step <= 0.5).all(axis=1)]
        modes = fasthr.Modes(offsets[near], truth.damping[near], truth.amplitude[near], dt=step)
        bounds.append(fasthr.crlb(modes, lengths, variance / step, mask=mask).frequency[0])
    return np.sqrt(bounds)


def score(truth, y, variance, fit, mask=None):
    """A mode is resolved if it is 2 bins from any other, and its energy is 50 noise variances."""
    measured = np.broadcast_to(True if mask is None else mask, y.shape)
    gain = np.prod(np.expm1(2 * truth.damping * y.shape) / np.expm1(2 * truth.damping), axis=1)
    is_clear = truth.magnitude**2 * gain * measured.mean() > _CLEAR * variance
    resolved = np.flatnonzero(is_clear & (nearest(truth, truth, y.shape)[1] > _RESOLVED))
    matches, bins = nearest(truth[resolved], fit, y.shape)
    is_found = bins < 0.5
    rows, matches = resolved[is_found][:_MOST_BOUNDS], matches[is_found][:_MOST_BOUNDS]
    errors = wrap(fit.frequency[matches] - truth.frequency[rows])
    errors /= frequency_bounds(truth, y.shape, variance, rows, mask)
    left = np.sum(np.abs(y - fit.synthesize(y.shape))[measured] ** 2)
    freedom = measured.sum() - len(fit) * (1 + y.ndim)
    return Score(len(fit), left / freedom / variance, is_found.mean(), np.sqrt(np.mean(errors**2)))
