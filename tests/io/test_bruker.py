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


@pytest.mark.parametrize(("stored", "stated", "whole"), [(5, 5, 2), (9, 8, 4), (7, 12, 3), (8, 12, 4)])
def test_stopped_run_with_an_odd_or_spare_row_or_a_short_file(tmp_path, stored, stated, whole):
    record = read(write_bruker(tmp_path, rows("states")[:stored], acqu2s={"FnMODE": 4, "TD": stated}))
    assert_same(record.y[:whole], plane()[:whole])
    measured = np.ones(record.y.shape, bool) if record.mask is None else record.mask
    assert measured.all(axis=1).tolist() == [True] * whole + [False] * (math.ceil(stated / 2) - whole)


def test_stopped_series_has_only_its_acquired_snapshots(tmp_path):
    write_bruker(tmp_path, plane()[:4], acqu2s={"FnMODE": 1, "TD": 6})
    (tmp_path / "vdlist").write_text("10m\n250u\n1.5s\n2\n5\n10\n")
    record = read(tmp_path)
    assert (record.y.shape, record.mask, record.snapshot_axis) == ((4, 48), None, 0)
    assert record.times[0] == pytest.approx([0.01, 250e-6, 1.5, 2])


@pytest.mark.parametrize(
    ("program", "files", "is_series"),
    [
        ("<jresgpprqf>", {"fq1list": "O 500\n"}, False),
        ("<cosygpqf>", {"vdlist": "1\n" * 6}, False),
        ("<mine>", {"vdlist": "1\n" * 6, "pulseprogram": "; no vd\n d0\n d11 wr #0 id0\n"}, False),
        ("<mineqf>", {"vdlist": "1\n" * 6, "pulseprogram": " vd\n d11 wr #0 ivd\n"}, True),
        ("<cest>", {"fq1list": "bf ppm\n" + "1\n" * 6}, True),
    ],
)
def test_a_list_makes_snapshots_only_if_it_was_used(tmp_path, program, files, is_series):
    write_2d(tmp_path, "phase-modulated", PULPROG=program)
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert read(tmp_path).snapshot_axis == (0 if is_series else None)


def test_a_frequency_list_of_unknown_use_asks_for_the_scheme(tmp_path):
    (write_2d(tmp_path, "phase-modulated") / "fq1list").write_text("100\n")
    with pytest.raises(ValueError, match=r"left over.*scheme="):
        read(tmp_path)


@pytest.mark.parametrize("scheme", ["states", "states-tppi", "echo-antiecho"])
def test_reverse_leaves_the_indirect_axis_alone(tmp_path, scheme):
    write_jcamp(write_2d(tmp_path, scheme) / "pdata/1/procs", REVERSE="yes")
    assert_same(read(tmp_path).y, np.outer(evolution(), fid().conj()))


def test_scale_is_exposed_and_applied_on_request(tmp_path):
    fine, coarse = write_bruker(tmp_path / "1", fid(), NC=-2), write_bruker(tmp_path / "2", fid() / 2, NC=-1)
    assert_same(read(fine).y, fid())
    assert (read(fine).scale, read(fine, scaled=True).scale) == (0.25, 1)
    for directory in (fine, coarse):
        assert_same(read(directory, scaled=True).y, fid() / 4)


@pytest.mark.parametrize("order", [0, 1])
def test_three_dimensions_in_either_order(tmp_path, order):
    turn = np.exp((-0.1 + 0.9j) * np.arange(3))
    stored = np.multiply.outer(np.stack([turn.real, turn.imag], axis=1).ravel(), rows("echo-antiecho"))
    stored = (stored.swapaxes(0, 1) if order else stored).reshape(72, -1)
    write_bruker(tmp_path, stored, AQSEQ=order, acqu2s={"FnMODE": 6, "TD": 12})
    write_jcamp(tmp_path / "acqu3s", TD=6, FnMODE=4, SW_h=200)
    record = read(tmp_path)
    assert_same(record.y, np.multiply.outer(turn, plane()))
    assert record.dt == pytest.approx((1 / 200, 1e-3, 1 / WIDTH_HZ))
    write_jcamp(tmp_path / "acqu4s", TD=2)
    with pytest.raises(ValueError, match="4 or more dimensions"):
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
