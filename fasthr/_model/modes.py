"""`Modes`: an immutable set of damped complex exponentials."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fasthr._common import validate
from fasthr._model import details, storage, timing
from fasthr._model.shapes import GAUSSIAN_RATE, Envelope, voigt_width, widths_under
from fasthr._model.synthesis import sum_of_modes, sum_of_products
from fasthr._model.table import align, format_value

_MOST_PRINTED, _PRINTED_OF_MANY = 100, 20  # rows


class Uncertainty(NamedTuple):
    """One figure per parameter: standard errors in `Fit.std`, variances from `crlb`."""

    frequency: NDArray[np.float64]
    damping: NDArray[np.float64]
    magnitude: NDArray[np.float64]
    phase: NDArray[np.float64]


class WithWidths(Uncertainty):
    """For lines with a Gaussian part. It still unpacks as the four."""

    gaussian_width: NDArray[Any]
    linewidth: NDArray[Any]


_NO_EXTRAS: dict[str, Any] = {}


class Modes:
    """A sum of damped complex exponentials.

    ``y[m] = sum_f amplitude[f] * prod_r exp((damping[f,r] + 2j*pi*frequency[f,r]) * m_r * dt[r])``

    Parameters
    ----------
    frequency : (F, R) array
        In cycles per unit of `dt`. A flat array is F modes on one axis, or, beside a single amplitude,
        one mode on R axes.
    damping : array that broadcasts to (F, R)
        Per unit of `dt`; negative decays.
    amplitude : (F,) complex array, or (F, snapshots)
    dt : float, or one per axis
    is_real : bool
        The signal is the real part of the sum, so that each mode is one damped cosine.
    snapshot_axis : int, optional
        Where the snapshots lie among the signal's axes; last by default.
    start : float, or one per axis
        The time of the first sample, which is added to ``m_r * dt[r]``.
    gaussian_width : array that broadcasts to (F, R), optional
        Each axis gets the factor ``exp(-(pi * gaussian_width * time)**2 / (4 * ln 2))``.

    Examples
    --------
    >>> modes = Modes([[0.1, 0.2], [-0.3, 0.4]], -0.01, [1, 0.5j])
    >>> len(modes), modes.synthesize((8, 6)).shape
    (2, (8, 6))
    """

    # One row per mode: frequencies, dampings, then (real, imaginary) for each snapshot. The kernels write
    # this table directly, and the properties are views of it, so a result costs almost nothing to wrap.
    __slots__ = ("_dt", "_extras", "_is_real", "_snapshot_axis", "_snapshots", "_table")
    _table: NDArray[np.float64]
    _dt: NDArray[np.float64]
    _extras: dict[str, Any]  # see `details`. Never changed in place, so modes may share it.
    _is_real: bool
    _snapshot_axis: int | None
    _snapshots: int
    _with_details: ClassVar[Callable[["Modes", dict[str, Any]], "Modes"]]  # `Fit` supplies it

    def __init__(
        self,
        frequency: ArrayLike,
        damping: ArrayLike,
        amplitude: ArrayLike,
        dt: ArrayLike = 1.0,
        *,
        is_real: bool = False,
        snapshot_axis: int | None = None,
        start: ArrayLike = 0.0,
        gaussian_width: ArrayLike | None = None,
    ) -> None:
        frequencies, dampings, amplitudes = _conform(frequency, damping, amplitude)
        n_axes = frequencies.shape[1]
        if amplitudes.ndim == 2:
            last_by_default = -1 if snapshot_axis is None else snapshot_axis
            snapshot_axis = validate.axis_index(last_by_default, n_axes + 1, "snapshot_axis")
        elif snapshot_axis is not None:
            raise ValueError("snapshot_axis needs an amplitude of shape (modes, snapshots)")
        columns = np.array(amplitudes if amplitudes.ndim == 2 else amplitudes[:, None], complex, order="C")
        self._table = np.ascontiguousarray(np.hstack([frequencies, dampings, columns.view(float)]), float)
        self._table.flags.writeable = False
        self._dt = validate.sample_steps(dt, n_axes, snapshot_axis)
        self._is_real = bool(is_real)
        self._snapshot_axis = snapshot_axis
        self._snapshots = columns.shape[1]
        starts = timing.checked_start(start, n_axes, snapshot_axis)
        self._extras = {"start": starts.tolist()} if starts.any() else {}
        if gaussian_width is not None:
            self._extras["gaussian_width"] = _widths(gaussian_width, frequencies.shape)

    @classmethod
    def _wrap(
        cls,
        table: NDArray[np.float64],
        dt: NDArray[np.float64],
        is_real: bool = False,
        snapshot_axis: int | None = None,
        snapshots: int = 1,
    ) -> Self:
        """Take ownership of a finished table, unchecked."""
        modes = object.__new__(cls)
        table.setflags(write=False)
        modes._table, modes._dt, modes._is_real = table, dt, is_real
        modes._snapshot_axis, modes._snapshots, modes._extras = snapshot_axis, snapshots, _NO_EXTRAS
        return modes

    @property
    def frequency(self) -> NDArray[np.float64]:
        """(F, R), in cycles per unit of `dt`."""
        return self._table[:, : len(self._dt)]

    @property
    def damping(self) -> NDArray[np.float64]:
        """(F, R), per unit of `dt`; negative decays."""
        return self._table[:, len(self._dt) : 2 * len(self._dt)]

    @property
    def amplitude(self) -> NDArray[np.complex128]:
        """(F,), or (F, snapshots): each mode's value at time 0, by default the first sample."""
        first = 2 * len(self._dt)
        return self._per_snapshot(self._table[:, first : first + 2 * self._snapshots].view(np.complex128))

    @property
    def dt(self) -> NDArray[np.float64]:
        """(R,): the sampling step of each axis. On an uneven one, the median step."""
        return self._dt

    @property
    def start(self) -> NDArray[np.float64]:
        """(R,): the time of the first sample."""
        return details.frozen(self._extras.get("start", np.zeros(len(self._dt))))

    @property
    def times(self) -> timing.Times | None:
        """For a fit to uneven samples, their times: an array or None for each axis."""
        return self._extras.get("times")

    @property
    def gaussian_width(self) -> NDArray[np.float64]:
        """(F, R): the full width at half height of each line's Gaussian part; 0 for a Lorentzian line."""
        return details.frozen(self._extras.get("gaussian_width", np.zeros(self.frequency.shape)))

    def envelope(self, times: ArrayLike, axis: int = -1) -> NDArray[np.complex128]:
        """The factor that all lines share along a mode axis, after ``lineshape="shared"``. Otherwise 1."""
        shared = self._envelopes[validate.axis_index(axis, len(self._dt), "axis")]
        points = validate.numeric_array(times, "times").astype(float)
        return np.ones(points.shape, complex) if shared is None else shared.at(points)

    @property
    def is_real(self) -> bool:
        """Whether the signal is the real part of the sum."""
        return self._is_real

    @property
    def snapshot_axis(self) -> int | None:
        """The axis of the signal along which only the amplitudes change, if there is one."""
        return self._snapshot_axis

    @property
    def magnitude(self) -> NDArray[np.float64]:
        """``abs(amplitude)``."""
        return np.abs(self.amplitude)

    @property
    def phase(self) -> NDArray[np.float64]:
        """The angle of `amplitude`, in radians."""
        return np.angle(self.amplitude)

    @property
    def poles(self) -> NDArray[np.complex128]:
        """(F, R): the factor from one sample to the next, ``exp((damping + 2j*pi*frequency) * dt)``."""
        return np.exp(self._exponents)

    @property
    def linewidth(self) -> NDArray[np.float64]:
        """(F, R): the full width at half height, in the unit of `frequency`.

        For a Lorentzian line that is ``-damping / pi``.
        """
        if "linewidth" in self._extras:  # the rows of a batch, each with an envelope of its own
            return np.asarray(self._extras["linewidth"])
        gaussian = self.gaussian_width
        width = voigt_width(0.0 - self.damping / np.pi, gaussian)
        for axis, shared in enumerate(self._envelopes):
            if shared is not None:
                width[:, axis] = widths_under(shared, self.damping[:, axis], gaussian[:, axis])
        return width

    @property
    def q_factor(self) -> NDArray[np.float64]:
        """(F, R): ``abs(frequency) / linewidth``; infinite for an undamped mode."""
        width = self.linewidth
        return np.divide(np.abs(self.frequency), width, out=np.full(width.shape, np.inf), where=width != 0)

    @property
    def _exponents(self) -> NDArray[np.complex128]:
        return self.damping * self._dt + 2j * np.pi * (self.frequency * self._dt)

    @property
    def _envelopes(self) -> list[Envelope | None]:
        return [
            each and Envelope.from_fields(each)
            for each in self._extras.get("envelopes", [None] * len(self._dt))
        ]

    @property
    def _is_enveloped(self) -> NDArray[np.bool_]:
        """An offset comes from the receiver, and does not share the lines' shape."""
        return np.asarray(self._table[:, : 2 * len(self._dt)].any(axis=1))

    @property
    def _is_shaped(self) -> bool:
        return "gaussian_width" in self._extras or "envelopes" in self._extras

    def _along(
        self, axis: int, times: NDArray[np.float64], rows: slice = slice(None)
    ) -> NDArray[np.complex128]:
        """[mode, time]: each mode's factor on one axis."""
        exponents = np.outer(self.damping[rows, axis] + 2j * np.pi * self.frequency[rows, axis], times)
        if "gaussian_width" in self._extras:
            exponents -= GAUSSIAN_RATE * np.outer(self._extras["gaussian_width"][rows, axis], times) ** 2
        factors = np.exp(exponents)
        if (shared := self._envelopes[axis]) is not None:
            factors[self._is_enveloped[rows]] *= shared.at(times)
        return np.asarray(factors)

    def _gains_at(self, time: Any) -> NDArray[np.complex128]:
        """(F,): from each amplitude to the mode's value at a time, given for each axis."""
        return np.asarray(
            np.prod([self._along(axis, np.array([t]))[:, 0] for axis, t in enumerate(time)], axis=0)
        )

    def _values_at(self, time: Any) -> NDArray[np.complex128]:
        return np.asarray((self.amplitude.T * self._gains_at(time)).T)

    def _sample_times(self, lengths: Sequence[int] | None, times: Any = None) -> list[NDArray[np.float64]]:
        """Of each mode axis: the given ones, or else the modes' own."""
        n_axes = len(self._dt)
        wanted = [None] * n_axes if lengths is None else lengths
        given = (
            (None,) * n_axes if times is None else timing.checked_times(times, wanted, self._snapshot_axis)
        )
        found = []
        for axis, (length, each, own) in enumerate(zip(wanted, given, self.times or given, strict=True)):
            if each is None and own is not None and length not in (None, len(own)):
                raise ValueError(
                    f"axis {axis} has {len(own)} uneven times, not {length}: give others as times="
                )
            if (each := own if each is None else each) is None:
                if length is None:
                    raise TypeError("give a shape, or times for every axis")
                each = self.start[axis] + self._dt[axis] * np.arange(length)
            found.append(each)
        return found

    def _per_snapshot(self, columns: NDArray[Any]) -> NDArray[Any]:
        return columns[:, 0] if self._snapshot_axis is None else columns

    def _mode_axes(self, shape: Any) -> tuple[int, ...]:
        """The lengths of the mode axes, from a shape with or without the snapshot axis."""
        lengths = list(validate.shape_tuple(shape))
        if self._snapshot_axis is not None and len(lengths) == len(self._dt) + 1:
            snapshots = lengths.pop(self._snapshot_axis)
            if snapshots != self._snapshots:
                raise ValueError(f"shape has {snapshots} snapshots, but the modes have {self._snapshots}")
        if len(lengths) != len(self._dt):
            raise ValueError(f"shape {shape} has {len(lengths)} axes, but the modes have {len(self._dt)}")
        return tuple(lengths)

    def synthesize(self, shape: int | tuple[int, ...] | None = None, *, times: Any = None) -> NDArray[Any]:
        """The noise-free signal: complex128, or float64 if `is_real`.

        With snapshots, `shape` may leave the snapshot axis out; the result always has it. `times`, counted
        from time 0, replaces the modes' own: an array in 1-D, else one array or None per axis.
        """
        lengths, points = None if shape is None else self._mode_axes(shape), []
        is_plain_inside = "gaussian_width" not in self._extras and self._is_enveloped.all()
        if lengths is None or times is not None or self.times or (self._is_shaped and not is_plain_inside):
            validate.require_workspace_fits(8 * max(lengths or [0]), lengths or ())
            points = self._sample_times(lengths, times)
            lengths = tuple(map(len, points))
        validate.require_workspace_fits(16 * self._snapshots * int(np.prod(lengths, dtype=float)), lengths)
        with np.errstate(over="ignore", invalid="ignore", under="ignore"):
            if points:
                amplitudes = self.amplitude.reshape(len(self), self._snapshots)
                y = sum_of_products(
                    amplitudes, lambda axis, rows: self._along(axis, points[axis], rows), lengths
                )
            else:
                amplitudes = self.amplitude.reshape(len(self), self._snapshots)
                if "start" in self._extras:
                    amplitudes = amplitudes * np.exp(self._exponents @ (self.start / self._dt))[:, None]
                y = sum_of_modes(amplitudes, self._exponents, lengths)
                for axis, shared in enumerate(self._envelopes):
                    if shared is not None:
                        np.moveaxis(y, 1 + axis, -1)[:] *= shared.at(self._sample_times(lengths)[axis])
        if not np.isfinite(y).all():
            raise ValueError(f"a growing mode overflows within shape {lengths}: check damping and dt")
        y = y[0] if self._snapshot_axis is None else np.moveaxis(y, 0, self._snapshot_axis)
        return np.ascontiguousarray(y.real if self._is_real else y)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the modes, losslessly, as versioned JSON."""
        storage.write(path, self._fields())

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Modes":
        """Read what `save` wrote. A saved `Fit` comes back as a `Fit`."""
        fields = storage.read(path)
        try:
            return _from_fields(fields)
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(f"{path} is a damaged modes file ({type(error).__name__}: {error})") from error

    def _fields(self) -> dict[str, Any]:
        """What a file or a pickle holds: names, not the table, whose layout is free to change."""
        return {
            "dt": self._dt,
            "is_real": self._is_real,
            "snapshot_axis": self._snapshot_axis,
            "snapshots": self._snapshots,
            "frequency": self.frequency,
            "damping": self.damping,
            "amplitude_real": self.amplitude.real,
            "amplitude_imag": self.amplitude.imag,
        } | {key: self._extras[key] for key in details.OF_MODES if key in self._extras}

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_fields, (self._fields(),)

    def _with_table(self, table: NDArray[np.float64]) -> Self:
        modes = self._wrap(table, self._dt, self._is_real, self._snapshot_axis, self._snapshots)
        modes._extras = self._extras
        return modes

    def __len__(self) -> int:
        return len(self._table)

    def __getitem__(self, index: Any) -> Self:
        rows = self._rows(index)
        modes = self._with_table(self._table[rows])
        modes._extras = details.of_rows(self._extras, rows)
        return modes

    def _rows(self, index: Any) -> NDArray[np.intp]:
        if isinstance(index, str) or (
            isinstance(index, list | tuple) and any(isinstance(n, str) for n in index)
        ):
            wanted = [index] if isinstance(index, str) else index
            index = [self._row_named(each) if isinstance(each, str) else each for each in wanted]
        if isinstance(index, np.ndarray) and index.dtype == bool and index.ndim == 2:
            if index.shape[1] != 1:
                raise IndexError("a mask of modes has one entry per mode: compare one axis, as in [:, 0]")
            index = index[:, 0]
        rows = np.atleast_1d(np.arange(len(self))[index])
        if rows.ndim != 1:
            raise IndexError("modes take one index, a slice, or a flat list of indices or booleans")
        return rows

    def _row_named(self, name: str) -> int:
        names: list[str | None] = self._extras.get("names", [])
        if name not in names:
            known = ", ".join(filter(None, names)) or "none, since only a prior gives names"
            raise KeyError(f"no mode is named {name!r}: the names are {known}")
        return names.index(name)

    def __iter__(self) -> Iterator[Self]:
        return (self[row] for row in range(len(self)))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Modes):
            return NotImplemented
        return bool(storage.plain(Modes._fields(self)) == storage.plain(Modes._fields(other)))

    def __hash__(self) -> int:
        return hash((self.frequency + 0.0).tobytes())

    def __repr__(self) -> str:
        return format_modes(self)


def _conform(
    frequency: ArrayLike, damping: ArrayLike, amplitude: ArrayLike
) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """The three arrays, checked, in the shapes (F, R), (F, R) and (F,) or (F, snapshots)."""
    given = {"frequency": frequency, "damping": damping, "amplitude": amplitude}
    arrays = {name: validate.numeric_array(values, name) for name, values in given.items()}
    for name, array in arrays.items():
        if not np.isfinite(array).all():
            raise ValueError(f"{name} holds NaN or inf: give finite numbers")
        if name != "amplitude" and array.dtype.kind == "c":
            raise TypeError(f"{name} must be real, not complex")
    frequencies, dampings, amplitudes = arrays.values()
    amplitudes = np.atleast_1d(amplitudes)
    if frequencies.ndim < 2:
        flat = (1, -1) if len(amplitudes) == 1 else (frequencies.size, 1)
        frequencies = frequencies.reshape(flat)
    if dampings.ndim == 1 and frequencies.shape[1:] == (1,):
        dampings = dampings[:, None]
    if frequencies.ndim != 2 or not 1 <= frequencies.shape[1] <= validate.MAX_AXES:
        raise ValueError(f"frequency must have the shape (modes, axes), not {frequencies.shape}")
    if amplitudes.ndim > 2 or len(amplitudes) != len(frequencies) or 0 in amplitudes.shape[1:]:
        raise ValueError(f"amplitude has shape {amplitudes.shape}: give one per mode ({len(frequencies)})")
    try:
        return frequencies, np.broadcast_to(dampings, frequencies.shape), amplitudes
    except ValueError:
        raise ValueError(
            f"damping has shape {dampings.shape}: give frequency's, {frequencies.shape}"
        ) from None


def _widths(given: ArrayLike, shape: tuple[int, ...]) -> NDArray[np.float64]:
    widths = validate.numeric_array(given, "gaussian_width")
    if widths.dtype.kind == "c" or not (np.isfinite(widths) & (widths >= 0)).all():
        raise ValueError("gaussian_width must hold real, finite numbers from 0 up")
    try:
        return details.frozen(
            np.broadcast_to(widths[:, None] if widths.ndim == shape[1] == 1 else widths, shape)
        )
    except ValueError:
        raise ValueError(f"gaussian_width has shape {widths.shape}: give frequency's, {shape}") from None


def _from_fields(fields: dict[str, Any]) -> Modes:
    """The inverse of `_fields`. Pickles refer to this function by name."""
    n_axes, count = len(fields["dt"]), len(fields["frequency"])
    shape = (count,) if fields["snapshot_axis"] is None else (count, fields["snapshots"])
    amplitude = np.empty(shape, complex)
    amplitude.real = np.reshape(fields["amplitude_real"], shape)
    amplitude.imag = np.reshape(fields["amplitude_imag"], shape)
    modes = Modes(
        np.reshape(fields["frequency"], (count, n_axes)),
        np.reshape(fields["damping"], (count, n_axes)),
        amplitude,
        fields["dt"],
        is_real=fields["is_real"],
        snapshot_axis=fields["snapshot_axis"],
        start=fields.get("start", 0.0),
        gaussian_width=np.reshape(fields["gaussian_width"], (count, n_axes))
        if "gaussian_width" in fields
        else None,
    )
    modes._extras = modes._extras | details.read_sampling(fields, n_axes)
    return Modes._with_details(modes, fields["fit"]) if "fit" in fields else modes


def format_modes(modes: Modes, std: Uncertainty | None = None, at_bound: Uncertainty | None = None) -> str:
    n_axes, shown = len(modes.dt), len(modes) if len(modes) <= _MOST_PRINTED else _PRINTED_OF_MANY
    columns: dict[str, Sequence[str]] = {"mode": [str(row) for row in range(shown)]}
    if any(modes._extras.get("names", ())):
        columns["name"] = [name or "" for name in modes._extras["names"][:shown]]

    def add(heading: str, name: str, *axis: int) -> None:
        values = getattr(modes, name)
        columns[heading] = [
            format_value(values[place], None if std is None else getattr(std, name)[place])
            + ("*" if at_bound is not None and getattr(at_bound, name)[place] else "")
            for place in ((row, *axis) for row in range(shown))
        ]

    for name in ("frequency", "damping", *["gaussian_width"] * ("gaussian_width" in modes._extras)):
        for axis in range(n_axes):
            add(name if n_axes == 1 else f"{name}[{axis}]", name, axis)
    if modes.snapshot_axis is None:
        add("magnitude", "magnitude")
        add("phase", "phase")
    else:
        rms = np.hypot.reduce(modes.magnitude, axis=1) / math.sqrt(modes._snapshots)
        columns["rms magnitude"] = [format_value(value) for value in rms]
    title = f"{len(modes)} {'real ' if modes.is_real else ''}mode{'' if len(modes) == 1 else 's'}"
    title += f", dt = {', '.join(f'{step:g}' for step in modes.dt)}"
    title += " (median)" * (modes.times is not None) + ", shared line shape" * ("envelopes" in modes._extras)
    if modes.start.any():
        title += f", start = {', '.join(f'{time:g}' for time in modes.start)}"
    if modes.snapshot_axis is not None:
        title += f", {modes._snapshots} snapshots"
    rest = f"\n... and {len(modes) - shown} more: print a slice to see those" * (shown < len(modes))
    return f"{title}\n{align(columns)}{rest}" if len(modes) else title
