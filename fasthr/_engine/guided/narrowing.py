"""Cutting a long signal down to its band, so that a fit costs what the band's size asks.

The filter gives a plain exponential a known gain, but bends other shapes. So the atoms go through it too: as
a short filter on the decimated grid, with the same response in and around the band.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fasthr._engine.setup.bands import Decimation
from fasthr._engine.setup.reduction import Reduction
from fasthr._engine.setup.settings import Settings
from fasthr._engine.state.colour import MOST_ORDER
from fasthr._model.details import frozen
from fasthr._model.rules import Rules

LOOK_BACK = 1  # decimated steps before its first sample that the short filter reads
_MATCHED = 0.5 * np.pi  # radians per decimated step from the centre; a band reaches at most pi / 3
_BEYOND = 1e-6  # the weight of the rest: a line there has a free amplitude, so its gain only has to be tame
_DAMPINGS = (0.0, -0.25)  # per decimated step


def response(decimation: Decimation, centre: float) -> NDArray[np.complex128]:
    """The short filter's taps, the latest time first. `centre` is in cycles per sample."""
    offsets = np.tile(np.linspace(-np.pi, np.pi, 8 * MOST_ORDER), len(_DAMPINGS))
    poles = np.repeat(_DAMPINGS, 8 * MOST_ORDER) + 1j * (offsets + 2 * np.pi * centre * decimation.step)
    weights = np.where(np.abs(offsets) <= _MATCHED, 1, _BEYOND)
    powers = np.exp(np.outer(poles, np.arange(MOST_ORDER, -1, -1) - LOOK_BACK))
    wanted = weights * decimation.gain(poles / decimation.step)
    return np.asarray(np.linalg.lstsq(weights[:, None] * powers, wanted)[0], complex)


def _holds_the_named_lines(settings: Settings, rules: Rules, axis: int) -> bool:
    """Whether the matched range does, wherever their bounds and ties let them be."""
    named, (low, high) = rules.named, np.divide(settings.band[axis], settings.dt[axis])
    factors = rules.ties[:named, axis] + np.diag(rules.is_free[:named, axis])
    ends = np.clip([rules.low[:named, axis], rules.high[:named, axis]], -1e100, 1e100)[:, None] * factors
    reach = rules.offset[:named, axis] + np.array(
        [ends.min(axis=0).sum(axis=1), ends.max(axis=0).sum(axis=1)]
    )
    return bool((np.abs(reach - (low + high) / 2) <= (high - low) / 2 * _MATCHED / (np.pi / 3)).all())


class Narrowing:
    """`settings` and `mask` describe what `reduce` returns. Only complex, evenly spaced signals are cut."""

    def __init__(self, settings: Settings, rules: Rules, mask: NDArray[np.bool_] | None) -> None:
        self.settings, self.mask, self._whole, self._noise_gain = settings, mask, settings, 1.0
        self.responses: dict[int, NDArray[np.complex128]] = {}
        bands = [
            band if band and _holds_the_named_lines(settings, rules, axis) else None
            for axis, band in enumerate(settings.band)
        ]
        if not any(bands) or settings.dtype.kind != "c" or settings.times is not None:
            return
        self._reduction = Reduction(settings.replace(mask=mask, band=bands))
        self._plans = plans = self._reduction.decimations
        if not plans:
            return
        self.responses = {axis: response(plan, sum(settings.band[axis]) / 2) for axis, plan in plans.items()}
        self._noise_gain = math.prod(float(np.sum(np.abs(plan.taps) ** 2)) for plan in plans.values())
        self._lengths = [
            plans[axis].length if axis in plans else n for axis, n in enumerate(settings.lengths)
        ]
        steps = [plans[axis].step if axis in plans else 1 for axis in range(len(bands))]
        shape = list(self._lengths)
        if settings.snapshot_axis is not None:
            shape.insert(settings.snapshot_axis, settings.snapshots)
        self.mask = None if mask is None else mask[tuple(map(slice, self._lengths))]
        self.settings = settings.replace(
            shape=tuple(shape),
            dt=frozen(settings.dt * steps),
            band=[
                band and (band[0] * step, band[1] * step)
                for band, step in zip(settings.band, steps, strict=True)
            ],
            mask=self.mask,
            noise_variance=settings.noise_variance and settings.noise_variance * self._noise_gain,
        )

    def reduce(self, frame: NDArray[Any]) -> tuple[NDArray[Any], float]:
        """The frame, and the energy that the filters may have let through from outside the band."""
        if not self.responses:
            return frame, 0.0
        with np.errstate(over="ignore", invalid="ignore"):
            reduced, leak = self._reduction.reduce(frame)
        return np.array(reduced).reshape(len(frame), *self._lengths), leak

    def finish(self, summary: list[float], extras: dict[str, Any]) -> None:
        """Bring a fit's noise and its flagged samples back to the whole signal."""
        if not self.responses:
            return
        plans, warnings = self._plans, extras.get("warnings", {})
        summary[0] = self._whole.noise_variance or summary[0] / self._noise_gain
        if "noise" in extras:
            entries = [
                each | {"step": plans[each["axis"]].step} if each["axis"] in plans else each
                for each in extras["noise"]["axes"]
            ]
            extras["noise"] = extras["noise"] | {"axes": entries}
        if "outliers" in warnings:
            indices = list(np.unravel_index(warnings["outliers"]["samples"], self._lengths))
            for axis, plan in plans.items():
                indices[axis] = ((indices[axis] + plan.delay) * plan.step).astype(int)
            warnings["outliers"]["samples"] = np.ravel_multi_index(
                indices, self._whole.lengths, "clip"
            ).tolist()
        if "onset" in warnings and (plan := plans.get(warnings["onset"]["axis"])):  # type: ignore[assignment]
            warnings["onset"]["sample"] = int((warnings["onset"]["sample"] + plan.delay) * plan.step)
