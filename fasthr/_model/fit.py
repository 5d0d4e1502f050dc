"""`Fit`: modes with their error bars and an account of how the search ended."""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fasthr._model import correlations, frames
from fasthr._model.covariance import Noise
from fasthr._model.details import OF_FITS, read_rows
from fasthr._model.modes import Modes, Uncertainty, WithWidths, format_modes
from fasthr._model.trace import Step, Trace
from fasthr._model.warnings import CODES, Words, explain

# In the order of the kernels' codes.
STOP_REASONS = (
    "noise_reached",
    "n_modes",
    "max_modes",
    "exact_fit",
    "no_progress",
    "max_iterations",
    "degenerate",
    "leakage",
    "failed",
)
_STEADY = 1.0  # radians or nepers over the record: a mode that changes less is an offset
# Stored as they are.
_EXTRAS = ("shape", "left_out", "onset", "noise", "warnings", "trace", "units", "shared_phase")


def read_uncertainty(modes: Modes, columns: NDArray[np.float64]) -> Uncertainty:
    """Name the columns of a table laid out as frequency, damping, magnitude, phase."""
    n_axes, snapshots = len(modes.dt), modes._snapshots
    return Uncertainty(
        columns[:, :n_axes],
        columns[:, n_axes : 2 * n_axes],
        modes._per_snapshot(columns[:, 2 * n_axes : 2 * n_axes + snapshots]),
        modes._per_snapshot(columns[:, 2 * n_axes + snapshots : 2 * (n_axes + snapshots)]),
    )


def with_widths(figures: Uncertainty, gaussian_width: NDArray[Any], linewidth: NDArray[Any]) -> Uncertainty:
    wider = WithWidths(*figures)
    wider.gaussian_width, wider.linewidth = gaussian_width, linewidth
    return wider


