"""Grouping lines into multiplets."""

import numpy as np
from numpy.typing import NDArray

from fasthr._model.fit import Fit

_WIDEST_COUPLING = 20.0  # Hz, between protons
_WIDTHS = 8.0  # typical line widths: the same where the unit is not known
_SLIGHT_LINE = 0.04  # of the tallest nearby: satellites and the feet of lines would bridge every gap
_SLIGHT_MULTIPLET = 0.05  # of a typical one
_MARGIN = 1.5  # times the gap: how far a region reaches past its outer lines, if no other is near


def typical(sums: NDArray[np.float64]) -> float:
    """A median that many impurities or one solvent move little."""
    return float(np.quantile(sums, 0.5, weights=np.sqrt(sums), method="inverted_cdf"))


def multiplets(fit: Fit) -> NDArray[np.float64]:
    """[multiplet]: its lowest and its highest frequency, rising. They do not overlap."""
    if not fit.magnitude.any():
        return np.zeros((0, 2))
    order = np.argsort(fit.frequency[:, 0], kind="stable")
    frequency, magnitude = fit.frequency[order, 0], fit.magnitude[order]
    width = np.abs(fit.linewidth[order, 0]) + 1 / (fit.dt[0] * fit._lengths[0])
    height = magnitude / width
    is_in_hz = (fit._extras.get("units") or [{}])[0].get("time_unit") == "s"
    gap = _WIDEST_COUPLING if is_in_hz else _WIDTHS * float(np.average(width, weights=height))
    first, last = np.searchsorted(frequency, [frequency - 2 * gap, frequency + 2 * gap])
    tallest = np.array([height[low : high + 1].max() for low, high in zip(first, last - 1, strict=True)])
    rows = np.flatnonzero(height >= _SLIGHT_LINE * tallest)
    groups = np.split(rows, np.flatnonzero(np.diff(frequency[rows]) > gap) + 1)
    sums = np.array([magnitude[group[0] : group[-1] + 1].sum() for group in groups])
    groups = [
        group for group, total in zip(groups, sums, strict=True) if total >= _SLIGHT_MULTIPLET * typical(sums)
    ]
    ends = frequency[[[group[0], group[-1]] for group in groups]]
    margins = np.array(
        [max(_MARGIN * gap / 2, 2 * np.average(width[group], weights=height[group])) for group in groups]
    )
    between = np.r_[-np.inf, (ends[1:, 0] + ends[:-1, 1]) / 2, np.inf]
    return np.column_stack(
        [np.maximum(ends[:, 0] - margins, between[:-1]), np.minimum(ends[:, 1] + margins, between[1:])]
    )
