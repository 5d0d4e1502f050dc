"""The linear part of the fit: the best amplitudes for given poles."""

from fasthr._engine.axes.gram import mode_energy, prepare_atoms
from fasthr._engine.axes.memory import project_what_moved, remembers
from fasthr._engine.axes.passes import project, subtract
from fasthr._engine.axes.phasing import find_turns, turn_projections
from fasthr._engine.axes.scratch import Passes
from fasthr._engine.axes.whitening import filter_planes
from fasthr._engine.refinement.scratch import Equations
from fasthr._engine.state.modeset import ModeSet
from fasthr._engine.state.problem import Problem
from fasthr._numba.jit import deferred
from fasthr._numba.kernels import kernel
from fasthr._numba.memory import Read
from fasthr._numerics.cholesky import backward, forward
from fasthr._numerics.scalars import norm2

_COST_ACCURACY = 1e-3  # a cost with a larger relative error is found again from the residual
_OF_A_LEVEL = 1e-15  # the rounding of a few subtractions


@kernel
def _solve_amplitudes(
    problem: Read[Problem], modes: ModeSet, passes: Passes, equations: Equations, adds: bool
) -> float:
    """Fit the amplitudes to the projections, and leave the gradient in them. Returns the energy explained."""
    count, axes = modes.count, problem.axes
    vector, projections = equations.vector, passes.projections
    explained = moved = 0.0
    for snapshot in range(problem.snapshots):
        for f in range(count):
            for k in range(axes + 1):
                row = 2 * f if k == 0 else 2 * (count + f * axes + k - 1)
                vector[row], vector[row + 1] = (
                    projections[snapshot, f, k].real,
                    projections[snapshot, f, k].imag,
                )
        explained += forward(
            equations.gram.matrix, 2 * count * (axes + 1), 2 * count, equations.gram.pivots, vector
        )
        backward(equations.gram.matrix, 2 * count, equations.gram.pivots, vector)
        for f in range(count):
            change = complex(vector[2 * f], vector[2 * f + 1])
            if problem.phased:
                change *= equations.gram.turns[f]
            modes.amplitudes[f, snapshot] = modes.amplitudes[f, snapshot] + change if adds else change
            moved += norm2(change) * (equations.gram.diagonal[2 * f] + equations.gram.diagonal[2 * f + 1])
            for axis in range(axes):
                row = 2 * (count + f * axes + axis)
                projections[snapshot, f, 1 + axis] = complex(vector[row], vector[row + 1])
    modes.cost_error = problem.rounding * (modes.cost + moved)
    if passes.stand_in:  # a block's cost is a mere level, and no sum over samples
        modes.cost_error = problem.rounding * moved + _OF_A_LEVEL * modes.cost
    return explained


@deferred
def _hold_negative_amplitudes(
    problem: Read[Problem], modes: Read[ModeSet], passes: Passes, equations: Equations
) -> None:
    """At 0, one at a time and the most negative first, until the others come out positive."""
    gram, vector, size = equations.gram, equations.vector, 2 * modes.count
    for _ in range(modes.count):
        for f in range(modes.count):
            vector[2 * f], vector[2 * f + 1] = (
                passes.projections[0, f, 0].real,
                passes.projections[0, f, 0].imag,
            )
        forward(gram.matrix, size, size, gram.pivots, vector)
        backward(gram.matrix, size, gram.pivots, vector)
        worst, least = -1, 0.0
        for f in range(modes.count):
            signed_energy = vector[2 * f] * abs(vector[2 * f]) * gram.diagonal[2 * f]
            if signed_energy < least:
                worst, least = f, signed_energy
        if worst < 0:
            return
        gram.is_absent[worst] = True
        prepare_atoms(problem, modes, passes, gram)


@kernel
def evaluate(problem: Read[Problem], modes: ModeSet, passes: Passes, equations: Equations) -> None:
    """The best amplitudes for the current poles, with the cost and its gradient."""
    modes.cost, modes.cost_error, equations.charge, equations.largest = problem.energy, 0.0, 0.0, 0.0
    if modes.count:
        if problem.phased:
            find_turns(problem, modes, equations.gram)
        prepare_atoms(problem, modes, passes, equations.gram)
        weighted = problem.colour.weighted if problem.colour.is_whitened else problem.data
        if remembers(problem, modes.count, passes):
            project_what_moved(problem, passes, weighted, modes.count)
        else:
            project(problem, passes, weighted, problem.snapshots, 0, modes.count)
        if problem.phased:
            turn_projections(problem, modes, passes, equations.gram)
            _hold_negative_amplitudes(problem, modes, passes, equations)
        modes.cost -= _solve_amplitudes(problem, modes, passes, equations, False)
        equations.largest = 0.0
        for f in range(modes.count):
            modes.energy[f] = mode_energy(problem, modes, equations.gram, f)
            equations.largest = max(equations.largest, modes.energy[f])
            equations.charge += modes.restraint * modes.energy[f]
        modes.cost -= equations.charge
    # A close fit makes that difference cancel. Then fit the residual itself, which is small.
    for _ in range(3):
        if modes.cost_error <= _COST_ACCURACY * modes.cost:
            break
        subtract(problem, modes, passes)
        if modes.restraint:
            break
        if problem.colour.is_whitened:
            filter_planes(problem, passes.filtering, passes.residual, passes.residual, False, True)
        project(problem, passes, passes.residual, problem.snapshots, 0, modes.count)
        if problem.phased:
            turn_projections(problem, modes, passes, equations.gram)
        modes.cost -= _solve_amplitudes(problem, modes, passes, equations, True)
    modes.cost = max(modes.cost, 0.0)
    modes.version += 1
