"""All that the search may overwrite."""

from fasthr._engine.axes.scratch import Passes, allocate_passes
from fasthr._engine.refinement.scratch import Equations, allocate_equations
from fasthr._engine.search.glitches import Glitches, allocate_glitches
from fasthr._engine.search.grids import Peaks, allocate_peaks
from fasthr._engine.search.hankel import Hankel, allocate_hankel
from fasthr._engine.state.modeset import ModeSet, allocate_modes
from fasthr._engine.state.task import Task
from fasthr._engine.state.tiling import Tiling
from fasthr._numba.memory import Floats, Floats2, Ints, Struct, zeros

_DEEPEST = 8  # moves within moves
TRACE_COLUMNS = 7  # the fields of `Step`


class Journal(Struct):
    """A stack of the moves under way, with the modes from before each, and the trace of those that ended."""

    depth: int
    saved: ModeSet  # `Problem.capacity` rows for each depth
    counts: Ints  # [depth], as are the next five
    costs: Floats
    restraints: Floats
    settled: Ints
    iterations: Ints
    started: Ints  # in nanoseconds
    is_going: Ints  # [mode]: for a move that drops several
    trace: Floats2
    traced: int
    most_traced: int  # 0 if there is no trace


class Scratch(Struct):
    passes: Passes
    equations: Equations
    peaks: Peaks
    hankel: Hankel
    glitches: Glitches
    journal: Journal
    count_before: int  # the last round that was kept; 0 if there was none
    cost_before: float
    is_full: bool  # the search ran into `Problem.limit`


def allocate_journal(task: Task, most_traced: int) -> Journal:
    return Journal(
        saved=allocate_modes(task, _DEEPEST * task.capacity),
        is_going=zeros(task.capacity + 1, dtype=int),
        costs=zeros(_DEEPEST),
        restraints=zeros(_DEEPEST),
        **{name: zeros(_DEEPEST, dtype=int) for name in ("counts", "settled", "iterations", "started")},
        trace=zeros(most_traced, TRACE_COLUMNS),
        most_traced=most_traced,
    )


def allocate_scratch(task: Task, tiling: Tiling, most_traced: int) -> Scratch:
    return Scratch(
        passes=allocate_passes(task, tiling, task.capacity),
        equations=allocate_equations(task),
        peaks=allocate_peaks(task),
        hankel=allocate_hankel(task),
        glitches=allocate_glitches(task),
        journal=allocate_journal(task, most_traced),
    )
