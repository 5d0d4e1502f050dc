"""The noise level, and what a mode must explain to count."""

from fasthr._engine.state.geometry import band_side
from fasthr._engine.state.modeset import ModeSet
from fasthr._engine.state.problem import Problem
from fasthr._numba.jit import deferred, inline, kernel
from fasthr._numba.memory import Read

LEAST_FREEDOM = 0.5  # keeps the variance finite where the modes leave none


@deferred
def parameters_inside(problem: Read[Problem], modes: Read[ModeSet]) -> int:
    """The real numbers that are fitted to the band's samples."""
    if problem.tallied == modes.count > 0:
        return problem.tally
    total = 0
    for f in range(modes.count):
        if band_side(problem, modes.poles, f):
            total += problem.decay_parameters if modes.on_real_axis[f] else problem.parameters
    return total


@inline
def _parameters(problem: Read[Problem], modes: Read[ModeSet]) -> int:
    return (
        parameters_inside(problem, modes)
        if problem.real or problem.banded
        else modes.count * problem.parameters
    )


@inline
def freedom(problem: Read[Problem], modes: Read[ModeSet]) -> float:
    """The samples' worth of noise that the residual holds."""
    observations = problem.observations
    if problem.omitted.count:
        observations *= 1 - problem.omitted.count / (problem.samples * problem.measured_share)
    return max(observations - _parameters(problem, modes) / (2 - problem.real), LEAST_FREEDOM)


@kernel
def noise_variance(problem: Read[Problem], modes: Read[ModeSet]) -> float:
    if problem.given_variance > 0:
        return problem.given_variance * problem.scale * problem.scale
    return modes.band_share * modes.cost / freedom(problem, modes)


@inline
def rounding_floor(problem: Read[Problem]) -> float:
    return problem.resolution * problem.energy + problem.least_cost * problem.scale * problem.scale


@kernel
def needed_gain(problem: Read[Problem], modes: Read[ModeSet], is_candidate: bool) -> float:
    """What a mode must explain to pass the false-alarm test. A candidate's is still in the cost."""
    whole_modes = modes.count
    if problem.real or problem.banded:
        whole_modes = -(-parameters_inside(problem, modes) // problem.parameters)
    threshold = problem.thresholds[whole_modes + is_candidate]
    if problem.given_variance > 0:
        return max(threshold * noise_variance(problem, modes), rounding_floor(problem))
    share = threshold / (1 + threshold) if is_candidate else threshold
    return max(
        (1 + problem.colour.allowance) * share * modes.band_share * modes.cost, rounding_floor(problem)
    )
