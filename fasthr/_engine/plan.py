"""`Plan`: `estimate` with its set-up done once, for frame loops."""

from __future__ import annotations  # keeps `help` readable

import os
import threading
import weakref
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from fasthr._common import validate
from fasthr._engine.options import Options, describe_options, takes_options
from fasthr._engine.pipeline import fit_frame
from fasthr._engine.setup.settings import Settings
from fasthr._engine.solver import Solver
from fasthr._engine.solvers import solver_for
from fasthr._model.fit import Fit
from fasthr._numba import jit
from fasthr._numerics.decimate import decimate
from fasthr._records.record import Record
from fasthr._records.unpacking import as_frame, units_of, unpack


class Plan:
    """Fits frames of one shape. Building it compiles and allocates all that a frame needs.

    Parameters
    ----------
    shape : int, tuple of int, or Record
        A record also brings its type, steps and snapshots. Each frame that is a record brings its own mask.
    n_modes : int, optional
        None finds the count anew in each frame.
    dtype : dtype
        Of the frames. A real type selects the real model. complex64 runs large frames in single precision.
        Frames of another precision are converted.
    **options

    Threads that share a plan take turns.

    Examples
    --------
    >>> from fasthr import Modes
    >>> plan = Plan((16, 16), 1)
    >>> for frequency in (0.100, 0.102):
    ...     fit = plan.track(Modes([[frequency, 0.3]], 0, [1]).synthesize((16, 16)))
    >>> fit.frequency.round(6), fit.ids
    (array([[0.102, 0.3  ]]), array([0]))
    """

    @takes_options
    def __init__(
        self,
        shape: int | tuple[int, ...] | Record,
        n_modes: int | None = None,
        *,
        dtype: DTypeLike = np.complex128,
        **options: Unpack[Options],
    ) -> None:
        if isinstance(shape, Record):
            if shape.mask is not None:
                options.setdefault("mask", True)
            samples, options, _, _ = unpack(replace(shape, mask=None), options)
            shape, dtype = samples.shape, samples.dtype if dtype is np.complex128 else dtype
        self._build(Settings(shape, dtype, n_modes, options))

    def _build(self, settings: Settings) -> None:
        self._settings = settings
        self._solver = solver = solver_for(settings)
        self._lock = threading.Lock()
        _plans.add(self)
        if type(solver) is not Solver:
            solver.rehearse()
            return
        jit.preload(fit_frame, *[decimate] * bool(solver.reduction.decimations), parallel=solver.threads > 1)
        solver.prepare_for_clusters()
        solver.ws.touch()
        solver.reduction.staging.fill(0)
        solver.start_from(None)
        solver.fit(solver.reduction.rehearsal_frame())
        solver.start_from(settings.init)

    @property
    def shape(self) -> tuple[int, ...]:
        return self._settings.shape

    @property
    def dtype(self) -> np.dtype:
        return self._settings.dtype

    def estimate(self, y: ArrayLike | Record) -> Fit:
        """Fit `y` as `fasthr.estimate` would. A following `track` starts from this fit."""
        if isinstance(y, Record):
            return self._fit_record(self.estimate, y)
        with self._lock:
            solver, frame = self._solver, self._accept(y)
            if self._settings.init is None:
                return solver.fit(frame, afresh=True)
            tracked = solver.tracking_state()  # `init` replaces it before the frame can be refused
            try:
                return solver.fit(frame, afresh=True)
            except ValueError:
                solver.resume(tracked)
                raise

    def track(self, y: ArrayLike | Record) -> Fit:
        """Fit `y` from the previous frame's modes, searching again if they no longer explain it.

        A mode that moved by less than a Fourier bin keeps its entry in `Fit.ids`.
        """
        if isinstance(y, Record):
            return self._fit_record(self.track, y)
        with self._lock:
            return self._solver.fit(self._accept(y))

    def reset(self) -> None:
        """Forget the previous frame, and number ids from 0 again."""
        with self._lock:
            self._solver.start_from(self._settings.init)

    def _fit_record(self, fit: Callable[[Any], Fit], record: Record) -> Fit:
        snapshot_axis = self._settings.snapshot_axis
        units = units_of(record, [axis for axis in range(record.y.ndim) if axis != snapshot_axis])
        return fit(as_frame(record, self._settings))._with_units(units)

    def _accept(self, y: ArrayLike) -> NDArray[Any]:
        settings = self._settings
        if (
            type(y) is np.ndarray
            and y.shape == settings.shape
            and y.dtype == settings.dtype
            and settings.mask is None
        ):
            return y
        frame = validate.signal(y)
        if frame.shape != settings.shape:
            raise ValueError(
                f"y has shape {frame.shape}, but the plan is for {settings.shape}: build another plan"
            )
        if (frame.dtype.kind == "c") != (settings.dtype.kind == "c"):
            raise TypeError(
                f"y is {frame.dtype}, but the plan is for {settings.dtype}, and real and complex signals "
                f"have different models: build the plan with dtype=np.{frame.dtype.name}"
            )
        self._solver.adopt_mask_of(y)
        return frame

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            tracked = self._solver.tracking_state()
        return {"settings": vars(self._settings), "tracked": tracked}

    def __setstate__(self, state: dict[str, Any]) -> None:
        stored = state["settings"]
        if "threads" in state:  # the first layout
            stored = stored | {"threads": state["threads"], "band": stored["bands"]}
        self._build(Settings.restore(stored))
        self._solver.resume(state["tracked"])

    def __repr__(self) -> str:
        return f"Plan({self.shape}, n_modes={self._settings.n_modes}, dtype={self.dtype})"


Plan.__doc__ = describe_options(Plan.__doc__)
_plans: weakref.WeakSet[Plan] = weakref.WeakSet()


def _restart_busy_plans() -> None:
    """The thread that was using a plan is not in a forked child, and has left its frame half done."""
    for plan in _plans:
        if plan._lock.locked():
            plan._solver, plan._lock = solver_for(plan._settings), threading.Lock()
            plan.reset()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_restart_busy_plans)
