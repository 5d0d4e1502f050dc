"""The refinement loop: Levenberg-Marquardt on the poles, with the amplitudes projected out.

This is variable projection with Kaufman's Jacobian. One iteration is one pass over the data.
"""

import math

from fasthr._engine.axes.gram import prepare_atoms
from fasthr._engine.axes.passes import project, subtract
from fasthr._engine.state.modeset import allowed_pole, keep, noise_variance, recall
from fasthr._engine.state.workspace import LAST_STEP, Workspace
from fasthr._numba.jit import inline, kernel
from fasthr._numba.memory import Floats
from fasthr._numerics.cholesky import backward, eliminate, forward
from fasthr._numerics.scalars import FASTEST_DECAY, norm2

_CONVERGED = 1e-3  # of the noise variance: the remaining step is 0.05 standard errors long
_COST_ACCURACY = 1e-3
_LONGEST_STEP = 3.0  # in radians over the record: half a bin
_HOPE = 1.5  # times what the next step promises: about the most that all further steps gain
_FINAL_CRAWL = 1e-6  # progress this slow counts as convergence


@kernel
def _solve_amplitudes(ws: Workspace, adds: bool) -> float:
    """Fit the amplitudes to the projections, and leave the gradient in them. Returns the energy explained."""
    equations, count, axes = ws.equations, ws.count, ws.axes
    vector, projections = equations.vector, equations.projections
    explained = moved = 0.0
    for snapshot in range(ws.snapshots):
        for f in range(count):
            for k in range(axes + 1):
                row = 2 * f if k == 0 else 2 * (count + f * axes + k - 1)
                vector[row], vector[row + 1] = (
                    projections[snapshot, f, k].real,
                    projections[snapshot, f, k].imag,
                )
        explained += forward(equations.gram, 2 * count * (axes + 1), 2 * count, equations.gram_pivots, vector)
        backward(equations.gram, 2 * count, equations.gram_pivots, vector)
        for f in range(count):
            change = complex(vector[2 * f], vector[2 * f + 1])
            ws.amplitudes[snapshot, f] = ws.amplitudes[snapshot, f] + change if adds else change
            moved += norm2(change) * (equations.gram_diagonal[2 * f] + equations.gram_diagonal[2 * f + 1])
            for axis in range(axes):
                row = 2 * (count + f * axes + axis)
                projections[snapshot, f, 1 + axis] = complex(vector[row], vector[row + 1])
    ws.cost_error = ws.rounding * (ws.cost + moved)
    return explained


@kernel
def evaluate(ws: Workspace) -> None:
    """The best amplitudes for the current poles, with the cost and its gradient."""
    ws.cost, ws.cost_error = ws.energy, 0.0
    if ws.count:
        prepare_atoms(ws)
        project(ws, ws.tiles.data, ws.snapshots, 0, ws.count)
        ws.cost -= _solve_amplitudes(ws, False)
    # A close fit makes that difference cancel. Then fit the residual itself, which is small.
    for _ in range(3):
        if ws.cost_error <= _COST_ACCURACY * ws.cost:
            break
        subtract(ws)
        project(ws, ws.tiles.residual, ws.snapshots, 0, ws.count)
        ws.cost -= _solve_amplitudes(ws, True)
    ws.cost = max(ws.cost, 0.0)
    ws.residual_is_current = ws.peaks_are_current = ws.is_assessed = False


@inline
def add_pole_part(out: Floats, row: int, amplitude: complex, value: complex) -> None:
    """The chain rule from (amplitude * change of pole) to the change of the pole."""
    turned = amplitude.conjugate() * value
    out[row] += turned.real
    out[row + 1] += turned.imag


@kernel
def linearize(ws: Workspace) -> None:
    """The normal equations for the poles, after `evaluate`."""
    equations, count, axes = ws.equations, ws.count, ws.axes
    gram, normal, gradient, held = equations.gram, equations.normal, equations.gradient, equations.held
    for f in range(count):
        for g in range(f, count):
            inner = mirrored = 0j
            for snapshot in range(ws.snapshots):
                inner += ws.amplitudes[snapshot, f].conjugate() * ws.amplitudes[snapshot, g]
                mirrored += (ws.amplitudes[snapshot, f] * ws.amplitudes[snapshot, g]).conjugate()
            for row in range(2 * f * axes, 2 * (f + 1) * axes, 2):
                for column in range(max(row, 2 * g * axes), 2 * (g + 1) * axes, 2):
                    # A 2x2 block acts as x -> p * x + q * conj(x), and the amplitudes scale p and q.
                    i, j = 2 * count + row, 2 * count + column
                    a, b, d = gram[i, j], gram[i, j + 1], gram[i + 1, j + 1]
                    c = b if i == j else gram[i + 1, j]
                    p, q = 0.5 * complex(a + d, c - b) * inner, 0.5 * complex(a - d, c + b) * mirrored
                    normal[row, column], normal[row, column + 1] = p.real + q.real, q.imag - p.imag
                    normal[row + 1, column], normal[row + 1, column + 1] = p.imag + q.imag, p.real - q.real
        for axis in range(axes):
            row, damping = 2 * (f * axes + axis), ws.poles[f, axis].real
            gradient[row] = gradient[row + 1] = 0.0
            for snapshot in range(ws.snapshots):
                add_pole_part(
                    gradient, row, ws.amplitudes[snapshot, f], equations.projections[snapshot, f, 1 + axis]
                )
            at_limit = damping >= ws.most_growth[axis] if gradient[row] > 0 else damping <= FASTEST_DECAY
            held[row], held[row + 1] = at_limit or not ws.damped[axis], ws.on_real_axis[f]


