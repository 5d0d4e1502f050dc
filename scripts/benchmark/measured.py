"""Measured signals with default options, and how their residual falls with a given count."""

import functools

import numpy as np

from asv_benchmarks import data
from asv_benchmarks.accuracy import residual_rms
from asv_benchmarks.measured import GOALS, has_its_lines, seconds_and_ffts
from fasthr import estimate


def with_defaults(seed):
    yield ["Signal", "Modes", "Stop reason", "Time", "FFTs", "Goal", "Residual RMS", "Goal", "Known lines"]
    for name, goal in GOALS.items():
        y = data.signal(name)
        fit = estimate(y, threads=1)
        seconds, ffts = seconds_and_ffts(functools.partial(estimate, y, threads=1), y.shape)
        costs = [f"{1e3 * seconds:.0f} ms", f"{ffts:,.0f}", f"{goal.ffts:,}"]
        lines = "" if not goal.lines else "found" if has_its_lines(name, fit) else "MISSED"
        yield [
            name,
            len(fit),
            f"`{fit.stop_reason}`",
            *costs,
            f"{residual_rms(y, fit):.4g}",
            goal.residual,
            lines,
        ]


def rises(seed):
    yield ["Steps from n to n + 1 modes, up to 30", "Those that raise the residual"]
    steps = []
    for path in sorted(data.folder().glob("*/signal.npz")):
        name, y = path.parent.name, np.load(path)["y"]
        for each in y if name == "mrs_water" else [y[2001:] if name == "fdtd_ring" else y]:
            steps += list(np.diff([residual_rms(each, estimate(each, count)) for count in range(1, 31)]) > 0)
    yield [len(steps), sum(steps)]
