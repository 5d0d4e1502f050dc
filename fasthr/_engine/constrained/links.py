"""The map from the free parameters to the lines' quantities, and from those to columns."""

from fasthr._engine.constrained.buffers import (
    ATOM,
    BY_AMPLITUDE,
    BY_PHASOR,
    BY_SQUARE,
    BY_TERM,
    BY_TIME,
    FREE,
    PLAIN,
    TIED,
    Work,
)
from fasthr._numba.jit import inline, kernel
from fasthr._numba.memory import Read


@kernel
def dependence(work: Read[Work], f: int, k: int, source: int) -> float:
    """How quantity `k` of line `f` moves with the same of line `source`."""
    kinds, kind = work.kinds, work.lines.kinds[f]
    if kinds.status[kind, k] != TIED:
        return 1.0 if source == f else 0.0
    return kinds.ties[kind, k, source] if source < kinds.named else 0.0


@kernel
def follow_ties(work: Work, first: int, last: int, shift: int) -> None:
    """Set the tied ones among those quantities, whose values lie `shift` places further on."""
    kinds, values = work.kinds, work.lines.values
    for f in range(work.lines.count):
        kind = work.lines.kinds[f]
        for k in range(first, last):
            if kinds.status[kind, k] == TIED:
                value = kinds.offset[kind, k]
                for source in range(kinds.named):
                    if kinds.ties[kind, k, source] != 0:
                        value += kinds.ties[kind, k, source] * values[source, k + shift]
                values[f, k + shift] = value


@kernel
def _add_column(work: Work, f: int, axis: int, multiplier: int) -> int:
    columns, column = work.columns, work.columns.count
    columns.line[column], columns.axis[column], columns.multiplier[column] = f, axis, multiplier
    columns.factor[column] = -1 if multiplier == ATOM else work.grid.factor_of[axis]
    columns.count += 1
    return column


@kernel
def _add_link(
    work: Work, parameter: int, f: int, column: int, scaling: int, real: float, imag: float
) -> None:
    links, link = work.links, work.links.count
    links.parameter[link], links.line[link], links.column[link] = parameter, f, column
    links.scaling[link], links.factor[link] = scaling, complex(real, imag)
    links.count += 1


@kernel
def _link_quantity(work: Work, f: int, k: int, column: int, scaling: int, real: float, imag: float) -> bool:
    """Returns whether it depends on any parameter."""
    before = work.links.count
    for source in range(work.lines.count):
        if work.links.number[source, k] >= 0:
            factor = dependence(work, f, k, source)
            if factor != 0:
                _add_link(
                    work, work.links.number[source, k], f, column, scaling, factor * real, factor * imag
                )
    return work.links.count > before


@kernel
def _number_parameters(work: Work, first: int, last: int, number: int) -> int:
    links = work.links
    for f in range(work.lines.count):
        for k in range(first, last):
            links.number[f, k] = -1
            if work.kinds.status[work.lines.kinds[f], k] == FREE:
                links.number[f, k], links.owner[number, 0], links.owner[number, 1] = number, f, k
                number += 1
    return number


@inline
def first_weight(work: Read[Work]) -> int:
    """The envelopes' weights are the last parameters."""
    return work.links.locals + work.links.shared - 2 * work.shape.terms


@kernel
def _link_terms(work: Work, f: int, scaling: int) -> None:
    for term in range(work.shape.terms):
        column = _add_column(work, f, work.shape.axis_of[term], BY_TERM + term)
        for part in range(2):
            _add_link(work, first_weight(work) + 2 * term + part, f, column, scaling, 1.0 - part, 1.0 * part)


@kernel
def arrange(work: Work) -> None:
    """List the parameters, the columns and the links, for the lines at hand."""
    lines, links, columns, axes = work.lines, work.links, work.columns, work.grid.axes
    magnitude, phase = 3 * axes, 3 * axes + 1
    links.locals = _number_parameters(work, magnitude, phase + 1, 0)
    links.shared = _number_parameters(work, 0, magnitude, links.locals) - links.locals + 2 * work.shape.terms
    links.count = columns.count = 0
    for f in range(lines.count):
        _add_column(work, f, 0, ATOM)
        is_polar = work.kinds.polar[lines.kinds[f]]
        if lines.active[f]:
            _link_quantity(work, f, magnitude, f, BY_PHASOR if is_polar else PLAIN, 1.0, 0.0)
            _link_quantity(work, f, phase, f, BY_AMPLITUDE if is_polar else PLAIN, 0.0, 1.0)
    links.local_count = links.count
    for f in range(lines.count):
        columns.first[f] = columns.count
        for axis in range(axes * lines.active[f]):
            turns = _link_quantity(work, f, axis, columns.count, BY_AMPLITUDE, 0.0, 1.0)
            if _link_quantity(work, f, axes + axis, columns.count, BY_AMPLITUDE, 1.0, 0.0) or turns:
                _add_column(work, f, axis, BY_TIME)
            if _link_quantity(work, f, 2 * axes + axis, columns.count, BY_AMPLITUDE, -1.0, 0.0):
                _add_column(work, f, axis, BY_SQUARE)
        if lines.active[f] and work.kinds.enveloped[lines.kinds[f]] and not work.shape.pooled:
            _link_terms(work, f, BY_AMPLITUDE)
    columns.first[lines.count] = columns.count
    if work.shape.pooled:
        _link_terms(work, 0, PLAIN)
