"""The Gram matrix of the atoms and their derivatives. Without a mask it separates by axis."""

import math

from fasthr._engine.axes.passes import project, spread_mask, tabulate
from fasthr._engine.axes.scratch import Gram, Passes
from fasthr._engine.state.modeset import ModeSet
from fasthr._engine.state.problem import Problem
from fasthr._numba.jit import inline, kernel
from fasthr._numba.memory import Read
from fasthr._numerics.cholesky import eliminate
from fasthr._numerics.scalars import norm2, reciprocal, wrap_angle


@kernel
def _sum_by_doubling(problem: Read[Problem], gram: Gram, axis: int, damping: float, angle: float) -> None:
    """The moments of a ratio near 1, where the closed forms cancel. Powers are carried as (power - 1)."""
    length, grown, half_sine = problem.shape[axis], math.expm1(damping), math.sin(angle / 2) if angle else 0.0
    sine = math.sin(angle) if angle else 0.0
    first = excess = complex(grown - 2 * half_sine * half_sine * (1 + grown), (1 + grown) * sine)
    plain, linear, square, terms = 1.0 + 0j, 0j, 0j, 1.0
    bit = 1
    while 2 * bit <= length:
        bit *= 2
    while bit > 1:
        bit //= 2
        power = 1 + excess
        square += power * (square + 2 * terms * linear + terms * terms * plain)
        linear += power * (linear + terms * plain)
        plain += power * plain
        excess, terms = excess * (2 + excess), 2 * terms
        if length & bit:
            power = 1 + excess
            plain, linear, square = plain + power, linear + terms * power, square + terms * terms * power
            excess, terms = excess + first + excess * first, terms + 1
    moments = gram.moments
    moments[axis, 0], moments[axis, 1], moments[axis, 2] = plain, linear, square


@kernel
def axis_moments(
    problem: Read[Problem], passes: Read[Passes], gram: Gram, f: int, g: int, unconjugated: bool
) -> None:
    """moments[axis, k] = sum over m of m^k * (conj(z_f) * z_g)^m, or the same without the conjugate."""
    factors, moments = passes.factors, gram.moments
    for axis in range(problem.axes):
        ratio, whole, pole = factors[f, axis, 0], factors[f, axis, 1], passes.poles[f, axis]
        if not unconjugated:
            ratio, whole, pole = ratio.conjugate(), whole.conjugate(), pole.conjugate()
        ratio, whole, pole = (
            ratio * factors[g, axis, 0],
            whole * factors[g, axis, 1],
            pole + passes.poles[g, axis],
        )
        length = float(problem.shape[axis])
        if norm2(1 - ratio) * length * length < 4 and pole.real * length > -4:
            _sum_by_doubling(problem, gram, axis, pole.real, wrap_angle(pole.imag))
        else:
            inverse = reciprocal(1 - ratio)
            plain = moments[axis, 0] = (1 - whole) * inverse
            linear = moments[axis, 1] = (ratio * plain - length * whole) * inverse
            moments[axis, 2] = (ratio * (2 * linear + plain) - length * length * whole) * inverse


@inline
def parameter(problem: Read[Problem], modes: Read[ModeSet], f: int, k: int) -> int:
    """The row of the real part of amplitude f (k = 0), or of its pole on axis k - 1."""
    return 2 * f if k == 0 else 2 * (modes.count + f * problem.axes + k - 1)


@kernel
def _store_pair(problem: Read[Problem], modes: Read[ModeSet], gram: Gram, f: int, g: int) -> None:
    """Turn the complex inner products of modes f <= g into 2x2 real blocks."""
    matrix, pairs = gram.matrix, gram.pairs
    for k in range(problem.axes + 1):
        row = parameter(problem, modes, f, k)
        for j in range(k if f == g else 0, problem.axes + 1):
            column = parameter(problem, modes, g, j)
            inner, mirrored = pairs[2 * g, min(k, j), max(k, j)], 0j
            if problem.real:
                inner, mirrored = 0.5 * inner, 0.5 * pairs[2 * g + 1, min(k, j), max(k, j)]
            top, left = min(row, column), max(row, column)
            twist = inner.imag if row <= column else -inner.imag
            matrix[top, left], matrix[top, left + 1] = inner.real + mirrored.real, -twist - mirrored.imag
            matrix[top + 1, left], matrix[top + 1, left + 1] = (
                twist - mirrored.imag,
                inner.real - mirrored.real,
            )


