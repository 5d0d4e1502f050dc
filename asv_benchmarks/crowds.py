"""Signals of many modes, and how a fit of one is scored."""

from typing import NamedTuple

import numpy as np

import fasthr
from asv_benchmarks.signals import wrap


class Row(NamedTuple):
    shape: tuple[int, ...]
    modes: int
    snr_db: float = 25


ROWS = {
    "32768, 128": Row((32768,), 128),
    "32768, 500": Row((32768,), 500),
    "256x512, 256": Row((256, 512), 256),
    "64x8x256, 200": Row((64, 8, 256), 200),
    "524288, 5000": Row((524288,), 5000, 30),
}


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


def nearest(modes, others, shape):
    """For each of `modes`, the nearest of `others` in frequency, and how many bins away it is."""
    rows, bins = np.zeros(len(modes), int), np.zeros(len(modes))
    for row, frequency in enumerate(modes.frequency):
        apart = (np.abs(wrap(others.frequency - frequency)) * shape).max(axis=1)
        if others is modes:
            apart[row] = np.inf
        rows[row], bins[row] = apart.argmin(), apart.min()
    return rows, bins
