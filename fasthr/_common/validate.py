"""Checks and conversions of what users pass in. Each error names the argument and the remedy."""

import functools
import math
import operator
import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fasthr._common.durations import seconds

MAX_AXES = 16
MAX_MODES, MAX_DENSE_MODES = 50_000, 512  # for `estimate`, and for the methods whose cost is cubic
MAX_WORKSPACE_BYTES = 64 * 2**30


def numeric_array(values: ArrayLike, name: str) -> NDArray[Any]:
    """`values` as an array of numbers, not copied if it is one already."""
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} is ragged: give rows of equal length") from error
    if array.dtype.kind not in "biufc":
        kind = "text" if array.dtype.kind in "SUT" else f"{array.dtype} values"
        raise TypeError(f"{name} holds {kind}: give an array of real or complex numbers")
    return array


def signal(y: ArrayLike, name: str = "y") -> NDArray[Any]:
    """`y` as a numeric array of a usable shape. Its values are not read."""
    if type(y) is not np.ndarray:
        if isinstance(y, str | os.PathLike):
            raise TypeError(f"{name} is text, not an array: read a file with fasthr.io.read")
        if hasattr(y, "y") and hasattr(y, "dt") and not hasattr(y, "__array__"):
            raise TypeError(
                f"{name} is a {type(y).__name__}: pass its samples and step, as (record.y, dt=record.dt)"
            )
    array = numeric_array(y, name)
    if array.ndim == 0:
        raise ValueError(f"{name} is a single number (0-D): give an array of samples")
    if array.size == 0:
        raise ValueError(f"{name} is empty (shape {array.shape}): give an array of samples")
    if array.ndim > MAX_AXES:
        raise ValueError(f"{name} has {array.ndim} axes, over the limit of {MAX_AXES}: select or drop some")
    return array


def unmasked_signal(y: ArrayLike, method: str) -> NDArray[Any]:
    """`signal`, for a method that needs every sample."""
    if type(y) is not np.ndarray and np.ma.is_masked(y):
        raise ValueError(f"y has masked samples, which {method} cannot skip: use fasthr.estimate")
    return signal(y)


def not_finite_message(
    y: NDArray[Any], mask: NDArray[np.bool_] | None = None, name: str = "y", held_as: str = "complex128"
) -> str:
    """Names the first measured sample that is NaN or infinite."""
    bad = ~np.isfinite(y) if mask is None else ~np.isfinite(y) & mask
    if not bad.any():
        return f"{name} holds values beyond the range of {held_as}: rescale it"
    index = tuple(int(i) for i in np.unravel_index(np.argmax(bad), bad.shape))
    kind = "NaN" if np.isnan(y[index]) else "inf"
    return (
        f"{name} holds {kind} at index {index[0] if len(index) == 1 else index}: "
        "leave missing samples out with fasthr.estimate(y, mask=np.isfinite(y))"
    )


def require_finite(y: NDArray[Any], name: str = "y") -> None:
    if not np.isfinite(y).all():
        raise ValueError(not_finite_message(y, name=name))


def integer(value: Any, name: str, *, least: int = 1, most: int | None = None) -> int:
    wanted = "a positive integer" if least == 1 else f"an integer of at least {least}"
    if isinstance(value, bool | np.bool_) or not hasattr(value, "__index__"):
        raise TypeError(f"{name} must be {wanted}, not {value!r}")
    try:
        number = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be {wanted}, not {value!r}") from None
    if number < least:
        raise ValueError(f"{name} must be {wanted}, not {number}")
    if most is not None and number > most:
        raise ValueError(f"{name} is {number}, over the limit of {most}: ask for fewer")
    return number


def mode_count(value: Any, name: str = "n_modes", most: int = MAX_DENSE_MODES) -> int:
    if isinstance(value, float) and 0 < value < 1:
        raise TypeError(f"{name} must be a positive integer, not {value}: give a sampling step as dt={value}")
    return integer(value, name, most=most)


def thread_limit(threads: Any) -> int | None:
    return None if threads is None else integer(threads, "threads")


def is_l1(selection: Any) -> bool:
    if not isinstance(selection, str) or selection not in ("l1", "l2"):
        raise ValueError(f'selection must be "l1" or "l2", not {selection!r}')
    return selection == "l1"


