"""A set of lines with their envelopes. A move makes a new one, so undoing it costs nothing."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fasthr._model.shapes import Envelope


@dataclass(eq=False)
class Model:
    """The named lines come first. `values` are laid out as in `Lines`."""

    kinds: NDArray[np.intp]
    values: NDArray[np.float64]
    active: NDArray[np.bool_]
    envelopes: dict[int, Envelope]  # by axis, in steps
    level: float = 1.0  # of the residual in the band, over its mean

    # From a refinement:
    amplitudes: Any = None  # [line, snapshot]
    energies: Any = None  # of each line by itself
    cost: float = math.inf
    parameters: int = 0
    settled: bool = False

    # Kept by the fitter, once it is asked for them:
    power: Any = None
    variances: Any = None

    def __len__(self) -> int:
        return len(self.kinds)

    @property
    def terms(self) -> int:
        return sum(len(envelope.weights) for envelope in self.envelopes.values())

    def copy(self) -> "Model":
        return Model(
            self.kinds.copy(), self.values.copy(), self.active.copy(), dict(self.envelopes), self.level
        )

    def plus(self, kinds: NDArray[np.intp], values: NDArray[np.float64]) -> "Model":
        return Model(
            np.concatenate([self.kinds, kinds]),
            np.concatenate([self.values, values]),
            np.concatenate([self.active, np.ones(len(kinds), bool)]),
            self.envelopes,
            self.level,
        )

    def without(self, rows: Any) -> "Model":
        kept = np.ones(len(self), bool)
        kept[rows] = False
        return Model(self.kinds[kept], self.values[kept], self.active[kept], self.envelopes, self.level)
