import numpy as np
import pytest

from fasthr.io import read
from tests.io.files import (
    INDIRECT_WIDTH_HZ,
    LINE_HZ,
    WIDTH_HZ,
    assert_same,
    evolution,
    fid,
    plane,
    read_bytes,
    rows,
    write_varian,
)

TWO_D = {"ni": 6, "sw1": INDIRECT_WIDTH_HZ, "phase": [1, 2], "array": "phase"}


def states_rows():
    """Both axes turn backwards in the file."""
    turn = evolution().conj()
    return np.outer(np.stack([turn.real, turn.imag], axis=1).ravel(), fid().conj())


@pytest.mark.parametrize("dtype", [">i2", ">i4", ">f4"])
def test_sample_types_and_sign(tmp_path, dtype):
    record = read(write_varian(tmp_path, fid().conj() / 50, dtype=dtype))
    assert_same(record.y, fid() / 50)
    assert record.dt == (1 / WIDTH_HZ,)
    assert record.to_ppm(LINE_HZ) == pytest.approx(5.5)


def test_states(tmp_path):
    write_varian(tmp_path, states_rows(), **TWO_D, reffrq1=125.0, rfl1=500.0, rfp1=12500.0)
    record = read(tmp_path / "fid")
    assert_same(record.y, plane())
    assert record.dt == (1 / INDIRECT_WIDTH_HZ, 1 / WIDTH_HZ)
    assert record.to_ppm(125, axis=0) == pytest.approx(101)


@pytest.mark.filterwarnings("ignore:.*shape")
def test_states_agrees_with_nmrglues_conversion_to_nmrpipe(tmp_path):
    import nmrglue

    header, stored = nmrglue.varian.read(str(write_varian(tmp_path, states_rows(), **TWO_D)))
    converter = nmrglue.convert.converter()
    converter.from_varian(header, stored)
    nmrglue.pipe.write(str(tmp_path / "converted"), *converter.to_pipe())
    assert_same(read_bytes((tmp_path / "converted").read_bytes()).y, read(tmp_path).y)


@pytest.mark.parametrize(
    ("f1coef", "stored", "is_mirrored"),
    [
        ("1 0 0 0 0 0 -1 0", states_rows(), False),
        ("1 0 0 0 0 0 1 0", states_rows(), True),
        ("1 0 -1 0 0 -1 0 -1", rows("echo-antiecho").conj(), True),
        ("1 0 -1 0 0 1 0 1", rows("echo-antiecho").conj(), False),
    ],
)
def test_f1coef_gives_scheme_and_direction(tmp_path, f1coef, stored, is_mirrored):
    record = read(write_varian(tmp_path, stored, **TWO_D, f1coef=f1coef))
    assert_same(record.y, np.outer(evolution().conj() if is_mirrored else evolution(), fid()))


def test_phase_modulated(tmp_path):
    assert_same(read(write_varian(tmp_path, plane().conj(), ni=6, sw1=INDIRECT_WIDTH_HZ)).y, plane())


def test_arrayed_fids_are_snapshots(tmp_path):
    record = read(write_varian(tmp_path, plane().conj(), array="d2", d2=np.arange(6)))
    assert_same(record.y, plane())
    assert record.snapshot_axis == 0


@pytest.mark.parametrize(("array", "axis"), [("mix,phase", 1), ("phase,mix", 2)])
def test_arrayed_planes_in_either_order(tmp_path, array, axis):
    pairs = states_rows().reshape(6, 2, -1)
    stored = np.stack([pairs, 2 * pairs, 3 * pairs], axis=axis).reshape(36, -1)
    record = read(write_varian(tmp_path, stored, **TWO_D | {"array": array, "mix": [1, 2, 3]}))
    assert_same(record.y, np.multiply.outer([1, 2, 3], plane()))
    assert record.snapshot_axis == 0


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ({"status": 0x2}, "Varian spectrum"),
        ({"ni3": 4}, "ni3"),
        ({"nv": 64}, "imaging"),
        ({"sampling": "sparse"}, "sparse"),
        ({"ni": 12, "phase": 3, "array": ""}, "TPPI, which is not supported"),
        ({"f1coef": "1 0 2 0"}, "f1coef.*not supported"),
        ({"ni": 4}, "12 FIDs where ni and array call for 8"),
        ({"sw": "wide"}, "sw in procpar"),
    ],
)
def test_refusals(tmp_path, header, message):
    with pytest.raises(ValueError, match=message):
        read(write_varian(tmp_path, states_rows(), **TWO_D | header))


