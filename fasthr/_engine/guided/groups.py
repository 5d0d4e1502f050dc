"""Named lines that move together, and where in a periodogram they fit best."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fasthr._engine.constrained.buffers import FREE
from fasthr._engine.guided.fitter import Fitter
from fasthr._engine.guided.model import Model
from fasthr._numerics.scalars import TURN


class Spot(NamedTuple):
    angles: NDArray[np.float64]  # of the leader
    rates: NDArray[np.float64]
    score: float  # the energy that the group would explain there


class _Candidates(NamedTuple):
    points: NDArray[np.intp]  # [member, candidate], in the periodogram
    angles: NDArray[np.float64]  # [candidate, axis]
    gains: NDArray[np.float64]  # [candidate]: makes up for members that overlap
    starts: list[int]  # of each level's candidates; then the end of the last


class Group:
    """A leader, and the lines whose frequencies follow from its own and from those that it `awaits`."""

    def __init__(self, fitter: Fitter, leader: int, members: list[int], awaits: list[int]) -> None:
        self._fitter, self.leader, self.members, self.awaits = fitter, leader, members, awaits
        catalogue, axes = fitter.catalogue, fitter.sampling.axes
        self.is_free = catalogue.status[leader, :axes] == FREE
        self.low, self.high = np.transpose([self._interval(axis) for axis in range(axes)])
        self._slopes = catalogue.ties[members, :axes, leader]
        self._slopes[0] = self.is_free
        self.is_guessed = bool(
            self.is_free.any() and not np.isnan(catalogue.guess[leader, :axes][self.is_free]).any()
        )
        self.has_rates = bool((catalogue.status[members, axes : 3 * axes] == FREE).any())
        shares = catalogue.ties[members, -2]
        for place, row in enumerate(members):
            shares[place, row] += catalogue.status[row, -2] == FREE
        is_pattern = (
            np.count_nonzero(shares.any(axis=0)) == 1 and shares.any(axis=1).all() and len(members) > 1
        )
        self._shares = np.abs(shares.sum(axis=1)) if is_pattern else None  # their known magnitudes
        self._candidates: _Candidates | None = None

    def _interval(self, axis: int) -> tuple[float, float]:
        """Its bounds, cut to one period of an even axis."""
        fitter, catalogue = self._fitter, self._fitter.catalogue
        low, high = catalogue.low[self.leader, axis], catalogue.high[self.leader, axis]
        if high - low <= TURN or (fitter.sampling.is_uneven[axis] and high - low < math.inf):
            return low, high
        first, last = catalogue.windows[axis]
        if fitter.sampling.is_real and axis == fitter.space.last_axis and high > 0 > first:
            first = 0
        if high <= first or low >= last:
            return (high - TURN, high) if high <= first else (low, low + TURN)
        return max(low, first), min(high, last)

    def _bases(self, model: Model) -> NDArray[np.float64]:
        """[member, axis]: its frequency if the leader's free ones were 0."""
        catalogue, axes = self._fitter.catalogue, self._fitter.sampling.axes
        known = model.values[: catalogue.named, :axes].copy()
        known[self.leader] = 0
        return np.asarray(
            catalogue.offset[self.members, :axes]
            + np.sum(catalogue.ties[self.members, :axes] * known.T, axis=2)
        )

    def _list_candidates(self, model: Model) -> _Candidates:
        fitter, bases = self._fitter, self._bases(model)
        points, angles, gains, starts = [], [], [], [0]
        shares = np.ones(len(self.members)) if self._shares is None else self._shares
        for level in fitter.periodogram.levels:
            choices = [
                _middles(low, high, scan.spacing) if is_free else np.array([base])
                for scan, low, high, is_free, base in zip(
                    level.scans, self.low, self.high, self.is_free, bases[0], strict=True
                )
            ]
            leader = np.stack(np.meshgrid(*choices, indexing="ij"), axis=-1).reshape(-1, len(choices))
            each = bases[:, None] + self._slopes[:, None] * leader
            indices = [scan.index(each[..., axis]) for axis, scan in enumerate(level.scans)]
            overlaps = fitter.space.overlaps(each[:, len(leader) // 2], np.tile(level.rates, (len(each), 1)))
            crowding = (
                np.mean((overlaps**2).sum(axis=1)) if self._shares is None else shares @ overlaps @ shares
            )
            points.append(level.place.start + np.ravel_multi_index(indices, level.shape))
            angles.append(leader)
            gains.append(np.full(len(leader), 1 / crowding))
            starts.append(starts[-1] + len(leader))
        return _Candidates(np.hstack(points), np.vstack(angles), np.concatenate(gains), starts)

    def best_spot(self, model: Model, power: NDArray[np.float32], clear: float, shunned: Any = ()) -> Spot:
        """On the narrowest level with a score above `clear`, since a broad one blurs neighbours into one.

        It keeps away from the `shunned` spots.
        """
        if self._candidates is None or self.awaits:
            self._candidates = self._list_candidates(model)
        points, angles, gains, starts = self._candidates
        heights = power[points]
        scores = gains * (
            heights.sum(axis=0) if self._shares is None else np.square(self._shares @ np.sqrt(heights))
        )
        for spot in shunned:
            scores[self._fitter.space.apart(angles, 0, spot.angles, spot.rates) < 1] = 0
        tops = np.maximum.reduceat(scores, starts[:-1]).tolist()
        number = next((number for number, top in enumerate(tops) if top > clear), tops.index(max(tops)))
        best = starts[number] + int(scores[starts[number] : starts[number + 1]].argmax())
        rates = self._fitter.periodogram.decay_rates(power, number, angles[best].tolist())
        return Spot(angles[best], rates, tops[number])

    def guessed_spot(self, model: Model, power: Any) -> Spot:
        """`power` is a function, since guessed widths need no periodogram."""
        catalogue, axes = self._fitter.catalogue, self._fitter.sampling.axes
        angles = np.where(self.is_free, catalogue.guess[self.leader, :axes], self._bases(model)[0])
        widths = slice(axes, 3 * axes)
        is_open = (catalogue.status[self.members, widths] == FREE) & np.isnan(
            catalogue.guess[self.members, widths]
        )
        rates = (
            self._fitter.periodogram.decay_rates(power(), 0, angles.tolist())
            if is_open.any()
            else np.zeros(axes)
        )
        return Spot(angles, rates, math.inf)

    def put(self, model: Model, spot: Spot, *, heeds_guesses: bool = True) -> None:
        catalogue, widths = (
            self._fitter.catalogue,
            slice(self._fitter.sampling.axes, 3 * self._fitter.sampling.axes),
        )
        for row in self.members:
            if catalogue.has_free_poles[row]:
                catalogue.aim(model.values[row], row, spot.angles, spot.rates)
                if heeds_guesses and catalogue.has_guesses[row]:
                    guesses = np.clip(
                        catalogue.guess[row, widths],
                        catalogue.least[row, widths],
                        catalogue.most[row, widths],
                    )
                    np.copyto(model.values[row, widths], guesses, where=~np.isnan(guesses))
        model.active[self.members] = True

    def holds(self, angles: NDArray[np.float64]) -> bool:
        return bool(((self.low <= angles) & (angles <= self.high))[self.is_free].all())


def _middles(low: float, high: float, spacing: float) -> NDArray[np.float64]:
    """Of equal parts of an interval, each shorter than `spacing`."""
    count = math.floor((high - low) / spacing) + 1
    return low + (high - low) * (np.arange(count) + 0.5) / count


def form_groups(fitter: Fitter) -> list[Group]:
    catalogue, axes = fitter.catalogue, fitter.sampling.axes
    ties, is_free = (
        catalogue.ties[: catalogue.named, :axes],
        catalogue.status[: catalogue.named, :axes] == FREE,
    )
    sources = [set(np.flatnonzero(each.any(axis=0)).tolist()) for each in ties]
    # A line waits for its sources if it is tied to several, or tied on one axis and free on another.
    leaders = [row for row in range(catalogue.named) if is_free[row].any() or len(sources[row]) != 1]
    groups = []
    for leader in leaders:
        members = [
            leader,
            *(row for row in range(catalogue.named) if row not in leaders and sources[row] == {leader}),
        ]
        groups.append(Group(fitter, leader, members, sorted(sources[leader])))
    return groups
