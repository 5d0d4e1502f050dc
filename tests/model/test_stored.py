"""What a release wrote opens, whole. `tests/stored/cc5ec91` was written by that commit."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import fasthr

STORED = Path(__file__).parents[1] / "stored" / "cc5ec91"
EXPECTED = json.loads((STORED / "expected.json").read_text())


def load(name):
    return (
        pickle.loads((STORED / name).read_bytes())
        if name.endswith(".pickle")
        else fasthr.Modes.load(STORED / name)
    )


@pytest.mark.parametrize("name", sorted(set(EXPECTED) - {"plan.pickle"}))
def test_values_open_and_survive_another_pickle(name):
    for stored in (load(name), pickle.loads(pickle.dumps(load(name)))):
        assert np.ma.filled(stored.frequency, 0).tolist() == EXPECTED[name]
        assert repr(stored)


def test_a_batch_keeps_its_errors_and_summaries():
    fits = load("fits.pickle")
    assert fits.stop_reason.tolist() == ["n_modes", "n_modes", "failed", "n_modes"]
    assert "NaN" in fits.errors[2]
    assert fits[0] == load("fit.pickle")
    assert fits[0].noise_variance == load("fit.pickle").noise_variance


def test_a_plan_goes_on_from_its_last_frame():
    fit = load("plan.pickle").track(np.load(STORED / "frame.npy"))
    np.testing.assert_allclose(fit.frequency, EXPECTED["plan.pickle"], rtol=0, atol=1e-9)
    assert sorted(fit.ids) == [0, 1]


def test_a_plan_keeps_every_option():
    plan = load("plan_with_options.pickle")
    truth = fasthr.Modes([[20, 0.2], [30, -0.1]], 0, [[1, 2], [0.5, 1]], dt=(0.01, 1), snapshot_axis=0)
    y = truth.synthesize((16, 12))
    y[:, :, 5] = np.nan
    fit = plan.track(y)
    np.testing.assert_allclose(fit.frequency, [[20, 0.2]])
    assert (fit.ids.tolist(), fit.noise_variance, fit.damping.any()) == ([0], 1e-4, False)


def test_the_other_public_values_open():
    errors, grid, sparse = load("others.pickle")
    assert type(errors) is fasthr.Uncertainty
    assert grid == fasthr.Multigrid.published()
    assert sparse.support.tolist() == [1, 3]


def test_pickles_of_the_second_layout():
    folder = STORED.parent / "pickles-2"
    y, (plan, fit, fits) = np.load(folder / "frame.npy"), pickle.loads((folder / "all.pickle").read_bytes())
    assert (fit.onset, fit.warnings, fit.noise.coloured_axes) == (60, (), (0,))
    assert np.flatnonzero(~fit.mask).tolist() == [*range(60), 500]
    assert fits.onset.tolist() == [60, 60]
    assert fits[1] == fit
    followed = plan.track(y)
    assert followed.ids.tolist() == fit.ids.tolist()
    np.testing.assert_allclose(followed.frequency, fit.frequency, atol=1e-5)


@pytest.mark.parametrize("name", ["fit-2-shared-phase.json", "pickles-2/shared-phase.pickle"])
def test_a_fit_with_a_shared_phase_opens(name):
    fit = load(f"../{name}")
    frequency, time = np.array([-900, 700, 150]), 2e-4 * np.arange(1024)
    lines = fasthr.Modes(frequency, -20, [3, 2, 1] * np.exp(1j + 2j * np.pi * frequency * 1e-4), dt=2e-4)
    assert fit.shared_phase == pytest.approx((1, 1e-4), rel=0.01)
    assert fit.synthesize(1024) == pytest.approx(
        lines.synthesize(1024) * np.exp(-((12 * time) ** 2)), abs=0.02
    )
    assert fit.std.magnitude.max() < 0.01
