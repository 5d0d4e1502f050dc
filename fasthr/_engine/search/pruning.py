"""Dropping the modes that the data does not support."""

import math

from fasthr._engine.axes.gram import axis_moments
from fasthr._engine.refinement.errors import assess, atom_energy
from fasthr._engine.refinement.refine import evaluate, out_of_iterations, refine, refine_fully
from fasthr._engine.search.peaks import survey
from fasthr._engine.state.modeset import (
    append,
    band_side,
    count_inside,
    distance,
    distance_to_mirror,
    drop,
    keep,
    needed_gain,
    recall,
)
from fasthr._engine.state.workspace import BEFORE_DROP, Workspace
from fasthr._numba.jit import inline, kernel

SUSPECT = 4.0  # times the needed gain: with less support, only a fit without the mode can tell
_MOST_FAILED_TRIALS = 3
_LINE_SHAPE_ERROR = 1e-3  # of a line's energy: what measured lines differ by from a pure exponential
_TAME = 4.0  # times the signal's energy, in one mode
_UNRESOLVED = 0.5  # bins, or line widths


@kernel
def refine_towards(ws: Workspace, goal: float) -> None:
    refine(ws, 20, 1e-3, goal)
    if ws.banded:
        survey(ws, 1)  # renews the band's share of the cost, which the tests need


@inline
def refine_roughly(ws: Workspace) -> None:
    refine_towards(ws, math.inf)


@kernel
def restore(ws: Workspace, slot: int) -> None:
    recall(ws, slot)
    evaluate(ws)
    ws.cost = ws.kept_cost[slot]
    if ws.banded:
        survey(ws, 1)


@kernel
def _least_needed(ws: Workspace) -> int:
    """The mode to drop next, or -1: one that fails the test, else the weakest of too many."""
    assess(ws)
    needed, too_many = needed_gain(ws, False), count_inside(ws) > ws.limit
    weakest, least = -1, math.inf
    for f in range(ws.count):
        is_inside = band_side(ws, ws.poles, f) != 0
        fails = ws.unique_energy[f] < needed and not (ws.count_given and is_inside)
        # `support` underrates the halves of a close pair, so a peak of the noise goes before them.
        worth = ws.support[f] if fails else max(ws.support[f], min(ws.unique_energy[f], needed))
        if (fails or (too_many and is_inside)) and not worth >= least:
            weakest, least = f, worth
    return weakest


@kernel
def prune(ws: Workspace) -> None:
    for _ in range(ws.count):
        f = _least_needed(ws)
        if f < 0:
            return
        drop(ws, f)
        refine_roughly(ws)


@inline
def leans(ws: Workspace, f: int) -> bool:
    """Whether a neighbour could take over much of its work by moving."""
    return bool(ws.support[f] < 0.7 * ws.unique_energy[f] or ws.unique_energy[f] == 0)


@kernel
def _next_suspect(ws: Workspace) -> int:
    """The untried mode with the least support among those that lean on a neighbour, or -1."""
    assess(ws)
    suspect, least = -1, SUSPECT * needed_gain(ws, False)
    for f in range(ws.count):
        if leans(ws, f) and not ws.tried[f] and ws.support[f] < least:
            suspect, least = f, ws.support[f]
    return suspect


@inline
def _is_no_loss(ws: Workspace, allowed: float) -> bool:
    """Refine a simplified fit, and go back if it is worse by more than `allowed`."""
    refine_roughly(ws)
    if ws.cost <= ws.kept_cost[BEFORE_DROP] + allowed:
        return True
    restore(ws, BEFORE_DROP)
    return False


@kernel
def _try_without(ws: Workspace, f: int, allowed: float) -> bool:
    keep(ws, BEFORE_DROP)
    drop(ws, f)
    is_gone = _is_no_loss(ws, allowed)
    ws.tried[f] = ws.tried[ws.count] if is_gone else 1
    return is_gone


