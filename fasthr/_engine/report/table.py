"""Running one frame, or many, and writing the result as the table that `Fit` wraps."""

import math

from fasthr._engine.axes.frames import load_frame
from fasthr._engine.axes.gram import axis_moments
from fasthr._engine.refinement.errors import amplitude_energy, amplitude_variance, assess, pole_variance
from fasthr._engine.refinement.refine import out_of_iterations
from fasthr._engine.search.strategy import follow, search
from fasthr._engine.state.modeset import (
    band_side,
    bins_apart,
    keep,
    needed_gain,
    noise_variance,
    rounding_floor,
)
from fasthr._engine.state.workspace import (
    DEGENERATE,
    EXACT_FIT,
    FAILED,
    LEAKAGE,
    MAX_ITERATIONS,
    MAX_MODES,
    N_MODES,
    NO_PROGRESS,
    NOISE_REACHED,
    PREVIOUS_FRAME,
    Workspace,
)
from fasthr._numba.jit import inline, kernel
from fasthr._numba.memory import Floats2, Floats3, Ints
from fasthr._numerics.scalars import FASTEST_DECAY, TURN, wrap_angle

VARIANCE, CONVERGED, STOP_REASON, ITERATIONS, COUNT, SUMMARY_LENGTH = range(6)
_SAME_MODE = 1.0  # bins between frames
_NOTABLE = 0.1  # of the signal; a slighter mode at a limit is flagged by its own infinite error
_EXPLAINED = 1e-6  # of a filtered band's energy, left over
_CANCELLING = 30.0  # times the signal's energy, in one mode


@kernel
def _record_energy(ws: Workspace, f: int) -> float:
    total = 0.0
    for unconjugated in range(1 + ws.real):
        axis_moments(ws, f, f, unconjugated == 1)
        weight = 0j if unconjugated else amplitude_energy(ws, f) + 0j
        for snapshot in range(ws.snapshots * unconjugated):
            weight += ws.amplitudes[snapshot, f] * ws.amplitudes[snapshot, f]
        for axis in range(ws.axes):
            weight *= ws.equations.moments[axis, 0]
        total += weight.real / (1 + ws.real)
    return total


@kernel
def _sort_by_energy(ws: Workspace) -> int:
    """Fill `order` with the modes to report, strongest first, and return how many."""
    reported = 0
    for f in range(ws.count):
        if band_side(ws, ws.poles, f):
            energy = ws.energies[f] = _record_energy(ws, f)
            place = reported
            while place > 0 and ws.energies[ws.order[place - 1]] < energy:
                ws.order[place] = ws.order[place - 1]
                place -= 1
            ws.order[place] = f
            reported += 1
    return min(reported, ws.limit)


@inline
def _moved(ws: Workspace, f: int, old: int) -> float:
    direct = mirrored = 0.0
    for axis in range(ws.axes):
        before = ws.kept_poles[PREVIOUS_FRAME, old, axis]
        direct = max(direct, bins_apart(ws, axis, before, ws.poles[f, axis]))
        mirrored = max(mirrored, bins_apart(ws, axis, before.conjugate(), ws.poles[f, axis]))
    return min(direct, mirrored) if ws.real else direct


@kernel
def _pass_on_ids(ws: Workspace, reported: int) -> None:
    """Match with the previous frame, closest pair first. A mode with no near predecessor gets a new id."""
    previous = ws.kept_count[PREVIOUS_FRAME]
    for f in range(ws.count):
        ws.ids[f] = -1
    reach = _SAME_MODE / 16
    while reach <= _SAME_MODE:
        for f in range(ws.count):
            nearest, least = -1, reach
            for old in range(previous if ws.ids[f] < 0 else 0):
                moved = _moved(ws, f, old) if ws.previous_ids[old] >= 0 else math.inf
                if moved < least:
                    nearest, least = old, moved
            if nearest >= 0:
                ws.ids[f], ws.previous_ids[nearest] = ws.previous_ids[nearest], -1
        reach *= 2
    for row in range(reported):
        if ws.ids[ws.order[row]] < 0:
            ws.ids[ws.order[row]] = ws.next_id
            ws.next_id += 1
    for f in range(ws.count):
        ws.previous_ids[f] = ws.ids[f]
    keep(ws, PREVIOUS_FRAME)


