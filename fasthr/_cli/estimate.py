"""`fasthr estimate`: from files to a table and pictures."""

from argparse import Namespace
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

import fasthr
from fasthr._cli import advice, methods, results
from fasthr._cli.bands import band_limits
from fasthr._cli.jobs import Job, run_on_files
from fasthr._cli.messages import UsageError, describe
from fasthr._cli.reading import read_record
from fasthr._cli.results import Result
from fasthr._model.fits import Fits
from fasthr._model.modes import Modes
from fasthr._records.record import Record, signal_at


def run(arguments: Namespace) -> int:
    if arguments.plot_view and arguments.plot is None:
        raise UsageError("--plot-view needs a picture to draw: give --plot FILE")
    methods.check(arguments)
    return run_on_files(Job(_fit, _draw, _comments, _as_text), arguments)


def _as_text(done: list[Result], format: str, arguments: Namespace, names_files: bool) -> str:
    return results.as_text(done, format, arguments.sort, names_files=names_files)


def _fit(file: str, arguments: Namespace, progress: bool) -> Result:
    record = read_record(file, arguments)
    band = band_limits(arguments.band, signal_at(record, (0,) * record.batch_axes))
    if not record.batch_axes:
        modes = methods.fit(record, band, arguments, progress)
        return Result(
            file, record, results.by_frequency(modes) if arguments.sort == "frequency" else modes, band
        )
    fits = methods.fit_grid(record, band, arguments, progress)
    if fits.failed.all():
        raise ValueError(f"every signal of the grid was refused: {next(iter(fits.errors.values()))}")
    return Result(file, record, fits, band)


def _comments(result: Result, arguments: Namespace) -> Iterator[str]:
    record, fits = result.record, result.fitted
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


def _draw(result: Result, arguments: Namespace) -> Any:
    _, record, fitted, band = result
    place = ""
    if isinstance(fitted, Fits):
        modes, record, place = _strongest(fitted, record, arguments.sort)
    else:
        modes = fitted
    figure = fasthr.plot.fit(record, modes, band=band, view=arguments.plot_view)
    figure.suptitle(place + figure.get_suptitle())
    return figure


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
