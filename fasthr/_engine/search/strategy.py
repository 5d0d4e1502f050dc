"""The order of the moves: grow the fit from peaks, and try harder only when the residual asks for it."""

import math

from fasthr._engine.refinement.errors import assess
from fasthr._engine.search.aliases import try_aliases
from fasthr._engine.search.candidates import pick, promising_score
from fasthr._engine.search.colouring import (
    can_learn,
    is_coloured,
    is_outdated,
    revise_at_the_end,
    revise_before_a_round,
    unlearn,
)
from fasthr._engine.search.effort import climb, forget_modes, polish, try_harder
from fasthr._engine.search.growth import add_peaks, is_doubtful, make_up_count, wanted_peaks
from fasthr._engine.search.moves import (
    CLEAR_MARGIN,
    FREE,
    SEARCH,
    START,
    begin,
    conclude,
    must_stop,
    price_of_count,
    refine_roughly,
)
from fasthr._engine.search.peaks import has_leftovers, survey
from fasthr._engine.search.pruning import prune, simplify
from fasthr._engine.search.real_axis import try_as_cosines
from fasthr._engine.search.restart import untangle
from fasthr._engine.search.scratch import Scratch
from fasthr._engine.search.screening import sample_outdoes_peaks, screen
from fasthr._engine.state.geometry import count_inside, is_outgrown
from fasthr._engine.state.history import History
from fasthr._engine.state.modeset import ModeSet, copy_modes
from fasthr._engine.state.problem import Problem
from fasthr._engine.state.significance import needed_gain, noise_variance
from fasthr._numba.jit import deferred, inline, kernel
from fasthr._numba.memory import Read

_AS_USUAL = 1.2  # times the variance of the last full search: frames of one scene differ by less
_MOST_ATTEMPTS = 3  # at a whole search, if it keeps showing new glitches
_MOST_REVISIONS = 24  # of what counts as noise
_MOST_SCREENINGS = 6  # each finds the glitches that larger ones hid
_MANY, _MOST_SWAPS = 12, 2  # among so many modes, rounds that only swap one for another can go on for long
_FLUCTUATION = 1.5  # of the highest peak that a scene leaves, from frame to frame
_FADING = 0.95  # from frame to frame, of a peak that is no longer there
_OUTDONE = 2.0  # times a peak's score, which is about half of what splitting a mode would gain


@deferred
def _outgrows(problem: Read[Problem], modes: ModeSet, work: Scratch) -> bool:
    """Whether the surveyed peaks fill the dense buffers, with more allowed. If so they stay, unfitted."""
    count, room = modes.count, problem.limit - count_inside(problem, modes)
    if work.peaks.count >= room:
        pick(problem, modes, work.peaks, room, promising_score(problem, modes), False)
        if not is_outgrown(problem, modes):
            modes.count = count
    return is_outgrown(problem, modes)


@kernel
def _build(problem: Problem, modes: ModeSet, work: Scratch) -> None:
    """Grow the fit round by round, and revise what counts as noise, until neither changes."""
    screenings = swaps = 0
    for _ in range(2 * problem.capacity + _MOST_REVISIONS):
        survey(problem, modes, work.passes, work.peaks, wanted_peaks(problem, modes))
        may_screen = screenings < _MOST_SCREENINGS
        # Later, a few cancelling modes would have imitated the glitch.
        is_loud = work.peaks.loudest > problem.glitch_ratio if modes.count else work.peaks.peaky
        if may_screen and (is_loud or problem.robust) and sample_outdoes_peaks(problem, modes, work):
            screenings += screen(problem, modes, work, True)
            survey(problem, modes, work.passes, work.peaks, wanted_peaks(problem, modes))
        if revise_before_a_round(problem, modes, work):
            continue
        may_fill = problem.most_modes > problem.limit <= modes.count + work.peaks.count
        if may_fill and _outgrows(problem, modes, work):
            return
        count, stalls = modes.count, work.equations.stalls
        if swaps < _MOST_SWAPS and add_peaks(problem, modes, work):
            swaps = (swaps + 1) * (_MANY < modes.count <= count)
            try_aliases(problem, modes, work)
            if is_outdated(problem, modes, work):
                unlearn(problem, modes, work)
            is_open = not (problem.count_given or problem.known_excess or is_coloured(problem))
            if work.equations.stalls > stalls and is_open and modes.count > 1:
                untangle(problem, modes, work)
            continue
        work.glitches.has_had_its_chance = modes.count > 0
        if may_screen and screen(problem, modes, work, False):
            screenings += 1
        elif not (can_learn(problem) and revise_at_the_end(problem, modes, work)):
            return


