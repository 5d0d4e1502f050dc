"""Tidying a fit of data that the model does not fit exactly."""

from fasthr._engine.axes.gram import axis_moments
from fasthr._engine.axes.scratch import Gram, Passes
from fasthr._engine.refinement.errors import assess, atom_energy
from fasthr._engine.refinement.refine import refine_fully
from fasthr._engine.search.moves import FREE, MERGE, begin, conclude, must_stop
from fasthr._engine.search.pruning import try_without
from fasthr._engine.search.scratch import Scratch
from fasthr._engine.state.geometry import distance
from fasthr._engine.state.modeset import ModeSet, drop, forget_trials
from fasthr._engine.state.problem import Problem
from fasthr._numba.jit import kernel
from fasthr._numba.memory import Read

_LINE_SHAPE_ERROR = 1e-3  # of a line's energy: what measured lines differ by from a pure exponential
_TAME = 4.0  # times the signal's energy: a larger mode is mostly cancelled by another
_UNRESOLVED = 0.5  # bins, or line widths: closer modes show as one line


@kernel
def drop_cancelling(problem: Read[Problem], modes: ModeSet, work: Scratch) -> None:
    """No modes that are huge only to cancel each other."""
    for _ in range(modes.count):
        huge, largest = -1, _TAME * problem.energy
        for f in range(modes.count):
            if atom_energy(problem, modes, work.equations, f) > largest:
                huge, largest = f, atom_energy(problem, modes, work.equations, f)
        if huge < 0 or must_stop(problem, work):
            return
        begin(problem, modes, work)
        drop(modes, huge)
        refine_fully(problem, modes, work.passes, work.equations)
        conclude(problem, modes, work, MERGE, FREE)


@kernel
def _next_shoulder(problem: Read[Problem], modes: ModeSet, work: Scratch) -> int:
    """The slightest untried mode among those that may only shape a stronger line, or -1."""
    assess(problem, modes, work.passes, work.equations)
    shoulder, least = -1, _LINE_SHAPE_ERROR
    for f in range(modes.count):
        for g in range(0 if modes.tried[f] else modes.count):
            line = atom_energy(problem, modes, work.equations, g)
            is_slight = (
                atom_energy(problem, modes, work.equations, f) < line and modes.support[f] < least * line
            )
            if is_slight and distance(problem, modes, modes.poles, f, g) < _UNRESOLVED:
                shoulder, least = f, modes.support[f] / line
    return shoulder


@kernel
def _unresolved_energy(
    problem: Read[Problem], modes: Read[ModeSet], passes: Read[Passes], gram: Gram, f: int
) -> float:
    """The energy of mode `f` and those that lie within its line, together."""
    total = 0.0
    for g in range(modes.count):
        for h in range(modes.count if distance(problem, modes, modes.poles, f, g) < _UNRESOLVED else 0):
            if distance(problem, modes, modes.poles, f, h) < _UNRESOLVED:
                axis_moments(problem, passes, gram, g, h, False)
                overlap = 0j
                for snapshot in range(problem.snapshots):
                    overlap += modes.amplitudes[g, snapshot].conjugate() * modes.amplitudes[h, snapshot]
                for axis in range(problem.axes):
                    overlap *= gram.moments[axis, 0]
                total += overlap.real
    return total * problem.measured_share / (1 + problem.real)


@kernel
def merge_line_shapes(problem: Read[Problem], modes: ModeSet, work: Scratch) -> None:
    """One mode per line, not several that trace its shape."""
    forget_trials(modes)
    while not must_stop(problem, work):
        f = _next_shoulder(problem, modes, work)
        if f < 0:
            return
        line = _unresolved_energy(problem, modes, work.passes, work.equations.gram, f)
        try_without(problem, modes, work, f, MERGE, -_LINE_SHAPE_ERROR * line)
