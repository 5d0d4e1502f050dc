"""Ridges: fibres of the spectrum that are loud all along one axis, as phase noise makes a reflector's."""

import math

from fasthr._engine.axes.scratch import Passes
from fasthr._engine.axes.whitening import flatten
from fasthr._engine.noise.scratch import PROBES, Learning
from fasthr._engine.state.modeset import ModeSet
from fasthr._engine.state.problem import Problem
from fasthr._engine.state.significance import noise_variance
from fasthr._numba.jit import inline, kernel
from fasthr._numba.memory import Read
from fasthr._numba.simd import get, put
from fasthr._numerics.fft import Transform, slot_of
from fasthr._numerics.order import SAMPLED, quantile, scattered
from fasthr._numerics.scalars import TURN, cexp, norm2

_WORTH_A_MEDIAN, _RIDGE, _CERTAIN = 3.5, 2.0, 6.5  # standard deviations over the floor
_EACH_SNAPSHOT = 0.17  # of the test's threshold: about what a further snapshot adds to it
_OWN_LOBES = 10.0  # over the length squared: the most of a line's peak that is at its fibre's median


@inline
def _median_over_mean(problem: Read[Problem]) -> float:
    return 1 - 0.307 / problem.snapshots


@inline
def _as_coherent(problem: Read[Problem], excess: float) -> float:
    """A reflector's ridge is the same in all snapshots, so it does not average out as the test expects."""
    as_one = problem.snapshots / (1 + _EACH_SNAPSHOT * (problem.snapshots - 1))
    return 1 + (excess - 1) * as_one * _median_over_mean(problem) / math.log(2)


@inline
def _spread_of_median(problem: Read[Problem], length: int) -> float:
    return 1.44 / math.sqrt(min(length, PROBES) * problem.snapshots)


@kernel
def _sum_fibres(transform: Read[Transform], work: Learning, size: int, length: int, stride: int) -> None:
    for outer in range(size // (length * stride)):
        for inner in range(stride):
            work.fibre_sums[outer * stride + inner] = 0.0
        if stride == 1:
            total = 0.0
            for slot in range(length):
                total += transform.power[outer * length + slot]
            work.fibre_sums[outer] = total
        for slot in range(length if stride > 1 else 0):
            for inner in range(stride):
                work.fibre_sums[outer * stride + inner] += transform.power[
                    (outer * length + slot) * stride + inner
                ]


@kernel
def level_ridges(
    problem: Read[Problem], transform: Transform, work: Learning, level: int, axis: int, span: int
) -> float:
    """Scale the loud fibres along `axis` down to the floor. Returns their share, or 0 if none is certain."""
    length, size, stride = transform.lengths[level, axis], transform.size[level], 1
    for later in range(axis + 1, problem.axes):
        stride *= transform.lengths[level, later]
    fibres, power = size // length, transform.power
    _sum_fibres(transform, work, size, length, stride)
    taken = min(fibres, SAMPLED)
    for turn in range(taken):
        work.sampled[turn] = work.fibre_sums[scattered(turn, taken, fibres)]
    floor, spread = quantile(work.sampled, taken, 0.5) / length, _spread_of_median(problem, span)
    raised, is_certain, probes = 0, False, min(length, PROBES)
    for fibre in range(fibres):
        if work.fibre_sums[fibre] > floor * length * (
            1 + _WORTH_A_MEDIAN / math.sqrt(span * problem.snapshots)
        ):
            first, top = fibre // stride * length * stride + fibre % stride, 0.0
            for slot in range(length):
                top = max(top, power[first + slot * stride])
            for probe in range(probes):
                work.probes[probe] = power[first + slot_of(probe * length // probes, length) * stride]
            median = quantile(work.probes, probes, 0.5) - _OWN_LOBES * top / (span * span)
            excess = median / (_median_over_mean(problem) * floor + 1e-30)
            if excess > 1 + _RIDGE * spread:
                raised, is_certain = raised + 1, is_certain or excess > 1 + _CERTAIN * spread
                for slot in range(length):
                    power[first + slot * stride] /= _as_coherent(problem, excess)
    return is_certain * raised / fibres


@kernel
def _tabulate_across(
    problem: Read[Problem], modes: Read[ModeSet], work: Learning, f: int, row: int, first: int, last: int
) -> int:
    """The conjugate atom of unit energy on axes `first` to `last`. Returns its length."""
    filled, energy = 1, 0.0
    put(work.weights, row, 0, 1.0 + 0j)
    for axis in range(last - 1, first - 1, -1):
        power = factor = cexp(modes.poles[f, axis].conjugate())
        for index in range(1, problem.shape[axis]):
            for i in range(filled):
                put(work.weights, row, index * filled + i, get(work.weights, row, i) * power)
            power *= factor
        filled *= problem.shape[axis]
    for i in range(filled):
        energy += norm2(get(work.weights, row, i))
    for i in range(filled):
        put(work.weights, row, i, get(work.weights, row, i) * (1 / math.sqrt(energy)))
    return filled


@kernel
def probe_fibre(
    problem: Read[Problem],
    modes: Read[ModeSet],
    passes: Passes,
    work: Learning,
    f: int,
    axis: int,
    probes: int,
    step: float,
) -> None:
    """Fill `probes` with the residual's spectrum around mode `f` along `axis`, over the variance.

    The grid would not do: a ridge between its fibres shows a fraction of its level.
    """
    length, flat = problem.shape[axis], passes.filtering.flat
    unit = length * problem.snapshots * problem.measured_share * noise_variance(problem, modes) + 1e-300
    outers = _tabulate_across(problem, modes, work, f, 0, 0, axis)
    inners = _tabulate_across(problem, modes, work, f, 1, axis + 1, problem.axes)
    for probe in range(probes):
        work.probes[probe] = 0.0
    for snapshot in range(problem.snapshots):
        if problem.snapshots > 1:
            flatten(problem, passes.residual, flat, snapshot, True)
        fibre = work.fibre if problem.axes > 1 else flat
        for index in range(length if problem.axes > 1 else 0):
            put(fibre, 0, index, 0j)
        for outer in range(outers if problem.axes > 1 else 0):
            for index in range(length):
                real = imag = 0.0
                for inner in range(inners):
                    term = get(work.weights, 1, inner) * get(
                        flat, 0, (outer * length + index) * inners + inner
                    )
                    real, imag = real + term.real, imag + term.imag
                put(fibre, 0, index, get(fibre, 0, index) + get(work.weights, 0, outer) * complex(real, imag))
        for probe in range(probes):
            # Half a step from the mode's own frequency, where its fit has left a notch.
            turn, total = cexp(1j * (modes.poles[f, axis].imag + step * (probe - probes // 2 + 0.5))), 0j
            for index in range(length):
                total = total * turn + get(fibre, 0, index)
            work.probes[probe] += norm2(total) / unit


@kernel
def ridge_under(
    problem: Read[Problem], modes: Read[ModeSet], passes: Passes, work: Learning, f: int, axis: int
) -> float:
    """The level of the fibre through mode `f`, or 1 if that is no ridge."""
    length = problem.shape[axis]
    probes = min(length, PROBES)
    probe_fibre(problem, modes, passes, work, f, axis, probes, TURN / probes)
    excess = quantile(work.probes, probes, 0.5) / _median_over_mean(problem)
    return _as_coherent(problem, excess) if excess > 1 + _RIDGE * _spread_of_median(problem, length) else 1.0
