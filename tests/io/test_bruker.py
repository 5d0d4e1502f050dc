import math

import numpy as np
import pytest

import fasthr
from fasthr.io import read
from tests.io.files import (
    INDIRECT_LINE_HZ,
    LINE_HZ,
    SCALE,
    WIDTH_HZ,
    assert_same,
    evolution,
    fid,
    plane,
    rows,
    write_bruker,
    write_jcamp,
)

FNMODE = {"phase-modulated": 1, "states": 4, "states-tppi": 5, "echo-antiecho": 6}


def write_2d(directory, scheme, **options):
    return write_bruker(directory, rows(scheme), acqu2s={"FnMODE": FNMODE[scheme]}, **options)


@pytest.mark.parametrize("padded", [True, False])
@pytest.mark.parametrize("dtype", ["<i4", ">i4", "<f8", ">f8"])
def test_byte_orders_and_padding(tmp_path, dtype, padded):
    record = read(write_bruker(tmp_path, fid(), dtype=dtype, padded=padded))
    assert_same(record.y, fid())
    assert (record.dt, record.time_unit) == ((1 / WIDTH_HZ,), ("s",))
    assert record.to_ppm(LINE_HZ) == pytest.approx(5.5)


@pytest.mark.parametrize("dtype", [">i4", "<f8"])
@pytest.mark.parametrize("scheme", FNMODE)
def test_each_scheme_gives_one_exponential(tmp_path, scheme, dtype):
    record = read(write_2d(tmp_path, scheme, dtype=dtype))
    assert_same(record.y, plane())
    assert record.dt == pytest.approx((1e-3, 1 / WIDTH_HZ))
    assert record.mask is None


@pytest.mark.parametrize("scheme", ["states", "states-tppi", "echo-antiecho"])
def test_mirrored_turns_the_indirect_axis_alone(tmp_path, scheme):
    write_2d(tmp_path, scheme)
    expected = np.outer(evolution().conj(), fid())
    assert_same(read(tmp_path, mirrored=True).y, expected)
    write_jcamp(tmp_path / "pdata/1/proc2s", REVERSE="yes")
    assert_same(read(tmp_path).y, expected)
    assert_same(read(tmp_path, mirrored=False).y, plane())
    assert read(tmp_path).to_ppm(INDIRECT_LINE_HZ, axis=0) == pytest.approx(99)


def test_echo_antiecho_agrees_with_nmrglues_rance_kay(tmp_path):
    from nmrglue.process.nmrtxt.rance_kay import bruk_ranceY

    states = bruk_ranceY({}, rows("echo-antiecho"))[1]
    assert_same(read(write_2d(tmp_path, "echo-antiecho")).y, (states[::2] + 1j * states[1::2]) / -2)


def test_phase_modulated_axis_has_ppm_only_once_its_direction_is_given(tmp_path):
    write_2d(tmp_path, "phase-modulated")
    with pytest.raises(ValueError, match="mirrored="):
        read(tmp_path).to_ppm(0, axis=0)
    assert read(tmp_path, mirrored=False).to_ppm(125, axis=0) == pytest.approx(101)
    assert read(tmp_path, mirrored=True).to_ppm(125, axis=0) == pytest.approx(99)


@pytest.mark.parametrize(
    ("acqus", "options", "delay"),
    [
        ({"GRPDLY": 67.98}, {}, 67.98),
        ({"GRPDLY": 76}, {}, 76),
        ({"GRPDLY": -1, "DSPFVS": 12, "DECIM": 16}, {}, 71.625),
        ({"GRPDLY": None, "DSPFVS": 10, "DECIM": 2}, {}, 44.75),
        ({"GRPDLY": None, "DSPFVS": 10, "DECIM": 2, "DIGMOD": 0}, {}, 0),
        ({"GRPDLY": 76}, {"group_delay": 10.5}, 10.5),
    ],
)
def test_group_delay_leaves_the_true_phase_at_the_origin(tmp_path, acqus, options, delay):
    record = read(write_bruker(tmp_path, fid(128, delay), **acqus), **options)
    assert len(record.y) == 128 - math.ceil(delay)
    modes = fasthr.Modes([[LINE_HZ]], [[-60]], record.y[:1], dt=record.dt)
    assert record.amplitude_at_origin(modes) == pytest.approx([SCALE], abs=2)


@pytest.mark.parametrize("part", ["fid", "acqus", "pdata", "pdata/1", "pdata/1/procs"])
def test_any_path_inside_the_experiment(tmp_path, part):
    write_jcamp(write_bruker(tmp_path, fid()) / "pdata/1/procs", SF=500.0)
    assert_same(read(tmp_path / part).y, fid())


def test_reference_comes_from_the_named_processing(tmp_path):
    write_bruker(tmp_path, fid())
    write_jcamp(tmp_path / "pdata/2/procs", SF=500.001)
    write_jcamp(tmp_path / "pdata/10/procs", SF=500.002)
    assert read(tmp_path).to_ppm(0) == pytest.approx(2, abs=1e-4)
    assert read(tmp_path / "pdata/10").to_ppm(0) == pytest.approx(0)


def test_reverse_conjugates_the_direct_axis(tmp_path):
    write_jcamp(write_bruker(tmp_path, fid().conj()) / "pdata/1/procs", REVERSE="yes")
    assert_same(read(tmp_path).y, fid())


