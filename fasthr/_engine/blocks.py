"""Many signals, a block at a time, each thread running whole signals in compiled code."""

import math
import queue
import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fasthr._common import validate
from fasthr._common.progress import Progress
from fasthr._engine.pipeline import OUTGROWN, fit_frames
from fasthr._engine.report.scratch import COUNT, STOP_REASON, SUMMARY_LENGTH
from fasthr._engine.setup.settings import Settings
from fasthr._engine.solver import Solver
from fasthr._engine.solvers import solver_for
from fasthr._model.fit import STOP_REASONS, Fit
from fasthr._model.fits import Fits
from fasthr._numba.memory import Ints, zeros

_MOST_SIGNALS, _MOST_SAMPLES = 256, 2**19  # in a block
_BLOCKS_PER_THREAD = 16  # so that the threads finish together
_SECONDS_BETWEEN_CHECKS = 0.2  # on Windows, Ctrl-C does not interrupt a wait
_FAILED = [math.inf, 0, STOP_REASONS.index("failed"), 0]


def fit_signals(signals: Any, masks: Any, settings: Settings, threads: int, progress: bool = False) -> Fits:
    total = signals.shape[0]
    most = min(_MOST_SIGNALS, _MOST_SAMPLES // math.prod(settings.shape))
    size = max(min(most, total // (_BLOCKS_PER_THREAD * threads)), 1)
    starts, stop = range(0, total, size), zeros(1, dtype=np.int64)
    if masks is not None and settings.mask is None:
        settings = settings.replace(mask=np.ones(settings.lengths, bool))  # so that one solver serves all
    # One even for no signals: it raises what is wrong with the options.
    workers = [_Worker(settings, stop, masks is not None) for _ in range(max(min(threads, len(starts)), 1))]
    if settings.is_plain:
        fit_frames.load()  # type: ignore[attr-defined]
    unclaimed, claiming = iter(starts), threading.Lock()
    finished: queue.SimpleQueue[tuple[int, Fits] | BaseException] = queue.SimpleQueue()

    def work(worker: _Worker) -> None:
        try:
            while not stop[0]:
                with claiming:
                    start = next(unclaimed, None)
                if start is None:
                    return
                block = slice(start, min(start + size, total))
                block_masks = None if masks is None else _boolean(masks[block])
                finished.put((start, worker.fit(np.asanyarray(signals[block]), block_masks)))
        except BaseException as error:
            finished.put(error)

    # This thread only waits, so it can answer Ctrl-C.
    crew = [threading.Thread(target=work, args=(worker,), name="fasthr") for worker in workers]
    parts: dict[int, Fits] = {}
    try:
        with Progress(total, "signals", shown=progress) as bar:
            for thread in crew:
                thread.start()
            while len(parts) < len(starts):
                try:
                    outcome = finished.get(timeout=_SECONDS_BETWEEN_CHECKS)
                except queue.Empty:
                    continue
                if isinstance(outcome, BaseException):
                    raise outcome
                start, parts[start] = outcome
                bar.advance(len(parts[start]))
    finally:
        stop[0] = 1
    for thread in crew:
        thread.join()
    return Fits._join([workers[0].collect([], [], {}), *(parts[start] for start in starts)])


def _boolean(masks: Any) -> NDArray[np.bool_]:
    """A block of masks, checked. One that is false everywhere fails only its own signal."""
    masks = np.asarray(masks)
    return validate.sample_mask(masks, masks.shape) if masks.any() else masks.astype(bool)


class _Worker:
    """The buffers of one thread."""

    def __init__(self, settings: Settings, stop: Ints, has_masks: bool) -> None:
        self._settings, self._stop, self._solver = settings, stop, solver_for(settings)
        self._solver.start_from(settings.init)
        self._plain_extras = self._solver.plain_extras
        self._masked_solvers: dict[tuple[bool, ...], Solver] = {}
        if has_masks:
            self._masked_solvers[self._gaps_in_bands(settings.mask)] = self._solver

    def fit(self, block: NDArray[Any], masks: NDArray[Any] | None) -> Fits:
        is_plain = (
            masks is None
            and not np.ma.is_masked(block)
            and self._settings.init is None
            and self._settings.is_plain
            and not (self._settings.trace or self._settings.robust)
            and not np.any(self._settings.start)
        )
        return (
            self._fit_together(np.asarray(block))
            if is_plain and not self._solver.reduction.has_bands
            else self._fit_apart(block, masks)
        )

    def _fit_together(self, block: NDArray[Any]) -> Fits:
        solver = self._solver
        frames, (most, width) = solver.reduction.stage_block(block), solver.ws.report.table.shape
        tables, summaries = zeros(len(block), most, width), zeros(len(block), SUMMARY_LENGTH)
        address, size, count, extras, done = frames.ctypes.data, frames[0].nbytes, len(block), {}, -1
        large: dict[int, Fit] = {}
        while (
            done := fit_frames(
                solver.ws, address, size, done + 1, count, width, tables, summaries, self._stop
            )
        ) < count:
            if summaries[done, COUNT] == OUTGROWN:
                fit = large[done] = solver.go_on_by_clusters(frames[done])
                summaries[done] = [*fit._summary[:COUNT], 0]
                if fit._extras is not solver.plain_extras:
                    extras[done] = fit._extras
            else:
                extras[done] = solver.extras_of(frames[done])
        failed = np.flatnonzero(summaries[:, STOP_REASON] == _FAILED[STOP_REASON]).tolist()
        summaries[failed, :COUNT] = _FAILED
        rows = np.asarray(tables)[np.arange(most) < np.asarray(summaries)[:, COUNT, None]]
        ends = np.cumsum(summaries[:, COUNT], dtype=int)
        for index, fit in reversed(large.items()):
            rows, summaries[index, COUNT] = np.insert(rows, ends[index], fit._table, axis=0), len(fit)
        errors = {index: str(solver.refusal(block[index])) for index in failed}
        return self.collect([rows], summaries, errors, extras)

    def _fit_apart(self, block: NDArray[Any], masks: NDArray[Any] | None) -> Fits:
        """For options that need Python between the signals."""
        tables, summaries, errors, extras = [], [], {}, {}
        for index, y in enumerate(block):
            if self._stop[0]:
                break
            try:
                solver = self._solver_for(y, None if masks is None else masks[index])
                fit = solver.fit(np.asarray(y), afresh=True)
            except ValueError as error:
                errors[index] = str(error)
                summaries.append([*_FAILED, 0])
            else:
                tables.append(fit._table)
                summaries.append(fit._summary)
                if fit._extras is not self._plain_extras and fit._extras.keys() != {"shape"}:
                    extras[index] = fit._extras
        return self.collect(tables, summaries, errors, extras)

    def _solver_for(self, y: NDArray[Any], mask: NDArray[Any] | None) -> Solver:
        settings = self._settings
        if mask is None and not np.ma.is_masked(y):
            return self._solver
        measured = ~np.ma.getmaskarray(y) & (True if mask is None else mask)
        if settings.mask is not None:
            measured &= (
                settings.mask
                if settings.snapshot_axis is None
                else np.expand_dims(settings.mask, settings.snapshot_axis)
            )
        measured = validate.shared_mask(measured, settings.shape, settings.snapshot_axis)
        gaps_in_bands = self._gaps_in_bands(measured)
        if gaps_in_bands in self._masked_solvers:
            self._masked_solvers[gaps_in_bands].set_mask(measured)
        else:
            self._masked_solvers[gaps_in_bands] = solver_for(settings.replace(mask=measured))
        return self._masked_solvers[gaps_in_bands]

    def _gaps_in_bands(self, mask: NDArray[np.bool_]) -> tuple[bool, ...]:
        """A solver takes any mask, except that gaps along an axis rule out the filter for its band."""
        return tuple(
            validate.varies_along(mask, axis) for axis, band in enumerate(self._settings.band) if band
        )

    def collect(
        self, tables: list[NDArray[np.float64]], summaries: Any, errors: dict[int, str], extras: Any = None
    ) -> Fits:
        summaries = np.array(summaries, float).reshape(-1, SUMMARY_LENGTH)
        width = 4 * (len(self._settings.lengths) + self._settings.snapshots) + 1
        modes = self._solver.label(np.concatenate([np.empty((0, width)), *tables]), _FAILED)
        modes._extras = self._plain_extras
        return Fits._wrap(
            modes, summaries[:, COUNT], summaries[:, :COUNT], errors, self._settings.n_modes or 0, extras
        )
