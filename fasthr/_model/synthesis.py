"""The sum of many separable exponentials, as one matrix product."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

_FACTOR_ENTRIES = 2**21  # in the factors of the modes that are summed at once
_SHORT_ROW = 1024  # samples: no axis is cut to make a row shorter than this


def _outer(first: NDArray[np.complex128], exponents: list[NDArray[np.complex128]]) -> NDArray[np.complex128]:
    """[mode, all the axes, flat]."""
    for along in exponents:
        first = (first[:, :, None] * np.exp(along)[:, None, :]).reshape(len(first), -1)
    return first


def sum_of_modes(
    amplitudes: NDArray[np.complex128], exponents: NDArray[np.complex128], lengths: tuple[int, ...]
) -> NDArray[np.complex128]:
    """[snapshot, *lengths], from `amplitudes` [mode, snapshot] and `exponents` [mode, axis] per sample.

    One axis is cut into blocks, so that the signal is a nearly square matrix and a mode has rank 1.
    """
    snapshots, axis = amplitudes.shape[1], 0
    width = max(math.isqrt(snapshots * math.prod(lengths)), _SHORT_ROW)
    while math.prod(lengths[axis + 1 :]) > width:
        axis += 1
    trailing = math.prod(lengths[axis + 1 :])
    blocks = -(-lengths[axis] // (width // trailing))
    block = -(-lengths[axis] // blocks)
    down = [*map(np.arange, lengths[:axis]), block * np.arange(blocks)]
    across = [np.arange(block), *map(np.arange, lengths[axis + 1 :])]
    y = np.zeros((snapshots * math.prod(lengths[:axis]) * blocks, block * trailing), complex)
    at_once = max(_FACTOR_ENTRIES // sum(y.shape), 1)
    for first in range(0, len(exponents), at_once):
        poles = exponents[first : first + at_once].T
        columns = _outer(amplitudes[first : first + at_once], list(map(np.outer, poles[: axis + 1], down)))
        y += columns.T @ _outer(
            np.ones((len(columns), 1), complex), list(map(np.outer, poles[axis:], across))
        )
    padded = y.reshape(-1, blocks * block * trailing)
    return padded[:, : lengths[axis] * trailing].reshape(snapshots, *lengths)


def sum_of_products(
    amplitudes: NDArray[np.complex128],
    along: Callable[[int, slice], NDArray[np.complex128]],
    lengths: tuple[int, ...],
) -> NDArray[np.complex128]:
    """The same for modes of any shape. `along(axis, rows)` gives their factors, as [mode, sample]."""
    y = np.zeros((amplitudes.shape[1] * math.prod(lengths[:-1]), lengths[-1]), complex)
    at_once = max(_FACTOR_ENTRIES // sum(y.shape), 1)
    for first in range(0, len(amplitudes), at_once):
        rows = slice(first, first + at_once)
        columns = amplitudes[rows]
        for axis in range(len(lengths) - 1):
            columns = (columns[:, :, None] * along(axis, rows)[:, None, :]).reshape(len(columns), -1)
        y += columns.T @ along(len(lengths) - 1, rows)
    return y.reshape(-1, *lengths)