@pytest.mark.parametrize("length", [0, 20, 100, -3])
@pytest.mark.parametrize("name", ["fid", "procpar"])
def test_truncated(tmp_path, name, length):
    path = write_varian(tmp_path, fid()) / name
    path.write_bytes(path.read_bytes()[:length])
    with pytest.raises(ValueError, match=f"{name} is truncated"):
        read(tmp_path)


def test_missing_fid(tmp_path):
    (write_varian(tmp_path, fid()) / "fid").unlink()
    with pytest.raises(ValueError, match="fid is missing"):
        read(tmp_path)


@pytest.mark.parametrize(("f1coef", "ppm"), [("1 0 0 1", 99), ("1 0 0 -1", 101)])
def test_four_coefficients_give_the_direction_of_a_phase_modulated_axis(tmp_path, f1coef, ppm):
    scale = {"sw1": INDIRECT_WIDTH_HZ, "reffrq1": 125.0, "rfl1": 500.0, "rfp1": 12500.0}
    record = read(write_varian(tmp_path, plane().conj(), ni=6, f1coef=f1coef, **scale))
    assert record.to_ppm(125, axis=0) == pytest.approx(ppm)


def test_blocks_come_on_one_scale_which_is_applied_on_request(tmp_path):
    exponents = np.array([1, 1, 2, 3, 1, 0])
    write_varian(tmp_path, plane().conj() / 2.0 ** exponents[:, None], scales=exponents, ni=6)
    assert_same(read(tmp_path).y, plane() / 2)
    assert_same(read(tmp_path, scaled=True).y, plane())


def test_lsfid_moves_the_origin_only_while_it_is_used(tmp_path):
    record = read(write_varian(tmp_path, fid(48, 3).conj(), lsfid=3))
    assert_same(record.y, fid(45))
    assert record.dead_time == (0,)
    assert read(write_varian(tmp_path, fid(), lsfid=-2)).dead_time == (2 / WIDTH_HZ,)
    procpar = tmp_path / "procpar"
    procpar.write_text(procpar.read_text().replace("0 1 64\n1 -2", "0 0 64\n1 -2"))
    assert read(tmp_path).dead_time == (0,)


def test_lsfrq_moves_the_shifts(tmp_path):
    assert read(write_varian(tmp_path, fid(), lsfrq=500)).to_ppm(0) == pytest.approx(5)


def test_latin_1_in_procpar(tmp_path):
    assert_same(read(write_varian(tmp_path, fid().conj(), comment="50 \N{MICRO SIGN}l")).y, fid())


def test_an_arrayed_delay_gives_times(tmp_path):
    delays = [0.01, 0.02, 0.05, 0.1, 0.5, 2]
    assert read(write_varian(tmp_path, plane(), array="d2", d2=delays)).times[0].tolist() == delays
    assert read(write_varian(tmp_path, plane(), array="temp", temp=delays)).times is None


@pytest.mark.parametrize("how", ["fewer blocks", "short file", "empty blocks", "unfinished block"])
def test_stopped_run_keeps_its_whole_increments(tmp_path, how):
    scans = {"empty blocks": [4] * 7 + [0] * 5, "unfinished block": [4] * 7 + [1] + [0] * 4}.get(how, 4)
    write_varian(tmp_path, states_rows()[: 7 if how == "fewer blocks" else 12], scans=scans, **TWO_D)
    if how == "short file":
        (tmp_path / "fid").write_bytes((tmp_path / "fid").read_bytes()[: 32 + 7 * (28 + 8 * 48)])
    record = read(tmp_path)
    assert record.mask[:, 0].tolist() == [True] * 3 + [False] * 3
    assert_same(record.y, plane() * record.mask)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("array", "order"), [("phase,phase2", (0, 2, 3, 1)), ("phase2,phase", (0, 2, 1, 3))])
def test_three_dimensions_in_the_order_that_nmrglue_reads(tmp_path, array, order):
    from nmrglue import varian

    turn = np.exp((-0.1 + 0.9j) * np.arange(3))
    cube = np.multiply.outer(np.stack([turn.real, -turn.imag], axis=1), states_rows().reshape(6, 2, -1))
    header = TWO_D | {"array": array, "ni2": 3, "sw2": 200, "phase2": [1, 2], "np": 96}
    write_varian(tmp_path, cube.transpose(*order, 4).reshape(72, -1), **header)
    np.testing.assert_allclose(varian.read(str(tmp_path))[1], cube.reshape(6, 12, -1), atol=1)
    record = read(tmp_path)
    assert_same(record.y, np.multiply.outer(turn, plane()))
    assert record.dt == (1 / 200, 1 / INDIRECT_WIDTH_HZ, 1 / WIDTH_HZ)
