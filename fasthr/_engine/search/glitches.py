"""Finding the samples of the residual that stand far above both the noise and their neighbours."""

from fasthr._engine.axes.frames import locate, sample_at
from fasthr._engine.axes.scratch import Passes
from fasthr._engine.state.problem import Problem, omitted_room
from fasthr._engine.state.significance import rounding_floor
from fasthr._engine.state.task import Task
from fasthr._numba.jit import inline, kernel
from fasthr._numba.memory import Floats, Ints, Planes, Read, Struct, as_single, zeros
from fasthr._numba.simd import abs2, lane_max, load_strip, maximum, strip_lanes
from fasthr._numerics.order import SAMPLED, quantile, scattered
from fasthr._numerics.scalars import norm2

_QUANTILE = 0.8  # of the powers, for the level: above most rounding to 0, and below most glitches
_AT_QUANTILE = (1.609, 1.642)  # that quantile over the mean, for complex and for real noise
_REACH, _REACH_AT_START = 16, 6  # neighbours on each side. A fast decay is level only with the nearest.
_REACH_PAST_BURSTS = 96
_FEWEST_NEIGHBOURS = 4  # for a median
_IN_A_TAIL = 4.0  # times the level: what is omitted of a spoiled end that is too large to omit whole


class Glitches(Struct):
    count: int
    places: Ints  # flat indices within a snapshot, ascending
    tails: Ints  # [axis]: from this index on, a mode was found to live in the last samples
    has_spoiled_start: bool  # a mode was found to live in the first sample
    has_had_its_chance: bool  # the search is over, and no growing mode took the last samples
    clipped_count: int  # -1 if there are too many to omit
    clipped: Ints  # as `places`: those that Python found on a rail
    powers: Floats


def allocate_glitches(task: Task) -> Glitches:
    return Glitches(
        places=zeros(omitted_room(task), dtype=int),
        clipped=zeros(omitted_room(task) * task.robust, dtype=int),
        tails=zeros(task.axes, dtype=int),
        powers=zeros(SAMPLED),
    )


@inline
def _may_decay(problem: Read[Problem]) -> bool:
    return problem.parameters > problem.axes + 2 * problem.snapshots


@inline
def _power(problem: Read[Problem], passes: Read[Passes], index: int) -> float:
    return norm2(sample_at(problem.tiling, passes.residual, index))


@kernel
def _level(problem: Read[Problem], passes: Read[Passes], glitches: Glitches, snapshot: int) -> float:
    """The residual's variance, glitches apart. Channels may differ in it."""
    turns, taken = min(problem.samples, SAMPLED), 0
    for turn in range(turns):
        place = scattered(turn, turns, problem.samples)
        power = glitches.powers[taken] = _power(problem, passes, snapshot * problem.samples + place)
        taken += power > 0  # not a gap
    level = quantile(glitches.powers, taken, _QUANTILE) / _AT_QUANTILE[problem.real]
    return max(level, problem.given_variance * problem.scale * problem.scale, rounding_floor(problem))


@kernel
def _level_beside(
    problem: Read[Problem],
    passes: Read[Passes],
    glitches: Glitches,
    index: int,
    stride: int,
    before: int,
    after: int,
    farthest: int,
) -> float:
    """The median power on the louder side, of a sample with so many others before and after it."""
    level = 0.0
    for side in range(-1, 2, 2):
        reach, taken = farthest if before >= _FEWEST_NEIGHBOURS else _REACH_AT_START, 0
        for step in range(1, min(reach, before if side < 0 else after) + 1):
            power = glitches.powers[taken] = _power(problem, passes, index + side * step * stride)
            taken += power > 0
        if taken >= _FEWEST_NEIGHBOURS or side < 0:
            level = max(level, quantile(glitches.powers, taken, 0.5 * (taken >= _FEWEST_NEIGHBOURS)))
    return level


