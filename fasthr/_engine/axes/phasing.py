"""A shared phase, as a change of unknowns: each atom is turned, so that its amplitude is real.

The turn depends on the frequency, which adds `phase_slopes` to the index in the atom's derivative.
"""

from fasthr._engine.axes.scratch import Gram, Passes
from fasthr._engine.state.modeset import ModeSet
from fasthr._engine.state.problem import Problem
from fasthr._numba.jit import deferred
from fasthr._numba.memory import Read
from fasthr._numerics.scalars import cexp


@deferred
def find_turns(problem: Read[Problem], modes: Read[ModeSet], gram: Gram) -> None:
    for f in range(modes.count):
        angle = 0.0
        for axis in range(problem.axes):
            angle += problem.phase_slopes[axis] * modes.poles[f, axis].imag
        gram.turns[f], gram.is_absent[f] = cexp(1j * angle), False


@deferred
def turn_pairs(problem: Read[Problem], modes: Read[ModeSet], gram: Gram, f: int) -> None:
    """Those of mode `f` with itself and the later ones. Fills both triangles."""
    pairs, slopes, mine = gram.pairs, problem.phase_slopes, gram.turns[f].conjugate()
    for g in range(f, modes.count):
        row, theirs = 2 * (g - f), gram.turns[g]
        plain = pairs[row, 0, 0]
        for k in range(problem.axes):
            along = pairs[row, 0, 1 + k] + slopes[k] * plain
            for j in range(k, problem.axes):
                pairs[row, 1 + k, 1 + j] += slopes[k] * pairs[row, 0, 1 + j] + slopes[j] * along
                pairs[row, 1 + j, 1 + k] = pairs[row, 1 + k, 1 + j]
            pairs[row, 0, 1 + k], pairs[row, 1 + k, 0] = mine * along, theirs * along
        pairs[row, 0, 0] = mine * theirs * plain


@deferred
def turn_projections(problem: Read[Problem], modes: Read[ModeSet], passes: Passes, gram: Read[Gram]) -> None:
    projections = passes.projections
    for f in range(modes.count):
        for axis in range(problem.axes):
            projections[0, f, 1 + axis] += problem.phase_slopes[axis] * projections[0, f, 0]
        projections[0, f, 0] *= gram.turns[f].conjugate()
