"""Which columns of a table are the signal, and which the time."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fasthr._common.text import listing
from fasthr._records.units import complex_pair, is_time_name, words
from fasthr.io._channels import find_name, without_unit
from fasthr.io._decode import plain
from fasthr.io._options import Options
from fasthr.io._preamble import stated_step, states_a_spectrum
from fasthr.io._table import Table

_COUNTER_WORDS = {"index", "idx", "n", "no", "sample", "point", "unnamed"}
_SPECTRUM_WORDS = {"frequency", "freq", "ppm", "hz", "hertz", "khz", "mhz", "ghz"}
# Columns so named may be parts of one signal, or its error bars, and so are not taken for channels.
_PART_NAMES = {"x", "y", "r", "theta", "re", "im", "real", "imag", "i", "q"}
_PART_WORDS = {"phase", "angle", "error", "err", "std", "sd", "sigma", "uncertainty"}
_NUMBER_WITH_UNIT = re.compile(r"[-+]?\d[-+.,\deE]* ?[^\d\s.,]+")


def time_and_others(table: Table, options: Options, step: float | None) -> tuple[int | None, list[int]]:
    """The column of times, and the other numeric ones. The times may be repeated for each channel."""
    if options.time is not None:
        clocks = [_find_column(table, options.time, "time")]
    elif table.width == 1:
        clocks = []
    else:
        is_all = isinstance(options.columns, str) and options.columns == "all"
        chosen = [] if is_all else _chosen_columns(table, options.columns, None)
        clocks = [n for n in range(table.width) if n not in chosen and is_time_name(table.name(n))]
        if not clocks and step is not None and len(table.numeric_columns) > 1:
            clocks = [
                n for n in table.numeric_columns if n not in chosen and follows_step(table.numbers(n), step)
            ]
        if any(not _are_same(table, clocks[0], other) for other in clocks[1:]):
            raise ValueError(f"more than one of {_describe(table)} could be the time: choose it with time=")
    return next(iter(clocks), None), [column for column in table.numeric_columns if column not in clocks]


def follows_step(times: NDArray[Any], step: float) -> bool:
    """Whether each time is `step` after the last, but for rounding."""
    if len(times) < 2 or times.dtype.kind == "c" or not np.isfinite(times).all():
        return False
    gaps, span = np.diff(times), (len(times) - 1) * step
    is_rounded = gaps.min() < 0.75 * step or len(times) < 3
    if gaps.min() < 0 or (gaps.max() > 1.5 * step and not is_rounded):
        return False
    return bool(abs(times[-1] - times[0] - span) <= 1e-3 * span + min(np.ptp(gaps), span / 10))


def _are_same(table: Table, first: int, second: int) -> bool:
    if {first, second} <= {*table.numeric_columns}:
        return np.array_equal(table.numbers(first), table.numbers(second))
    return table.cells(first) == table.cells(second)


def signal(
    table: Table, time: int | None, others: list[int], options: Options, *, has_axis: bool
) -> tuple[NDArray[Any], list[str] | None]:
    """Of shape (channels, samples), with the channels' names."""
    columns = _chosen_columns(table, options.columns, time)
    if not columns:
        _require_bare_numbers(table, time)
        candidates = _candidates(table, others)
        pair = [candidates[place] for place in complex_pair([table.name(n) for n in candidates])]
        if options.channel is not None or (not pair and has_axis and _are_channels(table, candidates)):
            return np.stack([table.numbers(column) for column in candidates]), names_of(table, candidates)
        if not pair and len(candidates) > 1:
            raise ValueError(
                f"the signal is ambiguous among {_describe(table)}: {_choices(table, candidates, time)}"
            )
        columns = pair or candidates
    return _one_signal(table, columns)[None], None


def names_of(table: Table, columns: list[int]) -> list[str] | None:
    return None if table.names is None else [table.name(column) for column in columns]


def _are_channels(table: Table, columns: list[int]) -> bool:
    if table.names is None:  # two could be a real and an imaginary part
        return len(columns) > 2 or (len(columns) == 2 and table.width > 3)
    names = [without_unit(table.name(column)).lower() for column in columns]
    return len(names) > 1 and not any(
        name in _PART_NAMES or _PART_WORDS.intersection(words(name)) for name in names
    )


def _describe(table: Table) -> str:
    if table.names is None:
        return f"{table.width} unnamed columns"
    return "the columns " + listing(map(repr, table.names))


