"""Priors, line shapes and uneven times: their cost, their error bars, and pyAMARES beside them."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.fft

import fasthr
from asv_benchmarks import data, known
from scripts.benchmark.table import duration

TRIALS, COPIES, FRAMES = 1000, 256, 20
LONG = 100_000
PHOSPHORUS = {"dt": 1e-4, "start": 3e-4}
MEGAHERTZ = 120.0
ADDED_NOISE = 1.0  # per part of a sample: 18 times the variance that the FID has


def _cpu_seconds(calls, frames, rounds=5):
    """Per frame: the calls take turns, and the quickest round of each counts."""
    seconds = np.empty((rounds, len(calls)))
    for round_, column in np.ndindex(seconds.shape):
        started = time.process_time()
        for frame in frames[column]:
            calls[column](frame)
        seconds[round_, column] = (time.process_time() - started) / len(frames[column])
    return seconds.min(axis=0)


def in_ffts(seed):
    yield "Signal", "Samples", "`plan.estimate`", "FFTs", "`plan.track`, FFTs"
    rng = np.random.default_rng(seed)
    for name, build in known.CASES.items():
        case = build()
        frames = [fasthr.add_noise(case.clean, 20, rng) for _ in range(FRAMES)]
        plan = fasthr.Plan(case.clean.shape, dtype=case.clean.dtype, threads=1, **case.options)
        spectra = [frame.astype(complex) for frame in frames] * 10
        fft, fresh, tracked = _cpu_seconds(
            [scipy.fft.fftn, plan.estimate, plan.track], [spectra, frames, frames]
        )
        yield name, len(case.clean), duration(fresh), f"{fresh / fft:,.0f}", f"{tracked / fft:,.0f}"
    truth = fasthr.Modes(rng.uniform(-0.45, 0.45, 5), -rng.uniform(0, 1, 5) / LONG, np.linspace(0.5, 1, 5))
    grid = np.arange(LONG)
    for name, times in (
        ("five modes, jittered", grid + rng.uniform(-0.3, 0.3, LONG)),
        ("five modes, random times", np.sort(rng.uniform(0, LONG, LONG))),
    ):
        for n_modes in (5, None):
            plans = [fasthr.Plan(LONG, n_modes, threads=1, times=each) for each in (times, None)]
            frames = [[fasthr.add_noise(truth.synthesize(times=each), 20, rng)] for each in (times, grid)]
            assert len(plans[0].estimate(frames[0][0])) == len(truth)
            uneven, even = _cpu_seconds([plan.estimate for plan in plans], frames)
            count = "count found" if n_modes is None else "count given"
            yield (
                f"{name}, {count}",
                f"{LONG:,}",
                duration(uneven),
                f"{uneven / even:.1f} times the even case",
                "",
            )


def against_the_bound(seed):
    yield (
        "Signal",
        "RMS error over the bound",
        "Worst parameter",
        "Truth within 95% bars",
        "Range",
        "Miscounts",
    )
    for name, build in known.CASES.items():
        errors, bars, bound, miscounts = known.errors_and_bars(build(), TRIALS, seed)
        ratios, held = (
            np.sqrt(np.mean(errors**2, axis=0)) / bound,
            np.mean(np.abs(errors) < 1.96 * bars, axis=0),
        )
        yield (
            name,
            f"{np.sqrt(np.mean(ratios**2)):.2f}",
            f"{ratios.max():.2f}",
            f"{held.mean():.1%}",
            f"{held.min():.1%} to {held.max():.1%}",
            f"{miscounts / TRIALS:.1%}",
        )


def noisy_copies(seed):
    """The FID, its copies, and its table."""
    y = data.signal("mrs_31p")
    noise = np.random.default_rng(seed).standard_normal((COPIES, len(y), 2)).view(complex)[..., 0]
    return y, y + ADDED_NOISE * noise, data.folder() / "mrs_31p" / "prior.csv"


def run_pyamares(ys, table):
    """In the Python that FASTHR_AMARES_PYTHON names, or else in this one."""
    with tempfile.TemporaryDirectory() as folder:
        given, out = Path(folder, "given.npz"), Path(folder, "out.npz")
        np.savez(given, ys=ys, mhz=MEGAHERTZ, **PHOSPHORUS)
        python, script = (
            os.environ.get("FASTHR_AMARES_PYTHON", sys.executable),
            Path(__file__).with_name("amares_peer.py"),
        )
        subprocess.run([python, script, given, table, out], check=True, capture_output=True)
        return dict(np.load(out))


def beside_pyamares(seed):
    yield "mrs_31p", "fasthr", "pyAMARES", "Ratio"
    if not data.is_given():
        yield "set FASTHR_DATA to the folder of measured signals", "", "", ""
        return
    y, ys, table = noisy_copies(seed)
    try:
        peer = run_pyamares(ys, table)
    except subprocess.CalledProcessError:
        yield "set FASTHR_AMARES_PYTHON to a Python that has pyAMARES and pandas 2", "", "", ""
        return
    prior = fasthr.Prior.read(table, scale=fasthr.io.PpmScale(0, MEGAHERTZ))
    plan = fasthr.Plan(len(y), prior=prior, threads=1, **PHOSPHORUS)
    (seconds,) = _cpu_seconds([plan.estimate], [ys], rounds=2)
    yield (
        "Time on a noisy copy",
        duration(seconds),
        duration(peer["seconds"]),
        f"1 to {peer['seconds'] / seconds:.0f}",
    )
    (alone,), theirs = _cpu_seconds([plan.estimate], [[y] * FRAMES]), run_pyamares(y[None], table)["seconds"]
    yield "Time on the FID itself", duration(alone), duration(theirs), f"1 to {theirs / alone:.0f}"
    fits, reference = [plan.estimate(each) for each in ys], plan.estimate(y).magnitude
    for group, names in prior.multiplets.items():
        rows = [prior.names.index(name) for name in names]
        ours, theirs = (
            np.sqrt(np.mean((each - reference)[:, rows].sum(axis=1) ** 2)) / reference[rows].sum()
            for each in (np.array([fit.magnitude for fit in fits]), peer["magnitudes"])
        )
        yield f"RMS error of {group}", f"{ours:.1%}", f"{theirs:.1%}", f"{ours / theirs:.3f}"
