"""The passes through the channels. A mode costs TAPS operations a segment, and not one a sample."""

import math

from fasthr._engine.axes.frames import is_measured, sample_at, write_sample
from fasthr._engine.axes.scratch import Passes
from fasthr._engine.clusters.channels import ACROSS, LANE_BITS, SLOPES, STEEP, Channels, Taps
from fasthr._engine.state.modeset import ModeSet, copy_rows
from fasthr._engine.state.problem import Problem
from fasthr._numba.interrupts import interrupted
from fasthr._numba.jit import inline, kernel, portion, split
from fasthr._numba.memory import Complexes2, Complexes3, Read
from fasthr._numba.simd import (
    LANES,
    abs2,
    conj,
    fma,
    get,
    lane_max,
    lane_sum,
    load,
    maximum,
    prefetch,
    put,
    real_part,
    store,
    zero_like,
)
from fasthr._numerics.gridding import MOST_DECAY, TAPS, TERMS
from fasthr._numerics.lane_fft import from_spectrum, to_spectrum
from fasthr._numerics.scalars import TURN, cexp

_GONE = -45.0  # nepers: what has decayed further is under the rounding of its start


@inline
def _is_fitted(problem: Read[Problem], index: int, sample: complex) -> bool:
    is_fitted = not problem.masked or is_measured(problem, index)
    for each in range(problem.omitted.count if is_fitted and sample == 0 else 0):
        is_fitted = is_fitted and problem.omitted.places[each] != index
    return is_fitted


@split
def load_channels(part: int, parts: int, problem: Read[Problem], channels: Channels) -> None:
    """Copy the frame and its mask from the tiles."""
    length, stride = channels.length, problem.strides[channels.axis]
    first, last = portion(part, parts, problem.snapshots * channels.bundles)
    for number in range(first, last):
        snapshot, bundle = divmod(number, channels.bundles)
        for lane in range(LANES):
            for m in range(channels.lengths[bundle, lane]):
                index = channels.starts[bundle, lane] + m * stride
                sample = sample_at(problem.tiling, problem.data, snapshot * problem.samples + index)
                put(channels.data, number * length + m, lane, sample)
                if snapshot == 0:
                    channels.measured[bundle * length + m, lane] = _is_fitted(problem, index, sample)


@split
def _export_bundles(
    part: int, parts: int, problem: Read[Problem], channels: Read[Channels], passes: Passes
) -> None:
    length, stride = channels.length, problem.strides[channels.axis]
    first, last = portion(part, parts, problem.snapshots * channels.bundles)
    for number in range(first, last):
        snapshot, bundle = divmod(number, channels.bundles)
        for lane in range(LANES):
            start = snapshot * problem.samples + channels.starts[bundle, lane]
            for m in range(channels.lengths[bundle, lane]):
                sample = get(channels.residual, number * length + m, lane)
                write_sample(problem.tiling, passes.residual, start + m * stride, sample.real, sample.imag)


@kernel
def export_residual(
    problem: Read[Problem], modes: Read[ModeSet], channels: Read[Channels], passes: Passes
) -> None:
    """Leave `passes` as `subtract` would, for the search for peaks."""
    if passes.residual_of == modes.version:
        return
    _export_bundles(problem, channels, passes)
    for tile in range(problem.snapshots * problem.tiling.count):
        passes.energies[tile] = passes.peak_powers[tile] = 0.0
    for number in range(problem.snapshots * channels.bundles):
        passes.energies[0] += channels.energies[number]
        passes.peak_powers[0] = max(passes.peak_powers[0], channels.peak_powers[number])
    passes.residual_of = modes.version


