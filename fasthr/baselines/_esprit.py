"""N-D ESPRIT and Tensor-ESPRIT: poles from the shift invariance of the signal subspace."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from fasthr._common import validate
from fasthr._model.modes import Modes
from fasthr.baselines._arrays import Complex, energy, unfold
from fasthr.baselines._hankel import hankel_svd, window_positions
from fasthr.baselines._record import Record
from fasthr.baselines._svd import lanczos_capacity

_SINGULAR_SHIFT = 1e-10
_PAIRING_DRAWS = 8


def esprit(
    y: ArrayLike, n_modes: int, *, dt: ArrayLike = 1.0, window: int | Sequence[int] | None = None
) -> Modes:
    """N-D ESPRIT, in its fast form: a truncated SVD of the multilevel Hankel matrix, with products by FFT.

    Parameters
    ----------
    y : (M_1, ..., M_R) array
        Real input is taken as complex: a cosine is two modes.
    n_modes : int
    dt : float, or one per axis
    window : int, or one per axis
        The smoothing window, from 2 to M_r samples; ``M_r // 2 + 1`` by default.

    Returns
    -------
    Modes
        Strongest first; `frequency` and `damping` are (n_modes, R). `ValueError` if the window cannot
        identify that many.

    Examples
    --------
    >>> y = Modes([[0.1, 0.2], [0.1, -0.3]], -0.01, [2, 1]).synthesize((8, 8))
    >>> esprit(y, 2).frequency.round(6).tolist()
    [[0.1, 0.2], [0.1, -0.3]]
    """
    return _solve(Record(y, dt, "esprit"), n_modes, window, hosvd=False)


def tensor_esprit(
    y: ArrayLike, n_modes: int, *, dt: ArrayLike = 1.0, window: int | Sequence[int] | None = None
) -> Modes:
    """Tensor-ESPRIT: `esprit` with the subspace from a truncated HOSVD of the smoothed tensor.

    The arguments, shapes and limits are those of `esprit`. The two differ only where a window is longer
    than `n_modes`, and the signal has more than one axis.

    Examples
    --------
    >>> y = Modes([[0.1, 0.2, 0.3], [-0.2, 0.2, 0.4]], -0.01, [2, 1]).synthesize((8, 8, 8))
    >>> tensor_esprit(y, 2).frequency.round(6).tolist()
    [[0.1, 0.2, 0.3], [-0.2, 0.2, 0.4]]
    """
    return _solve(Record(y, dt, "tensor_esprit"), n_modes, window, hosvd=True)


def _solve(record: Record, n_modes: int, given_window: int | Sequence[int] | None, *, hosvd: bool) -> Modes:
    count = validate.mode_count(n_modes)
    window = _checked_window(record, given_window)
    rows, columns = math.prod(window), math.prod(window_positions(record.shape, window))
    most = min([columns, *(rows - rows // width for width in window)])
    if count > most:
        raise ValueError(
            f"n_modes is {count}, but {record.method} identifies at most {most} in shape "
            f"{record.given.shape} with window {window}: ask for fewer, or change window"
        )

    def find_poles(samples: Complex) -> Complex:
        vectors, values = hankel_svd(samples, window, count)
        rank = np.count_nonzero(values > record.rounding * values[0])
        if rank < count:
            raise ValueError(
                f"n_modes is {count}, but {record.method} can tell only {rank} apart in y with window "
                f"{window}: ask for fewer, or change window"
            )
        subspace = np.ascontiguousarray(vectors).reshape(*window, count)
        if hosvd and samples.ndim > 1:
            subspace = _project_on_axis_subspaces(subspace, samples)
        return _joint_eigenvalues(np.array([_shift_matrix(subspace, axis) for axis in range(samples.ndim)]))

    return record.solve(find_poles, workspace=(rows + columns) * lanczos_capacity(count))


def _checked_window(record: Record, window: int | Sequence[int] | None) -> tuple[int, ...]:
    if window is None:
        return tuple(length // 2 + 1 for length in record.shape)
    entries = validate.per_axis(window, record.given.ndim, "window")
    widths = tuple(validate.integer(entries[axis], "window", least=2) for axis in record.axes)
    if any(width > length for width, length in zip(widths, record.shape, strict=True)):
        raise ValueError(f"window {window} does not fit in shape {record.given.shape}: shorten it")
    return widths


def _project_on_axis_subspaces(subspace: Complex, samples: Complex) -> Complex:
    """The HOSVD's signal subspace: the matrix one, projected on each unfolding's leading vectors."""
    window, count = subspace.shape[:-1], subspace.shape[-1]
    for axis, width in enumerate(window):
        if count < width:
            fibres = _weighted_fibres(samples, window, axis)
            columns = (len(fibres) - width + 1) * fibres.shape[1]
            basis, _ = hankel_svd(fibres, (width, 1), min(count, columns))
            core = np.tensordot(basis.conj().T, subspace, (1, axis))
            subspace = np.moveaxis(np.tensordot(basis, core, 1), 0, axis)
    return subspace


def _weighted_fibres(samples: Complex, window: tuple[int, ...], axis: int) -> Complex:
    """Columns whose Hankel matrices, side by side, have the left SVD of the smoothed tensor's unfolding.

    That unfolding repeats each fibre of the signal once per window that covers it, which a weight does too.
    """
    for other, (length, width) in enumerate(zip(samples.shape, window, strict=True)):
        if other != axis:
            index = np.arange(length)
            covers = np.minimum(np.minimum(index + 1, length - index), min(width, length - width + 1))
            samples = samples * np.sqrt(covers).reshape(-1, *[1] * (samples.ndim - other - 1))
    fibres = unfold(samples, axis)
    return np.asarray(np.linalg.qr(fibres.T, mode="r")).T if fibres.shape[1] > len(fibres) else fibres


def _shift_matrix(subspace: Complex, axis: int) -> Complex:
    """The (F, F) least-squares map from the subspace to itself one sample further along `axis`."""
    leading, count = (slice(None),) * axis, subspace.shape[-1]
    earlier = subspace[(*leading, slice(-1))].reshape(-1, count)
    later = subspace[(*leading, slice(1, None))].reshape(-1, count)
    adjoint = earlier.conj().T
    values, vectors = np.linalg.eigh(adjoint @ earlier)
    if values[0] < _SINGULAR_SHIFT:
        raise ValueError(
            "the shift equation of y is singular: too many modes differ on one axis alone for this window, "
            "or y is no sum of modes. Lengthen window, or use fasthr.estimate"
        )
    return (vectors / values) @ (vectors.conj().T @ (adjoint @ later))


def _joint_eigenvalues(shifts: Complex) -> Complex:
    """(F, R) paired poles, through the eigenvectors of a linear combination of the (R, F, F) `shifts`."""
    n_axes, count, _ = shifts.shape
    if count == 1:
        return shifts.reshape(1, n_axes)
    if n_axes == 1:
        return np.linalg.eigvals(shifts).T.astype(complex)
    # One combination may give two modes nearly the same eigenvalue, so keep the best of several.
    weights = np.random.default_rng(0).standard_normal((_PAIRING_DRAWS, 2 * n_axes)).view(complex)
    bases = np.linalg.eig(np.tensordot(weights, shifts, 1))[1]
    candidates = (np.linalg.solve(basis, shifts @ basis) for basis in bases)
    off_diagonal = 1 - np.eye(count)
    best = min(candidates, key=lambda matrices: energy(matrices * off_diagonal))
    return np.diagonal(best, axis1=1, axis2=2).T.astype(complex)
