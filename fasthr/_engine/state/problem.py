"""What is to be fitted.

Only the door and the search's outermost loop write to it: the rest take `Read[Problem]`.
A pole is `damping + 2j * pi * frequency` per sample. Axes of length 1 are gone by this point.
"""

import math

import numpy as np

from fasthr._engine.state.colour import Colour, allocate_colour
from fasthr._engine.state.task import Task
from fasthr._engine.state.tiling import Tiling, plan_tiling, tiled_planes
from fasthr._numba.memory import Complexes2, Floats, Floats2, Ints, Planes, Struct, filled, zeros
from fasthr._numba.simd import LANES
from fasthr._numerics.samples import COMPLEX64, COMPLEX128, FLOAT64
from fasthr._numerics.scalars import FASTEST_DECAY

_SOURCES = {"D": COMPLEX128, "F": COMPLEX64, "d": FLOAT64}
_ITERATIONS_PER_MODE = 600
_GLITCH_CHANCE = 2e-3  # that noise alone has a sample that passes for one
MOST_LOBES = 8
# The most samples to omit, and at most one in so many. More are noise of another kind.
_OMITTED, _ROBUST_OMITTED = (256, 8), (16384, 2)


class Omitted(Struct):
    """A few measured samples that are set aside for now, in all snapshots. `data` is 0 there."""

    count: int
    most: int
    places: Ints  # flat indices
    indices: Floats2  # [1 + axis, sample]: 1, then its index on each axis; all 0 from `count` on
    values: Complexes2  # [sample, snapshot]


def _most_omitted(task: Task) -> int:
    most, share = _ROBUST_OMITTED if task.robust else _OMITTED
    return min(most, task.samples // share)


def omitted_room(task: Task) -> int:
    return LANES * (_most_omitted(task) // LANES + 1)


def allocate_omitted(task: Task) -> Omitted:
    room = omitted_room(task)
    return Omitted(
        most=_most_omitted(task),
        places=zeros(room, dtype=int),
        indices=zeros(task.axes + 1, room),
        values=zeros(room, task.snapshots, dtype=complex),
    )


class Lobes(Struct):
    """The highest side lobes of the mask's spectrum: where a mode has look-alikes."""

    count: int
    offsets: Floats2  # [lobe, axis], in radians
    heights: Floats  # as a share of the main lobe's amplitude, highest first


class Problem(Struct):
    axes: int
    shape: Ints
    strides: Ints
    samples: int  # in one snapshot
    snapshots: int
    source: int
    real: bool
    damped: Ints
    phased: bool  # an amplitude is positive, times exp(1j * phase_slopes @ angles)
    phase_slopes: Floats  # [axis], in samples
    robust: bool
    masked: bool
    gapped: Ints  # [axis]: whether the mask varies along it
    gapped_axes: int  # how many the mask varies along
    lobes: Lobes
    measured_share: float
    banded: bool
    band: Floats2  # [axis]: centre and half width, in radians
    count_given: bool
    limit: int  # the count if given, else the most to report
    most_modes: int  # the same for the frame as a whole: beyond `limit`, the fit goes on by clusters
    capacity: int  # modes that the buffers hold: also trial ones, and those outside the band
    delays: Floats  # [axis]: amplitude errors refer to this many samples before the first
    most_growth: Floats  # [axis]
    fastest_decay: float
    given_variance: float  # 0 if unknown
    observations: float  # measured samples, in all snapshots; with a band, its share of them
    parameters: int  # real numbers in a mode
    decay_parameters: int  # the same on the real axis
    thresholds: Floats  # [count]: what the last mode must explain, over the cost (or over `given_variance`)
    glitch_ratio: float  # the power, over the variance, that no sample of the noise is expected to have
    rounding: float  # of a cost that is found by subtracting energies, relative to them
    resolution: float  # below this share of the energy, the residual is rounding error
    tolerance: float  # of the cost: a step that gains less is not worth taking
    max_iterations: int
    tiling: Tiling

    # The frame
    tally: int  # `parameters_inside` of a fit by clusters, where counting them anew for each mode would tell
    tallied: int  # that fit's count, or 0
    data: Planes  # times `scale`
    omitted: Omitted
    colour: Colour
    known_excess: float  # times the needed gain: in this scene, lower peaks were not worth a mode before
    scale: float
    energy: float  # weighted, if the noise is whitened
    least_cost: float  # as `resolution`, but absolute: for errors from before the kernels


def allocate_problem(task: Task) -> Problem:
    shape, axes, single, tiling = task.shape, task.axes, task.single, plan_tiling(task)
    phase_error = np.finfo(float).eps * (16 + 4 * sum(shape))  # grows with the index
    return Problem(
        axes=axes,
        shape=filled(shape),
        strides=filled([math.prod(shape[axis + 1 :]) for axis in range(axes)]),
        samples=task.samples,
        snapshots=task.snapshots,
        source=_SOURCES[task.dtype.char],
        real=task.real,
        damped=filled(task.damped),
        phased=task.phased,
        phase_slopes=zeros(axes),
        masked=task.masked,
        gapped=zeros(axes, dtype=int),
        banded=task.banded,
        band=filled([2 * np.pi * np.array(band or (0, 1)) for band in task.bands], float),
        count_given=task.n_modes is not None,
        capacity=task.capacity,
        delays=zeros(axes),
        most_growth=filled([(40 if single else 100) / axes / (length - 1) for length in shape], float),
        fastest_decay=FASTEST_DECAY,
        given_variance=task.noise_variance or 0.0,
        parameters=task.numbers_per_mode,
        decay_parameters=sum(task.damped) + task.snapshots,
        thresholds=zeros(task.capacity + 2),
        glitch_ratio=(1 + task.real) * (math.log(task.snapshots * task.samples / _GLITCH_CHANCE) - task.real),
        rounding=2e-7 if single else phase_error / 4,
        resolution=max(phase_error, task.precision * (4 if single else 1)) ** 2,
        tolerance=task.tolerance,
        max_iterations=task.max_iterations or _ITERATIONS_PER_MODE * (task.capacity + 8),
        tiling=tiling,
        omitted=allocate_omitted(task),
        colour=allocate_colour(task, tiling),
        robust=task.robust,
        lobes=Lobes(offsets=zeros(MOST_LOBES, axes), heights=zeros(MOST_LOBES)),
        data=tiled_planes(tiling, task.snapshots * tiling.rows),
    )
