"""Fits as pandas DataFrames."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fasthr._common.extras import require


def axis_units(time_unit: str | None, dt: float) -> tuple[str, str]:
    """Of frequency and of damping."""
    per = "sample" if dt == 1 else "time unit"
    return {"s": ("Hz", "1/s"), "Hz": ("s", "1/Hz")}.get(time_unit or "", (f"cycles/{per}", f"1/{per}"))


def to_frame(fit: Any, index: dict[str, NDArray[Any]], details: dict[str, NDArray[Any]]) -> Any:
    """A row for each mode of `fit` and each snapshot. `index` and `details` have an entry for each mode."""
    pandas, snapshots = require("pandas", "pandas"), fit._snapshots

    def by_row(values: NDArray[Any]) -> NDArray[Any]:
        return values.repeat(snapshots) if values.ndim == 1 else values.flatten()

    levels = {name: by_row(values) for name, values in index.items()}
    if fit.snapshot_axis is not None:
        levels["snapshot"] = np.tile(np.arange(snapshots), len(fit))
    columns, units = {name: by_row(values) for name, values in names_of(fit).items()}, {}
    for name, unit, values, errors in _quantities(fit):
        for heading, entries in ((name, values), (f"{name}_std", errors)):
            if entries is not None:
                columns[heading], units[heading] = by_row(entries), unit
    columns |= {name: by_row(values) for name, values in (marks_of(fit) | details).items()}
    frame = pandas.DataFrame(levels | columns).set_index(list(levels))
    frame.attrs["units"] = {heading: unit for heading, unit in units.items() if unit}
    return frame


def names_of(fit: Any) -> dict[str, NDArray[Any]]:
    """The column of names, if a prior gave any."""
    names = fit._extras.get("names", ())
    return {"name": np.array([name or "" for name in names], str)} if any(names) else {}


def marks_of(fit: Any) -> dict[str, NDArray[Any]]:
    """The column that lists each mode's parameters on a bound, if the fit had bounds."""
    if "at_bound" not in fit._extras:
        return {}
    names, marks = (*fit.std._fields, "gaussian_width"), fit.at_bound
    cells = [" ".join(name for name in names if getattr(marks, name)[row].any()) for row in range(len(fit))]
    return {"at_bound": np.array(cells, str)}


def linewidth_errors(fit: Any) -> NDArray[np.float64]:
    return np.asarray(getattr(fit.std, "linewidth", fit.std.damping / math.pi))


def _quantities(fit: Any) -> Iterator[tuple[str, str | None, NDArray[Any], NDArray[Any] | None]]:
    """The name, unit, values and standard errors of each, under the headings of the command's CSV."""
    n_axes, std = len(fit.dt), fit.std
    known = fit._extras.get("units") or [{"time_unit": None, "ppm": None}]
    for axis, each in enumerate(known * (n_axes // len(known))):  # one entry serves every axis
        suffix = f"_{axis}" * (n_axes > 1)
        frequency_unit, damping_unit = axis_units(each["time_unit"], fit.dt[axis])
        frequency, frequency_std, damping_std = (
            fit.frequency[:, axis],
            std.frequency[:, axis],
            std.damping[:, axis],
        )
        yield f"frequency{suffix}", frequency_unit, frequency, frequency_std
        if each["ppm"]:
            carrier, hz_per_ppm = each["ppm"]
            yield f"shift{suffix}", "ppm", carrier + frequency / hz_per_ppm, frequency_std / abs(hz_per_ppm)
        yield f"damping{suffix}", damping_unit, fit.damping[:, axis], damping_std
        if "gaussian_width" in fit._extras:
            yield (
                f"gaussian_width{suffix}",
                frequency_unit,
                fit.gaussian_width[:, axis],
                std.gaussian_width[:, axis],
            )
        yield f"linewidth{suffix}", frequency_unit, fit.linewidth[:, axis], linewidth_errors(fit)[:, axis]
        yield f"q_factor{suffix}", None, fit.q_factor[:, axis], None
    yield "magnitude", None, fit.magnitude, std.magnitude
    yield "phase", "rad", fit.phase, std.phase
