"""`fit`: check the arguments, and choose between curves and maps."""

from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from fasthr._common.extras import require
from fasthr._model.fit import Fit
from fasthr._model.modes import Modes
from fasthr.io import Record
from fasthr.plot import _curves, _floors, _maps, _scene, _time

if TYPE_CHECKING:
    from matplotlib.figure import Figure

VIEWS = ("magnitude", "db", "real", "time", "contour")


def fit(
    y: ArrayLike | Record,
    fit: Modes,
    *,
    band: Any = None,
    mask: ArrayLike | None = None,
    view: str | None = None,
    unit: str | None = None,
    figure: "Figure | None" = None,
) -> "Figure":
    """Draw the spectrum of `y` beside that of the modes fitted to it, and what is left.

    One axis gives curves: the data, the model, its single lines and the residual. More axes give maps
    with the modes marked. Spectra are scaled so that an undamped mode peaks at its magnitude.

    Parameters
    ----------
    y : array or Record
        A `Record` brings its units, ppm scales and mask, and a `numpy.ma` array its mask.
    fit : Modes
        From any method. It brings `dt` and the snapshot axis.
    band : (low, high), or one pair or None per axis
        The range to show, as given to `estimate`.
    mask : boolean array that broadcasts against `y`
        True where a sample was measured. The others count as 0, in the data and the model alike.
    view : {"magnitude", "db", "real", "time", "contour"}, optional
        By default magnitude for curves and dB for maps. "real", for curves only, is the absorption
        spectrum, turned by the modes' mean phase. "time" shows the samples, with those that were flagged.
        "contour", for two axes, is one map as NMR draws it.
    unit : str, optional
        The name of the frequency unit, such as "Hz" for an array with `dt` in seconds. It replaces ppm.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw on, such as ``pyplot.figure()`` for a window.

    Returns
    -------
    matplotlib.figure.Figure
        `figure`, or a new one that pyplot does not know of.

    Examples
    --------
    >>> import fasthr
    >>> modes = fasthr.Modes([50, 120], [-3, -8], [1, 0.5], dt=1e-3)
    >>> figure = fasthr.plot.fit(modes.synthesize(500), modes, unit="Hz")
    >>> figure.axes[-1].get_xlabel()
    'frequency (Hz)'
    """
    figures = require("matplotlib.figure", "plot")
    if not isinstance(fit, Modes):
        raise TypeError(f"fit must be Modes, such as the result of estimate, not {type(fit).__name__}")
    if view is not None and view not in VIEWS:
        raise ValueError(f"view must be one of {', '.join(VIEWS)}, not {view!r}")
    scene = _scene.arrange(y, fit, band, mask, unit)
    has_one_axis = len(scene.axes) == 1
    if view == "real" and not has_one_axis:
        raise ValueError(
            f"the real view is for one axis, and this has {len(scene.axes)}: use magnitude or db"
        )
    if view == "contour" and len(scene.axes) != 2:
        raise ValueError(f"contours are for two axes, and this has {len(scene.axes)}: use magnitude or db")
    if figure is None:
        figure = figures.Figure(
            figsize=_curves.SIZE if has_one_axis or view in ("time", "contour") else _maps.size(scene),
            layout="constrained",
        )
    elif figure.get_layout_engine() is None:
        figure.set_layout_engine("constrained")
    if view == "time":
        _time.draw(figure, scene)
    elif view == "contour":
        _maps.draw_contours(figure, scene)
    elif has_one_axis:
        _curves.draw(figure, scene, view or "magnitude")
    elif scene.coloured:
        heights = _maps.size(scene)[1] - _floors.HEIGHT, _floors.HEIGHT
        parts: Any = figure.subfigures(2, 1, height_ratios=heights)
        _maps.draw(parts[0], scene, view or "db")
        _floors.draw(parts[1], scene)
    else:
        _maps.draw(figure, scene, view or "db")
    figure.suptitle(_title(fit, scene))
    return figure


def _title(modes: Modes, scene: _scene.Scene) -> str:
    title = f"{len(modes)} mode{'' if len(modes) == 1 else 's'}"
    if len(scene.data) > 1:
        title += f", {len(scene.data)} snapshots"
    if scene.measured_share < (0.98 if scene.is_phased else 1):
        title += f", {scene.measured_share:.1%} of the samples"
    if isinstance(modes, Fit) and not modes.converged:
        title += f" (not converged: {modes.stop_reason})"
    if isinstance(modes, Fit) and modes.warnings:
        title += f"; warnings: {', '.join(modes.warnings)}"
    return title
