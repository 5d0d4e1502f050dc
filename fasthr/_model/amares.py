"""The prior-knowledge table of AMARES, as a spreadsheet saves it."""

import csv
import io
import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from fasthr._common import validate
from fasthr._model import ties
from fasthr._model.lines import Between, Line
from fasthr._model.ties import Tie

_VALUES, _BOUNDS = "initial values", "bounds"
_ROWS = ("amplitude", "chemicalshift", "linewidth", "phase", "g")
_MOST_BYTES = 2**22
_SLACK = 1e-9  # of an end: bounds that were moved along a tie may cross by rounding


class _Row(NamedTuple):
    """A line's `quantity` is ``factor * cell + offset``."""

    quantity: str
    factor: float
    offset: float
    units: dict[str, float]


class _Table(NamedTuple):
    path: Any
    names: list[str]
    cells: dict[tuple[str, str], list[str]]  # by section and row
    has_decimal_commas: bool

    def cell(self, section: str, row: str, name: str) -> str:
        cells = self.cells.get((section, row))
        return cells[self.names.index(name)] if cells else ""

    @contextmanager
    def reading(self, section: str, row: str, name: str) -> Iterator[str]:
        """Yields a cell, and names it in any error."""
        text = self.cell(section, row, name)
        try:
            yield text
        except ValueError as error:
            place = f"{section.title()}, row {row}, line {name!r}"
            raise ValueError(f"{self.path}: the cell {text!r} ({place}) cannot be used: {error}") from None

    def parse(self, text: str, units: dict[str, float]) -> Tie:
        if self.has_decimal_commas and not any(name in text for name in self.names if "," in name):
            text = re.sub(r"(?<=\d),(?=\d)", ".", text)
        return ties.parse(text, self.names, units)


def read_lines(path: str | os.PathLike[str], carrier_ppm: float, hz_per_ppm: float) -> list[Line]:
    carrier, per_ppm = (
        validate.real_number(carrier_ppm, "carrier_ppm"),
        validate.real_number(hz_per_ppm, "hz_per_ppm"),
    )
    if not per_ppm:
        raise ValueError("hz_per_ppm is 0: give the spectrometer's frequency in MHz")
    rows = {
        "amplitude": _Row("magnitude", 1.0, 0.0, {}),
        "chemicalshift": _Row("frequency", per_ppm, -carrier * per_ppm, {"ppm": 1.0, "hz": 1 / abs(per_ppm)}),
        "linewidth": _Row("damping", -math.pi, 0.0, {"hz": 1.0, "ppm": abs(per_ppm)}),
        "phase": _Row("phase", math.pi / 180, 0.0, {"deg": 1.0}),
    }
    table = _read_table(path)
    known = {row.quantity: _read_row(table, label, row) for label, row in rows.items()}
    _read_row(table, "g", _Row("g", 1.0, 0.0, {}))  # only checked: the shape is that of `lineshape`
    try:
        return [
            Line(name, **{quantity: each[name] for quantity, each in known.items()}) for name in table.names
        ]
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _read_row(table: _Table, label: str, row: _Row) -> dict[str, Any]:
    values, bounds = {}, {}
    for name in table.names:
        with table.reading(_VALUES, label, name) as text:
            if text:
                values[name] = table.parse(text, row.units)
        with table.reading(_BOUNDS, label, name) as text:
            bounds[name] = _bounds(table, text, row)
    tied = {name: tie for name, tie in values.items() if tie.factors}
    try:
        roots = ties.resolved(tied, f"row {label}")
    except ValueError as error:
        raise ValueError(f"{table.path}: {error}") from None
    for name, tie in roots.items():
        with table.reading(_BOUNDS, label, name):
            _pass_on_bounds(bounds[name], tie, bounds, row)
    return {
        name: _converted(tied[name], row) if name in tied else _untied(bounds[name], values.get(name), row)
        for name in table.names
    }


