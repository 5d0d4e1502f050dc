"""NIfTI-MRS: single voxels and grids."""

import io
import json
import math
from dataclasses import replace
from itertools import product
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from fasthr._common.extras import require
from fasthr._records.record import Axis, PpmScale, Record, make_record
from fasthr.io._channels import with_channel
from fasthr.io._errors import parsing, truncated
from fasthr.io._nmr import ppm_scale
from fasthr.io._options import Options

_MRS_EXTENSION = 44
_SECONDS_BY_UNIT = {"unknown": 1.0, "sec": 1.0, "msec": 1e-3, "usec": 1e-6}
_DEFAULT_TAGS = ("DIM_COIL", "DIM_DYN", "DIM_INDIRECT_0")
_NAMES_BY_TAG = {"DIM_DYN": "repeat", "DIM_MEAS": "measurement"}
_DELAYS = ("EchoTime", "InversionTime", "MixingTime", "RepetitionTime")
_USUAL_CARRIER_PPM = {"1H": 4.65, "2H": 4.8}
_NEGATIVE_GYROMAGNETIC_RATIO = ("3HE", "15N", "17O", "29SI", "129XE")


def read_nifti(file: BinaryIO, options: Options) -> Record:
    nibabel, content = require("nibabel", "io"), file.read()
    kind = nibabel.Nifti2Header if content[4:7] == b"n+2" else nibabel.Nifti1Header
    with parsing("the NIfTI file"):
        # Unchecked, because nibabel would log its findings, and put 1 for a dwell time of 0.
        header = kind.from_fileobj(io.BytesIO(content), check=False)
        shape, sample, unit = header.get_data_shape(), header.get_data_dtype(), header.get_xyzt_units()[1]
        extensions = [each for each in header.extensions if each.get_code() == _MRS_EXTENSION]
        needed = header.get_data_offset() + math.prod(shape) * sample.itemsize
    if unit in ("hz", "ppm", "rads"):
        raise ValueError("this NIfTI file is a spectrum, not a FID: give the data from before the transform")
    if not extensions or len(shape) < 4 or sample.kind != "c":
        raise ValueError(
            "this is a NIfTI image, not NIfTI-MRS: convert the scanner's spectroscopy file with spec2nii"
        )
    if len(content) < needed:
        raise truncated("the NIfTI file", len(content), needed)
    with parsing("the NIfTI file"):
        stored = np.asarray(header.data_from_fileobj(io.BytesIO(content)))
        metadata = json.loads(extensions[0].content.rstrip(b"\0"))
        nucleus, scale = _nucleus_and_scale(metadata)
        dead_time = float(np.asarray_chkfinite(metadata.get("AcquisitionStartTime") or 0, float))
        snapshots, names = _snapshots(metadata, shape[4:])
    # Through its shortest decimal, so that NIfTI-1's single precision adds no digits.
    dwell = float(str(header["pixdim"][4])) * _SECONDS_BY_UNIT[unit]
    if not 0 < dwell < math.inf:
        raise ValueError(f"the NIfTI file is damaged (its dwell time is {dwell}): convert it again")

    grid = shape[:3] if math.prod(shape[:3]) > 1 else ()
    y = np.moveaxis(stored, 3, -1).reshape(*grid, len(names), shape[3])
    axes = [
        *(Axis(name=name) for name in "xyz"[: len(grid)]),
        snapshots,
        Axis(dwell, "s", dead_time, scale, name="time"),
    ]
    # The standard stores the true sense of precession, in which a higher ppm usually turns backwards.
    y = np.ascontiguousarray(y if nucleus in _NEGATIVE_GYROMAGNETIC_RATIO else y.conj())
    record = make_record(y, axes, None, len(grid), names)
    return with_channel(replace(record, batch_axes=len(grid), from_spectrometer=True), options.channel)


def _nucleus_and_scale(metadata: dict[str, Any]) -> tuple[str, PpmScale | None]:
    nucleus, megahertz = (np.ravel(metadata[key])[0] for key in ("ResonantNucleus", "SpectrometerFrequency"))
    centre = metadata.get("SpecFreqChemShift")
    centre = _USUAL_CARRIER_PPM.get(nucleus.upper(), 0.0) if centre is None else float(centre)
    return nucleus.upper(), ppm_scale(centre + float(metadata.get("RxOffset") or 0), float(megahertz))


def _snapshots(metadata: dict[str, Any], lengths: tuple[int, ...]) -> tuple[Axis, list[str]]:
    """Coils, repeats and the like all share their lines, so they form one axis. The last varies fastest."""
    numbers = [number for number, length in enumerate(lengths, start=5) if length > 1]
    tags = [metadata.get(f"dim_{number}") or _DEFAULT_TAGS[number - 5] for number in numbers]
    kinds = [_NAMES_BY_TAG.get(tag, tag.removeprefix("DIM_").lower()) for tag in tags]
    places = list(product(*(range(lengths[number - 5]) for number in numbers)))
    names = [" ".join(f"{kind} {n}" for kind, n in zip(kinds, place, strict=True)) for place in places]
    for column, number in enumerate(numbers):
        if (delays := _delays(metadata.get(f"dim_{number}_header") or {}, lengths[number - 5])) is not None:
            return Axis(
                1.0, "s", times=delays[[place[column] for place in places]], name=", ".join(kinds)
            ), names
    return Axis(name=", ".join(kinds)), names


def _delays(header: dict[str, Any], length: int) -> NDArray[np.float64] | None:
    for key in _DELAYS:
        if isinstance(values := header.get(key), dict):
            return np.asarray(values["start"] + values["increment"] * np.arange(length), float)
        if isinstance(values, list) and len(values) == length:
            return np.array(values, float)
    return None
