"""The false-alarm test: how much of the residual a mode must explain to be more than noise.

Over all frequencies and dampings, the energy that one mode takes from white noise is a random field. The
chance that it passes a high level is that of a single atom times the number of independent atoms, which is
the field's volume in its own metric. docs/estimate.md has the formula.
"""

from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from fasthr._engine.state.significance import LEAST_FREEDOM
from fasthr._engine.state.task import Task


def degrees_of_freedom(task: Task, measured: float, capacity: int) -> NDArray[np.float64]:
    """For each count of modes, the divisor that turns the residual's energy into the noise variance."""
    fitted = np.arange(capacity + 2) * task.numbers_per_mode / task.numbers_per_sample
    return np.maximum(measured * task.snapshots - fitted, LEAST_FREEDOM)


def thresholds(task: Task, freedom: NDArray[np.float64]) -> NDArray[np.float64]:
    """For each count, the least gain of the last mode: over the given variance, or else over the cost."""
    snapshots, per_complex = task.snapshots, 2 / task.numbers_per_sample
    left = freedom / per_complex
    level = np.full(left.shape, snapshots + 10.0)  # the gain in units of complex noise variance
    for _ in range(4):
        chance = task.false_alarm / _independent_atoms(task, np.maximum(level - snapshots + 1, 1))
        if task.noise_variance is None:
            share = np.minimum(_beta_quantile(snapshots, left, chance), 1 - 1e-15)
            level = share * (left + snapshots + len(task.shape))
        else:
            level = _gamma_quantile(snapshots, chance)
    return np.asarray(share / (1 - share) if task.noise_variance is None else per_complex * level)


def _independent_atoms(task: Task, excess: NDArray[np.float64]) -> NDArray[np.float64]:
    atoms = np.ones_like(excess)
    for length, damped, band in zip(task.shape, task.damped, task.bands, strict=True):
        on_axis = (length - 1) * excess if damped else np.sqrt(np.pi / 3 * (length**2 - 1) * excess)
        atoms *= np.maximum(on_axis * (1 if band is None else 2 * band[1]), 1)
    return np.maximum(atoms / 2 if task.real and not task.banded else atoms, 1)


# Upper quantiles. One snapshot has closed forms, which spare start-up the import of SciPy's functions.
def _beta_quantile(a: int, b: NDArray[np.float64], chance: NDArray[np.float64]) -> Any:
    return -np.expm1(np.log(chance) / b) if a == 1 else scipy.special.betainccinv(a, b, chance)


def _gamma_quantile(a: int, chance: NDArray[np.float64]) -> Any:
    return -np.log(chance) if a == 1 else scipy.special.gammainccinv(a, chance)
