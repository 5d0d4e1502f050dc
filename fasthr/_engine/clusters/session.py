"""What the steps of one frame's search share: the noise level, the residual's peaks, and the trace."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from fasthr._engine.clusters.buffers import SOLVED_TOGETHER, Buffers
from fasthr._engine.clusters.crowd import AT_REST, RESTLESS
from fasthr._engine.clusters.passes import export_residual
from fasthr._engine.clusters.sweeps import renew, sweep
from fasthr._engine.noise.levels import measure_levels
from fasthr._engine.search.candidates import promising_score
from fasthr._engine.search.peaks import survey
from fasthr._engine.state.geometry import count_inside
from fasthr._engine.state.modeset import ModeSet, allocate_modes, copy_modes
from fasthr._engine.state.significance import needed_gain, noise_variance, rounding_floor
from fasthr._model.trace import Step

Listener = Callable[[int, float], None]  # hears the count, and the share of the energy that is left

# Noise variances. A block that gains less is left alone:
ROUGH = 8.0  # while the fit grows
SETTLED = 4e-3  # in the end, when its last step was under a tenth of a standard error
_RESOLVED = 1e-13  # of the energy: a block cannot tell smaller gains from rounding
_GIVEN_COUNT_DISCOUNT = 0.5  # a count that the user gave is evidence too, so a mode needs less from the data


class Session:
    def __init__(self, buffers: Buffers, listener: Listener | None) -> None:
        self.buffers, self.crowd, self._listener = buffers, buffers.crowd, listener
        self.problem, self.work = buffers.crowd.problem, buffers.ws.scratch
        self._discount = _GIVEN_COUNT_DISCOUNT if self.problem.count_given else 1.0
        self.crowd.impatience = self._depth = 0
        self.block_size = SOLVED_TOGETHER
        self.has_enough = False  # further modes are of no use

    @property
    def must_stop(self) -> bool:
        return bool(self.work.equations.iterations >= self.problem.max_iterations)

    @property
    def room(self) -> int:
        return int(self.problem.limit - count_inside(self.problem, self.crowd.modes))

    @property
    def needed(self) -> float:
        needed = self._discount * needed_gain(self.problem, self.crowd.modes, False)
        return float(max(needed, _RESOLVED * self.problem.energy))

    @property
    def promising(self) -> float:
        score = self._discount * promising_score(self.problem, self.crowd.modes)
        return float(max(score, _RESOLVED * self.problem.energy))

    @property
    def is_too_close_for_blocks(self) -> bool:
        """Whether only the residual, and no block, can still tell a gain from a loss."""
        return bool(self.crowd.modes.cost < _RESOLVED * self.problem.energy)

    @property
    def has_restless(self) -> bool:
        return bool((np.asarray(self.crowd.states)[: self.crowd.modes.count] != AT_REST).any())

    def renew(self) -> None:
        renew(self.buffers)

    def export(self) -> None:
        """Must precede any dense kernel that reads the residual: it has no tables to renew it from."""
        export_residual(self.problem, self.crowd.modes, self.crowd.channels, self.work.passes)

    def survey(self, wanted: int) -> None:
        self.buffers.reserve_peaks(wanted)
        self.export()
        survey(self.problem, self.crowd.modes, self.work.passes, self.work.peaks, wanted)

    def measure_levels(self) -> None:
        if self.problem.colour.is_local:
            self.export()
            measure_levels(self.problem, self.crowd.modes, self.work.passes, self.work.peaks.learning)

    def sweep(
        self,
        duties: int,
        tolerance: float,
        *,
        everywhere: bool = False,
        needed: float = 0.0,
    ) -> None:
        """`needed` replaces what the test asks of a mode."""
        crowd, problem = self.crowd, self.problem
        if not (everywhere or self.has_restless):
            return
        self.measure_levels()
        crowd.needed = needed or self.needed
        crowd.variance = max(
            noise_variance(problem, crowd.modes), rounding_floor(problem) / problem.observations
        )
        crowd.tolerance = tolerance * crowd.variance
        sweep(self.buffers, duties, everywhere=everywhere, size=self.block_size)
        self.work.equations.iterations += not self.must_stop

    @contextmanager
    def move(self, move: int) -> Iterator[None]:
        """Trace what happens within. It counts as kept, unless `was_undone` is called next."""
        journal, equations = self.work.journal, self.work.equations
        started, iterations, depth = time.perf_counter(), equations.iterations, self._depth
        self._depth += 1
        yield
        modes, scale, self._depth = self.crowd.modes, self.problem.scale, depth
        if journal.traced < journal.most_traced:
            spent = equations.iterations - iterations, time.perf_counter() - started
            journal.trace[journal.traced] = move, depth, True, modes.count, modes.cost / scale / scale, *spent
            journal.traced += 1
        if self._listener:
            self._listener(modes.count, modes.cost / self.problem.energy)

    def saved(self) -> ModeSet:
        before = allocate_modes(self.buffers.task, self.crowd.modes.count + 1)
        copy_modes(self.crowd.modes, before)
        return before

    def go_back_to(self, before: ModeSet) -> None:
        self.was_undone()
        self.restore(before)

    def restore(self, before: ModeSet) -> None:
        copy_modes(before, self.crowd.modes)
        self.crowd.states[: before.count] = RESTLESS
        self.renew()

    def was_undone(self) -> None:
        journal = self.work.journal
        if 0 < journal.traced < journal.most_traced:
            journal.trace[journal.traced - 1, Step._fields.index("kept")] = False
