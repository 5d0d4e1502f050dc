import itertools

import numpy as np
import pytest

from asv_benchmarks.accuracy import errors, largest_error, noise_variance, noisy_copies, over_bound
from asv_benchmarks.signals import random_modes
from fasthr import Modes, add_noise, crlb, estimate


@pytest.mark.parametrize(("band", "count"), [((1290, 1340), 6), ((-865, -812), 8), ((-1360, -1285), 8)])
def test_proton_lines_match_another_programs(data_dir, band, count):
    stored = np.load(data_dir / "nmr_1h" / "signal.npz")
    lines = np.loadtxt(data_dir / "nmr_1h" / "peer_fit.csv", delimiter=",", skiprows=1, usecols=1)
    fit = estimate(stored["y"], count, dt=stored["dt"], band=band)
    expected = np.sort(lines[(lines > band[0]) & (lines < band[1])])
    np.testing.assert_allclose(np.sort(fit.frequency[:, 0]), expected, atol=0.3)


def test_the_chloroform_triplet(data_dir):
    stored = np.load(data_dir / "nmr_13c" / "signal.npz")
    fit = estimate(stored["y"], 3, dt=stored["dt"], band=(4900, 5050))
    np.testing.assert_allclose(np.sort(fit.frequency[:, 0]), [4944.5, 4976.4, 5008.4], atol=0.2)


@pytest.mark.parametrize("length", [256, 8192])
@pytest.mark.parametrize("is_real", [False, True])
def test_a_strong_mode_outside_the_band_does_no_harm(length, is_real):
    band = (0.2, 0.2 + 20 / length)
    truth = Modes([0.2 + 12.3 / length, band[1] + 10 / length], -1 / length, [1j, 100], is_real=is_real)
    bound = crlb(truth, length, noise_variance(truth.synthesize(length), 50))
    fits = [estimate(y, 1, band=band) for y in noisy_copies(truth, length, 50, 150)]
    found = np.array([[part.item() for part in errors(truth[0], fit, length)[0]] for fit in fits])
    roots = np.sqrt([part[0].item() for part in bound])
    assert (np.sqrt(np.mean(found**2, axis=0)) / roots).max() <= 1.3
    claimed = np.mean([[part.item() for part in fit.std] for fit in fits], axis=0)
    np.testing.assert_allclose(claimed, found.std(axis=0), rtol=0.25)


def test_frequencies_are_reported_inside_the_band():
    y = Modes([-200, 100], 0, [2, 1], dt=1e-3).synthesize(64)
    np.testing.assert_allclose(estimate(y, dt=1e-3, band=(0, 1000)).frequency[:, 0], [800, 100])
    np.testing.assert_allclose(estimate(y, dt=1e-3, band=(450, 900)).frequency[:, 0], [800])


@pytest.mark.parametrize("offset", [1e4, 1e8, 1e8j])
def test_an_offset_of_any_size_does_not_leak_into_a_band(offset):
    truth = Modes([0.2], -0.005, [1], is_real=offset.imag == 0)
    fit = estimate(offset + add_noise(truth.synthesize(8000), 35, 0), band=(0.19, 0.21))
    assert len(fit) == 1
    assert abs(fit.damping.item() + 0.005) < 4 * fit.std.damping.item() < 2e-5


def test_a_line_too_strong_for_the_filter_is_flagged():
    y = Modes([0.2, 0.05], [-0.005, 0], [1, 1e6]).synthesize(8000)
    fit = estimate(y, band=(0.19, 0.21))
    assert (fit.stop_reason, fit.converged) == ("leakage", False)
    assert estimate(y).frequency[1, 0] == pytest.approx(0.2)
    assert (
        estimate(Modes([0.2, 0.05], -0.005, [1, 9]).synthesize(8000), band=(0.19, 0.21)).stop_reason
        == "exact_fit"
    )


@pytest.mark.parametrize("count", [6, None])
def test_real_modes_across_a_long_gap(count):
    mask, found = (np.arange(128) < 16) | (np.arange(128) >= 48), []
    for seed in range(60):
        rng = np.random.default_rng([1, seed])
        frequency = (np.arange(6) + rng.uniform(0.25, 0.75, 6)) / 12
        amplitude = rng.uniform(0.3, 1, 6) * np.exp(2j * np.pi * rng.uniform(size=6))
        truth = Modes(frequency, -rng.uniform(0, 6, 6) / 128, amplitude, is_real=True)
        fit = estimate(add_noise(truth.synthesize(128), 40, rng), count, mask=mask)
        found.append(len(fit) == 6 and largest_error(truth, fit, 128) < 0.1)
    assert np.mean(found) >= 0.9


