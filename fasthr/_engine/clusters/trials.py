"""Moves on the whole fit, for what no single block can see. Each is undone unless it pays."""

import math
from collections.abc import Callable

import numpy as np

from fasthr._engine.clusters.buffers import SOLVED_TOGETHER, WIDE_BLOCK
from fasthr._engine.clusters.candidates import add_candidates
from fasthr._engine.clusters.crowd import drop_modes
from fasthr._engine.clusters.growth import grow
from fasthr._engine.clusters.links import WEAK, link
from fasthr._engine.clusters.session import ROUGH, SETTLED, Session
from fasthr._engine.clusters.visits import PRUNE, SIMPLIFY
from fasthr._engine.search import moves
from fasthr._engine.search.peaks import has_leftovers
from fasthr._engine.search.pruning import SUSPECT

_AMONG_THE_HIGHEST = 0.2  # of the top score: peaks that may be modes of one size
_HIDDEN_ROUNDS = 3
_COVERED = 0.5  # the sum of a mode's links to narrower ones, from which they could stand in for it
_FEWEST_PROPS, _MOST_PROPS = 2, 0.6  # of the modes: with more gone, the search would just repeat itself
_REFITS = 6  # sweeps, before the residual is searched again


def attempt(session: Session, move: int, change: Callable[[], None]) -> bool:
    """Returns whether the change is kept: the one rule of `search.moves`."""
    crowd, problem = session.crowd, session.problem
    before, needed = session.saved(), session.needed
    with session.move(move):
        change()
    extra = crowd.modes.count - before.count
    price = extra * min(needed, session.needed) * problem.colour.lowest
    if extra > 0 and not problem.given_variance:  # one by one, each would have faced the later ones
        thresholds = np.asarray(problem.thresholds)[before.count + 1 : crowd.modes.count + 1]
        price = math.expm1(np.log1p(thresholds).sum()) * crowd.modes.band_share * crowd.modes.cost
    if before.cost - crowd.modes.cost > price + moves.CLEAR_MARGIN * needed:
        return True
    session.go_back_to(before)
    return False


def uncover(session: Session) -> bool:
    """Many modes of one size pass for noise until most of them are fitted, so try them all at once."""
    peaks_are_low = session.work.peaks.top_score < session.needed
    is_white = not session.problem.colour.is_local
    if not (session.work.peaks.is_uneven and peaks_are_low and is_white and session.room > 0):
        return False

    def take_all() -> None:
        for _ in range(_HIDDEN_ROUNDS):
            wanted = min(session.room, session.problem.samples // session.problem.parameters)
            if wanted <= 0:
                return
            session.survey(wanted)
            least = _AMONG_THE_HIGHEST * session.work.peaks.top_score
            if least > session.needed or not add_candidates(session.buffers, wanted, least, False):
                return
            session.sweep(PRUNE, 0.0, needed=least)
            session.sweep(0, 0.0)

    return attempt(session, moves.ADD, take_all)


def purge(session: Session) -> bool:
    """Drop at once the modes that prop each other up across blocks, and grow back what is missed.

    In a long chain, a broad mode stands in for lines that are not yet found. Later it seems needed in each
    block, since the lines outside have made room for it.
    """
    crowd, count = session.crowd, session.crowd.modes.count
    session.survey(1)
    if has_leftovers(session.problem, crowd.modes, session.work.peaks):  # then broad modes shape the lines
        return False
    link(session.problem, crowd.modes, crowd.links, WEAK)
    links = crowd.links
    counts, widths = np.asarray(links.counts)[:count], np.asarray(links.widths)[:count].prod(axis=1)
    is_link = np.arange(links.others.shape[1]) < counts[:, None]
    is_narrower = is_link & (widths[np.where(is_link, links.others[:count], 0)] < widths[:, None])
    is_covered = (np.asarray(links.strengths)[:count] * is_narrower).sum(axis=1) > _COVERED
    is_weak = np.asarray(crowd.modes.support)[:count] < SUSPECT * session.needed
    props = np.flatnonzero((counts >= SOLVED_TOGETHER) & (is_covered | is_weak))
    if not _FEWEST_PROPS <= len(props) <= _MOST_PROPS * count or not is_weak[props].any():
        return False

    def regrow() -> None:
        drop_modes(crowd, props)
        session.renew()
        session.block_size = WIDE_BLOCK  # small ones would leave errors that pass for peaks
        for _ in range(_REFITS):
            session.sweep(0, ROUGH)
        grow(session)
        session.block_size = SOLVED_TOGETHER
        session.sweep(PRUNE | SIMPLIFY, SETTLED, everywhere=True)

    return attempt(session, moves.RESTART, regrow)
