"""Targets in noise that is not white: `estimate` beside an FFT with CFAR, and `robust=True`."""

import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage
from numpy.random import Generator
from numpy.typing import NDArray

from fasthr import Modes, Noise, add_noise, crlb, estimate
from scripts.benchmark.faults import phases, white

CUBE = (32, 8, 64)  # chirps, antennas, samples
TARGETS = 5


class Scene(NamedTuple):
    y: NDArray[Any]
    truth: Modes  # the targets, then any reflectors
    noise: Noise | None  # of variance 1, without bursts and phase noise
    options: dict[str, Any]


def draw(rng: Generator, shape: tuple[int, ...], noise: Noise | None, is_real: bool = False) -> NDArray[Any]:
    ones = np.ones(shape, float if is_real else complex)
    return add_noise(ones, 0, rng, noise=noise) - ones


def targets_in(rng: Generator, shape: tuple[int, ...], noise: Noise | None) -> Scene:
    """Each stands 20 to 35 dB over the noise around it, after the transform's gain."""
    frequency = rng.uniform(-0.5, 0.5, (TARGETS, len(shape)))
    power = 10 ** rng.uniform(2, 3.5, TARGETS) / np.prod(shape)
    for axis in noise.coloured_axes if noise else ():
        power *= noise.spectrum(axis, frequency[:, axis])
    truth = Modes(frequency, 0, np.sqrt(power) * phases(rng, TARGETS))
    return Scene(truth.synthesize(shape) + draw(rng, shape, noise), truth, noise, {"damped": False})


def tilted(rng: Generator) -> Scene:
    depth, centre = rng.uniform(0.5, 1.25), rng.random()
    lags = np.fft.ifft(10 ** (depth * np.cos(2 * np.pi * (np.fft.fftfreq(256) - centre))))[: CUBE[2]]
    return targets_in(rng, CUBE, Noise(None, None, lags))


def correlated(rng: Generator) -> Scene:
    apart, gains = np.abs(np.subtract.outer(*[np.arange(CUBE[1])] * 2)), rng.uniform(0.8, 1.25, CUBE[1])
    return targets_in(rng, CUBE, Noise(None, rng.uniform(0.5, 0.85) ** apart * np.outer(gains, gains), None))


def phase_noise(rng: Generator) -> Scene:
    scene = targets_in(rng, CUBE, None)
    places = rng.uniform(-0.5, 0.5, (3, 3)) * [0, 1, 1]
    reflectors = Modes(places, 0, np.sqrt(10 ** rng.uniform(6, 6.8, 3) / np.prod(CUBE)) * phases(rng, 3))
    wobble = np.exp(1j * np.radians(rng.standard_normal((CUBE[0], 1, 1))))
    both = Modes(
        np.vstack([scene.truth.frequency, places]), 0, np.r_[scene.truth.amplitude, reflectors.amplitude]
    )
    return scene._replace(
        y=scene.y + wobble * both.synthesize(CUBE) - scene.truth.synthesize(CUBE), truth=both
    )


def bursts(rng: Generator) -> Scene:
    scene = targets_in(rng, CUBE, None)
    for chirp in rng.integers(CUBE[0], size=rng.integers(1, 5)):
        length = int(rng.integers(4, 13))
        first, steering = rng.integers(CUBE[2] - length + 1), phases(rng, 1) ** np.arange(CUBE[1])
        scene.y[chirp, :, first : first + length] += rng.uniform(15, 50) * np.outer(
            steering, white(rng, length)
        )
    return scene._replace(options=scene.options | {"robust": True})


def diffuse(rng: Generator) -> Scene:
    first, spread = rng.random(), rng.uniform(0.05, 0.15)
    lags = np.fft.ifft(1 + 100 * np.exp(-((np.fft.fftfreq(1024) - first) % 1) / spread))[:256]
    return targets_in(rng, (8, 256), Noise(None, lags))


