"""The moves that add, drop, merge and split unnamed lines. Each is tested with the lines' own shape."""

import numpy as np
from numpy.typing import NDArray

from fasthr._engine.guided import envelopes
from fasthr._engine.guided.fitter import Fitter
from fasthr._engine.guided.kinds import AS_DECAY
from fasthr._engine.guided.model import Model
from fasthr._engine.guided.unnamed import SLOW, Unnamed
from fasthr._model.fit import Fit
from fasthr._numerics.scalars import TURN

SUSPECT = 4.0  # times a line's price: with less support, only a fit without the line can tell
LEANING = 0.7  # support under this share of the unique energy is more than the estimate's own error
_FIRST_ROUND = 8  # peaks. A round takes this many more than there are lines, so the count doubles.
_MOST_FAILED_TRIALS = 3  # suspects come weakest first, so later ones are unlikely to go
_MARGIN = 0.05  # of a line's price: what a move must gain if it adds no line
_DECAY_DISCOUNT = 0.5  # of a line's price: a decay has half the parameters of a cosine
_MERGING_REACHES = (1.0, 3.0)  # in widths: a shoulder, and a satellite
_SMALL = (
    2e5  # samples times lines squared: so small a fit tries to split its lines even beside a clean residual
)
_MOST_SPLITS = 8
_SPARE_PLAIN_MODES = 2  # a plain fit with more than these beyond the lines is tracing their shapes


