"""`estimate` beside the bound, by Monte Carlo, and on measured data."""

import numpy as np
import pytest

from asv_benchmarks.accuracy import errors, noise_variance, noisy_copies, over_bound, residual_rms
from asv_benchmarks.measured import GOALS, has_its_lines
from asv_benchmarks.signals import PAPER, hard_cases
from fasthr import Modes, estimate, estimate_batch, montecarlo

HARD = hard_cases(rng=5)


def compare(number, snr_db, trials):
    truth, shape = PAPER[number]
    result = montecarlo.run(
        truth, shape, {"": lambda y: estimate(y, len(truth))}, snr_db, trials=trials, seed=7
    )
    return result.scores[""], result.bound


@pytest.mark.parametrize(
    ("number", "snr_db", "limit"), [(1, -3, 1.12), (2, -6, 1.1), (3, -6, 1.1), (4, -6, 1.1)]
)
def test_at_the_bound_in_strong_noise(number, snr_db, limit):
    score, bound = compare(number, snr_db, 1000)
    assert score.rmse.frequency / bound.frequency <= limit


@pytest.mark.parametrize("number", [2, 3, 4])
def test_few_outliers_at_minus_9_db(number):
    assert compare(number, -9, 500)[0].outliers <= 0.02


@pytest.mark.parametrize("number", PAPER)
def test_all_parameters_are_at_the_bound_from_10_to_120_db(number):
    score, bound = compare(number, [10, 30, 75, 120], 600)
    assert np.max(np.divide(score.rmse, bound)) <= 1.1


@pytest.mark.parametrize("name", HARD)
def test_hard_cases(name):
    truth, shape, snr_db = HARD[name]
    ys = list(noisy_copies(truth, shape, snr_db, 60 if name == "FID" else 200))
    assert over_bound(truth, shape, snr_db, estimate_batch(ys, len(truth))) <= 1.2
    assert np.mean(estimate_batch(ys).counts == len(truth)) >= 0.95


@pytest.mark.parametrize(("number", "snr_db"), [(1, 0), (2, -3), (3, -3), (4, -3), (5, 15)])
@pytest.mark.parametrize("knows_variance", [False, True])
def test_the_count_is_found(number, snr_db, knows_variance):
    truth, shape = PAPER[number]
    variance = noise_variance(truth.synthesize(shape), snr_db) if knows_variance else None
    fits = estimate_batch(list(noisy_copies(truth, shape, snr_db, 300)), noise_variance=variance)
    assert np.mean(fits.counts == len(truth)) >= 0.95


@pytest.mark.parametrize("shape", [(256,), (16, 16), (8, 8, 8), (12,)])
@pytest.mark.parametrize("is_real", [False, True])
@pytest.mark.parametrize("variance", [None, 1.0])
def test_false_alarms_on_pure_noise(shape, is_real, variance):
    parts = np.random.default_rng(3).standard_normal((2, 1500, *shape))
    noise = parts[0] if is_real else (parts[0] + 1j * parts[1]) / np.sqrt(2)
    assert np.mean(estimate_batch(noise, noise_variance=variance).counts > 0) <= 0.02


def test_the_false_alarm_rate_follows_the_option():
    noise = np.random.default_rng(4).standard_normal((1000, 256, 2)).view(complex)[..., 0]
    assert 0.04 < np.mean(estimate_batch(noise, false_alarm=0.2).counts > 0) <= 0.22


@pytest.mark.parametrize("is_real", [False, True])
def test_error_bars_hold_the_truth_95_percent_of_the_time(is_real):
    truth, shape = (
        Modes([[0.1, 0.2], [-0.3, 0.35]], [[-0.02, -0.01], [-0.03, 0]], [1, 0.7j], is_real=is_real),
        (16, 16),
    )
    held, variances = [], []
    for y in noisy_copies(truth, shape, 10, 1000):
        fit = estimate(y, 2)
        error, _ = errors(truth, fit, shape)
        std = fit[np.argsort(-fit.frequency[:, 0])].std
        held.append([np.mean(np.abs(e) <= 1.96 * s) for e, s in zip(error, std, strict=True)])
        variances.append(fit.noise_variance)
    np.testing.assert_allclose(np.mean(held, axis=0), 0.95, atol=0.02)
    assert np.mean(variances) == pytest.approx(noise_variance(truth.synthesize(shape), 10), rel=0.01)


@pytest.mark.parametrize(("number", "count"), [(1, 4), (3, 6), (3, 12)])
def test_too_large_a_count_does_not_spoil_the_true_modes(number, count):
    truth, shape = PAPER[number]
    fits = estimate_batch(list(noisy_copies(truth, shape, 20, 200)), count)
    assert (fits.counts == count).all()
    assert over_bound(truth, shape, 20, (fit[: len(truth)] for fit in fits)) <= 1.2


def test_with_a_given_count_a_close_pair_is_not_traded_for_a_peak_of_the_noise():
    truth, shape, _ = HARD["triplet in phase"]
    ys = list(noisy_copies(truth, shape, 15, 200))
    assert np.mean([residual_rms(y, estimate(y, 3)) < residual_rms(y, truth) for y in ys]) > 0.95


def test_complex64_is_at_the_bound_at_60_db():
    truth, shape = Modes([[0.1, 0.2, 0.3], [-0.2, 0.4, 0.1]], -0.01, [1, 0.6j]), (64, 64, 16)
    fits = [estimate(y.astype(np.complex64), 2) for y in noisy_copies(truth, shape, 60, 60)]
    assert over_bound(truth, shape, 60, fits) <= 1.1


@pytest.mark.parametrize(
    ("name", "count", "limit"),
    [("mrs_voxel", 20, 16.7), ("radar_cube", 20, 28.6), ("nmr_jres", 10, 1780), ("nmr_states", 10, 34.05)],
)
def test_measured_data_with_a_given_count(data_dir, name, count, limit):
    y = np.load(data_dir / name / "signal.npz")["y"]
    fit = estimate(y, count)
    assert len(fit) == count
    assert residual_rms(y, fit) <= limit


def test_the_measured_ringdown_with_no_options(data_dir):
    stored = np.load(data_dir / "ringdown" / "signal.npz")
    fit = estimate(stored["y"], dt=stored["dt"])
    for frequency, known_to in [(212.09, 0.05), (34.05, 0.05), (579.0, 0.1)]:
        assert np.abs(fit.frequency - frequency).min() <= known_to


def test_clutter_gives_no_modes_that_cancel(data_dir):
    y = np.load(data_dir / "radar_cube" / "signal.npz")["y"]
    fit = estimate(y, damped=False, snapshot_axis=1)
    assert fit.converged
    assert fit.magnitude.max() < np.abs(y).max()


def test_measured_data_says_what_ended_the_search(data_dir):
    y = np.load(data_dir / "radar_cube" / "signal.npz")["y"]
    fit = estimate(y, max_modes=30)
    assert fit.stop_reason == "max_modes"
    assert residual_rms(y, fit) < 30


@pytest.mark.parametrize("name", GOALS)
def test_default_options_meet_the_residual_and_have_the_known_lines(data_dir, name):
    y = np.load(data_dir / name / "signal.npz")["y"]
    fit = estimate(y)
    assert np.sqrt(np.mean(np.abs(y - fit.synthesize(y.shape)) ** 2)) <= GOALS[name].residual
    assert has_its_lines(name, fit)
    assert fit.converged