@kernel
def _separable_gram(problem: Read[Problem], modes: Read[ModeSet], passes: Read[Passes], gram: Gram) -> None:
    moments, pairs, axes = gram.moments, gram.pairs, problem.axes
    for f in range(modes.count):
        for g in range(f, modes.count):
            for unconjugated in range(1 + problem.real):
                axis_moments(problem, passes, gram, f, g, unconjugated)  # type: ignore[arg-type]
                for k in range(axes + 1):
                    for j in range(k, axes + 1):
                        product = moments[0, (k == 1) + (j == 1)]
                        for axis in range(1, axes):
                            product *= moments[axis, (k == axis + 1) + (j == axis + 1)]
                        pairs[2 * g + unconjugated, k, j] = product
            _store_pair(problem, modes, gram, f, g)


@kernel
def _tabulate_products(
    problem: Read[Problem], modes: Read[ModeSet], passes: Passes, f: int, unconjugated: int
) -> None:
    """The product of two atoms is an atom: put those of f with each later mode after the last real slot."""
    for g in range(f, modes.count):
        for axis in range(problem.axes):
            pole = modes.poles[f, axis].conjugate() if unconjugated else modes.poles[f, axis]
            passes.poles[problem.capacity + g, axis] = pole + modes.poles[g, axis].conjugate()
        tabulate(problem, passes, problem.capacity + g)


@kernel
def _collect_products(
    problem: Read[Problem],
    modes: Read[ModeSet],
    passes: Read[Passes],
    gram: Gram,
    f: int,
    unconjugated: int,
    k: int,
) -> None:
    for g in range(f, modes.count):
        for j in range(k, problem.axes + 1):
            gram.pairs[2 * g + unconjugated, k, j] = passes.projections[0, g - f, j]


@kernel
def _masked_gram(problem: Read[Problem], modes: Read[ModeSet], passes: Passes, gram: Gram) -> None:
    for f in range(modes.count):
        for unconjugated in range(1 + problem.real):
            _tabulate_products(problem, modes, passes, f, unconjugated)
            for k in range(problem.axes + 1):
                spread_mask(problem, passes, k - 1)
                project(
                    problem, passes, passes.residual, 1, problem.capacity + f, problem.capacity + modes.count
                )
                _collect_products(problem, modes, passes, gram, f, unconjugated, k)
        for g in range(f, modes.count):
            _store_pair(problem, modes, gram, f, g)


@kernel
def _eliminate_amplitudes(problem: Read[Problem], modes: Read[ModeSet], gram: Gram) -> None:
    size = 2 * modes.count * (problem.axes + 1)
    for f in range(modes.count):
        if modes.on_real_axis[f]:
            gram.matrix[2 * f + 1, 2 * f + 1] = 0.0  # no imaginary part: a zero pivot is skipped
    eliminate(gram.matrix, size, 2 * modes.count, gram.diagonal, gram.pivots)


@kernel
def _tabulate_all(problem: Read[Problem], modes: Read[ModeSet], passes: Passes) -> None:
    for f in range(modes.count):
        for axis in range(problem.axes):
            passes.poles[f, axis] = modes.poles[f, axis]
        tabulate(problem, passes, f)


@kernel
def prepare_atoms(problem: Read[Problem], modes: Read[ModeSet], passes: Passes, gram: Gram) -> None:
    """Everything that follows from the poles alone."""
    _tabulate_all(problem, modes, passes)
    if problem.masked:
        _masked_gram(problem, modes, passes, gram)
    else:
        _separable_gram(problem, modes, passes, gram)
    _eliminate_amplitudes(problem, modes, gram)
