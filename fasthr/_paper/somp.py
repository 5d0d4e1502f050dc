"""`somp`: simultaneous orthogonal matching pursuit on any dictionary."""

from __future__ import annotations  # keeps `help` readable

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fasthr._common import validate
from fasthr._numba import jit
from fasthr._numba.memory import Planes
from fasthr._numerics.matrix import correlate_rows, planes
from fasthr._paper.loops import SIGNALS_AT_ONCE, add_outer, correlate_dictionary
from fasthr._paper.selection import allocate_selection, select

_ROUNDING = 1e-13


class SparseFit(NamedTuple):
    """``y = dictionary[:, support] @ coefficients + residual``."""

    support: NDArray[np.int64]
    """The chosen atoms, in the order of their choice."""
    coefficients: NDArray[Any]
    residual: NDArray[Any]


def somp(
    y: ArrayLike,
    dictionary: ArrayLike,
    n_atoms: int | None = None,
    *,
    tolerance: float | None = None,
    selection: str = "l2",
) -> SparseFit:
    """Approximate all columns of `y` by the same few atoms (the paper's algorithm 4).

    Parameters
    ----------
    y : (M,) or (M, signals) array
    dictionary : (M, N) array
        An atom per column, of any norm.
    n_atoms : int, optional
        Halt at this many atoms.
    tolerance : float, optional
        Halt once the residual's norm is at most this share of that of `y`. Give this, `n_atoms` or both.
        It also halts when no atom can reduce the residual any further.
    selection : {"l2", "l1"}
        Whether an atom's score sums the squares of its correlations, or their magnitudes as in the paper.

    Examples
    --------
    >>> fit = somp([0, 3, 0, -1], np.eye(4), tolerance=1e-9)
    >>> fit.support, fit.coefficients
    (array([1, 3]), array([ 3., -1.]))
    """
    given, atoms = _matrix(y, "y"), _matrix(dictionary, "dictionary")
    if atoms.ndim != 2 or len(atoms) != len(given):
        raise ValueError(
            f"dictionary has shape {atoms.shape}: give ({len(given)}, atoms), a row per row of y"
        )
    if n_atoms is None and tolerance is None:
        raise ValueError("somp needs a rule for halting: give n_atoms, tolerance or both")
    most = (
        min(atoms.shape) if n_atoms is None else validate.integer(n_atoms, "n_atoms", most=min(atoms.shape))
    )
    share = 0.0 if tolerance is None else validate.real_number(tolerance, "tolerance")
    if share < 0:
        raise ValueError(f"tolerance must not be negative, but is {share}")

    peaks = _nonzero(np.abs(atoms).max(axis=0))
    norms = peaks * _nonzero(np.linalg.norm(atoms / peaks, axis=0))
    signals = given.reshape(len(given), -1) / _nonzero(np.abs(given).max())
    with jit.launches(jit.threads_for(signals.size * atoms.shape[1] // 8)):
        support = _pursue(signals, atoms / norms, most, share, l1=validate.is_l1(selection))
    chosen = atoms[:, support] / norms[support]
    coefficients = np.linalg.lstsq(chosen, given)[0]
    return SparseFit(support, (coefficients.T / norms[support]).T, given - chosen @ coefficients)


def _matrix(values: ArrayLike, name: str) -> NDArray[Any]:
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries: leave those rows out of y and of the dictionary")
    array = validate.signal(values, name)
    if array.ndim > 2:
        raise ValueError(f"{name} has {array.ndim} axes: reshape it to a matrix")
    array = array.astype(complex if array.dtype.kind == "c" else float, copy=False)
    validate.require_finite(array, name)
    return array


def _nonzero(scale: Any) -> NDArray[np.float64]:
    return np.where(scale > 0, scale, 1.0)


def _as_planes(matrix: NDArray[Any]) -> Planes:
    out = planes(*matrix.shape)
    out[:, 0, : matrix.shape[1]], out[:, 1, : matrix.shape[1]] = matrix.real, matrix.imag
    return out


def _pursue(
    signals: NDArray[Any], atoms: NDArray[Any], most: int, share: float, *, l1: bool
) -> NDArray[np.int64]:
    """Projecting on an orthonormal basis of the chosen atoms makes each least-squares update rank one."""
    (length, count), n_atoms = signals.shape, atoms.shape[1]
    residual, dictionary = _as_planes(signals.T), _as_planes(atoms)
    correlations, coefficients = planes(min(count, SIGNALS_AT_ONCE), n_atoms), planes(1, count)
    chooser = allocate_selection(1, n_atoms, l1=l1)
    chooser.weights[:] = 1
    goal = max(share, _ROUNDING) * np.linalg.norm(signals)
    support: list[int] = []
    basis = np.empty((0, length), complex)
    while len(support) < most and np.linalg.norm(residual) > goal:
        correlate_dictionary(dictionary, length, n_atoms, residual, count, l1, correlations, chooser.sums)
        best = select(chooser, 1, n_atoms)
        novel = atoms[:, best]
        for _ in range(2):
            novel = novel - basis.conj() @ novel @ basis
        reach = chooser.scores[best] if l1 else math.sqrt(chooser.scores[best])
        if np.linalg.norm(novel) <= _ROUNDING or reach <= 0.01 * _ROUNDING * np.linalg.norm(signals):
            break
        support.append(best)
        basis = np.vstack([basis, novel / np.linalg.norm(novel)])
        direction = _as_planes(basis[-1:])
        correlate_rows(residual, count, length, direction, 0, 1, coefficients)
        add_outer(residual, count, length, coefficients, direction, 0, -1)
    return np.array(support, np.int64)