@inline
def _finish(problem: Read[Problem], modes: ModeSet, work: Scratch) -> None:
    work.is_full = count_inside(problem, modes) >= problem.limit
    polish(problem, modes, work)
    prune(problem, modes, work)
    polish(problem, modes, work)
    if problem.count_given and (problem.banded or modes.count < problem.limit):
        make_up_count(problem, modes, work)


@kernel
def note_the_usual(
    problem: Read[Problem], modes: Read[ModeSet], work: Read[Scratch], history: History, had_doubts: bool
) -> None:
    """After a full search: what later frames of the scene may leave, and not be searched again."""
    history.usual_variance, history.usual_excess = (
        noise_variance(problem, modes) / problem.scale / problem.scale,
        0.0,
    )
    if (
        had_doubts
        and not problem.count_given
        and (is_coloured(problem) or has_leftovers(problem, modes, work.peaks))
    ):
        history.usual_excess = max(work.peaks.top_score / needed_gain(problem, modes, True), 1.0)


@kernel
def search(problem: Problem, modes: ModeSet, work: Scratch, history: History) -> None:
    """Fit the loaded frame from nothing."""
    forget_modes(problem, modes, work)
    problem.known_excess, is_plain = 0.0, True
    for attempt in range(_MOST_ATTEMPTS - 1, -1, -1):
        _build(problem, modes, work)
        if is_outgrown(problem, modes):
            return
        is_plain = not is_doubtful(problem, modes, work) or problem.tolerance > 0
        if not is_plain:
            try_harder(problem, modes, work)
            if not history.modes.count:  # a frame loop has no time for it, and no other counts to agree with
                climb(problem, modes, work)
        _finish(problem, modes, work)
        if is_plain:
            break
        survey(problem, modes, work.passes, work.peaks, 1)
        if not (attempt and screen(problem, modes, work, False)):
            break
    note_the_usual(problem, modes, work, history, not is_plain)


@kernel
def _still_fits(problem: Read[Problem], modes: ModeSet, work: Scratch, history: Read[History]) -> bool:
    """For data that never fits to the noise: no worse than usual, and nothing left that outdoes a mode."""
    variance = noise_variance(problem, modes) / problem.scale / problem.scale
    if not variance < _AS_USUAL * history.usual_variance:
        return False
    if problem.known_excess:  # a higher peak has just been tried
        return True
    if count_inside(problem, modes) != problem.limit:
        return False
    assess(problem, modes, work.passes, work.equations)
    least = math.inf
    for f in range(modes.count):
        least = min(least, modes.unique_energy[f])
    return _OUTDONE * work.peaks.top_score < least


@deferred
def follow(problem: Problem, modes: ModeSet, work: Scratch, history: History) -> None:
    """Fit the loaded frame from the previous frame's modes, and search again if they no longer explain it."""
    copy_modes(history.modes, modes)
    problem.known_excess = _FLUCTUATION * history.usual_excess
    for f in range(modes.count):
        modes.level[f], modes.is_placed[f] = 0.0, False
    begin(problem, modes, work)
    refine_roughly(problem, modes, work)
    conclude(problem, modes, work, START, FREE)
    prune(problem, modes, work)
    try_aliases(problem, modes, work)
    revision = problem.colour.revision
    _build(problem, modes, work)
    if is_outgrown(problem, modes):
        return
    if problem.known_excess and problem.colour.revision != revision:
        history.usual_variance = noise_variance(problem, modes) / problem.scale / problem.scale
    # In clutter nothing looks for modes that hide each other, so there the level alone shows a new scene.
    if (
        (is_doubtful(problem, modes, work) or problem.known_excess)
        and not _still_fits(problem, modes, work, history)
        and not must_stop(problem, work)
    ):
        try_as_cosines(problem, modes, work)
        simplify(problem, modes, work)
        inside, revision = count_inside(problem, modes), problem.colour.revision
        begin(problem, modes, work)
        search(problem, modes, work, history)
        was_complete = problem.colour.revision == revision and (
            not problem.count_given or inside >= count_inside(problem, modes)
        )
        conclude(
            problem,
            modes,
            work,
            SEARCH,
            price_of_count(problem, modes, work, CLEAR_MARGIN) if was_complete else FREE,
        )
        survey(problem, modes, work.passes, work.peaks, 1)
    elif problem.known_excess:
        modes.settled = True  # what still crawls is clutter, and goes on in the next frame
        excess = work.peaks.top_score / needed_gain(problem, modes, True)
        if excess > problem.known_excess or excess < history.usual_excess:
            history.usual_excess = max(excess, _FADING * history.usual_excess, 1.0)
    _finish(problem, modes, work)
