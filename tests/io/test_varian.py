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
        ("1 0 -1 0 0 -1 0 -1", rows("echo-antiecho").conj(), False),
        ("1 0 -1 0 0 1 0 1", rows("echo-antiecho").conj(), True),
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
        ({"ni2": 4}, "ni2"),
        ({"nv": 64}, "imaging"),
        ({"sampling": "sparse"}, "sparse"),
        ({"ni": 12, "phase": 3, "array": ""}, "TPPI, which is not supported"),
        ({"f1coef": "1 0 2 0"}, "f1coef.*not supported"),
        ({"ni": 8}, "12 FIDs where ni and array call for 16"),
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
