"""Between the user's frame and the kernels' problem: axis order, masks, bands and units, both ways."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fasthr._common import validate
from fasthr._engine.options import NOISES
from fasthr._engine.setup import bands
from fasthr._engine.setup.settings import Settings
from fasthr._engine.state.colour import WHITE
from fasthr._engine.state.task import Task
from fasthr._numba.memory import filled, zeros
from fasthr._numerics import samples
from fasthr._numerics.decimate import decimate

_CLEAR_OF_ITS_MIRROR = 2  # bins between a real signal's band and frequency 0 or 0.5


class _Filter:
    """A decimation with its buffers."""

    def __init__(self, decimation: bands.Decimation, shape: tuple[int, ...], axis: int) -> None:
        self._sizes = math.prod(shape[:axis]), shape[axis], math.prod(shape[axis + 1 :])
        self._taps, self._step = filled([decimation.taps.real, decimation.taps.imag], float), decimation.step
        self._out = zeros(self._sizes[0], decimation.length, self._sizes[2], dtype=complex)

    def __call__(self, y: NDArray[Any]) -> NDArray[Any]:
        source = samples.FLOAT64 if y.dtype.kind == "f" else samples.COMPLEX128
        decimate(y.ctypes.data, source, *self._sizes, self._taps, self._taps.shape[1], self._step, self._out)
        return self._out


class Reduction:
    """`stage` and `reduce` turn a frame into what `task` describes, and `finish` corrects the result."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.axes = [axis for axis, length in enumerate(settings.lengths) if length > 1]
        self.is_real = settings.dtype.kind != "c"
        self._check_bands()
        self.decimations = self._plan_decimations()
        self.steps = np.array([self.decimations[a].step if a in self.decimations else 1 for a in self.axes])
        self._turns_complex = self.is_real and any(
            d.taps.dtype.kind == "c" for d in self.decimations.values()
        )
        self._noise_gain = math.prod(float(np.sum(np.abs(d.taps) ** 2)) for d in self.decimations.values())

        is_single = settings.dtype.char in "efF"
        self.dtype = np.dtype(
            float if self.is_real else np.complex64 if is_single and not self.decimations else complex
        )
        shape, self._filters = [settings.snapshots, *settings.lengths], []
        for axis, decimation in self.decimations.items():
            self._filters.append(_Filter(decimation, tuple(shape), 1 + axis))
            shape[1 + axis] = decimation.length
        self._real_part = (
            zeros(math.prod(shape)) if self._filters and self.is_real and not self._turns_complex else None
        )
        self.staging = np.zeros((settings.snapshots, *settings.lengths), self.dtype)  # untouched until needed
        self.mask = settings.mask
        self.has_bands = any(settings.band)
        self.task = Task(
            shape=tuple(shape[1 + axis] for axis in self.axes),
            snapshots=settings.snapshots,
            dtype=np.dtype(complex) if self._turns_complex else self.dtype,
            damped=tuple(settings.damped[axis] for axis in self.axes),
            bands=tuple(self._region(axis, step) for axis, step in zip(self.axes, self.steps, strict=True)),
            masked=settings.mask is not None,
            n_modes=settings.n_modes,
            max_modes=settings.max_modes or validate.MAX_MODES,
            open_ended=not (settings.n_modes or settings.max_modes),
            false_alarm=settings.false_alarm,
            noise_variance=settings.noise_variance and settings.noise_variance * self._noise_gain,
            noise=WHITE if settings.noise_variance else NOISES.index(settings.noise),
            robust=settings.robust,
            max_iterations=settings.max_iterations,
            tolerance=settings.tolerance or 0.0,
            traced=settings.trace,
            phased=settings.is_phased,
            precision=float(np.finfo(settings.dtype.name).eps) if is_single else 0.0,
        )

    def _check_bands(self) -> None:
        for axis, band in enumerate(self._settings.band):
            if band is not None and axis not in self.axes and not band[0] <= 0 <= band[1]:
                raise ValueError(
                    f"axis {axis} has length 1 and so frequency 0, outside its band: give None there"
                )

    def _region(self, axis: int, step: int) -> tuple[float, float] | None:
        band = self._settings.band[axis]
        if band is None or band[1] - band[0] >= 1 - 1e-9:
            return None
        return float(step * (band[0] + band[1]) / 2), float(step * (band[1] - band[0]) / 2)

    def _plan_decimations(self) -> dict[int, bands.Decimation]:
        settings, plans, needs_real_filter = self._settings, {}, []
        for axis in self.axes:
            band, length, mask = settings.band[axis], settings.lengths[axis], settings.mask
            if band is None or settings.robust or (mask is not None and validate.varies_along(mask, axis)):
                continue  # a filter cannot run across gaps, and would smear glitches
            if plan := bands.plan_decimation(length, (band[0] + band[1]) / 2, (band[1] - band[0]) / 2):
                plans[axis] = plan
                margin = _CLEAR_OF_ITS_MIRROR / length
                needs_real_filter.append(
                    math.floor(2 * (band[0] - margin)) != math.floor(2 * (band[1] + margin))
                )
        if not self.is_real or not all(needs_real_filter):
            return plans
        # The band meets its mirror image, so the signal must stay real: filter around frequency 0.
        reach = {axis: max(map(abs, settings.band[axis] or ())) for axis in plans}
        around_zero = {
            axis: bands.plan_decimation(settings.lengths[axis], 0.0, reach[axis]) for axis in plans
        }
        return {axis: plan for axis, plan in around_zero.items() if plan}

    def reduced_mask(self) -> NDArray[np.bool_] | None:
        """The mask on the problem's own shape."""
        if self.mask is None:
            return None
        kept = [
            slice(self.decimations[a].length if a in self.decimations else None)
            for a in range(self.mask.ndim)
        ]
        return self.mask[tuple(kept)].reshape(self.task.shape)

    def rehearsal_frame(self) -> NDArray[Any]:
        """Zeros, in no memory. Fitting them runs the Python path once."""
        return np.broadcast_to(np.zeros((), self.dtype), self._settings.shape)

    def stage(self, y: NDArray[Any]) -> NDArray[Any]:
        """`y` with its snapshots first, its gaps zero, in C order and the kernels' type."""
        snapshot_axis = self._settings.snapshot_axis
        if self.mask is None and not snapshot_axis and y.dtype == self.dtype and y.flags.c_contiguous:
            return y
        by_snapshot = y if snapshot_axis is None else np.moveaxis(y, snapshot_axis, 0)
        with np.errstate(over="ignore", invalid="ignore"):
            np.copyto(self.staging, by_snapshot, "unsafe", where=True if self.mask is None else self.mask)
        return self.staging

    def stage_block(self, block: NDArray[Any]) -> NDArray[Any]:
        """`stage` for the frames along the first axis of `block`."""
        snapshot_axis = self._settings.snapshot_axis
        by_snapshot = block if snapshot_axis is None else np.moveaxis(block, 1 + snapshot_axis, 1)
        with np.errstate(over="ignore", invalid="ignore"):
            return np.ascontiguousarray(
                by_snapshot if self.mask is None else np.where(self.mask, by_snapshot, 0), self.dtype
            )

    def reduce(self, staged: NDArray[Any]) -> tuple[NDArray[Any], float]:
        """The decimated frame, and the energy that the filters may have let through from outside the band."""
        parts = (staged,) if self.is_real else (staged.real, staged.imag)
        ends = [(float(part.min()), float(part.max())) for part in parts]
        # An offset leaks only by rounding.
        leak = sum(bands.STOPBAND * (high - low) + 1e-14 * (abs(low) + abs(high)) for low, high in ends)
        for apply in self._filters:
            staged = apply(staged)
        if self._real_part is not None:
            np.copyto(self._real_part, staged.reshape(-1).real)
            staged = self._real_part
        return staged, leak * leak * staged.size

    def finish(self, table: NDArray[np.float64], summary: list[float]) -> None:
        """Move frequencies into their bands, and undo the filters' gains."""
        settings, n_axes = self._settings, len(self._settings.lengths)
        gain = np.full(len(table), 0.5 if self._turns_complex else 1.0, complex)
        for axis, step in zip(self.axes, self.steps, strict=True):
            if (band := settings.band[axis]) is None:
                continue
            dt = settings.dt[axis]
            frequency, period = table[:, axis], 1 / (step * dt)
            frequency -= period * np.floor((frequency - (band[0] + band[1]) / 2 / dt) / period + 0.5)
            np.clip(frequency, band[0] / dt, band[1] / dt, out=frequency)
            if axis in self.decimations:
                gain *= self.decimations[axis].gain((table[:, n_axes + axis] + 2j * np.pi * frequency) * dt)
        errors = 2 * (n_axes + settings.snapshots)
        table[:, 2 * n_axes : errors].view(complex)[:] /= gain[:, None]
        table[:, errors + 2 * n_axes : 2 * errors - settings.snapshots] /= np.abs(gain)[:, None]
        summary[0] = settings.noise_variance or summary[0] / self._noise_gain
