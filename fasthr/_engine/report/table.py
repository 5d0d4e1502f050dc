"""Writing the modes and their errors as the table that `Fit` wraps."""

import math

from fasthr._engine.axes.products import axis_moments
from fasthr._engine.axes.scratch import Gram, Passes
from fasthr._engine.refinement.errors import amplitude_variance, pole_variance
from fasthr._engine.refinement.scratch import Equations
from fasthr._engine.report.scratch import Report
from fasthr._engine.state.geometry import band_side
from fasthr._engine.state.modeset import ModeSet, amplitude_energy
from fasthr._engine.state.problem import Problem
from fasthr._numba.jit import kernel
from fasthr._numba.memory import Read
from fasthr._numerics.scalars import TURN, wrap_angle


@kernel
def record_energy(
    problem: Read[Problem], modes: Read[ModeSet], passes: Read[Passes], gram: Gram, f: int
) -> float:
    total = 0.0
    for unconjugated in range(1 + problem.real):
        axis_moments(problem, passes, gram, f, f, unconjugated == 1, False)
        weight = 0j if unconjugated else amplitude_energy(problem, modes, f) + 0j
        for snapshot in range(problem.snapshots * unconjugated):
            weight += modes.amplitudes[f, snapshot] * modes.amplitudes[f, snapshot]
        for axis in range(problem.axes):
            weight *= gram.moments[axis, 0]
        total += weight.real / (1 + problem.real)
    return total


@kernel
def sort_by_energy(
    problem: Read[Problem], modes: Read[ModeSet], passes: Read[Passes], gram: Gram, report: Report
) -> None:
    """Choose the modes to report, strongest first."""
    order, rows = report.order, 0
    for f in range(modes.count):
        if band_side(problem, modes.poles, f):
            energy = report.energies[f] = record_energy(problem, modes, passes, gram, f)
            place = rows
            while place > 0 and report.energies[order[place - 1]] < energy:
                order[place] = order[place - 1]
                place -= 1
            order[place] = f
            rows += 1
    report.rows = min(rows, problem.limit)


@kernel
def write_row(
    problem: Read[Problem],
    modes: Read[ModeSet],
    equations: Equations,
    report: Report,
    row: int,
    deviation: float,
) -> None:
    table, f, all_axes, snapshots = report.table, report.order[row], report.all_axes, problem.snapshots
    errors, side = 2 * (all_axes + snapshots), band_side(problem, modes.poles, f)
    if problem.real and not problem.banded and modes.poles[f, problem.axes - 1].imag < 0:
        side = -1
    for axis in range(problem.axes):
        column, rate, parameter = report.columns[axis], report.rates[axis], 2 * (f * problem.axes + axis)
        angle = side * modes.poles[f, axis].imag
        if not (problem.real and axis == problem.axes - 1):
            angle = wrap_angle(angle)
        table[row, column] = angle / TURN * rate + 0.0
        table[row, all_axes + column] = modes.poles[f, axis].real * rate
        for part in range(2):
            variance = pole_variance(problem, modes, equations, parameter + part)
            is_stuck = part == 0 and problem.damped[axis] and equations.held[parameter]
            error = math.inf if is_stuck or variance == math.inf else deviation * math.sqrt(variance) * rate
            table[row, errors + (1 - part) * all_axes + column] = error / TURN if part else error
    for snapshot in range(snapshots):
        amplitude, column = modes.amplitudes[f, snapshot], 2 * (all_axes + snapshot)
        table[row, column] = amplitude.real / problem.scale
        table[row, column + 1] = side * amplitude.imag / problem.scale
        for part in range(2):
            variance = amplitude_variance(problem, modes, equations, snapshot, f, part == 1)
            unit = abs(amplitude) if part else problem.scale
            error = deviation * math.sqrt(variance) / unit if variance < math.inf and unit > 0 else math.inf
            table[row, errors + 2 * all_axes + part * snapshots + snapshot] = error
    table[row, 2 * errors] = modes.ids[f]
