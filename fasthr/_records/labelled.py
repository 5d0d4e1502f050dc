"""pandas and xarray objects, whose labels give the axes. Neither library is imported."""

from dataclasses import replace
from datetime import date, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fasthr._common import validate
from fasthr._common.text import listing
from fasthr._records.record import Axis, Record, make_record, split_missing
from fasthr._records.times import on_grid, time_axis
from fasthr._records.units import complex_pair, is_time_name, seconds_per_unit

_CHANNEL_DIMENSIONS = ("channel", "channels", "coil", "sensor", "repeat", "trial", "snapshot")


def is_labelled(source: Any) -> bool:
    """True for a Series, a DataFrame and a DataArray."""
    return hasattr(source, "to_numpy") and (hasattr(source, "coords") or hasattr(source, "iloc"))


def labelled_record(
    source: Any, time: Any = None, columns: Any = None, step_is_known: bool = False, batch_axes: int = 0
) -> Record:
    if hasattr(source, "coords"):
        if time is not None or columns is not None:
            raise ValueError(
                "time= and columns= are for a DataFrame: select from a DataArray with its own methods"
            )
        return _from_array(source, step_is_known, batch_axes)
    return _from_frame(source if source.ndim == 2 else source.to_frame(name=""), time, columns, step_is_known)


def _from_frame(frame: Any, time: Any, columns: Any, step_is_known: bool) -> Record:
    chosen = (
        []
        if columns is None or (isinstance(columns, str) and columns == "all")
        else _places(frame, columns, "columns")
    )
    place = _places(frame, time, "time")[0] if time is not None else _time_place(frame, chosen)
    clock = frame.index if place is None else frame.iloc[:, place]
    if getattr(clock, "nlevels", 1) > 1:
        raise ValueError("the index has several levels: select one recording, or convert it with to_xarray()")
    others = [n for n, dtype in enumerate(frame.dtypes) if n != place and dtype.kind in "biufc"]
    names = [str(frame.columns[n]) for n in others]
    if columns is None and len(others) == 2:
        chosen = [others[n] for n in complex_pair(names)]
    if len(chosen) > 2 or not (chosen or others) or not {*chosen} <= {*others}:
        raise ValueError(
            "the signal must be one column of numbers, two for its real and imaginary parts, or all, "
            f"among {listing(map(str, frame.columns))}: choose with columns="
        )
    y = np.stack([_numbers(frame.iloc[:, n]) for n in chosen or others])
    y = y[0] + 1j * y[1] if len(chosen) == 2 else y[0] if len(y) == 1 else y
    axis, index = _axis(clock, str(clock.name or ""), step_is_known)
    y, mask = on_grid(*split_missing(y), index, -1)
    return make_record(y, [Axis()] * (y.ndim - 1) + [axis], mask, 0 if y.ndim > 1 else None, names)


def _places(frame: Any, wanted: Any, option: str) -> list[int]:
    """By label, else counted from 0."""
    labels = list(frame.columns)
    places: list[Any] = []
    if isinstance(wanted, str) and wanted not in labels:
        wanted = wanted.split(",")
    for one in [wanted] if isinstance(wanted, str) or not np.iterable(wanted) else wanted:
        if labels.count(one) != 1 and not (isinstance(one, int) and -len(labels) <= one < len(labels)):
            raise ValueError(
                f"{option}={one!r} is not one of the columns {listing(map(str, labels))}: give one of them"
            )
        places.append(labels.index(one) if labels.count(one) == 1 else one % len(labels))
    return places


def _time_place(frame: Any, chosen: list[int]) -> int | None:
    """The column of times, unless the index holds them."""
    if frame.index.dtype.kind in "mM" or is_time_name(str(frame.index.name)) or frame.shape[1] == 1:
        return None
    places = [
        n
        for n, (label, dtype) in enumerate(frame.dtypes.items())
        if n not in chosen and (dtype.kind in "mM" or is_time_name(str(label)))
    ]
    if len(places) > 1:
        raise ValueError(
            f"the time could be {listing(str(frame.columns[n]) for n in places)}: choose it with time="
        )
    return places[0] if places else None


def _numbers(column: Any) -> NDArray[Any]:
    """pandas' own types mark a gap with NA, which NumPy lacks."""
    return np.asarray(
        column.to_numpy() if isinstance(column.dtype, np.dtype) else column.to_numpy(float, na_value=np.nan)
    )


def _from_array(array: Any, step_is_known: bool, batch_axes: int) -> Record:
    y, mask = split_missing(validate.signal(array.to_numpy(), "the DataArray"))
    measured: NDArray[np.bool_] | None = mask
    axes, channels, names = [], [], None
    for number, dimension in enumerate(array.dims):
        labels = array.indexes.get(dimension)
        is_text = labels is not None and labels.inferred_type in ("string", "categorical", "bytes")
        axis, index = Axis(), None
        if number < batch_axes:
            pass  # their labels are places, and no times
        elif is_text or str(dimension).lower() in _CHANNEL_DIMENSIONS:
            channels.append(number)
            names = None if labels is None else [str(label) for label in labels]
        elif labels is not None and len(labels) > 1:
            unit = str(array.coords[dimension].attrs.get("units", "")).partition(" since ")[0]
            # Only a unit that is nothing but a time counts: m/s is none.
            name = f"t ({unit})" if unit.isalpha() else "" if unit else str(dimension)
            axis, index = _axis(labels, name, step_is_known)
        y, measured = on_grid(y, measured, index, number)
        axes.append(replace(axis, name=str(dimension)))
    if len(channels) > 1:
        raise ValueError(
            f"{listing(str(array.dims[n]) for n in channels)} all count channels: stack them into one"
        )
    return make_record(y, axes, measured, channels[0] if channels else None, names)


def _axis(labels: Any, name: str, step_is_known: bool) -> tuple[Axis, NDArray[np.intp] | None]:
    """`name` may hold the unit of numeric labels."""
    if str(labels.dtype).startswith("period"):
        labels = labels.array.to_timestamp()
    if getattr(labels.dtype, "tz", None) is not None:
        labels = labels.array.tz_convert(None)  # to UTC, which no change of clocks interrupts
    values = np.asarray(labels)
    if values.dtype == object and len(values) and isinstance(values[0], date | timedelta):
        values = np.array(
            [each - values[0] for each in values] if isinstance(values[0], date) else values, "m8[us]"
        )
    if values.dtype.kind in "mM" and len(values):
        elapsed = values - values[0] if values.dtype.kind == "M" else values
        return time_axis(elapsed / np.timedelta64(1, "s"), 1.0, step_is_known)
    if values.dtype.kind in "iuf":
        return time_axis(values, seconds_per_unit(name) if is_time_name(name) else None, step_is_known)
    if step_is_known:
        return Axis(), None
    raise ValueError(
        f"the labels are {labels.dtype}, not numbers, dates or timedeltas: convert them, or give the step"
    )
