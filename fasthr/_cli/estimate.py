"""`fasthr estimate`: from a file to a table and a picture."""

import io
import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import numpy as np

import fasthr
from fasthr._cli import advice, destinations, methods, report
from fasthr._cli.messages import UsageError, say
from fasthr._cli.values import Band
from fasthr._cli.waiting import compile_notice, interruptible
from fasthr._common import validate
from fasthr._common.files import write_whole
from fasthr._model.modes import Modes
from fasthr.io import Record, read

Limits = tuple[float, float] | None

_READER_OPTIONS = (
    *("variable", "columns", "time", "dt", "rate", "skip", "channel", "recording", "member"),
    *("sample_type", "scaled", "delimiter", "decimal", "encoding", "scheme", "mirrored", "group_delay"),
)
_DOTS_PER_INCH = 130


def run(arguments: Namespace) -> int:
    output = None if arguments.output in (None, "-") else Path(arguments.output).expanduser()
    plot = None if arguments.plot is None else Path(arguments.plot).expanduser()
    if arguments.plot_view and plot is None:
        raise UsageError("--plot-view needs a picture to draw: give --plot FILE")
    methods.check(arguments)
    destinations.check(arguments.file, output, plot)
    picture_format = "" if plot is None else destinations.picture_format(plot)

    # Both results are made in memory first, so that a failure leaves both files as they were.
    with interruptible():
        record = _read(arguments)
        band = _band_limits(arguments.band, record)
        with compile_notice():
            modes = methods.fit(record, band, arguments)
        if arguments.sort == "frequency":
            modes = modes[np.lexsort(modes.frequency.T)]
        text = report.FORMATS[arguments.format or _format_of(output)](modes, record)
        picture = b"" if plot is None else _draw(record, modes, band, arguments, picture_format)

    if plot is not None:
        write_whole(plot, picture)
    if output is not None:
        write_whole(output, text.encode())
    else:
        sys.stdout.write(text)
        sys.stdout.flush()  # so that the warnings stand below a long table, where they are seen
    if arguments.trace and isinstance(modes, fasthr.Fit):
        print(modes.trace, file=sys.stderr)
    for comment in advice.comments(modes, record, arguments):
        say(comment)
    return 0


def _read(arguments: Namespace) -> Record:
    options = {name: getattr(arguments, name) for name in _READER_OPTIONS}
    source = sys.stdin.buffer if arguments.file == "-" else arguments.file
    record = read(source, format=arguments.input_format, **options)
    if arguments.snapshot_axis is not None:
        axis = validate.axis_index(arguments.snapshot_axis, record.y.ndim, "snapshot_axis")
        record = replace(record, snapshot_axis=axis)
    if arguments.ignore_nan and not (finite := np.isfinite(record.y)).all():
        record = replace(record, mask=finite if record.mask is None else finite & record.mask)
    return record


def _band_limits(bands: list[Band | None] | None, record: Record) -> list[Limits] | None:
    """One entry per axis of the record, in its units. Axes that have no frequency need no --band."""
    if bands is None:
        return None
    axes = [axis.number for axis in report.frequency_axes(record)]
    if len(bands) == record.y.ndim:
        axes = list(range(record.y.ndim))
    if len(bands) != len(axes):
        raise UsageError(
            f"a signal of shape {record.y.shape} takes {len(axes)} --band, not {len(bands)}: "
            "give one per axis, with --band all for a whole axis"
        )
    given = {axis: band for axis, band in zip(axes, bands, strict=True) if band is not None}
    if record.snapshot_axis in given:
        raise UsageError(f"axis {record.snapshot_axis} counts snapshots: give --band all for it")
    return [_limits(given[axis], record, axis) if axis in given else None for axis in range(record.y.ndim)]


def _limits(band: Band, record: Record, axis: int) -> Limits:
    low, high, nyquist = band.low, band.high, 0.5 / record.dt[axis]
    if band.unit == "hz" and record.time_unit[axis] is None:
        raise UsageError(f"--band is in Hz, but axis {axis} has no known sampling rate: give --dt or --rate")
    if band.unit == "ppm":
        if record.ppm[axis] is None:
            remedy = "give frequencies"
            if record._may_need_mirrored(axis):
                remedy += " or, if the axis is phase-modulated, --mirrored yes or no"
            raise UsageError(f"--band is in ppm, but axis {axis} has no ppm scale: {remedy}")
        low, high = sorted(record.to_hz([low, high], axis).tolist())
    # A radar's ranges run up to the sampling rate; elsewhere a band beyond half of it is usually a slip.
    reach = 2 * nyquist if record.y.dtype.kind == "c" and record.ppm[axis] is None else nyquist
    if (low >= reach or high <= -reach) and high - low <= 2 * nyquist:
        _warn_of_band(band, record, axis, "is outside the sampled range, so its modes are aliases")
    elif (high - low) * record.dt[axis] * record.y.shape[axis] < 1 - 1e-9 and record.y.shape[axis] > 1:
        _warn_of_band(band, record, axis, "is narrower than one Fourier bin")
    return low, high


def _warn_of_band(band: Band, record: Record, axis: int, problem: str) -> None:
    """With the axis's scale in the band's own unit, since a mistaken unit is the usual cause."""
    axes, rate = report.frequency_axes(record), 1 / record.dt[axis]
    unit = report.units(record, axis)[0]
    is_one_sided = record.y.dtype.kind != "c" and bool(axes) and axis == axes[-1].number
    ends, width = [0 if is_one_sided else -rate / 2, rate / 2], rate / record.y.shape[axis]
    if band.unit == "ppm" and (scale := record.ppm[axis]) is not None:
        unit, ends, width = "ppm", sorted(scale.to_ppm(ends).tolist()), width / abs(scale.hz_per_ppm)
    low, high, first, last, step = (
        np.format_float_positional(value, digits, fractional=False, trim="-")
        for value, digits in ((band.low, 12), (band.high, 12), (ends[0], 7), (ends[1], 7), (width, 5))
    )
    say(
        f"warning: the band of axis {axis}, {low} to {high} {unit}, {problem}: "
        f"the axis samples {first} to {last} {unit}, in bins of {step} {unit}"
    )


def _format_of(output: Path | None) -> str:
    ending = "" if output is None else output.suffix[1:].lower()
    return ending if ending in report.FORMATS else "table"


def _draw(
    record: Record, modes: Modes, band: list[Limits] | None, arguments: Namespace, format: str
) -> bytes:
    figure = fasthr.plot.fit(record, modes, band=band, view=arguments.plot_view)
    picture = io.BytesIO()
    figure.savefig(picture, format=format, dpi=_DOTS_PER_INCH)
    return picture.getvalue()