class Growth:
    def __init__(self, fitter: Fitter, unnamed: Unnamed) -> None:
        self._fitter, self._unnamed, self._axes = fitter, unnamed, fitter.sampling.axes
        self.limit = unnamed.limit

    def room(self, model: Model) -> int:
        """For more lines in the band. Without a known variance, the test needs a residual."""
        fitter, sampling = self._fitter, self._fitter.sampling
        per_line = (
            3 * self._axes * fitter.catalogue.has_widths or self._axes + fitter.is_damped.sum()
        ) + 2 * sampling.snapshots
        spare = (
            (fitter.test.freedom(model) - 1) * (2 - sampling.is_real) / (per_line / (1 + sampling.is_real))
        )
        room = self.limit - len(self._unnamed.inside(model))
        return room if self._unnamed.is_counted else min(room, int(spare))

    def grow(self, model: Model) -> Model:
        """Round by round, until the count is reached or only noise is left."""
        fitter, unnamed = self._fitter, self._unnamed
        for _ in range(2 * self.limit + 4 * _FIRST_ROUND):
            model = envelopes.extend(fitter, model)
            room = self.room(model)
            if fitter.must_stop or fitter.test.is_exact(model) or (room <= 0 and not fitter.space.is_banded):
                break
            is_forced = unnamed.is_counted and room > 0
            spots = unnamed.candidates(model, min(room, _FIRST_ROUND + len(model)), is_forced)
            grown = self._add(model, spots, is_forced) if spots else model
            if grown is model and len(spots) > 1:
                grown = self._add(model, spots[:1], is_forced)
            if grown is model:
                break
            model = grown
        return model

    def _add(
        self, model: Model, spots: list[tuple[NDArray[np.float64], NDArray[np.float64]]], is_forced: bool
    ) -> Model:
        fitter, started = self._fitter, self._fitter.begin()
        # Most peaks near the threshold are noise, which a step or two shows.
        goal = np.inf if is_forced else model.cost - fitter.test.promising(model)
        trial = fitter.refine(self._unnamed.added(model, spots), goal=goal if len(spots) == 1 else np.inf)
        if trial.cost < goal or fitter.sampling.is_real:
            trial = self.prune(self._as_cosines(trial))
        if is_forced and len(self._unnamed.inside(trial)) > len(self._unnamed.inside(model)):
            fitter.note("add", trial, True, started)
            return trial
        return fitter.choose("add", model, trial, _MARGIN * (len(trial) <= len(model)), started)

    def supports(self, model: Model) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """What each line alone explains while the poles stay, and about the same when they may move."""
        fitter, variances = self._fitter, self._fitter.variances(model)
        power, rows = np.abs(model.amplitudes) ** 2, np.arange(len(model))
        own, through = (each[rows, power.argmax(axis=1), 0] for each in variances[1:])
        energy = (
            power.sum(axis=1)
            / fitter.background.levels(model.values)
            / fitter.background.levels_along(model.amplitudes)
        )
        # A line's own poles raise its variance by up to 1 + 3 * axes; only its neighbours raise it further.
        free = np.maximum(own, (own + through) / (1 + 3 * self._axes))
        is_held = own == 0
        return tuple(
            np.where(is_held, model.energies, energy / np.where(is_held, 1, each)) for each in (own, free)
        )

    def prune(self, model: Model) -> Model:
        """Drop the lines that fail the test, and the weakest of too many."""
        fitter, unnamed = self._fitter, self._unnamed
        while len(model) > unnamed.first:
            (unique, support), needed, inside = (
                self.supports(model),
                fitter.test.needed(model),
                unnamed.inside(model),
            )
            may_go = unique < needed
            may_go[: unnamed.first] = False
            may_go[inside] = (may_go[inside] & (not unnamed.is_counted)) | (len(inside) > self.limit)
            if not may_go.any():
                break
            worth = np.where(unique < needed, support, np.maximum(support, needed))
            started = fitter.begin()
            model = fitter.refine(model.without(np.flatnonzero(may_go)[worth[may_go].argmin()]))
            fitter.note("drop", model, True, started)
        return model

    def simplify(self, model: Model) -> Model:
        """Merge lines that only share the work of one, and make needlessly slow cosines pure decays."""
        fitter, failures = self._fitter, 0
        model = self._merge(self._as_decays(model))
        count = len(model)
        while failures < _MOST_FAILED_TRIALS and len(model) > self._unnamed.first and not fitter.must_stop:
            unique, support = self.supports(model)
            is_suspect = (support < SUSPECT * fitter.test.needed(model)) & (support <= LEANING * unique)
            suspects = [row for row in np.argsort(support) if is_suspect[row] and row >= self._unnamed.first]
            if len(suspects) <= failures or self._unnamed.is_counted:
                break
            model, before = fitter.attempt("drop", model, model.without(suspects[failures])), model
            failures += model is before
        return self._as_decays(model) if len(model) < count else model

    def _merge(self, model: Model) -> Model:
        """A shoulder on every line is the envelope's work, which dropping one at a time would not show."""
        fitter = self._fitter
        if fitter.settings.lineshape != "shared" or self._unnamed.is_counted:
            return model
        tried: list[int] = []
        for reach in _MERGING_REACHES:
            angles, rates = model.values[:, : self._axes], fitter.catalogue.rates(model.values)
            is_near = fitter.space.apart(angles[:, None], rates[:, None], angles, rates) < reach
            kept = list(range(self._unnamed.first))
            for row in np.argsort(-model.energies).tolist():
                kept += [row] * (row not in kept and not is_near[row, kept].any())
            dropped = sorted(set(range(len(model))) - set(kept))
            if dropped and dropped != tried and not fitter.must_stop:
                started, tried = fitter.begin(), dropped
                merged = envelopes.extend(fitter, fitter.refine(model.without(dropped)))
                if not fitter.test.prefers(merged, model, _MARGIN):
                    merged = self.grow(merged)  # some of them may have been lines after all
                model = fitter.choose("merge", model, merged, _MARGIN, started)
        return model

    def _as_cosines(self, model: Model) -> Model:
        """A cosine of low Q merges with its mirror image, and so starts as a pure decay. Free those."""
        fitter = self._fitter
        for row in np.flatnonzero(model.kinds >= self._unnamed.first + AS_DECAY):
            if not (fitter.must_stop or fitter.test.is_exact(model)):
                trial, kind = model.copy(), model.kinds[row] - AS_DECAY
                rates = fitter.catalogue.rates(model.values[row])
                turn = (rates / 2 + 1 / fitter.sampling.spans) * np.where(
                    model.values[row, : self._axes] > 0, -1, 1
                )
                trial.kinds[row] = kind
                fitter.catalogue.aim(trial.values[row], kind, model.values[row, : self._axes] + turn, rates)
                model = fitter.attempt("to_cosine", model, trial, 1.0, afresh=True)
        return model

    def _as_decays(self, model: Model) -> Model:
        """One pure decay, or two: an offset beside a decay passes for a slow cosine."""
        fitter = self._fitter
        for row in range(len(model) - 1, self._unnamed.first - 1, -1) if fitter.sampling.is_real else ():
            angles, rates = model.values[row, : self._axes], fitter.catalogue.rates(model.values[row])
            is_cosine = not fitter.catalogue.is_decay[model.kinds[row]]
            if is_cosine and fitter.space.from_mirror(angles, rates) < SLOW and not fitter.must_stop:
                rest, before = model.without(row), model
                one = self._unnamed.added(rest, [(angles, rates)])
                model = fitter.attempt("to_decay", model, one, -_DECAY_DISCOUNT, afresh=True)
                if model is before and self.room(model) > 0:
                    two = self._unnamed.added(rest, [(angles, 2 * rates), (angles, rates / 4)])
                    model = fitter.attempt("to_decay", model, two, -1 - _DECAY_DISCOUNT / 2, afresh=True)
        return model

    def reshuffle(self, model: Model, misfits: bool) -> Model:
        """Split a line in two, or add a peak. With the count reached, the weakest line then goes."""
        fitter, unnamed = self._fitter, self._unnamed
        if not (misfits or fitter.is_cheap(model, _SMALL)) or (
            self.room(model) <= 0 and not unnamed.is_counted
        ):
            return model
        rows = sorted(unnamed.inside(model), key=lambda row: -model.energies[row])[:_MOST_SPLITS]
        is_exchange = unnamed.is_counted and self.room(model) <= 0
        if not rows or (is_exchange and len(rows) == 1 and not misfits):
            return model
        trials = [
            unnamed.added(model, spots)
            for spots in [unnamed.candidates(model, 1, False)]
            if spots and is_exchange
        ]
        for row in rows if model.energies[rows[0]] > SUSPECT * fitter.test.needed(model) else ():
            angles, rates = model.values[row, : self._axes], fitter.catalogue.rates(model.values[row])
            width = np.maximum(rates, fitter.space.narrowest)
            if fitter.catalogue.is_decay[model.kinds[row]]:
                halves = [(angles, 2 * width), (angles, rates / 3)]
            else:
                halves = [(angles - width / 2, rates), (angles + width / 2, rates)]
            trials.append(
                unnamed.added(
                    model.without(row), halves, as_decays=fitter.catalogue.is_decay[model.kinds[row]]
                )
            )
        for trial in trials:
            if fitter.must_stop or fitter.test.is_exact(model):
                break
            started = fitter.begin()
            trial = fitter.refine(
                trial, afresh=True, goal=model.cost - fitter.test.promising(model) / SUSPECT
            )
            if is_exchange and trial.cost < model.cost - fitter.test.promising(model) / SUSPECT:
                trial = self.prune(trial)
            if (
                self.room(trial) < 0
                or (chosen := fitter.choose("split", model, trial, _MARGIN, started)) is model
            ):
                continue
            return chosen
        return model

    def from_plain_modes(self, model: Model, plain: Fit) -> Model:
        """The plain search parts lines within one bin, which no periodogram does."""
        fitter, first, started = self._fitter, self._unnamed.first, self._fitter.begin()
        if first or not 1 < len(plain) <= len(model) + _SPARE_PLAIN_MODES or fitter.must_stop:
            return model
        spots = list(zip(TURN * plain.frequency, np.maximum(-plain.damping, 0), strict=True))
        trial = self._unnamed.added(model.without(self._unnamed.inside(model)), spots)
        trial = self.simplify(self.prune(self._as_cosines(fitter.refine(trial, afresh=True))))
        return (
            model
            if self._unnamed.is_counted and self.room(trial) > 0
            else fitter.choose("restart", model, trial, _MARGIN, started)
        )
