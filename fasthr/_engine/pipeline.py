"""A frame's way through the stages: load, search, report. These are the kernels that Python calls."""

import math

from fasthr._engine.axes.frames import load_frame
from fasthr._engine.axes.whitening import unmix_amplitudes
from fasthr._engine.noise.levels import forget_drift
from fasthr._engine.refinement.errors import assess
from fasthr._engine.report.doubts import note_doubts
from fasthr._engine.report.ids import pass_on_ids
from fasthr._engine.report.scratch import (
    CONVERGED,
    COUNT,
    ITERATIONS,
    STOP_REASON,
    SUMMARY_LENGTH,
    VARIANCE,
    Report,
)
from fasthr._engine.report.table import sort_by_energy, write_row
from fasthr._engine.report.verdict import FAILED, MAX_ITERATIONS, NO_PROGRESS, stop_reason
from fasthr._engine.search.colouring import carry_colour_over, forget_colour, is_coloured
from fasthr._engine.search.scratch import Scratch
from fasthr._engine.search.screening import forget_ends, take_glitches_back
from fasthr._engine.search.strategy import follow, search
from fasthr._engine.state.geometry import is_outgrown
from fasthr._engine.state.history import History
from fasthr._engine.state.modeset import ModeSet, level_of
from fasthr._engine.state.polling import is_called_off
from fasthr._engine.state.problem import Problem
from fasthr._engine.state.significance import needed_gain, noise_variance, rounding_floor
from fasthr._numba.interrupts import interrupted
from fasthr._numba.jit import inline, kernel
from fasthr._numba.memory import Floats2, Floats3, Ints, Read, Struct

NOT_FINITE, OUTGROWN = -1, -2  # in the place of a count of rows
_CROWD = 4  # times the dense limit: fewer modes cannot hide each other in a record that could hold them


class Workspace(Struct):
    problem: Problem
    modes: ModeSet
    scratch: Scratch
    history: History
    report: Report


@kernel
def summarize(
    problem: Read[Problem], work: Read[Scratch], report: Report, reason: int, variance: float
) -> None:
    summary, is_short = report.summary, problem.count_given and reason == NO_PROGRESS
    summary[VARIANCE] = variance / problem.scale / problem.scale
    summary[CONVERGED] = reason < MAX_ITERATIONS and not is_short
    summary[STOP_REASON], summary[ITERATIONS], summary[COUNT] = reason, work.equations.iterations, report.rows


@kernel
def _report(problem: Problem, modes: ModeSet, work: Scratch, history: History, report: Report) -> None:
    assess(problem, modes, work.passes, work.equations)
    sort_by_energy(problem, modes, work.passes, work.equations.gram, report)
    reason, variance = stop_reason(problem, modes, work, report), noise_variance(problem, modes)
    note_doubts(problem, modes, work, report.doubts)
    if problem.omitted.count and not problem.robust:
        take_glitches_back(problem, modes, work)
        assess(problem, modes, work.passes, work.equations)
        sort_by_energy(problem, modes, work.passes, work.equations.gram, report)
    spread = max(variance, noise_variance(problem, modes))  # glitches that are fitted disturb the modes
    if problem.colour.is_mixed:
        unmix_amplitudes(problem, modes)
        sort_by_energy(problem, modes, work.passes, work.equations.gram, report)
    pass_on_ids(problem, modes, history, report)
    for row in range(report.rows):
        if is_called_off(row):
            break
        deviation = math.sqrt(spread * level_of(modes, report.order[row]) / (2 - problem.real))
        write_row(problem, modes, work.equations, report, row, deviation)
    summarize(problem, work, report, reason, variance)


@inline
def _starts_large(problem: Read[Problem], history: Read[History]) -> bool:
    is_large_count = problem.count_given and problem.most_modes > problem.limit
    return is_large_count or history.modes.count > problem.capacity or is_outgrown(problem, history.modes)


@inline
def _may_hide_a_crowd(problem: Read[Problem], modes: Read[ModeSet], work: Read[Scratch]) -> bool:
    """The residual's spectrum is uneven, yet its peaks are so many that none passes the test."""
    has_room = problem.most_modes > _CROWD * problem.limit and not (
        problem.count_given or is_coloured(problem) or problem.known_excess
    )
    is_left = modes.cost > rounding_floor(problem)
    return bool(
        has_room
        and is_left
        and work.peaks.is_uneven
        and work.peaks.top_score < needed_gain(problem, modes, True)
    )


@kernel
def fit_frame(ws: Workspace, address: int, follows: bool) -> int:
    """Fit the frame at `address`, from the previous frame's modes if it `follows` one.

    Returns the number of rows of the table that it filled, or NOT_FINITE, or OUTGROWN if the frame has too
    many modes for these buffers. The clusters then go on from `modes`, or from the history if there are none.
    """
    problem, modes, work, history = ws.problem, ws.modes, ws.scratch, ws.history
    if not load_frame(problem, work.passes, address):
        return NOT_FINITE
    work.equations.iterations = work.journal.traced = work.journal.depth = 0
    modes.band_share, modes.misfit, work.is_full = 1.0, 0.0, False
    forget_ends(problem, work.glitches)
    work.peaks.learning.times, work.peaks.learning.cost = 0, 0.0
    forget_drift(problem, work.peaks.learning)
    problem.known_excess, work.count_before = 0.0, 0
    if not follows:
        history.modes.count = history.next_id = 0
    if history.modes.count and history.usual_variance and problem.energy:
        carry_colour_over(problem, work)
    else:
        forget_colour(problem)
        work.peaks.learning.age = 0
    if problem.energy == 0:
        modes.count, modes.cost, modes.settled = 0, 0.0, True
    elif _starts_large(problem, history):
        modes.count = 0
        return OUTGROWN
    elif history.modes.count:
        follow(problem, modes, work, history)
    else:
        search(problem, modes, work, history)
    if interrupted():
        return 0
    if is_outgrown(problem, modes) or _may_hide_a_crowd(problem, modes, work):
        return OUTGROWN
    _report(problem, modes, work, history, ws.report)
    return ws.report.rows


@kernel
def fit_frames(
    ws: Workspace,
    address: int,
    frame_bytes: int,
    first: int,
    count: int,
    width: int,
    tables: Floats3,
    summaries: Floats2,
    stop: Read[Ints],
) -> int:
    """Fit frames `first` to `count`, which lie one after another, each from nothing. `width` is a table's.

    Returns after a frame that raises doubts or is OUTGROWN, with its number, or else with `count`. Another
    thread can set stop[0] to make it return.
    """
    for frame in range(first, count):
        if stop[0]:
            break
        reported = fit_frame(ws, address + frame * frame_bytes, False)
        if reported == OUTGROWN:
            summaries[frame, COUNT] = OUTGROWN
            return frame
        for entry in range(SUMMARY_LENGTH):
            summaries[frame, entry] = ws.report.summary[entry] if reported >= 0 else 0.0
        if reported < 0:
            summaries[frame, STOP_REASON] = FAILED
        for row in range(reported):
            for column in range(width):
                tables[frame, row, column] = ws.report.table[row, column]
        if reported >= 0 and ws.report.doubts.are_any:
            return frame
    return count
