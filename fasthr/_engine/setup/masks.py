"""Setting a mask, and all that follows from which samples are measured."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fasthr._common import validate
from fasthr._engine.axes.scratch import Pattern, allocate_passes
from fasthr._engine.pipeline import Workspace
from fasthr._engine.search.grids import set_relevance
from fasthr._engine.setup import detection
from fasthr._engine.setup.lobes import set_lobes
from fasthr._engine.state.colour import COLOURED, FEWEST_TO_LEARN, WHITE
from fasthr._engine.state.problem import allocate_problem
from fasthr._engine.state.task import Task
from fasthr._engine.state.tiling import store_mask
from fasthr._numba.memory import filled, zeros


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
    if task.noise == COLOURED and measured * task.snapshots < (least := FEWEST_TO_LEARN * (1 + task.real)):
        raise ValueError(
            f'noise="coloured" needs {least} samples to learn from, and there are fewer: use "auto"'
        )
    if mask is not None:
        store_mask(problem.tiling, mask)
        _set_pattern(ws, task, mask)
    problem.most_modes = task.n_modes or min(task.max_modes, testable)
    problem.limit = min(problem.most_modes, task.limit)
    problem.measured_share = measured / task.samples
    in_band = set_relevance(ws.scratch.peaks, task, mask) if task.banded else 1.0
    problem.observations = measured * in_band * task.snapshots
    problem.thresholds[:] = detection.thresholds(
        task, detection.degrees_of_freedom(task, measured * in_band, problem.capacity)
    )


def _set_pattern(ws: Workspace, task: Task, mask: NDArray[np.bool_]) -> None:
    """The pattern is built anew only when the mask varies along other axes than the last one did."""
    gapped, gram = [validate.varies_along(mask, axis) for axis in range(task.axes)], ws.scratch.equations.gram
    ws.problem.gapped_axes, places = sum(gapped), [0, *(np.cumsum(gapped) * gapped).tolist()]
    ws.problem.lobes.count, ws.problem.gapped[:] = 0, gapped
    if not any(gapped):
        return
    varying = mask[tuple(slice(None) if is_gapped else 0 for is_gapped in gapped)]
    if gram.pattern.places.tolist() != places:
        axes = varying.ndim
        part = replace(
            task,
            shape=varying.shape,
            snapshots=1,
            damped=(True,) * axes,
            bands=(None,) * axes,
            noise=WHITE,
            robust=False,
        )
        problem = allocate_problem(part)
        problem.data = zeros(0, 2, 0)
        gram.pattern = Pattern(
            places=filled(places),
            mask=problem,
            passes=allocate_passes(part, problem.tiling, task.capacity),
            sums=zeros(task.capacity, axes + 1, axes + 1, dtype=complex),
        )
    store_mask(gram.pattern.mask.tiling, varying)
    set_lobes(ws.problem.lobes, varying, gapped)