def axis_index(value: Any, n_axes: int, name: str) -> int:
    """An axis number, counted from the end if negative."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if not -n_axes <= value < n_axes:
        raise ValueError(f"{name} is {value}, but there are {n_axes} axes: give 0 to {n_axes - 1}")
    return int(value) % n_axes


def real_number(value: Any, name: str) -> float:
    array = np.asarray(value)
    if array.ndim or array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be a real number, not {value!r}")
    if not math.isfinite(array):
        raise ValueError(f"{name} must be finite, not {value}")
    return float(array)


def positive_number(value: Any, name: str) -> float:
    number = real_number(value, name)
    if number <= 0:
        raise ValueError(f"{name} must be greater than 0, not {number}")
    return number


def shape_tuple(shape: Any) -> tuple[int, ...]:
    lengths = tuple(shape) if np.iterable(shape) else (shape,)
    if not 1 <= len(lengths) <= MAX_AXES:
        raise ValueError(f"shape must have 1 to {MAX_AXES} axes, not {len(lengths)}")
    return tuple(integer(length, "each length in shape") for length in lengths)


def per_axis(value: Any, n_axes: int, name: str, snapshot_axis: int | None = None) -> list[Any]:
    """One entry for each of the `n_axes` mode axes. An entry for the snapshot axis is dropped."""
    if isinstance(value, str) or not np.iterable(value):
        return [value] * n_axes
    entries = list(value)
    if snapshot_axis is not None and len(entries) == n_axes + 1:
        del entries[snapshot_axis]
    if len(entries) != n_axes:
        raise ValueError(f"{name} has {len(entries)} entries for {n_axes} axes: give one, or one per axis")
    return entries


def sample_steps(dt: Any, n_axes: int, snapshot_axis: int | None = None) -> NDArray[np.float64]:
    """`dt` as a read-only array with one positive value per axis."""
    steps = np.array(
        [positive_number(seconds(step), "dt") for step in per_axis(dt, n_axes, "dt", snapshot_axis)]
    )
    steps.flags.writeable = False
    return steps


def damped_axes(damped: Any, n_axes: int, snapshot_axis: int | None = None) -> tuple[bool, ...]:
    flags = per_axis(damped, n_axes, "damped", snapshot_axis)
    if not all(isinstance(flag, bool | np.bool_) for flag in flags):
        raise TypeError(f"damped must be True, False or one of them per axis, not {damped!r}")
    return tuple(bool(flag) for flag in flags)


def sample_mask(mask: ArrayLike, shape: tuple[int, ...]) -> NDArray[np.bool_]:
    """`mask` as booleans, broadcast to `shape`."""
    array = numeric_array(mask, "mask")
    if array.dtype != bool and not np.isin(array, (0, 1)).all():
        raise TypeError("mask must hold booleans (true where a sample was measured), not indices or weights")
    try:
        measured = np.broadcast_to(array.astype(bool), shape)
    except ValueError:
        raise ValueError(
            f"mask of shape {array.shape} does not broadcast to the signal's {shape}: "
            "give it an axis of length 1 wherever it does not vary"
        ) from None
    if not array.any():
        raise ValueError("mask is false everywhere: it must be true where a sample was measured")
    return measured


def shared_mask(mask: Any, shape: tuple[int, ...], snapshot_axis: int | None) -> NDArray[np.bool_]:
    """The mask of one snapshot."""
    measured = sample_mask(mask, shape)
    if snapshot_axis is None:
        return measured
    by_snapshot = np.moveaxis(measured, snapshot_axis, 0)
    if (by_snapshot != by_snapshot[0]).any():
        raise ValueError(
            "a mask that changes along snapshot_axis is not supported: drop whole snapshots from y, "
            "or mask the same samples in each"
        )
    return by_snapshot[0]


def varies_along(mask: NDArray[np.bool_], axis: int) -> bool:
    return bool((mask != mask.take([0], axis)).any())


@functools.cache
def _most_bytes() -> int:
    try:
        return min(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), MAX_WORKSPACE_BYTES)
    except (AttributeError, OSError, ValueError):  # the system does not say how much memory it has
        return MAX_WORKSPACE_BYTES


def require_workspace_fits(n_bytes: int, shape: tuple[int, ...], *, all_is_used: bool = False) -> None:
    """What is sure to be used must also fit in this machine's memory."""
    most = _most_bytes() if all_is_used else MAX_WORKSPACE_BYTES
    if n_bytes > most:
        raise ValueError(
            f"shape {shape} needs {n_bytes / 2**30:.0f} GiB of workspace, over the limit of "
            f"{most // 2**30} GiB: cut the signal into pieces, or ask for fewer modes"
        )
