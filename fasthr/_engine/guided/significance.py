"""The noise level, and what a line or a term of an envelope must explain to count."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from fasthr._engine.guided.kinds import Catalogue
from fasthr._engine.guided.model import Model
from fasthr._engine.guided.sampling import Sampling
from fasthr._engine.guided.space import Space
from fasthr._engine.setup import detection
from fasthr._engine.setup.reduction import Reduction
from fasthr._engine.setup.settings import Settings
from fasthr._engine.state.significance import LEAST_FREEDOM
from fasthr._numerics.scalars import TURN

DECAY_SHARE = (
    0.5  # of a line's price, for a pure decay: it has half the parameters, and no frequency to choose
)
_ATOM_ERROR = 2e-13  # relative, of `vector_exp`
_TERM_PRICE = (
    3.0  # times the variance. Noise gives a term 1; a missing term biases the magnitudes, so it is low.
)
_WITHIN = 1.0  # a bin and a half width
_GUEST, _OF_ITS_HOST = 3.0, 1e-3  # the price of such a line: over the usual one, and over its host's energy
_MOST_NEPERS = 200.0  # keeps a price finite
_FINEST_SHAPE = 1e-9  # of the energy: a learned envelope follows a smooth one no closer


class Significance:
    def __init__(self, settings: Settings, sampling: Sampling, catalogue: Catalogue, space: Space) -> None:
        self._sampling, self._space, self._named = sampling, space, catalogue.named
        self._sizes = np.where(catalogue.is_decay, DECAY_SHARE, 1.0)
        self._finds_count, self._rates = settings.n_modes is None, catalogue.rates
        self._given, self._is_shared = settings.noise_variance, settings.lineshape == "shared"
        task = Reduction(settings.replace(band=[None] * sampling.axes, mask=None)).task
        axes = [axis for axis, length in enumerate(sampling.lengths) if length > 1]
        ranges = np.minimum(np.ptp(catalogue.windows, axis=1), np.ptp(catalogue.band, axis=1)) / TURN
        bins = np.maximum(np.ceil(sampling.spans * ranges), 2).astype(int)
        self._task = replace(task, shape=tuple(bins[axes].tolist()))
        self._thresholds: dict[float, float] = {}
        phase_error = _ATOM_ERROR + 4 * np.finfo(float).eps * sum(
            np.abs(each).max() for each in sampling.times
        )
        self._resolution = max(phase_error, task.precision) ** 2
        self.observations = float(sampling.measured * sampling.snapshots)
        # With uneven times every line is fitted, in the band or not, so the whole residual is noise.
        self.is_local = space.is_banded and not any(sampling.is_uneven)
        if self.is_local:
            weights = space.nearness(
                [TURN * np.fft.fftfreq(length) for length in sampling.lengths], of_leakage=False
            )
            self._weights = weights / weights.sum()
            self.observations *= weights.mean()

    def set_frame(self, energy: float, scale: float, leak: float) -> None:
        self.energy, self.rounding = energy, self._resolution * energy
        self.floor = max(self.rounding, _FINEST_SHAPE * energy * self._is_shared, leak)
        self.is_leaky = leak >= self.floor > 0
        self._known = self._given and self._given * scale * scale

    def level_in_band(self, residual: NDArray[Any]) -> float:
        power = np.sum(np.abs(scipy.fft.fftn(residual, axes=range(1, residual.ndim))) ** 2, axis=0)
        return float(np.vdot(power, self._weights) / power.mean()) if power.any() else 1.0

    def freedom(self, model: Model) -> float:
        """The samples' worth of noise that the residual holds. It may be negative."""
        parameters: float = model.parameters
        if self.is_local and len(model):
            parameters *= 1 - np.count_nonzero(
                self._space.sides(model.values[self._named :, : self._sampling.axes]) == 0
            ) / len(model)
        return self.observations - parameters / (2 - self._sampling.is_real)

    def cost_in_band(self, model: Model) -> float:
        return (
            model.level
            * model.cost
            * self.observations
            / (self._sampling.measured * self._sampling.snapshots)
        )

    def variance(self, model: Model) -> float:
        return self._known or self.cost_in_band(model) / max(self.freedom(model), LEAST_FREEDOM)

    def threshold(self, model: Model) -> float:
        """What a line must explain, over the variance."""
        freedom = max(self.freedom(model), LEAST_FREEDOM)
        if freedom not in self._thresholds:
            threshold = float(detection.thresholds(self._task, np.array([freedom]))[0])
            self._thresholds[freedom] = threshold if self._known else threshold * freedom
        return self._thresholds[freedom]

    def needed(self, model: Model) -> float:
        """What the last of the model's lines must explain."""
        return max(self.threshold(model) * self.variance(model), self.floor)

    def promising(self, model: Model) -> float:
        """The same for one more line, whose energy is still in the residual."""
        share = 0 if self._known else self.threshold(model) / max(self.freedom(model), LEAST_FREEDOM)
        return max(self.needed(model) / (1 + share), self.floor)

    def is_exact(self, model: Model) -> bool:
        return self.cost_in_band(model) <= self.floor

    def prefers(self, trial: Model, model: Model, margin: float) -> bool:
        if not math.isfinite(trial.cost):
            return False
        closer = trial if trial.cost < model.cost else model
        variance = self.variance(closer) / min(closer.level + 1e-300, 1)  # a term gains beyond the band too
        term = max(_TERM_PRICE * variance * (1 + self._sampling.is_real), self.floor)
        extra, needed = (
            float(self.sizes(trial, closer).sum() - self.sizes(model, closer).sum()) + margin,
            self.needed(closer),
        )
        price = extra * needed
        if extra > 1 and not self._known and needed < 1e6 * closer.cost:
            # One by one, each line would have been tested against a residual that held the later ones.
            price = closer.cost * math.expm1(min(extra * math.log1p(needed / closer.cost), _MOST_NEPERS))
        return model.cost - trial.cost > price + (trial.terms - model.terms) * term

    def sizes(self, model: Model, judge: Model | None = None) -> NDArray[np.float64]:
        """Each line's price over the usual one, at the noise level of `judge` or else the model's own."""
        sizes = self._sizes[model.kinds]
        if self._is_shared and self._finds_count and len(model) > max(self._named, 1):
            # Measured lines differ a little in shape, so one within another's width needs more to be a line.
            angles, rates = model.values[:, : self._sampling.axes], self._rates(model.values)
            is_near = (
                self._space.apart(angles[:, None], 0, angles, np.minimum(rates[:, None], rates)) < _WITHIN
            )
            host = np.max(is_near * (model.energies > model.energies[:, None]) * model.energies, axis=1)
            host[: self._named] = 0
            sizes = np.where(
                host > 0,
                np.maximum(
                    _GUEST, _OF_ITS_HOST * host / (self.needed(model if judge is None else judge) + 1e-300)
                ),
                sizes,
            )
        return np.asarray(sizes)

    def merit(self, model: Model) -> float:
        """Orders rival fits to one frame, the best lowest."""
        per_line = math.log1p(self.threshold(model) / max(self.freedom(model), LEAST_FREEDOM))
        return math.log(model.cost + 1e-300) + per_line * float(self.sizes(model).sum())
