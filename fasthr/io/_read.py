"""`read`: find the format, call its reader, apply the options that all formats share."""

import io
import os
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

from fasthr._common import validate
from fasthr.io import _arrays, _bruker, _detect, _nmrpipe, _text, _varian, _wav
from fasthr.io._options import Options
from fasthr.io._record import Record, with_steps, without_first

_FILE_READERS = {
    "npy": _arrays.read_npy,
    "npz": _arrays.read_npz,
    "mat": _arrays.read_mat,
    "wav": _wav.read_wav,
    "text": _text.read_text,
    "nmrpipe": _nmrpipe.read_nmrpipe,
}
_DIRECTORY_READERS = {"bruker": _bruker.read_bruker, "varian": _varian.read_varian}
FORMATS = (*_FILE_READERS, *_DIRECTORY_READERS)


def read(
    path: str | os.PathLike[str] | BinaryIO,
    *,
    format: str | None = None,
    variable: str | None = None,
    columns: int | str | Sequence[int | str] | None = None,
    time: int | str | None = None,
    dt: float | str | Sequence[float | None] | None = None,
    rate: float | str | Sequence[float | None] | None = None,
    skip: int = 0,
    channel: int | Sequence[int] | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    scheme: str | Sequence[str | None] | None = None,
    mirrored: bool | Sequence[bool | None] | None = None,
    group_delay: float | None = None,
) -> Record:
    """Read a signal, with its sampling steps and whatever else the file knows.

    Most files need no option. Where one is ambiguous, the error names the option that settles it.
    NMR data comes out with a higher frequency at a higher ppm, whichever the vendor.

    Parameters
    ----------
    path : str, path or binary file
        A file, a Bruker or Varian directory or a file inside it, or an open binary file,
        which is read to its end and left open.
    format : {"npy", "npz", "mat", "wav", "text", "nmrpipe", "bruker", "varian"}, optional
        By default the content decides.
    variable : str, optional
        The array to take from a ``.npz`` or ``.mat`` file; ``"run.y"`` for a field of a struct.
    columns : int, str or a pair of them, optional
        Text: the signal's column, or its real and imaginary columns, by name or counted from 0.
        ``"1,2"`` is a pair too. ``"all"`` reads the table as a 2-D signal or, beside a time
        column, each column as a snapshot.
    time : int or str, optional
        The column, or the variable, that holds the sampling times.
    dt, rate : float, one per axis, or str, optional
        The step in seconds or the rate in Hz, in place of the file's; None keeps an axis's own.
        A string names the variable that holds it.
    skip : int
        Samples to drop from the start of the last axis.
    channel : int or a pair, optional
        WAV: one channel, counted from 0, or the I and Q channels. By default channels are snapshots.
    delimiter, decimal, encoding : str, optional
        Text: the character between cells (``" "`` for any white space), ``"."`` or ``","``, and the codec.
    scheme : {"states", "states-tppi", "echo-antiecho", "phase-modulated", "array"}, optional
        NMR: how the indirect axis was recorded, in place of the header's word. One, or one per indirect axis.
    mirrored : bool, optional
        NMR: whether the pulse sequence makes the indirect axis run backwards. One, or one per indirect axis.
    group_delay : float, optional
        Bruker and NMRPipe: the digital filter's delay in samples, in place of the header's.

    Returns
    -------
    Record

    Raises
    ------
    ValueError
        If the file is ambiguous, truncated, a spectrum, or in a scheme that is not supported.

    Examples
    --------
    >>> import io, fasthr
    >>> record = fasthr.io.read(io.BytesIO(b"time (ms);volts\\n0;1,5\\n2;0,5\\n4;-1\\n"))
    >>> record.y.tolist(), record.dt, record.time_unit
    ([1.5, 0.5, -1.0], (0.002,), ('s',))
    """
    if format is not None and format not in FORMATS:
        raise ValueError(f"format={format!r} is unknown: give one of {', '.join(FORMATS)}")
    skip = validate.integer(skip, "skip", least=0)
    options = Options(
        variable=variable,
        columns=columns,
        time=time,
        dt=dt,
        rate=rate,
        channel=channel,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        scheme=scheme,
        mirrored=mirrored,
        group_delay=group_delay,
    )
    if isinstance(path, str | os.PathLike):
        record = _read_path(Path(path).expanduser(), format, options)
    else:
        name = getattr(path, "name", "")
        record = _read_file(_in_memory(path), name if isinstance(name, str) else "", format, options)
    if dt is not None and not isinstance(dt, str):
        record = with_steps(record, dt, "dt")
    if rate is not None and not isinstance(rate, str):
        record = with_steps(record, rate, "rate", are_rates=True)
    return without_first(record, skip)


def _read_path(path: Path, format: str | None, options: Options) -> Record:
    path.stat()  # a missing path gets the usual FileNotFoundError
    format = format or _detect.vendor_of(path)
    if format in _DIRECTORY_READERS:
        options.require_used_by(format)
        return _DIRECTORY_READERS[format](path, options)
    if path.is_dir():
        raise ValueError(f"format={format!r} is for a file, and this is a directory: give the file")
    with path.open("rb") as file:
        return _read_file(file if file.seekable() else _in_memory(file), path.name, format, options)


def _in_memory(file: BinaryIO) -> BinaryIO:
    """The rest of `file`, seekable even if it is a pipe."""
    if not hasattr(file, "read"):
        raise TypeError(f"path must be a file name or a binary file, not {type(file).__name__}")
    if isinstance(file, io.TextIOBase):
        raise TypeError("path is a file in text mode: open it with 'rb', or pass sys.stdin.buffer")
    return io.BytesIO(file.read())


def _read_file(file: BinaryIO, name: str, format: str | None, options: Options) -> Record:
    if format in _DIRECTORY_READERS:
        raise ValueError(f"{format} data is several files: give the path of their directory")
    head = file.read(_detect.HEAD_BYTES)
    if not head:
        raise ValueError("the file is empty: give one that holds samples")
    file.seek(0)
    format = format or _detect.format_of_content(head, name)
    options.require_used_by(format)
    return _FILE_READERS[format](file, options)
