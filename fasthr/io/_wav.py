"""WAV files."""

import io
import struct
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from fasthr._records.record import Axis, Record, make_record
from fasthr.io._channels import with_channel
from fasthr.io._errors import parsing, truncated
from fasthr.io._options import Options

# What programs that write to a pipe put for a length they cannot know yet.
_UNKNOWN_LENGTHS = (0, 0x7FFFF000, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF)
_UNCOMPRESSED_TAGS = (1, 3, 0xFFFE)


def read_wav(file: BinaryIO, options: Options) -> Record:
    from scipy.io import wavfile

    content = _with_checked_length(bytearray(file.read()))
    with parsing("the WAV file"):
        rate, frames = wavfile.read(io.BytesIO(content))
        time = Axis(1 / rate, "s")
    channels = np.atleast_2d(_full_scale(frames).T)
    return with_channel(make_record(channels, [Axis(), time], snapshot_axis=0), options.channel)


def _with_checked_length(content: bytearray) -> bytearray:
    """Refuse a cut file, of which SciPy would return a part, and complete the header of a piped one."""
    if content[8:12] != b"WAVE":
        raise ValueError("this is not a WAV file, or is truncated: save it again as WAV, or give format=")
    order = ">" if content.startswith(b"RIFX") else "<"
    position, frame_bytes, long_length = 12, 1, None
    while position + 8 <= len(content):
        name, length = struct.unpack_from(order + "4sI", content, position)
        position += 8
        available = len(content) - position
        if name == b"ds64" and available >= 16:
            (long_length,) = struct.unpack_from("<Q", content, position + 8)
        elif name == b"fmt " and available >= 14:
            tag, frame_bytes = struct.unpack_from(order + "H10xH", content, position)
            if tag not in _UNCOMPRESSED_TAGS:
                raise ValueError(f"compressed WAV (format tag {tag}) is not supported: save it as PCM")
        elif name == b"data":
            if long_length is None and length in _UNKNOWN_LENGTHS and (length == 0 or length > available):
                length = available - available % max(frame_bytes, 1)
                struct.pack_into(order + "I", content, position - 4, length)
                struct.pack_into(order + "I", content, 4, position + length - 8)
            if (long_length or length) > available:
                raise truncated("the WAV file", len(content), position + (long_length or length))
            return content
        position += length + length % 2
    raise ValueError("the WAV file is truncated before its samples: copy or save it again")


def _full_scale(frames: NDArray[Any]) -> NDArray[Any]:
    """Samples with full scale at 1, so that amplitudes do not depend on the bit depth."""
    if frames.dtype.kind == "f":
        return frames
    half_range = 2.0 ** (8 * frames.itemsize - 1)
    return frames / half_range - (frames.dtype.kind == "u")
