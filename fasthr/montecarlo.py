"""Monte-Carlo comparison of estimators with each other and with the Cramér-Rao bound."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import linear_sum_assignment

import fasthr
from fasthr._common import extras, validate
from fasthr._common.progress import Progress
from fasthr._model.modes import Modes, Uncertainty
from fasthr._model.noise import add_noise
from fasthr._model.table import align

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["Comparison", "Score", "pair", "run"]


class Score(NamedTuple):
    """How one estimator did. Each array has one entry per SNR."""

    rmse: Uncertainty
    """Total RMSE over the trials that gave enough modes, outliers included; infinite if none did."""
    outliers: NDArray[np.float64]
    """The share of all trials that failed, or put a frequency over half a Fourier bin from the truth."""
    refused: NDArray[np.int64]
    """The trials in which the estimator raised `ValueError`."""
    missing: NDArray[np.int64]
    """The trials in which it returned fewer modes than the truth has."""
    first_refusal: str | None
    """The message of its first `ValueError`."""


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of `run`: a `Score` per estimator, and `bound`, the root of the mean Cramér-Rao bound."""

    snr_db: NDArray[np.float64]
    trials: int
    bound: Uncertainty
    scores: dict[str, Score]

    def plot(
        self, parameter: str = "frequency", *, relative: bool = False, ax: "Axes | None" = None
    ) -> "Figure":
        """The RMSE of `parameter` against SNR, over the bound if `relative`, on `ax` or in a new figure.

        A cross marks each point that leaves failed trials out, and the legend counts them.
        """
        if parameter not in Uncertainty._fields:
            raise ValueError(f"parameter must be one of {', '.join(Uncertainty._fields)}, not {parameter!r}")
        bound = getattr(self.bound, parameter)
        if relative and not np.all((bound > 0) & (bound < np.inf)):
            raise ValueError(f"the bound on {parameter} is zero or infinite: plot it with relative=False")
        if ax is None:
            ax = extras.require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
        order = np.argsort(self.snr_db)
        snr_db, unit = self.snr_db[order], bound if relative else 1.0
        for name, score in self.scores.items():
            rmse, failed = (
                (getattr(score.rmse, parameter) / unit)[order],
                (score.refused + score.missing)[order],
            )
            note = f" ({failed.sum()} of {self.trials * len(snr_db)} trials failed)" if failed.any() else ""
            (line,) = ax.plot(snr_db, rmse, marker="o", markersize=4, label=f"{name}{note}")
            if failed.any():
                ax.plot(snr_db[failed > 0], rmse[failed > 0], "x", markersize=10, color=line.get_color())
        ax.plot(snr_db, (bound / unit)[order], "k--", label="Cramér-Rao bound")
        ax.set(xlabel="SNR (dB)", ylabel=f"{parameter} RMSE{' / bound' if relative else ''}", yscale="log")
        ax.legend()
        return cast("Figure", ax.figure.figure)  # the whole figure, even from axes in a subfigure

    def __repr__(self) -> str:
        rows = [(name, score, at) for name, score in self.scores.items() for at in range(len(self.snr_db))]
        table = align(
            {
                "estimator": [str(name) for name, _, _ in rows],
                "SNR dB": [f"{self.snr_db[at]:g}" for _, _, at in rows],
                "frequency RMSE": [f"{score.rmse.frequency[at]:.3e}" for _, score, at in rows],
                "bound": [f"{self.bound.frequency[at]:.3e}" for _, _, at in rows],
                "outliers": [f"{score.outliers[at]:.1%}" for _, score, at in rows],
                "refused": [str(score.refused[at]) for _, score, at in rows],
                "missing": [str(score.missing[at]) for _, score, at in rows],
            }
        )
        refusals = [
            f"{name} refused: {score.first_refusal}"
            for name, score in self.scores.items()
            if score.first_refusal is not None
        ]
        return "\n".join([f"{self.trials} trials per SNR", table, *refusals])