@kernel
def _write_row(ws: Workspace, row: int, deviation: float) -> None:
    table, f, all_axes, snapshots = ws.table, ws.order[row], ws.all_axes, ws.snapshots
    errors, side = 2 * (all_axes + snapshots), band_side(ws, ws.poles, ws.order[row])
    if ws.real and not ws.banded and ws.poles[f, ws.axes - 1].imag < 0:
        side = -1
    for axis in range(ws.axes):
        column, rate, parameter = ws.columns[axis], ws.rates[axis], 2 * (f * ws.axes + axis)
        angle = side * ws.poles[f, axis].imag
        if not (ws.real and axis == ws.axes - 1):
            angle = wrap_angle(angle)
        table[row, column] = angle / TURN * rate + 0.0
        table[row, all_axes + column] = ws.poles[f, axis].real * rate
        for part in range(2):
            variance = pole_variance(ws, parameter + part)
            is_stuck = part == 0 and ws.damped[axis] and ws.equations.held[parameter]
            error = math.inf if is_stuck or variance == math.inf else deviation * math.sqrt(variance) * rate
            table[row, errors + (1 - part) * all_axes + column] = error / TURN if part else error
    for snapshot in range(snapshots):
        amplitude, column = ws.amplitudes[snapshot, f], 2 * (all_axes + snapshot)
        table[row, column], table[row, column + 1] = (
            amplitude.real / ws.scale,
            side * amplitude.imag / ws.scale,
        )
        for part in range(2):
            variance, unit = (
                amplitude_variance(ws, snapshot, f, part == 1),
                abs(amplitude) if part else ws.scale,
            )
            error = deviation * math.sqrt(variance) / unit if variance < math.inf and unit > 0 else math.inf
            table[row, errors + 2 * all_axes + part * snapshots + snapshot] = error
    table[row, 2 * errors] = ws.ids[f]


@kernel
def _is_degenerate(ws: Workspace, f: int) -> bool:
    """Whether a mode ran to a limit, or is huge, cancelled by another, and not pinned down by the data."""
    needed = needed_gain(ws, False)
    for axis in range(ws.axes):
        is_stuck = not FASTEST_DECAY < ws.poles[f, axis].real < ws.most_growth[axis]
        if is_stuck and ws.unique_energy[f] > max(needed, _NOTABLE * ws.energy):
            return True
    return ws.energies[f] * ws.measured_share > _CANCELLING * ws.energy and ws.support[f] < 4 * needed


@kernel
def _stop_reason(ws: Workspace, reported: int) -> int:
    if out_of_iterations(ws) or not ws.settled:
        return MAX_ITERATIONS
    for row in range(reported):
        if _is_degenerate(ws, ws.order[row]):
            return DEGENERATE
    if ws.count_given and reported == ws.limit:
        return N_MODES
    if ws.cost * ws.band_share <= rounding_floor(ws):
        return LEAKAGE if ws.least_cost > 0 and ws.cost > _EXPLAINED * ws.energy else EXACT_FIT
    if ws.is_full and not ws.count_given:
        return MAX_MODES
    is_left = ws.count_given or ws.peaks.peaky or ws.peaks.top_score > 2 * needed_gain(ws, True)
    return NO_PROGRESS if is_left else NOISE_REACHED


@kernel
def _report(ws: Workspace) -> int:
    assess(ws)
    reported, variance = _sort_by_energy(ws), noise_variance(ws)
    _pass_on_ids(ws, reported)
    for row in range(reported):
        _write_row(ws, row, math.sqrt(variance if ws.real else variance / 2))
    reason, summary = _stop_reason(ws, reported), ws.summary
    is_short = ws.count_given and reason == NO_PROGRESS
    summary[VARIANCE], summary[CONVERGED] = (
        variance / ws.scale / ws.scale,
        reason < MAX_ITERATIONS and not is_short,
    )
    summary[STOP_REASON], summary[ITERATIONS], summary[COUNT] = reason, ws.iterations, reported
    return reported


@kernel
def fit_frame(ws: Workspace, address: int, follows: bool) -> int:
    """Fit the frame at `address`, from the previous frame's modes if it `follows` one.

    Returns the number of rows of `table` that it filled, or -1 if the frame holds NaN or inf.
    """
    if not load_frame(ws, address):
        return -1
    ws.iterations, ws.band_share, ws.is_full = 0, 1.0, False
    if not follows:
        ws.kept_count[PREVIOUS_FRAME] = ws.next_id = 0
    if ws.energy == 0:
        ws.count, ws.cost, ws.settled = 0, 0.0, True
    elif ws.kept_count[PREVIOUS_FRAME]:
        follow(ws)
    else:
        search(ws)
    return _report(ws)


@kernel
def fit_frames(
    ws: Workspace,
    address: int,
    frame_bytes: int,
    count: int,
    width: int,
    tables: Floats3,
    summaries: Floats2,
    stop: Ints,
) -> None:
    """Fit `count` frames that lie one after another, each from nothing. `width` is that of a table.

    Another thread can set stop[0] to make it return.
    """
    for frame in range(count):
        if stop[0]:
            return
        reported = fit_frame(ws, address + frame * frame_bytes, False)
        for entry in range(SUMMARY_LENGTH):
            summaries[frame, entry] = ws.summary[entry] if reported >= 0 else 0.0
        if reported < 0:
            summaries[frame, STOP_REASON] = FAILED
        for row in range(reported):
            for column in range(width):
                tables[frame, row, column] = ws.table[row, column]
