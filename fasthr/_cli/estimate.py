"""`fasthr estimate`: from files to a table and pictures."""

import io
import os
import sys
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import fasthr
from fasthr._cli import advice, destinations, methods, report, results
from fasthr._cli.bands import Limits, band_limits
from fasthr._cli.messages import REFUSALS, UsageError, describe, say
from fasthr._cli.results import Result
from fasthr._cli.waiting import compile_notice, interruptible
from fasthr._common import validate
from fasthr._common.files import write_whole
from fasthr._common.progress import Progress
from fasthr._model.fits import Fits
from fasthr._model.modes import Modes
from fasthr._records.record import PpmScale, Record, signal_at, with_dead_time
from fasthr.io import read

_READER_OPTIONS = (
    *("variable", "columns", "time", "dt", "rate", "skip", "channel", "recording", "member"),
    *("sample_type", "scaled", "delimiter", "decimal", "encoding", "scheme", "mirrored", "group_delay"),
)
_DOTS_PER_INCH = 130


def run(arguments: Namespace) -> int:
    files = [arguments.file, *arguments.more_files]
    is_several = len(files) > 1
    output = None if arguments.output in (None, "-") else Path(arguments.output).expanduser()
    plots = _checked_plots(files, output, arguments)
    shows_progress = arguments.progress or sys.stderr.isatty()

    # All results are made in memory first, so that a failure leaves the files as they were.
    done: list[Result] = []
    pictures: dict[Path, bytes] = {}
    comments: list[str] = []
    with (
        interruptible(),
        compile_notice(),
        Progress(len(files), "files", shown=shows_progress and is_several) as bar,
    ):
        for file, plot in zip(files, plots, strict=True):
            try:
                result, band = _fit(file, arguments, progress=shows_progress and not is_several)
                if plot is not None:
                    pictures[plot] = _draw(result, band, arguments, destinations.picture_format(plot))
            except REFUSALS as error:
                if not is_several or os.environ.get("FASTHR_TRACEBACK"):
                    raise
                comments.append(f"error: {file}: {describe(error).removeprefix(f'{file}: ')}")
            else:
                done.append(result)
                comments += [
                    _about(file, line) if is_several else line for line in _comments(result, arguments)
                ]
            bar.advance()

    if done:
        text = results.as_text(
            done, arguments.format or _format_of(output), arguments.sort, names_files=is_several
        )
        for plot, picture in pictures.items():
            write_whole(plot, picture)
        if output is not None:
            write_whole(output, text.encode())
        else:
            sys.stdout.write(text)
            sys.stdout.flush()  # so that the warnings stand below a long table, where they are seen
    for result in done:
        if arguments.trace and isinstance(result.fitted, fasthr.Fit):
            print(result.fitted.trace, file=sys.stderr)
    for comment in comments:
        say(comment)
    return int(len(done) < len(files))


def _checked_plots(files: list[str], output: Path | None, arguments: Namespace) -> list[Path | None]:
    """The picture of each file, once the flags and all destinations have been checked."""
    plot = None if arguments.plot is None else Path(arguments.plot).expanduser()
    if arguments.plot_view and plot is None:
        raise UsageError("--plot-view needs a picture to draw: give --plot FILE")
    methods.check(arguments)
    plots = [plot] * len(files)
    if plot is not None and plot.name and len(files) > 1:
        plots = [plot.with_name(f"{plot.stem}-{n}{plot.suffix}") for n in range(1, len(files) + 1)]
    destinations.check(files, output, plots)
    if plot is not None:
        destinations.picture_format(plot)
    return plots


def _fit(file: str, arguments: Namespace, *, progress: bool) -> tuple[Result, list[Limits] | None]:
    record = _read(file, arguments)
    band = band_limits(arguments.band, signal_at(record, (0,) * record.batch_axes))
    if not record.batch_axes:
        modes = methods.fit(record, band, arguments, progress)
        return Result(
            file, record, results.by_frequency(modes) if arguments.sort == "frequency" else modes
        ), band
    fits = methods.fit_grid(record, band, arguments, progress)
    if fits.failed.all():
        raise ValueError(f"every signal of the grid was refused: {next(iter(fits.errors.values()))}")
    return Result(file, record, fits), band


def _read(file: str, arguments: Namespace) -> Record:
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


def _comments(result: Result, arguments: Namespace) -> Iterator[str]:
    _, record, fits = result
    if not isinstance(fits, Fits):
        yield from advice.comments(fits, record, arguments)
        return
    if fits.errors:
        place, why = next(iter(fits.errors.items()))
        yield f"warning: {len(fits.errors)} of the signals failed, as at {place}: {describe(ValueError(why))}"
    doubts = Counter(code for codes in fits.flat.warnings for code in codes)
    doubts["not converged"] = int(np.sum(~fits.converged & ~fits.failed))
    if +doubts:
        listed = ", ".join(f"{count} {doubt}" for doubt, count in (+doubts).most_common())
        yield f"warning: among {fits.counts.size} signals: {listed}; --format json says which"


def _about(file: str, comment: str) -> str:
    kind, colon, rest = comment.partition(": ")
    return f"{kind}: {file}: {rest}" if colon and kind in ("warning", "hint") else f"{file}: {comment}"


def _format_of(output: Path | None) -> str:
    ending = "" if output is None else output.suffix[1:].lower()
    return ending if ending in report.FORMATS else "table"


def _draw(result: Result, band: list[Limits] | None, arguments: Namespace, format: str) -> bytes:
    _, record, fitted = result
    place = ""
    if isinstance(fitted, Fits):
        modes, record, place = _strongest(fitted, record, arguments.sort)
    else:
        modes = fitted
    figure = fasthr.plot.fit(record, modes, band=band, view=arguments.plot_view)
    figure.suptitle(place + figure.get_suptitle())
    picture = io.BytesIO()
    figure.savefig(picture, format=format, dpi=_DOTS_PER_INCH)
    return picture.getvalue()


def _strongest(fits: Fits, record: Record, sort: str) -> tuple[Modes, Record, str]:
    """The signal of a grid that holds the most energy, and the start of its title."""
    energy = np.nansum(np.abs(record.y.reshape(*fits.shape, -1)) ** 2.0, axis=-1)
    index = tuple(map(int, np.unravel_index(np.where(fits.failed, -1, energy).argmax(), fits.shape)))
    modes: Any = fits[index]
    return (
        results.by_frequency(modes) if sort == "frequency" else modes,
        signal_at(record, index),
        f"strongest signal, at {list(index)}: ",
    )
