"""The Gram matrix of the atoms and their derivatives. Without a mask it separates by axis."""

import math

from fasthr._engine.axes.passes import project, spread_mask, tabulate
from fasthr._engine.state.workspace import Workspace
from fasthr._numba.jit import inline, kernel
from fasthr._numerics.cholesky import eliminate
from fasthr._numerics.scalars import norm2, reciprocal, wrap_angle


@kernel
def _sum_by_doubling(ws: Workspace, axis: int, damping: float, angle: float) -> None:
    """The moments of a ratio near 1, where the closed forms cancel. Powers are carried as (power - 1)."""
    length, grown, half_sine = ws.shape[axis], math.expm1(damping), math.sin(angle / 2) if angle else 0.0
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
    moments = ws.equations.moments
    moments[axis, 0], moments[axis, 1], moments[axis, 2] = plain, linear, square


@kernel
def axis_moments(ws: Workspace, f: int, g: int, unconjugated: bool) -> None:
    """moments[axis, k] = sum over m of m^k * (conj(z_f) * z_g)^m, or the same without the conjugate."""
    factors, moments = ws.equations.factors, ws.equations.moments
    for axis in range(ws.axes):
        ratio, whole, pole = factors[f, axis, 0], factors[f, axis, 1], ws.poles[f, axis]
        if not unconjugated:
            ratio, whole, pole = ratio.conjugate(), whole.conjugate(), pole.conjugate()
        ratio, whole, pole = (
            ratio * factors[g, axis, 0],
            whole * factors[g, axis, 1],
            pole + ws.poles[g, axis],
        )
        length = float(ws.shape[axis])
        if norm2(1 - ratio) * length * length < 4 and pole.real * length > -4:
            _sum_by_doubling(ws, axis, pole.real, wrap_angle(pole.imag))
        else:
            inverse = reciprocal(1 - ratio)
            plain = moments[axis, 0] = (1 - whole) * inverse
            linear = moments[axis, 1] = (ratio * plain - length * whole) * inverse
            moments[axis, 2] = (ratio * (2 * linear + plain) - length * length * whole) * inverse


@inline
def parameter(ws: Workspace, f: int, k: int) -> int:
    """The row of the real part of amplitude f (k = 0), or of its pole on axis k - 1."""
    return 2 * f if k == 0 else 2 * (ws.count + f * ws.axes + k - 1)


@kernel
def _store_pair(ws: Workspace, f: int, g: int) -> None:
    """Turn the complex inner products of modes f <= g into 2x2 real blocks."""
    gram, pairs = ws.equations.gram, ws.equations.pairs
    for k in range(ws.axes + 1):
        row = parameter(ws, f, k)
        for j in range(k if f == g else 0, ws.axes + 1):
            column = parameter(ws, g, j)
            inner, mirrored = pairs[2 * g, min(k, j), max(k, j)], 0j
            if ws.real:
                inner, mirrored = 0.5 * inner, 0.5 * pairs[2 * g + 1, min(k, j), max(k, j)]
            top, left = min(row, column), max(row, column)
            twist = inner.imag if row <= column else -inner.imag
            gram[top, left], gram[top, left + 1] = inner.real + mirrored.real, -twist - mirrored.imag
            gram[top + 1, left], gram[top + 1, left + 1] = twist - mirrored.imag, inner.real - mirrored.real


@kernel
def _separable_gram(ws: Workspace) -> None:
    moments, pairs, axes = ws.equations.moments, ws.equations.pairs, ws.axes
    for f in range(ws.count):
        for g in range(f, ws.count):
            for unconjugated in range(1 + ws.real):
                axis_moments(ws, f, g, unconjugated)  # type: ignore[arg-type]
                for k in range(axes + 1):
                    for j in range(k, axes + 1):
                        product = moments[0, (k == 1) + (j == 1)]
                        for axis in range(1, axes):
                            product *= moments[axis, (k == axis + 1) + (j == axis + 1)]
                        pairs[2 * g + unconjugated, k, j] = product
            _store_pair(ws, f, g)


@kernel
def _tabulate_products(ws: Workspace, f: int, unconjugated: int) -> None:
    """The product of two atoms is an atom: put those of f with each later mode after the last real slot."""
    for g in range(f, ws.count):
        for axis in range(ws.axes):
            pole = ws.poles[f, axis].conjugate() if unconjugated else ws.poles[f, axis]
            ws.poles[ws.capacity + g, axis] = pole + ws.poles[g, axis].conjugate()
        tabulate(ws, ws.capacity + g)


@kernel
def _collect_products(ws: Workspace, f: int, unconjugated: int, k: int) -> None:
    for g in range(f, ws.count):
        for j in range(k, ws.axes + 1):
            ws.equations.pairs[2 * g + unconjugated, k, j] = ws.equations.projections[0, g - f, j]


@kernel
def _masked_gram(ws: Workspace) -> None:
    for f in range(ws.count):
        for unconjugated in range(1 + ws.real):
            _tabulate_products(ws, f, unconjugated)
            for k in range(ws.axes + 1):
                spread_mask(ws, k - 1)
                project(ws, ws.tiles.residual, 1, ws.capacity + f, ws.capacity + ws.count)
                _collect_products(ws, f, unconjugated, k)
        for g in range(f, ws.count):
            _store_pair(ws, f, g)


@kernel
def _eliminate_amplitudes(ws: Workspace) -> None:
    equations, size = ws.equations, 2 * ws.count * (ws.axes + 1)
    for f in range(ws.count):
        if ws.on_real_axis[f]:
            equations.gram[2 * f + 1, 2 * f + 1] = 0.0  # no imaginary part: a zero pivot is skipped
    eliminate(equations.gram, size, 2 * ws.count, equations.gram_diagonal, equations.gram_pivots)


@kernel
def _tabulate_all(ws: Workspace) -> None:
    for f in range(ws.count):
        tabulate(ws, f)


@kernel
def prepare_atoms(ws: Workspace) -> None:
    """Everything that follows from the poles alone."""
    _tabulate_all(ws)
    if ws.masked:
        _masked_gram(ws)
    else:
        _separable_gram(ws)
    _eliminate_amplitudes(ws)
