"""`estimate` and `track`: grow the fit from peaks, and try harder only when the residual asks for it."""

import math

from fasthr._engine.refinement.errors import assess
from fasthr._engine.refinement.refine import evaluate, out_of_iterations, refine_fully
from fasthr._engine.search.candidates import pick, promising_score
from fasthr._engine.search.peaks import look_closer, may_hide_modes, survey
from fasthr._engine.search.pruning import (
    SUSPECT,
    drop_cancelling,
    leans,
    merge_line_shapes,
    prune,
    refine_roughly,
    refine_towards,
    restore,
    simplify,
    try_as_cosines,
)
from fasthr._engine.search.subspace import signal_rank, start_from_subspace
from fasthr._engine.state.modeset import (
    count_inside,
    keep,
    needed_gain,
    noise_variance,
    recall,
    rounding_floor,
)
from fasthr._engine.state.workspace import BEFORE_ADDING, BEFORE_RESTART, PREVIOUS_FRAME, TRACKED, Workspace
from fasthr._numba.jit import kernel

SPARE = 4  # trial modes beyond the count
_DECISIVE = 3.0  # times a promising score
_BEYOND_NOISE = 1.6  # the same; a little over what the false-alarm test asks for
_MOST_EXCHANGES, _MOST_RESTARTS = 8, 4
_SAME_MODES = 0.05  # an exchange that keeps less of what the new modes offered has dropped them again


@kernel
def _find_candidates(ws: Workspace, wanted: int) -> bool:
    """Returns whether the best of them stands far above the noise."""
    survey(ws, wanted)
    if ws.peaks.top_score > _DECISIVE * promising_score(ws):
        return True
    look_closer(ws, min(wanted, SPARE))
    return False


@kernel
def _pays_off(ws: Workspace, slot: int, margin: float) -> bool:
    """Whether the fit beats the one in `slot`, each further mode being charged what the test asks for."""
    extra, needed = ws.count - ws.kept_count[slot], needed_gain(ws, False)
    gain = ws.kept_cost[slot] - ws.cost
    if extra < 0:
        needed = min(needed, max(needed * ws.kept_cost[slot] / (ws.cost + 1e-300), rounding_floor(ws)))
    charge = extra * needed
    if ws.given_variance == 0 and not ws.banded:
        # One by one, each mode would have been tested against a residual that held the later ones.
        growth = 1.0
        for count in range(ws.kept_count[slot], ws.count):
            growth *= 1 + ws.thresholds[count + 1]
        charge = max(charge, (growth - 1) * ws.cost) if extra > 0 else charge
    return gain > charge + margin * needed


@kernel
def _grow(ws: Workspace) -> None:
    """Add peaks of the residual, round by round, until the count is reached or only noise is left."""
    for _ in range(2 * ws.capacity):
        room = ws.limit - count_inside(ws)
        if (room <= 0 and not ws.banded) or out_of_iterations(ws):
            return
        is_decisive = _find_candidates(ws, min(room, 8 + ws.count if not ws.count_given else room) + SPARE)
        is_forced = ws.count_given and room > 0 and ws.cost > rounding_floor(ws)
        least_score = promising_score(ws)
        may_hide = may_hide_modes(ws)
        if not is_decisive and may_hide:
            least_score = min(least_score, 0.3 * ws.peaks.top_score)
        is_guess = is_forced and not is_decisive
        # Most peaks near the threshold are noise, which a pass or two shows.
        goal = math.inf if is_forced or is_decisive or may_hide else ws.cost - needed_gain(ws, True)
        keep(ws, BEFORE_ADDING)
        if not pick(ws, room + SPARE - 1 if is_guess else room, least_score, is_guess):
            return
        refine_towards(ws, goal)
        if ws.cost > goal:
            restore(ws, BEFORE_ADDING)
            ws.peaks_are_current = True
            return
        try_as_cosines(ws)
        prune(ws)
        has_filled = is_forced and ws.limit - count_inside(ws) < room
        if not has_filled and not _pays_off(
            ws, BEFORE_ADDING, 0.0 if ws.count > ws.kept_count[BEFORE_ADDING] else 0.1
        ):
            restore(ws, BEFORE_ADDING)
            return


@kernel
def _is_doubtful(ws: Workspace) -> bool:
    """Whether the residual holds more than noise, or a mode is barely needed."""
    if not ws.peaks_are_current:
        survey(ws, 1)
    if ws.peaks.top_score > _BEYOND_NOISE * promising_score(ws) or may_hide_modes(ws):
        return True
    assess(ws)
    for f in range(ws.count):
        # A weak mode that stands alone has passed the test; only a given count may have a better one.
        if ws.support[f] < SUSPECT * needed_gain(ws, False) and (ws.count_given or leans(ws, f)):
            return True
    return False


