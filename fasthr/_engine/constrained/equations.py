"""The normal equations of the free parameters, from the Gram matrix of the columns."""

from fasthr._engine.constrained.buffers import BY_AMPLITUDE, BY_PHASOR, Work
from fasthr._numba.interrupts import interrupted_in
from fasthr._numba.jit import kernel
from fasthr._numba.memory import Floats, Floats2
from fasthr._numerics.cholesky import eliminate, forward
from fasthr._numerics.scalars import cexp


@kernel
def assemble(work: Work, snapshot: int, count: int, size: int, matrix: Floats2, gradient: Floats) -> None:
    """Of one snapshot, over the first `count` links, which hold `size` parameters."""
    links, gram, phase = work.links, work.columns.gram, 3 * work.grid.axes + 2 * snapshot + 1
    for row in range(size):
        gradient[row] = 0.0
        for column in range(row, size):
            matrix[row, column] = 0.0
    for link in range(count):
        coefficient, f = links.factor[link], links.line[link]
        if links.scaling[link] == BY_AMPLITUDE:
            coefficient *= work.lines.amplitudes[f, snapshot]
        elif links.scaling[link] == BY_PHASOR:
            coefficient *= cexp(1j * work.lines.values[f, phase])
        links.coefficient[link] = coefficient
    for link in range(count):
        row, i, mine = links.parameter[link], links.column[link], links.coefficient[link]
        gradient[row] += (mine.conjugate() * work.columns.projections[snapshot, i]).real
        for other in range(count):
            if links.parameter[other] >= row:
                product = mine.conjugate() * gram[0, i, links.column[other]]
                if work.grid.real:
                    product = 0.5 * (product + mine * gram[1, i, links.column[other]])
                matrix[row, links.parameter[other]] += (product * links.coefficient[other]).real


@kernel
def eliminate_amplitudes(work: Work, snapshot: int, heeds_bounds: bool) -> None:
    """Leaves one snapshot's equations in `whole` and `vector`. An amplitude on a bound may be held there."""
    links, system, kinds = work.links, work.system, work.kinds
    size = links.locals + links.shared
    assemble(work, snapshot, links.count, size, system.whole, system.vector)
    for parameter in range(links.locals * heeds_bounds):
        f, k = links.owner[parameter, 0], links.owner[parameter, 1]
        kind = work.lines.kinds[f]
        if not kinds.low[kind, k] < work.lines.values[f, k + 2 * snapshot] < kinds.high[kind, k]:
            system.whole[parameter, parameter] = 0.0
    eliminate(system.whole, size, links.locals, system.diagonal, system.pivots)
    forward(system.whole, size, links.locals, system.pivots, system.vector)


@kernel
def linearize(work: Work, heeds_bounds: bool) -> None:
    """Sum what all snapshots say of the shared parameters, in `outer`."""
    system, outer, first, size = work.system, work.system.outer, work.links.locals, work.links.shared
    outer.size = size
    for snapshot in range(work.grid.snapshots):
        if interrupted_in(work.grid.snapshots * work.links.count**2):
            return
        eliminate_amplitudes(work, snapshot, heeds_bounds)
        for row in range(size):
            outer.gradient[row] = system.vector[first + row] + (outer.gradient[row] if snapshot else 0.0)
            for column in range(row, size):
                before = outer.matrix[row, column] if snapshot else 0.0
                outer.matrix[row, column] = before + system.whole[first + row, first + column]