@kernel
def tabulate_taps(channels: Read[Channels], poles: Read[Complexes2], f: int, taps: Taps, slot: int) -> None:
    weights, pole, size = taps.weights, poles[f, channels.axis], 2 * channels.length
    put(weights, slot, ACROSS, 1.0 + 0j)
    for bit in range(LANE_BITS):
        factor = cexp(poles[f, channels.lane_steps[bit, 0]] * channels.lane_steps[bit, 1])
        for lane in range(1 << bit):
            put(weights, slot, ACROSS + (1 << bit) + lane, get(weights, slot, ACROSS + lane) * factor)
    if not abs(pole.real) * channels.length <= MOST_DECAY or math.isnan(pole.imag):
        taps.first[slot] = STEEP
        return
    below = math.floor(pole.imag * size / TURN)
    offset = complex(pole.real * size, pole.imag * size - TURN * (below + 0.5))
    taps.first[slot] = (below + 1 - TAPS // 2) & (size - 1)
    centre = channels.length // 2
    at_centre = cexp(pole * centre)
    for tap in range(0, TAPS, LANES):
        value = slope = zero_like(load(channels.series, (0, tap)))
        for power in range(TERMS - 1, -1, -1):
            slope = fma(slope, offset, value)
            value = fma(value, offset, load(channels.series, (power, tap)))
        store(weights, (slot, tap), value * at_centre)
        store(weights, (slot, SLOPES + tap), (slope * size + value * centre) * at_centre)


@inline
def _at_origin(
    problem: Read[Problem], channels: Read[Channels], poles: Read[Complexes2], f: int, bundle: int
) -> complex:
    """0 where the mode has died away."""
    exponent, growth = 0j, 0.0
    for axis in range(problem.axes):
        exponent += poles[f, axis] * channels.origins[bundle, axis]
        growth += max(poles[f, axis].real, 0.0) * problem.shape[axis]
    return cexp(exponent) if exponent.real + growth > _GONE else 0j


@inline
def _lifetime(channels: Read[Channels], pole: complex) -> int:
    """The samples of a segment in which a steep mode shows."""
    return int(_GONE / pole.real) + 1 if pole.real * channels.length < _GONE else channels.length


@kernel
def project_residual(
    problem: Read[Problem],
    channels: Read[Channels],
    poles: Read[Complexes2],
    f: int,
    taps: Taps,
    projections: Complexes3,
) -> None:
    """As `project`, for mode `f` alone. `taps` has a slot for it, and one for each of its sums."""
    tabulate_taps(channels, poles, f, taps, 0)
    weights, length, pole = taps.weights, channels.length, poles[f, channels.axis]
    across, ratio = conj(load(weights, (0, ACROSS))), cexp(pole.conjugate())
    for snapshot in range(problem.snapshots):
        for k in range(problem.axes + 1):
            store(weights, (1 + k, 0), zero_like(across))
        for bundle in range(channels.bundles):
            origin = _at_origin(problem, channels, poles, f, bundle).conjugate()
            if origin == 0:
                continue
            number, plain, ramp = snapshot * channels.bundles + bundle, zero_like(across), zero_like(across)
            if taps.first[0] == STEEP:
                power = 1.0 + 0j
                for m in range(_lifetime(channels, pole)):
                    samples = load(channels.residual, (number * length + m, 0))
                    plain, ramp = fma(power, samples, plain), fma(power * m, samples, ramp)
                    power *= ratio
            else:
                first = number * (2 * length + TAPS) + taps.first[0]
                for tap in range(TAPS):
                    prefetch(channels.spectra, first + 2 * length + TAPS + tap, 0)
                    bins = load(channels.spectra, (first + tap, 0))
                    plain = fma(get(weights, 0, tap).conjugate(), bins, plain)
                    ramp = fma(get(weights, 0, SLOPES + tap).conjugate(), bins, ramp)
            plain *= origin
            store(weights, (1, 0), load(weights, (1, 0)) + plain)
            store(weights, (2 + channels.axis, 0), fma(ramp, origin, load(weights, (2 + channels.axis, 0))))
            for axis in range(problem.axes):
                indices = load(channels.lane_offsets, (axis, 0)) + channels.origins[bundle, axis]
                store(weights, (2 + axis, 0), fma(plain, indices, load(weights, (2 + axis, 0))))
        for k in range(problem.axes + 1):
            projections[snapshot, f, k] = lane_sum(load(weights, (1 + k, 0)) * across)


@split
def _tabulate_modes(
    part: int, parts: int, channels: Read[Channels], modes: Read[ModeSet], taps: Taps
) -> None:
    first, last = portion(part, parts, modes.count)
    for f in range(first, last):
        tabulate_taps(channels, modes.poles, f, taps, f)


@kernel
def _spread_modes(
    problem: Read[Problem], channels: Channels, modes: Read[ModeSet], taps: Read[Taps], number: int
) -> None:
    """Take the steep modes off `residual`, and put the others in `spectra`."""
    length, spectra, residual = channels.length, channels.spectra, channels.residual
    snapshot, bundle = divmod(number, channels.bundles)
    top, first_bin = number * length, number * (2 * length + TAPS)
    for row in range(first_bin, first_bin + 2 * length + TAPS):
        store(spectra, (row, 0), zero_like(load(residual, (top, 0))))
    for f in range(modes.count):
        origin = _at_origin(problem, channels, modes.poles, f, bundle) * modes.amplitudes[f, snapshot]
        if origin == 0:
            continue
        lanes = load(taps.weights, (f, ACROSS)) * origin
        if taps.first[f] == STEEP:
            pole = modes.poles[f, channels.axis]
            power, ratio = -1.0 + 0j, cexp(pole)
            for row in range(top, top + _lifetime(channels, pole)):
                store(residual, (row, 0), fma(power, lanes, load(residual, (row, 0))))
                power *= ratio
        else:
            for tap in range(TAPS):
                row = first_bin + taps.first[f] + tap
                store(spectra, (row, 0), fma(get(taps.weights, f, tap), lanes, load(spectra, (row, 0))))
    for row in range(first_bin, first_bin + TAPS):
        store(spectra, (row, 0), load(spectra, (row, 0)) + load(spectra, (row + 2 * length, 0)))


@split
def _renew_bundles(
    part: int,
    parts: int,
    problem: Read[Problem],
    channels: Channels,
    modes: Read[ModeSet],
    taps: Read[Taps],
    afresh: bool,
) -> None:
    length, spectra, residual = channels.length, channels.spectra, channels.residual
    first, last = portion(part, parts, problem.snapshots * channels.bundles)
    for number in range(first, last):
        if interrupted():
            return
        top, first_bin = number * length, number * (2 * length + TAPS)
        mask_top = number % channels.bundles * length
        for row in range(top, top + length * afresh):
            store(residual, (row, 0), load(channels.data, (row, 0)))
        _spread_modes(problem, channels, modes, taps, number)
        from_spectrum(spectra, first_bin, 2 * length, channels.roots)
        zero = zero_like(load(residual, (top, 0)))
        total = peak = abs2(zero)
        for m in range(length):
            row = first_bin + channels.slots[m]
            samples = fma(-channels.taper[m], load(spectra, (row, 0)), load(residual, (top + m, 0)))
            if problem.real:
                samples = real_part(samples)
            samples *= load(channels.measured, (mask_top + m, 0))
            store(residual, (top + m, 0), samples)
            store(spectra, (row, 0), samples * channels.taper[m])
            store(spectra, (first_bin + channels.slots[length + m], 0), zero)
            total, peak = total + abs2(samples), maximum(abs2(samples), peak)
        channels.energies[number], channels.peak_powers[number] = lane_sum(total), lane_max(peak)
        to_spectrum(spectra, first_bin, 2 * length, channels.roots)
        for row in range(first_bin, first_bin + TAPS):
            store(spectra, (row + 2 * length, 0), load(spectra, (row, 0)))


@kernel
def _subtract(
    problem: Read[Problem], channels: Channels, modes: Read[ModeSet], taps: Taps, afresh: bool
) -> float:
    _tabulate_modes(channels, modes, taps)
    _renew_bundles(problem, channels, modes, taps, afresh)
    energy = 0.0
    for number in range(problem.snapshots * channels.bundles):
        energy += channels.energies[number]
    return energy


@kernel
def renew_channels(problem: Read[Problem], channels: Channels, modes: ModeSet, taps: Taps) -> None:
    """residual = data - the modes, with its spectra; `cost` becomes its energy."""
    modes.cost, modes.version = _subtract(problem, channels, modes, taps, True), modes.version + 1


@kernel
def update_channels(
    problem: Read[Problem],
    channels: Channels,
    modes: ModeSet,
    taps: Taps,
    before: Read[ModeSet],
    changes: ModeSet,
) -> None:
    """The same from the residual of `before`, which has the same rows: quicker where few of them differ."""
    changes.count = 0
    for f in range(modes.count):
        differs = False
        for axis in range(problem.axes):
            differs = differs or modes.poles[f, axis] != before.poles[f, axis]
        for snapshot in range(problem.snapshots):
            differs = differs or modes.amplitudes[f, snapshot] != before.amplitudes[f, snapshot]
        if differs:
            if changes.count + 2 > modes.count:
                renew_channels(problem, channels, modes, taps)
                return
            copy_rows(before, f, 1, changes, changes.count)
            copy_rows(modes, f, 1, changes, changes.count + 1)
            for snapshot in range(problem.snapshots):
                changes.amplitudes[changes.count, snapshot] *= -1
            changes.count += 2
    if changes.count:
        modes.cost, modes.version = _subtract(problem, channels, changes, taps, False), modes.version + 1