@kernel
def factorize(ws: Workspace, caution: float) -> None:
    """Factor the normal equations with Marquardt's term. Held parameters get a zero pivot, and so no step."""
    equations, size = ws.equations, 2 * ws.count * ws.axes
    normal, factor = equations.normal, equations.factor
    for row in range(size):
        for column in range(row, size):
            factor[row, column] = normal[row, column]
        factor[row, row] = 0.0 if equations.held[row] else normal[row, row] * (1 + caution)
    eliminate(factor, size, size, equations.normal_diagonal, equations.normal_pivots)


@kernel
def _plan_step(ws: Workspace, caution: float) -> float:
    """Solve for the step, and return the fall in cost that it promises."""
    equations, size = ws.equations, 2 * ws.kept_count[LAST_STEP] * ws.axes
    factorize(ws, caution)
    for row in range(size):
        equations.step[row] = equations.gradient[row]
    promised = forward(equations.factor, size, size, equations.normal_pivots, equations.step)
    backward(equations.factor, size, equations.normal_pivots, equations.step)
    return promised


@kernel
def _take_step(ws: Workspace) -> None:
    for f in range(ws.count):
        for axis in range(ws.axes):
            row, pole = 2 * (f * ws.axes + axis), ws.kept_poles[LAST_STEP, f, axis]
            step = complex(ws.equations.step[row], ws.equations.step[row + 1])
            longest = _LONGEST_STEP / ws.shape[axis] + abs(pole.real)
            if norm2(step) > longest * longest:
                step *= longest / abs(step)
            ws.poles[f, axis] = allowed_pole(ws, axis, pole + step)


@inline
def out_of_iterations(ws: Workspace) -> bool:
    return ws.iterations >= ws.max_iterations


@kernel
def refine(ws: Workspace, most_steps: int, crawl: float, goal: float) -> None:
    """Evaluate the current poles and improve them.

    Ends on convergence, or when progress has turned slow and gains under the share `crawl` of the cost.
    `settled` tells which. It also gives up once the cost cannot be expected to fall below `goal`.
    """
    evaluate(ws)
    ws.iterations += not out_of_iterations(ws)
    caution, gain, last_promised, accepted = 0.0, math.inf, math.inf, True
    for step in range(most_steps + 1):
        if accepted:
            linearize(ws)
            keep(ws, LAST_STEP)
            cost_error = ws.cost_error
        cost, promised = ws.kept_cost[LAST_STEP], _plan_step(ws, caution)
        is_exact = cost <= ws.resolution * ws.energy and (not accepted or promised < 0.1 * cost or cost == 0)
        settled = is_exact or promised <= _CONVERGED * noise_variance(ws)
        crawls = accepted and gain < crawl * ws.band_share * cost and promised > 0.1 * last_promised
        is_hopeless = accepted and cost - _HOPE * promised > goal
        if settled or crawls or is_hopeless or step == most_steps or out_of_iterations(ws):
            break
        _take_step(ws)
        evaluate(ws)
        ws.iterations += 1
        gain, last_promised = cost - ws.cost, promised
        accepted = gain > -(cost_error + ws.cost_error) and ws.cost_error <= 0.1 * cost
        if not accepted:
            ws.cost = cost
            caution = max(10 * caution, 1e-3)
        elif gain > 0.5 * promised - cost_error:
            caution = 0.1 * caution
        elif gain < 0.1 * promised:
            caution = max(3 * caution, 1e-4)
    if not accepted:
        recall(ws, LAST_STEP)
        evaluate(ws)
        linearize(ws)
    ws.settled = settled or (crawls and crawl <= _FINAL_CRAWL)
    if ws.cost_error > 0.1 * noise_variance(ws):
        subtract(ws)  # callers compare costs on the scale of the noise


@inline
def refine_fully(ws: Workspace) -> None:
    refine(ws, 200, _FINAL_CRAWL, math.inf)
