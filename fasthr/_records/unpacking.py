"""From a `Record` or a labelled container to the array and the options that the engine takes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fasthr._common import validate
from fasthr._common.durations import is_duration, seconds
from fasthr._model.timing import checked_times
from fasthr._records.labelled import is_labelled, labelled_record
from fasthr._records.record import Record


class Unpacked(NamedTuple):
    y: Any
    options: Any
    units: list[dict[str, Any]] | None  # of each mode axis, as a `Fit` stores them
    batch_axes: int


def unpack(y: Any, given: Mapping[str, Any]) -> Unpacked:
    """For one signal. An option that is given wins over the record's."""
    options = dict(given)
    if _wants_index(y, options):
        record = labelled_record(y)
        # The caller's options count the axes of the DataFrame, in which time runs down the columns.
        y = _transposed(record) if hasattr(y, "columns") and record.y.ndim == 2 else record
    if isinstance(y, Record) and y.batch_axes:
        raise ValueError(
            f"the record is a grid of {y.y.shape[: y.batch_axes]} signals: use fasthr.estimate_batch"
        )
    return _unpack(y, options, 0)


def unpack_batch(ys: Any, given: Mapping[str, Any], batch_axes: Any) -> Unpacked:
    """For many signals. The columns of a DataFrame, or a record's channels, are one signal each."""
    options = dict(given)
    if batch_axes is None:
        batch_axes = (isinstance(ys, Record) and ys.batch_axes) or 1
    batch_axes = validate.integer(batch_axes, "batch_axes")
    if _wants_index(ys, options):
        ys = labelled_record(ys, batch_axes=batch_axes)
    if isinstance(ys, Record) and not ys.batch_axes <= batch_axes < ys.y.ndim:
        raise ValueError(
            f"batch_axes={batch_axes} does not suit a record of shape {ys.y.shape}: "
            "leave it out, or use fasthr.estimate for one signal"
        )
    return _unpack(ys, options, batch_axes)


def _wants_index(y: Any, options: dict[str, Any]) -> bool:
    if not isinstance(options.get("dt"), str) or options["dt"] != "index":
        return False
    del options["dt"]
    if not is_labelled(y) and not isinstance(y, Record):
        raise TypeError(f'dt="index" needs a pandas or xarray object, not {type(y).__name__}: give the step')
    return is_labelled(y)


def _transposed(record: Record) -> Record:
    per_axis = {name: getattr(record, name) for name in ("dt", "time_unit", "start", "ppm", "times")}
    return replace(
        record,
        y=record.y.T,
        mask=None if record.mask is None else record.mask.T,
        snapshot_axis=1,
        **{name: entries and entries[::-1] for name, entries in per_axis.items()},
    )


def _unpack(y: Any, options: dict[str, Any], batch_axes: int) -> Unpacked:
    step = options.get("dt", 1.0)
    steps = list(step) if isinstance(step, list | tuple) or np.ndim(step) == 1 else [step]
    is_in_seconds = bool(steps) and all(map(is_duration, steps))
    if any(map(is_duration, steps)):
        options["dt"] = seconds(step) if is_duration(step) else tuple(map(seconds, steps))
    if not isinstance(y, Record):
        return Unpacked(y, options, [{"time_unit": "s", "ppm": None}] if is_in_seconds else None, batch_axes)

    if y.snapshot_axis is not None and y.snapshot_axis >= batch_axes:
        options.setdefault("snapshot_axis", y.snapshot_axis - batch_axes)
    snapshot_axis = options.get("snapshot_axis")
    if snapshot_axis is not None:
        snapshot_axis = batch_axes + validate.axis_index(
            snapshot_axis, y.y.ndim - batch_axes, "snapshot_axis"
        )
    axes = [axis for axis in range(batch_axes, y.y.ndim) if axis != snapshot_axis]
    units: list[dict[str, Any]] | None = [{"time_unit": "s", "ppm": None}] if is_in_seconds else None
    if "dt" not in options and options.get("times") is None:
        given = {} if options.get("start") is None else {"start": options["start"]}
        options |= sampling_options(y, axes) | given
        units = units_of(y, axes)
    elif "dt" not in options:
        options["dt"] = _steps_beside(options["times"], y, axes, snapshot_axis and snapshot_axis - batch_axes)
    elif options.get("start") is None and options.get("times") is None and y.from_spectrometer:
        options["start"] = _dead_time_in(options["dt"], y, axes, snapshot_axis and snapshot_axis - batch_axes)
    if y.mask is not None:
        # A gap holds no sample, so no mask can bring it back.
        measured, mask = shared_mask(y, snapshot_axis), options.get("mask")
        options["mask"] = measured if mask is None else measured & validate.sample_mask(mask, y.y.shape)
    return Unpacked(y.y, options, units, batch_axes)


