"""Following modes from frame to frame."""

import math

from fasthr._engine.report.scratch import Report
from fasthr._engine.state.geometry import distance
from fasthr._engine.state.history import History
from fasthr._engine.state.modeset import ModeSet, copy_modes
from fasthr._engine.state.problem import Problem
from fasthr._numba.jit import deferred, kernel
from fasthr._numba.memory import Read

SAME_MODE = 1.0  # bins between frames
CLOSEST = SAME_MODE / 16  # matching starts this near, and doubles its reach


@deferred
def _match(problem: Read[Problem], modes: ModeSet, previous: ModeSet) -> None:
    reach = CLOSEST
    while reach <= SAME_MODE:
        for f in range(modes.count):
            nearest, least = -1, reach
            for old in range(previous.count if modes.ids[f] < 0 else 0):
                moved = (
                    distance(problem, modes, previous.poles, old, f) if previous.ids[old] >= 0 else math.inf
                )
                if moved < least:
                    nearest, least = old, moved
            if nearest >= 0:
                modes.ids[f], previous.ids[nearest] = previous.ids[nearest], -1
        reach *= 2


@kernel
def pass_on_ids(problem: Read[Problem], modes: ModeSet, history: History, report: Read[Report]) -> None:
    """Match with the previous frame, closest pair first. A mode with no near predecessor gets a new id."""
    previous = history.modes
    for f in range(modes.count):
        modes.ids[f] = -1
    if previous.count:
        _match(problem, modes, previous)
    for row in range(report.rows):
        if modes.ids[report.order[row]] < 0:
            modes.ids[report.order[row]] = history.next_id
            history.next_id += 1
    copy_modes(modes, previous)
