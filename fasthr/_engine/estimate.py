"""`estimate`: the front door."""

from __future__ import annotations  # keeps `help` readable

from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fasthr._common import shelf, validate
from fasthr._common.progress import Tally
from fasthr._engine.options import Options, takes_options
from fasthr._engine.setup.settings import Settings
from fasthr._engine.solver import Solver
from fasthr._engine.solvers import solver_for
from fasthr._model.fit import Fit
from fasthr._records.record import Record
from fasthr._records.unpacking import unpack


@takes_options
def estimate(
    y: ArrayLike | Record, n_modes: int | None = None, *, progress: bool = False, **options: Unpack[Options]
) -> Fit:
    """Find the damped exponentials in `y`, by least squares over all their parameters.

    Parameters
    ----------
    y : array of any number of axes
        Real input is fitted as damped cosines, one mode each. A `numpy.ma` array brings its own mask,
        and an `io.Record` its steps, mask and snapshots. ``dt="index"`` takes those from a pandas or xarray
        object's labels.
    n_modes : int, optional
        None finds the count by a test against the noise.
    progress : bool
        Show on standard error how far a fit of more than 64 modes has come.
    **options

    Returns
    -------
    Fit
        `frequency` and `damping` (F, R) and `amplitude` (F,), strongest first, with `std`,
        `noise_variance`, `converged` and `stop_reason`.

    Examples
    --------
    >>> from fasthr import Modes, add_noise
    >>> y = add_noise(Modes([50, 120], [-3, -8], [1, 0.5], dt=1e-3).synthesize(500), snr_db=20, rng=0)
    >>> estimate(y, dt=1e-3).frequency.round(1)
    array([[ 50.],
           [120.]])
    """
    if type(y) is np.ndarray and type(options.get("dt", 1.0)) is float:
        return _estimate(y, n_modes, options, progress)
    samples, options, units, _ = unpack(y, options)
    return _estimate(samples, n_modes, options, progress)._with_units(units)


def _fit_aloud(solver: Solver, frame: NDArray[Any]) -> Fit:
    with Tally() as tally:
        solver.listener = tally.tell
        fit = solver.fit(frame)
        solver.listener = None
    return fit


def _estimate(y: ArrayLike, n_modes: int | None, options: Options, progress: bool) -> Fit:
    frame = validate.signal(y)
    if type(y) is not np.ndarray and np.ma.is_masked(y):
        measured, mask = ~np.ma.getmaskarray(np.asanyarray(y)), options.get("mask")
        options["mask"] = measured if mask is None else measured & validate.sample_mask(mask, frame.shape)
    init = options.pop("init", None)  # it changes from call to call, and needs no other workspace
    given = shelf.key_of(n_modes, *options.values())
    key = None if given is None else (frame.shape, frame.dtype, given, *options)
    solver = shelf.take(key) or solver_for(Settings(frame.shape, frame.dtype, n_modes, options))
    solver.start_from(solver.settings.check("init", init))
    fit: Fit = _fit_aloud(solver, frame) if progress else solver.fit(frame)
    shelf.put_back(key, solver, solver.nbytes)
    return fit
