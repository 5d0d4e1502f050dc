"""From the --band flags to limits in a record's own units."""

import math

import numpy as np

from fasthr._cli import report
from fasthr._cli.messages import UsageError, say
from fasthr._cli.values import Band
from fasthr.io import Record

Limits = tuple[float, float] | None


def band_limits(bands: list[Band | None] | None, record: Record) -> list[Limits] | None:
    """One entry per axis of the record, in its units. Axes that have no frequency need no --band."""
    if bands is None:
        return None
    axes = [axis.number for axis in report.frequency_axes(record)]
    if len(bands) == record.y.ndim:
        axes = list(range(record.y.ndim))
    if len(bands) != len(axes):
        raise UsageError(
            f"a signal of shape {record.y.shape} takes {len(axes)} --band, not {len(bands)}: "
            "give one per axis, with --band all for a whole axis"
        )
    given = {axis: band for axis, band in zip(axes, bands, strict=True) if band is not None}
    if record.snapshot_axis in given:
        raise UsageError(f"axis {record.snapshot_axis} counts snapshots: give --band all for it")
    return [_limits(given[axis], record, axis) if axis in given else None for axis in range(record.y.ndim)]


def _limits(band: Band, record: Record, axis: int) -> Limits:
    low, high, nyquist = band.low, band.high, 0.5 / record.dt[axis]
    if band.unit == "hz" and record.time_unit[axis] != "s":
        raise UsageError(f"--band is in Hz, but axis {axis} has no known sampling rate: give --dt or --rate")
    if band.unit == "ppm":
        if record.ppm[axis] is None:
            remedy = "give frequencies"
            if record._may_need_mirrored(axis):
                remedy += " or, if the axis is phase-modulated, --mirrored yes or no"
            raise UsageError(f"--band is in ppm, but axis {axis} has no ppm scale: {remedy}")
        low, high = sorted(record.to_hz([low, high], axis).tolist())
    if math.isnan(nyquist):  # uneven times have no range beyond which modes are aliases
        return low, high
    # A radar's ranges run up to the sampling rate; elsewhere a band beyond half of it is usually a slip.
    reach = 2 * nyquist if record.y.dtype.kind == "c" and record.ppm[axis] is None else nyquist
    if (low >= reach or high <= -reach) and high - low <= 2 * nyquist:
        _warn_of_band(band, record, axis, "is outside the sampled range, so its modes are aliases")
    elif (high - low) * record.dt[axis] * record.y.shape[axis] < 1 - 1e-9 and record.y.shape[axis] > 1:
        _warn_of_band(band, record, axis, "is narrower than one Fourier bin")
    return low, high


def _warn_of_band(band: Band, record: Record, axis: int, problem: str) -> None:
    """With the axis's scale in the band's own unit, since a mistaken unit is the usual cause."""
    axes, rate = report.frequency_axes(record), 1 / record.dt[axis]
    unit = report.units(record, axis)[0]
    is_one_sided = record.y.dtype.kind != "c" and bool(axes) and axis == axes[-1].number
    ends, width = [0 if is_one_sided else -rate / 2, rate / 2], rate / record.y.shape[axis]
    if band.unit == "ppm" and (scale := record.ppm[axis]) is not None:
        unit, ends, width = "ppm", sorted(scale.to_ppm(ends).tolist()), width / abs(scale.hz_per_ppm)
    low, high, first, last, step = (
        np.format_float_positional(value, digits, fractional=False, trim="-")
        for value, digits in ((band.low, 12), (band.high, 12), (ends[0], 7), (ends[1], 7), (width, 5))
    )
    say(
        f"warning: the band of axis {axis}, {low} to {high} {unit}, {problem}: "
        f"the axis samples {first} to {last} {unit}, in bins of {step} {unit}"
    )
