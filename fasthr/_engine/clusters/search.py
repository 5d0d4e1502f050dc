"""The order of the sweeps: grow by many peaks a round, merge what is needless, and settle."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from fasthr._engine.clusters.buffers import SOLVED_TOGETHER, Buffers
from fasthr._engine.clusters.candidates import add_candidates
from fasthr._engine.clusters.crowd import AT_REST, RESTLESS, drop_weakest, weakest_inside
from fasthr._engine.clusters.passes import export_residual
from fasthr._engine.clusters.sweeps import is_out_of_iterations, renew, sweep
from fasthr._engine.clusters.visits import POLISH, PRUNE, SIMPLIFY
from fasthr._engine.search import moves
from fasthr._engine.search.candidates import promising_score
from fasthr._engine.search.peaks import look_closer, survey
from fasthr._engine.state.geometry import count_inside
from fasthr._engine.state.significance import needed_gain, noise_variance, rounding_floor

_FIRST_ROUND, _GROWTH = 256, 3  # peaks: a round takes so many, and so many more for each mode
_DECISIVE = 30.0  # times a promising score: with such a peak left, a closer look can wait
_AMONG_THE_HIGHEST = 0.3  # of the top score: peaks that may be modes of one size, hiding each other
_OUTDONE = 2.0  # times the weakest mode's energy: with no room left, such a peak takes its place
_ROUGH = 8.0  # noise variances: while the fit grows, a block that gains less is left alone
_SETTLED = 4e-3  # likewise in the end: its last step was under a tenth of a standard error
_SLIGHT, _MOST_SLIGHT = 0.03, 2  # of the cost: after so many rounds that gain less, settling comes first
_RESOLVED = 1e-13  # of the energy: a block cannot tell smaller gains from rounding
_CAUGHT_UP = 0.5  # of the cost: a sweep that leaves more is near the noise
_GIVEN_COUNT_DISCOUNT = 0.5  # a count that the user gave is evidence too, so a mode needs less from the data
_PATIENCE = 1  # sweeps of settling, before unresolved modes are let off
_MOST_ROUNDS, _MOST_SWEEPS, _MOST_ATTEMPTS = 60, 60, 3


class Search:
    """Of one frame, from the modes in the crowd. `tell(count, cost)` hears of each step."""

    def __init__(self, buffers: Buffers, tell: Callable[[int, float], None] | None) -> None:
        self._buffers, self._crowd, self._tell = buffers, buffers.crowd, tell
        self._problem, self._work = buffers.crowd.problem, buffers.ws.scratch
        self._discount = _GIVEN_COUNT_DISCOUNT if self._problem.count_given else 1.0
        for block in buffers.team(SOLVED_TOGETHER).blocks:
            own = block.problem
            own.scale, own.banded, own.least_cost, own.max_iterations = 1.0, False, 0.0, 2**62
            own.rounding = min(own.rounding, 1e-11)

    def run(self) -> None:
        crowd = self._crowd
        renew(self._buffers)
        if self._problem.banded:
            self.survey(1)  # finds the band's share of the cost
        crowd.states[: crowd.modes.count], crowd.impatience = RESTLESS, 0
        if crowd.modes.count and not crowd.modes.amplitudes[: crowd.modes.count].any():
            self._catch_up()
        for attempt in range(_MOST_ATTEMPTS):
            if not self._grow() and attempt:
                break
            self._work.is_full = self._room() <= 0
            with self._move(moves.DROP):
                self._sweep(PRUNE | SIMPLIFY, _SETTLED, everywhere=not attempt)
                self._sweep(PRUNE, _SETTLED)
        self._settle()
        self._make_up_count()
        self.survey(1)

    def _catch_up(self) -> None:
        """Fit another frame's poles. Until they do, the residual is too large to judge any of them by."""
        with self._move(moves.START):
            cost = math.inf
            while self._crowd.modes.cost < _CAUGHT_UP * cost and not is_out_of_iterations(self._buffers):
                cost = self._crowd.modes.cost
                self._sweep(0, _ROUGH)

    def survey(self, wanted: int) -> None:
        crowd, work = self._crowd, self._work
        export_residual(self._problem, crowd.modes, crowd.channels, work.passes)
        survey(self._problem, crowd.modes, work.passes, work.peaks, wanted)

    def _room(self) -> int:
        return int(self._problem.limit - count_inside(self._problem, self._crowd.modes))

    def _needed(self) -> float:
        needed = self._discount * needed_gain(self._problem, self._crowd.modes, False)
        return float(max(needed, _RESOLVED * self._problem.energy))

    def _sweep(self, duties: int, tolerance: float, *, everywhere: bool = False, needed: float = 0.0) -> None:
        crowd, problem = self._crowd, self._problem
        crowd.needed = needed or self._needed()
        crowd.variance = max(
            noise_variance(problem, crowd.modes), rounding_floor(problem) / problem.observations
        )
        crowd.tolerance = tolerance * crowd.variance
        sweep(self._buffers, duties, everywhere=everywhere)

    @contextmanager
    def _move(self, move: int) -> Iterator[None]:
        journal, equations = self._work.journal, self._work.equations
        started, iterations = time.perf_counter(), equations.iterations
        yield
        modes, scale = self._crowd.modes, self._problem.scale
        if journal.traced < journal.most_traced:
            spent = equations.iterations - iterations, time.perf_counter() - started
            journal.trace[journal.traced] = move, 0, True, modes.count, modes.cost / scale / scale, *spent
            journal.traced += 1
        if self._tell:
            self._tell(modes.count, modes.cost / self._problem.energy)

    def _grow(self) -> bool:
        """Returns whether the fit changed."""
        rounds = slight = 0
        while rounds < _MOST_ROUNDS and slight < _MOST_SLIGHT and not is_out_of_iterations(self._buffers):
            cost = self._crowd.modes.cost
            with self._move(moves.ADD):
                has_gained = self._add_peaks(False) or self._add_peaks(True)
            if not has_gained:
                break
            rounds, slight = rounds + 1, slight + (self._crowd.modes.cost > (1 - _SLIGHT) * cost)
        return rounds > 0

    def _add_peaks(self, looks_closer: bool) -> bool:
        crowd, problem, work, buffers = self._crowd, self._problem, self._work, self._buffers
        wanted = _FIRST_ROUND + _GROWTH * crowd.modes.count
        wanted = min(wanted, max(self._room(), 0) + _FIRST_ROUND)
        buffers.reserve(crowd.modes.count + 4 * wanted)
        modes, peaks = crowd.modes, work.peaks
        self.survey(wanted)
        promising = max(self._discount * promising_score(problem, modes), _RESOLVED * problem.energy)
        if peaks.top_score < _DECISIVE * promising and not looks_closer:
            return False
        if looks_closer:
            look_closer(problem, modes, work.passes, peaks, wanted // peaks.levels // 2)
        room, count, cost, needed = self._room(), modes.count, modes.cost, self._needed()
        least = promising
        if room <= 0:
            least, room = max(least, _OUTDONE * weakest_inside(crowd)), _FIRST_ROUND
        if not add_candidates(crowd, peaks, room, least, False):
            return False
        self._sweep(PRUNE, _ROUGH, needed=needed)
        if self._room() < 0:
            drop_weakest(crowd, -self._room())
            renew(buffers)
            self._sweep(PRUNE, _ROUGH)
        return bool(modes.count > count or cost - modes.cost > needed)

    def _settle(self) -> None:
        """Sweep until no block gains, in a sweep that leaves none out."""
        crowd = self._crowd
        crowd.modes.settled = False
        with self._move(moves.POLISH):
            for turn in range(_MOST_SWEEPS):
                if crowd.modes.settled or is_out_of_iterations(self._buffers):
                    break
                everywhere, crowd.impatience = not (turn and self._has_restless()), max(turn - _PATIENCE, 0)
                cost = crowd.modes.cost
                self._sweep(POLISH, _SETTLED, everywhere=everywhere)
                if DEBUG:
                    print(
                        "  settle",
                        everywhere,
                        np.count_nonzero(crowd.states[: crowd.modes.count]),
                        (cost - crowd.modes.cost) / crowd.variance,
                    )
                crowd.modes.settled = everywhere and not self._has_restless()

    def _has_restless(self) -> bool:
        return bool((np.asarray(self._crowd.states)[: self._crowd.modes.count] != AT_REST).any())

    def _make_up_count(self) -> None:
        """Fill a given count with peaks that stay where they are, clear of the true modes if they can."""
        crowd = self._crowd
        while self._problem.count_given and (room := self._room()) > 0:
            self._buffers.reserve(crowd.modes.count + 4 * (room + _FIRST_ROUND))
            self.survey(room + _FIRST_ROUND)
            if not any(add_candidates(crowd, self._work.peaks, room, 0.0, clear) for clear in (True, False)):
                return
            self._sweep(0, math.inf)
            if self._room() >= room:
                return


DEBUG = False
