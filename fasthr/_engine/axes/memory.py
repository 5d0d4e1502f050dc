"""Sparing the pass over the data for modes that have not moved: among many, most have settled."""

from fasthr._engine.axes.passes import project
from fasthr._engine.axes.scratch import Passes
from fasthr._engine.state.problem import Problem
from fasthr._numba.jit import deferred, inline
from fasthr._numba.memory import Planes, Read

MANY = 12  # modes
_FEWEST_SAMPLES = 2048  # with fewer, the pass is the least part of an iteration


@inline
def remembers(problem: Read[Problem], count: int, passes: Read[Passes]) -> bool:
    return count > MANY and problem.snapshots * problem.samples >= _FEWEST_SAMPLES and not passes.stand_in


@inline
def _source(problem: Read[Problem], passes: Read[Passes], f: int) -> int:
    memory = passes.memory
    for row in range(memory.count):
        is_same = True
        for axis in range(problem.axes):
            is_same = is_same and memory.poles[row, axis] == passes.poles[f, axis]
        if is_same:
            return row
    return -1


@deferred
def project_what_moved(problem: Read[Problem], passes: Passes, data: Read[Planes], count: int) -> None:
    """As `project`. Whatever changes the data or its weights must empty the memory."""
    memory, projections, moved = passes.memory, passes.projections, 0
    for f in range(count):
        memory.sources[f] = _source(problem, passes, f)
        if memory.sources[f] < 0:
            passes.slots[moved] = f
            moved += 1
    if moved:
        project(problem, passes, data, problem.snapshots, 0, moved)
    for f in range(count - 1, -1, -1):
        source, passes.slots[f] = memory.sources[f], f
        moved -= source < 0
        for snapshot in range(problem.snapshots):
            for k in range(problem.axes + 1):
                known = (
                    projections[snapshot, moved, k] if source < 0 else memory.projections[snapshot, source, k]
                )
                projections[snapshot, f, k] = known
    memory.count = count
    for f in range(count):
        for k in range(problem.axes + 1):
            if k:
                memory.poles[f, k - 1] = passes.poles[f, k - 1]
            for snapshot in range(problem.snapshots):
                memory.projections[snapshot, f, k] = projections[snapshot, f, k]