def _find_column(table: Table, column: Any, option: str) -> int:
    if isinstance(column, bool) or not isinstance(column, str | int | np.integer):
        raise TypeError(f"{option}= takes a column's name or number, not {column!r}")
    if isinstance(column, str):
        place = find_name(table.names or (), plain(column).strip())
        if place is not None:
            return place
    if re.fullmatch(r"\s*-?\d+\s*", str(column)) and -table.width <= int(column) < table.width:
        return int(column) % table.width
    raise ValueError(
        f"{option}={column!r} is not one of {_describe(table)}: give a name, or 0 to {table.width - 1}"
    )


def _chosen_columns(table: Table, columns: Any, time: int | None) -> list[int]:
    if columns is None:
        return []
    if isinstance(columns, str):
        columns = [columns] if columns in (table.names or ()) else columns.split(",")
    chosen = [_find_column(table, one, "columns") for one in (columns if np.iterable(columns) else [columns])]
    if len(chosen) not in (1, 2) or len({*chosen, time}) != len(chosen) + 1:
        raise ValueError(
            "columns= takes the signal's column, or its real and imaginary columns, or 'all'; "
            "the time's column goes in time="
        )
    return chosen


def _require_bare_numbers(table: Table, time: int | None) -> None:
    """Units in the cells would hide the signal's column or, if their prefixes vary, its scale."""
    for column in set(range(table.width)) - {*table.numeric_columns, time}:
        cells = table.cells(column)
        units = set(cells)
        has_prefixes = len(units) > 1 and len({re.sub("^[pnumkMG]", "", unit) for unit in units}) == 1
        if has_prefixes or _NUMBER_WITH_UNIT.fullmatch(cells[0]):
            raise ValueError(
                f"column {column} has units in its cells ({cells[0]!r}): "
                "save plain numbers in one unit, or choose the signal with columns="
            )


def _candidates(table: Table, others: list[int]) -> list[int]:
    """The columns that could be signals."""
    first = [word for word in words(table.name(0)) if word not in ("x", "axis")][:1]
    if (table.width > 1 and _SPECTRUM_WORDS.intersection(first)) or states_a_spectrum(table.settings):
        raise ValueError(
            f"{_describe(table)} look like a spectrum: if it is a signal, choose it with columns="
        )
    if len(others) > 1:
        others = [column for column in others if not is_row_counter(table, column)]
    if not others or (table.width == 1 and _is_only_times(table)):
        raise ValueError(
            f"no signal is left among {_describe(table)}, only times or empty cells: "
            "export the values too, or choose the signal with columns="
        )
    return others


def _is_only_times(table: Table) -> bool:
    heading = table.name(0) or re.split(r"[,;\t|]", "".join(table.settings[-1:]))[0]
    return is_time_name(heading) and bool((np.diff(table.numbers(0).real) > 0).all())


def _choices(table: Table, candidates: list[int], time: int | None) -> str:
    # While no column is known to be the time, the first may be it.
    one, pair = (candidates[-1], candidates[-2:]) if time is None else (candidates[0], candidates[:2])
    whole = "a 2-D signal" if time is None else "one snapshot per column"
    text = (
        f"give columns={_spelling(table, [one])} for one column, columns={_spelling(table, pair)} for two "
        f"as the real and imaginary parts of one complex signal, or columns='all' for {whole}"
    )
    if time is None:
        text += f"; add time={_spelling(table, [0])} if the first is the time"
    if table.delimiter == "," and table.width == 2 and "." not in "".join(table.cells(1)):
        text += "; or give decimal=',' if each line is one number"
    return text


def _spelling(table: Table, columns: list[int]) -> str:
    """The value of an option that picks `columns`: their names, if those pick nothing else."""
    names = [table.names[column] for column in columns] if table.names else [""]
    if all(n not in ("", "all") and "," not in n and (table.names or []).count(n) == 1 for n in names):
        return repr(",".join(names))
    return ",".join(map(str, columns))


def is_row_counter(table: Table, column: int) -> bool:
    is_abscissa = column == 0 and stated_step(table.settings, table.delimiter) is not None
    is_named_so = table.names is not None and _COUNTER_WORDS.issuperset(words(table.name(column))[:1])
    return (is_abscissa or is_named_so) and bool((np.diff(table.numbers(column)) == 1).all())


def _one_signal(table: Table, columns: list[int]) -> NDArray[Any]:
    parts = [table.numbers(column) for column in columns]
    if len(parts) == 1:
        return parts[0]
    if any(np.iscomplexobj(part) for part in parts):
        raise ValueError(
            "a column of complex numbers cannot be a real or imaginary part: give one in columns="
        )
    y = parts[0].astype(complex)
    y.imag = parts[1]
    return y
