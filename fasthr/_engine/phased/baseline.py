"""A baseline that outlasts the first samples: a few broad plain modes, fitted to the record's head.

Free broad modes would cancel against real lines. So there are none unless they mend what the lines leave.
"""

import math

import numpy as np
from numpy.typing import NDArray

from fasthr._engine.phased.shared import Samples
from fasthr._engine.setup.settings import Settings
from fasthr._engine.solver import Solver
from fasthr._model.modes import Modes

BROAD = 0.2  # of the fastest decay: a baseline may be so narrow
_HEAD, _MOST_MODES = 8.0, 3  # nepers of such a mode, in which to fit so many
_LATE = 0.2  # of the excess: the most that a baseline has in the second half
_SHOWS = 20.0  # noise variances that the lines leave there
_MENDED, _SOMEWHAT = 0.2, 0.85  # the share of those that a baseline may leave


class Baseline:
    def __init__(self, settings: Settings, used: NDArray[np.bool_], fastest_decay: float) -> None:
        """`settings` are those of a plain fit, per sample."""
        first, self._narrowest = int(used.argmax()), BROAD * fastest_decay / 2
        self._head = slice(first, first + int(-_HEAD / (BROAD * fastest_decay)))
        measured = used[self._head]
        self._settings = settings.replace(
            shape=measured.shape, mask=None if measured.all() else measured, max_modes=_MOST_MODES
        )
        self._measured, self.samples = measured, np.zeros(len(used), complex)
        self.first, self.is_found, self._fastest = first, False, fastest_decay
        self._withheld, self._takes_all = self.samples, False

    def _excess(self, y: Samples, variance: float) -> NDArray[np.float64]:
        return np.asarray((np.abs(y[self._head]) ** 2 / variance - 1) * self._measured)

    def may_show(self, residual: Samples, variance: float) -> bool:
        excess = self._excess(residual, variance)
        is_loud = (
            excess.sum() > _SHOWS + 3 * math.sqrt(len(excess)) and self._measured.sum() > 8 * _MOST_MODES
        )
        return bool(is_loud and excess[len(excess) // 2 :].sum() < _LATE * excess.sum())

    def mending(self, residual: Samples, unexplained: Samples, variance: float) -> Modes | None:
        """The broad modes in what the narrow lines leave `unexplained`, if they mend the residual."""
        found, before = self._fitted(unexplained), self._excess(residual, variance).sum()
        # Those too broad to be lines can do the lines no harm, and need to mend less.
        for narrowest, share in ((self._narrowest, _MENDED), (self._fastest, _SOMEWHAT)):
            modes = found[found.damping[:, 0] < narrowest]
            if len(modes) and self._excess(unexplained - self._sum(modes), variance).sum() < share * before:
                self._narrowest = narrowest
                return modes
        return None

    def refit(self, residual: Samples) -> Samples:
        """To the residual, from which it is gone as far as it was known. Returns the change.

        Beside the strongest mode, those that are narrow enough for lines mostly show where the lines are
        still off. Taken for baseline, they would keep them so.
        """
        modes = self._fitted(residual + self.samples)
        is_taken = (modes.damping[:, 0] < self._fastest) | (np.arange(len(modes)) == 0) | self._takes_all
        before, self.samples = self.samples, self._sum(modes[is_taken])
        self._withheld = self._sum(modes[~is_taken])
        return self.samples - before

    def takes_more(self, residual: Samples, variance: float) -> bool:
        """With the lines at rest: whether the modes that were withheld mend what is left, and now count."""
        before, after = (self._excess(each, variance).sum() for each in (residual, residual - self._withheld))
        is_mended = self.may_show(residual, variance) and after < _MENDED * before
        self._takes_all |= is_mended
        return is_mended

    def _fitted(self, y: Samples) -> Modes:
        fit = Solver(self._settings).fit(y[self._head])
        return fit[fit.damping[:, 0] < self._narrowest]

    def _sum(self, modes: Modes) -> Samples:
        return np.concatenate([np.zeros(self.first), modes.synthesize(len(self.samples) - self.first)])
