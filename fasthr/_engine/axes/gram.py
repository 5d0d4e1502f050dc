"""The Gram matrix of the atoms and their derivatives."""

from fasthr._engine.axes.passes import tabulate
from fasthr._engine.axes.phasing import turn_pairs
from fasthr._engine.axes.products import inner_products
from fasthr._engine.axes.scratch import Gram, Passes
from fasthr._engine.state.modeset import ModeSet, amplitude_energy
from fasthr._engine.state.polling import is_called_off
from fasthr._engine.state.problem import Problem
from fasthr._numba.interrupts import interrupted
from fasthr._numba.jit import deferred, inline, kernel
from fasthr._numba.memory import Read
from fasthr._numerics.cholesky import COMPLEX_FROM, eliminate, eliminate_complex


@inline
def parameter(problem: Read[Problem], modes: Read[ModeSet], f: int, k: int) -> int:
    """The row of the real part of amplitude f (k = 0), or of its pole on axis k - 1."""
    return 2 * f if k == 0 else 2 * (modes.count + f * problem.axes + k - 1)


@inline
def is_complex(problem: Read[Problem]) -> bool:
    """Whether real and imaginary parts enter the equations alike."""
    return not (problem.real or problem.phased)


@kernel
def _store_pair(problem: Read[Problem], modes: Read[ModeSet], gram: Gram, f: int, g: int) -> None:
    """Turn the complex inner products of modes f <= g into 2x2 real blocks."""
    matrix, pairs, has_both = gram.matrix, gram.pairs, problem.colour.is_whitened or problem.phased
    for k in range(problem.axes + 1):
        row = parameter(problem, modes, f, k)
        for j in range(k if f == g else 0, problem.axes + 1):
            column = parameter(problem, modes, g, j)
            mine, theirs = (k, j) if has_both else (min(k, j), max(k, j))
            inner, mirrored = pairs[2 * (g - f), mine, theirs], 0j
            if problem.real:
                inner, mirrored = 0.5 * inner, 0.5 * pairs[2 * (g - f) + 1, mine, theirs]
            top, left = min(row, column), max(row, column)
            twist = inner.imag if row <= column else -inner.imag
            matrix[top, left], matrix[top, left + 1] = inner.real + mirrored.real, -twist - mirrored.imag
            matrix[top + 1, left], matrix[top + 1, left + 1] = (
                twist - mirrored.imag,
                inner.real - mirrored.real,
            )


@deferred
def _restrain(problem: Read[Problem], gram: Gram, restraint: float) -> None:
    """Charging a share of a mode's energy is the same as adding that share to its products with itself."""
    for unconjugated in range(1 + problem.real):
        for k in range(problem.axes + 1):
            for j in range(k, problem.axes + 1):
                gram.pairs[unconjugated, k, j] *= 1 + restraint


@kernel
def prepare_atoms(problem: Read[Problem], modes: Read[ModeSet], passes: Passes, gram: Gram) -> None:
    """Everything that follows from the poles alone."""
    for f in range(modes.count):
        for axis in range(problem.axes):
            passes.poles[f, axis] = modes.poles[f, axis]
        tabulate(problem, passes, f)
    for f in range(modes.count):
        if interrupted() if problem.gapped_axes else is_called_off(f):
            return
        inner_products(problem, passes, gram, f, f, modes.count)
        gram.norms[f, 0], gram.norms[f, 1] = gram.pairs[0, 0, 0], gram.pairs[1, 0, 0]
        if modes.restraint:
            _restrain(problem, gram, modes.restraint)
        if problem.phased:
            turn_pairs(problem, modes, gram, f)
        for g in range(f, modes.count):
            _store_pair(problem, modes, gram, f, g)
        if modes.on_real_axis[f] or problem.phased:
            gram.matrix[2 * f + 1, 2 * f + 1] = 0.0  # no imaginary part: a zero pivot is skipped
        if gram.is_absent[f]:
            gram.matrix[2 * f, 2 * f] = 0.0

    size = 2 * modes.count * (problem.axes + 1)
    if size >= COMPLEX_FROM and is_complex(problem):
        eliminate_complex(gram.matrix, size, 2 * modes.count, gram.diagonal, gram.pivots)
    else:
        eliminate(gram.matrix, size, 2 * modes.count, gram.diagonal, gram.pivots)


@kernel
def mode_energy(problem: Read[Problem], modes: Read[ModeSet], gram: Read[Gram], f: int) -> float:
    """Of mode `f` by itself, in the samples that are fitted."""
    total = amplitude_energy(problem, modes, f) * gram.norms[f, 0].real
    for snapshot in range(problem.snapshots * problem.real):
        total += (modes.amplitudes[f, snapshot] * modes.amplitudes[f, snapshot] * gram.norms[f, 1]).real
    return total / (1 + problem.real)
