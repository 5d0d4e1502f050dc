"""A dead time, and uneven times."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fasthr
from fasthr import Between, Line, Modes, Prior, add_noise, estimate

LATE = Modes([120, -310], [-20, -45], [1, 0.5j], 1e-3, start=0.0125)


@pytest.mark.parametrize("options", [{}, {"band": (-400, -200)}, {"robust": True}, {"lineshape": "voigt"}])
def test_amplitudes_refer_to_time_zero(options):
    y = add_noise(LATE.synthesize(2048), 40, 0)
    fit = estimate(y, dt=1e-3, start=0.0125, **options)
    truth = LATE[-len(fit) :]
    assert len(fit) == 2 - ("band" in options)
    assert (np.abs(fit.amplitude - truth.amplitude) < 4 * fit.std.magnitude).all()
    assert_allclose(fit.synthesize(2048), truth.synthesize(2048), atol=2e-3)
    assert fit.start.tolist() == [0.0125]


@pytest.mark.parametrize("count", [2, 70])
def test_errors_at_time_zero_are_the_bound_there(count):
    truth = Modes(np.linspace(-0.45, 0.45, count), -0.002, np.ones(count), start=300)
    fit = estimate(add_noise(truth.synthesize(4096), 30, 0), count, start=300)
    bound = fasthr.crlb(fit, 4096, fit.noise_variance)
    assert_allclose(fit.std.magnitude**2, bound.magnitude, rtol=0.05)
    assert_allclose(fit.std.phase**2, bound.phase, rtol=0.05)


def test_the_covariance_of_a_plain_fit_is_that_of_many_trials():
    truth = Modes([0.1, 0.106], -0.01, [1, 1], start=20)
    ys = [add_noise(truth.synthesize(200), 35, seed) for seed in range(400)]
    fits = [fit[np.argsort(fit.frequency[:, 0])] for fit in fasthr.estimate_batch(ys, 2, start=20)]
    values = [np.column_stack([fit.frequency, fit.damping, fit.magnitude, fit.phase]).ravel() for fit in fits]
    expected = fits[0].covariance()
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    assert_allclose(np.cov(np.transpose(values)) / scale, expected / scale, atol=0.3)
    assert fits[0].total().std == pytest.approx(np.std([fit.magnitude.sum() for fit in fits]), rel=0.2)
    assert_allclose(fits[0][1].covariance(), expected[4:, 4:])


def test_a_start_that_overflows_is_refused():
    with pytest.raises(ValueError, match="give start=0"):
        estimate(np.exp(-0.1 * np.arange(50)), start=1e9)


@pytest.mark.parametrize("n_modes", [1, None])
def test_a_decay_at_times_spaced_by_logarithm(n_modes):
    times = np.geomspace(0.01, 10, 30)
    fit = estimate(add_noise(np.exp(-times / 1.3), 40, 0), n_modes, times=times)
    assert -1 / fit.damping.item() == pytest.approx(1.3, abs=0.03)
    assert (fit.magnitude.item(), fit.frequency.item()) == pytest.approx((1, 0), abs=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_several_decays_at_shuffled_and_repeated_delays(seed):
    rng = np.random.default_rng(seed)
    times = rng.permutation(np.geomspace(1e-3, 10, 32).repeat(2))
    truth = Modes([0, 0, 0], [-0.4, -5, -90], [1, 0.7, 0.5], is_real=True)
    fit = estimate(add_noise(truth.synthesize(times=times), 50, rng), times=times)
    assert_allclose(np.sort(fit.damping[:, 0])[::-1], truth.damping[:, 0], rtol=0.1)
    assert not fit.frequency.any()


@pytest.mark.parametrize("is_real", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_random_modes_at_random_times(seed, is_real):
    rng = np.random.default_rng(seed)
    times = 5 + np.sort(rng.uniform(0, 300, 300))
    frequencies = np.arange(0.06, 0.5, 0.1) + rng.uniform(-0.03, 0.03, 5)
    amplitudes = 10 ** rng.uniform(-1, 0, 5) * np.exp(2j * np.pi * rng.random(5))
    truth = Modes(frequencies, -rng.uniform(0, 0.01, 5), amplitudes, is_real=is_real)
    fit = estimate(add_noise(truth.synthesize(times=times), 30, rng), times=times, false_alarm=1e-3)
    fit = fit[np.argsort(fit.frequency[:, 0])]
    assert (np.abs(fit.frequency - truth.frequency) < 4.5 * fit.std.frequency).all()
    assert (np.abs(fit.magnitude - truth.magnitude) < 4.5 * fit.std.magnitude).all()
    assert (fit.stop_reason, fit.warnings) == ("noise_reached", ())


def test_noise_at_uneven_times_rarely_yields_a_mode():
    rng = np.random.default_rng(0)
    times, ys = np.sort(rng.uniform(0, 1, 100)), rng.standard_normal((200, 100, 2)).view(complex)[..., 0]
    assert fasthr.estimate_batch(ys, times=times, false_alarm=0.02).counts.sum() <= 8


def test_a_band_or_a_bound_reaches_beyond_the_median_rate():
    times = np.sort(np.random.default_rng(0).uniform(0, 200, 200))
    y = add_noise(Modes([7.3, -0.2], 0, [1, 0.8]).synthesize(times=times), 20, 0)
    assert (np.abs(estimate(y, times=times).frequency) < 1).all()
    assert_allclose(estimate(y, times=times, band=(-10, 10)).frequency[:, 0], [7.3, -0.2], atol=1e-3)
    assert_allclose(estimate(y, times=times, band=(7, 7.5)).frequency[:, 0], [7.3], atol=2e-3)
    prior = Prior([Line("high", frequency=Between(5, 9)), Line("low", frequency=Between(-1, 1))])
    assert_allclose(estimate(y, times=times, prior=prior).frequency[:, 0], [7.3, -0.2], atol=1e-3)


def test_times_near_a_grid_warn_of_aliases_only_while_they_fit_as_well():
    offsets = np.random.default_rng(0).uniform(-1, 1, 64)
    for jitter, warnings in ((1e-4, ("alias",)), (0.1, ())):
        times = np.arange(64) + jitter * offsets
        fit = estimate(add_noise(np.exp(2.4j * np.pi * times), 20, 0), times=times, band=(0, 2))
        assert fit.warnings == warnings
    assert fit.frequency.item() == pytest.approx(1.2, abs=1e-3)


def test_one_uneven_axis_among_even_ones():
    delays = np.geomspace(0.02, 3, 10)
    truth = Modes([[0, 110], [0, -220]], [[-1, -12], [-4, -20]], [1, 0.7j], dt=(1, 1e-3), start=(0, 3e-3))
    y = add_noise(truth.synthesize((10, 128), times=[delays, None]), 25, 0)
    fit = estimate(y, dt=(1, 1e-3), times=[delays, None], start=(0.02, 3e-3))
    assert_allclose(fit.damping, truth.damping, rtol=0.05)
    assert_allclose(fit.amplitude, truth.amplitude, atol=0.03)
    assert fit.synthesize((5, 128), times=[np.arange(5), None]).shape == (5, 128)
    with pytest.raises(ValueError, match="10 uneven times, not 5"):
        fit.synthesize((5, 128))


def test_even_times_are_a_step_and_a_start():
    y = add_noise(LATE.synthesize(200), 30, 0)
    fit = estimate(y, times=0.0125 + 1e-3 * np.arange(200))
    assert fit.times is None
    assert_allclose(fit.amplitude, estimate(y, dt=1e-3, start=0.0125).amplitude)


def test_a_record_brings_its_dead_time_and_a_given_start_wins():
    y = add_noise(LATE.synthesize(200), 40, 0)
    record = fasthr.io.Record(y, (1e-3,), ("s",), (0.0125,), (None,), from_spectrometer=True)
    for options, start in (
        ({}, 0.0125),
        ({"start": 0}, 0),
        ({"start": 0.005}, 0.005),
        ({"dt": 1e-3}, 0.0125),
    ):
        fit = estimate(record, **options)
        assert fit.start.tolist() == pytest.approx([start])
        assert_allclose(record.amplitude_at_origin(fit), LATE.amplitude, atol=0.01)
    assert fasthr.Plan(record).track(record).start.tolist() == [0.0125]
    with pytest.raises(ValueError, match="dead time, and the plan no start"):
        fasthr.Plan(200, dt=1e-3, lineshape="voigt").track(record)


def test_a_time_columns_first_value_is_no_dead_time(tmp_path):
    times = 100 + np.geomspace(0.01, 10, 30)
    np.savetxt(
        tmp_path / "t.csv",
        np.c_[times, np.exp((times[0] - times) / 1.3)],
        delimiter=",",
        header="time (s),v",
        comments="",
    )
    record = fasthr.io.read(tmp_path / "t.csv")
    for fit in (estimate(record), fasthr.Plan(record).track(record)):
        assert (fit.magnitude.item(), fit.damping.item()) == pytest.approx((1, -1 / 1.3))
    with pytest.raises(ValueError, match="uneven, and not the plan's"):
        fasthr.Plan(30, dtype=float).track(record)
