"""The values of flags, from their text."""

import math
import re
from argparse import ArgumentTypeError
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_UNIT = r"ppm|hz"
_LIMIT = re.compile(rf"{_NUMBER}\s*(?:{_UNIT})?", re.IGNORECASE)
_BAND = re.compile(rf"({_NUMBER})\s*({_UNIT})?\s*[:\s]\s*({_NUMBER})\s*({_UNIT})?", re.IGNORECASE)


_RANGES = ("--band", "--region", "--reference")


class Band(NamedTuple):
    low: float
    high: float
    unit: str | None  # "ppm" or "hz", if one was written


def join_bands(argv: Sequence[str]) -> list[str]:
    """A pair such as `--band -8 -2 ppm` as one word: argparse would take negative numbers for flags."""
    words = list(argv)
    joined: list[str] = []
    while words:
        word = words.pop(0)
        if word == "--":
            return [*joined, word, *words]
        if word in _RANGES and words and not words[0].startswith("--"):
            word += f"={words.pop(0)}"
        if "=" in word and word.partition("=")[0] in _RANGES:
            if words and _LIMIT.fullmatch(word.partition("=")[2]) and _LIMIT.fullmatch(words[0]):
                word += f":{words.pop(0)}"
            if words and words[0].lower() in _UNIT.split("|"):
                word += words.pop(0)
        joined.append(word)
    return joined


def bands(text: str) -> list[Band | None]:
    return [_band(entry.strip(), text) for entry in text.split(",")]


def _band(entry: str, whole: str) -> Band | None:
    if entry.lower() in ("all", "none"):
        return None
    found = _BAND.fullmatch(entry)
    if not found:
        raise ArgumentTypeError(f"{whole!r} is not a band: give LOW HIGH, LOW:HIGH, LOW:HIGHppm or all")
    units = {unit.lower() for unit in (found[2], found[4]) if unit}
    if len(units) > 1:
        raise ArgumentTypeError(f"{entry!r} mixes Hz and ppm: give both limits in one of them")
    # NMR ranges are written from high to low as often as not.
    low, high = sorted((float(found[1]), float(found[3])))
    if low == high:
        raise ArgumentTypeError(f"{entry!r} is empty: give two different limits")
    return Band(low, high, units.pop() if units else None)


def regions(text: str) -> list[Band]:
    found = bands(text)
    if None in found:
        raise ArgumentTypeError(f"{text!r} is not a region: give LOW HIGH or LOW:HIGH")
    return list(filter(None, found))


def reference(text: str) -> tuple[float, float]:
    """A place, and the value of its integral."""
    place, colon, value = text.partition(":")
    return number(place.lower().removesuffix("ppm")), positive(value) if colon else 1.0


def _checked(
    kind: Callable[[str], Any], is_valid: Callable[[Any], bool], wanted: str
) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            if is_valid(value := kind(text)):
                return value
        except ValueError:
            pass
        raise ArgumentTypeError(f"give {wanted}, not {text!r}")

    return convert


count = _checked(int, lambda value: value > 0, "a positive integer")
index = _checked(int, lambda value: value >= 0, "an integer from 0")
integer = _checked(int, lambda value: True, "an integer")
number = _checked(float, math.isfinite, "a number")
positive = _checked(float, lambda value: 0 < value < math.inf, "a positive number")
probability = _checked(float, lambda value: 0 < value < 1, "a probability between 0 and 1")


def per_axis(convert: Callable[[str], Any]) -> Callable[[str], Any]:
    """One value, or a list from commas in which `none` leaves an axis as it is."""

    def convert_each(text: str) -> Any:
        entries = [entry.strip() for entry in text.split(",")]
        values = [None if entry.lower() == "none" else convert(entry) for entry in entries]
        return values[0] if len(values) == 1 else values

    return convert_each


def integers(text: str) -> list[int]:
    return [integer(entry) for entry in text.split(",")]


def channels(text: str) -> Any:
    """One channel or a list, each a name or a count from 0."""
    entries = [int(entry) if entry.strip().isdecimal() else entry for entry in text.split(",")]
    return entries[0] if len(entries) == 1 else entries


def steps(text: str) -> Any:
    """Steps or rates, or the name of the variable that holds them."""
    is_name = re.fullmatch(r"/?[^\W\d][\w./{}]*", text) and text.lower() not in ("none", "nan", "inf")
    return text if is_name else per_axis(positive)(text)


def ppm_scale(text: str) -> tuple[float, float]:
    """The carrier's shift, and the Hz in a ppm."""
    megahertz, comma, carrier = text.partition(",")
    return number(carrier) if comma else 0.0, positive(megahertz)


def yes_or_no(text: str) -> bool:
    if text.lower() not in ("yes", "no"):
        raise ArgumentTypeError(f"give yes or no, not {text!r}")
    return text.lower() == "yes"


def delimiter(text: str) -> str:
    return {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)
