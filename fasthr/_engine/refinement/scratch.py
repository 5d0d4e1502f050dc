"""The buffers of the refinement."""

from fasthr._engine.axes.scratch import STALE, Gram, allocate_gram
from fasthr._engine.state.modeset import ModeSet, allocate_modes
from fasthr._engine.state.task import Task
from fasthr._numba.memory import Floats, Floats2, Ints, Struct, zeros
from fasthr._numba.simd import STRIP
from fasthr._numerics.cholesky import square


class Equations(Struct):
    """The real normal equations for (damping, angle) of each pole, once the amplitudes are eliminated."""

    gram: Gram
    normal: Floats2
    factor: Floats2
    diagonal: Floats
    pivots: Floats  # their reciprocals
    held: Ints  # [pole parameter]: whether it is not being estimated
    gradient: Floats
    step: Floats
    vector: Floats
    largest: float  # the energy of the largest mode
    charge: float  # what the restraint adds to the cost
    last_step: ModeSet  # where the step started
    assessed: int  # the version of the modes that `factor` gives the errors of
    iterations: int  # in this frame
    stalls: int  # refinements that ran out of steps while they still gained


def allocate_equations(task: Task) -> Equations:
    poles = 2 * task.capacity * task.axes
    return Equations(
        gram=allocate_gram(task),
        normal=square(poles),
        factor=square(poles),
        held=zeros(poles, dtype=int),
        vector=zeros(poles + 2 * task.capacity + STRIP),
        **{name: zeros(poles + STRIP) for name in ("diagonal", "pivots", "gradient", "step")},
        last_step=allocate_modes(task, task.capacity),
        assessed=STALE,
    )
