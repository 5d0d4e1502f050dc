"""What a workspace is built for, once units, bands and idle axes are dealt with."""

import math
from dataclasses import dataclass

import numpy as np

from fasthr._common.validate import MAX_DENSE_MODES, MAX_MODES

SPARE = 4  # trial modes beyond the count
_SINGLE_FROM = 32768  # samples; below this, single precision saves too little
_MODES_OUTSIDE_BAND = 32
DENSE_MODES = 64
# A given count that takes up one in so many of the samples leaves no clusters apart, and stays dense.
_PACKED = 4


@dataclass(frozen=True)
class Task:
    shape: tuple[int, ...]  # of one snapshot; every length is at least 2
    snapshots: int
    dtype: np.dtype  # complex128, complex64 or float64
    damped: tuple[bool, ...]
    bands: tuple[tuple[float, float] | None, ...]  # centre and half width, in cycles per sample
    masked: bool
    n_modes: int | None
    max_modes: int
    open_ended: bool  # neither a count nor `max_modes` was given
    false_alarm: float
    noise_variance: float | None
    noise: int  # `Colour.policy`
    robust: bool
    max_iterations: int | None
    tolerance: float
    traced: bool
    precision: float  # the relative rounding error of the samples as the user stored them
    phased: bool = False
    held: int | None = None  # the capacity, if it is not to follow from the count

    @property
    def real(self) -> bool:
        return self.dtype.kind == "f"

    @property
    def axes(self) -> int:
        return len(self.shape)

    @property
    def samples(self) -> int:
        return math.prod(self.shape)

    @property
    def banded(self) -> bool:
        return any(self.bands)

    @property
    def numbers_per_sample(self) -> int:
        return 1 if self.real else 2

    @property
    def numbers_per_mode(self) -> int:
        return len(self.shape) + sum(self.damped) + 2 * self.snapshots

    @property
    def single(self) -> bool:
        """Whether the passes run in single precision."""
        return self.dtype == np.complex64 and self.samples >= _SINGLE_FROM and not self.masked

    @property
    def limit(self) -> int:
        """The most modes that are solved as one dense system. More go by clusters."""
        wanted = self.n_modes or self.max_modes
        is_packed = wanted * _PACKED > self.identifiable(self.samples)
        return (
            wanted if self.n_modes and is_packed and wanted <= MAX_DENSE_MODES else min(wanted, DENSE_MODES)
        )

    @property
    def capacity(self) -> int:
        """The modes that the buffers hold: also trial ones, and those outside the band."""
        if self.held:
            return self.held
        spare = max(SPARE, min(self.limit, 16) * self.real) + _MODES_OUTSIDE_BAND * self.banded
        return min(self.limit + spare, max(self.limit, self.identifiable(self.samples)))

    def identifiable(self, measured: float) -> int:
        """The most modes that `measured` samples per snapshot determine."""
        by_counting = self.numbers_per_sample * measured * self.snapshots // self.numbers_per_mode
        return int(min(by_counting, MAX_MODES))
