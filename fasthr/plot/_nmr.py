"""`spectrum`: a fit as NMR draws it."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fasthr._model.modes import Modes
from fasthr._records.record import Record
from fasthr.nmr import Integrals
from fasthr.nmr._peaks import scale_of
from fasthr.plot import _figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SHOWN, _MARGIN = 3e-3, 0.05  # of the strongest line, and of the range of those over that
_RISE, _FOOT = 0.4, 0.45  # of the panel's height: the largest integral's curve, and where each starts
_SOLVENT = 3.0  # times the tallest peak of the second tallest region: a taller one is cut off


def spectrum(
    y: ArrayLike | Record,
    fit: Modes,
    integrals: Integrals | None = None,
    *,
    band: Any = None,
    figure: "Figure | None" = None,
) -> "Figure":
    """Draw what `nmr.peaks` found: the phased spectrum with its lines, integrals and residual, or contours.

    The other arguments are those of `plot.fit`. In 1-D, the default `band` is where the lines are.
    """
    if isinstance(fit, Modes) and len(fit.dt) > 1:
        return _figure.fit(y, fit, band=band, view="contour", figure=figure)
    if band is None and isinstance(fit, Modes):
        band = _where_the_lines_are(fit)
    figure = _figure.fit(y, fit, band=band, view="real", figure=figure)
    if integrals is not None and integrals.integral.any():
        _draw_integrals(figure.axes[0], fit, integrals, isinstance(y, Record) and y.ppm[-1] is not None)
    return figure


def _where_the_lines_are(fit: Modes) -> tuple[float, float] | None:
    height = fit.magnitude.reshape(len(fit), fit._snapshots).max(axis=1)
    if not height.any():
        return None
    lines, nyquist = fit[height > _SHOWN * height.max()], 0.5 / fit.dt[0]
    low, high = lines.frequency.min(), lines.frequency.max()
    margin = max(_MARGIN * (high - low), 10 * np.median(np.abs(lines.linewidth)), 1e-2 * nyquist)
    return (low - margin, high + margin) if high - low + 2 * margin < 2 * nyquist else None


def _draw_integrals(panel: "Axes", fit: Modes, integrals: Integrals, is_in_ppm: bool) -> None:
    scale, frequency = scale_of(fit), fit.frequency[:, 0]
    places = frequency if scale is None else scale.to_ppm(frequency)
    shown = np.asarray if scale is None or is_in_ppm else scale.to_hz
    half_widths = np.abs(fit.linewidth[:, 0] / (2 * (1 if scale is None else scale.hz_per_ppm)))
    limits, transform = panel.get_xlim(), panel.get_xaxis_transform()
    unit = _RISE * integrals.scale / integrals.integral.max()
    positions, heights, tops = *map(np.asarray, panel.lines[0].get_data()), []
    for number, (low, high, value) in enumerate(
        zip(integrals.low, integrals.high, integrals.integral, strict=True)
    ):
        points, rows = np.linspace(high, low, 200), (low <= places) & (places < high)
        if not min(limits) <= shown((low + high) / 2) <= max(limits):
            continue
        passed = 0.5 + np.arctan2(places[rows] - points[:, None], half_widths[rows]) / np.pi
        curve = _FOOT + unit * passed @ fit.magnitude[rows]
        panel.plot(
            shown(points),
            curve,
            color="tab:green",
            linewidth=1,
            transform=transform,
            label="_" * bool(number) + "integrals",
        )
        panel.text(
            float(shown((low + high) / 2)),
            curve[-1] + 0.01,
            f"{value:.3g}",
            transform=transform,
            color="tab:green",
            fontsize="small",
            ha="center",
            va="bottom",
            rotation=90,
            clip_on=True,
        )
        tops.append(heights[(positions - shown(low)) * (positions - shown(high)) <= 0].max(initial=0))
    top = min(panel.get_ylim()[1], _SOLVENT * sorted(tops)[-2]) if len(tops) > 2 and min(tops) > 0 else None
    panel.set(xlim=limits, ylim=top and (-0.04 * top, top))
    panel.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, borderaxespad=0)
