"""Where gaps or uneven times let one frequency pass for another."""

import numpy as np

from fasthr._engine.constrained.buffers import FREE
from fasthr._engine.guided.fitter import Fitter
from fasthr._engine.guided.model import Model
from fasthr._engine.guided.periodogram import Periodogram

_HIGH = 0.45  # of the main lobe: under this, neither the grid nor the noise puts a peak on the wrong one
_LOW, _MOST_LOBES = 0.1, 8
_GRID_LOSS = 0.75  # of a lobe's height, at worst
_AS_GOOD = 0.4  # of a line's price: a rival that loses less is one that the noise could have favoured
_SURELY_WORSE = 4.0  # times a line's price


class Lobes:
    """The highest side lobes of the sampling's own spectrum."""

    def __init__(self, fitter: Fitter) -> None:
        self._fitter, sampling = fitter, fitter.sampling
        self._offsets, self._heights, self.highest = np.zeros((0, sampling.axes)), np.zeros(0), 0.0
        if sampling.mask is None and not any(sampling.is_uneven):
            return
        widths = np.ptp(fitter.catalogue.windows, axis=1)
        periodogram = Periodogram(sampling, np.column_stack([-widths, widths]), np.zeros(sampling.axes), 1)
        power = periodogram(
            np.ones((1, *sampling.lengths)) * (True if sampling.mask is None else sampling.mask)
        )
        offsets, heights = periodogram.summits(power / power[0], 0, _LOW**2, _MOST_LOBES + 1)
        is_side = (np.abs(offsets) * sampling.spans).max(axis=1) > np.pi
        offsets, heights = offsets[is_side], np.sqrt(heights[is_side])
        self.highest = float(heights.max(initial=0))
        self._offsets, self._heights = (
            offsets[heights >= _HIGH],
            np.minimum(heights[heights >= _HIGH] / _GRID_LOSS, 1),
        )

    def try_aliases(self, model: Model) -> tuple[Model, list[int]]:
        """Move each line to its look-alikes. Returns the best model, and the lines with an equal rival."""
        fitter, axes, doubted = self._fitter, self._fitter.sampling.axes, []
        for row in range(len(model) if len(self._heights) else 0):
            for offset, height in zip(self._offsets, self._heights, strict=True):
                needed, energy = fitter.test.needed(model), model.energies[row]
                if energy < needed or energy * (1 - height**2) > _SURELY_WORSE * needed or fitter.must_stop:
                    continue
                if (trial := self._moved(model, row, offset)) is None:
                    continue
                started, trial = fitter.begin(), fitter.refine(trial, afresh=True)
                rates = fitter.catalogue.rates(model.values[row])
                if fitter.space.apart(trial.values[row, :axes], rates, model.values[row, :axes], rates) > 0.5:
                    is_rival = abs(trial.cost - model.cost) < _AS_GOOD * needed
                    doubted += [row] * bool(is_rival)
                    model = fitter.choose("alias", model, trial, 0.01, started)
        return model, doubted

    def _moved(self, model: Model, row: int, offset: np.ndarray) -> Model | None:
        catalogue, space, axes = self._fitter.catalogue, self._fitter.space, self._fitter.sampling.axes
        kind, angles = model.kinds[row], model.values[row, :axes]
        is_free = catalogue.status[kind, :axes] == FREE
        if (np.abs(offset) * self._fitter.sampling.spans > np.pi)[~is_free].any():
            return None
        low, high = catalogue.low[kind, :axes], catalogue.high[kind, :axes]
        is_bounded = np.isfinite(low) & np.isfinite(high)
        low = np.where(is_bounded, low, np.maximum(low, catalogue.windows[:, 0]))
        high = np.where(is_bounded, high, np.minimum(high, catalogue.windows[:, 1]))
        moved = np.where(
            is_free, (low + high) / 2 + space.wrapped(angles + offset - (low + high) / 2), angles
        )
        is_inside = ((low <= moved) & (moved <= high))[is_free].all()
        if not is_inside or (row >= catalogue.named and not space.sides(moved[None])[0]):
            return None
        trial = model.copy()
        trial.values[row, :axes] = moved
        return trial
