"""Each column on each factor's points, and their Gram matrix: the elementwise product of the factors' own."""

from fasthr._engine.constrained.buffers import BY_SQUARE, BY_TERM, Columns, Work
from fasthr._numba.interrupts import interrupted_in
from fasthr._numba.jit import inline, kernel
from fasthr._numba.memory import Read
from fasthr._numba.simd import LANES, conj, fma, get, lane_sum, load, put, store, zero_like
from fasthr._numerics.exponential import vector_exp

_CHUNK = 512  # points: so many of all columns stay in the second-level cache


@inline
def slot(columns: Read[Columns], column: int, factor: int) -> int:
    """The row of the table that holds a column's part in a factor."""
    return column if columns.factor[column] == factor else columns.line[column]


@kernel
def _tabulate_envelopes(work: Work, factor: int) -> None:
    grid, shape, curves = work.grid, work.shape, work.shape.curves
    for at in range(grid.first[factor], grid.first[factor + 1], LANES):
        one = load(grid.valid, at) + 0j
        product = one
        for axis in range(grid.axes):
            own = one
            for term in range(shape.terms if grid.factor_of[axis] == factor else 0):
                if shape.axis_of[term] == axis:
                    weight = complex(shape.weights[term, 0], shape.weights[term, 1])
                    own = fma(weight, load(shape.basis, (term, at)), own)
            store(curves, (1 + axis, at), own)
            product *= own
        store(curves, (0, at), product)
        for term in range(shape.terms):
            slope = one * load(shape.basis, (term, at))
            for axis in range(grid.axes):
                if axis != shape.axis_of[term]:
                    slope *= load(curves, (1 + axis, at))
            store(curves, (1 + grid.axes + term, at), slope)
        store(curves, (1 + grid.axes + shape.terms, at), zero_like(one))


@kernel
def _tabulate_line(work: Work, factor: int, f: int, begin: int, end: int) -> None:
    grid, shape, columns, values = work.grid, work.shape, work.columns, work.lines.values
    table, axes, weight = columns.table, grid.axes, 1.0 * work.lines.active[f]
    for at in range(begin, end, LANES):
        growth = angle = zero_like(load(grid.valid, at))
        for axis in range(axes):
            if grid.factor_of[axis] == factor:
                time = load(grid.times, (axis, at))
                angle = fma(time, values[f, axis], angle)
                growth = fma(time, fma(time, -values[f, 2 * axes + axis], values[f, axes + axis]), growth)
        store(table, (f, at), vector_exp(growth, angle) * (load(grid.valid, at) * weight))
    if shape.terms and work.kinds.enveloped[work.lines.kinds[f]]:
        for column in range(columns.first[f], columns.first[f + 1]):
            if columns.factor[column] == factor and columns.multiplier[column] >= BY_TERM:
                slope = 1 + axes + columns.multiplier[column] - BY_TERM
                for at in range(begin, end, LANES):
                    store(table, (column, at), load(table, (f, at)) * load(shape.curves, (slope, at)))
        pool = 1 + axes + shape.terms
        for at in range(begin, end, LANES):
            bare = load(table, (f, at))
            store(
                shape.curves,
                (pool, at),
                fma(work.lines.amplitudes[f, 0], bare, load(shape.curves, (pool, at))),
            )
            store(table, (f, at), bare * load(shape.curves, (0, at)))
    for column in range(columns.first[f], columns.first[f + 1]):
        if columns.factor[column] == factor and columns.multiplier[column] < BY_TERM:
            axis, is_square = columns.axis[column], columns.multiplier[column] == BY_SQUARE
            for at in range(begin, end, LANES):
                time = load(grid.times, (axis, at))
                store(table, (column, at), load(table, (f, at)) * (time * time if is_square else time))


@kernel
def _whiten(work: Work, factor: int, column: int) -> None:
    """From the end, so that each point is read before it changes."""
    grid, table, order, first = (
        work.grid,
        work.columns.table,
        work.grid.orders[factor],
        work.grid.first[factor],
    )
    index = grid.lengths[factor]
    while index - LANES >= order:
        index -= LANES
        total = load(table, (column, first + index)) * grid.taps[factor, order, 0]
        for lag in range(1, order + 1):
            total = fma(grid.taps[factor, order, lag], load(table, (column, first + index - lag)), total)
        store(table, (column, first + index), total)
    while index > 0:
        index, value = index - 1, 0j
        for lag in range(min(index, order) + 1):
            value += grid.taps[factor, min(index, order), lag] * get(table, column, first + index - lag)
        put(table, column, first + index, value)


@kernel
def _add_products(work: Work, factor: int, begin: int, end: int) -> None:
    columns, table, partial = work.columns, work.columns.table, work.columns.partial
    for i in range(columns.count):
        for j in range(i, columns.count if slot(columns, i, factor) == i else 0):
            if slot(columns, j, factor) == j:
                total = zero_like(load(table, (i, begin)))
                for at in range(begin, end, LANES):
                    total = fma(conj(load(table, (i, at))), load(table, (j, at)), total)
                partial[0, i, j] += lane_sum(total)
                if work.grid.real:
                    total = zero_like(total)
                    for at in range(begin, end, LANES):
                        total = fma(load(table, (i, at)), load(table, (j, at)), total)
                    partial[1, i, j] += lane_sum(total)


@kernel
def _multiply_in(work: Work, factor: int) -> None:
    columns, gram = work.columns, work.columns.gram
    for unconjugated in range(1 + work.grid.real):
        for i in range(columns.count):
            left = slot(columns, i, factor)
            for j in range(i, columns.count):
                right = slot(columns, j, factor)
                value = columns.partial[unconjugated, min(left, right), max(left, right)]
                if left > right and not unconjugated:
                    value = value.conjugate()
                if factor:
                    value *= gram[unconjugated, i, j]
                gram[unconjugated, i, j] = value
                gram[unconjugated, j, i] = value if unconjugated else value.conjugate()


@kernel
def tabulate(work: Work) -> None:
    """Everything that follows from the poles and the envelopes. Pooled columns use the amplitudes at hand."""
    grid, shape, columns, count = work.grid, work.shape, work.columns, work.lines.count
    for factor in range(grid.factors):
        if shape.terms:
            _tabulate_envelopes(work, factor)
        for unconjugated in range(1 + grid.real):
            for i in range(columns.count):
                for j in range(i, columns.count):
                    columns.partial[unconjugated, i, j] = 0j
        first, last = grid.first[factor], grid.first[factor + 1]
        for begin in range(first, last, _CHUNK):
            end = min(begin + _CHUNK, last)
            if interrupted_in(columns.count * columns.count * (last - first)):
                return
            for f in range(count):
                _tabulate_line(work, factor, f, begin, end)
            for term in range(columns.count - columns.first[count]):
                for at in range(begin, end, LANES):
                    pool = load(shape.curves, (1 + grid.axes + shape.terms, at))
                    slope = load(shape.curves, (1 + grid.axes + term, at))
                    store(columns.table, (columns.first[count] + term, at), pool * slope)
            if not grid.orders[factor]:
                _add_products(work, factor, begin, end)
        if grid.orders[factor]:
            for column in range(columns.count):
                if slot(columns, column, factor) == column:
                    _whiten(work, factor, column)
            for begin in range(first, last, _CHUNK):
                if interrupted_in(columns.count * columns.count * (last - first)):
                    return
                _add_products(work, factor, begin, min(begin + _CHUNK, last))
        _multiply_in(work, factor)
    for f in range(count):
        work.lines.energies[f] = columns.gram[0, f, f].real
