"""Dates and clock times, as seconds from the first."""

import re
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

_CLOCK = re.compile(
    r"(.*?)[T\s,]*(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?\s*(?:z|utc)?", re.I
)
_DATE_ORDERS = [
    order.replace("M", month).replace("Y", year)
    for order in ("Y M %d", "%d M Y", "M %d Y")
    for month in ("%m", "%b", "%B")
    for year in ("%Y", "%y")
    if year == "%Y" or order.endswith("Y")  # 05/06/07 is never taken for a day of 2005
]


def elapsed_seconds(cells: list[str]) -> NDArray[Any]:
    try:
        stamps = [
            datetime.fromisoformat(cell if cell[4:5] == "-" else f"2000-01-01T{cell}") for cell in cells
        ]
        return np.array([(stamp - stamps[0]).total_seconds() for stamp in stamps])
    except (TypeError, ValueError):
        pass
    dates, clocks = zip(*map(_date_and_clock, cells), strict=True)
    readings = [86400 * days + clocks - clocks[0] for days in _day_counts(dates)]
    if not readings:
        raise ValueError(
            f"the times, which start at {cells[0]!r}, are neither numbers nor dates and clock times: "
            "write them in ISO 8601, or give dt= or rate="
        )
    rising = [reading for reading in readings if (np.diff(reading) > 0).all()] or readings[:1]
    if any((reading != rising[0]).any() for reading in rising):
        raise ValueError(
            f"the dates, which start at {cells[0]!r}, could have the day or the month first: "
            "write them as year-month-day, or give dt= or rate="
        )
    return rising[0]


def _date_and_clock(cell: str) -> tuple[str, float]:
    """The date as it is written, and the seconds since its midnight."""
    found = _CLOCK.fullmatch(cell) if len(cell) < 80 else None
    if not found:
        return cell or "?", 0.0
    date, hour, minute, second, half = found.groups()
    hours = int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)
    if not date and not second and not half:  # minutes and seconds are written so, too
        return "?", 0.0
    return date, 3600 * hours + 60 * int(minute) + float((second or "0").replace(",", "."))


def _day_counts(dates: tuple[str, ...]) -> list[NDArray[Any]]:
    """The days since the first date, for each order of day, month and year that all of them fit."""
    if set(dates) == {""}:
        return [np.zeros(len(dates))]
    spaced = {date: re.sub(r"[-/.,\s]+", " ", date).strip() for date in dict.fromkeys(dates)}
    counts = []
    for order in _DATE_ORDERS:
        try:
            days = {date: datetime.strptime(text, order).toordinal() for date, text in spaced.items()}
        except ValueError:
            continue
        counts.append(np.array([days[date] - days[dates[0]] for date in dates], float))
    return counts