@kernel
def _exchange(ws: Workspace) -> None:
    """With the count reached: add a few modes, drop as many of the weakest, and repeat while it helps."""
    spare = SPARE
    for _ in range(_MOST_EXCHANGES):
        if out_of_iterations(ws) or ws.cost <= rounding_floor(ws):
            return
        is_decisive = _find_candidates(ws, 2 * spare)
        inside = count_inside(ws)
        keep(ws, BEFORE_ADDING)
        if not pick(ws, spare, promising_score(ws), not is_decisive):
            return
        refine_roughly(ws)
        offered = ws.kept_cost[BEFORE_ADDING] - ws.cost
        prune(ws)
        is_better = count_inside(ws) >= inside and _pays_off(ws, BEFORE_ADDING, 0.02)
        if not is_better:
            restore(ws, BEFORE_ADDING)
        if not is_better or ws.kept_cost[BEFORE_ADDING] - ws.cost < _SAME_MODES * offered:
            if spare == 1 or not is_decisive:
                return
            spare = 1
        elif not _is_doubtful(ws):
            return


@kernel
def _restart_from_subspace(ws: Workspace) -> bool:
    """Returns whether that gave a better fit. If not, the old one stays."""
    per_mode, most = 1 + ws.real, ws.hankel.max_order
    modes = ws.count + ws.limit - count_inside(ws) if ws.count_given else max(2 * ws.count, 16) + 8
    rank = min(per_mode * (modes + SPARE * (ws.measured_share < 1)), most)  # filled gaps add to the rank
    if rank == 0 or (ws.count_given and modes > most) or out_of_iterations(ws):
        return False
    evident = signal_rank(ws, rank if ws.count_given else max(min(rank, ws.hankel.rows // 2), 1))
    order = rank if ws.count_given else evident
    if order == 0:
        return False
    inside = count_inside(ws)
    keep(ws, BEFORE_RESTART)
    start_from_subspace(ws, order)
    refine_roughly(ws)
    prune(ws)
    _grow(ws)
    if not ws.count_given:
        simplify(ws)
    is_complete = not ws.count_given or count_inside(ws) >= inside
    if is_complete and _pays_off(ws, BEFORE_RESTART, 0.02):
        return True
    restore(ws, BEFORE_RESTART)
    return False


@kernel
def _restart(ws: Workspace) -> bool:
    """Gaps are filled from the current fit, so with them a better fit makes for a better restart."""
    restarts = 0
    while restarts < _MOST_RESTARTS and _restart_from_subspace(ws):
        restarts += 1
        if ws.measured_share == 1 or not _is_doubtful(ws):
            break
    return restarts > 0


@kernel
def _polish(ws: Workspace) -> None:
    if ws.count and not ws.settled:
        refine_fully(ws)


@kernel
def _improve(ws: Workspace) -> None:
    if ws.count_given:
        improved = _restart(ws)
        if not improved or _is_doubtful(ws):
            _exchange(ws)
        simplify(ws)
    else:
        simplify(ws)
        _restart(ws)
    try_as_cosines(ws)


@kernel
def _finish(ws: Workspace) -> None:
    """Converge, and make up a given count with peaks that stay where they are, clear of the true modes."""
    ws.is_full = count_inside(ws) >= ws.limit
    is_inexact = not ws.count_given and (ws.peaks.peaky or ws.is_full) and ws.cost > rounding_floor(ws)
    _polish(ws)
    prune(ws)
    if is_inexact:
        merge_line_shapes(ws)  # after the tests, so that what it leaves unfitted costs no weak mode its place
    _polish(ws)
    if is_inexact:
        drop_cancelling(ws)
    while ws.count_given and count_inside(ws) < ws.limit:
        room = ws.limit - count_inside(ws)
        survey(ws, ws.capacity)
        if not pick(ws, room, math.inf, True):
            survey(ws, ws.capacity)
            if not pick(ws, room, 0.0, True):
                return
        evaluate(ws)


@kernel
def _complete(ws: Workspace) -> None:
    """Everything after the start."""
    _grow(ws)
    if _is_doubtful(ws):
        _improve(ws)
    _finish(ws)


@kernel
def search(ws: Workspace) -> None:
    """Fit the loaded frame from nothing."""
    ws.count, ws.settled = 0, True
    evaluate(ws)
    _complete(ws)
    ws.usual_variance = noise_variance(ws) / ws.scale / ws.scale


@kernel
def _least_unique_energy(ws: Workspace) -> float:
    assess(ws)
    least = math.inf
    for f in range(ws.count):
        least = min(least, ws.unique_energy[f])
    return least


@kernel
def _still_fits(ws: Workspace) -> bool:
    """For data that never fits to the noise: no worse than usual, and nothing left that outdoes a mode."""
    variance = noise_variance(ws) / ws.scale / ws.scale
    is_full = count_inside(ws) == ws.limit
    return (
        is_full and variance < 1.2 * ws.usual_variance and 2 * ws.peaks.top_score < _least_unique_energy(ws)
    )


@kernel
def follow(ws: Workspace) -> None:
    """Fit the loaded frame from the previous frame's modes, and search again if they no longer explain it."""
    recall(ws, PREVIOUS_FRAME)
    refine_roughly(ws)
    prune(ws)
    _grow(ws)
    if _is_doubtful(ws) and not _still_fits(ws) and not out_of_iterations(ws):
        try_as_cosines(ws)
        simplify(ws)
        inside = count_inside(ws)
        keep(ws, TRACKED)
        search(ws)
        is_complete = not ws.count_given or inside >= count_inside(ws)
        if is_complete and not _pays_off(ws, TRACKED, 0.02):
            restore(ws, TRACKED)
    _finish(ws)
