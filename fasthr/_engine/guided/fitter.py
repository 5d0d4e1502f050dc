"""Running the kernels on a `Model`, for the frame at hand."""

import math
import time
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fasthr._common import validate
from fasthr._engine.constrained.buffers import allocate_work
from fasthr._engine.constrained.descent import descend
from fasthr._engine.constrained.errors import assess
from fasthr._engine.guided.background import Background
from fasthr._engine.guided.kinds import Catalogue, needs_time_zero
from fasthr._engine.guided.model import Model
from fasthr._engine.guided.narrowing import Narrowing
from fasthr._engine.guided.periodogram import Periodogram
from fasthr._engine.guided.sampling import Sampling
from fasthr._engine.guided.significance import Significance
from fasthr._engine.guided.space import Space
from fasthr._model.rules import Rules

_CONVERGED = 1e-3  # of the noise variance: the remaining step is 0.05 standard errors long
_CRAWL = 0.3  # of the same: slower progress would not change the verdict on a move
_TRIAL_STEPS, _MOST_STEPS = 25, 300
_TINY, _SPARE_STEPS = 1e4, 50  # samples times lines squared: such a fit goes on to many digits, cheaply
_ITERATIONS_PER_LINE = 1000
_SAFE_POWER = (1e-4, 1e12)  # of a sample: within this, the periodogram's single precision holds any residual
_ROOM = 8  # lines, and terms, to spare in new buffers


class Variances(NamedTuple):
    """In units of the noise variance of one real number."""

    poles: NDArray[np.float64]  # [line, quantity, quantity]
    own: NDArray[np.float64]  # [line, snapshot, along or across the amplitude]: with the poles held
    through_poles: NDArray[np.float64]


