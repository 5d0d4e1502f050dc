"""Allocating the workspace of `estimate` for a problem."""

import math

import numpy as np
from numpy.typing import NDArray

from fasthr._common import validate
from fasthr._engine.report.table import SUMMARY_LENGTH
from fasthr._engine.search.strategy import SPARE
from fasthr._engine.setup import detection
from fasthr._engine.setup.task import Problem
from fasthr._engine.setup.tiling import allocate_tiles, store_mask
from fasthr._engine.state import workspace
from fasthr._engine.state.workspace import Equations, Hankel, Peaks, Workspace
from fasthr._numba.memory import filled, zeros
from fasthr._numba.simd import STRIP
from fasthr._numerics import samples
from fasthr._numerics.cholesky import square
from fasthr._numerics.fft import bins_by_slot, grid_lengths, plan_transform
from fasthr._numerics.matrix import planes, random_start
from fasthr._numerics.pencil import allocate_pencil

_SINGLE_FROM = 32768  # samples; below this, single precision saves too little
_OVERSAMPLED_UP_TO = 6144  # grid points
_MODES_OUTSIDE_BAND = 32
_HANKEL_ROWS, _HANKEL_COLUMNS, _HANKEL_ORDER = 128, 320, 64
_SOURCES = {"D": samples.COMPLEX128, "F": samples.COMPLEX64, "d": samples.FLOAT64}


def allocate(problem: Problem, all_axes: int) -> Workspace:
    """`all_axes` counts the axes of length 1 too: they have columns in the table."""
    shape, axes, snapshots = problem.shape, len(problem.shape), problem.snapshots
    limit = problem.n_modes or problem.max_modes
    spare = max(SPARE, min(limit, 16) * problem.real) + _MODES_OUTSIDE_BAND * problem.banded
    capacity = min(limit + spare, max(limit, problem.identifiable(problem.samples)))
    atoms = 2 * capacity + 1 if problem.masked else capacity + 1
    single = problem.dtype == np.complex64 and problem.samples >= _SINGLE_FROM and not problem.masked
    matrices = 24 * (2 * capacity * (axes + 1)) ** 2
    validate.require_workspace_fits(
        64 * snapshots * (problem.samples + 2 * capacity * axes) + matrices, shape
    )

    phase_error = np.finfo(float).eps * (16 + 4 * sum(shape))  # grows with the index
    errors = 2 * (all_axes + snapshots)
    table = zeros(limit, 2 * errors + 1)
    table[:, errors : errors + 2 * all_axes] = np.inf  # stays for axes of length 1
    ws = Workspace(
        axes=axes,
        shape=filled(shape),
        strides=filled([math.prod(shape[axis + 1 :]) for axis in range(axes)]),
        samples=problem.samples,
        snapshots=snapshots,
        source=_SOURCES[problem.dtype.char],
        real=problem.real,
        damped=filled(problem.damped),
        masked=problem.masked,
        banded=problem.banded,
        band=filled([2 * np.pi * np.array(band or (0, 1)) for band in problem.bands], float),
        count_given=problem.n_modes is not None,
        capacity=capacity,
        most_growth=filled([(40 if single else 100) / axes / (length - 1) for length in shape], float),
        given_variance=problem.noise_variance or 0.0,
        freedom=zeros(capacity + 2),
        thresholds=zeros(capacity + 2),
        rounding=2e-7 if single else phase_error / 4,
        resolution=max(phase_error, problem.precision * (4 if single else 1)) ** 2,
        tiles=allocate_tiles(problem, capacity, atoms, single=single),
        equations=_allocate_equations(problem, capacity, atoms),
        peaks=_allocate_peaks(problem, capacity),
        hankel=_allocate_hankel(problem, capacity),
        poles=zeros(atoms, axes, dtype=complex),
        amplitudes=zeros(snapshots, capacity, dtype=complex),
        **{
            name: zeros(capacity + 1, dtype=np.int64)
            for name in ("on_real_axis", "tried", "ids", "previous_ids", "order")
        },
        **{name: zeros(capacity) for name in ("unique_energy", "support", "energies")},
        kept_count=zeros(workspace.N_SLOTS, dtype=np.int64),
        kept_cost=zeros(workspace.N_SLOTS),
        kept_settled=zeros(workspace.N_SLOTS, dtype=np.int64),
        kept_poles=zeros(workspace.N_SLOTS, capacity, axes, dtype=complex),
        kept_on_real_axis=zeros(workspace.N_SLOTS, capacity, dtype=np.int64),
        columns=filled(range(axes)),
        all_axes=all_axes,
        rates=filled([1] * axes, float),
        delays=zeros(axes),
        table=table,
        summary=zeros(SUMMARY_LENGTH),
    )
    set_mask(ws, problem, None)
    return ws


