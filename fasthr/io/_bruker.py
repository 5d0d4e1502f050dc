"""Bruker experiment directories."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fasthr._records.record import Record
from fasthr.io._bruker_parameters import Parameters, group_delay, shift_scale
from fasthr.io._detect import experiment_directory
from fasthr.io._errors import parsing, truncated
from fasthr.io._nmr import (
    Sweep,
    given_group_delay,
    nmr_record,
    nmrglue,
    power_of_two,
    reverse_direct,
    with_empty_rows,
    with_overrides,
)
from fasthr.io._options import Options

_BLOCK_BYTES = 1024
_BYTES_BY_DTYPA = {0: 4, 2: 8}
_REAL_AQ_MODES = {0: "single-channel (qf)", 2: "sequential (qseq)"}
_SCHEME_BY_FNMODE = {
    1: "phase-modulated",
    2: "QSEQ",
    3: "TPPI",
    4: "states",
    5: "states-tppi",
    6: "echo-antiecho",
    7: "array",
}
_SERIES_LISTS = ("vdlist", "vclist", "vplist", "valist", "vtlist", "difflist")
_FREQUENCY_LISTS = ("fq1list", "fq2list")
_SECONDS_BY_PREFIX = {"": 1.0, "m": 1e-3, "u": 1e-6}
_NUS_FNTYPE = 2
_AQSEQ_312 = 1


def read_bruker(path: Path, options: Options) -> Record:
    directory = experiment_directory(path)
    acqus = Parameters.read(directory / "acqus")
    processed = _processing_directory(path, directory)
    procs = Parameters.read(processed / "procs", required=False)
    if (mode := _REAL_AQ_MODES.get(acqus.integer("AQ_mod"))) is not None:
        raise ValueError(f"{mode} acquisition is not supported: record with AQ_mod DQD or qsim")
    if (directory / "ser").is_file() and path.name != "fid":
        fids, indirect = _read_series(directory, processed, acqus)
    elif (directory / "fid").is_file():
        fids, indirect = _read_rows(directory / "fid", acqus, 1)[0], []
    else:
        raise ValueError(
            "the directory has neither fid nor ser, and a spectrum will not do: copy the FID too"
        )
    indirect = with_overrides(indirect, options)
    if procs.is_set("REVERSE"):
        fids, indirect = reverse_direct(fids, indirect)
    delay = given_group_delay(options)
    return nmr_record(
        fids,
        indirect,
        Sweep(acqus.number("SW_h"), shift_scale(acqus, procs)),
        group_delay(acqus) if delay is None else delay,
        power_of_two(acqus.number("NC", 0), "NC in acqus"),
    )


def _read_series(directory: Path, processed: Path, acqus: Parameters) -> tuple[NDArray[Any], list[Sweep]]:
    """The rows of ser and their axes, in the order acqu3s, acqu2s."""
    if Parameters.read(directory / "acqu4s", required=False).number("TD", 1) > 1:
        raise ValueError("Bruker data of 4 or more dimensions is not supported: convert it to NMRPipe")
    is_3d = Parameters.read(directory / "acqu3s", required=False).number("TD", 1) > 1
    numbers = (3, 2) if is_3d else (2,)
    acquisitions = [Parameters.read(directory / f"acqu{number}s") for number in numbers]
    lengths = [acquisition.integer("TD") for acquisition in acquisitions]
    fids = _read_rows(directory / "ser", acqus, math.prod(lengths) if min(lengths) > 0 else 0)
    sweeps = [
        _indirect_sweep(directory, acqus, each, Parameters.read(processed / f"proc{n}s", required=False))
        for n, each in zip(numbers, acquisitions, strict=True)
    ]
    if acqus.number("FnTYPE", _NUS_FNTYPE if (directory / "nuslist").is_file() else 0) == _NUS_FNTYPE:
        if is_3d:
            raise ValueError(
                "non-uniform sampling in 3-D is not supported: expand it, and convert it to NMRPipe"
            )
        sweeps = [
            replace(sweeps[0], schedule=_schedule(directory), grid_rows=acquisitions[0].integer("NusTD", 0))
        ]
    if is_3d and acqus.number("AQSEQ", 0) == _AQSEQ_312:  # the axis of acqu3s is the inner loop
        return fids.reshape(*lengths[::-1], -1).swapaxes(0, 1), sweeps
    return fids.reshape(*lengths, -1), sweeps


def _processing_directory(path: Path, directory: Path) -> Path:
    """The pdata/N that `path` is in, else the first there is. It holds the ppm reference."""
    named = (path if path.is_dir() else path.parent).absolute()
    if named.parent.name == "pdata":
        return named
    found = [procs.parent for procs in directory.glob("pdata/*/proc*s")]
    return min(found, key=lambda folder: (len(folder.name), folder.name), default=directory)


def _read_rows(path: Path, acqus: Parameters, n_rows: int) -> NDArray[Any]:
    bruker = nmrglue("bruker")
    data_type, n_values = acqus.integer("DTYPA", 0), acqus.integer("TD") // 2 * 2
    if data_type not in _BYTES_BY_DTYPA:
        raise ValueError(f"DTYPA={data_type} is not supported: only 32-bit integers and 64-bit floats are")
    if n_values < 2 or n_rows < 1:
        raise ValueError("TD says that nothing was acquired: give a finished experiment")
    value_bytes, size = _BYTES_BY_DTYPA[data_type], path.stat().st_size
    # Each row starts on a block boundary. The last one may lack its padding.
    stride = math.ceil(n_values * value_bytes / _BLOCK_BYTES) * _BLOCK_BYTES // value_bytes
    whole_rows, rest = divmod(size, stride * value_bytes)
    stored_rows = whole_rows + (rest >= n_values * value_bytes)
    # A run that is stopped ends with a whole row, and a bad copy anywhere.
    if stored_rows < n_rows and (not stored_rows or 0 < rest != n_values * value_bytes):
        raise truncated(path.name, size, ((n_rows - 1) * stride + n_values) * value_bytes)
    is_big_endian = acqus.number("BYTORDA") == 1
    with path.open("rb") as file, parsing(path.name):
        values = bruker.get_data(file, big=is_big_endian, isfloat=value_bytes == 8)
    # The row that a stop interrupted may be on disk, though TD does not count it.
    if values[(n_rows + (n_rows > 1)) * stride :].any():
        raise ValueError(f"{path.name} holds more data than TD says: restore the matching parameter files")
    kept = min(stored_rows, n_rows)
    padded = np.pad(values[: kept * stride], (0, max(kept * stride - len(values), 0)))
    return with_empty_rows(bruker.complexify_data(padded.reshape(kept, stride)[:, :n_values]), n_rows, "TD")


def _indirect_sweep(
    directory: Path, acqus: Parameters, acquisition: Parameters, processing: Parameters
) -> Sweep:
    mode = acquisition.integer("FnMODE", 0)
    is_series = mode <= 1 and _is_series(directory, acqus, acquisition.integer("TD"))
    if mode == 0 and processing.number("MC2", 0) > 0:
        # Before FnMODE the scheme was a processing parameter. Its 0, QF, is also what "never set" looks like.
        mode = processing.integer("MC2") + 1
    scheme = "array" if is_series else _SCHEME_BY_FNMODE.get(mode)
    # On indirect axes SW_h can be stale, while SW is kept up to date.
    width = acquisition.number("SW", 0) * acquisition.number("SFO1", 0) or acquisition.number("SW_h", 0)
    mirrored = True if processing.is_set("REVERSE") and scheme != "phase-modulated" else None
    sweep = Sweep(width, shift_scale(acquisition, processing), scheme, mirrored, delays=_delays(directory))
    if is_series is None:
        return replace(sweep, scheme=None, why_no_scheme="is unclear (a frequency list may be left over)")
    return sweep


def _is_series(directory: Path, acqus: Parameters, n_rows: int) -> bool | None:
    """Whether rows with no quadrature step through a list, or None if nothing tells.

    A list alone proves nothing: it stays behind when an experiment is set up from another.
    """
    lists = [name for name in (*_SERIES_LISTS, *_FREQUENCY_LISTS) if (directory / name).is_file()]
    if not lists:
        return False
    if (directory / "pulseprogram").is_file():
        program = re.sub(r";.*", "", (directory / "pulseprogram").read_text("latin-1"))
        if re.search(r"\b(vd|vc|vp|ivd|ivc|ivp|fq\d|list)\b", program) is None:
            return False
        if re.search(r"\b(id0|in0)\b", program) is None:
            return True
    if re.search("qf|jres", acqus.text("PULPROG")):  # Bruker's names for phase-modulated 2-D experiments
        return False
    if lists[0] in _SERIES_LISTS:
        return True
    return any(len(_entries(directory / name)) in (n_rows, n_rows + 1) for name in lists) or None


def _entries(path: Path) -> list[str]:
    """The lines of a list. A frequency list may start with one that gives its unit."""
    return [line.strip() for line in path.read_text("latin-1").splitlines() if line.strip()]


def _delays(directory: Path) -> tuple[float, ...]:
    """The entries of vdlist in seconds, or none unless all can be read."""
    entries = _entries(directory / "vdlist") if (directory / "vdlist").is_file() else []
    found = [re.fullmatch(r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?) *([mu]?)s?", entry) for entry in entries]
    return tuple(float(each[1]) * _SECONDS_BY_PREFIX[each[2]] for each in found if each and all(found))


def _schedule(directory: Path) -> tuple[int, ...]:
    if not (directory / "nuslist").is_file():
        raise ValueError("the sampling is non-uniform and nuslist is missing: copy it beside ser")
    with parsing("nuslist"):
        return tuple(map(int, _entries(directory / "nuslist")))
