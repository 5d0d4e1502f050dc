"""One workspace and its front, fitting frame after frame. `estimate`, `Plan` and batches all run on this."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fasthr._common import validate
from fasthr._engine.report.table import fit_frame
from fasthr._engine.setup import allocation
from fasthr._engine.setup.options import Settings
from fasthr._engine.setup.reduction import Front
from fasthr._engine.state.modeset import append, keep
from fasthr._engine.state.workspace import PREVIOUS_FRAME
from fasthr._model.fit import Fit
from fasthr._model.modes import Modes
from fasthr._numba import jit
from fasthr._numba.memory import filled

_ITERATIONS_PER_MODE = 200


class Solver:
    """Not safe to share between threads. Frames must already have the right shape and kind."""

    def __init__(self, settings: Settings, threads: int | None) -> None:
        self.settings = settings
        self.front = front = Front(settings)
        self.ws = ws = allocation.allocate(front.problem, len(settings.lengths))
        self.threads = jit.threads_for(
            front.problem.samples * settings.snapshots, validate.thread_limit(threads)
        )
        ws.columns[:] = front.axes
        ws.rates[:] = 1 / (front.steps * settings.dt[front.axes])
        ws.delays[:] = [
            front.decimations[axis].delay if axis in front.decimations else 0 for axis in front.axes
        ]
        ws.max_iterations = settings.max_iterations or _ITERATIONS_PER_MODE * (ws.capacity + 8)
        if settings.mask is not None:
            self.set_mask(settings.mask)
        self._table, self._summary, self._kept_count = np.asarray(ws.table), ws.summary, ws.kept_count.data
        self._labels = (settings.dt, front.is_real, settings.snapshot_axis, settings.snapshots)

    def set_mask(self, mask: NDArray[np.bool_]) -> None:
        front, previous = self.front, self.front.mask
        for axis in front.decimations:
            if validate.varies_along(mask, axis):
                raise ValueError(
                    f"this frame has gaps along axis {axis}, which the plan filters for its band: "
                    "build the plan with a mask that has gaps there"
                )
        front.mask = mask
        try:
            allocation.set_mask(self.ws, front.problem, front.reduced_mask())
        except ValueError:
            front.mask = previous
            raise
        front.staging[:, ~mask] = 0

    def adopt_mask_of(self, y: Any) -> None:
        """Use the settings' mask, less the gaps that a `numpy.ma` frame brings."""
        settings, wanted = self.settings, self.settings.mask
        if np.ma.is_masked(y):
            if wanted is None:
                raise ValueError("y has masked samples, but the plan has no mask: build it with mask=True")
            wanted = wanted & validate.shared_mask(
                ~np.ma.getmaskarray(y), settings.shape, settings.snapshot_axis
            )
        if wanted is not None and wanted is not self.front.mask:
            self.set_mask(wanted)

    def start_from(self, init: Modes | None) -> None:
        """Forget earlier frames. The next one starts from `init`, or from nothing."""
        ws = self.ws
        self._kept_count[PREVIOUS_FRAME] = ws.next_id = 0
        if init is None:
            return
        if len(init) > ws.capacity:
            raise ValueError(
                f"init has {len(init)} modes, far more than the {ws.limit} to fit: pass init[:{ws.limit}]"
            )
        axes = self.front.axes
        per_unit = (init.damping + 2j * np.pi * init.frequency)[:, axes]
        poles = filled(per_unit * self.settings.dt[axes] * self.front.steps, complex)
        ws.count, ws.usual_variance = 0, 0.0
        for row, pole in enumerate(np.asarray(poles)):
            append(ws, poles, row, bool(ws.real and np.abs(np.sin(pole.imag)).max() < 1e-12))
        ws.previous_ids[:] = -1
        keep(ws, PREVIOUS_FRAME)

    def fit(self, y: NDArray[Any], *, afresh: bool = False) -> Fit:
        """Fit a frame, from the modes of the one before if there are any, unless `afresh`."""
        front, init = self.front, self.settings.init
        if afresh and init is not None:
            self.start_from(init)
        follows = not afresh or init is not None
        frame = front.stage(y)
        if front.decimations:
            frame, self.ws.least_cost = front.reduce(frame)
            if not math.isfinite(self.ws.least_cost):
                raise self.refusal(y)
        if self.threads > 1:
            with jit.team(self.threads):
                count = fit_frame(self.ws, frame.ctypes.data, follows)
        else:
            count = fit_frame(self.ws, frame.ctypes.data, follows)
        if count < 0:
            raise self.refusal(y)
        table, summary = self._table[:count].copy(), self._summary.tolist()
        if front.has_bands:
            front.finish(table, summary)
        return self.label(table, summary)

    def label(self, table: NDArray[np.float64], summary: list[float]) -> Fit:
        fit = Fit._wrap(table, *self._labels)
        fit._summary = summary
        return fit

    def tracking_state(self) -> dict[str, Any]:
        """What the next frame needs of the previous one."""
        ws, count = self.ws, self._kept_count[PREVIOUS_FRAME]
        return {
            "poles": np.array(ws.kept_poles[PREVIOUS_FRAME, :count]),
            "on_real_axis": np.array(ws.kept_on_real_axis[PREVIOUS_FRAME, :count]),
            "ids": np.array(ws.previous_ids[:count]),
            "next_id": ws.next_id,
            "usual_variance": ws.usual_variance,
        }

    def resume(self, state: dict[str, Any]) -> None:
        ws, count = self.ws, len(state["ids"])
        self._kept_count[PREVIOUS_FRAME] = count
        ws.kept_poles[PREVIOUS_FRAME, :count] = state["poles"]
        ws.kept_on_real_axis[PREVIOUS_FRAME, :count] = state["on_real_axis"]
        ws.previous_ids[:count] = state["ids"]
        ws.next_id, ws.usual_variance = state["next_id"], state["usual_variance"]

    def refusal(self, y: NDArray[Any]) -> ValueError:
        mask, snapshot_axis = self.front.mask, self.settings.snapshot_axis
        if mask is not None and snapshot_axis is not None:
            mask = np.expand_dims(mask, snapshot_axis)
        return ValueError(validate.not_finite_message(y, mask, held_as=self.front.dtype.name))
