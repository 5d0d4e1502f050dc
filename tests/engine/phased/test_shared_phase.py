"""`phase="shared"`: what it finds, what it leaves out, and how it goes with the other options."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fasthr
from asv_benchmarks.spectra import DT, SHAPES, simulated, worst_error

SHARED = {"dt": DT, "phase": "shared", "lineshape": "shared"}
FREQUENCY = np.array([-1800, -900, -893, 150, 700, 1600])
LINES = fasthr.Modes(FREQUENCY, -8, [3, 1, 1, 2, 0.5, 1] * np.exp(1j + 2j * np.pi * FREQUENCY * 1e-4), dt=DT)
TIME = DT * np.arange(4096)
Y = fasthr.add_noise(LINES.synthesize(4096), 40, rng=0)


def rising(fit):
    return fit[np.argsort(fit.frequency[:, 0])]


def assert_has_the_lines(fit, scale=1.0):
    assert_allclose(rising(fit).frequency, LINES.frequency, atol=0.05)
    assert_allclose(rising(fit).magnitude, scale * LINES.magnitude, rtol=0.01)


@pytest.mark.parametrize("flawed", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(3))
def test_integrals_are_within_one_percent(seed, shape, flawed):
    spectrum = simulated(seed, shape, flawed=flawed)
    fit = fasthr.estimate(spectrum.y, **SHARED)
    assert worst_error(fit, spectrum.regions, spectrum.integrals) < 0.01
    if shape != "with a shoulder":  # which is as well a second line
        assert np.count_nonzero(fit.magnitude > 0.02) == len(spectrum.lines)
    assert fit.converged


@pytest.mark.parametrize(("seed", "shape"), [([2, 19], "with a shoulder"), ([3, 38], "Voigt")])
def test_a_baseline_takes_nothing_from_the_multiplet_on_it(seed, shape):
    spectrum = simulated(seed, shape, flawed=True)
    assert worst_error(fasthr.estimate(spectrum.y, **SHARED), spectrum.regions, spectrum.integrals) < 0.005


def test_a_baseline_of_two_humps():
    humps = fasthr.Modes([-850, 600], [-900, -200], [3j, -1], dt=DT)
    assert_has_the_lines(fasthr.estimate(Y + humps.synthesize(4096), **SHARED))


def test_error_bars_hold():
    errors = []
    for seed in range(12):
        spectrum = simulated(100 + seed)
        fit = rising(fasthr.estimate(spectrum.y, **SHARED))
        assert (len(fit), fit.warnings) == (len(spectrum.lines), ())
        errors += list((fit.magnitude - spectrum.lines.magnitude) / fit.std.magnitude)
        errors += list(((fit.frequency - spectrum.lines.frequency) / fit.std.frequency)[:, 0])
    assert 0.8 < np.std(errors) < 1.25


@pytest.mark.parametrize("start", [0, 3e-4])
def test_all_lines_have_the_shared_phase(start):
    y = fasthr.add_noise(LINES.synthesize(times=start + TIME), 40, rng=1)
    fit = fasthr.estimate(y, dt=DT, start=start, phase="shared")
    phase, delay = fit.shared_phase
    assert (phase, delay) == (pytest.approx(1, abs=3e-3), pytest.approx(1e-4, rel=0.01))
    assert_allclose(
        fit.amplitude, fit.magnitude * np.exp(1j * (phase + 2 * np.pi * fit.frequency[:, 0] * delay))
    )
    assert np.var(y - fit.synthesize(4096)) == pytest.approx(fit.noise_variance, rel=0.15)
    assert fasthr.estimate(y, 6).shared_phase is None


def test_an_unknown_filter_delay_is_found():
    spectrum = simulated(7)
    delayed = fasthr.Modes(
        spectrum.lines.frequency, -5, np.exp(2j * np.pi * spectrum.lines.frequency[:, 0] * 6.3 * DT), dt=DT
    )
    fit = fasthr.estimate(fasthr.add_noise(delayed.synthesize(8192), 40, rng=0), **SHARED)
    assert (len(fit), fit.shared_phase[1] / DT) == (len(delayed), pytest.approx(6.3, abs=0.01))


def test_a_line_out_of_phase_is_named_and_does_no_harm():
    fit = fasthr.estimate(Y - 30 * np.exp(1j + (-10 + 2j * np.pi * 1100) * TIME - (4 * TIME) ** 2), **SHARED)
    assert_has_the_lines(fit)
    assert fit.warnings == ("out_of_phase",)
    assert "at frequency 1100" in repr(fit) or "at frequency 1099" in repr(fit)


@pytest.mark.parametrize("artefact", [0.5 + 0.2j, -2j * np.exp(-3 * TIME)])
def test_a_carrier_artefact_is_not_listed(artefact):
    fit = fasthr.estimate(Y + artefact, **SHARED)
    assert_has_the_lines(fit)
    assert not fit.warnings


def multiplets(rows, length, delay=0.0, seed=0):
    """From (centre, pattern, protons, width). Returns the signal, its regions and their integrals."""
    lines = [
        (centre + 7 * (place - (len(pattern) - 1) / 2), -np.pi * width, protons * part / sum(pattern))
        for centre, pattern, protons, width in rows
        for place, part in enumerate(pattern)
    ]
    frequency, damping, magnitude = np.transpose(lines)
    modes = fasthr.Modes(
        frequency, damping, magnitude * np.exp(1j + 2j * np.pi * frequency * delay * DT), dt=DT
    )
    y = fasthr.add_noise(modes.synthesize(length), 40, rng=seed)
    return y, [(row[0] - 60, row[0] + 60) for row in rows], [row[2] for row in rows]


def five(width):
    return [
        (-1400, [1, 2, 1], 3, width),
        (-700, [1, 1], 1, width),
        (100, [1, 3, 3, 1], 2, width),
        (900, [1], 3, width),
        (1600, [1, 1], 2, width),
    ]


@pytest.mark.parametrize(
    "case",
    [
        (five(40), 8192, 0, 2),
        (five(1.3), 8192, 6),
        ([(-877, [1, 1], 3, 1.1), (-1307, [1], 3, 5.8)], 512, -0.4, 17),
        ([(300, [1], 1, 120)], 8192),
    ],
    ids=["broad lines", "a delay with an alias", "a truncated decay", "one very broad line"],
)
def test_nothing_stands_in_for_plain_lines(case):
    y, regions, integrals = multiplets(*case)
    fit = fasthr.estimate(y, **SHARED)
    assert worst_error(fit, regions, integrals) < 0.01
    assert not fit.warnings


def test_a_fit_does_not_depend_on_the_frames_before():
    frames = [multiplets(five(1.3), 4096)[0], multiplets([(300, [1], 1, 120)], 4096)[0], 1e3 * Y]
    plan = fasthr.Plan(4096, **SHARED)
    for y in frames + frames:
        after, fresh = plan.estimate(y), fasthr.Plan(4096, **SHARED).estimate(y)
        assert_allclose(after.amplitude, fresh.amplitude, rtol=1e-6)


def test_a_solvent_out_of_phase_does_not_outvote_the_sample():
    y, regions, integrals = multiplets(five(1.3), 4096)
    fit = fasthr.estimate(y + 1e4 * np.exp(2.5j + (-20 + 2j * np.pi * 400) * TIME), **SHARED)
    assert worst_error(fit, regions, integrals) < 0.01
    assert fit.warnings == ("out_of_phase",)


def test_lines_of_both_signs_are_warned_of():
    # Evenly spaced signs would be a first-order phase.
    inverted = [
        (centre + shift, *rest)
        for (centre, *rest), shift in zip(five(1.3), (130, 290, -170, 210, 95), strict=True)
    ]
    y = multiplets(five(1.3), 4096)[0] - multiplets(inverted, 4096)[0]
    assert "out_of_phase" in fasthr.estimate(y, **SHARED).warnings


def test_a_lopsided_singlet_is_no_stray():
    spectrum = simulated(219, "with a shoulder")
    assert worst_error(fasthr.estimate(spectrum.y, **SHARED), spectrum.regions, spectrum.integrals) < 0.01


def test_a_line_at_the_carrier_is_listed():
    fit = fasthr.estimate(Y + 2 * np.exp(1j - 8 * TIME), **SHARED, band=(-50, 50))
    assert_allclose(fit.magnitude, [2], rtol=0.01)


def test_a_broad_line_is_listed():
    fit = fasthr.estimate(
        Y + 2 * np.exp(1j - 150 * TIME + 2j * np.pi * -400 * (TIME + 1e-4)), **SHARED, band=(-600, -200)
    )
    assert_allclose([*fit.magnitude, *fit.linewidth[:, 0]], [2, 150 / np.pi], rtol=0.02)


def test_a_spoiled_first_sample_is_left_out():
    fit = fasthr.estimate(Y * np.r_[0.5, np.ones(4095)], **SHARED)
    assert_has_the_lines(fit)
    assert np.flatnonzero(~fit.mask).tolist() == [0]


@pytest.mark.parametrize("scale", [1e-120, 1e120])
def test_any_scale(scale):
    fit = fasthr.estimate(scale * Y, **SHARED)
    assert_has_the_lines(fit, scale)
    assert (fit.std.magnitude < 0.01 * fit.magnitude).all()


def test_gaps_zero_filling_single_precision_and_no_noise():
    assert_has_the_lines(fasthr.estimate(np.ma.array(Y, mask=(TIME > 0.1) & (TIME < 0.11)), **SHARED))
    assert_has_the_lines(fasthr.estimate(np.r_[Y[:1500], np.zeros(2596)], **SHARED))
    assert_has_the_lines(fasthr.estimate(Y.astype(np.complex64), **SHARED))
    assert_has_the_lines(fasthr.estimate(LINES.synthesize(4096), **SHARED))


def test_noise_and_silence_have_no_lines():
    counts = [
        len(fasthr.estimate(np.random.default_rng(seed).normal(size=4096).view(complex), **SHARED))
        for seed in range(30)
    ]
    assert sum(counts) <= 1
    for y in (np.zeros(256, complex), np.ones(256, complex)):
        fit = fasthr.estimate(y, **SHARED)
        assert (len(fit), fit.converged) == (0, True)


def test_limits_are_reported():
    fit = fasthr.estimate(Y, **SHARED, max_modes=3, trace=True)
    assert (len(fit), fit.stop_reason, fit.trace[0].move) == (3, "max_modes", "add")
    assert not fasthr.estimate(Y, **SHARED, max_iterations=1).converged


def test_a_fit_is_stored_whole(tmp_path):
    fit = fasthr.estimate(Y / (1 - 2j * TIME), **SHARED)
    fit.save(tmp_path / "fit.json")
    for stored in (fasthr.Modes.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        assert (stored, stored.shared_phase) == (fit, fit.shared_phase)
        assert_allclose(stored.covariance(), fit.covariance())
    assert_allclose(np.sqrt(fit.covariance().diagonal()[2::4]), fit.std.magnitude)


def test_plans_and_batches(tmp_path):
    plan = fasthr.Plan(4096, **SHARED)
    first = plan.track(Y)
    second = pickle.loads(pickle.dumps(plan)).track(Y * 1j)
    assert rising(first).ids.tolist() == rising(second).ids.tolist()
    fits = fasthr.estimate_batch([Y, 0 * Y, np.nan * Y, 2 * Y], **SHARED)
    fits.save(tmp_path / "fits.json")
    for each in (fits, fasthr.Fits.load(tmp_path / "fits.json")):
        assert each.counts.tolist() == [6, 0, 0, 6]
        assert each[0] == first
        assert each[3].total().std == pytest.approx(2 * first.total().std)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (Y.real, {}, "one complex decay"),
        (Y.reshape(64, 64), {}, "one complex decay"),
        (Y[:20], {}, "64 samples"),
        (Y, {"mask": TIME < 0.002}, "measured samples"),
        (np.r_[np.nan, Y], {}, "NaN"),
        (Y, {"n_modes": 3}, "max_modes in place"),
        (Y, {"robust": True}, "robust=True cannot"),
        (Y, {"lineshape": "voigt"}, "voigt"),
        (Y, {"init": LINES}, "init cannot"),
        (Y, {"phase": "one"}, "phase must be"),
    ],
)
def test_refusals(y, options, message):
    with pytest.raises(ValueError, match=message):
        fasthr.estimate(y, **(SHARED | options))
