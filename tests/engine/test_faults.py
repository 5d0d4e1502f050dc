"""Signals that mislead a search: each comes out right, or says that it may not have."""

import json
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fasthr
from fasthr import Modes, Plan, add_noise, estimate, estimate_batch
from fasthr._cli import main
from scripts.benchmark import faults
from scripts.benchmark.faults import SUBCARRIERS, white

TIME = np.arange(1000)


def ring(seed):
    return np.exp(-0.004 * TIME) * np.cos(2 * np.pi * 0.05 * TIME) + 0.02 * white(
        np.random.default_rng(seed), 1000, True
    )


def spiked():
    y = ring(2)
    y[[1, 600]] -= 1
    return y


def left_over(y, fit, mask=True):
    return np.sum(np.abs(y - fit.synthesize(y.shape))[np.broadcast_to(mask, y.shape)] ** 2)


def measured(data_dir, name):
    stored = np.load(data_dir / name / "signal.npz")
    return stored["y"], stored["dt"]


@pytest.mark.parametrize("count", [None, 1])
def test_spikes_hide_no_mode_and_are_not_the_noise(count):
    fit = estimate(spiked(), count)
    assert_allclose(fit.frequency, [[0.05]], atol=1e-4)
    assert fit.warnings == ("outliers",)
    assert fit.noise_variance == pytest.approx(0.02**2, rel=0.15)
    assert fit.mask.all()
    assert "samples 1, 600" in repr(fit)


def test_a_spike_that_would_drag_a_mode_stays_out():
    y = ring(0)
    y[300] += 300
    fit = estimate(y)
    assert np.flatnonzero(~fit.mask).tolist() == [300]
    assert abs(fit.damping[0, 0] + 0.004) < 4 * fit.std.damping[0, 0] < 2e-4


def test_an_offset_and_leakage_cost_an_undamped_fit_no_line():
    n = np.arange(64)
    y = 2000 + 300 * np.exp(-n / 15) + 30 * np.cos(2 * np.pi * 0.17 * n) + 10 * np.cos(2 * np.pi * 0.26 * n)
    y += np.random.default_rng(4).standard_normal(64)
    fit = estimate(y, damped=False)
    lines = fit[fit.frequency[:, 0] > 0.1]
    assert_allclose(lines.frequency[:, 0], [0.17, 0.26], atol=1e-3)
    assert np.isfinite(lines.std.frequency).all()
    assert left_over(y, fit) < 1e-5 * y @ y


def test_reaching_max_modes_merges_nothing():
    y = add_noise(Modes([0.1, 0.101], -0.01, [1, 0.1]).synthesize(2048), 60, 0)
    assert_allclose(estimate(y, max_modes=2).frequency[:, 0], [0.1, 0.101], atol=2e-5)


def test_a_found_count_fits_unsuppressed_water_as_well_as_a_given_one(data_dir):
    y = measured(data_dir, "mrs_water")[0][1]
    assert left_over(y, estimate(y)) <= left_over(y, estimate(y, 10))


@pytest.mark.parametrize("count", [None, 3])
def test_paths_on_grouped_subcarriers(count):
    y = Modes([0.02, 0.05, 0.08], 0, [1, 0.5, 0.25]).synthesize(57)
    assert_allclose(
        estimate(y, count, mask=SUBCARRIERS, damped=False).frequency[:, 0], [0.02, 0.05, 0.08], atol=1e-9
    )


def test_a_true_alias_is_warned_of_unless_a_band_settles_it():
    y, mask = add_noise(Modes([0.1], -0.01, [1]).synthesize(200), 20, 0), np.arange(200) % 2 == 0
    assert estimate(y, mask=mask).warnings == ("alias",)
    for band, frequency in [((0, 0.3), 0.1), ((-0.45, -0.2), -0.4)]:
        fit = estimate(y, mask=mask, band=band)
        assert_allclose(fit.frequency, [[frequency]], atol=1e-3)
        assert fit.warnings == ()


