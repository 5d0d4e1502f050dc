"""What each sample weighs: taking single ones out, putting them back, and weighting by the noise."""

from fasthr._engine.axes.frames import sample_at, write_sample
from fasthr._engine.axes.scratch import Passes
from fasthr._engine.axes.whitening import filter_planes
from fasthr._engine.state.problem import Problem
from fasthr._numba.jit import deferred, inline, kernel
from fasthr._numba.memory import Ints, Planes, Read, as_single
from fasthr._numba.simd import LANES, abs2, lane_sum, load_strip, strip_lanes


@deferred
def renew_weights(problem: Problem, passes: Passes) -> None:
    """After a change to the data or its noise. The modes then need evaluating."""
    colour, tiling = problem.colour, problem.tiling
    colour.is_whitened = colour.is_local = False
    colour.lowest, passes.memory.count = 1.0, 0
    for axis in range(problem.axes):
        colour.whitened[axis] = 0 if problem.omitted.count or problem.gapped[axis] else colour.orders[axis]
        colour.is_whitened = colour.is_whitened or colour.whitened[axis] > 0
        colour.is_local = (
            colour.is_local or colour.ridged[axis] or colour.whitened[axis] != colour.orders[axis]
        )
        if colour.whitened[axis] != colour.orders[axis]:
            gain = 0.0
            for lag in range(colour.orders[axis] + 1):
                gain += abs(colour.taps[axis, colour.orders[axis], lag])
            colour.lowest /= gain * gain
    if colour.is_whitened:
        problem.energy = filter_planes(problem, passes.filtering, problem.data, colour.weighted, True, True)
        return
    # Summed anew, since a glitch may be too large to subtract.
    rows = problem.snapshots * tiling.rows
    if tiling.single:
        problem.energy = _energy(as_single(problem.data), rows, tiling.width)
    else:
        problem.energy = _energy(problem.data, rows, tiling.width)


@inline
def _energy(planes: Read[Planes], rows: int, width: int) -> float:
    energy = 0.0
    for row in range(rows):
        total = abs2(load_strip(planes, (row, 0)))
        for column in range(strip_lanes(planes), width, strip_lanes(planes)):
            total += abs2(load_strip(planes, (row, column)))
        energy += lane_sum(total)
    return energy


@kernel
def set_aside(problem: Problem, places: Read[Ints], count: int) -> None:
    """Omit the samples at `places`, when none are omitted. Then call `renew_weights`."""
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
