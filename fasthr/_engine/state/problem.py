"""What is to be fitted. Only the door writes to it: every stage takes it as `Read[Problem]`.

A pole is `damping + 2j * pi * frequency` per sample. Axes of length 1 are gone by this point.
"""

from fasthr._engine.state.tiling import Tiling
from fasthr._numba.memory import Floats, Floats2, Ints, Planes, Struct


class Problem(Struct):
    axes: int
    shape: Ints
    strides: Ints
    samples: int  # in one snapshot
    snapshots: int
    source: int
    real: bool
    damped: Ints
    masked: bool
    measured_share: float
    banded: bool
    band: Floats2  # [axis]: centre and half width, in radians
    count_given: bool
    limit: int  # the count if given, else the most to report
    capacity: int  # modes that the buffers hold: also trial ones, and those outside the band
    delays: Floats  # [axis]: amplitude errors refer to this many samples before the first
    most_growth: Floats  # [axis]
    given_variance: float  # 0 if unknown
    freedom: Floats  # [count]: the degrees of freedom left to the noise
    thresholds: Floats  # [count]: what the last mode must explain, over the cost (or over `given_variance`)
    rounding: float  # of a cost that is found by subtracting energies, relative to them
    resolution: float  # below this share of the energy, the residual is rounding error
    max_iterations: int
    tiling: Tiling

    # The frame
    data: Planes  # times `scale`
    scale: float
    energy: float
    least_cost: float  # as `resolution`, but absolute: for errors from before the kernels
