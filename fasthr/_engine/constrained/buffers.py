"""What these kernels work on. Times are in steps of `dt`, and frequencies in radians per step.

A line's quantities are numbered as the columns of `fasthr._model.rules.Rules`, with the Gaussian's rate in
the place of its width. A column is an atom, or an atom's derivative: the model's slopes are sums of columns.
"""

from fasthr._numba.memory import (
    Complexes,
    Complexes2,
    Complexes3,
    Floats,
    Floats2,
    Floats3,
    Ints,
    Ints2,
    Planes,
    Struct,
    zeros,
)
from fasthr._numba.simd import LANES, STRIP
from fasthr._numerics.bounded import Quadratic, allocate_quadratic
from fasthr._numerics.cholesky import square

FREE, TIED, KEPT = range(3)  # a held value is tied to nothing; a kept one stays as the caller set it
ATOM, BY_TIME, BY_SQUARE, BY_TERM = range(4)  # what a column multiplies its atom by; BY_TERM + the term
PLAIN, BY_AMPLITUDE, BY_PHASOR = range(3)  # what a link's factor is multiplied by


class Grid(Struct):
    """The samples, as a product of factors. A factor is one axis, or all those along which a mask varies.

    The factors' points lie one after another, each padded to whole vectors. The last factor runs along a row.
    """

    axes: int
    factors: int
    snapshots: int
    real: bool
    rows: int  # in one snapshot
    factor_of: Ints  # [axis]
    first: Ints  # [factor]: its first point; then the end of the last
    lengths: Ints  # [factor]
    times: Floats2  # [axis, point]
    valid: Floats  # [point]: 0 in the padding
    reach: Floats  # [axis]: the longest step of a narrow line's pole
    delays: Floats  # [axis]: amplitude errors refer to this many steps before time 0
    orders: Ints  # [factor]: of its whitening filter
    taps: Complexes3  # [factor, min(index, order), lag]
    data: Planes  # whitened
    residual: Planes


class Kinds(Struct):
    """The rules for each kind of line. Named line f is of kind f."""

    named: int
    status: Ints2  # [kind, quantity], as are the next four
    low: Floats2
    high: Floats2
    offset: Floats2
    ties: Floats3
    polar: Ints  # [kind]: the amplitude's two quantities are magnitude and phase, and not its two parts
    enveloped: Ints


class Lines(Struct):
    count: int
    kinds: Ints
    active: Ints  # one that has not been placed yet is left out of the model
    values: Floats2  # [line, quantity], with the amplitude's two repeated for each snapshot
    saved: Floats2
    amplitudes: Complexes2  # [line, snapshot]
    energies: Floats  # [line]: of its atom


class Shape(Struct):
    """The envelopes: on each axis, 1 plus a weighted sum of that axis's terms."""

    terms: int
    axis_of: Ints  # [term]
    basis: Floats2  # [term, point]
    weights: Floats2  # [term]: real and imaginary part
    saved: Floats2
    curves: Planes  # their product, then each axis's, then the product's slope by each weight, then a sum
    pooled: bool  # with one factor and one snapshot, a term needs one column, and not one for each line


class Columns(Struct):
    """The atoms come first. A derivative differs from its atom in one factor only, and is tabulated there."""

    count: int
    line: Ints
    axis: Ints
    factor: Ints  # -1 for an atom
    multiplier: Ints
    first: Ints  # [line]: its first derivative; then the end of the last line's
    table: Planes  # [column, point]
    partial: Complexes3  # [unconjugated, column, column]: within one factor
    gram: Complexes3
    dots: Complexes
    projections: Complexes2  # [snapshot, column]: of the residual


class ParameterMap(Struct):
    """The map from free parameters to columns. One snapshot's amplitudes come first in both lists."""

    count: int
    local_count: int
    parameter: Ints
    line: Ints
    column: Ints
    scaling: Ints
    factor: Complexes
    coefficient: Complexes  # in the snapshot at hand
    locals: int  # parameters
    shared: int
    number: Ints2  # [line, quantity]: its parameter, or -1
    owner: Ints2  # [parameter]: its line and quantity


