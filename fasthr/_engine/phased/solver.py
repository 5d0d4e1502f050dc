"""`PhasedSolver`: a `Solver` for lines that share a phase. It always goes by clusters."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fasthr._common import validate
from fasthr._engine.axes.frames import load_frame
from fasthr._engine.clusters.buffers import make_room
from fasthr._engine.clusters.channels import allocate_channels
from fasthr._engine.clusters.fitting import prepare
from fasthr._engine.clusters.ids import pass_on_ids
from fasthr._engine.clusters.passes import load_channels
from fasthr._engine.clusters.session import Session
from fasthr._engine.phased.descent import Descent
from fasthr._engine.phased.filters import Filters
from fasthr._engine.phased.lines import Lines
from fasthr._engine.phased.report import finish, listed_rows
from fasthr._engine.phased.search import Search, Start
from fasthr._engine.phased.shared import Shared
from fasthr._engine.phased.survey import Survey
from fasthr._engine.setup.combinations import FEWEST_FOR_A_SHARED_PHASE
from fasthr._engine.setup.settings import Settings
from fasthr._engine.solver import Solver
from fasthr._engine.state.modeset import append, copy_modes
from fasthr._model.fit import Fit
from fasthr._model.modes import Modes
from fasthr._numba import jit

_MOST_LINES = 1500  # their errors come from one dense matrix
_NARROWEST = 0.1  # nepers over the record


class PhasedSolver(Solver):
    def __init__(self, settings: Settings) -> None:
        # The clusters get a frame with no gaps, in the whole band, and are told its variance.
        plain = {
            "band": [None],
            "mask": None,
            "start": None,
            "noise_variance": 1.0,
            "dtype": np.dtype(complex),
        }
        super().__init__(
            settings.replace(**plain, max_modes=min(settings.max_modes or _MOST_LINES, _MOST_LINES))
        )
        self.settings, (length,) = settings, settings.shape
        self.ws.problem.most_growth[0], self.ws.problem.scale = -_NARROWEST / length, 1.0
        self._filters, self._blank = Filters(length), allocate_channels(self.reduction.task)
        load_channels(self.ws.problem, self._blank)
        self.set_mask(np.ones(length, bool) if settings.mask is None else settings.mask)

    def set_mask(self, mask: NDArray[np.bool_]) -> None:
        self._measured = np.broadcast_to(mask, self.settings.shape)

    def start_from(self, init: Modes | None) -> None:
        if init is not None:
            raise ValueError('init cannot be used with phase="shared": leave one of them out')
        super().start_from(None)

    def rehearse(self) -> None:
        """Compile now, and not in the first frame."""
        prepare(self.cluster_buffers(), None)
        jit.preload(load_frame, append)

    def fit(self, y: NDArray[Any], *, afresh: bool = False) -> Fit:
        """Each frame is searched anew. Unless `afresh`, its lines take the ids of the one before."""
        settings, buffers = self.settings, self.cluster_buffers()
        samples = np.where(self._measured, y, 0).astype(complex)
        if not np.isfinite(samples).all():
            raise ValueError(validate.not_finite_message(y, self._measured))
        measured, scale = self._without_padding(samples), float(np.abs(samples).max()) or 1.0
        buffers.adopt_frame(None)
        buffers.reserve(1)
        work = buffers.ws.scratch
        work.equations.iterations = work.journal.traced = 0
        session = Session(buffers, self.listener)
        with jit.team(buffers.threads):
            search = self._best_search(session, samples / scale, measured, scale)
        if afresh:
            self.start_from(None)
        rows, modes = listed_rows(search), session.crowd.modes
        make_room(self._history, buffers.task, modes.count)
        pass_on_ids(session.problem, modes, self._history, rows)
        fit = finish(search, rows, settings, scale, measured)
        if settings.trace:
            steps = [[*step[:4], step[4] * scale * scale, *step[5:]] for step in self._steps()]
            fit._extras = fit._extras | {"trace": steps}
        return fit

    def _search(
        self, session: Session, y: NDArray[Any], measured: NDArray[np.bool_], scale: float, start: Start
    ) -> Search:
        settings, session.crowd.modes.count = self.settings, 0
        first = 0.0 if settings.start is None else float(settings.start[0] / settings.dt[0])
        variance = settings.noise_variance and settings.noise_variance / scale / scale
        is_white = settings.noise == "white" or variance is not None
        survey = Survey(self._filters, float(session.problem.thresholds[0]), variance, is_white)
        descent = Descent(
            session, Shared(y, measured, first, start.has_shape), Lines(session, self._blank), survey
        )
        search = Search(descent, Settings(y.shape, complex, None, {"noise": "white", "threads": 1}), start)
        search.run()
        return search

    def _best_search(
        self, session: Session, y: NDArray[Any], measured: NDArray[np.bool_], scale: float
    ) -> Search:
        """A wrong phase, an envelope or samples left out can stand in for lines, and then seem needed."""
        search = functools.partial(self._search, session, y, measured, scale)
        best = search(Start(self.settings.lineshape == "shared"))

        def better(best: Search, start: Start) -> Search:
            if start == best.start or session.must_stop:
                return best
            score, modes = best.score(), session.saved()
            rival = search(start)
            is_fair = start.guess != best.start.guess or len(rival.lines) <= modes.count  # else not simpler
            if is_fair and rival.score() < score and not session.must_stop:
                return rival
            copy_modes(modes, session.crowd.modes)
            return best

        if best.guesses > 1:
            best = better(best, best.start._replace(guess=1))
        for has_shape in (False, best.start.has_shape):
            is_simpler = best.shared.spoiled > 1 or (best.shared.terms and not has_shape)
            if best.has_reached_the_noise and is_simpler and has_shape <= bool(best.shared.terms):
                best = better(best, best.start._replace(has_shape=has_shape, most_spoiled=1))
        return best

    def _without_padding(self, samples: NDArray[np.complex128]) -> NDArray[np.bool_]:
        """Zeros at the end of a record were filled in, and not measured."""
        measured = self._measured.copy()
        if samples.any():
            measured[np.flatnonzero(samples)[-1] + 1 :] = False
        if (count := np.count_nonzero(measured)) < FEWEST_FOR_A_SHARED_PHASE:
            raise ValueError(
                f'phase="shared" needs {FEWEST_FOR_A_SHARED_PHASE} measured samples, and there are {count}'
            )
        return measured
