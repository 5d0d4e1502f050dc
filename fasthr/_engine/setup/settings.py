"""The options that `estimate`, `Plan` and `estimate_batch` share, checked against a shape."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from fasthr._common import validate
from fasthr._engine.setup import bands
from fasthr._model.modes import Modes

DEFAULT_MAX_MODES = 64


class Options(NamedTuple):
    """As the user gave them."""

    n_modes: Any
    dt: Any
    damped: Any
    max_modes: Any
    false_alarm: Any
    noise_variance: Any
    init: Any
    band: Any
    mask: Any
    snapshot_axis: Any
    max_iterations: Any


class Settings(NamedTuple):
    """The same, checked. Per-axis entries cover the mode axes: all but the snapshot axis."""

    shape: tuple[int, ...]
    dtype: np.dtype
    lengths: tuple[int, ...]
    snapshot_axis: int | None
    snapshots: int
    n_modes: int | None
    dt: NDArray[np.float64]
    damped: tuple[bool, ...]
    max_modes: int
    false_alarm: float
    noise_variance: float | None
    init: Modes | None
    bands: list[tuple[float, float] | None]
    mask: NDArray[np.bool_] | None  # of shape `lengths`
    max_iterations: int | None


def check(shape: Any, dtype: DTypeLike, options: Options) -> Settings:
    shape, sample_type = validate.shape_tuple(shape), np.dtype(dtype)
    if sample_type.kind not in "biufc":
        raise TypeError(f"dtype must be a real or complex number type, not {sample_type}")
    snapshot_axis = options.snapshot_axis
    if snapshot_axis is not None:
        snapshot_axis = validate.axis_index(snapshot_axis, len(shape), "snapshot_axis")
    lengths = tuple(length for axis, length in enumerate(shape) if axis != snapshot_axis)
    if math.prod(lengths) < 2:
        besides = "" if snapshot_axis is None else " besides snapshot_axis"
        raise ValueError(f"shape {shape} has no axis longer than 1{besides}: a frequency needs more samples")
    validate.require_workspace_fits(64 * math.prod(shape), shape)
    false_alarm = validate.real_number(options.false_alarm, "false_alarm")
    if not 0 < false_alarm < 1:
        raise ValueError(f"false_alarm is a probability: give a number between 0 and 1, not {false_alarm}")
    dt = validate.sample_steps(options.dt, len(lengths), snapshot_axis)
    variance, iterations = options.noise_variance, options.max_iterations
    return Settings(
        shape=shape,
        dtype=sample_type,
        lengths=lengths,
        snapshot_axis=snapshot_axis,
        snapshots=math.prod(shape) // math.prod(lengths),
        n_modes=None if options.n_modes is None else validate.mode_count(options.n_modes),
        dt=dt,
        damped=validate.damped_axes(options.damped, len(lengths), snapshot_axis),
        max_modes=validate.mode_count(options.max_modes, "max_modes"),
        false_alarm=false_alarm,
        noise_variance=None if variance is None else validate.positive_number(variance, "noise_variance"),
        init=check_init(options.init, len(lengths)),
        bands=bands.parse(options.band, dt, snapshot_axis),
        mask=None if options.mask is None else validate.shared_mask(options.mask, shape, snapshot_axis),
        max_iterations=None if iterations is None else validate.integer(iterations, "max_iterations"),
    )


def check_init(init: Any, n_axes: int) -> Modes | None:
    if init is not None and not isinstance(init, Modes):
        raise TypeError(f"init must be Modes, such as an earlier fit, not {type(init).__name__}")
    if init is not None and len(init.dt) != n_axes:
        raise ValueError(
            f"init has {len(init.dt)} axes, but the signal has {n_axes}: give modes of the same kind"
        )
    return init
