"""`robust=True`: fitting only what is a free decay."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fasthr import Modes, Plan, add_noise, estimate, estimate_batch
from fasthr._cli import main
from scripts.benchmark import faults, noise

RING = Modes([50, 180], [-4, -7], [1, 0.6j], dt=1e-3, is_real=True)


def hit(onset, seed=0, offset=0.0):
    y = np.r_[np.zeros(onset), RING.synthesize(1200 - onset)]
    return y + offset + 0.01 * np.random.default_rng(seed).standard_normal(1200)


@pytest.mark.parametrize("kind", noise.FAULTS)
def test_spoiled_rings(kind):
    assert noise.share_right(kind, 40, seed=1) >= 0.925


def test_clean_signals_get_the_plain_fit():
    for trial, plain in faults.outcomes("clean", 40, seed=2):
        fit = estimate(trial.y, robust=True, **trial.options)
        assert (fit.onset, fit.mask.sum()) == (0, plain.mask.sum())
        assert_allclose(fit.frequency, plain.frequency, atol=0.1 * plain.std.frequency.max())


def test_time_0_is_the_onset_and_before_it_is_the_offset():
    y = hit(150, offset=0.3)
    y[[40, 700]] += 2
    fit = estimate(y, dt=1e-3, robust=True)
    assert fit.onset == pytest.approx(0.15)
    assert np.flatnonzero(~fit.mask).tolist() == [*range(150), 700]
    assert_allclose(fit.amplitude[np.argsort(fit.frequency[:, 0])], [0.3, 1, 0.6j], atol=0.01)
    assert_allclose(fit.synthesize(1200), np.r_[np.zeros(150), RING.synthesize(1050)] + 0.3, atol=0.01)
    assert fit.warnings == ()


def test_a_source_that_is_still_on():
    driven = Modes([0.05], 0, [1], is_real=True).synthesize(400)
    y = add_noise(np.r_[driven, Modes([0.05], -0.005, [1], is_real=True).synthesize(1000)], 35, 0)
    for count in (None, 1):
        fit = estimate(y, count, robust=True)
        assert abs(fit.onset - 400) < 15
        assert_allclose(fit.damping, [[-0.005]], rtol=0.02)


def test_a_filters_last_samples_in_every_row():
    truth = Modes([[0.1, 0.2], [-0.3, 0.35]], -0.005, [1, 0.5])
    y = add_noise(truth.synthesize((100, 300)), 20, 0)
    y[:, -4:] += np.outer(faults.white(np.random.default_rng(1), 100), [1, 2, 4, 8])
    fit = estimate(y, robust=True)
    assert len(fit) == 2
    assert (np.abs(fit.damping + 0.005) < 4 * fit.std.damping).all()
    assert fit.mask[:, :-4].mean() > 0.999


@pytest.mark.parametrize("options", [{"band": (30, 80)}, {"mask": np.arange(1200) % 7 > 0}, {"n_modes": 2}])
def test_with_other_options(options):
    y = hit(200).clip(-0.8, 0.8)
    fit = estimate(y, dt=1e-3, robust=True, **options)
    assert fit.onset == pytest.approx(0.2, abs=0.002)
    assert abs(fit.damping[0, 0] + 4) < 4 * fit.std.damping[0, 0] < 0.2


def test_snapshots_share_an_onset():
    fit = estimate(np.column_stack([hit(90, 0), -hit(90, 1), hit(90, 2, 1.0)]), snapshot_axis=1, robust=True)
    assert (len(fit), fit.onset, fit.mask.shape) == (3, 90, (1200, 3))
    assert_allclose(fit.synthesize((1200, 3))[:90], [[0, 0, 1]] * 90, atol=0.01)


def test_plans_batches_files_and_the_command(tmp_path, capsys):
    ys, plan = [hit(100), hit(0), hit(260)], Plan(1200, dtype=float, robust=True)
    assert [(fit.onset, sorted(fit.ids)) for fit in map(plan.track, ys)] == [
        (100, [0, 1]),
        (0, [0, 1]),
        (260, [0, 1]),
    ]
    fits = estimate_batch([*ys, ys[0] * np.nan], robust=True)
    assert fits.onset.tolist() == [100, 0, 260, 0]
    assert fits.failed.tolist() == [False, False, False, True]
    assert fits[0] == estimate(ys[0], robust=True)
    for fit, version in [(fits[0], 2), (fits[1], 1)]:
        fit.save(tmp_path / "fit.json")
        assert json.loads((tmp_path / "fit.json").read_text())["version"] == version
        assert (Modes.load(tmp_path / "fit.json").synthesize(1200) == fit.synthesize(1200)).all()
    np.save(tmp_path / "y.npy", ys[0])
    assert main(["estimate", str(tmp_path / "y.npy"), "--robust", "--noise", "white"]) == 0
    assert "at the onset, sample 100" in capsys.readouterr().out


def test_a_measured_hammer_test(data_dir):
    y = np.loadtxt(data_dir / "instruments" / "impact.lvm", skiprows=23, max_rows=8192, usecols=1)
    fit = estimate(y, dt=1 / 1024, robust=True)
    assert 83 <= fit.onset * 1024 <= 100
    assert np.abs(fit.frequency - [19.78, 21.17, 235.83]).min(axis=0).max() < 0.03
