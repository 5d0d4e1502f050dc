"""Taking the last step unseen: the pass that would follow it could only show that it was the last."""

import math

from fasthr._engine.axes.gram import prepare_atoms
from fasthr._engine.axes.scratch import Passes
from fasthr._engine.refinement.scratch import Equations
from fasthr._engine.state.modeset import ModeSet
from fasthr._engine.state.problem import Problem
from fasthr._numba.jit import kernel
from fasthr._numba.memory import Read
from fasthr._numerics.cholesky import backward

_MOST_COUPLED = 10.0  # how many times the other unknowns may raise one's variance
_NOISE_TERMS = 4.0  # second derivatives on which the noise has a hold


@kernel
def left_after_step(
    problem: Read[Problem], modes: Read[ModeSet], equations: Read[Equations], variance: float
) -> float:
    """About the most that a further step could gain. It comes from the model's second derivatives."""
    left, coupling = 0.0, 1.0
    for f in range(modes.count):
        turned = 0.0  # the step's square, in radians over the mode's life
        coupling = max(coupling, equations.gram.diagonal[2 * f] * equations.gram.pivots[2 * f])
        for axis in range(problem.axes):
            row, damping = 2 * (f * problem.axes + axis), modes.poles[f, axis].real
            life = 1 / max(2 / problem.shape[axis], -damping)
            turned += (equations.step[row] ** 2 + equations.step[row + 1] ** 2) * life * life
            coupling = max(coupling, equations.diagonal[row + 1] * equations.pivots[row + 1])
            if problem.damped[axis] and not (
                problem.fastest_decay < damping + equations.step[row] < problem.most_growth[axis]
            ):
                return math.inf
        left += turned * (modes.energy[f] * turned + _NOISE_TERMS * variance)
    return coupling * coupling * left if coupling < _MOST_COUPLED else math.inf


@kernel
def follow_with_amplitudes(
    problem: Read[Problem], modes: ModeSet, passes: Passes, equations: Equations
) -> None:
    """For `evaluate`, once the poles have taken `equations.step`. It leaves the cost as it was."""
    gram, vector, first = equations.gram, equations.vector, 2 * modes.count
    for snapshot in range(problem.snapshots):
        for pole in range(modes.count * problem.axes):
            step = complex(equations.step[2 * pole], equations.step[2 * pole + 1])
            change = modes.amplitudes[pole // problem.axes, snapshot] * step
            vector[first + 2 * pole], vector[first + 2 * pole + 1] = change.real, change.imag
            passes.projections[snapshot, pole // problem.axes, 1 + pole % problem.axes] = 0j
        for row in range(first):
            total = 0.0
            for column in range(first, first * (problem.axes + 1)):
                total -= gram.matrix[row, column] * vector[column]
            vector[row] = total
        backward(gram.matrix, first, gram.pivots, vector)
        for f in range(modes.count):
            modes.amplitudes[f, snapshot] += complex(vector[2 * f], vector[2 * f + 1])
    prepare_atoms(problem, modes, passes, gram)
    modes.version += 1
