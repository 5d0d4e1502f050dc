"""`Line` and `Between`: what is known of one line."""

from __future__ import annotations  # keeps `help` readable

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from fasthr._common import validate

PER_AXIS = ("frequency", "damping", "gaussian_width")
QUANTITIES = (*PER_AXIS, "magnitude", "phase")
_NEVER_NEGATIVE = ("gaussian_width", "magnitude")


@dataclass(frozen=True)
class Between:
    """Bounds on a parameter of a `Line`. None leaves a side open, and `guess` is where to start.

    Examples
    --------
    >>> Between(0, None)
    Between(0, inf)
    """

    low: float = -math.inf
    high: float = math.inf
    guess: float | None = None

    def __post_init__(self) -> None:
        for name, end in (("low", -math.inf), ("high", math.inf)):
            value = getattr(self, name)
            is_infinite = isinstance(value, float | np.floating) and math.isinf(value)
            if value is not None and not is_infinite:
                value = validate.real_number(value, f"the {name} end of Between")
            object.__setattr__(self, name, end if value is None else float(value))
        if self.guess is not None:
            object.__setattr__(self, "guess", validate.real_number(self.guess, "the guess of Between"))

    def scaled(self, factor: float, offset: float = 0.0) -> Between:
        """The bounds on ``factor * parameter + offset``."""
        low, high = (factor * end + offset for end in (self.low, self.high)[:: 1 if factor > 0 else -1])
        return Between(low, high, None if self.guess is None else factor * self.guess + offset)

    def __repr__(self) -> str:
        return (
            f"Between({self.low:g}, {self.high:g}{'' if self.guess is None else f', guess={self.guess:g}'})"
        )


@dataclass(frozen=True)
class Line:
    """A named mode, and what is known of its parameters, in the units of `Modes`.

    Each parameter is one of these, and the first three can also be a list with one entry per axis:

    - None: free;
    - a number: held;
    - `Between`: bounded;
    - text such as ``"ATP / 2"``: tied linearly to the same parameter of other lines.

    Examples
    --------
    >>> Line("ATP2", frequency="ATP + 16", damping=Between(-100, 0))
    Line('ATP2', frequency='ATP + 16', damping=Between(-100, 0))
    """

    name: str
    _: KW_ONLY
    frequency: Any = None
    damping: Any = None
    gaussian_width: Any = None
    magnitude: Any = None
    phase: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str):
            raise TypeError(f"a line's name must be text, not {self.name!r}")
        if self.name != self.name.strip() or not any(map(str.isalpha, self.name)):
            raise ValueError(f"a line's name needs a letter, and no space at its ends, unlike {self.name!r}")
        for quantity in QUANTITIES:
            given = getattr(self, quantity)
            if isinstance(given, str) or not np.iterable(given):
                object.__setattr__(self, quantity, self._checked(given, quantity))
            elif quantity in PER_AXIS:
                object.__setattr__(self, quantity, tuple(self._checked(each, quantity) for each in given))
            else:
                raise TypeError(f"line {self.name!r} has one {quantity}: give bounds as Between(low, high)")

    def _checked(self, given: Any, quantity: str) -> Any:
        what = f"the {quantity} of line {self.name!r}"
        if given is None or isinstance(given, str):
            return given
        if isinstance(given, Between):
            low, high = given.low, given.high
            if not (low <= high and low < math.inf and high > -math.inf):
                raise ValueError(f"{what} has the empty interval {given}: give the low end first")
            if given.guess is not None and not low <= given.guess <= high:
                raise ValueError(f"{what} has a guess outside its bounds: {given}")
        else:
            given = high = validate.real_number(given, what)
        if quantity in _NEVER_NEGATIVE and high < 0:
            raise ValueError(
                f"{what} cannot be negative" + ": give a phase of pi" * (quantity == "magnitude")
            )
        return given

    def __repr__(self) -> str:
        known = [f"{name}={getattr(self, name)!r}" for name in QUANTITIES if getattr(self, name) is not None]
        return f"Line({', '.join([repr(self.name), *known])})"