def test_an_empty_region_gives_no_modes():
    y = add_noise(Modes([0.1], -0.001, [1]).synthesize(4000), 30, 0)
    assert len(estimate(y, band=(0.3, 0.32))) == 0


@pytest.mark.parametrize("mask_shape", [(64, 1), (64, 64)], ids=["rows", "points"])
def test_a_quarter_of_the_samples(mask_shape):
    rng, shape = np.random.default_rng(2), (64, 64)
    truth, mask = (
        random_modes(shape, 5, rng),
        (rng.permutation(np.prod(mask_shape)) % 4 == 0).reshape(mask_shape),
    )
    fits = [estimate(y, 5, mask=mask) for y in noisy_copies(truth, shape, 20, 60)]
    assert over_bound(truth, shape, 20, fits, mask=mask) <= 1.15


def test_what_stands_under_a_mask_is_never_used():
    y = add_noise(Modes([0.1, 0.3], -0.01, [1, 1]).synthesize(100), 20, 0)
    mask = np.random.default_rng(0).uniform(size=100) < 0.6
    fit = estimate(y, mask=mask)
    assert len(fit) == 2
    for filler in (np.nan, np.inf, 1e300):
        spoiled = np.where(mask, y, filler)
        assert estimate(spoiled, mask=mask) == estimate(np.ma.array(spoiled, mask=~mask)) == fit


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_snapshots_reach_the_bound_of_their_model(axis):
    amplitude = np.random.default_rng(0).normal(size=(3, 6, 2)).view(complex)[..., 0]
    truth = Modes([[0.1, 0.2], [0.16, 0.25], [-0.3, 0.4]], -0.02, amplitude, snapshot_axis=axis)
    fits = [estimate(y, 3, snapshot_axis=axis) for y in noisy_copies(truth, (12, 10), 5, 150)]
    assert fits[0].amplitude.shape == fits[0].std.phase.shape == (3, 6)
    assert over_bound(truth, (12, 10), 5, fits) <= 1.1
    for std, variance in zip(fits[0].std, crlb(fits[0], (12, 10), fits[0].noise_variance), strict=True):
        np.testing.assert_allclose(std**2, variance, rtol=1e-6)


@pytest.mark.parametrize(
    ("banded", "masked", "snapshots", "is_real", "counted"), list(itertools.product([False, True], repeat=5))
)
def test_the_options_combine(banded, masked, snapshots, is_real, counted):
    rng, shape = np.random.default_rng(1), (10, 1200)
    amplitude = np.outer([1, 0.7j, 3], [1, 2j, -1]) if snapshots else [1, 0.7j, 3]
    truth = Modes([[0.1, 0.2], [-0.3, 0.21], [0.2, 0.35]], [[-0.02, -0.002]], amplitude, is_real=is_real)
    y, wanted = add_noise(truth.synthesize(shape), 30, rng), truth[:2] if banded else truth
    fit = estimate(
        y,
        len(wanted) if counted else None,
        band=(None, (0.18, 0.23)) if banded else None,
        mask=(np.arange(10) % 4 != 1).reshape(10, 1, *[1] * snapshots) if masked else None,
        snapshot_axis=2 if snapshots else None,
    )
    assert len(fit) == len(wanted)
    assert largest_error(wanted, fit, shape) < 0.03


def test_a_band_on_an_axis_with_gaps():
    truth = Modes([0.2, 0.21, 0.35], -0.001, [1, 0.7j, 3])
    mask = np.random.default_rng(0).uniform(size=2000) < 0.5
    fit = estimate(add_noise(truth.synthesize(2000), 30, 0), band=(0.18, 0.23), mask=mask)
    assert len(fit) == 2
    assert largest_error(truth[:2], fit, 2000) < 0.03


def test_a_mask_that_changes_between_snapshots_is_refused_by_name():
    with pytest.raises(ValueError, match="mask that changes along snapshot_axis"):
        estimate(np.ones((20, 2)), snapshot_axis=1, mask=np.arange(40).reshape(20, 2) > 0)
