"""From the flags to a record."""

import sys
from argparse import Namespace
from dataclasses import replace

import numpy as np

from fasthr._cli.messages import UsageError
from fasthr._common import validate
from fasthr._records.record import PpmScale, Record, with_dead_time
from fasthr.io import read

_READER_OPTIONS = (
    *("variable", "columns", "time", "dt", "rate", "skip", "channel", "recording", "member"),
    *("sample_type", "scaled", "delimiter", "decimal", "encoding", "scheme", "mirrored", "group_delay"),
)


def read_record(file: str, arguments: Namespace) -> Record:
    options = {name: getattr(arguments, name) for name in _READER_OPTIONS}
    record = read(sys.stdin.buffer if file == "-" else file, format=arguments.input_format, **options)
    if arguments.batch_axes is not None:
        if not record.batch_axes <= arguments.batch_axes < record.y.ndim:
            raise UsageError(
                f"--batch-axes {arguments.batch_axes} does not suit the shape {record.y.shape}: leave it out"
            )
        record = replace(record, batch_axes=arguments.batch_axes)
        if record.snapshot_axis is not None and record.snapshot_axis < record.batch_axes:
            record = replace(record, snapshot_axis=None, channel_names=None)
    if arguments.snapshot_axis is not None:
        axis = validate.axis_index(
            arguments.snapshot_axis, record.y.ndim - record.batch_axes, "snapshot_axis"
        )
        if (axis := axis + record.batch_axes) != record.snapshot_axis:
            record = replace(record, snapshot_axis=axis, channel_names=None)
    if arguments.ignore_nan and not (finite := np.isfinite(record.y)).all():
        record = replace(record, mask=finite if record.mask is None else finite & record.mask)
    if arguments.ppm_scale is not None and record._mode_axes:
        last, scale = record._mode_axes[-1], PpmScale(*arguments.ppm_scale)
        record = replace(
            record, ppm=tuple(scale if axis == last else each for axis, each in enumerate(record.ppm))
        )
    if arguments.start is not None:
        record = with_dead_time(record, arguments.start, "--start")
    return record
