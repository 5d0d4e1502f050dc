"""SigMF, raw I/Q and Touchstone."""

import numpy as np
import pytest
import sigmf
import skrf
from numpy.testing import assert_allclose, assert_array_equal

from fasthr.io import read
from tests.io.exports import touchstone, write_sigmf
from tests.io.files import peak_hz, read_bytes

Y = np.exp((-0.1 + 0.7j) * np.arange(12)).astype("<c8")
MEGAHERTZ = 1000 + 5.0 * np.arange(64)
ECHO = 0.5j * np.exp(-2j * np.pi * MEGAHERTZ * 1e6 * 25e-9)


@pytest.mark.parametrize(
    ("sample_type", "number"),
    [("cf32_le", "<f4"), ("ci16_be", ">i2"), ("cu8", "u1"), ("ci8", "i1"), ("ri16_le", "<i2")],
)
def test_samples_are_those_of_the_sigmf_package(tmp_path, sample_type, number):
    content = np.random.default_rng(0).integers(0, 127, 24).astype(number).tobytes()
    path = write_sigmf(tmp_path, content, sample_type, [{"sample_start": 0}])
    expected = sigmf.fromfile(path).read_samples()
    for record in (
        read(path),
        read(path.with_suffix(".sigmf-data")),
        read_bytes(content, sample_type=sample_type, rate=1e6),
    ):
        assert_array_equal(record.y, expected, strict=True)
        assert record.dt == (1e-6,)


def test_sigmf_archive(tmp_path):
    sigmf.fromfile(write_sigmf(tmp_path, Y.tobytes(), "cf32_le", [{"sample_start": 0}])).archive(
        str(tmp_path / "all.sigmf")
    )
    assert_array_equal(read(tmp_path / "all.sigmf").y, Y)


def test_sigmf_channels_and_captures(tmp_path):
    frames = np.stack([Y, 2 * Y], axis=1)
    captures = [{"sample_start": start, "header_bytes": 3} for start in (0, 12)]
    content = b"abc" + frames.tobytes() + b"def" + (-frames).tobytes() + b"z"
    path = write_sigmf(tmp_path, content, "cf32_le", captures, num_channels=2, trailing_bytes=1)
    assert_array_equal(read(path).y, [Y, 2 * Y, -Y, -2 * Y])
    assert_array_equal(read(path, recording=1, channel=1).y, -2 * Y)


def test_captures_at_different_carriers_need_a_choice(tmp_path):
    captures = [{"sample_start": 0, "frequency": 1e8}, {"sample_start": 6, "frequency": 2e8}]
    path = write_sigmf(tmp_path, Y.tobytes(), "cf32_le", captures)
    with pytest.raises(ValueError, match=r"differ in frequency.*recording="):
        read(path)
    assert_array_equal(read(path, recording=1).y, Y[6:])


def test_sigmf_samples_are_only_taken_from_beside_the_metadata(tmp_path):
    (tmp_path / "outside.bin").write_bytes(Y.tobytes())
    (inner := tmp_path / "inner").mkdir()
    for name in ("../outside.bin", str(tmp_path / "outside.bin")):
        with pytest.raises(ValueError, match="beside the metadata"):
            read(write_sigmf(inner, b"", "cf32_le", dataset=name))
    assert_array_equal(read(write_sigmf(tmp_path, b"", "cf32_le", dataset="outside.bin")).y, Y)


def test_raw_samples(tmp_path):
    Y.tofile(tmp_path / "burst.cf32")
    assert_array_equal(read(tmp_path / "burst.cf32").y, Y)
    for options, message in [
        ({}, "sample_type= and rate="),
        ({"format": "iq"}, "give sample_type="),
        ({"sample_type": "complex"}, "unknown"),
        ({"sample_type": "cf32"}, "truncated"),
    ]:
        with pytest.raises(ValueError, match=message):
            read_bytes(Y.tobytes()[:-1], **options)


def test_a_sweep_gives_delays():
    record = read_bytes(touchstone(MEGAHERTZ, [ECHO]))
    assert (record.dt, record.time_unit, record.start) == ((5e6,), ("Hz",), (1e9,))
    assert peak_hz(record.y, record.dt[0]) == pytest.approx(25e-9)


def test_two_ports_are_stored_by_columns():
    content = touchstone(MEGAHERTZ, np.outer([11, 21, 12, 22], ECHO))
    assert read_bytes(content).channel_names == ("S11", "S12", "S21", "S22")
    assert_allclose(read_bytes(content, channel="s21").y, 21 * ECHO.conj())


@pytest.mark.parametrize(
    ("ports", "form", "version"), [(1, "db", "1.0"), (3, "ma", "1.0"), (4, "ri", "1.0"), (2, "ri", "2.0")]
)
def test_what_scikit_rf_writes(ports, form, version):
    matrices = np.multiply.outer(ECHO, np.arange(1, ports**2 + 1).reshape(ports, ports))
    network = skrf.Network(frequency=skrf.Frequency.from_f(MEGAHERTZ, unit="MHz"), s=matrices, name="made")
    record = read_bytes(network.write_touchstone(return_string=True, form=form, version=version).encode())
    assert_allclose(record.y, matrices.reshape(64, -1).T.conj().squeeze())


def test_a_sweep_can_still_be_read_as_text():
    assert_allclose(read_bytes(touchstone(MEGAHERTZ, [ECHO]), columns=(1, 2)).y, ECHO)
