"""Bringing in the residual's peaks, hundreds in a round."""

import math

from fasthr._engine.clusters.candidates import add_candidates
from fasthr._engine.clusters.crowd import drop_weakest, weakest_inside
from fasthr._engine.clusters.noise import revise_colour
from fasthr._engine.clusters.session import ROUGH, Session
from fasthr._engine.clusters.usefulness import has_run_its_course
from fasthr._engine.clusters.visits import PRUNE
from fasthr._engine.search import moves
from fasthr._engine.search.peaks import look_closer

_FIRST_ROUND, _GROWTH = 256, 3  # peaks: a round takes so many, and so many more for each mode
_ROOM_FOR_A_PEAK = 4  # rows: for its mirror image, and for what a closer look adds
_DECISIVE = 30.0  # times a promising score: with such a peak left, a closer look can wait
_OUTDONE = 2.0  # times the weakest mode's support: with no room left, such a peak takes its place
_SLIGHT, _MOST_SLIGHT = (
    0.03,
    2,
)  # of the cost and the count: after so many rounds of less, merging comes first
_FAST, _STILL_FAST = 0.3, 0.7  # of the cost: what is left after a round, and after one more sweep
_DIVERGED = 2.0  # times the cost with no modes
_MOST_ROUNDS = 60


def most_rows(limit: int) -> int:
    """That the modes and candidates of a search up to `limit` take, unless many lie outside a band."""
    return _ROOM_FOR_A_PEAK * (limit + _FIRST_ROUND)


def grow(session: Session) -> bool:
    """Returns whether the fit changed."""
    rounds = slight = 0
    while rounds < _MOST_ROUNDS and slight < _MOST_SLIGHT and not (session.must_stop or session.has_enough):
        cost, count = session.crowd.modes.cost, session.crowd.modes.count
        before = session.saved()
        with session.move(moves.ADD):
            has_gained = _round(session)
        # Blocks that nearly cancel can drive each other apart, to a fit that is worse than none.
        if not session.crowd.modes.cost <= _DIVERGED * max(session.problem.energy, cost):
            session.go_back_to(before)
            break
        if not has_gained:
            if session.crowd.modes.count == count:
                session.was_undone()
            break
        modes = session.crowd.modes
        rounds += 1
        session.has_enough = has_run_its_course(session, cost, count)
        slight += modes.cost > (1 - _SLIGHT) * cost and modes.count < (1 + _SLIGHT) * count
    return rounds > 0


def _round(session: Session) -> bool:
    crowd, work = session.crowd, session.work
    wanted = _FIRST_ROUND + min(_GROWTH * crowd.modes.count, max(session.room, 0))
    session.survey(wanted)
    if revise_colour(session, at_the_end=False):
        session.survey(wanted)
    if work.peaks.top_score > _DECISIVE * session.promising and _add_peaks(session, session.promising):
        return True
    session.survey(wanted)
    look_closer(session.problem, crowd.modes, work.passes, work.peaks, wanted // (2 * work.peaks.levels))
    return _add_peaks(session, session.promising)


def _add_peaks(session: Session, least_score: float) -> bool:
    crowd = session.crowd
    room, count, cost, needed = session.room, crowd.modes.count, crowd.modes.cost, session.needed
    if room <= 0:
        least_score, room = max(least_score, _OUTDONE * weakest_inside(crowd)), _FIRST_ROUND
    if not add_candidates(session.buffers, room, least_score, False):
        return False
    session.sweep(PRUNE, ROUGH, needed=needed)
    catch_up(session, cost, PRUNE)
    keep_to_the_limit(session)
    return bool(crowd.modes.count > count or cost - crowd.modes.cost > needed * session.problem.colour.lowest)


def catch_up(session: Session, before: float, duties: int) -> None:
    """Sweep while the cost falls fast from `before`. Until then, peaks are the fit's own errors."""
    modes, share = session.crowd.modes, _FAST
    while modes.cost < share * before and not session.must_stop:
        before, share = modes.cost, _STILL_FAST
        session.sweep(duties, ROUGH)


def keep_to_the_limit(session: Session) -> None:
    """Also for modes that have moved into the band."""
    while session.room < 0:
        drop_weakest(session.crowd, -session.room)
        session.renew()
        session.sweep(PRUNE, ROUGH)


def make_up_count(session: Session) -> None:
    """Fill a given count with peaks that stay where they are, clear of the true modes if they can."""
    while session.problem.count_given and (room := session.room) > 0:
        session.survey(room + _FIRST_ROUND)
        if not any(add_candidates(session.buffers, room, 0.0, clear) for clear in (True, False)):
            return
        session.sweep(0, math.inf)
        if session.room >= room:
            return
