"""Real instruments' files, against arrays and values that come with them."""

import numpy as np
import pytest

from fasthr.io import read
from tests.io.files import peak_hz

SETS = ("mrs_voxel", "nmr_13c", "nmr_1h", "nmr_jres", "nmr_pipe", "nmr_states", "radar_cube", "ringdown")


def reference(data_dir, name):
    with np.load(data_dir / name / "signal.npz") as arrays:
        return arrays["y"], np.atleast_1d(arrays["dt"])


@pytest.mark.parametrize(
    ("name", "file", "options"),
    [
        ("nmr_1h", "bruker", {}),
        ("nmr_jres", "bruker", {}),
        ("nmr_pipe", "time.fid", {}),
        ("ringdown", "analyser.mat", {"variable": "Time_chan_2", "skip": 8}),
        *((name, "signal.npz", {}) for name in SETS),
    ],
)
def test_samples_and_steps(data_dir, name, file, options):
    y, dt = reference(data_dir, name)
    record = read(data_dir / name / file, **options)
    np.testing.assert_array_equal(record.y, y)
    np.testing.assert_allclose(record.dt, dt, rtol=1e-5)
    assert record.mask is None


def test_proton_shifts_match_the_peer_fit(data_dir):
    record = read(data_dir / "nmr_1h/bruker")
    peer = np.genfromtxt(data_dir / "nmr_1h/peer_fit.csv", delimiter=",", names=True)
    np.testing.assert_allclose(record.to_ppm(peer["f_hz_from_carrier"]), peer["ppm"], atol=2e-4)
    highest = peak_hz(record.y, record.dt[0], *record.to_hz([6.5, 6.7]))
    assert record.to_ppm(highest) == pytest.approx(6.6299, abs=2e-3)


@pytest.mark.parametrize(("name", "offset_ppm"), [("nmr_1h", 8.9987), ("nmr_jres", 14.967)])
def test_upper_edge_is_topspins_offset(data_dir, name, offset_ppm):
    record = read(data_dir / name / "bruker")
    assert record.to_ppm(0.5 / record.dt[-1]) == pytest.approx(offset_ppm, abs=1e-4)


def test_j_resolved_singlet(data_dir):
    record = read(data_dir / "nmr_jres/bruker")
    assert peak_hz(record.y.sum(axis=0), 1.0) == pytest.approx(-0.0650, abs=3e-4)
    assert record.ppm[0] is None
    assert record.snapshot_axis is None


def test_varian_is_conjugated_so_that_chloroform_is_at_77_ppm(data_dir):
    y, dt = reference(data_dir, "nmr_13c")
    record = read(data_dir / "nmr_13c/varian.fid")
    np.testing.assert_array_equal(record.y, y.conj())
    np.testing.assert_allclose(record.dt, dt)
    triplet = np.array([-5008.4, -4976.4, -4944.5])
    found = [peak_hz(record.y, record.dt[0], hz - 15, hz + 15) for hz in triplet]
    np.testing.assert_allclose(found, triplet, atol=0.5)
    np.testing.assert_allclose(record.to_ppm(found), [76.79, 77.0, 77.21], atol=0.02)


def test_states_rows_are_combined(data_dir):
    y, dt = reference(data_dir, "nmr_states")
    record = read(data_dir / "nmr_states/time.fid")
    assert record.y.shape == (166, 1500)
    np.testing.assert_allclose(record.y[:, :560], y, atol=1e-4)
    np.testing.assert_allclose(record.dt, dt, rtol=1e-6)


def test_three_dimensional_stream(data_dir):
    from nmrglue import pipe

    path = data_dir / "nmr_pipe/synthetic_3d.fid"
    stored = pipe.read(str(path))[1]
    planes = stored[::2] + 1j * stored[1::2]
    record = read(path)
    np.testing.assert_allclose(record.y, planes[:, ::2] + 1j * planes[:, 1::2])
    assert record.dt == pytest.approx((1e-4, 5e-5, 2e-5))
    assert [scale.carrier_ppm for scale in record.ppm] == pytest.approx([120, 99, 4.7])


def test_spectrum_is_refused(data_dir):
    with pytest.raises(ValueError, match="is a spectrum along F2"):
        read(data_dir / "nmr_pipe/synthetic_spectrum.fid")


def test_analyser_file_asks_for_the_variable(data_dir):
    path = data_dir / "ringdown/analyser.mat"
    with pytest.raises(ValueError, match=r"Time_chan_2 \(4096\).*variable="):
        read(path)
    record = read(path, variable="Time_chan_2", skip=8)
    assert peak_hz(record.y, record.dt[0], 100, 400) == pytest.approx(212.09, abs=0.2)


def test_an_analyser_s_summed_times_give_its_rate(data_dir):
    record = read(data_dir / "ringdown/analyser.mat", variable="Time_chan_2", time="Time_domain")
    assert (record.dt, record.mask) == ((1 / 1280,), None)
