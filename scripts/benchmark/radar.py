"""`track` on radar frames with clutter, leakage and noise that is not white."""

import time

import numpy as np
import scipy.fft

from asv_benchmarks import data
from fasthr import Modes, Noise, Plan
from scripts.benchmark.faults import phases, white
from scripts.benchmark.noise import draw


def cluttered(seed):
    """Frames of the measured cube's static clutter, three movers and fresh noise, with the movers' places."""
    cube, rng = (
        data.signal("radar_cube"),
        np.random.default_rng(seed),
    )
    clutter, deviation = cube.mean(axis=0), np.median(np.abs(scipy.fft.fftn(cube, norm="ortho")))
    start = np.column_stack([[0.06, -0.11, 0.2], rng.uniform(-0.3, 0.3, 3), rng.uniform(-0.4, 0.4, 3)])
    for frame in range(10**6):
        places = start + frame * start[:, :1] * [0, 0, 0.01]
        movers = Modes(places, 0, deviation * np.array([1, 0.5, 0.2]) * phases(rng, 3))
        yield clutter + movers.synthesize(cube.shape) + deviation * white(rng, cube.shape), places


def real_sampled(seed):
    """3 antennas x 64 chirps x 64 real samples: an offset, leakage, phase noise and a tilted floor."""
    rng, samples = np.random.default_rng(seed), np.arange(64)
    floor = Noise(None, None, np.fft.ifft(10 ** np.cos(2 * np.pi * np.fft.fftfreq(256))).real[:64])
    start = np.column_stack([[0, 0, 0.12, -0.2, 0.31], rng.permutation(5) * 0.07 + rng.uniform(0.1, 0.13, 5)])
    gains = (
        np.array([30, 10, 1.5, 1, 1])[:, None] * rng.uniform(0.7, 1.3, (5, 3)) * phases(rng, 15).reshape(5, 3)
    )
    for frame in range(10**6):
        places = start + frame * start[:, :1] * [0, 0.001]
        turns = np.where(start[:, :1] == 0, 1, phases(rng, 5)[:, None])
        echoes = Modes(places, 0, gains * turns, snapshot_axis=0).synthesize((64, 64))
        y = (echoes * np.exp(1j * np.radians(rng.standard_normal((64, 1))))).real
        yield y + 2000 + 300 * np.exp(-samples / 15) + draw(rng, y.shape, floor, True), places


def follow(frames, count, **options):
    """Each frame's cost in FFTs, the share of targets found, and that of steps which kept an id."""
    y, _ = next(frames)
    plan = Plan(y.shape, dtype=y.dtype, damped=False, threads=1, **options)
    plan.track(y)
    seconds, transforms, ids, counts = [], [], [], []
    for _, (y, places) in zip(range(count), frames, strict=False):
        as_complex, began = y.astype(complex), time.perf_counter()
        fit = plan.track(y)
        between = time.perf_counter()
        scipy.fft.fftn(as_complex)
        transforms.append(time.perf_counter() - between)
        seconds.append(between - began)
        bins = np.abs(((fit.frequency - places[:, None] + 0.5) % 1 - 0.5) * y.shape[-places.shape[1] :]).max(
            axis=2
        )
        ids.append(np.where(bins.min(axis=1) < 0.5, fit.ids[bins.argmin(axis=1)], -1))
        counts.append(len(fit))
    ids = np.array(ids)
    kept = np.mean((ids[1:] == ids[:-1]) & (ids[1:] >= 0))
    return np.array(seconds) / np.median(transforms), np.mean(ids >= 0), kept, np.median(counts)


def frame_loops(seed, count=200):
    yield ["Scene", "Median, FFTs", "99th percentile", "Targets found", "Ids kept", "Modes"]
    for name, frames, options in [
        ("measured clutter, 128x8x128", cluttered(seed), {}),
        ("real samples, 3x64x64", real_sampled(seed), {"snapshot_axis": 0}),
    ]:
        costs, found, kept, modes = follow(frames, count, **options)
        yield [
            name,
            *(f"{each:.0f}" for each in np.percentile(costs, [50, 99])),
            f"{found:.1%}",
            f"{kept:.1%}",
            f"{modes:.0f}",
        ]