def run(
    truth: Modes,
    shape: int | tuple[int, ...],
    estimators: Mapping[str, Callable[[NDArray[Any]], Modes]],
    snr_db: ArrayLike,
    *,
    trials: int = 200,
    seed: int = 0,
    damped: bool | tuple[bool, ...] = True,
    progress: bool = False,
) -> Comparison:
    """Give every estimator the same noisy copies of a signal, and measure its errors.

    Parameters
    ----------
    truth : Modes
        Errors and bounds are in its units.
    shape : int, or one per axis
    estimators : {name: function from a signal to Modes}
    snr_db : float, or (S,) of them
    trials, seed : int
        A trial's noise depends only on `seed` and its number, and is scaled to each SNR.
    damped : bool, or one per axis
        For the bound: whether the dampings count as unknown.
    progress : bool
        Draw a bar on standard error.

    Returns
    -------
    Comparison
        Its arrays are (S,).

    Examples
    --------
    >>> from fasthr.baselines import puma
    >>> result = run(Modes([[0.22, 0.34]], -0.01, [1]), (10, 10), {"PUMA": puma}, [10, 20], trials=100)
    >>> (result.scores["PUMA"].rmse.frequency < 1.2 * result.bound.frequency).tolist()
    [True, True]
    """
    _require_modes(truth, "truth")
    if not isinstance(estimators, Mapping) or not all(map(callable, estimators.values())):
        raise TypeError("estimators must map names to functions of the signal, as in {'PUMA': puma}")
    levels = np.array([validate.real_number(level, "snr_db") for level in np.atleast_1d(snr_db)])
    for name, size in {"truth": len(truth), "estimators": len(estimators), "snr_db": len(levels)}.items():
        if size == 0:
            raise ValueError(f"{name} is empty: give at least one entry")
    trials, seed = validate.integer(trials, "trials"), validate.integer(seed, "seed", least=0)
    lengths = truth._mode_axes(shape)
    if max(lengths) == 1:
        raise ValueError(f"shape {shape} has no axis longer than 1, so no frequency to estimate")
    clean = truth.synthesize(shape)
    bound = _bound(truth, clean, levels, damped)

    tallies = {name: _Tally(truth, lengths, len(levels)) for name in estimators}
    with Progress(len(levels) * trials, "trials", shown=progress) as bar:
        for at, level in enumerate(levels):
            for trial in range(trials):
                y = add_noise(clean, level, np.random.default_rng([seed, trial]))
                for name, estimator in estimators.items():
                    tallies[name].attempt(estimator, y.copy(), at)
                bar.advance()
    return Comparison(levels, trials, bound, {name: tally.score(trials) for name, tally in tallies.items()})


def pair(truth: Modes, estimate: Modes, shape: int | tuple[int, ...]) -> Modes:
    """The modes of `estimate` that match those of `truth`, in the truth's order.

    The assignment minimises the summed squared distance in frequency and damping, in Fourier bins of a
    signal of this `shape`, with frequencies compared around the circle. Spare modes are left out; too few
    raise `ValueError`. A real mode is the same cosine as its mirror image (frequencies negated, amplitude
    conjugated), and comes back as whichever of the two is nearer the truth.

    Examples
    --------
    >>> truth = Modes([0.499, 0.1], 0, [1, 1])
    >>> pair(truth, Modes([0.11, 0.3, -0.498], 0, [1, 1, 1]), 32).frequency.ravel()
    array([-0.498,  0.11 ])
    """
    _require_modes(truth, "truth")
    _require_modes(estimate, "estimate")
    lengths = truth._mode_axes(shape)
    if len(estimate.dt) != len(lengths):
        raise ValueError(f"estimate has {len(estimate.dt)} axes, but truth has {len(lengths)}")
    if len(estimate) < len(truth):
        raise ValueError(f"estimate has fewer modes ({len(estimate)}) than truth ({len(truth)})")

    def distances(exponents: NDArray[np.complex128]) -> NDArray[np.float64]:
        gap = (exponents - truth._exponents[:, None]) / (2 * np.pi)
        return (gap.real**2 + _wrap(gap.imag) ** 2) @ _bins(lengths) ** 2

    direct = distances(estimate._exponents)
    mirrored = distances(estimate._exponents.conj()) if estimate.is_real else direct
    rows, chosen = linear_sum_assignment(np.minimum(direct, mirrored))
    return _mirror(estimate[chosen], (mirrored < direct)[rows, chosen])


def _require_modes(value: object, name: str) -> None:
    if not isinstance(value, Modes):
        raise TypeError(f"{name} must be a fasthr.Modes, not {type(value).__name__}")


