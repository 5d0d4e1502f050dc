"""The move that reaches a given count one mode at a time.

Each rung starts from the one below, so a larger count cannot fit worse. Rounds of many peaks are quicker, but
where modes overlap they end in another local minimum for each count.
"""

from fasthr._engine.refinement.amplitudes import evaluate
from fasthr._engine.refinement.errors import assess
from fasthr._engine.search.growth import grow
from fasthr._engine.search.moves import CLEAR_MARGIN, LADDER, REFUSED, begin, conclude, price_of_count
from fasthr._engine.search.peaks import may_hide_modes, survey
from fasthr._engine.search.scratch import Scratch
from fasthr._engine.state.geometry import count_inside
from fasthr._engine.state.modeset import ModeSet
from fasthr._engine.state.problem import Problem
from fasthr._engine.state.significance import needed_gain, rounding_floor
from fasthr._numba.jit import kernel
from fasthr._numba.memory import Read

_OVERLAPPING = 0.7  # a mode with less of its energy to itself shares the rest with a neighbour


@kernel
def has_overlap(problem: Read[Problem], modes: ModeSet, work: Scratch) -> bool:
    assess(problem, modes, work.passes, work.equations)
    for f in range(modes.count):  # noqa: SIM110
        if modes.support[f] < _OVERLAPPING * modes.energy[f]:
            return True
    return False


@kernel
def climb(problem: Problem, modes: ModeSet, work: Scratch) -> None:
    limit, inside = problem.limit, count_inside(problem, modes)
    if not problem.count_given or limit == 1 or modes.cost <= rounding_floor(problem):
        return
    survey(problem, modes, work.passes, work.peaks, 1)
    is_left = work.peaks.top_score > needed_gain(problem, modes, True) or may_hide_modes(
        problem, modes, work.peaks
    )
    if not (is_left and has_overlap(problem, modes, work)):
        return
    begin(problem, modes, work)
    modes.count, modes.restraint = 0, 0.0
    evaluate(problem, modes, work.passes, work.equations)
    for rung in range(1, limit + 1):
        problem.limit = rung
        grow(problem, modes, work)
    price = price_of_count(problem, modes, work, CLEAR_MARGIN)
    conclude(problem, modes, work, LADDER, price if count_inside(problem, modes) >= inside else REFUSED)
