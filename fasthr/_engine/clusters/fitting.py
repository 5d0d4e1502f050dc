"""A frame's way through the clusters, once it has outgrown the dense solver."""

import sys

import numpy as np
from numpy.typing import NDArray

from fasthr._engine.axes.scratch import STALE
from fasthr._engine.axes.weights import put_back
from fasthr._engine.axes.whitening import unmix_amplitudes
from fasthr._engine.clusters.broad import widen_errors_of_broad_lines
from fasthr._engine.clusters.buffers import SOLVED_TOGETHER, WIDE_BLOCK, Buffers, make_room
from fasthr._engine.clusters.crowd import DROPPED, RESTLESS, are_inside, remove_dropped, work_on_batch
from fasthr._engine.clusters.growth import most_rows
from fasthr._engine.clusters.ids import pass_on_ids
from fasthr._engine.clusters.links import FAINT, link
from fasthr._engine.clusters.partition import overlapping_blocks
from fasthr._engine.clusters.rows import write_rows
from fasthr._engine.clusters.search import search
from fasthr._engine.clusters.session import Listener, Session
from fasthr._engine.pipeline import summarize
from fasthr._engine.report.doubts import note_doubts
from fasthr._engine.report.verdict import stop_reason
from fasthr._engine.search.peaks import has_leftovers
from fasthr._engine.search.strategy import note_the_usual
from fasthr._engine.state.modeset import copy_modes
from fasthr._engine.state.significance import noise_variance
from fasthr._numba import jit


def prepare(buffers: Buffers, mask: NDArray[np.bool_] | None) -> None:
    buffers.adopt_frame(mask)
    buffers.reserve(most_rows(buffers.crowd.problem.limit))
    buffers.reserve_peaks(most_rows(buffers.crowd.problem.limit))
    make_room(buffers.dense.history, buffers.task, buffers.crowd.problem.limit)
    for size in (SOLVED_TOGETHER, WIDE_BLOCK):
        buffers.team(size)
    buffers.crowd.touch()
    room = [module for name, module in sys.modules.copy().items() if name.startswith(f"{__package__}.")]
    kernels = {each for module in room for each in vars(module).values() if isinstance(each, jit.Kernel)}
    jit.preload(*kernels, parallel=buffers.threads > 1)


def fit_clusters(buffers: Buffers, mask: NDArray[np.bool_] | None, listener: Listener | None) -> int:
    """Go on from where `fit_frame` gave up. Returns the number of rows that it filled in `buffers.ws`."""
    dense, crowd = buffers.dense, buffers.crowd
    start = dense.modes if dense.modes.count else dense.history.modes
    if not dense.problem.robust:  # with most modes missing, the first samples of a decay pass for glitches
        put_back(dense.problem)
    buffers.adopt_frame(mask)
    buffers.reserve(max(start.count, 1))
    copy_modes(start, crowd.modes)
    if start is dense.modes:  # its last peaks may not have been fitted
        crowd.states[: start.count] = np.where(start.amplitudes[: start.count].any(axis=1), RESTLESS, DROPPED)
        remove_dropped(crowd)
    else:
        crowd.modes.amplitudes[: start.count] = 0
    crowd.modes.level[:], crowd.modes.band_share, dense.scratch.passes.residual_of = 0, 1.0, STALE
    try:
        search(session := Session(buffers, listener))
    finally:
        dense.scratch.passes.residual_of = STALE  # its version was not that of the dense modes
    # Beside such a misfit, far neighbours are the least of what an error bar misses.
    return _report(buffers, SOLVED_TOGETHER if session.has_enough else WIDE_BLOCK)


def _write_rows(buffers: Buffers, size: int) -> None:
    crowd, report, team = buffers.crowd, buffers.ws.report, buffers.team(size)
    problem, count, is_due = crowd.problem, crowd.modes.count, np.asarray(crowd.batch.is_due)
    for block in team.blocks:
        block.report, block.problem.scale, block.problem.banded = (
            report,
            crowd.problem.scale,
            crowd.problem.banded,
        )
        block.problem.colour.snapshot_levels = crowd.problem.colour.snapshot_levels
    link(crowd.problem, crowd.modes, crowd.links, FAINT)
    # Decaying modes have their energy in fewer samples, and so higher side lobes.
    concentration = (np.asarray(crowd.links.widths)[:count] * problem.shape).prod(axis=1)
    numbers = (1 + problem.axes) * (1 + problem.real)
    crowd.crosstalk = numbers * crowd.links.leakage.mean * (np.median(concentration) if count else 0)
    is_due[:count] = True
    while is_due[:count].any():
        overlapping_blocks(crowd.links, crowd.batch, count, size)
        work_on_batch(write_rows.compiled.address, team.addresses, crowd._as_parameter_, crowd.batch.count)  # type: ignore[attr-defined]


def _report(buffers: Buffers, block_size: int) -> int:
    ws, crowd = buffers.ws, buffers.crowd
    problem, modes, report = ws.problem, ws.modes, ws.report
    crowd.variance = variance = noise_variance(problem, modes)
    if problem.colour.is_mixed:
        unmix_amplitudes(problem, modes)
    _write_rows(buffers, block_size)
    if not has_leftovers(problem, modes, ws.scratch.peaks):  # otherwise no error bar is that accurate
        widen_errors_of_broad_lines(buffers)
    inside = np.flatnonzero(are_inside(crowd))
    order = inside[np.argsort(-np.asarray(report.energies)[inside], kind="stable")]
    report.rows = rows = len(order)
    make_room(ws.history, buffers.task, modes.count)
    pass_on_ids(problem, modes, ws.history, order)
    report.order[:rows], report.table[:rows] = order, report.table[order]
    report.table[:rows, -1] = modes.ids[order]
    reason = stop_reason(problem, modes, ws.scratch, report)
    note_doubts(problem, modes, ws.scratch, report.doubts)
    note_the_usual(problem, modes, ws.scratch, ws.history, True)
    summarize(problem, ws.scratch, report, reason, variance)
    return rows
