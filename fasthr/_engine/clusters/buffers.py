"""The buffers of a fit by clusters. They grow with the modes that are found."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fasthr._common import validate
from fasthr._engine.axes.scratch import STALE
from fasthr._engine.clusters.block import Block, allocate_block, variant
from fasthr._engine.clusters.channels import allocate_channels, allocate_taps
from fasthr._engine.clusters.crowd import Crowd
from fasthr._engine.clusters.links import allocate_links, measure_leakage
from fasthr._engine.clusters.partition import allocate_batch
from fasthr._engine.pipeline import Workspace
from fasthr._engine.report.scratch import allocate_report
from fasthr._engine.search.grids import room_for_peaks
from fasthr._engine.setup import detection
from fasthr._engine.state.history import History
from fasthr._engine.state.modeset import allocate_modes, copy_modes
from fasthr._engine.state.task import Task
from fasthr._numba.memory import Ints, filled, zeros
from fasthr._numerics.gridding import ERROR

SOLVED_TOGETHER = 16  # modes in a block: larger ones need fewer sweeps, but each costs more for a mode
WIDE_BLOCK = 96  # likewise for error bars, and where small blocks are slow to settle
_BYTES_PER_SAMPLE = 80  # in the channels


def bytes_needed(task: Task, modes: int) -> int:
    per_mode = 2000 + 150 * (task.axes + task.snapshots)
    return _BYTES_PER_SAMPLE * task.samples * task.snapshots + modes * per_mode


def make_room(history: History, task: Task, count: int) -> None:
    if count > len(history.modes.ids):
        larger = allocate_modes(task, count)
        copy_modes(history.modes, larger)
        history.modes = larger


class Team:
    """A block for each thread."""

    def __init__(self, blocks: list[Block]) -> None:
        self.blocks = blocks
        self.addresses: Ints = filled([block._as_parameter_ for block in blocks])


class Buffers:
    """`ws` is the dense workspace, with the parts that depend on the count replaced."""

    def __init__(self, dense: Workspace, task: Task, threads: int) -> None:
        validate.require_workspace_fits(bytes_needed(task, task.n_modes or 0), task.shape, all_is_used=True)
        self.dense, self.task, self.threads, self.capacity = dense, task, threads, 0
        self.crowd = Crowd(
            channels=allocate_channels(task), modes=allocate_modes(task, 1), states=zeros(0, dtype=int)
        )
        self.ws = variant(dense, scratch=variant(dense.scratch))
        self._mask: NDArray[np.bool_] | None = None
        self._leakage = measure_leakage(task.shape, None)
        self._teams: dict[int, Team] = {}
        self._thresholds, self._peaks_wanted = zeros(0), 0
        self.reserve_peaks(1)

    @property
    def nbytes(self) -> int:
        blocks = [block.work.equations.nbytes for team in self._teams.values() for block in team.blocks]
        return bytes_needed(self.task, self.capacity) + sum(blocks)

    def adopt_frame(self, mask: NDArray[np.bool_] | None) -> None:
        """Follow the dense problem, in which the frame has been loaded. `mask` is on the task's shape."""
        if not (mask is None or (self._mask is not None and np.array_equal(mask, self._mask))):
            self._mask, self._leakage, self._teams = mask, measure_leakage(self.task.shape, mask), {}
            self.capacity = 0
        problem = self.dense.problem
        self.crowd.problem = self.ws.problem = variant(
            problem,
            limit=problem.most_modes,
            gapped=filled([True] * problem.axes),  # so that nothing is whitened
            resolution=max(problem.resolution, (3 * ERROR) ** 2),  # a fit stalls just above the passes' error
            thresholds=self._thresholds,
        )
        self.crowd.modes.count, self.most_blocks = 0, validate.MAX_MODES

    def reserve(self, count: int) -> None:
        """Make room for `count` modes and candidates."""
        if count <= self.capacity:
            return
        crowd, ws, problem, capacity = self.crowd, self.ws, self.crowd.problem, max(count, 2 * self.capacity)
        validate.require_workspace_fits(bytes_needed(self.task, capacity), self.task.shape, all_is_used=True)
        task = replace(self.task, held=capacity)
        modes, states = allocate_modes(task, capacity), zeros(capacity, dtype=int)
        copy_modes(crowd.modes, modes)
        modes.version, modes.band_share, modes.misfit = (
            crowd.modes.version,
            crowd.modes.band_share,
            crowd.modes.misfit,
        )
        states[: modes.count] = crowd.states[: modes.count]
        crowd.modes, crowd.states, crowd.gains, ws.modes = modes, states, zeros(capacity), modes
        crowd.taps, crowd.batch = allocate_taps(capacity), allocate_batch(capacity)
        crowd.links = allocate_links(task, capacity, self._leakage)
        self.before_batch, self.changes = allocate_modes(task, capacity), allocate_modes(task, capacity)
        freedom = detection.degrees_of_freedom(task, problem.observations / task.snapshots, capacity)
        problem.thresholds = self._thresholds = filled(detection.thresholds(task, freedom), float)
        ws.report = allocate_report(task, self.dense.report.all_axes, capacity)
        ws.report.columns, ws.report.rates = self.dense.report.columns, self.dense.report.rates
        self.capacity = capacity

    def reserve_peaks(self, wanted: int) -> None:
        """Make room for a survey of `wanted` peaks, and a closer look for half as many."""
        if wanted > self._peaks_wanted:
            peaks, self._peaks_wanted = self.dense.scratch.peaks, max(wanted, 2 * self._peaks_wanted)
            room = room_for_peaks(replace(self.task, held=2 * self._peaks_wanted), peaks.levels)
            self.ws.scratch.peaks = variant(peaks, **room, surveyed=STALE)

    def team(self, size: int) -> Team:
        """Blocks for `size` modes."""
        if size not in self._teams:
            parts = self.task, size, self.crowd.problem, self.dense.scratch, self.crowd.channels
            self._teams[size] = Team([allocate_block(*parts) for _ in range(self.threads)])
        for block in self._teams[size].blocks:  # a shared phase sets it for each frame
            block.problem.fastest_decay = self.crowd.problem.fastest_decay
        return self._teams[size]
