"""Proton spectra, simulated and measured, and how far a fit's integrals are off."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

import fasthr
from asv_benchmarks import data

DT = 2e-4
SHAPES = {
    "Lorentzian": lambda time: 1,
    "Voigt": lambda time: np.exp(-((3 * time) ** 2)),
    "lopsided": lambda time: 1 / (1 - 2j * time) ** 2,
    "with a shoulder": lambda time: 0.7 + 0.3 * np.exp(2j * np.pi * 1.2 * time),
}
_PATTERNS = [[1], [1, 1], [1, 2, 1], [1, 3, 3, 1], [1, 4, 6, 4, 1]]


class Spectrum(NamedTuple):
    y: np.ndarray
    lines: fasthr.Modes
    regions: np.ndarray  # in Hz
    integrals: np.ndarray


def simulated(seed, shape="Lorentzian", *, flawed=False, snr_db=40):
    """Three to nine multiplets. Flaws are a baseline, an offset and a spoiled first sample."""
    rng = np.random.default_rng(seed)
    time, count = DT * np.arange(rng.choice([4096, 8192, 16384])), rng.integers(3, 10)
    centres, protons = (
        np.linspace(-2000, 2000, count) + rng.uniform(-80, 80, count),
        rng.integers(1, 4, count),
    )
    rows = []
    for centre, total in zip(centres, protons, strict=True):
        pattern, coupling, damping = (
            np.array(_PATTERNS[rng.integers(5)]),
            rng.uniform(5, 12),
            -rng.uniform(3, 8),
        )
        offsets = coupling * (np.arange(len(pattern)) - (len(pattern) - 1) / 2)
        rows += [
            (centre + offset, damping, total * part)
            for offset, part in zip(offsets, pattern / pattern.sum(), strict=True)
        ]
    frequency, damping, magnitude = np.transpose(rows)
    phase = rng.uniform(-3, 3) + 2 * np.pi * frequency * DT * rng.uniform(-1.5, 1.5)
    lines = fasthr.Modes(frequency, damping, magnitude * np.exp(1j * phase), dt=DT)
    y = fasthr.add_noise(lines.synthesize(len(time)) * SHAPES[shape](time), snr_db, rng=rng)
    if flawed:
        hump, offset = np.exp(2j * np.pi * rng.random(2))
        y += 3 * hump * np.exp((-rng.uniform(400, 2500) + 2j * np.pi * rng.uniform(-1500, 1500)) * time)
        y += 0.05 * offset
        y[0] *= rng.uniform(0.3, 2)
    return Spectrum(y, lines, centres[:, None] + [-100, 100], protons)


def measured(name):
    """The record, its regions in ppm, and the integrals that the spectrometer's software gave."""
    folder = data.folder() / name
    table = np.loadtxt(folder / "integrals.csv", delimiter=",", skiprows=1)
    return fasthr.io.read(folder / "bruker"), table[:, :2], table[:, 2]


def altered(record, share, broadening=0.0):
    """As if it had been recorded for this share of the time, with lines that are wider by so many Hz."""
    y = record.y[: int(share * len(record.y))]
    return replace(record, y=y * np.exp(-np.pi * broadening * record.dt[0] * np.arange(len(y))))


def worst_error(fit, regions, integrals, *, rescaled=False):
    ratios = fasthr.nmr.integrals(fit, regions).integral / integrals
    return float(np.abs(ratios / (ratios.mean() if rescaled else 1) - 1).max())
