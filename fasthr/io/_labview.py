"""LabVIEW's measurement files: LVM text and TDMS."""

import math
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fasthr._common.extras import require
from fasthr._common.text import listing
from fasthr._records.record import Axis, Record
from fasthr.io._channels import find_name, from_recordings
from fasthr.io._decode import decode_lines
from fasthr.io._errors import parsing
from fasthr.io._numbers import decimal_mark, parse_number
from fasthr.io._options import Options
from fasthr.io._table import Table
from fasthr.io._text import channels_record, timed_channels

_SPECIAL_BLOCK = {"***Start_Special***": True, "***End_Special***": False}
_HEADING = re.compile(r"[A-Z*][\w*]+")


class _Segment(NamedTuple):
    header: dict[str, list[str]]  # each entry has a cell for each column
    rows: dict[int, list[str]]  # by line number


class _Block(NamedTuple):
    y: NDArray[Any]
    names: list[str]
    step: float
    start: float
    times: NDArray[Any] | None

    @property
    def end(self) -> float:
        return self.start + self.y.shape[1] * self.step if self.times is None else self.times[-1] + self.step


def read_lvm(file: BinaryIO, options: Options) -> Record:
    lines = decode_lines(file.read(), options.encoding)
    stated = next((found for line in lines[:20] if (found := re.match(r"Separator(\W)", line))), None)
    delimiter = stated[1] if stated else "\t"
    blocks = [
        block for segment in _segments(lines, delimiter) for block in _blocks(segment, delimiter, options)
    ]
    if not blocks:
        raise ValueError("the LabVIEW file is truncated before its samples: copy or save it again")
    # A logger writes one recording in many blocks, each starting when the last one ended.
    breaks = [n for n, (last, block) in enumerate(pairwise(blocks), start=1) if not _continues(last, block)]
    runs = [blocks[first:end] for first, end in pairwise([0, *breaks, len(blocks)])]
    return from_recordings([_record(run, options) for run in runs], options)


def _segments(lines: list[str], delimiter: str) -> Iterator[_Segment]:
    segment, is_special = _Segment({}, {}), False
    for number, line in enumerate(lines, start=1):
        cells = [cell.strip() for cell in line.split(delimiter)]
        is_special = _SPECIAL_BLOCK.get(cells[0], is_special)
        if is_special or not any(cells):
            continue
        if _HEADING.fullmatch(cells[0]) and cells[0] not in ("NaN", "Inf"):
            if segment.rows:
                yield segment
                segment = _Segment(dict(segment.header), {})
            segment.header[cells[0]] = cells
        elif "X_Value" in segment.header:
            segment.rows[number] = cells
    if segment.rows:
        yield segment


def _blocks(segment: _Segment, delimiter: str, options: Options) -> Iterator[_Block]:
    """Under one header, LabVIEW writes one block of `Samples` rows after another."""
    headings = segment.header["X_Value"]
    columns = [n for n, name in enumerate(headings) if name not in ("X_Value", "Comment", "")]
    if not columns:
        raise ValueError("the LabVIEW file names no channel: copy or save it again")
    if "Frequency" in segment.header.get("X_Dimension", ()):
        raise ValueError("this LabVIEW file is a spectrum: give the signal from before the transform")
    width = columns[-1] + 1
    for number, row in segment.rows.items():
        if len(row) < width:
            raise ValueError(
                f"line {number} has {len(row)} cells of {width}: the file is truncated or damaged"
            )
    rows = [row[:width] for row in segment.rows.values()]
    stated = "".join(segment.header.get("Decimal_Separator", [])[1:2])
    decimal = options.decimal or (
        stated if stated in (".", ",") else decimal_mark([c for r in rows for c in r], delimiter)
    )
    table = Table(headings[:width], rows, list(segment.rows), decimal, columns, delimiter, None)
    y = np.stack([table.numbers(column) for column in columns])
    names = [headings[column] for column in columns]
    times = table.numbers(0) if rows[0][0] else None
    step, start, count = (_shared(segment, key) for key in ("Delta_X", "X0", "Samples"))
    if not step > 0:
        raise ValueError("the LabVIEW file has no positive Delta_X: copy or save it again")
    length = int(count) if count > 1 else len(rows)
    for first in range(0, len(rows), length):
        part = slice(first, first + length)
        yield _Block(
            y[:, part],
            names,
            step,
            start if times is None else times[first],
            times if times is None else times[part],
        )


def _shared(segment: _Segment, key: str) -> float:
    """The value that the header gives each channel, or 0."""
    cells = [cell for cell in segment.header.get(key, [])[1:] if cell]
    values = [parse_number(cell, "," if "," in cell else ".") for cell in cells]
    numbers = [value for value in values if isinstance(value, float) and math.isfinite(value)]
    if len(numbers) < len(values):
        raise ValueError(f"{key} in the LabVIEW file is not a number: copy or save it again")
    if key == "Delta_X" and len(set(numbers)) > 1:
        raise ValueError("the channels have different steps: read one with format='text', columns= and dt=")
    return max(numbers, default=0.0)


def _continues(last: _Block, block: _Block) -> bool:
    is_alike = (last.names, last.step, last.times is None) == (block.names, block.step, block.times is None)
    return is_alike and bool(abs(block.start - last.end) < last.step / 2)


def _record(run: list[_Block], options: Options) -> Record:
    first, y = run[0], np.hstack([block.y for block in run])
    if first.times is None or y.shape[1] < 2:
        return channels_record(y, first.names, Axis(first.step, "s", first.start.real))
    times = np.concatenate([block.times for block in run if block.times is not None])
    return timed_channels(y, first.names, times, 1.0, first.step, options.sets_step)


def read_tdms(file: BinaryIO, options: Options) -> Record:
    """Each group is a recording."""
    nptdms = require("nptdms", "io")
    with parsing("the TDMS file"):
        contents = nptdms.TdmsFile.read(file)
        is_cut = contents.file_status.incomplete_final_segment
        groups = [
            [(each.name, each[:], each.properties) for each in group.channels()]
            for group in contents.groups()
        ]
    if is_cut:
        raise ValueError("the TDMS file is truncated: copy or save it again")
    groups = [[each for each in group if each[1].dtype.kind in "iufc" and each[1].size] for group in groups]
    recordings = [_tdms_recording(group, options) for group in groups if group]
    if not recordings:
        raise ValueError("the TDMS file holds no channel of numbers: save the signal as one")
    return from_recordings(recordings, options)


def _tdms_recording(channels: list[tuple[str, NDArray[Any], dict[str, Any]]], options: Options) -> Record:
    if len({(len(y), properties.get("wf_increment")) for _, y, properties in channels}) > 1:
        names = [name for name, _, _ in channels]
        place = find_name(names, options.channel) if isinstance(options.channel, str) else None
        if place is None:
            raise ValueError(
                f"the channels ({listing(names)}) differ in length or step: name one with channel="
            )
        channels = [channels[place]]
    step = channels[0][2].get("wf_increment")
    axis = Axis(step, "s") if isinstance(step, float) and 0 < step < math.inf and step != 1 else Axis()
    return channels_record(np.stack([y for _, y, _ in channels]), [name for name, _, _ in channels], axis)
