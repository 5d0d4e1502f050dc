"""Named lines: certified values, the search within bounds, and what the result says of them."""

import csv
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fasthr
from asv_benchmarks import known
from fasthr import Between, Line, Modes, Prior, add_noise, estimate

SIX = known.six_tied_lines()
PHOSPHORUS = {"dt": 1e-4, "start": 3e-4}


def test_a_decay_on_a_held_offset():
    x = np.linspace(0, 3, 50)
    y = 0.8 * np.exp(-x) + 0.1 + 0.02 * np.random.default_rng(13).standard_normal(50)
    fit = estimate(
        y, dt=x[1], prior=Prior([Line("decay", frequency=0), Line("offset", frequency=0, damping=0)])
    )
    rate, error = -fit.damping[0, 0], fit.std.damping[0, 0]
    assert (1 / rate, error / rate**2) == pytest.approx((1.024, 0.045), abs=6e-4)
    assert (fit.names, fit.warnings, fit.converged) == (("decay", "offset"), (), True)


def read_nist(data_dir, name):
    text = (data_dir / "nist" / f"{name}.dat").read_text()
    certified = np.array(re.findall(r"b\d = +\S+ +\S+ +(\S+) +(\S+)", text), float)
    return np.loadtxt(text.splitlines()[60:])[:, 0], *certified.T


def test_mgh17_has_its_certified_values(data_dir):
    y, values, deviations = read_nist(data_dir, "MGH17")
    lines = [Line("offset", frequency=0, damping=0), Line("slow", frequency=0), Line("fast", frequency=0)]
    fit = estimate(y, dt=10, prior=Prior(lines))
    assert_allclose([*fit.amplitude.real, *-fit.damping[1:, 0]], values, rtol=5e-6)
    assert_allclose([*fit.std.magnitude, *fit.std.damping[1:, 0]], deviations, rtol=0.01)
    assert fit.warnings == ()


def test_enso_has_its_certified_values(data_dir):
    y, values, deviations = read_nist(data_dir, "ENSO")
    cycles = [
        Line("long", frequency=Between(1 / 60, 1 / 35)),
        Line("short", frequency=Between(1 / 35, 1 / 20)),
    ]
    prior = Prior([Line("mean", frequency=0), Line("year", frequency=1 / 12), *cycles])
    fit = estimate(y, start=1, damped=False, prior=prior)
    found, variances = [fit.magnitude[0]], [fit.std.magnitude[0] ** 2]
    for row in (1, 2, 3):
        frequency, c = fit.frequency[row, 0], fit.amplitude[row]
        slopes = np.array(
            [[-(frequency**-2), 0, 0, 0], [0, 0, c.real / abs(c), -c.imag], [0, 0, -c.imag / abs(c), -c.real]]
        )
        found += [1 / frequency, c.real, -c.imag][row == 1 :]
        variances += list(np.diag(slopes @ fit.covariance(row) @ slopes.T)[int(row == 1) :])
    assert_allclose(found, values, rtol=5e-6)
    assert_allclose(np.sqrt(variances), deviations, rtol=0.01)


@pytest.fixture(scope="module")
def phosphorus(data_dir):
    prior = Prior.read(data_dir / "mrs_31p" / "prior.csv", scale=fasthr.io.PpmScale(0, 120))
    return np.load(data_dir / "mrs_31p" / "signal.npz")["y"], prior


def test_phosphorus_agrees_with_the_peer(data_dir, phosphorus):
    y, prior = phosphorus
    fit = estimate(y, prior=prior, **PHOSPHORUS)
    peers = list(csv.DictReader((data_dir / "mrs_31p" / "peer_fit.csv").read_text().splitlines()))
    assert [peer["name"] for peer in peers] == list(prior.multiplets)
    for peer in peers:
        total, line = fit.total(prior.multiplets[peer["name"]]), fit[peer["name"]]
        assert abs(total.magnitude - float(peer["magnitude"])) < 0.5 * total.std
        assert total.std == pytest.approx(float(peer["magnitude_std"]), rel=0.01)
        assert abs(line.frequency.item() - 120 * float(peer["ppm"])) < 0.5 * line.std.frequency.item()
        assert abs(line.linewidth.item() - float(peer["linewidth"])) < 0.5 * line.std.damping.item() / np.pi
    assert fit["BATP2"].at_bound.damping.item()
    assert not fit["PCr"].at_bound.damping.item()


