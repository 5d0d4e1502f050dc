"""Inner products of atoms and their derivatives: a product over the axes, in closed form where it can be.

Only the axes along which the mask varies need a sum over samples, and only over their own.
"""

import math

from fasthr._engine.axes.passes import project, spread_mask, tabulate
from fasthr._engine.axes.scratch import Gram, Passes, Pattern
from fasthr._engine.state.problem import Problem
from fasthr._numba.jit import deferred
from fasthr._numba.kernels import kernel
from fasthr._numba.memory import Read
from fasthr._numba.simd import LANES, conj, fma, lane_sum, load, zero_like
from fasthr._numerics.scalars import norm2, reciprocal, wrap_angle

_KEPT = 1e-11


@kernel
def _sum_by_doubling(gram: Gram, axis: int, length: int, damping: float, angle: float) -> None:
    """The moments of a ratio near 1, where the closed forms cancel. Powers are carried as (power - 1)."""
    grown, half_sine = math.expm1(damping), math.sin(angle / 2) if angle else 0.0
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
    problem: Read[Problem],
    passes: Read[Passes],
    gram: Gram,
    f: int,
    g: int,
    unconjugated: bool,
    past_heads: bool,
) -> None:
    """moments[axis, k] = sum over m of m^k * (conj(z_f) * z_g)^m, or the same without the conjugate."""
    factors, moments = passes.factors, gram.moments
    for axis in range(problem.axes):
        terms = problem.shape[axis] - past_heads * problem.colour.whitened[axis]
        ratio, whole, pole = factors[f, axis, 0], factors[f, axis, 1 + past_heads], passes.poles[f, axis]
        if not unconjugated:
            ratio, whole, pole = ratio.conjugate(), whole.conjugate(), pole.conjugate()
        ratio, whole, pole = (
            ratio * factors[g, axis, 0],
            whole * factors[g, axis, 1 + past_heads],
            pole + passes.poles[g, axis],
        )
        length = float(terms)
        if norm2(1 - ratio) * length * length < 4 and pole.real * length > -4:
            _sum_by_doubling(gram, axis, terms, pole.real, wrap_angle(pole.imag))
        else:
            inverse = reciprocal(1 - ratio)
            plain = moments[axis, 0] = (1 - whole) * inverse
            linear = moments[axis, 1] = (ratio * plain - length * whole) * inverse
            moments[axis, 2] = (ratio * (2 * linear + plain) - length * length * whole) * inverse


@deferred
def _sum_over_pattern(
    problem: Read[Problem],
    passes: Read[Passes],
    pattern: Pattern,
    f: int,
    first: int,
    last: int,
    unconjugated: int,
) -> None:
    """The product of two atoms is an atom, so these are projections of the mask."""
    mask, scratch = pattern.mask, pattern.passes
    for g in range(first, last):
        for axis in range(problem.axes):
            if pattern.places[1 + axis]:
                pole = passes.poles[f, axis].conjugate() if unconjugated else passes.poles[f, axis]
                scratch.poles[g - first, pattern.places[1 + axis] - 1] = (
                    pole + passes.poles[g, axis].conjugate()
                )
        tabulate(mask, scratch, g - first)
    for k in range(mask.axes + 1):
        spread_mask(mask, scratch, k - 1)
        project(mask, scratch, scratch.residual, 1, 0, last - first)
        for row in range(last - first):
            for j in range(mask.axes + 1):
                pattern.sums[row, k, j] = scratch.projections[0, row, j]


@deferred
def _product_with_pattern(problem: Read[Problem], gram: Gram, row: int, unconjugated: int) -> None:
    pattern = gram.pattern
    for k in range(problem.axes + 1):
        for j in range(k, problem.axes + 1):
            product = pattern.sums[row, pattern.places[k], pattern.places[j]]
            for axis in range(problem.axes):
                if not pattern.places[1 + axis]:
                    product *= gram.moments[axis, (k == axis + 1) + (j == axis + 1)]
            gram.pairs[2 * row + unconjugated, k, j] = product


