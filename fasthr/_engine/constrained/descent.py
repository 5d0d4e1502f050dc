"""Levenberg-Marquardt on the shared parameters, within their bounds, with the amplitudes projected out."""

import math

from fasthr._engine.constrained.amplitudes import renew_amplitudes, solve_amplitudes, stepped
from fasthr._engine.constrained.buffers import Work
from fasthr._engine.constrained.equations import linearize
from fasthr._engine.constrained.links import arrange, follow_ties
from fasthr._engine.constrained.passes import subtract
from fasthr._engine.constrained.tables import tabulate
from fasthr._numba.interrupts import interrupted
from fasthr._numba.jit import kernel
from fasthr._numerics.bounded import bounded_step

_CANCELLED = 1e-5  # a cost below this share of the residual that it came from is found again
_ROUNDING = 1e-13  # of a cost
_ATOM_ROUNDING = 1e-2  # of the root of cost times floor: rounding in the atoms moves a cost by about this
_GOOD_STEP, _POOR_STEP = 0.5, 0.1  # of its promise: what a step must gain to lower or to raise the caution
_CAUTION_AFTER_FAILURE, _CAUTION_AFTER_POOR_STEP = 1e-3, 1e-4  # at least, since it starts from 0
_SPARE_CONVERGENCE = 1e-9  # of the tolerance: where the spare steps end
_SLOW = 0.1  # a step that promises more than this share of the last one's promise converges only linearly
_HOPE = 3.0  # times what the next step promises: about the most that all further steps gain
_LONGEST_CHANGE = 1.0  # of an envelope's weight, whose terms have unit size


@kernel
def evaluate(work: Work, afresh: bool, is_first: bool) -> None:
    """The best amplitudes for the poles at hand, with the cost and the projections."""
    follow_ties(work, 0, 3 * work.grid.axes, 0)
    is_pooling = work.shape.pooled and work.shape.terms > 0
    for round_ in range(3):
        if round_ == 0 or is_pooling:
            tabulate(work)
        energy = cost = subtract(work, True)
        for snapshot in range(work.grid.snapshots):
            if not interrupted():
                cost -= solve_amplitudes(work, snapshot, afresh and round_ == 0, energy)
        work.system.cost = max(cost, 0.0) if cost == cost else math.inf
        if cost >= _CANCELLED * energy and not (is_first and is_pooling and round_ == 0):
            return


@kernel
def _exchange(work: Work, saves: bool) -> None:
    """Save the values, or bring them back."""
    lines, shape = work.lines, work.shape
    source, target = (lines.values, lines.saved) if saves else (lines.saved, lines.values)
    for f in range(lines.count):
        for k in range(3 * work.grid.axes + 2 * work.grid.snapshots):
            target[f, k] = source[f, k]
    source, target = (shape.weights, shape.saved) if saves else (shape.saved, shape.weights)
    for term in range(shape.terms):
        target[term, 0], target[term, 1] = source[term, 0], source[term, 1]
    for snapshot in range(0 if saves else work.grid.snapshots):
        renew_amplitudes(work, snapshot)


@kernel
def _set_box(work: Work) -> None:
    """A step is kept to the bounds, and to about half a bin or a line's width."""
    links, lines, outer, axes = work.links, work.lines, work.system.outer, work.grid.axes
    for row in range(links.shared):
        outer.low[row], outer.high[row] = -_LONGEST_CHANGE, _LONGEST_CHANGE
    for row in range(links.shared - 2 * work.shape.terms):
        f, k = links.owner[links.locals + row, 0], links.owner[links.locals + row, 1]
        axis, kind, value = k % axes, lines.kinds[f], lines.values[f, k]
        longest = (
            work.grid.reach[axis]
            + abs(lines.values[f, axes + axis])
            + math.sqrt(lines.values[f, 2 * axes + axis])
        )
        if k >= 2 * axes:
            longest *= longest
        outer.low[row] = max(work.kinds.low[kind, k] - value, -longest)
        outer.high[row] = min(work.kinds.high[kind, k] - value, longest)


@kernel
def _take_step(work: Work) -> None:
    links, lines, step = work.links, work.lines, work.system.outer.step
    poles = links.shared - 2 * work.shape.terms
    for row in range(poles):
        f, k = links.owner[links.locals + row, 0], links.owner[links.locals + row, 1]
        low, high = work.kinds.low[lines.kinds[f], k], work.kinds.high[lines.kinds[f], k]
        lines.values[f, k] = stepped(lines.values[f, k], step[row], low, high)
    for row in range(2 * work.shape.terms):
        work.shape.weights[row // 2, row % 2] += step[poles + row]


@kernel
def descend(
    work: Work, afresh: bool, most_steps: int, spare_steps: int, tolerance: float, crawl: float, goal: float
) -> None:
    """Evaluate the lines and improve them, and leave their residual. `afresh` forgets their phases.

    It has settled once a step promises less than the share `tolerance` of the cost, and then takes up to
    `spare_steps` more. It gives up on slow progress under the share `crawl`, or if `goal` is out of reach.
    """
    system, outer = work.system, work.system.outer
    arrange(work)
    for snapshot in range(work.grid.snapshots):
        renew_amplitudes(work, snapshot)
    evaluate(work, afresh, True)
    system.iterations, system.settled = 1, False
    caution, cost, gain, last_promised, accepted = 0.0, system.cost, math.inf, math.inf, True
    for step in range(most_steps + 1):
        if accepted:
            cost = system.cost
            linearize(work, True)
            _exchange(work, True)
            _set_box(work)
        promised = bounded_step(outer, caution)
        rounding = _ROUNDING * cost + _ATOM_ROUNDING * math.sqrt(cost * system.floor)
        is_exact = cost <= system.floor and (not accepted or promised < 0.1 * cost or cost == 0)
        if is_exact or not promised > tolerance * cost:
            system.settled, spare_steps = True, spare_steps - 1
            if is_exact or spare_steps < 0 or not promised > _SPARE_CONVERGENCE * tolerance * cost:
                break
        elif accepted and gain < crawl * cost and promised > _SLOW * last_promised:
            system.settled = system.settled or crawl <= tolerance
            break
        if step == most_steps or (accepted and step and cost - _HOPE * promised > goal) or interrupted():
            break
        _take_step(work)
        evaluate(work, False, False)
        system.iterations += 1
        gain, last_promised = cost - system.cost, promised
        accepted = gain > -rounding and outer.gain > 0
        if not accepted:
            caution = max(10 * caution, _CAUTION_AFTER_FAILURE)
            _exchange(work, False)
        elif gain > _GOOD_STEP * outer.gain - rounding:
            caution *= 0.1
        elif gain < _POOR_STEP * outer.gain:
            caution = max(3 * caution, _CAUTION_AFTER_POOR_STEP)
    if not accepted:
        evaluate(work, False, False)
    system.cost = subtract(work, False)
