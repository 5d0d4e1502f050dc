"""Full covariances: along a short axis, such as an array's, and between snapshots."""

import math

from fasthr._engine.axes.frames import sample_at
from fasthr._engine.noise.scratch import Learning
from fasthr._engine.noise.spectra import LEAST_EVIDENCE, LEAST_GAIN
from fasthr._engine.state.colour import COLOURED, MOST_MIXED, SHORT
from fasthr._engine.state.problem import Problem
from fasthr._numba.jit import inline, kernel
from fasthr._numba.memory import Complexes3, Planes, Read
from fasthr._numerics.order import scattered
from fasthr._numerics.scalars import norm2

_FIBRES_EACH = (
    16  # for each row of a covariance. With fewer, the rest of the signal could not outvote a line.
)
_MOST_FIBRES = 512
_LOADING = 1e-9  # of the mean variance: keeps a dead channel's weight finite


@kernel
def _whitener(work: Learning, size: int, taps: Complexes3, which: int) -> float:
    """Gram-Schmidt on `covariance`, scaled to a mean variance of 1. Returns a sample's log likelihood."""
    covariance, mean, gain = work.covariance, 1e-300, 0.0
    for i in range(size):
        mean += covariance[i, i].real / size
    for i in range(size):
        for j in range(i + 1):
            covariance[i, j] = covariance[i, j] * (1 / mean) + _LOADING * (i == j)
    for row in range(size):
        left = covariance[row, row].real
        for lag in range(row + 1):
            taps[which, row, lag] = lag == 0
        for earlier in range(row):
            share = 0j
            for lag in range(earlier + 1):
                share += covariance[row, earlier - lag] * taps[which, earlier, lag].conjugate()
            left -= norm2(share)
            for lag in range(earlier + 1):
                taps[which, row, row - earlier + lag] -= share * taps[which, earlier, lag]
        left = max(left, _LOADING)
        for lag in range(row + 1):
            taps[which, row, lag] *= 1 / math.sqrt(left)
        gain -= math.log(left) / size
    return gain


@kernel
def _learn(
    problem: Read[Problem],
    residual: Read[Planes],
    work: Learning,
    size: int,
    stride: int,
    taps: Complexes3,
    which: int,
) -> bool:
    """The covariance of `size` samples, `stride` apart. Returns whether it is clearly not white."""
    fibres, measured = problem.snapshots * problem.samples // size, 0
    turns = min(fibres, max(_MOST_FIBRES, 4 * _FIBRES_EACH * size))
    for i in range(size):
        for j in range(i + 1):
            work.covariance[i, j] = 0j
    for turn in range(turns):
        outer, inner = divmod(scattered(turn, turns, fibres), stride)
        for i in range(size):
            value = work.product[i] = sample_at(problem.tiling, residual, (outer * size + i) * stride + inner)
            for j in range(i + 1):
                work.covariance[i, j] += value * work.product[j].conjugate()
        measured += work.product[0] != 0
    gain = _whitener(work, size, taps, which)
    # Chance alone gains half a unit for each real number.
    evidence = gain * measured * size - 1.5 * size * size - LEAST_EVIDENCE * (1 + problem.real)
    return measured > 2 * size and (
        (evidence > 0 and gain > LEAST_GAIN + size / measured) or problem.colour.policy == COLOURED
    )


@inline
def has_fibres_for(problem: Read[Problem], size: int, fibres: int) -> bool:
    return fibres * problem.measured_share >= _FIBRES_EACH * size


@kernel
def learn_short_axes(problem: Problem, residual: Read[Planes], work: Learning) -> None:
    colour = problem.colour
    for axis in range(problem.axes):
        length = problem.shape[axis]
        if (
            length <= SHORT
            and not problem.gapped[axis]
            and has_fibres_for(problem, length, problem.samples // length)
        ):
            is_coloured = _learn(problem, residual, work, length, problem.strides[axis], colour.taps, axis)
            colour.orders[axis] = (length - 1) * is_coloured


@kernel
def learn_snapshots(problem: Problem, residual: Read[Planes], work: Learning) -> bool:
    """Fills `mixing`, and `snapshot_levels` if it is worth applying."""
    colour, size = problem.colour, problem.snapshots
    if not (1 < size <= MOST_MIXED and has_fibres_for(problem, size, 4 * problem.samples)):
        return False
    if not _learn(problem, residual, work, size, problem.samples, colour.mixing, 0):
        return False
    for snapshot in range(size):
        colour.snapshot_levels[snapshot] = work.covariance[snapshot, snapshot].real
    return True
