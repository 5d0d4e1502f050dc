"""The samples against time: onsets, clipping and spikes do not show in a spectrum."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fasthr.plot._scene import Scene

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw(figure: "Figure", scene: Scene) -> None:
    """One fibre along the longest axis: that with the largest residual, where trouble shows best."""
    number = max(reversed(range(len(scene.axes))), key=lambda each: scene.axes[each].length)
    axis, timeline = scene.axes[number], scene.timeline

    def fibres(values: NDArray[Any]) -> NDArray[Any]:
        return np.moveaxis(values, 1 + number, -1).reshape(-1, values.shape[1 + number])

    data, model, measured, flagged = map(fibres, timeline)
    fibre = int(np.argmax(np.abs(data - model).max(axis=1)))
    data, model = (np.where(measured[fibre], each[fibre], np.nan) for each in (data, model))
    time, flagged = np.arange(len(data)) * axis.dt, flagged[fibre]
    if axis.times is not None:
        order = np.argsort(axis.times, kind="stable")
        time, data, model, flagged = axis.times[order] * axis.dt, data[order], model[order], flagged[order]

    upper, lower = figure.subplots(2, 1, sharex=True, height_ratios=(3, 1))
    upper.plot(time, data.real, color="0.55", linewidth=1.4, label="data")
    upper.plot(time, model.real, color="tab:red", linewidth=0.8, label="model")
    lower.plot(time, (data - model).real, color="0.25", linewidth=0.7, label="residual")
    if data.dtype.kind == "c":
        lower.plot(time, (data - model).imag, color="0.65", linewidth=0.7, zorder=1)
    for panel, values in ((upper, data), (lower, data - model)):
        if flagged.any():
            panel.plot(
                time[flagged], values.real[flagged], "x", color="tab:blue", markersize=5, label="flagged"
            )
        if scene.onset is not None and scene.onset[0] == number:
            panel.axvline(time[scene.onset[1]], color="tab:green", linewidth=1, label="onset")
    label = "real part" if data.dtype.kind == "c" else "signal"
    if len(measured) > 1:
        others = np.delete(timeline.data.shape, 1 + number)
        label += (
            f" of fibre {[int(index) for index in np.unravel_index(fibre, others)[int(others[0] == 1) :]]}"
        )
    upper.set_ylabel(label)
    lower.set(xlim=(time[0], time[-1]), xlabel=axis.time_label, ylabel="residual")
    upper.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, borderaxespad=0)
