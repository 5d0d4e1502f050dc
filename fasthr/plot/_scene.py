"""A signal and its fit, brought to one layout: snapshots first, no axes of length 1, gaps at zero."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fasthr._common import validate
from fasthr._engine.setup import bands
from fasthr._model.fit import Fit
from fasthr._model.modes import Modes
from fasthr.io import PpmScale, Record


class Axis(NamedTuple):
    """Frequencies are in cycles per sample until `shown` converts them."""

    length: int
    low: float
    high: float
    dt: float
    ppm: PpmScale | None
    label: str
    dead_time: float = 0.0  # in samples
    time_label: str = ""
    times: NDArray[np.float64] | None = None  # of an uneven axis, in steps from the first sample

    def to_origin(self, frequency: ArrayLike) -> NDArray[np.complex128]:
        """The factor that takes out the phase which a line gains during the dead time."""
        return np.exp(-2j * np.pi * self.dead_time * np.asarray(frequency))

    @property
    def span(self) -> float:
        """In steps: the reciprocal of a Fourier bin."""
        return self.length if self.times is None else float(np.ptp(self.times)) + 1

    def shown(self, frequency: ArrayLike) -> NDArray[np.float64]:
        physical = np.asarray(frequency, float) / self.dt
        return physical if self.ppm is None else self.ppm.to_ppm(physical)

    @property
    def limits(self) -> tuple[float, float]:
        """Shifts fall from left to right, and from bottom to top."""
        first, last = sorted(self.shown([self.low, self.high]).tolist(), reverse=self.ppm is not None)
        return first, last

    def folded(self, frequency: NDArray[np.float64]) -> NDArray[np.float64]:
        """The alias nearest to the middle of the range."""
        if self.times is not None:
            return frequency
        return frequency - np.round(frequency - (self.low + self.high) / 2)


class Timeline(NamedTuple):
    """All measured samples, also those that the fit left out."""

    data: NDArray[Any]
    model: NDArray[Any]
    measured: NDArray[np.bool_]
    flagged: NDArray[np.bool_]


class Scene(NamedTuple):
    data: NDArray[Any]  # (snapshots, *lengths), from the onset on
    model: NDArray[Any]
    axes: list[Axis]
    exponents: NDArray[np.complex128]  # (F, axes), per sample
    amplitude: NDArray[np.complex128]  # (F, snapshots)
    is_real: bool  # of the modes
    is_phased: bool
    measured_share: float
    coloured: list[int]  # of `axes`
    timeline: Timeline
    onset: tuple[int, int] | None  # the axis and the sample, whether fitted from or warned of
    floor: Callable[[int, NDArray[np.float64]], NDArray[np.float64]] | None  # the noise's rms along an axis
    labels: list[str]  # of the modes
    line: Callable[[int], NDArray[Any]] | None  # one mode's samples, if its spectrum has no closed form

    @property
    def gain(self) -> float:
        """Makes an undamped mode peak at its magnitude."""
        return (2 if self.is_real else 1) / (self.data[0].size * self.measured_share)

    def marks(self) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
        """The rows and frequencies of the modes in view. A real mode may show by its mirror image."""
        frequency = self.exponents.imag / (2 * np.pi)
        places = np.full(frequency.shape, np.nan)
        low, high = np.array([(axis.low - 1e-9, axis.high + 1e-9) for axis in self.axes]).T
        for sign in (-1, 1) if self.is_real else (1,):
            folded = np.column_stack(
                [axis.folded(sign * frequency[:, n]) for n, axis in enumerate(self.axes)]
            )
            inside = ((low <= folded) & (folded <= high)).all(axis=1)
            places[inside] = folded[inside]
        rows = np.flatnonzero(~np.isnan(places[:, 0]))
        return rows, places[rows]


def arrange(
    y: ArrayLike | Record, modes: Modes, band: Any, mask: ArrayLike | None, unit: str | None
) -> Scene:
    record = y if isinstance(y, Record) else None
    given = y.y if isinstance(y, Record) else y
    data = validate.signal(given)
    indices = [axis for axis in range(data.ndim) if axis != modes.snapshot_axis]
    if len(indices) != len(modes.dt) or data.ndim == modes.snapshot_axis:
        raise ValueError(
            f"y has shape {data.shape}, but fit has {len(modes.dt)} axes: give the y it was fitted to"
        )
    steps = modes.dt if record is None else np.take(record.dt, indices)
    times = modes.times or [None] * len(indices)
    if record is not None and not np.allclose(
        np.where([t is None for t in times], steps, modes.dt), modes.dt, rtol=1e-9, atol=0
    ):
        raise ValueError(
            f"fit has dt {modes.dt.tolist()} and the record {list(record.dt)}: "
            "fit with dt=record.dt, or plot record.y"
        )
    columns = [column for column, index in enumerate(indices) if data.shape[index] > 1]
    if not columns:
        raise ValueError(f"y of shape {data.shape} has no axis longer than 1: a spectrum needs more samples")

    measured = ~np.ma.getmaskarray(np.asanyarray(given))
    for each in (mask, None if record is None else record.mask):
        if each is not None:
            measured = measured & validate.sample_mask(each, data.shape)
    if not measured.any():
        raise ValueError("every sample of y is masked: there is nothing to draw")
    if not (np.isfinite(data) | ~measured).all():
        raise ValueError("y holds NaN or inf: give mask=np.isfinite(y) to leave such samples out")

    limits = (
        [None] * len(indices)
        if band is None
        else bands.parse(band, modes.dt, modes.snapshot_axis, modes.times)
    )
    fit = modes if isinstance(modes, Fit) and modes._extras.get("shape") == list(data.shape) else None
    axes, (onset_axis, first) = [], (0, 0) if fit is None else fit._onset
    for column in columns:
        index, dt = indices[column], float(modes.dt[column])
        is_one_sided = modes.is_real and column == columns[-1]
        low, high = limits[column] or _whole_range(
            modes.frequency[:, column] * dt, is_one_sided, times[column] is None
        )
        ppm = None if record is None or unit is not None else record.ppm[index]
        name = "chemical shift (ppm)" if ppm else f"frequency ({unit or _unit(record, index, dt)})"
        if record is not None and record.time_unit[index] == "Hz":
            name = f"delay ({unit or 's'})"
        label = name if len(columns) == 1 else f"axis {index}: {name}"
        dead_time = (modes.start[column] or (0.0 if record is None else record.dead_time[index])) / dt
        dead_time += (getattr(modes, "shared_phase", None) or (0, 0))[1] / dt
        own = times[column]
        time_unit = "samples" if dt == 1 else (record and record.time_unit[index]) or "time units"
        time_label = f"{'frequency' if time_unit == 'Hz' else 'time'} from the first sample ({time_unit})"
        length = data.shape[index] - first * (column == onset_axis)
        axes.append(
            Axis(
                length,
                low,
                high,
                dt,
                ppm,
                label,
                dead_time + first * (column == onset_axis),
                time_label,
                None if own is None else (own - own[0]) / dt,
            )
        )

    def by_snapshot(samples: NDArray[Any]) -> NDArray[Any]:
        lengths = [data.shape[indices[column]] for column in columns]
        return np.moveaxis(samples, modes.snapshot_axis or 0, 0).reshape(-1, *lengths)

    def where(is_shown: NDArray[Any], samples: NDArray[Any]) -> NDArray[Any]:
        return np.where(is_shown, samples, 0).astype(np.result_type(samples, float))

    flagged, used, onset = np.zeros(data.shape, bool), by_snapshot(measured), None
    if fit is not None:
        flagged, used = _flagged(fit), by_snapshot(measured & np.asarray(fit.mask))
        seen = fit._extras.get("onset") or fit._extras.get("warnings", {}).get("onset")
        onset = seen and (columns.index(seen["axis"]), seen["sample"])
    samples = (by_snapshot(where(measured, each)) for each in (data, modes.synthesize(data.shape)))
    timeline = Timeline(*samples, by_snapshot(measured), by_snapshot(flagged))  # type: ignore[call-arg]
    fitted = (slice(None), *(slice(-axis.length, None) for axis in axes))

    def floor(number: int, frequency: NDArray[np.float64]) -> NDArray[np.float64]:
        assert fit is not None
        density = fit.noise.spectrum(indices[columns[number]], frequency)
        return np.sqrt(fit.noise_variance * density * used[fitted][0].sum())

    def line(row: int) -> NDArray[Any]:
        return by_snapshot(modes[row].synthesize(data.shape))[fitted]

    is_phased = "shared_phase" in modes._extras
    # A spectrum without its first samples has a rolling baseline, so the lines' own fill in for them.
    is_filled = by_snapshot(measured) & ~used & is_phased
    return Scene(
        data=np.where(is_filled, timeline.model, where(used, timeline.data))[fitted],
        model=where(used | is_filled, timeline.model)[fitted],
        axes=axes,
        exponents=modes._exponents[:, columns],
        amplitude=modes._values_at(modes.start).reshape(len(modes), modes._snapshots),
        is_real=modes.is_real,
        is_phased=is_phased,
        measured_share=float(used[fitted].mean()),
        coloured=[
            n
            for n, column in enumerate(columns)
            if fit is not None and indices[column] in fit.noise.coloured_axes
        ],
        timeline=timeline,
        onset=onset,
        floor=None if fit is None or not fit.noise_variance > 0 else floor,
        labels=[name or str(row) for row, name in enumerate(modes._extras.get("names", [None] * len(modes)))],
        line=line if modes._is_shaped or modes.times else None,
    )


def _flagged(fit: Fit) -> NDArray[np.bool_]:
    flagged = np.zeros(fit._lengths, bool)
    flagged.flat[fit._extras.get("left_out", [])] = True
    flagged.flat[fit._extras.get("warnings", {}).get("outliers", {}).get("samples", [])] = True
    return fit._over_snapshots(flagged)


def _unit(record: Record | None, index: int, dt: float) -> str:
    if record is not None and record.time_unit[index] == "s":
        return "Hz"
    return "cycles/sample" if dt == 1 else "cycles/time unit"


def _whole_range(frequency: NDArray[np.float64], is_one_sided: bool, is_even: bool) -> tuple[float, float]:
    """One period, or half of one, moved by halves to where a band may have put the modes."""
    width, low = (0.5, 0.0) if is_one_sided else (1.0, -0.5)
    if not is_even:  # there is no period
        return (1.1 * frequency).min(initial=low), (1.1 * frequency).max(initial=0.5)
    if len(frequency) and not low - 1e-9 <= frequency.min() <= frequency.max() <= low + width + 1e-9:
        low = math.floor(2 * frequency.min()) / 2
        if frequency.max() > low + width:
            low = float(frequency.min() + frequency.max() - width) / 2
    return low, low + width