def set_mask(ws: Workspace, problem: Problem, mask: NDArray[np.bool_] | None) -> None:
    """Set the mask, and all that follows from the number of measured samples."""
    measured = problem.samples if mask is None else int(np.count_nonzero(mask))
    most = problem.identifiable(measured)
    if problem.n_modes is not None and problem.n_modes > most:
        raise ValueError(
            f"n_modes is {problem.n_modes}, but {measured} samples identify at most {most} modes: "
            "ask for fewer, or give more samples"
        )
    # Without a known variance, the test needs a residual: noise too is fitted exactly by enough modes.
    testable = most if problem.noise_variance else problem.identifiable(measured - 1)
    if problem.n_modes is None and testable == 0:
        raise ValueError(f"{measured} samples are too few to tell a mode from noise: give more, or n_modes")
    if mask is not None:
        store_mask(ws.tiles, mask)
    ws.limit = problem.n_modes or min(problem.max_modes, testable, ws.capacity)
    ws.measured_share = measured / problem.samples
    in_band = _set_relevance(ws.peaks, problem, mask) if problem.banded else 1.0
    ws.freedom[:] = detection.degrees_of_freedom(problem, measured * in_band, ws.capacity)
    ws.thresholds[:] = detection.thresholds(problem, np.asarray(ws.freedom))


def _allocate_equations(problem: Problem, capacity: int, atoms: int) -> Equations:
    axes = len(problem.shape)
    size, poles = 2 * capacity * (axes + 1), 2 * capacity * axes
    return Equations(
        factors=zeros(atoms, axes, 2, dtype=complex),
        moments=zeros(axes, 3, dtype=complex),
        pairs=zeros(2 * capacity, axes + 1, axes + 1, dtype=complex),
        gram=square(size),
        normal=square(poles),
        factor=square(poles),
        held=zeros(poles, dtype=np.int64),
        projections=zeros(problem.snapshots, capacity, axes + 1, dtype=complex),
        **{name: zeros(size + STRIP) for name in ("gram_diagonal", "gram_pivots", "vector")},
        **{name: zeros(poles + STRIP) for name in ("normal_diagonal", "normal_pivots", "gradient", "step")},
    )


