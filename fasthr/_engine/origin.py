"""Moving amplitudes from the first sample to time 0. The kernels have allowed for it in the errors."""

import numpy as np
from numpy.typing import NDArray

from fasthr._model.fit import Fit

_MOST_NEPERS = 300.0  # beyond this, squares overflow


def move_to_origin(table: NDArray[np.float64], start: NDArray[np.float64], snapshots: int) -> None:
    n_axes, errors = len(start), table.shape[1] // 2
    exponents = -(table[:, n_axes : 2 * n_axes] + 2j * np.pi * table[:, :n_axes]) @ start
    if np.abs(exponents.real).max(initial=0) > _MOST_NEPERS:
        raise ValueError(
            f"a mode changes too much to be followed from the first sample, at {', '.join(map(str, start))}, "
            "to time 0: give start=0 to have the amplitudes at the first sample"
        )
    gain = np.exp(exponents)[:, None]
    table[:, 2 * n_axes : errors].view(complex)[:] *= gain
    table[:, errors + 2 * n_axes : 2 * errors - snapshots] *= np.abs(gain)


def at_origin(fit: Fit, start: NDArray[np.float64]) -> Fit:
    """An onset is time 0 on its own axis."""
    axis, first = fit._onset
    start = without_axis(start, axis) if first else start
    if not start.any():
        return fit
    table = fit._table.copy()
    move_to_origin(table, start, fit._snapshots)
    moved = fit._with_table(table)
    moved._extras = fit._extras | {"start": start.tolist()}
    return moved


def without_axis(start: NDArray[np.float64], axis: int) -> NDArray[np.float64]:
    return np.where(np.arange(len(start)) == axis, 0.0, start)
