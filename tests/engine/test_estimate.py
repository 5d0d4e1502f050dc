"""What `estimate` recovers, and what it says about it."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asv_benchmarks.accuracy import largest_error, noisy_copies, over_bound, residual_rms
from asv_benchmarks.signals import PAPER, hard_cases, random_modes
from fasthr import Modes, add_noise, crlb, estimate

CLEAN = {**PAPER, **{name: case[:2] for name, case in hard_cases(rng=1).items()}}


def assert_recovered(truth, shape, tolerance=1e-10, **options):
    for count in (len(truth), None):
        fit = estimate(truth.synthesize(shape), count, **options)
        assert (len(fit), fit.converged, fit.is_real) == (len(truth), True, truth.is_real)
        assert largest_error(truth, fit, shape) < tolerance
    assert fit.stop_reason == "exact_fit"


@pytest.mark.parametrize("name", CLEAN)
def test_noise_free_signals_come_back_with_their_count(name):
    assert_recovered(*CLEAN[name])


def test_the_count_of_a_noise_free_triplet_does_not_depend_on_rounding():
    truth, shape = CLEAN["triplet in phase"]
    fits = [estimate(gain * truth.synthesize(shape)) for gain in np.linspace(1, 1.4, 40)]
    assert {len(fit) for fit in fits} == {3}
    assert np.mean([fit.stop_reason == "exact_fit" for fit in fits]) > 0.9


@given(st.lists(st.integers(3, 7), min_size=2, max_size=5), st.integers(1, 4), st.integers(0, 999))
def test_random_signals_of_any_number_of_axes(shape, count, seed):
    assert_recovered(random_modes(shape, min(count, np.prod(shape) // 9), seed), tuple(shape))


@given(st.integers(30, 3000), st.integers(1, 6), st.integers(0, 999))
def test_random_signals_of_one_axis(length, count, seed):
    assert_recovered(random_modes((length,), count, seed, decay=4, range_db=30), (length,))


@pytest.mark.parametrize("shape", [(2, 700), (700, 2), (3, 5, 2000), (70, 50, 40), (150_001,), (2,) * 9])
def test_awkward_and_large_shapes(shape):
    assert_recovered(random_modes(shape, 2, 0, bins_apart=0.7), shape)


def test_growing_modes_are_reported():
    assert_recovered(Modes([0.1, -0.2], [0.05, -0.02], [1, 30]), 100)


def test_real_cosines_offsets_and_decays_are_one_mode_each():
    assert_recovered(
        Modes([0.11, 0, 0, 0.5], [-0.01, 0, -0.05, -0.02], [2j, 3, -1, 0.5], is_real=True), 200, 1e-9
    )


@pytest.mark.parametrize(
    ("length", "decay", "cycles"), [(64, 19, 2.5), (64, 30, 3), (2000, 30, 1), (2000, 10, 0.3)]
)
@pytest.mark.parametrize("phase", [0, 1, 2])
def test_a_cosine_of_low_q_is_not_taken_for_a_decay(length, decay, cycles, phase):
    assert_recovered(
        Modes([cycles / length], -decay / length, [np.exp(1j * phase)], is_real=True), length, 1e-9
    )


@pytest.mark.parametrize(
    ("shape", "damping"), [((100,), 0.2), ((100,), 0.4), ((8, 8, 8), 1.25), ((6,) * 4, -3.3)]
)
@pytest.mark.parametrize("is_real", [False, True])
def test_a_mode_with_a_flat_spectrum_is_counted(shape, damping, is_real):
    fit = estimate(Modes([[0.2] * len(shape)], damping, [1], is_real=is_real).synthesize(shape))
    np.testing.assert_allclose(fit.damping, [[damping] * len(shape)], atol=1e-6)


def test_a_mode_too_steep_to_count_is_not_called_noise():
    fit = estimate(add_noise(Modes([[0.2] * 3], 2.5, [1]).synthesize((8, 8, 8)), 40, 0))
    assert len(fit) == 1 or fit.stop_reason == "no_progress"


def test_real_modes_have_a_positive_frequency_on_the_last_long_axis():
    y = Modes([[0.2, -0.1, 0]], [[-0.01, -0.02, 0]], [2j], is_real=True).synthesize((10, 12, 1))
    fit = estimate(y)
    np.testing.assert_allclose(fit.frequency, [[-0.2, 0.1, 0]], atol=1e-12)
    np.testing.assert_allclose(fit.amplitude, [-2j], atol=1e-10)


@pytest.mark.parametrize("damped", [False, (True, False)])
def test_damping_can_be_held(damped):
    truth, shape = Modes([[0.1, 0.2], [0.3, -0.1]], 0, [1, 0.5]), (12, 14)
    fits = [estimate(y, 2, damped=damped) for y in noisy_copies(truth, shape, 10, 200)]
    assert not fits[0].damping[:, 1].any()
    assert fits[0].damping[:, 0].all() == (damped is not False)
    assert over_bound(truth, shape, 10, fits, damped=damped) < 1.1


@pytest.mark.parametrize("is_real", [False, True])
@pytest.mark.parametrize(
    "options",
    [{}, {"damped": (False, True)}, {"mask": np.arange(14) % 5 > 0}],
    ids=["plain", "held", "masked"],
)
def test_standard_errors_are_the_bound_at_the_estimate(is_real, options):
    truth = Modes([[100, 0.2], [130, 0.25]], [[0, -0.02], [0, -0.03]], [1, 0.5j], [1e-3, 1], is_real=is_real)
    fit = estimate(add_noise(truth.synthesize((12, 14)), 20, 0), 2, dt=truth.dt, **options)
    for std, variance in zip(fit.std, crlb(fit, (12, 14), fit.noise_variance, **options), strict=True):
        np.testing.assert_allclose(std**2, variance, rtol=1e-6)


def test_a_given_noise_variance_is_used_and_reported():
    y = Modes([0.1, 0.3], 0, [1, 1e-3]).synthesize(64)
    fit = estimate(y, noise_variance=0.01)
    assert (len(fit), fit.noise_variance, fit.stop_reason) == (1, 0.01, "noise_reached")
    assert len(estimate(y, noise_variance=1e-8)) == 2


def test_modes_are_sorted_by_their_energy_in_the_record():
    fit = estimate(Modes([0.1, 0.3], [-0.5, 0], [3, 1]).synthesize(100))
    np.testing.assert_allclose(fit.magnitude, [1, 3])


def test_init_saves_work_and_a_wrong_one_does_no_harm():
    truth, shape, snr_db = hard_cases()["triplet in phase"]
    y = add_noise(truth.synthesize(shape), snr_db + 20, 0)
    cold, warm = estimate(y, 3), estimate(y, 3, init=truth)
    assert warm.iterations < cold.iterations
    for fit in (warm, estimate(y, 3, init=Modes([-0.3, 0.4], 0, [1, 1])), estimate(y, init=truth[:1])):
        assert len(fit) == 3
        assert residual_rms(y, fit) == pytest.approx(residual_rms(y, cold), rel=1e-4)
    assert estimate(y, 3) == cold


def test_stop_reasons():
    y = add_noise(PAPER[3][0].synthesize(PAPER[3][1]), 20, 0)
    fits = [estimate(y), estimate(y, 3), estimate(y, max_modes=2), estimate(y, 3, max_iterations=1)]
    assert [fit.stop_reason for fit in fits] == ["noise_reached", "n_modes", "max_modes", "max_iterations"]
    assert [fit.converged for fit in fits] == [True, True, True, False]
    assert "NOT converged" in str(fits[-1])


@pytest.mark.parametrize("count", [2, None])
def test_a_pair_that_cancels_is_prevented_or_flagged(count):
    index = np.arange(100)
    for y in (index * np.exp((0.6j - 0.02) * index), index**2.0):
        fit = estimate(add_noise(y, 40, 0), count)
        is_tame = fit.magnitude.max() < 100 * np.abs(y).max()
        assert is_tame or (fit.stop_reason, fit.converged) == ("degenerate", False)


@pytest.mark.parametrize("position", [0, 40, -1])
def test_a_spike_gives_nothing_that_overflows(position):
    y = add_noise(np.eye(100)[position] + 0j, 30, 0)
    fit = estimate(y, 2)
    assert residual_rms(y, fit) <= np.sqrt(np.mean(np.abs(y) ** 2))
    assert (
        position == 40 or not fit.converged or np.isinf(fit.std.damping[0, 0]) or abs(fit.damping[0, 0]) > 0.5
    )


def test_three_real_tones_under_a_bin_apart():
    truth = Modes(0.2 + np.array([0, 0.6, 1.3]) / 256, 0, [1, 0.8j, -1], is_real=True)
    assert_recovered(truth, 256, 1e-9)
    assert over_bound(truth, 256, 50, (estimate(y) for y in noisy_copies(truth, 256, 50, 50))) < 1.2


def multiplet(seed, length, gaps, decays):
    """Three lines, real for even seeds. Gaps are in bins, and decays in nepers over the record."""
    rng = np.random.default_rng(seed)
    frequency = rng.uniform(0.1, 0.35) + np.cumsum(rng.uniform(*gaps, 3)) / length
    amplitude = rng.uniform(0.5, 1, 3) * np.exp(2j * np.pi * rng.random(3))
    return Modes(frequency, -rng.uniform(*decays, 3) / length, amplitude, is_real=seed % 2 == 0)


@pytest.mark.parametrize(
    ("length", "gaps", "decays"),
    [(256, (0.5, 0.8), (0, 0)), (512, (0.8, 2), (3, 8)), (8192, (0.5, 1), (0, 0))],
    ids=["steady", "damped", "long"],
)
def test_what_a_fit_leaves_of_a_clean_multiplet_is_no_noise(length, gaps, decays):
    for seed in range(60):
        assert_recovered(multiplet(seed, length, gaps, decays), length, 1e-7)


@pytest.mark.parametrize(
    ("gaps", "decays", "snr_db"),
    [((0.5, 0.8), (0, 0), 80), ((0.5, 0.8), (0, 0), 160), ((0.8, 2), (3, 8), 40), ((0.8, 2), (3, 8), 140)],
)
def test_a_multiplet_in_white_noise_is_not_taken_for_colour(gaps, decays, snr_db):
    fits = [
        estimate(add_noise(multiplet(seed, 512, gaps, decays).synthesize(512), snr_db, seed))
        for seed in range(200)
    ]
    assert np.mean([(len(fit), fit.stop_reason) == (3, "noise_reached") for fit in fits]) >= 0.98


@pytest.mark.parametrize("seed", range(8))
def test_fifteen_damped_modes_in_128_clean_samples(seed):
    assert_recovered(random_modes((128,), 15, seed, decay=6, range_db=20), 128, 1e-8)


def test_a_cosine_on_a_large_offset():
    cosine = Modes([0.05], -0.002, [1j], is_real=True)
    fit = estimate(1e6 + add_noise(cosine.synthesize(500), 30, 0))
    assert len(fit) == 2
    assert fit.frequency[0, 0] == 0
    assert fit.amplitude[0] == pytest.approx(1e6, abs=0.01)
    assert largest_error(cosine, fit[1], 500) < 0.02


def test_an_undamped_tone_is_never_lost_for_seeming_to_grow():
    fits = [estimate(y) for y in noisy_copies(Modes([0.123], 0, [1]), 128, 0, 200)]
    assert all(abs(fit.frequency[0, 0] - 0.123) < 2e-3 for fit in fits)
    assert 0.35 < np.mean([fit.damping[0, 0] > 0 for fit in fits]) < 0.65


def test_400000_samples_in_memory_proportional_to_the_input():
    truth = random_modes((400_000,), 3, 0)
    y = add_noise(truth.synthesize(400_000), 10, 0)
    estimate(y[:100_001])  # loading the kernels is not the signal's cost
    tracemalloc.start()
    fit = estimate(y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * y.nbytes
    assert over_bound(truth, 400_000, 10, [fit]) < 3


def test_dt_only_changes_the_units():
    y = add_noise(Modes([0.1, 0.3], -0.01, [1, 1]).synthesize(100), 20, 0)
    plain, fine = estimate(y), estimate(y, dt=1e-9)
    for name in ("frequency", "damping"):
        np.testing.assert_allclose(getattr(fine, name) * 1e-9, getattr(plain, name), rtol=1e-14)
        np.testing.assert_allclose(getattr(fine.std, name) * 1e-9, getattr(plain.std, name), rtol=1e-14)
    np.testing.assert_array_equal(fine.amplitude, plain.amplitude)


def test_an_axis_of_length_one_has_no_frequency():
    fit = estimate(add_noise(Modes([0.1], -0.01, [1]).synthesize(50), 20, 0)[:, None])
    assert fit.frequency[0, 1] == fit.damping[0, 1] == 0
    assert fit.std.frequency[0, 1] == fit.std.damping[0, 1] == np.inf
    assert fit.frequency[0, 0] == pytest.approx(0.1, abs=1e-3)


@given(
    st.lists(st.integers(1, 9), min_size=1, max_size=3),
    st.sampled_from([None, 1, 2]),
    st.booleans(),
    st.integers(0, 999),
)
def test_any_small_array_gives_a_result_without_nan(shape, count, is_real, seed):
    rng = np.random.default_rng(seed)
    parts = np.round(
        rng.standard_cauchy((2, 12, *shape)) * (rng.uniform(size=(2, 12, *shape)) < rng.uniform())
    )
    y = parts[0] if is_real else parts[0] + 1j * parts[1]
    fit = estimate(y, count)
    assert not any(np.isnan(part).any() for part in (*fit.std, fit.noise_variance))
    assert residual_rms(y, fit) <= np.sqrt(np.mean(np.abs(y) ** 2)) * (1 + 1e-6)


def test_a_tolerance_saves_iterations_on_a_line_that_no_modes_fit():
    time = np.arange(1000)
    y = add_noise(np.exp(0.5j * time - (time / 200) ** 2) + np.exp(-1j * time - time / 300) / 20, 70, 0)
    settled, rough = estimate(y), estimate(y, tolerance=0.1)
    assert rough.iterations < settled.iterations / 2
    assert residual_rms(y, rough) < 1.5 * residual_rms(y, settled)
    with pytest.raises(ValueError, match="share of the residual"):
        estimate(y, tolerance=2)
