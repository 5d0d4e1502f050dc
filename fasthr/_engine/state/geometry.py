"""Where modes lie: from each other, from their mirror images, and in the band."""

from fasthr._engine.state.modeset import ModeSet
from fasthr._engine.state.problem import Problem
from fasthr._numba.jit import deferred, inline, kernel
from fasthr._numba.memory import Complexes2, Read
from fasthr._numerics.scalars import TURN, wrap_angle


@inline
def bins_apart(problem: Read[Problem], axis: int, a: complex, b: complex) -> float:
    """The distance in frequency, in Fourier bins, or in line widths where those are wider."""
    return abs(wrap_angle(a.imag - b.imag)) / (TURN / problem.shape[axis] + abs(a.real) + abs(b.real))


@kernel
def distance(
    problem: Read[Problem], modes: Read[ModeSet], poles: Read[Complexes2], row: int, f: int
) -> float:
    """`bins_apart` from mode `f`, on the axis where it is largest. A real mode is also its mirror image."""
    direct = mirrored = 0.0
    for axis in range(problem.axes):
        direct = max(direct, bins_apart(problem, axis, poles[row, axis], modes.poles[f, axis]))
        mirrored = max(
            mirrored, bins_apart(problem, axis, poles[row, axis].conjugate(), modes.poles[f, axis])
        )
    return min(direct, mirrored) if problem.real else direct


@deferred
def distance_to_mirror(problem: Read[Problem], poles: Read[Complexes2], row: int) -> float:
    largest = 0.0
    for axis in range(problem.axes):
        largest = max(largest, bins_apart(problem, axis, poles[row, axis], poles[row, axis].conjugate()))
    return largest


@inline
def band_side(problem: Read[Problem], poles: Read[Complexes2], row: int) -> int:
    """1 if the mode is in the band (or there is none), -1 if only its mirror image is, else 0."""
    return _band_side(problem, poles, row) if problem.banded else 1


@deferred
def _band_side(problem: Read[Problem], poles: Read[Complexes2], row: int) -> int:
    for side in range(1, -1 - problem.real, -2):
        inside = True
        for axis in range(problem.axes):
            offset = wrap_angle(side * poles[row, axis].imag - problem.band[axis, 0])
            inside = inside and abs(offset) <= problem.band[axis, 1] + 1e-14
        if inside:
            return side
    return 0


@kernel
def count_inside(problem: Read[Problem], modes: Read[ModeSet]) -> int:
    inside = 0
    for f in range(modes.count):
        inside += band_side(problem, modes.poles, f) != 0
    return inside


@inline
def is_outgrown(problem: Read[Problem], modes: Read[ModeSet]) -> bool:
    """Whether the fit must go on by clusters."""
    return problem.most_modes > problem.limit and count_inside(problem, modes) >= problem.limit
