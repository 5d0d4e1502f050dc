"""Bands: from the user's limits to what the kernels see, and back.

On a long axis the band is filtered out and decimated, so that the fit costs what the band's size asks. An FIR
filter turns each mode into the same mode times a known gain, exactly, wherever it overlaps the record whole.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fasthr._common import validate

STOPBAND = 1e-6  # the filter's gain for what would alias into the band
_LEAST_LENGTH = 384  # after decimation; the filter's transient then costs 3% of the record
_OVERSAMPLING = 3  # the decimated rate over the band's width
_TAPS_PER_STEP = 13
_KAISER_BETA = 12.6


class Decimation(NamedTuple):
    """For one axis: ``short[k] = sum_j taps[j] * y[k * step + j]``."""

    step: int
    taps: NDArray[Any]
    length: int  # of the result
    delay: float  # at the band's centre, in decimated samples

    def gain(self, exponents: NDArray[np.complex128]) -> NDArray[np.complex128]:
        return np.asarray(np.exp(np.outer(exponents, np.arange(len(self.taps)))) @ self.taps)


def parse(
    band: Any, dt: NDArray[np.float64], snapshot_axis: int | None, times: Any = None
) -> list[tuple[float, float] | None]:
    """Each axis's (low, high) in cycles per sample, or None. An axis with uneven `times` takes any width."""
    if isinstance(band, str) or not np.iterable(band):
        raise TypeError(f"band must be (low, high), or one such pair or None per axis, not {band!r}")
    if all(np.isscalar(entry) for entry in band):
        if len(dt) > 1:
            raise ValueError(f"band needs one (low, high) pair or None for each of the {len(dt)} axes")
        band = [band]
    pairs = validate.per_axis(band, len(dt), "band", snapshot_axis)
    axes = zip(pairs, dt, times or [None] * len(dt), strict=True)
    return [None if pair is None else _limits(pair, step, own is None) for pair, step, own in axes]


def _limits(pair: Any, dt: float, is_even: bool) -> tuple[float, float]:
    if isinstance(pair, str) or not np.iterable(pair) or len(list(pair)) != 2:
        raise ValueError(f"each band must be a pair (low, high) or None, not {pair!r}")
    low, high = (validate.real_number(limit, "each limit of band") for limit in pair)
    if low >= high:
        raise ValueError(f"band ({low:g}, {high:g}) is empty: give (low, high) with low < high")
    if is_even and (high - low) * dt > 1 + 1e-9:
        raise ValueError(
            f"band ({low:g}, {high:g}) is wider than the sampling rate {1 / dt:g}: check dt, or narrow it"
        )
    return low * dt, high * dt


@functools.lru_cache(maxsize=16)
def _lowpass(step: int) -> NDArray[np.float64]:
    """Minimum phase, to keep a decay's first samples; half power at the fold, to keep the noise white."""
    length = _TAPS_PER_STEP * step
    time = np.arange(length) - (length - 1) / 2
    symmetric = np.sinc(time * 1.1 / step) * np.kaiser(length, _KAISER_BETA)
    size = 1 << (32 * length).bit_length()
    magnitude = np.abs(np.fft.rfft(symmetric / symmetric.sum(), size))
    cepstrum = np.fft.irfft(np.log(np.hypot(magnitude, STOPBAND / 3)))
    cepstrum[1 : size // 2] *= 2
    cepstrum[size // 2 + 1 :] = 0
    return np.fft.irfft(np.exp(np.fft.rfft(cepstrum)))[:length]


def plan_decimation(length: int, centre: float, half_width: float) -> Decimation | None:
    """None where the axis is too short, or the band too wide, to gain from it."""
    step = min(length // _LEAST_LENGTH, math.floor(1 / (2 * _OVERSAMPLING * half_width)))
    if step < 2:
        return None
    lowpass = _lowpass(step)
    index = np.arange(len(lowpass))
    taps = lowpass * np.exp(-2j * np.pi * centre * index) if centre else lowpass
    if abs(taps.sum()) < 2 * STOPBAND:
        taps = taps - taps.mean()  # an offset can be any size, so it gets an exact null
    return Decimation(
        step, taps, (length - len(taps)) // step + 1, float(index @ lowpass / lowpass.sum() / step)
    )
