"""The subspace restart, for one group of close modes at a time."""

import numpy as np
from numpy.typing import NDArray

from fasthr._engine.clusters.block import variant
from fasthr._engine.clusters.buffers import SOLVED_TOGETHER
from fasthr._engine.clusters.crowd import RESTLESS, drop_modes
from fasthr._engine.clusters.growth import catch_up, grow, keep_to_the_limit
from fasthr._engine.clusters.links import WEAK, link
from fasthr._engine.clusters.session import SETTLED, Session
from fasthr._engine.clusters.trials import attempt
from fasthr._engine.clusters.visits import PRUNE, SIMPLIFY
from fasthr._engine.search import moves
from fasthr._engine.search.pruning import SUSPECT
from fasthr._engine.search.subspace import signal_rank, start_from_subspace
from fasthr._engine.state.geometry import distance
from fasthr._engine.state.modeset import ModeSet, allocate_modes, copy_rows
from fasthr._engine.state.problem import Problem
from fasthr._numba.jit import kernel
from fasthr._numba.memory import Complexes2, Floats, Read, filled, zeros

_GROUP = 4.0  # bins or line widths from the place
_FEWEST = 3  # modes in a group: merging and splitting settle a pair
_LEANING = 0.1  # of its energy: a mode with less support leans on its neighbours
_NOISE_RANK = 8  # singular vectors beyond the group's, to show the noise
_REFITS = 3  # sweeps, before the residual is searched for what the subspace missed
_CROWDED = 0.25  # of the modes
_PATIENCE, _MOST_RESTARTS = 3, 32  # failures in a row, and tries in all: each costs a round


def _around(session: Session, modes: ModeSet, pole: NDArray[np.complex128]) -> NDArray[np.intp]:
    distances = zeros(modes.count)
    _measure(session.problem, modes, filled([pole], complex), distances)
    return np.flatnonzero(distances < _GROUP)


@kernel
def _measure(problem: Read[Problem], modes: Read[ModeSet], pole: Read[Complexes2], distances: Floats) -> None:
    for f in range(modes.count):
        distances[f] = distance(problem, modes, pole, 0, f)


def restart(session: Session) -> None:
    """Where the residual still has a peak, and around modes that are barely needed, weakest first."""
    crowd, problem, peaks = session.crowd, session.problem, session.work.peaks
    if problem.gapped_axes or problem.omitted.count:  # shifts allow no gaps
        return
    session.survey(1)
    link(problem, crowd.modes, crowd.links, WEAK)
    crowded = np.count_nonzero(crowd.links.counts[: crowd.modes.count] >= SOLVED_TOGETHER)
    if peaks.peaky or crowded > _CROWDED * crowd.modes.count:  # then groups do not stand apart
        return
    support = np.array(crowd.modes.support[: crowd.modes.count])
    leans = support < _LEANING * crowd.modes.energy[: crowd.modes.count]
    weak = np.flatnonzero(leans & (support < SUSPECT * session.needed))
    places = list(np.asarray(crowd.modes.poles)[weak[np.argsort(support[weak], kind="stable")]])
    places[:0] = [np.array(peaks.top_pole)] * (peaks.top_score > session.needed)
    patience, visited = _PATIENCE, allocate_modes(session.buffers.task, len(places) + 1)
    for place in places:
        if not patience or visited.count == _MOST_RESTARTS or session.must_stop:
            return
        place = np.maximum(place.real, -_GROUP / np.asarray(problem.shape)) + 1j * place.imag
        group = _around(session, crowd.modes, place)
        if _FEWEST <= len(group) <= SOLVED_TOGETHER and not len(_around(session, visited, place)):
            visited.poles[visited.count] = place
            visited.count += 1
            patience = _PATIENCE if _restart_group(session, group, place) else patience - 1


def _restart_group(session: Session, group: NDArray[np.intp], place: NDArray[np.complex128]) -> bool:
    crowd, problem, work = session.crowd, session.problem, session.work
    rank = min((1 + problem.real) * len(group) + _NOISE_RANK, work.hankel.max_order)

    def replace_group() -> None:
        drop_modes(crowd, group)
        session.renew()
        session.export()
        alone, found = variant(problem, data=work.passes.residual, masked=False), session.buffers.dense.modes
        if rank and (order := signal_rank(alone, found, work.passes, work.hankel, rank)):
            start_from_subspace(alone, found, work.passes, work.hankel, order)
            rows = _around(session, found, place).tolist()
            session.buffers.reserve(crowd.modes.count + len(rows))
            for row in rows:
                copy_rows(found, row, 1, crowd.modes, crowd.modes.count)
                crowd.states[crowd.modes.count] = RESTLESS
                crowd.modes.count += 1
        catch_up(session, np.inf, 0)
        for _ in range(_REFITS):
            session.sweep(0, SETTLED)
        grow(session)
        session.sweep(PRUNE | SIMPLIFY, SETTLED)
        keep_to_the_limit(session)

    return attempt(session, moves.RESTART, replace_group)
