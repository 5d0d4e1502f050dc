"""Finding each named line within its bounds, and mending a first guess that went wrong."""

import functools
import itertools

import numpy as np

from fasthr._engine.constrained.buffers import FREE
from fasthr._engine.guided.fitter import Fitter
from fasthr._engine.guided.groups import Group, Spot, form_groups
from fasthr._engine.guided.model import Model
from fasthr._numerics.scalars import TURN

_ECHO = 2.0  # times what a stronger line leaks to its place: a lower peak may be only that
_STRONG = 4.0  # times a line's price: beside a clean residual, such a group has no better place
_WORTH_A_TRY = 0.6  # of a group's own energy: what the residual must hold for a move there to have a chance
_MARGIN = 0.01  # of a line's price: what a move must gain, to be more than the same fit again
_PLACING_STEPS = 6  # between rounds: enough to take the strong lines out of the residual
_RIVAL_SPOTS, _MOST_PASSES, _SWAPS_PER_GROUP = 3, 3, 3
_SMALL = 2e4  # samples times lines squared: so small a fit tries its decays from every rate


class Placement:
    def __init__(self, fitter: Fitter, highest_lobe: float) -> None:
        self._fitter, self._highest_lobe, self._groups = fitter, highest_lobe, form_groups(fitter)
        movable = [group for group in self._groups if group.is_free.any() and not group.awaits]
        self._rivals = [
            (a, b)
            for a, b in itertools.combinations(movable, 2)
            if (a.is_free == b.is_free).all() and ((a.low < b.high) & (b.low < a.high))[a.is_free].all()
        ]
        self._twins = _twins(fitter)

    def place_all(self) -> Model:
        catalogue = self._fitter.catalogue
        kinds = np.arange(catalogue.named)
        model = Model(kinds, catalogue.resting(kinds), np.zeros(len(kinds), bool), {})
        return self._place(model, self._groups) if len(kinds) else self._fitter.refine(model)

    def _place(self, model: Model, waiting: list[Group], *, heeds_guesses: bool = True) -> Model:
        """Round by round, so that a weak line is looked for once its strong neighbours are out of the way."""
        fitter = self._fitter
        while waiting:
            started, trial = fitter.begin(), model.copy()
            ready = [group for group in waiting if model.active[group.awaits].all()] or waiting[:1]
            known = [
                g for g in ready if (g.is_guessed and heeds_guesses) or not (g.is_free.any() or g.has_rates)
            ]
            chosen = [
                (group, group.guessed_spot(model, functools.partial(fitter.power, model))) for group in known
            ]
            chosen = chosen or self._clear_spots(model, ready)
            for group, spot in chosen:
                group.put(trial, spot, heeds_guesses=heeds_guesses)
            waiting = [group for group in waiting if not trial.active[group.leader]]
            model = fitter.refine(trial, afresh=True, **{"steps": _PLACING_STEPS} if waiting else {})
            fitter.note("place", model, True, started)
        return model

    def _clear(self, model: Model) -> float:
        """A score that noise does not reach."""
        fitter = self._fitter
        return fitter.test.threshold(model) * fitter.periodogram.noise_level(fitter.power(model))

    def _clear_spots(self, model: Model, groups: list[Group]) -> list[tuple[Group, Spot]]:
        """Of two groups that want the same peak, the one with less choice gets it."""
        fitter, clear = self._fitter, self._clear(model)
        spots = [(group, group.best_spot(model, fitter.power(model), clear)) for group in groups]
        if len(spots) == 1:
            return spots
        spots.sort(key=lambda pair: -pair[1].score)
        angles, rates, scores = (np.array(each) for each in zip(*(spot for _, spot in spots), strict=True))
        leaks = np.maximum(fitter.space.overlaps(angles, rates), self._highest_lobe) * np.sqrt(scores)
        is_echo, kept = (_ECHO * leaks >= np.sqrt(scores)[:, None]).tolist(), [0]
        for row, (group, spot) in enumerate(spots[1:], 1):
            louder = [each for each in kept if is_echo[row][each]]
            if not louder and (spot.score > clear or scores[0] <= clear):
                kept.append(row)
            elif (
                len(louder) == 1
                and _has_less_choice(group, spots[louder[0]][0])
                and spot.score > 0.9 * scores[louder[0]]
            ):
                kept[kept.index(louder[0])] = row
        return [spots[row] for row in kept]

    def mend(self, model: Model, misfits: bool) -> Model:
        """`misfits`: whether the residual is known to hold more than noise."""
        fitter = self._fitter
        for _ in range(_MOST_PASSES):
            before = model
            for group in self._groups:
                if not (fitter.must_stop or fitter.test.is_exact(model)):
                    model = (
                        self._move(model, group, misfits)
                        if group.is_free.any()
                        else self._retune(model, group, misfits)
                    )
            if misfits and self._rivals:
                model = self._from_plain_modes(self._swap(model, only_misordered=False))
            if model is before:
                break
        return model

    def _spot_of(self, model: Model, row: int) -> Spot:
        values = model.values[row]
        return Spot(
            values[: self._fitter.sampling.axes], self._fitter.catalogue.rates(values), model.energies[row]
        )

    def _move(self, model: Model, group: Group, misfits: bool) -> Model:
        """Try a group elsewhere, if the residual or an unnamed line within its bounds could be it."""
        fitter, needed = self._fitter, self._fitter.test.needed(model)
        energy, here = model.energies[group.members].sum(), self._spot_of(model, group.leader)
        for row in range(fitter.catalogue.named, len(model)):
            if model.energies[row] > energy and group.holds((spot := self._spot_of(model, row)).angles):
                trial = model.without(row)
                group.put(trial, spot, heeds_guesses=False)
                if (claimed := fitter.attempt("move", model, trial, afresh=True)) is not model:
                    return claimed
        if not misfits and energy > _STRONG * needed:
            return model
        if ((group.high - group.low) < here.rates + np.pi / fitter.sampling.spans)[group.is_free].all():
            return model  # the descent sees all of so short an interval
        least = min(_WORTH_A_TRY * energy, needed)
        spots = [group.best_spot(model, fitter.power(model), self._clear(model))]
        if spots[0].score < least and energy > _STRONG * needed:
            return model
        # A multiplet that is off by one spacing leaves little in the residual, so look without it too.
        emptied, shunned = model.copy(), [here]
        emptied.active[group.members] = False
        emptied = fitter.refine(emptied, steps=0)
        for _ in range(_RIVAL_SPOTS):
            shunned.append(group.best_spot(emptied, fitter.power(emptied), self._clear(emptied), shunned))
        spots = [spot for spot in spots + shunned[1:] if spot.score > least]
        rivals = [a if b is group else b for a, b in self._rivals if group in (a, b)]
        weakest = min(rivals, key=lambda rival: model.energies[rival.members].sum(), default=None)
        for spot in spots:
            trial = model.copy()
            group.put(trial, spot, heeds_guesses=False)
            if (moved := fitter.attempt("move", model, trial, _MARGIN, afresh=True)) is not model:
                return moved
            if (
                weakest
                and weakest.holds(here.angles)
                and model.energies[weakest.members].sum() < min(energy, spot.score)
            ):
                weakest.put(trial, here, heeds_guesses=False)  # it takes the place that this one leaves
                if (moved := fitter.attempt("move", model, trial, _MARGIN, afresh=True)) is not model:
                    return moved
        return model

    def _retune(self, model: Model, group: Group, misfits: bool) -> Model:
        """Lines of known frequency can only have found the wrong widths."""
        fitter = self._fitter
        if not group.has_rates:
            return model
        here = self._spot_of(model, group.leader)
        distances = fitter.space.apart(model.values[:, : fitter.sampling.axes], 0, here.angles, 0)
        is_alone = np.count_nonzero(distances < 1) == 1
        if (is_alone and here.score > _STRONG * fitter.test.needed(model)) or not (
            misfits or fitter.is_cheap(model, _SMALL)
        ):
            return model
        for level in fitter.periodogram.levels:
            trial = model.copy()
            group.put(trial, here._replace(rates=level.rates), heeds_guesses=False)
            model = fitter.attempt("move", model, trial, _MARGIN, afresh=True)
        return model

    def _swap(self, model: Model, *, only_misordered: bool) -> Model:
        """Between fits that are as good, the lines keep the order of their intervals."""
        fitter, tries = self._fitter, _SWAPS_PER_GROUP * len(self._groups)
        for a, b in self._rivals:
            first, second = self._spot_of(model, a.leader), self._spot_of(model, b.leader)
            are_twins = any(a.leader in twins and b.leader in twins for twins in self._twins)
            if are_twins or not (a.holds(second.angles) and b.holds(first.angles)):
                continue
            expected = (a.low + a.high - b.low - b.high)[a.is_free]
            is_misordered = (first.angles - second.angles)[a.is_free] @ expected < 0
            if (is_misordered or not only_misordered) and (tries := tries - 1) >= 0 and not fitter.must_stop:
                trial = model.copy()
                a.put(trial, second, heeds_guesses=False)
                b.put(trial, first, heeds_guesses=False)
                model = fitter.attempt(
                    "swap", model, trial, -_MARGIN if is_misordered else _MARGIN, afresh=True
                )
        return model

    def _from_plain_modes(self, model: Model) -> Model:
        """The plain search parts lines within one bin, which no periodogram does."""
        fitter, trial = self._fitter, model.copy()
        contested = sorted(
            {group for pair in self._rivals for group in pair}, key=lambda g: (_choice(g), g.leader)
        )
        plain = None if fitter.must_stop else fitter.background.plain_fit(fitter.frame, len(model))
        if plain is None:
            return model
        for frequency, damping in zip(plain.frequency, plain.damping, strict=True):
            if group := next((each for each in contested if each.holds(TURN * frequency)), None):
                group.put(trial, Spot(TURN * frequency, np.maximum(-damping, 0), 0), heeds_guesses=False)
                contested.remove(group)
        return fitter.attempt("restart", model, trial, _MARGIN, afresh=True)

    def in_order(self, model: Model) -> Model:
        """Lines that nothing tells apart go by rising frequency, and then from the slowest decay."""
        model, axes = self._swap(model, only_misordered=True), self._fitter.sampling.axes
        for twins in self._twins:
            values = model.values[twins]
            order = np.lexsort([*self._fitter.catalogue.rates(values).T, *values[:, :axes].T])
            if (np.diff(order) < 0).any():
                trial = model.copy()
                trial.values[twins] = values[order]
                model = self._fitter.refine(trial)
        return model


def _choice(group: Group) -> float:
    return float(np.prod((group.high - group.low)[group.is_free]))


def _has_less_choice(group: Group, other: Group) -> bool:
    return (group.is_free.sum(), _choice(group)) < (other.is_free.sum(), _choice(other))


def _twins(fitter: Fitter) -> list[list[int]]:
    """Sets of lines with the same rules, which no other line follows."""
    catalogue, sets = fitter.catalogue, {}  # type: ignore[var-annotated]
    for row in np.flatnonzero(~catalogue.ties.any(axis=(0, 1))).tolist():
        rules = (
            catalogue.status,
            catalogue.low,
            catalogue.high,
            catalogue.guess,
            catalogue.offset,
            catalogue.ties,
        )
        sets.setdefault(b"".join(each[row].tobytes() for each in rules), []).append(row)
    return [
        rows for rows in sets.values() if len(rows) > 1 and (catalogue.status[rows[0], :-2] == FREE).any()
    ]
