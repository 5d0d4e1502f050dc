"""The moves that add, drop and merge unnamed lines. Each is tested with the lines' own shape."""

import numpy as np
from numpy.typing import NDArray

from fasthr._engine.guided import envelopes
from fasthr._engine.guided.fitter import Fitter
from fasthr._engine.guided.kinds import AS_DECAY
from fasthr._engine.guided.model import Model
from fasthr._engine.guided.significance import DECAY_SHARE
from fasthr._engine.guided.unnamed import SLOW, Unnamed

SUSPECT = 4.0  # times a line's price: with less support, only a fit without the line can tell
LEANING = 0.7  # support under this share of the unique energy is more than the estimate's own error
_FIRST_ROUND = 8  # peaks. A round takes this many more than there are lines, so the count doubles.
_MOST_FAILED_TRIALS = 3  # suspects come weakest first, so later ones are unlikely to go
MARGIN = 0.05  # of a line's price: what a move must gain if it adds no line
_MERGING_REACHES = (1.0, 3.0)  # in widths: a shoulder, and a satellite
_SHOULDER = 0.2  # of a line's energy: a stronger neighbour belongs to a multiplet, and not to the shape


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
            shaped, lacks_lines = envelopes.extend_short_of_a_multiplet(fitter, model)
            if lacks_lines and (bare := self._add_bare(model)) is not None:
                model = bare
                continue
            model = shaped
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

    def _add_bare(self, model: Model) -> Model | None:
        """A round with no envelope, which would take on the pattern of the lines that are missing."""
        if (room := self.room(model)) <= 0:
            return None
        if model.envelopes:
            model = model.copy()
            model.envelopes.clear()
            model = self._fitter.refine(model)
        spots = self._unnamed.candidates(model, min(room, _FIRST_ROUND + len(model)), False)
        grown = self._add(model, spots, False) if spots else model
        return grown if len(grown) > len(model) else None

    def _add(
        self, model: Model, spots: list[tuple[NDArray[np.float64], NDArray[np.float64]]], is_forced: bool
    ) -> Model:
        fitter, started = self._fitter, self._fitter.begin()
        # Most peaks near the threshold are noise, which a step or two shows.
        goal = (
            np.inf
            if is_forced
            else model.cost - fitter.test.promising(model) * (DECAY_SHARE if fitter.sampling.is_real else 1)
        )
        trial = fitter.refine(self._unnamed.added(model, spots), goal=goal if len(spots) == 1 else np.inf)
        if (
            any(fitter.sampling.is_uneven)
            and self.room(model) > 0
            and fitter.catalogue.is_decay[model.kinds].any()
        ):
            # Where late samples are sparse, a cosine through them can outscore the decay that is missing.
            decays = (fitter.refine(each) for each in self._unnamed.with_new_decays(model))
            trial = min([trial, *decays], key=fitter.test.merit)
        if trial.cost < goal or fitter.sampling.is_real:
            trial = self.prune(self.as_cosines(trial))
        if is_forced and len(self._unnamed.inside(trial)) > len(self._unnamed.inside(model)):
            fitter.note("add", trial, True, started)
            return trial
        return fitter.choose("add", model, trial, MARGIN * (len(trial) <= len(model)), started)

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

    def admit_strays(self, model: Model) -> Model:
        regrouped = self._unnamed.regrouped(model) if self._fitter.space.is_banded else None
        return model if regrouped is None else self._fitter.refine(regrouped, afresh=True)

    def prune(self, model: Model) -> Model:
        """Drop the lines that fail the test, and the weakest of too many."""
        fitter, unnamed = self._fitter, self._unnamed
        model = self.admit_strays(model)
        while len(model) > unnamed.first:
            (unique, support), needed, inside = (
                self.supports(model),
                fitter.test.needed(model),
                unnamed.inside(model),
            )
            may_go = unique < needed * fitter.test.sizes(model)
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
        count, model = len(model), self.prune(model)
        while failures < _MOST_FAILED_TRIALS and len(model) > self._unnamed.first and not fitter.must_stop:
            unique, support = self.supports(model)
            is_suspect = (support < SUSPECT * fitter.test.needed(model)) & (support <= LEANING * unique)
            suspects = [row for row in np.argsort(support) if is_suspect[row] and row >= self._unnamed.first]
            if len(suspects) <= failures or self._unnamed.is_counted:
                break
            model, before = fitter.attempt("drop", model, model.without(suspects[failures])), model
            failures, model = failures + (model is before), self.prune(model)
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
            if reach > 1:  # so far apart, only its weakness says that a line is part of the shape
                is_near &= model.energies[:, None] < _SHOULDER * model.energies
            kept = list(range(self._unnamed.first))
            for row in np.argsort(-model.energies).tolist():
                kept += [row] * (row not in kept and not is_near[row, kept].any())
            dropped = sorted(set(range(len(model))) - set(kept))
            if dropped and dropped != tried and not fitter.must_stop:
                started, tried = fitter.begin(), dropped
                merged = fitter.refine(model.without(dropped))
                merged, lacks_lines = envelopes.extend_short_of_a_multiplet(fitter, merged)
                if not (lacks_lines or fitter.test.prefers(merged, model, MARGIN)):
                    merged = self.grow(merged)  # some of them may have been lines after all
                model = fitter.choose("merge", model, merged, MARGIN, started)
        return model

    def as_cosines(self, model: Model) -> Model:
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
                model = fitter.attempt("to_cosine", model, trial, 1 - DECAY_SHARE, afresh=True)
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
                model = fitter.attempt("to_decay", model, one, 0.0, afresh=True)
                if model is before and self.room(model) > 0:
                    two = self._unnamed.added(rest, [(angles, 2 * rates), (angles, rates / 4)])
                    model = fitter.attempt("to_decay", model, two, -MARGIN, afresh=True)
        return model
