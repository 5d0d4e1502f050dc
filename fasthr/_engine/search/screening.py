"""Keeping glitches out of the search: they raise the noise level, and modes at the ends would take them."""

import math

from fasthr._engine.axes.frames import write_sample
from fasthr._engine.axes.passes import loudest_sample, subtract, subtract_unwhitened
from fasthr._engine.axes.weights import put_back, renew_weights, set_aside
from fasthr._engine.refinement.amplitudes import evaluate
from fasthr._engine.refinement.refine import refine_fully
from fasthr._engine.search.aliases import try_aliases
from fasthr._engine.search.glitches import Glitches, find_glitches
from fasthr._engine.search.moves import (
    FREE,
    POLISH,
    REFUSED,
    SCREEN,
    begin,
    conclude,
    must_stop,
    refine_roughly,
    withdraw,
)
from fasthr._engine.search.pruning import SUSPECT, prune
from fasthr._engine.search.scratch import Scratch
from fasthr._engine.state.modeset import ModeSet, amplitude_energy, drop, forget_trials
from fasthr._engine.state.problem import Problem
from fasthr._engine.state.significance import needed_gain, noise_variance, rounding_floor
from fasthr._numba.jit import deferred, inline, kernel
from fasthr._numba.memory import Read
from fasthr._numerics.scalars import FASTEST_DECAY, TURN, cexp, norm2, wrap_angle

_FEWEST_SAMPLES = 32  # with fewer, nothing shows what is usual
_LEAST_RISE = 20.0  # in power: a weak mode's tail is where it has the last 95% of its energy
_LONGEST_TAIL, _TAIL_SHARE = 48, 8  # samples, and at most one in so many of the axis
_GONE = 0.1  # of a mode's power: one that keeps more was just barely loud, as some of many are
STEEP = -0.1  # damping per sample: a slower mode is in more than the first few
_FIRST_FEW = 4  # samples on each axis
_FEW = 12  # glitches. While modes are missing, more may be the pulses that harmonics add up to.
_DRAGGED = 0.05  # bins or line widths


@kernel
def _largest_power(problem: Read[Problem], modes: Read[ModeSet], f: int) -> float:
    exponent = 0.0
    for axis in range(problem.axes):
        exponent += 2 * max(modes.poles[f, axis].real, 0.0) * (problem.shape[axis] - 1)
    return amplitude_energy(problem, modes, f) / problem.snapshots * math.exp(exponent)


@kernel
def mark_tails(problem: Read[Problem], modes: ModeSet, glitches: Glitches) -> int:
    """Mark as `tried` the modes that rise out of the noise only in the last few samples, and count them."""
    variance, marked = max(noise_variance(problem, modes), rounding_floor(problem)), 0
    for f in range(modes.count):
        modes.tried[f] = False
        for axis in range(problem.axes):
            growth, length = modes.poles[f, axis].real, problem.shape[axis]
            if growth > 0 and modes.energy[f] > needed_gain(problem, modes, False):
                reach = 1 + math.log(max(_largest_power(problem, modes, f) / variance, _LEAST_RISE)) / (
                    2 * growth
                )
                if reach <= min(_LONGEST_TAIL, length / _TAIL_SHARE):
                    modes.tried[f] = True
                    glitches.tails[axis] = min(glitches.tails[axis], length - int(reach) - 1)
        marked += modes.tried[f]
    if marked == modes.count:  # with nothing else in it, that is the signal
        forget_trials(modes)
        forget_ends(problem, glitches)
        return 0
    return marked


@inline
def forget_ends(problem: Read[Problem], glitches: Glitches) -> None:
    glitches.has_spoiled_start = glitches.has_had_its_chance = False
    for axis in range(problem.axes):
        glitches.tails[axis] = problem.shape[axis]


