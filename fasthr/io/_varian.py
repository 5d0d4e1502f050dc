"""Varian/Agilent .fid directories."""

import io
import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fasthr._records.record import PpmScale, Record
from fasthr.io._detect import experiment_directory
from fasthr.io._errors import parsing, truncated
from fasthr.io._nmr import (
    Sweep,
    given_group_delay,
    nmr_record,
    nmrglue,
    power_of_two,
    ppm_scale,
    with_empty_rows,
    with_overrides,
)
from fasthr.io._options import Options

_FILE_HEADER_BYTES = 32
_BLOCK_HEADER = np.dtype([("scale", ">i2"), ("", "V6"), ("scans", ">i4"), ("", "V16")])
_DEFAULT_COEFFICIENTS = "1 0 0 0 0 0 -1 0"
_SECONDS_BY_SUBTYPE = {"3": 1.0, "6": 1e-6}  # delays and pulses
# The names of the count and of the quadrature step of each indirect axis, the outer loop first.
_LOOPS = {"2": ("ni2", "phase2"), "1": ("ni", "phase")}


class _Parameters:
    def __init__(self, path: Path) -> None:
        varian = nmrglue("varian")
        # nmrglue expects UTF-8, and comments come in the workstation's code page.
        content = path.read_text("latin-1").rstrip().encode()
        file = io.BytesIO(content)
        self._entries: dict[str, Any] = {}
        with parsing("procpar"):
            while file.tell() < len(content):
                entry = varian.get_parameter(file)
                self._entries[entry["name"]] = entry

    def values(self, key: str) -> list[str]:
        return self._entries[key]["values"] if key in self._entries else []

    def text(self, key: str) -> str:
        return next(iter(self.values(key)), "")

    def numbers(self, key: str) -> list[float]:
        with parsing(f"{key} in procpar"):
            return np.asarray_chkfinite([float(value or 0) for value in self.values(key)]).tolist()

    def number(self, key: str) -> float:
        return next(iter(self.numbers(key)), 0.0)

    def if_active(self, key: str) -> float:
        """A parameter that is set to "not used" keeps its last value."""
        return self.number(key) if key in self._entries and self._entries[key]["active"] != "0" else 0.0

    def seconds(self, key: str) -> tuple[float, ...]:
        """The values of a delay or a pulse, and none for any other parameter."""
        unit = _SECONDS_BY_SUBTYPE.get(self._entries.get(key, {}).get("subtype"))
        return () if unit is None else tuple(value * unit for value in self.numbers(key))


def read_varian(path: Path, options: Options) -> Record:
    directory = experiment_directory(path)
    for name in ("fid", "procpar"):
        if not (directory / name).is_file():
            raise ValueError(f"{name} is missing: copy the whole Varian .fid directory")
    procpar = _Parameters(directory / "procpar")
    _require_supported(procpar)
    suffixes = [suffix for suffix, (count, _) in _LOOPS.items() if procpar.number(count) > 1]
    fids, scale = _read_rows(directory / "fid", one_scan_count=len(procpar.values("nt")) <= 1)
    # Varian's receiver turns the other way: in the file, a higher ppm is a lower frequency.
    fids = fids.conj()
    if suffixes:
        fids = _by_array_and_increment(fids, procpar, suffixes)
        indirect = with_overrides([_indirect_sweep(procpar, suffix) for suffix in suffixes], options)
        for axis, sweep in enumerate(indirect, start=1):
            if sweep.scheme in ("states", "states-tppi"):
                # The conjugation also turned this axis, whose imaginary part is every second row.
                np.moveaxis(fids, axis, 0)[1::2] *= -1
        indirect = [_array_sweep(procpar, suffixes)] * (len(fids) > 1) + indirect
    else:
        indirect = with_overrides([_array_sweep(procpar, suffixes)] * (len(fids) > 1), options)
    delay = given_group_delay(options)
    return nmr_record(
        fids[0] if len(fids) == 1 else fids,
        indirect,
        Sweep(procpar.number("sw"), _scale(procpar, "")),
        procpar.if_active("lsfid") if delay is None else delay,
        scale,
    )


