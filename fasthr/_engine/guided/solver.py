"""`GuidedSolver`: what `Solver` is for plain fits."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fasthr._common import validate
from fasthr._engine.constrained.buffers import FREE
from fasthr._engine.constrained.descent import descend
from fasthr._engine.constrained.errors import assess
from fasthr._engine.guided.background import plain_settings
from fasthr._engine.guided.fitter import Fitter
from fasthr._engine.guided.kinds import rules_for
from fasthr._engine.guided.model import Model
from fasthr._engine.guided.narrowing import Narrowing
from fasthr._engine.guided.report import Report
from fasthr._engine.guided.search import Search
from fasthr._engine.onsets import on_the_whole_record
from fasthr._engine.origin import without_axis
from fasthr._engine.setup.settings import Settings
from fasthr._engine.solver import Solver
from fasthr._engine.state.task import DENSE_MODES
from fasthr._model.fit import Fit
from fasthr._model.modes import Modes
from fasthr._model.shapes import GAUSSIAN_RATE, Envelope
from fasthr._numba import jit
from fasthr._numerics.scalars import TURN

_SAME_LINE = 1.0  # bins between frames


class GuidedSolver:
    """Not safe to share between threads. Frames must already have the right shape and kind."""

    def __init__(self, settings: Settings) -> None:
        self._rules = rules_for(settings)
        self.settings = settings.replace(max_modes=settings.max_modes or self._rules.named + DENSE_MODES)
        self._is_real = settings.dtype.kind != "c"
        self._labels = (settings.dt, self._is_real, settings.snapshot_axis, settings.snapshots)
        self._screener: Solver | None = None
        self._set_up(settings.mask)
        self.start_from(None)

    def _set_up(self, mask: NDArray[np.bool_] | None) -> None:
        settings = self.settings
        narrowing = Narrowing(settings, self._rules, mask)
        fitter = Fitter(narrowing, self._rules)
        _require_enough_samples(fitter)
        self._mask, self._fitter, self._search = mask, fitter, Search(fitter)
        self._narrowing, self._measured = narrowing, None if mask is None or mask.all() else mask
        self._report = Report(fitter, self._search, self._rules)
        self.plain_extras: dict[str, Any] = {"shape": list(settings.shape)}
        if self._measured is not None:
            self.plain_extras["measured"] = np.packbits(self._measured)
        if settings.start is not None and settings.start.any():
            self.plain_extras["start"] = settings.start.tolist()
        if settings.times is not None:
            self.plain_extras["times"] = settings.times

    @property
    def nbytes(self) -> int:
        return self._fitter.nbytes + (self._screener.nbytes if self._screener else 0)

    def rehearse(self) -> None:
        """Compile now, and not in the first frame."""
        jit.preload(descend, assess)
        sampling = self._fitter.sampling
        silence = np.zeros((sampling.snapshots, *sampling.lengths), float if self._is_real else complex)
        self._fitter.background.inspect(silence)
        self.start_from(self.settings.init)

    def set_mask(self, mask: NDArray[np.bool_]) -> None:
        if self._mask is None or not np.array_equal(mask, self._mask):
            state = self.tracking_state()
            self._set_up(mask)
            self.resume(state)

    def adopt_mask_of(self, y: Any) -> None:
        wanted = self.settings.mask_for(y)
        if wanted is not None:
            self.set_mask(wanted)

    def start_from(self, init: Modes | None) -> None:
        """Forget earlier frames. The next one starts from `init`, or from nothing."""
        self._previous = None if init is None else self._model_of(init)
        self._ids = np.full(0 if self._previous is None else len(self._previous), -1)
        self._next_id, self._usual_variance = self._rules.named, 0.0
        self._noise: dict[str, Any] | None = None

    def _model_of(self, init: Modes) -> Model:
        catalogue, dt, prior = self._fitter.catalogue, self._fitter.settings.dt, self.settings.prior
        names, named = init._extras.get("names", []), catalogue.named
        if len(init) < named:
            raise ValueError(
                f"init has {len(init)} modes, and the prior {named} lines: give one for each, in its order"
            )
        if named and set(prior.names) <= set(names):
            init = init[[*prior.names, *(row for row, name in enumerate(names) if name not in prior.names)]]
        init = init[: named + self._search.unnamed.limit]
        poles = np.hstack(
            [TURN * init.frequency * dt, init.damping * dt, GAUSSIAN_RATE * (init.gaussian_width * dt) ** 2]
        )
        spots = list(zip(poles[:, : len(dt)], catalogue.rates(poles), strict=True))
        kinds = np.arange(named)
        model = Model(kinds, catalogue.resting(kinds), np.ones(named, bool), {})
        for row in range(named):
            catalogue.aim(model.values[row], row, *spots[row])
        return self._search.unnamed.added(model, spots[named:])

    def fit(self, y: NDArray[Any], *, afresh: bool = False) -> Fit:
        """Fit a frame, from the lines of the one before if there are any, unless `afresh`."""
        if self.settings.robust:
            return self._fit_robustly(y, afresh)
        fitter = self._fitter
        if not fitter.load(*self._narrowing.reduce(self._staged(y))):
            raise self.refusal(y)
        if afresh:
            self.start_from(self.settings.init)
        if self._previous is None:
            outcome, has_searched = self._search.afresh(), True
        else:
            outcome, has_searched = self._search.follow(
                self._rescaled(self._previous, fitter.scale), self._noise, self._usual_variance
            )
        rows = self._report.rows(outcome.model)
        ids = self._pass_on_ids(outcome.model, rows)
        table, summary, extras = self._report.write(outcome, rows, ids[rows])
        self._previous, self._ids = self._rescaled(outcome.model, 1 / fitter.scale), ids
        self._noise, self._usual_variance = (
            fitter.background.fields,
            summary[0] if has_searched else self._usual_variance,
        )
        self._narrowing.finish(summary, extras)
        fit = self.label(table, summary)
        for values in extras.values():
            if isinstance(values, np.ndarray):
                values.flags.writeable = False
        fit._extras = self.plain_extras | extras
        return fit

    def _staged(self, y: NDArray[Any]) -> NDArray[Any]:
        axis, mask = self.settings.snapshot_axis, self._measured
        frame = y[None] if axis is None else np.moveaxis(y, axis, 0)
        with np.errstate(over="ignore", invalid="ignore"):
            return np.ascontiguousarray(
                frame if mask is None else np.where(mask, frame, 0), float if self._is_real else complex
            )

    def _rescaled(self, model: Model, factor: float) -> Model:
        """A copy whose amplitudes are `factor` times as large."""
        scaled, first = model.copy(), 3 * len(self.settings.dt)
        if factor != 1:
            scaled.values[:, first::2] *= factor
            scaled.values[~self._fitter.catalogue.polar[model.kinds], first + 1 :: 2] *= factor
        return scaled

    def _pass_on_ids(self, model: Model, rows: NDArray[np.intp]) -> NDArray[np.int64]:
        """A named line's id is its row. The others are matched with the last frame's, closest first."""
        named, axes, previous = self._rules.named, len(self.settings.dt), self._previous
        ids = np.arange(len(model))
        ids[named:] = -1
        if previous is not None and min(len(model), len(previous)) > named:
            new, old, rates = model.values[named:], previous.values[named:], self._fitter.catalogue.rates
            distances = self._fitter.space.apart(
                new[:, None, :axes], rates(new)[:, None], old[:, :axes], rates(old)
            )
            distances[:, self._ids[named:] < 0] = np.inf
            while distances.min() < _SAME_LINE:
                row, column = np.unravel_index(distances.argmin(), distances.shape)
                ids[named + row] = self._ids[named + column]
                distances[row], distances[:, column] = np.inf, np.inf
        for row in rows[named:]:
            if ids[row] < 0:
                ids[row], self._next_id = self._next_id, self._next_id + 1
        return ids

    def _fit_robustly(self, y: NDArray[Any], afresh: bool) -> Fit:
        """On the samples that the plain search finds to be a free decay."""
        settings = self.settings
        if self._screener is None or self._screener.settings.mask is not self._mask:
            self._screener = Solver(plain_settings(settings, mask=self._mask))
        screened = self._screener.fit(y, afresh=True)
        (axis, first), used = screened._onset, np.asarray(screened.mask)
        if settings.snapshot_axis is not None:
            used = used.take(0, settings.snapshot_axis)
        place = axis + (settings.snapshot_axis is not None and settings.snapshot_axis <= axis)
        part, start = y[(slice(None),) * place + (slice(first, None),)], settings.start
        solver = GuidedSolver(
            settings.replace(
                shape=part.shape,
                mask=used[(slice(None),) * axis + (slice(first, None),)],
                start=without_axis(start, axis) if first and start is not None else start,
                robust=False,
            )
        )
        solver.resume(self.tracking_state())
        fit = solver.fit(part, afresh=afresh)
        self.resume(solver.tracking_state())
        record = {key: value for key, value in self.plain_extras.items() if key != "start"}
        fit._extras = {key: value for key, value in fit._extras.items() if key != "measured"}
        if first:
            fit = on_the_whole_record(fit, axis, first, record)
        fit._extras = (
            fit._extras
            | record
            | {key: screened._extras[key] for key in {"left_out"} & screened._extras.keys()}
        )
        return fit

    def label(self, table: NDArray[np.float64], summary: list[float]) -> Fit:
        fit = Fit._wrap(table, *self._labels)
        fit._summary, fit._extras = summary, self.plain_extras
        return fit

    def tracking_state(self) -> dict[str, Any]:
        """What the next frame needs of the previous one."""
        state = {
            "ids": self._ids,
            "next_id": self._next_id,
            "usual_variance": self._usual_variance,
            "noise": self._noise,
        }
        if (model := self._previous) is None:
            return state
        envelopes = {axis: envelope.fields() for axis, envelope in model.envelopes.items()}
        return state | {
            "kinds": model.kinds,
            "values": model.values,
            "envelopes": envelopes,
            "dt": self._fitter.settings.dt,
        }

    def resume(self, state: dict[str, Any]) -> None:
        self._ids, self._next_id = state["ids"], state["next_id"]
        self._usual_variance, self._noise, self._previous = state["usual_variance"], state["noise"], None
        if "kinds" in state and np.array_equal(
            state["dt"], self._fitter.settings.dt
        ):  # gaps rule out a filter
            envelopes = {axis: Envelope.from_fields(fields) for axis, fields in state["envelopes"].items()}
            self._previous = Model(state["kinds"], state["values"], np.ones(len(self._ids), bool), envelopes)

    def refusal(self, y: NDArray[Any]) -> ValueError:
        mask, snapshot_axis = self._mask, self.settings.snapshot_axis
        if mask is not None and snapshot_axis is not None:
            mask = np.expand_dims(mask, snapshot_axis)
        return ValueError(validate.not_finite_message(y, mask))


def _require_enough_samples(fitter: Fitter) -> None:
    catalogue, sampling, n_modes = fitter.catalogue, fitter.sampling, fitter.settings.n_modes
    is_free = catalogue.status == FREE
    per_kind = is_free[:, :-2].sum(axis=1) + sampling.snapshots * is_free[:, -2:].sum(axis=1)
    least = per_kind[catalogue.named :: 2].min() if catalogue.may_decay[0] else per_kind[catalogue.named]
    others = n_modes - catalogue.named if n_modes else int(not catalogue.named)
    unknowns = int(per_kind[: catalogue.named].sum() + least * others)
    numbers = (2 - sampling.is_real) * sampling.measured * sampling.snapshots
    if unknowns + (not n_modes and not catalogue.named) > numbers:
        raise ValueError(
            f"the model has {unknowns} free parameters, and the {sampling.measured} samples are too few: "
            "give more samples, fewer lines, or more of what is known"
        )
