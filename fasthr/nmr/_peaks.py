"""`peaks`: `estimate` with the options that suit a spectrum."""

from __future__ import annotations  # keeps `help` readable

from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fasthr._common import validate
from fasthr._engine.estimate import estimate
from fasthr._engine.options import Options
from fasthr._model.fit import Fit
from fasthr._model.modes import Modes
from fasthr._records.record import PpmScale, Record

_BASELINE, _BASELINE_BINS = 1 / 16, 32  # nepers per sample, and over the record: a broader mode is no peak


def peaks(record: Record | ArrayLike, *, progress: bool = False, **options: Unpack[Options]) -> Fit:
    """The lines of a spectrum, from its decay, with no phasing and no count.

    In 1-D the lines share one phase and one shape, and each `magnitude` is a line's integral. A baseline, a
    carrier artefact and spoiled first samples are allowed for, and not listed. With more axes, each peak has
    its own phase.

    Parameters
    ----------
    record : Record, or a complex array
    **options
        Those of `estimate`, such as `threads`, or `dt` for an array. `band` is in Hz, as from
        ``record.to_hz([6.5, 6.7])``. In 1-D it only chooses among the lines: all are fitted.

    Examples
    --------
    >>> from fasthr import Modes, add_noise
    >>> fid = add_noise(Modes([-200, 100, 107], -4, [3j, 1j, 1j], dt=1e-3).synthesize(2048), 40, rng=0)
    >>> peaks(fid, dt=1e-3).magnitude.round(1)
    array([3., 1., 1.])
    """
    y, own_axis = (record.y, record.snapshot_axis) if isinstance(record, Record) else (record, None)
    samples, snapshot_axis = validate.signal(y), options.get("snapshot_axis", own_axis)
    if samples.dtype.kind != "c":
        raise ValueError("a spectrum needs a complex decay, and these samples are real: use fasthr.estimate")
    if 1 in samples.shape and samples.ndim > 1 and snapshot_axis is None:
        raise ValueError(f"shape {samples.shape} has an axis of length 1: squeeze it out")
    if samples.ndim - (snapshot_axis is not None) > 1:
        fit = estimate(record, progress=progress, **options)
        return fit[-fit.damping[:, -1] * fit.dt[-1] < max(_BASELINE, _BASELINE_BINS / fit._lengths[-1])]
    if snapshot_axis is not None:
        raise ValueError(
            f"a spectrum needs one decay, and axis {snapshot_axis} counts several: choose one with channel=, "
            "or combine them first"
        )
    shared: Any = {"phase": "shared", "lineshape": "shared"}
    return estimate(record, progress=progress, **(shared | options))


def scale_of(fit: Modes, axis: int = -1) -> PpmScale | None:
    units = fit._extras.get("units") or [{"ppm": None}]
    known = (units * (len(fit.dt) // len(units)))[validate.axis_index(axis, len(fit.dt), "axis")]["ppm"]
    return known and PpmScale(*known)


def shifts(fit: Modes, axis: int = -1) -> NDArray[np.float64]:
    """Each line's chemical shift in ppm, for a fit to a record that has a ppm scale."""
    if (scale := scale_of(fit, axis)) is None:
        raise ValueError("the fit has no ppm scale: fit a record that has one, or use fit.frequency")
    return scale.to_ppm(fit.frequency[:, axis])