@kernel
def simplify(ws: Workspace) -> None:
    """Merge modes that only share the work of one, and make needlessly slow cosines pure decays."""
    # A count that the user gave is evidence too, so then a split needs less from the data.
    benefit_of_doubt = 0.5 if ws.count_given else 1.0
    for f in range(ws.count - 1, -1, -1):
        ws.tried[f] = False
        if ws.real and not ws.on_real_axis[f] and distance_to_mirror(ws, ws.poles, f) < 1:
            allowed = 0.5 * needed_gain(ws, False)
            keep(ws, BEFORE_DROP)
            append(ws, ws.poles, f, True)
            drop(ws, f)
            _is_no_loss(ws, allowed)
    failures = 0
    while failures < _MOST_FAILED_TRIALS and not out_of_iterations(ws):
        f = _next_suspect(ws)
        if f < 0:
            return
        failures += not _try_without(ws, f, benefit_of_doubt * needed_gain(ws, False))


@kernel
def try_as_cosines(ws: Workspace) -> None:
    """A cosine of low Q merges with its mirror image, and so starts as a pure decay. Free those."""
    for f in range(ws.count):
        if ws.on_real_axis[f] and not out_of_iterations(ws):
            keep(ws, BEFORE_DROP)
            ws.on_real_axis[f], goal = False, ws.cost - needed_gain(ws, True)
            for axis in range(ws.axes):
                ws.poles[f, axis] += 1j * (0.5 * abs(ws.poles[f, axis].real) + 1.0 / ws.shape[axis])
            refine_roughly(ws)
            if ws.cost >= goal:
                restore(ws, BEFORE_DROP)


@kernel
def drop_cancelling(ws: Workspace) -> None:
    """For data that the model does not fit exactly: no modes that are huge only to cancel each other."""
    for _ in range(ws.count):
        huge, largest = -1, _TAME * ws.energy
        for f in range(ws.count):
            if atom_energy(ws, f) > largest:
                huge, largest = f, atom_energy(ws, f)
        if huge < 0 or out_of_iterations(ws):
            return
        drop(ws, huge)
        refine_fully(ws)


@kernel
def _next_shoulder(ws: Workspace) -> int:
    """The slightest untried mode among those that may only shape a stronger line, or -1."""
    assess(ws)
    shoulder, least = -1, _LINE_SHAPE_ERROR
    for f in range(ws.count):
        for g in range(0 if ws.tried[f] else ws.count):
            line = atom_energy(ws, g)
            is_slight = atom_energy(ws, f) < line and ws.support[f] < least * line
            if is_slight and distance(ws, ws.poles, f, g) < _UNRESOLVED:
                shoulder, least = f, ws.support[f] / line
    return shoulder


@kernel
def _unresolved_energy(ws: Workspace, f: int) -> float:
    """The energy of mode `f` and those that lie within its line, together."""
    total = 0.0
    for g in range(ws.count):
        for h in range(ws.count if distance(ws, ws.poles, f, g) < _UNRESOLVED else 0):
            if distance(ws, ws.poles, f, h) < _UNRESOLVED:
                axis_moments(ws, g, h, False)
                overlap = 0j
                for snapshot in range(ws.snapshots):
                    overlap += ws.amplitudes[snapshot, g].conjugate() * ws.amplitudes[snapshot, h]
                for axis in range(ws.axes):
                    overlap *= ws.equations.moments[axis, 0]
                total += overlap.real
    return total * ws.measured_share / (1 + ws.real)


@kernel
def merge_line_shapes(ws: Workspace) -> None:
    """For data that the model does not fit exactly: one mode per line, not several that trace its shape."""
    for f in range(ws.count):
        ws.tried[f] = False
    while not out_of_iterations(ws):
        f = _next_shoulder(ws)
        if f < 0:
            return
        _try_without(ws, f, _LINE_SHAPE_ERROR * _unresolved_energy(ws, f))
