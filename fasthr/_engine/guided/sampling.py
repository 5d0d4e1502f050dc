"""Which samples there are and when they were taken, and their layout for the kernels."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fasthr._common import validate
from fasthr._engine.constrained.buffers import Grid, padded
from fasthr._engine.guided.narrowing import LOOK_BACK, Narrowing
from fasthr._engine.state.colour import MOST_ORDER
from fasthr._numba.memory import filled, zeros

_LONGEST_STEP = 3.0  # in radians over the record: half a bin


class Sampling:
    """Times are in steps of `dt`. Frames are (snapshots, *lengths), and 0 where they were not measured."""

    def __init__(self, narrowing: Narrowing, needs_time_zero: bool) -> None:
        settings, mask, self.responses = narrowing.settings, narrowing.mask, narrowing.responses
        self.lengths, self.snapshots, self.axes = settings.lengths, settings.snapshots, len(settings.lengths)
        self.is_real, self.mask = settings.dtype.kind != "c", None if mask is None or mask.all() else mask
        self.measured = math.prod(self.lengths) if mask is None else int(np.count_nonzero(mask))
        given = settings.times or [None] * self.axes
        start = np.zeros(self.axes) if settings.start is None else settings.start
        self.is_uneven = [each is not None for each in given]
        earliest = np.array(
            [first if each is None else each.min() for first, each in zip(start, given, strict=True)]
        )
        # Free exponentials are the same from any origin, and best conditioned from their first sample.
        self.origin = 0 * earliest if needs_time_zero else earliest
        self.times = [
            np.arange(length) + (first - origin) / dt if each is None else (each - origin) / dt
            for length, first, each, origin, dt in zip(
                self.lengths, start, given, self.origin, settings.dt, strict=True
            )
        ]
        self.spans = np.array([np.ptp(each) + 1 for each in self.times])
        # How finely the first samples resolve a decay.
        self.finest = np.array(
            [
                _first_step(each) if uneven else 1.0
                for each, uneven in zip(self.times, self.is_uneven, strict=True)
            ]
        )
        self.gapped = [
            axis
            for axis in range(self.axes)
            if self.mask is not None and validate.varies_along(self.mask, axis)
        ]
        # A band's filter needs the atoms at more points than it leaves. The data gets zeros in front.
        self.tabulated = [
            times[0] - LOOK_BACK + np.arange(len(times) + MOST_ORDER) if axis in self.responses else times
            for axis, times in enumerate(self.times)
        ]
        self._lay_out(self.origin / settings.dt)

    def _lay_out(self, delays: NDArray[np.float64]) -> None:
        self._shape = [self.snapshots, *map(len, self.tabulated)]
        self._filled = tuple(slice(-length, None) for length in (self.snapshots, *self.lengths))
        factors = [
            ([axis], np.arange(length)[None])
            for axis, length in enumerate(self._shape[1:])
            if axis not in self.gapped
        ]
        if self.mask is not None:
            varying = self.mask[tuple(slice(None) if axis in self.gapped else 0 for axis in range(self.axes))]
            self._kept = np.flatnonzero(varying)
            factors.append((self.gapped, np.argwhere(varying).T))
        factors.sort(key=lambda factor: factor[1].shape[1])
        self._order = [0, *(1 + axis for axes, _ in factors for axis in axes)]
        self._sizes = [self.snapshots, *(points.shape[1] for _, points in factors)]
        self._whole_sizes = [
            self.snapshots,
            *(math.prod(self._shape[1 + axis] for axis in axes) for axes, _ in factors),
        ]
        self._gapped_place = next((1 + n for n, (axes, _) in enumerate(factors) if axes == self.gapped), 0)
        first, rows = np.cumsum([0, *map(padded, self._sizes[1:])]), math.prod(self._sizes[1:-1])
        self.grid = grid = Grid(
            axes=self.axes,
            factors=len(factors),
            snapshots=self.snapshots,
            real=self.is_real,
            rows=rows,
            factor_of=zeros(self.axes, dtype=int),
            first=filled(first),
            lengths=filled(self._sizes[1:]),
            times=zeros(self.axes, first[-1]),
            valid=zeros(first[-1]),
            reach=filled(_LONGEST_STEP / self.spans, float),
            delays=filled(delays, float),
            orders=zeros(len(factors), dtype=int),
            taps=zeros(len(factors), MOST_ORDER + 1, MOST_ORDER + 1, dtype=complex),
            data=zeros(self.snapshots * rows, 2, padded(self._sizes[-1])),
            residual=zeros(self.snapshots * rows, 2, padded(self._sizes[-1])),
        )
        self.places = {}  # by axis: where its factor's points lie
        for factor, (axes, points) in enumerate(factors):
            place = slice(first[factor], first[factor] + points.shape[1])
            grid.valid[place], grid.factor_of[axes] = 1, factor
            for axis, indices in zip(axes, points, strict=True):
                grid.times[axis, place], self.places[axis] = self.tabulated[axis][indices], place
        for axis, taps in self.responses.items():
            grid.taps[grid.factor_of[axis], MOST_ORDER], grid.orders[grid.factor_of[axis]] = taps, MOST_ORDER
        self._data, self._residual = (
            np.asarray(each)[:, :, : self._sizes[-1]] for each in (grid.data, grid.residual)
        )

    def store(self, frame: NDArray[Any]) -> None:
        if self.responses:
            frame, given = np.zeros(self._shape, complex), frame
            frame[self._filled] = given
        values = frame.transpose(self._order).reshape(self._whole_sizes)
        if self.mask is not None:
            values = values.take(self._kept, self._gapped_place)
        values = values.reshape(len(self._data), -1)
        self._data[:, 0] = values.real
        if not self.is_real:
            self._data[:, 1] = values.imag

    def residual(self) -> NDArray[Any]:
        """A copy of the kernels', as a frame."""
        values = np.empty(self._sizes, float if self.is_real else complex)
        rows = values.reshape(len(self._data), -1)
        rows.real[:] = self._residual[:, 0]
        if not self.is_real:
            rows.imag[:] = self._residual[:, 1]
        if self.mask is not None:
            values, measured = np.zeros(self._whole_sizes, values.dtype), values
            np.moveaxis(values, self._gapped_place, 0)[self._kept] = np.moveaxis(
                measured, self._gapped_place, 0
            )
        if self.axes == 1:
            return values[self._filled]
        shape = [self._shape[axis] for axis in self._order]
        return values.reshape(shape).transpose(np.argsort(self._order))[self._filled]


def _first_step(times: NDArray[np.float64]) -> float:
    first = np.unique(times)[:3]
    return float(first[-1] - first[0]) / (len(first) - 1)