class System(Struct):
    """The normal equations, and what is asked of a descent."""

    whole: Floats2  # of one snapshot
    vector: Floats
    diagonal: Floats
    pivots: Floats
    inner: Quadratic  # of one snapshot's amplitudes
    outer: Quadratic  # of the shared parameters, with all amplitudes eliminated
    base_amplitudes: Complexes  # those that the residual was formed with
    base_projections: Complexes
    before_step: Floats
    roots: Floats2  # [quantity, parameter]
    cost: float
    floor: float  # a cost that is rounding error
    settled: bool
    iterations: int
    pole_covariances: Floats3  # [line, quantity, quantity], in units of the noise variance of one real number
    amplitude_variances: Floats3  # [line, 2 * snapshot + across]: with the poles held, and what they add


class Work(Struct):
    grid: Grid
    kinds: Kinds
    lines: Lines
    shape: Shape
    columns: Columns
    links: ParameterMap
    system: System


def padded(length: int) -> int:
    return -(-length // LANES) * LANES


def allocate_work(grid: Grid, kinds: Kinds, capacity: int, terms: int) -> Work:
    """For up to `capacity` lines, and `terms` of the envelopes."""
    axes, snapshots, points = grid.axes, grid.snapshots, len(grid.valid)
    quantities, is_pooled = 3 * axes + 2, grid.factors == snapshots == 1
    has_widths = bool((kinds.status[:, 2 * axes : 3 * axes] == FREE).any())
    count = capacity * (1 + axes * (1 + has_widths)) + terms * (1 if is_pooled else capacity)
    shared = capacity * axes * (2 + has_widths) + 2 * terms
    sources = max(int((kinds.ties != 0).sum(axis=2).max()), 1)
    size, links = 2 * capacity + shared, capacity * (quantities * sources + 2 * terms)
    matrices = 1 + grid.real, count, count

    def ints(*shape: int) -> Ints:
        return zeros(*shape, dtype=int)

    def complexes(*shape: int) -> Complexes:
        return zeros(*shape, dtype=complex)

    return Work(
        grid=grid,
        kinds=kinds,
        lines=Lines(
            kinds=ints(capacity),
            active=ints(capacity),
            values=zeros(capacity, 3 * axes + 2 * snapshots),
            saved=zeros(capacity, 3 * axes + 2 * snapshots),
            amplitudes=complexes(capacity, snapshots),
            energies=zeros(capacity),
        ),
        shape=Shape(
            axis_of=ints(terms),
            basis=zeros(terms, points),
            weights=zeros(terms, 2),
            saved=zeros(terms, 2),
            curves=zeros((2 + axes + terms) * (terms > 0), 2, points),
            pooled=is_pooled,
        ),
        columns=Columns(
            **{name: ints(count) for name in ("line", "axis", "factor", "multiplier")},
            first=ints(capacity + 1),
            table=zeros(count, 2, points),
            partial=complexes(*matrices),
            gram=complexes(*matrices),
            dots=complexes(count),
            projections=complexes(snapshots, count),
        ),
        links=ParameterMap(
            **{name: ints(links) for name in ("parameter", "line", "column", "scaling")},
            factor=complexes(links),
            coefficient=complexes(links),
            number=ints(capacity, quantities),
            owner=ints(size, 2),
        ),
        system=System(
            whole=square(size),
            **{name: zeros(size + STRIP) for name in ("vector", "diagonal", "pivots", "before_step")},
            inner=allocate_quadratic(2 * capacity),
            outer=allocate_quadratic(shared),
            base_amplitudes=complexes(capacity),
            base_projections=complexes(count),
            roots=zeros(3 * axes, shared),
            pole_covariances=zeros(capacity, 3 * axes, 3 * axes),
            amplitude_variances=zeros(capacity, 2 * snapshots, 2),
        ),
    )
