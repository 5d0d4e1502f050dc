"""Where lines lie: from each other, from their mirror images, and in the band. Frequencies are in radians."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fasthr._engine.guided.kinds import Catalogue
from fasthr._engine.guided.sampling import Sampling
from fasthr._numerics.scalars import TURN

_LEAKAGE_ALLOWANCE = 8.0  # in amplitude: outside a band, fit what biases the inside by an eighth of the test
_LEAST_RATE = 1.5  # over the record's length: a line that outlasts it is about this wide


class Space:
    def __init__(self, sampling: Sampling, catalogue: Catalogue) -> None:
        self._sampling, self._catalogue = sampling, catalogue
        self._periods = np.where(sampling.is_uneven, 0.0, TURN)
        self.narrowest = _LEAST_RATE / sampling.spans
        self.centres = catalogue.windows.mean(axis=1)
        self.is_banded = bool(catalogue.is_banded.any())
        self.last_axis = int(np.flatnonzero(np.array(sampling.lengths) > 1)[-1])
        self.signs = (1, -1) if sampling.is_real else (1,)

    def wrapped(self, offsets: Any, axis: Any = slice(None)) -> Any:
        return offsets - self._periods[axis] * np.rint(offsets / TURN)

    def apart(self, angles: Any, rates: Any, others: Any, other_rates: Any) -> Any:
        """In half widths of both lines, or in bins if those are wider, on the axis where it is most."""
        unit = TURN / self._sampling.spans + rates + other_rates
        return np.min(
            [(np.abs(self.wrapped(angles - sign * others)) / unit).max(axis=-1) for sign in self.signs], 0
        )

    def from_mirror(self, angles: Any, rates: Any) -> Any:
        return (np.abs(self.wrapped(2 * angles)) / (TURN / self._sampling.spans + 2 * rates)).max(axis=-1)

    def overlaps(self, angles: NDArray[np.float64], rates: NDArray[np.float64]) -> NDArray[np.float64]:
        """[line, line]: about the magnitude of the correlation of their atoms, at most."""
        rates = np.maximum(rates, self.narrowest)
        top, both = 2 * np.sqrt(rates[:, None] * rates), rates[:, None] + rates
        each = [
            (top / np.hypot(both, self.wrapped(angles[:, None] - sign * angles))).prod(axis=2)
            for sign in self.signs
        ]
        return np.asarray(np.maximum(each[0], each[-1]))

    def sides(self, angles: NDArray[np.float64]) -> NDArray[np.int64]:
        """For each line: 1 if it is in the band, -1 if only its mirror image is, else 0."""
        sides = np.zeros(len(angles), int) if self.is_banded else np.ones(len(angles), int)
        for sign in self.signs[::-1] if self.is_banded else ():
            beyond = [self._beyond(sign * angles[:, axis], axis) for axis in range(len(self.centres))]
            sides[np.max(beyond, axis=0) <= 1e-14] = sign
        return sides

    def _beyond(self, angles: Any, axis: int) -> Any:
        low, high = self._catalogue.band[axis]
        if not self._catalogue.is_banded[axis]:
            return 0 * angles
        return np.maximum(np.abs(self.wrapped(angles - (low + high) / 2, axis)) - (high - low) / 2, 0)

    def nearness(self, angles: list[NDArray[np.float64]], *, of_leakage: bool) -> NDArray[np.float64]:
        """On a grid: 1 in the band, and falling outside it.

        `of_leakage` allows for gaps and uneven times, through which a far line leaks in like a near one.
        """
        sampling, each = self._sampling, []
        missing = np.prod(sampling.lengths) - sampling.measured
        scattered = min(2 * _LEAKAGE_ALLOWANCE * np.sqrt(missing) / sampling.measured, 1) ** 2
        for sign in self.signs:
            product = np.ones(())
            for axis, points in enumerate(angles):
                bins = self._beyond(sign * points, axis) * sampling.spans[axis] / TURN
                least = of_leakage * (
                    1 if sampling.is_uneven[axis] else scattered * (axis in sampling.gapped)
                )
                product = product[..., None] * np.maximum(
                    np.maximum(np.pi * bins / _LEAKAGE_ALLOWANCE, 1) ** -2.0, least
                )
            each.append(product)
        return np.asarray(np.maximum(each[0], each[-1]))
