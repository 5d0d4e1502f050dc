"""`Fits`: the result of `estimate_batch`."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, Self, overload

import numpy as np
from numpy.typing import NDArray

from fasthr._model import details, fits_file, frames, storage
from fasthr._model.fit import STOP_REASONS, Fit, with_widths
from fasthr._model.modes import Uncertainty, WithWidths

_Stacked = np.ma.MaskedArray[Any, Any]


class Fits:
    """One `Fit` per signal: ``fits[i]``. A slice, a list of indices or a boolean mask gives `Fits`.

    The modes' properties are also stacked, with the signals first and the modes second. Those are masked
    arrays, masked beyond each signal's count. A signal that failed has no modes, and an entry in `errors`.

    For a grid, `shape` takes the place of N, and indexing is NumPy's: ``fits[x, y, z]``.
    """

    _modes: Fit  # of all signals, one after another
    _counts: NDArray[np.int64]
    _summaries: NDArray[np.float64]  # a row per signal, as in `Fit`
    _errors: dict[int, str]
    _extras: dict[int, dict[str, Any]]  # of the signals that differ from `_modes` in them
    _starts: NDArray[np.int64]
    _places: NDArray[np.intp]  # each signal's number, in the grid's shape
    _width: int  # of the stacked arrays, at least

    def __init__(self) -> None:
        raise TypeError("Fits come from fasthr.estimate_batch")

    @classmethod
    def _wrap(
        cls,
        modes: Fit,
        counts: Any,
        summaries: Any,
        errors: dict[int, str],
        width: int,
        extras: Any = None,
        shape: Any = -1,
    ) -> Self:
        fits = object.__new__(cls)
        fits._modes, fits._errors, fits._width, fits._extras = modes, errors, width, extras or {}
        fits._counts, fits._summaries = np.array(counts, np.int64), np.array(summaries, float).reshape(-1, 4)
        fits._counts.flags.writeable = fits._summaries.flags.writeable = False
        fits._starts = np.cumsum(fits._counts) - fits._counts
        fits._places = np.arange(len(fits._counts)).reshape(shape)
        return fits

    def _arranged(self, shape: Any, units: list[dict[str, Any]] | None = None) -> Self:
        known = {} if units is None else {"units": units}
        extras = {place: entry | known for place, entry in self._extras.items()} if known else self._extras
        modes = self._modes._with_table(self._modes._table)._with_units(units)
        return self._wrap(modes, self._counts, self._summaries, self._errors, self._width, extras, shape)

    def _on_grid(self, values: Any) -> Any:
        return values.reshape(self.shape + values.shape[1:])

    @property
    def shape(self) -> tuple[int, ...]:
        """(N,), or that of the grid."""
        return self._places.shape

    @property
    def flat(self) -> Self:
        """The same signals along one axis, in C order."""
        return self._arranged(-1)

    @classmethod
    def _join(cls, parts: Sequence["Fits"]) -> Self:
        errors: dict[int, str] = {}
        extras: dict[int, dict[str, Any]] = {}
        first = 0
        for part in parts:
            errors |= {first + index: message for index, message in part._errors.items()}
            extras |= {first + index: entry for index, entry in part._extras.items()}
            first += len(part)
        modes = parts[0]._modes._with_table(np.concatenate([part._modes._table for part in parts]))
        counts, summaries = [part._counts for part in parts], [part._summaries for part in parts]
        return cls._wrap(
            modes, np.concatenate(counts), np.concatenate(summaries), errors, parts[0]._width, extras
        )

    @property
    def counts(self) -> NDArray[np.int64]:
        """(N,): the number of modes of each signal."""
        return self._on_grid(self._counts)

    @property
    def errors(self) -> dict[Any, str]:
        """For each signal that failed, why. In a grid the keys are tuples."""
        if len(self.shape) == 1:
            return dict(self._errors)
        return {tuple(map(int, np.unravel_index(n, self.shape))): why for n, why in self._errors.items()}

    @property
    def failed(self) -> NDArray[np.bool_]:
        return np.asarray(self.stop_reason == "failed")

    @property
    def noise_variance(self) -> NDArray[np.float64]:
        """(N,); infinite for a signal that failed."""
        return self._on_grid(self._summaries[:, 0])

    @property
    def converged(self) -> NDArray[np.bool_]:
        return self._on_grid(self._summaries[:, 1]).astype(bool)

    @property
    def stop_reason(self) -> NDArray[np.str_]:
        return np.array(STOP_REASONS)[self._on_grid(self._summaries[:, 2]).astype(int)]

    @property
    def iterations(self) -> NDArray[np.int64]:
        return self._on_grid(self._summaries[:, 3]).astype(np.int64)

    @property
    def onset(self) -> NDArray[np.float64]:
        """(N,): `Fit.onset`."""
        return np.asarray(self._on_grid(np.array([fit.onset for fit in self.flat])))

    @property
    def warnings(self) -> list[Any]:
        """For each signal, the codes of `Fit.warnings`. A grid gives nested lists."""
        if len(self.shape) > 1:
            return [self[index].warnings for index in range(len(self))]
        return [self[index].warnings if index in self._extras else () for index in range(len(self))]

    @property
    def dt(self) -> NDArray[np.float64]:
        return self._modes.dt

    @property
    def frequency(self) -> _Stacked:
        """(N, F, R)."""
        return self._stack(self._modes.frequency)

    @property
    def damping(self) -> _Stacked:
        """(N, F, R)."""
        return self._stack(self._modes.damping)

    @property
    def amplitude(self) -> _Stacked:
        """(N, F), or (N, F, snapshots)."""
        return self._stack(self._modes.amplitude)

    @property
    def magnitude(self) -> _Stacked:
        return self._stack(self._modes.magnitude)

    @property
    def phase(self) -> _Stacked:
        return self._stack(self._modes.phase)

    @property
    def linewidth(self) -> _Stacked:
        return self._stack(self._rows(widths=True).linewidth)

    @property
    def gaussian_width(self) -> _Stacked:
        return self._stack(self._rows().gaussian_width)

    @property
    def names(self) -> tuple[str, ...]:
        """Of the prior's lines, which are the first modes of every signal."""
        return tuple(
            filter(None, next((each["names"] for each in self._extras.values() if "names" in each), ()))
        )

    @property
    def q_factor(self) -> _Stacked:
        return self._stack(self._rows(widths=True).q_factor)

    @property
    def std(self) -> Uncertainty:
        return self._stack_each(self._rows().std)

    @property
    def at_bound(self) -> Uncertainty:
        return self._stack_each(self._rows().at_bound)

    def _rows(self, *, widths: bool = False) -> Fit:
        """`_modes`, with what the signals know of their own rows. `widths` allows for their envelopes too."""
        places = [place for place in sorted(self._extras) if self._counts[place]]
        if not places or "links" not in self._extras[places[0]]:
            return self._modes
        rows = self._modes._with_table(self._modes._table)
        rows._extras = rows._extras | details.joined([self._extras[place] for place in places])
        if widths and any("envelopes" in self._extras[place] for place in places):
            rows._extras["linewidth"] = np.concatenate([fit.linewidth for fit in self.flat])
        return rows

    def _stack_each(self, figures: Uncertainty) -> Uncertainty:
        stacked = Uncertainty(*map(self._stack, figures))
        if isinstance(figures, WithWidths):
            return with_widths(stacked, self._stack(figures.gaussian_width), self._stack(figures.linewidth))
        return stacked

    def _stack(self, values: NDArray[Any]) -> _Stacked:
        is_mode = np.arange(self._counts.max(initial=self._width)) < self._counts[:, None]
        stacked = np.ma.MaskedArray(np.zeros(is_mode.shape + values.shape[1:], values.dtype), mask=True)
        stacked[is_mode] = values
        return self._on_grid(stacked)

    def synthesize(self, shape: int | tuple[int, ...] | None = None) -> NDArray[Any]:
        """The models, laid out as the batch was. `shape` is one signal's, by default as fitted."""
        if shape is None and "shape" not in self._modes._extras:
            raise ValueError("these fits do not record the shape of a signal: give it")
        silence = self._modes[:0].synthesize(self._modes._extras["shape"] if shape is None else shape)
        ys = np.empty((len(self._counts), *silence.shape), silence.dtype)
        for place, fit in enumerate(self.flat):
            ys[place] = fit.synthesize(silence.shape)
        return self._on_grid(ys)

    def to_frame(self) -> Any:
        """As `Fit.to_frame`, and indexed by signal too. A signal with no modes has no row."""
        owners = np.arange(len(self._counts)).repeat(self._counts)
        names = ["signal"] if len(self.shape) == 1 else [f"signal_{axis}" for axis in range(len(self.shape))]
        index = dict(zip(names, np.unravel_index(owners, self.shape), strict=True))
        summaries = {
            name: getattr(self, name).ravel()[owners]
            for name in ("noise_variance", "converged", "stop_reason")
        }
        return frames.to_frame(
            self._rows(widths=True),
            index | {"mode": np.arange(len(owners)) - self._starts[owners]},
            summaries,
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write every fit, the errors and the grid's shape, losslessly, as versioned JSON."""
        storage.write(path, fits_file.fields_of(self))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read what `save` wrote."""
        return fits_file.load(cls, path)

    def __len__(self) -> int:
        return len(self._places)

    @overload
    def __getitem__(self, index: int | np.integer[Any]) -> Fit: ...
    @overload
    def __getitem__(self, index: slice | Sequence[int] | NDArray[Any]) -> Self: ...
    @overload
    def __getitem__(self, index: tuple[Any, ...]) -> Any: ...
    def __getitem__(self, index: Any) -> Fit | Self:
        places = self._places[index]
        index = places.ravel() if places.ndim else int(places)
        starts, counts = self._starts[index], self._counts[index]
        if places.ndim == 0:
            fit = self._modes._with_table(self._modes._table[starts : starts + counts])
            fit._summary, fit._extras = (
                self._summaries[index].tolist(),
                self._extras.get(index, self._modes._extras),
            )
            return fit
        if places.ndim > 1 == len(self.shape):
            raise IndexError("fits take one index, a slice, or a flat list of indices or booleans")
        rows = np.repeat(starts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())
        chosen = index.tolist()
        errors = {new: self._errors[old] for new, old in enumerate(chosen) if old in self._errors}
        extras = {new: self._extras[old] for new, old in enumerate(chosen) if old in self._extras}
        return self._wrap(
            self._modes._with_table(self._modes._table[rows]),
            counts,
            self._summaries[index],
            errors,
            self._width,
            extras,
            places.shape,
        )

    def __iter__(self) -> Iterator[Fit]:
        return (self[index] for index in range(len(self)))

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (
            self._modes,
            self._counts,
            self._summaries,
            self._errors,
            self._width,
            self._extras,
            self.shape,
        )

    def __repr__(self) -> str:
        reasons = ", ".join(
            f"{n} {reason}" for reason, n in Counter(self.flat.stop_reason.tolist()).most_common()
        )
        codes = Counter(code for codes in self.flat.warnings for code in codes).most_common()
        warnings = "; warnings: " * bool(codes) + ", ".join(f"{n} {code}" for code, n in codes)
        sizes = f"{' x '.join(map(str, self.shape))} signals, {len(self._modes)} modes"
        return f"Fits({sizes}; stop reasons: {reasons or 'none'}{warnings})"


def _unpickle(*parts: Any) -> Fits:
    """Pickles refer to this function by name."""
    return Fits._wrap(*parts)
