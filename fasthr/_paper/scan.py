"""The two-step multigrid on one axis: frequency, then damping (the body of the paper's algorithm 2)."""

import math

from fasthr._numba.interrupts import interrupted_in
from fasthr._numba.jit import inline, kernel
from fasthr._numba.memory import Complexes2, Floats, Ints, Struct
from fasthr._numerics.scalars import FASTEST_DECAY, TURN, clamp, wrap_angle
from fasthr._paper.fibres import (
    Fibres,
    best_atom,
    best_bin,
    expand_in_damping,
    expand_in_frequency,
    find_covariance,
)
from fasthr._paper.loops import insert_atoms

_WIDENING = 4.0
_FINEST_STEP = 1e-14
_ROUNDING = 1e-15  # of a score, per sample of the fibre


class Scan(Struct):
    fibres: Fibres
    axes: int
    frequency_points: Ints  # [axis]
    fft_level: Ints  # [axis]: -1 where the first grid is scanned atom by atom
    most_growth: Floats  # [axis]
    damping_points: int
    least_damping: float
    most_damping: float
    widens: bool
    frequency_eta: int
    damping_eta: int
    levels: int  # the most refinements
    tolerance: float  # 0 to make them all
    grid: Floats
    size: int
    around: Floats  # the chosen atom and its neighbours
    places: Ints
    poles: Complexes2  # [mode, axis]


@inline
def _select(scan: Scan, is_damping: bool, angle: float) -> int:
    step = (scan.grid[scan.size - 1] - scan.grid[0]) / (scan.size - 1)
    return best_atom(scan.fibres, scan.grid[0], step, scan.size, is_damping, angle)


@inline
def _work(scan: Scan) -> int:
    """Of scoring the grid, at most."""
    return scan.size * scan.fibres.length * scan.fibres.count


@kernel
def _subdivide(scan: Scan, gaps: int, room: int) -> None:
    """Make the grid from the first `gaps` + 1 points of `around`, with `room` steps between each two."""
    for point in range(gaps + 1):
        scan.places[point] = point * room
    scan.size = gaps * room + 1
    insert_atoms(scan.around, scan.places, gaps, scan.size, scan.grid)


@kernel
def _refine(scan: Scan, best: int, is_damping: bool, angle: float) -> float:
    """DICREF and SOMP in turn. Only the chosen atom's neighbours are kept: the others have lost to it."""
    grid, scores = scan.grid, scan.fibres.selection.scores
    room = most_room = 1 + (scan.damping_eta if is_damping else scan.frequency_eta)
    # The vertex of a parabola is off by a sixth of the score's relative fall, in line widths, until rounding
    # takes over.
    enough = max(6 * scan.tolerance, (_ROUNDING * scan.fibres.length) ** (2 / 3))
    for _ in range(scan.levels):
        first, last = max(best - 1, 0), min(best + 1, scan.size - 1)
        for point in range(first, last + 1):
            scan.around[point - first] = grid[point]
        _subdivide(scan, last - first, room)
        best, step = _select(scan, is_damping, angle), grid[1] - grid[0]
        if scan.tolerance > 0 and 0 < best < scan.size - 1:
            fall = 2 * scores[best] - scores[best - 1] - scores[best + 1]
            if fall <= enough * scores[best]:
                offset = (scores[best + 1] - scores[best - 1]) / (2 * fall) if fall > 0 else 0.0
                return float(grid[best] + step * clamp(offset, -0.5, 0.5))
            room = min(most_room, 2 + int(math.sqrt(fall / (enough * scores[best]))))
        if step < _FINEST_STEP or interrupted_in(_work(scan)):
            break
    return float(grid[best])


@kernel
def _find_angle(scan: Scan, axis: int) -> float:
    points, level = scan.frequency_points[axis], scan.fft_level[axis]
    step = TURN / points
    if level >= 0 and not scan.fibres.by_lags:
        best = best_bin(scan.fibres, level)
    else:
        best = best_atom(scan.fibres, 0.0, step, points, False, 0.0)
    for point in range(3):
        scan.grid[point] = (best + point - 1) * step
    scan.size = 3
    return _refine(scan, 1, False, 0.0)


@kernel
def _find_damping(scan: Scan, axis: int, angle: float) -> float:
    least, most = min(FASTEST_DECAY, scan.least_damping), scan.most_growth[axis]
    low, high = scan.least_damping, min(scan.most_damping, most)
    while True:
        scan.around[0], scan.around[1] = low, high
        _subdivide(scan, 1, scan.damping_points - 1)
        best, reach = _select(scan, True, angle), _WIDENING * (high - low)
        if interrupted_in(_work(scan)):
            return float(scan.grid[best])
        if scan.widens and best == 0 and low > least:
            low, high = clamp(low - reach, least, most), scan.grid[1]
            most = high  # the score has one summit, so never turn back
        elif scan.widens and best == scan.size - 1 and high < most:
            low, high = scan.grid[best - 1], clamp(high + reach, least, most)
            least = low
        else:
            return _refine(scan, best, True, angle)


@kernel
def find_pole(scan: Scan, f: int, axis: int) -> None:
    """Set poles[f, axis] from the fibres of that axis."""
    if scan.fibres.by_lags:
        find_covariance(scan.fibres)
        expand_in_frequency(scan.fibres)
    angle = _find_angle(scan, axis)
    if scan.fibres.by_lags:
        expand_in_damping(scan.fibres, angle)
    scan.poles[f, axis] = complex(_find_damping(scan, axis, angle), wrap_angle(angle))
