"""The results of a grid or of several files, as one table, CSV or JSON text."""

import csv
import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fasthr._cli import report
from fasthr._common.text import csv_cell, printable
from fasthr._model import fits_file, storage
from fasthr._model.fits import Fits
from fasthr._model.modes import Modes
from fasthr._records.record import Record, signal_at


class Result(NamedTuple):
    """Of one file."""

    file: str
    record: Record
    fitted: Modes | Fits
    band: Any


def by_frequency(modes: Modes) -> Modes:
    return modes[np.lexsort(modes.frequency.T)]


def as_text(results: list[Result], format: str, sort: str, *, names_files: bool) -> str:
    if format == "json":
        texts = [_json(result, sort) for result in results]
        if not names_files:
            return texts[0]
        entries = [{"file": each.file} | json.loads(text) for each, text in zip(results, texts, strict=True)]
        return f"{json.dumps(entries, indent=1)}\n"
    parts = [
        (({"file": result.file} if names_files else {}) | place, report.FORMATS[format](modes, record))
        for result in results
        for place, modes, record in _signals(result, sort)
    ]
    return joined(parts, format)


def joined(parts: list[tuple[dict[str, Any], str]], format: str) -> str:
    """Tables or CSV texts, each with the labels that tell it from the others."""
    if len(parts) == 1 and not parts[0][0]:
        return parts[0][1]
    return (
        _joined_csv(parts) if format == "csv" else "\n".join(_heading(place) + text for place, text in parts)
    )


def _signals(result: Result, sort: str) -> Iterator[tuple[dict[str, Any], Modes, Record]]:
    """Each signal's place in its grid, its modes and its own record."""
    record, fitted = result.record, result.fitted
    names = [(record.axis_names or [None] * record.y.ndim)[axis] for axis in range(record.batch_axes)]
    names = [name or "signal" + f"_{axis}" * (len(names) > 1) for axis, name in enumerate(names)]
    for index in np.ndindex(record.y.shape[: record.batch_axes]):
        modes: Any = fitted[index] if isinstance(fitted, Fits) else fitted
        place = {str(name): number for name, number in zip(names, index, strict=True)}
        yield place, by_frequency(modes) if sort == "frequency" else modes, signal_at(record, index)


def _json(result: Result, sort: str) -> str:
    signals = list(_signals(result, sort))
    if not isinstance(result.fitted, Fits):
        return report.FORMATS["json"](*signals[0][1:])
    fields = fits_file.fields_of(result.fitted) | {
        "fits": [fits_file.fields_of_signal(modes) for _, modes, _ in signals]
    }
    return f"{storage.dumps(fields)}\n"


def _heading(place: dict[str, Any]) -> str:
    return ", ".join(printable(f"{name} {value}") for name, value in place.items()) + "\n"


def _joined_csv(parts: list[tuple[dict[str, Any], str]]) -> str:
    """Under the headings of all. A cell stays empty where a file has no such quantity."""
    labels: dict[str, None] = {}
    headings: dict[str, None] = {}
    rows = []
    for place, text in parts:
        names, *lines = csv.reader(text.splitlines())
        labels, headings = labels | dict.fromkeys(place), headings | dict.fromkeys(names)
        cells = {name: csv_cell(str(value)) for name, value in place.items()}
        rows += [cells | dict(zip(names, map(_number_or_text, line), strict=True)) for line in lines]
    columns = [*labels, *headings]
    lines = [[row.get(name, "") for name in columns] for row in rows]
    return "".join(f"{','.join(line)}\n" for line in (columns, *lines))


def _number_or_text(cell: str) -> str:
    try:
        float(cell)
    except ValueError:
        return csv_cell(cell)
    return cell
