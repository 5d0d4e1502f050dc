"""Priors, shapes and times with every other option and every door."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fasthr
from asv_benchmarks import known
from fasthr import Between, Line, Modes, Noise, Prior, add_noise, estimate

SIX = known.six_tied_lines()
every_case = pytest.mark.parametrize("case", [build() for build in known.CASES.values()], ids=known.CASES)


def assert_near(fit, truth, errors=4.5):
    assert len(fit) == len(truth)
    if not any(fit.names):
        fit = fit[np.abs(fit.frequency[:, -1] - truth.frequency[:, -1:]).argmin(axis=1)]
    assert (np.abs(fit.magnitude - truth.magnitude) <= errors * fit.std.magnitude).all()
    assert (fit.std.magnitude < 0.2 * truth.magnitude).all()


@every_case
def test_all_doors_give_the_same_fit(case):
    ys = np.array([add_noise(case.clean, 25, seed) for seed in range(2)] + [case.clean * np.nan])
    fits, plan = (
        fasthr.estimate_batch(ys, **case.options),
        fasthr.Plan(ys.shape[1:], dtype=ys.dtype, **case.options),
    )
    for row in range(2):
        assert fits[row] == estimate(ys[row], **case.options) == plan.estimate(ys[row])
        assert (
            fits.linewidth[row].tolist()
            == fits[row].linewidth.tolist()
            == fits[::-1][2 - row].linewidth.tolist()
        )
    assert "NaN" in fits.errors[2]
    assert_allclose(fits.synthesize()[1], fits[1].synthesize(ys.shape[1]))
    tracked = pickle.loads(pickle.dumps(plan)).track(ys[0])
    assert_near(tracked, case.truth)
    assert sorted(tracked.ids) == sorted(fits[1].ids)
    assert_near(estimate(ys[0], init=fits[1], **case.options), case.truth)


def test_dask_carries_the_prior():
    array = pytest.importorskip("dask.array")
    ys = np.array([add_noise(SIX.clean, 20, seed) for seed in range(4)])
    fits = fasthr.estimate_batch(array.from_array(ys, (2, -1)), **SIX.options)
    assert list(fits) == list(fasthr.estimate_batch(ys, **SIX.options))
    assert fits[3].names == SIX.options["prior"].names


def test_tracking_follows_a_drift_and_recovers_from_a_jump():
    plan = fasthr.Plan(400, trace=True, **SIX.options)
    for shift in (0, 0.5, 1, 40):
        y = SIX.clean * np.exp(2j * np.pi * shift * (known.START + known.DT * np.arange(400)))
        fit = plan.track(add_noise(y, 20, 0))
        assert_allclose(fit.frequency, SIX.truth.frequency + shift, atol=0.2)
        assert fit.ids.tolist() == list(range(6))
        assert fit.trace[0].move == ("start" if shift else "place")


@every_case
def test_gaps_are_left_out(case):
    mask = np.random.default_rng(0).random(case.clean.shape) < 0.7
    mask[:2] = True
    y = np.where(mask, add_noise(case.clean, 30, 0), np.nan)
    fit = estimate(y, mask=mask, **case.options)
    assert_near(fit, case.truth)
    assert (fit.mask == mask).all()
    assert fit == estimate(np.ma.masked_invalid(y), **case.options)
    assert fit == fasthr.estimate_batch(y[None], mask=mask[None], **case.options)[0]


@every_case
def test_snapshots_have_amplitudes_of_their_own(case):
    gains = np.array([1, -0.5, 2] if case.truth.is_real else [1, 0.5j, -2])
    fit = estimate(add_noise(case.clean[:, None] * gains, 30, 0), snapshot_axis=1, **case.options)
    truth = case.truth
    assert_near(fit, Modes(truth.frequency, truth.damping, truth.amplitude[:, None] * gains))
    for std, bound in zip(fit.std, fasthr.crlb(fit, case.clean.shape, fit.noise_variance), strict=True):
        assert_allclose(std**2, bound, rtol=1e-4)
    assert fit.total().std.shape == (3,)


def test_a_band_leaves_out_the_lines_beyond_it_but_not_their_tails():
    prior = Prior(SIX.options["prior"].lines[:3])
    fit = estimate(add_noise(SIX.clean, 40, 0), band=(-300, -100), **SIX.options | {"prior": prior})
    assert_near(fit, SIX.truth[:3])
    assert fit.noise_variance == pytest.approx(np.mean(np.abs(SIX.clean) ** 2) * 1e-4, rel=0.4)
    case = known.three_lines("voigt")
    for n_modes in (None, 1):
        assert_near(
            estimate(add_noise(case.clean, 40, 0), n_modes, band=(20, 50), **case.options), case.truth[1]
        )


@pytest.mark.parametrize("snr_db", [20, 80])
def test_a_narrow_band_of_a_long_signal_is_decimated_without_bending_the_lines(snr_db):
    amplitudes = np.outer([1, 0.5, 3, 5], [1, 1j])
    truth = Modes([1210, 1225, 1290, -800], -2, amplitudes, 1e-4, start=3e-4, gaussian_width=[3, 3, 2, 4])
    second = Line("B", frequency="A + 15", damping="A", magnitude="A / 2", phase="A")
    options = {"dt": 1e-4, "start": 3e-4, "snapshot_axis": 1, "lineshape": "voigt", "band": (1180, 1260)}
    clean = truth.synthesize(16384)
    variance = np.mean(np.abs(clean) ** 2) / 10 ** (snr_db / 10)
    for prior in (None, Prior([Line("A", frequency=Between(1200, 1220)), second])):
        plan = fasthr.Plan(clean.shape, prior=prior, **options)
        assert plan._solver._fitter.sampling.lengths[0] < 500
        fit = plan.estimate(add_noise(clean, snr_db, 0))
        assert_near(fit, truth[:2])
        assert (np.abs(fit.gaussian_width - 3) < 4 * fit.std.gaussian_width).all()
        assert (np.abs(fit.phase - [0, np.pi / 2]) < 4 * fit.std.phase).all()
        assert fit.noise_variance == pytest.approx(variance, rel=0.25)
        assert_allclose(fit.std.frequency**2, fasthr.crlb(fit, 16384, fit.noise_variance).frequency, rtol=0.3)


@pytest.mark.parametrize("name", ["six tied lines", "Gaussian"])
def test_error_bars_hold_in_coloured_noise(name):
    case, noise, scores = known.CASES[name](), Noise([1, 0.8]), []
    for seed in range(20):
        fit = estimate(add_noise(case.clean, 20, seed, noise=noise), **case.options)
        assert fit.noise.coloured_axes == (0,)
        if len(fit) == len(case.truth):
            fit = fit[np.abs(fit.frequency.T - case.truth.frequency).argmin(axis=1)]
            scores.append((fit.magnitude - case.truth.magnitude) / fit.std.magnitude)
    assert len(scores) >= 18
    assert 0.7 < np.std(scores) < 1.3


def test_error_bars_hold_in_noise_that_the_snapshots_share():
    noise, scores = Noise(0.1 * np.eye(4) + 0.9, None), []
    for seed in range(30):
        fit = estimate(
            add_noise(np.tile(SIX.clean, (4, 1)), 20, seed, noise=noise), snapshot_axis=0, **SIX.options
        )
        scores.append((fit.frequency - SIX.truth.frequency) / fit.std.frequency)
    assert 0.7 < np.std(scores) < 1.3


def test_glitches_and_an_onset_are_warned_of_or_left_out():
    truth = Modes([0.05], 0, [1], is_real=True, gaussian_width=0.002)
    y = np.r_[np.zeros(100), truth.synthesize(900)] + 0.01 * np.random.default_rng(0).standard_normal(1000)
    y[600] += 1
    options = {"lineshape": "gaussian", "prior": Prior([Line("ring")])}
    assert "onset" in estimate(y, **options).warnings
    assert "outliers" in estimate(y[100:], **options).warnings
    fit = estimate(y, robust=True, **options)
    assert (fit.onset, fit.warnings, fit.names) == (100, (), ("ring",))
    assert np.flatnonzero(~fit.mask).tolist() == [*range(100), 600]
    assert_near(fit, truth)
    assert np.isfinite(fit.covariance()).all()


def test_limits_on_the_search_are_reported():
    case = known.random_times()
    y = add_noise(case.clean, 20, 0)
    assert estimate(y, max_modes=2, **case.options).stop_reason == "max_modes"
    stopped = estimate(y, max_iterations=2, **case.options)
    assert (stopped.stop_reason, stopped.converged, stopped.iterations) == ("max_iterations", False, 2)
    assert estimate(y, noise_variance=0.01, **case.options).noise_variance == 0.01
    assert len(estimate(y, 5, **case.options)) == 5


def test_an_axis_of_length_one_has_no_frequency():
    fit = estimate(
        add_noise(known.three_lines("voigt").clean[:, None], 30, 0), dt=(1e-3, 1), lineshape="voigt"
    )
    assert len(fit) == 3
    assert not fit.frequency[:, 1].any()
    assert np.isinf(fit.std.frequency[:, 1]).all()


UNEVEN = np.geomspace(1, 9, 16)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"times": UNEVEN, "robust": True}, "robust=True needs even steps"),
        ({"times": UNEVEN, "noise": "coloured"}, 'noise="coloured" needs even steps'),
        ({"times": UNEVEN, "dt": 2}, "both dt and times"),
        ({"times": UNEVEN[1:]}, "one time for each of its 16 samples"),
        ({"times": UNEVEN * np.nan}, "times of axis 0 holds NaN"),
        ({"times": np.ones(16)}, "all the same"),
        ({"times": 3}, "times must be an array"),
        ({"start": [1, 2]}, "start has 2 entries for 1 axes"),
        ({"start": np.inf}, "start must be finite"),
        ({"lineshape": "square"}, "lineshape must be one of"),
        ({"lineshape": "voigt", "damped": False}, "needs a damped axis"),
        ({"lineshape": "voigt", "max_modes": 600}, "max_modes is over 512"),
        ({"prior": "table.csv"}, "Prior.read"),
        ({"prior": Prior([Line("A"), Line("B")]), "n_modes": 1}, "counts the prior's 2 lines"),
        ({"prior": Prior([Line("A", damping=-1)]), "damped": False}, "line 'A' has a width on axis 0"),
        ({"prior": Prior([Line("A", frequency=(0, 1))])}, "Bounds are Between"),
        ({"prior": Prior([Line(f"L{n}") for n in range(9)])}, "36 free parameters"),
        (
            {"prior": Prior([Line("A"), Line("B", damping="A - 1")]), "lineshape": "gaussian"},
            "line 'B': a Gaussian",
        ),
        ({"prior": Prior([Line("A"), Line("B")]), "init": Modes([0], 0, [1])}, "init has 1 modes"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        estimate(np.ones(16, complex), **options)


def test_a_plain_fit_does_not_load_any_of_this():
    code = "import fasthr, sys; fasthr.Plan; print([name for name in sys.modules if 'guided' in name])"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
        == "[]\n"
    )
