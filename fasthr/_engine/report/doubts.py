"""What the residual and the Fisher matrix say against a fit."""

from fasthr._engine.report.scratch import Doubts
from fasthr._engine.search.colouring import is_coloured
from fasthr._engine.search.peaks import has_leftovers
from fasthr._engine.search.pruning import SUSPECT, leans
from fasthr._engine.search.scratch import Scratch
from fasthr._engine.search.screening import has_steep_mode, spoiled_samples
from fasthr._engine.state.geometry import band_side, distance, distance_to_mirror
from fasthr._engine.state.modeset import ModeSet
from fasthr._engine.state.problem import Problem
from fasthr._engine.state.significance import needed_gain, rounding_floor
from fasthr._numba.jit import deferred, kernel
from fasthr._numba.memory import Read
from fasthr._numerics.scalars import TURN

ALIAS_DOUBT, UNRESOLVED_DOUBT = 1, 2  # bits
_SLOW_COSINE = 1.5  # bins or line widths from its mirror image: nearer, it trades with offsets and decays
_NEIGHBOUR = 1.5  # likewise
_GROSS = 1e-4  # of the signal: an onset or clipping leaves a larger peak
_SHARED = 0.5  # of a mode's energy: with less to itself, it may be there to shape another's envelope


@deferred
def _is_unresolved(problem: Read[Problem], modes: Read[ModeSet], f: int) -> bool:
    """Its errors are far from Gaussian: another mode, or its own mirror image, could do much of its work."""
    needed = needed_gain(problem, modes, False)
    if modes.energy[f] < needed:  # a spare row of a given count
        return False
    is_slow = (
        problem.real
        and not modes.on_real_axis[f]
        and distance_to_mirror(problem, modes.poles, f) < _SLOW_COSINE
    )
    if is_slow and modes.cost > rounding_floor(problem):
        return True
    if leans(modes, f) and modes.support[f] < SUSPECT * needed:
        for g in range(modes.count):
            if g != f and distance(problem, modes, modes.poles, g, f) < _NEIGHBOUR:
                return True
    return False


@kernel
def note_doubts(problem: Read[Problem], modes: Read[ModeSet], work: Read[Scratch], doubts: Doubts) -> None:
    """After `assess`, with the residual's peaks at hand."""
    peaks = work.peaks
    doubts.glitches, doubts.excess = problem.omitted.count, 0.0
    if modes.cost * modes.band_share > rounding_floor(problem) and has_leftovers(problem, modes, peaks):
        doubts.excess = peaks.top_score / needed_gain(problem, modes, True) + 1e-300
        for axis in range(problem.axes):
            doubts.peak[axis] = peaks.top_pole[axis].imag / TURN
    is_loud = (
        modes.count and peaks.loudest > problem.glitch_ratio and modes.cost > rounding_floor(problem)
    )  # as if clipped
    doubts.spoiled_start = spoiled_samples(problem, modes) if has_steep_mode(problem, modes) else 0
    is_gross = doubts.excess > 0 and (peaks.peaky or peaks.top_score > _GROSS * problem.energy)
    doubts.of_samples = bool(doubts.glitches or doubts.spoiled_start or is_loud or is_gross)
    for f in range(modes.count):
        doubts.of_mode[f] = 0
        if band_side(problem, modes.poles, f):
            has_rival = (
                modes.has_rival[f]
                and problem.lobes.count
                and modes.energy[f] > needed_gain(problem, modes, False)
            )
            is_unresolved = (problem.real or leans(modes, f)) and _is_unresolved(problem, modes, f)
            doubts.of_mode[f] = ALIAS_DOUBT * bool(has_rival) + UNRESOLVED_DOUBT * is_unresolved
            is_shaping = not problem.count_given and modes.unique_energy[f] < _SHARED * modes.energy[f]
            doubts.of_samples = doubts.of_samples or doubts.of_mode[f] or is_shaping
    doubts.are_any = doubts.of_samples or doubts.excess > 0 or is_coloured(problem)
