"""One workspace, fitting frame after frame. `estimate`, `Plan` and batches all run on this."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fasthr._common import validate
from fasthr._engine.clusters.buffers import Buffers, make_room
from fasthr._engine.clusters.fitting import fit_clusters, prepare
from fasthr._engine.clusters.session import Listener
from fasthr._engine.findings import findings, mark_clipped, time_axis
from fasthr._engine.onsets import Onsets, on_the_whole_record
from fasthr._engine.origin import at_origin, without_axis
from fasthr._engine.pipeline import NOT_FINITE, fit_frame
from fasthr._engine.setup import allocation, masks
from fasthr._engine.setup.reduction import Reduction
from fasthr._engine.setup.settings import Settings
from fasthr._engine.state.modeset import append
from fasthr._engine.state.task import SPARE
from fasthr._model.fit import Fit
from fasthr._model.modes import Modes
from fasthr._model.trace import MOVES
from fasthr._numba import jit
from fasthr._numba.memory import data_address, filled
from fasthr._numba.threads import PARALLEL_SAMPLES

_CARRIED_OVER = ("poles", "on_real_axis", "ids")  # the next frame finds the rest again


class Solver:
    """Not safe to share between threads. Frames must already have the right shape and kind."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.reduction = reduction = Reduction(settings)
        self.ws = ws = allocation.allocate(reduction.task, len(settings.lengths))
        self.threads = jit.threads_for(reduction.task.samples * settings.snapshots, settings.threads)
        ws.report.columns[:] = reduction.axes
        ws.report.rates[:] = 1 / (reduction.steps * settings.dt[reduction.axes])
        ws.problem.delays[:] = [
            reduction.decimations[axis].delay if axis in reduction.decimations else 0
            for axis in reduction.axes
        ]
        self._start = settings.start if settings.start is not None and settings.start.any() else None
        if self._start is not None:
            ws.problem.delays[:] += self._start[reduction.axes] * ws.report.rates
        self.plain_extras: dict[str, Any] = {
            "shape": list(settings.shape)
        }  # of every fit that raises no doubts
        self._doubts = ws.report.doubts
        if settings.mask is not None:
            self.set_mask(settings.mask)
        self._table, self._summary, self._history = np.asarray(ws.report.table), ws.report.summary, ws.history
        self.nbytes = ws.nbytes + 2 * reduction.staging.nbytes  # the filters' buffers are smaller than it
        self._clusters: Buffers | None = None
        self.listener: Listener | None = None  # to the steps of a fit by clusters
        self._labels = (settings.dt, reduction.is_real, settings.snapshot_axis, settings.snapshots)

    def set_mask(self, mask: NDArray[np.bool_]) -> None:
        reduction, previous = self.reduction, self.reduction.mask
        for axis in reduction.decimations:
            if validate.varies_along(mask, axis):
                raise ValueError(
                    f"this frame has gaps along axis {axis}, which the plan filters for its band: "
                    "build the plan with a mask that has gaps there"
                )
        reduction.mask = mask
        try:
            masks.set_mask(self.ws, reduction.task, reduction.reduced_mask())
        except ValueError:
            reduction.mask = previous
            raise
        reduction.staging[:, ~mask] = 0
        self.plain_extras = {"shape": self.plain_extras["shape"]} | (
            {} if mask.all() else {"measured": np.packbits(mask)}
        )

    def adopt_mask_of(self, y: Any) -> None:
        wanted = self.settings.mask_for(y)
        if wanted is not None and wanted is not self.reduction.mask:
            self.set_mask(wanted)

    def start_from(self, init: Modes | None) -> None:
        """Forget earlier frames. The next one starts from `init`, or from nothing."""
        self._history.modes.count = self._history.next_id = 0
        if init is None:
            return
        problem = self.ws.problem
        if len(init) > max(problem.capacity, problem.most_modes + SPARE):
            raise ValueError(
                f"init has {len(init)} modes, far more than the {problem.most_modes} to fit: "
                f"pass init[:{problem.most_modes}]"
            )
        make_room(self._history, self.reduction.task, len(init))
        axes = self.reduction.axes
        per_unit = (init.damping + 2j * np.pi * init.frequency)[:, axes]
        poles = filled(per_unit * self.settings.dt[axes] * self.reduction.steps, complex)
        self._history.usual_variance = self._history.usual_excess = 0.0
        for row, pole in enumerate(np.asarray(poles)):
            append(
                problem,
                self._history.modes,
                poles,
                row,
                bool(problem.real and np.abs(np.sin(pole.imag)).max() < 1e-12),
            )
        self._history.modes.ids[:] = -1

    def fit(self, y: NDArray[Any], *, afresh: bool = False) -> Fit:
        """Fit a frame, from the modes of the one before if there are any, unless `afresh`."""
        axis = time_axis(self.settings) if self.settings.robust else None
        fit = self._fit_whole(y, afresh) if axis is None else self._fit_from_onset(y, axis, afresh)
        return fit if self._start is None else at_origin(fit, self._start)

    def _fit_from_onset(self, y: NDArray[Any], axis: int, afresh: bool) -> Fit:
        settings, mask = self.settings, self.reduction.mask
        samples = np.array(self.reduction.stage(y)).reshape(settings.snapshots, *settings.lengths)
        if not np.isfinite(samples).all():
            raise self.refusal(y)
        place = axis + (settings.snapshot_axis is not None and settings.snapshot_axis <= axis)
        before, after = self.tracking_state(), {}

        def fit_from(first: int) -> Fit:
            part, solver = y[(slice(None),) * place + (slice(first, None),)], self
            if first:
                gaps = None if mask is None else mask[(slice(None),) * axis + (slice(first, None),)]
                start = None if self._start is None else without_axis(self._start, axis)
                solver = Solver(settings.replace(shape=part.shape, mask=gaps, start=start))
                solver.listener = self.listener
            solver.resume(before)
            fit = solver._fit_whole(part, afresh)
            after[first] = solver.tracking_state()
            return fit

        first, fit = Onsets(samples, axis, mask, fit_from).find()
        self.resume(after[first])
        return on_the_whole_record(fit, axis, first, self.plain_extras) if first else fit

    def _fit_whole(self, y: NDArray[Any], afresh: bool) -> Fit:
        reduction, init = self.reduction, self.settings.init
        if afresh and init is not None:
            self.start_from(init)
        follows = not afresh or init is not None
        frame = staged = reduction.stage(y)
        if self.settings.robust:
            mark_clipped(
                self.ws, staged.reshape(self.settings.snapshots, *self.settings.lengths), reduction.mask
            )
        if reduction.decimations:
            frame, self.ws.problem.least_cost = reduction.reduce(frame)
            if not math.isfinite(self.ws.problem.least_cost):
                raise self.refusal(y)
        if self.threads > 1:
            with jit.team(self.threads):
                count = fit_frame(self.ws, data_address(frame), follows)
        else:
            count = fit_frame(self.ws, data_address(frame), follows)
        if count < 0:
            if count == NOT_FINITE:
                raise self.refusal(y)
            return self.go_on_by_clusters(staged)
        table, summary = self._table[:count].copy(), self._summary.tolist()
        if reduction.has_bands:
            reduction.finish(table, summary)
        fit = self.label(table, summary)
        if self._doubts.are_any:
            fit._extras = self.extras_of(staged)
        if self.settings.trace:
            fit._extras = fit._extras | {"trace": self._steps()}
        return fit

    def go_on_by_clusters(self, staged: NDArray[Any]) -> Fit:
        """Finish the frame that has just outgrown the dense buffers."""
        reduction, buffers = self.reduction, self.cluster_buffers()
        held = buffers.nbytes
        with jit.team(buffers.threads):
            count = fit_clusters(buffers, reduction.reduced_mask(), self.listener)
        self.nbytes += buffers.nbytes - held
        report = buffers.ws.report
        table, summary = np.array(report.table[:count]), report.summary.tolist()
        if reduction.has_bands:
            reduction.finish(table, summary)
        fit = self.label(table, summary)
        if report.doubts.are_any:
            fit._extras = self.plain_extras | findings(buffers.ws, reduction, self.settings, staged)
        if self.settings.trace:
            fit._extras = fit._extras | {"trace": self._steps()}
        return fit

    def prepare_for_clusters(self) -> None:
        """If the options limit the count, compile and allocate now what the largest fit will need."""
        if self.ws.problem.most_modes > self.ws.problem.limit and not self.reduction.task.open_ended:
            prepare(self.cluster_buffers(), self.reduction.reduced_mask())

    def cluster_buffers(self) -> Buffers:
        if self._clusters is None:
            # So many modes are work enough for threads, however few the samples.
            threads = jit.threads_for(PARALLEL_SAMPLES, self.settings.threads)
            self._clusters = Buffers(self.ws, self.reduction.task, threads)
            self.nbytes += self._clusters.nbytes
        return self._clusters

    def extras_of(self, staged: NDArray[Any]) -> dict[str, Any]:
        """For the frame that was just fitted, and raised doubts."""
        return self.plain_extras | findings(self.ws, self.reduction, self.settings, staged)

    def _steps(self) -> list[list[Any]]:
        journal = self.ws.scratch.journal
        return [
            [MOVES[int(move)], int(depth), bool(kept), int(count), cost, int(iterations), seconds]
            for move, depth, kept, count, cost, iterations, seconds in journal.trace[
                : journal.traced
            ].tolist()
        ]

    def label(self, table: NDArray[np.float64], summary: list[float]) -> Fit:
        fit = Fit._wrap(table, *self._labels)
        fit._summary, fit._extras = summary, self.plain_extras
        return fit

    def tracking_state(self) -> dict[str, Any]:
        """What the next frame needs of the previous one."""
        history, modes = self._history, self._history.modes
        rows = {name: np.array(getattr(modes, name)[: modes.count]) for name in _CARRIED_OVER}
        return rows | {"next_id": history.next_id, "usual_variance": history.usual_variance}

    def resume(self, state: dict[str, Any]) -> None:
        make_room(self._history, self.reduction.task, len(state["ids"]))
        history, modes = self._history, self._history.modes
        modes.count = len(state["ids"])
        for name in _CARRIED_OVER:
            getattr(modes, name)[: modes.count] = state[name]
        history.next_id, history.usual_variance = state["next_id"], state["usual_variance"]
        history.usual_excess = 0.0  # it goes with a noise that is learned anew

    def refusal(self, y: NDArray[Any]) -> ValueError:
        mask, snapshot_axis = self.reduction.mask, self.settings.snapshot_axis
        if mask is not None and snapshot_axis is not None:
            mask = np.expand_dims(mask, snapshot_axis)
        return ValueError(validate.not_finite_message(y, mask, held_as=self.reduction.dtype.name))
