"""Variances from the normal equations. A bound that leaves a parameter room is no knowledge of it."""

import math

from fasthr._engine.constrained.buffers import Work
from fasthr._engine.constrained.equations import eliminate_amplitudes, linearize
from fasthr._engine.constrained.links import dependence
from fasthr._numba.interrupts import interrupted_in
from fasthr._numba.jit import kernel
from fasthr._numba.memory import Floats, Floats2, Read
from fasthr._numerics.bounded import factorize
from fasthr._numerics.cholesky import forward

_INVOLVED = 1e-8  # of a variance: a smaller dependence on an undetermined parameter is rounding error


@kernel
def _variance(
    matrix: Read[Floats2], size: int, count: int, pivots: Read[Floats], diagonal: Read[Floats], vector: Floats
) -> float:
    """Along `vector`, in the first `count` unknowns. Infinite if the data leaves that direction free."""
    variance = forward(matrix, size, count, pivots, vector)
    for row in range(count):
        if pivots[row] == 0 and vector[row] ** 2 > _INVOLVED * variance * abs(diagonal[row]):
            return math.inf
    return variance


@kernel
def _add_slope(work: Work, f: int, k: int, weight: float) -> None:
    """Add to `vector` how a quantity depends on the parameters."""
    for source in range(work.lines.count if weight else 0):
        if work.links.number[source, k] >= 0:
            work.system.vector[work.links.number[source, k]] += weight * dependence(work, f, k, source)


@kernel
def _shared_variance(work: Work) -> float:
    """Along the shared parameters' part of `vector`."""
    outer = work.system.outer
    for row in range(outer.size):
        outer.vector[row] = work.system.vector[work.links.locals + row]
    return _variance(outer.factor, outer.size, outer.size, outer.pivots, outer.diagonal, outer.vector)


@kernel
def _clear(work: Work) -> None:
    for row in range(work.links.locals + work.links.shared):
        work.system.vector[row] = 0.0


@kernel
def _assess_poles(work: Work, f: int) -> None:
    system, outer = work.system, work.system.outer
    for k in range(3 * work.grid.axes):
        _clear(work)
        _add_slope(work, f, k, 1.0)
        system.pole_covariances[f, k, k] = _shared_variance(work)
        for row in range(outer.size):
            system.roots[k, row] = outer.vector[row]
        for other in range(k):
            total = 0.0
            for row in range(outer.size):
                total += system.roots[k, row] * system.roots[other, row] * outer.pivots[row]
            system.pole_covariances[f, k, other] = system.pole_covariances[f, other, k] = total


@kernel
def _assess_amplitude(work: Work, snapshot: int, f: int, across: int) -> None:
    """Of its magnitude, or `across` it, of its phase times its magnitude."""
    system, links, axes, amplitude = (
        work.system,
        work.links,
        work.grid.axes,
        work.lines.amplitudes[f, snapshot],
    )
    magnitude = abs(amplitude)
    _clear(work)
    if work.kinds.polar[work.lines.kinds[f]]:
        sign = -1.0 if work.lines.values[f, 3 * axes + 2 * snapshot] < 0 else 1.0
        _add_slope(work, f, 3 * axes + across, magnitude if across else sign)
    else:
        direction = (amplitude * (1 / magnitude) if magnitude else 1.0 + 0j) * (1j if across else 1.0 + 0j)
        _add_slope(work, f, 3 * axes, direction.real)
        _add_slope(work, f, 3 * axes + 1, direction.imag)
    for axis in range(axes):
        _add_slope(work, f, axis if across else axes + axis, -magnitude * work.grid.delays[axis])
    size, place = links.locals + links.shared, 2 * snapshot + across
    own = _variance(system.whole, size, links.locals, system.pivots, system.diagonal, system.vector)
    system.amplitude_variances[f, place, 0] = own
    system.amplitude_variances[f, place, 1] = _shared_variance(work)


@kernel
def assess(work: Work) -> None:
    """Fill `pole_covariances` and `amplitude_variances`, after `descend`."""
    outer = work.system.outer
    linearize(work, False)
    for row in range(outer.size):
        outer.pinned[row] = False
    factorize(outer, 0.0)
    for f in range(work.lines.count):
        _assess_poles(work, f)
    for snapshot in range(work.grid.snapshots):
        if interrupted_in(work.grid.snapshots * work.links.count**2):
            return
        eliminate_amplitudes(work, snapshot, False)
        for f in range(work.lines.count):
            for across in range(2):
                _assess_amplitude(work, snapshot, f, across)
