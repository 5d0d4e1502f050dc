"""The buffers of the result."""

import numpy as np

from fasthr._engine.state.task import Task
from fasthr._numba.memory import Floats, Floats2, Ints, Struct, filled, zeros

VARIANCE, CONVERGED, STOP_REASON, ITERATIONS, COUNT, SUMMARY_LENGTH = range(6)


class Doubts(Struct):
    are_any: bool  # then Python looks at the rest
    of_samples: bool  # and for an onset and clipping
    glitches: int  # how many of `Glitches.places`
    spoiled_start: int  # samples that have modes to themselves
    excess: float  # the residual's highest peak over what the test asks, if the residual is not noise
    peak: Floats  # [axis]: its frequency, per sample
    of_mode: Ints  # bits


class Report(Struct):
    """A row of `table` per mode, laid out as `Fit` reads it."""

    columns: Ints  # [axis]: its column among all the axes of the input
    all_axes: int  # also those of length 1
    rates: Floats  # [axis]: the factor from "per sample" to the table's unit
    order: Ints  # [row]: its mode
    energies: Floats  # [mode]: over the whole record, gaps too
    rows: int
    table: Floats2
    summary: Floats
    doubts: Doubts


def allocate_report(task: Task, all_axes: int, rows: int) -> Report:
    errors = 2 * (all_axes + task.snapshots)
    table = zeros(rows, 2 * errors + 1)
    table[:, errors : errors + 2 * all_axes] = np.inf  # stays for axes of length 1
    return Report(
        columns=filled(range(task.axes)),
        all_axes=all_axes,
        rates=filled([1] * task.axes, float),
        order=zeros(task.capacity, dtype=int),
        energies=zeros(task.capacity),
        table=table,
        summary=zeros(SUMMARY_LENGTH),
        doubts=Doubts(peak=zeros(task.axes), of_mode=zeros(task.capacity, dtype=int)),
    )
