"""What the tests of kernels share."""

import numpy as np
from hypothesis import strategies as st

from fasthr._numba import jit
from fasthr._numerics import matrix

SEEDS = st.integers(0, 999)
# Each gives a context: one thread, the crew, and a launch in Numba's pool for every pass.
THREADS = st.sampled_from([lambda: jit.team(1), lambda: jit.team(2), lambda: jit.launches(2, always=True)])


def gaussian(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def to_planes(values):
    out = matrix.planes(*values.shape)
    out[:, 0, : values.shape[1]], out[:, 1, : values.shape[1]] = values.real, values.imag
    return out


def from_planes(planes, columns):
    return np.asarray(planes[:, 0, :columns] + 1j * planes[:, 1, :columns])
