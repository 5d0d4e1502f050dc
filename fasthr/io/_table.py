"""From lines of text to a table: the delimiter, the header and the rows of data."""

import csv
import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fasthr.io._numbers import decimal_mark, is_missing, parse_number
from fasthr.io._options import Options
from fasthr.io._preamble import is_setting, lift_settings

# In order of preference, where two of them split the lines equally well.
_DELIMITERS = (";", "\t", "|", ",", " ")
_SAMPLED_LINES = 200
_COMMENT = re.compile(r"\s*(#(?!N/A|NV|[A-Z/0]+[!?])|%|//|!)+")
_TRAILING_COMMENT = re.compile(r"(?<!\s)\s+(#(?!N/A|NV|[A-Z/0]+[!?])|//|%\s).*")
_SPACED_CELL = re.compile(r'"[^"]*"|\S+ [-+] \S+[ij]\b\)?|\S+(?: [(\[][^\d)\]]*[)\]])?')
_NEARLY_A_NUMBER = re.compile(r"[-+(]?[.,]?\d[-+.,\deE]*\S?\d*")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]")
_UNIT = re.compile(r"[(\[]?([mun]?[sV]|(?i:sec|seconds?|sequence|volts?|hertz))[)\]]?|\[.*\]|\(.*\)")
_STAMP_START = re.compile(r"\d+[-/.]\w+[-/.]\d+[T\s]+\d\d?:|\d\d?:\d\d:")
_SUMMARY = re.compile(r"(total|sum|mean|average|min|max|std)", re.IGNORECASE)
_LABEL = re.compile(r"[^\W\d]")
_SCANNED_LINES = 500  # of a preamble, for settings
_TIMESTAMP = re.compile(r"\d{4}-\d\d-\d\d([T ]\d[-+:.,\dZ]*)?|\d\d?:\d\d:\d\d([.,]\d+)?")


class Middle(NamedTuple):
    """The numeric columns of the rows that lie before row `position`, and are not kept as text."""

    position: int
    chunks: list[NDArray[Any]]


@dataclass(frozen=True)
class Table:
    names: list[str] | None
    rows: list[list[str]]
    line_numbers: list[int]
    decimal: str
    numeric_columns: list[int]
    delimiter: str
    empty_line: int | None  # the first one among the data that has delimiters and nothing else
    settings: list[str] = field(default_factory=list)  # the lines above the data
    middle: Middle | None = None
    _numbers: dict[int, NDArray[Any]] = field(default_factory=dict, init=False)

    def name(self, column: int) -> str:
        return self.names[column] if self.names else ""

    @property
    def width(self) -> int:
        return len(self.rows[0])

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def numbers(self, column: int) -> NDArray[Any]:
        """The values of a column, NaN where one is missing."""
        if column not in self._numbers:
            values = self._parse(column)
            if self.middle is not None:
                position, chunks = self.middle
                if column not in self.numeric_columns:
                    raise ValueError(f"column {column} is empty: choose another")
                between = [chunk[:, self.numeric_columns.index(column)] for chunk in chunks]
                values = np.concatenate([values[:position], *between, values[position:]])
            self._numbers[column] = values
        return self._numbers[column]

    def _parse(self, column: int) -> NDArray[Any]:
        cells = self.cells(column)
        if self.decimal == "." and "_" not in "".join(cells):
            try:
                return np.array(cells, dtype=float)
            except ValueError:
                pass  # not all are plain reals, so go cell by cell
        values = [parse_number(cell, self.decimal) for cell in cells]
        if None in values:
            row = values.index(None)
            raise ValueError(
                f"line {self.line_numbers[row]}: {cells[row]!r} is not a number: "
                "correct it, start the line with #, or give the right decimal= or delimiter="
            )
        return np.array(values)


