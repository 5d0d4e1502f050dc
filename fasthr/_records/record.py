"""`Record`: a signal, and what is known of its axes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fasthr._common import validate
from fasthr._common.durations import seconds

if TYPE_CHECKING:
    from fasthr._model.modes import Modes


@dataclass(frozen=True)
class PpmScale:
    """The chemical shift along one axis: ``ppm = carrier_ppm + hz / hz_per_ppm``.

    `hz_per_ppm` is the reference frequency in MHz. It is negative only on a
    phase-modulated axis that was read with ``mirrored=True``.
    """

    carrier_ppm: float
    hz_per_ppm: float

    def to_ppm(self, hz: ArrayLike) -> NDArray[np.float64]:
        """The shifts of frequencies given in Hz from the carrier."""
        return self.carrier_ppm + np.asarray(hz, dtype=float) / self.hz_per_ppm

    def to_hz(self, ppm: ArrayLike) -> NDArray[np.float64]:
        """The frequencies, in Hz from the carrier, of shifts."""
        return (np.asarray(ppm, dtype=float) - self.carrier_ppm) * self.hz_per_ppm


@dataclass(frozen=True, eq=False)
class Record:
    """A signal and what its file says about it. Each tuple has one entry per axis of `y`.

    Attributes
    ----------
    y : ndarray
        The samples. The last axis is the one sampled in real time.
    dt : tuple of float
        The sampling step, 1 where it is unknown. NaN on a time axis that has uneven `times`.
    time_unit : tuple of {"s", "Hz", None}
        The unit of `dt`, `start` and `times`, None where it is unknown. Along a sweep in Hz, a mode's
        frequency is a delay in seconds.
    start : tuple of float
        The time of the first sample of `y`, counted from the recording's origin.
    ppm : tuple of {PpmScale, None}
        The chemical shift scale.
    mask : ndarray of bool, or None
        True where a sample was measured, with the shape of `y`. None if all were.
    snapshot_axis : int or None
        The axis that counts channels or arrayed acquisitions, not time.
    times : tuple of {ndarray, None}, or None
        The time of each sample on an uneven axis, or the delay of each snapshot of a relaxation series.
        None if no axis has them.
    scale : float
        What the instrument's maker multiplies the stored samples by. ``read(scaled=True)`` applies it.
    axis_names : tuple of {str, None}, or None
        Such as "x", "coil" or "time", if the file names any axis.
    channel_names : tuple of str, or None
        One for each snapshot.
    batch_axes : int
        So many leading axes count separate signals, as in a grid of voxels.
    from_spectrometer : bool
        Whether `start` is counted from an excitation, and so is a `dead_time`.
    """

    y: NDArray[Any]
    dt: tuple[float, ...]
    time_unit: tuple[str | None, ...]
    start: tuple[float, ...]
    ppm: tuple[PpmScale | None, ...]
    mask: NDArray[np.bool_] | None = None
    snapshot_axis: int | None = None
    times: tuple[NDArray[np.float64] | None, ...] | None = None
    scale: float = 1.0
    axis_names: tuple[str | None, ...] | None = None
    channel_names: tuple[str, ...] | None = None
    batch_axes: int = 0
    from_spectrometer: bool = False

    @property
    def dead_time(self) -> tuple[float, ...]:
        """Per axis: `start` for a spectrometer's data, and 0 for any other, whose origin is arbitrary."""
        return self.start if self.from_spectrometer else (0.0,) * len(self.start)

    @property
    def _mode_axes(self) -> list[int]:
        return [axis for axis in range(self.batch_axes, self.y.ndim) if axis != self.snapshot_axis]

    def to_ppm(self, hz: ArrayLike, axis: int = -1) -> NDArray[np.float64]:
        """The shifts of frequencies given in Hz, along an axis of `y`."""
        return self._scale(axis).to_ppm(hz)

    def to_hz(self, ppm: ArrayLike, axis: int = -1) -> NDArray[np.float64]:
        """The frequencies in Hz of shifts, along an axis of `y`."""
        return self._scale(axis).to_hz(ppm)

    def amplitude_at_origin(self, modes: "Modes") -> NDArray[np.complex128]:
        """The amplitudes of modes fitted to `y` with this `dt`, moved to the record's time 0.

        A `start` or an onset that the fit has applied is allowed for.
        """
        start = [self.start[axis] for axis in self._mode_axes]
        if modes.frequency.shape[1] != len(start):
            raise ValueError(
                f"modes has {modes.frequency.shape[1]} axes and the record {len(start)}: "
                "give modes fitted to this record, with its snapshot_axis"
            )
        axis, first = getattr(modes, "_onset", (0, 0))
        start[axis] += first * modes.dt[axis]
        return modes._values_at(modes.start - start)

    def _scale(self, axis: int) -> PpmScale:
        scale = self.ppm[validate.axis_index(axis, self.y.ndim, "axis")]
        if scale is None:
            remedy = "work in frequencies"
            if self._may_need_mirrored(axis):
                remedy += " or, if the axis is phase-modulated, read the file with mirrored="
            raise ValueError(f"axis {axis} has no ppm scale: {remedy}")
        return scale

    def _may_need_mirrored(self, axis: int) -> bool:
        """Whether an axis with no ppm scale is an indirect time axis of NMR data."""
        is_timed = axis % self.y.ndim != self.snapshot_axis and self.time_unit[axis] == "s"
        return is_timed and self.ppm[-1] is not None


