"""Taking single samples out of the data, and putting them back."""

from fasthr._engine.axes.frames import sample_at, write_sample
from fasthr._engine.state.problem import Problem
from fasthr._numba.jit import kernel
from fasthr._numba.memory import Ints, Read, as_single
from fasthr._numba.simd import LANES, get
from fasthr._numerics.scalars import norm2


@kernel
def _renew_energy(problem: Problem) -> None:
    """Summed anew, since a glitch may be too large to subtract."""
    tiling, total = problem.tiling, 0.0
    for row in range(problem.snapshots * tiling.rows):
        for column in range(tiling.width):
            total += norm2(
                get(as_single(problem.data), row, column) + 0j
                if tiling.single
                else get(problem.data, row, column)
            )
    problem.energy = total


@kernel
def set_aside(problem: Problem, places: Read[Ints], count: int) -> None:
    """Omit the samples at `places`, when none are omitted. The modes then need evaluating."""
    omitted = problem.omitted
    for sample in range(count):
        place = omitted.places[sample] = places[sample]
        omitted.indices[0, sample] = 1.0
        for axis in range(problem.axes):
            omitted.indices[1 + axis, sample] = place // problem.strides[axis] % problem.shape[axis]
        for snapshot in range(problem.snapshots):
            index = snapshot * problem.samples + place
            omitted.values[sample, snapshot] = sample_at(problem.tiling, problem.data, index)
            write_sample(problem.tiling, problem.data, index, 0.0, 0.0)
    for sample in range(count, (count // LANES + 1) * LANES):
        for k in range(problem.axes + 1):
            omitted.indices[k, sample] = 0.0
    omitted.count = count
    if count:
        _renew_energy(problem)


@kernel
def put_back(problem: Problem) -> None:
    """The inverse of `set_aside`. `omitted.places` stays as it is."""
    omitted = problem.omitted
    if omitted.count:
        for sample in range(omitted.count):
            for snapshot in range(problem.snapshots):
                value, index = (
                    omitted.values[sample, snapshot],
                    snapshot * problem.samples + omitted.places[sample],
                )
                write_sample(problem.tiling, problem.data, index, value.real, value.imag)
        omitted.count = 0
        _renew_energy(problem)