def parse_table(lines: list[str], options: Options) -> Table:
    if options.decimal not in (None, ".", ","):
        raise ValueError(f"decimal={options.decimal!r} is not a decimal mark: give '.' or ','")
    if options.delimiter is not None and len(options.delimiter) != 1:
        raise ValueError(f"delimiter={options.delimiter!r} is not one character: give one, such as ';'")
    content = _content(lines)
    delimiter = options.delimiter or _find_delimiter(list(content.values()), options.decimal)
    if beside := lift_settings(lines, lambda line: _split(line, delimiter), delimiter):
        content = _content(lines)
    split = {number: _split(line, delimiter) for number, line in content.items()}
    split = {number: row for number, row in split.items() if any(row) or len(row) == 1}
    for number in list(split)[:_SCANNED_LINES]:
        if is_setting(content[number]):
            del split[number]
    full_width, width, numeric_columns = _layout(_sample(list(split.values())), options.decimal)
    rows = {number: _fit_width(row, width) for number, row in split.items()}

    line_numbers = _data_lines(rows, width, numeric_columns, options.decimal)
    if width > 1 and rows[line_numbers[0]] == ["", *map(str, range(width - 1))] and len(line_numbers) > 1:
        del line_numbers[0]  # the header that pandas gives unnamed columns
    data = [rows[number] for number in line_numbers]
    skipped = (number for number in range(line_numbers[0], line_numbers[-1]) if number not in rows)
    empty = (number for number in skipped if re.fullmatch(r'[\s"]*([,;|][\s"]*)+', lines[number - 1]))
    numeric_cells = [row[column] for row in data for column in numeric_columns]
    preamble = [line for line in lines[: line_numbers[0] - 1][-_SCANNED_LINES:] if line.strip()]
    titles = [line for line in preamble if not is_setting(line)]
    names = _names(titles, delimiter, width) or _names(titles, delimiter, full_width)
    return Table(
        names=names and names[:width],
        rows=data,
        line_numbers=line_numbers,
        decimal=options.decimal or decimal_mark(numeric_cells, delimiter),
        numeric_columns=numeric_columns,
        delimiter=delimiter,
        empty_line=next(empty, None),
        settings=beside + preamble,
    )


def _content(lines: list[str]) -> dict[int, str]:
    """The lines that are neither empty nor comments, by their numbers."""
    return {
        number: _TRAILING_COMMENT.sub("", line)
        for number, line in enumerate(lines, start=1)
        if line.strip(" \t,;|") and not _COMMENT.match(line)
    }


