"""All the modes of a large fit, and what the work on their blocks shares."""

import math

import numpy as np
from numpy.typing import NDArray

from fasthr._engine.clusters.channels import Channels, Taps
from fasthr._engine.clusters.links import WEAK, Links, link
from fasthr._engine.clusters.partition import Batch
from fasthr._engine.state.geometry import band_side
from fasthr._engine.state.modeset import ModeSet, copy_rows
from fasthr._engine.state.problem import Problem
from fasthr._numba.board import call
from fasthr._numba.jit import kernel, split
from fasthr._numba.memory import Floats, Ints, Read, Struct, zeros

# A mode's state. A candidate is not in the residual yet. A restless mode's block gained at its last visit.
AT_REST, RESTLESS, CANDIDATE, DROPPED = range(4)


class Crowd(Struct):
    problem: Problem  # its `capacity` is still that of the dense buffers
    modes: ModeSet
    states: Ints  # [mode]
    channels: Channels
    taps: Taps
    links: Links
    batch: Batch
    gains: Floats  # [block of the batch]: the fall in cost that its visit found

    # What a visit is to do
    duties: int
    variance: float
    needed: float  # what a mode must explain
    tolerance: float  # a block that gains less is at rest
    impatience: int  # how often the tolerance of unresolved modes has been doubled
    crosstalk: float  # the share of a mode's information that a far one takes, through a mask's side lobes


@split
def work_on_batch(part: int, parts: int, task: int, blocks: Read[Ints], crowd: int, count: int) -> None:
    """The kernel `task(block, crowd, number)` for each block of the batch. `blocks` has one for each thread.

    All three go by address, since a buffer cannot hold structs.
    """
    for number in range(part, count, parts):
        call(task, (blocks[part], crowd, number))


@kernel
def remove_dropped(crowd: Crowd) -> None:
    modes, kept = crowd.modes, 0
    for f in range(modes.count):
        if crowd.states[f] != DROPPED:
            if kept < f:
                copy_rows(modes, f, 1, modes, kept)
                crowd.states[kept] = crowd.states[f]
            kept += 1
    modes.count = kept


def _worths(crowd: Crowd) -> NDArray[np.float64]:
    """What each mode alone explains; infinite outside the band."""
    return np.where(are_inside(crowd), crowd.modes.support[: crowd.modes.count], math.inf)


@kernel
def _find_sides(crowd: Read[Crowd], sides: Ints) -> None:
    for f in range(crowd.modes.count):
        sides[f] = band_side(crowd.problem, crowd.modes.poles, f)


def are_inside(crowd: Crowd) -> NDArray[np.bool_]:
    """For each mode, whether it is in the band."""
    sides = zeros(crowd.modes.count, dtype=int)
    _find_sides(crowd, sides)
    return np.asarray(sides, bool)


def weakest_inside(crowd: Crowd) -> float:
    return float(_worths(crowd).min())


def drop_modes(crowd: Crowd, which: NDArray[np.intp]) -> None:
    """Their neighbours become restless."""
    link(crowd.problem, crowd.modes, crowd.links, WEAK)
    for f in which:
        crowd.states[crowd.links.others[f, : crowd.links.counts[f]]] = RESTLESS
    crowd.states[which] = DROPPED
    remove_dropped(crowd)


def drop_weakest(crowd: Crowd, count: int) -> None:
    drop_modes(crowd, np.argsort(_worths(crowd), kind="stable")[:count])
