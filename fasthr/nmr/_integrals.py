"""`integrals`: sums of lines over regions of a spectrum."""

from __future__ import annotations  # keeps `help` readable

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fasthr._common import validate
from fasthr._common.extras import require
from fasthr._model.correlations import errors_of_sums
from fasthr._model.fit import Fit
from fasthr._model.table import align, format_value
from fasthr.nmr._multiplets import multiplets
from fasthr.nmr._peaks import scale_of


@dataclass(frozen=True, eq=False)
class Integrals:
    """One entry for each region. Places are in `unit`: "ppm" if the fit has that scale, else "frequency"."""

    high: NDArray[np.float64]
    low: NDArray[np.float64]
    centre: NDArray[np.float64]  # of its lines' weight, or of the region if it has none
    lines: NDArray[np.int64]  # how many
    integral: NDArray[np.float64]
    std: NDArray[np.float64]
    scale: float  # from a line's magnitude to the unit of `integral`
    unit: str

    def __len__(self) -> int:
        return len(self.integral)

    def _columns(self) -> dict[str, NDArray[Any]]:
        places = {name: getattr(self, name) for name in ("high", "low", "centre", "lines", "integral")}
        return places | {"integral_std": self.std}

    def to_frame(self) -> Any:
        """A pandas DataFrame."""
        return require("pandas", "pandas").DataFrame(self._columns())

    def __repr__(self) -> str:
        digits = ".3f" if self.unit == "ppm" else ".6g"
        columns: dict[str, Any] = {
            name + " (ppm)" * (self.unit == "ppm"): [format(value, digits) for value in getattr(self, name)]
            for name in ("high", "low", "centre")
        }
        columns["lines"] = list(map(str, self.lines))
        columns["integral"] = [
            format_value(value, error or None) for value, error in zip(self.integral, self.std, strict=True)
        ]
        return align(columns)


def integrals(
    fit: Fit, regions: ArrayLike | None = None, *, reference: tuple[float, float] | None = None
) -> Integrals:
    """Sum the magnitudes of the lines whose centres lie in each region, tails and all.

    Parameters
    ----------
    fit : Fit
        From `peaks`, in 1-D.
    regions : pairs of limits, optional
        In ppm if the fit has that scale, else in its frequency's unit. By default the multiplets that it
        finds, from high to low.
    reference : (place, value), optional
        Scale all so that the narrowest region which holds that place has that value, such as its protons.

    Examples
    --------
    >>> from fasthr import Modes, add_noise, nmr
    >>> fid = add_noise(Modes([-200, 100, 107], -4, [3j, 1j, 1j], dt=1e-3).synthesize(2048), 40, rng=0)
    >>> integrals(nmr.peaks(fid, dt=1e-3), reference=(-200, 3)).integral.round(1)
    array([2., 3.])
    """
    if not isinstance(fit, Fit):
        raise TypeError(f"fit must be the result of peaks, not {type(fit).__name__}")
    if len(fit.dt) > 1 or fit.snapshot_axis is not None:
        raise ValueError("integrals are for one spectrum in 1-D: in a map, a peak's magnitude is its volume")
    limits, members, sums, centres = sums_over(fit, regions)
    weights = members * 1.0
    factor = 1.0
    if reference is not None:
        row, value = _reference_row(reference, limits, sums)
        factor, weights = value / sums[row], weights - np.outer(sums / sums[row], weights[row])
    errors = factor * errors_of_sums(fit, weights)
    unit = "frequency" if scale_of(fit) is None else "ppm"
    return Integrals(
        limits[:, 1], limits[:, 0], centres, members.sum(axis=1), factor * sums, errors, factor, unit
    )


def sums_over(fit: Fit, regions: ArrayLike | None) -> tuple[NDArray[Any], ...]:
    """For each region: its limits, which lines it holds, their sum, and their centre."""
    scale = scale_of(fit)
    shown = np.asarray if scale is None else scale.to_ppm
    limits = np.sort(shown(multiplets(fit))[::-1] if regions is None else _checked(regions), axis=1)
    places = shown(fit.frequency[:, 0])
    members = (limits[:, :1] <= places) & (places < limits[:, 1:])
    sums = members @ fit.magnitude
    centres = np.divide(members @ (fit.magnitude * places), sums, out=limits.mean(axis=1), where=sums > 0)
    return limits, members, sums, centres


def _checked(regions: ArrayLike) -> NDArray[np.float64]:
    limits = np.atleast_2d(validate.numeric_array(regions, "regions"))
    if limits.ndim != 2 or limits.shape[1] != 2 or limits.dtype.kind == "c" or not np.isfinite(limits).all():
        raise ValueError("regions must be pairs of finite limits, such as [(8.2, 8.0), (6.0, 5.8)]")
    return limits.astype(float)


def _reference_row(
    reference: Any, limits: NDArray[np.float64], sums: NDArray[np.float64]
) -> tuple[int, float]:
    if np.shape(reference) != (2,):
        raise ValueError(f"reference must be (place, value), such as (8.1, 1), not {reference!r}")
    place, value = (
        validate.real_number(reference[0], "reference"),
        validate.positive_number(reference[1], "reference"),
    )
    rows = np.flatnonzero((limits[:, 0] <= place) & (place <= limits[:, 1]) & (sums > 0))
    if not len(rows):
        raise ValueError(f"no region with lines holds the reference at {place:g}: give a place within one")
    return int(rows[np.argmin(np.ptp(limits[rows], axis=1))]), value
