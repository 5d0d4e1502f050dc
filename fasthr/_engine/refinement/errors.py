"""Standard errors from the normal equations, and how well the data supports each mode."""

import math

from fasthr._engine.axes.scratch import Passes
from fasthr._engine.refinement.refine import add_pole_part, factorize, linearize
from fasthr._engine.refinement.scratch import Equations
from fasthr._engine.state.geometry import distance
from fasthr._engine.state.modeset import ModeSet, amplitude_energy, level_of
from fasthr._engine.state.polling import is_called_off
from fasthr._engine.state.problem import Problem
from fasthr._numba.jit import deferred, inline, kernel
from fasthr._numba.memory import Read
from fasthr._numerics.cholesky import forward
from fasthr._numerics.scalars import norm2

_NEAR = 2.0  # bins or line widths


@kernel
def _pole_variance(problem: Read[Problem], modes: Read[ModeSet], equations: Equations, f: int) -> float:
    """For the combination of pole parameters in `step`; infinite if the data leaves one near mode `f` free.

    A far mode depends on a free parameter only through rounding error.
    """
    size = 2 * modes.count * problem.axes
    variance = forward(equations.factor, size, size, equations.pivots, equations.step)
    for row in range(size):
        is_free = equations.pivots[row] == 0 and not equations.held[row]
        depends = is_free and equations.step[row] ** 2 > 1e-8 * variance * abs(equations.diagonal[row])
        if depends and distance(problem, modes, modes.poles, row // (2 * problem.axes), f) < _NEAR:
            return math.inf
    return variance


@kernel
def pole_variance(problem: Read[Problem], modes: Read[ModeSet], equations: Equations, row: int) -> float:
    """In units of the noise variance of one real number, as all variances here. Needs `assess` first."""
    for other in range(2 * modes.count * problem.axes):
        equations.step[other] = other == row
    return _pole_variance(problem, modes, equations, row // (2 * problem.axes))


@inline
def _direction(
    problem: Read[Problem], modes: Read[ModeSet], equations: Read[Equations], snapshot: int, f: int
) -> complex:
    """Of an amplitude, as the equations see it."""
    amplitude = modes.amplitudes[f, snapshot]
    direction = amplitude * (1 / abs(amplitude)) if amplitude != 0 else 1.0 + 0j
    return direction * equations.gram.turns[f].conjugate() if problem.phased else direction


@inline
def _strongest_snapshot(problem: Read[Problem], modes: Read[ModeSet], f: int) -> int:
    strongest = 0
    for snapshot in range(problem.snapshots):
        if norm2(modes.amplitudes[f, snapshot]) > norm2(modes.amplitudes[f, strongest]):
            strongest = snapshot
    return strongest


@kernel
def _amplitude_variance(
    problem: Read[Problem], modes: Read[ModeSet], equations: Equations, snapshot: int, f: int, of_phase: bool
) -> float:
    """Along the amplitude or across it, with the poles held. Leaves its dependence on them in `step`."""
    count, vector = modes.count, equations.vector
    direction, size = _direction(problem, modes, equations, snapshot, f), 2 * count * (problem.axes + 1)
    if of_phase:
        direction *= 1j
    for row in range(size):
        vector[row] = 0.0
    vector[2 * f], vector[2 * f + 1] = direction.real, direction.imag
    variance = forward(equations.gram.matrix, size, 2 * count, equations.gram.pivots, vector)
    for g in range(count):
        for axis in range(problem.axes):
            row = 2 * (g * problem.axes + axis)
            value = complex(vector[2 * count + row], vector[2 * count + row + 1])
            if g == f:
                value -= direction * problem.delays[axis]
            equations.step[row] = equations.step[row + 1] = 0.0
            add_pole_part(equations.step, row, modes.amplitudes[g, snapshot], value)
    return variance if equations.gram.pivots[2 * f] > 0 else math.inf


@kernel
def amplitude_variance(
    problem: Read[Problem], modes: Read[ModeSet], equations: Equations, snapshot: int, f: int, of_phase: bool
) -> float:
    own = _amplitude_variance(problem, modes, equations, snapshot, f, of_phase)
    return problem.colour.snapshot_levels[snapshot] * own + _pole_variance(problem, modes, equations, f)


@deferred
def assess_amplitudes(problem: Read[Problem], modes: ModeSet, equations: Equations) -> None:
    """Only `unique_energy`, which costs far less."""
    size, gram = 2 * modes.count, equations.gram
    for f in range(modes.count):
        direction = _direction(problem, modes, equations, _strongest_snapshot(problem, modes, f), f)
        for row in range(size):
            equations.vector[row] = 0.0
        equations.vector[2 * f], equations.vector[2 * f + 1] = direction.real, direction.imag
        variance = forward(gram.matrix, size, size, gram.pivots, equations.vector)
        energy = amplitude_energy(problem, modes, f) / level_of(modes, f)
        modes.unique_energy[f] = energy / variance if gram.pivots[2 * f] > 0 else 0.0


@kernel
def assess_mode(problem: Read[Problem], modes: ModeSet, equations: Equations, f: int) -> None:
    """After `linearize` and `factorize`."""
    strongest = _strongest_snapshot(problem, modes, f)
    poles_held = _amplitude_variance(problem, modes, equations, strongest, f, False)
    # A mode's own poles raise its variance by up to 1 + 3 * axes; only its neighbours raise it further.
    poles_free = (poles_held + _pole_variance(problem, modes, equations, f)) / (1 + 3 * problem.axes)
    energy = amplitude_energy(problem, modes, f) / level_of(modes, f)
    modes.unique_energy[f] = energy / poles_held
    modes.support[f] = energy / max(poles_held, poles_free)


@kernel
def assess(problem: Read[Problem], modes: ModeSet, passes: Read[Passes], equations: Equations) -> None:
    """Fill `unique_energy` and `support`, after `evaluate`."""
    if equations.assessed == modes.version:
        return
    equations.assessed = modes.version
    linearize(problem, modes, passes, equations)
    factorize(problem, modes, equations, 0.0)
    for f in range(modes.count):
        if is_called_off(f):
            return
        assess_mode(problem, modes, equations, f)
