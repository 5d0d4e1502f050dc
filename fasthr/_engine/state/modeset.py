"""A set of modes. Each is a row, which moves as a whole, so a mode keeps all that belongs to it."""

import math
from typing import Annotated

import numpy as np

from fasthr._engine.state.problem import Problem
from fasthr._engine.state.task import Task
from fasthr._numba.jit import inline, kernel
from fasthr._numba.memory import Complexes2, Floats, Ints, Ints2, Read, Struct, filled, peek, poke, zeros
from fasthr._numerics.scalars import clamp, norm2, wrap_angle


class ModeSet(Struct):
    """To give modes a new property, declare it here, with the `Task` attribute that is its width, if any."""

    poles: Annotated[Complexes2, "axes"]
    amplitudes: Annotated[Complexes2, "snapshots"]
    on_real_axis: Ints  # an offset or a pure decay of a real signal, with its frequency held
    unique_energy: Floats  # what it alone explains while the other poles stay
    support: Floats  # an estimate of the same when they may move
    energy: Floats  # of the mode by itself, in the samples that are fitted
    level: Floats  # of the noise around it, over the variance; 0 until measured, which counts as 1
    tried: Ints  # whether the move under way has had a go at it
    is_placed: Ints  # whether it has been tried on the mask's side lobes
    has_rival: Ints  # whether an alias under the mask fits as well
    ids: Ints  # the label that it keeps from frame to frame

    count: int
    cost: float  # the energy of the residual
    cost_error: float
    restraint: float  # the share of each mode's energy that the refinement charges, against cancelling ones
    misfit: float  # the cost at the last survey, if the residual was far from noise, or else 0
    band_share: float  # of the cost
    settled: bool
    version: int  # rises with each evaluation, so that a stage can tell whether its scratch is stale
    properties: Ints2  # [property]: its address, and its words per mode


_DECLARED = {
    name: hint.__metadata__
    for name, hint in ModeSet.__annotations__.items()
    if hasattr(hint, "__metadata__") and name != "properties"
}
_PROPERTIES = len(_DECLARED)


def allocate_modes(task: Task, capacity: int) -> ModeSet:
    buffers = {
        name: zeros(capacity, *(getattr(task, width) for width in widths), dtype=str(kind.dtype))
        for name, (kind, *widths) in _DECLARED.items()
    }
    return ModeSet(
        **buffers, properties=filled([[each.ctypes.data, each.strides[0] // 8] for each in buffers.values()])
    )


@kernel
def copy_rows(source: Read[ModeSet], first: int, count: int, target: ModeSet, place: int) -> None:
    for each in range(_PROPERTIES):
        width = source.properties[each, 1]
        origin, destination = source.properties[each, 0], target.properties[each, 0]
        for word in range(count * width):
            poke(destination, place * width + word, peek(origin, first * width + word, np.int64))


@kernel
def copy_modes(source: Read[ModeSet], target: ModeSet) -> None:
    copy_rows(source, 0, source.count, target, 0)
    target.count, target.cost, target.settled = source.count, source.cost, source.settled
    target.restraint = source.restraint


@inline
def allowed_pole(problem: Read[Problem], axis: int, pole: complex) -> complex:
    damping = (
        clamp(pole.real, problem.fastest_decay, problem.most_growth[axis]) if problem.damped[axis] else 0.0
    )
    return complex(damping, wrap_angle(pole.imag))


@kernel
def append(
    problem: Read[Problem], modes: ModeSet, poles: Read[Complexes2], row: int, on_real_axis: bool
) -> None:
    """Add a mode whose other properties are 0. `poles` may be those of `modes`."""
    f = modes.count
    for each in range(_PROPERTIES):
        width = modes.properties[each, 1]
        for word in range(f * width, (f + 1) * width):
            poke(modes.properties[each, 0], word, 0)
    for axis in range(problem.axes):
        pole = allowed_pole(problem, axis, poles[row, axis])
        if on_real_axis:
            pole = complex(pole.real, 0.0 if abs(pole.imag) < math.pi / 2 else -math.pi)
        modes.poles[f, axis] = pole
    modes.on_real_axis[f] = on_real_axis
    modes.count += 1


@kernel
def drop(modes: ModeSet, f: int) -> None:
    """The last mode takes its place."""
    modes.count -= 1
    copy_rows(modes, modes.count, 1, modes, f)


@inline
def amplitude_energy(problem: Read[Problem], modes: Read[ModeSet], f: int) -> float:
    total = 0.0
    for snapshot in range(problem.snapshots):
        total += norm2(modes.amplitudes[f, snapshot])
    return total


@inline
def level_of(modes: Read[ModeSet], f: int) -> float:
    return modes.level[f] if modes.level[f] > 0 else 1.0


@inline
def forget_trials(modes: ModeSet) -> None:
    for f in range(modes.count):
        modes.tried[f] = False
