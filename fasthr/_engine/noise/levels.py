"""The noise's level at one place, for what the filters do not whiten: ridges, drift, and axes with gaps."""

import math

from fasthr._engine.axes.passes import renew_residual
from fasthr._engine.axes.scratch import Passes
from fasthr._engine.axes.whitening import flatten
from fasthr._engine.noise.ridges import level_ridges, probe_fibre, ridge_under
from fasthr._engine.noise.scratch import CELLS, Learning
from fasthr._engine.state.colour import SHORT
from fasthr._engine.state.modeset import ModeSet
from fasthr._engine.state.problem import Problem
from fasthr._numba.jit import deferred, inline, kernel
from fasthr._numba.memory import Ints2, Read
from fasthr._numerics.fft import Transform, bin_at, slot_of
from fasthr._numerics.scalars import TURN, cexp, norm2

_DRIFT_PROBES = 8  # bins around a slow mode
_RED = 4.0  # times the mean level, at frequency 0
_STILL_RISING = 3.0  # from those bins to the lowest, as for 1/f noise
_QUANTILES = 8  # of a mode's line shape, over which the spectrum is averaged


@kernel
def _gain(problem: Read[Problem], axis: int, angle: float) -> float:
    """The filter's, in power: the reciprocal of the noise's spectrum."""
    order, turn, total = problem.colour.orders[axis], cexp(-1j * angle), 0j
    for lag in range(order, -1, -1):
        total = total * turn + problem.colour.taps[axis, order, lag]
    return norm2(total)


@kernel
def _smooth_level(problem: Read[Problem], axis: int, damping: float, angle: float, span: int) -> float:
    """What an atom takes from the noise. Its tails reach the whole spectrum, whose mean is 1."""
    total, width = 0.0, abs(damping) + 1 / span
    for step in range(_QUANTILES):
        total += 1 / _gain(
            problem, axis, angle + width * math.tan(math.pi * ((step + 0.5) / _QUANTILES - 0.5))
        )
    return total / _QUANTILES + min(width, 0.5)


@inline
def _scale_slot(transform: Transform, size: int, length: int, stride: int, slot: int, weight: float) -> None:
    for first in range(slot * stride, size, length * stride):
        for inner in range(stride):
            transform.power[first + inner] *= weight


@inline
def forget_drift(problem: Read[Problem], work: Learning) -> None:
    for axis in range(problem.axes * work.has_drift):
        work.drift[axis] = 0.0
    work.has_drift = False


@deferred
def level_spectrum(
    problem: Read[Problem], transform: Transform, work: Learning, level: int, spans: Read[Ints2]
) -> None:
    """Divide `power` by the level at each point."""
    colour, size, stride = problem.colour, transform.size[level], 1
    for axis in range(problem.axes - 1, -1, -1):
        length = transform.lengths[level, axis]
        if colour.whitened[axis] != colour.orders[axis]:
            cells, span = min(length, 4 * CELLS), spans[level, axis]
            for cell in range(cells):
                work.by_slot[axis, cell] = 1 / _smooth_level(problem, axis, 0.0, TURN * cell / cells, span)
            for slot in range(length):
                weight = work.by_slot[axis, (bin_at(slot, length) * cells + length // 2) // length % cells]
                _scale_slot(transform, size, length, stride, slot, weight)
        if work.has_drift and work.drift[axis] > 1:
            reach = min(_DRIFT_PROBES // 2 * length // problem.shape[axis], (length - 1) // 2)
            for frequency_bin in range(-reach, reach + 1):
                _scale_slot(
                    transform,
                    size,
                    length,
                    stride,
                    slot_of(frequency_bin % length, length),
                    1 / work.drift[axis],
                )
        stride *= length
    for axis in range(problem.axes):
        if colour.ridged[axis] and spans[level, axis] >= SHORT:
            level_ridges(problem, transform, work, level, axis, spans[level, axis])


@kernel
def _is_in_the_drift(problem: Read[Problem], modes: Read[ModeSet], f: int, axis: int) -> bool:
    """Noise that rises toward frequency 0 may do so without bound, which no smooth spectrum follows."""
    length = problem.shape[axis]
    is_slow = abs(modes.poles[f, axis].imag) * length < TURN * _DRIFT_PROBES / 2
    return (
        is_slow
        and length > SHORT
        and problem.colour.orders[axis] > 0
        and _gain(problem, axis, 0.0) < 1 / _RED
    )


@kernel
def _drift_under(
    problem: Read[Problem], modes: Read[ModeSet], passes: Passes, work: Learning, f: int, axis: int
) -> float:
    probe_fibre(problem, modes, passes, work, f, axis, _DRIFT_PROBES, TURN / problem.shape[axis])
    total = 0.0
    for probe in range(_DRIFT_PROBES):
        total += work.probes[probe]
    level = _STILL_RISING * total / _DRIFT_PROBES if total > _DRIFT_PROBES else 1.0
    work.drift[axis], work.has_drift = max(work.drift[axis], level), True
    return level


@deferred
def measure_levels(problem: Read[Problem], modes: ModeSet, passes: Passes, work: Learning) -> bool:
    """Of the modes that have none yet. Returns whether there were any."""
    colour, is_flat, has_measured = problem.colour, False, False
    for f in range(modes.count):
        if modes.level[f] == 0:
            smooth, ridge = 1.0, 0.0
            for axis in range(problem.axes):
                if colour.whitened[axis] != colour.orders[axis]:
                    pole = modes.poles[f, axis]
                    smooth *= _smooth_level(problem, axis, pole.real, pole.imag, problem.shape[axis])
                is_slow = _is_in_the_drift(problem, modes, f, axis)
                if colour.ridged[axis] or is_slow:
                    if not is_flat:
                        renew_residual(problem, modes, passes)
                        flatten(problem, passes.residual, passes.filtering.flat, 0, True)
                        is_flat = True
                    excess = (
                        ridge_under(problem, modes, passes, work, f, axis) if colour.ridged[axis] else 0.0
                    )
                    if is_slow:
                        excess = max(excess, _drift_under(problem, modes, passes, work, f, axis))
                    ridge = max(ridge, excess * (excess > 1))
            modes.level[f], has_measured = max(smooth, ridge), True
    return has_measured
