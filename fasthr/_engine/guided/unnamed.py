"""The lines that the search adds by itself: how many, of which kind, and where to put new ones."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fasthr._engine.constrained.buffers import FREE
from fasthr._engine.guided.fitter import Fitter
from fasthr._engine.guided.kinds import AS_DECAY, OTHER, STRAY
from fasthr._engine.guided.model import Model

_MOST_STRAYS = 32
_GRID_LOSS = 0.5  # of a line's energy: what the periodogram shows of it, at worst
_LEAST_SHARE = 0.01  # of the highest peak: lower ones wait for the next round
_MOST_SUMMITS = 128
_ECHO = 2.0  # times what a stronger peak leaks to its place: a lower peak may be only that
_LOBE_SHARE = 0.6  # the highest side lobe is a bound already, and needs less of that margin
_BLURRED = 0.45  # side lobes this high, as of times spaced by logarithm, leave only the highest peak to trust
SLOW = 1.0  # bins or widths from its mirror image: a cosine this slow may be a decay


class Unnamed:
    def __init__(self, fitter: Fitter, highest_lobe: float) -> None:
        self._fitter, self._highest_lobe, settings = fitter, highest_lobe, fitter.settings
        self._is_blurred = highest_lobe > _BLURRED
        self.first = named = fitter.catalogue.named
        self.is_counted = settings.n_modes is not None or not (
            settings.prior is None or settings.prior.others
        )
        self.limit = max((settings.n_modes or named if self.is_counted else settings.max_modes) - named, 0)
        self.are_wanted = self.limit > 0 or fitter.space.is_banded

    def inside(self, model: Model) -> NDArray[np.intp]:
        """The rows of those in the band."""
        return self.first + np.flatnonzero(
            self._fitter.space.sides(model.values[self.first :, : self._fitter.sampling.axes])
        )

    def _in_band(self, angles: list[NDArray[np.float64]]) -> Any:
        if not self._fitter.space.is_banded:
            return np.ones(())
        points = np.stack(np.meshgrid(*angles, indexing="ij"), axis=-1)
        return self._fitter.space.sides(points.reshape(-1, len(angles))).reshape(points.shape[:-1]) != 0

    def _allowed(self, angles: list[NDArray[np.float64]]) -> Any:
        """Where the pattern for unnamed lines lets one be, to within a point of the grid."""
        catalogue, kind, allowed = self._fitter.catalogue, self.first + OTHER, np.ones(())
        for axis, points in enumerate(angles):
            low, high = catalogue.low[kind, axis], catalogue.high[kind, axis]
            if catalogue.status[kind, axis] != FREE and not catalogue.ties[kind, axis].any():
                low = high = catalogue.offset[kind, axis]
            if high - low < np.inf:
                points = (low + high) / 2 + self._fitter.space.wrapped(points - (low + high) / 2, axis)
            beyond = np.maximum(np.maximum(low - points, points - high), 0)
            allowed = allowed[..., None] * (beyond <= beyond.min())
        return allowed

    @functools.cached_property
    def band_weights(self) -> NDArray[np.float32]:
        return self._fitter.periodogram.on_grids(self._in_band)

    @functools.cached_property
    def _weights(self) -> tuple[Any, Any]:
        """How much a peak matters in the band, and as a stray. None is 1 everywhere, or no strays."""
        on_grids, space = self._fitter.periodogram.on_grids, self._fitter.space
        inside = self.band_weights * on_grids(self._allowed)
        if not space.is_banded:
            return None if inside.all() else inside, None
        if self._fitter.settings.lineshape == "shared" and self._fitter.sampling.responses:
            return inside, 1 - self.band_weights  # an envelope would reach for whatever the filter has left
        return inside, (1 - self.band_weights) * on_grids(functools.partial(space.nearness, of_leakage=True))

    def candidates(self, model: Model, room: int, is_forced: bool) -> list[tuple[Any, Any]]:
        """The frequencies and rates of the residual's peaks that stand clear of each other."""
        fitter, periodogram = self._fitter, self._fitter.periodogram
        power, (inside, outside) = fitter.power(model), self._weights
        scores = power if inside is None else power * inside
        if room <= 0:
            scores = 0 * scores
        if outside is not None and len(model) - self.first - len(self.inside(model)) < _MOST_STRAYS:
            # One that matters goes by its own height: left waiting, it draws broad lines out of the band.
            scores = scores + np.where(power * outside > fitter.test.promising(model), power, power * outside)
        # Unfitted lines raise the variance, and so hide each other. They leave the median alone.
        clear = fitter.test.threshold(model) * periodogram.noise_level(power)
        promising = fitter.test.promising(model)
        clear = promising if fitter.space.is_banded else max(min(clear, promising), fitter.test.floor)
        tops = np.maximum.reduceat(scores, periodogram.starts).tolist()
        number = next((number for number, top in enumerate(tops) if top > clear), tops.index(max(tops)))
        if self._is_blurred:
            number = tops.index(max(tops))
        if tops[number] <= (0 if is_forced else _GRID_LOSS * clear):
            return []
        least = min(max(clear, _LEAST_SHARE * tops[number]), 0.999 * tops[number])
        angles, heights = periodogram.summits(scores, number, least, 1 if self._is_blurred else _MOST_SUMMITS)
        rates = np.array([periodogram.decay_rates(power, number, each) for each in angles.tolist()])
        heights = np.sqrt(power[[periodogram.levels[number].point(each) for each in angles.tolist()]])
        leaks = np.maximum(fitter.space.overlaps(angles, rates), _LOBE_SHARE * self._highest_lobe) * heights
        kept: list[int] = []
        for row, side in enumerate(fitter.space.sides(angles).tolist()):
            if (room > 0 or not side) and not (_ECHO * leaks[row, kept] >= heights[row]).any():
                kept.append(row)
                room -= side != 0
        return [(angles[row], rates[row]) for row in kept]

    def added(self, model: Model, spots: list[tuple[Any, Any]], *, as_decays: bool = True) -> Model:
        """With new lines at those frequencies and rates. A slow real one starts as a pure decay."""
        catalogue, space = self._fitter.catalogue, self._fitter.space
        kinds, rows = [], []
        for angles, rates in spots:
            angles, side = self.canonical(angles)
            kind = OTHER if side else STRAY
            if as_decays and catalogue.may_decay[kind] and space.from_mirror(angles, rates) < SLOW:
                on_axis = np.where(self._fitter.sampling.is_uneven, 0, np.pi * np.rint(angles / np.pi))
                bounds = (
                    catalogue.low[self.first + kind, : len(angles)],
                    catalogue.high[self.first + kind, : len(angles)],
                )
                if (np.clip(on_axis, *bounds) == on_axis).all():
                    kind, angles = kind + AS_DECAY, on_axis
            kinds.append(self.first + kind)
            rows.append(catalogue.resting(np.array(kinds[-1:]))[0])
            catalogue.aim(rows[-1], kinds[-1], angles, rates)
        return model.plus(np.array(kinds, np.intp), np.reshape(rows, (len(rows), model.values.shape[1])))

    def with_new_decays(self, model: Model) -> list[Model]:
        """Decays are so alike that a residual's periodogram says little of the next one's rate."""
        fitter, inside = self._fitter, len(self.inside(model))
        levels = fitter.periodogram.levels[::2] if fitter.sampling.is_real else []
        trials = [self.added(model, [(np.zeros(fitter.sampling.axes), level.rates)]) for level in levels]
        return [
            each
            for each in trials
            if fitter.catalogue.is_decay[each.kinds[-1]] and len(self.inside(each)) > inside
        ]

    def regrouped(self, model: Model) -> Model | None:
        """With new kinds for the strays that have entered the band, if any have."""
        catalogue, axes = self._fitter.catalogue, self._fitter.sampling.axes
        is_stray = (model.kinds[self.first :] - self.first) % AS_DECAY == STRAY
        rows = self.first + np.flatnonzero(
            is_stray & (self._fitter.space.sides(model.values[self.first :, :axes]) != 0)
        )
        spots = [(values[:axes], catalogue.rates(values)) for values in model.values[rows]]
        return self.added(model.without(rows), spots) if spots else None

    def canonical(self, angles: NDArray[np.float64]) -> tuple[NDArray[np.float64], int]:
        """The alias or mirror image that is reported, and whether it is in the band."""
        space, catalogue = self._fitter.space, self._fitter.catalogue
        side = int(space.sides(angles[None])[0])
        low, high = (
            catalogue.low[self.first + OTHER, : len(angles)],
            catalogue.high[self.first + OTHER, : len(angles)],
        )
        is_bounded = np.isfinite(low) & np.isfinite(high) & bool(side)
        centres = np.where(
            is_bounded, np.where(is_bounded, low, 0) / 2 + np.where(is_bounded, high, 0) / 2, space.centres
        )
        if len(space.signs) > 1 and not space.is_banded and not is_bounded.any():
            side = -1 if space.wrapped(angles)[space.last_axis] < 0 else 1
        turned = (side or 1) * angles
        wrapped = centres + space.wrapped(turned - centres)
        return np.where(np.abs(wrapped - turned) < 1, turned, wrapped), side != 0