class Fit(Modes):
    """The result of `estimate`: `Modes`, strongest first, with what is known of their quality.

    The lines of a prior come before the others, and can be had by name: ``fit["PCr"]``.
    Indexing keeps each mode's error bars and id.
    """

    # The table goes on with as many columns again for the standard errors, then one for the id.
    # `_extras` also holds `_EXTRAS`, the mask's bits in `measured`, and for some rows of a fit its `whole`.
    __slots__ = ("_summary",)
    _summary: list[float]  # noise variance, converged, stop reason, iterations

    def __init__(self) -> None:
        raise TypeError("a Fit comes from fasthr.estimate; build your own modes with fasthr.Modes")

    @property
    def std(self) -> Uncertainty:
        """Standard errors, from the Cramér-Rao bound at the estimate."""
        std = read_uncertainty(self, self._table[:, self._table.shape[1] // 2 : -1])
        return (
            with_widths(std, *np.hsplit(self._extras["width_std"], 2)) if "width_std" in self._extras else std
        )

    @property
    def names(self) -> tuple[str | None, ...]:
        """For each row, the name of its line in the prior, or None."""
        return tuple(self._extras.get("names", [None] * len(self)))

    @property
    def at_bound(self) -> Uncertainty:
        """Laid out like `std`: True for a parameter that ended on one of its bounds, or is tied to one."""
        n_axes = len(self.dt)
        marks = self._extras.get("at_bound", np.zeros((len(self), 3 * n_axes + 2 * self._snapshots), bool))
        widths = marks[:, -n_axes:]
        return with_widths(read_uncertainty(self, marks), widths, widths | marks[:, n_axes : 2 * n_axes])

    def covariance(self, rows: Any = slice(None)) -> NDArray[np.float64]:
        """Of the parameters of those modes, given as for indexing. Its diagonal is the square of `std`.

        Mode after mode, the order is: frequencies, dampings, magnitudes, phases, and any Gaussian widths.
        """
        return correlations.covariance(self, self._rows(rows))

    def total(self, rows: Any = slice(None)) -> correlations.Total:
        """The sum of those modes' magnitudes, as of a multiplet, and its standard error."""
        return correlations.total(self, self._rows(rows))

    @property
    def ids(self) -> NDArray[np.int64]:
        """(F,): labels that modes keep from one frame of `Plan.track` to the next."""
        return self._table[:, -1].astype(np.int64)

    @property
    def noise_variance(self) -> float:
        """``E|e|^2`` per sample: the given one, or else estimated from the residual."""
        return self._summary[0]

    @property
    def converged(self) -> bool:
        """Whether the refinement settled on a sound fit. If not, `stop_reason` says why."""
        return bool(self._summary[1])

    @property
    def stop_reason(self) -> str:
        """What ended the search; docs/estimate.md lists the values."""
        return STOP_REASONS[int(self._summary[2])]

    @property
    def iterations(self) -> int:
        """The passes over the data that `max_iterations` counts."""
        return int(self._summary[3])

    @property
    def trace(self) -> Trace:
        """What the search tried and kept. Empty unless the fit was made with ``trace=True``."""
        return Trace(Step(*step) for step in self._extras.get("trace", ()))

    @property
    def warnings(self) -> tuple[str, ...]:
        """Codes for what speaks against the fit; empty if it can be trusted. Printing explains them."""
        return tuple(code for code in CODES if code in self._extras.get("warnings", ()))

    @property
    def mask(self) -> NDArray[np.bool_] | None:
        """In the signal's shape: True where a sample was used. None if a stored fit did not record it."""
        if "shape" not in self._extras:
            return None
        used = self._measured().reshape(self._lengths)
        used.flat[self._extras.get("left_out", [])] = False
        axis, first = self._onset
        np.moveaxis(used, axis, 0)[:first] = False
        return self._over_snapshots(used)

    @property
    def shared_phase(self) -> tuple[float, float] | None:
        """After ``phase="shared"``, (phase, delay): each line has ``phase + 2*pi*frequency*delay``."""
        found = self._extras.get("shared_phase")
        return found and (float(found[0]), float(found[1]))

    @property
    def onset(self) -> float:
        """With ``robust=True``, the time from the first sample to time 0, where the decay begins."""
        axis, first = self._onset
        return float(first * self.dt[axis])

    @property
    def _onset(self) -> tuple[int, int]:
        """The mode axis and the sample."""
        onset = self._extras.get("onset", {"axis": 0, "sample": 0})
        return onset["axis"], onset["sample"]

    @property
    def noise(self) -> Noise:
        """How the noise was found to be correlated. `noise_variance` is its mean power."""
        shape = self._extras.get("shape", [0] * (len(self.dt) + (self.snapshot_axis is not None)))
        return Noise._learned(self._extras.get("noise", {}), shape, self.snapshot_axis)

    def synthesize(self, shape: int | tuple[int, ...] | None = None, *, times: Any = None) -> NDArray[Any]:
        """The fitted model. Before an onset, that is only the sensor's offset."""
        y, (axis, first) = super().synthesize(shape, times=times), self._onset
        if first and times is None:
            place = axis + (self.snapshot_axis is not None and self.snapshot_axis <= axis)
            is_offset = np.abs(self._exponents[:, axis]) * self._lengths[axis] < _STEADY
            offset = np.moveaxis(Modes.synthesize(self[is_offset], shape), place, 0)[0]
            samples = np.moveaxis(y, place, 0)
            samples[first:] = samples[: max(len(samples) - first, 0)].copy()
            samples[:first] = offset
        return y

    @property
    def _lengths(self) -> list[int]:
        return [length for axis, length in enumerate(self._extras["shape"]) if axis != self.snapshot_axis]

    def _measured(self) -> NDArray[np.bool_]:
        size, bits = math.prod(self._lengths), self._extras.get("measured")
        return np.ones(size, bool) if bits is None else np.unpackbits(bits, count=size).view(bool)

    def _over_snapshots(self, values: NDArray[np.bool_]) -> NDArray[np.bool_]:
        if self.snapshot_axis is None:
            return values
        return np.expand_dims(values, self.snapshot_axis).repeat(self._snapshots, self.snapshot_axis)

    def _explanations(self, words: Words = Words()) -> list[str]:  # noqa: B008
        seen, ids = self._extras.get("warnings", {}), self.ids.tolist()
        return [f"{code}: {explain(code, seen[code], ids, self._lengths, words)}" for code in self.warnings]

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each mode and snapshot, and units in ``attrs["units"]``."""
        return frames.to_frame(self, {"mode": np.arange(len(self))}, {})

    def _with_units(self, units: list[dict[str, Any]] | None) -> Self:
        """For a new fit, from a record that knows them."""
        if units is not None:
            self._extras = self._extras | {"units": units}
        return self

    def _with_table(self, table: NDArray[np.float64]) -> Self:
        fit = super()._with_table(table)
        fit._summary = self._summary
        return fit

    def __getitem__(self, index: Any) -> Self:
        fit, (whole, places) = (
            super().__getitem__(index),
            self._extras.get("whole", (self, np.arange(len(self)))),
        )
        fit._extras["whole"] = whole, places[self._rows(index)]  # the other rows still shape the covariance
        return fit

    def _fields(self) -> dict[str, Any]:
        details = {
            "std": self.std._asdict(),
            "ids": self.ids,
            "noise_variance": self.noise_variance,
            "converged": self.converged,
            "stop_reason": self.stop_reason,
            "iterations": self.iterations,
        }
        details |= {name: self._extras[name] for name in (*_EXTRAS, *OF_FITS) if name in self._extras}
        if "measured" in self._extras:
            details["gap_edges"] = np.flatnonzero(np.diff(self._measured(), prepend=True))
        return super()._fields() | {"fit": details}

    @classmethod
    def _from_modes(cls, modes: Modes, details: dict[str, Any]) -> Self:
        n_axes, snapshots = len(modes.dt), modes._snapshots
        stored = [*(details["std"][name] for name in Uncertainty._fields), details["ids"]]
        widths = (n_axes, n_axes, snapshots, snapshots, 1)
        columns = [np.array(v, float).reshape(len(modes), n) for v, n in zip(stored, widths, strict=True)]
        table = np.ascontiguousarray(np.hstack([modes._table, *columns]))
        fit = cls._wrap(table, modes.dt, modes.is_real, modes.snapshot_axis, snapshots)
        reason = STOP_REASONS.index(details["stop_reason"])
        fit._summary = [float(details["noise_variance"]), details["converged"], reason, details["iterations"]]
        fit._extras = modes._extras | {name: details[name] for name in _EXTRAS if name in details}
        fit._extras |= read_rows(details, len(modes), n_axes, snapshots)
        if "gap_edges" in details:
            is_edge = np.zeros(fit._lengths, bool)
            is_edge.flat[np.asarray(details["gap_edges"], int)] = True
            fit._extras["measured"] = np.packbits(~np.logical_xor.accumulate(is_edge.ravel()))
        return fit

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        colour = "" if self.noise.is_white else ", coloured"
        ending = f"noise variance {self.noise_variance:.4g}{colour}; {state}; stop reason: {self.stop_reason}"
        if self.onset:
            ending += f"; time 0 is the onset, at {self.onset:.6g}"
        if np.any(self._extras.get("at_bound", False)):
            ending += "; * is on a bound"
        return "\n".join(
            [
                format_modes(self, self.std, self.at_bound),
                ending,
                *(f"warning, {line}" for line in self._explanations()),
            ]
        )


Modes._with_details = Fit._from_modes
