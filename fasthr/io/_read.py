"""`read`: find the format, call its reader, apply the options that all formats share."""

import io
import os
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any, BinaryIO

from fasthr._common import validate
from fasthr._records.labelled import is_labelled, labelled_record
from fasthr._records.record import Record, with_steps, without_first
from fasthr.io._formats import FORMATS, read_file, read_path
from fasthr.io._options import Options


def read(
    path: str | os.PathLike[str] | BinaryIO | Any,
    *,
    format: str | None = None,
    variable: str | None = None,
    columns: int | str | Sequence[int | str] | None = None,
    time: int | str | None = None,
    dt: float | str | timedelta | Sequence[float | timedelta | None] | None = None,
    rate: float | str | Sequence[float | None] | None = None,
    skip: int = 0,
    channel: int | str | Sequence[int | str] | None = None,
    recording: int | None = None,
    member: str | None = None,
    sample_type: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    scheme: str | Sequence[str | None] | None = None,
    mirrored: bool | Sequence[bool | None] | None = None,
    group_delay: float | None = None,
    scaled: bool = False,
) -> Record:
    """Read a signal, with its sampling steps and whatever else the file knows.

    Most files need no option. Where one is ambiguous, the error names the option that settles it.
    NMR data comes out with a higher frequency at a higher ppm, whichever the vendor.

    Parameters
    ----------
    path : str, path, binary file, Series, DataFrame or DataArray
        A file, an archive, a spectrometer's directory or a file inside it, or an open binary file,
        which is read to its end and left open.
    format : str, optional
        One of those in docs/files.md. By default the content decides.
    variable : str, optional
        The array to take from a ``.npz``, ``.mat`` or HDF5 file, such as ``"run.y"`` or ``"run/y"``.
    columns : int, str or a pair of them, optional
        Text or DataFrame: the signal's column, or its real and imaginary columns, by name or counted from 0.
        ``"1,2"`` is a pair too. ``"all"`` reads the table as a 2-D signal or, beside a time
        column, each column as a snapshot.
    time : int or str, optional
        The column, or the variable, that holds the sampling times.
    dt, rate : float, timedelta, one per axis, or str, optional
        The step in seconds or the rate in Hz, in place of the file's; None keeps an axis's own.
        A string names the variable that holds it.
    skip : int
        Samples to drop from the start of the last axis.
    channel : int, str or a pair of them, optional
        One channel, by name or counted from 0, or the I and Q channels. By default channels are snapshots.
    recording : int, optional
        One of several recordings in the file, counted from 0. By default they are snapshots, if alike.
    member : str, optional
        The experiment or file to take from an archive that holds several.
    sample_type : str, optional
        Read the file as raw samples of this SigMF type, such as "cf32", "ci16" or "cu8".
    delimiter, decimal, encoding : str, optional
        Text: the character between cells (``" "`` for any white space), ``"."`` or ``","``, and the codec.
    scheme : {"states", "states-tppi", "echo-antiecho", "phase-modulated", "array"}, optional
        NMR: how the indirect axis was recorded, in place of the header's word. One, or one per indirect axis.
    mirrored : bool, optional
        NMR: whether the pulse sequence makes the indirect axis run backwards. One, or one per indirect axis.
    group_delay : float, optional
        NMR: the digital filter's delay in samples, in place of the header's.
    scaled : bool
        Multiply the stored samples by `Record.scale`, so that experiments can be compared.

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
    if not isinstance(scaled, bool):
        raise TypeError(f"scaled must be True or False, not {scaled!r}")
    skip = validate.integer(skip, "skip", least=0)
    options = Options(
        variable=variable,
        columns=columns,
        time=time,
        dt=dt,
        rate=rate,
        channel=channel,
        recording=recording,
        member=member,
        sample_type=sample_type,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        scheme=scheme,
        mirrored=mirrored,
        group_delay=group_delay,
    )
    if isinstance(path, str | os.PathLike):
        record = read_path(Path(path).expanduser(), format, options)
    elif is_labelled(path):
        if format is not None:
            raise ValueError("format= is for files: leave it out")
        options.require_used_by("pandas or xarray")
        record = labelled_record(path, time, columns, options.sets_step)
    else:
        name = getattr(path, "name", "")
        record = read_file(_in_memory(path), name if isinstance(name, str) else "", format, options)
    if dt is not None and not isinstance(dt, str):
        record = with_steps(record, dt, "dt")
    if rate is not None and not isinstance(rate, str):
        record = with_steps(record, rate, "rate", are_rates=True)
    if scaled and record.scale != 1:
        record = replace(record, y=record.y * record.scale, scale=1.0)
    return without_first(record, skip)


def _in_memory(file: BinaryIO) -> BinaryIO:
    """The rest of `file`, seekable even if it is a pipe."""
    if not hasattr(file, "read"):
        raise TypeError(
            f"path must be a file name, binary file, or pandas or xarray object, not {type(file).__name__}"
        )
    if isinstance(file, io.TextIOBase):
        raise TypeError("path is a file in text mode: open it with 'rb', or pass sys.stdin.buffer")
    return io.BytesIO(file.read())
