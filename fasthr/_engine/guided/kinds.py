"""The prior's rules in the kernels' units, and where each line's frequency is looked for."""

import math

import numpy as np
from numpy.typing import NDArray

from fasthr._engine.constrained.buffers import FREE, KEPT, TIED, Kinds
from fasthr._engine.guided.sampling import Sampling
from fasthr._engine.setup.settings import Settings
from fasthr._model.prior import NOTHING_KNOWN
from fasthr._model.rules import Rules
from fasthr._model.shapes import GAUSSIAN_RATE
from fasthr._numba.memory import filled
from fasthr._numerics.scalars import FASTEST_DECAY, TURN

# The kinds after the named ones. A stray lies outside the band: it has no envelope, and is not reported.
OTHER, STRAY, AS_DECAY = 0, 1, 2  # the last is added to either, for a real signal's pure decay
_MOST_NEPERS = 60.0  # of growth over the record, or of decay before it: well within what the atoms can hold


def rules_for(settings: Settings) -> Rules:
    """A band bounds the named frequencies that have no bounds of their own."""
    prior = NOTHING_KNOWN if settings.prior is None else settings.prior
    rules = prior._rules(settings.lineshape, settings.damped, settings.snapshot_axis)
    for axis, band in enumerate(settings.band):
        if band is not None:
            rows = np.flatnonzero(
                (rules.is_free & np.isinf(rules.low) & np.isinf(rules.high))[: rules.named, axis]
            )
            rules.low[rows, axis], rules.high[rows, axis] = np.divide(band, settings.dt[axis])
    return rules


def is_polar(rules: Rules) -> NDArray[np.bool_]:
    """For each row: whether anything is known of its amplitude, or follows from it."""
    is_open = rules.is_free[:, -2:] & (rules.high[:, -2:] == np.inf) & (rules.low[:, -2:] <= [0, -np.inf])
    polar = ~is_open.all(axis=1)
    polar[: rules.named] |= rules.ties[:, -2:].any(axis=(0, 1))
    return np.asarray(polar)


def needs_time_zero(settings: Settings, rules: Rules) -> bool:
    widths = slice(2 * len(settings.dt), -2)
    is_shaped = (
        settings.lineshape == "shared" or rules.is_free[:, widths].any() or rules.offset[:, widths].any()
    )
    return bool(is_shaped or is_polar(rules).any())


