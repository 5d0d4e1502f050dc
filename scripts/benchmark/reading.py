"""Reading a long CSV file of times and values, beside `numpy.loadtxt`."""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

import fasthr
from scripts.benchmark.table import duration

ROWS = (10**5, 10**6)
ROUNDS = 7


def long_tables(seed):
    yield "Rows", "CPU time", "Over loadtxt's", "Over the row above", "Peak memory", "Over the row above"
    with tempfile.TemporaryDirectory() as folder:
        paths = [_write(Path(folder, f"{rows}.csv"), rows, seed) for rows in ROWS]
        calls = (fasthr.io.read, lambda path: np.loadtxt(path, delimiter=",", skiprows=1))
        rounds = [[[_cpu_seconds(call, path) for call in calls] for path in paths] for _ in range(ROUNDS)]
        ours, theirs = np.min(rounds, axis=0).T
        peaks = [_peak_bytes(path) for path in paths]
    for n, rows in enumerate(ROWS):
        slower, larger = (f"{values[n] / values[n - 1]:.1f}x" if n else "" for values in (ours, peaks))
        yield (
            f"{rows:,}",
            duration(ours[n]),
            f"{ours[n] / theirs[n]:.2f}x",
            slower,
            f"{peaks[n] / 1e6:.1f} MB",
            larger,
        )


def _write(path, rows, seed):
    table = np.column_stack([np.arange(rows) / 48000, np.random.default_rng(seed).standard_normal(rows)])
    np.savetxt(path, table, fmt="%.9e", delimiter=",", header="time (s),volts", comments="")
    return path


def _cpu_seconds(call, path):
    started = time.process_time()
    call(path)
    return time.process_time() - started


def _peak_bytes(path):
    tracemalloc.start()
    fasthr.io.read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak
