"""Files of arrays: .npy, .npz and MATLAB's .mat."""

import zipfile
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from fasthr._common.text import listing
from fasthr._records.record import Record, make_record
from fasthr.io._errors import parsing
from fasthr.io._hdf5 import read_hdf5
from fasthr.io._limits import require_unpackable
from fasthr.io._options import Options
from fasthr.io._variables import from_variables, series, with_shapes


def read_npy(file: BinaryIO, options: Options) -> Record:
    array = _load_npy(file, "the .npy file")
    if array is None:
        raise ValueError("the file holds pickled objects, which are never loaded: save an array of numbers")
    return make_record(array)


def is_npz(file: BinaryIO) -> bool:
    """Whether a zip file holds NumPy's arrays."""
    with parsing("the zip or .npz file"):
        names = zipfile.ZipFile(file).namelist()
    file.seek(0)
    if "xl/workbook.xml" in names:
        raise ValueError("this is an Excel workbook: save the sheet as CSV")
    return any(name.endswith(".npy") for name in names)


def read_npz(file: BinaryIO, options: Options) -> Record:
    with parsing("the .npz file"):
        archive = zipfile.ZipFile(file)
    entries = archive.infolist()
    require_unpackable("the .npz file", sum(each.file_size for each in entries), file.seek(0, 2))
    variables, pickled = {}, []
    for member in archive.namelist():
        if member.endswith(".npy"):
            with parsing("the .npz file"):
                entry = archive.open(member)
            with entry:
                array = _load_npy(entry, f"{member} in the .npz file")
            if array is None:
                pickled.append(member.removesuffix(".npy"))
            else:
                variables[member.removesuffix(".npy")] = array
    # The signal itself may be among them, so another array is not taken in its place unasked.
    if pickled and options.variable in (None, *pickled):
        others = series(variables)
        raise ValueError(
            f"pickled objects are never loaded ({listing(pickled)}): "
            + (f"choose among {with_shapes(others)} with variable=" if others else "save arrays of numbers")
        )
    return from_variables(variables, options)


def read_mat(file: BinaryIO, options: Options) -> Record:
    from scipy.io import loadmat

    head = file.read(516)
    file.seek(0)
    if head.startswith(b"# Created by Octave"):
        raise ValueError("Octave's text format is not supported: save it again with save('-v7', ...)")
    if head.startswith(b"MATLAB 7.3") or head[512:] == b"\x89HDF":  # early ones say 7.0
        return read_hdf5(file, options)
    with parsing("the .mat file"):
        contents = loadmat(file, struct_as_record=False)
    variables = {
        name: array
        for key, value in contents.items()
        if not key.startswith("__")
        for name, array in _matlab_arrays(key, value)
    }
    return from_variables(variables, options)


def _load_npy(file: Any, what: str) -> NDArray[Any] | None:
    """The array, or None if loading it would mean unpickling."""
    with parsing(what):
        try:
            return np.lib.format.read_array(file, allow_pickle=False)
        except ValueError as error:
            if "allow_pickle" in str(error):
                return None
            raise


def _matlab_arrays(name: str, value: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    """The arrays in a variable, under MATLAB's names for them, with vectors made 1-D."""
    if not isinstance(value, np.ndarray):
        return
    if value.dtype != object:
        yield name, value.ravel() if value.ndim == 2 and 1 in value.shape else value
        return
    for number, element in enumerate(value.ravel(order="F"), start=1):
        if hasattr(element, "_fieldnames"):
            struct = name if value.size == 1 else f"{name}({number})"
            for field in element._fieldnames:
                yield from _matlab_arrays(f"{struct}.{field}", getattr(element, field))
        else:
            yield from _matlab_arrays(f"{name}{{{number}}}", element)
