"""Units of time, and the names that people give to times."""

import re

SECONDS_PER_UNIT = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "usec", "microsecond", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nsec", "nanosecond", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "minutes"), 60.0),
    **dict.fromkeys(("h", "hours"), 3600.0),
    "ps": 1e-12,
    "fs": 1e-15,
}
_TIME_WORDS = {"time", "times", "timestamp", "seconds", "zeit", "temps", "tiempo", "tempo"}
_REAL_WORDS = {"re", "real", "i"}
_IMAGINARY_WORDS = {"im", "imag", "imaginary", "q"}
_MICRO = str.maketrans("\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}", "uu")


def words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name.translate(_MICRO)).lower())


def is_time_name(name: str) -> bool:
    """True for "t (ms)", "Elapsed time" and "x-axis (second)", and false for "y(t)" and "T (K)"."""
    first, *rest = words(name) or [""]
    if first == "t":
        return all(word in SECONDS_PER_UNIT or word == "in" for word in rest)
    is_abscissa_in_time = (
        first == "x" and bool(rest) and set(rest) - {"axis"} in ({u} for u in SECONDS_PER_UNIT)
    )
    return (
        is_abscissa_in_time or (first == "second" and not rest) or not _TIME_WORDS.isdisjoint([first, *rest])
    )


def seconds_per_unit(name: str) -> float | None:
    """The length of the unit of time that `name` mentions."""
    units = [SECONDS_PER_UNIT[word] for word in words(name) if word in SECONDS_PER_UNIT]
    return units[-1] if units and name.translate(_MICRO).isascii() else None  # a garbled "us" can end in "s"


def complex_pair(names: list[str]) -> list[int]:
    """The places of the real and the imaginary part, if `names` has just one of each."""
    real, imaginary = (
        [place for place, name in enumerate(names) if not part.isdisjoint(words(name))]
        for part in (_REAL_WORDS, _IMAGINARY_WORDS)
    )
    return real + imaginary if len(real) == len(imaginary) == 1 and real != imaginary else []
