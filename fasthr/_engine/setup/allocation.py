"""Building the workspace for a task."""

import math

import numpy as np
from numpy.typing import NDArray

from fasthr._common import validate
from fasthr._engine.pipeline import Workspace
from fasthr._engine.report.scratch import allocate_report
from fasthr._engine.search.grids import set_relevance
from fasthr._engine.search.scratch import allocate_scratch
from fasthr._engine.setup import detection
from fasthr._engine.state.history import History
from fasthr._engine.state.modeset import allocate_modes
from fasthr._engine.state.problem import Problem
from fasthr._engine.state.task import Task
from fasthr._engine.state.tiling import plan_tiling, store_mask, tiled_planes
from fasthr._numba.memory import filled, zeros
from fasthr._numerics.samples import COMPLEX64, COMPLEX128, FLOAT64

_SOURCES = {"D": COMPLEX128, "F": COMPLEX64, "d": FLOAT64}
_ITERATIONS_PER_MODE = 200
_MOST_TRACED = 2**16  # steps


def allocate(task: Task, all_axes: int) -> Workspace:
    """`all_axes` counts the axes of length 1 too: they have columns in the table."""
    capacity = task.capacity
    matrices = 24 * (2 * capacity * (task.axes + 1)) ** 2
    validate.require_workspace_fits(
        64 * task.snapshots * (task.samples + 2 * capacity * task.axes) + matrices, task.shape
    )
    problem = _allocate_problem(task)
    ws = Workspace(
        problem=problem,
        modes=allocate_modes(task, capacity + 1),
        scratch=allocate_scratch(task, problem.tiling, _MOST_TRACED * task.traced),
        history=History(modes=allocate_modes(task, capacity)),
        report=allocate_report(task, all_axes),
    )
    set_mask(ws, task, None)
    return ws


def _allocate_problem(task: Task) -> Problem:
    shape, axes, single, tiling = task.shape, task.axes, task.single, plan_tiling(task)
    phase_error = np.finfo(float).eps * (16 + 4 * sum(shape))  # grows with the index
    return Problem(
        axes=axes,
        shape=filled(shape),
        strides=filled([math.prod(shape[axis + 1 :]) for axis in range(axes)]),
        samples=task.samples,
        snapshots=task.snapshots,
        source=_SOURCES[task.dtype.char],
        real=task.real,
        damped=filled(task.damped),
        masked=task.masked,
        banded=task.banded,
        band=filled([2 * np.pi * np.array(band or (0, 1)) for band in task.bands], float),
        count_given=task.n_modes is not None,
        capacity=task.capacity,
        delays=zeros(axes),
        most_growth=filled([(40 if single else 100) / axes / (length - 1) for length in shape], float),
        given_variance=task.noise_variance or 0.0,
        freedom=zeros(task.capacity + 2),
        thresholds=zeros(task.capacity + 2),
        rounding=2e-7 if single else phase_error / 4,
        resolution=max(phase_error, task.precision * (4 if single else 1)) ** 2,
        max_iterations=task.max_iterations or _ITERATIONS_PER_MODE * (task.capacity + 8),
        tiling=tiling,
        data=tiled_planes(tiling, task.snapshots * tiling.rows),
    )


def set_mask(ws: Workspace, task: Task, mask: NDArray[np.bool_] | None) -> None:
    """Set the mask, and all that follows from the number of measured samples."""
    problem, measured = ws.problem, task.samples if mask is None else int(np.count_nonzero(mask))
    most = task.identifiable(measured)
    if task.n_modes is not None and task.n_modes > most:
        raise ValueError(
            f"n_modes is {task.n_modes}, but {measured} samples identify at most {most} modes: "
            "ask for fewer, or give more samples"
        )
    # Without a known variance, the test needs a residual: noise too is fitted exactly by enough modes.
    testable = most if task.noise_variance else task.identifiable(measured - 1)
    if task.n_modes is None and testable == 0:
        raise ValueError(f"{measured} samples are too few to tell a mode from noise: give more, or n_modes")
    if mask is not None:
        store_mask(problem.tiling, mask)
    problem.limit = task.n_modes or min(task.max_modes, testable, problem.capacity)
    problem.measured_share = measured / task.samples
    in_band = set_relevance(ws.scratch.peaks, task, mask) if task.banded else 1.0
    problem.freedom[:] = detection.degrees_of_freedom(task, measured * in_band, problem.capacity)
    problem.thresholds[:] = detection.thresholds(task, np.asarray(problem.freedom))
