"""NMRPipe files and streams in the time domain."""

import math
import re
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from fasthr._records.record import PpmScale, Record
from fasthr.io._detect import is_nmrpipe
from fasthr.io._errors import parsing, truncated
from fasthr.io._nmr import (
    Sweep,
    given_group_delay,
    nmr_record,
    nmrglue,
    ppm_scale,
    reverse_direct,
    with_overrides,
)
from fasthr.io._options import Options

Header = dict[str, float]

_HEADER_BYTES = 2048
_NUMERIC = re.compile(r"FDF\d(AQSIGN|APOD|X1|XN|SIZE)|FD(SIZE|SPECNUM|2DPHASE|DIMORDER\d)")
# Values of the header's fields, from NMRPipe's fdatap.h.
_COMPLEX, _REAL = 0, 1
_ALTERNATE_SEQUENTIAL, _ALTERNATE_STATES, _NEGATE_IMAGINARY = 1, 2, 16
_REAL_SCHEME_BY_2DPHASE = {0: "phase-modulated", 1: "TPPI", 4: "array"}
_DMX_OFF = -1
_SHORTEST_FILTER, _LONGEST_FILTER = 8, 128  # in points


def read_nmrpipe(file: BinaryIO, options: Options) -> Record:
    pipe = nmrglue("pipe")
    content = file.read()
    if not is_nmrpipe(content):
        raise ValueError("this has no NMRPipe header: give the right format=, or leave it out")
    if len(content) < _HEADER_BYTES:
        raise truncated("the NMRPipe header", len(content), _HEADER_BYTES)
    # nmrglue's own reader misjudges the byte order of some files, and garbles the labels of swapped ones.
    is_little_endian = content[8:12] == np.array(2.345, "<f4").tobytes()
    words = np.frombuffer(content, "<f4" if is_little_endian else ">f4", len(content) // 4)
    header = {key: float(words[int(place)]) for key, place in pipe.fdata_dic.items()}
    if damaged := [
        key for key, value in header.items() if _NUMERIC.fullmatch(key) and not abs(value) < 2**31
    ]:
        raise ValueError(f"the NMRPipe header is damaged (in {damaged[0]}): convert the data again")
    if header["FDDIMCOUNT"] not in (1, 2, 3, 4):
        raise ValueError("the NMRPipe header is damaged (FDDIMCOUNT is not 1 to 4): convert the data again")
    names = [f"FDF{header[f'FDDIMORDER{n}']:.0f}" for n in range(int(header["FDDIMCOUNT"]), 0, -1)]
    _require_supported(header, names)

    with parsing("the NMRPipe header"):
        shape = tuple(int(length) for length in np.atleast_1d(pipe.find_shape(header)))
    if min(shape) < 1:
        raise ValueError(f"the NMRPipe header is damaged (its sizes are {shape}): convert the data again")
    expected = _HEADER_BYTES + 4 * math.prod(shape)
    if len(content) < expected:
        raise truncated("the NMRPipe file", len(content), expected)
    if len(content) > expected:
        raise ValueError("the NMRPipe file holds more data than its header says: convert the data again")
    fids = _without_zero_fill(pipe.unappend_data(words[_HEADER_BYTES // 4 :].reshape(shape)), header, names)

    signs = int(header["FDF2AQSIGN"])
    if signs & _ALTERNATE_STATES:
        fids[..., 1::2] *= -1
    delay = given_group_delay(options)
    if delay is None:
        delay = 0.0 if header["FDDMXFLAG"] == _DMX_OFF else max(header["FDDMXVAL"], 0.0) or _lead_in(fids)
    indirect = with_overrides([_indirect_sweep(header, name, len(names)) for name in names[:-1]], options)
    if signs & _NEGATE_IMAGINARY:
        fids, indirect = reverse_direct(fids, indirect)
    return nmr_record(fids, indirect, Sweep(header["FDF2SW"], _scale(header, "FDF2")), delay)


def _lead_in(fids: NDArray[Any]) -> int:
    """The length of a digital filter's delay that the header does not state, as after nmrglue's converter.

    It starts from nothing and ends in a jump, where an echo rises slowly and a FID starts at once.
    """
    level = np.abs(fids[..., :_LONGEST_FILTER]).reshape(-1, min(fids.shape[-1], _LONGEST_FILTER)).max(axis=0)
    jump = int(np.argmax(level >= level.max() / 2))
    if jump < _SHORTEST_FILTER:
        return 0
    is_silent_at_first = level[: jump // 4].max() < 0.02 * level.max()
    return jump if is_silent_at_first and level[: jump - 2].max() < 0.25 * level[jump : jump + 2].max() else 0


def _require_supported(header: Header, names: list[str]) -> None:
    if any(f"{name}FTFLAG" not in header for name in names):
        raise ValueError("the NMRPipe header is damaged (FDDIMORDER is not 1 to 4): convert the data again")
    if transformed := [name[2:] for name in names if header[f"{name}FTFLAG"]]:
        raise ValueError(
            f"this NMRPipe file is a spectrum along {' and '.join(transformed)}, not a FID: "
            "give the file from before the Fourier transform"
        )
    if header["FDTRANSPOSED"] or names[-1] != "FDF2":
        raise ValueError("transposed NMRPipe data is not supported: transpose it back (nmrPipe -fn TP)")
    if len(names) > 2 and not header["FDPIPEFLAG"]:
        raise ValueError(
            "this is one plane of an NMRPipe series: join the planes into one file with xyz2pipe"
        )
    if header["FDF2QUADFLAG"] != _COMPLEX or int(header["FDF2AQSIGN"]) & _ALTERNATE_SEQUENTIAL:
        raise ValueError("a real or sequential direct axis is not supported: give complex NMRPipe data")


def _without_zero_fill(fids: NDArray[Any], header: Header, names: list[str]) -> NDArray[Any]:
    """Only the points that were acquired, whose number is APOD. Zeros after them are no part of the decay."""
    for axis, name in enumerate(names):
        is_paired = name != "FDF2" and header[f"{name}QUADFLAG"] != _REAL
        acquired = int(header[f"{name}APOD"]) * (2 if is_paired else 1)
        kept, rest = np.split(fids, [acquired], axis=axis)
        if acquired > 0 and (name == "FDF2" or not rest.any()):
            fids = kept
    return fids


def _indirect_sweep(header: Header, name: str, n_axes: int) -> Sweep:
    signs, quadrature = int(header[f"{name}AQSIGN"]), header[f"{name}QUADFLAG"]
    mirrored = True if signs & _NEGATE_IMAGINARY else None
    sweep = Sweep(header[f"{name}SW"], _scale(header, name), mirrored=mirrored)
    scheme: str | None
    if quadrature == _COMPLEX:
        if signs == _NEGATE_IMAGINARY:
            return replace(sweep, why_no_scheme="is states to NMRPipe but states-tppi to nmrglue (AQSIGN 16)")
        # nmrglue's converter marks magnitude, TPPI and echo-antiecho rows as complex, too.
        if n_axes == 2 and header["FD2DPHASE"] in _REAL_SCHEME_BY_2DPHASE:
            return replace(sweep, why_no_scheme="is unclear (QUADFLAG says complex and FD2DPHASE does not)")
        scheme = "states-tppi" if signs & _ALTERNATE_STATES else "states"
    elif quadrature != _REAL:
        scheme = f"QUADFLAG {quadrature:g}"
    elif signs & _ALTERNATE_SEQUENTIAL:
        scheme = "sequential"
    else:
        scheme = _REAL_SCHEME_BY_2DPHASE.get(int(header["FD2DPHASE"]), "array" if n_axes > 2 else None)
    return replace(sweep, scheme=scheme)


def _scale(header: Header, name: str) -> PpmScale | None:
    carrier, reference = header[f"{name}CAR"], header[f"{name}OBS"]
    n_extracted = header[f"{name}XN"] - header[f"{name}X1"] + 1
    if header[f"{name}XN"] and n_extracted > 0 and reference:
        # A region cut from a spectrum and transformed back has its own centre. ORIG is its last point.
        points_to_centre = n_extracted - n_extracted // 2 - 1
        carrier = (header[f"{name}ORIG"] + header[f"{name}SW"] * points_to_centre / n_extracted) / reference
    return ppm_scale(carrier, reference)
