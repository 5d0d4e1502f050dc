"""The order of the sweeps: grow, merge what is needless, revise what counts as noise, and settle."""

import math

from fasthr._engine.axes.scratch import STALE
from fasthr._engine.clusters.buffers import SOLVED_TOGETHER, WIDE_BLOCK
from fasthr._engine.clusters.crowd import RESTLESS
from fasthr._engine.clusters.growth import catch_up, grow, keep_to_the_limit, make_up_count
from fasthr._engine.clusters.noise import load, revise_colour, screen
from fasthr._engine.clusters.restart import restart
from fasthr._engine.clusters.session import SETTLED, Session
from fasthr._engine.clusters.trials import purge, uncover
from fasthr._engine.clusters.usefulness import has_run_its_course
from fasthr._engine.clusters.visits import ALIASES, POLISH, PRUNE, SIMPLIFY
from fasthr._engine.search import moves
from fasthr._engine.state.significance import rounding_floor

_PATIENCE = 1  # sweeps of settling, before unresolved modes are let off
_NARROW_SWEEPS = 8  # likewise, before blocks are made wide
_IDLE, _STALLED = 3, 6  # sweeps that do not beat the closest fit: then all modes are visited, and then none
_MOST_SWEEPS, _MOST_PURGES = 100, 3
_OF_A_MISFIT = 5e-3  # of a residual that is not noise: a block that gains less only trades flaws
_SLIGHT = 0.1  # likewise for a sweep, where more modes would gain as much
_MOST_ATTEMPTS = 2  # at growing and merging
_MOST_REVISIONS = 4  # of the noise, each of which earns another


def search(session: Session) -> None:
    """From the modes that are in the crowd."""
    crowd = session.crowd
    load(session)
    if session.problem.banded:
        session.survey(1)  # finds the band's share of the cost
    crowd.states[: crowd.modes.count] = RESTLESS
    if crowd.modes.count and not crowd.modes.amplitudes[: crowd.modes.count].any():
        with session.move(moves.START):  # another frame's poles: none is judged before they fit
            catch_up(session, math.inf, 0)
    session.survey(1)
    if session.problem.damped.any():  # else nothing yet tells modes of the noise from a crowd of true ones
        dense = session.buffers.dense.scratch
        session.has_enough = has_run_its_course(session, dense.cost_before, dense.count_before)
    uncover(session)
    attempts, is_new = _MOST_ATTEMPTS, True
    for _ in range(_MOST_ATTEMPTS + _MOST_REVISIONS):
        if not (attempts and (grow(session) or is_new)):
            break
        session.work.is_full = session.room <= 0
        if not session.has_enough:
            with session.move(moves.DROP):
                session.sweep(PRUNE | SIMPLIFY, SETTLED, everywhere=is_new)
                session.sweep(PRUNE, SETTLED)
        is_new = screen(session) or revise_colour(session, at_the_end=True)
        attempts -= not is_new
        if session.has_enough:
            break
    for _ in range(0 if session.has_enough else _MOST_PURGES):
        if not purge(session):
            break
    if not session.has_enough:
        restart(session)
    if session.problem.lobes.count:
        _try_aliases(session)
    keep_to_the_limit(session)
    _settle(session)
    make_up_count(session)
    keep_to_the_limit(session)
    session.measure_levels()
    session.survey(1)


def _try_aliases(session: Session) -> None:
    """Blocks cannot survey the residual, and find what it shows in the dense solver's peaks."""
    session.survey(1)
    seen = session.buffers.dense.scratch.peaks
    seen.top_score, seen.loudest, seen.surveyed = session.work.peaks.top_score, 0.0, STALE
    with session.move(moves.ALIAS):
        session.sweep(ALIASES, SETTLED, everywhere=True)


def _settle(session: Session) -> None:
    """Sweep until no block gains, in a sweep that leaves none out.

    In a very close fit, rounding keeps some blocks moving for ever. There the residual's energy decides.
    """
    crowd, closest, idle = session.crowd, None, 0
    crowd.modes.settled = False
    tolerance = max(SETTLED, _OF_A_MISFIT * session.problem.observations * session.has_enough)
    if session.has_enough:  # so that no modes grow to cancel each other, for a slight share of what is left
        crowd.modes.misfit = crowd.modes.cost
    with session.move(moves.POLISH):
        for turn in range(_MOST_SWEEPS):
            if crowd.modes.settled or session.must_stop:
                break
            everywhere = not (turn and session.has_restless) or idle >= _IDLE
            crowd.impatience = max(turn - _PATIENCE, 0)
            session.block_size = SOLVED_TOGETHER if turn < _NARROW_SWEEPS else WIDE_BLOCK
            cost = crowd.modes.cost
            session.sweep(
                PRUNE | SIMPLIFY if session.has_enough else POLISH, tolerance, everywhere=everywhere
            )
            crowd.modes.settled = everywhere and not session.has_restless
            crowd.modes.settled |= session.has_enough and crowd.modes.cost > (1 - _SLIGHT) * cost
            crowd.modes.settled |= crowd.modes.cost <= rounding_floor(session.problem)
            gain = closest.cost - crowd.modes.cost if closest else math.inf
            idle = 0 if gain > crowd.variance else idle + 1
            if gain > 0 and session.is_too_close_for_blocks:
                closest = session.saved()
            if closest and idle == _STALLED:
                session.restore(closest)
                crowd.modes.settled = True
    crowd.impatience, session.block_size = 0, SOLVED_TOGETHER
