"""Why the search ended, and whether its fit is sound."""

from fasthr._engine.report.scratch import Report
from fasthr._engine.search.moves import must_stop
from fasthr._engine.search.peaks import has_leftovers
from fasthr._engine.search.pruning import SUSPECT
from fasthr._engine.search.scratch import Scratch
from fasthr._engine.search.screening import STEEP, is_brief, spoiled_samples
from fasthr._engine.state.modeset import ModeSet
from fasthr._engine.state.problem import Problem
from fasthr._engine.state.significance import needed_gain, noise_variance, rounding_floor
from fasthr._numba.jit import inline, kernel
from fasthr._numba.memory import Read
from fasthr._numerics.scalars import FASTEST_DECAY

# In the order of `fasthr._model.fit.STOP_REASONS`.
NOISE_REACHED, N_MODES, MAX_MODES, EXACT_FIT, NO_PROGRESS, MAX_ITERATIONS, DEGENERATE, LEAKAGE, FAILED = (
    range(9)
)
_NOTABLE = 0.1  # of the signal; a slighter mode at a limit is flagged by its own infinite error
_EXPLAINED = 1e-6  # of a filtered band's energy, left over
_CANCELLING = 30.0  # times the signal's energy, in one mode


@inline
def _is_degenerate(problem: Read[Problem], modes: Read[ModeSet], f: int) -> bool:
    """Whether a mode ran to a limit, or is huge, cancelled by another, and not pinned down by the data."""
    needed = needed_gain(problem, modes, False)
    is_steep = modes.poles[f, 0].real < STEEP
    if (
        is_steep
        and modes.count > 1
        and is_brief(problem, modes, f, problem.glitch_ratio * noise_variance(problem, modes))
        and spoiled_samples(problem, modes)
    ):
        return False  # it holds a glitch, and leaves the other modes sound
    for axis in range(problem.axes):
        is_stuck = not FASTEST_DECAY < modes.poles[f, axis].real < problem.most_growth[axis]
        if is_stuck and modes.unique_energy[f] > max(needed, _NOTABLE * problem.energy):
            return True
    is_huge = modes.energy[f] > _CANCELLING * problem.energy
    return is_huge and modes.support[f] < SUSPECT * needed


@kernel
def stop_reason(
    problem: Read[Problem], modes: Read[ModeSet], work: Read[Scratch], report: Read[Report]
) -> int:
    if must_stop(problem, work) or not modes.settled:
        return MAX_ITERATIONS
    for row in range(report.rows):
        if _is_degenerate(problem, modes, report.order[row]):
            return DEGENERATE
    if problem.count_given and report.rows == problem.limit:
        return N_MODES
    if problem.omitted.count and not modes.count and not problem.robust:
        return NO_PROGRESS  # the glitches may be a mode that is too steep to find
    if modes.cost * modes.band_share <= rounding_floor(problem):
        return LEAKAGE if problem.least_cost > 0 and modes.cost > _EXPLAINED * problem.energy else EXACT_FIT
    if work.is_full and not problem.count_given:
        return MAX_MODES
    return NO_PROGRESS if problem.count_given or has_leftovers(problem, modes, work.peaks) else NOISE_REACHED
