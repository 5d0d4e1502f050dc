"""Radio recordings: raw interleaved I/Q, and SigMF, which is the same with a JSON file beside it.

The sigmf package is not used: it opens whatever path the metadata names.
"""

import json
import math
import re
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from fasthr._records.record import Axis, Record, make_record
from fasthr.io._channels import chosen_recordings, from_recordings, with_channel
from fasthr.io._errors import parsing
from fasthr.io._options import Options

_SAMPLE_TYPE = re.compile(r"([cr])(f32|f64|[iu](?:8|16|32))(?:_([lb]e))?")


def read_iq(file: BinaryIO, options: Options) -> Record:
    if options.sample_type is None:
        raise ValueError(
            "raw samples do not say what they are: give sample_type=, such as cf32, ci16 or cu8, and rate="
        )
    return with_channel(make_record(_samples(file.read(), options.sample_type, 1), snapshot_axis=0), None)


def read_sigmf(path: Path, options: Options) -> Record:
    description = path.with_suffix(".sigmf-meta") if path.suffix.lower() == ".sigmf-data" else path
    if not description.is_file():
        raise ValueError(f"{description.name} is missing: copy it too, or give sample_type= and rate=")
    content = description.read_bytes()
    with parsing("the SigMF metadata"):
        metadata = json.loads(content)
        overall, captures = metadata["global"], metadata.get("captures") or [{}]
        sample_type, rate = str(overall["core:datatype"]), float(overall.get("core:sample_rate", math.nan))
        name = str(overall.get("core:dataset", description.with_suffix(".sigmf-data").name))
        n_channels, trailing = (
            int(overall.get("core:num_channels", 1)),
            int(overall.get("core:trailing_bytes", 0)),
        )
        offset = int(overall.get("core:offset", 0))
        starts = [int(capture.get("core:sample_start", offset)) - offset for capture in captures]
        headers = [int(capture.get("core:header_bytes", 0)) for capture in captures]
        carriers = [float(capture.get("core:frequency", 0)) for capture in captures]
    if (
        min(n_channels - 1, trailing, *starts, *headers) < 0
        or starts != sorted(set(starts))
        or rate <= 1e-300
        or rate == math.inf
    ):
        raise ValueError("the SigMF metadata is damaged (a count or the rate is out of range): restore it")
    if re.search(r"[/\\:\0]", name) or not (description.parent / name).is_file():
        raise ValueError(
            f"the SigMF samples must be in a file beside the metadata, and {name!r} is not: copy it there"
        )
    if len(set(chosen_recordings(carriers, options))) > 1:
        raise ValueError(
            f"the captures differ in frequency: choose one of 0 to {len(captures) - 1} with recording="
        )

    stored = memoryview((description.parent / name).read_bytes())
    frame_bytes = n_channels * _layout(sample_type)[1]
    firsts = [start * frame_bytes + sum(headers[: n + 1]) for n, start in enumerate(starts)]
    ends = [first - header for first, header in zip(firsts[1:], headers[1:], strict=True)] + [
        len(stored) - trailing
    ]
    if firsts[-1] >= ends[-1]:
        raise ValueError("the SigMF samples are truncated before the last capture: copy them again")
    axes = [Axis(), Axis(1 / rate, "s") if rate > 0 else Axis()]
    parts = (
        _samples(stored[first:end], sample_type, n_channels) for first, end in zip(firsts, ends, strict=True)
    )
    return from_recordings([make_record(y, axes, snapshot_axis=0) for y in parts], options)


def _layout(sample_type: str) -> tuple[np.dtype[Any], int]:
    """The type of one number, and the bytes of one sample."""
    found = _SAMPLE_TYPE.fullmatch(sample_type)
    if not found:
        raise ValueError(
            f"the sample type {sample_type!r} is unknown: it is c (complex) or r (real), "
            "then f32, f64, i8, i16, i32, u8, u16 or u32, then _be if it is big-endian"
        )
    number = np.dtype(f"{'>' if found[3] == 'be' else '<'}{found[2][0]}{int(found[2][1:]) // 8}")
    return number, number.itemsize * (2 if found[1] == "c" else 1)


def _samples(content: bytes | memoryview, sample_type: str, n_channels: int) -> NDArray[Any]:
    """Of shape (channels, samples), with an integer's full scale at 1."""
    number, sample_bytes = _layout(sample_type)
    if len(content) % (sample_bytes * n_channels):
        raise ValueError(
            f"the samples end inside one of type {sample_type}: the file is truncated, or of another type"
        )
    values = np.frombuffer(content, number).astype(np.result_type(number.newbyteorder("="), np.float32))
    if number.kind != "f":
        values = values / 2.0 ** (8 * number.itemsize - 1) - (number.kind == "u")
    if sample_bytes > number.itemsize:
        values = values.view(np.result_type(values, np.complex64))
    return np.ascontiguousarray(values.reshape(-1, n_channels).T)
