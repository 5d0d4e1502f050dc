"""Oscilloscopes' exports, LabVIEW, HDF5 and MATLAB v7.3."""

import io

import h5py
import nptdms
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fasthr.io import read
from tests.io.exports import SCOPES, STEP, VOLTS, lvm
from tests.io.files import read_bytes

Y = np.exp((-0.1 + 0.7j) * np.arange(12))


@pytest.mark.parametrize("name", SCOPES)
def test_signal_and_step_under_any_preamble(name):
    record = read_bytes(SCOPES[name])
    assert_allclose(record.y, VOLTS if "two" in name else VOLTS[0], strict=True)
    assert (record.dt[-1], record.time_unit[-1]) == (pytest.approx(STEP), "s")
    assert (record.snapshot_axis, record.mask) == (0 if "two" in name else None, None)


@pytest.mark.parametrize("name", [name for name in SCOPES if name[0].isupper()])
def test_the_trigger_is_time_zero_and_no_dead_time(name):
    record = read_bytes(SCOPES[name])
    assert (record.start[-1], record.dead_time[-1]) == (pytest.approx(-10 * STEP), 0)


@pytest.mark.parametrize(
    ("options", "y"),
    [
        ({"channel": "ch2"}, VOLTS[1]),
        ({"channel": 1}, VOLTS[1]),
        ({"columns": "CH2"}, VOLTS[1]),
        ({"columns": "all"}, VOLTS),
        ({"channel": ("CH1", "CH2")}, VOLTS[0] + 1j * VOLTS[1]),
    ],
)
def test_choosing_channels(options, y):
    record = read_bytes(SCOPES["Rigol, two"], **options)
    assert_allclose(record.y, y, strict=True)
    assert record.dt[-1] == STEP


def test_a_channel_named_by_a_number_is_not_mistaken_for_a_count():
    with pytest.raises(ValueError, match=r"name or a count.*'1 \(Volt\)'"):
        read_bytes(SCOPES["Keysight, two"], channel=1)
    with pytest.raises(ValueError, match=r"0 to 1 or a name \(CH1"):
        read_bytes(SCOPES["Rigol, two"], channel="CH3")


@pytest.mark.parametrize(
    "line",
    [
        "Sample rate: 48,000 Hz",
        "Sample rate: 48 000",
        "FS,10,V",
        "dt: 12/05/2024",
        "dt 1\ndt 2",
        "Y increment,2",
    ],
)
def test_a_doubtful_setting_gives_no_step(line):
    record = read_bytes(f"{line}\nvolts\n1.5\n2.5\n0.5\n".encode())
    assert (record.y.tolist(), record.time_unit) == ([1.5, 2.5, 0.5], (None,))


@pytest.mark.parametrize(
    "content",
    [
        SCOPES["Keysight"].replace(b"second", b"Hertz"),
        SCOPES["Tektronix"].replace(b"Units,s", b"Units,Hz"),
        lvm([VOLTS], dimension="Frequency"),
    ],
    ids=["Keysight", "Tektronix", "LabVIEW"],
)
def test_a_spectrum_is_refused(content):
    with pytest.raises(ValueError, match="a spectrum"):
        read_bytes(content)


@pytest.mark.parametrize(
    "how", [{}, {"starts": [0, 0]}, {"starts": [0, 5]}, {"times": np.tile(STEP * np.arange(40), 2)}]
)
def test_labview_recordings_are_never_joined(how):
    content = lvm([VOLTS, 2 * VOLTS], **how)
    record = read_bytes(content)
    assert_allclose(record.y, np.vstack([VOLTS, 2 * VOLTS]), strict=True)
    assert (record.dt[1], record.channel_names[2]) == (STEP, "recording 1, Force")
    assert_allclose(read_bytes(content, channel="Response").y, [VOLTS[1], 2 * VOLTS[1]])
    assert_allclose(read_bytes(content, channel=0, recording=1).y, 2 * VOLTS[0], strict=True)


@pytest.mark.parametrize("how", [{"starts": [0, 20 * STEP]}, {"times": STEP * np.arange(40)}])
def test_labview_blocks_that_continue_each_other_are_one_recording(how):
    assert_allclose(read_bytes(lvm(np.hsplit(VOLTS, 2), **how)).y, VOLTS, strict=True)