def ring_in(rng: Generator, noise: Noise | None) -> Scene:
    truth = Modes([rng.uniform(0.03, 0.2)], -0.004, 20 * phases(rng, 1), is_real=True)
    return Scene(truth.synthesize(1000) + draw(rng, (1000,), noise, True), truth, noise, {})


_PINK = Noise(lambda frequency: 1 / np.maximum(np.abs(frequency), 2.5e-4))
SCENES: dict[str, Callable[[Generator], Scene]] = {
    "tilted along range": tilted,
    "correlated antennas": correlated,
    "phase noise": phase_noise,
    "bursts": bursts,
    "diffuse multipath": diffuse,
    "red": lambda rng: ring_in(rng, Noise([1, rng.uniform(0.8, 0.95)])),
    "1/f": lambda rng: ring_in(rng, _PINK),
}


def cfar(y: NDArray[Any]) -> NDArray[np.float64]:
    """Peaks of the Hann-windowed transform over a ring of training cells, as frequencies on each axis."""
    is_long = np.array(y.shape) > CUBE[1]
    for axis in np.flatnonzero(is_long):
        y = y * np.expand_dims(np.hanning(y.shape[axis] + 2)[1:-1], [a for a in range(y.ndim) if a != axis])
    power = np.abs(scipy.fft.fftn(y)) ** 2
    outer, guard = np.where(is_long, 13 if is_long.sum() > 1 else 41, 1), np.where(is_long, 5, 1)
    sums = [scipy.ndimage.uniform_filter(power, size, mode="wrap") * size.prod() for size in (outer, guard)]
    cells = outer.prod() - guard.prod()
    independent = cells / 2 ** is_long.sum()  # the window makes neighbours alike
    factor = independent * ((power.size / 0.01) ** (1 / independent) - 1)
    is_peak = (power > factor * (sums[0] - sums[1]) / cells) & (
        power == scipy.ndimage.maximum_filter(power, 3, mode="wrap")
    )
    found = (np.argwhere(is_peak) / y.shape + 0.5) % 1 - 0.5
    return found if y.dtype.kind == "c" else found[found[:, -1] >= 0]


def match(scene: Scene, frequency: NDArray[np.float64]) -> tuple[list[tuple[int, int]], bool, NDArray[Any]]:
    """The pairs (target, row) within a bin, whether a row matches nothing, and all the differences."""
    off = (frequency[None] - scene.truth.frequency[:, None] + 0.5) % 1 - 0.5
    bins = np.abs(off * scene.y.shape).max(axis=2)
    pairs = [(target, int(row.argmin())) for target, row in enumerate(bins[:TARGETS]) if (row < 1).any()]
    return pairs, bool((bins >= 1).all(axis=0).any()), off


class Score(NamedTuple):
    found: float
    false: float  # the share of frames with a false mode
    covered: float  # by 95% error bars
    error: float  # over the bound
    cfar_found: float
    cfar_false: float
    cfar_error: float


def score(name: str, trials: int, seed: int = 0) -> Score:
    found, false, errors, covered, targets = [0, 0], [0, 0], ([], []), [], 0
    for number in range(trials):
        scene = SCENES[name](np.random.default_rng([seed, number]))
        fit, truth = estimate(scene.y, threads=1, **scene.options), scene.truth
        bound = np.sqrt(crlb(truth, scene.y.shape, 1, damped=truth.is_real, noise=scene.noise).frequency)
        targets += len(truth[:TARGETS])
        for method, frequency in enumerate((fit.frequency, cfar(scene.y))):
            pairs, is_false, off = match(scene, frequency)
            found[method], false[method] = found[method] + len(pairs), false[method] + is_false
            errors[method].extend(off[pair] / bound[pair[0]] for pair in pairs)
            if method == 0:
                covered += [np.abs(off[pair]) < 1.96 * fit.std.frequency[pair[1]] for pair in pairs]
    ours, theirs = (float(np.sqrt(np.mean(np.square(each)))) for each in errors)
    return Score(
        found[0] / targets,
        false[0] / trials,
        float(np.mean(covered)),
        ours,
        found[1] / targets,
        false[1] / trials,
        theirs,
    )


