"""Trying harder: the fits that adding one peak of the residual after another does not lead to."""

import numpy as np

from fasthr._engine.guided import envelopes
from fasthr._engine.guided.fitter import Fitter
from fasthr._engine.guided.growth import MARGIN, SUSPECT, Growth
from fasthr._engine.guided.model import Model
from fasthr._engine.guided.unnamed import SLOW, Unnamed
from fasthr._numerics.scalars import TURN

# Samples times lines squared: so small a fit tries to split its lines even beside a clean residual.
_SMALL = 2e4
_MOST_SPLITS = 8
_CLOSE = 1.0  # bins or widths: peaks of a periodogram are a poor start for lines that are nearer
_SPARE_PLAIN_MODES = 2  # a plain fit with more than these beyond the lines is tracing their shapes
_MANY_TERMS = 12  # an envelope that needs more may be hiding lines
_MASKING = 0.1  # of the residual: where a line must explain as much, a few of them hide each other
_MOST_RUNGS = 3


class Effort:
    def __init__(self, fitter: Fitter, unnamed: Unnamed, growth: Growth) -> None:
        self._fitter, self._unnamed, self._growth, self._axes = fitter, unnamed, growth, fitter.sampling.axes

    def try_harder(self, model: Model, misfits: bool, is_first: bool) -> Model:
        """`misfits`: whether the residual is known to hold more than noise."""
        better = self._reshuffle(model, misfits)
        if better is model:
            better = self._climb(self._as_decays_only(model))
        if is_first and (misfits or self._is_crowded(better) or better.terms > _MANY_TERMS):
            better = self._from_plain_modes(better)
        return better

    def _splits(self, model: Model) -> list[Model]:
        fitter, unnamed, trials = self._fitter, self._unnamed, []
        for row in sorted(unnamed.inside(model), key=lambda row: -model.energies[row])[:_MOST_SPLITS]:
            angles, rates = model.values[row, : self._axes], fitter.catalogue.rates(model.values[row])
            width, is_decay = (
                np.maximum(rates, fitter.space.narrowest),
                fitter.catalogue.is_decay[model.kinds[row]],
            )
            if is_decay:
                halves = [(angles, 2 * width), (angles, rates / 3)]
            else:
                halves = [(angles - width / 2, rates), (angles + width / 2, rates)]
            if model.energies[row] > fitter.test.needed(model):
                trials.append(unnamed.added(model.without(row), halves, as_decays=is_decay))
        return trials

    def _with_a_peak(self, model: Model, is_forced: bool) -> list[Model]:
        spots = self._unnamed.candidates(model, 1, is_forced)
        return [self._unnamed.added(model, spots)] if spots else []

    def _reshuffle(self, model: Model, misfits: bool) -> Model:
        """Split a line in two, or add one. With the count reached, the weakest then goes."""
        fitter, growth = self._fitter, self._growth
        is_exchange = growth.room(model) <= 0
        if not (misfits or fitter.is_cheap(model, _SMALL)) or (is_exchange and not self._unnamed.is_counted):
            return model
        trials = self._splits(model) + (self._with_a_peak(model, False) if is_exchange else [])
        if any(fitter.sampling.is_uneven) and fitter.catalogue.is_decay[model.kinds].any():
            trials += self._unnamed.with_new_decays(model)
        goal = model.cost - fitter.test.promising(model) / SUSPECT
        for trial in trials:
            if fitter.must_stop or fitter.test.is_exact(model):
                break
            started, trial = fitter.begin(), fitter.refine(trial, afresh=True, goal=goal)
            if trial.cost < goal:
                trial = growth.prune(trial)
            if growth.room(trial) >= 0 and fitter.choose("split", model, trial, MARGIN, started) is trial:
                return trial
        return model

    def _climb(self, model: Model) -> Model:
        """Add a few lines untested, and test them together. On an even grid the plain search does that."""
        fitter, rung = self._fitter, model
        if self._unnamed.is_counted or not any(fitter.sampling.is_uneven) or fitter.settings.noise_variance:
            return model
        for _ in range(_MOST_RUNGS * (fitter.test.promising(model) > _MASKING * model.cost)):
            if fitter.must_stop or fitter.test.is_exact(rung) or self._growth.room(rung) <= 0:
                break
            started, trials = (
                fitter.begin(),
                self._with_a_peak(rung, True) + self._unnamed.with_new_decays(rung),
            )
            if not trials:
                break
            rung = min((fitter.refine(trial, afresh=True) for trial in trials), key=fitter.test.merit)
            if fitter.choose("ladder", model, rung, MARGIN, started) is rung:
                return self._growth.prune(rung)
        return model

    def _as_decays_only(self, model: Model) -> Model:
        """While decays are missing, slow cosines pass for the rest. Start again without those."""
        fitter, unnamed, started = self._fitter, self._unnamed, self._fitter.begin()
        if not fitter.sampling.is_real or fitter.must_stop:
            return model
        rows = unnamed.inside(model)
        rows = rows[
            fitter.space.from_mirror(
                model.values[rows, : self._axes], fitter.catalogue.rates(model.values[rows])
            )
            < SLOW
        ]
        if fitter.catalogue.is_decay[model.kinds[rows]].all():
            return model
        best, rung = model, fitter.refine(model.without(rows))
        for _ in range(len(rows) if unnamed.is_counted else 2 * len(rows)):
            trials = self._unnamed.with_new_decays(rung) if self._growth.room(rung) > 0 else []
            if not trials:
                break
            rung = min((fitter.refine(trial, afresh=True) for trial in trials), key=fitter.test.merit)
            if not unnamed.is_counted or len(rung) == len(model):
                best = fitter.choose("to_decay", best, rung, -MARGIN * (best is model), started)
        return best

    def _is_crowded(self, model: Model) -> bool:
        angles, rates = model.values[:, : self._axes], self._fitter.catalogue.rates(model.values)
        distances = self._fitter.space.apart(angles[:, None], rates[:, None], angles, rates)
        return bool(np.count_nonzero(distances < _CLOSE) > len(model))

    def _from_plain_modes(self, model: Model) -> Model:
        """The plain search parts lines within one bin, which no periodogram does."""
        fitter, settings, growth, started = (
            self._fitter,
            self._fitter.settings,
            self._growth,
            self._fitter.begin(),
        )
        if self._unnamed.first or fitter.must_stop:
            return model
        plain = fitter.background.plain_fit(fitter.frame, settings.n_modes)
        if plain is None or not 1 < len(plain) <= len(
            model
        ) + _SPARE_PLAIN_MODES + model.terms // _MANY_TERMS * len(model):
            return model
        spots = list(zip(TURN * plain.frequency, np.maximum(-plain.damping, 0), strict=True))
        trial = self._unnamed.added(model.without(self._unnamed.inside(model)), spots)
        trial.envelopes = {}
        trial = growth.as_cosines(fitter.refine(trial, afresh=True))
        trial = growth.simplify(growth.prune(envelopes.extend(fitter, trial)))
        if self._unnamed.is_counted and growth.room(trial) > 0:
            return model
        return fitter.choose("restart", model, trial, MARGIN, started)
