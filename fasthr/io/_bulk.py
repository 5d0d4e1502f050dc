"""Long tables: their two ends show the layout, and NumPy's parser reads all that lies between."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fasthr.io._decode import decode_lines
from fasthr.io._numbers import parse_number
from fasthr.io._options import Options
from fasthr.io._table import Middle, Table, parse_table

_HEAD_BYTES, _TAIL_BYTES = 2**14, 2**11
_CHUNK_BYTES = 2**17  # small enough that its lines stay in the cache


def parse_long_table(content: bytes, options: Options) -> Table | None:
    """What `parse_table` would give, or None if the file is short or needs a look at each line."""
    first = content.find(b"\n", _HEAD_BYTES) + 1
    last = content.rfind(b"\n", 0, max(len(content) - _TAIL_BYTES, 0)) + 1
    if not first or last - first < _HEAD_BYTES or b"\0" in content[:first]:
        return None
    try:
        ends = parse_table(decode_lines(content[:first] + content[last:], options.encoding), options)
        seam = len(decode_lines(content[:first], options.encoding))  # the number of the tail's first line
        row = ends.line_numbers.index(seam)
        if not row or not _is_plain(ends):
            return None
        chunks = []
        while first < last:
            end = content.find(b"\n", min(first + _CHUNK_BYTES, last - 1)) + 1
            chunks.append(_parse_chunk(content[first:end].decode("ascii"), ends, options))
            first = end
    except ValueError:
        return None  # and the slow way finds the line to blame
    return replace(ends, middle=Middle(row, chunks))


def _is_plain(ends: Table) -> bool:
    return ends.empty_line is None and all(
        ends.numbers(column).dtype.kind == "f"
        if column in ends.numeric_columns
        else not any(ends.cells(column))
        for column in range(ends.width)
    )


def _parse_chunk(text: str, ends: Table, options: Options) -> NDArray[Any]:
    """The numeric columns of some whole lines."""
    delimiter = None if ends.delimiter == " " else ends.delimiter
    if ends.decimal == ",":
        if "." in text or delimiter == ",":
            raise ValueError("the decimal mark changes")
        text = text.replace(",", ".")
    elif (
        delimiter == ";"
        and "." in text
        and not options.decimal
        and not any("." in "".join(r) for r in ends.rows)
    ):
        raise ValueError("the ends did not settle the decimal mark")
    lines = text.split("\n")[:-1]
    if text.isspace():
        return np.empty((0, len(ends.numeric_columns)))
    # Empty columns, as a trailing delimiter leaves, must be passed over. NumPy then counts no cells.
    n_cells = len(next(line for line in lines if line.strip()).split(delimiter))
    is_sparse = n_cells != len(ends.numeric_columns)
    if n_cells < ends.width or (is_sparse and not _has_only_empty_extras(text, lines, n_cells, ends)):
        raise ValueError("the rows differ in length")
    try:
        return np.loadtxt(
            lines,
            delimiter=delimiter,
            comments=None,
            ndmin=2,
            usecols=ends.numeric_columns if is_sparse else None,
        )
    except ValueError:
        return _parse_cells(lines, n_cells, ends)


def _has_only_empty_extras(text: str, lines: list[str], n_cells: int, ends: Table) -> bool:
    if ends.delimiter == " " or text.count(ends.delimiter) != (n_cells - 1) * len(lines):
        return False
    ending = ends.delimiter * (n_cells - ends.width)
    return not ending or text.count(ending + ("\r\n" if "\r" in text else "\n")) == len(lines)


def _parse_cells(lines: list[str], n_cells: int, ends: Table) -> NDArray[Any]:
    """For a chunk with missing values."""
    rows = [line.split(None if ends.delimiter == " " else ends.delimiter) for line in lines if line.strip()]
    if any(len(row) != n_cells or not "".join(row).strip() for row in rows):
        raise ValueError("a row is empty or of another length")
    values = [[parse_number(row[column].strip(), ".") for column in ends.numeric_columns] for row in rows]
    if not all(isinstance(value, float) for row in values for value in row):
        raise ValueError("a cell is no real number")
    return np.array(values)