def test_noisy_phosphorus_keeps_its_names_rows_and_widths(phosphorus):
    y, prior = phosphorus
    ys = y + np.random.default_rng(0).standard_normal((32, len(y), 2)).view(complex)[..., 0]
    fits, clean = fasthr.estimate_batch(ys, prior=prior, **PHOSPHORUS), estimate(y, prior=prior, **PHOSPHORUS)
    assert {fit.names for fit in fits} == {prior.names} == {fits.names}
    assert fits.converged.all()
    assert (fits.linewidth > 13).all()
    assert np.abs(fits.frequency - clean.frequency).max() < 13
    assert np.sqrt(np.mean((fits.magnitude[:, 3] / clean.magnitude[3] - 1) ** 2)) < 0.07


@pytest.mark.parametrize("name", known.CASES)
def test_errors_are_at_the_bound_and_the_bars_hold(name):
    errors, bars, bound, miscounts = known.errors_and_bars(known.CASES[name](), 60, seed=0)
    assert miscounts <= 2
    assert 0.85 < np.sqrt(np.mean((errors / bound) ** 2)) < 1.15
    assert 0.91 < np.mean(np.abs(errors) < 1.96 * bars) < 0.985  # so few trials scatter by 2%


def test_ties_hold_exactly_and_leave_their_freedom_to_the_noise():
    y = add_noise(SIX.clean, 15, 0)
    fit = estimate(y, **SIX.options)
    assert_allclose(fit.frequency[[1, 2, 4], 0] - fit.frequency[[0, 0, 3], 0], [-16, 16, 12], atol=1e-10)
    assert_allclose(fit.magnitude[[1, 2, 4]] / fit.magnitude[[0, 0, 3]], [0.5, 0.5, 1])
    assert np.ptp(fit.phase) < 1e-12
    assert fit.noise_variance == pytest.approx(np.sum(np.abs(y - fit.synthesize(400)) ** 2) / (400 - 10 / 2))
    for std, bound in zip(fit.std, fasthr.crlb(fit, 400, fit.noise_variance), strict=True):
        assert_allclose(std**2, bound, rtol=1e-6)
    assert fit.total(["T", "T2", "T3"]).std == pytest.approx(2 * fit.std.magnitude[0])


@pytest.mark.parametrize("seed", range(24))
def test_lines_are_found_anywhere_within_overlapping_bounds(seed):
    rng = np.random.default_rng(seed)
    frequencies = np.array([-0.3, -0.1, 0.1, 0.3]) + rng.uniform(-0.08, 0.08, 4)
    magnitudes, dampings = 10 ** rng.uniform(-1.2, 0, 4), -rng.uniform(0.003, 0.03, 4)
    truth = Modes(
        [*frequencies, frequencies[1] + 0.02],
        [*dampings, dampings[1]],
        [*magnitudes, magnitudes[1]],
        start=1.5,
    )
    lines = [
        Line(name, frequency=Between(f - 0.16, f + 0.16))
        for name, f in zip("ABCD", [-0.3, -0.1, 0.1, 0.3], strict=True)
    ]
    prior = Prior([*lines, Line("B2", frequency="B + 0.02", damping="B", magnitude="B", phase="B")])
    fit = estimate(add_noise(truth.synthesize(256), 30, rng), prior=prior, start=1.5)
    assert (np.abs(fit.frequency - truth.frequency) < 5 * fit.std.frequency).all()
    assert fit.std.frequency.max() < 0.003


def test_a_wrong_guess_is_left_behind():
    prior = Prior(
        [Line("A", frequency=Between(-0.2, 0.2, guess=-0.15), damping=Between(-0.1, 0, guess=-0.05))]
    )
    fit = estimate(add_noise(Modes([0.1], -0.005, [1]).synthesize(300), 10, 0), prior=prior)
    assert fit.frequency.item() == pytest.approx(0.1, abs=3e-4)


def test_lines_within_one_bin_are_parted_and_put_in_order():
    truth = Modes(0.1 + np.arange(3) * 0.7 / 128, -0.01, [1, 2, 1])
    prior = Prior([Line(name, frequency=Between(0.05, 0.15)) for name in "ABC"])
    for seed in range(4):
        fit = estimate(add_noise(truth.synthesize(128), 50, seed), prior=prior)
        assert (np.abs(fit.frequency - truth.frequency) < 4 * fit.std.frequency).all()


def test_an_absent_line_keeps_its_row():
    prior = Prior(
        [Line("gone", frequency=Between(-0.3, -0.2), damping=Between(-0.02, -0.005), phase="A"), Line("A")]
    )
    fit = estimate(add_noise(Modes([0.1], -0.01, [1j]).synthesize(200), 30, 0), prior=prior)
    assert (fit.names, fit.converged) == (("gone", "A"), True)
    assert fit.magnitude[0] < 4 * fit.std.magnitude[0] < 0.03
    silent = estimate(np.zeros(200, complex), prior=prior)
    assert silent.magnitude.tolist() == [0, 0]
    assert not np.isnan(silent._table).any()


