"""JEOL's .jdf files."""

import math
from typing import Any, BinaryIO

import numpy as np

from fasthr._records.record import Record
from fasthr.io._errors import parsing, truncated
from fasthr.io._nmr import Sweep, given_group_delay, nmr_record, nmrglue, ppm_scale
from fasthr.io._options import Options

_TEXT, _FLOAT = 0, 2  # the types of a parameter's value
_PARAMETER_HEADER_BYTES = 16


def read_jeol(file: BinaryIO, options: Options) -> Record:
    jeol, content = nmrglue("jeol"), file.read()
    with parsing("the JEOL file"):
        # Titles come in the workstation's code page, and nmrglue expects UTF-8.
        buffer = jeol.IOBuffer(content, jeol.ConversionTable)
        buffer.get_string = buffer.skip
        header = jeol.read_header(buffer)[1]
        order = "<" if header["endian"] == "little_endian" else ">"
        sample = np.dtype(header["data_type"]).newbyteorder(order)
        parameters = _parameters(content, header["param_start"], order)
    n_axes = header["data_dimension_number"]
    if any(unit in ("ppm", "hertz") for _, _, unit in header["units"][:n_axes]):
        raise ValueError("this is a JEOL spectrum, not a FID: give the file as it was acquired")
    if n_axes != 1 or header["data_axis_type"][0] != "complex" or header["units"][0] != ("none", 1, "second"):
        raise ValueError("only complex 1-D JEOL FIDs are supported: convert this one to NMRPipe")
    count, first, last = (header[key][0] for key in ("data_points", "data_offset_start", "data_offset_stop"))
    if len(content) < (needed := header["data_start"] + 2 * count * sample.itemsize):
        raise truncated("the JEOL file", len(content), needed)
    duration = header["data_axis_stop"][0] - header["data_axis_start"][0]
    if not (first < last < count and duration > 0):
        raise ValueError("the JEOL file is damaged (its time axis is empty): copy it again")
    real, imaginary = np.frombuffer(content, sample, 2 * count, header["data_start"]).reshape(2, count)
    y = real.astype(complex)
    y.imag = -imaginary  # in the file, a higher ppm is a lower frequency
    carrier, megahertz = parameters.get("x_offset"), header["base_freq"][0]
    scale = ppm_scale(carrier, megahertz) if isinstance(carrier, float) else None
    delay = given_group_delay(options)
    return nmr_record(
        y[first : last + 1],
        [],
        Sweep((last - first) / duration, scale),
        _filter_delay(parameters) if delay is None else delay,
    )


def _parameters(content: bytes, start: int, order: Any) -> dict[str, Any]:
    """nmrglue's own list drops the spaces between the numbers that describe the filter."""
    entry = np.dtype(
        [("", "V4"), ("exponent", "i2"), ("", "V10"), ("value", "V16"), ("type", "i4"), ("name", "S28")]
    )
    _, _, count, _ = np.frombuffer(content, order + "u4", 4, start).tolist()
    found: dict[str, Any] = {}
    for each in np.frombuffer(content, entry.newbyteorder(order), count, start + _PARAMETER_HEADER_BYTES):
        name, value = each["name"].decode("latin-1").strip().lower(), each["value"].tobytes()
        if each["type"] == _TEXT:
            found[name] = value.decode("latin-1").strip("\0 ")
        elif each["type"] == _FLOAT:
            found[name] = np.frombuffer(value, order + "f8")[0].item() * 10.0 ** int(each["exponent"])
    return found


def _filter_delay(parameters: dict[str, Any]) -> float:
    """In stored points. Each stage is a symmetric filter, which delays by half its length."""
    if str(parameters.get("digital_filter")).upper() != "TRUE":
        return 0.0
    try:
        n_stages, *taps = map(int, parameters["orders"].split())
        factors = [int(factor) for factor in parameters["factors"].split()]
        if len(taps) == len(factors) == n_stages:
            return sum((taps[n] - 1) / 2 / math.prod(factors[n:]) for n in range(n_stages))
    except (KeyError, ValueError, AttributeError, ZeroDivisionError):
        pass
    raise ValueError("the JEOL file does not describe its filter: give the delay in samples as group_delay=")
