"""Several axes: maps of the data, the model and the residual, one row for each pair of axes."""

import itertools
import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fasthr.plot import _floors, _spectra
from fasthr.plot._scene import Axis, Scene

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LEAST_POINTS = {2: 200, 3: 48, 4: 12}  # per axis, by the number of axes
_MOST_POINTS_WHEN_OVERSAMPLED = 2**22
_MOST_PIXELS = 320
_OVER_THE_NOISE, _CONTOUR_STEP, _CONTOUR_RANGE = 5.0, 1.7, 100.0  # ratios of magnitudes
_MOST_NUMBERED = 16
_MOST_RINGS = 100  # of full size. More are smaller, so that together they cover no more of the map.


def _pairs(scene: Scene) -> list[tuple[int, int]]:
    """All pairs up to three axes; beyond, each against the last."""
    last = len(scene.axes) - 1
    return [pair for pair in itertools.combinations(range(last + 1), 2) if last < 3 or pair[1] == last]


def size(scene: Scene) -> tuple[float, float]:
    return 13, 1.4 + 3.3 * len(_pairs(scene)) + _floors.HEIGHT * bool(scene.coloured)


def draw(figure: "Figure", scene: Scene, view: str) -> None:
    pairs, counts = _pairs(scene), _point_counts(scene.axes)
    maps = {}
    for name, magnitude in _magnitudes(scene, counts).items():
        projections = [_project(magnitude, pair) for pair in pairs]
        maps[name] = [_spectra.decibels(each) for each in projections] if view == "db" else projections
    low, high = 0.0, float(maps["data"][0].max()) or 1.0
    if view == "db":
        low, high = _spectra.decibel_range(maps["data"][0], maps["residual"][0])

    panels = figure.subplots(len(pairs), len(maps), sharex="row", sharey="row", squeeze=False)
    for row, pair in enumerate(pairs):
        vertical, horizontal = (scene.axes[n] for n in pair)
        extent = (*_edges(horizontal, counts[pair[1]]), *_edges(vertical, counts[pair[0]]))
        for panel, (name, images) in zip(panels[row], maps.items(), strict=True):
            image = panel.imshow(
                images[row],
                extent=extent,
                origin="lower",
                aspect="auto",
                interpolation="nearest",
                cmap="viridis",
                vmin=low,
                vmax=high,
            )
            if name != "residual":
                _mark(panel, scene, pair, numbered=name == "model")
            panel.set(xlim=horizontal.limits, ylim=vertical.limits, xlabel=horizontal.label)
            panel.set_title(name if row == 0 else "")
            panel.ticklabel_format(useOffset=False)
            panel.locator_params(axis="x", nbins=6)
        panels[row, 0].set_ylabel(vertical.label)
    label = "magnitude (dB)" if view == "db" else "magnitude"
    label += ", highest over the other axes" * (len(scene.axes) > 2)
    figure.colorbar(image, ax=panels, label=label, aspect=20 * len(pairs), pad=0.02)


def draw_contours(figure: "Figure", scene: Scene) -> None:
    """Of the magnitude under a cosine window, from above the noise in steps of a fixed ratio."""
    counts, (vertical, horizontal), panel = _point_counts(scene.axes), scene.axes, figure.subplots()
    window = np.outer(
        *(
            np.cos(np.pi / 2 * (np.arange(axis.length) if axis.times is None else axis.times) / axis.span)
            for axis in scene.axes
        )
    )
    maps = _magnitudes(scene._replace(data=scene.data * window, model=scene.model * window), counts)
    up, across = (
        axis.shown(np.linspace(axis.low, axis.high, n)) for axis, n in zip(scene.axes, counts, strict=True)
    )
    top = float(maps["data"].max()) or 1.0
    lowest = float(np.clip(_OVER_THE_NOISE * np.median(maps["residual"]), top / _CONTOUR_RANGE, top / 2))
    levels = lowest * _CONTOUR_STEP ** np.arange(math.log(top / lowest, _CONTOUR_STEP))
    if maps["data"].any():
        panel.contour(across, up, maps["data"], levels, colors="tab:blue", linewidths=0.5)
    _mark(panel, scene, (0, 1), numbered=False)
    panel.set(xlim=horizontal.limits, ylim=vertical.limits, xlabel=horizontal.label, ylabel=vertical.label)
    panel.ticklabel_format(useOffset=False)


def _point_counts(axes: list[Axis]) -> list[int]:
    bins = [axis.span * (axis.high - axis.low) for axis in axes]
    oversampling = 2 if math.prod(bins) * 2 ** len(axes) <= _MOST_POINTS_WHEN_OVERSAMPLED else 1
    return [max(math.ceil(oversampling * each) + 1, _LEAST_POINTS.get(len(axes), 2)) for each in bins]


def _magnitudes(scene: Scene, counts: list[int]) -> dict[str, NDArray[np.float64]]:
    """RMS over the snapshots, taken one at a time to spare memory."""
    totals = {name: np.zeros(counts) for name in ("data", "model", "residual")}
    scale = scene.gain / math.sqrt(len(scene.data))
    for snapshot in zip(scene.data, scene.model, strict=True):
        data, model = (_spectra.transform(samples, scene.axes, counts) for samples in snapshot)
        for total, spectrum in zip(totals.values(), (data, model, data - model), strict=True):
            np.hypot(total, scale * np.abs(spectrum), out=total)
    return totals


def _project(magnitude: NDArray[Any], pair: tuple[int, int]) -> NDArray[np.float64]:
    """The highest value behind each pixel: resampling would lose the narrow peaks."""
    image = magnitude.max(axis=tuple(n for n in range(magnitude.ndim) if n not in pair))
    for axis, length in enumerate(image.shape):
        if length > _MOST_PIXELS:
            image = np.maximum.reduceat(image, np.arange(_MOST_PIXELS) * length // _MOST_PIXELS, axis)
    return np.asarray(image)


def _edges(axis: Axis, count: int) -> list[float]:
    half_step = (axis.high - axis.low) / (count - 1) / 2
    return list(axis.shown([axis.low - half_step, axis.high + half_step]))


def _mark(panel: "Axes", scene: Scene, pair: tuple[int, int], *, numbered: bool) -> None:
    rows, places = scene.marks()
    up, across = (scene.axes[n].shown(places[:, n]) for n in pair)
    are_few = len(rows) <= _MOST_NUMBERED
    crowding = min(_MOST_RINGS / max(len(rows), 1), 1)
    area, width = 60 if are_few else max(18 * crowding, 1), max(0.9 * math.sqrt(crowding), 0.3)
    panel.scatter(across, up, s=area, facecolors="none", edgecolors="red", linewidths=width, label="modes")
    if numbered and are_few:
        for row, x, y in zip(rows, across, up, strict=True):
            panel.annotate(
                scene.labels[row], (x, y), (5, 4), textcoords="offset points", color="white", fontsize="small"
            )
