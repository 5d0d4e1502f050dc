"""The residual as short spectra along its longest axis, where a mode shows in a few bins only.

That axis is cut into segments. Each lane of a vector holds one segment, and a bundle is the segments that
share a vector. Within a bundle, a mode is (a number) x (its lanes) x (its run along the segment).
"""

import math

import numpy as np
from numpy.typing import NDArray

from fasthr._engine.state.task import Task
from fasthr._numba.memory import Complexes, Floats, Floats2, Ints, Ints2, Planes, Struct, filled, zeros
from fasthr._numba.simd import LANES
from fasthr._numerics.fft import bins_by_slot
from fasthr._numerics.gridding import TAPS, taper, weight_series
from fasthr._numerics.lane_fft import roots_of_unity

LANE_BITS = LANES.bit_length() - 1
_LONGEST = 2048  # samples in a segment: a bundle's spectrum then stays in the cache
_SHORTEST = TAPS // 2  # the spectrum must hold the taps
_BALANCE = (
    4.0  # times the root of the samples: longer segments are fewer, but more modes are too steep for them
)


class Channels(Struct):
    axis: int
    length: int  # of a segment. Its spectrum has twice as many bins, and then the first TAPS again.
    bundles: int  # in one snapshot
    origins: Floats2  # [bundle, axis]: the index of its first sample
    lane_steps: Ints2  # [bit of the lane's number]: the axis, and how far that bit moves along it
    lane_offsets: Floats2  # [axis, lane]
    starts: Ints2  # [bundle, lane]: the flat index of the segment's first sample
    lengths: Ints2  # [bundle, lane]: its samples within the record
    slots: Ints  # [sample of a segment, then its padding]: its row in the transform's input
    taper: Floats
    roots: Complexes
    series: Planes
    measured: Floats2  # [bundle * length + sample, lane]: 0 in gaps and padding
    data: Planes  # [(snapshot * bundles + bundle) * length + sample, lane]
    residual: Planes
    spectra: Planes  # likewise, by bins
    energies: Floats  # [snapshot * bundles + bundle]
    peak_powers: Floats


class Taps(Struct):
    """Atoms, as the channels see them."""

    first: Ints  # [slot]: the bin of its first tap, or STEEP
    weights: Planes  # [slot]: of the atom, from SLOPES on of its derivative, from ACROSS on its lanes


STEEP = -1  # it changes too much within a segment, and is summed sample by sample
SLOPES, ACROSS = TAPS, 2 * TAPS


def allocate_taps(slots: int) -> Taps:
    return Taps(first=zeros(slots, dtype=int), weights=zeros(slots, 2, ACROSS + LANES))


def _segment_length(shape: tuple[int, ...]) -> int:
    samples = math.prod(shape)
    most = min(max(shape), samples / LANES, _BALANCE * math.sqrt(samples), _LONGEST)
    return 1 << int(max(most, _SHORTEST)).bit_length() - 1


def _lane_steps(counts: list[int]) -> tuple[list[tuple[int, int]], NDArray[np.int64]]:
    """For each bit of a lane's number, its axis and step in segments; and a bundle's extent on each axis."""
    extents, steps = np.ones(len(counts), int), []
    for _ in range(LANE_BITS):
        padded = -(-np.array(counts) // (2 * extents)) * 2 * extents / counts
        axis = int(np.argmin(padded))
        steps.append((axis, int(extents[axis])))
        extents[axis] *= 2
    return steps, extents


def allocate_channels(task: Task) -> Channels:
    shape, axis, length = task.shape, int(np.argmax(task.shape)), _segment_length(task.shape)
    units = np.where(np.arange(task.axes) == axis, length, 1)
    steps, extents = _lane_steps((-(-np.array(shape) // units)).tolist())
    lane_steps = [(along, step * units[along]) for along, step in steps]
    offsets = np.zeros((task.axes, LANES), int)
    for bit, (along, step) in enumerate(lane_steps):
        offsets[along] += (np.arange(LANES) >> bit & 1) * step
    corners = np.meshgrid(*map(np.arange, [0] * task.axes, shape, extents * units), indexing="ij")
    origins = np.reshape(corners, (task.axes, -1))
    firsts = origins[:, :, None] + offsets[:, None, :]
    is_inside = (firsts < np.reshape(shape, (-1, 1, 1))).all(axis=0)
    bundles, centred = origins.shape[1], np.arange(2 * length) - length // 2
    every = task.snapshots * bundles
    return Channels(
        axis=axis,
        length=length,
        bundles=bundles,
        origins=filled(origins.T, float),
        lane_steps=filled(lane_steps),
        lane_offsets=filled(offsets, float),
        starts=filled(np.ravel_multi_index(tuple(firsts), shape, mode="clip")),
        lengths=filled(np.minimum(shape[axis] - firsts[axis], length) * is_inside),
        slots=filled(bins_by_slot(2 * length)[centred]),
        taper=filled(taper(centred[:length] / (2 * length)), float),
        roots=roots_of_unity(2 * length),
        series=weight_series(),
        measured=zeros(bundles * length, LANES),
        data=zeros(every * length, 2, LANES),
        residual=zeros(every * length, 2, LANES),
        spectra=zeros(every * (2 * length + TAPS), 2, LANES),
        energies=zeros(every),
        peak_powers=zeros(every),
    )
