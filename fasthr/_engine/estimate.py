"""`estimate`: the front door."""

from __future__ import annotations  # keeps `help` readable

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fasthr._common import shelf, validate
from fasthr._engine.setup.options import DEFAULT_MAX_MODES, Options, check, check_init
from fasthr._engine.solver import Solver
from fasthr._model.fit import Fit
from fasthr._model.modes import Modes


def estimate(
    y: ArrayLike,
    n_modes: int | None = None,
    *,
    dt: ArrayLike = 1.0,
    damped: bool | ArrayLike = True,
    max_modes: int = DEFAULT_MAX_MODES,
    false_alarm: float = 0.01,
    noise_variance: float | None = None,
    init: Modes | None = None,
    band: Any = None,
    mask: ArrayLike | None = None,
    snapshot_axis: int | None = None,
    max_iterations: int | None = None,
    threads: int | None = None,
) -> Fit:
    """Find the damped exponentials in `y`, by least squares over all their parameters.

    Parameters
    ----------
    y : array of any number of axes
        Real input is fitted as damped cosines, one mode each. A `numpy.ma` array brings its own mask.
    n_modes : int, optional
        None finds the count by a test against the noise.
    dt : float, or one per axis
        The sampling step. Frequencies and dampings are per unit of it.
    damped : bool, or one per axis
        False holds that axis's damping at 0.
    max_modes : int
        Where the search for the count gives up.
    false_alarm : float
        The chance, at most, that white noise alone yields a mode.
    noise_variance : float, optional
        ``E|e|^2`` per sample, if known.
    init : Modes, optional
        Where to start, such as an earlier fit. If it does not explain `y`, the search runs anyway.
    band : (low, high), or one pair or None per axis
        Report only the modes in this region; `n_modes` counts those.
    mask : boolean array that broadcasts against `y`
        True where a sample was measured. The others are never used.
    snapshot_axis : int, optional
        Along this axis the modes are shared and the amplitudes are free.
    max_iterations : int, optional
        A cap on the passes over the data.
    threads : int, optional
        The most threads to use; by default all of Numba's. Small signals use one.

    Returns
    -------
    Fit
        `frequency` and `damping` (F, R) and `amplitude` (F,), strongest first, with `std`,
        `noise_variance`, `converged` and `stop_reason`.

    Examples
    --------
    >>> from fasthr import add_noise
    >>> y = add_noise(Modes([50, 120], [-3, -8], [1, 0.5], dt=1e-3).synthesize(500), snr_db=20, rng=0)
    >>> estimate(y, dt=1e-3).frequency.round(1)
    array([[ 50.],
           [120.]])
    """
    frame = validate.signal(y)
    has_gaps = type(y) is not np.ndarray and np.ma.is_masked(y)
    if has_gaps:
        measured = ~np.ma.getmaskarray(np.asanyarray(y))
        mask = measured if mask is None else measured & validate.sample_mask(mask, frame.shape)
    options = (
        n_modes,
        dt,
        damped,
        max_modes,
        false_alarm,
        noise_variance,
        None,
        band,
        mask,
        snapshot_axis,
        max_iterations,
    )
    given = shelf.key_of(threads, *options)
    key = None if given is None else (frame.shape, frame.dtype, given)
    solver = shelf.take(key)
    if solver is None:
        solver = Solver(check(frame.shape, frame.dtype, Options(*options)), threads)
    solver.start_from(check_init(init, len(solver.settings.lengths)))
    fit: Fit = solver.fit(frame)
    shelf.put_back(key, solver, frame.size)
    return fit
