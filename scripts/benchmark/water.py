"""`remove_band` beside HLSVD."""

import time

import numpy as np

from asv_benchmarks import data
from fasthr import Modes, remove_band
from scripts.benchmark.faults import white

BAND, DT, LENGTH = (-51, 51), 5e-4, 2048  # 0.4 ppm at 3 T, on each side


def voxel(seed):
    """Four metabolites, and a signal that has them beside water of another shape, 1,000 times as strong."""
    rng, times = np.random.default_rng(seed), np.arange(LENGTH) * DT
    metabolites = Modes([-337, -207, -183, -94], -rng.uniform(12, 20), [1, 0.8, 0.6, 0.5], dt=DT)
    shapes = [
        np.exp(-((times * rng.uniform(6, 14)) ** 2)),
        np.exp(2j * np.pi * np.outer(times, rng.gamma(2, 2, 400) - 3)).mean(axis=1),  # a lopsided field
        np.exp(1j * rng.uniform(0.3, 1) * np.exp(-times / 0.08) - (6 * times) ** 2),  # eddy currents
    ]
    water = 1000 * np.exp((-10 + 2j * np.pi * rng.uniform(-3, 3)) * times) * shapes[seed % 3]
    return metabolites, metabolites.synthesize(LENGTH) + water + 0.003 * white(rng, LENGTH)


def magnitude_error(metabolites, cleaned):
    atoms = metabolites.poles[:, 0] ** np.arange(len(cleaned))[:, None]
    return np.abs(np.abs(np.linalg.lstsq(atoms, cleaned)[0]) / metabolites.magnitude - 1).max()


def left_in_the_band(y, cleaned, dt):
    """The highest point of the spectrum, in deviations of the noise in the last eighth of `y`."""
    is_inside = np.abs(np.fft.fftfreq(len(y), dt)) <= BAND[1]
    return np.abs(np.fft.fft(cleaned))[is_inside].max() / (y[-len(y) // 8 :].std() * np.sqrt(len(y)))


def _hlsvd(y, band, dt):
    import hlsvdpropy

    frequency, damping, magnitude, phase = hlsvdpropy.hlsvdpro(y, 25, sparse=True)[2:6]
    modes = Modes(frequency, damping, magnitude * np.exp(1j * phase))
    return y - modes[np.abs(frequency / dt) <= band[1]].synthesize(len(y))


def beside_hlsvd(seed):
    yield ["Signal", "Left by HLSVD", "Left by `remove_band`", "Time", "Times faster"]
    for name in ("mrs_water", "mrs_voxel"):
        stored = np.load(data.folder() / name / "signal.npz")
        dt = float(stored["dt"].ravel()[-1])
        for row, y in enumerate(np.atleast_2d(stored["y"])):
            seconds, left = ([], []), [0, 0]
            for _ in range(7):
                for side, method in enumerate((_hlsvd, remove_band)):
                    began = time.perf_counter()
                    cleaned = method(y, BAND, dt=dt)
                    seconds[side].append(time.perf_counter() - began)
                    left[side] = left_in_the_band(y, cleaned, dt)
            theirs, ours = map(min, seconds)
            label = f"{name}, row {row}" if stored["y"].ndim > 1 else name
            yield [label, *(f"{each:.0f}" for each in left), f"{1e3 * ours:.1f} ms", f"{theirs / ours:.1f}"]
    voxels = [voxel(100 * seed + number) for number in range(60)]
    worst = max(magnitude_error(lines, remove_band(y, BAND, dt=DT)) for lines, y in voxels)
    yield [f"60 simulated voxels: magnitudes within {worst:.1%}", "", "", "", ""]
