"""From the search's outcome to the table, the summary and the extras of a `Fit`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fasthr._engine.constrained.buffers import FREE
from fasthr._engine.findings import time_axis
from fasthr._engine.guided.fitter import Fitter
from fasthr._engine.guided.growth import LEANING, SUSPECT
from fasthr._engine.guided.model import Model
from fasthr._engine.guided.search import Outcome, Search
from fasthr._engine.inspection import find_onset
from fasthr._engine.origin import move_to_origin
from fasthr._model.fit import STOP_REASONS
from fasthr._model.rules import Rules
from fasthr._model.shapes import GAUSSIAN_RATE, voigt_slopes
from fasthr._numerics.scalars import TURN

_CANCELLING = 30.0  # times the signal's energy, in one line
_NOTABLE = 0.1  # of the signal; a slighter line at a limit is flagged by its own infinite error
_NEIGHBOUR = 1.5  # bins or widths
_FALSE_OUTLIER = 1e-4  # the chance that noise alone has one
_NOT_CONVERGED = ("max_iterations", "degenerate", "leakage")
_EXPLAINED = 1e-6  # of a filtered band's energy, left over


class Report:
    def __init__(self, fitter: Fitter, search: Search, rules: Rules) -> None:
        self._fitter, self._search = fitter, search
        catalogue, settings, axes = fitter.catalogue, fitter.settings, fitter.sampling.axes
        self._names = [] if settings.prior is None else list(settings.prior.names)
        self._links = [
            [
                link
                for link in rules.links(row)
                if _is_estimated(catalogue.status, kind, link, catalogue.named)
            ]
            for kind, row in enumerate(catalogue.rows)
        ]
        # Each of the kernels' values, as a column of the rules.
        self._quantities = np.r_[: 3 * axes, np.tile([3 * axes, 3 * axes + 1], fitter.sampling.snapshots)]
        self._marks = np.r_[
            : 2 * axes,
            3 * axes : len(self._quantities) : 2,
            3 * axes + 1 : len(self._quantities) : 2,
            2 * axes : 3 * axes,
        ]
        is_free = (catalogue.status == FREE)[:, self._quantities]
        self._low, self._high = (
            np.where(is_free, each[:, self._quantities], np.nan) for each in (catalogue.low, catalogue.high)
        )
        self._follows = (catalogue.ties != 0)[:, self._quantities]
        self._rates = np.r_[1 / (TURN * settings.dt), 1 / settings.dt]
        self._idle = np.flatnonzero(np.tile(np.array(fitter.sampling.lengths) == 1, 2))

    def rows(self, model: Model) -> NDArray[np.intp]:
        """The named lines, then the others in the band, strongest first."""
        named = np.arange(self._fitter.catalogue.named)
        if len(model) == len(named):
            return named
        inside = self._search.unnamed.inside(model)
        return np.concatenate([named, inside[np.argsort(-model.energies[inside], kind="stable")]])

    def write(
        self, outcome: Outcome, rows: NDArray[np.intp], ids: NDArray[np.int64]
    ) -> tuple[Any, list[float], dict[str, Any]]:
        fitter, model = self._fitter, outcome.model
        axes, background, variances = fitter.sampling.axes, fitter.background, fitter.variances(model)
        variance, values = fitter.test.variance(model), model.values[rows]
        amplitudes = model.amplitudes[rows]
        # Even an exact fit leaves a parameter that the samples cannot see unknown, so the unit is never 0.
        unit = (variance + 1e-300) / (2 - fitter.sampling.is_real) * background.levels(values)
        along = unit * background.levels_along(amplitudes)
        poles = variances.poles[rows] * along[:, None, None]
        own = variances.own[rows] * (
            unit[:, None, None]
            if background.mixing is None
            else unit[:, None, None] * background.mixing.diagonal().real[:, None]
        )
        spread = np.sqrt(own + variances.through_poles[rows] * along[:, None, None])
        magnitudes = np.abs(amplitudes)
        phase_errors = np.divide(
            spread[..., 1], magnitudes, out=np.full(magnitudes.shape, np.inf), where=magnitudes > 0
        )
        pole_errors = np.sqrt(poles.diagonal(axis1=1, axis2=2)[:, : 2 * axes]) * self._rates
        is_stuck = self._is_stuck(model)
        pole_errors[:, axes:][is_stuck[rows]] = pole_errors[:, self._idle] = np.inf
        table: Any = np.concatenate(
            [
                values[:, : 2 * axes] * self._rates + 0.0,
                amplitudes.view(float) / fitter.scale,
                pole_errors,
                spread[..., 0] / fitter.scale,
                phase_errors,
                ids[:, None],
            ],
            axis=1,
        )
        if fitter.sampling.origin.any():
            move_to_origin(table, fitter.sampling.origin, fitter.sampling.snapshots)
        reason, is_sound = self._verdict(outcome, rows, is_stuck)
        summary = [
            variance / fitter.scale / fitter.scale,
            is_sound,
            STOP_REASONS.index(reason),
            fitter.iterations,
            len(rows),
        ]
        extras: dict[str, Any] = {"links": [self._links[kind] for kind in model.kinds[rows].tolist()]}
        if self._names:
            extras["names"] = self._names + [None] * (len(rows) - len(self._names))
        if fitter.settings.prior is not None or fitter.catalogue.has_widths:
            extras["at_bound"] = self._at_bound(model)[rows]
        if fitter.catalogue.has_widths:
            extras |= self._widths(values, poles)
        if model.envelopes:
            steps = enumerate(fitter.settings.dt.tolist())
            extras["envelopes"] = [
                model.envelopes[axis].stretched(dt).fields() if axis in model.envelopes else None
                for axis, dt in steps
            ]
        if background.fields is not None:
            extras["noise"] = background.fields
        if warnings := self._warnings(outcome, rows, ids):
            extras["warnings"] = warnings
        if fitter.settings.trace:
            extras["trace"] = fitter.steps
        return table, [float(each) for each in summary], extras

    def _is_stuck(self, model: Model) -> NDArray[np.bool_]:
        """[line, axis]: whether its damping ran to a limit that is none of the user's bounds."""
        catalogue, dampings = (
            self._fitter.catalogue,
            slice(self._fitter.sampling.axes, 2 * self._fitter.sampling.axes),
        )
        values, kinds = model.values[:, dampings], model.kinds
        is_at_limit = (values <= catalogue.least[kinds, dampings]) | (
            values >= catalogue.most[kinds, dampings]
        )
        return np.asarray(
            is_at_limit & (self._low[kinds, dampings] < values) & (values < self._high[kinds, dampings])
        )

    def _at_bound(self, model: Model) -> NDArray[np.bool_]:
        values, named = model.values.copy(), self._fitter.catalogue.named
        values[:, 3 * self._fitter.sampling.axes :: 2] /= self._fitter.scale
        marks = (values <= self._low[model.kinds]) | (values >= self._high[model.kinds])
        if marks.any():
            marks |= (self._follows[model.kinds] & marks[:named].T).any(axis=2)
        return np.asarray(marks[:, self._marks])

    def _widths(self, values: NDArray[np.float64], poles: NDArray[np.float64]) -> dict[str, Any]:
        dt, axes = self._fitter.settings.dt, self._fitter.sampling.axes
        dampings, rates = np.arange(axes, 2 * axes), np.arange(2 * axes, 3 * axes)
        per_square = 1 / (GAUSSIAN_RATE * dt**2)
        widths, of_square = (
            np.sqrt(values[:, rates] * per_square),
            np.sqrt(poles[:, rates, rates]) * per_square,
        )
        # Near 0 a width goes as the root of the rate, and so does its error.
        slope = 1 / np.maximum(2 * widths, np.sqrt(np.minimum(of_square, 1e300)) + 1e-300)
        by_lorentzian, by_gaussian = voigt_slopes(-values[:, dampings] / (np.pi * dt), widths)
        first, second = -by_lorentzian / (np.pi * dt), by_gaussian * slope * per_square
        with np.errstate(invalid="ignore", over="ignore"):
            total = first**2 * poles[:, dampings, dampings] + (by_gaussian * slope * of_square) ** 2
            total += 2 * first * np.where(of_square > 0, second, 0) * poles[:, dampings, rates]
        errors = np.hstack(
            [slope * of_square, np.sqrt(np.where(np.isnan(total), np.inf, np.maximum(total, 0)))]
        )
        return {"gaussian_width": widths, "width_std": errors}

    def _verdict(
        self, outcome: Outcome, rows: NDArray[np.intp], is_stuck: NDArray[np.bool_]
    ) -> tuple[str, bool]:
        fitter, model, unnamed = self._fitter, outcome.model, self._search.unnamed
        energies, energy = model.energies[rows], fitter.test.energy
        is_degenerate = (is_stuck[rows].any(axis=1) & (energies > _NOTABLE * energy)).any()
        if (is_huge := energies > _CANCELLING * energy).any():
            is_degenerate |= (
                self._search.growth.supports(model)[1][rows][is_huge] < SUSPECT * fitter.test.needed(model)
            ).any()
        is_complete = len(rows) - unnamed.first >= unnamed.limit
        if not model.settled or fitter.must_stop:
            reason = "max_iterations"
        elif is_degenerate:
            reason = "degenerate"
        elif unnamed.is_counted and is_complete:
            reason = "n_modes"
        elif fitter.test.is_exact(model):
            is_hidden = fitter.test.is_leaky and model.cost > _EXPLAINED * energy
            reason = "leakage" if is_hidden else "exact_fit"
        elif is_complete:
            reason = "max_modes"
        else:
            reason = "no_progress" if outcome.residual.excess or unnamed.is_counted else "noise_reached"
        return reason, reason not in _NOT_CONVERGED and not (unnamed.is_counted and reason == "no_progress")

    def _warnings(self, outcome: Outcome, rows: NDArray[np.intp], ids: NDArray[np.int64]) -> dict[str, Any]:
        fitter, (model, residual, aliased) = self._fitter, outcome
        warnings: dict[str, Any] = {}
        if samples := self._outliers(outcome):
            warnings["outliers"] = {"samples": samples, "clipped": 0}
        if residual.excess:
            warnings["misfit"] = {
                "excess": residual.excess,
                "frequency": (residual.angles * self._rates[: len(residual.angles)]).tolist(),
            }
        axis, unnamed = time_axis(fitter.settings), model.energies[fitter.catalogue.named :]
        imitates = (
            len(unnamed) > 2 and unnamed.sum() > fitter.test.energy
        )  # silence, by cancelling each other
        is_doubted = warnings or fitter.background.fields is not None or imitates
        looks = is_doubted and residual.plain is not None
        if looks and axis is not None and (onset := find_onset(fitter.frame, axis, fitter.sampling.mask)):
            warnings["onset"] = {"axis": axis, "sample": onset}
        for code, lines in (("alias", aliased), ("unresolved", self._unresolved(model))):
            if len(lines) and (is_listed := np.isin(rows, lines)).any():
                warnings[code] = {"ids": ids[is_listed].tolist()}
        return warnings

    def _outliers(self, outcome: Outcome) -> list[int]:
        """Those that the plain search found in the residual, if they stand out of this fit's noise too."""
        fitter, plain = self._fitter, outcome.residual.plain
        seen = None if plain is None else plain._extras.get("warnings", {}).get("outliers")
        if seen is None:
            return []
        sampling, samples = fitter.sampling, np.array(seen["samples"], np.intp)
        power = np.mean(np.abs(fitter.residual(outcome.model)) ** 2, axis=0).ravel()[samples]
        ratio = (1 + sampling.is_real) * np.log(sampling.measured / _FALSE_OUTLIER)
        mean = outcome.model.cost / (sampling.measured * sampling.snapshots)
        return list(samples[power > min(ratio, sampling.measured / 2) * mean].tolist())

    def _unresolved(self, model: Model) -> Any:
        """Lines whose work a neighbour could do. Bounds keep a named line from that, so those are exempt."""
        fitter, axes = self._fitter, self._fitter.sampling.axes
        is_open = np.isinf(self._high[model.kinds, : 2 * axes] - self._low[model.kinds, : 2 * axes]).any(
            axis=1
        )
        variances = fitter.variances(model)
        # No line's support is below its squared magnitude over its whole variance.
        limit = SUSPECT * fitter.test.needed(model) * (variances.own + variances.through_poles)[..., 0]
        is_open &= (np.abs(model.amplitudes) ** 2 <= limit).all(axis=1)
        if len(model) < 2 or not is_open.any():
            return []
        (unique, support), needed = self._search.growth.supports(model), fitter.test.needed(model)
        rows = np.flatnonzero(
            is_open
            & (model.energies > needed)
            & (support < np.minimum(SUSPECT * needed, LEANING * unique + 1e-300))
        )
        if not len(rows):
            return []
        angles, rates = model.values[:, :axes], fitter.catalogue.rates(model.values)
        is_near = fitter.space.apart(angles[rows, None], rates[rows, None], angles, rates) < _NEIGHBOUR
        return rows[is_near.sum(axis=1) > 1]


def _is_estimated(status: NDArray[np.int64], kind: int, link: list[Any], named: int) -> bool:
    """A pure decay's frequency and phase are free in the prior, and not in the fit."""
    return bool(status[link[1] if 0 <= link[1] < named else kind, link[0]] == FREE)
