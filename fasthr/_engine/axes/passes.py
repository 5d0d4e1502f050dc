"""The passes over the data: correlation with the atoms and their derivatives, and the residual."""

import numpy as np

from fasthr._engine.axes.frames import total_energy
from fasthr._engine.state.workspace import Tiles, Workspace
from fasthr._numba.jit import inline, kernel, portion, split
from fasthr._numba.memory import Floats2, Planes, address_of, as_single
from fasthr._numba.simd import (
    LANES,
    STRIP,
    abs2,
    conj,
    fma,
    get,
    keep_first,
    lane_sum,
    load_interleaved,
    load_strip,
    prefetch,
    real_part,
    store,
    strip_lanes,
    zero_like,
)
from fasthr._numerics.scalars import cexp

_LINES = STRIP // LANES  # of the cache, in a strip
# Subnormal numbers are slow. Adding and subtracting these rounds a decay to 0 at 1e-50, or at 1e-12.
_FLUSH, _FLUSH_SINGLE = 1e-34 + 1e-34j, 1e4 + 1e4j


@inline
def _store_row(tiles: Tiles, table: Planes, f: int, length: int) -> None:
    scratch, flush = address_of(tiles.scratch, 0), _FLUSH_SINGLE if tiles.single else _FLUSH
    for i in range(0, length, LANES):
        values = keep_first(load_interleaved(scratch, i, np.float64) + flush - flush, length - i)
        if tiles.single:
            store(as_single(table), (f, i), values)
        else:
            store(table, (f, i), values)


@kernel
def tabulate(ws: Workspace, f: int) -> None:
    """Fill the tables of mode `f` from its poles."""
    tiles, scratch, factors = ws.tiles, ws.tiles.scratch, ws.equations.factors
    for axis in range(ws.axes):
        factors[f, axis, 0] = cexp(ws.poles[f, axis])
        factors[f, axis, 1] = cexp(ws.poles[f, axis] * ws.shape[axis])
    scratch[0], filled = 1.0, 1
    for axis in range(ws.axes - 1, tiles.axis - 1, -1):
        length = tiles.block if axis == tiles.axis else ws.shape[axis]
        power = factor = factors[f, axis, 0]
        for index in range(1, length):
            for i in range(filled):
                scratch[index * filled + i] = scratch[i] * power
            power *= factor
        filled *= length
    _store_row(tiles, tiles.across, f, filled)
    power = 1.0 + 0j
    factor = factors[f, tiles.axis, 0] if tiles.block == 1 else cexp(ws.poles[f, tiles.axis] * tiles.block)
    for row in range(tiles.height):
        scratch[row] = power
        power *= factor
    _store_row(tiles, tiles.down, f, tiles.height)


@inline
def _atom_at_origin(ws: Workspace, f: int, local: int) -> complex:
    exponent = 0j
    for axis in range(ws.tiles.axis + 1):
        exponent += ws.poles[f, axis] * ws.tiles.origin[local, axis]
    return cexp(exponent) if local else 1.0 + 0j


@inline
def _rows_of(tiles: Tiles, tile: int) -> tuple[int, int, int]:
    """Its number within a snapshot, its first row, and how many rows it has."""
    snapshot, local = divmod(tile, tiles.count)
    height = (tiles.samples[local] + tiles.width - 1) // tiles.width
    return local, snapshot * tiles.rows + tiles.first_row[local], height


@inline
def _next_strip(tiles: Tiles, top: int, height: int, column: int) -> tuple[int, int]:
    """Where the strip at `column` begins, or else the next tile. The processor cannot foresee either."""
    return (top, column) if column < tiles.width else (top + height, 0)