def _require_supported(procpar: _Parameters) -> None:
    if not procpar.values("sw"):
        raise ValueError("procpar is truncated or damaged (it has no sw): copy it again")
    if procpar.number("ni3") > 1:
        raise ValueError("Varian data with ni3 above 1 is not supported: convert it to NMRPipe")
    if procpar.number("nv") > 1:
        raise ValueError("Varian imaging data (nv above 1) is not supported: save its FIDs as .npy")
    if procpar.text("sampling") == "sparse" and max(procpar.number("ni"), procpar.number("ni2")) > 1:
        raise ValueError(
            "Varian's sparse sampling is not supported: expand the data and convert it to NMRPipe"
        )


def _read_rows(path: Path, *, one_scan_count: bool) -> tuple[NDArray[Any], float]:
    """The FIDs on one scale, and that scale. Those that a stop left unfinished are zero."""
    varian = nmrglue("varian")
    with path.open("rb") as file, parsing("fid"):
        header = varian.fileheader2dic(varian.get_fileheader(file))
    if header["S_SPEC"]:
        raise ValueError("this is a Varian spectrum, not a FID: give the data as it was acquired")
    sample = varian.find_dtype(header)
    n_blocks, n_traces, n_values, n_headers = (header[n] for n in ("nblocks", "ntraces", "np", "nbheaders"))
    block_bytes = n_headers * _BLOCK_HEADER.itemsize + n_traces * n_values * sample.itemsize
    if (
        min(n_blocks, n_traces, n_values, n_headers + 1) < 1
        or n_values % 2
        or block_bytes != header["bbytes"]
    ):
        raise ValueError("fid is damaged (the sizes in its header disagree): copy it again")
    stored, rest = divmod(path.stat().st_size - _FILE_HEADER_BYTES, block_bytes)
    if stored < n_blocks and (rest or not stored):  # a run that is stopped ends with a whole block
        raise truncated("fid", path.stat().st_size, _FILE_HEADER_BYTES + n_blocks * block_bytes)
    layout = np.dtype([("headers", _BLOCK_HEADER, (n_headers,)), ("traces", sample, (n_traces, n_values))])
    blocks = np.fromfile(path, layout, min(stored, n_blocks), offset=_FILE_HEADER_BYTES)
    fids, exponent = blocks["traces"].astype(float).view(complex), 0
    if n_headers:
        exponents, scans = blocks["headers"]["scale"][:, 0].astype(int), blocks["headers"]["scans"][:, 0]
        exponent = exponents[0]
        fids *= np.array([power_of_two(each - exponent, "a block's scale") for each in exponents])[
            :, None, None
        ]
        if scans[0] > 0:
            last = np.flatnonzero(scans > 0)[-1]
            is_unfinished = one_scan_count and scans[last] < scans[:last].min(initial=scans[0])
            fids[last + (not is_unfinished) :] = 0
    return fids.reshape(-1, n_values // 2), power_of_two(exponent, "a block's scale")


def _arrays(procpar: _Parameters) -> list[list[str]]:
    """The arrayed parameters, the fastest last. Names in parentheses vary together."""
    groups = (re.findall(r"\w+", group) for group in re.findall(r"\([^)]*\)|\w+", procpar.text("array")))
    return [group for group in groups if group]


def _by_array_and_increment(fids: NDArray[Any], procpar: _Parameters, suffixes: list[str]) -> NDArray[Any]:
    """The FIDs as (array element, row of each indirect axis, point). In the file, increments vary slowest."""
    loops = [[_LOOPS[suffix][0]] for suffix in suffixes] + _arrays(procpar)
    shape = [int(procpar.number(loop[0])) for loop in loops[: len(suffixes)]]
    shape += [len(procpar.values(loop[0])) for loop in loops[len(suffixes) :]]
    if math.prod(shape) < len(fids):
        raise ValueError(
            f"fid holds {len(fids)} FIDs where ni and array call for {math.prod(shape)}: "
            "restore the matching procpar"
        )
    rows = [[n for n, loop in enumerate(loops) if {*loop} & {*_LOOPS[suffix]}] for suffix in suffixes]
    row_axes = [axis for axes in rows for axis in axes]
    if len(set(row_axes)) < len(row_axes):
        raise ValueError("phase and phase2 vary together, which is not supported: convert it to NMRPipe")
    other_axes = [axis for axis in range(len(shape)) if axis not in row_axes]
    planned = with_empty_rows(fids, math.prod(shape), "procpar").reshape(*shape, -1)
    ordered = planned.transpose(*other_axes, *row_axes, len(shape))
    return ordered.reshape(-1, *(math.prod(shape[axis] for axis in axes) for axes in rows), fids.shape[-1])


def _array_sweep(procpar: _Parameters, suffixes: list[str]) -> Sweep:
    phases = {_LOOPS[suffix][1] for suffix in suffixes}
    names = [name for group in _arrays(procpar) if phases.isdisjoint(group) for name in group]
    return Sweep(0, None, "array", delays=procpar.seconds(names[0]) if len(names) == 1 else ())


def _indirect_sweep(procpar: _Parameters, suffix: str) -> Sweep:
    name = _LOOPS[suffix][1]
    phases = procpar.numbers(name)
    sweep = Sweep(procpar.number(f"sw{suffix}"), _scale(procpar, suffix))
    if phases == [3]:
        return replace(sweep, scheme="TPPI")
    if len(phases) > 1 and phases != [1, 2]:
        return replace(sweep, scheme=f"{name}={','.join(procpar.values(name))}")
    text = procpar.text(f"f{suffix}coef").strip()
    with parsing(f"f{suffix}coef in procpar"):
        weights = _weights(np.array((text or _DEFAULT_COEFFICIENTS).split(), dtype=float))
    if phases != [1, 2]:
        return replace(
            sweep, scheme="phase-modulated", mirrored=bool(weights[0]) if len(weights) == 1 else None
        )
    if len(weights) == 2:
        first, second = weights
        if (first == 0) != (second == 0):
            return replace(sweep, scheme="echo-antiecho", mirrored=bool(first == 0))
        if first != 0 and second in (1j * first, -1j * first):
            return replace(sweep, scheme="states", mirrored=bool(second == 1j * first))
    return replace(sweep, scheme=f"f{suffix}coef={text!r}")


def _weights(coefficients: NDArray[Any]) -> NDArray[Any]:
    """The weight of each FID of an increment in VnmrJ's combination, leaving out those of their conjugates.

    VnmrJ takes an echo (N-type) as it is, with 1 0 0 1, and conjugates an antiecho, with 1 0 0 -1.
    """
    if len(coefficients) % 4:
        return np.empty(0)
    real, imaginary = coefficients.reshape(2, -1, 2)
    return real[:, 0] + imaginary[:, 1] + 1j * (imaginary[:, 0] - real[:, 1])


def _scale(procpar: _Parameters, suffix: str) -> PpmScale | None:
    """The reference line, of frequency rfp, lies rfl from the spectrum's low edge."""
    if not procpar.values(f"rfl{suffix}"):
        return None
    channel = procpar.text(f"refsource{suffix}") if suffix else "sfrq"
    reference = procpar.number(f"reffrq{suffix}") or procpar.number(channel)
    width, position, frequency = (procpar.number(name + suffix) for name in ("sw", "rfl", "rfp"))
    carrier = width / 2 - position + frequency + procpar.if_active(f"lsfrq{suffix}")
    return ppm_scale(carrier / reference, reference) if reference else None
