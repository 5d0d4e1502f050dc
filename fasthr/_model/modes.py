"""`Modes`: an immutable set of damped complex exponentials."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fasthr._common import validate
from fasthr._model import storage
from fasthr._model.synthesis import sum_of_modes
from fasthr._model.table import align, format_value

_MOST_PRINTED, _PRINTED_OF_MANY = 100, 20  # rows


class Uncertainty(NamedTuple):
    """One figure per parameter: standard errors in `Fit.std`, variances from `crlb`."""

    frequency: NDArray[np.float64]
    damping: NDArray[np.float64]
    magnitude: NDArray[np.float64]
    phase: NDArray[np.float64]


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

    Examples
    --------
    >>> modes = Modes([[0.1, 0.2], [-0.3, 0.4]], -0.01, [1, 0.5j])
    >>> len(modes), modes.synthesize((8, 6)).shape
    (2, (8, 6))
    """

    # One row per mode: frequencies, dampings, then (real, imaginary) for each snapshot. The kernels write
    # this table directly, and the properties are views of it, so a result costs almost nothing to wrap.
    __slots__ = ("_dt", "_is_real", "_snapshot_axis", "_snapshots", "_table")
    _table: NDArray[np.float64]
    _dt: NDArray[np.float64]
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
        modes._snapshot_axis, modes._snapshots = snapshot_axis, snapshots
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
        """(F,), or (F, snapshots): each mode's value at the first sample."""
        first = 2 * len(self._dt)
        return self._per_snapshot(self._table[:, first : first + 2 * self._snapshots].view(np.complex128))

    @property
    def dt(self) -> NDArray[np.float64]:
        """(R,): the sampling step of each axis."""
        return self._dt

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
        """(F, R): the full width at half height, ``-damping / pi``, in the unit of `frequency`."""
        return 0.0 - self.damping / np.pi

    @property
    def q_factor(self) -> NDArray[np.float64]:
        """(F, R): ``abs(frequency) / linewidth``; infinite for an undamped mode."""
        width = self.linewidth
        return np.divide(np.abs(self.frequency), width, out=np.full(width.shape, np.inf), where=width != 0)

    @property
    def _exponents(self) -> NDArray[np.complex128]:
        return self.damping * self._dt + 2j * np.pi * (self.frequency * self._dt)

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

    def synthesize(self, shape: int | tuple[int, ...]) -> NDArray[Any]:
        """The noise-free signal: complex128, or float64 if `is_real`.

        With snapshots, `shape` may leave the snapshot axis out; the result always has it.
        """
        lengths = self._mode_axes(shape)
        validate.require_workspace_fits(16 * self._snapshots * int(np.prod(lengths, dtype=float)), lengths)
        with np.errstate(over="ignore", invalid="ignore", under="ignore"):
            y = sum_of_modes(self.amplitude.reshape(len(self), self._snapshots), self._exponents, lengths)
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
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_fields, (self._fields(),)

    def _with_table(self, table: NDArray[np.float64]) -> Self:
        return self._wrap(table, self._dt, self._is_real, self._snapshot_axis, self._snapshots)

    def __len__(self) -> int:
        return len(self._table)

    def __getitem__(self, index: Any) -> Self:
        if isinstance(index, np.ndarray) and index.dtype == bool and index.ndim == 2:
            if index.shape[1] != 1:
                raise IndexError("a mask of modes has one entry per mode: compare one axis, as in [:, 0]")
            index = index[:, 0]
        rows = np.atleast_1d(np.arange(len(self))[index])
        if rows.ndim != 1:
            raise IndexError("modes take one index, a slice, or a flat list of indices or booleans")
        return self._with_table(self._table[rows])

    def __iter__(self) -> Iterator[Self]:
        return (self[row] for row in range(len(self)))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Modes):
            return NotImplemented
        mine, theirs = Modes._fields(self), Modes._fields(other)
        return all(np.array_equal(mine[name], theirs[name]) for name in mine)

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
    )
    return Modes._with_details(modes, fields["fit"]) if "fit" in fields else modes


def format_modes(modes: Modes, std: Uncertainty | None = None) -> str:
    n_axes, shown = len(modes.dt), len(modes) if len(modes) <= _MOST_PRINTED else _PRINTED_OF_MANY
    columns: dict[str, Sequence[str]] = {"mode": [str(row) for row in range(shown)]}

    def add(heading: str, values: np.ndarray, errors: np.ndarray | None) -> None:
        columns[heading] = [
            format_value(v, None if errors is None else errors[i]) for i, v in enumerate(values[:shown])
        ]

    for name in ("frequency", "damping"):
        for axis in range(n_axes):
            errors = None if std is None else getattr(std, name)[:, axis]
            add(name if n_axes == 1 else f"{name}[{axis}]", getattr(modes, name)[:, axis], errors)
    if modes.snapshot_axis is None:
        add("magnitude", modes.magnitude, None if std is None else std.magnitude)
        add("phase", modes.phase, None if std is None else std.phase)
    else:
        add("rms magnitude", np.hypot.reduce(modes.magnitude, axis=1) / math.sqrt(modes._snapshots), None)
    title = f"{len(modes)} {'real ' if modes.is_real else ''}mode{'' if len(modes) == 1 else 's'}"
    title += f", dt = {', '.join(f'{step:g}' for step in modes.dt)}"
    if modes.snapshot_axis is not None:
        title += f", {modes._snapshots} snapshots"
    rest = f"\n... and {len(modes) - shown} more: print a slice to see those" * (shown < len(modes))
    return f"{title}\n{align(columns)}{rest}" if len(modes) else title