def sampling_options(record: Record, axes: list[int]) -> dict[str, Any]:
    """When the samples of the mode axes were taken: all that the engine learns of a record's times."""
    times = [None if record.times is None else record.times[axis] for axis in axes]
    options: dict[str, Any] = {
        "dt": tuple(record.dt[axis] if each is None else 1.0 for axis, each in zip(axes, times, strict=True))
    }
    if any(each is not None for each in times):
        options["times"] = times
    if "times" in options or any(record.dead_time[axis] for axis in axes):
        options["start"] = tuple(record.dead_time[axis] for axis in axes)
    return options


def _steps_beside(times: Any, record: Record, axes: list[int], snapshot_axis: int | None) -> list[float]:
    """The record's steps on the axes that are not given times."""
    given = checked_times(times, [record.y.shape[axis] for axis in axes], snapshot_axis)
    return [record.dt[axis] if each is None else 1.0 for axis, each in zip(axes, given, strict=True)]


def _dead_time_in(dt: Any, record: Record, axes: list[int], snapshot_axis: int | None) -> list[float]:
    """The same share of a step, since a given `dt` may be in another unit."""
    steps = zip(axes, validate.sample_steps(dt, len(axes), snapshot_axis).tolist(), strict=True)
    return [
        record.dead_time[axis] and record.dead_time[axis] / record.dt[axis] * step for axis, step in steps
    ]


def units_of(record: Record, axes: list[int]) -> list[dict[str, Any]]:
    scales = [record.ppm[axis] for axis in axes]
    return [
        {"time_unit": record.time_unit[axis], "ppm": scale and [scale.carrier_ppm, scale.hz_per_ppm]}
        for axis, scale in zip(axes, scales, strict=True)
    ]


def shared_mask(record: Record, snapshot_axis: int | None) -> NDArray[np.bool_]:
    """Snapshots share one mask, so a sample that one of them lacks is left out of all."""
    assert record.mask is not None
    if snapshot_axis is None:
        return record.mask
    shared = np.asarray(record.mask.all(axis=snapshot_axis, keepdims=True))
    counts = np.moveaxis(record.mask, snapshot_axis, 0).reshape(record.y.shape[snapshot_axis], -1).sum(axis=1)
    if 2 * np.count_nonzero(shared) < counts.max():
        worst = int(counts.argmin())
        name = repr(record.channel_names[worst]) if record.channel_names else worst
        raise ValueError(
            f"the channels share under half of their samples (channel {name} has {counts[worst]} of "
            f"{counts.max()}): leave it out, or fit one at a time with channel="
        )
    return shared


def as_frame(record: Record, settings: Any) -> Any:
    """The record's samples, for a plan with these settings."""
    dt, snapshot_axis = settings.dt, settings.snapshot_axis
    if record.snapshot_axis not in (None, snapshot_axis) or record.batch_axes:
        raise ValueError("the record's snapshots or grid are not the plan's: build the plan from the record")
    axes = [axis for axis in range(record.y.ndim) if axis != snapshot_axis]
    sampling, nothing = sampling_options(record, axes), [None] * len(axes)
    steps, times = sampling["dt"], sampling.get("times", nothing)
    if not settings.is_plain and settings.start is None and any(sampling.get("start", ())):
        raise ValueError("the record has a dead time, and the plan no start: build the plan from the record")
    for axis, step, own, planned, grid in zip(
        axes, steps, times, dt.tolist(), settings.times or nothing, strict=False
    ):
        if own is not None:
            if grid is None or len(own) != len(grid) or np.ptp(own - grid) > 1e-6 * planned:
                raise ValueError(
                    f"the times of axis {axis} are uneven, and not the plan's: "
                    "build the plan from the record, or use fasthr.estimate"
                )
        elif (step != 1 or record.time_unit[axis]) and abs(step - planned) > 1e-6 * planned:
            raise ValueError(
                f"the record has dt {list(steps)}, and the plan {dt.tolist()}: "
                "build the plan from the record, or give record.y"
            )
    if record.mask is None:
        return record.y
    return np.ma.array(record.y, mask=np.broadcast_to(~shared_mask(record, snapshot_axis), record.y.shape))
