"""Choosing which peaks of the residual become modes."""

import math

from fasthr._engine.axes.scratch import STALE
from fasthr._engine.search.grids import Peaks
from fasthr._engine.search.peaks import geometric_power, noise_pedestal
from fasthr._engine.state.geometry import band_side, distance, distance_to_mirror
from fasthr._engine.state.modeset import ModeSet, append
from fasthr._engine.state.problem import Problem
from fasthr._engine.state.significance import needed_gain
from fasthr._numba.jit import kernel
from fasthr._numba.memory import Read
from fasthr._numerics.scalars import cexp, norm2

_NEAR = 1.5  # bins: a peak this close to a mode may be the other half of a pair
LEAKAGE_MARGIN = 4.0  # two side lobes in phase give four times the power of one
_MASK_LOBES = 0.1  # of a peak's power: a mask's side lobes are high, and anywhere along its gaps
_BEFORE_REFINEMENT = 0.7  # of its final gain: what a candidate shows at least
_LEAST_EXCESS = 0.01  # of the needed gain, where the snapshots' noise makes up nearly all of it
ON_ITS_MIRROR = 0.5  # bins: a real signal's peak this close to its image starts as a pure decay


@kernel
def _leakage(problem: Read[Problem], peaks: Read[Peaks], strong: int, weak: int, mirrored: bool) -> float:
    """An upper bound on the share of one candidate's energy that shows at another."""
    poles, whole, gapped = peaks.poles, 1.0, 1.0
    for axis in range(problem.axes):
        a, b, length = poles[strong, axis], poles[weak, axis], problem.shape[axis]
        exponent = a + b if mirrored else a + b.conjugate()
        norms = math.sqrt(geometric_power(2 * a.real, 0.0, length) * geometric_power(2 * b.real, 0.0, length))
        share = min(
            1.0, (1 + math.exp(exponent.real * length)) ** 2 / (norm2(1 - cexp(exponent)) * norms + 1e-300)
        )
        whole, gapped = (whole, gapped * share) if problem.gapped[axis] else (whole * share, gapped)
    lobes = max(_MASK_LOBES, problem.lobes.heights[0] ** 2 if problem.lobes.count else 0.0)
    return whole * max(gapped, lobes)


@kernel
def _is_echo(problem: Read[Problem], peaks: Read[Peaks], row: int, picks: int) -> bool:
    """Whether a candidate may be just a side lobe, or a second sighting, of those already picked."""
    leaked = 0.0
    for pick in range(picks):
        share = _leakage(problem, peaks, peaks.picked[pick], row, False)
        if problem.real:
            share = max(share, _leakage(problem, peaks, peaks.picked[pick], row, True))
        leaked = max(leaked, share * peaks.energies[peaks.picked[pick]])
    return peaks.energies[row] <= LEAKAGE_MARGIN * leaked


@kernel
def _neighbouring_mode(
    problem: Read[Problem], modes: Read[ModeSet], peaks: Read[Peaks], row: int, earlier: int
) -> int:
    nearest, least = -1, _NEAR
    for f in range(earlier):
        apart = distance(problem, modes, peaks.poles, row, f)
        if apart < least:
            nearest, least = f, apart
    return nearest


@kernel
def promising_score(problem: Read[Problem], modes: Read[ModeSet]) -> float:
    """Lower than what the test asks for, because refinement raises a candidate's gain."""
    needed = needed_gain(problem, modes, True)
    least = _BEFORE_REFINEMENT * max(needed - noise_pedestal(problem, modes), _LEAST_EXCESS * needed)
    return max(least, problem.known_excess * needed)


@kernel
def pick(
    problem: Read[Problem], modes: ModeSet, peaks: Peaks, room: int, least_score: float, forced: bool
) -> int:
    """Turn up to `room` candidates into modes, best first, and return how many. Uses up the candidates.

    If `forced`, those under `least_score` will do too, as long as they keep clear of the other modes.
    Outside a band, they take no room.
    """
    earlier, picks, peaks.wanted = modes.count, 0, 0
    for f in range(earlier):
        peaks.crowded[f] = False
    while modes.count < problem.capacity:
        row, score = -1, 0.0
        for other in range(peaks.count):
            if peaks.scores[other] > score:
                row, score = other, peaks.scores[other]
        if row < 0:
            break
        peaks.scores[row] = 0.0
        is_inside, neighbour = (
            band_side(problem, peaks.poles, row) != 0,
            _neighbouring_mode(problem, modes, peaks, row, earlier),
        )
        if neighbour >= 0:
            # Two modes fitted as one leave a peak on each side, and each shows half of the gain.
            is_wanted = 2 * score > least_score and not peaks.crowded[neighbour]
        else:
            is_wanted = score > least_score or (forced and is_inside)
        has_room = room > 0 if is_inside else problem.capacity - modes.count > room
        if is_wanted and has_room and not _is_echo(problem, peaks, row, picks):
            append(
                problem,
                modes,
                peaks.poles,
                row,
                problem.real and distance_to_mirror(problem, peaks.poles, row) < ON_ITS_MIRROR,
            )
            peaks.picked[picks], peaks.surveyed = row, STALE
            picks, room = picks + 1, room - is_inside
            if neighbour >= 0:
                peaks.crowded[neighbour] = True
    return picks
