import numpy as np
import pytest

from fasthr.io import read
from tests.io.files import (
    LINE_HZ,
    WIDTH_HZ,
    assert_same,
    evolution,
    fid,
    nmrpipe_bytes,
    peak_hz,
    plane,
    read_bytes,
    rows,
)


@pytest.mark.parametrize("order", "<>")
def test_byte_orders(order):
    record = read_bytes(nmrpipe_bytes(fid(), order=order))
    assert_same(record.y, fid())
    assert record.dt == (1 / WIDTH_HZ,)
    assert record.to_ppm(LINE_HZ) == pytest.approx(5.5)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("scheme", "header", "options"),
    [
        ("states", {}, {}),
        ("states-tppi", {"FDF1AQSIGN": 2}, {}),
        ("phase-modulated", {"FDF1QUADFLAG": 1, "FD2DPHASE": 0}, {}),
        ("echo-antiecho", {"FD2DPHASE": 0}, {"scheme": "echo-antiecho"}),
    ],
)
def test_each_scheme_gives_one_exponential(scheme, header, options, order):
    record = read_bytes(nmrpipe_bytes(rows(scheme), order=order, **header), **options)
    assert_same(record.y, plane())
    assert record.mask is None


def test_pending_sign_changes_are_applied():
    alternating = fid() * (-1) ** np.arange(48)
    assert_same(read_bytes(nmrpipe_bytes(alternating.conj(), FDF2AQSIGN=18)).y, fid())
    record = read_bytes(nmrpipe_bytes(rows("states-tppi"), FDF1AQSIGN=18))
    assert_same(record.y, np.outer(evolution().conj(), fid()))


def test_pseudo_2d_rows_are_snapshots():
    assert read_bytes(nmrpipe_bytes(plane(), FDF1QUADFLAG=1, FD2DPHASE=4)).snapshot_axis == 0


def test_pending_filter_delay():
    record = read_bytes(nmrpipe_bytes(fid(64, 10.25), FDDMXVAL=10.25))
    assert_same(record.y, fid(64, 10.25)[11:])
    assert record.start == pytest.approx((0.75 / WIDTH_HZ,))
    assert len(read_bytes(nmrpipe_bytes(fid(64), FDDMXVAL=10.25, FDDMXFLAG=-1)).y) == 64


def test_zero_fill_is_dropped():
    filled = np.pad(rows("states"), ((0, 4), (0, 16)))
    assert_same(read_bytes(nmrpipe_bytes(filled, FDF2APOD=48, FDF1APOD=6)).y, plane())


def test_region_cut_from_the_spectrum_keeps_its_shifts(tmp_path):
    from nmrglue import pipe, pipe_proc

    path = tmp_path / "region.fid"
    path.write_bytes(nmrpipe_bytes(fid(256), FDF2APOD=256, FDF2CENTER=129))
    region = pipe_proc.ext(*pipe_proc.ft(*pipe.read(str(path))), x1=41, xn=104)
    pipe.write(str(path), *pipe_proc.ft(*region, inv=True), overwrite=True)
    record = read(path)
    assert record.to_ppm(peak_hz(record.y, record.dt[0])) == pytest.approx(5.5, abs=0.005)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ({"FDF1FTFLAG": 1}, "spectrum along F1"),
        ({"FDF2FTFLAG": 1}, "spectrum along F2"),
        ({"FDTRANSPOSED": 1}, "transposed"),
        ({"FDDIMCOUNT": 3}, "one plane"),
        ({"FDDIMCOUNT": 9}, "damaged"),
        ({"FDDIMORDER2": 0}, "damaged"),
        ({"FDF2QUADFLAG": 1}, "real or sequential"),
        ({"FDF1QUADFLAG": 1, "FD2DPHASE": 1}, "TPPI, which is not supported"),
        ({"FDF1QUADFLAG": 1}, "not stated.*scheme="),
        ({"FDF1AQSIGN": 16}, "AQSIGN 16.*scheme="),
        ({"FD2DPHASE": 0}, "unclear.*scheme="),
        ({"FDSPECNUM": 10}, "more data than its header"),
    ],
)
def test_refusals(header, message):
    with pytest.raises(ValueError, match=message):
        read_bytes(nmrpipe_bytes(rows("states"), **header))


@pytest.mark.parametrize("length", [12, 2047, 2048, -384, -1])
def test_truncated(length):
    with pytest.raises(ValueError, match="truncated"):
        read_bytes(nmrpipe_bytes(rows("states"))[:length])


def test_a_filter_delay_that_the_header_omits_is_dropped():
    content = nmrpipe_bytes(fid(128, 40))
    assert_same(read_bytes(content).y, fid(88))
    assert len(read_bytes(content, group_delay=0).y) == 128


def test_an_echo_is_no_filter_delay():
    echo = np.exp(-np.abs(np.arange(128) - 60) / 10) + 0j
    assert len(read_bytes(nmrpipe_bytes(echo)).y) == 128
