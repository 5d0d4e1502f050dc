"""What the NMR formats share: the filter delay, and making indirect axes complex exponentials."""

import math
import warnings
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fasthr._common import validate
from fasthr._common.extras import require
from fasthr._records.record import Axis, PpmScale, Record, make_record
from fasthr.io._limits import require_fillable
from fasthr.io._options import Options

PAIRED_SCHEMES = ("states", "states-tppi", "echo-antiecho")
SCHEMES = (*PAIRED_SCHEMES, "phase-modulated", "array")


def nmrglue(module: str) -> ModuleType:
    with warnings.catch_warnings(action="ignore"):
        return require(f"nmrglue.fileio.{module}", "io")


@dataclass(frozen=True)
class Sweep:
    """An axis as a header describes it."""

    width_hz: float
    ppm: PpmScale | None
    scheme: str | None = None
    mirrored: bool | None = None
    # For non-uniform sampling: the grid point of each increment, and the grid's length in rows.
    schedule: tuple[int, ...] | None = None
    grid_rows: int = 0
    why_no_scheme: str = "is not stated in the header"
    delays: tuple[float, ...] = ()  # of a relaxation series, in seconds


def ppm_scale(carrier_ppm: float, reference_mhz: float) -> PpmScale | None:
    is_usable = math.isfinite(carrier_ppm) and 0 < reference_mhz < math.inf
    return PpmScale(carrier_ppm, reference_mhz) if is_usable else None


def with_overrides(indirect: list[Sweep], options: Options) -> list[Sweep]:
    """The indirect axes, with the caller's word in place of the header's."""
    if not indirect and (options.scheme is not None or options.mirrored is not None):
        raise ValueError("scheme= and mirrored= are for indirect axes, and this FID has none: leave them out")
    schemes = validate.per_axis(options.scheme, len(indirect), "scheme")
    flags = validate.per_axis(options.mirrored, len(indirect), "mirrored")
    sweeps = []
    for sweep, scheme, mirrored in zip(indirect, schemes, flags, strict=True):
        if not isinstance(mirrored, bool | np.bool_ | None):
            raise TypeError(f"mirrored must be True or False, not {mirrored!r}")
        if scheme is not None and scheme not in SCHEMES:
            raise ValueError(f"scheme={scheme!r} is not supported: give one of {', '.join(SCHEMES)}")
        scheme = scheme or sweep.scheme
        if scheme not in SCHEMES:
            problem = f"is {scheme}, which is not supported" if scheme else sweep.why_no_scheme
            raise ValueError(
                f"the scheme of the indirect axis {problem}: "
                f"if it is one of {', '.join(SCHEMES)}, give it as scheme="
            )
        sweeps.append(
            replace(sweep, scheme=scheme, mirrored=sweep.mirrored if mirrored is None else bool(mirrored))
        )
    return sweeps


def reverse_direct(fids: NDArray[Any], indirect: list[Sweep]) -> tuple[NDArray[Any], list[Sweep]]:
    """Turn the direct axis round, and no other. Conjugation also turns an axis that modulates the phase."""

    def turned_back(sweep: Sweep) -> Sweep:
        is_phase_modulated = sweep.scheme == "phase-modulated" and sweep.mirrored is not None
        is_turned = sweep.scheme == "echo-antiecho" or is_phase_modulated
        return replace(sweep, mirrored=not sweep.mirrored) if is_turned else sweep

    return fids.conj(), [turned_back(sweep) for sweep in indirect]


def with_empty_rows(fids: NDArray[Any], n_rows: int, what: str) -> NDArray[Any]:
    """The rows of a run, followed by zeros for those that it was stopped before."""
    require_fillable(what, n_rows * fids.shape[-1], fids.size)
    return np.pad(fids, ((0, n_rows - len(fids)), (0, 0)))


def nmr_record(
    fids: NDArray[Any], indirect: list[Sweep], direct: Sweep, group_delay: float = 0.0, scale: float = 1.0
) -> Record:
    """The record of FIDs stored as rows, in which a higher frequency is already a higher ppm.

    A negative `group_delay` is a dead time.
    """
    if not math.isfinite(group_delay):
        raise ValueError(f"the header gives the filter's delay as {group_delay}: give it as group_delay=")
    # Whole points are dropped and the fraction goes to `start`. Shifting by FFT would wrap the
    # FID's ends into each other, and the result would no longer be a sum of exponentials.
    dropped = max(math.ceil(group_delay), 0)
    if dropped >= fids.shape[-1]:
        raise ValueError(
            f"the filter's delay of {group_delay:g} points leaves none of the {fids.shape[-1]}: "
            "give the right one as group_delay="
        )
    y = fids[..., dropped:].astype(np.complex128)
    # A run that was stopped leaves its remaining rows zero.
    measured = np.any(y, axis=-1, keepdims=True) | ~np.any(y)
    for axis, sweep in enumerate(indirect):
        y, measured = _resolve_axis(y, measured, axis, sweep)
    arrayed = [axis for axis, sweep in enumerate(indirect) if sweep.scheme == "array"]
    if len(arrayed) > 1:
        raise ValueError("two arrayed axes are not supported: say with scheme= which one is a time axis")
    if not measured.any():
        raise ValueError("the run was stopped before its first whole increment: give a longer one")
    last = _time_axis(direct.width_hz, direct.ppm)
    axes = [*map(_indirect_axis, indirect, y.shape), replace(last, start=(dropped - group_delay) * last.dt)]
    record = make_record(y, axes, measured, arrayed[0] if arrayed else None)
    return replace(record, scale=scale, from_spectrometer=True)


