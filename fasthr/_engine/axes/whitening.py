"""Filters that make the noise white, axis by axis. A mode stays a product of one vector for each."""

from fasthr._engine.axes.scratch import Filtering, Passes
from fasthr._engine.state.modeset import ModeSet
from fasthr._engine.state.problem import Problem
from fasthr._engine.state.tiling import Tiling
from fasthr._numba.jit import deferred, inline, kernel
from fasthr._numba.memory import Complexes, Planes, Read, as_single
from fasthr._numba.simd import LANES, fma, get, load, load_strip, put, store, strip_lanes, zero_like
from fasthr._numerics.scalars import cexp, norm2


@inline
def _move_rows(tiling: Read[Tiling], planes: Planes, flat: Planes, snapshot: int, to_flat: bool) -> None:
    for tile in range(tiling.count):
        row, end = snapshot * tiling.rows + tiling.first_row[tile], tiling.start[tile] + tiling.samples[tile]
        for first in range(tiling.start[tile], end, tiling.width):
            for part in range(2):
                if to_flat:
                    for column in range(min(tiling.width, end - first)):
                        flat[0, part, first + column] = planes[row, part, column]
                else:
                    for column in range(min(tiling.width, end - first)):
                        planes[row, part, column] = flat[0, part, first + column]
            row += 1


@kernel
def flatten(problem: Read[Problem], planes: Planes, flat: Planes, snapshot: int, to_flat: bool) -> None:
    """Copy one snapshot from tiles into C order, or back."""
    if problem.tiling.single:
        _move_rows(problem.tiling, as_single(planes), flat, snapshot, to_flat)
    else:
        _move_rows(problem.tiling, planes, flat, snapshot, to_flat)


@inline
def _filter_run(flat: Planes, taps: Complexes, count: int, first: int, length: int, step: int) -> None:
    """x[i] = sum of taps[lag] * x[i + lag * step], in the order that reads each sample before it changes."""
    vectors = length // LANES
    for turn in range(vectors):
        at = first + turn * LANES if step > 0 else first + length - (turn + 1) * LANES
        even = odd = zero_like(load(flat, (0, at)))  # two sums, which do not wait for each other
        for lag in range(0, count - 1, 2):
            even = fma(taps[lag], load(flat, (0, at + lag * step)), even)
            odd = fma(taps[lag + 1], load(flat, (0, at + (lag + 1) * step)), odd)
        if count % 2:
            even = fma(taps[count - 1], load(flat, (0, at + (count - 1) * step)), even)
        store(flat, (0, at), even + odd)
    for turn in range(vectors * LANES, length):
        at, value = first + turn if step > 0 else first + length - 1 - turn, 0j
        for lag in range(count):
            value += taps[lag] * get(flat, 0, at + lag * step)
        put(flat, 0, at, value)


@kernel
def filter_axis(problem: Read[Problem], work: Filtering, axis: int, order: int, adjoint: bool) -> None:
    """Apply an axis's filter, or its adjoint, to `flat`. Indices with the same taps go as one run."""
    length, stride, taps = problem.shape[axis], problem.strides[axis], problem.colour.taps
    done = 0
    while done < length:
        if adjoint:
            index, count = done, min(order + 1, length - done)
            indices = length - 2 * order if order == done < length - order else 1
            for lag in range(count):
                work.run[lag] = taps[axis, min(index + lag, order), lag].conjugate()
        else:
            indices = 1 if done else length - order
            index = length - done - indices
            count = index + 1
            for lag in range(count):
                work.run[lag] = taps[axis, index, lag]
        for first in range(index * stride, problem.samples, length * stride):
            _filter_run(work.flat, work.run, count, first, indices * stride, stride if adjoint else -stride)
        done += indices


@deferred
def filter_planes(
    problem: Read[Problem], work: Filtering, source: Planes, target: Planes, whitens: bool, adjoint: bool
) -> float:
    """Whiten, or apply the adjoint, or both. Returns the energy between the two."""
    energy = 0.0
    for snapshot in range(problem.snapshots):
        flatten(problem, source, work.flat, snapshot, True)
        for is_adjoint in range(1 - whitens, 1 + adjoint):
            for axis in range(problem.axes):
                if problem.colour.whitened[axis]:
                    filter_axis(problem, work, axis, problem.colour.whitened[axis], is_adjoint == 1)
            for place in range(0 if is_adjoint else problem.samples):
                energy += norm2(get(work.flat, 0, place))
        flatten(problem, target, work.flat, snapshot, False)
    return energy


@inline
def _mix_rows(problem: Read[Problem], planes: Planes, undoes: bool) -> None:
    mixing, rows = problem.colour.mixing, problem.tiling.rows
    for row in range(rows):
        for column in range(0, problem.tiling.width, strip_lanes(planes)):
            for turn in range(problem.snapshots):
                snapshot = turn if undoes else problem.snapshots - 1 - turn
                own = load_strip(planes, (snapshot * rows + row, column))
                others = zero_like(own)
                for lag in range(1, snapshot + 1):
                    others = fma(
                        mixing[0, snapshot, lag],
                        load_strip(planes, ((snapshot - lag) * rows + row, column)),
                        others,
                    )
                gain = mixing[0, snapshot, 0].real
                store(
                    planes,
                    (snapshot * rows + row, column),
                    (own - others) * (1 / gain) if undoes else own * gain + others,
                )


@deferred
def mix_snapshots(problem: Read[Problem], planes: Planes, undoes: bool) -> None:
    """Amplitudes are free in each snapshot, so mixed data has the same poles, with mixed amplitudes."""
    if problem.tiling.single:
        _mix_rows(problem, as_single(planes), undoes)
    else:
        _mix_rows(problem, planes, undoes)


@deferred
def unmix_amplitudes(problem: Read[Problem], modes: ModeSet) -> None:
    mixing = problem.colour.mixing
    for f in range(modes.count):
        for snapshot in range(problem.snapshots):
            for lag in range(1, snapshot + 1):
                modes.amplitudes[f, snapshot] -= (
                    mixing[0, snapshot, lag] * modes.amplitudes[f, snapshot - lag]
                )
            modes.amplitudes[f, snapshot] *= 1 / mixing[0, snapshot, 0].real


@deferred
def tabulate_whitened(problem: Read[Problem], passes: Passes, f: int) -> None:
    """The first samples of an atom and its derivative after the filter. The rest follow from the last."""
    taps, heads, powers = problem.colour.taps, passes.heads, passes.filtering.run
    for axis in range(problem.axes):
        order, row = problem.colour.whitened[axis], f * problem.axes + axis
        powers[0] = 1.0
        for index in range(order):
            powers[index + 1] = powers[index] * passes.factors[f, axis, 0]
        for index in range(order + 1 if order else 0):
            plain = derivative = 0j
            for lag in range(index + 1):
                term = taps[axis, index, lag] * powers[index - lag]
                plain, derivative = plain + term, derivative + (index - lag) * term
            heads[row, 0, index], heads[row, 1, index] = plain, derivative
        passes.factors[f, axis, 2] = cexp(passes.poles[f, axis] * (problem.shape[axis] - order))
