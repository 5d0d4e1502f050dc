"""What the commands that fit files have in common: the loop, its failures, and writing the results."""

import io
import os
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import fasthr
from fasthr._cli import destinations, report
from fasthr._cli.messages import REFUSALS, describe, say
from fasthr._cli.waiting import compile_notice, interruptible
from fasthr._common.files import write_whole
from fasthr._common.progress import Progress

_DOTS_PER_INCH = 130


class Job(NamedTuple):
    """A result is whatever `fit` returns. It has the modes as `fitted`."""

    fit: Callable[[str, Namespace, bool], Any]  # the file, and whether to show progress
    draw: Callable[[Any, Namespace], Any]
    comments: Callable[[Any, Namespace], Iterator[str]]
    as_text: Callable[[list[Any], str, Namespace, bool], str]  # the format, and whether to name the files


def run_on_files(job: Job, arguments: Namespace, other_inputs: Sequence[str] = ()) -> int:
    files = [arguments.file, *arguments.more_files]
    is_several = len(files) > 1
    output = None if arguments.output in (None, "-") else Path(arguments.output).expanduser()
    plots = _checked_plots(files, output, arguments)
    destinations.check(list(other_inputs), output, plots)
    shows_progress = arguments.progress or sys.stderr.isatty()

    # All results are made in memory first, so that a failure leaves the files as they were.
    done: list[Any] = []
    pictures: dict[Path, bytes] = {}
    comments: list[str] = []
    with (
        interruptible(),
        compile_notice(),
        Progress(len(files), "files", shown=shows_progress and is_several) as bar,
    ):
        for file, plot in zip(files, plots, strict=True):
            try:
                result = job.fit(file, arguments, shows_progress and not is_several)
                if plot is not None:
                    pictures[plot] = _picture(job.draw(result, arguments), plot)
            except REFUSALS as error:
                if not is_several or os.environ.get("FASTHR_TRACEBACK"):
                    raise
                comments.append(f"error: {file}: {describe(error).removeprefix(f'{file}: ')}")
            else:
                done.append(result)
                comments += [
                    _about(file, line) if is_several else line for line in job.comments(result, arguments)
                ]
            bar.advance()

    if done:
        text = job.as_text(done, arguments.format or _format_of(output), arguments, is_several)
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
    """The picture of each file, once all destinations have been checked."""
    plot = None if arguments.plot is None else Path(arguments.plot).expanduser()
    plots = [plot] * len(files)
    if plot is not None and plot.name and len(files) > 1:
        plots = [plot.with_name(f"{plot.stem}-{n}{plot.suffix}") for n in range(1, len(files) + 1)]
    destinations.check(files, output, plots)
    if plot is not None:
        destinations.picture_format(plot)
    return plots


def _about(file: str, comment: str) -> str:
    kind, colon, rest = comment.partition(": ")
    return f"{kind}: {file}: {rest}" if colon and kind in ("warning", "hint") else f"{file}: {comment}"


def _format_of(output: Path | None) -> str:
    ending = "" if output is None else output.suffix[1:].lower()
    return ending if ending in report.FORMATS else "table"


def _picture(figure: Any, path: Path) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format=destinations.picture_format(path), dpi=_DOTS_PER_INCH)
    return picture.getvalue()
