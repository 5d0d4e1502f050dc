"""From the flags to a call of `estimate`, or of another method."""

from argparse import Namespace
from typing import Any

import fasthr
from fasthr._cli.messages import UsageError, flag
from fasthr._common import validate
from fasthr._engine.options import OPTIONS
from fasthr._model.fits import Fits
from fasthr._model.modes import Modes
from fasthr._model.prior import Prior
from fasthr._records.unpacking import sampling_options
from fasthr.io import Record

_PASSED_ON = [name for name, option in OPTIONS.items() if option.flag]
_ESTIMATE_ONLY = (
    *(name for name in _PASSED_ON if name != "threads"),
    "band",
    "prior",
    "others",
    "start",
    "undamped",
    "undamped_axes",
    "snapshot_axis",
)
_SINGLE_MODE = ("stsm", "puma")
_COMPILED = ("estimate", "stsm", "mtsm")


def check(arguments: Namespace) -> None:
    """Refuse a flag that the method would ignore."""
    method = arguments.method
    if arguments.others and arguments.prior is None:
        raise UsageError("--others adds modes to those of a prior: give --prior FILE")
    if method == "estimate":
        return
    for name in (*_ESTIMATE_ONLY, *["threads"] * (method not in _COMPILED)):
        if getattr(arguments, name) is not None:
            raise UsageError(f"--method {method} has no {flag(name)}: leave one of them out")
    if method in _SINGLE_MODE and arguments.n_modes not in (None, 1):
        raise UsageError(f"--method {method} finds one mode: leave out --modes, or use another method")
    if method not in _SINGLE_MODE and arguments.n_modes is None:
        raise UsageError(f"--method {method} cannot count the modes: give --modes")


def fit(
    record: Record, band: list[tuple[float, float] | None] | None, arguments: Namespace, progress: bool
) -> Modes:
    if arguments.method != "estimate":
        return _fit_by_other_method(record, arguments)
    return fasthr.estimate(
        record, arguments.n_modes, band=band, progress=progress, **_options(record, arguments)
    )


def fit_grid(
    record: Record, band: list[tuple[float, float] | None] | None, arguments: Namespace, progress: bool
) -> Fits:
    if arguments.method != "estimate":
        raise ValueError(
            f"--method {arguments.method} fits one signal, and this is a grid: use --method estimate"
        )
    options = _options(record, arguments)
    return fasthr.estimate_batch(record, arguments.n_modes, band=band, progress=progress, **options)


def _options(record: Record, arguments: Namespace) -> dict[str, Any]:
    options = {name: getattr(arguments, name) for name in _PASSED_ON if getattr(arguments, name) is not None}
    n_axes = record.y.ndim - record.batch_axes
    undamped = [
        validate.axis_index(axis, n_axes, "--undamped-axes") for axis in arguments.undamped_axes or ()
    ]
    if arguments.prior is not None:
        options["prior"] = _prior(record, arguments)
    elif (
        arguments.start is None
        and options.get("lineshape", "lorentzian") == "lorentzian"
        and options.get("phase") != "shared"
    ):
        options["start"] = 0.0  # nothing depends on time 0, so the fit is that at the first sample
    return options | {"damped": [not arguments.undamped and axis not in undamped for axis in range(n_axes)]}


def _prior(record: Record, arguments: Namespace) -> Prior:
    axes = record._mode_axes
    if sum(record.y.shape[axis] > 1 for axis in axes) > 1:
        raise ValueError(
            "the table of --prior describes one axis, and the signal has more: give --snapshot-axis"
        )
    axis = max(axes, key=record.y.shape.__getitem__)
    if record.time_unit[axis] != "s":
        raise ValueError(
            "the table of --prior is in Hz, and the signal has no sampling rate: give --dt or --rate"
        )
    if record.ppm[axis] is None:
        raise ValueError(
            "the table of --prior is in ppm, and the signal has no ppm scale: give --ppm-scale MHZ"
        )
    return Prior.read(arguments.prior, scale=record.ppm[axis], others=bool(arguments.others))


def _fit_by_other_method(record: Record, arguments: Namespace) -> Modes:
    method = arguments.method
    if "times" in sampling_options(record, record._mode_axes):
        raise ValueError(
            f"--method {method} needs even steps, and the times are uneven: use --method estimate"
        )
    if record.mask is not None:
        raise ValueError(f"--method {method} needs every sample, and some are missing: use --method estimate")
    if record.snapshot_axis is not None:
        raise ValueError(
            f"--method {method} cannot share modes among channels: choose one, or use --method estimate"
        )
    options: dict[str, Any] = {"threads": arguments.threads} if method in _COMPILED else {}
    if method not in _SINGLE_MODE:
        options["n_modes"] = arguments.n_modes
    home = fasthr if method in _COMPILED else fasthr.baselines
    modes: Modes = getattr(home, method.replace("-", "_"))(record.y, dt=record.dt, **options)
    return modes
