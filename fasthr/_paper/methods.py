"""`stsm` and `mtsm`: the sparse multigrid methods of Sahnoun, Djermoune, Brie and Comon."""

from __future__ import annotations  # keeps `help` readable

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fasthr._common import shelf, validate
from fasthr._model.modes import Modes
from fasthr._numba import jit
from fasthr._numerics.samples import COMPLEX128, normalizing_scale
from fasthr._paper import separation
from fasthr._paper.allocation import allocate_scan, allocate_separation, allocate_tones
from fasthr._paper.multigrid import Multigrid
from fasthr._paper.separation import Separation
from fasthr._paper.tones import Tones, single_tone

_DEFAULT_GRID = Multigrid()
_ROUNDS_TO_COMPARE, _ROUNDS_TO_CONVERGE = 2, 100
_WORTH_A_REFIT = 0.02  # of the residual
_ROUNDING = 1e-13  # of the largest singular value


class _Setup(NamedTuple):
    dt: NDArray[np.float64]
    threads: int
    buffers: Any
    nbytes: int


def stsm(
    y: ArrayLike, *, dt: ArrayLike = 1.0, grid: Multigrid = _DEFAULT_GRID, threads: int | None = None
) -> Modes:
    """The single tone sparse method (the paper's section IV): one mode, axis by axis.

    The model is complex, so a real cosine counts as two modes and this finds one of them, with half the
    amplitude and biased by the other. `estimate` has the real model, and does better on fast decays.

    Parameters
    ----------
    y : array of any number of axes
    dt : float, or one per axis
    grid : Multigrid
    threads : int, optional
        The most threads to use; by default all of Numba's. Small signals use one.

    Examples
    --------
    >>> stsm(Modes([[0.22, 0.34]], -0.01, [1]).synthesize((10, 10))).frequency.round(7)
    array([[0.22, 0.34]])
    """
    frame = _frame(y, "stsm")
    key = _key(frame, grid, dt, threads)
    setup = shelf.take(key)
    if setup is None:
        shape, steps = frame.shape, validate.sample_steps(dt, frame.ndim)
        tones = allocate_tones(allocate_scan(shape, 1, grid), shape, int(np.argmax(shape)), 1, steps)
        setup = _Setup(
            steps, jit.threads_for(frame.size, validate.thread_limit(threads)), tones, tones.nbytes
        )
    with jit.launches(setup.threads):
        count = single_tone(setup.buffers, frame.ctypes.data)
    if count < 0:
        raise ValueError(validate.not_finite_message(np.asarray(y)))
    modes = Modes._wrap(np.array(setup.buffers.table)[:count], setup.dt)
    shelf.put_back(key, setup, setup.nbytes)
    return modes