@pytest.mark.parametrize(
    ("band", "lines"), [((7.66, 7.716), [7.698, 7.683, 7.668]), ((7.6, 7.66), [7.649, 7.634, 7.619, 7.603])]
)
def test_a_band_full_of_lines_is_not_noise(data_dir, band, lines):
    record = fasthr.io.read(data_dir / "nmr_naphthoic" / "bruker")
    fit = estimate(record, band=sorted(record.ppm[0].to_hz(np.array(band))))
    assert np.abs(record.ppm[0].to_ppm(fit.frequency) - lines).min(axis=0).max() < 0.003
    assert len(fit) < 3 * len(lines)


@pytest.mark.parametrize("count", [None, 1])
def test_an_onset_and_clipping_are_warned_of(count):
    late = estimate(np.r_[np.zeros(100), ring(0)[:900]], count)
    assert "onset" in late.warnings
    assert "quiet until sample 100" in repr(late)
    assert "outliers" in estimate(ring(0).clip(-0.5, 0.5), count).warnings


def test_a_round_that_diverges_does_not_cost_the_fit(data_dir):
    y = measured(data_dir, "fdtd_ring")[0][2032:]
    assert np.linalg.norm(y - estimate(y, threads=1).synthesize(len(y))) < 0.01 * np.linalg.norm(y)


def test_a_simulated_resonator(data_dir):
    y, dt = measured(data_dir, "fdtd_ring")
    assert estimate(y[2001:], 3).warnings == ("misfit",)
    fit = estimate(y[2001:], dt=dt)
    rows = np.abs(fit.frequency - [0.11807, 0.14716, 0.17525, 0.2027]).argmin(axis=0)
    assert_allclose(fit.q_factor[rows, 0], [77.66, 348.2, 1682.3, 8450], rtol=0.02)
    assert fit.magnitude.min() > 1e-20


