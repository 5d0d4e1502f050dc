"""Building the workspace for a task."""

from fasthr._common import validate
from fasthr._engine.pipeline import Workspace
from fasthr._engine.report.scratch import allocate_report
from fasthr._engine.search.scratch import allocate_scratch
from fasthr._engine.setup.masks import set_mask
from fasthr._engine.state.history import History
from fasthr._engine.state.modeset import allocate_modes
from fasthr._engine.state.problem import allocate_problem
from fasthr._engine.state.task import Task

_MOST_TRACED = 2**16  # steps


def allocate(task: Task, all_axes: int) -> Workspace:
    """`all_axes` counts the axes of length 1 too: they have columns in the table."""
    capacity = task.capacity
    matrices = 24 * (2 * capacity * (task.axes + 1)) ** 2
    validate.require_workspace_fits(
        64 * task.snapshots * (task.samples + 2 * capacity * task.axes) + matrices, task.shape
    )
    problem = allocate_problem(task)
    ws = Workspace(
        problem=problem,
        modes=allocate_modes(task, capacity + 1),
        scratch=allocate_scratch(task, problem.tiling, _MOST_TRACED * task.traced),
        history=History(modes=allocate_modes(task, capacity)),
        report=allocate_report(task, all_axes, task.limit),
    )
    set_mask(ws, task, None)
    return ws
