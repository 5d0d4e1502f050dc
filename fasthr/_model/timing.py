"""When the samples were taken: the arguments `start` and `times`, checked."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fasthr._common import validate
from fasthr._common.durations import seconds

Times = tuple[NDArray[np.float64] | None, ...]  # for each mode axis; None where it is even

_EVEN = 1e-10  # of a step: times this near a grid are on it
_DENSEST = 64  # times the mean rate: a few tight bursts must not make the search boundless


def checked_start(start: Any, n_axes: int, snapshot_axis: int | None) -> NDArray[np.float64]:
    entries = validate.per_axis(start, n_axes, "start", snapshot_axis)
    return np.array(
        [0.0 if each is None else validate.real_number(seconds(each), "start") for each in entries]
    )


def checked_times(times: Any, lengths: Sequence[int | None], snapshot_axis: int | None) -> Times:
    """A length of None takes any number of times."""
    if isinstance(times, str) or not np.iterable(times):
        raise TypeError(f"times must be an array, or one array or None per axis, not {times!r}")
    first = next(iter(times), 0)
    if first is not None and not np.iterable(first):
        if len(lengths) > 1:
            raise ValueError(f"times needs one array or None for each of the {len(lengths)} axes")
        times = [times]
    entries = validate.per_axis(times, len(lengths), "times", snapshot_axis)
    return tuple(
        None if entry is None else _axis_times(entry, length, f"times of axis {axis}")
        for axis, (entry, length) in enumerate(zip(entries, lengths, strict=True))
    )


def _axis_times(entry: Any, length: int | None, name: str) -> NDArray[np.float64]:
    if getattr(getattr(entry, "dtype", None), "kind", "") == "m":
        entry = np.asarray(entry) / np.timedelta64(1, "s")
    values = validate.numeric_array(entry, name)
    if values.dtype.kind in "bc":
        raise TypeError(f"{name} must be real numbers, not {values.dtype}")
    if values.ndim != 1 or not len(values) or length not in (None, len(values)):
        raise ValueError(f"{name} has shape {values.shape}: give one time for each of its {length} samples")
    if not np.isfinite(values).all():
        raise ValueError(
            f"{name} holds NaN or inf at index {np.argmin(np.isfinite(values))}: drop that sample"
        )
    times = np.array(values, float)
    times.flags.writeable = False
    return times


def from_start(times: Times, start: NDArray[np.float64] | None) -> tuple[Times, NDArray[np.float64]]:
    """The times moved so that each axis begins at `start`, and that start. None leaves them as they are."""
    if start is None:
        return times, np.array([0.0 if each is None else each[0] for each in times])
    pairs = zip(times, start, strict=True)
    return tuple(None if each is None else each - each[0] + first for each, first in pairs), start


def even_step(times: NDArray[np.float64]) -> float | None:
    """The step, if the times rise by one."""
    step = float(times[-1] - times[0]) / max(len(times) - 1, 1)
    drift = np.abs(times - times[0] - step * np.arange(len(times))).max()
    return step if step > 0 and drift <= _EVEN * step else None


def typical_step(times: NDArray[np.float64]) -> float:
    """The median distance between neighbouring times. It stands in for `dt` on an uneven axis."""
    gaps = np.diff(np.unique(times))
    if not len(gaps):
        raise ValueError("the times of an axis are all the same: give the time of each sample")
    return float(max(np.median(gaps), gaps.mean() / _DENSEST))
