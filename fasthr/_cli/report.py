"""Modes as a table for people, and as CSV or JSON for programs."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fasthr._cli import origins
from fasthr._common.text import csv_cell, printable
from fasthr._model import storage
from fasthr._model.fit import Fit
from fasthr._model.frames import axis_units, linewidth_errors, marks_of, names_of
from fasthr._model.modes import Modes
from fasthr._model.table import align, format_digits, format_value
from fasthr.io import PpmScale, Record

_MOST_ROWS, _ROWS_OF_MANY = 512, 20  # of a table for reading


class Axis(NamedTuple):
    number: int  # among the record's axes
    column: int  # in the modes' arrays
    frequency_unit: str
    damping_unit: str
    ppm: PpmScale | None


class _Quantity(NamedTuple):
    name: str
    unit: str | None
    values: NDArray[Any]
    errors: NDArray[Any] | None = None
    axis: int | None = None


def units(record: Record, axis: int) -> tuple[str, str]:
    """Of frequency and of damping."""
    return axis_units(record.time_unit[axis], record.dt[axis])


def _mode_axes(record: Record) -> list[Axis]:
    indices = (axis for axis in range(record.y.ndim) if axis != record.snapshot_axis)
    return [
        Axis(index, column, *units(record, index), record.ppm[index]) for column, index in enumerate(indices)
    ]


def frequency_axes(record: Record) -> list[Axis]:
    """Without those of length 1, so that a column vector reads like a flat one."""
    return [axis for axis in _mode_axes(record) if record.y.shape[axis.number] > 1]


def _quantities(modes: Modes, record: Record) -> Iterator[_Quantity]:
    """Those at time 0 are apart, in `_at_time_zero`."""
    axes = frequency_axes(record)

    def errors(name: str, column: Any = slice(None), divisor: float = 1.0) -> NDArray[Any] | None:
        return getattr(modes.std, name)[..., column] / divisor if isinstance(modes, Fit) else None

    for index, column, frequency_unit, damping_unit, ppm in axes:
        axis, frequency = index if len(axes) > 1 else None, modes.frequency[:, column]
        yield _Quantity("frequency", frequency_unit, frequency, errors("frequency", column), axis)
        if ppm is not None:
            shift_errors = errors("frequency", column, abs(ppm.hz_per_ppm))
            yield _Quantity("shift", "ppm", ppm.to_ppm(frequency), shift_errors, axis)
        yield _Quantity("damping", damping_unit, modes.damping[:, column], errors("damping", column), axis)
        if "gaussian_width" in modes._extras:
            widths = modes.gaussian_width[:, column]
            yield _Quantity("gaussian_width", frequency_unit, widths, errors("gaussian_width", column), axis)
        width_errors = linewidth_errors(modes)[:, column] if isinstance(modes, Fit) else None
        yield _Quantity("linewidth", frequency_unit, modes.linewidth[:, column], width_errors, axis)
        yield _Quantity("q_factor", None, modes.q_factor[:, column], None, axis)
    first = origins.at_first_sample(modes)
    yield _Quantity("magnitude", None, first.magnitude, first.magnitude_std)
    yield _Quantity("phase", "rad", first.phase, first.phase_std)


def _at_time_zero(modes: Modes, record: Record) -> Iterator[_Quantity]:
    if origin := origins.at_time_zero(modes, record):
        yield _Quantity("magnitude_at_0", None, origin.magnitude, origin.magnitude_std)
        yield _Quantity("phase_at_0", "rad", origin.phase, origin.phase_std)


def as_table(modes: Modes, record: Record) -> str:
    # To fit a terminal: one measure of width in 1-D, the one its users quote, and none beyond.
    left_out = {"linewidth", "q_factor"}
    if len(frequency_axes(record)) == 1 and (modes.damping.any() or modes._is_shaped):
        left_out.remove("q_factor" if modes.is_real else "linewidth")
    columns: dict[str, Sequence[str]] = {"mode": [str(row) for row in range(len(modes))]}
    columns |= {name: [printable(each) for each in names] for name, names in names_of(modes).items()}
    # A plain fit's phases at time 0 would only widen the table of every spectrometer's file.
    at_zero = _at_time_zero(modes, record) if modes.start.any() else ()
    for name, unit, values, errors, axis in (*_quantities(modes, record), *at_zero):
        is_held = name == "damping" and errors is not None and not (values.any() or errors.any())
        if name in left_out or is_held:
            continue
        name = "delay" if (name, unit) == ("frequency", "s") else name
        heading = name + ("" if axis is None else f"[{axis}]") + ("" if unit is None else f" ({unit})")
        if name == "q_factor":
            columns["Q"] = [format_digits(value, 4) for value in values]
        elif values.ndim == 1:
            columns[heading] = with_error_bars(values, errors)
        elif name.startswith("magnitude"):
            rms = np.hypot.reduce(values, axis=1) / math.sqrt(values.shape[1])
            columns[f"rms {name}"] = [format_digits(value, 5) for value in rms]
    columns |= {name: marks.tolist() for name, marks in marks_of(modes).items() if any(marks)}
    shown = len(modes) if len(modes) <= _MOST_ROWS else _ROWS_OF_MANY
    columns = {heading: cells[:shown] for heading, cells in columns.items()}
    lines = [_title(modes, record), *([align(columns)] if len(modes) else [])]
    if shown < len(modes):
        lines.append(f"... and {len(modes) - shown} more: --format csv lists all")
    if isinstance(modes, Fit):
        state = "converged" if modes.converged else "NOT converged"
        variance = format_digits(modes.noise_variance, 4)
        colour = "" if modes.noise.is_white else ", coloured"
        if modes.onset:
            lines.append(f"magnitudes and phases are those at the onset, sample {modes._onset[1]}")
        if modes.warnings:
            lines.append(f"warnings: {', '.join(modes.warnings)}")
        lines.append(f"noise variance {variance}{colour}; {state}; stop reason: {modes.stop_reason}")
    return "".join(f"{line.rstrip()}\n" for line in "\n".join(lines).splitlines())


def with_error_bars(values: NDArray[Any], errors: NDArray[Any] | None) -> list[str]:
    """Padded so that the signs of the error bars line up."""
    if errors is None:
        return [format_value(value) for value in values]
    cells = [format_value(value, error).split(" +- ") for value, error in zip(values, errors, strict=True)]
    width = max((len(error) for _, error in cells), default=0)
    return [f"{value} +- {error:<{width}}" for value, error in cells]


def _title(modes: Modes, record: Record) -> str:
    kind = "complex" if record.y.dtype.kind == "c" else "real"
    title = f"{len(modes)} mode{'' if len(modes) == 1 else 's'} in "
    title += f"{' x '.join(map(str, record.y.shape))} {kind} samples"
    if record.mask is not None:
        title += f", {record.mask.size - np.count_nonzero(record.mask)} of them missing"
    if record.snapshot_axis is not None:
        title += f", with snapshots along axis {record.snapshot_axis}"
    return title


def as_csv(modes: Modes, record: Record) -> str:
    """One row per mode or, with snapshots, per mode and snapshot."""
    snapshots = 1 if modes.snapshot_axis is None else modes.amplitude.shape[1]
    columns: dict[str, NDArray[Any]] = {"mode": np.arange(len(modes)).repeat(snapshots)}
    if modes.snapshot_axis is not None:
        columns["snapshot"] = np.tile(np.arange(snapshots), len(modes))

    def add(quantities: Iterator[_Quantity]) -> None:
        for name, _, values, errors, axis in quantities:
            heading = name if axis is None else f"{name}_{axis}"
            for suffix, entries in (("", values), ("_std", errors)):
                if entries is not None:
                    columns[heading + suffix] = (
                        entries.repeat(snapshots) if entries.ndim == 1 else entries.ravel()
                    )

    def add_text(texts: dict[str, NDArray[Any]]) -> None:
        columns.update({name: np.repeat([*map(csv_cell, cells)], snapshots) for name, cells in texts.items()})

    add_text(names_of(modes))
    add(_quantities(modes, record))
    if record.channel_names is not None:
        columns["channel"] = np.tile([csv_cell(name) for name in record.channel_names], len(modes))
    add(_at_time_zero(modes, record))
    add_text(marks_of(modes))
    if isinstance(modes, Fit):
        if modes.onset:
            columns["onset"] = np.full(len(modes) * snapshots, modes.onset)
        # Numbers, since programs read every cell as one.
        columns |= {f"warning_{code}": np.ones(len(modes) * snapshots, int) for code in modes.warnings}
    rows = zip(*(entries.tolist() for entries in columns.values()), strict=True)
    return "".join(f"{','.join(map(str, row))}\n" for row in (columns, *rows))


def as_json(modes: Modes, record: Record) -> str:
    """What `Modes.save` writes, and what the file knew about each axis."""
    axes = [
        {
            "frequency_unit": axis.frequency_unit,
            "damping_unit": axis.damping_unit,
            "start": record.start[axis.number],
            "shift": None if axis.ppm is None else axis.ppm.to_ppm(modes.frequency[:, axis.column]),
        }
        for axis in _mode_axes(record)
    ]
    return f"{storage.dumps(modes._fields() | {'axes': axes})}\n"


FORMATS = {"table": as_table, "csv": as_csv, "json": as_json}
