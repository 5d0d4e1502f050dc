"""`nmr.peaks`: its integrals and its cost, on measured and on simulated spectra."""

import functools
import importlib.util
import time

import numpy as np

from asv_benchmarks import peers, spectra
from asv_benchmarks.measured import seconds_and_ffts
from fasthr import nmr

_SPECTRA = 40
_PEER_ORDER, _PEER_SAMPLES = 60, 10_000  # it forms the whole Hankel matrix


def of_measured_spectra(seed):
    yield ["Signal", "Method", "Lines", "Time", "FFTs", "Worst integral"]
    for name in ("nmr_strychnine", "nmr_naphthoic"):
        record, regions, integrals = spectra.measured(name)
        call = functools.partial(nmr.peaks, record, threads=1)
        fit, (seconds, ffts) = call(), seconds_and_ffts(call, record.y.shape, 5)
        error = spectra.worst_error(fit, regions, integrals, rescaled=True)
        yield [name, "`nmr.peaks`", len(fit), f"{seconds:.2f} s", f"{ffts:,.0f}", f"{error:.1%}"]
        if len(record.y) < _PEER_SAMPLES and importlib.util.find_spec("hlsvdpropy"):
            began = time.perf_counter()
            modes, theirs = peers.hlsvd(record.y, _PEER_ORDER), time.perf_counter() - began
            shifts = record.to_ppm(modes.frequency[:, 0] / record.dt[0])
            ratios = (
                np.abs(((regions[:, 1:] < shifts) & (shifts < regions[:, :1])) @ modes.amplitude) / integrals
            )
            error = np.abs(ratios / ratios.mean() - 1).max()
            yield [
                name,
                "hlsvdpropy",
                len(modes),
                f"{theirs:.2f} s",
                f"{ffts * theirs / seconds:,.0f}",
                f"{error:.1%}",
            ]


def of_altered_spectra(seed):
    yield ["Signal", "Worst integral: median", "Highest", "Copies within 5%"]
    rng = np.random.default_rng(seed)
    for name in ("nmr_strychnine", "nmr_naphthoic"):
        record, regions, integrals = spectra.measured(name)
        errors = []
        for number in range(_SPECTRA):
            copy = spectra.altered(record, rng.uniform(0.45, 1), number % 2 * rng.uniform(0, 0.8))
            errors.append(spectra.worst_error(nmr.peaks(copy, threads=1), regions, integrals, rescaled=True))
        yield [
            name,
            f"{np.median(errors):.1%}",
            f"{max(errors):.1%}",
            f"{np.mean(np.less(errors, 0.05)):.0%}",
        ]


def of_simulated_spectra(seed):
    yield ["Shape", "Flaws", "Worst integral: median", "Highest", "Spectra within 1%"]
    for flawed in (False, True):
        for shape in spectra.SHAPES:
            errors = []
            for number in range(_SPECTRA):
                y, _, regions, integrals = spectra.simulated([seed, number], shape, flawed=flawed)
                errors.append(spectra.worst_error(nmr.peaks(y, dt=spectra.DT, threads=1), regions, integrals))
            figures = (
                f"{np.median(errors):.2%}",
                f"{max(errors):.2%}",
                f"{np.mean(np.less(errors, 0.01)):.0%}",
            )
            yield [shape, "yes" if flawed else "no", *figures]