def mtsm(
    y: ArrayLike,
    n_modes: int,
    *,
    dt: ArrayLike = 1.0,
    sweeps: int = 2,
    axis: int | None = None,
    grid: Multigrid = _DEFAULT_GRID,
    threads: int | None = None,
) -> Modes:
    """The multiple tones sparse method (the paper's section V): split into single tones, then `stsm` each.

    The model is complex, so a real cosine counts as two modes, of half its amplitude each.

    Parameters
    ----------
    y : array of any number of axes
    n_modes : int
        Fewer come back only if fewer explain a noise-free `y` exactly.
    dt : float, or one per axis
    sweeps : int
        The paper's K: how often each mode is fitted again to the signal less the others.
    axis : int, optional
        The axis of the split. It must be longer than `n_modes`, and the modes must differ both on it and
        on the other axes taken together. By default, the one along which they differ most.
    grid : Multigrid
    threads : int, optional
        The most threads to use; by default all of Numba's. Small signals use one.

    Examples
    --------
    >>> y = Modes([[0.1, 0.2], [-0.3, 0.4]], -0.01, [1, 0.5]).synthesize((8, 8))
    >>> mtsm(y, 2).frequency.round(7)
    array([[ 0.1,  0.2],
           [-0.3,  0.4]])
    """
    frame = _frame(y, "mtsm")
    n_modes, sweeps = validate.mode_count(n_modes), validate.integer(sweeps, "sweeps", least=0)
    key = _key(frame, grid, dt, threads, n_modes, axis)
    setup = shelf.take(key)
    if setup is None:
        shape, steps = frame.shape, validate.sample_steps(dt, frame.ndim)
        axes = _split_axes(shape, n_modes, axis)
        if frame.size == shape[axes[0]]:
            return stsm(y, dt=dt, grid=grid, threads=threads)
        scan = allocate_scan(shape, n_modes, grid)
        splits = [allocate_separation(scan, shape, each, n_modes, steps) for each in axes]
        nbytes = sum(split.nbytes for split in splits)
        setup = _Setup(steps, jit.threads_for(frame.size, validate.thread_limit(threads)), splits, nbytes)
    address, fibres = frame.ctypes.data, setup.buffers[0].tones.scan.fibres
    fibres.scale = normalizing_scale(address, frame.size, COMPLEX128)
    if fibres.scale == 0:
        raise ValueError(validate.not_finite_message(np.asarray(y)))

    with jit.launches(setup.threads):
        split = _clearest(setup.buffers, n_modes, address)
        captured = separation.find_subspace(split, n_modes, _ROUNDS_TO_CONVERGE)
        values = split.singular_values.tolist()
        count = sum(value > _ROUNDING * values[0] for value in values)
        if count:
            separation.separate(split, count)
            for _ in range(sweeps):
                separation.sweep(split, count, False)
            separation.find_split_poles(split, count)
            separation.fit_amplitudes(split, count, address)
            _require_split_worked(split, values)
            allowed = _allowed_residual(split, n_modes, captured)
            if grid.refit and sweeps and (_missed(split) > allowed or _lost_on_split_axis(split, count)):
                _refit(split, count, address, sweeps, allowed)
    strongest_first = np.argsort(-np.asarray(split.tones.energies)[:count], kind="stable")
    modes = Modes._wrap(np.asarray(split.tones.table)[strongest_first], setup.dt)
    shelf.put_back(key, setup, setup.nbytes)
    return modes


def _frame(y: ArrayLike, method: str) -> NDArray[np.complex128]:
    frame = validate.unmasked_signal(y, method)
    validate.require_workspace_fits(64 * frame.size, frame.shape)
    if frame.size == 1:
        raise ValueError(f"shape {frame.shape} has no axis longer than 1: a frequency needs more samples")
    return np.ascontiguousarray(frame, complex)


def _key(frame: NDArray[Any], grid: Multigrid, *options: Any) -> Any:
    if not isinstance(grid, Multigrid):
        raise TypeError(f"grid must be a fasthr.Multigrid, not {type(grid).__name__}")
    given = shelf.key_of(*options)
    return None if given is None else (frame.shape, None if grid is _DEFAULT_GRID else grid, given)


def _split_axes(shape: tuple[int, ...], n_modes: int, axis: int | None) -> list[int]:
    """The axes whose unfolding is large enough (the paper's section V-C)."""
    allowed = range(len(shape)) if axis is None else [validate.axis_index(axis, len(shape), "axis")]
    suitable = [
        each for each in allowed if n_modes < shape[each] and n_modes * shape[each] <= math.prod(shape)
    ]
    if not suitable:
        raise ValueError(
            f"mtsm cannot split n_modes={n_modes} along {'any axis' if axis is None else f'axis {axis}'} of "
            f"shape {shape}: that needs more than {n_modes} samples on the axis, and at least {n_modes} "
            "across the others; use fasthr.estimate"
        )
    return suitable


def _noise_edge(split: Separation) -> float:
    """The largest singular value that white noise of unit variance gives."""
    return math.sqrt(split.tones.rows) + math.sqrt(split.tones.columns)


