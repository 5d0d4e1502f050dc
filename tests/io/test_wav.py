import struct

import numpy as np
import pytest

from tests.io.files import read_bytes

Y = np.array([0, 0.5, -0.5, 0.25, -1, 0.75])


def wav(samples, *, bits=16, tag=1, channels=1, order="<", length=None):
    frame = channels * bits // 8
    body = b"WAVE" + struct.pack(
        order + "4sIHHIIHH", b"fmt ", 16, tag, channels, 8000, 8000 * frame, frame, bits
    )
    body += struct.pack(order + "4sI", b"data", len(samples) if length is None else length) + samples
    return struct.pack(order + "4sI", b"RIFF" if order == "<" else b"RIFX", len(body)) + body


PCM16 = (Y * 2**15).astype("<i2").tobytes()
STEREO = wav((np.stack([Y, Y[::-1]], axis=1) * 2**15).astype("<i2").tobytes(), channels=2)
ENCODINGS = {
    "8-bit": wav((Y * 128 + 128).astype("u1").tobytes(), bits=8),
    "16-bit": wav(PCM16),
    "big-endian": wav((Y * 2**15).astype(">i2").tobytes(), order=">"),
    "24-bit": wav(b"".join(int(v * 2**23).to_bytes(3, "little", signed=True) for v in Y), bits=24),
    "32-bit": wav((Y * 2**31).astype("<i4").tobytes(), bits=32),
    "float": wav(Y.astype("<f4").tobytes(), bits=32, tag=3),
    "piped with length 0": wav(PCM16, length=0),
    "piped with the largest length": wav(PCM16, length=0xFFFFFFFF),
}


@pytest.mark.parametrize("name", ENCODINGS)
def test_full_scale_is_one(name):
    record = read_bytes(ENCODINGS[name])
    np.testing.assert_array_equal(record.y, Y)
    assert (record.dt, record.time_unit) == ((1 / 8000,), ("s",))


def test_channels():
    record = read_bytes(STEREO)
    np.testing.assert_array_equal(record.y, [Y, Y[::-1]])
    assert record.snapshot_axis == 0
    assert read_bytes(STEREO, rate=100).dt == (1.0, 0.01)
    np.testing.assert_array_equal(read_bytes(STEREO, channel=1).y, Y[::-1])
    np.testing.assert_array_equal(read_bytes(STEREO, channel=(0, 1)).y, Y + 1j * Y[::-1])
    with pytest.raises(ValueError, match="0 to 1"):
        read_bytes(STEREO, channel=2)


def test_compressed_is_refused():
    with pytest.raises(ValueError, match="compressed"):
        read_bytes(wav(bytes(8), bits=8, tag=7))


def test_truncated_anywhere():
    for length in range(4, len(STEREO)):
        with pytest.raises(ValueError, match="truncated"):
            read_bytes(STEREO[:length])