@deferred
def is_brief(problem: Read[Problem], modes: Read[ModeSet], f: int, loud: float) -> bool:
    """Whether a mode is loud at first, and gone after a few samples on every axis."""
    slowest = FASTEST_DECAY
    for axis in range(problem.axes):
        slowest = max(slowest, modes.poles[f, axis].real)
    power = _largest_power(problem, modes, f)
    left = math.exp(2 * _FIRST_FEW * slowest)
    return slowest < STEEP and power > loud > power * left and left < _GONE


@deferred
def spoiled_samples(problem: Read[Problem], modes: Read[ModeSet]) -> int:
    """How many samples the brief modes show in, if no more than there are such modes. Else 0."""
    loud, brief, shown = problem.glitch_ratio * noise_variance(problem, modes), 0, 0
    for f in range(modes.count):
        brief += is_brief(problem, modes, f, loud)
    for corner in range(_FIRST_FEW ** min(problem.axes, 4) if brief else 0):
        power = 0.0
        for snapshot in range(problem.snapshots):
            value = 0j
            for f in range(modes.count):
                if is_brief(problem, modes, f, loud):
                    exponent, rest = 0j, corner
                    for axis in range(problem.axes):
                        rest, index = divmod(rest, _FIRST_FEW)
                        exponent += index * modes.poles[f, axis]
                    value += modes.amplitudes[f, snapshot] * cexp(exponent)
            power = max(power, value.real**2 if problem.real else norm2(value))
        shown += power > loud
    return shown if shown <= brief and problem.samples >= _FEWEST_SAMPLES else 0


@kernel
def _mark_heads(problem: Read[Problem], modes: ModeSet, glitches: Glitches) -> int:
    if not (problem.robust and spoiled_samples(problem, modes)):
        return 0
    glitches.has_spoiled_start = True
    for f in range(modes.count):
        modes.tried[f] |= is_brief(problem, modes, f, problem.glitch_ratio * noise_variance(problem, modes))
    return 1


@kernel
def _has_loud_sample(problem: Read[Problem], modes: ModeSet, work: Scratch) -> bool:
    if not modes.count:  # the survey then reads the data, and measures nothing
        subtract(problem, modes, work.passes)
        work.peaks.loudest = loudest_sample(problem, work.passes)
    return work.peaks.loudest > problem.glitch_ratio


@deferred
def sample_outdoes_peaks(problem: Read[Problem], modes: ModeSet, work: Scratch) -> bool:
    """After a survey: whether one sample holds more than the best mode could explain."""
    if problem.omitted.count < work.glitches.clipped_count:
        return True
    if not _has_loud_sample(problem, modes, work):
        return False
    mean = modes.cost / (problem.snapshots * problem.samples * problem.measured_share)
    # Outside a band, lines stay in the residual and have no score.
    return (problem.robust or not problem.banded) and work.peaks.loudest * mean > work.peaks.top_score


@kernel
def find_glitches_anew(problem: Read[Problem], work: Scratch) -> None:
    """From the residual of all samples, which it spoils."""
    glitches = work.glitches
    for sample in range(glitches.clipped_count):  # they would hide a spike among them
        for snapshot in range(problem.snapshots):
            write_sample(
                problem.tiling,
                work.passes.residual,
                snapshot * problem.samples + glitches.clipped[sample],
                0.0,
                0.0,
            )
    find_glitches(problem, work.passes, glitches)


