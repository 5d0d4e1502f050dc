"""Random variations of the signals that mislead a search, and how often each comes out right or warns."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from fasthr import Fit, Modes, add_noise, estimate

SUBCARRIERS = np.isin(np.arange(57) - 28, np.r_[-28:-1:2, -1:28:2, 28])


class Trial(NamedTuple):
    y: NDArray[Any]
    truth: Modes
    options: dict[str, Any]
    excuse: str | None = None  # the warning that makes up for a wrong answer
    bins: float = 0.0  # a frequency this near is right, whatever its error bar


def white(rng: Generator, shape: Any, is_real: bool = False) -> NDArray[Any]:
    parts = rng.standard_normal((2, *np.atleast_1d(shape)))
    return parts[0] if is_real else (parts[0] + 1j * parts[1]) / np.sqrt(2)


def phases(rng: Generator, count: int) -> NDArray[Any]:
    return np.exp(2j * np.pi * rng.random(count))


def ring(rng: Generator) -> tuple[NDArray[Any], Modes]:
    length = int(rng.integers(500, 2000))
    truth = Modes([rng.uniform(0.02, 0.3)], -rng.uniform(2, 8) / length, phases(rng, 1), is_real=True)
    return truth.synthesize(length) + 0.02 * white(rng, length, True), truth


def spikes(rng: Generator) -> Trial:
    y, truth = ring(rng)
    places = [rng.integers(6), *rng.integers(len(y), size=rng.integers(1, 4))]
    y[places] += rng.choice([-1, 1], len(places)) * 10 ** rng.uniform(-0.3, 1.5, len(places))
    return Trial(y, truth, {}, bins=0.1)


def chirp(rng: Generator) -> Trial:
    length = int(rng.choice([64, 96, 128]))
    frequency = rng.uniform(0.1, 0.3) + np.array([0, rng.uniform(0.05, 0.15)])
    truth = Modes(frequency, 0, [30, 10] * phases(rng, 2), is_real=True)
    leakage = rng.uniform(500, 3000) + rng.uniform(100, 500) * np.exp(-np.arange(length) / rng.uniform(8, 30))
    return Trial(
        truth.synthesize(length) + leakage + white(rng, length, True), truth, {"damped": False}, bins=0.1
    )


def pair_at_the_limit(rng: Generator) -> Trial:
    frequency = rng.uniform(-0.4, 0.4) + np.array([0, rng.uniform(0.0008, 0.002)])
    truth = Modes(frequency, -rng.uniform(0.006, 0.012), [1, 0.1] * phases(rng, 2))
    return Trial(
        add_noise(truth.synthesize(int(rng.integers(1500, 2500))), 60, rng), truth, {"max_modes": 2}, bins=0.1
    )


def paths(rng: Generator, mask: NDArray[np.bool_], options: dict[str, Any]) -> Trial:
    frequency = rng.uniform(-0.4, 0.3) + np.cumsum(rng.uniform(1.2, 3, 3)) / len(mask)
    truth = Modes(frequency, 0, rng.permutation([1, 0.5, 0.25]) * phases(rng, 3))
    return Trial(
        add_noise(truth.synthesize(len(mask)), 40, rng), truth, {"mask": mask, "damped": False, **options}
    )


def subcarriers(rng: Generator) -> Trial:
    return paths(rng, SUBCARRIERS, {"n_modes": 3} if rng.random() < 0.5 else {})


def other_subcarriers(rng: Generator) -> Trial:
    half, step = int(rng.choice([28, 40, 58])), int(rng.choice([2, 2, 3, 4]))
    half += step * 8 * (step > 2)
    mask = np.isin(np.arange(2 * half + 1) - half, np.r_[-half:-1:step, -1:half:step, half])
    return paths(rng, mask, {"n_modes": 3} if rng.random() < 0.5 else {})


def sparse_array(rng: Generator) -> Trial:
    mask = np.isin(np.arange(24), [0, 23, *rng.choice(np.arange(1, 23), 6, replace=False)])[:, None]
    truth = Modes(rng.uniform(-0.5, 0.5, (5, 3)), 0, rng.uniform(0.3, 1, 5) * phases(rng, 5))
    return Trial(
        add_noise(truth.synthesize((16, 24, 64)), 0, rng), truth, {"mask": mask, "damped": False}, "alias"
    )


def full_band(rng: Generator) -> Trial:
    length, count = 8192, int(rng.integers(3, 7))
    frequency = rng.uniform(-0.4, 0.4) + np.cumsum(rng.uniform(3, 6, count)) / length
    truth = Modes(frequency, -rng.uniform(3, 8, count) / length, rng.uniform(0.6, 1, count) * phases(rng, 1))
    band = (frequency[0] - 3 / length, frequency[-1] + 3 / length)
    return Trial(add_noise(truth.synthesize(length), 20, rng), truth, {"band": band})


def late_onset(rng: Generator) -> Trial:
    y, truth = ring(rng)
    lead_in = rng.choice([0, 0.02]) * white(rng, int(rng.integers(20, 300)), True)
    return Trial(np.r_[lead_in, y], truth, {"n_modes": 1} if rng.random() < 0.7 else {}, "onset")


def clipping(rng: Generator) -> Trial:
    (y, truth), rail = ring(rng), rng.uniform(0.3, 0.8)
    return Trial(y.clip(-rail, rail), truth, {"n_modes": 1} if rng.random() < 0.5 else {}, "outliers")


def pure_decays(rng: Generator) -> Trial:
    truth = Modes([0, 0], -rng.uniform(0.8, 1.2, 2) * [0.05, 0.3], rng.uniform(1, 2, 2), is_real=True)
    return Trial(add_noise(truth.synthesize(int(rng.integers(24, 100))), 60, rng), truth, {"n_modes": 2})


def snapshots(rng: Generator) -> Trial:
    antennas, count = int(rng.integers(6, 17)), int(rng.integers(50, 400))
    frequency = rng.uniform(-0.5, 0) + np.array([0, rng.uniform(0.2, 0.45)])
    truth = Modes(frequency, 0, white(rng, (2, count)), snapshot_axis=1)
    y = add_noise(truth.synthesize((antennas, count)), rng.uniform(5, 30), rng)
    return Trial(y, truth, {"damped": False, "snapshot_axis": 1})


def rising_end(rng: Generator) -> Trial:
    frequency = (np.arange(8) + rng.uniform(0.1, 0.9, 8)) / 8 - 0.5
    truth = Modes(frequency, -rng.uniform(0.004, 0.02, 8), rng.uniform(0.2, 1, 8) * phases(rng, 8))
    y, count = truth.synthesize(1024) + 0.01 * white(rng, 1024), int(rng.integers(3, 9))
    y[-count:] += (
        np.geomspace(0.05, rng.uniform(0.5, 5), count) * phases(rng, 1) * (1 + 0.3 * white(rng, count))
    )
    return Trial(y, truth, {"n_modes": 25} if rng.random() < 0.5 else {})


def slow_cosine(rng: Generator, cycles: tuple[float, float] = (0.4, 0.7), offset: float = 1.0) -> Trial:
    length = int(rng.integers(60, 400))
    amplitude = [phases(rng, 1)[0], offset * rng.uniform(0.3, 2)]
    truth = Modes(
        [rng.uniform(*cycles) / length, 0], [-rng.uniform(0.5, 3) / length, 0], amplitude, is_real=True
    )
    y = truth.synthesize(length) + 10 ** rng.uniform(-3, -1.5) * white(rng, length, True)
    return Trial(y, truth[:1], {}, "unresolved")


def long_gap(rng: Generator) -> Trial:
    length = int(rng.integers(48, 100))
    first = int(rng.integers(8, length // 4))
    mask = ~np.isin(np.arange(length), first + np.arange(length // 2))
    frequency = rng.uniform(0.05, 0.2) + np.array([0, rng.uniform(0.1, 0.25)])
    truth = Modes(frequency, -rng.uniform(0, 1.5, 2) / length, [1, 0.6] * phases(rng, 2), is_real=True)
    return Trial(add_noise(truth.synthesize(length), 25, rng), truth, {"mask": mask, "n_modes": 2}, "alias")


def clean(rng: Generator) -> Trial:
    axes, is_real, count = int(rng.integers(1, 5)), rng.random() < 0.4, int(rng.integers(1, 5))
    shape = tuple(rng.integers(*[(64, 1500), (16, 48), (8, 16), (6, 9)][axes - 1], axes).tolist())
    frequency = rng.uniform(-0.5, 0.5, (count, axes))
    frequency[:, -1] = (
        0.12 + 0.26 * (np.arange(count) + 0.5) / count if is_real else np.arange(count) / count - 0.4
    )
    damping = -rng.uniform(0, 2, (count, axes)) / shape
    truth = Modes(frequency, damping, rng.uniform(0.5, 1, count) * phases(rng, count), is_real=is_real)
    options: dict[str, Any] = {"n_modes": count} if rng.random() < 0.5 else {}
    if rng.random() < 0.2:
        options["mask"] = rng.random(shape) < 0.8
    return Trial(add_noise(truth.synthesize(shape), rng.uniform(10, 60), rng), truth, options)


KINDS: dict[str, Callable[[Generator], Trial]] = {
    "spikes": spikes,
    "offset and leakage, undamped": chirp,
    "a close pair at max_modes": pair_at_the_limit,
    "Wi-Fi subcarriers": subcarriers,
    "other grouped subcarriers": other_subcarriers,
    "a sparse array": sparse_array,
    "a band full of lines": full_band,
    "a late onset": late_onset,
    "clipping": clipping,
    "pure decays": pure_decays,
    "many snapshots": snapshots,
    "a rising end": rising_end,
    "half a cycle on an offset": slow_cosine,
    "under 1.5 cycles": lambda rng: slow_cosine(rng, (0.3, 1.5), 0.0),
    "a long gap": long_gap,
    "clean": clean,
}


def is_right(trial: Trial, fit: Fit) -> bool:
    """Whether each true mode has one within 5 standard errors, in frequency and in damping."""
    if not len(fit):
        return False
    lengths = np.delete(trial.y.shape, [] if fit.snapshot_axis is None else fit.snapshot_axis)
    for frequency, damping in zip(trial.truth.frequency, trial.truth.damping, strict=True):
        signs = np.array([1, -1] if fit.is_real else [1])[:, None, None]
        off = np.abs((signs * fit.frequency - frequency + 0.5) % 1 - 0.5)
        is_near = off <= np.maximum(5 * fit.std.frequency, trial.bins / lengths) + 1e-12
        is_near &= (off < 1 / lengths - damping) & (
            np.abs(fit.damping - damping) <= 5 * fit.std.damping + 2 * np.pi * trial.bins / lengths
        )
        if not is_near.all(axis=-1).any():
            return False
    return True


def outcomes(kind: str, trials: int, seed: int = 0) -> Iterator[tuple[Trial, Fit]]:
    for number in range(trials):
        trial = KINDS[kind](np.random.default_rng([seed, number]))
        yield trial, estimate(trial.y, threads=1, **trial.options)


def right_or_warned(seed: int, trials: int = 200) -> Iterator[list[str]]:
    yield ["Kind", "Right", "Right, or warned of", "Any warning", "Converged"]
    for kind in KINDS:
        rows = []
        for trial, fit in outcomes(kind, trials, seed):
            right = is_right(trial, fit)
            rows.append((right, right or trial.excuse in fit.warnings, bool(fit.warnings), fit.converged))
        yield [kind, *(f"{share:.1%}" for share in np.mean(rows, axis=0))]