def test_unequal_recordings_need_a_choice():
    with pytest.raises(ValueError, match=r"2 recordings.*recording="):
        read_bytes(lvm([VOLTS, VOLTS[:, :30]]))


def test_tdms():
    with nptdms.TdmsWriter(file := io.BytesIO()) as writer:
        channels = zip("ab", VOLTS, strict=True)
        writer.write_segment(
            [nptdms.ChannelObject("hit", *each, {"wf_increment": STEP}) for each in channels]
        )
    record = read_bytes(file.getvalue())
    assert_array_equal(record.y, VOLTS)
    assert (record.dt, record.channel_names) == ((1, STEP), ("a", "b"))
    with pytest.raises(ValueError, match="truncated"):
        read_bytes(file.getvalue()[:-24])


@pytest.mark.parametrize("place", ["attribute", "group's attribute", "dataset"])
def test_hdf5_with_its_rate(tmp_path, place):
    with h5py.File(tmp_path / "run", "w") as file:
        file.create_dataset("run/y", data=Y, compression="gzip")
        file["run/note"], file["run/loop"], file["alias"] = "text", file["run"], h5py.SoftLink("/run/y")
        holder = {"attribute": file["run/y"].attrs, "group's attribute": file["run"].attrs, "dataset": file}
        holder[place]["sample_rate"] = 500
    for variable in (None, "run/y", "/run/y"):
        record = read(tmp_path / "run", variable=variable)
        assert_array_equal(record.y, Y)
        assert record.dt == (0.002,)


@pytest.mark.parametrize("kind", ["link", "storage", "virtual"])
def test_hdf5_never_opens_another_file(tmp_path, kind):
    with h5py.File(tmp_path / "other.h5", "w") as other:
        other["y"] = np.arange(8.0)
    with h5py.File(tmp_path / "main.h5", "w") as file:
        file["own"] = Y
        if kind == "link":
            file["y"] = h5py.ExternalLink(str(tmp_path / "other.h5"), "y")
            file["through"] = h5py.SoftLink("/y")
        elif kind == "storage":
            file.create_dataset("y", (8,), "f8", external=[(str(tmp_path / "other.h5"), 0, 64)])
        else:
            layout = h5py.VirtualLayout((8,), "f8")
            layout[:] = h5py.VirtualSource(str(tmp_path / "other.h5"), "y", (8,))
            file.create_virtual_dataset("y", layout)
    for variable in (None, "y"):
        with pytest.raises(ValueError, match=r"never followed \(y\)"):
            read(tmp_path / "main.h5", variable=variable)
    with pytest.raises(ValueError, match="not one of"):
        read(tmp_path / "main.h5", variable="through")
    assert_array_equal(read(tmp_path / "main.h5", variable="own").y, Y)


def test_hdf5_dataset_far_larger_than_its_file_is_refused_but_costs_no_other(tmp_path):
    with h5py.File(tmp_path / "run.h5", "w") as file:
        file.create_dataset("huge", (10**12,), "f8", chunks=(1024,))
        file["y"] = Y
    with pytest.raises(ValueError, match="over the limit"):
        read(tmp_path / "run.h5", variable="huge")
    assert_array_equal(read(tmp_path / "run.h5", variable="y").y, Y)


def test_matlab_v73(tmp_path):
    matrix = np.arange(6.0).reshape(2, 3)
    with h5py.File(path := tmp_path / "run.mat", "w", userblock_size=512) as file:
        file["run/y"] = Y.view([("real", "f8"), ("imag", "f8")])[None]
        file["run/fs"], file["#refs#/a"], file["title"] = [[500.0]], matrix.T, np.array([[72], [105]], "u2")
        file["title"].attrs["MATLAB_class"] = np.bytes_("char")
        file.create_dataset("cells", data=[[file["#refs#/a"].ref]], dtype=h5py.ref_dtype)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    with pytest.raises(ValueError, match=r"any of cells\{1\} \(2x3\), run.y \(12\):"):
        read(path)
    record = read(path, variable="run.y")
    assert_array_equal(record.y, Y, strict=True)
    assert record.dt == (0.002,)
    assert_array_equal(read(path, variable="cells{1}").y, matrix)
    with pytest.raises(ValueError, match="truncated"):
        read_bytes(path.read_bytes()[:-100])
