"""The grids on which the residual's spectrum is searched, and the buffers for its peaks."""

import math

import numpy as np
from numpy.typing import NDArray

from fasthr._common import validate
from fasthr._engine.axes.scratch import STALE
from fasthr._engine.noise.scratch import Learning, allocate_learning
from fasthr._engine.state.task import SPARE, Task
from fasthr._numba.memory import (
    Buffer,
    Complexes,
    Complexes2,
    Floats,
    Ints,
    Ints2,
    Singles2,
    Struct,
    filled,
    zeros,
)
from fasthr._numerics.fft import Transform, bins_by_slot, grid_lengths, plan_transform
from fasthr._numerics.order import SAMPLED

_OVERSAMPLING = 1.5  # a mode between two points then loses under a third of its power
_OVERSAMPLED_UP_TO = 6144  # grid points; on larger grids a second look is cheaper than padding
_FINE_ENOUGH = 1.4  # oversampling that needs no second look
_SHORTENING = 4  # from level to level: a decay loses little on a record within twice its best length
_LEAKAGE_ALLOWANCE = 8.0  # in amplitude: outside a band, fit what biases the inside by an eighth of the test


class Peaks(Struct):
    """Candidates for new modes, from spectra of the residual."""

    transform: Transform
    levels: int  # level 0 is the whole record; the others are ever shorter beginnings, for fast decays
    spans: Ints2  # [level, axis]: the samples that it covers
    run_axis: Ints  # [level]: from this axis on, samples are copied as one run
    coarse: bool  # level 0 is hardly oversampled, so weak modes need a second look between its bins
    relevance: Singles2  # [level * axes + axis, slot]: with a band, how much a peak there matters
    best_slots: Ints
    best_powers: Floats
    surveyed: int  # the version of the modes whose residual gave the candidates
    count: int
    poles: Complexes2
    scores: Floats  # the energy that each would explain, times its relevance
    energies: Floats
    crowded: Ints  # [mode]: whether it got a new neighbour in this round
    top_score: float
    top_pole: Complexes
    peaky: bool  # the residual or its spectrum as a whole is too uneven for white noise
    loudest: float  # the largest power of a sample of the residual, over the mean
    wanted: int  # what the survey was asked for; 0 once its candidates are used
    learning: Learning
    breadth: float  # how many bins the residual's energy is spread over
    is_uneven: bool  # the spectrum alone, and outside a band too
    band_is_loud: bool  # beside the rest of the spectrum
    sampled: Floats
    picked: Ints


def _search_grid(spans: tuple[int, ...]) -> tuple[int, ...]:
    fine = grid_lengths([math.ceil(_OVERSAMPLING * span) + (span == 2) for span in spans])
    return fine if math.prod(fine) <= _OVERSAMPLED_UP_TO else grid_lengths([max(span, 3) for span in spans])


def _search_spans(task: Task) -> list[tuple[int, ...]]:
    """The whole record, then ever shorter beginnings of it on the damped axes."""
    spans = [task.shape]
    while True:
        pairs = zip(spans[-1], task.damped, strict=True)
        shorter = tuple(
            max(-(-span // _SHORTENING), min(span, _SHORTENING)) if damped else span for span, damped in pairs
        )
        if (_SHORTENING - 1) * math.prod(shorter) > math.prod(spans[-1]):
            return spans
        spans.append(shorter)


def _relevance(band: tuple[float, float] | None, length: int, grid_length: int) -> NDArray[np.float64]:
    """1 in the band. Outside, a multiple of what leaks into it, so that harmful ones pass the test."""
    if band is None:
        return np.ones(grid_length)
    offset = (bins_by_slot(grid_length) / grid_length - band[0] + 0.5) % 1 - 0.5
    bins_outside = (np.abs(offset) - band[1]) * length
    return np.asarray(1 / np.maximum(np.pi * bins_outside / _LEAKAGE_ALLOWANCE, 1) ** 2)


def set_relevance(peaks: Peaks, task: Task, mask: NDArray[np.bool_] | None) -> float:
    """Returns its mean over the spectrum."""
    mean, grids = 1.0, peaks.transform.lengths
    for axis, (band, length) in enumerate(zip(task.bands, task.shape, strict=True)):
        leaks_anywhere = mask is not None and validate.varies_along(mask, axis)
        for level, points in enumerate(grids[:, axis]):
            row = peaks.relevance[level * len(task.shape) + axis, :points]
            row[:] = _relevance(None if leaks_anywhere else band, length, int(points))
            mean *= float(row.mean()) if level == 0 else 1
    return mean


def room_for_peaks(task: Task, levels: int) -> dict[str, Buffer]:
    """The fields of `Peaks` that hold candidates."""
    per_scan = 2 * (task.capacity + 2 * SPARE)
    candidates = per_scan + 2 * SPARE * levels
    return {
        "best_slots": zeros(per_scan, dtype=np.int64),
        "best_powers": zeros(per_scan),
        "poles": zeros(candidates, task.axes, dtype=complex),
        "scores": zeros(candidates),
        "energies": zeros(candidates),
    }


def allocate_peaks(task: Task) -> Peaks:
    shape, axes, capacity = task.shape, task.axes, task.capacity
    spans = _search_spans(task)
    grids = [_search_grid(level) for level in spans]
    relevance = zeros(len(spans) * axes * task.banded, max(map(max, grids)), dtype=np.float32)
    run_axis = [
        max([0, *(axis for axis in range(axes) if not level[axis] == grid[axis] == shape[axis])])
        for level, grid in zip(spans, grids, strict=True)
    ]
    transform = plan_transform(grids, accumulates=task.snapshots > 1)
    return Peaks(
        transform=transform,
        learning=allocate_learning(task, transform),
        surveyed=STALE,
        levels=len(spans),
        spans=filled(spans),
        run_axis=filled(run_axis),
        coarse=any(grid < _FINE_ENOUGH * length for grid, length in zip(grids[0], shape, strict=True)),
        relevance=relevance,
        crowded=zeros(capacity, dtype=np.int64),
        sampled=zeros(SAMPLED),
        top_pole=zeros(axes, dtype=complex),
        picked=zeros(capacity, dtype=np.int64),
        **room_for_peaks(task, len(spans)),
    )
