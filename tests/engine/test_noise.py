"""Noise that is not white."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fasthr import Modes, Noise, Plan, add_noise, crlb, estimate, estimate_batch
from scripts.benchmark import noise as scenes
from scripts.benchmark.faults import white

RED = Noise([1, 0.9])
PAIR = Modes([0.03, 0.3], -0.002, [1, 0.2j])


def in_red(seed, snr_db=5):
    return add_noise(PAIR.synthesize(2000), snr_db, seed, noise=RED)


def deviations(fit, truth):
    off = (fit.frequency[:, None] - truth.frequency + 0.5) % 1 - 0.5
    return np.abs(off / fit.std.frequency[:, None]).max(axis=2).min(axis=0)


@pytest.mark.parametrize("name", scenes.SCENES)
def test_scenes(name):
    score = scenes.score(name, 120 if name in ("red", "1/f") else 40, seed=1)
    assert score.found >= 0.97
    assert score.false <= 0.15
    assert 0.9 <= score.covered <= 0.99
    assert score.error <= 1.25


@pytest.mark.parametrize("shape", [(600,), (40, 30), (8, 8, 40)])
@pytest.mark.parametrize("count", [None, 2])
def test_white_noise_stays_white(shape, count):
    truth = Modes([[0.1] * len(shape), [-0.3] * len(shape)], -0.01, [1, 0.5])
    for seed in range(15):
        y = add_noise(truth.synthesize(shape), 0, seed)
        fit = estimate(y, count)
        assert fit.noise.is_white
        assert fit == estimate(y, count, noise="white")


def test_the_fit_tells_its_noise_and_keeps_it(tmp_path):
    fit, points = estimate(in_red(0)), np.linspace(-0.5, 0.5, 21)
    fit.save(tmp_path / "fit.json")
    assert fit.noise_variance == pytest.approx(
        np.mean(np.abs(in_red(0) - PAIR.synthesize(2000)) ** 2), rel=0.25
    )
    for copy in (fit, fit[:1], Modes.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        assert_allclose(np.log(copy.noise.spectrum(0, points) / RED.spectrum(0, points)), 0, atol=0.4)
    bound = crlb(fit, 2000, fit.noise_variance, noise=fit.noise)
    for error, variance in zip(fit.std, bound, strict=True):
        assert_allclose(error**2, variance, rtol=1e-6)


def test_white_and_a_given_variance_are_plain_least_squares():
    y = in_red(1)
    for options in ({"noise": "white"}, {"noise_variance": 0.05}):
        fit = estimate(y, 2, **options)
        atoms = np.exp(np.outer(np.arange(2000), np.log(fit.poles[:, 0])))
        assert fit.noise.is_white
        assert_allclose(fit.amplitude, np.linalg.lstsq(atoms, y)[0], rtol=1e-6)


def test_coloured_learns_what_auto_would_pass_over():
    y = add_noise(PAIR.synthesize(2000), 5, 0, noise=Noise([1, 0.09]))
    assert estimate(y).noise.is_white
    assert estimate(y, noise="coloured").noise.covariance(0, 2)[1, 0].real == pytest.approx(0.09, abs=0.05)


def test_too_low_a_count_leaves_lines_and_not_colour():
    rng = np.random.default_rng(0)
    y = add_noise(Modes(rng.uniform(0, 0.2, 30), -0.0005, white(rng, 30)).synthesize(2000), 30, rng)
    fit = estimate(y, 5)
    assert fit.noise.is_white
    assert "misfit" in fit.warnings


@pytest.mark.parametrize("damping", [0, -0.003])
def test_crowded_lines_are_not_noise(damping):
    rng = np.random.default_rng(1)
    truth = Modes(
        (np.arange(40) + rng.uniform(0.2, 0.8, 40)) / 300, damping, np.exp(2j * np.pi * rng.random(40))
    )
    fit = estimate(add_noise(truth.synthesize(2048), 25, rng))
    assert (len(fit), fit.noise.is_white) == (40, True)


@pytest.mark.parametrize("is_real", [False, True])
def test_correlated_snapshots(is_real):
    covariance = 0.8 ** np.abs(np.subtract.outer(*[np.arange(4)] * 2)) * np.outer(*[[1, 2, 0.5, 1]] * 2)
    truth = Modes(
        [0.1, 0.27], -0.003, white(np.random.default_rng(0), (2, 4)), is_real=is_real, snapshot_axis=0
    )
    noise, clean = Noise(covariance, None), truth.synthesize(800)
    fits = estimate_batch([add_noise(clean, 5, seed, noise=noise) for seed in range(60)], snapshot_axis=0)
    assert np.mean(fits.counts == 2) > 0.9
    fits = [fit[np.argsort(fit.frequency[:, 0])] for fit in fits if len(fit) == 2]
    bound = crlb(truth, 800, np.mean(np.abs(clean) ** 2) / 10**0.5, noise=noise)
    for name in ("frequency", "magnitude"):
        errors = np.array([getattr(fit, name) - getattr(truth, name) for fit in fits])
        assert np.mean(errors**2 / getattr(bound, name)) == pytest.approx(1, abs=0.3)
        assert_allclose(
            np.mean([getattr(fit.std, name) ** 2 for fit in fits], axis=0), getattr(bound, name), rtol=0.25
        )


@pytest.mark.parametrize(
    "options",
    [{"mask": np.arange(2000) % 100 > 9}, {"band": (0, 0.35)}, {"robust": True}, {"n_modes": 2}],
    ids=["mask", "band", "robust", "count"],
)
def test_colour_with_other_options(options):
    fits = [estimate(in_red(seed), **options) for seed in range(20)]
    assert np.mean([len(fit) == 2 for fit in fits]) >= 0.85
    assert np.max([deviations(fit, PAIR) for fit in fits]) < 4.5


def test_a_band_that_holds_half_of_a_red_peak_learns_its_colour():
    assert max(len(estimate(in_red(seed), band=(0, 0.35))) for seed in range(70)) <= 3


def test_colour_along_one_axis_and_gaps_along_another():
    truth, rows = (
        Modes([[0.1, 0.04], [-0.2, 0.3]], -0.005, [1, 0.2]),
        np.random.default_rng(0).random((24, 1)) < 0.6,
    )
    fit = estimate(add_noise(truth.synthesize((24, 200)), -5, 0, noise=Noise(None, [1, 0.9])), mask=rows)
    assert (len(fit), fit.noise.coloured_axes) == (2, (1,))
    assert_allclose(
        fit.std.frequency**2,
        crlb(fit, (24, 200), fit.noise_variance, mask=rows, noise=fit.noise).frequency,
        rtol=1e-6,
    )


def test_single_precision():
    truth, shape = Modes([[0.1, 0.02], [-0.2, 0.3]], 0, [1, 0.1]), (128, 256)
    fit = estimate(add_noise(truth.synthesize(shape), 0, 0, noise=Noise(None, [1, 0.9])).astype(np.complex64))
    assert len(fit) == 2
    assert deviations(fit, truth).max() < 4


@pytest.mark.parametrize("count", [None, 2])
def test_tracking_follows_the_noise_as_it_drifts(count):
    plan, right = Plan(2000, count), 0
    for seed, correlation in enumerate(np.r_[np.linspace(0.9, -0.6, 40), np.zeros(10)]):
        fit = plan.track(add_noise(PAIR.synthesize(2000), 10, seed, noise=Noise([1, correlation])))
        right += sorted(fit.ids) == [0, 1]
        assert fit.noise.covariance(0, 2)[1, 0].real == pytest.approx(correlation, abs=0.35)
    assert right >= 46
    assert fit.noise.is_white


def test_plans_and_batches_give_what_estimate_gives():
    ys = [in_red(0), add_noise(PAIR.synthesize(2000), 5, 1), in_red(2)]
    plan = Plan(2000)
    for y, in_batch in zip(ys, estimate_batch(ys, threads=1), strict=True):
        assert repr(estimate(y)) == repr(plan.estimate(y)) == repr(in_batch)


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"noise": "pink"}, "noise must be"), ({"noise": "coloured", "noise_variance": 1}, "means white noise")],
)
def test_refusals(options, cause):
    with pytest.raises(ValueError, match=cause):
        estimate(in_red(0), **options)


def test_too_few_samples_to_learn_from_are_refused_by_name():
    with pytest.raises(ValueError, match='noise="coloured" needs'):
        estimate(in_red(0)[:50], noise="coloured")


def test_a_measured_radar_frame_keeps_its_movers(data_dir):
    fit = estimate(np.load(data_dir / "radar_cube" / "signal.npz")["y"], damped=False)
    assert fit.noise.ridged_axes
    for mover in [(0.057, 0.063, 0.470), (-0.045, -0.15, 0.480)]:
        assert (np.abs(fit.frequency - mover) < [0.008, 0.03, 0.008]).all(axis=1).any()
