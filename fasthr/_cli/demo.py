"""`fasthr demo`: estimate a known signal, and show how close and how fast."""

import statistics
import time
from argparse import Namespace
from collections.abc import Callable, Sequence

import numpy as np

from fasthr import Fit, Modes, add_noise, crlb, estimate
from fasthr._cli.waiting import compile_notice, interruptible
from fasthr._model.table import align

_SHAPE = (32, 32, 32)
_SNR_DB = 0
_TIMED_CALLS = 15
# The first two share a frequency on axis 0, and are half a Fourier bin apart on axis 1.
_TRUTH = Modes(
    frequency=[[0.1, 0.2, -0.3], [0.1, 0.215, 0.15], [-0.35, -0.05, 0.4]],
    damping=[[-0.01, -0.02, -0.01], [-0.02, -0.01, -0.015], [-0.015, -0.01, -0.03]],
    amplitude=[1.0, 0.8j, 0.6 * np.exp(-1j)],
)


def run(arguments: Namespace) -> int:
    clean = _TRUTH.synthesize(_SHAPE)
    y = add_noise(clean, snr_db=_SNR_DB, rng=0)
    variance = float(np.mean(np.abs(clean) ** 2)) / 10 ** (_SNR_DB / 10)
    print(
        f"{len(_TRUTH)} damped modes in {' x '.join(map(str, _SHAPE))} complex samples, "
        f"with noise at {_SNR_DB} dB SNR.\n\n    fit = fasthr.estimate(y)\n",
        flush=True,
    )
    with interruptible(), compile_notice() as compiled:
        started = time.perf_counter()
        fit = estimate(y)
        first_call = time.perf_counter() - started
        steady, fft = _median_seconds(lambda: estimate(y)), _median_seconds(lambda: np.fft.fftn(y))
        comparison = _compare(fit, variance)
    print(
        f"It found {len(fit)} modes and a noise variance of {fit.noise_variance:.4f} "
        f"(truth: {variance:.4f}).\n\n"
        f"{comparison}\n\n"
        "bound: the Cramer-Rao bound, the least standard deviation of any unbiased estimate.\n"
        f"Frequencies are in cycles per sample, where a Fourier bin is {1 / _SHAPE[0]:.3f} wide.\n\n"
        f"Time: {1e3 * steady:.2f} ms a call, beside {1e3 * fft:.2f} ms for one NumPy FFT of y "
        f"({steady / fft:.1f} FFTs).\n"
        f"The first call took {first_call:.1f} s, to {'compile' if compiled else 'load'} the kernels."
    )
    return 0


def _median_seconds(job: Callable[[], object]) -> float:
    durations = []
    for _ in range(_TIMED_CALLS):
        started = time.perf_counter()
        job()
        durations.append(time.perf_counter() - started)
    return statistics.median(durations)


def _compare(fit: Fit, noise_variance: float) -> str:
    variances, rows = crlb(_TRUTH, _SHAPE, noise_variance), []
    for mode, frequency in enumerate(_TRUTH.frequency):
        nearest = np.argmin(np.abs(fit.frequency - frequency).sum(axis=1))
        for name in variances._fields:
            truth, found = np.atleast_1d(getattr(_TRUTH, name)[mode], getattr(fit, name)[nearest])
            for axis, bound in enumerate(np.sqrt(np.atleast_1d(getattr(variances, name)[mode]))):
                label = f"{name}[{axis}]" if len(truth) > 1 else name
                numbers = (f"{value:.6f}" for value in (truth[axis], found[axis], bound))
                rows.append((str(mode), label, *numbers, f"{(found[axis] - truth[axis]) / bound:+.1f}"))
    headings = ("mode", "parameter", "truth", "estimate", "bound", "error/bound")
    columns: dict[str, Sequence[str]] = dict(zip(headings, zip(*rows, strict=True), strict=True))
    return align(columns)