@inline
def _project_tile(
    ws: Workspace,
    source: Planes,
    across: Planes,
    down: Planes,
    coordinates: Floats2,
    tile: int,
    first: int,
    last: int,
) -> None:
    tiles, sums, axes, tile_axis = ws.tiles, ws.tiles.sums, ws.axes, ws.tiles.axis
    local, top, height = _rows_of(tiles, tile)
    for f in range(first, last):
        for k in range(axes + 1):
            sums[tile, f - first, k] = 0j
    lanes = strip_lanes(source)
    for column in range(0, tiles.width, lanes):
        next_top, next_column = _next_strip(tiles, top, height, column + lanes)
        for f in range(first, last):
            ahead = next_column + f % _LINES * (lanes // _LINES)  # each mode fetches a share
            # Summing the running sums weights each row by its index, without a second multiplication.
            total = ramp = zero_like(load_strip(across, (f, column)))
            for row in range(height):
                prefetch(source, next_top + row, ahead)
                ramp += total
                total = fma(get(down, f, row).conjugate(), load_strip(source, (top + row, column)), total)
            atom = conj(load_strip(across, (f, column)))
            ramp = (total * (height - 1) - ramp) * atom
            total = total * atom
            sums[tile, f - first, 0] += lane_sum(total)
            along = fma(total, load_strip(coordinates, (tile_axis, column)), ramp * tiles.block)
            sums[tile, f - first, 1 + tile_axis] += lane_sum(along)
            for axis in range(tile_axis + 1, axes):
                sums[tile, f - first, 1 + axis] += lane_sum(total * load_strip(coordinates, (axis, column)))
    for f in range(first, last):
        factor = _atom_at_origin(ws, f, local).conjugate()
        plain = sums[tile, f - first, 0] = sums[tile, f - first, 0] * factor
        for axis in range(axes):
            sums[tile, f - first, 1 + axis] = (
                sums[tile, f - first, 1 + axis] * factor + plain * tiles.origin[local, axis]
            )


@split
def _project_tiles(
    part: int, parts: int, ws: Workspace, source: Planes, snapshots: int, first: int, last: int
) -> None:
    tiles = ws.tiles
    begin, end = portion(part, parts, snapshots * tiles.count)
    for tile in range(begin, end):
        if tiles.single:
            across, down = as_single(tiles.across), as_single(tiles.down)
            _project_tile(
                ws, as_single(source), across, down, as_single(tiles.coordinates), tile, first, last
            )
        else:
            _project_tile(ws, source, tiles.across, tiles.down, tiles.coordinates, tile, first, last)


@kernel
def _add_up_tiles(ws: Workspace, snapshots: int, count: int) -> None:
    sums, per_snapshot = ws.tiles.sums, ws.tiles.count
    for snapshot in range(snapshots):
        for f in range(count):
            for k in range(ws.axes + 1):
                total = 0j
                for tile in range(snapshot * per_snapshot, (snapshot + 1) * per_snapshot):
                    total += sums[tile, f, k]
                ws.equations.projections[snapshot, f, k] = total


@kernel
def project(ws: Workspace, source: Planes, snapshots: int, first: int, last: int) -> None:
    """projections[s, f - first] = sum of source[s] * conj(atom f), plain and times each axis's index."""
    _project_tiles(ws, source, snapshots, first, last)
    _add_up_tiles(ws, snapshots, last - first)


@inline
def _subtract_tile(
    ws: Workspace, data: Planes, residual: Planes, across: Planes, down: Planes, measured: Floats2, tile: int
) -> float:
    tiles, real, masked, lanes = ws.tiles, ws.real, ws.masked, strip_lanes(data)
    local, top, height = _rows_of(tiles, tile)
    last_length = tiles.samples[local] - (height - 1) * tiles.width
    weights = tiles.sums  # free between projections
    for f in range(ws.count):
        weights[tile, f, 0] = -ws.amplitudes[tile // tiles.count, f] * _atom_at_origin(ws, f, local)
    total = zero_like(abs2(load_strip(data, (top, 0))))
    for column in range(0, tiles.width, lanes):
        next_top, next_column = _next_strip(tiles, top, height, column + lanes)
        for row in range(height):
            for ahead in range(next_column, next_column + lanes, lanes // _LINES):
                prefetch(data, next_top + row, ahead)
                prefetch(residual, next_top + row, ahead)
            strip = load_strip(data, (top + row, column))
            for f in range(ws.count):
                strip = fma(get(down, f, row) * weights[tile, f, 0], load_strip(across, (f, column)), strip)
            if real:
                strip = real_part(strip)
            if masked:
                strip *= load_strip(measured, (tiles.first_row[local] + row, column))
            if row == height - 1:
                strip = keep_first(strip, last_length - column)
            store(residual, (top + row, column), strip)
            total += abs2(strip)
    return lane_sum(total)


@split
def _subtract_tiles(part: int, parts: int, ws: Workspace) -> None:
    tiles = ws.tiles
    begin, end = portion(part, parts, ws.snapshots * tiles.count)
    for tile in range(begin, end):
        if tiles.single:
            data, residual = as_single(tiles.data), as_single(tiles.residual)
            across, down = as_single(tiles.across), as_single(tiles.down)
            energy = _subtract_tile(ws, data, residual, across, down, as_single(tiles.measured), tile)
        else:
            energy = _subtract_tile(
                ws, tiles.data, tiles.residual, tiles.across, tiles.down, tiles.measured, tile
            )
        tiles.energies[tile] = energy


@kernel
def subtract(ws: Workspace) -> None:
    """residual = data - the modes; `cost` becomes its energy."""
    _subtract_tiles(ws)
    ws.cost, ws.cost_error, ws.residual_is_current = total_energy(ws), 0.0, True


@inline
def _modulate_tile(ws: Workspace, residual: Planes, across: Planes, down: Planes, f: int, tile: int) -> None:
    local, top, height = _rows_of(ws.tiles, tile)
    factor = _atom_at_origin(ws, f, local)
    for row in range(height):
        weight = get(down, f, row) * factor
        for column in range(0, ws.tiles.width, strip_lanes(residual)):
            place = (top + row, column)
            store(residual, place, load_strip(residual, place) * load_strip(across, (f, column)) * weight)


@split
def modulate(part: int, parts: int, ws: Workspace, f: int) -> None:
    """Multiply the residual by atom `f`."""
    tiles = ws.tiles
    begin, end = portion(part, parts, ws.snapshots * tiles.count)
    for tile in range(begin, end):
        if tiles.single:
            _modulate_tile(
                ws, as_single(tiles.residual), as_single(tiles.across), as_single(tiles.down), f, tile
            )
        else:
            _modulate_tile(ws, tiles.residual, tiles.across, tiles.down, f, tile)


@kernel
def spread_mask(ws: Workspace, axis: int) -> None:
    """Put the mask in the place of the residual, times the index on `axis` unless that is -1."""
    tiles = ws.tiles
    for tile in range(tiles.count):
        local, top, height = _rows_of(tiles, tile)
        for row in range(height):
            for column in range(0, tiles.width, strip_lanes(tiles.residual)):
                weights = load_strip(tiles.measured, (top + row, column))
                if axis >= 0:
                    index = tiles.origin[local, axis] + (row * tiles.block if axis == tiles.axis else 0)
                    weights *= load_strip(tiles.coordinates, (axis, column)) + index
                store(tiles.residual, (top + row, column), weights + 0j)
