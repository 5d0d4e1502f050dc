"""`remove_band`: a signal less its modes in one band, such as the water of an MR spectrum."""

from __future__ import annotations  # keeps `help` readable

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fasthr._common import validate
from fasthr._engine.batch import estimate_batch
from fasthr._engine.estimate import estimate
from fasthr._engine.setup import bands
from fasthr._model.modes import Modes
from fasthr._records.record import Record

# Only the modes' sum matters, so they need not settle. These suffice for a line 1,000 times the others.
_OPTIONS: dict[str, Any] = {"max_modes": 32, "tolerance": 0.1, "noise": "white"}
_BROAD = 1 / 3  # of the band: a wider mode beside it cannot be told from the shape of what is in it
_LEFT_OVER = 6.0  # times the median magnitude of the residual's spectrum
_AT_A_TIME = 2**22  # samples


def remove_band(
    y: ArrayLike | Record,
    band: tuple[float, float],
    *,
    dt: float = 1.0,
    axis: int = -1,
    threads: int | None = None,
) -> Any:
    """`y` less its modes in `band`. The tails that lines outside have in the band stay.

    Parameters
    ----------
    y : array, Dask array or Record
        Each fibre along `axis` is a signal of its own, such as a coil's or a voxel's.
    band : (low, high)
        In cycles per unit of `dt`.
    dt : float
        The sampling step along `axis`. A record brings its own.
    axis : int
    threads : int, optional
        How many signals to work on at once; in a Dask task, one by default.

    Returns
    -------
    Like `y`, in floating point. A Dask array stays lazy.

    Examples
    --------
    >>> y = Modes([0, 200], -10, [1000, 1], dt=1e-3).synthesize(500)
    >>> remove_band(y, (-50, 50), dt=1e-3)[0].real.round(4)
    np.float64(1.0)
    """
    if isinstance(y, Record):
        if y.mask is not None or math.isnan(y.dt[axis]):
            raise ValueError("remove_band needs every sample, in even steps: use estimate with a band")
        return replace(
            y, y=remove_band(y.y, band, dt=y.dt[axis] if dt == 1 else dt, axis=axis, threads=threads)
        )
    signals: Any = y if hasattr(y, "dask") else validate.unmasked_signal(y, "remove_band")
    axis, steps = validate.axis_index(axis, signals.ndim, "axis"), validate.sample_steps(dt, 1)
    (limits,) = bands.parse(band, steps, None)
    if limits is None:
        raise ValueError("band must be (low, high)")
    dtype = (
        signals.dtype
        if signals.dtype.char in "fFD"
        else np.dtype(complex if signals.dtype.kind == "c" else float)
    )
    clean = functools.partial(_clean, limits=limits, axis=axis, dtype=dtype)
    if hasattr(signals, "dask"):
        whole = signals.rechunk({axis: -1})
        return whole.map_blocks(clean, threads=threads or 1, meta=np.empty((0,) * whole.ndim, dtype))
    return clean(signals, threads=validate.thread_limit(threads))


def _clean(
    y: NDArray[Any], limits: tuple[float, float], axis: int, dtype: np.dtype, threads: int | None
) -> NDArray[Any]:
    validate.require_finite(y)
    cleaned = np.array(np.moveaxis(y, axis, -1), dtype, order="C")
    rows = cleaned.reshape(-1, cleaned.shape[-1])
    step = max(_AT_A_TIME // rows.shape[1], 1)
    for first in range(0, len(rows), step):
        block = rows[first : first + step].astype(np.result_type(dtype, float))
        if len(block) == 1:
            fits: Any = [estimate(block[0], threads=threads, **_OPTIONS)]
        else:
            fits = estimate_batch(block, threads=threads, **_OPTIONS)
        for row, (signal, fit) in enumerate(zip(block, fits, strict=True), first):
            rows[row] = signal - _in_the_band(signal, fit, limits)
    return np.moveaxis(cleaned, -1, axis)


def _outside(frequency: NDArray[Any], limits: tuple[float, float], is_real: bool) -> NDArray[np.float64]:
    """How far each frequency is from the band; negative within it."""
    centre, half_width = (limits[0] + limits[1]) / 2, (limits[1] - limits[0]) / 2
    images = np.array([frequency, -frequency][: 1 + is_real])
    return np.asarray(np.abs((images - centre + 0.5) % 1 - 0.5).min(axis=0) - half_width)


def _in_the_band(signal: NDArray[Any], fit: Modes, limits: tuple[float, float]) -> NDArray[Any]:
    length, width = len(signal), np.abs(fit.linewidth[:, 0])
    reach = np.where(width > _BROAD * (limits[1] - limits[0]), width, 0)
    model = fit[_outside(fit.frequency[:, 0], limits, fit.is_real) <= reach].synthesize(length)
    if getattr(fit, "stop_reason", None) == "max_modes":  # lines elsewhere may have taken the modes
        residual = signal - fit.synthesize(length)
        spectrum = np.abs(np.fft.fft(residual))
        is_inside = _outside(np.fft.fftfreq(length), limits, fit.is_real) <= 0
        if spectrum[is_inside].max(initial=0) > _LEFT_OVER * np.median(spectrum):
            model += estimate(residual, band=limits, threads=1, **_OPTIONS).synthesize(length)
    return model
