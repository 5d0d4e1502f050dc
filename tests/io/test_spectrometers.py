"""JCAMP-DX, JEOL, Spinsolve and NIfTI-MRS."""

import gzip
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fasthr.io import read
from tests.io.exports import jcamp, jeol, nifti, write_spinsolve
from tests.io.files import LINE_HZ, WIDTH_HZ, assert_same, fid, plane, read_bytes


def assert_is_the_line(record, ppm=5.5):
    assert_same(record.y, fid())
    assert (record.dt, record.time_unit) == (pytest.approx((1 / WIDTH_HZ,)), ("s",))
    assert record.to_ppm(LINE_HZ) == pytest.approx(ppm)


@pytest.mark.parametrize("form", ["AFFN", "PAC", "SQZ", "DIFDUP"])
def test_jcamp_forms(form):
    assert_is_the_line(read_bytes(jcamp(fid() / 2, form)))
    runs = np.array([512, 5, 5, 5, 5, 7, 9, 11, 13, 13, 13, -50, 0, 0, 0, 0, 0, 0, 1, 2]) * (1 - 1j)
    assert_array_equal(read_bytes(jcamp(runs, form)).y, 2 * runs)


def test_jcamp_filter_delay_and_direction():
    record = read_bytes(jcamp(fid(64, 10.25) / 2, GRPDLY=10.25))
    assert_same(record.y, fid(64, 10.25)[11:])
    assert record.dead_time == pytest.approx((0.75 / WIDTH_HZ,))
    assert_is_the_line(read_bytes(jcamp(fid().conj() / 2), mirrored=True))


