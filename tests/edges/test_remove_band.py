import numpy as np
import pytest
from numpy.testing import assert_allclose

from fasthr import Modes, remove_band
from scripts.benchmark.faults import white
from scripts.benchmark.water import BAND, DT, left_in_the_band, magnitude_error, voxel


@pytest.mark.parametrize("seed", [*range(12), 1228, 1567])  # in the last two, modes first run into each other
def test_metabolites_beside_a_far_stronger_misshapen_line(seed):
    metabolites, y = voxel(seed)
    assert magnitude_error(metabolites, remove_band(y, BAND, dt=DT)) < 0.02


@pytest.mark.parametrize("is_real", [False, True])
def test_the_tail_of_a_line_outside_stays(is_real):
    lines = Modes([0.1, 0.13], [-0.01, -0.02], [50, 1], is_real=is_real)
    assert_allclose(remove_band(lines.synthesize(600), (0.08, 0.12)), lines[1].synthesize(600), atol=1e-7)


def test_a_weak_band_among_many_stronger_lines():
    rng = np.random.default_rng(0)
    others = Modes(np.linspace(0.1, 0.45, 60), -0.002, np.exp(2j * np.pi * rng.random(60))).synthesize(4096)
    weak = Modes([-0.3], -0.002, [0.7]).synthesize(4096)
    assert np.linalg.norm(remove_band(others + weak, (-0.32, -0.28)) - others) < 0.15 * np.linalg.norm(weak)


def test_grids_on_any_axis_and_dask_give_what_single_signals_do():
    grid = np.array([voxel(seed)[1][:512] for seed in range(6)], np.complex64).reshape(2, 3, 512)
    expected = [[remove_band(y, BAND, dt=DT) for y in row] for row in grid]
    cleaned = remove_band(grid.transpose(0, 2, 1), BAND, dt=DT, axis=1, threads=2)
    assert cleaned.dtype == np.complex64
    assert_allclose(cleaned.transpose(0, 2, 1), expected, atol=1e-5)
    lazy = remove_band(pytest.importorskip("dask.array").from_array(grid, (1, 2, 100)), BAND, dt=DT)
    assert_allclose(lazy.compute(), expected, atol=1e-5)


def test_noise_and_zeros_stay_as_they_are():
    for y in (white(np.random.default_rng(1), 300), np.zeros(300)):
        assert (remove_band(y, (-0.1, 0.1)) == y).all()


@pytest.mark.parametrize(
    ("y", "band", "cause"),
    [([1, np.nan, 2, 3], (0, 0.1), "NaN"), (np.ones(9), (0.2, 0.1), "empty"), (np.ones(9), None, "band")],
)
def test_refusals(y, band, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        remove_band(y, band)


def test_measured_water_leaves_no_more_than_hlsvd(data_dir):
    stored = np.load(data_dir / "mrs_water" / "signal.npz")
    dt = float(stored["dt"].ravel()[-1])
    for y, cleaned, hlsvd in zip(stored["y"], remove_band(stored["y"], BAND, dt=dt), (17, 119), strict=True):
        assert left_in_the_band(y, cleaned, dt) <= hlsvd
