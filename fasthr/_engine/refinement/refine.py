"""The refinement loop: Levenberg-Marquardt on the poles, with the amplitudes projected out.

This is variable projection with Kaufman's Jacobian. One iteration is one pass over the data.
"""

import math

from fasthr._engine.axes.gram import is_complex
from fasthr._engine.axes.memory import MANY, remembers
from fasthr._engine.axes.passes import subtract
from fasthr._engine.axes.scratch import Passes
from fasthr._engine.refinement.amplitudes import evaluate
from fasthr._engine.refinement.last_step import follow_with_amplitudes, left_after_step
from fasthr._engine.refinement.scratch import Equations
from fasthr._engine.state.modeset import ModeSet, allowed_pole, copy_modes
from fasthr._engine.state.problem import Problem
from fasthr._engine.state.significance import noise_variance
from fasthr._numba.interrupts import interrupted
from fasthr._numba.jit import deferred, inline, kernel
from fasthr._numba.memory import Floats, Read
from fasthr._numerics.cholesky import backward, factorize_damped, forward
from fasthr._numerics.scalars import norm2

_CONVERGED = 1e-3  # of the noise variance: the remaining step is 0.05 standard errors long
_LONGEST_STEP = 3.0  # in radians over the record: half a bin
_HOPE = 1.5  # times what the next step promises: about the most that all further steps gain
_FINAL_CRAWL = 1e-6  # progress this slow counts as convergence
_SLOW = 0.1  # a step that promises more than this share of the last one's promise converges only linearly
_GOOD_STEP, _POOR_STEP = 0.5, 0.1  # of its promise: what a step must gain to lower or to raise the caution
_CAUTION_AFTER_FAILURE, _CAUTION_AFTER_POOR_STEP = 1e-3, 1e-4  # at least, since it starts from 0
TAME = 4.0  # times the signal's energy: a larger mode is mostly cancelled by another
_RELEASED = 1.0  # the same: the restraint ends below this, and not at TAME, so that it does not flicker
_RATE_SLACK = 3.0  # the restraint follows the noise level only this closely, since a change costs a pass
_MOST_RENEWALS = 6  # of the restraint in one refinement
_LEAST_RESTRAINT = 1e-12  # a weaker one is lost in the rounding of the Gram matrix
_OF_A_MISFIT = 1e-2  # of a residual that is not noise: a gain that says nothing, however many the samples
_WANDERING, _LINGERING = 0.1, 0.02  # variances, for each of many modes
_MOST_STEPS = 200  # of a final refinement


@inline
def add_pole_part(out: Floats, row: int, amplitude: complex, value: complex) -> None:
    """The chain rule from (amplitude * change of pole) to the change of the pole."""
    turned = amplitude.conjugate() * value
    out[row] += turned.real
    out[row + 1] += turned.imag


@kernel
def linearize(
    problem: Read[Problem], modes: Read[ModeSet], passes: Read[Passes], equations: Equations
) -> None:
    """The normal equations for the poles, after `evaluate`."""
    count, axes = modes.count, problem.axes
    gram, normal, gradient, held = equations.gram.matrix, equations.normal, equations.gradient, equations.held
    for f in range(count):
        for g in range(f, count):
            inner = mirrored = 0j
            for snapshot in range(problem.snapshots):
                inner += modes.amplitudes[f, snapshot].conjugate() * modes.amplitudes[g, snapshot]
                mirrored += (modes.amplitudes[f, snapshot] * modes.amplitudes[g, snapshot]).conjugate()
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
            row, damping = 2 * (f * axes + axis), modes.poles[f, axis].real
            gradient[row] = gradient[row + 1] = 0.0
            for snapshot in range(problem.snapshots):
                add_pole_part(
                    gradient, row, modes.amplitudes[f, snapshot], passes.projections[snapshot, f, 1 + axis]
                )
            at_limit = (
                damping >= problem.most_growth[axis]
                if gradient[row] > 0
                else damping <= problem.fastest_decay
            )
            held[row], held[row + 1] = at_limit or not problem.damped[axis], modes.on_real_axis[f]


