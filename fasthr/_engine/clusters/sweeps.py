"""A sweep: each mode that is due is visited in a block, with an exact residual between the batches."""

import numpy as np

from fasthr._engine.clusters.buffers import SOLVED_TOGETHER, Buffers
from fasthr._engine.clusters.crowd import AT_REST, DROPPED, remove_dropped, work_on_batch
from fasthr._engine.clusters.links import WEAK, link
from fasthr._engine.clusters.partition import GONE, disjoint_blocks
from fasthr._engine.clusters.passes import renew_channels, update_channels
from fasthr._engine.clusters.visits import visit
from fasthr._engine.state.modeset import copy_modes

LEAST = 1e-3
_LOST = 0.75  # of what a batch's blocks gained each by itself: if together they lose more, they overshoot


def is_out_of_iterations(buffers: Buffers) -> bool:
    return bool(buffers.ws.scratch.equations.iterations >= buffers.crowd.problem.max_iterations)


def renew(buffers: Buffers) -> None:
    crowd = buffers.crowd
    renew_channels(crowd.problem, crowd.channels, crowd.modes, crowd.taps)


def sweep(buffers: Buffers, duties: int, *, everywhere: bool) -> None:
    """Visit the candidates and the restless modes, or all. The residual must be up to date, and stays so."""
    crowd, team = buffers.crowd, buffers.team(SOLVED_TOGETHER)
    problem, modes, batch = crowd.problem, crowd.modes, crowd.batch
    states, is_due, gains = np.asarray(crowd.states), np.asarray(batch.is_due), np.asarray(crowd.gains)
    is_due[: modes.count] = everywhere or states[: modes.count] != AT_REST
    crowd.duties, most_blocks = duties, modes.count
    link(problem, modes, crowd.links, WEAK)
    while is_due[: modes.count].any():
        batch.is_taken[: modes.count] = GONE * (states[: modes.count] == DROPPED)
        cost, states_before, were_due = modes.cost, states[: modes.count].copy(), is_due[: modes.count].copy()
        copy_modes(modes, buffers.before_batch)
        disjoint_blocks(crowd.links, batch, modes.count, SOLVED_TOGETHER, most_blocks, LEAST)
        work_on_batch(visit.compiled.address, team.addresses, crowd._as_parameter_, batch.count)  # type: ignore[attr-defined]
        update_channels(problem, crowd.channels, modes, crowd.taps, buffers.before_batch, buffers.changes)
        found = gains[: batch.count]
        slack = _LOST * np.abs(found).sum() + crowd.variance + problem.rounding * problem.energy
        if cost - modes.cost > found.sum() - slack or batch.count == 1:
            most_blocks = min(2 * most_blocks, modes.count)
        else:  # one block at a time is exact, so this ends
            copy_modes(buffers.before_batch, modes)
            states[: modes.count], is_due[: modes.count] = states_before, were_due
            most_blocks = max(batch.count // 4, 1)
            renew(buffers)
    remove_dropped(crowd)
    buffers.ws.scratch.equations.iterations += not is_out_of_iterations(buffers)