def test_scheme_from_the_option_or_from_mc2(tmp_path):
    write_bruker(tmp_path, rows("states-tppi"), acqu2s={"FnMODE": 0})
    with pytest.raises(ValueError, match=r"not stated.*scheme="):
        read(tmp_path)
    assert_same(read(tmp_path, scheme="states-tppi").y, plane())
    write_jcamp(tmp_path / "pdata/1/proc2s", MC2=4)
    assert_same(read(tmp_path).y, plane())


def test_delay_list_makes_the_rows_snapshots(tmp_path):
    (write_2d(tmp_path, "phase-modulated") / "vdlist").write_text("1\n2\n")
    record = read(tmp_path)
    assert (record.snapshot_axis, record.time_unit) == (0, (None, "s"))


def test_stopped_run_is_masked(tmp_path):
    fids = rows("states")
    fids[9:] = 0
    record = read(write_bruker(tmp_path, fids, acqu2s={"FnMODE": 4}))
    assert record.mask[:, 0].tolist() == [True] * 4 + [False] * 2
    assert_same(record.y, plane() * record.mask)


def test_non_uniform_sampling(tmp_path):
    schedule = [0, 5, 2, 3]
    fids = rows("states-tppi", 8).reshape(8, 2, -1)[schedule].reshape(8, -1)
    write_bruker(tmp_path, fids, FnTYPE=2, acqu2s={"FnMODE": 5, "NusTD": 16})
    with pytest.raises(ValueError, match="nuslist is missing"):
        read(tmp_path)
    (tmp_path / "nuslist").write_text("0\n5\n5\n3\n")
    with pytest.raises(ValueError, match="a different grid point"):
        read(tmp_path)
    (tmp_path / "nuslist").write_text("0\n5\n2\n3\n")
    record = read(tmp_path)
    assert np.flatnonzero(record.mask[:, 0]).tolist() == sorted(schedule)
    assert_same(record.y, plane(8) * record.mask)


@pytest.mark.parametrize(
    ("header", "options", "message"),
    [
        ({"acqu2s": {"FnMODE": 3}}, {}, "TPPI, which is not supported"),
        ({"acqu2s": {"FnMODE": 2}}, {}, "QSEQ, which is not supported"),
        ({}, {"scheme": "tppi"}, "scheme='tppi' is not supported"),
        ({"acqu2s": {"FnMODE": 4, "TD": 4}}, {}, "more data than TD says"),
        ({"AQ_mod": 0}, {}, "single-channel"),
        ({"AQ_mod": 2}, {}, "sequential"),
        ({"DTYPA": 1}, {}, "DTYPA=1"),
        ({"TD": 0}, {}, "nothing was acquired"),
        ({"SW_h": None}, {}, "no number for SW_h"),
        ({"GRPDLY": -1, "DSPFVS": 12, "DECIM": 7}, {}, "DECIM=7.*group_delay="),
        ({"GRPDLY": 76}, {}, "leaves none of the 48"),
        ({}, {"group_delay": -1}, "0 or more"),
    ],
)
def test_refusals(tmp_path, header, options, message):
    write_bruker(tmp_path, rows("states"), **{"acqu2s": {"FnMODE": 4}} | header)
    with pytest.raises(ValueError, match=message):
        read(tmp_path, **options)


def test_odd_number_of_paired_rows(tmp_path):
    with pytest.raises(ValueError, match="in pairs, and this has 5"):
        read(write_bruker(tmp_path, rows("states")[:5], acqu2s={"FnMODE": 4}))


def test_three_dimensions_are_refused(tmp_path):
    write_jcamp(write_2d(tmp_path, "states") / "acqu3s", TD=2)
    with pytest.raises(ValueError, match="3 or more dimensions"):
        read(tmp_path)


def test_scheme_is_refused_without_an_indirect_axis(tmp_path):
    with pytest.raises(ValueError, match="this FID has none"):
        read(write_bruker(tmp_path, fid()), scheme="states")


def test_spectrum_is_refused(tmp_path):
    write_jcamp(write_bruker(tmp_path, fid()) / "pdata/1/procs", SF=500.0)
    (tmp_path / "pdata/1/1r").write_bytes(bytes(64))
    with pytest.raises(ValueError, match="Bruker spectrum"):
        read(tmp_path / "pdata/1/1r")
    (tmp_path / "fid").unlink()
    with pytest.raises(ValueError, match="neither fid nor ser"):
        read(tmp_path)


@pytest.mark.parametrize("share", [0, 0.3, 0.9])
@pytest.mark.parametrize("name", ["ser", "acqus", "acqu2s"])
def test_truncated(tmp_path, name, share):
    path = write_2d(tmp_path, "states") / name
    content = path.read_bytes()
    path.write_bytes(content[: int(share * len(content)) - bool(share) * 4])
    with pytest.raises(ValueError, match=f"{name} is truncated"):
        read(tmp_path)


def test_folder_of_experiments_lists_them(tmp_path):
    for number in ("10", "11"):
        write_bruker(tmp_path / number, fid())
    with pytest.raises(ValueError, match=r"\(10, 11\)"):
        read(tmp_path)
