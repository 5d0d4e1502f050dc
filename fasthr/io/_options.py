"""The options of `read`, as the readers receive them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import timedelta

Column = int | str
Steps = float | str | timedelta | Sequence[float | timedelta | None]

_NMR = ("bruker", "varian", "nmrpipe", "spinsolve")
_NAMED_ARRAYS = ("npz", "mat", "hdf5")
_FORMATS_BY_OPTION = {
    "variable": _NAMED_ARRAYS,
    "columns": ("text", "pandas or xarray"),
    "time": ("text", *_NAMED_ARRAYS, "pandas or xarray"),
    "channel": ("wav", "text", "lvm", "tdms", "nifti", "sigmf", "touchstone"),
    "recording": ("text", "lvm", "tdms", "sigmf", "jcamp"),
    "member": ("zip", "tar"),
    "sample_type": ("iq",),
    "delimiter": ("text",),
    "decimal": ("text", "lvm"),
    "encoding": ("text", "lvm", "touchstone"),
    "scheme": _NMR,
    "mirrored": (*_NMR, "jcamp"),
    "group_delay": (*_NMR, "jcamp", "jeol"),
}


@dataclass(frozen=True)
class Options:
    variable: str | None
    columns: Column | Sequence[Column] | None
    time: Column | None
    dt: Steps | None
    rate: Steps | None
    channel: Column | Sequence[Column] | None
    recording: int | None
    member: str | None
    sample_type: str | None
    delimiter: str | None
    decimal: str | None
    encoding: str | None
    scheme: str | Sequence[str | None] | None
    mirrored: bool | Sequence[bool | None] | None
    group_delay: float | None

    def __post_init__(self) -> None:
        if self.dt is not None and self.rate is not None:
            raise ValueError("dt= and rate= say the same thing: give one of them")
        for name in ("variable", "member", "sample_type", "delimiter", "decimal", "encoding"):
            if not isinstance(getattr(self, name), str | None):
                raise TypeError(f"{name}= must be a string, not {getattr(self, name)!r}")

    @property
    def sets_step(self) -> bool:
        return self.dt is not None or self.rate is not None

    @property
    def describes_a_table(self) -> bool:
        return any(option is not None for option in (self.columns, self.time, self.delimiter))

    def require_used_by(self, format: str) -> None:
        """Refuse an option that the format's reader would ignore."""
        for field in fields(self):
            formats = _FORMATS_BY_OPTION.get(field.name, (format,))
            if getattr(self, field.name) is not None and format not in formats:
                raise ValueError(
                    f"{field.name}= is for {', '.join(formats)} files, and this is {format}: leave it out"
                )
        for name, value in (("dt", self.dt), ("rate", self.rate)):
            if isinstance(value, str) and format not in _NAMED_ARRAYS:
                raise TypeError(
                    f"{name}={value!r} names a variable, which {format} files lack: give a number"
                )
