"""Text and CSV files, oscilloscopes' exports among them: from a table to a signal and its step."""

import math
from itertools import pairwise
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from fasthr._records.record import Axis, Record, make_record, split_missing
from fasthr._records.times import on_grid, time_axis
from fasthr._records.units import seconds_per_unit
from fasthr.io import _columns, _preamble
from fasthr.io._bulk import parse_long_table
from fasthr.io._channels import chosen_recordings, from_recordings
from fasthr.io._decode import decode_lines
from fasthr.io._options import Options
from fasthr.io._stamps import elapsed_seconds
from fasthr.io._table import Table, parse_table


def read_text(file: BinaryIO, options: Options) -> Record:
    content = file.read()
    table = parse_long_table(content, options) or parse_table(
        decode_lines(content, options.encoding), options
    )
    del content
    if options.columns is not None and options.channel is not None:
        raise ValueError("columns= and channel= both choose the signal: give one of them")
    step = _preamble.stated_step(table.settings, table.delimiter)
    is_row_vector = len(table.rows) == 1 and table.names is None
    if is_row_vector and options.columns is None and options.time is None:
        time, names = None, None
        y = np.concatenate([table.numbers(n) for n in range(table.width)])[None]
    else:
        time, others = _columns.time_and_others(table, options, step)
        if isinstance(options.columns, str) and options.columns == "all" and others:
            return _every_column(table, time, others, step, options)
        y, names = _columns.signal(
            table, time, others, options, has_axis=time is not None or step is not None
        )
    return from_recordings(_recordings(table, y, names, time, step, options), options)


def _every_column(
    table: Table, time: int | None, others: list[int], step: float | None, options: Options
) -> Record:
    is_matrix = time is None and (step is None or table.names is None)
    if time is None and not is_matrix:
        others = [column for column in others if not _columns.is_row_counter(table, column)] or others
    y = np.stack([table.numbers(column) for column in others])
    if is_matrix:
        _require_no_empty_line(table)
        y, measured = split_missing(np.ascontiguousarray(y.T))
        return chosen_recordings([make_record(y, mask=measured)], options)[0]
    recordings = _recordings(table, y, _columns.names_of(table, others), time, step, options)
    return (
        recordings[0]
        if len(recordings) == 1 and not options.recording
        else from_recordings(recordings, options)
    )


def _recordings(
    table: Table,
    y: NDArray[Any],
    names: list[str] | None,
    time: int | None,
    step: float | None,
    options: Options,
) -> list[Record]:
    """Each of shape (channels, samples)."""
    stated = (
        Axis() if step is None else Axis(step, "s", _preamble.stated_start(table.settings, table.delimiter))
    )
    if time is None:
        _require_no_empty_line(table)
        return [channels_record(y, names, stated)]
    try:
        times, unit = _times(table, time)
    except ValueError:
        if options.sets_step:
            return [channels_record(y, names, Axis())]
        raise
    is_one = options.sets_step and options.recording is None
    return [
        timed_channels(y[:, part], names, times[part], unit, step, options.sets_step)
        for part in ([slice(None)] if is_one else _runs(times))
    ]


def channels_record(
    y: NDArray[Any], names: list[str] | None, axis: Axis, index: NDArray[np.intp] | None = None
) -> Record:
    y, mask = on_grid(*split_missing(y), index, -1)
    return make_record(y, [Axis(), axis], mask, 0, names)


def timed_channels(
    y: NDArray[Any],
    names: list[str] | None,
    times: NDArray[Any],
    unit: float | None,
    step: float | None,
    step_is_given: bool,
) -> Record:
    """From a column of times and the header's `step`, which times with few digits cannot show."""
    if step is None or not _columns.follows_step(times * (unit or 1.0), step):
        return channels_record(y, names, *time_axis(times, unit, step_is_given))
    axis, index = time_axis(times, unit or 1.0, step_is_known=True)
    if (
        axis.time_unit is None
        or index is not None
        or math.isnan(axis.dt)
        or math.isclose(axis.dt, step, rel_tol=1e-5)
    ):
        axis = Axis(step, "s", float(times[0]) * (unit or 1.0))
    return channels_record(y, names, axis)


def _runs(times: NDArray[Any]) -> list[slice]:
    """The stretches between the places where the clock starts over."""
    if times.dtype.kind == "c":
        return [slice(None)]
    restarts = np.flatnonzero(times[1:] < times[:-1]) + 1
    edges = [0, *restarts.tolist(), len(times)]
    # A single stamp out of place is an error, and no new recording.
    if np.diff(edges).min() < 3 or (times[restarts] > times[min(1, len(times) - 1)]).any():
        return [slice(None)]
    return [slice(*ends) for ends in pairwise(edges)]


def _require_no_empty_line(table: Table) -> None:
    if table.empty_line is not None:
        raise ValueError(
            f"line {table.empty_line} has only empty cells, which could be a missing sample or a "
            "spacer: write NaN in them, or delete the line"
        )


def _times(table: Table, column: int) -> tuple[NDArray[Any], float | None]:
    """The times, and the length of their unit in seconds if the file gives it."""
    if column in table.numeric_columns:
        return table.numbers(column), seconds_per_unit(table.name(column))
    return elapsed_seconds(table.cells(column)), 1.0