def test_a_parameter_on_a_bound_is_marked_with_those_tied_to_it():
    prior = Prior(
        [
            Line("A", frequency=Between(0, 0.2), damping=Between(-0.008, 0)),
            Line("B", frequency=0.3, damping="A"),
        ]
    )
    fit = estimate(add_noise(Modes([0.1, 0.3], -0.01, [1, 1]).synthesize(200), 20, 0), prior=prior)
    assert fit.damping[:, 0].tolist() == [-0.008, -0.008]
    assert [each.any() for each in fit.at_bound] == [False, True, False, False]
    assert fit[1].at_bound.damping.item()
    assert repr(fit).count("*") == 3
    assert fit.std.frequency[1, 0] == 0


def test_unnamed_modes_are_added_only_on_request():
    y = add_noise(
        SIX.clean + Modes([400, -20], [-5, -150], [0.5, 1], 1e-3, start=2e-3).synthesize(400), 30, 0
    )
    options, lines = {"dt": 1e-3, "start": 2e-3}, SIX.options["prior"].lines
    assert "misfit" in estimate(y, **SIX.options).warnings
    for fit in (estimate(y, prior=Prior(lines, others=True), **options), estimate(y, 8, **SIX.options)):
        assert fit.names == (*SIX.options["prior"].names, None, None)
        assert_allclose(fit.frequency[:, 0], [*SIX.truth.frequency[:, 0], 400, -20], atol=1.5)
        assert fit.warnings == ()


def test_a_pattern_holds_for_every_unnamed_mode():
    truth = Modes([0.1, -0.2, 0.35], [-0.01, -0.02, -0.01], np.array([1, 0.6, 0.3]) * 1j)
    prior = Prior([Line("first")], others=Line("rest", damping=Between(None, 0), phase="first"))
    fit = estimate(add_noise(truth.synthesize(200), 20, 0), prior=prior)
    assert_allclose(fit.amplitude, truth.amplitude, atol=0.03)
    assert np.ptp(fit.phase) < 1e-12


def test_a_tie_may_draw_on_several_lines():
    truth = Modes([0.1, 0.16, 0.22], -0.01, [1, 2, 1])
    lines = [
        Line("A", frequency=Between(0, 0.13)),
        Line("B", frequency=Between(0.13, 0.19)),
        Line("C", frequency="2*B - A"),
    ]
    fit = estimate(add_noise(truth.synthesize(128), 20, 0), prior=Prior(lines))
    assert np.diff(fit.frequency[:, 0], 2) == pytest.approx(0, abs=1e-14)
    assert_allclose(fit.frequency, truth.frequency, atol=5e-4)


@pytest.mark.parametrize("is_real", [False, True])
def test_each_axis_has_rules_of_its_own(is_real):
    truth = Modes([[0.1, 0.2], [0.1, 0.31], [-0.3, 0.25]], [0, -0.02], [1, 0.5, 0.7j], is_real=is_real)
    lines = [
        Line("A", frequency=[None, Between(0.15, 0.22)]),
        Line("B", frequency=["A", Between(0.28, 0.4)], damping="A"),
        Line("C", frequency=[-0.3, "A + 0.05"]),
    ]
    fit = estimate(add_noise(truth.synthesize((12, 40)), 20, 0), prior=Prior(lines), damped=(False, True))
    assert_allclose(fit.frequency, truth.frequency, atol=1e-3)
    assert fit.frequency[0, 0] == fit.frequency[1, 0]
    assert not fit.damping[:, 0].any()


@pytest.mark.parametrize("scale", [1e-150, 1e-9, 1e150])
def test_bounds_on_magnitudes_follow_the_scale_of_the_data(scale):
    prior = Prior(
        [
            Line("A", frequency=Between(0, 0.2), magnitude=Between(0, 0.9 * scale)),
            Line("B", magnitude=0.5 * scale),
        ]
    )
    fit = estimate(scale * add_noise(Modes([0.1, 0.3], -0.01, [1, 0.5j]).synthesize(100), 20, 0), prior=prior)
    assert_allclose(fit.magnitude / scale, [0.9, 0.5])
    assert_allclose(fit.frequency[:, 0], [0.1, 0.3], atol=1e-3)
    assert fit.at_bound.magnitude.tolist() == [True, False]


def test_exact_data_is_fitted_to_rounding():
    fit = estimate(SIX.clean, **SIX.options)
    assert_allclose(fit.amplitude, SIX.truth.amplitude, atol=1e-10)
    assert_allclose(fit.synthesize(400), SIX.clean, atol=1e-10)
    assert (fit.converged, fit.warnings) == (True, ())