def power_of_two(exponent: float, name: str) -> float:
    if not -200 < exponent < 200:
        raise ValueError(f"{name} is {exponent:g}, which is no scale's exponent: restore the original file")
    return float(2.0**exponent)


def given_group_delay(options: Options) -> float | None:
    if options.group_delay is None:
        return None
    delay = validate.real_number(options.group_delay, "group_delay")
    if delay < 0:
        raise ValueError(f"group_delay must be 0 or more samples, not {delay}")
    return delay


def _resolve_axis(
    y: NDArray[Any], measured: NDArray[Any], axis: int, sweep: Sweep
) -> tuple[NDArray[Any], NDArray[Any]]:
    """One row for each increment of `axis`, at its place on the grid."""
    y, measured = np.moveaxis(y, axis, 0), np.moveaxis(measured, axis, 0)
    rows_per_increment = 2 if sweep.scheme in PAIRED_SCHEMES else 1
    if rows_per_increment == 2:
        if len(y) % 2:  # the run was stopped inside a pair
            y, measured = (np.concatenate([rows, np.zeros_like(rows[:1])]) for rows in (y, measured))
        y, measured = _combine_pairs(y[::2], y[1::2], sweep), _measured_pairs(measured)
    if sweep.schedule is not None:
        index = list(sweep.schedule[: len(y)])
        if len(index) < len(y) or len(set(index)) < len(index) or min(index) < 0:
            raise ValueError(
                f"nuslist must name a different grid point for each of the {len(y)} increments: "
                "restore the list that the experiment ran with"
            )
        length = max(sweep.grid_rows // rows_per_increment, max(index) + 1)
        require_fillable("nuslist or NusTD", length * y[0].size, y.size)
        y, measured = _scatter(y, index, length), _scatter(measured, index, length)
    if sweep.scheme == "states-tppi":
        y[1::2] *= -1
    if sweep.scheme == "array":
        # A snapshot that was never acquired has no amplitudes to fit.
        acquired = np.nonzero(measured)[0].max(initial=0) + 1
        y, measured = y[:acquired], measured[:acquired]
    return np.moveaxis(y * measured, 0, axis), np.moveaxis(measured, 0, axis)


def _measured_pairs(measured: NDArray[Any]) -> NDArray[Any]:
    """Without noise, either row of a pair can be zero. Only where a run ends is half a pair incomplete."""
    is_before_end = np.logical_or.accumulate(measured[::-1], axis=0)[::-1]
    return (measured[::2] | measured[1::2]) & is_before_end[1::2]


def _combine_pairs(first: NDArray[Any], second: NDArray[Any], sweep: Sweep) -> NDArray[Any]:
    """The part of each pair that turns the same way in both dimensions: the antiecho."""
    if sweep.scheme == "echo-antiecho":
        return first if sweep.mirrored else second
    return first - 1j * second if sweep.mirrored else first + 1j * second


def _scatter(rows: NDArray[Any], index: list[int], length: int) -> NDArray[Any]:
    grid = np.zeros((length, *rows.shape[1:]), rows.dtype)
    grid[index] = rows
    return grid


def _indirect_axis(sweep: Sweep, length: int) -> Axis:
    if sweep.scheme == "array":
        has_delays = len(sweep.delays) >= length
        return Axis(time_unit="s", times=np.array(sweep.delays[:length])) if has_delays else Axis()
    scale = sweep.ppm
    if sweep.scheme == "phase-modulated" and scale is not None:
        # Only one sense of rotation was recorded, and the header does not say which. Nothing turns
        # it round on one axis alone while keeping the decay, so here the scale carries the sign.
        if sweep.mirrored is None:
            scale = None
        elif sweep.mirrored:
            scale = PpmScale(scale.carrier_ppm, -scale.hz_per_ppm)
    return _time_axis(sweep.width_hz, scale)


def _time_axis(width_hz: float, scale: PpmScale | None) -> Axis:
    return Axis(1 / width_hz, "s", ppm=scale) if 1e-300 < width_hz < math.inf else Axis()
