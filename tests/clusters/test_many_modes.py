"""Fits of more modes than the dense solver takes, through the public calls."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import fasthr
from asv_benchmarks.accuracy import residual_rms
from asv_benchmarks.crowds import Row, crowd, nearest, noisy, sampled_rows, score, signal
from asv_benchmarks.signals import wrap
from fasthr import Modes, Plan, estimate, estimate_batch
from fasthr._cli import main
from fasthr._common import shelf, validate
from fasthr._engine.clusters import search
from fasthr._engine.state import task

N, MANY = 8192, {"max_modes": 3000}
TRUTH, Y, VARIANCE = signal(Row((N,), 120, 35), 1)


def phases(count):
    return np.exp(2j * np.pi * np.random.default_rng(count).random(count))


def chain(count, bins_apart, decay):
    jitter = np.random.default_rng(0).uniform(-0.1, 0.1, count)
    return Modes(wrap(0.1 + (np.arange(count) + jitter) * bins_apart / N), -decay / N, phases(count))


def under_a_broad_line(narrow):
    frequency, damping = [*narrow.frequency[:, 0], np.median(narrow.frequency)], [*narrow.damping[:, 0], -0.2]
    return Modes(frequency, damping, [*narrow.amplitude, 40])


def cases():
    rng, plane = np.random.default_rng(0), crowd((64, 256), 90, 3)
    coils = Modes(
        TRUTH.frequency, TRUTH.damping, TRUTH.amplitude[:, None] * phases(240).reshape(-1, 2), snapshot_axis=0
    )
    return {
        "plain": (Y, {}),
        "real": (noisy(crowd((2 * N,), 100, 2), 2 * N, 35, 0)[0].real + 0.3, {}),
        "plane": (noisy(plane, (64, 256), 30, 0)[0], {}),
        "undamped": (
            noisy(Modes(plane.frequency, 0, plane.amplitude), (64, 256), 20, 0)[0],
            {"damped": False},
        ),
        "rows": (noisy(plane, (64, 256), 30, 0)[0], {"mask": sampled_rows(64, 32, 0)}),
        "scattered gaps": (signal(Row((3000,), 70, 35), 0)[1], {"mask": rng.random(3000) < 0.8}),
        "snapshots": (noisy(coils, N, 30, 0)[0], {"snapshot_axis": 0}),
        "chain": (noisy(chain(130, 5, 2.5), N, 40, 0)[0], {}),
        "broad": (noisy(under_a_broad_line(chain(150, 8, 2)), N, 40, 0)[0], {}),
    }


@pytest.mark.parametrize(("y", "options"), cases().values(), ids=cases())
def test_clusters_agree_with_the_dense_solver(y, options, monkeypatch):
    fit = estimate(y, **MANY, **options)
    assert (len(fit) > task.DENSE_MODES, fit.stop_reason) == (True, "noise_reached")
    monkeypatch.setattr(task, "DENSE_MODES", 512)
    monkeypatch.setattr(shelf, "_shelf", {})
    dense = estimate(y, len(fit), init=fit, noise="white", **options)
    rows = nearest(dense, fit, y.shape[-len(fit.dt) :])[0]
    is_resolved = ~np.isin(
        fit.ids[rows], fit._extras.get("warnings", {}).get("unresolved", {"ids": []})["ids"]
    )
    assert is_resolved.mean() > 0.95
    is_broad = (dense.damping.max(axis=1) < -0.1)[is_resolved]  # under more lines than a block holds
    for name in ("frequency", "damping", "magnitude"):
        error = getattr(dense.std, name)[is_resolved]
        difference = (getattr(fit, name)[rows] - getattr(dense, name))[is_resolved]
        assert (np.abs(difference) <= 0.1 * error).all()
        off = np.abs(getattr(fit.std, name)[rows][is_resolved] - error)
        assert (np.where(is_broad, 0.06, 0.02) * error.T >= off.T).all()


@pytest.mark.parametrize("row", [Row((32768,), 500), Row((128, 256), 150), Row((32, 8, 128), 100, 30)])
def test_count_residual_and_errors(row):
    truth, y, variance = signal(row, 5)
    fit = estimate(y, **MANY)
    result = score(truth, y, variance, fit)
    assert fit.converged
    assert result.count == pytest.approx(row.modes, rel=0.03)
    assert result.residual == pytest.approx(1, abs=0.03)
    assert result.found == 1
    assert result.error < 1.15


def test_thousands_of_modes_in_memory_that_follows_the_count():
    _, y, variance = signal(Row((2**17,), 2000, 30), 0)
    fit = estimate(y, max_modes=validate.MAX_MODES)
    assert len(fit) == pytest.approx(2000, rel=0.03)
    assert fit.noise_variance == pytest.approx(variance, rel=0.02)
    solver, size = list(shelf._shelf.values())[-1]
    assert solver._clusters.capacity < 5 * len(fit)
    assert size < 100 * y.nbytes


@pytest.mark.parametrize(
    "truth", [chain(150, 3, 2.5), chain(1000, N / 1000, 1)], ids=["overlapping", "of one size"]
)
def test_lines_that_hide_each_other(truth):
    y, variance = noisy(truth, N, 40, 1)
    fit = estimate(y, noise="white", **MANY)
    assert len(fit) == pytest.approx(len(truth), rel=0.03)
    assert fit.noise_variance == pytest.approx(variance, rel=0.05)


@pytest.mark.parametrize("seed", [1, 16])
def test_a_signal_without_noise(seed):
    truth = signal(Row((N,), 120), seed)[0]
    y = truth.synthesize(N)
    for gain in np.linspace(1, 1.1, 8):  # each rounds differently, as another processor would
        fit = estimate(gain * y, **MANY)
        assert (len(fit), fit.stop_reason) == (len(truth), "exact_fit")
        assert_allclose(fit.amplitude[nearest(truth, fit, N)[0]], gain * truth.amplitude, atol=1e-6)


@pytest.mark.parametrize("snr_db", [140, 200])
def test_noise_that_is_lost_in_the_rounding_of_a_block(snr_db):
    y, variance = noisy(TRUTH, N, snr_db, 0)
    fit = estimate(y, **MANY)
    assert (len(fit), fit.stop_reason) == (len(TRUTH), "noise_reached")
    assert fit.noise_variance == pytest.approx(variance, rel=0.05)


@pytest.mark.parametrize("count", [80, 120, 150])
def test_a_given_count(count):
    fit = estimate(Y, count)
    assert (len(fit), fit.stop_reason) == (count, "n_modes")
    assert (nearest(TRUTH[np.argsort(-TRUTH.magnitude)[:60]], fit, N)[1] < 1).all()


def test_limits_are_reported():
    assert (len(fit := estimate(Y, max_modes=90)), fit.stop_reason) == (90, "max_modes")
    assert estimate(Y, 120, max_iterations=2).stop_reason == "max_iterations"


def test_refusals(monkeypatch):
    with pytest.raises(ValueError, match="max_modes is 50001, over the limit of 50000"):
        estimate(Y, max_modes=50_001)
    with pytest.raises(ValueError, match="over the limit of 512"):
        fasthr.mtsm(Y, 513)
    monkeypatch.setattr(validate, "_most_bytes", lambda: 2**20)
    with pytest.raises(ValueError, match="of workspace"):
        estimate(Y, 3000)


def test_a_band():
    fit = estimate(Y, band=(-0.3, 0.45), **MANY)
    inside = TRUTH[(TRUTH.frequency[:, 0] > -0.3) & (TRUTH.frequency[:, 0] < 0.45)]
    assert len(fit) == pytest.approx(len(inside), abs=2)
    assert (nearest(fit, inside, N)[1] < 0.5).all()


def test_aliases_are_warned_of_or_settled_by_a_band():
    truth = crowd((2048,), 70, 1)
    truth = Modes(truth.frequency / 2.2, truth.damping, truth.amplitude)
    y, every_second = noisy(truth, 2048, 35, 1)[0], np.arange(2048) % 2 == 0
    assert "alias" in estimate(y, 70, mask=every_second).warnings
    fit = estimate(y, 70, mask=every_second, band=(-0.24, 0.24))
    assert "alias" not in fit.warnings
    assert np.mean(nearest(fit, truth, 2048)[1] < 1) > 0.95


def test_a_restart_finds_simpler_fits_of_close_groups(monkeypatch):
    rng = np.random.default_rng(1)
    bins = (200 * np.arange(25) + rng.uniform(0, 100, 25))[:, None] + 0.5 * np.arange(5)
    amplitude = phases(25)[:, None] * rng.uniform(1, 2, 5)
    y = noisy(Modes(bins.ravel() / N - 0.5, -1.28 / N, amplitude.ravel()), N, 90, 1)[0]
    count = len(estimate(y, **MANY))
    monkeypatch.setattr(search, "restart", lambda session: None)
    assert count < len(estimate(y, **MANY))


def test_coloured_noise_is_not_filled_with_modes():
    rng = np.random.default_rng(0)
    noise = 0.03 * lfilter([1], [1, -0.8], rng.standard_normal(N) + 1j * rng.standard_normal(N))
    fit = estimate(TRUTH.synthesize(N) + noise, **MANY)
    assert not fit.noise.is_white
    assert len(fit) == pytest.approx(len(TRUTH), rel=0.03)
    errors = wrap(fit.frequency - TRUTH.frequency[nearest(fit, TRUTH, N)[0]]) / fit.std.frequency
    assert np.median(np.abs(errors)) == pytest.approx(0.674, rel=0.3)


@pytest.mark.parametrize("robust", [False, True])
def test_spikes_are_left_out(robust):
    y = Y + 30 * np.isin(np.arange(N), [700, 4000])
    fit = estimate(y, robust=robust, **MANY)
    assert np.flatnonzero(~fit.mask).tolist() == [700, 4000]
    assert ("outliers" in fit.warnings) != robust
    assert fit.noise_variance == pytest.approx(VARIANCE, rel=0.05)


def test_single_precision():
    _, y, _ = signal(Row((32768,), 100), 0)
    single, double = estimate(y.astype(np.complex64), **MANY), estimate(y, **MANY)
    assert (
        np.abs(single.frequency[nearest(double, single, len(y))[0]] - double.frequency)
        < 0.1 * double.std.frequency
    ).all()


def test_every_door_and_thread_count_gives_the_same():
    few = noisy(TRUTH[:5], N, 20, 0)[0]
    ys = [few, Y, few, Y[::-1].conj()]
    expected, plan = [estimate(y, threads=1, **MANY) for y in ys], Plan(N, threads=2, **MANY)
    batch = estimate_batch(ys * 10, threads=1, **MANY)  # enough for blocks of two
    for index, (y, fit) in enumerate(zip(ys, expected, strict=True)):
        for other in (plan.estimate(y), batch[index]):
            assert_array_equal(other.amplitude, fit.amplitude)
            assert_array_equal(other.std.frequency, fit.std.frequency)
            assert other.warnings == fit.warnings


def test_tracking_keeps_ids_and_follows_the_count_both_ways():
    plan, gone = Plan(N, **MANY), np.argmax(TRUTH.magnitude)
    first = plan.track(Y)
    plan = pickle.loads(pickle.dumps(plan))
    moved = Modes(TRUTH.frequency + 0.1 / N, TRUTH.damping, TRUTH.amplitude * phases(120))[
        np.arange(120) != gone
    ]
    second = plan.track(noisy(moved, N, 35, 2)[0])
    assert len(second) == pytest.approx(119, abs=2)
    assert np.mean(second.ids == first.ids[nearest(second, first, N)[0]]) > 0.97
    assert nearest(TRUTH[[gone]], second, N)[1][0] > 0.5
    assert [len(plan.track(noisy(moved[:4], N, 35, seed)[0])) for seed in range(2)] == [4, 4]
    assert len(plan.track(Y)) == len(first)


def tracking_in_clutter(scene):
    """A plan that has followed four lines beside a chirp, and that chirp."""
    plan, chirp = Plan(N), np.exp(2e-6j * np.arange(N) ** 2) * (1 + 1e-3 * scene)
    for seed in range(3 * scene, 3 * scene + 3):
        plan.track(noisy(TRUTH[:4], N, 35, seed)[0] + chirp)
    return plan, chirp


def test_a_crowd_first_met_in_clutter_leaves_no_mark_on_later_fits():
    plan, chirp = tracking_in_clutter(0)
    assert len(plan.track(Y + chirp)) > 100
    faint = noisy(TRUTH, N, 10, 0)[0]
    assert_array_equal(plan.estimate(faint).frequency, Plan(N).estimate(faint).frequency)


def test_a_crowd_that_arrives_in_clutter_is_found_though_its_lines_hide_each_other():
    for scene in range(24):
        plan, chirp = tracking_in_clutter(scene)
        assert len(plan.track(Y + chirp)) > 100


def test_progress_and_short_tables(capsys, tmp_path):
    estimate(Y[:64], progress=True)
    estimate(Y, **MANY)
    assert "modes leave" not in capsys.readouterr().err
    fit = estimate(Y, progress=True, **MANY)
    assert f"{len(fit)} modes leave" in capsys.readouterr().err.split("\r")[-1]
    assert f"and {len(fit) - 20} more" in repr(fit).splitlines()[22]

    np.save(file := str(tmp_path / "crowd.npy"), signal(Row((32768,), 600), 0)[1])
    assert main(["estimate", file, "--max-modes", "1000", "--progress"]) == 0
    table, progress = capsys.readouterr()
    assert "modes leave" in progress
    assert len(table.splitlines()) < 30
    assert main(["estimate", file, "--max-modes", "1000", "--format", "csv"]) == 0
    assert len(capsys.readouterr().out.splitlines()) > 580


def test_a_plot_marks_many_lines_with_ticks():
    pytest.importorskip("matplotlib")
    panel = fasthr.plot.fit(Y, TRUTH).axes[0]
    assert len(panel.lines) == 2
    assert_allclose([ends[0, 0] for ends in panel.collections[0].get_segments()], TRUTH.frequency[:, 0])


def test_a_whole_proton_spectrum(data_dir):
    y = np.load(data_dir / "nmr_strychnine" / "signal.npz")["y"]
    assert residual_rms(y, estimate(y, max_modes=2000)) < 0.03 * np.sqrt(np.mean(np.abs(y) ** 2))
