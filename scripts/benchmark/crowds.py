"""Hundreds and thousands of modes."""

import functools
import importlib.util
import shutil
import time
import tracemalloc

import numpy as np
import scipy.fft

import fasthr
from asv_benchmarks import data, peers
from asv_benchmarks.accuracy import residual_rms
from asv_benchmarks.crowds import MAX_MODES, ROWS, Row, sampled_rows, score, signal
from asv_benchmarks.timing import side_by_side
from scripts.benchmark.table import duration

_SCORES = "Found", "Residual over noise", "Resolved modes found", "Error"
_PEER_ROWS = Row((4096,), 80), Row((8192,), 128), Row((32768,), 500)
_LONGEST_FOR_HLSVD = 8192  # it forms the whole Hankel matrix
_SCREEN = 20.0  # noise variances of energy, about what our own test asks: harminv's weaker modes are dropped

fit = functools.partial(fasthr.estimate, max_modes=MAX_MODES, threads=1)


def _transform(y):
    return scipy.fft.fftn(y, [scipy.fft.next_fast_len(length) for length in y.shape])


def _cells(result):
    return result.count, f"{result.residual:.3f}", f"{result.found:.1%}", f"{result.error:.2f}"


def _in_ffts(call, y):
    seconds = side_by_side({"fit": call, "fft": (_transform, [[y] * 10])}, [[y]], rounds=3)
    return duration(seconds["fit"]), f"**{seconds['fit'] / seconds['fft']:,.0f}**"


def in_ffts(seed):
    yield "Shape", "Modes", "Time", "FFTs", "Target", *_SCORES
    for row, target in ROWS.items():
        truth, y, variance = signal(row, seed)
        yield row.name, row.modes, *_in_ffts(fit, y), target, *_cells(score(truth, y, variance, fit(y)))


def _peak_bytes(y):
    """Of one call. All buffers are NumPy's, so this sees them."""
    tracemalloc.start()
    fit(y, max_modes=MAX_MODES - 1)  # other options, so that no workspace is reused
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def ratios(seed):
    yield "Comparison", "Ratio", "Target", *_SCORES
    (truth, small, variance), large = signal(Row((32768,), 500), seed), signal(Row((327680,), 5000), seed)
    calls = {"one": fit, "two": functools.partial(fit, threads=2), "large": (fit, [[large[1]]])}
    seconds, cells = side_by_side(calls, [[small]], rounds=4), _cells(score(*large, fit(large[1])))
    growth = "5,000 modes in 327,680 samples over 500 in 32,768"
    yield f"{growth}: time", f"{seconds['large'] / seconds['one']:.1f}", "at most 40", *cells
    yield f"{growth}: memory", f"{_peak_bytes(large[1]) / _peak_bytes(small):.1f}", "at most 12", *cells
    cells = _cells(score(truth, small, variance, calls["two"](small)))
    yield "500 modes: one thread over two", f"{seconds['one'] / seconds['two']:.2f}", "at least 1.5", *cells
    # One signal in several has a noise peak that sets off the restart, with the mask or without.
    signals, mask = (
        [signal(Row((128, 512), 60), 8 * seed + each) for each in range(8)],
        sampled_rows(128, 32, seed),
    )
    calls = {"all": fit, "some": functools.partial(fit, mask=mask)}
    seconds = side_by_side(calls, [[y for _, y, _ in signals]], rounds=2)
    cells = _cells(score(*signals[0], calls["some"](signals[0][1]), mask))
    name = "128x512, 60 modes: a quarter of the rows over all"
    yield name, f"{seconds['some'] / seconds['all']:.1f}", "at most 4", *cells


def proton_spectrum(seed):
    yield "Set", "Time", "FFTs", "Modes", "Residual, of the RMS", "Stop reason"
    if data.is_given():
        y = data.signal("nmr_strychnine")
        call = functools.partial(fit, max_modes=2000)
        result = call(y)
        share = residual_rms(y, result) / np.sqrt(np.mean(np.abs(y) ** 2))
        yield "nmr_strychnine", *_in_ffts(call, y), len(result), f"{share:.2%}", f"`{result.stop_reason}`"


def beside_the_peers(seed):
    """A peer that is not installed has no rows."""
    yield "Samples", "Modes", "Method", "Time", *_SCORES
    for row in _PEER_ROWS:
        truth, y, variance = signal(row, seed)
        calls = {"fasthr": fit}
        if shutil.which("harminv"):
            calls["harminv"] = functools.partial(peers.harminv, least_energy=_SCREEN * variance)
        if importlib.util.find_spec("hlsvdpropy") and len(y) <= _LONGEST_FOR_HLSVD:
            calls["hlsvdpropy"] = functools.partial(peers.hlsvd, count=row.modes)
        fit(y)  # loads the kernels; the peers take seconds, so one call of each is enough
        for name, call in calls.items():
            started = time.perf_counter()
            result = call(y)
            seconds = time.perf_counter() - started
            yield row.name, row.modes, name, duration(seconds), *_cells(score(truth, y, variance, result))