def _times(name: str, seed: int) -> NDArray[np.float64]:
    """Of the fit, the same in white noise, CFAR and an FFT: sums of each frame's quickest of three."""
    totals = np.zeros(4)
    for number in range(30):
        rng = np.random.default_rng([seed, number])
        scene = SCENES[name](rng)
        in_white = scene.truth.synthesize(scene.y.shape) + draw(rng, scene.y.shape, None, scene.truth.is_real)
        calls = [
            (estimate, scene.y, scene.options | {"threads": 1}),
            (estimate, in_white, {"damped": scene.truth.is_real, "threads": 1}),
            (cfar, scene.y, {}),
            (scipy.fft.fftn, scene.y.astype(complex), {}),
        ]
        for index, (call, y, options) in enumerate(calls):
            seconds = []
            for _ in range(3):
                began = time.perf_counter()
                call(y, **options)
                seconds.append(time.perf_counter() - began)
            totals[index] += min(seconds)
    return totals


def beside_cfar(seed: int, trials: int = 200) -> Iterator[list[str]]:
    yield ["Noise", "Found", "Frames with a false mode", "Error", "95% bars hold", "FFTs", "Over white noise"]
    for name in SCENES:
        result, (ours, in_white, theirs, fft) = score(name, trials, seed), _times(name, seed)
        yield [
            name,
            f"{result.found:.1%} ({result.cfar_found:.1%})",
            f"{result.false:.1%} ({result.cfar_false:.1%})",
            f"{result.error:.2f} ({result.cfar_error:.0f})",
            f"{result.covered:.1%}",
            f"{ours / fft:.0f} ({theirs / fft:.0f})",
            f"{ours / in_white:.1f}",
        ]


def spoiled_ring(rng: Generator, faults: str) -> tuple[NDArray[np.float64], Modes, int]:
    """One to three damped cosines, with any of "onset", "clipping" and "spikes". Also returns the onset."""
    length, count = int(rng.integers(800, 3000)), int(rng.integers(1, 4))
    frequency = 0.01 + 0.3 * (np.arange(count) + rng.uniform(0.15, 0.85, count)) / count
    truth = Modes(
        frequency,
        -rng.uniform(3, 10, count) / length,
        rng.uniform(0.4, 1, count) * phases(rng, count),
        is_real=True,
    )
    onset = int(rng.integers(30, 400)) * ("onset" in faults)
    y = np.r_[np.zeros(onset), truth.synthesize(length)]
    rail = np.abs(y).max() / 2 if "clipping" in faults else np.inf
    y = (y + 0.02 * white(rng, len(y), True)).clip(-rail, rail)
    places = rng.choice(len(y), len(y) // 100 * ("spikes" in faults), replace=False)
    y[places] += rng.choice([-1, 1], len(places)) * rng.uniform(0.3, 3, len(places))
    return y, truth, onset


FAULTS = ("none", "onset", "clipping", "spikes", "onset, clipping, spikes")


def share_right(faults: str, trials: int, seed: int = 0) -> float:
    right = 0
    for number in range(trials):
        y, truth, _ = spoiled_ring(np.random.default_rng([seed, number]), faults)
        fit = estimate(y, robust=True, threads=1)
        fit = fit[np.argsort(fit.frequency[:, 0])]
        right += len(fit) == len(truth) and (np.abs(fit.damping - truth.damping) < 4 * fit.std.damping).all()
    return right / trials


def spoiled_rings(seed: int, trials: int = 200) -> Iterator[list[str]]:
    yield ["Faults", "Right count, and dampings within 4 standard errors"]
    for faults in FAULTS:
        yield [faults, f"{share_right(faults, trials, seed):.1%}"]
