"""What the samples themselves show: a late onset, and clipping. Arrays have their snapshots first."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_LEAST_LEAD_IN = 4  # samples
_LEAST_LENGTH = 32
_ENOUGH = 2**14  # samples: of a larger signal, only a part is looked at
_CREST = 0.5  # of the highest power: beats or noise can put the very highest much later
_SILENCE = 2e-3  # of the highest power: all below counts as the same, such as a filter's ringing
_RISE, _STEEP_RISE = 6.0, 40.0  # in power, from a level lead-in and from any. Beats rise by about 12.
_LEVEL = 3.0  # the most that the halves of a level lead-in differ by
_AT_REST = 0.1  # of the highest power: how far the signal may end from its lead-in
_SMOOTH = 12.0  # the variance over that of the steps; white noise has a half
_EVIDENCE = 25.0  # log likelihood
_BEYOND_THE_RAIL = 0.04  # of the samples: spikes may come after the clipping
_LEVELS_COMPARED = 8
_HARDLY_REPEATED = 1.02  # samples for each value


def _median_of_five(values: NDArray[Any]) -> NDArray[Any]:
    padded = np.concatenate([values[:2][::-1], values, values[-2:][::-1]])
    a, b, c, d = padded[:-4], padded[1:-3], padded[3:-1], padded[4:]
    low, high = np.maximum(np.minimum(a, b), np.minimum(c, d)), np.minimum(np.maximum(a, b), np.maximum(c, d))
    return np.asarray(np.clip(values, np.minimum(low, high), np.maximum(low, high)))


def _power_over_time(
    y: NDArray[Any], axis: int, mask: NDArray[np.bool_] | None
) -> tuple[NDArray[Any], NDArray[Any]]:
    """The measured times and the power at each, less spikes and the starting level. 0 if that is no rest."""
    step = y.size // _ENOUGH + 1 if mask is None else 1
    fibres = np.moveaxis(y, 1 + axis, -1)
    rows = fibres[np.unravel_index(np.arange(0, y.size // fibres.shape[-1], step | 1), fibres.shape[:-1])]
    times, shares = np.arange(rows.shape[1]), None
    if mask is not None:
        shares = np.moveaxis(mask, axis, -1).reshape(-1, len(times)).mean(axis=0)
        times = np.flatnonzero(shares)
        rows, shares = rows[:, times], shares[times]
    rows = rows - np.sort(rows[:, :5], axis=1)[:, [min(2, len(times) - 1)]]
    magnitudes = np.abs(rows).astype(float, copy=False)
    largest = magnitudes.max() or 1
    magnitudes /= largest
    settled = np.abs(rows[:, -(len(times) // 4) :].mean(axis=1)) / largest
    power = np.einsum("ij,ij->j", magnitudes, magnitudes) / (1 if shares is None else shares)
    power = _median_of_five(power)
    # A slow wave is level at its crest too, but does not come to rest there.
    return times, power * (settled @ settled < _AT_REST * power.max())


def _is_a_wave(y: NDArray[Any], axis: int, length: int) -> bool:
    """Whether the first samples vary smoothly, as a slow signal does and noise does not."""
    lead_in = np.moveaxis(y, 1 + axis, -1)[..., :length]
    lead_in = lead_in / (np.abs(lead_in).max() or 1)
    return bool(lead_in.var(axis=-1).mean() > _SMOOTH * np.mean(np.abs(np.diff(lead_in)) ** 2))


def find_onset(y: NDArray[Any], axis: int, mask: NDArray[np.bool_] | None) -> int:
    """Where the signal rises out of a quiet lead-in along mode axis `axis`, or 0."""
    if y.shape[1 + axis] < _LEAST_LENGTH or (mask is not None and np.count_nonzero(mask) < _LEAST_LENGTH):
        return 0
    times, power = _power_over_time(y, axis, mask)
    top = power.max()
    crest = int(np.argmax(power >= _CREST * top))
    end = crest + min(max(crest // 4, 8), 64)
    if top == 0 or crest < _LEAST_LEAD_IN or end > len(power) - _LEAST_LEAD_IN:
        return 0
    # The split into two variances that is most likely.
    sums, before = np.cumsum(power[:end] / top + _SILENCE), np.arange(1, crest + 1)
    quiet, loud = sums[:crest] / before, (sums[-1] - sums[:crest]) / (end - before)
    misfit = before * np.log(quiet) + (end - before) * np.log(loud)
    onset = int(np.argmin(misfit)) + 1
    if onset < _LEAST_LEAD_IN or end * np.log(sums[-1] / end) - misfit[onset - 1] < _EVIDENCE:
        return 0
    after, first, second = (
        power[onset : onset + min(max(onset, 8), 64)].mean(),
        power[: onset // 2].mean(),
        power[onset // 2 : onset].mean(),
    )
    is_level = second <= _LEVEL * first + _SILENCE * top / _RISE and not _is_a_wave(
        y, axis, int(times[onset])
    )
    rises = (
        after > _RISE * max(first, second)
        if is_level
        else after > _STEEP_RISE * power[: onset * 3 // 4].mean()
    )
    return int(times[onset]) if rises else 0


def _rail(outermost: NDArray[Any], reach: int) -> float | None:
    """The value at which samples pile up, among the first `reach` of those sorted from the outside in."""
    if not (outermost[: reach + 1] == outermost[2 : reach + 3]).any():
        return None
    starts = np.flatnonzero(np.r_[True, outermost[1:] != outermost[:-1], True])
    counts = np.diff(starts)
    level = int(np.argmax(counts[: max(np.searchsorted(starts, reach), 1)]))
    inner = counts[level + 1 : level + 1 + _LEVELS_COMPARED]
    if counts[level] < 3 or not len(inner):
        return None
    # A converter's steps repeat values too, but each about as often as the next.
    is_continuous = counts[level + 1 :].mean() < _HARDLY_REPEATED
    least = 3 * inner.mean() if level == 0 or is_continuous else 4 + 6 * inner.mean()
    return float(outermost[starts[level]]) if counts[level] >= least else None


def find_clipped(y: NDArray[Any], mask: NDArray[np.bool_] | None) -> NDArray[np.intp]:
    """The flat indices, within a snapshot, of the samples that lie on a rail, or beyond it."""
    is_clipped = np.zeros(y.shape[1:], bool)
    for part in (y.real, y.imag) if y.dtype.kind == "c" else (y,):
        values = np.sort(
            part.reshape(-1)[:: (y.size // _ENOUGH) | 1] if mask is None else part[:, mask], axis=None
        )
        half = len(values) // 2
        for side, outermost in (
            ((-1, values[:half]), (1, values[::-1][:half])) if len(values) >= _LEAST_LENGTH else ()
        ):
            rail = _rail(outermost, int(_BEYOND_THE_RAIL * len(values)))
            if rail is not None and rail != 0:  # zeros are padding
                is_clipped |= (part >= rail if side > 0 else part <= rail).any(axis=0)
    return np.flatnonzero(is_clipped if mask is None else is_clipped & mask)


def envelope(y: NDArray[Any], axis: int, mask: NDArray[np.bool_] | None) -> tuple[NDArray[Any], NDArray[Any]]:
    """The measured times, and the power about the mean at each, summed over its neighbours."""
    rows = np.moveaxis(y, 1 + axis, -1).reshape(-1, y.shape[1 + axis])
    times = np.arange(rows.shape[1])
    if mask is not None:
        times = np.flatnonzero(np.moveaxis(mask, axis, -1).reshape(-1, len(times)).any(axis=0))
    magnitudes = np.abs(rows[:, times] - rows[:, times].mean(axis=1, keepdims=True))
    power = _median_of_five(np.sum((magnitudes / (magnitudes.max() or 1)) ** 2, axis=0))
    width = len(times) // 64 + 1
    sums = np.r_[0, np.cumsum(np.pad(power, width, "reflect"))]
    return times, (sums[2 * width + 1 :] - sums[: -2 * width - 1])