@dataclass(frozen=True)
class Axis:
    """One axis of a `Record`, as the readers collect them."""

    dt: float = 1.0
    time_unit: str | None = None
    start: float = 0.0
    ppm: PpmScale | None = None
    times: NDArray[np.float64] | None = None
    name: str | None = None


def make_record(
    y: NDArray[Any],
    axes: list[Axis] | None = None,
    mask: NDArray[np.bool_] | None = None,
    snapshot_axis: int | None = None,
    channel_names: Sequence[str] | None = None,
) -> Record:
    """A `Record` that owns a writable, native-endian `y`."""
    y = validate.signal(y, "the signal")
    axes = axes or [Axis()] * y.ndim
    return Record(
        y=np.require(y, y.dtype.newbyteorder("="), "W"),
        dt=tuple(float(axis.dt) for axis in axes),
        time_unit=tuple(axis.time_unit for axis in axes),
        start=tuple(float(axis.start) for axis in axes),
        ppm=tuple(axis.ppm for axis in axes),
        mask=None if mask is None or mask.all() else np.broadcast_to(mask, y.shape).copy(),
        snapshot_axis=snapshot_axis,
        times=_unless_all_none([axis.times for axis in axes]),
        axis_names=_unless_all_none([axis.name for axis in axes]),
        channel_names=None if channel_names is None or snapshot_axis is None else tuple(channel_names),
    )


def _unless_all_none(entries: Sequence[Any]) -> tuple[Any, ...] | None:
    return None if all(entry is None for entry in entries) else tuple(entries)


def split_missing(y: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """`y` with 0 for NaN, and the mask that leaves those out."""
    measured = ~np.isnan(y)
    return (y if measured.all() else np.where(measured, y, 0)), measured


def with_steps(record: Record, steps: Any, name: str, *, are_rates: bool = False) -> Record:
    """`record` with steps in seconds, or rates in Hz, in place of its own. None keeps an axis as it is."""
    time_axes, times = record._mode_axes, list(record.times or [None] * record.y.ndim)
    dt, time_unit, start = list(record.dt), list(record.time_unit), list(record.start)
    snapshot_axis = None if record.snapshot_axis is None else record.snapshot_axis - record.batch_axes
    values = validate.per_axis(steps, len(time_axes), name, snapshot_axis)
    for axis, value in zip(time_axes, values, strict=True):
        if value is not None:
            number = validate.positive_number(seconds(value), name)
            dt[axis], times[axis] = 1 / number if are_rates else number, None
            time_unit[axis] = "Hz" if time_unit[axis] == "Hz" else "s"
            start[axis] = 0.0 if math.isnan(record.dt[axis]) else start[axis] * (dt[axis] / record.dt[axis])
    return replace(
        record, dt=tuple(dt), time_unit=tuple(time_unit), start=tuple(start), times=_unless_all_none(times)
    )


def with_dead_time(record: Record, times: Any, name: str) -> Record:
    """`record` with these times of the first samples, after an excitation. None keeps an axis as it is."""
    start, axes = list(record.dead_time), record._mode_axes
    snapshot_axis = None if record.snapshot_axis is None else record.snapshot_axis - record.batch_axes
    for axis, time in zip(axes, validate.per_axis(times, len(axes), name, snapshot_axis), strict=True):
        start[axis] = start[axis] if time is None else time
    return replace(record, start=tuple(start), from_spectrometer=True)


def signal_at(record: Record, index: tuple[int, ...]) -> Record:
    """One signal of a grid."""
    skipped = record.batch_axes
    mask = None if record.mask is None or record.mask[index].all() else record.mask[index]
    per_axis = {
        name: getattr(record, name) for name in ("dt", "time_unit", "start", "ppm", "times", "axis_names")
    }
    return replace(
        record,
        y=record.y[index],
        mask=mask,
        snapshot_axis=None if record.snapshot_axis is None else record.snapshot_axis - skipped,
        batch_axes=0,
        **{name: entries and entries[skipped:] for name, entries in per_axis.items()},
    )


def without_first(record: Record, count: int) -> Record:
    """`record` without the first `count` samples of its last axis."""
    if count >= record.y.shape[-1]:
        raise ValueError(f"skip={count} leaves none of the {record.y.shape[-1]} samples: skip fewer")
    mask = None if record.mask is None or record.mask[..., count:].all() else record.mask[..., count:]
    start, times = record.start[-1] + count * record.dt[-1], record.times
    if times is not None and times[-1] is not None:
        start, times = float(times[-1][count]), (*times[:-1], times[-1][count:])
    return replace(record, y=record.y[..., count:], start=(*record.start[:-1], start), mask=mask, times=times)