def test_jcamp_fid_is_found_beside_a_spectrum():
    blocks = jcamp(fid(), kind="NMR SPECTRUM") + jcamp(fid() / 2)
    linked = b"##TITLE= Both\n##JCAMP-DX= 5.01\n##DATA TYPE= LINK\n%s##END=\n"
    assert_is_the_line(read_bytes(linked % blocks))
    with pytest.raises(ValueError, match=r"2 FIDs.*recording="):
        read_bytes(linked % (blocks + jcamp(fid())))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (jcamp(fid(), kind="NMR SPECTRUM"), "JCAMP-DX spectrum"),
        (jcamp(fid(), kind="INFRARED SPECTRUM"), "JCAMP-DX spectrum"),
        (jcamp(fid(), kind="nD NMR FID"), "several dimensions"),
        (jcamp(fid())[:-200], "truncated"),
        (jcamp(np.arange(20) + 0j).replace(b"8H", b"8G"), "check value in row 2"),
        (jcamp(np.arange(20) + 0j).replace(b"JZ", b"JZ99999999999", 1), "repeats"),
        (jcamp(fid()).replace(b"VAR_DIM= 48", b"VAR_DIM= 50"), "48 values where VAR_DIM says 50"),
        (jeol(fid(), unit=26), "JEOL spectrum"),
        (jeol(fid())[:-8], "truncated"),
        (jeol(fid(), digital_filter="TRUE"), "group_delay="),
        (bytes(128) + b"DICM" + bytes(9), "DICOM.*spec2nii"),
        (b">>> Begin of header <<<\r\n", "RDA.*spec2nii"),
        (bytes(40) + b"<XProtocol>", "twix.*spec2nii"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(content, message):
    with pytest.raises(ValueError, match=message):
        read_bytes(content)


def test_philips_points_to_spec2nii(tmp_path):
    (tmp_path / "voxel.SDAT").write_bytes(bytes(64))
    with pytest.raises(ValueError, match="spec2nii"):
        read(tmp_path / "voxel.SDAT")


@pytest.mark.parametrize("order", "<>")
def test_jeol(order):
    assert_is_the_line(read_bytes(jeol(fid(), order=order)))
    record = read_bytes(jeol(fid(), order=order, digital_filter="TRUE", orders="2 17 22", factors="4  2"))
    assert (len(record.y), record.dead_time) == (41, pytest.approx((0.75 / WIDTH_HZ,)))


@pytest.mark.parametrize("part", ["", "data.1d", "acqu.par"])
def test_spinsolve(tmp_path, part):
    assert_is_the_line(read(write_spinsolve(tmp_path, fid()) / part))


def test_spinsolve_is_laid_out_as_nmrglue_reads_it(tmp_path):
    from nmrglue import spinsolve

    assert_array_equal(spinsolve.read(write_spinsolve(tmp_path, fid()))[1].conj(), read(tmp_path).y)


def test_spinsolve_series_and_spectrum(tmp_path):
    record = read(write_spinsolve(tmp_path, plane(), "data.2d", "T1"))
    assert_same(record.y, plane())
    assert record.snapshot_axis == 0
    with pytest.raises(ValueError, match="scheme="):
        read(write_spinsolve(tmp_path, plane(), "data.2d", "COSY"))
    with pytest.raises(ValueError, match="Spinsolve spectrum"):
        read(write_spinsolve(tmp_path, fid(), "spectrum.1d") / "spectrum.1d")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("header", [{}, {"version": 1}, {"unit": "unknown"}, {"unit": "msec", "dwell": 0.25}])
def test_nifti_voxel(pack, header):
    assert_is_the_line(read_bytes(pack(nifti(**header))), ppm=4.65 + 1.5)


def test_nifti_carrier_dead_time_and_nuclei():
    record = read_bytes(nifti(SpecFreqChemShift=4.7, RxOffset=-2, TxOffset=9, AcquisitionStartTime=3e-4))
    assert_is_the_line(record, ppm=2.7 + 1.5)
    assert record.dead_time == (3e-4,)
    assert_is_the_line(read_bytes(nifti(ResonantNucleus=["31P"])), ppm=1.5)
    assert_is_the_line(
        read_bytes(nifti(fid().conj().reshape(1, 1, 1, -1), ResonantNucleus=["129XE"])), ppm=1.5
    )


def test_nifti_grid_with_coils_and_echoes():
    gains = np.arange(1.0, 25).reshape(2, 3, 1, 1, 2, 2)
    echoes = {"dim_6": "DIM_INDIRECT_0", "dim_6_header": {"EchoTime": {"start": 0.03, "increment": 0.01}}}
    content = nifti(gains * fid()[:, None, None], **echoes)
    record = read_bytes(content)
    assert_same(record.y, gains.reshape(2, 3, 1, 4, 1) * fid())
    assert (record.batch_axes, record.snapshot_axis) == (3, 3)
    assert record.axis_names == ("x", "y", "z", "coil, indirect_0", "time")
    assert record.times[3] == pytest.approx([0.03, 0.04, 0.03, 0.04])
    one = read_bytes(content, channel="coil 1 indirect_0 0", rate=1000)
    assert_array_equal(one.y, record.y[:, :, :, 2])
    assert (one.dt, one.times, one.snapshot_axis) == ((1, 1, 1, 1e-3), None, None)


def test_nifti_refusals():
    for content, message in [
        (nifti(np.ones((2, 2, 2, 2))), "image.*spec2nii"),
        (nifti(unit="ppm"), "spectrum"),
        (nifti(dwell=0), "dwell time is 0"),
        (nifti()[:-8], "truncated"),
        (gzip.compress(nifti())[:-20], "truncated"),
    ]:
        with pytest.raises(ValueError, match=message):
            read_bytes(content)


def test_without_its_extra_a_format_is_still_recognised(monkeypatch):
    files = {
        "nibabel": nifti(),
        "nmrglue.fileio.jeol": jeol(fid()),
        "h5py": b"\x89HDF\r\n\x1a\n",
        "nptdms": b"TDSm",
        "skrf.io.touchstone": b"# GHz S MA R 50\n",
    }
    for module, content in files.items():
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(ImportError, match=rf"needs {module.partition('.')[0]}: install fasthr\[io\]"):
            read_bytes(content)
