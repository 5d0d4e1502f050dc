"""From the kernels' doubts, and a look at the samples, to what `Fit.warnings` and `Fit.mask` hold."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fasthr._engine.inspection import find_clipped, find_onset
from fasthr._engine.pipeline import Workspace
from fasthr._engine.report.doubts import ALIAS_DOUBT, UNRESOLVED_DOUBT
from fasthr._engine.report.scratch import STOP_REASON
from fasthr._engine.report.verdict import EXACT_FIT
from fasthr._engine.setup.reduction import Reduction
from fasthr._engine.setup.settings import Settings
from fasthr._engine.state.colour import Colour


def time_axis(settings: Settings) -> int | None:
    """The longest mode axis that may decay, and the last of equals."""
    damped = [axis for axis, is_damped in enumerate(settings.damped) if is_damped]
    return max(reversed(damped), key=settings.lengths.__getitem__, default=None)


def mark_clipped(ws: Workspace, y: NDArray[Any], mask: NDArray[np.bool_] | None) -> None:
    """Have the next fit leave them out. If they are too many for that, it warns of them."""
    clipped, glitches = find_clipped(y, mask), ws.scratch.glitches
    glitches.clipped_count = -1
    if len(clipped) < ws.problem.omitted.most:
        glitches.clipped_count, glitches.clipped[: len(clipped)] = len(clipped), clipped


def findings(ws: Workspace, reduction: Reduction, settings: Settings, staged: NDArray[Any]) -> dict[str, Any]:
    """Entries for `Fit._extras`, from the workspace of the frame `staged`."""
    report, doubts, found = ws.report, ws.report.doubts, {}
    warnings: dict[str, dict[str, Any]] = {}
    y, axis = staged.reshape(settings.snapshots, *settings.lengths), time_axis(settings)
    looks = doubts.of_samples and report.summary[STOP_REASON] != EXACT_FIT
    if looks and axis is not None and (onset := find_onset(y, axis, reduction.mask)):
        warnings["onset"] = {"axis": axis, "sample": onset}
    if doubts.of_samples:
        places = np.array(ws.scratch.glitches.places[: doubts.glitches])
        glitches = _on_the_record(places, reduction, settings).tolist()
        is_dealt_with = settings.robust and ws.scratch.glitches.clipped_count >= 0
        clipped = find_clipped(y, reduction.mask).tolist() if looks and not is_dealt_with else []
        spoiled = {*glitches, *clipped, *range(0 if reduction.decimations else doubts.spoiled_start)}
        if ws.problem.omitted.count and not reduction.decimations:
            found["left_out"] = glitches
        if spoiled := spoiled - set(glitches if settings.robust else ()):
            warnings["outliers"] = {"samples": sorted(spoiled), "clipped": len(clipped)}
    if noise := _noise(ws.problem.colour, reduction):
        found["noise"] = noise
    if doubts.excess:
        warnings["misfit"] = {
            "excess": doubts.excess,
            "frequency": _frequency(doubts.peak, reduction, settings),
        }
    if doubts.of_samples:
        of_row, ids = np.asarray(doubts.of_mode)[report.order[: report.rows]], report.table[: report.rows, -1]
        for code, bit in (("alias", ALIAS_DOUBT), ("unresolved", UNRESOLVED_DOUBT)):
            if (is_doubted := of_row & bit > 0).any():
                warnings[code] = {"ids": ids[is_doubted].astype(int).tolist()}
    return found | {"warnings": warnings} if warnings else found


def _noise(colour: Colour, reduction: Reduction) -> dict[str, Any] | None:
    """The fields of `Noise`, or None if it is white."""
    if not (colour.is_whitened or colour.is_local or colour.is_mixed):
        return None
    taps, axes = np.asarray(colour.taps), []
    for row, (axis, order, is_ridged) in enumerate(
        zip(reduction.axes, colour.orders.tolist(), colour.ridged.tolist(), strict=True)
    ):
        if order or is_ridged:
            filters = np.array(taps[row, : order + 1, : order + 1] if order else [[1 + 0j]])
            axes.append(
                {
                    "axis": axis,
                    "taps": filters.view(float),
                    "step": int(reduction.steps[row]),
                    "ridged": bool(is_ridged),
                }
            )
    return {"axes": axes} | ({"snapshots": np.array(colour.mixing[0]).view(float)} if colour.is_mixed else {})


def _on_the_record(places: NDArray[np.int64], reduction: Reduction, settings: Settings) -> NDArray[np.int64]:
    """Flat indices before any filter. A filter smears a glitch, so they are then only near it."""
    if not reduction.decimations:
        return places
    indices = [np.zeros_like(places)] * len(settings.lengths)
    for axis, index in zip(reduction.axes, np.unravel_index(places, reduction.task.shape), strict=True):
        plan = reduction.decimations.get(axis)
        indices[axis] = index if plan is None else ((index + plan.delay) * plan.step).astype(int)
    return np.asarray(np.ravel_multi_index(indices, settings.lengths, mode="clip"))


def _frequency(per_sample: NDArray[np.float64], reduction: Reduction, settings: Settings) -> list[float]:
    frequency = np.zeros(len(settings.lengths))
    for axis, step, value in zip(reduction.axes, reduction.steps, per_sample.tolist(), strict=True):
        centre = sum(settings.band[axis] or (0,)) / 2
        frequency[axis] = (centre + ((value - centre * step + 0.5) % 1 - 0.5) / step) / settings.dt[axis]
    is_mirror = reduction.is_real and not reduction.has_bands and frequency[reduction.axes[-1]] < 0
    return list((-frequency if is_mirror else frequency).tolist())