def _search_grid(spans: tuple[int, ...]) -> tuple[int, ...]:
    fine = grid_lengths([(3 * span + 1) // 2 + (span == 2) for span in spans])
    return fine if math.prod(fine) <= _OVERSAMPLED_UP_TO else grid_lengths([max(span, 3) for span in spans])


def _search_spans(problem: Problem) -> list[tuple[int, ...]]:
    """The whole record, then ever shorter beginnings of it on the damped axes."""
    spans = [problem.shape]
    while True:
        pairs = zip(spans[-1], problem.damped, strict=True)
        shorter = tuple(max(-(-span // 4), min(span, 4)) if damped else span for span, damped in pairs)
        if 3 * math.prod(shorter) > math.prod(spans[-1]):
            return spans
        spans.append(shorter)


def _relevance(band: tuple[float, float] | None, length: int, grid_length: int) -> NDArray[np.float64]:
    """1 in the band. Outside, 64 times what a mode leaks into it, so that a harmful one passes the test."""
    if band is None:
        return np.ones(grid_length)
    offset = (bins_by_slot(grid_length) / grid_length - band[0] + 0.5) % 1 - 0.5
    bins_outside = (np.abs(offset) - band[1]) * length
    return np.asarray(1 / np.maximum(np.pi * bins_outside / 8, 1) ** 2)


def _set_relevance(peaks: Peaks, problem: Problem, mask: NDArray[np.bool_] | None) -> float:
    """Returns its mean over the spectrum."""
    mean, grids = 1.0, peaks.transform.lengths
    for axis, (band, length) in enumerate(zip(problem.bands, problem.shape, strict=True)):
        leaks_anywhere = mask is not None and validate.varies_along(mask, axis)
        for level, points in enumerate(grids[:, axis]):
            row = peaks.relevance[level * len(problem.shape) + axis, :points]
            row[:] = _relevance(None if leaks_anywhere else band, length, int(points))
            mean *= float(row.mean()) if level == 0 else 1
    return mean


def _allocate_peaks(problem: Problem, capacity: int) -> Peaks:
    shape, axes = problem.shape, len(problem.shape)
    spans = _search_spans(problem)
    grids = [_search_grid(level) for level in spans]
    relevance = zeros(len(spans) * axes * problem.banded, max(map(max, grids)), dtype=np.float32)
    run_axis = [
        max([0, *(axis for axis in range(axes) if not level[axis] == grid[axis] == shape[axis])])
        for level, grid in zip(spans, grids, strict=True)
    ]
    per_scan = 2 * (capacity + 2 * SPARE)
    candidates = per_scan + 2 * SPARE * len(spans)
    return Peaks(
        transform=plan_transform(grids, accumulates=problem.snapshots > 1),
        levels=len(spans),
        spans=filled(spans),
        run_axis=filled(run_axis),
        coarse=any(grid < 1.4 * length for grid, length in zip(grids[0], shape, strict=True)),
        relevance=relevance,
        best_slots=zeros(per_scan, dtype=np.int64),
        best_powers=zeros(per_scan),
        poles=zeros(candidates, axes, dtype=complex),
        scores=zeros(candidates),
        energies=zeros(candidates),
        crowded=zeros(capacity, dtype=np.int64),
        picked=zeros(capacity, dtype=np.int64),
    )


def _window_offsets(
    window: list[int], shape: tuple[int, ...], most: int, rng: np.random.Generator
) -> NDArray[np.int64]:
    """Flat indices of up to `most` points of the window: all, or a sample that favours its start."""
    if math.prod(window) <= most:
        points = np.indices(window).reshape(len(window), -1)
    else:
        points = (np.array(window)[:, None] * rng.random((len(window), 4 * most)) ** 2).astype(int)
    flat, first_seen = np.unique(np.ravel_multi_index(tuple(points), shape), return_index=True)
    return np.sort(flat[np.argsort(first_seen)[:most]])


def _allocate_hankel(problem: Problem, capacity: int) -> Hankel:
    shape, rng = (problem.snapshots, *problem.shape), np.random.default_rng(0)
    rows, columns = [1], [problem.snapshots]
    for length in problem.shape:
        has_fewer_rows = math.prod(rows) * 2 <= math.prod(columns)
        rows.append(
            length - 1 if problem.snapshots >= length and has_fewer_rows else (length + has_fewer_rows) // 2
        )
        columns.append(length - rows[-1])
    row_offsets = _window_offsets(rows, shape, _HANKEL_ROWS, rng)
    column_offsets = _window_offsets(columns, shape, _HANKEL_COLUMNS, rng)
    n_rows, n_columns = len(row_offsets), len(column_offsets)
    order = min(n_rows, n_columns, _HANKEL_ORDER, 2 * capacity + 24)
    return Hankel(
        rows=n_rows,
        columns=n_columns,
        max_order=order,
        row_offsets=filled(row_offsets),
        column_offsets=filled(column_offsets),
        matrix=planes(n_rows, n_columns),
        start=random_start(order, n_rows),
        left=planes(order, n_rows),
        right=planes(order, n_columns),
        product=planes(order, n_rows),
        singular_values=zeros(order),
        shifts=zeros(len(shape), order, order, dtype=complex),
        pencil=allocate_pencil(order),
    )