def _sample(items: list[Any]) -> list[Any]:
    return items[:: max(len(items) // _SAMPLED_LINES, 1)]


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip('"').strip() for cell in _SPACED_CELL.findall(line)]
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return [line]


def _fit_width(row: list[str], width: int) -> list[str]:
    """`row` without the empty cells that trailing delimiters leave."""
    return row[:width] if len(row) > width and not any(row[width:]) else row


def _is_number(cell: str, decimal: str | None) -> bool:
    return not is_missing(cell) and any(parse_number(cell, mark) is not None for mark in decimal or ".,")


def _find_delimiter(lines: list[str], decimal: str | None) -> str:
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?', lines[0])):
        return declared[1]
    sample = _sample(lines)

    def score(delimiter: str) -> tuple[float, bool]:
        """The share of the cells with digits that are well-formed, and whether anything was split."""
        rows = [_split(line, delimiter) for line in sample]
        rows = [row for row in rows if any(_is_number(cell, decimal) for cell in row)]
        well_formed = [
            _is_number(cell, decimal) or bool(_TIMESTAMP.fullmatch(cell))
            for row in rows
            for cell in row
            if re.search(r"(^|[,;|])[-+(.]*\d", cell)
        ]
        share = sum(well_formed) / max(len(well_formed), 1) * len(rows) / max(len(sample), 1)
        return round(share, 1), sum(len(row) > 1 for row in rows) > len(rows) / 2

    delimiter = max(_DELIMITERS, key=score)
    if delimiter == "," and _is_one_column_with_commas(lines, decimal):
        return ";"
    return delimiter


def _is_one_column_with_commas(lines: list[str], decimal: str | None) -> bool:
    """Whether lines like 1,5 are single numbers. Unless something says so, they are two columns."""
    is_number = [_is_number(line.strip(), ",") for line in lines[:_SAMPLED_LINES]]
    if sum(is_number) <= len(is_number) / 2 or decimal == ".":
        return False
    first = is_number.index(True)
    has_one_name = first > 0 and "," not in lines[first - 1] and len(lines[first - 1].split()) == 1
    has_whole_number = any(
        "," not in line and _is_number(line.strip(), ",") for line in lines[first + 1 : -1]
    )
    return decimal == "," or has_one_name or has_whole_number


def _layout(sample: list[list[str]], decimal: str | None) -> tuple[int, int, list[int]]:
    """The cells in most rows of numbers, the same without empty last columns, and the numeric columns."""
    flags = [[_is_number(cell, decimal) for cell in row] for row in sample]
    rows = [(row, is_number) for row, is_number in zip(sample, flags, strict=True) if any(is_number)]
    if not rows:
        raise ValueError("no numbers were found in the text: give the right format=, delimiter= or decimal=")
    if not _LABEL.match(rows[-1][0][0]):
        # An instrument's settings can outnumber its samples.
        rows = rows[
            next(n for n, (row, _) in enumerate(rows) if not _LABEL.match(row[0]) or is_missing(row[0])) :
        ]
    full_width = width = Counter(len(row) for row, _ in rows).most_common(1)[0][0]
    rows = [(row, is_number) for row, is_number in rows if len(row) == width]
    while not any(row[width - 1] for row, _ in rows):
        width -= 1
    numeric_columns = [
        column
        for column in range(width)
        if 2 * sum(is_number[column] for _, is_number in rows)
        >= max(sum(not is_missing(row[column]) for row, _ in rows), 1)
        # Numbers spelled in an unknown way are to be reported, and must not hide their column.
        or (
            any(is_number[column] for _, is_number in rows)
            and 2 * sum(bool(_NEARLY_A_NUMBER.fullmatch(row[column])) for row, _ in rows) > len(rows)
        )
    ]
    return full_width, width, numeric_columns


def _data_lines(
    rows: dict[int, list[str]], width: int, numeric_columns: list[int], decimal: str | None
) -> list[int]:
    """The numbers of the lines between the titles and any closing remark."""

    sample = [row for row in _sample(list(rows.values())) if any(_is_number(cell, decimal) for cell in row)]
    is_stamped = 2 * sum(bool(_STAMP_START.match(row[0])) for row in sample) > len(sample)

    def is_data(row: list[str]) -> bool:
        if is_stamped and not row[0][:1].isdigit():  # a title, a row of units or a total
            return False
        cells = [row[column] for column in numeric_columns if column < len(row)]
        return len(row) == width and all(is_missing(cell) or _is_number(cell, decimal) for cell in cells)

    def is_damaged_data(row: list[str]) -> bool:
        is_numeric = _is_number(row[0], decimal) or _NEARLY_A_NUMBER.fullmatch(row[0])
        is_stamp = is_stamped and len(row) == width and _STAMP_START.match(row[0])
        return bool(is_numeric or is_stamp or any(map(_SPREADSHEET_ERROR.fullmatch, row)))

    def has_values(row: list[str]) -> bool:
        return is_data(row) and not all(map(is_missing, row))

    def is_gap(row: list[str]) -> bool:
        return is_data(row) and not set(row) <= {"-", "--"}  # dashes under a header are units or a rule

    numbers = list(rows)
    sound = (place for place, number in enumerate(numbers) if has_values(rows[number]))
    damaged = (place for place, number in enumerate(numbers) if is_damaged_data(rows[number]))
    first = next(chain(sound, damaged), 0)
    # A bad first or last row stays in, to be reported. It must not pass for a title or a remark.
    while first > 0 and (is_gap(above := rows[numbers[first - 1]]) or is_damaged_data(above)):
        first -= 1
    if first > 1 and _is_header_then_values(rows[numbers[first - 2]], rows[numbers[first - 1]], width):
        first -= 1
    while len(numbers) > first + 1 and not is_data(last := rows[numbers[-1]]):
        has_numbers = any(_is_number(cell, decimal) for cell in last)
        if is_damaged_data(last) or (has_numbers and not _SUMMARY.match(last[0])):
            break
        numbers.pop()
    for number in numbers[first:]:
        if len(rows[number]) != width:
            raise ValueError(
                f"line {number} has {len(rows[number])} cells where the others have {width}: the file is "
                "truncated or mixed; correct the line, start it with #, or give delimiter= or decimal="
            )
    return numbers[first:]


def _is_header_then_values(upper: list[str], lower: list[str], width: int) -> bool:
    has_fraction = [any(re.search(r"\d[.,]\d", cell) for cell in row) for row in (upper, lower)]
    return len(upper) == len(lower) == width > 1 and all(upper) and has_fraction == [False, True]


def _names(preamble: list[str], delimiter: str, width: int) -> list[str] | None:
    """The column names in the last line above the data, which may be a comment or have units below it."""
    lines = [line for line in preamble if line.strip(" \t,;|#%-=")]
    uncommented = [line for line in lines if not _COMMENT.match(line)]
    for candidates in (uncommented, lines):
        rows = [_header_cells(line, delimiter, width) for line in candidates[-2:]]
        if not rows or len(rows[-1]) != width:
            continue
        if len(rows) == 2 and len(rows[0]) == width and any(map(_UNIT.fullmatch, rows[1])):
            return [
                f"{name} ({unit.strip('()[]')})" if unit else name for name, unit in zip(*rows, strict=True)
            ]
        return rows[-1]
    return None


def _header_cells(line: str, delimiter: str, width: int) -> list[str]:
    if comment := _COMMENT.match(line):
        line = line[comment.end() :]
        # The header given to numpy.savetxt often has another delimiter than the data.
        for other in (delimiter, ",", "\t", " "):
            if len(cells := _split(line.strip(), other)) == width:
                return cells
    return _fit_width(_split(line, delimiter), width)
