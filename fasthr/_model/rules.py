"""From lines and a line shape to arrays: what is free, within which bounds, and what follows it."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fasthr._model import ties
from fasthr._model.lines import PER_AXIS, QUANTITIES, Between, Line
from fasthr._model.ties import Tie

OWN = -1  # in a link: a parameter that belongs to an unnamed line alone
Links = list[list[Any]]  # of one line: [quantity, the line whose free parameter moves it, by what factor]
_Known = Between | Tie | None
_ZERO = Tie({}, 0.0)
_FULL_TURN = 2 * math.pi * (1 - 1e-9)


class Rules(NamedTuple):
    """Rows: the named lines, then the pattern for unnamed ones, then a line of which nothing is known.

    Columns: each axis's frequency, then its damping, then its Gaussian width; the magnitude; the phase.
    What is not free is ``offset + ties @ (that column of the named lines)``.
    """

    is_free: NDArray[np.bool_]
    low: NDArray[np.float64]
    high: NDArray[np.float64]
    guess: NDArray[np.float64]  # NaN if there is none
    offset: NDArray[np.float64]
    ties: NDArray[np.float64]

    @property
    def named(self) -> int:
        return int(self.ties.shape[2])

    def links(self, row: int) -> Links:
        own = [[int(k), row if row < self.named else OWN, 1.0] for k in np.flatnonzero(self.is_free[row])]
        return own + [
            [k, line, float(self.ties[row, k, line])] for k, line in np.argwhere(self.ties[row]).tolist()
        ]


def rules_of(
    lines: Sequence[Line],
    pattern: Line | None,
    lineshape: str,
    damped: Sequence[bool],
    snapshot_axis: int | None = None,
) -> Rules:
    names, n_axes = [line.name for line in lines], len(damped)
    everyone = [*lines, pattern or Line("others"), Line("others")]
    columns = [(quantity, axis) for quantity in PER_AXIS for axis in range(n_axes)]
    columns += [(quantity, 0) for quantity in QUANTITIES[len(PER_AXIS) :]]
    known = [_known(line, names, lineshape, damped, snapshot_axis) for line in everyone]
    shape = len(everyone), len(columns)
    rules = Rules(
        np.zeros(shape, bool),
        *(np.full(shape, value) for value in (-np.inf, np.inf, np.nan, 0.0)),
        np.zeros((*shape, len(names))),
    )  # type: ignore[call-arg]
    labels = [*names, " others", " unknown"]  # no line's name starts with a space
    for k, (quantity, axis) in enumerate(columns):
        entries = {label: each[quantity][axis] for label, each in zip(labels, known, strict=True)}
        tied = ties.resolved(
            {label: each for label, each in entries.items() if isinstance(each, Tie)}, quantity
        )
        for row, label in enumerate(labels):
            if label in tied:
                _set_tie(rules, row, k, tied[label], names, quantity, everyone[row])
            else:
                _set_free(rules, row, k, entries[label] or Between(), quantity)
    return rules


def _set_tie(rules: Rules, row: int, k: int, tie: Tie, names: list[str], quantity: str, line: Line) -> None:
    is_multiple = len(tie.factors) + bool(tie.offset) <= 1 and min([tie.offset, *tie.factors.values()]) >= 0
    if quantity == "gaussian_width" and not is_multiple:
        raise ValueError(
            f"line {line.name!r}: a Gaussian width can only be a positive multiple of another, not {tie}"
        )
    rules.offset[row, k] = tie.offset
    for name, factor in tie.factors.items():
        rules.ties[row, k, names.index(name)] = factor


def _set_free(rules: Rules, row: int, k: int, bounds: Any, quantity: str) -> None:
    rules.is_free[row, k] = True
    if quantity != "phase" or bounds.high - bounds.low < _FULL_TURN:
        rules.low[row, k], rules.high[row, k] = bounds.low, bounds.high
    if quantity in ("gaussian_width", "magnitude"):
        rules.low[row, k] = max(bounds.low, 0)
    if bounds.guess is not None:
        rules.guess[row, k] = max(bounds.guess, rules.low[row, k])


def _known(
    line: Line, names: list[str], lineshape: str, damped: Sequence[bool], snapshot_axis: int | None
) -> dict[str, list[_Known]]:
    """Each quantity's entries, with the line shape's defaults filled in."""
    known = {
        quantity: [
            _parsed(entry, line, quantity, names)
            for entry in _entries(line, quantity, len(damped) if quantity in PER_AXIS else 1, snapshot_axis)
        ]
        for quantity in QUANTITIES
    }
    for axis, is_damped in enumerate(damped):
        frequency, damping, width = (known[quantity][axis] for quantity in PER_AXIS)
        if not is_damped:
            if any(isinstance(each, Between) or (each and each.offset) for each in (damping, width)):
                raise ValueError(
                    f"line {line.name!r} has a width on axis {axis}, which damped=False holds at 0: "
                    "give the line a list, with None for that axis"
                )
            damping = width = _ZERO
        elif lineshape == "gaussian":
            damping, width = (_ZERO, _as_width(damping)) if width is None else (damping or _ZERO, width)
        elif width is None and (lineshape != "voigt" or frequency == damping == _ZERO):
            width = _ZERO
        elif width is None and isinstance(damping, Tie) and len(damping.factors) == 1:
            width = Tie(damping.factors)
        known["damping"][axis], known["gaussian_width"][axis] = damping, width
    return known


def _as_width(damping: _Known) -> _Known:
    """A Gaussian line has the width that its `damping` would give a Lorentzian one."""
    if isinstance(damping, Between):
        width = damping.scaled(-1 / math.pi)
        return width if width.high > 0 else _ZERO
    return damping and Tie(damping.factors, -damping.offset / math.pi)


def _entries(line: Line, quantity: str, count: int, snapshot_axis: int | None) -> list[Any]:
    given = getattr(line, quantity)
    if not isinstance(given, tuple):
        return [given] * count
    if snapshot_axis is not None and len(given) == count + 1 and given[snapshot_axis] is None:
        given = given[:snapshot_axis] + given[snapshot_axis + 1 :]
    if len(given) != count:
        raise ValueError(
            f"the {quantity} of line {line.name!r} has {len(given)} entries for {count} axes: "
            "give one, or one per axis. Bounds are Between(low, high)"
        )
    return list(given)


def _parsed(entry: Any, line: Line, quantity: str, names: list[str]) -> _Known:
    if isinstance(entry, str):
        try:
            return ties.parse(entry, names)
        except ValueError as error:
            raise ValueError(f"the {quantity} of line {line.name!r} is {entry!r}, but {error}") from None
    if isinstance(entry, Between):
        return entry if entry.low < entry.high else Tie({}, entry.low)
    return None if entry is None else Tie({}, entry)
