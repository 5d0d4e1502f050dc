"""What an instrument writes above or beside its numbers: the step, and whether this is a signal at all."""

import math
import re
from collections.abc import Callable, Iterator

from fasthr._records.units import SECONDS_PER_UNIT
from fasthr.io._numbers import parse_number

_SETTINGS_ROWS = 64
_HERTZ_BY_PREFIX = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_RATE_UNIT = re.compile(r"([kKMG]?)(?i:hz|sa?/s|sps|samples/s)")
_KEYS = {
    "step": r"sampl(?:e|ing)[ _]?(?:interval|period)|x[ _]?increment|delta[ _]?[xt]|time[ _]?step|dt",
    "rate": r"sampl(?:e|ing)[ _]?(?:rate|frequency)|(?-i:[fF]s)",
    "start": r"x0|x[ _]?start",
}
_SETTING = re.compile(
    r'(?:^|[,;\t])[#%!/ "]*(?:' + "|".join(f"(?P<{role}>{keys})" for role, keys in _KEYS.items()) + ")"
    r' ?(?:[(\[](?P<key_unit>[^)\]]*)[)\]])?[":=,;|\s]+(?:CH\d+:)?'
    r"(?P<value>[-+]?\d+(?:[.,]\d*)?(?:e[-+]?\d+)?)(?![.,' ]?\d|[-:/.])"
    r'"?[,;\s]?"?(?P<unit>(?!CH\d)[a-z/]*)',
    re.IGNORECASE,
)
_FREQUENCY_AXIS = re.compile(
    r"^\W*(horizontal units|x[ _]?(units?|dimension))\W+([kmg]?hz|frequency)\b", re.I
)


def lift_settings(lines: list[str], split: Callable[[str], list[str]], delimiter: str) -> list[str]:
    """Take settings that stand beside the samples or their names out of `lines`, and return them as lines."""
    rows = [split(line) for line in lines[:_SETTINGS_ROWS]]
    for top, row in enumerate(rows):
        labels = [cell.lower() for cell in row]
        if "increment" in labels[1:] and top + 1 < len(rows):
            # Rigol: further headings, with their values in the row of units.
            first = labels.index("start" if "start" in labels else "increment")
            values = dict(zip(labels[first:], rows[top + 1][first:], strict=False))
            if values.get("increment") and not any(any(below[first:]) for below in rows[top + 2 :]):
                lines[top : top + 2] = [delimiter.join(each[:first]) for each in rows[top : top + 2]]
                return [f"x {key}\t{value}" for key, value in values.items()]
        # Tektronix: three columns of settings to the left of each pair of time and value.
        sides = [
            n for n, label in enumerate(labels[:-4]) if label == "record length" and _has_digits(row[n + 3 :])
        ]
        if sides:
            settings = []
            for number, cells in enumerate(rows[top:], start=top):
                for side in sides:
                    settings.append("\t".join(cells[side : side + 3]))
                    cells[side : side + 3] = [""] * len(cells[side : side + 3])
                lines[number] = delimiter.join(cells)
            return settings
    return []


def _has_digits(cells: list[str]) -> bool:
    return all(re.match(r"[-+.]*\d", cell) for cell in cells[:2])


def is_setting(line: str) -> bool:
    return _SETTING.match(line) is not None


def states_a_spectrum(settings: list[str]) -> bool:
    return any(map(_FREQUENCY_AXIS.match, settings))


def stated_step(settings: list[str], delimiter: str) -> float | None:
    """In seconds. An interval wins over a rate, which may be the digitiser's and not the export's."""
    found = list(_values(settings, delimiter))
    steps = [value for role, value in found if role == "step" and value > 0]
    steps = steps or [1 / value for role, value in found if role == "rate" and value > 0]
    agree = all(math.isclose(step, steps[0], rel_tol=1e-4) for step in steps)
    return steps[0] if steps and agree and math.isfinite(steps[0]) else None


def stated_start(settings: list[str], delimiter: str) -> float:
    return next((value for role, value in _values(settings, delimiter) if role == "start"), 0.0)


def _values(settings: list[str], delimiter: str) -> Iterator[tuple[str, float]]:
    """The role and SI value of each setting whose number and unit leave no doubt."""
    for line in settings:
        for found in _SETTING.finditer(line):
            role = next(role for role in _KEYS if found[role])
            text, unit = found["value"].rstrip(","), found["key_unit"] or found["unit"]
            could_be_thousands = re.fullmatch(r"[1-9]\d{0,2}([.,])\d{3}", text)
            if (could_be_thousands and ("," in text or delimiter == ";")) or (
                "," in text and delimiter == ","
            ):
                continue
            if role == "rate":
                rate = _RATE_UNIT.fullmatch(unit or "Hz")
                scale = _HERTZ_BY_PREFIX[rate[1]] if rate else None
            else:
                scale = SECONDS_PER_UNIT.get(unit.lower() or "s")
            value = parse_number(text, "," if "," in text else ".")
            if scale and isinstance(value, float) and math.isfinite(value):
                yield role, value * scale
