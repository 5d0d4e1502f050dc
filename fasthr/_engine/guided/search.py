"""The order of the moves: place the named lines, add others, and try harder if the residual asks for it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fasthr._engine.constrained.buffers import FREE
from fasthr._engine.guided import envelopes
from fasthr._engine.guided.effort import Effort
from fasthr._engine.guided.fitter import Fitter
from fasthr._engine.guided.growth import Growth
from fasthr._engine.guided.lobes import Lobes
from fasthr._engine.guided.model import Model
from fasthr._engine.guided.placement import Placement
from fasthr._engine.guided.unnamed import Unnamed
from fasthr._model.fit import Fit

_BEYOND_NOISE = 1.2  # times the detection limit: noise alone passes the limit itself too often for a warning
_MOST_PASSES = 6  # of mending, each of which has improved the fit
_AS_USUAL = 1.2  # times the variance of the last full search: frames of one scene differ by less


class Residual(NamedTuple):
    """What a residual holds besides white noise."""

    excess: float = 0.0  # its highest peak over the detection limit, if that is more than noise
    angles: Any = None  # of that peak
    plain: Fit | None = None  # the plain search's fit to it


class Outcome(NamedTuple):
    model: Model
    residual: Residual
    aliased: list[int]


class Search:
    def __init__(self, fitter: Fitter) -> None:
        self._fitter, self._lobes = fitter, Lobes(fitter)
        self._placement = Placement(fitter, self._lobes.highest)
        self.unnamed = Unnamed(fitter, self._lobes.highest)
        self.growth = Growth(fitter, self.unnamed)
        self._effort = Effort(fitter, self.unnamed, self.growth)

    def afresh(self) -> Outcome:
        fitter, plain = self._fitter, None
        self.growth.limit = self.unnamed.limit
        if self.unnamed.are_wanted and fitter.background.may_be_coloured:
            # Taken as white, coloured noise would yield lines, and they would whiten the residual.
            plain = fitter.background.plain_fit(fitter.frame, None)
        fitter.set_noise(None if plain is None else plain._extras.get("noise"))
        if plain is not None and fitter.background.is_ridged and not self.unnamed.is_counted:
            self.growth.limit = min(self.unnamed.limit, len(plain))  # only its test knows the ridges
        return self._complete(self._placement.place_all(), orders=True)

    def follow(
        self, previous: Model, noise: dict[str, Any] | None, usual_variance: float
    ) -> tuple[Outcome, bool]:
        """From an earlier frame's lines. Returns also whether it had to search anew."""
        fitter = self._fitter
        fitter.set_noise(noise)
        started, model = fitter.begin(), fitter.refine(previous, afresh=True)
        fitter.note("start", model, True, started)
        outcome = self._complete(self.growth.prune(model), orders=False)
        variance = fitter.test.variance(outcome.model) / fitter.scale / fitter.scale
        is_coloured = fitter.background.fields is not None
        if (
            not (outcome.residual.excess or is_coloured)
            or variance < _AS_USUAL * usual_variance
            or fitter.must_stop
        ):
            return outcome, False
        noise, fresh = fitter.background.fields, self.afresh()
        if (
            noise is None
            and fitter.background.fields is None
            and fitter.test.prefers(outcome.model, fresh.model, 0)
        ):
            return outcome, True
        return fresh, True

    def _complete(self, model: Model, *, orders: bool) -> Outcome:
        fitter = self._fitter
        model, residual = self._improve(self._grow(model))
        noise = None if residual.plain is None else residual.plain._extras.get("noise")
        if noise is not None or fitter.background.fields is not None:
            started = fitter.begin()
            fitter.set_noise(noise)
            model = fitter.refine(model)
            fitter.note("colour", model, True, started)
            model, residual = self._improve(self._grow(self.growth.prune(model)))
        before = model
        model = self._tidy(fitter.polish(envelopes.with_spare_terms(fitter, envelopes.trim(fitter, model))))
        if orders:
            model = self._placement.in_order(model)
        if fitter.space.is_banded:
            model = self.growth.prune(model)  # lines may have crossed the band's edge
        model, aliased = self._lobes.try_aliases(model)
        if not model.settled:
            model = fitter.polish(model)
        if residual.excess and fitter.test.prefers(model, before, 1):
            residual = self._inspect(model)
        return Outcome(model, residual, aliased)

    def _grow(self, model: Model) -> Model:
        if not self.unnamed.are_wanted:
            return envelopes.extend(self._fitter, model)
        return self.growth.simplify(self.growth.grow(model))

    def _improve(self, model: Model) -> tuple[Model, Residual]:
        fitter = self._fitter
        for turn in range(_MOST_PASSES):
            residual = self._inspect(model)
            # What passes for colour may be lines in the wrong place.
            misfits = bool(residual.excess) or (
                residual.plain is not None
                and "noise" in residual.plain._extras
                and fitter.background.fields is None
            )
            mended = self._placement.mend(model, misfits)
            if self.unnamed.limit and mended is model:
                mended = self._effort.try_harder(model, misfits, turn == 0)
            if mended is model:
                return model, residual
            is_slight = not fitter.test.prefers(mended, model, 1) and len(mended) == len(model)
            model = self._grow(mended)
            if is_slight and model is mended and not residual.excess:
                return model, residual
        return model, self._inspect(model)

    def _inspect(self, model: Model) -> Residual:
        fitter, periodogram = self._fitter, self._fitter.periodogram
        if fitter.test.is_exact(model):
            return Residual()
        plain = fitter.background.inspect(fitter.residual(model))
        if plain is not None and not len(plain) and "misfit" not in plain.warnings:
            return Residual(plain=plain)
        power: NDArray[np.float32] = fitter.power(model)
        if fitter.space.is_banded:
            power = power * self.unnamed.band_weights
        top = int(power.argmax())
        excess = float(power[top]) / fitter.test.promising(model)
        if excess < _BEYOND_NOISE:
            return Residual(plain=plain)
        level = periodogram.levels[int(np.searchsorted(periodogram.starts, top, "right")) - 1]
        indices = np.unravel_index(top - level.place.start, level.shape)
        angles = np.array([scan.angles[index] for scan, index in zip(level.scans, indices, strict=True)])
        return Residual(excess, self.unnamed.canonical(angles)[0], plain)

    def _tidy(self, model: Model) -> Model:
        """Bring free frequencies that have strayed back to the period, and the side, that is reported."""
        fitter, catalogue, axes = self._fitter, self._fitter.catalogue, self._fitter.sampling.axes
        angles, (low, high) = model.values[:, :axes], catalogue.windows.T
        has_strayed = ((angles < low) | (angles > high)).any(axis=1) | (fitter.space.sides(angles) < 0)
        if fitter.sampling.is_real and not fitter.space.is_banded:
            has_strayed |= angles[:, fitter.space.last_axis] < 0
        for row in np.flatnonzero(has_strayed):
            kind, trial = model.kinds[row], model.copy()
            is_open = (
                (catalogue.status[kind, :axes] == FREE)
                & np.isinf(catalogue.low[kind, :axes])
                & np.isinf(catalogue.high[kind, :axes])
            )
            np.copyto(
                trial.values[row, :axes], self.unnamed.canonical(model.values[row, :axes])[0], where=is_open
            )
            if (trial.values != model.values).any():
                trial = fitter.polish(fitter.refine(trial, afresh=True))
                model = trial if fitter.test.prefers(trial, model, -0.01) else model
        return model
