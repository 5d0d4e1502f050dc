"""From a list of sampling times to a step, and a mask where the grid has gaps."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fasthr._records.record import Axis, Record, make_record

# In steps. Jitter only adds a little noise, whereas a drift bends every frequency.
_DRIFT, _JITTER_RMS, _JITTER_PEAK = 0.01, 0.025, 0.1
_MAX_GRID_POINTS_PER_SAMPLE = 1000


class _UnevenError(ValueError):
    """The times are sound, and lie on no grid."""


def timed_record(
    y: NDArray[Any],
    mask: NDArray[np.bool_] | None,
    times: NDArray[Any],
    seconds_per_unit: float | None,
    step_is_known: bool,
    snapshot_axis: int | None = None,
) -> Record:
    """`y`, with its last axis laid out on the grid that `times` lie on."""
    axis, index = time_axis(times, seconds_per_unit, step_is_known)
    y, mask = on_grid(y, mask, index, -1)
    return make_record(y, [*[Axis()] * (y.ndim - 1), axis], mask, snapshot_axis)


def time_axis(
    times: NDArray[Any], seconds_per_unit: float | None, step_is_known: bool
) -> tuple[Axis, NDArray[np.intp] | None]:
    """The axis that `times` describe, and the grid point of each if the grid has gaps."""
    scale, unit = seconds_per_unit or 1.0, "s" if seconds_per_unit else None
    try:
        index, step = _grid(times)
    except ValueError as error:
        if step_is_known:
            return Axis(), None
        if not isinstance(error, _UnevenError):
            raise ValueError(
                f"{error}: correct them, or pass them to fasthr.estimate as times=. "
                "Only if the samples are evenly spaced, give dt= or rate="
            ) from None
        # With no step, the samples cannot be fitted as even ones by mistake.
        return Axis(math.nan, unit, float(times[0]) * scale, times=times.astype(float) * scale), None
    # Twelve digits shed the fit's round-off, so that a step of 0.001 reads as 0.001.
    axis = Axis(float(f"{step * scale:.12g}"), unit, float(times[0]) * scale)
    return axis, None if index[-1] < len(index) else index


def on_grid(
    y: NDArray[Any], mask: NDArray[np.bool_] | None, index: NDArray[np.intp] | None, axis: int
) -> tuple[NDArray[Any], NDArray[np.bool_] | None]:
    """`y` and its mask, spread along `axis` to the grid points in `index`."""
    if index is None:
        return y, mask
    shape = list(y.shape)
    shape[axis] = index[-1] + 1
    gridded, measured = np.zeros(shape, y.dtype), np.zeros(shape, bool)
    places: Any = (*[slice(None)] * (axis % y.ndim), index)
    gridded[places], measured[places] = y, True if mask is None else mask
    return gridded, measured


def _grid(stored: NDArray[Any]) -> tuple[NDArray[np.intp], float]:
    """The grid point of each time, and the grid's step."""
    if stored.dtype.kind == "c" or len(stored) < 2:
        raise ValueError("the times are not two or more real numbers")
    if not np.isfinite(stored).all():
        raise ValueError(f"the time of sample {np.argmin(np.isfinite(stored))} is missing or infinite")
    times = np.ascontiguousarray(stored, float)
    gaps = np.diff(times)
    if gaps.min() <= 0:
        first = int(np.argmax(gaps <= 0))
        raise ValueError(f"the times do not increase ({times[first]:.10g}, then {times[first + 1]:.10g})")
    single_step = gaps[gaps < 1.6 * gaps.min()].mean()
    if times[-1] - times[0] > single_step * _MAX_GRID_POINTS_PER_SAMPLE * len(times):
        raise _UnevenError
    index = np.concatenate([[0], np.cumsum(np.rint(gaps / single_step))]).astype(np.intp)
    step, misfit = _fit_line(index, times)
    if (summed := _summed_step(index, times, misfit)) is not None:
        return index, summed
    rounding = _resolution(stored)
    tolerance = max(_DRIFT * step, 0.75 * rounding if rounding <= step / 2 else 0)
    if np.diff(index).min() < 1 or (misfit > tolerance and not _is_jitter((times - times[0]) / step - index)):
        raise _UnevenError
    # Even steps of 1.4 units, rounded to whole units, look like steps of 1 with regular gaps.
    n_gaps = np.count_nonzero(np.diff(index) > 1)
    if n_gaps > 2 and _fit_line(np.arange(len(times)), times)[1] < 0.75 * rounding:
        raise ValueError(f"the times are rounded too coarsely (to {rounding:g}) to tell gaps from even steps")
    return index, step


def _is_jitter(offsets: NDArray[np.float64]) -> bool:
    """Whether the times' distances from the grid, in steps, are small and change from sample to sample."""
    offsets = offsets - offsets.mean()
    is_small = offsets.std() <= _JITTER_RMS and np.abs(offsets).max() <= _JITTER_PEAK
    return bool(is_small and np.diff(offsets).std() >= offsets.std())


def _summed_step(index: NDArray[Any], times: NDArray[Any], misfit: float) -> float | None:
    """The step, if the times drift from a line only as a running sum in single precision does.

    Each addition rounds the same way for long stretches, which also biases a fitted step.
    """
    with np.errstate(over="ignore"):
        single = times.astype(np.float32)
    if (single != times).any() or (counts := np.diff(index)).min() < 1:
        return None
    gaps = np.diff(times)
    spacing = np.spacing(np.abs(single)).astype(float)
    if misfit <= spacing.max() or spacing.max() > gaps.min() / 4:
        return None
    slack = np.maximum(spacing[:-1], spacing[1:]) / 2
    least, most = (gaps / counts - slack).max(), (gaps / counts + slack).min()
    # Through its shortest decimal, so that a step of 0.001 reads as 0.001.
    return float(str(np.float32((least + most) / 2))) if least <= most else None


def _fit_line(index: NDArray[Any], times: NDArray[Any]) -> tuple[float, float]:
    """The least-squares step, and the largest distance of a time from its grid point."""
    centred_index, elapsed = index - index.mean(), times - times[0]
    elapsed -= elapsed.mean()
    step = float(centred_index @ elapsed / (centred_index @ centred_index))
    return step, float(np.abs(elapsed - step * centred_index).max())


def _resolution(times: NDArray[Any]) -> float:
    """How coarsely the last times were rounded, by their type or by being printed with few digits."""
    last = times[-20:].astype(float)
    largest = np.abs(last).max()
    for digits in range(12):
        unit = 10.0 ** (np.floor(np.log10(largest)) - digits)
        if np.abs(last / unit - np.rint(last / unit)).max() < 1e-4:
            return float(unit)
    return float(np.spacing(np.abs(times).max()))