def test_pure_decays_have_the_certified_error_bars(data_dir):
    text = next((data_dir / "nist").glob("Lanczos3*")).read_text().splitlines()
    certified = np.array(
        [line.split()[-2:] for line in text if line.split()[1:2] == ["="] and line.split()[0][0] == "b"],
        float,
    )
    fit = estimate(np.loadtxt(text[60:])[:, 0], 3, dt=0.05)
    fit = fit[np.argsort(-fit.damping[:, 0])]
    assert_allclose(np.column_stack([fit.std.magnitude, fit.std.damping]).ravel(), certified[:, 1], rtol=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_more_modes_never_fit_a_crowded_channel_worse(seed):
    rng = np.random.default_rng(seed)
    y = add_noise(Modes(rng.uniform(0, 0.1, 20), 0, white(rng, 20)).synthesize(57), 30, rng)
    fits = [estimate(y, count, mask=SUBCARRIERS, damped=False) for count in range(2, 9)]
    assert (np.diff([left_over(y, fit, SUBCARRIERS) for fit in fits]) < 0).all()
    assert all(fit.converged for fit in fits)


def test_more_modes_never_fit_a_measured_decay_worse(data_dir):
    y, _ = measured(data_dir, "mrs_voxel")
    assert (np.diff([left_over(y, estimate(y, count)) for count in range(1, 25)]) < 0).all()


def test_a_measured_ringdown_settles_at_any_count(data_dir):
    y, _ = measured(data_dir, "ringdown")
    assert all(estimate(y, count).converged for count in (6, 8, 10))


@pytest.mark.parametrize("kind", faults.KINDS)
def test_variations(kind):
    outcomes = list(faults.outcomes(kind, 25, seed=1))
    assert sum(faults.is_right(trial, fit) or trial.excuse in fit.warnings for trial, fit in outcomes) >= 24
    if kind == "clean":
        assert sum(bool(fit.warnings) for _, fit in outcomes) <= 1
    if kind == "many snapshots":
        assert {fit.stop_reason for _, fit in outcomes} == {"noise_reached"}
    if kind == "a rising end":
        assert all(fit.converged and "outliers" in fit.warnings for _, fit in outcomes)


@st.composite
def problems(draw):
    """Signals of 1 to 4 axes that need not obey the model, with options."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    shape = draw(st.sampled_from([(90,), (400,), (20, 24), (6, 8, 20), (5, 4, 6, 5)]))
    is_real, count, options = draw(st.booleans()), int(rng.integers(1, 6)), {"noise": "white"}
    modes = Modes(
        rng.uniform(-0.5, 0.5, (count, len(shape))),
        -rng.uniform(0, 3, (count, len(shape))) / shape,
        white(rng, count),
        is_real=is_real,
    )
    bend = np.exp(-draw(st.sampled_from([0, 0, 3])) * np.linspace(0, 1, shape[-1]) ** 2)
    y = modes.synthesize(shape) * bend
    if draw(st.booleans()):
        options["mask"] = rng.random(shape[-1]) < 0.8
    if draw(st.booleans()):
        y, options["snapshot_axis"] = np.multiply.outer(white(rng, 3, is_real), y), 0
    return add_noise(y, rng.uniform(10, 50), rng), options


@given(problems())
def test_a_found_count_fits_as_well_as_that_count_given(problem):
    y, options = problem
    found, mask = estimate(y, **options), options.get("mask", True)
    if len(found):
        excess = left_over(y, found, mask) - left_over(y, estimate(y, len(found), **options), mask)
        assert excess < 40 * found.noise_variance


@given(problems(), st.integers(1, 6))
def test_a_larger_count_fits_no_worse(problem, count):
    y, options = problem
    fewer, more = (
        left_over(y, estimate(y, n, **options), options.get("mask", True)) for n in (count, count + 1)
    )
    assert more <= fewer * (1 + 1e-6)


@given(problems(), st.booleans())
def test_tidying_costs_no_more_than_the_count_test_allows(problem, banded):
    y, options = problem
    band = [None] * (y.ndim - 1) + [(0.05, 0.4)] if banded else None
    fit = estimate(y, trace=True, band=band, **options)
    steps = [step for step in fit.trace if step.depth == 0 and step.kept]
    if steps and "outliers" not in fit.warnings:
        best = min(steps, key=lambda step: step.cost)
        assert steps[-1].cost - best.cost <= 60 * fit.noise_variance * (
            1 + max(best.modes - steps[-1].modes, 0)
        )


@pytest.mark.parametrize("seed", range(3))
def test_tracked_jumps_in_a_single_precision_band_are_at_the_bound(seed):
    rng, shape = np.random.default_rng(seed), (64, 16, 32)
    plan = Plan(shape, 2, dtype=np.complex64, damped=False, band=[None, None, (0, 0.5)], threads=1)
    for _ in range(15):
        truth = Modes(rng.uniform([-0.5, -0.5, 0.05], [0.5, 0.5, 0.45], (2, 3)), 0, [1, 0.6j])
        fit = plan.track(add_noise(truth.synthesize(shape), rng.uniform(20, 55), rng).astype(np.complex64))
        assert (np.abs((fit.frequency - truth.frequency + 0.5) % 1 - 0.5) < 5 * fit.std.frequency).all()


def test_warnings_reach_plans_batches_files_and_the_command(tmp_path, capsys):
    y, plan = spiked(), Plan(1000, dtype=float)
    assert [plan.track(frame).warnings for frame in (y, ring(0), y)] == [("outliers",), (), ("outliers",)]
    fits = estimate_batch([ring(0), y, y * np.nan, y])
    assert pickle.loads(pickle.dumps(fits)).warnings == [(), ("outliers",), (), ("outliers",)]
    assert "2 outliers" in repr(fits)
    fit = estimate(y, mask=TIME % 50 > 0)
    fit.save(tmp_path / "fit.json")
    loaded = Modes.load(tmp_path / "fit.json")
    assert repr(loaded) == repr(fit)
    assert (loaded.mask == (TIME % 50 > 0)).all()

    np.save(tmp_path / "y.npy", y)
    output = {}
    for format in ("table", "csv", "json"):
        assert main(["estimate", str(tmp_path / "y.npy"), "--format", format]) == 0
        output[format], said = capsys.readouterr()
        assert "samples 1, 600" in said
        assert "--robust" in said
    assert "warnings: outliers" in output["table"]
    assert [line.split(",")[-1] for line in output["csv"].splitlines()] == ["warning_outliers", "1"]
    assert json.loads(output["json"])["fit"]["warnings"]["outliers"]["samples"] == [1, 600]
