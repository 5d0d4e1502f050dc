"""A smooth spectrum along each long axis: an autoregression, fitted to the periodogram less its lines."""

import math

from fasthr._engine.axes.frames import total_energy
from fasthr._engine.axes.scratch import Passes
from fasthr._engine.axes.whitening import flatten
from fasthr._engine.noise.scratch import CELLS, Learning
from fasthr._engine.noise.stationarity import front_excess
from fasthr._engine.state.colour import COLOURED, MOST_ORDER, SHORT
from fasthr._engine.state.problem import Problem
from fasthr._numba.jit import kernel
from fasthr._numba.memory import Complexes, Complexes3, Floats, Planes, Read
from fasthr._numerics.fft import Transform, clear_grid, power_spectrum, slot_of
from fasthr._numerics.order import quantile
from fasthr._numerics.scalars import TURN, cexp, clamp, norm2

LATE = 2.0  # `front_excess` above this: what is unfitted decays, so only the last half shows the noise
_RAMP = 8  # the window rises over one part in so many, so that lines and loud noise do not leak
_SIDE = 5  # cells on each side that say what a cell should hold
_LINE = 5.0  # standard deviations above them
_BINS_FOR_A_MEDIAN = 8
_IN_A_CELL = 9.0  # times its median: a bin of the noise is so high once in 500
_FLOOR = 1e-10  # of the mean: single precision knows no less
_PRICE_OF_A_TAP = 2.0  # log likelihood, for each real number
_SAMPLES_FOR_A_TAP = 64  # so that the spectrum has no detail as fine as a group of lines
_SURE = 50.0  # log likelihood of the least gain: with more samples, finer detail is still not worth a tap
LEAST_EVIDENCE = 10.0  # log likelihood, beyond that price
LEAST_GAIN = 0.01  # log likelihood for each sample: a ripple of a fifth, which hardly moves a test or a bar


@kernel
def _set_windows(problem: Read[Problem], residual: Read[Planes], work: Learning) -> float:
    """Returns the share of the samples that they are worth."""
    worth = 1.0
    for axis in range(problem.axes):
        length = problem.shape[axis]
        first = length // 2 if front_excess(problem, residual, axis) > LATE else 0
        ramp = (length - first) // _RAMP if length > SHORT else 0
        for index in range(length):
            rise = clamp((min(index - first, length - 1 - index) + 0.5) / (ramp + 1e-9), 0.0, 1.0)
            work.windows[axis, index] = rise * rise * (3 - 2 * rise)
        worth *= (length - first - ramp) / length
    return worth


