"""The pass over the data: the residual, and its products with the columns."""

from fasthr._engine.constrained.buffers import Work
from fasthr._engine.constrained.tables import slot
from fasthr._numba.interrupts import interrupted_in
from fasthr._numba.jit import kernel
from fasthr._numba.simd import LANES, abs2, conj, fma, get, lane_sum, load, real_part, store, zero_like

_CHUNK = 512  # points: the residual stays in the first-level cache while the columns stream past


@kernel
def _weigh_by_row(work: Work, row: int, count: int) -> None:
    """dots[column] = the column's value in a row of the data, from all factors but the last."""
    grid, columns = work.grid, work.columns
    for column in range(count):
        columns.dots[column] = 1.0
    for factor in range(grid.factors - 2, -1, -1):
        row, index = divmod(row, grid.lengths[factor])
        for column in range(count):
            columns.dots[column] *= get(
                columns.table, slot(columns, column, factor), grid.first[factor] + index
            )


@kernel
def subtract(work: Work, projects: bool) -> float:
    """residual = data - the lines, and if asked, its projections. Returns its energy."""
    grid, columns, table, residual = work.grid, work.columns, work.columns.table, work.grid.residual
    last, count, energy = grid.factors - 1, columns.count * projects, 0.0
    first, width = grid.first[last], grid.first[last + 1] - grid.first[last]
    sums, weights = work.system.base_projections, work.system.base_amplitudes  # free between solutions
    for snapshot in range(grid.snapshots):
        for column in range(count):
            columns.projections[snapshot, column] = 0j
        for local in range(grid.rows):
            if local % 16 == 15 and interrupted_in(grid.rows * width * columns.count):
                return energy
            row = snapshot * grid.rows + local
            _weigh_by_row(work, local, max(count, work.lines.count))
            for f in range(work.lines.count):
                weights[f] = -work.lines.amplitudes[f, snapshot] * columns.dots[f]
            for column in range(count):
                sums[column] = 0j
            for begin in range(0, width, _CHUNK):
                end, power = min(begin + _CHUNK, width), zero_like(abs2(load(residual, (row, 0))))
                for at in range(begin, end, LANES):
                    left = load(grid.data, (row, at))
                    for f in range(work.lines.count):
                        left = fma(weights[f], load(table, (f, first + at)), left)
                    if grid.real:
                        left = real_part(left)
                    store(residual, (row, at), left)
                    power += abs2(left)
                energy += lane_sum(power)
                for column in range(count):
                    if slot(columns, column, last) == column:
                        total = zero_like(load(residual, (row, 0)))
                        for at in range(begin, end, LANES):
                            total = fma(
                                conj(load(table, (column, first + at))), load(residual, (row, at)), total
                            )
                        sums[column] += lane_sum(total)
            for column in range(count):
                columns.projections[snapshot, column] += (
                    sums[slot(columns, column, last)] * columns.dots[column].conjugate()
                )
    return energy
