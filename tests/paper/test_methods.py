"""`stsm` and `mtsm`."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asv_benchmarks.accuracy import largest_error, noisy_copies, over_bound, residual_rms
from asv_benchmarks.signals import PAPER, hard_cases, random_modes
from fasthr import Modes, Multigrid, add_noise, montecarlo, mtsm, stsm
from fasthr._paper import separation
from scripts.benchmark import outliers
from tests import naive


def sparse(y, count, **options):
    return stsm(y, **options) if count == 1 else mtsm(y, count, **options)


def assert_recovered(truth, shape, **options):
    found = sparse(truth.synthesize(shape), len(truth), **options)
    assert largest_error(truth, found, shape) < 1e-7


@pytest.mark.parametrize("number", PAPER)
def test_the_papers_signals_without_noise(number):
    assert_recovered(*PAPER[number])


@given(st.lists(st.integers(2, 7), min_size=1, max_size=5), st.integers(0, 999))
def test_one_random_mode_on_any_number_of_axes(shape, seed):
    assert_recovered(random_modes(shape, 1, seed), tuple(shape))


@given(st.lists(st.integers(5, 8), min_size=2, max_size=5), st.integers(2, 3), st.integers(0, 999))
def test_several_random_modes(shape, count, seed):
    assert_recovered(random_modes(shape, count, seed), tuple(shape))


@pytest.mark.parametrize("shape", [(129,), (1000,), (700, 9), (200, 3), (3, 600), (40, 50, 60)])
@pytest.mark.parametrize("selection", ["l1", "l2"])
def test_long_axes_and_large_signals(shape, selection):
    assert_recovered(random_modes(shape, min(2, len(shape)), 3), shape, grid=Multigrid(selection=selection))


@pytest.mark.parametrize("frequency", [0, 1e-6, -1e-6, 0.499999, -0.499999, -0.5])
def test_frequencies_next_to_zero_and_a_half(frequency):
    truth = Modes([[frequency, 0.2], [0.25, frequency]], -0.01, [1, 0.7])
    assert_recovered(truth, (9, 10))
    assert_recovered(truth[0], (9, 10))
    found = stsm(truth[0].synthesize((9, 10))).frequency
    assert ((found >= -0.5) & (found < 0.5)).all()


@pytest.mark.parametrize("damping", [-0.15, -1.2, 0, 0.04])
def test_dampings_outside_the_first_grid(damping):
    modes, shape = PAPER[2]
    dampings = np.array(modes.damping)
    dampings[1, 1] = damping
    assert_recovered(Modes(modes.frequency, dampings, modes.amplitude), shape)


@pytest.mark.parametrize("number", PAPER)
@pytest.mark.parametrize("snr_db", [10, 30])
def test_published_settings_agree_with_the_literal_algorithms(number, snr_db):
    truth, shape = PAPER[number]
    for y in noisy_copies(truth, shape, snr_db, 3):
        if len(truth) == 1:
            poles, found = (
                [[naive.stsm_pole(y, axis) for axis in range(y.ndim)]],
                stsm(y, grid=Multigrid.published()),
            )
            orders = [poles]
        else:
            found = mtsm(y, len(truth), axis=0, grid=Multigrid.published())
            orders = [naive.mtsm_poles(y, len(truth))]
        assert min(largest_error(naive.with_amplitudes(y, poles), found, shape) for poles in orders) < 1e-9


@pytest.mark.parametrize(
    ("number", "snr_db", "limit"), [*((n, [10, 45, 80], 1.15) for n in (1, 2, 3, 4)), (5, [30], 1.4)]
)
def test_accuracy_beside_the_bound(number, snr_db, limit):
    truth, shape = PAPER[number]
    result = montecarlo.run(
        truth, shape, {"": lambda y: sparse(y, len(truth))}, snr_db, trials=300, seed=number
    )
    assert not result.scores[""].outliers.any()
    assert (result.scores[""].rmse.frequency / result.bound.frequency).max() <= limit


@pytest.mark.parametrize("grid", [Multigrid(), Multigrid.published()], ids=["default", "published"])
@pytest.mark.parametrize("snr_db", [-9, 5])
def test_theorem_no_sweep_raises_the_residual(monkeypatch, grid, snr_db):
    falls, sweep = [], separation.sweep

    def watched(split, *arguments):
        before = separation.residual_energy(split)
        sweep(split, *arguments)
        falls.append(1 - separation.residual_energy(split) / before)

    monkeypatch.setattr(separation, "sweep", watched)
    for y in noisy_copies(*PAPER[4], snr_db, 20):
        mtsm(y, 3, sweeps=4, grid=grid)
    assert len(falls) >= 80
    assert min(falls) > -1e-12
    assert max(falls) > 1e-3


def test_the_split_axis_is_one_that_tells_the_modes_apart():
    truth = Modes([[0.1, 0.3, 0.2], [0.1, -0.2, 0.4]], -0.01, [1, 1j])
    assert_recovered(truth, (20, 6, 6))
    with pytest.raises(ValueError, match=r"along axis 0.*fasthr\.estimate"):
        mtsm(truth.synthesize((20, 6, 6)), 2, axis=0)


def test_many_modes_do_not_bias_the_choice_towards_the_squarest_unfolding():
    modes, shape = random_modes((256, 64, 8), 10, 2), (256, 64, 8)
    frequency = np.array(modes.frequency)
    frequency[:, 1], frequency[1, 0] = np.arange(10) / 11 - 0.4, frequency[0, 0] + 0.05 / 256
    y = add_noise(Modes(frequency, -0.002, modes.amplitude).synthesize(shape), 20, 0)
    assert mtsm(y, 10) == mtsm(y, 10, axis=1)


@pytest.mark.parametrize(
    ("shape", "count", "snr_db", "numbers"),
    [
        ((64, 64), 5, 20, [407, 741, 762, 1052, 1206]),
        ((32, 32), 8, 20, [16, 53, 64]),
        ((32, 16, 8), 6, 20, [247, 497, 904]),
        ((32, 16, 8), 10, 10, [10, 106, 121, 255]),
        ((256, 64, 8), 10, 20, [182]),
    ],
    ids=str,
)
def test_modes_that_the_split_mixes_are_paired_again(shape, count, snr_db, numbers):
    for number in numbers:
        truth, y = outliers.scene(shape, count, snr_db, 1, number)
        assert over_bound(truth, shape, snr_db, [mtsm(y, count, grid=Multigrid(refit=False))]) > outliers.FAR
        assert over_bound(truth, shape, snr_db, [mtsm(y, count)]) < 3


@pytest.mark.parametrize(("shape", "count"), [((64,), 2), ((4, 4), 4), ((64, 1), 2)])
def test_shapes_that_cannot_be_split_point_to_estimate(shape, count):
    with pytest.raises(ValueError, match=r"fasthr\.estimate"):
        mtsm(np.ones(shape), count)


def test_a_lattice_is_refused_and_not_answered_wrongly():
    truth, shape, snr_db = hard_cases()["lattice"]
    with pytest.raises(ValueError, match=r"fasthr\.estimate"):
        mtsm(add_noise(truth.synthesize(shape), snr_db + 10, 0), 9)


def test_units_order_and_idle_axes():
    truth = Modes([[40, 0, -3], [-210, 0, 1]], [[-9, 0, -0.1], [-5, 0, -0.2]], [0.5, 2j], dt=[1e-3, 1, 0.1])
    found = mtsm(truth.synthesize((12, 1, 9)), 2, dt=truth.dt)
    np.testing.assert_allclose(found.frequency, truth.frequency[::-1], atol=1e-5)
    np.testing.assert_allclose(found.damping, truth.damping[::-1], atol=1e-5)
    np.testing.assert_allclose(found.amplitude, truth.amplitude[::-1], atol=1e-7)


def test_a_real_cosine_is_two_complex_modes():
    found = mtsm(Modes([[0.1, 0.2]], -0.01, [2], is_real=True).synthesize((9, 9)), 2)
    assert largest_error(Modes([[0.1, 0.2], [-0.1, -0.2]], -0.01, [1, 1]), found, (9, 9)) < 1e-7


@pytest.mark.parametrize(("name", "count", "limit"), [("nmr_jres", 10, 2300), ("radar_cube", 20, 52)])
def test_measured_data(data_dir, name, count, limit):
    y = np.load(data_dir / name / "signal.npz")["y"]
    found = mtsm(y, count)
    assert len(found) == count
    assert residual_rms(y, found) <= limit


@pytest.mark.parametrize(
    "setting",
    [
        {"frequency_eta": 0},
        {"damping_points": 1},
        {"damping_range": (0, -1)},
        {"damping_range": 3},
        {"levels": -1},
        {"tolerance": 0},
        {"selection": "L3"},
        {"widen": "yes"},
    ],
    ids=str,
)
def test_bad_grid_settings_are_named(setting):
    with pytest.raises((ValueError, TypeError), match=next(iter(setting))):
        Multigrid(**setting)
