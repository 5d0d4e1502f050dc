"""Bookkeeping on the current modes: adding, dropping, keeping copies, and what counts as significant."""

import math

from fasthr._engine.state.workspace import Workspace
from fasthr._numba.jit import inline, kernel
from fasthr._numba.memory import Complexes2
from fasthr._numerics.scalars import FASTEST_DECAY, TURN, clamp, wrap_angle


@inline
def allowed_pole(ws: Workspace, axis: int, pole: complex) -> complex:
    damping = clamp(pole.real, FASTEST_DECAY, ws.most_growth[axis]) if ws.damped[axis] else 0.0
    return complex(damping, wrap_angle(pole.imag))


@kernel
def append(ws: Workspace, poles: Complexes2, row: int, on_real_axis: bool) -> None:
    for axis in range(ws.axes):
        pole = allowed_pole(ws, axis, poles[row, axis])
        if on_real_axis:
            pole = complex(pole.real, 0.0 if abs(pole.imag) < math.pi / 2 else -math.pi)
        ws.poles[ws.count, axis] = pole
    ws.on_real_axis[ws.count], ws.tried[ws.count] = on_real_axis, False
    ws.count += 1


@kernel
def drop(ws: Workspace, f: int) -> None:
    """The last mode takes its place."""
    ws.count -= 1
    for axis in range(ws.axes):
        ws.poles[f, axis] = ws.poles[ws.count, axis]
    ws.on_real_axis[f] = ws.on_real_axis[ws.count]


@kernel
def keep(ws: Workspace, slot: int) -> None:
    ws.kept_count[slot], ws.kept_cost[slot], ws.kept_settled[slot] = ws.count, ws.cost, ws.settled
    for f in range(ws.count):
        ws.kept_on_real_axis[slot, f] = ws.on_real_axis[f]
        for axis in range(ws.axes):
            ws.kept_poles[slot, f, axis] = ws.poles[f, axis]


@kernel
def recall(ws: Workspace, slot: int) -> None:
    """Bring back the poles in `slot`. They are not evaluated yet."""
    ws.count, ws.settled = ws.kept_count[slot], ws.kept_settled[slot]
    for f in range(ws.count):
        ws.on_real_axis[f] = ws.kept_on_real_axis[slot, f]
        for axis in range(ws.axes):
            ws.poles[f, axis] = ws.kept_poles[slot, f, axis]


@inline
def bins_apart(ws: Workspace, axis: int, a: complex, b: complex) -> float:
    """The distance in frequency, in Fourier bins, or in line widths where those are wider."""
    return abs(wrap_angle(a.imag - b.imag)) / (TURN / ws.shape[axis] + abs(a.real) + abs(b.real))


@kernel
def distance(ws: Workspace, poles: Complexes2, row: int, f: int) -> float:
    """`bins_apart` from mode `f`, on the axis where it is largest. A real mode is also its mirror image."""
    direct = mirrored = 0.0
    for axis in range(ws.axes):
        direct = max(direct, bins_apart(ws, axis, poles[row, axis], ws.poles[f, axis]))
        mirrored = max(mirrored, bins_apart(ws, axis, poles[row, axis].conjugate(), ws.poles[f, axis]))
    return min(direct, mirrored) if ws.real else direct


@kernel
def distance_to_mirror(ws: Workspace, poles: Complexes2, row: int) -> float:
    largest = 0.0
    for axis in range(ws.axes):
        largest = max(largest, bins_apart(ws, axis, poles[row, axis], poles[row, axis].conjugate()))
    return largest


@kernel
def band_side(ws: Workspace, poles: Complexes2, row: int) -> int:
    """1 if the mode is in the band (or there is none), -1 if only its mirror image is, else 0."""
    if not ws.banded:
        return 1
    for side in range(1, -1 - ws.real, -2):
        inside = True
        for axis in range(ws.axes):
            offset = wrap_angle(side * poles[row, axis].imag - ws.band[axis, 0])
            inside = inside and abs(offset) <= ws.band[axis, 1] + 1e-14
        if inside:
            return side
    return 0


@kernel
def count_inside(ws: Workspace) -> int:
    inside = 0
    for f in range(ws.count):
        inside += band_side(ws, ws.poles, f) != 0
    return inside


@kernel
def noise_variance(ws: Workspace) -> float:
    if ws.given_variance > 0:
        return ws.given_variance * ws.scale * ws.scale
    return ws.band_share * ws.cost / ws.freedom[count_inside(ws)]


@inline
def rounding_floor(ws: Workspace) -> float:
    return ws.resolution * ws.energy + ws.least_cost * ws.scale * ws.scale


@kernel
def needed_gain(ws: Workspace, is_candidate: bool) -> float:
    """What a mode must explain to pass the false-alarm test. A candidate's is still in the cost."""
    threshold = ws.thresholds[count_inside(ws) + is_candidate]
    if ws.given_variance > 0:
        return max(threshold * noise_variance(ws), rounding_floor(ws))
    share = threshold / (1 + threshold) if is_candidate else threshold
    return max(share * ws.band_share * ws.cost, rounding_floor(ws))
