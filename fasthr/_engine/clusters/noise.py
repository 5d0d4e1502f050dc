"""Noise that is not white, in a fit by clusters: glitches are left out, and each mode has a level of its own.

The residual is not whitened. Over the width of one line among so many, the noise's spectrum is about flat.
"""

import numpy as np

from fasthr._engine.axes.weights import put_back, renew_weights, set_aside
from fasthr._engine.clusters.crowd import RESTLESS, drop_modes
from fasthr._engine.clusters.passes import load_channels
from fasthr._engine.clusters.session import Session
from fasthr._engine.search import moves
from fasthr._engine.search.colouring import revise_levels
from fasthr._engine.search.screening import find_glitches_anew, mark_tails
from fasthr._engine.state.significance import rounding_floor

_GROWING = 0.3  # nepers over an axis
_NOISE_MODES = 0.1  # of all modes


def load(session: Session) -> None:
    """Take the samples as they now are in the tiles."""
    renew_weights(session.problem, session.work.passes)
    load_channels(session.problem, session.crowd.channels)
    session.renew()


def may_be_fitting_noise(session: Session) -> bool:
    """A crowd of lines has a smooth spectrum too. But of the modes that noise makes, half grow."""
    problem, modes = session.problem, session.crowd.modes
    growth = (np.asarray(modes.poles)[: modes.count].real * problem.shape).max(axis=1)
    return bool(not problem.damped.any() or np.count_nonzero(growth > _GROWING) > _NOISE_MODES * modes.count)


def revise_colour(session: Session, *, at_the_end: bool) -> bool:
    """Returns whether the levels changed."""
    if not (at_the_end or session.problem.colour.is_local or may_be_fitting_noise(session)):
        return False
    session.survey(1)
    return bool(revise_levels(session.problem, session.crowd.modes, session.work, at_the_end))


def screen(session: Session) -> bool:
    """Omit the glitches that the fit shows, and no others. Returns whether they changed."""
    problem, modes, glitches = session.problem, session.crowd.modes, session.work.glitches
    session.survey(1)
    before = np.array(problem.omitted.places[: problem.omitted.count])
    is_loud = session.work.peaks.loudest > problem.glitch_ratio and modes.cost > rounding_floor(problem)
    has_tails = mark_tails(problem, modes, glitches)
    if not (is_loud or has_tails or len(before) or glitches.clipped_count > 0):
        return False
    with session.move(moves.SCREEN):
        if has_tails:  # modes that only fit the last samples
            drop_modes(session.crowd, np.flatnonzero(modes.tried[: modes.count]))
        put_back(problem)
        load(session)
        session.export()
        find_glitches_anew(problem, session.work)
        set_aside(problem, glitches.places, glitches.count)
        load(session)
    if np.array_equal(before, glitches.places[: glitches.count]):
        return False
    session.crowd.states[: modes.count] = RESTLESS
    return True
