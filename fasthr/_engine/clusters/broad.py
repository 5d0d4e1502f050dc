"""The error bars of a line that lies under more modes than a block holds.

Each run of those modes takes a share of what the data say about the line, beyond what the run before it
took. Poles count as freely as amplitudes here, so only the ratio of two such variances is used.
"""

import numpy as np
from numpy.typing import NDArray

from fasthr._engine.axes.passes import tabulate
from fasthr._engine.axes.products import inner_products
from fasthr._engine.clusters.block import Block
from fasthr._engine.clusters.buffers import WIDE_BLOCK, Buffers
from fasthr._engine.clusters.links import MOST_LINKS
from fasthr._engine.clusters.partition import overlapping_blocks
from fasthr._numba.jit import kernel
from fasthr._numba.memory import Complexes2, zeros

_BROADER = 2  # octaves of the links over the median mode's
_MOST_BROAD = 8  # lines, broadest first: each costs a turn through all modes
_RUN = (WIDE_BLOCK - 1) // 2  # two runs and the line fill a block
_LOADING = 1e-12  # of the diagonal: keeps a run of unresolved modes solvable


@kernel
def _fill_gram(block: Block, count: int, matrix: Complexes2) -> None:
    """Of the atoms in the first slots and their derivatives, mode by mode."""
    problem, passes, gram = block.problem, block.work.passes, block.work.equations.gram
    size = problem.axes + 1
    for f in range(count):
        tabulate(problem, passes, f)
    for f in range(count):
        inner_products(problem, passes, gram, f, f, count)
        for g in range(f, count):
            for k in range(size):
                for j in range(size):
                    product = gram.pairs[2 * (g - f), min(k, j), max(k, j)]
                    matrix[f * size + k, g * size + j] = product
                    matrix[g * size + j, f * size + k] = product.conjugate()


def _taken(buffers: Buffers, line: int, others: NDArray[np.int64]) -> tuple[NDArray[np.complex128], ...]:
    """The Gram matrix of the line's atom and derivatives, and the part of it that `others` account for."""
    block, size, members = buffers.team(WIDE_BLOCK).blocks[0], buffers.task.axes + 1, [line, *others]
    block.work.passes.poles[: len(members)] = buffers.crowd.modes.poles[members]
    gram = zeros(size * len(members), size * len(members), dtype=complex)
    _fill_gram(block, len(members), gram)
    own, cross, rest = (
        np.array(gram[:size, :size]),
        np.array(gram[size:, :size]),
        np.array(gram[size:, size:]),
    )
    rest[np.diag_indices_from(rest)] *= 1 + _LOADING
    return own, cross.conj().T @ np.linalg.solve(rest + np.finfo(float).tiny * np.eye(len(rest)), cross)


def _widening(buffers: Buffers, line: int, narrow: NDArray[np.int64]) -> NDArray[np.float64]:
    """For its amplitude and each axis: the error given all modes, over that given its block."""
    crowd, batch = buffers.crowd, buffers.crowd.batch
    batch.is_due[line] = True
    overlapping_blocks(crowd.links, batch, crowd.modes.count, WIDE_BLOCK)
    members = np.array(batch.members[: batch.starts[1]])
    own, taken = _taken(buffers, line, members[np.isin(members, narrow)])
    within, left = own - taken, own - _taken(buffers, line, narrow[:_RUN])[1]
    for first in range(0, len(narrow) - _RUN, _RUN):
        both = narrow[first : first + 2 * _RUN]
        left -= _taken(buffers, line, both)[1] - _taken(buffers, line, both[:_RUN])[1]
    scale = np.outer(*[1 / np.sqrt(own.diagonal().real)] * 2)
    if not (np.isfinite(left * scale).all() and np.linalg.eigvalsh(left * scale)[0] > _LOADING):
        return np.full(len(own), np.inf)
    whole, block = (np.linalg.inv(each * scale).diagonal().real for each in (left, within))
    return np.asarray(np.sqrt(whole / block))


def widen_errors_of_broad_lines(buffers: Buffers) -> None:
    """In the table, while mode f is in row f and the links are those of the error bars."""
    links, report, count = buffers.crowd.links, buffers.ws.report, buffers.crowd.modes.count
    octaves, has_more = np.asarray(links.octaves)[:count], np.asarray(links.counts)[:count] == MOST_LINKS
    if count <= WIDE_BLOCK or not has_more.any():
        return
    is_broad = octaves >= np.median(octaves) + _BROADER
    first = 2 * (report.all_axes + buffers.task.snapshots)
    errors, lines = np.asarray(report.table)[:, first : 2 * first], np.flatnonzero(is_broad & has_more)
    order = np.argsort(np.asarray(buffers.crowd.modes.poles)[:count, links.leakage.axis].imag, kind="stable")
    for line in lines[np.argsort(-octaves[lines], kind="stable")][:_MOST_BROAD].tolist():
        if np.isfinite(errors[line, -1]):
            widening, factors = _widening(buffers, line, order[~is_broad[order]]), np.ones(first)
            factors[2 * report.all_axes :] = widening[0]
            factors[report.columns] = factors[report.all_axes + report.columns] = widening[1:]
            np.multiply(errors[line], factors, out=errors[line], where=errors[line] > 0)
