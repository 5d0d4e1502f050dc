"""A sweep: each mode that is due is visited in a block, with an exact residual between the batches."""

import numpy as np

from fasthr._engine.clusters.buffers import Buffers
from fasthr._engine.clusters.crowd import AT_REST, DROPPED, remove_dropped, work_on_batch
from fasthr._engine.clusters.links import WEAK, link
from fasthr._engine.clusters.partition import GONE, disjoint_blocks
from fasthr._engine.clusters.passes import renew_channels, update_channels
from fasthr._engine.clusters.visits import POLISH, visit
from fasthr._engine.state.modeset import ModeSet, copy_modes
from fasthr._engine.state.problem import Problem
from fasthr._engine.state.significance import parameters_inside

# Blocks that are solved at the same time lose some of what each gained by itself. At these shares:
_HARMLESS, _WASTEFUL, _UNDONE = 0.15, 0.5, 0.95


def renew(buffers: Buffers) -> None:
    crowd = buffers.crowd
    renew_channels(crowd.problem, crowd.channels, crowd.modes, crowd.taps)
    _take_tally(crowd.problem, crowd.modes)


def _take_tally(problem: Problem, modes: ModeSet) -> None:
    problem.tallied = 0
    problem.tally, problem.tallied = parameters_inside(problem, modes), modes.count


def _next_batch_size(most: int, taken: int, lost: float) -> int:
    if lost < _HARMLESS:
        return max(most, taken + taken // 2 + 1)
    if lost < _WASTEFUL:
        return most
    return max(2 * taken // 3 if lost < _UNDONE else taken // 3, 1)


def sweep(buffers: Buffers, duties: int, *, everywhere: bool, size: int) -> None:
    """Visit the candidates and the restless modes, or all. The residual must be up to date, and stays so."""
    crowd, team = buffers.crowd, buffers.team(size)
    problem, modes, batch = crowd.problem, crowd.modes, crowd.batch
    states, is_due, gains = np.asarray(crowd.states), np.asarray(batch.is_due), np.asarray(crowd.gains)
    is_due[: modes.count] = everywhere or states[: modes.count] != AT_REST
    crowd.duties = duties
    link(problem, modes, crowd.links, WEAK)
    while is_due[: modes.count].any():
        batch.is_taken[: modes.count] = GONE * (states[: modes.count] == DROPPED)
        cost, states_before, were_due = modes.cost, states[: modes.count].copy(), is_due[: modes.count].copy()
        copy_modes(modes, buffers.before_batch)
        disjoint_blocks(crowd.links, batch, modes.count, size, buffers.most_blocks, bool(duties & POLISH))
        work_on_batch(visit.compiled.address, team.addresses, crowd._as_parameter_, batch.count)  # type: ignore[attr-defined]
        update_channels(problem, crowd.channels, modes, crowd.taps, buffers.before_batch, buffers.changes)
        found = gains[: batch.count]
        blur = crowd.variance + problem.rounding * problem.energy
        lost = (found.sum() - (cost - modes.cost)) / (np.abs(found).sum() + blur) if batch.count > 1 else 0.0
        buffers.most_blocks = _next_batch_size(buffers.most_blocks, batch.count, lost)
        if not lost < _UNDONE:  # one block at a time is exact, so this ends
            copy_modes(buffers.before_batch, modes)
            states[: modes.count], is_due[: modes.count] = states_before, were_due
            renew(buffers)
    remove_dropped(crowd)
    _take_tally(problem, modes)
