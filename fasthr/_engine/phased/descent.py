"""Least squares on given lines: a step of what they share, and a sweep over the lines, in turn."""

import copy
import math
from typing import Any

import numpy as np

from fasthr._engine.clusters.session import Session
from fasthr._engine.phased.guess import typical_rate
from fasthr._engine.phased.lines import Lines
from fasthr._engine.phased.shared import Shared
from fasthr._engine.phased.survey import Survey

_OF_A_MISFIT = 0.02  # of what the residual holds beyond noise: a step that gains less is the last
_UNSURE = 1.1  # of the noise's energy, which is not known better
_IMPATIENCE = 1.15  # for each step: unresolved lines creep along a valley that says nothing more about them
_STEP_LENGTHS = (1.0, 0.25)
_LOSS = 2.0  # prices: what a step may lose, since it also drops the terms that do not pay
_MOST_SHARE = 0.1


class Descent:
    def __init__(self, session: Session, shared: Shared, lines: Lines, survey: Survey) -> None:
        self.session, self.shared, self.lines, self.survey = session, shared, lines, survey
        self.share = 0.0  # of the spectrum at its place, that a line must explain
        self.rate = 1.0  # of a typical line

    def cost(self) -> float:
        residual = self.shared.residual(self.lines.plain)
        return float(np.vdot(residual, residual).real)

    def _misfit(self, cost: float) -> float:
        return float(max(cost - _UNSURE * self.survey.variance * self.shared.used.sum(), 0))

    def improve(self, duties: int, tolerance: float, most_steps: int) -> bool:
        """Returns whether it came to rest. `tolerance` is in noise variances for each line."""
        cost = self.cost()
        for step in range(most_steps):
            if self.session.must_stop or not len(self.lines):
                return not len(self.lines)
            self._fit_shared()
            self.sweep(duties, tolerance)
            before, cost = cost, self.cost()
            least = max(tolerance * len(self.lines) * self.survey.variance, _OF_A_MISFIT * self._misfit(cost))
            if before - cost < _IMPATIENCE**step * least:
                return True
        return False

    def sweep(self, duties: int, tolerance: float, *, candidates: Any = None, variances: Any = 0.0) -> None:
        """Over all lines, or else where there are candidates."""
        shared, lines, survey = self.shared, self.lines, self.survey
        lines.aim_at(shared.without_envelope(shared.residual(lines.plain)), shared.slope)
        if candidates is not None:
            lines.add(candidates)
        # A mode much broader than the lines must explain more: under them, it would only hold their feet.
        shares = np.minimum(self.share * np.maximum(-lines.poles.real / self.rate, 1) ** 2, _MOST_SHARE)
        self.session.crowd.modes.level[: len(lines)] = survey.levels(lines.poles, shares, variances)
        self.session.problem.given_variance = survey.variance
        self.session.sweep(duties, tolerance, everywhere=candidates is None, needed=survey.needed)
        lines.plain = lines.sum()

    def _fit_shared(self) -> None:
        shared, lines, variance = self.shared, self.lines, self.survey.variance
        if not lines.amplitudes.any():
            return
        shared.adapt_terms(typical_rate(lines.poles, lines.heights, math.sqrt(variance)))
        products, cost = shared.products(lines.plain, lines.sum(lines.poles.imag)), self.cost()
        before, poles, amplitudes, plain = (
            copy.copy(shared),
            lines.poles.copy(),
            lines.amplitudes.copy(),
            lines.plain,
        )
        for length in _STEP_LENGTHS:
            lines.move(shared.step(products, variance, length), shared.slope)
            if self.cost() < cost + _LOSS * (self.survey.needed + _OF_A_MISFIT * self._misfit(cost)):
                return
            vars(shared).update(vars(before))
            lines.poles[:], lines.amplitudes[:], lines.plain = poles, amplitudes, plain
