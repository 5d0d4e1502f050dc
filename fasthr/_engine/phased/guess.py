"""First guesses, from the spectrum alone."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fasthr._numerics.scalars import TURN

_CELL = 8.0  # half widths of a line
_MOST_VOTES = 48
_LONGEST_SLOPE, _STEP = 100.0, 0.1  # samples, as of a digital filter whose delay is not known
_RELUCTANCE = 0.07  # of the agreement, for each factor e of the slope: a few lines agree at many slopes
SURE = 10.0  # times the noise: a higher peak's phase is no better known
_SLIGHT = 0.05  # of the second highest peak
_BETTER = 0.02  # of the agreement
_SHARPNESS = 4.0  # a vote that is off by a radian then counts a sixth


def _says(heights: NDArray[np.float64], deviation: float) -> NDArray[np.float64]:
    """Alike for all but slight peaks, so that the solvent does not outvote the sample."""
    floor = max(SURE * deviation, _SLIGHT * np.sort(heights)[-2:][0], _SLIGHT**2 * heights.max())
    return np.asarray(heights**2 / (heights**2 + floor**2) + 1e-300)


def typical_rate(poles: NDArray[np.complex128], heights: NDArray[np.float64], deviation: float) -> float:
    weights = _says(heights, deviation)
    return float(np.quantile(-poles.real, 0.5, weights=weights, method="inverted_cdf"))


def guess_phase(
    spectrum: NDArray[Any], rate: float, deviation: float, expected_slope: float
) -> list[tuple[float, float]]:
    """The phase at frequency 0, and its slope against the angle per sample. The spectrum is one of `Filters`.

    In phase, a multiplet is as skewed as it can be, so each has one vote. The phase at a single top is too
    much that of its neighbours' skirts. A second guess follows if a far slope is only less likely beforehand.
    """
    spectrum, angles = np.fft.fftshift(spectrum), TURN * np.fft.fftshift(np.fft.fftfreq(len(spectrum)))
    magnitude = np.abs(spectrum).astype(float) + 1e-30
    starts = _valleys(magnitude, max(int(_CELL * rate / TURN * len(spectrum)), 1))
    weights = _says(np.maximum.reduceat(magnitude, starts), deviation)
    votes, moments, masses = (
        np.add.reduceat(each * magnitude**2, starts) for each in (spectrum, angles * magnitude, magnitude)
    )
    rows = np.argsort(-weights, kind="stable")[:_MOST_VOTES]
    phases, centres, weights = (
        np.angle(votes[rows]),
        (moments / masses)[rows],
        weights[rows] / weights[rows].sum(),
    )

    def agreement_at(offsets: NDArray[np.float64]) -> tuple[NDArray[Any], NDArray[Any]]:
        errors = (phases - np.outer(expected_slope + offsets, centres)).astype(np.float32)
        cosines, sines, trust = np.cos(errors), np.sin(errors), np.ones_like(errors)
        for _ in range(3):
            mean = np.arctan2((trust * sines) @ weights, (trust * cosines) @ weights).astype(np.float32)
            trust = np.exp(_SHARPNESS * (np.cos(errors - mean[:, None]) - 1))
        return trust @ weights, mean

    offsets = np.arange(-_LONGEST_SLOPE, _LONGEST_SLOPE, _STEP)
    agreement, doubt = agreement_at(offsets)[0], np.log1p(offsets**2) / 2
    first, second = (int(np.argmax(agreement - each * doubt)) for each in (_RELUCTANCE, _RELUCTANCE / 20))
    guesses = []
    for row in [first, second][: 1 + bool(agreement[second] > agreement[first] + _BETTER)]:
        near = offsets[row] + _STEP * np.linspace(-1, 1, 21)
        finer, means = agreement_at(near)
        best = np.argmax(finer - _RELUCTANCE * np.log1p(near**2) / 2)
        guesses.append((float(means[best]), float(expected_slope + near[best])))
    return guesses


def _valleys(magnitude: NDArray[np.float64], width: int) -> NDArray[np.intp]:
    """0, and the middles of the cells that are lower than the two on each side."""
    starts = np.arange(0, len(magnitude), width)
    highest = np.maximum.reduceat(magnitude, starts)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(highest, 2), 5).min(axis=1)
    return np.union1d([0], starts[highest == around] + width // 2)
