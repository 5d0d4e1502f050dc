"""The move that puts a mode on a side lobe of the mask, so that the joint fit decides between them."""

import math

from fasthr._engine.refinement.errors import assess
from fasthr._engine.search.moves import (
    ALIAS,
    CLEAR_MARGIN,
    begin,
    conclude,
    cost_before,
    must_stop,
    refine_towards,
    withdraw,
)
from fasthr._engine.search.peaks import survey
from fasthr._engine.search.pruning import prune
from fasthr._engine.search.scratch import Scratch
from fasthr._engine.state.geometry import band_side, bins_apart, distance, distance_to_mirror
from fasthr._engine.state.modeset import ModeSet, allowed_pole
from fasthr._engine.state.problem import Problem
from fasthr._engine.state.significance import needed_gain, noise_variance, rounding_floor
from fasthr._numba.jit import deferred, inline, kernel
from fasthr._numba.memory import Read

_WORTH_A_TRY = 6.0  # a wrong lobe leaves a peak of about (1 - height^2)^2 of the mode; neighbours lower that
_AS_LIKELY = 5.0  # log likelihood: noise favours the wrong lobe by more in one case of a thousand
_ELSEWHERE = 0.25  # of the way to the lobe: a mode that ends nearer to where it was has come back
_COMPANY = 3  # bins: modes this near share their side lobes, and may be wrong together
_EXACT_LOBE = 1e-24  # of the energy: lets a lobe of height 1 be tried despite its rounding
_NEARLY_EXACT = 0.85  # of the main lobe
_MOST_COMBINATIONS = 81  # each costs an iteration or two
_EXACT = 1 - 1e-9  # of the main lobe
_FEW = 8  # modes: among more, each is tried once, and not again after every round
_MOST_SWEEPS = 6


@kernel
def _shift(problem: Read[Problem], modes: ModeSet, f: int, lobe: int) -> None:
    for axis in range(problem.axes):
        pole = modes.poles[f, axis] + 1j * problem.lobes.offsets[lobe, axis]
        modes.poles[f, axis] = allowed_pole(problem, axis, pole)
    modes.on_real_axis[f] = modes.on_real_axis[f] and distance_to_mirror(problem, modes.poles, f) < 1e-6


@kernel
def _is_new_place(
    problem: Read[Problem], modes: Read[ModeSet], work: Read[Scratch], f: int, lobe: int
) -> bool:
    """Whether mode `f` is now clear of where any mode was, so that they did not just change places."""
    way = 0.0
    for axis in range(problem.axes):
        way = max(
            way,
            bins_apart(
                problem,
                axis,
                modes.poles[f, axis],
                modes.poles[f, axis] + 1j * problem.lobes.offsets[lobe, axis],
            ),
        )
    first = (work.journal.depth - 1) * problem.capacity
    for row in range(first, first + modes.count):
        if distance(problem, modes, work.journal.saved.poles, row, f) < _ELSEWHERE * min(way, 1.0):
            return False
    return True


@kernel
def _try_alias(
    problem: Read[Problem], modes: ModeSet, work: Scratch, f: int, lobe: int, company: int
) -> bool:
    """The modes within `company` bins move too."""
    was_inside, moved = band_side(problem, modes.poles, f) != 0, 1
    tie = max(_AS_LIKELY * (1 + problem.real) * noise_variance(problem, modes), rounding_floor(problem))
    price = CLEAR_MARGIN * needed_gain(problem, modes, False) + rounding_floor(problem)
    begin(problem, modes, work)
    for g in range(modes.count):
        if g != f and distance(problem, modes, modes.poles, g, f) < company:
            _shift(problem, modes, g, lobe)
            moved += 1
    if company and moved == 1:
        withdraw(work)
        return False
    _shift(problem, modes, f, lobe)
    refine_towards(problem, modes, work, cost_before(work) + tie)
    is_inside = band_side(problem, modes.poles, f) != 0
    is_tie = abs(modes.cost - cost_before(work)) < tie and _is_new_place(problem, modes, work, f, lobe)
    if is_inside != was_inside:  # the band says which of two equals is meant
        price, is_tie = tie if was_inside else -price, False
    is_kept = conclude(problem, modes, work, ALIAS, price)
    modes.has_rival[f] = is_tie or (modes.has_rival[f] and not is_kept)
    return is_kept


@kernel
def _sweep(problem: Read[Problem], modes: ModeSet, work: Scratch, left: float) -> bool:
    has_moved = False
    assess(problem, modes, work.passes, work.equations)
    for f in range(modes.count):
        if modes.is_placed[f] and modes.count > _FEW:
            continue
        modes.has_rival[f], modes.is_placed[f] = False, True
        if problem.lobes.heights[0] > _EXACT and not problem.banded:  # the fit could not tell
            modes.has_rival[f] = True
            continue
        energy = min(modes.unique_energy[f], modes.support[f])
        for lobe in range(problem.lobes.count):
            if (
                must_stop(problem, work)
                or energy * (1 - problem.lobes.heights[lobe] ** 2) ** 2 > _WORTH_A_TRY * left
            ):
                break
            if _try_alias(problem, modes, work, f, lobe, 0) or _try_alias(
                problem, modes, work, f, lobe, _COMPANY
            ):
                has_moved = True
                break
    return has_moved


@kernel
def _try_combinations(problem: Read[Problem], modes: ModeSet, work: Scratch) -> bool:
    """Where few samples tell the lobes apart, the errors of several modes can hide each other there."""
    choices = 1
    for lobe in range(problem.lobes.count):
        choices += problem.lobes.heights[lobe] > _NEARLY_EXACT
    is_left = (
        work.peaks.top_score > needed_gain(problem, modes, True) or work.peaks.loudest > problem.glitch_ratio
    )
    is_left = is_left and (problem.banded or problem.lobes.heights[0] <= _EXACT)
    if not is_left or modes.count < 2 or modes.count * math.log(choices) > math.log(_MOST_COMBINATIONS):
        return False
    for combination in range(1, choices**modes.count):
        price, rest = needed_gain(problem, modes, False), combination
        begin(problem, modes, work)
        for f in range(modes.count):
            rest, choice = divmod(rest, choices)
            if choice:
                _shift(problem, modes, f, choice - 1)
        refine_towards(problem, modes, work, cost_before(work) - price)
        if conclude(problem, modes, work, ALIAS, price):
            return True
    return False


@inline
def try_aliases(problem: Read[Problem], modes: ModeSet, work: Scratch) -> bool:
    return bool(problem.lobes.count and _try_aliases(problem, modes, work))


@deferred
def _try_aliases(problem: Read[Problem], modes: ModeSet, work: Scratch) -> bool:
    """Returns whether a mode moved. Sets `has_rival`."""
    sweeps = 0
    while modes.count and sweeps < _MOST_SWEEPS:
        survey(problem, modes, work.passes, work.peaks, 1)
        left = max(work.peaks.top_score, needed_gain(problem, modes, False), _EXACT_LOBE * problem.energy)
        if not (_sweep(problem, modes, work, left) or _try_combinations(problem, modes, work)):
            break
        prune(problem, modes, work)
        sweeps += 1
    return sweeps > 0