@inline
def factorize(problem: Read[Problem], modes: Read[ModeSet], equations: Equations, caution: float) -> None:
    size, normal, factor = 2 * modes.count * problem.axes, equations.normal, equations.factor
    factorize_damped(
        normal,
        size,
        is_complex(problem),
        equations.held,
        caution,
        factor,
        equations.diagonal,
        equations.pivots,
    )


@kernel
def _plan_step(problem: Read[Problem], modes: Read[ModeSet], equations: Equations, caution: float) -> float:
    """Solve for the step, and return the fall in cost that it promises."""
    size = 2 * modes.count * problem.axes
    factorize(problem, modes, equations, caution)
    for row in range(size):
        equations.step[row] = equations.gradient[row]
    promised = forward(equations.factor, size, size, equations.pivots, equations.step)
    backward(equations.factor, size, equations.pivots, equations.step)
    return promised


@kernel
def _take_step(problem: Read[Problem], modes: ModeSet, equations: Read[Equations]) -> None:
    for f in range(modes.count):
        for axis in range(problem.axes):
            row, pole = 2 * (f * problem.axes + axis), equations.last_step.poles[f, axis]
            step = complex(equations.step[row], equations.step[row + 1])
            longest = _LONGEST_STEP / problem.shape[axis] + abs(pole.real)
            if norm2(step) > longest * longest:
                step *= longest / abs(step)
            modes.poles[f, axis] = allowed_pole(problem, axis, pole + step)


@deferred
def _leave_the_settled(
    problem: Read[Problem], modes: Read[ModeSet], equations: Equations, least: float
) -> None:
    """Cancel each mode's step that would change the model by less energy than `least`."""
    size = 2 * problem.axes
    for f in range(modes.count):
        change = 0.0
        for row in range(f * size, (f + 1) * size):
            change += equations.step[row] ** 2 * equations.normal[row, row]
        for row in range(f * size, (f + 1) * size if change < least else 0):
            equations.step[row] = 0.0


@inline
def out_of_iterations(problem: Read[Problem], equations: Read[Equations]) -> bool:
    return equations.iterations >= problem.max_iterations or interrupted()


@kernel
def _renew_restraint(
    problem: Read[Problem], modes: ModeSet, equations: Read[Equations], may_end: bool, is_strict: bool
) -> bool:
    """Modes that are huge only to cancel each other pay for their energy. Returns whether the rate changed.

    It is a prior that no mode is much larger than the signal, and moves only what the data leaves free.
    """
    rate = max(noise_variance(problem, modes), _OF_A_MISFIT * min(modes.cost, modes.misfit)) / (
        TAME * problem.energy
    )
    is_tame = equations.largest < (_RELEASED if is_strict else TAME) * problem.energy
    if modes.restraint:
        is_tame = may_end and equations.largest < _RELEASED * problem.energy
    if is_tame or rate < _LEAST_RESTRAINT:
        rate = 0.0
    if modes.restraint / _RATE_SLACK <= rate <= modes.restraint * _RATE_SLACK:
        return False
    modes.restraint = rate
    return True


@inline
def _is_the_last(
    problem: Read[Problem],
    modes: Read[ModeSet],
    passes: Read[Passes],
    equations: Read[Equations],
    promised: float,
) -> bool:
    """Whether the planned step is sure to settle the modes, and to gain what it promises."""
    variance = noise_variance(problem, modes)
    is_plain = not (modes.restraint or problem.phased or passes.stand_in)
    if not (is_plain and modes.cost_error < _CONVERGED * variance and promised < 0.5 * modes.cost):
        return False
    return (
        left_after_step(problem, modes, equations, variance) < _CONVERGED * problem.colour.lowest * variance
    )


