"""Modes as a text table."""

import math
from collections.abc import Sequence
from decimal import Decimal

_MOST_DIGITS = 12
_MOST_PLAIN_ZEROS = 6  # that only place the decimal point
_MOST_PLAIN_PLACES = 10  # before it


def format_value(value: float, error: float | None = None) -> str:
    """`value`, with its error to two digits and itself to the same place."""
    if error is None:
        return f"{value + 0.0:.8g}"
    if not (0 < error < math.inf and math.isfinite(value)):
        return f"{value + 0.0:.8g} +- {error:.2g}"
    bar, exact = Decimal(f"{error:.1e}"), Decimal(float(value))
    place = bar.adjusted() - 1
    if exact and exact.adjusted() - place >= _MOST_DIGITS:  # an error that is only round-off
        return f"{format_digits(value, _MOST_DIGITS)} +- {error:.1e}"
    shown = exact.quantize(Decimal(1).scaleb(place))
    shown = shown or abs(shown)
    larger = max(abs(shown), bar)
    if _is_short(larger):
        return f"{shown:f} +- {bar:f}" if _is_short(bar) else f"{shown:f} +- {error:.1e}"
    power = larger.adjusted()
    return " +- ".join(f"{number.scaleb(-power):.{power - place}f}e{power:+03d}" for number in (shown, bar))


def format_digits(value: float, digits: int) -> str:
    """`value` to so many digits, with its trailing zeros, and with no exponent where that is short."""
    if value == 0 or not math.isfinite(value):
        return f"{value + 0.0:g}"
    scientific = f"{value:.{digits - 1}e}"
    return f"{Decimal(scientific):f}" if _is_short(Decimal(scientific)) else scientific


def _is_short(number: Decimal) -> bool:
    return -_MOST_PLAIN_ZEROS <= number.adjusted() + 1 <= _MOST_PLAIN_PLACES


def align(columns: dict[str, Sequence[str]]) -> str:
    """Right-aligned columns under their headings."""
    cells = [[heading, *entries] for heading, entries in columns.items()]
    padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in cells]
    return "\n".join("  ".join(row) for row in zip(*padded, strict=True))