def _clearest(splits: list[Separation], n_modes: int, address: int) -> Separation:
    for split in splits:
        separation.load_unfolding(split, address)
        if len(splits) > 1:
            separation.find_subspace(split, n_modes, _ROUNDS_TO_COMPARE)
    return max(splits, key=_clarity)


def _clarity(split: Separation) -> float:
    """The log of the volume that the modes span in this unfolding, over the noise that the weakest faces."""
    values = split.singular_values.tolist()
    volume = sum(math.log(max(value, _ROUNDING * values[0], 1e-300)) for value in values)
    return volume - math.log(_noise_edge(split))


def _missed(split: Separation) -> float:
    """The energy that the finished modes leave."""
    return split.energy - split.tones.explained


def _require_split_worked(split: Separation, values: list[float]) -> None:
    """Refuse a fit that misses much of the signal although the unfolding shows fewer modes than asked for."""
    tones, rank = split.tones, len(values)
    beyond = max(split.energy - sum(value * value for value in values), 1e-14 * split.energy)
    variance = beyond / max((tones.rows - rank) * (tones.columns - rank), 1)
    lacks_rank = min(values) < 1.1 * math.sqrt(variance) * _noise_edge(split)
    if lacks_rank and _missed(split) > max(20 * variance * tones.rows * tones.columns, 1e-3 * split.energy):
        raise ValueError(
            f"mtsm cannot tell {rank} modes apart along axis {tones.table_columns[tones.axis]}: some are "
            "alike on it, or on all the other axes; use fasthr.estimate"
        )


def _allowed_residual(split: Separation, rank: int, captured: float) -> float:
    """The most that the right modes would leave, if all outside the unfolding's subspace is noise."""
    samples = split.tones.rows * split.tones.columns
    outside = max((split.tones.rows - rank) * (split.tones.columns - rank), 1)
    variance = max(split.energy - captured, 0) / outside
    scatter = math.sqrt((samples - outside) * samples / outside)
    return max(variance * (samples + 6 * scatter), 1e-12 * split.energy)


def _lost_on_split_axis(split: Separation, count: int) -> bool:
    """Whether making exponentials of the split's vectors raised the residual by far more than noise would."""
    missed = _missed(split)
    lost = missed - separation.residual_energy(split)
    return lost > max(3 * missed * count / split.tones.columns, 1e-12 * split.energy)


def _refit(split: Separation, count: int, address: int, sweeps: int, allowed: float) -> None:
    """Sweep with whole exponentials. Then, while it pays, start the least needed mode anew from the residual.

    Where lines are alike on the split axis, the split mixes them: it spends several modes on the strongest,
    or pairs one line's pole with another's. A residual within `allowed` is noise, and ends the search.
    """
    tones, poles = split.tones, split.tones.scan.poles
    separation.subtract_modes(split, count)
    for _ in range(sweeps):
        separation.sweep(split, count, True)
    separation.fit_amplitudes(split, count, address)
    for _ in range(count - 1):
        if _missed(split) <= allowed:
            return
        kept, explained = np.array(poles), tones.explained
        poles[_least_needed(tones, count)] = poles[count - 1]
        separation.fit_amplitudes(split, count - 1, address)
        separation.subtract_modes(split, count - 1)
        separation.start_anew(split, count - 1)
        separation.sweep(split, count, True)
        separation.fit_amplitudes(split, count, address)
        if tones.explained < explained:
            poles[:] = kept
            separation.fit_amplitudes(split, count, address)
        if tones.explained - explained < _WORTH_A_REFIT * (split.energy - explained):
            return


def _least_needed(tones: Tones, count: int) -> int:
    """The mode that explains the least which the others cannot."""
    left, right = (
        np.asarray(atoms[:count, 0] + 1j * atoms[:count, 1]) for atoms in (tones.left, tones.right)
    )
    gram = (left.conj() @ left.T) * (right.conj() @ right.T) + 1e-12 * np.eye(count)
    return int(np.argmin(np.asarray(tones.energies[:count]) / np.diag(np.linalg.inv(gram)).real))