def _bins(lengths: tuple[int, ...]) -> NDArray[np.float64]:
    """Fourier bins per cycle on each axis. One of length 1 has no frequency, and counts for nothing."""
    return np.array([length if length > 1 else 0 for length in lengths], float)


def _wrap(cycles: NDArray[np.float64]) -> NDArray[np.float64]:
    # Unlike a remainder, this leaves a tiny difference unrounded.
    return cycles - np.round(cycles)


def _mirror(modes: Modes, which: NDArray[np.bool_]) -> Modes:
    # On the table, so that a Fit keeps its error bars.
    table, n_axes = modes._table.copy(), len(modes.dt)
    table[which, :n_axes] *= -1
    table[which, 2 * n_axes + 1 : 2 * (n_axes + modes._snapshots) : 2] *= -1
    return modes._with_table(table)


def _total(squares: Uncertainty, lengths: tuple[int, ...]) -> NDArray[np.float64]:
    """(4,): each parameter's mean over the modes and over the axes that have a frequency."""
    axes = np.array(lengths) > 1
    kept = (squares.frequency[:, axes], squares.damping[:, axes], squares.magnitude, squares.phase)
    return np.array([values.mean() for values in kept])


def _bound(
    truth: Modes, clean: NDArray[Any], snr_db: NDArray[np.float64], damped: bool | tuple[bool, ...]
) -> Uncertainty:
    power = float(np.mean(np.abs(clean) ** 2))
    if power == 0:
        raise ValueError("truth's signal is zero everywhere, so no noise level has that snr_db")
    at_0_db = _total(fasthr.crlb(truth, clean.shape, power, damped=damped), truth._mode_axes(clean.shape))
    return Uncertainty(*np.outer(np.sqrt(at_0_db), 10 ** (-snr_db / 20)))


def _errors(truth: Modes, paired: Modes) -> Uncertainty:
    """Compared per sample, so an estimator need not be told `dt`, and given in the truth's units."""
    if paired.amplitude.shape != truth.amplitude.shape:
        raise ValueError(
            f"an estimate has amplitudes of shape {paired.amplitude.shape}, but truth has "
            f"{truth.amplitude.shape}: give the estimator the truth's snapshot_axis"
        )
    gap = paired._exponents - truth._exponents
    magnitude = paired.magnitude
    if truth.is_real and not paired.is_real:
        # A complex estimator splits a cosine into two halves, unless it is its own mirror image.
        is_cosine = (np.abs(np.sin(truth._exponents.imag)) > 1e-12).any(axis=1)
        magnitude = (magnitude.T * (1 + is_cosine)).T
    return Uncertainty(
        _wrap(gap.imag / (2 * np.pi)) / truth.dt,
        gap.real / truth.dt,
        magnitude - truth.magnitude,
        2 * np.pi * _wrap((paired.phase - truth.phase) / (2 * np.pi)),
    )


class _Tally:
    """One estimator's running sums, per SNR."""

    def __init__(self, truth: Modes, lengths: tuple[int, ...], n_levels: int) -> None:
        self._truth, self._lengths = truth, lengths
        self._squares = np.zeros((len(Uncertainty._fields), n_levels))
        self._far, self._refused, self._missing = np.zeros((3, n_levels), np.int64)
        self._first_refusal: str | None = None

    def attempt(self, estimator: Callable[[NDArray[Any]], Modes], y: NDArray[Any], at: int) -> None:
        try:
            estimate = estimator(y)
        except ValueError as refusal:
            self._refused[at] += 1
            self._first_refusal = self._first_refusal or str(refusal)
            return
        _require_modes(estimate, "an estimator's result")
        if len(estimate) < len(self._truth):
            self._missing[at] += 1
            return
        errors = _errors(self._truth, pair(self._truth, estimate, self._lengths))
        self._squares[:, at] += _total(Uncertainty(*(error**2 for error in errors)), self._lengths)
        self._far[at] += np.abs(errors.frequency * self._truth.dt * _bins(self._lengths)).max() > 0.5

    def score(self, trials: int) -> Score:
        failed = self._refused + self._missing
        mean = np.where(failed < trials, self._squares / np.maximum(trials - failed, 1), np.inf)
        outliers = (self._far + failed) / trials
        return Score(Uncertainty(*np.sqrt(mean)), outliers, self._refused, self._missing, self._first_refusal)
