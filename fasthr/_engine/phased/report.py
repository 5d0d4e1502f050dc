"""From the end of the search to a `Fit`: the lines alone, without the baseline and the artefacts."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fasthr._engine.origin import move_to_origin
from fasthr._engine.phased.search import Search
from fasthr._engine.setup.settings import Settings
from fasthr._model import phased_fisher
from fasthr._model.details import frozen
from fasthr._model.fit import STOP_REASONS, Fit
from fasthr._numerics.scalars import TURN

_AT_THE_CARRIER = 2.0  # bins and line widths
_NOTABLE = 0.03  # of the highest line: a smaller stray is a flaw of the receiver or of a line's shape
_MUCH, _ABOVE_THE_NOISE = 0.01, 1.5  # of the signal's energy, and times the variance
_UNFITTED = 2.0  # times the needed gain: a peak that noise would not leave


def listed_rows(search: Search) -> NDArray[np.intp]:
    """Strongest first."""
    lines = search.lines
    rows = np.flatnonzero(~search.is_baseline & (lines.amplitudes != 0))
    return rows[np.argsort(-lines.heights[rows], kind="stable")]


def _in_the_band(
    angles: NDArray[np.float64], settings: Settings
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """The aliases nearest to the band, and whether they are in it."""
    low, high = TURN * np.array(settings.band[0] or (-0.5, 0.5))
    angles = angles - TURN * np.round((angles - (low + high) / 2) / TURN)
    return angles, (low <= angles) & (angles <= high)


def _has_failed(search: Search) -> bool:
    """Whether the lines leave much of the signal, or are far from the samples that were left out."""
    shared, noise = search.shared, _ABOVE_THE_NOISE * search.survey.variance
    powers = np.abs(shared.y - shared.offset) ** 2
    errors = np.abs(shared.y - shared.offset - shared.factor * search.lines.plain) ** 2 - noise
    first = slice(1, shared.spoiled)
    return bool(
        errors[shared.used].sum() > _MUCH * powers[shared.used].sum()
        or errors[first].sum() > powers[first].sum()
    )


def _warnings(search: Search, rows: NDArray[np.intp], settings: Settings) -> dict[str, dict[str, Any]]:
    lines, rate = search.lines, 1 / (TURN * settings.dt[0])
    found: dict[str, dict[str, Any]] = {}
    gross = search.survey.gross_peaks()
    poles, heights = (
        np.r_[search.strays.poles, gross.poles],
        np.r_[search.strays.heights, np.abs(gross.values)],
    )
    angles, is_inside = _in_the_band(poles.imag, settings)
    is_carrier = np.abs(poles.imag) < _AT_THE_CARRIER * (TURN / len(lines.plain) - poles.real)
    least = max(_NOTABLE * lines.heights[rows].max(initial=0), math.sqrt(_UNFITTED * search.survey.needed))
    is_narrow = poles.real > search.fastest_decay / 4
    if (is_stray := is_inside & is_narrow & (heights > least) & ~is_carrier).any():
        found["out_of_phase"] = {"frequency": (rate * angles[is_stray]).tolist()}
    if _has_failed(search):
        found["out_of_phase"] = {"frequency": []}
    angles, is_inside = _in_the_band(search.leftovers.poles.imag, settings)
    excess = np.abs(search.leftovers.values) ** 2 / search.survey.needed * is_inside
    if excess.max(initial=0) > _UNFITTED:
        place = [float(rate * angles[excess.argmax()])]
        found["misfit"] = {"excess": float(excess.max()), "frequency": place, "of_lines": True}
    return found


def _summary(search: Search, has_misfit: bool, variance: float) -> list[float]:
    reason = "max_modes" if search.is_full else "no_progress" if has_misfit else "noise_reached"
    if search.session.must_stop or not search.is_settled:
        reason = "max_iterations"
    iterations = search.session.work.equations.iterations
    return [variance, reason != "max_iterations", STOP_REASONS.index(reason), iterations, 0]


def finish(
    search: Search, rows: NDArray[np.intp], settings: Settings, scale: float, measured: NDArray[np.bool_]
) -> Fit:
    lines, shared, (dt,) = search.lines, search.shared, settings.dt.tolist()
    start = 0.0 if settings.start is None else float(settings.start[0])
    angles, is_inside = _in_the_band(lines.poles[rows].imag, settings)
    phase, delay = float(np.angle(shared.gain)), shared.slope * dt - start
    table = np.zeros((len(rows), 9))
    table[:, 0], table[:, 1] = angles / (TURN * dt), lines.poles[rows].real / dt
    turns = np.exp(1j * shared.slope * lines.poles[rows].imag)
    amplitudes = scale * shared.gain * np.abs(lines.amplitudes[rows]) * turns
    table[:, 2], table[:, 3], table[:, -1] = (
        amplitudes.real,
        amplitudes.imag,
        search.session.crowd.modes.ids[rows],
    )
    move_to_origin(table, np.array([start]), 1)

    extras: dict[str, Any] = {"shape": list(settings.shape), "shared_phase": [phase, delay]}
    extras["local_noise"] = frozen(scale * np.sqrt(search.survey.variances(lines.poles[rows])[:, None]))
    if start:
        extras["start"] = [start]
    if not measured.all():
        extras["measured"] = np.packbits(measured)
    if shared.spoiled:
        extras["left_out"] = list(range(shared.spoiled))
    if shared.envelope is not None and shared.terms:
        terms, envelope = slice(shared.terms), shared.envelope.stretched(dt)
        kept = envelope._replace(polynomials=envelope.polynomials[terms], weights=envelope.weights[terms])
        extras["envelopes"] = [kept.fields()]
    if warnings := _warnings(search, rows, settings):
        extras["warnings"] = warnings

    def wrapped(table: NDArray[np.float64]) -> Fit:
        fit = Fit._wrap(table, settings.dt)
        fit._summary, fit._extras = (
            _summary(search, "misfit" in warnings, search.survey.variance * scale * scale),
            extras,
        )
        fit._summary[-1] = len(table)
        return fit

    if len(rows):
        table[:, 4:8] = phased_fisher.errors(wrapped(table.copy()))
    if settings.band[0] is None:
        return wrapped(table)
    inside = wrapped(table)[is_inside]
    inside._summary = [*inside._summary[:-1], len(inside)]
    return inside
