"""The move that replaces all modes by those of a subspace split."""

from fasthr._engine.search.growth import grow, is_doubtful
from fasthr._engine.search.moves import (
    CLEAR_MARGIN,
    REFUSED,
    RESTART,
    begin,
    conclude,
    count_before,
    must_stop,
    price_of_count,
    refine_roughly,
)
from fasthr._engine.search.pruning import prune, simplify
from fasthr._engine.search.scratch import Scratch
from fasthr._engine.search.subspace import signal_rank, start_from_subspace
from fasthr._engine.state.geometry import count_inside
from fasthr._engine.state.modeset import ModeSet
from fasthr._engine.state.problem import Problem
from fasthr._engine.state.task import SPARE
from fasthr._numba.jit import deferred, inline, kernel
from fasthr._numba.memory import Read

_MOST_RESTARTS = 4  # with gaps; without, a second would find the same
_LEAST_RANK, _NOISE_RANK = 16, 8  # singular vectors for modes that peaks missed, and to show the noise


@inline
def _begin_from_subspace(problem: Read[Problem], modes: ModeSet, work: Scratch, order: int) -> None:
    begin(problem, modes, work)
    start_from_subspace(problem, modes, work.passes, work.hankel, order)
    refine_roughly(problem, modes, work)
    prune(problem, modes, work)


@kernel
def _restart_once(problem: Read[Problem], modes: ModeSet, work: Scratch) -> bool:
    hankel, inside = work.hankel, count_inside(problem, modes)
    wanted = (
        modes.count + problem.limit - inside
        if problem.count_given
        else max(2 * modes.count, _LEAST_RANK) + _NOISE_RANK
    )
    for_gaps = SPARE * (problem.measured_share < 1)  # filled gaps add to the rank
    rank = min((1 + problem.real) * (wanted + for_gaps), hankel.max_order)
    if rank == 0 or (problem.count_given and wanted > hankel.max_order) or must_stop(problem, work):
        return False
    evident = signal_rank(
        problem,
        modes,
        work.passes,
        hankel,
        rank if problem.count_given else max(min(rank, hankel.rows // 2), 1),
    )
    order = rank if problem.count_given else evident
    if order == 0:
        return False
    _begin_from_subspace(problem, modes, work, order)
    grow(problem, modes, work)
    if not problem.count_given:
        simplify(problem, modes, work)
    is_complete = not problem.count_given or count_inside(problem, modes) >= inside
    return conclude(
        problem,
        modes,
        work,
        RESTART,
        price_of_count(problem, modes, work, CLEAR_MARGIN) if is_complete else REFUSED,
    )


@kernel
def restart(problem: Read[Problem], modes: ModeSet, work: Scratch) -> bool:
    """Gaps are filled from the current fit, so with them a better fit makes for a better restart."""
    restarts = 0
    while restarts < _MOST_RESTARTS and _restart_once(problem, modes, work):
        restarts += 1
        if problem.measured_share == 1 or not is_doubtful(problem, modes, work):
            break
    return restarts > 0


@deferred
def untangle(problem: Read[Problem], modes: ModeSet, work: Scratch) -> None:
    """Replace modes that will not settle by no more of them, if the subspace shows that these would do.

    Modes that imitate a close multiplet leave an error that further rounds chase, and that passes for colour
    or glitches. Nothing is added, since the noise is not known yet.
    """
    hankel, most = work.hankel, (1 + problem.real) * modes.count
    rank = min(most + _NOISE_RANK, hankel.max_order, hankel.rows // 2)
    if rank == 0 or must_stop(problem, work):
        return
    order = signal_rank(problem, modes, work.passes, hankel, rank)
    if not 0 < order <= most:
        return
    _begin_from_subspace(problem, modes, work, order)
    has_grown = modes.count > count_before(work)
    price = REFUSED if has_grown else price_of_count(problem, modes, work, CLEAR_MARGIN)
    conclude(problem, modes, work, RESTART, price)