def _bounds(table: _Table, text: str, row: _Row) -> Between:
    if not text:
        return Between()
    if text[0] in "(," or text[-1] in "),":
        inner = text.removeprefix("(").removesuffix(")")
        ends = inner.split(";" if ";" in inner else ",")
    else:
        ends = [text] if table.has_decimal_commas else text.split(",")
    if len(ends) > 2 or (len(ends) == 1 and text[0] == "("):
        raise ValueError("give (low, high), (low, or ,high), or one number to hold")
    numbers: list[Any] = []
    for end in map(str.strip, ends):
        tie = None if end.lower().lstrip("+-") in ("", "inf") else table.parse(end, row.units)
        if tie and tie.factors:
            raise ValueError("a bound is a number, and ties go under Initial Values")
        numbers.append(tie and tie.offset)
    bounds = Between(numbers[0], numbers[-1])
    if bounds.low > bounds.high:
        raise ValueError("the interval is empty: give the low end first")
    return Between() if row.quantity == "phase" and bounds.high - bounds.low >= 360 else bounds


def _pass_on_bounds(own: Between, tie: Tie, bounds: dict[str, Between], row: _Row) -> None:
    """The bounds of a tied line narrow those of the line that it follows."""
    is_implied = row.quantity == "magnitude" and min([tie.offset, *tie.factors.values()]) >= 0 >= own.low
    if own.high == math.inf and (own.low == -math.inf or is_implied):
        return
    if len(tie.factors) != 1:
        raise ValueError("a line that is tied to several others can have no bounds")
    ((root, factor),) = tie.factors.items()
    moved = own.scaled(1 / factor, -tie.offset / factor)
    low, high = max(moved.low, bounds[root].low), min(moved.high, bounds[root].high)
    if low > high + _SLACK * abs(high):
        raise ValueError(f"no value of {root!r} within its own bounds keeps this line within them")
    bounds[root] = Between(min(low, high), high)


def _converted(tie: Tie, row: _Row) -> str:
    return str(Tie(tie.factors, row.factor * tie.offset + row.offset * (1 - sum(tie.factors.values()))))


def _untied(bounds: Between, initial: Tie | None, row: _Row) -> Any:
    if bounds.low == bounds.high:
        return row.factor * bounds.low + row.offset
    guess = initial and min(max(initial.offset, bounds.low), bounds.high)
    known = Between(bounds.low, bounds.high, guess).scaled(row.factor, row.offset)
    return None if known == Between() else known


def _read_text(path: str | os.PathLike[str]) -> str:
    with Path(path).expanduser().open("rb") as file:
        content = file.read(_MOST_BYTES + 1)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")) or len(content) > _MOST_BYTES:
        raise ValueError(f"{path} is not a table in text: save the sheet as CSV")
    try:
        return content.decode("utf-16" if content.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")


def _read_table(path: str | os.PathLike[str]) -> _Table:
    text = _read_text(path)
    header = re.search(r'(?:^|\r)[ "]*Index[ "]*([,;\t])', text, re.IGNORECASE | re.MULTILINE)
    if not header:
        raise ValueError(
            f"{path} is not an AMARES table: no row starts with Index and the names of the lines"
        )
    try:
        rows = [
            [cell.strip() for cell in row] for row in csv.reader(io.StringIO(text, None), delimiter=header[1])
        ]
    except csv.Error as error:
        raise ValueError(f"{path} is not a table in CSV: {error}") from None
    rows = [row for row in rows if any(row) and not row[0].lstrip('" ').startswith("#")]
    if not rows or rows[0][0].lower() != "index":
        raise ValueError(f"{path} has rows above Index: start a comment with #")
    names = rows[0][1:]
    while names and not names[-1]:
        names.pop()
    if not names or not all(names) or len(set(names)) < len(names):
        raise ValueError(f"{path}: each column needs a name of its own, and the row Index has {names}")
    table, section = _Table(path, names, {}, header[1] != ","), ""
    for first, *cells in rows[1:]:
        label = first.lower().replace("_", " ")
        if label in (_VALUES, _BOUNDS):
            section = label
            continue
        label = label.replace(" ", "")
        if not section or label not in _ROWS or (section, label) in table.cells:
            raise ValueError(
                f"{path}: the row {first!r} is unknown, repeated or out of place: under Initial Values and "
                f"Bounds, the rows are {', '.join(_ROWS)}"
            )
        if any(cells[len(names) :]):
            raise ValueError(
                f"{path}: the row {first!r} of {section.title()} has more cells than there are lines: "
                "put quotes around a cell that holds a comma"
            )
        table.cells[section, label] = cells + [""] * (len(names) - len(cells))
    if not table.cells:
        raise ValueError(f"{path} has no rows of Initial Values or Bounds")
    return table
