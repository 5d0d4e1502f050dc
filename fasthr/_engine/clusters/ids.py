"""Following many modes from frame to frame, as `report.ids` does for a few."""

import numpy as np
from numpy.typing import NDArray

from fasthr._engine.clusters.links import first_at_least
from fasthr._engine.report.ids import CLOSEST, SAME_MODE
from fasthr._engine.state.geometry import distance
from fasthr._engine.state.history import History
from fasthr._engine.state.modeset import ModeSet, copy_modes
from fasthr._engine.state.problem import Problem
from fasthr._numba.jit import kernel
from fasthr._numba.memory import Floats, Ints, Read, filled
from fasthr._numerics.scalars import TURN

_WIDENING = 3.0  # a predecessor is looked for among modes up to this many times as wide


@kernel
def _match(
    problem: Read[Problem],
    modes: ModeSet,
    previous: ModeSet,
    axis: int,
    order: Read[Ints],
    keys: Read[Floats],
) -> None:
    reach = CLOSEST
    while reach <= SAME_MODE:
        for f in range(modes.count):
            if modes.ids[f] >= 0:
                continue
            pole, nearest, least = modes.poles[f, axis], -1, reach
            span = reach * (TURN / problem.shape[axis] + (1 + _WIDENING) * abs(pole.real))
            for place in range(
                first_at_least(keys, 0, previous.count, abs(pole.imag) - span), previous.count
            ):
                if keys[place] > abs(pole.imag) + span:
                    break
                moved = distance(problem, modes, previous.poles, order[place], f)
                if moved < least and previous.ids[order[place]] >= 0:
                    nearest, least = order[place], moved
            if nearest >= 0:
                modes.ids[f], previous.ids[nearest] = previous.ids[nearest], -1
        reach *= 2


def pass_on_ids(problem: Problem, modes: ModeSet, history: History, reported: NDArray[np.intp]) -> None:
    """`history` must have room for the modes."""
    previous, axis, ids = history.modes, int(np.argmax(problem.shape)), np.asarray(modes.ids)
    keys = np.abs(np.asarray(previous.poles)[: previous.count, axis].imag)
    order = np.argsort(keys, kind="stable")
    ids[: modes.count] = -1
    _match(problem, modes, previous, axis, filled(order), filled(keys[order], float))
    new = reported[ids[reported] < 0]
    ids[new] = history.next_id + np.arange(len(new))
    history.next_id += len(new)
    copy_modes(modes, previous)
