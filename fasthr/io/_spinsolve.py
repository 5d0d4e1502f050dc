"""Magritek Spinsolve experiments.

nmrglue's reader is not used: it takes every file for one FID with a time axis, whatever its header says.
"""

import math
import re
import struct
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fasthr._records.record import Record
from fasthr.io._detect import SPINSOLVE_MARK
from fasthr.io._errors import truncated
from fasthr.io._nmr import Sweep, given_group_delay, nmr_record, ppm_scale, with_overrides
from fasthr.io._options import Options

_FID_FILES = ("data.2d", "data.1d", "fid.1d")
_HEADER = struct.Struct("<12s5i")
_COMPLEX, _COMPLEX_AFTER_ABSCISSA = 501, 504
_SERIES = re.compile(r"t[12]|pgs[te]|cpmg|diff", re.IGNORECASE)


def read_spinsolve(path: Path, options: Options) -> Record:
    directory = path if path.is_dir() else path.parent
    if not (directory / "acqu.par").is_file():
        raise ValueError("acqu.par is missing: copy the whole Spinsolve experiment directory")
    text = (directory / "acqu.par").read_text("latin-1")
    parameters = {
        key: value.strip('" \t') for key, value in re.findall(r"^(\w+)[ \t]*=(.*)", text, re.MULTILINE)
    }
    if path.is_dir() or path.suffix == ".par":
        path = next((directory / name for name in _FID_FILES if (directory / name).is_file()), directory)
        if path == directory:
            raise ValueError("the directory has no data.1d, and a spectrum will not do: copy the FID too")
    fids = _read_rows(path)
    if not (dwell := _number(parameters, "dwellTime")) > 0:
        raise ValueError("acqu.par has no positive dwellTime: restore the original file")
    width, megahertz = 1e6 / dwell, _number(parameters, "b1Freq")
    scale = (
        ppm_scale((_number(parameters, "lowestFrequency") + width / 2) / megahertz, megahertz)
        if megahertz
        else None
    )
    is_series = any(_SERIES.match(parameters.get(key, "")) for key in ("Protocol", "experiment"))
    indirect = [Sweep(0, None, "array" if is_series else None)] * (len(fids) > 1)
    return nmr_record(
        (fids if indirect else fids[0]).conj(),  # in the file, a higher ppm is a lower frequency
        with_overrides(indirect, options),
        Sweep(width, scale),
        given_group_delay(options) or 0.0,
    )


def _number(parameters: dict[str, str], key: str) -> float:
    try:
        return float(parameters[key].replace(",", ".").removesuffix("d"))  # Prospa's mark of a double
    except (KeyError, ValueError):
        return math.nan


def _read_rows(path: Path) -> NDArray[Any]:
    content = path.read_bytes()
    if len(content) < _HEADER.size or not content.startswith(SPINSOLVE_MARK):
        raise ValueError(f"{path.name} is truncated, or is no Spinsolve data: copy it again")
    _, kind, n_points, *others = _HEADER.unpack_from(content)
    if kind not in (_COMPLEX, _COMPLEX_AFTER_ABSCISSA) or min(n_points, *others) < 1 or max(others[1:]) > 1:
        raise ValueError(f"{path.name} is not complex data of one or two dimensions: give the FID")
    n_abscissae = n_points * (kind == _COMPLEX_AFTER_ABSCISSA)
    if len(content) != (expected := _HEADER.size + 4 * n_abscissae + 8 * n_points * others[0]):
        raise truncated(path.name, len(content), expected)
    abscissa = np.frombuffer(content, "<f4", n_abscissae, _HEADER.size)
    # A spectrum's abscissa runs through the carrier or the reference, and a FID's starts at 0.
    if path.name.lower().startswith("spectrum") or (abscissa < 0).any():
        raise ValueError("this is a Spinsolve spectrum, not a FID: give data.1d")
    return np.frombuffer(content, "<c8", offset=_HEADER.size + abscissa.nbytes).reshape(-1, n_points)