@kernel
def _fill_windowed(
    problem: Read[Problem], flat: Read[Planes], transform: Transform, work: Read[Learning], scale: float
) -> None:
    last = problem.axes - 1
    line = problem.shape[last]
    clear_grid(transform, 0)
    for number in range(problem.samples // line):
        weight, target, stride, rest = scale, 0, transform.lengths[0, last], number
        for axis in range(last - 1, -1, -1):
            rest, index = divmod(rest, problem.shape[axis])
            weight, target = weight * work.windows[axis, index], target + index * stride
            stride *= transform.lengths[0, axis]
        for part in range(2):
            for index in range(line):
                transform.grid[0, part, target + index] = (
                    weight * work.windows[last, index] * flat[0, part, number * line + index]
                )


@kernel
def _sum_over_other_axes(problem: Read[Problem], transform: Read[Transform], work: Learning) -> None:
    last = problem.axes - 1
    line = transform.lengths[0, last]
    for axis in range(problem.axes):
        for slot in range(transform.lengths[0, axis]):
            work.by_slot[axis, slot] = 0.0
    for number in range(transform.size[0] // line):
        total, rest = 0.0, number
        for slot in range(line):
            work.by_slot[last, slot] += transform.power[number * line + slot]
            total += transform.power[number * line + slot]
        for axis in range(last - 1, -1, -1):
            rest, slot = divmod(rest, transform.lengths[0, axis])
            work.by_slot[axis, slot] += total


@kernel
def _average_into_cells(work: Learning, axis: int, bins: int, cells: int) -> None:
    """Cell 0 is centred on frequency 0. A few bins that stand out within a cell are lines."""
    for cell in range(cells):
        first, last = (
            ((2 * cell - 1) * bins + cells) // (2 * cells),
            ((2 * cell + 1) * bins + cells) // (2 * cells),
        )
        for at in range(last - first):
            work.by_bin[at] = work.sampled[at] = work.by_slot[axis, slot_of((first + at) % bins, bins)]
        cap = (
            _IN_A_CELL * quantile(work.sampled, last - first, 0.5)
            if last - first >= _BINS_FOR_A_MEDIAN
            else math.inf
        )
        total, taken = 0.0, 0
        for at in range(last - first):
            if work.by_bin[at] <= cap:
                total, taken = total + work.by_bin[at], taken + 1
        work.cells[0, cell] = total / taken


@kernel
def _remove_lines(work: Learning, cells: int, samples: float) -> None:
    """A cell far above both sides gets the level of the higher, which keeps the edges of the noise."""
    spread = math.sqrt(cells / samples)
    highest = (1 + _LINE / 3 * spread) ** 3  # Wilson and Hilferty's cube root
    for cell in range(cells):
        # Drift has a spectrum that is the steeper the nearer to frequency 0.
        side, level = min(_SIDE, 1 + min(cell, cells - cell)), 0.0
        for direction in range(-1, 2, 2):
            for step in range(side):
                work.sampled[step] = work.cells[0, (cell + direction * (step + 1)) % cells]
            level = max(level, quantile(work.sampled, side, 0.5))
        work.cells[1, cell] = (
            level if work.cells[0, cell] > max(highest, 2.0) * level else work.cells[0, cell]
        )


@kernel
def _autocovariance(problem: Read[Problem], work: Learning, cells: int, most: int) -> None:
    for lag in range(most + 1):
        work.lags[lag] = 0j
    turn, step = 1.0 + 0j, cexp(1j * TURN / cells)
    for cell in range(cells):
        term = work.cells[1, cell] + 0j
        for lag in range(most + 1):
            work.lags[lag] += term
            term *= turn
        turn *= step
    for lag in range(most, -1, -1):
        value = work.lags[lag] * (1 / (work.lags[0].real * (1 + _FLOOR) + 1e-300))
        work.lags[lag] = complex(value.real, 0.0 if problem.real else value.imag) if lag else 1.0 + 0j


@kernel
def levinson(lags: Read[Complexes], most: int, taps: Complexes3, axis: int, errors: Floats) -> None:
    """The whitening filter of each order up to `most`, and its prediction error before it is scaled."""
    taps[axis, 0, 0], errors[0] = 1.0, 1.0
    for order in range(1, most + 1):
        left = 0j
        for lag in range(order):
            left += taps[axis, order - 1, lag] * lags[order - lag]
        reflection = -left * (1 / math.sqrt(errors[order - 1]))
        shrunk = max(1 - norm2(reflection), _FLOOR)
        errors[order] = errors[order - 1] * shrunk
        for lag in range(order + 1):
            own = taps[axis, order - 1, lag] if lag < order else 0j
            mirrored = taps[axis, order - 1, order - lag].conjugate() if lag else 0j
            taps[axis, order, lag] = (own + reflection * mirrored) * (1 / math.sqrt(shrunk))


@kernel
def _fit_axis(problem: Problem, work: Learning, axis: int, bins: int, samples: float) -> None:
    """`samples` is what the window leaves, in complex numbers."""
    colour, cells = problem.colour, min(bins, CELLS)
    most = min(MOST_ORDER, problem.shape[axis] // 4, 2 + int(samples) // _SAMPLES_FOR_A_TAP)
    _average_into_cells(work, axis, bins, cells)
    _remove_lines(work, cells, samples * (1 + problem.real))
    _autocovariance(problem, work, cells, most)
    levinson(work.lags, most, colour.taps, axis, work.errors)
    best, evidence = 0, 0.0
    for order in range(1, most + 1):
        gain = -math.log(work.errors[order])
        net = min(samples, _SURE / LEAST_GAIN) * gain - _PRICE_OF_A_TAP * order * (2 - problem.real)
        if net > evidence:
            best, evidence = order, net
    is_clear = evidence > LEAST_EVIDENCE and -math.log(work.errors[best]) > LEAST_GAIN
    colour.orders[axis] = best if is_clear or colour.policy == COLOURED else 0


@kernel
def _unevenness(work: Read[Learning], axis: int, bins: int) -> float:
    """The factor by which an axis's spectrum makes its fibres alike, and so fewer."""
    total = squares = 1e-300
    for slot in range(bins):
        total, squares = total + work.by_slot[axis, slot], squares + work.by_slot[axis, slot] ** 2
    return max(squares * bins / (total * total + 1e-300), 1.0)


@kernel
def learn_spectra(problem: Problem, passes: Passes, transform: Transform, work: Learning) -> None:
    """From the unwhitened residual."""
    worth = _set_windows(problem, passes.residual, work)
    for snapshot in range(problem.snapshots):
        flatten(problem, passes.residual, passes.filtering.flat, snapshot, True)
        _fill_windowed(
            problem, passes.filtering.flat, transform, work, 1 / math.sqrt(total_energy(problem, passes))
        )
        power_spectrum(transform, 0, snapshot > 0, False)
    _sum_over_other_axes(problem, transform, work)
    samples = worth * problem.snapshots * problem.samples * problem.measured_share / (1 + problem.real)
    for axis in range(problem.axes):
        if problem.shape[axis] > SHORT:
            worth = 1.0
            for other in range(problem.axes):
                worth /= 1.0 if other == axis else _unevenness(work, other, transform.lengths[0, other])
            _fit_axis(problem, work, axis, transform.lengths[0, axis], samples * worth)