@kernel
def _is_glitch(
    problem: Read[Problem], passes: Read[Passes], glitches: Glitches, index: int, power: float, level: float
) -> bool:
    place, ratio = index % problem.samples, problem.glitch_ratio
    for axis in range(problem.axes):
        if place // problem.strides[axis] % problem.shape[axis] >= glitches.tails[axis]:
            return True
    # A fast decay, too, is loudest at the start, and a mode can fit whatever is there.
    if power <= ratio * level or (place == 0 and not glitches.has_spoiled_start and _may_decay(problem)):
        return False
    if (
        problem.samples - place <= _REACH
        and not (glitches.has_had_its_chance or problem.robust)
        and _may_decay(problem)
    ):
        return False
    # What the modes have not yet explained is loud in whole stretches. A glitch is short on every axis, and a
    # burst on at least one.
    for axis in range(problem.axes + 1):
        length, stride = (
            (problem.shape[axis], problem.strides[axis]) if axis < problem.axes else (problem.samples, 1)
        )
        before = place // stride % length
        may_be_a_decay = (
            before == 0 and axis < problem.axes and problem.damped[axis] and not glitches.has_had_its_chance
        )
        if length >= _REACH and not (problem.robust and may_be_a_decay):
            reach = _REACH_PAST_BURSTS if problem.robust and axis == problem.axes else _REACH
            around = _level_beside(
                problem, passes, glitches, index, stride, before, length - 1 - before, reach
            )
            if (power > ratio * around) == bool(problem.robust):
                return bool(problem.robust)
    return not problem.robust


@inline
def _loudest_in_row(planes: Read[Planes], row: int, width: int) -> float:
    peak = abs2(load_strip(planes, (row, 0)))
    for column in range(strip_lanes(planes), width, strip_lanes(planes)):
        peak = maximum(abs2(load_strip(planes, (row, column))), peak)
    return lane_max(peak)


@kernel
def _scan_row(
    problem: Read[Problem],
    passes: Read[Passes],
    glitches: Glitches,
    first: int,
    last: int,
    level: float,
    least: float,
) -> bool:
    """Returns whether there was room for its glitches."""
    tiling = problem.tiling
    row = locate(tiling, first)[0]
    if tiling.single:
        loudest = _loudest_in_row(as_single(passes.residual), row, tiling.width) + 0.0
    else:
        loudest = _loudest_in_row(passes.residual, row, tiling.width)
    for index in range(first, last if loudest > least * level else first):
        power = _power(problem, passes, index)
        if power > least * level and _is_glitch(problem, passes, glitches, index, power, level):
            if glitches.count == problem.omitted.most:
                return False
            _insert(glitches, index % problem.samples)
    return True


@kernel
def _insert(glitches: Glitches, place: int) -> None:
    at = glitches.count
    while at > 0 and glitches.places[at - 1] > place:
        at -= 1
    if at == 0 or glitches.places[at - 1] != place:
        for later in range(glitches.count, at, -1):
            glitches.places[later] = glitches.places[later - 1]
        glitches.places[at] = place
        glitches.count += 1


@kernel
def find_glitches(problem: Read[Problem], passes: Read[Passes], glitches: Glitches) -> None:
    """In the residual of all samples. More than can be omitted are noise, and count as none."""
    glitches.count, spared = 0, 1
    for axis in range(problem.axes):
        spared *= glitches.tails[axis]
    for sample in range(glitches.clipped_count):
        _insert(glitches, glitches.clipped[sample])
    least, tiling = problem.glitch_ratio, problem.tiling
    if spared < problem.samples:
        is_small = problem.axes == 1 and 2 * (problem.samples - spared) <= problem.omitted.most
        least = 0.0 if is_small else _IN_A_TAIL
    for snapshot in range(problem.snapshots):
        level = _level(problem, passes, glitches, snapshot)
        for tile in range(tiling.count):
            start = snapshot * problem.samples + tiling.start[tile]
            end = start + tiling.samples[tile]
            for first in range(start, end, tiling.width):
                if not _scan_row(
                    problem, passes, glitches, first, min(first + tiling.width, end), level, least
                ):
                    glitches.count *= problem.robust
                    return