class Catalogue:
    """The kinds of line: the named ones, then OTHER and STRAY, then those two AS_DECAY."""

    def __init__(self, settings: Settings, rules: Rules, sampling: Sampling) -> None:
        self.named, self.axes = named, axes = rules.named, sampling.axes
        self.rows = rows = [*range(named + 2), named, named + 1]  # of `rules`
        units = np.r_[TURN * settings.dt, settings.dt, math.sqrt(GAUSSIAN_RATE) * settings.dt, 1, 1]
        self.low, self.high, self.guess, self.offset = (each[rows] * units for each in rules[1:5])
        self.ties, self.status = rules.ties[rows], np.where(rules.is_free[rows], FREE, TIED)
        for each in (self.low, self.high, self.guess, self.offset, self.ties):
            each[:, 2 * axes : 3 * axes] **= 2
        self.polar = is_polar(rules)[rows]
        self.low[~self.polar, -2] = -np.inf
        self.low[self.status != FREE], self.high[self.status != FREE] = -np.inf, np.inf
        for k in np.flatnonzero(np.tile(np.array(sampling.lengths) == 1, 3)):
            is_free = self.status[:, k] == FREE
            self.offset[is_free, k], self.status[:, k] = (
                np.clip(0, self.low[is_free, k], self.high[is_free, k]),
                TIED,
            )
        is_held = (self.status == TIED) & ~self.ties.any(axis=2)
        is_on_axis = (is_held[:, :axes] & (np.abs(np.sin(self.offset[:, :axes])) < 1e-12)).all(axis=1)
        self.is_decay = sampling.is_real & (is_on_axis | (np.arange(len(rows)) >= named + AS_DECAY))
        self.status[self.is_decay & (self.status[:, -1] == FREE), -1] = KEPT
        poles = self.status[named + AS_DECAY :, :axes]
        self.may_decay = sampling.is_real & ((poles == FREE) | (np.array(sampling.lengths) == 1)).all(axis=1)
        poles[poles == FREE] = KEPT
        self.has_widths = bool((~is_held | (self.offset > 0))[:, 2 * axes : 3 * axes].any())
        self.has_free_poles = (self.status[:, :-2] == FREE).any(axis=1).tolist()
        self.has_guesses = (~np.isnan(self.guess[:, axes:-2])).any(axis=1).tolist()
        self._set_limits(sampling)
        self._set_windows(settings, sampling)
        is_offset = (is_held & (self.offset == 0))[:, : 2 * axes].all(axis=1)
        self.kinds = Kinds(
            named=named,
            status=filled(self.status),
            low=filled(self.least, float),
            high=filled(self.most, float),
            offset=filled(self.offset, float),
            ties=filled(self.ties, float),
            polar=filled(self.polar),
            enveloped=filled(~is_offset & (np.array(rows) != named + STRAY)),
        )
        resting = np.where(
            self.status == TIED, self.offset, np.clip(np.nan_to_num(self.guess), self.least, self.most)
        )
        resting[:, -2] = np.clip(0, self.least[:, -2], self.most[:, -2])
        resting[~self.polar, -1] = 0
        self._resting = np.hstack([resting[:, :-2], np.tile(resting[:, -2:], sampling.snapshots)])

    def _set_limits(self, sampling: Sampling) -> None:
        """The bounds, narrowed to what keeps the numbers finite."""
        axes, self.least, self.most = self.axes, self.low.copy(), self.high.copy()
        nearest, farthest = np.array(
            [(np.abs(each).min(), np.abs(each).max()) for each in sampling.tabulated]
        ).T
        earliest = np.array([max(nearest[axis], -each.min()) for axis, each in enumerate(sampling.tabulated)])
        fastest = np.maximum(FASTEST_DECAY / sampling.finest, -_MOST_NEPERS / axes / (earliest + 1e-300))
        dampings, widths = slice(axes, 2 * axes), slice(2 * axes, 3 * axes)
        self.least[:, dampings] = np.clip(fastest, self.low[:, dampings], self.high[:, dampings])
        growth = _MOST_NEPERS / axes / np.maximum(farthest, 1)
        self.most[:, dampings] = np.clip(growth, self.low[:, dampings], self.high[:, dampings])
        self.most[:, widths] = np.clip(fastest**2 / _MOST_NEPERS, self.low[:, widths], self.high[:, widths])

    def _set_windows(self, settings: Settings, sampling: Sampling) -> None:
        """One period around the band's centre. An uneven axis has none, and covers all that is asked for."""
        self.band = TURN * np.array([band or (-np.inf, np.inf) for band in settings.band])
        self.is_banded = np.isfinite(self.band[:, 0])
        self.windows = np.zeros((self.axes, 2))
        for axis, band in enumerate(self.band):
            ends = (band.mean() if self.is_banded[axis] else 0) + np.array([-np.pi, np.pi])
            if sampling.is_uneven[axis]:
                asked = np.r_[
                    ends,
                    band,
                    self.low[:, axis],
                    self.high[:, axis],
                    self.offset[:, axis] * ~self.ties[:, axis].any(axis=1),
                ]
                ends = asked[np.isfinite(asked)]
            self.windows[axis] = ends.min(), ends.max()

    def set_scale(self, scale: float) -> None:
        """Magnitudes are in the unit of the scaled data."""
        kinds = self.kinds
        for target, source in ((kinds.low, self.least), (kinds.high, self.most), (kinds.offset, self.offset)):
            target[:, -2] = source[:, -2] * scale

    def resting(self, kinds: NDArray[np.intp]) -> NDArray[np.float64]:
        """Values for new lines: what is held or guessed, and otherwise the nearest to 0 that is allowed."""
        values = self._resting[kinds]
        values[:, 3 * self.axes :: 2] = np.maximum(np.asarray(self.kinds.low)[kinds, -2:-1], 0)
        return values

    def aim(self, values: NDArray[np.float64], kind: int, angles: object, rates: NDArray[np.float64]) -> None:
        """Put a line's free poles at those frequencies, and as near to those decay rates as is allowed."""
        axes, poles = self.axes, slice(3 * self.axes)
        is_free = self.status[kind, poles] == FREE
        share = rates / np.maximum(1 * is_free[axes : 2 * axes] + is_free[2 * axes :], 1)
        wanted = np.concatenate([np.asarray(angles), -share, share**2])
        wanted = np.minimum(np.maximum(wanted, self.least[kind, poles]), self.most[kind, poles])
        np.copyto(values[poles], wanted, where=self.status[kind, poles] != TIED)

    def rates(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Half widths at half height, roughly."""
        axes = self.axes
        return np.abs(values[..., axes : 2 * axes]) + np.sqrt(values[..., 2 * axes : 3 * axes])
