"""Choosing among many peaks at once. The blocks then try those that are chosen."""

import numpy as np

from fasthr._engine.clusters.buffers import Buffers
from fasthr._engine.clusters.crowd import CANDIDATE, DROPPED, Crowd, remove_dropped
from fasthr._engine.clusters.links import WEAK, link
from fasthr._engine.search.candidates import LEAKAGE_MARGIN, ON_ITS_MIRROR
from fasthr._engine.search.grids import Peaks
from fasthr._engine.state.geometry import band_side, distance_to_mirror
from fasthr._engine.state.modeset import append
from fasthr._numba.jit import kernel
from fasthr._numba.memory import Ints, Read, filled

_BESIDE = 0.1  # a peak with such a link to a mode may be the other half of a pair


@kernel
def _append_peaks(crowd: Crowd, peaks: Read[Peaks], rows: Read[Ints], count: int) -> None:
    problem, modes = crowd.problem, crowd.modes
    for place in range(count):
        row, f = rows[place], modes.count
        is_decay = problem.real and distance_to_mirror(problem, peaks.poles, row) < ON_ITS_MIRROR
        append(problem, modes, peaks.poles, row, is_decay)
        modes.energy[f], modes.unique_energy[f], crowd.states[f] = (
            peaks.energies[row],
            peaks.scores[row],
            CANDIDATE,
        )


@kernel
def _weed_out(crowd: Crowd, first: int, room: int, least_score: float, keeps_clear: bool) -> None:
    """Drop the candidates that are too low, too many, or perhaps side lobes of higher ones."""
    modes, links = crowd.modes, crowd.links
    for f in range(first, modes.count):
        leaked, is_beside = 0.0, False
        for each in range(links.counts[f]):
            g, strength = links.others[f, each], links.strengths[f, each]
            if g < first:
                is_beside = is_beside or strength > _BESIDE
            elif g < f and crowd.states[g] == CANDIDATE:
                leaked = max(leaked, strength * modes.energy[g])
        is_inside = band_side(crowd.problem, modes.poles, f) != 0
        # Two modes fitted as one leave a peak on each side, and each shows half of the gain.
        is_high = modes.unique_energy[f] * (1 + is_beside) > least_score
        is_wanted = (
            is_high and (room > 0 or not is_inside) and not (keeps_clear and (is_beside or not is_inside))
        )
        if is_wanted and modes.energy[f] > LEAKAGE_MARGIN * leaked:
            room -= is_inside
        else:
            crowd.states[f] = DROPPED


def add_candidates(buffers: Buffers, room: int, least_score: float, keeps_clear: bool) -> int:
    """Append the survey's peaks to the modes, at most `room` of them in the band. Returns how many."""
    crowd, peaks = buffers.crowd, buffers.ws.scratch.peaks
    first, scores = crowd.modes.count, np.asarray(peaks.scores)[: peaks.count]
    rows = np.argsort(-scores, kind="stable")[: np.count_nonzero(2 * scores > least_score)]
    if len(rows):
        buffers.reserve(first + len(rows))
        _append_peaks(crowd, peaks, filled(rows), len(rows))
        link(crowd.problem, crowd.modes, crowd.links, WEAK)
        _weed_out(crowd, first, room, least_score, keeps_clear)
        remove_dropped(crowd)
    return crowd.modes.count - first
