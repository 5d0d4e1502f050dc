"""The passes over the data: correlation with the atoms and their derivatives, and the residual."""

import numpy as np

from fasthr._engine.axes.frames import total_energy, write_sample
from fasthr._engine.axes.scratch import STALE, Passes
from fasthr._engine.axes.whitening import filter_planes, tabulate_whitened
from fasthr._engine.state.modeset import ModeSet
from fasthr._engine.state.polling import is_called_off
from fasthr._engine.state.problem import Problem
from fasthr._engine.state.tiling import Tiling
from fasthr._numba.board import call
from fasthr._numba.jit import deferred, inline, kernel, portion, split
from fasthr._numba.memory import Complexes, Floats2, Planes, Read, address_of, as_single
from fasthr._numba.simd import (
    LANES,
    STRIP,
    abs2,
    accumulate,
    conj,
    fma,
    get,
    keep_first,
    lane_max,
    lane_sum,
    load_interleaved,
    load_strip,
    maximum,
    prefetch,
    put,
    real_part,
    store,
    strip_lanes,
    zero_like,
)
from fasthr._numerics.scalars import cexp

_LINES = STRIP // LANES  # of the cache, in a strip
_IS_WIDE = _LINES > 1  # such a strip hides the latency of its own sums, and is costly to store twice
# Subnormal numbers are slow. Adding and subtracting these rounds a decay to 0 at 1e-50, or at 1e-12.
_FLUSH, _FLUSH_SINGLE = 1e-34 + 1e-34j, 1e4 + 1e4j


@inline
def _store_row(tiling: Read[Tiling], passes: Read[Passes], table: Planes, f: int, length: int) -> None:
    scratch, flush = address_of(passes.scratch, 0), _FLUSH_SINGLE if tiling.single else _FLUSH
    for i in range(0, length, LANES):
        values = keep_first(load_interleaved(scratch, i, np.float64) + flush - flush, length - i)
        if tiling.single:
            store(as_single(table), (f, i), values)
        else:
            store(table, (f, i), values)


@inline
def _repeat_with_powers(values: Complexes, filled: int, times: int, factor: complex) -> None:
    """values[k * filled + i] = values[i] * factor ** k. By doubling, no product waits for the one before."""
    wanted = filled * times
    while filled < wanted:
        for i in range(min(filled, wanted - filled)):
            values[filled + i] = values[i] * factor
        filled, factor = 2 * filled, factor * factor


@kernel
def tabulate(problem: Read[Problem], passes: Passes, f: int) -> None:
    """Fill the tables of slot `f` from its poles."""
    tiling, scratch, factors = problem.tiling, passes.scratch, passes.factors
    for axis in range(problem.axes):
        factors[f, axis, 0] = cexp(passes.poles[f, axis])
        factors[f, axis, 1] = cexp(passes.poles[f, axis] * problem.shape[axis])
    if problem.colour.is_whitened:
        tabulate_whitened(problem, passes, f)
    for sample in range(problem.omitted.count):
        exponent = 0j
        for axis in range(problem.axes):
            exponent += passes.poles[f, axis] * problem.omitted.indices[1 + axis, sample]
        put(passes.at_omitted, f, sample, cexp(exponent))
    if passes.stand_in:
        return
    scratch[0], filled = 1.0, 1
    for axis in range(problem.axes - 1, tiling.axis - 1, -1):
        length = tiling.block if axis == tiling.axis else problem.shape[axis]
        _repeat_with_powers(scratch, filled, length, factors[f, axis, 0])
        filled *= length
    _store_row(tiling, passes, passes.across, f, filled)
    factor = (
        factors[f, tiling.axis, 0] if tiling.block == 1 else cexp(passes.poles[f, tiling.axis] * tiling.block)
    )
    _repeat_with_powers(scratch, 1, tiling.height, factor)
    _store_row(tiling, passes, passes.down, f, tiling.height)


@inline
def _atom_at_origin(problem: Read[Problem], passes: Read[Passes], f: int, local: int) -> complex:
    exponent = 0j
    for axis in range(problem.tiling.axis + 1):
        exponent += passes.poles[f, axis] * problem.tiling.origin[local, axis]
    return cexp(exponent) if local else 1.0 + 0j


@inline
def _rows_of(tiling: Read[Tiling], tile: int) -> tuple[int, int, int]:
    """Its number within a snapshot, its first row, and how many rows it has."""
    snapshot, local = divmod(tile, tiling.count)
    height = (tiling.samples[local] + tiling.width - 1) // tiling.width
    return local, snapshot * tiling.rows + tiling.first_row[local], height


