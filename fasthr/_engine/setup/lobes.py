"""Where a mask lets one frequency pass for another."""

import math

import numpy as np
from numpy.typing import NDArray

from fasthr._engine.state.problem import MOST_LOBES, Lobes

_HIGH = 0.45  # of the main lobe: under this, neither the grid nor the noise puts a peak on the wrong one
_PADDING, _MOST_PADDED = 4, 2**18  # a larger mask's lobes are found to half a bin, which refinement mends


def set_lobes(lobes: Lobes, varying: NDArray[np.bool_], gapped: list[bool]) -> None:
    """`varying` is the mask on the `gapped` axes alone."""
    if 1 - varying.mean() < (_HIGH - 0.25) * varying.mean():  # gaps add at most their share to a plain lobe
        return
    padding = _PADDING
    while padding > 1 and varying.size * padding**varying.ndim > _MOST_PADDED:
        padding //= 2
    grid, axes = [padding * length for length in varying.shape], range(varying.ndim)
    heights = np.abs(np.fft.fftn(varying, grid, axes)) / np.count_nonzero(varying)
    is_summit = heights >= _HIGH
    for axis in axes:
        is_summit &= (heights > np.roll(heights, 1, axis)) & (heights >= np.roll(heights, -1, axis))
    is_summit.flat[0] = False
    highest = np.argwhere(is_summit)[np.argsort(-heights[is_summit], kind="stable")[:MOST_LOBES]]
    lobes.count = len(highest)
    lobes.offsets[:] = 0
    lobes.offsets[: lobes.count, gapped] = 2 * math.pi * highest / grid
    lobes.heights[: lobes.count] = heights[tuple(highest.T)]
