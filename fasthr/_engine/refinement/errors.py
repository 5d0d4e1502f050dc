"""Standard errors from the normal equations, and how well the data supports each mode."""

import math

from fasthr._engine.refinement.refine import add_pole_part, factorize, linearize
from fasthr._engine.state.workspace import Workspace
from fasthr._numba.jit import inline, kernel
from fasthr._numerics.cholesky import forward
from fasthr._numerics.scalars import norm2


@kernel
def _pole_variance(ws: Workspace) -> float:
    """For the combination of pole parameters in `step`; infinite if the data leaves one of them free."""
    equations, size = ws.equations, 2 * ws.count * ws.axes
    variance = forward(equations.factor, size, size, equations.normal_pivots, equations.step)
    for row in range(size):
        is_free = equations.normal_pivots[row] == 0 and not equations.held[row]
        if is_free and equations.step[row] ** 2 > 1e-8 * variance * abs(equations.normal_diagonal[row]):
            return math.inf
    return variance


@kernel
def pole_variance(ws: Workspace, row: int) -> float:
    """In units of the noise variance of one real number, as all variances here. Needs `assess` first."""
    for other in range(2 * ws.count * ws.axes):
        ws.equations.step[other] = other == row
    return _pole_variance(ws)


@kernel
def _amplitude_variance(ws: Workspace, snapshot: int, f: int, of_phase: bool) -> float:
    """Along the amplitude or across it, with the poles held. Leaves its dependence on them in `step`."""
    equations, count, vector = ws.equations, ws.count, ws.equations.vector
    amplitude, size = ws.amplitudes[snapshot, f], 2 * count * (ws.axes + 1)
    direction = amplitude * (1 / abs(amplitude)) if amplitude != 0 else 1.0 + 0j
    if of_phase:
        direction *= 1j
    for row in range(size):
        vector[row] = 0.0
    vector[2 * f], vector[2 * f + 1] = direction.real, direction.imag
    variance = forward(equations.gram, size, 2 * count, equations.gram_pivots, vector)
    for g in range(count):
        for axis in range(ws.axes):
            row = 2 * (g * ws.axes + axis)
            value = complex(vector[2 * count + row], vector[2 * count + row + 1])
            if g == f:
                value -= direction * ws.delays[axis]
            equations.step[row] = equations.step[row + 1] = 0.0
            add_pole_part(equations.step, row, ws.amplitudes[snapshot, g], value)
    return variance if equations.gram_pivots[2 * f] > 0 else math.inf


@kernel
def amplitude_variance(ws: Workspace, snapshot: int, f: int, of_phase: bool) -> float:
    return _amplitude_variance(ws, snapshot, f, of_phase) + _pole_variance(ws)


@inline
def amplitude_energy(ws: Workspace, f: int) -> float:
    total = 0.0
    for snapshot in range(ws.snapshots):
        total += norm2(ws.amplitudes[snapshot, f])
    return total


@inline
def atom_energy(ws: Workspace, f: int) -> float:
    """About the energy of mode `f` by itself."""
    return amplitude_energy(ws, f) * ws.equations.gram_diagonal[2 * f]


@kernel
def assess(ws: Workspace) -> None:
    """Fill `unique_energy` and `support`, after `evaluate`."""
    if ws.is_assessed:
        return
    ws.is_assessed = True
    linearize(ws)
    factorize(ws, 0.0)
    for f in range(ws.count):
        strongest = 0
        for snapshot in range(ws.snapshots):
            if norm2(ws.amplitudes[snapshot, f]) > norm2(ws.amplitudes[strongest, f]):
                strongest = snapshot
        poles_held = _amplitude_variance(ws, strongest, f, False)
        # A mode's own poles raise its variance by up to 1 + 3 * axes; only its neighbours raise it further.
        poles_free = (poles_held + _pole_variance(ws)) / (1 + 3 * ws.axes)
        ws.unique_energy[f] = amplitude_energy(ws, f) / poles_held
        ws.support[f] = amplitude_energy(ws, f) / max(poles_held, poles_free)
