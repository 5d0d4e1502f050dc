"""Measured signals with default options, and how their residual falls with a given count."""

import os
import time
from pathlib import Path

import numpy as np
import scipy.fft

from asv_benchmarks.accuracy import residual_rms
from fasthr import estimate

# The most FFTs and the largest residual that the project aims for.
GOALS = {
    "mrs_voxel": (1000, 16.7),
    "ringdown": (600, 0.0092),
    "nmr_13c": (60, 272),
    "nmr_states": (100, 33.2),
    "nmr_jres": (300, 850),
    "radar_cube": (120, 25),
    "nmr_strychnine": (5000, 6400),
}


def _signal(name):
    return np.load(Path(os.environ["FASTHR_DATA"]) / name / "signal.npz")["y"]


def _quickest(call, y, rounds, **options):
    seconds = []
    for _ in range(rounds):
        began = time.perf_counter()
        call(y, **options)
        seconds.append(time.perf_counter() - began)
    return min(seconds)


def with_defaults(seed):
    yield ["Signal", "Modes", "Stop reason", "Time", "FFTs", "Goal", "Residual RMS", "Goal"]
    for name, (most_ffts, most_residual) in GOALS.items():
        y = _signal(name)
        fit, seconds = estimate(y, threads=1), _quickest(estimate, y, 3, threads=1)
        padded = np.zeros([scipy.fft.next_fast_len(length) for length in y.shape], complex)
        ffts = seconds / _quickest(scipy.fft.fftn, padded, 20)
        row = [
            f"{1e3 * seconds:.0f} ms",
            f"{ffts:,.0f}",
            f"{most_ffts:,}",
            f"{residual_rms(y, fit):.4g}",
            most_residual,
        ]
        yield [name, len(fit), f"`{fit.stop_reason}`", *row]


def rises(seed):
    yield ["Steps from n to n + 1 modes, up to 30", "Those that raise the residual"]
    steps = []
    for path in sorted(Path(os.environ["FASTHR_DATA"]).glob("*/signal.npz")):
        name, y = path.parent.name, np.load(path)["y"]
        for signal in y if name == "mrs_water" else [y[2001:] if name == "fdtd_ring" else y]:
            steps += list(
                np.diff([residual_rms(signal, estimate(signal, count)) for count in range(1, 31)]) > 0
            )
    yield [len(steps), sum(steps)]