class Fitter:
    """All that depends on the options and the mask, and the frame that `load` was last given."""

    def __init__(self, narrowing: Narrowing, rules: Rules) -> None:
        self.settings = settings = narrowing.settings
        self.sampling = sampling = Sampling(narrowing, needs_time_zero(settings, rules))
        self.catalogue = catalogue = Catalogue(settings, rules, sampling)
        self.space, self.background = Space(sampling, catalogue), Background(settings, sampling)
        self.test = Significance(settings, sampling, catalogue, self.space)
        self.is_damped = np.array(settings.damped) & (np.array(sampling.lengths) > 1)
        self.periodogram = Periodogram(sampling, catalogue.windows, self.space.narrowest * self.is_damped)
        self._capacity, self._terms, self.scale = -1, 0, 1.0
        self._make_room(catalogue.named, 0)
        most_lines = max(settings.n_modes or settings.max_modes, catalogue.named)
        self._most_iterations = settings.max_iterations or _ITERATIONS_PER_LINE * (most_lines + _ROOM)
        self.iterations = 0
        self.steps: list[list[Any]] = []

    @property
    def nbytes(self) -> int:
        return self._work.nbytes + self.background.nbytes + 64 * self.periodogram.size

    def _make_room(self, lines: int, terms: int) -> None:
        if lines <= self._capacity and terms <= self._terms:
            return
        self._capacity = max(self._capacity, lines + lines // 4 + _ROOM)
        self._terms = max(self._terms, terms + _ROOM * (terms > 0))
        grid = self.sampling.grid
        columns = self._capacity * (1 + 2 * grid.axes + self._terms * (grid.factors * grid.snapshots > 1))
        validate.require_workspace_fits(
            16 * columns * (len(grid.valid) + 10 * columns), self.sampling.lengths
        )
        self._work = allocate_work(grid, self.catalogue.kinds, self._capacity, self._terms)
        lines_of = self._work.lines
        self._kinds, self._active, self._values, self._amplitudes, self._energies = map(
            np.asarray,
            (lines_of.kinds, lines_of.active, lines_of.values, lines_of.amplitudes, lines_of.energies),
        )
        self._current: Model | None = None
        self._bases: list[Any] = []

    def load(self, frame: NDArray[Any], leak: float = 0.0) -> bool:
        """False if it holds NaN or inf. `leak` is the energy that may have come from outside the band."""
        flat, scale = frame.reshape(-1).view(float), 1.0
        with np.errstate(over="ignore", invalid="ignore", under="ignore"):
            power = float(flat @ flat) / frame.size
        if not _SAFE_POWER[0] < power < _SAFE_POWER[1]:
            if not math.isfinite(largest := float(np.abs(flat).max())):
                return False
            scale = math.ldexp(1.0, min(max(-math.frexp(largest)[1], -1000), 1000))
        if scale != self.scale:
            self.catalogue.set_scale(scale)
        self.scale, self.frame, self.iterations, self.steps = (
            scale,
            frame if scale == 1 else frame * scale,
            0,
            [],
        )
        self._leak = leak * scale * scale
        return True

    def set_noise(self, fields: dict[str, Any] | None) -> None:
        """Needed after `load`. Costs from before cannot be compared with those after."""
        if fields is not None or self.background.fields is not None:
            self.background.adopt(fields)
        self.whitened = self.background.whiten(self.frame)
        self.sampling.store(self.whitened)
        self.test.set_frame(float(np.vdot(self.whitened, self.whitened).real), self.scale, self._leak)
        self._current = None

    @property
    def must_stop(self) -> bool:
        return self.iterations >= self._most_iterations

    def is_cheap(self, model: Model, budget: float) -> bool:
        return self.sampling.measured * self.sampling.snapshots * len(model) ** 2 <= budget

    def refine(
        self, model: Model, *, afresh: bool = False, steps: int = _TRIAL_STEPS, goal: float = math.inf
    ) -> Model:
        """Far enough to judge a move by. `afresh` forgets the phases."""
        return self._descend(model, afresh, steps, 0, _CRAWL, goal)

    def polish(self, model: Model) -> Model:
        spare = _SPARE_STEPS * self.is_cheap(model, _TINY)
        if model.settled and not spare:
            return model
        started = self.begin()
        polished = self._descend(model, False, _MOST_STEPS, spare, _CONVERGED / 10, math.inf)
        self.note("polish", polished, True, started)
        return polished

    def _descend(
        self, model: Model, afresh: bool, steps: int, spare: int, crawl: float, goal: float
    ) -> Model:
        count = len(model)
        self._make_room(count, model.terms)
        work, per_cost = self._work, model.level / (self.sampling.measured * self.sampling.snapshots)
        work.lines.count, work.system.floor = count, self.test.rounding
        self._kinds[:count], self._active[:count], self._values[:count] = (
            model.kinds,
            model.active,
            model.values,
        )
        if model.envelopes or self._bases:
            self._set_envelopes(model)
        steps = max(min(steps, self._most_iterations - self.iterations - 1), 0)
        descend(work, afresh, steps, spare, _CONVERGED * per_cost, crawl * per_cost, goal)
        self.iterations = min(self.iterations + work.system.iterations, self._most_iterations)
        amplitudes, envelopes, first = self._amplitudes[:count].copy(), {}, 0
        for axis, envelope in model.envelopes.items():
            weights = np.array(work.shape.weights[first : (first := first + len(envelope.weights))])
            envelopes[axis] = envelope._replace(weights=weights.view(complex)[:, 0])
        self._current = refined = Model(
            model.kinds,
            self._values[:count].copy(),
            model.active,
            envelopes,
            1.0,
            amplitudes,
            np.square(amplitudes.view(float)).sum(axis=1)
            * self._energies[:count]
            / (1 + self.sampling.is_real),
            work.system.cost,
            work.links.locals * self.sampling.snapshots + work.links.shared,
            bool(work.system.settled),
        )
        if self.test.is_local:
            refined.level = self.test.level_in_band(self.sampling.residual())
        return refined

    def _set_envelopes(self, model: Model) -> None:
        shape, bases, first = self._work.shape, [each.polynomials for each in model.envelopes.values()], 0
        is_new = len(bases) != len(self._bases) or any(
            a is not b for a, b in zip(bases, self._bases, strict=True)
        )
        for axis, envelope in model.envelopes.items():
            terms, points = slice(first, first := first + len(envelope.weights)), self.sampling.places[axis]
            shape.weights[terms] = envelope.weights[:, None].view(float)
            if is_new:
                shape.axis_of[terms], shape.basis[terms] = axis, 0
                shape.basis[terms, points] = envelope.terms(
                    np.asarray(self.sampling.grid.times)[axis, points]
                ).T
        shape.terms, self._bases = first, bases

    def _return_to(self, model: Model) -> None:
        if self._current is not model:
            self._descend(model, False, 0, 0, 0.0, math.inf)
            self._current = model

    def residual(self, model: Model) -> NDArray[Any]:
        """Whitened."""
        if not model.active.any():
            return self.whitened
        self._return_to(model)
        return self.sampling.residual()

    def power(self, model: Model) -> NDArray[np.float32]:
        """The periodogram of the residual."""
        if model.power is None:
            model.power = self.periodogram(self.residual(model))
            if self.background.is_local:
                model.power /= self.periodogram.on_grids(self.background.on_grid)
        return np.asarray(model.power)

    def variances(self, model: Model) -> Variances:
        if model.variances is None:
            self._return_to(model)
            assess(self._work)
            system, count = self._work.system, len(model)
            amplitudes = np.array(system.amplitude_variances[:count]).reshape(
                count, self.sampling.snapshots, 2, 2
            )
            model.variances = Variances(
                np.array(system.pole_covariances[:count]), amplitudes[..., 0], amplitudes[..., 1]
            )
        return Variances(*model.variances)

    def attempt(
        self, move: str, model: Model, trial: Model, margin: float = 0.0, *, afresh: bool = False
    ) -> Model:
        """`trial`, refined, if it pays for what it adds and `margin` of a line more. Else `model`."""
        started = self.begin()
        return self.choose(move, model, self.refine(trial, afresh=afresh), margin, started)

    def choose(
        self, move: str, model: Model, trial: Model, margin: float, started: tuple[float, int]
    ) -> Model:
        is_kept = self.test.prefers(trial, model, margin)
        self.note(move, trial, is_kept, started)
        return trial if is_kept else model

    def begin(self) -> tuple[float, int]:
        return time.perf_counter(), self.iterations

    def note(self, move: str, model: Model, is_kept: bool, started: tuple[float, int]) -> None:
        if self.settings.trace:
            cost, seconds = model.cost / self.scale / self.scale, time.perf_counter() - started[0]
            self.steps.append(
                [move, 0, is_kept, int(model.active.sum()), cost, self.iterations - started[1], seconds]
            )
