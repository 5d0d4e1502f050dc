"""The buffers of the passes over the data, and of the Gram matrix."""

from fasthr._engine.state.colour import MOST_ORDER, WHITE
from fasthr._engine.state.problem import Problem, omitted_room
from fasthr._engine.state.task import Task
from fasthr._engine.state.tiling import Tiling, tiled_planes
from fasthr._numba.memory import (
    Complexes,
    Complexes2,
    Complexes3,
    Floats,
    Floats2,
    Ints,
    Planes,
    Struct,
    filled,
    zeros,
)
from fasthr._numba.simd import LANES, STRIP
from fasthr._numerics.cholesky import square


class Filtering(Struct):
    flat: Planes  # [0]: one snapshot in C order
    run: Complexes  # the taps of the samples in hand


class Memory(Struct):
    """The projections of the data that were last found. A pole that has not moved needs no pass."""

    count: int
    poles: Complexes2
    projections: Complexes3
    sources: Ints  # [mode]: its row here, or -1


class Passes(Struct):
    """Atoms are tabulated in slots: one for each mode, then a spare one at `Problem.capacity`."""

    poles: Complexes2  # [slot, axis]
    factors: Complexes3  # [slot, axis]: exp(pole), exp(pole * length), and the same past a filter's head
    across: Planes  # [slot, column]
    down: Planes  # [slot, row of a tile]
    at_omitted: Planes  # [slot, omitted sample]
    heads: Complexes3  # [slot * axes + axis, derivative, index]: see `tabulate_whitened`
    filtering: Filtering
    scratch: Complexes
    residual: Planes
    residual_of: int  # the version of the modes that left it
    energies: Floats  # [tile]
    peak_powers: Floats  # [tile]: of the residual's largest sample
    sums: Complexes3  # [tile, mode, 1 + axis]
    projections: Complexes3  # [snapshot, mode, 1 + axis]
    slots: Ints  # the slots that `project` takes: all in order, except while it is told otherwise
    memory: Memory
    # A block of a larger fit has no samples of its own, and the kernel at this address projects for it.
    stand_in: int  # (stands_in_for, modes, whether of the residual)
    stands_in_for: int


class Pattern(Struct):
    """The mask on the axes along which it varies, as a problem of its own."""

    places: Ints  # [1 + axis]: 1 + its number among those axes, or 0
    mask: Problem
    passes: Passes
    sums: Complexes3  # [slot, 1 + axis, 1 + axis]


class Gram(Struct):
    """In real numbers: (real, imaginary) of each amplitude, then (damping, angle) of each pole."""

    moments: Complexes2  # [axis, power]
    blocks: Complexes3  # [axis, derivative, derivative]: the same under a filter
    pairs: Complexes3  # [2 * mode + unconjugated, 1 + axis, 1 + axis]
    pattern: Pattern
    turns: Complexes  # [mode]: with a shared phase, the direction of its amplitude
    is_absent: Ints  # [mode]: that amplitude would be negative, and is held at 0
    norms: Complexes2  # [mode]: the sum of its atom's squared magnitudes, and for real signals of its squares
    matrix: Floats2  # of the unit-amplitude atoms and their derivatives, with the amplitudes eliminated
    diagonal: Floats
    pivots: Floats  # their reciprocals


STALE = -1  # a version that no modes have


def allocate_passes(task: Task, tiling: Tiling, capacity: int) -> Passes:
    slots, tiles = capacity + 1, tiling.count * task.snapshots
    return Passes(
        poles=zeros(slots, task.axes, dtype=complex),
        factors=zeros(slots, task.axes, 3, dtype=complex),
        heads=zeros(slots * task.axes * (task.noise != WHITE), 2, MOST_ORDER + 1, dtype=complex),
        filtering=Filtering(
            flat=zeros(1, 2, task.samples * (task.noise != WHITE)), run=zeros(MOST_ORDER + 1, dtype=complex)
        ),
        across=tiled_planes(tiling, slots),
        down=zeros(slots, 2, -(-tiling.height // LANES) * LANES, dtype=tiling.coordinates.dtype),
        scratch=zeros(max(tiling.width, tiling.height) + LANES, dtype=complex),
        residual=tiled_planes(tiling, task.snapshots * tiling.rows),
        residual_of=STALE,
        at_omitted=zeros(slots, 2, omitted_room(task)),
        energies=zeros(tiles),
        peak_powers=zeros(tiles),
        sums=zeros(tiles, capacity, task.axes + 1, dtype=complex),
        projections=zeros(task.snapshots, capacity, task.axes + 1, dtype=complex),
        slots=filled(range(slots)),
        memory=Memory(
            poles=zeros(capacity, task.axes, dtype=complex),
            projections=zeros(task.snapshots, capacity, task.axes + 1, dtype=complex),
            sources=zeros(capacity, dtype=int),
        ),
    )


def allocate_gram(task: Task) -> Gram:
    size = 2 * task.capacity * (task.axes + 1)
    return Gram(
        moments=zeros(task.axes, 3, dtype=complex),
        blocks=zeros(task.axes, 2, 2, dtype=complex),
        pairs=zeros(2 * task.capacity, task.axes + 1, task.axes + 1, dtype=complex),
        pattern=Pattern(places=zeros(task.axes + 1, dtype=int)),
        turns=zeros(task.capacity, dtype=complex),
        is_absent=zeros(task.capacity, dtype=int),
        norms=zeros(task.capacity, 2, dtype=complex),
        matrix=square(size),
        diagonal=zeros(size + STRIP),
        pivots=zeros(size + STRIP),
    )
