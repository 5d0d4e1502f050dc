"""`Multigrid`, the settings of the paper's search, and `dicref`, its refinement of a grid."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fasthr._common import validate
from fasthr._numba import jit
from fasthr._numba.memory import filled, zeros
from fasthr._paper.loops import insert_atoms

_MOST_POINTS = 2**24


@dataclass(frozen=True, kw_only=True)
class Multigrid:
    """How `stsm` and `mtsm` search each axis. Dampings here are per sample.

    Parameters
    ----------
    frequency_points : int, optional
        Of the first frequency grid; by default 1.5 times the axis's length. It is never coarser than the
        Fourier grid, and on an axis longer than 128 it is rounded up to a length that the FFT takes.
    damping_range : (low, high)
    damping_points : int
        Of the first damping grid, both ends included.
    widen : bool
        Move the damping grid outwards for as long as its best atom is at an end.
    frequency_eta, damping_eta : int
        The atoms that a refinement inserts on each side of the chosen one.
    levels : int, optional
        A fixed number of refinements. By default they go on until `tolerance` is met.
    tolerance : float
        The error that the grid may leave, as a share of a Fourier bin, or of the line's width if wider.
    selection : {"l2", "l1"}
        Whether an atom's score sums the squares of its correlations or their magnitudes.
    refit : bool
        In `mtsm`, if the modes leave more than noise or the split's vectors were far from exponentials,
        sweep again with finished modes and restart those that are hardly needed.
    """

    frequency_points: int | None = None
    damping_range: tuple[float, float] = (-0.05, 0.0)
    damping_points: int = 10
    widen: bool = True
    frequency_eta: int = 14
    damping_eta: int = 14
    levels: int | None = None
    tolerance: float = 1e-10
    selection: str = "l2"
    refit: bool = True

    def __post_init__(self) -> None:
        least = {
            "frequency_points": 1,
            "damping_points": 2,
            "frequency_eta": 1,
            "damping_eta": 1,
            "levels": 0,
        }
        for name, smallest in least.items():
            if getattr(self, name) is not None or name not in ("frequency_points", "levels"):
                validate.integer(getattr(self, name), name, least=smallest, most=_MOST_POINTS)
        if not np.iterable(self.damping_range) or len(self.damping_range) != 2:
            raise TypeError(f"damping_range must be a pair (low, high), not {self.damping_range!r}")
        low, high = (validate.real_number(end, "each end of damping_range") for end in self.damping_range)
        if not -100 <= low < min(high, 0):
            raise ValueError(f"damping_range ({low:g}, {high:g}) must rise, from a low between -100 and 0")
        object.__setattr__(self, "damping_range", (low, high))
        for name in ("widen", "refit"):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise TypeError(f"{name} must be True or False, not {getattr(self, name)!r}")
        if not 1e-12 <= validate.real_number(self.tolerance, "tolerance") < 1:
            raise ValueError(f"tolerance must lie between 1e-12 and 1, not {self.tolerance}")
        validate.is_l1(self.selection)

    @classmethod
    def published(cls) -> Self:
        """The settings of the paper's experiments (section VII). They leave an error of about 1e-5."""
        return cls(
            frequency_points=50,
            widen=False,
            frequency_eta=21,
            damping_eta=11,
            levels=2,
            selection="l1",
            refit=False,
        )


def dicref(
    grid: ArrayLike, active: ArrayLike, eta: int, *, period: float | None = None
) -> NDArray[np.float64]:
    """Refine a grid around its active atoms (the paper's algorithm 1).

    Parameters
    ----------
    grid : (N,) increasing array
        Frequencies or dampings.
    active : int, or array of them
        Indices into `grid`.
    eta : int
        The atoms to insert, evenly, on each side of an active one.
    period : float, optional
        Of a grid that wraps around: 1 for frequencies in cycles per sample. Without it the grid has ends.

    Returns
    -------
    ndarray
        The old atoms and the new ones, in order.

    Examples
    --------
    >>> dicref([0, 0.25, 0.5, 0.75], [0], 1, period=1)
    array([0.   , 0.125, 0.25 , 0.5  , 0.75 , 0.875])
    """
    points, chosen = validate.numeric_array(grid, "grid"), validate.numeric_array(active, "active").ravel()
    if points.ndim != 1 or points.size == 0 or points.dtype.kind == "c":
        raise ValueError(
            f"grid must be a flat array of real numbers, not {points.dtype} of shape {points.shape}"
        )
    points, size = points.astype(float), len(points)
    if not np.isfinite(points).all() or (np.diff(points) <= 0).any():
        raise ValueError("grid must be finite and strictly increasing: pass np.unique(grid)")
    if chosen.size and (chosen.dtype.kind not in "iu" or chosen.min() < -size or chosen.max() >= size):
        raise ValueError(f"active must hold integer indices into the {size} atoms of grid")
    eta = validate.integer(eta, "eta", most=_MOST_POINTS)
    if period is not None:
        if validate.positive_number(period, "period") <= points[-1] - points[0]:
            raise ValueError(f"grid spans a whole period ({period}) or more: leave out its last point")
        points = np.append(points, points[0] + period)

    is_active = np.zeros(size, bool)
    is_active[chosen.astype(int)] = True
    is_refined = (is_active | np.roll(is_active, -1))[: len(points) - 1]
    places = np.append(0, np.cumsum(1 + eta * is_refined))
    validate.require_workspace_fits(8 * int(places[-1]), (int(places[-1]),))
    refined = zeros(places[-1] + 1)
    with jit.launches(jit.threads_for(len(refined))):
        insert_atoms(filled(points, float), filled(places), len(is_refined), len(refined), refined)
    return np.asarray(refined if period is None else refined[:-1])
