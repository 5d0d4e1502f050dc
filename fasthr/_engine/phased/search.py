"""The order of the steps. Lines come in by rounds, each of which asks less of them than the one before.

Measured lines are never quite alike, so a line must explain a share of all that the spectrum holds at its
place. Only where few peaks are then left over the noise is the noise the only test.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fasthr._engine.clusters.visits import PRUNE, SIMPLIFY
from fasthr._engine.phased.baseline import BROAD, Baseline
from fasthr._engine.phased.descent import Descent
from fasthr._engine.phased.filters import Summits
from fasthr._engine.phased.guess import SURE, guess_phase, typical_rate
from fasthr._engine.phased.strays import Strays, stand_free
from fasthr._engine.search import moves
from fasthr._engine.setup.settings import Settings
from fasthr._numerics.scalars import FASTEST_DECAY

_SHARES = (1e-1, 3e-2, 1e-2, 3e-3)
_COARSE_ROUNDS, _AT_FIRST = 2, 4.0  # and how many typical widths a line may have in those
_LAST_ROUNDS = 4  # with the noise as the only test
_FEW, _FEW_PER_LINE, _MOST_LEFT = 8, 0.4, 32  # peaks
_BEFORE_REFINEMENT = 0.5  # of its final gain: what a candidate shows at least
# A baseline is what the first samples hold beside the lines. With more left out, broad modes are let loose.
_MOST_SPOILED, _SPOILED_DECAY = 16, 0.1  # samples, and the nepers by which typical lines may decay in them
_BROADEST, _BROAD = 1 / 16, 10.0  # a mode is baseline from this damping, and so many times the typical one
_LISTED = 0.9  # of the fastest decay
_IN_PHASE = 0.3  # radians: a broad mode that is no further off is a line
_RIPPLE = 0.2  # of the peak that it lies on
_EDGE = 4.0  # half widths
_PRICE = 4.0  # noise variances, for a term of the envelope or a sample
_BASELINE_REFITS = 24
_ROUGH, _SETTLED = 1.0, 0.02  # tolerances
_MOST_STEPS, _MOST_SETTLING = 2, 60  # in a round, and in the end
_MANY = 100  # lines: they tell what they share in one step


class Start(NamedTuple):
    """What one search assumes."""

    has_shape: bool
    most_spoiled: int = _MOST_SPOILED
    guess: int = 0  # of the phase


class Search:
    def __init__(self, descent: Descent, plain: Settings, start: Start) -> None:
        """`plain` is for the fits of what is no line."""
        self.session, self.shared, self.lines = descent.session, descent.shared, descent.lines
        self.survey, self._descent, self.strays = descent.survey, descent, Strays(plain, self.shared.used)
        self._plain, self.start, self.guesses, self.fastest_decay = plain, start, 0, -_BROADEST
        self.is_settled, self.is_full, self._most_spoiled = True, False, 1
        self.leftovers = Summits(np.zeros(0, complex), np.zeros(0, complex))

    def run(self) -> None:
        descent = self._descent
        if not self._guess():
            return
        for turn, descent.share in enumerate(_SHARES):
            # While most lines are missing, a broad mode would take the area of a multiplet, and keep it.
            broadest = _AT_FIRST * descent.rate if turn < _COARSE_ROUNDS else math.inf
            self.session.problem.fastest_decay = max(self.fastest_decay, -broadest)
            self._round()
            self._fit_strays()
            if turn >= _COARSE_ROUNDS:  # broad lines have had their chance
                self._fit_baseline()
            if turn:
                self.shared.find_spoiled(self.lines.plain, self._most_spoiled, self.survey.variance)
        for _ in range(_BASELINE_REFITS * self._baseline.is_found):
            cost = descent.cost()
            descent.improve(PRUNE, _SETTLED, 1)
            self._fit_baseline()
            is_at_rest = descent.cost() > cost - _SETTLED * self.survey.needed
            if is_at_rest and not self._baseline.takes_more(
                self.shared.residual(self.lines.plain), self.survey.variance
            ):
                break
        self._settle()
        cost = math.inf
        for turn in range(_LAST_ROUNDS + 1):
            before, cost, self.leftovers = cost, descent.cost(), self._candidates(0.0, 1.0)
            are_few = 0 < len(self.leftovers.poles) <= min(_FEW + _FEW_PER_LINE * len(self.lines), _MOST_LEFT)
            if turn == _LAST_ROUNDS or not are_few or cost > before - self.survey.needed:
                return
            descent.share = 0.0
            self._round()
            self._settle()

    @property
    def is_baseline(self) -> NDArray[np.bool_]:
        """The broadest modes, and broad ones at the spectrum's edge, where the receiver's filter rings."""
        poles, fastest = self.lines.poles, self.fastest_decay
        is_at_edge = math.pi - np.abs(poles.imag) < -_EDGE * poles.real
        return np.asarray(poles.real < fastest * np.where(is_at_edge, BROAD / 2, _LISTED))

    @property
    def has_reached_the_noise(self) -> bool:
        return not self._descent.share or not len(self.leftovers.poles)

    def score(self) -> float:
        """The cost, and the price of all that was fitted or left out. Of two searches, the lower is right."""
        shared = self.shared
        numbers = (
            shared.terms + shared.spoiled + 2 * self._baseline.is_found * _MOST_SPOILED if self.guesses else 0
        )
        return (
            self._descent.cost()
            + self.survey.needed * len(self.lines)
            + _PRICE * self.survey.variance * numbers
        )

    def _guess(self) -> bool:
        """Returns whether the spectrum has any peak."""
        shared, survey = self.shared, self.survey
        survey.renew(shared, self.lines.plain)
        survey.take_as_the_whole()
        tops, deviation = survey.peaks(0.0, _BEFORE_REFINEMENT), math.sqrt(survey.variance)
        if not len(tops.poles):
            return False
        others, spectra = tops, survey.spectra
        is_free = stand_free(tops.poles, survey.filters, spectra)
        if (dominant := self.strays.dominant(shared.y - shared.offset, tops)) is not None:
            # A solvent's skirts would outvote the sample, and its phase may be its own.
            survey.renew(shared, dominant)
            if len((rest := survey.peaks(0.0, 1.0)).poles) and not self.strays.is_only_its_shape(rest, tops):
                others, spectra, deviation = rest, survey.spectra, math.sqrt(survey.variance)
        rate = typical_rate(others.poles, np.abs(others.values), deviation)
        height, broader = survey.filters.best_match_at(spectra, others.poles[0].imag, SURE * deviation)
        if abs(others.values[0]) < _RIPPLE * height:  # the tops are only the noise on broad lines
            rate = max(rate, broader)
        self._descent.rate = rate
        self._most_spoiled = max(
            min(int(_SPOILED_DECAY / rate), len(shared.y) // 64, self.start.most_spoiled), 1
        )
        self.fastest_decay = max(-max(_BROADEST, _BROAD * rate), FASTEST_DECAY)
        shared.leave_out(self._most_spoiled)
        self._baseline = Baseline(self._plain, shared.used, self.fastest_decay)
        guesses = guess_phase(spectra[survey.filters.window_for(rate)], rate, deviation, shared.slope)
        self.guesses, (phase, slope) = len(guesses), guesses[self.start.guess]
        shared.turn_to(phase, slope)
        self.strays.find(shared.y - shared.offset, tops, is_free, phase, slope, self.fastest_decay)
        if len(self.strays.poles):
            self._fit_strays()
            survey.renew(shared, self.lines.plain)
            survey.take_as_the_whole()
        return True

    def _fit_strays(self) -> None:
        shared = self.shared
        if len(self.strays.poles):
            shared.y = shared.y - self.strays.refit(
                shared.y - shared.factor * self.lines.plain - shared.offset
            )

    def _candidates(self, share: float, part: float) -> Summits:
        self.survey.renew(self.shared, self.lines.plain)
        tops = self.survey.peaks_in_phase(share, part)
        return tops.chosen(~self.strays.cover(tops.poles))

    def _round(self) -> None:
        descent, session = self._descent, self.session
        poles, room = self._candidates(descent.share, _BEFORE_REFINEMENT).poles, session.room
        self.is_full = room <= 0 < len(poles)
        if min(len(poles), room) > 0 and not session.must_stop:
            with session.move(moves.ADD):
                descent.sweep(PRUNE, _ROUGH, candidates=poles[:room])
                descent.improve(PRUNE, _ROUGH, _MOST_STEPS if len(self.lines) < _MANY else 1)

    def _settle(self) -> None:
        descent, lines = self._descent, self.lines
        with self.session.move(moves.DROP):
            if descent.share and len(lines):  # those that are no higher than what is left around them
                self.survey.renew(self.shared, lines.plain)
                descent.sweep(PRUNE, _ROUGH, variances=self.survey.variances(lines.poles))
            else:  # beside a misfit, a merged line would stand in for the shape of two, and get too large
                descent.improve(PRUNE | SIMPLIFY, _ROUGH, _MOST_STEPS)
        with self.session.move(moves.POLISH):
            self.is_settled = descent.improve(PRUNE, _SETTLED, _MOST_SETTLING)

    def _fit_baseline(self) -> None:
        """A plain fit tells it from broad lines, which settle slowly without the first samples."""
        shared, lines, baseline, variance = self.shared, self.lines, self._baseline, self.survey.variance
        if not baseline.is_found and baseline.may_show(left := shared.residual(lines.plain), variance):
            is_broad = lines.poles.real < BROAD * self.fastest_decay
            if (
                modes := baseline.mending(left, left + shared.factor * lines.sum(is_broad), variance)
            ) is None:
                return
            lines.drop(is_broad)
            poles = modes._exponents[:, 0]
            sizes = (
                modes.amplitude
                * np.exp(-baseline.first * poles - 1j * shared.slope * poles.imag)
                / shared.gain
            )
            are_lines = (np.abs(np.angle(sizes)) < _IN_PHASE) & (poles.real > _LISTED * self.fastest_decay)
            lines.insert(poles[are_lines][: self.session.room], sizes[are_lines], shared.slope)
            baseline.is_found = not are_lines.all()
        if baseline.is_found:
            shared.y = shared.y - baseline.refit(shared.residual(lines.plain))
