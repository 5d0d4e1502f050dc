"""Telling what decays from what is noise, by where in the record its energy lies."""

from fasthr._engine.axes.frames import sample_at
from fasthr._engine.state.colour import SHORT
from fasthr._engine.state.problem import Problem
from fasthr._numba.jit import kernel
from fasthr._numba.memory import Planes, Read
from fasthr._numerics.order import SAMPLED, scattered
from fasthr._numerics.scalars import norm2

_FRONT = 8  # the first of so many parts of an axis is compared with the last half


@kernel
def _mean_power(problem: Read[Problem], planes: Read[Planes], axis: int, first: int, last: int) -> float:
    size, stride, total, measured = problem.snapshots * problem.samples, problem.strides[axis], 0.0, 0
    part = size // problem.shape[axis] * (last - first)
    turns = min(part, SAMPLED)
    for turn in range(turns):
        outer, inner = divmod(scattered(turn, turns, part), (last - first) * stride)
        power = norm2(
            sample_at(problem.tiling, planes, (outer * problem.shape[axis] + first) * stride + inner)
        )
        total, measured = total + power, measured + (power > 0)
    return total / max(measured, 1)


@kernel
def front_excess(problem: Read[Problem], planes: Read[Planes], axis: int) -> float:
    """The power at the start of a long axis that may decay, over that at its end. Otherwise 1."""
    length = problem.shape[axis]
    if length <= SHORT or not problem.damped[axis]:
        return 1.0
    late = _mean_power(problem, planes, axis, length // 2, length)
    return _mean_power(problem, planes, axis, 0, length // _FRONT) / (late + 1e-300)


@kernel
def excess_over_the_end(problem: Read[Problem], residual: Read[Planes], axis: int) -> float:
    """The residual's power over that of the data at the end of an axis, which steady noise cannot exceed."""
    length = problem.shape[axis]
    if length <= SHORT or not problem.damped[axis]:
        return 0.0
    at_the_end = _mean_power(problem, problem.data, axis, length - length // _FRONT, length)
    return _mean_power(problem, residual, axis, 0, length) / (at_the_end + 1e-300) * (at_the_end > 0)