@deferred
def _omit_anew(problem: Problem, modes: ModeSet, work: Scratch, marked: int, is_early: bool) -> bool:
    glitches, omitted = work.glitches, problem.omitted
    begin(problem, modes, work)
    before, cost, is_surveyed = omitted.count, modes.cost, work.peaks.surveyed == modes.version
    for f in range(modes.count):
        for snapshot in range(problem.snapshots * modes.tried[f]):
            modes.amplitudes[f, snapshot] = 0j
    put_back(problem)
    subtract_unwhitened(problem, modes, work.passes)
    glitches.has_spoiled_start |= problem.robust and modes.count > 0
    find_glitches_anew(problem, work)
    if is_early and not problem.robust and glitches.count > before + _FEW:
        glitches.count = before
        for sample in range(before):
            glitches.places[sample] = omitted.places[sample]
    is_same = glitches.count == before
    for sample in range(before * is_same):
        is_same = is_same and glitches.places[sample] == omitted.places[sample]
    set_aside(problem, glitches.places, glitches.count)
    if is_same and not (marked and before):
        withdraw(work)
        if marked:
            evaluate(problem, modes, work.passes, work.equations)
        modes.cost = cost
        if is_surveyed:
            work.peaks.surveyed = modes.version
        return False
    renew_weights(problem, work.passes)
    problem.colour.revision += 1
    for f in range(modes.count - 1, -1, -1):
        if modes.tried[f]:
            drop(modes, f)
    refine_roughly(problem, modes, work)
    prune(problem, modes, work)
    try_aliases(problem, modes, work)
    return conclude(problem, modes, work, SCREEN, FREE)


@inline
def has_steep_mode(problem: Read[Problem], modes: Read[ModeSet]) -> bool:
    """A quick sign that a mode may live only at one of the ends."""
    is_steep = False
    for f in range(modes.count):
        slowest = FASTEST_DECAY
        for axis in range(problem.axes):
            damping = modes.poles[f, axis].real
            is_steep = is_steep or 2 * damping * problem.shape[axis] > _TAIL_SHARE * math.log(_LEAST_RISE)
            slowest = max(slowest, damping)
        is_steep = is_steep or slowest < STEEP
    return is_steep


@inline
def screen(problem: Problem, modes: ModeSet, work: Scratch, is_early: bool) -> bool:
    is_quiet = modes.count > 0 and work.peaks.loudest <= problem.glitch_ratio and not problem.omitted.count
    if is_quiet and not (problem.robust or has_steep_mode(problem, modes)):
        return False
    return _screen(problem, modes, work, is_early)


@deferred
def _screen(problem: Problem, modes: ModeSet, work: Scratch, is_early: bool) -> bool:
    """Omit the glitches that the current fit shows, and no others. Returns whether the fit changed."""
    glitches, omitted = work.glitches, problem.omitted
    if problem.samples * problem.measured_share < _FEWEST_SAMPLES or must_stop(problem, work):
        return False
    marked = mark_tails(problem, modes, glitches) + _mark_heads(problem, modes, glitches)
    if not (marked or omitted.count or glitches.clipped_count > 0 or _has_loud_sample(problem, modes, work)):
        return False
    return _omit_anew(problem, modes, work, marked, is_early)


@deferred
def take_glitches_back(problem: Problem, modes: ModeSet, work: Scratch) -> None:
    """End with least squares on all samples, unless the glitches would drag a mode away."""
    count, saved, is_sure = problem.omitted.count, work.journal.saved, False
    for f in range(modes.count):
        is_sure = is_sure or modes.energy[f] > SUSPECT * needed_gain(problem, modes, False)
    begin(problem, modes, work)
    explains_little = problem.energy < 2 * modes.cost
    put_back(problem)
    renew_weights(problem, work.passes)
    subtract(problem, modes, work.passes)
    is_sure = is_sure and not (explains_little and modes.cost > problem.energy)
    refine_fully(problem, modes, work.passes, work.equations)
    is_harmless = modes.settled
    for f in range(modes.count):
        for axis in range(problem.axes):
            pole = saved.poles[f, axis]
            width = TURN / problem.shape[axis] + 2 * abs(pole.real)
            moved = complex(
                modes.poles[f, axis].real - pole.real, wrap_angle(modes.poles[f, axis].imag - pole.imag)
            )
            is_harmless = is_harmless and abs(moved) < _DRAGGED * width
    is_harmless = is_harmless or not is_sure  # there is nothing to protect
    if not is_harmless:
        set_aside(problem, work.glitches.places, count)
        renew_weights(problem, work.passes)
    conclude(problem, modes, work, POLISH, FREE if is_harmless else REFUSED)
