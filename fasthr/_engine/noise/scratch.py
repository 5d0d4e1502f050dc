"""The buffers for learning the noise."""

import numpy as np

from fasthr._engine.state.colour import MOST_MIXED, MOST_ORDER, SHORT, WHITE
from fasthr._engine.state.task import Task
from fasthr._numba.memory import (
    Complexes,
    Complexes2,
    Floats,
    Floats2,
    Planes,
    Singles,
    Singles2,
    Struct,
    zeros,
)
from fasthr._numerics.fft import Transform
from fasthr._numerics.order import SAMPLED

CELLS = 256  # that a spectrum along one axis is averaged into
PROBES = 32  # frequencies that a fibre's level is the median of


class Learning(Struct):
    windows: Singles2  # [axis, index]
    by_slot: Floats2  # [axis, slot]: the power, summed over the other axes
    by_bin: Floats
    cells: Floats2  # as measured, and less the lines
    sampled: Floats
    lags: Complexes  # the autocovariance
    errors: Floats  # [order]: of the prediction
    covariance: Complexes2
    product: Complexes
    fibre_sums: Singles
    weights: Planes  # the atom on the axes before a fibre's, and on those after
    fibre: Planes  # with one axis, the residual is its own
    probes: Floats
    drift: Floats  # [axis]: the level at the slowest modes that were tried, or 0
    has_drift: bool
    times: int  # that the noise was learned in this frame
    cost: float  # when it last was
    age: int  # frames since then


def allocate_learning(task: Task, transform: Transform) -> Learning:
    if task.noise == WHITE:
        return Learning()
    side = max(SHORT, min(task.snapshots, MOST_MIXED))
    grid, across = (
        transform.lengths[0].tolist(),
        int(transform.size.max()) // SHORT + 1 if task.axes > 1 else 0,
    )
    return Learning(
        windows=zeros(task.axes, max(task.shape), dtype=np.float32),
        by_slot=zeros(task.axes, max(grid)),
        by_bin=zeros(max(grid) // CELLS + 1),
        cells=zeros(2, CELLS),
        sampled=zeros(max(SAMPLED, max(grid) // CELLS + 1)),
        lags=zeros(MOST_ORDER + 1, dtype=complex),
        errors=zeros(MOST_ORDER + 1),
        covariance=zeros(side, side, dtype=complex),
        product=zeros(side, dtype=complex),
        fibre_sums=zeros(across, dtype=np.float32),
        weights=zeros(2, 2, across + 1),
        fibre=zeros(1, 2, max(task.shape) * (task.axes > 1)),
        probes=zeros(PROBES),
        drift=zeros(task.axes),
    )
