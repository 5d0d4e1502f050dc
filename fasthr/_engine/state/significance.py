"""The noise level, and what a mode must explain to count."""

from fasthr._engine.state.geometry import count_inside
from fasthr._engine.state.modeset import ModeSet
from fasthr._engine.state.problem import Problem
from fasthr._numba.jit import inline, kernel
from fasthr._numba.memory import Read


@kernel
def noise_variance(problem: Read[Problem], modes: Read[ModeSet]) -> float:
    if problem.given_variance > 0:
        return problem.given_variance * problem.scale * problem.scale
    return modes.band_share * modes.cost / problem.freedom[count_inside(problem, modes)]


@inline
def rounding_floor(problem: Read[Problem]) -> float:
    return problem.resolution * problem.energy + problem.least_cost * problem.scale * problem.scale


@kernel
def needed_gain(problem: Read[Problem], modes: Read[ModeSet], is_candidate: bool) -> float:
    """What a mode must explain to pass the false-alarm test. A candidate's is still in the cost."""
    threshold = problem.thresholds[count_inside(problem, modes) + is_candidate]
    if problem.given_variance > 0:
        return max(threshold * noise_variance(problem, modes), rounding_floor(problem))
    share = threshold / (1 + threshold) if is_candidate else threshold
    return max(share * modes.band_share * modes.cost, rounding_floor(problem))
