"""Several axes: the noise floor along each coloured one, over the residual's mean spectrum there."""

from typing import Any

import numpy as np

from fasthr.plot import _spectra
from fasthr.plot._scene import Scene

HEIGHT = 2.6
_POINTS = 400


def draw(figure: Any, scene: Scene) -> None:
    assert scene.floor is not None
    residual, panels = scene.data - scene.model, figure.subplots(1, len(scene.coloured), squeeze=False)[0]
    for number, panel in zip(scene.coloured, panels, strict=True):
        axis = scene.axes[number]
        frequency = np.linspace(axis.low, axis.high, _POINTS)
        fibres = np.moveaxis(residual, 1 + number, -1).reshape(-1, axis.length)
        power = np.mean(np.abs(scene.gain * _spectra.transform(fibres, [axis], [_POINTS])) ** 2, axis=0)
        mean = np.sqrt(power * residual[0].size / axis.length)
        floor = scene.gain * scene.floor(number, frequency)
        shown = axis.shown(frequency)
        panel.plot(shown, _spectra.decibels(mean), color="0.25", linewidth=0.8, label="residual")
        panel.plot(shown, _spectra.decibels(floor), color="tab:orange", linewidth=1.2, label="noise floor")
        panel.set(xlim=axis.limits, xlabel=axis.label)
    panels[0].set_ylabel("mean (dB)")
    panels[0].legend(frameon=False, fontsize="small")
