"""One axis: the data, the model and its single lines, above the residual."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fasthr.plot import _spectra
from fasthr.plot._scene import Scene

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SIZE = (10, 6)
_POINTS_PER_BIN = 4
_LEAST_POINTS = 2000
_POINTS_NEAR_A_LINE = 400
_MOST_LINE_POINTS = 400_000
_SAG_POINTS = 128
_MOST_NUMBERED = 16
_MOST_DRAWN = 100  # lines in view. More would hide the data, and get a tick each.
_MOST_RIPPLES = 128  # across the picture, at one a bin; more would merge into a solid band
_LABELS = {"magnitude": "magnitude", "db": "magnitude (dB)", "real": "real part"}


def draw(figure: "Figure", scene: Scene, view: str) -> None:
    (axis,) = scene.axes
    count = max(math.ceil(_POINTS_PER_BIN * axis.span * (axis.high - axis.low)) + 1, _LEAST_POINTS)
    frequency = np.linspace(axis.low, axis.high, count)
    data, model = (_spectrum(samples, scene, count, view) for samples in (scene.data, scene.model))
    curves = [_height(spectrum, frequency, scene, view) for spectrum in (data, model, data - model)]

    if view == "real" and scene.is_phased:
        curves[:2] = [each - _sag(scene, frequency) for each in curves[:2]]
    upper, lower = figure.subplots(2, 1, sharex=True, height_ratios=(3, 1))
    shown = axis.shown(frequency)
    upper.plot(shown, curves[0], color="0.55", linewidth=1.6, label="data")
    if len(scene.exponents):
        upper.plot(shown, curves[1], color="tab:red", linewidth=0.9, label="model", zorder=3)
        _draw_lines(upper, scene, frequency, view)
    lower.plot(shown, curves[2], color="0.25", linewidth=0.7, label="residual")

    if scene.floor is not None:
        floor = scene.gain * scene.floor(0, frequency) / (math.sqrt(2) if view == "real" else 1)
        floor = _spectra.decibels(floor) if view == "db" else floor
        lower.plot(shown, floor, color="tab:orange", linewidth=1.2, label="noise floor")
        lower.legend(handles=lower.lines[-1:], loc="upper right", frameon=False, fontsize="small")

    # The data sets the scale: lines that cancel each other would dwarf it.
    bottom, top = min(curves[0].min(), 0), curves[0].max()
    if view == "db":
        bottom, top = _spectra.decibel_range(curves[0], curves[2])
    if top > bottom:
        upper.set_ylim(bottom - 0.04 * (top - bottom) * (view == "real"), top + 0.12 * (top - bottom))
    if view != "real":
        lower.set_ylim(bottom, max(curves[2].max(), bottom + 20) + 3 if view == "db" else None)
    upper.set_ylabel(_LABELS[view])
    lower.set(xlim=axis.limits, xlabel=axis.label, ylabel="residual")
    lower.ticklabel_format(axis="x", useOffset=False)
    upper.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderaxespad=0)


def _spectrum(samples: NDArray[Any], scene: Scene, count: int, view: str) -> NDArray[np.complex128]:
    spectrum = _spectra.transform(samples, scene.axes, [count])
    # Counting the first sample by half keeps an absorption spectrum's baseline at zero.
    return scene.gain * (spectrum - samples[:, :1] / 2 if view == "real" else spectrum)


def _height(
    spectra: NDArray[np.complex128], frequency: NDArray[np.float64], scene: Scene, view: str
) -> NDArray[np.float64]:
    """One curve from the spectra of all snapshots."""
    if view == "real":
        (axis,) = scene.axes
        at_origin = axis.to_origin(scene.exponents[:, 0].imag / (2 * np.pi)) @ scene.amplitude
        turned = np.exp(-1j * np.angle(at_origin)) @ spectra * axis.to_origin(frequency)
        return np.asarray(turned.real / len(spectra))
    rms = np.hypot.reduce(np.abs(spectra), axis=0) / math.sqrt(len(spectra))
    return _spectra.decibels(rms) if view == "db" else rms


def _sag(scene: Scene, frequency: NDArray[np.float64]) -> NDArray[np.float64]:
    """The smooth baseline that phased lines get from starting after time 0, and from being sampled."""
    points = np.linspace(frequency[0], frequency[-1], _SAG_POINTS)
    offsets = scene.exponents - 2j * np.pi * points
    offsets.imag = (offsets.imag + np.pi) % (2 * np.pi) - np.pi
    turns = np.exp(1j * scene.axes[0].dead_time * (scene.exponents.imag - 2 * np.pi * points))
    sampled = turns * (-1 / np.expm1(offsets) - 0.5)
    ideal = -np.exp(offsets.real * -scene.axes[0].dead_time) / offsets
    return np.asarray(
        scene.gain * np.interp(frequency, points, np.abs(scene.amplitude[:, 0]) @ (sampled - ideal).real)
    )


def _draw_lines(panel: "Axes", scene: Scene, frequency: NDArray[np.float64], view: str) -> None:
    (axis,) = scene.axes
    rows, places = scene.marks()
    if len(rows) > _MOST_DRAWN:
        shown, at_the_top = axis.shown(places[:, 0]), panel.get_xaxis_transform()
        panel.vlines(
            shown, 0.96, 1, transform=at_the_top, color="tab:blue", linewidth=0.5, alpha=0.4, label="modes"
        )
        return
    # Far from its peak, a line among many is drawn from fewer points.
    affordable = max(_MOST_LINE_POINTS // max(scene.amplitude[rows].size, 1), _LEAST_POINTS)
    coarse = np.linspace(axis.low, axis.high, min(len(frequency), affordable))
    for row, (centre,) in zip(rows, places, strict=True):
        middle = int(np.searchsorted(frequency, centre))
        near = frequency[max(middle - _POINTS_NEAR_A_LINE // 2, 0) : middle + _POINTS_NEAR_A_LINE // 2]
        points = np.unique(np.concatenate([coarse, near, [centre]]))
        if scene.line is None:
            spectrum = _line_spectrum(scene, row, points, view)
        else:
            whole = _spectrum(scene.line(row), scene, len(frequency), view) * scene.measured_share
            spectrum = np.array([np.interp(points, frequency, each) for each in whole])
        if scene.line is None and view != "real" and axis.length * (axis.high - axis.low) > _MOST_RIPPLES:
            spectrum = _without_ripple(spectrum, scene, row, points)
        heights = _height(spectrum, points, scene, view)
        label = "single lines" if row == rows[0] else "_single line"
        panel.plot(axis.shown(points), heights, color="tab:blue", linewidth=0.6, alpha=0.7, label=label)
        if len(rows) <= _MOST_NUMBERED:
            peak = (float(axis.shown(centre)), heights[np.searchsorted(points, centre)])
            panel.annotate(
                scene.labels[row],
                peak,
                (4, 2),
                textcoords="offset points",
                color="tab:blue",
                fontsize="small",
                zorder=4,
                bbox={"boxstyle": "round,pad=0.1", "facecolor": "white", "linewidth": 0, "alpha": 0.8},
            )


def _line_spectrum(
    scene: Scene, row: np.intp, frequency: NDArray[np.float64], view: str
) -> NDArray[np.complex128]:
    """In closed form, and as if no sample were missing."""
    length = scene.axes[0].length

    def geometric_sum(amplitude: NDArray[np.complex128], exponent: complex) -> NDArray[np.complex128]:
        offset = exponent.imag / (2 * np.pi) - frequency
        step = exponent.real + 2j * np.pi * (offset - np.round(offset))
        whole = np.full(len(step), length, complex)
        np.divide(np.expm1(length * step), np.expm1(step), out=whole, where=step != 0)
        return np.outer(amplitude, (whole - 0.5 * (view == "real")) / length)

    amplitude, exponent = scene.amplitude[row], scene.exponents[row, 0]
    spectrum = geometric_sum(amplitude, exponent)
    return spectrum + geometric_sum(amplitude.conj(), exponent.conjugate()) if scene.is_real else spectrum


def _without_ripple(
    spectrum: NDArray[np.complex128], scene: Scene, row: np.intp, frequency: NDArray[np.float64]
) -> NDArray[np.complex128]:
    """Outside its main lobe, a line's crests: one that outlasts the record dips once in every bin."""
    length, line = scene.axes[0].length, (scene.amplitude[row], scene.exponents[row, 0])
    terms = [line, (line[0].conj(), line[1].conjugate())] if scene.is_real else [line]
    offsets = np.array([exponent.imag / (2 * np.pi) - frequency for _, exponent in terms])
    offsets -= np.round(offsets)
    outside = (np.abs(offsets) * length > 0.5).all(axis=0)
    # The record's two ends each give a smooth term, and the ripple is their interference.
    start = end = np.zeros_like(spectrum[:, outside])
    for (amplitude, exponent), offset in zip(terms, offsets[:, outside], strict=True):
        tail = np.outer(amplitude, 1 / np.expm1(exponent.real + 2j * np.pi * offset))
        start, end = start + tail, end + tail * np.exp(length * exponent)
    smooth = spectrum.copy()
    smooth[:, outside] = (np.abs(start) + np.abs(end)) / length
    return smooth
