"""From a path or a file to the reader of its format, through any archives around it."""

import io
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from fasthr._records.record import Record
from fasthr.io import (
    _archives,
    _arrays,
    _bruker,
    _detect,
    _hdf5,
    _jcamp,
    _jeol,
    _labview,
    _nifti,
    _nmrpipe,
    _radio,
    _spinsolve,
    _text,
    _touchstone,
    _varian,
    _wav,
)
from fasthr.io._options import Options

_FILE_READERS = {
    "npy": _arrays.read_npy,
    "npz": _arrays.read_npz,
    "mat": _arrays.read_mat,
    "hdf5": _hdf5.read_hdf5,
    "wav": _wav.read_wav,
    "text": _text.read_text,
    "lvm": _labview.read_lvm,
    "tdms": _labview.read_tdms,
    "nmrpipe": _nmrpipe.read_nmrpipe,
    "jcamp": _jcamp.read_jcamp,
    "jeol": _jeol.read_jeol,
    "nifti": _nifti.read_nifti,
    "iq": _radio.read_iq,
    "touchstone": _touchstone.read_touchstone,
}
# These are several files.
_PATH_READERS = {
    "bruker": _bruker.read_bruker,
    "varian": _varian.read_varian,
    "spinsolve": _spinsolve.read_spinsolve,
    "sigmf": _radio.read_sigmf,
}
_ARCHIVES = ("zip", "tar", "gzip")
FORMATS = (*_FILE_READERS, *_PATH_READERS, *_ARCHIVES)


def read_path(
    path: Path, format: str | None, options: Options, allowance: _archives.Allowance | None = None
) -> Record:
    path.stat()  # a missing path gets the usual FileNotFoundError
    format = format or _detect.vendor_of(path)
    if path.is_dir() and format not in _detect.PARAMETER_FILES.values():
        raise ValueError(f"format={format!r} is for a file, and this is a directory: give the file")
    if path.is_dir():
        return _read_several(path, str(format), options)
    with path.open("rb") as file:
        seekable = file if file.seekable() else io.BytesIO(file.read())
        return read_file(seekable, path.name, format, options, allowance, path)


def read_file(
    file: BinaryIO,
    name: str,
    format: str | None,
    options: Options,
    allowance: _archives.Allowance | None = None,
    path: Path | None = None,
) -> Record:
    head = file.read(_detect.HEAD_BYTES)
    file.seek(0)
    if format in _PATH_READERS and path is not None:
        return _read_several(path, format, options)
    if not head:
        raise ValueError("the file is empty: give one that holds samples")
    format = format or _format_of(file, head, name, options)
    if format in _ARCHIVES:
        allowance = allowance or _archives.Allowance(file.seek(0, io.SEEK_END))
        file.seek(0)
        with _archives.unpacked(file, Path(name).name, format, allowance) as folder:
            inner, is_named = _archives.find_signal(folder, None if format == "gzip" else options.member)
            return read_path(inner, None, replace(options, member=None) if is_named else options, allowance)
    if format in _PATH_READERS:
        if path is None:
            raise ValueError(
                f"{format} data is several files: give their path or directory, or an archive of them"
            )
        return _read_several(path, format, options)
    options.require_used_by(format)
    if format == "iq" and options.sample_type is None:
        options = replace(options, sample_type=_detect.SAMPLE_TYPES_BY_SUFFIX.get(Path(name).suffix.lower()))
    with np.errstate(all="ignore"):  # a damaged value becomes inf or NaN, which the fit refuses by name
        return _FILE_READERS[format](file, options)


def _read_several(path: Path, format: str, options: Options) -> Record:
    options.require_used_by(format)
    with np.errstate(all="ignore"):
        return _PATH_READERS[format](path, options)


def _format_of(file: BinaryIO, head: bytes, name: str, options: Options) -> str:
    if options.sample_type is not None and not name.lower().endswith((".gz", ".zip")):
        return "iq"
    format = _detect.format_of_content(head, name)
    if format == "zip" and options.member is None and _arrays.is_npz(file):
        return "npz"
    return "text" if format == "touchstone" and options.describes_a_table else format
