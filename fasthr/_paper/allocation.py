"""Allocating the buffers of `stsm` and `mtsm`."""

import math

import numpy as np
from numpy.typing import NDArray

from fasthr._common import validate
from fasthr._numba.memory import filled, zeros
from fasthr._numba.simd import LANES, STRIP
from fasthr._numerics.cholesky import square
from fasthr._numerics.fft import grid_lengths, plan_transform
from fasthr._numerics.matrix import planes, random_start
from fasthr._numerics.pencil import allocate_pencil
from fasthr._paper.fibres import Fibres
from fasthr._paper.loops import GROUPS
from fasthr._paper.multigrid import Multigrid
from fasthr._paper.scan import Scan
from fasthr._paper.selection import allocate_selection
from fasthr._paper.separation import Separation
from fasthr._paper.tones import Tones

_FFT_BEYOND = 128  # samples on an axis
_MOST_LAGS = 512  # beyond, the covariance spares too little for its memory
_LEVELS_TO_ANY_TOLERANCE = 100


def allocate_scan(shape: tuple[int, ...], n_modes: int, grid: Multigrid) -> Scan:
    """For the axes of `shape` that are longer than 1."""
    lengths, samples = [length for length in shape if length > 1], math.prod(shape)
    l1 = grid.selection == "l1"
    points = [max(grid.frequency_points or (3 * length + 1) // 2, length) for length in lengths]
    long_axes = [axis for axis, length in enumerate(lengths) if length > _FFT_BEYOND]
    for axis in long_axes:
        (points[axis],) = grid_lengths([points[axis]])
    lags = 0 if l1 else max([0, *(length for length in lengths if length <= _MOST_LAGS)])
    refined = max(2 * max(grid.frequency_eta, grid.damping_eta) + 3, grid.damping_points)
    scanned = [count for count, length in zip(points, lengths, strict=True) if length <= _MOST_LAGS]
    atoms = max([refined, *scanned])
    fibres = Fibres(
        shape=filled(lengths),
        most_lags=lags,
        samples=planes(1, samples + 2 * LANES * lags),
        covariance=zeros(lags, lags + 1, dtype=complex),
        polynomial=planes(1, 2 * lags),
        factors=planes(1, atoms),
        selection=allocate_selection(GROUPS, atoms, l1=l1),
    )
    if long_axes:
        fibres.transform = plan_transform([[points[axis]] for axis in long_axes], accumulates=True)
    return Scan(
        fibres=fibres,
        axes=len(lengths),
        frequency_points=filled(points),
        fft_level=filled(
            [long_axes.index(axis) if axis in long_axes else -1 for axis in range(len(lengths))]
        ),
        most_growth=filled([100 / len(lengths) / (length - 1) for length in lengths], float),
        damping_points=grid.damping_points,
        least_damping=grid.damping_range[0],
        most_damping=grid.damping_range[1],
        widens=grid.widen,
        frequency_eta=grid.frequency_eta,
        damping_eta=grid.damping_eta,
        levels=_LEVELS_TO_ANY_TOLERANCE if grid.levels is None else grid.levels,
        tolerance=grid.tolerance if grid.levels is None else 0.0,
        grid=zeros(refined),
        around=zeros(3),
        places=zeros(3, dtype=np.int64),
        poles=zeros(n_modes + 1, len(lengths), dtype=complex),
    )


def allocate_tones(
    scan: Scan, shape: tuple[int, ...], axis: int, n_modes: int, dt: NDArray[np.float64]
) -> Tones:
    kept = [other for other, length in enumerate(shape) if length > 1]
    rows, columns = shape[axis], math.prod(shape) // shape[axis]
    return Tones(
        scan=scan,
        axis=kept.index(axis),
        rows=rows,
        columns=columns,
        left=planes(n_modes, rows),
        right=planes(n_modes, columns),
        gram=square(2 * n_modes),
        **{name: zeros(2 * n_modes + STRIP) for name in ("diagonal", "pivots", "vector")},
        energies=zeros(n_modes),
        table_columns=filled(kept),
        all_axes=len(shape),
        rates=filled(1 / dt[kept], float),
        table=zeros(n_modes, 2 * len(shape) + 2),
    )


def allocate_separation(
    scan: Scan, shape: tuple[int, ...], axis: int, n_modes: int, dt: NDArray[np.float64]
) -> Separation:
    rows, columns = shape[axis], math.prod(shape) // shape[axis]
    validate.require_workspace_fits(
        16 * len(shape) * (rows + n_modes) * (columns + STRIP + 4 * n_modes), shape
    )
    return Separation(
        tones=allocate_tones(scan, shape, axis, n_modes, dt),
        spare=n_modes,
        residual=planes(rows, columns),
        start=random_start(n_modes, rows),
        basis=planes(n_modes, rows),
        singular_values=zeros(n_modes),
        weights=planes(n_modes, rows),
        pencil=allocate_pencil(n_modes),
        trial_left=planes(3, rows),
        trial_right=planes(2, columns),
    )
