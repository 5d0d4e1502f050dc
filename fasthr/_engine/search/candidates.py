"""Choosing which peaks of the residual become modes."""

import math

from fasthr._engine.search.peaks import geometric_power, noise_pedestal
from fasthr._engine.state.modeset import append, band_side, distance, distance_to_mirror, needed_gain
from fasthr._engine.state.workspace import Workspace
from fasthr._numba.jit import kernel
from fasthr._numerics.scalars import cexp, norm2

_NEAR = 1.5  # bins
_LEAKAGE_MARGIN = 4.0


@kernel
def _leakage(ws: Workspace, strong: int, weak: int, mirrored: bool) -> float:
    """An upper bound on the share of one candidate's energy that shows at another."""
    poles, share = ws.peaks.poles, 1.0
    for axis in range(ws.axes):
        a, b, length = poles[strong, axis], poles[weak, axis], ws.shape[axis]
        exponent = a + b if mirrored else a + b.conjugate()
        norms = math.sqrt(geometric_power(2 * a.real, 0.0, length) * geometric_power(2 * b.real, 0.0, length))
        share *= min(
            1.0, (1 + math.exp(exponent.real * length)) ** 2 / (norm2(1 - cexp(exponent)) * norms + 1e-300)
        )
    return share


@kernel
def _is_echo(ws: Workspace, row: int, picks: int) -> bool:
    """Whether a candidate may be just a side lobe, or a second sighting, of those already picked."""
    peaks, leaked = ws.peaks, 0.0
    for pick in range(picks):
        share = _leakage(ws, peaks.picked[pick], row, False)
        if ws.real:
            share = max(share, _leakage(ws, peaks.picked[pick], row, True))
        if ws.masked:
            share = max(share, 0.1)  # a mask's side lobes are high, and anywhere
        leaked = max(leaked, share * peaks.energies[peaks.picked[pick]])
    return peaks.energies[row] <= _LEAKAGE_MARGIN * leaked


@kernel
def _neighbouring_mode(ws: Workspace, row: int, modes: int) -> int:
    nearest, least = -1, _NEAR
    for f in range(modes):
        apart = distance(ws, ws.peaks.poles, row, f)
        if apart < least:
            nearest, least = f, apart
    return nearest


@kernel
def promising_score(ws: Workspace) -> float:
    """Lower than what the test asks for, because refinement raises a candidate's gain."""
    needed = needed_gain(ws, True)
    return 0.7 * max(needed - noise_pedestal(ws), 0.01 * needed)


@kernel
def pick(ws: Workspace, room: int, least_score: float, forced: bool) -> int:
    """Turn up to `room` candidates into modes, best first, and return how many. Uses up the candidates.

    If `forced`, those under `least_score` will do too, as long as they keep clear of the other modes.
    Outside a band, they take no room.
    """
    peaks, modes, picks = ws.peaks, ws.count, 0
    for f in range(modes):
        peaks.crowded[f] = False
    while ws.count < ws.capacity:
        row, score = -1, 0.0
        for other in range(peaks.count):
            if peaks.scores[other] > score:
                row, score = other, peaks.scores[other]
        if row < 0:
            break
        peaks.scores[row] = 0.0
        is_inside, neighbour = band_side(ws, peaks.poles, row) != 0, _neighbouring_mode(ws, row, modes)
        if neighbour >= 0:
            # Two modes fitted as one leave a peak on each side, and each shows half of the gain.
            is_wanted = 2 * score > least_score and not peaks.crowded[neighbour]
        else:
            is_wanted = score > least_score or (forced and is_inside)
        has_room = room > 0 if is_inside else ws.capacity - ws.count > room
        if is_wanted and has_room and not _is_echo(ws, row, picks):
            append(ws, peaks.poles, row, ws.real and distance_to_mirror(ws, peaks.poles, row) < 0.5)
            peaks.picked[picks], ws.peaks_are_current = row, False
            picks, room = picks + 1, room - is_inside
            if neighbour >= 0:
                peaks.crowded[neighbour] = True
    return picks
