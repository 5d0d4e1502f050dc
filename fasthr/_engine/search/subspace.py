"""The second start: poles from the shift invariance of the Hankel matrix, for modes within a bin."""

import math

from fasthr._engine.axes.frames import is_measured, sample_at
from fasthr._engine.axes.passes import subtract_in_gaps_too
from fasthr._engine.axes.scratch import Passes
from fasthr._engine.search.hankel import Hankel
from fasthr._engine.state.geometry import distance, distance_to_mirror
from fasthr._engine.state.modeset import ModeSet, append
from fasthr._engine.state.problem import Problem
from fasthr._numba.jit import kernel
from fasthr._numba.memory import Read
from fasthr._numba.simd import get, put
from fasthr._numerics.matrix import correlate_rows, dominant_subspace
from fasthr._numerics.pencil import solve_pencil
from fasthr._numerics.scalars import norm2, reciprocal

_ROUNDS = 3  # of subspace iteration: the refinement does the rest
_ABOVE_ROUNDING = 0.1  # of the samples' precision: a singular value under this is no mode
_ABOVE_THE_NOISE = 2.5  # times the last singular value
_SAME_POLE = 1e-5  # bins: the two eigenvalues of one cosine agree to rounding


@kernel
def _gather(problem: Read[Problem], passes: Read[Passes], hankel: Hankel, shift: int) -> None:
    tiling, has_gaps = problem.tiling, problem.masked or problem.omitted.count
    for i in range(hankel.rows):
        for j in range(hankel.columns):
            index = hankel.row_offsets[i] + hankel.column_offsets[j] + shift
            sample = sample_at(tiling, problem.data, index)
            if has_gaps and sample == 0 and (problem.omitted.count or not is_measured(problem, index)):
                sample = -sample_at(tiling, passes.residual, index)
            put(hankel.matrix, i, j, sample)


@kernel
def signal_rank(
    problem: Read[Problem], modes: Read[ModeSet], passes: Passes, hankel: Hankel, rank: int
) -> int:
    """Find the `rank` leading singular vectors, and return how many of them stand above the last."""
    values = hankel.singular_values
    if problem.masked or problem.omitted.count:
        subtract_in_gaps_too(problem, modes, passes)  # shifts allow no gaps
    _gather(problem, passes, hankel, 0)
    dominant_subspace(
        hankel.matrix,
        hankel.rows,
        hankel.columns,
        rank,
        hankel.start,
        hankel.left,
        hankel.right,
        values,
        _ROUNDS,
    )
    floor = max(
        _ABOVE_THE_NOISE * values[rank - 1], _ABOVE_ROUNDING * math.sqrt(problem.resolution) * values[0]
    )
    while rank > 0 and values[rank - 1] <= floor:
        rank -= 1
    return rank


@kernel
def _compress(hankel: Hankel, k: int, order: int) -> None:
    for i in range(order):
        for j in range(order):
            total = 0j
            for row in range(hankel.rows):
                total += get(hankel.left, i, row).conjugate() * get(hankel.product, j, row)
            hankel.shifts[k, j, i] = total


@kernel
def _append_eigenvalues(problem: Read[Problem], modes: ModeSet, hankel: Hankel, order: int) -> None:
    pencil, poles = hankel.pencil, hankel.pole
    for j in range(order):
        for i in range(order):
            # Mixing the axes with unrelated weights parts modes that coincide on some of them.
            pencil.a[j, i], pencil.b[j, i] = 0j, hankel.shifts[0, j, i]
            for axis in range(problem.axes):
                pencil.a[j, i] += hankel.shifts[1 + axis, j, i] * math.cos(1.0 + 2.4 * axis)
    if not solve_pencil(pencil, order):
        return
    for f in range(order):
        unshifted, is_usable = 0j, True
        for k in range(problem.axes + 1):
            value = 0j
            for j in range(order):
                for i in range(order):
                    value += pencil.left[f, i].conjugate() * hankel.shifts[k, j, i] * pencil.right[f, j]
            if k == 0:
                unshifted = value
            else:
                factor = value * reciprocal(unshifted)
                is_usable = is_usable and math.isfinite(norm2(factor))
                poles[0, k - 1] = complex(
                    0.5 * math.log(norm2(factor) + 1e-300), math.atan2(factor.imag, factor.real)
                )
        for g in range(modes.count if problem.real else 0):
            is_mirror = not modes.on_real_axis[g] and distance(problem, modes, poles, 0, g) < _SAME_POLE
            is_usable = is_usable and not is_mirror
        if is_usable and modes.count < problem.capacity:
            append(
                problem, modes, poles, 0, problem.real and distance_to_mirror(problem, poles, 0) < _SAME_POLE
            )


@kernel
def start_from_subspace(
    problem: Read[Problem], modes: ModeSet, passes: Read[Passes], hankel: Hankel, order: int
) -> None:
    """Replace the modes by those of the first `order` singular vectors from `signal_rank`."""
    for k in range(problem.axes + 1):
        if k:
            _gather(problem, passes, hankel, problem.strides[k - 1])
        correlate_rows(hankel.matrix, hankel.rows, hankel.columns, hankel.right, 0, order, hankel.product)
        _compress(hankel, k, order)
    modes.count = 0
    _append_eigenvalues(problem, modes, hankel, order)