@kernel
def refine(
    problem: Read[Problem],
    modes: ModeSet,
    passes: Passes,
    equations: Equations,
    most_steps: int,
    crawl: float,
    goal: float,
) -> None:
    """Evaluate the current poles and improve them.

    Ends on convergence, or when progress has turned slow and gains under the share `crawl` of the cost.
    `settled` tells which. It also gives up once the cost cannot be expected to fall below `goal`.
    """
    evaluate(problem, modes, passes, equations)
    equations.iterations += not out_of_iterations(problem, equations)
    caution, gain, last_promised, accepted = 0.0, math.inf, math.inf, True
    renewals, is_strict = (
        0,
        passes.stand_in != 0 and modes.misfit > 0,
    )  # a block's energy counts its own modes twice
    for step in range(most_steps + 1):
        if accepted:
            # It ends only at the start: let go later, the modes would run away again.
            if renewals < _MOST_RENEWALS and _renew_restraint(
                problem, modes, equations, step == 0, is_strict
            ):
                evaluate(problem, modes, passes, equations)
                renewals, gain = renewals + 1, math.inf  # the last step's gain was on other terms
            linearize(problem, modes, passes, equations)
            copy_modes(modes, equations.last_step)
            cost_error, charge = modes.cost_error, equations.charge
        cost, promised = equations.last_step.cost, _plan_step(problem, modes, equations, caution)
        is_exact = cost <= problem.resolution * problem.energy and (
            not accepted or promised < 0.1 * cost or cost == 0
        )
        settled = is_exact or promised <= _CONVERGED * problem.colour.lowest * noise_variance(problem, modes)
        settled = settled or (accepted and min(gain, promised) < problem.tolerance * modes.band_share * cost)
        crawls = accepted and gain < crawl * modes.band_share * cost and promised > _SLOW * last_promised
        # Among many modes some always wander. A trial need not wait for them, nor the end for long.
        if modes.count > MANY and accepted and step:
            wandering = _WANDERING
            if crawl <= _FINAL_CRAWL:
                wandering = _LINGERING * (promised > _SLOW * last_promised and not passes.stand_in)
            crawls = crawls or promised < wandering * modes.count * problem.colour.lowest * noise_variance(
                problem, modes
            )
        is_hopeless = accepted and cost - _HOPE * promised > goal
        equations.stalls += step == most_steps and not (settled or crawls or is_hopeless)
        if settled or crawls or is_hopeless or step == most_steps or out_of_iterations(problem, equations):
            break
        if accepted and caution == 0 and _is_the_last(problem, modes, passes, equations, promised):
            _take_step(problem, modes, equations)
            follow_with_amplitudes(problem, modes, passes, equations)
            modes.cost, settled = cost - promised, True
            break
        if remembers(problem, modes.count, passes):
            # Together these are under half of what ends the refinement.
            least = _WANDERING if crawl > _FINAL_CRAWL else _CONVERGED / modes.count
            least *= 0.5 * problem.colour.lowest * noise_variance(problem, modes)
            _leave_the_settled(problem, modes, equations, min(least, 0.5 * promised / modes.count))
        _take_step(problem, modes, equations)
        evaluate(problem, modes, passes, equations)
        equations.iterations += 1
        gain, last_promised = cost + charge - modes.cost - equations.charge, promised
        accepted = gain > -(cost_error + modes.cost_error) and modes.cost_error <= 0.1 * cost
        if not accepted:
            modes.cost = cost
            caution = max(10 * caution, _CAUTION_AFTER_FAILURE)
        elif gain > _GOOD_STEP * promised - cost_error:
            caution = 0.1 * caution
        elif gain < _POOR_STEP * promised:
            caution = max(3 * caution, _CAUTION_AFTER_POOR_STEP)
    if not accepted:
        copy_modes(equations.last_step, modes)
        evaluate(problem, modes, passes, equations)
        linearize(problem, modes, passes, equations)
    modes.settled = settled or (crawls and crawl <= _FINAL_CRAWL)
    if modes.cost_error > 0.1 * noise_variance(problem, modes):
        subtract(problem, modes, passes)  # callers compare costs on the scale of the noise


@inline
def refine_fully(problem: Read[Problem], modes: ModeSet, passes: Passes, equations: Equations) -> None:
    refine(problem, modes, passes, equations, _MOST_STEPS, _FINAL_CRAWL, math.inf)