@deferred
def _whitened_blocks(
    problem: Read[Problem], passes: Read[Passes], gram: Gram, f: int, g: int, unconjugated: int
) -> None:
    """Past its head, a filtered atom is the atom again, times a gain."""
    heads, moments = passes.heads, gram.moments
    for axis in range(problem.axes):
        order, mine, theirs = problem.colour.whitened[axis], f * problem.axes + axis, g * problem.axes + axis
        plain = right = left = both = 0j
        a, b, c, d = 1.0 + 0j, 0j, 1.0 + 0j, 0j
        for index in range(order + 1 if order else 0):
            a, b, c, d = (
                heads[mine, 0, index],
                heads[mine, 1, index],
                heads[theirs, 0, index],
                heads[theirs, 1, index],
            )
            if not unconjugated:
                a, b = a.conjugate(), b.conjugate()
            if index < order:
                plain, right, left, both = plain + a * c, right + a * d, left + b * c, both + b * d
        zeroth, first, second = moments[axis, 0], moments[axis, 1], moments[axis, 2]
        gram.blocks[axis, 0, 0] = plain + a * c * zeroth
        gram.blocks[axis, 0, 1] = right + a * (c * first + d * zeroth)
        gram.blocks[axis, 1, 0] = left + c * (a * first + b * zeroth)
        gram.blocks[axis, 1, 1] = both + a * c * second + (a * d + b * c) * first + b * d * zeroth


@deferred
def _whitened_product(problem: Read[Problem], gram: Gram, row: int, unconjugated: int) -> None:
    """A filter does not commute with the index, so both triangles are filled."""
    places = gram.pattern.places
    for k in range(problem.axes + 1):
        for j in range(problem.axes + 1):
            product = gram.pattern.sums[row, places[k], places[j]] if problem.gapped_axes else 1.0 + 0j
            for axis in range(problem.axes):
                if not (problem.gapped_axes and places[1 + axis]):
                    product *= gram.blocks[axis, int(k == axis + 1), int(j == axis + 1)]
            gram.pairs[2 * row + unconjugated, k, j] = product


@deferred
def _take_off_omitted(
    problem: Read[Problem], passes: Read[Passes], gram: Gram, f: int, g: int, row: int, unconjugated: int
) -> None:
    values, indices = passes.at_omitted, problem.omitted.indices
    for k in range(problem.axes + 1):
        for j in range(k, problem.axes + 1):
            total = zero_like(load(values, (f, 0)))
            for at in range(0, problem.omitted.count, LANES):
                left = load(values, (f, at)) if unconjugated else conj(load(values, (f, at)))
                total = fma(
                    left * load(values, (g, at)), load(indices, (k, at)) * load(indices, (j, at)), total
                )
            whole = gram.pairs[2 * row + unconjugated, k, j]
            # Of an atom that lies in those samples alone, more than rounding error must be left.
            gram.pairs[2 * row + unconjugated, k, j] = whole * (
                1 + _KEPT * (f == g and not unconjugated)
            ) - lane_sum(total)


@kernel
def inner_products(
    problem: Read[Problem], passes: Read[Passes], gram: Gram, f: int, first: int, last: int
) -> None:
    """Fill `pairs` for slot `f` with each slot from `first` to `last`, over the samples that are fitted."""
    moments, pairs, axes = gram.moments, gram.pairs, problem.axes
    for unconjugated in range(1 + problem.real):
        if problem.gapped_axes:
            _sum_over_pattern(problem, passes, gram.pattern, f, first, last, unconjugated)
        for row in range(last - first):
            if problem.gapped_axes < axes:
                axis_moments(
                    problem, passes, gram, f, first + row, unconjugated == 1, problem.colour.is_whitened
                )
            if problem.colour.is_whitened:
                _whitened_blocks(problem, passes, gram, f, first + row, unconjugated)
                _whitened_product(problem, gram, row, unconjugated)
            elif problem.gapped_axes:
                _product_with_pattern(problem, gram, row, unconjugated)
            else:
                for k in range(axes + 1):
                    for j in range(k, axes + 1):
                        product = moments[0, (k == 1) + (j == 1)]
                        for axis in range(1, axes):
                            product *= moments[axis, (k == axis + 1) + (j == axis + 1)]
                        pairs[2 * row + unconjugated, k, j] = product
            if problem.omitted.count:
                _take_off_omitted(problem, passes, gram, f, first + row, row, unconjugated)