@inline
def _next_strip(tiling: Read[Tiling], top: int, height: int, column: int) -> tuple[int, int]:
    """Where the strip at `column` begins, or else the next tile. The processor cannot foresee either."""
    return (top, column) if column < tiling.width else (top + height, 0)


@inline
def _project_tile(
    problem: Read[Problem],
    passes: Passes,
    source: Read[Planes],
    across: Read[Planes],
    down: Read[Planes],
    coordinates: Read[Floats2],
    tile: int,
    first: int,
    last: int,
) -> None:
    tiling, sums, axes, tile_axis = problem.tiling, passes.sums, problem.axes, problem.tiling.axis
    local, top, height = _rows_of(tiling, tile)
    for f in range(first, last):
        for k in range(axes + 1):
            sums[tile, f - first, k] = 0j
    lanes = strip_lanes(source)
    for column in range(0, tiling.width, lanes):
        next_top, next_column = _next_strip(tiling, top, height, column + lanes)
        for f in range(first, last):
            slot = passes.slots[f]
            ahead = next_column + f % _LINES * (lanes // _LINES)  # each mode fetches a share
            # Summing the running sums weights each row by its index, without a second multiplication.
            total = ramp = zero_like(load_strip(across, (slot, column)))
            for row in range(height):
                prefetch(source, next_top + row, ahead)
                ramp += total
                total = accumulate(conj(load_strip(source, (top + row, column))), get(down, slot, row), total)
            atom = load_strip(across, (slot, column))
            ramp = conj((total * (height - 1) - ramp) * atom)
            total = conj(total * atom)
            sums[tile, f - first, 0] += lane_sum(total)
            along = fma(total, load_strip(coordinates, (tile_axis, column)), ramp * tiling.block)
            sums[tile, f - first, 1 + tile_axis] += lane_sum(along)
            for axis in range(tile_axis + 1, axes):
                sums[tile, f - first, 1 + axis] += lane_sum(total * load_strip(coordinates, (axis, column)))
    for f in range(first, last):
        factor = _atom_at_origin(problem, passes, passes.slots[f], local).conjugate()
        plain = sums[tile, f - first, 0] = sums[tile, f - first, 0] * factor
        for axis in range(axes):
            sums[tile, f - first, 1 + axis] = (
                sums[tile, f - first, 1 + axis] * factor + plain * tiling.origin[local, axis]
            )


@deferred
def _project_single_tile(
    problem: Read[Problem], passes: Passes, source: Read[Planes], tile: int, first: int, last: int
) -> None:
    across, down, coordinates = (
        as_single(passes.across),
        as_single(passes.down),
        as_single(problem.tiling.coordinates),
    )
    _project_tile(problem, passes, as_single(source), across, down, coordinates, tile, first, last)


@split
def _project_tiles(
    part: int,
    parts: int,
    problem: Read[Problem],
    passes: Passes,
    source: Read[Planes],
    snapshots: int,
    first: int,
    last: int,
) -> None:
    tiling = problem.tiling
    begin, end = portion(part, parts, snapshots * tiling.count)
    for tile in range(begin, end):
        if is_called_off(tile - begin):
            return
        if tiling.single:
            _project_single_tile(problem, passes, source, tile, first, last)
        else:
            _project_tile(
                problem, passes, source, passes.across, passes.down, tiling.coordinates, tile, first, last
            )


@kernel
def _add_up_tiles(problem: Read[Problem], passes: Passes, snapshots: int, count: int) -> None:
    sums, per_snapshot = passes.sums, problem.tiling.count
    for snapshot in range(snapshots):
        for f in range(count):
            for k in range(problem.axes + 1):
                total = 0j
                for tile in range(snapshot * per_snapshot, (snapshot + 1) * per_snapshot):
                    total += sums[tile, f, k]
                passes.projections[snapshot, f, k] = total


@kernel
def project(
    problem: Read[Problem], passes: Passes, source: Read[Planes], snapshots: int, first: int, last: int
) -> None:
    """projections[s, f - first] = sum of source[s] * conj(atom f), plain and times each axis's index."""
    if passes.stand_in:
        of_residual = address_of(source, (0, 0, 0)) == address_of(passes.residual, (0, 0, 0))
        call(passes.stand_in, (passes.stands_in_for, last, int(of_residual)))
        return
    _project_tiles(problem, passes, source, snapshots, first, last)
    _add_up_tiles(problem, passes, snapshots, last - first)


@inline
def _prefetch_strip(planes: Read[Planes], row: int, column: int) -> None:
    for line in range(_LINES):
        prefetch(planes, row, column + line * (strip_lanes(planes) // _LINES))


@inline
def _subtract_tile(
    problem: Read[Problem],
    modes: Read[ModeSet],
    passes: Passes,
    data: Planes,
    residual: Planes,
    across: Planes,
    down: Planes,
    measured: Floats2,
    masked: bool,
    tile: int,
) -> float:
    tiling, real, lanes = problem.tiling, problem.real, strip_lanes(data)
    local, top, height = _rows_of(tiling, tile)
    last_length = tiling.samples[local] - (height - 1) * tiling.width
    weights = passes.sums  # free between projections
    for f in range(modes.count):
        weights[tile, f, 0] = -modes.amplitudes[f, tile // tiling.count] * _atom_at_origin(
            problem, passes, f, local
        )
    total = peak = zero_like(abs2(load_strip(data, (top, 0))))
    for column in range(0, tiling.width, lanes):
        next_top, next_column = _next_strip(tiling, top, height, column + lanes)
        source = data
        # Two modes at a time go down a narrow strip, whose rows do not wait for each other.
        for f in range(0, 0 if _IS_WIDE else modes.count, 2):
            g = min(f + 1, modes.count - 1)
            one = load_strip(across, (f, column)) * weights[tile, f, 0]
            other = load_strip(across, (g, column)) * (weights[tile, g, 0] * (g - f))
            for row in range(height):
                _prefetch_strip(source, next_top + row, next_column)
                strip = fma(get(down, f, row), one, load_strip(source, (top + row, column)))
                store(residual, (top + row, column), fma(get(down, g, row), other, strip))
            source = residual
        for row in range(height):
            _prefetch_strip(residual, next_top + row, next_column)
            strip = load_strip(source, (top + row, column))
            if _IS_WIDE:
                _prefetch_strip(data, next_top + row, next_column)
                for f in range(modes.count):
                    weight = get(down, f, row) * weights[tile, f, 0]
                    strip = fma(weight, load_strip(across, (f, column)), strip)
            if real:
                strip = real_part(strip)
            if masked:
                strip *= load_strip(measured, (tiling.first_row[local] + row, column))
            if row == height - 1:
                strip = keep_first(strip, last_length - column)
            store(residual, (top + row, column), strip)
            total, peak = total + abs2(strip), maximum(abs2(strip), peak)
    passes.peak_powers[tile] = lane_max(peak)
    return lane_sum(total)


@deferred
def _subtract_single_tile(problem: Read[Problem], modes: Read[ModeSet], passes: Passes, tile: int) -> float:
    """Single precision has no mask."""
    data, residual, measured = (
        as_single(problem.data),
        as_single(passes.residual),
        as_single(problem.tiling.measured),
    )
    across, down = as_single(passes.across), as_single(passes.down)
    return _subtract_tile(problem, modes, passes, data, residual, across, down, measured, False, tile)


@split
def _subtract_tiles(
    part: int, parts: int, problem: Read[Problem], modes: Read[ModeSet], passes: Passes, masked: bool
) -> None:
    tiling = problem.tiling
    begin, end = portion(part, parts, problem.snapshots * tiling.count)
    for tile in range(begin, end):
        if is_called_off(tile - begin):
            return
        if tiling.single:
            energy = _subtract_single_tile(problem, modes, passes, tile)
        else:
            energy = _subtract_tile(
                problem,
                modes,
                passes,
                problem.data,
                passes.residual,
                passes.across,
                passes.down,
                tiling.measured,
                masked,
                tile,
            )
        passes.energies[tile] = energy


@inline
def _measure_tile(tiling: Read[Tiling], passes: Passes, residual: Read[Planes], tile: int) -> None:
    _, top, height = _rows_of(tiling, tile)
    total = peak = zero_like(abs2(load_strip(residual, (top, 0))))
    for row in range(top, top + height):
        for column in range(0, tiling.width, strip_lanes(residual)):
            power = abs2(load_strip(residual, (row, column)))
            total, peak = total + power, maximum(power, peak)
    passes.energies[tile], passes.peak_powers[tile] = lane_sum(total), lane_max(peak)


@deferred
def _clear_omitted(problem: Read[Problem], passes: Passes) -> None:
    tiling = problem.tiling
    for snapshot in range(problem.snapshots):
        for sample in range(problem.omitted.count):
            write_sample(
                tiling, passes.residual, snapshot * problem.samples + problem.omitted.places[sample], 0.0, 0.0
            )
    for tile in range(problem.snapshots * tiling.count):
        if tiling.single:
            _measure_tile(tiling, passes, as_single(passes.residual), tile)
        else:
            _measure_tile(tiling, passes, passes.residual, tile)


@kernel
def subtract_unwhitened(problem: Read[Problem], modes: Read[ModeSet], passes: Passes) -> None:
    passes.residual_of = STALE
    _subtract_tiles(problem, modes, passes, problem.masked)
    if problem.omitted.count:
        _clear_omitted(problem, passes)


@kernel
def subtract(problem: Read[Problem], modes: ModeSet, passes: Passes) -> None:
    """residual = data - the modes, whitened; `cost` becomes its energy."""
    if passes.stand_in:  # it finds the residual's projections from the modes
        return
    subtract_unwhitened(problem, modes, passes)
    modes.cost, modes.cost_error, passes.residual_of = total_energy(problem, passes), 0.0, modes.version
    if problem.colour.is_whitened:
        modes.cost = filter_planes(problem, passes.filtering, passes.residual, passes.residual, True, False)


@kernel
def subtract_in_gaps_too(problem: Read[Problem], modes: Read[ModeSet], passes: Passes) -> None:
    """The data is 0 in a gap, so this leaves minus the model there."""
    _subtract_tiles(problem, modes, passes, False)
    passes.residual_of = STALE


@inline
def residual_or_data(problem: Read[Problem], modes: Read[ModeSet], passes: Read[Passes]) -> Read[Planes]:
    """With no modes, the data may stand in for the residual."""
    return passes.residual if modes.count or passes.residual_of == modes.version else problem.data


@inline
def renew_residual(problem: Read[Problem], modes: ModeSet, passes: Passes) -> None:
    if passes.residual_of != modes.version:
        subtract(problem, modes, passes)


@inline
def _modulate_tile(
    problem: Read[Problem],
    passes: Read[Passes],
    residual: Planes,
    across: Planes,
    down: Planes,
    f: int,
    tile: int,
) -> None:
    local, top, height = _rows_of(problem.tiling, tile)
    factor = _atom_at_origin(problem, passes, f, local)
    for row in range(height):
        weight = get(down, f, row) * factor
        for column in range(0, problem.tiling.width, strip_lanes(residual)):
            place = (top + row, column)
            store(residual, place, load_strip(residual, place) * load_strip(across, (f, column)) * weight)


@split
def modulate(part: int, parts: int, problem: Read[Problem], passes: Passes, f: int) -> None:
    """Multiply the residual by atom `f`."""
    tiling = problem.tiling
    begin, end = portion(part, parts, problem.snapshots * tiling.count)
    for tile in range(begin, end):
        if tiling.single:
            _modulate_tile(
                problem,
                passes,
                as_single(passes.residual),
                as_single(passes.across),
                as_single(passes.down),
                f,
                tile,
            )
        else:
            _modulate_tile(problem, passes, passes.residual, passes.across, passes.down, f, tile)


@kernel
def spread_mask(problem: Read[Problem], passes: Passes, axis: int) -> None:
    """Put the mask in the place of the residual, times the index on `axis` unless that is -1."""
    tiling = problem.tiling
    for tile in range(tiling.count):
        local, top, height = _rows_of(tiling, tile)
        for row in range(height):
            for column in range(0, tiling.width, strip_lanes(passes.residual)):
                weights = load_strip(tiling.measured, (top + row, column))
                if axis >= 0:
                    index = tiling.origin[local, axis] + (row * tiling.block if axis == tiling.axis else 0)
                    weights *= load_strip(tiling.coordinates, (axis, column)) + index
                store(passes.residual, (top + row, column), weights + 0j)


@inline
def loudest_sample(problem: Read[Problem], passes: Read[Passes]) -> float:
    """After `subtract`: the largest power of a sample, over the mean."""
    peak = 0.0
    for tile in range(problem.snapshots * problem.tiling.count):
        peak = max(peak, passes.peak_powers[tile])
    return (
        peak
        * problem.snapshots
        * problem.samples
        * problem.measured_share
        / (total_energy(problem, passes) + 1e-300)
    )
