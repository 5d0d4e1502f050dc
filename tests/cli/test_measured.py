"""Each instrument's file goes to a table and a plot in one command, and gives its known values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fasthr
from fasthr._cli import main

pytest.importorskip("matplotlib")
pytest.importorskip("nmrglue")


@pytest.fixture
def estimate(data_dir, tmp_path):
    def estimate(file, flags=""):
        table, picture = tmp_path / "modes.csv", tmp_path / "fit.png"
        words = ["estimate", str(data_dir / file), *flags.split(), "-o", str(table), "--plot", str(picture)]
        assert main([*words, "--threads", "1"]) == 0
        assert picture.read_bytes().startswith(b"\x89PNG")
        return np.genfromtxt(table, delimiter=",", names=True, ndmin=1)

    return estimate


def distance_to_nearest(known, found):
    return np.abs(np.subtract.outer(known, found)).min(axis=1)


def left_over(record, table):
    """The RMS of what the table's modes leave of the signal, over the signal's own."""
    suffixes = [""] if record.y.ndim == 1 else [f"_{axis}" for axis in range(record.y.ndim)]
    frequency, damping = (
        np.column_stack([table[name + suffix] for suffix in suffixes]) for name in ("frequency", "damping")
    )
    modes = fasthr.Modes(frequency, damping, table["magnitude"] * np.exp(1j * table["phase"]), record.dt)
    return np.linalg.norm(record.y - modes.synthesize(record.y.shape)) / np.linalg.norm(record.y)


def test_ringdown(estimate):
    table = estimate("ringdown/analyser.mat", "--variable Time_chan_2 --skip 8")
    assert (distance_to_nearest([212.09, 34.05, 579.0], table["frequency"]) < [0.05, 0.05, 0.1]).all()


@pytest.mark.parametrize(
    ("flags", "rows"),
    [
        ("--band 1290 1340 -n 6", slice(0, 6)),
        ("--band -865 -812 -n 8", slice(6, 14)),
        ("--band -1360:-1285 -n 8", slice(14, 22)),
    ],
)
def test_proton_multiplets(estimate, data_dir, flags, rows):
    peer = np.genfromtxt(data_dir / "nmr_1h/peer_fit.csv", delimiter=",", names=True)[rows]
    table = estimate("nmr_1h/bruker", f"{flags} --sort frequency")
    assert_allclose(table["frequency"], peer["f_hz_from_carrier"], atol=0.3)
    assert_allclose(table["shift"], peer["ppm"], atol=1e-3)


def test_chloroform_triplet(estimate):
    table = estimate("nmr_13c/varian.fid", "--band 76.5 77.5 ppm -n 3 --sort frequency")
    assert_allclose(table["frequency"], [-5008.4, -4976.4, -4944.5], atol=0.2)
    assert table["shift"][1] == pytest.approx(77.0, abs=0.01)


def test_j_resolved_singlets(estimate, data_dir):
    table = estimate("nmr_jres/bruker", "--max-modes 16")
    dt = fasthr.io.read(data_dir / "nmr_jres/bruker").dt
    singlets = table["frequency_1"][np.abs(table["frequency_0"] * dt[0]) < 0.005] * dt[1]
    assert distance_to_nearest([-0.0650, -0.0736, -0.0566, -0.2282], singlets).max() < 1e-4


def test_radar_movers(estimate, data_dir):
    table = estimate("radar_cube/signal.npz")
    dt = fasthr.io.read(data_dir / "radar_cube/signal.npz").dt
    found = np.column_stack([table[f"frequency_{axis}"] for axis in range(3)]) * dt
    for mover in ((0.057, 0.063, 0.470), (-0.045, -0.15, 0.480)):
        assert (np.abs(found - mover) < [0.004, 0.03, 0.004]).all(axis=1).any()


def test_voxel_is_fitted_as_well_as_by_hlsvd(estimate, data_dir):
    record = fasthr.io.read(data_dir / "mrs_voxel/signal.npz")
    rms = np.sqrt(np.mean(np.abs(record.y) ** 2))
    assert rms * left_over(record, estimate("mrs_voxel/signal.npz", "-n 20")) < 17.43


def test_nmrpipe_carbon(estimate, data_dir):
    table = estimate("nmr_pipe/time.fid")
    assert left_over(fasthr.io.read(data_dir / "nmr_pipe/time.fid"), table) < 0.1
    assert distance_to_nearest([174], table["shift"]) < 3  # the carbonyls


def test_states_plane_has_a_mode_on_its_highest_peak(estimate, data_dir):
    table = estimate("nmr_states/time.fid", "--band all --band -2000 2000 --max-modes 12")
    record = fasthr.io.read(data_dir / "nmr_states/time.fid")
    spectrum = np.abs(np.fft.fft2(record.y))
    index = np.unravel_index(spectrum.argmax(), spectrum.shape)
    highest = [np.fft.fftfreq(n, dt)[k] for n, dt, k in zip(spectrum.shape, record.dt, index, strict=True)]
    assert np.hypot(table["frequency_0"] - highest[0], table["frequency_1"] - highest[1]).min() < 70


def test_a_spectrum_is_refused(data_dir, capsys):
    assert main(["estimate", str(data_dir / "nmr_pipe/synthetic_spectrum.fid")]) == 1
    assert "is a spectrum" in capsys.readouterr().err


def test_mirrored_is_offered_for_an_indirect_axis(data_dir, capsys):
    assert main(["estimate", str(data_dir / "nmr_jres/bruker"), "--band", "1:2ppm,all"]) == 2
    assert "--mirrored" in capsys.readouterr().err
