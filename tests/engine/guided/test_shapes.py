"""Gaussian, Voigt and shared line shapes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from asv_benchmarks import known
from fasthr import Between, Line, Modes, Prior, add_noise, crlb, estimate

TIME = 1e-3 * np.arange(2048)
FOUR = Modes([-200, -60, 35, 180], [-3, -4, -3, -5], [1, 0.6, 0.8j, 0.4], 1e-3)
ENVELOPES = {
    "tail": known.lopsided(TIME),
    "shoulder": (0.7 + 0.3 * np.exp(2j * np.pi * 4 * TIME)) * np.exp(-((3 * TIME) ** 2)),
    "resolved shoulder": 0.75 + 0.25 * np.exp(2j * np.pi * 2 * TIME),
    "gradient": np.sinc(3 * TIME) * (1 + 4j * TIME) ** -1,
}


def measured_width(decay, dt):
    line = np.fft.fft(decay, 2**18).real - decay[0].real / 2
    return np.count_nonzero(line > line.max() / 2) / (2**18 * dt)


@pytest.mark.parametrize(
    ("lineshape", "n_modes"), [("gaussian", 1), ("gaussian", None), ("voigt", None), ("shared", None)]
)
def test_a_gaussian_line_is_one_mode_with_its_integral(lineshape, n_modes):
    y = np.exp(2j * np.pi * 50 * TIME - (np.pi * 8 * TIME) ** 2 / (4 * np.log(2)))
    fit = estimate(add_noise(y, 30, 0), n_modes, dt=1e-3, lineshape=lineshape)
    assert len(fit) == 1
    assert abs(fit.magnitude.item() - 1) < 3 * fit.std.magnitude.item() < 0.01
    assert fit.linewidth.item() == pytest.approx(8, abs=0.05)
    assert fit.warnings == ()


@pytest.mark.parametrize(("damping", "width"), [(-10, 0), (0, 5), (-10, 5), (-40, 1), (3, 8)])
def test_linewidth_is_the_full_width_at_half_height(damping, width):
    line = Modes([0], damping, [1], 1e-3, gaussian_width=width)
    assert line.linewidth.item() == pytest.approx(measured_width(line.synthesize(4000), 1e-3), rel=3e-3)


def test_the_error_of_a_voigt_width_allows_for_its_parts_trading_off():
    case = known.three_lines("voigt")
    fit = estimate(add_noise(case.clean, 20, 0), **case.options)
    assert (fit.std.linewidth < 0.5 * fit.std.gaussian_width).all()
    bound = crlb(fit, 512, fit.noise_variance)
    assert_allclose(fit.std.linewidth**2, bound.linewidth, rtol=1e-5)
    assert_allclose(np.diag(fit.covariance(1))[-1], bound.gaussian_width[1], rtol=1e-5)


def test_lorentzian_lines_get_no_envelope_and_gaussian_widths_near_zero():
    y = add_noise(FOUR.synthesize(512), 25, 0)
    shared, voigt = (estimate(y, dt=1e-3, lineshape=shape) for shape in ("shared", "voigt"))
    assert (shared.envelope(TIME) == 1).all()
    assert_allclose(shared.frequency, estimate(y, dt=1e-3).frequency, atol=1e-3)
    assert len(voigt) == 4
    assert (voigt.gaussian_width < 3 * voigt.std.gaussian_width).all()
    assert (voigt.at_bound.gaussian_width == (voigt.gaussian_width == 0)).all()


@pytest.mark.parametrize("snr_db", [25, 50])
@pytest.mark.parametrize("name", ENVELOPES)
def test_four_lines_under_a_lopsided_envelope_are_four(name, snr_db):
    clean = FOUR.synthesize(2048) * ENVELOPES[name]
    fit = estimate(add_noise(clean, snr_db, 1), dt=1e-3, lineshape="shared")
    fit = fit[np.argsort(fit.frequency[:, 0])]
    assert_allclose(fit.magnitude, FOUR.magnitude, rtol=0.02)
    assert np.mean(np.abs(fit.synthesize(2048) - clean) ** 2) < 0.03 * fit.noise_variance
    assert fit.envelope(0) == pytest.approx(1)
    first = FOUR[0].synthesize(2048) * ENVELOPES[name]
    assert fit.linewidth[0, 0] == pytest.approx(
        measured_width(first * np.exp(400j * np.pi * TIME), 1e-3), rel=0.05
    )


def test_the_solvent_triplet_is_three_lines(data_dir):
    stored = np.load(data_dir / "nmr_13c" / "signal.npz")
    fit = estimate(stored["y"], dt=stored["dt"], band=(4900, 5050), lineshape="shared")
    assert_allclose(np.sort(fit.frequency[:, 0]), [4944.5, 4976.4, 5008.4], atol=0.1)
    assert np.ptp(fit.magnitude) < 0.05 * fit.magnitude.mean()


def test_a_doublet_of_triplets_is_not_taken_for_a_shape(data_dir):
    stored = np.load(data_dir / "nmr_1h" / "signal.npz")
    fit = estimate(stored["y"], dt=stored["dt"], band=(1290, 1340), lineshape="shared")
    magnitudes = fit.magnitude[np.argsort(fit.frequency[:, 0])]
    assert_allclose(8 * magnitudes / magnitudes.sum(), [1, 1, 2, 2, 1, 1], rtol=0.03)


def test_each_damped_axis_has_an_envelope_of_its_own():
    truth, rows, columns = (
        Modes([[0.1, -0.2], [-0.3, 0.25]], -0.02, [1, 0.5j]),
        np.arange(40)[:, None],
        np.arange(64),
    )
    clean = truth.synthesize((40, 64)) * np.exp(-((rows / 25) ** 2)) / (1 - 0.04j * columns) ** 2
    fit = estimate(add_noise(clean, 25, 0), lineshape="shared")
    assert_allclose(fit.amplitude, truth.amplitude, atol=0.02)


def test_a_prior_says_how_wide_gaussian_lines_are_and_an_offset_has_no_shape():
    truth = Modes([50, 90, 0], 0, [1, 0.5, 0.2], 1e-3, gaussian_width=[8, 16, 0])
    lines = [
        Line("A", frequency=Between(20, 70), damping=Between(-10 * np.pi, 0)),
        Line("B", damping="2 * A"),
    ]
    prior, y = (
        Prior([*lines, Line("offset", frequency=0, damping=0)]),
        add_noise(truth.synthesize(400), 30, 0),
    )
    for lineshape in ("gaussian", "voigt"):
        fit = estimate(y, dt=1e-3, prior=prior, lineshape=lineshape)
        assert_allclose(fit.linewidth[:, 0], [8, 16, 0], rtol=0.01)
        assert fit.gaussian_width[1, 0] == pytest.approx(2 * fit.gaussian_width[0, 0])
    y = add_noise(truth[0].synthesize(400) + 0.2, 30, 0)
    fit = estimate(y, dt=1e-3, prior=Prior([lines[0], prior.lines[2]]), lineshape="shared")
    assert_allclose(fit["offset"].synthesize(400), 0.2, atol=0.002)


def test_one_line_of_a_prior_may_be_a_voigt_line():
    truth = Modes([50, 90], -10, [1, 0.5], 1e-3, gaussian_width=[8, 0])
    prior = Prior([Line("A", frequency=Between(20, 70), gaussian_width=Between(0, 20)), Line("B")])
    fit = estimate(add_noise(truth.synthesize(400), 40, 0), dt=1e-3, prior=prior)
    assert_allclose(fit.gaussian_width, truth.gaussian_width, rtol=0.01)
    assert fit.std.gaussian_width[1, 0] == 0
