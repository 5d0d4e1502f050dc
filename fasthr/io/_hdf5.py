"""HDF5 files, and MATLAB's v7.3 files, which are HDF5 with their axes reversed."""

from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from fasthr._common.extras import require
from fasthr._common.text import listing
from fasthr._records.record import Record
from fasthr.io._errors import parsing
from fasthr.io._limits import require_unpackable
from fasthr.io._options import Options
from fasthr.io._variables import from_variables, has_role

_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))
_MATLAB_TEXT = (b"char", b"string")


class _Dataset:
    """A dataset that looks like its array, and is read only if it is used."""

    def __init__(self, dataset: Any, is_matlab: bool) -> None:
        self._dataset, self._is_matlab = dataset, is_matlab
        self._is_pair = tuple(name.lower() for name in dataset.dtype.names or ()) in _COMPLEX_FIELDS
        self.dtype = np.dtype(complex) if self._is_pair else dataset.dtype
        self.size, self.shape = dataset.size, dataset.shape[:: -1 if is_matlab else 1]
        if is_matlab and len(self.shape) == 2 and 1 in self.shape:
            self.shape = (self.size,)

    def __array__(self, dtype: Any = None, copy: Any = None) -> NDArray[Any]:
        require_unpackable("the dataset", self._dataset.nbytes, self._dataset.id.get_storage_size())
        with parsing("the HDF5 file"):
            values = np.asarray(self._dataset[()])
            if self._is_pair:
                real, imaginary = values.dtype.names or ()
                values = values[real] + 1j * values[imaginary]
        return np.asarray(values.T if self._is_matlab else values, dtype).reshape(self.shape)


def read_hdf5(file: BinaryIO, options: Options) -> Record:
    h5py = require("h5py", "io")
    is_matlab = file.read(6) == b"MATLAB"
    with parsing("the HDF5 file"):
        root = h5py.File(file, "r")
    with root:
        walk = _Walk(h5py, root, is_matlab)
        with parsing("the HDF5 file"):
            variables = dict(walk.visit("", root))
        wanted = options.variable and options.variable.lstrip("/")
        # The signal itself may be among them, so another array is not taken in its place unasked.
        if walk.elsewhere and wanted in (None, *walk.elsewhere):
            raise ValueError(
                f"links to other files are never followed ({listing(walk.elsewhere)}): "
                "give the file that holds the samples, or choose another array with variable="
            )
        return from_variables(variables, options)


class _Walk:
    """Visits each object once, by hard links and references only, so that no other file is opened."""

    def __init__(self, h5py: Any, root: Any, is_matlab: bool) -> None:
        self._h5py, self._root, self._is_matlab = h5py, root, is_matlab
        self._seen: set[Any] = set()
        self.elsewhere: list[str] = []

    def visit(self, name: str, node: Any) -> Iterator[tuple[str, Any]]:
        if node.id in self._seen:
            return
        self._seen.add(node.id)
        prefix = name and name + ("." if self._is_matlab else "/")
        yield from ((prefix + key, np.asarray(node.attrs[key])) for key in node.attrs if has_role(key))
        if isinstance(node, self._h5py.Group):
            for key in node:
                link = node.get(key, getlink=True)
                if isinstance(link, self._h5py.ExternalLink):
                    self.elsewhere.append(prefix + key)
                elif isinstance(link, self._h5py.HardLink) and not (self._is_matlab and key.startswith("#")):
                    yield from self.visit(prefix + key, node[key])
        elif isinstance(node, self._h5py.Dataset):
            yield from self._dataset(name, node)

    def _dataset(self, name: str, dataset: Any) -> Iterator[tuple[str, Any]]:
        if dataset.is_virtual or dataset.external:
            self.elsewhere.append(name)
        elif self._is_matlab and self._h5py.check_ref_dtype(dataset.dtype):
            require_unpackable("a cell array", dataset.nbytes, 0)
            for number, reference in enumerate(dataset[()].ravel(), start=1):
                yield from self.visit(f"{name}{{{number}}}", self._root[reference])
        elif (
            dataset.size
            and not dataset.attrs.get("MATLAB_empty")
            and dataset.attrs.get("MATLAB_class") not in _MATLAB_TEXT
        ):
            yield name, _Dataset(dataset, self._is_matlab)
