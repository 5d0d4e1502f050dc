"""`Prior`: the lines that a signal is known to hold."""

from __future__ import annotations  # keeps `help` readable

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from fasthr._common import validate
from fasthr._model import amares
from fasthr._model.lines import PER_AXIS, Line
from fasthr._model.rules import Rules, rules_of


@dataclass(frozen=True, init=False)
class Prior:
    """Named lines, for the option ``prior=``. They are the first rows of the fit, in this order.

    Parameters
    ----------
    lines : sequence of Line
    others : bool or Line
        Whether the search may add unnamed modes after them. A `Line` says what holds for each of those.

    Examples
    --------
    >>> from fasthr import Between, Modes, estimate
    >>> second = Line("B", frequency="A + 0.05", magnitude="A / 2")
    >>> prior = Prior([Line("A", frequency=Between(0, 0.2)), second])
    >>> fit = estimate(Modes([0.1, 0.15], -0.01, [2, 1]).synthesize(64), prior=prior)
    >>> fit.names, fit["B"].frequency.round(6)
    (('A', 'B'), array([[0.15]]))
    """

    lines: tuple[Line, ...]
    others: bool | Line
    _is_a_key = True  # it cannot change, so a workspace that was built for it can be used again

    def __init__(self, lines: Iterable[Line], *, others: bool | Line = False) -> None:
        lines = tuple(lines) if isinstance(lines, Iterable) else lines
        if not isinstance(lines, tuple) or not all(isinstance(each, Line) for each in lines):
            raise TypeError("a Prior takes a list of fasthr.Line; read a table with Prior.read")
        if not isinstance(others, bool | Line):
            raise TypeError(f"others must be True, False or a Line, not {others!r}: give a count as n_modes")
        if not lines and not others:
            raise ValueError("the prior has no lines: give some, or others=")
        validate.integer(len(lines), "the number of lines", least=0, most=validate.MAX_DENSE_MODES)
        object.__setattr__(self, "lines", lines)
        object.__setattr__(self, "others", others)
        for name, count in Counter(self.names).items():
            if count > 1:
                raise ValueError(f"{count} lines are named {name!r}: give each its own name")
        everyone = [*lines, *[others] * isinstance(others, Line)]
        lists = [getattr(line, quantity) for line in everyone for quantity in PER_AXIS]
        n_axes = max((len(each) for each in lists if isinstance(each, tuple)), default=1)
        self._rules("lorentzian", [True] * n_axes)  # raises what is wrong with the ties

    @classmethod
    def read(cls, path: str | os.PathLike[str], *, scale: Any, others: bool | Line = False) -> Prior:
        """The AMARES prior-knowledge table in a CSV file, as docs/priors.md describes it.

        `scale` is an `io.PpmScale`, such as ``record.ppm[-1]``. The prior is in Hz, so `dt` is in seconds.
        """
        if not hasattr(scale, "hz_per_ppm"):
            raise TypeError(f"scale must be fasthr.io.PpmScale(carrier_ppm, hz_per_ppm), not {scale!r}")
        return cls(amares.read_lines(path, scale.carrier_ppm, scale.hz_per_ppm), others=others)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(line.name for line in self.lines)

    @property
    def multiplets(self) -> dict[str, tuple[str, ...]]:
        """The lines by group, for `Fit.total`: "ATP2" and "ATP3" belong to a line "ATP", if there is one."""
        groups: dict[str, tuple[str, ...]] = {}
        for name in self.names:
            stem = name.rstrip("0123456789")
            group = stem if stem in self.names else name
            groups[group] = (*groups.get(group, ()), name)
        return groups

    @property
    def _has_widths(self) -> bool:
        return any(line.gaussian_width is not None for line in self.lines)

    def _rules(self, lineshape: str, damped: Sequence[bool], snapshot_axis: int | None = None) -> Rules:
        pattern = self.others if isinstance(self.others, Line) else None
        return rules_of(self.lines, pattern, lineshape, damped, snapshot_axis)

    def __len__(self) -> int:
        return len(self.lines)

    def __iter__(self) -> Iterator[Line]:
        return iter(self.lines)

    def __repr__(self) -> str:
        others = f", others={self.others!r}" if self.others else ""
        return "Prior([" + "".join(f"\n    {line!r}," for line in self.lines) + f"\n]{others})"


NOTHING_KNOWN = Prior([], others=True)


def checked_prior(prior: Any) -> Prior:
    if not isinstance(prior, Prior):
        raise TypeError(
            f"prior must be fasthr.Prior, not {type(prior).__name__}: read a table with Prior.read"
        )
    return prior
