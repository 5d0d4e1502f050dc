import pickle
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

import fasthr
from asv_benchmarks.accuracy import errors, noise_variance
from asv_benchmarks.signals import wrap
from fasthr import Modes, Plan
from scripts.benchmark.radar import real_sampled
from tests.engine.test_plan import GAPS, LONG, NARROW, OPTIONS, assert_same_fit, noisy_frames

SHAPE = (64, 64)
START = np.array([[0.1, 0.2], [-0.3, 0.35], [0.49, -0.1], [-0.12, -0.4], [0.28, 0.02]])
AMPLITUDE = np.array([1, 0.9j, -0.8, 0.7 - 0.2j, 0.6j])
EITHER_COUNT = pytest.mark.parametrize("n_modes", [5, None])


def five_modes(frequency=START, amplitude=AMPLITUDE):
    return Modes(wrap(frequency), -0.01, amplitude)


def drifting(frames, start=START):
    """Frequencies that swing over 3 bins either way, at up to 0.1 bin a frame."""
    phases = np.random.default_rng(1).uniform(0, 2 * np.pi, start.shape)
    return [start + 3 * (np.sin(frame / 30 + phases) - np.sin(phases)) / 64 for frame in range(frames)]


def observe(truth, seed, snr_db=10, shape=SHAPE):
    return fasthr.add_noise(truth.synthesize(shape), snr_db, seed)


def root_bound(truth):
    """Of the frequencies and the dampings, at 10 dB."""
    return np.sqrt(fasthr.crlb(truth, SHAPE, noise_variance(truth.synthesize(SHAPE), 10))[:2])


def score(truth, fit, bound=None):
    """Frequency and damping errors over their root bounds, and the ids in the truth's order."""
    scaled = np.array(errors(truth, fit, SHAPE)[0][:2]) / (root_bound(truth) if bound is None else bound)
    nearest = np.abs(wrap(truth.frequency[:, None] - fit.frequency)).max(axis=2).argmin(axis=1)
    return scaled, fit.ids[nearest].tolist()


def track_correctly(plan, truth, seed):
    """Returns the ids."""
    fit = plan.track(observe(truth, seed))
    scaled, ids = score(truth, fit)
    assert fit.converged
    assert np.abs(scaled).max() < 5
    return ids


@pytest.fixture(scope="module")
def drifting_frames():
    truths = [five_modes(frequency) for frequency in drifting(1000)]
    return [(truth, observe(truth, seed), root_bound(truth)) for seed, truth in enumerate(truths)]


@pytest.mark.parametrize(("n_modes", "dtype"), [(5, np.complex128), (None, np.complex64)])
def test_1000_drifting_frames_stay_at_the_bound_and_keep_their_ids(drifting_frames, n_modes, dtype):
    plan, scaled_errors, labels, extra = Plan(SHAPE, n_modes, dtype=dtype), [], set(), 0
    for truth, y, bound in drifting_frames:
        fit = plan.track(y.astype(dtype))
        scaled, ids = score(truth, fit, bound)
        scaled_errors.append(scaled)
        labels.add(tuple(ids))
        extra += len(fit) > 5
    assert np.sqrt(np.mean(np.square(scaled_errors), axis=(0, 2, 3))).max() < 1.1
    assert np.abs(scaled_errors).max() < 5
    assert len(labels) == 1
    assert extra <= 20  # false_alarm is 0.01


@EITHER_COUNT
@pytest.mark.parametrize("bins", [0.5, 1.5, 3, 20])
def test_right_again_on_the_frame_of_a_jump(n_modes, bins):
    plan, rng = Plan(SHAPE, n_modes), np.random.default_rng(2)
    for trial in range(10):
        plan.reset()
        before, jumper, frequency = track_correctly(plan, five_modes(), trial), trial % 5, START.copy()
        frequency[jumper] += rng.permutation([rng.choice([-1, 1]), rng.uniform(-1, 1)]) * bins / 64
        after = track_correctly(plan, five_modes(frequency), 100 + trial)
        assert (after[jumper] in before) == (bins < 1)
        assert np.delete(after, jumper).tolist() == np.delete(before, jumper).tolist()


@EITHER_COUNT
def test_every_frame_may_be_unrelated_to_the_last(n_modes):
    plan, rng = Plan(SHAPE, n_modes), np.random.default_rng(3)
    ids = [track_correctly(plan, five_modes(rng.uniform(-0.5, 0.5, (5, 2))), seed) for seed in range(20)]
    assert len(np.unique(ids)) > 90


@pytest.mark.parametrize("changing", range(5))
def test_the_count_follows_a_mode_that_vanishes_and_appears(changing):
    plan, others = Plan(SHAPE, false_alarm=1e-6), np.arange(5) != changing
    before = np.array(track_correctly(plan, five_modes(), 0))
    assert plan.track(observe(five_modes()[others], 1)).ids.tolist() == before[others].tolist()
    after = np.array(track_correctly(plan, five_modes(), 2))
    assert after[others].tolist() == before[others].tolist()
    assert after[changing] == 5


@pytest.mark.parametrize("changing", range(5))
def test_with_a_given_count_a_vanished_mode_is_noise_until_another_appears(changing):
    plan, others = Plan(SHAPE, 5), np.arange(5) != changing
    before = np.array(track_correctly(plan, five_modes(), 0))
    for seed in range(1, 6):
        fit = plan.track(observe(five_modes()[others], seed))
        scaled, ids = score(five_modes()[others], fit)
        assert (len(fit), ids) == (5, before[others].tolist())
        assert np.abs(scaled).max() < 5
        assert np.mean(np.abs(fit[4].synthesize(SHAPE)) ** 2) < 0.01 * fit.noise_variance
    elsewhere = np.where(others[:, None], START, [-0.45, -0.22])
    after = np.array(track_correctly(plan, five_modes(elsewhere), 6))
    assert after[others].tolist() == before[others].tolist()
    assert after[changing] not in before


def test_with_a_given_count_a_stronger_newcomer_displaces_the_weakest():
    plan = Plan(SHAPE, 4)
    for seed in range(3):
        plan.track(observe(five_modes()[1:], seed))
    np.testing.assert_allclose(plan.track(observe(five_modes(), 3)).frequency, START[:4], atol=1e-3)


def test_with_too_low_a_count_a_mode_that_slowly_outgrows_another_displaces_it():
    plan = Plan(SHAPE, 1)
    for seed, rival in enumerate(np.linspace(0.5, 1.6, 100)):
        fit = plan.track(observe(five_modes(START[:2], [1, rival]), seed))
    np.testing.assert_allclose(fit.frequency, START[1:2], atol=1e-3)


@EITHER_COUNT
def test_a_blank_frame_has_no_modes_and_ids_are_not_used_again(n_modes):
    plan = Plan(SHAPE, n_modes)
    before = track_correctly(plan, five_modes(), 0)
    assert len(plan.track(np.zeros(SHAPE, complex))) == 0
    assert min(track_correctly(plan, five_modes(), 1)) > max(before)


def test_noise_alone_leaves_no_stale_mode():
    plan = Plan(SHAPE, false_alarm=1e-4)
    plan.track(observe(five_modes(), 0))
    assert len(plan.track(observe(five_modes(), 1) - five_modes().synthesize(SHAPE))) == 0


@EITHER_COUNT
def test_ids_stay_with_their_modes_when_order_phase_and_scale_change(n_modes):
    plan = Plan(SHAPE, n_modes)
    before = track_correctly(plan, five_modes(), 0)
    for seed, amplitude in enumerate([AMPLITUDE[::-1], 1e100 * AMPLITUDE, -1e-100j * AMPLITUDE[::-1]]):
        assert track_correctly(plan, five_modes(amplitude=amplitude), seed) == before


@pytest.mark.parametrize("n_modes", [2, None])
def test_ids_survive_a_crossing_on_one_axis(n_modes):
    plan = Plan(SHAPE, n_modes)
    paths = [five_modes(np.array([[x, 0.2], [-x, 0.2 + 1.5 / 64]]), [1, 1]) for x in np.arange(-30, 30) / 640]
    assert len({tuple(track_correctly(plan, truth, seed)) for seed, truth in enumerate(paths)}) == 1


def test_track_goes_on_from_estimate():
    plan = Plan(SHAPE, 5)
    assert plan.estimate(observe(five_modes(), 0)).ids.tolist() == [0, 1, 2, 3, 4]
    assert plan.track(observe(five_modes(amplitude=AMPLITUDE[::-1]), 1)).ids.tolist() == [4, 3, 2, 1, 0]


@pytest.mark.parametrize("dtype", [complex, float])
@pytest.mark.parametrize("given", [True, False])
@pytest.mark.parametrize(
    ("options", "reported"),
    [
        ({}, 3),
        ({"band": [(0.05, 0.25), None]}, 2),
        ({"mask": np.random.default_rng(0).random((256, 12)) < 0.5}, 3),
        ({"snapshot_axis": 1}, 3),
        ({"damped": False}, 3),
    ],
)
def test_options_follow_drift_and_a_jump_as_estimate_would(options, reported, given, dtype):
    options = options | {"n_modes": reported if given else None, "false_alarm": 1e-6}
    plan, ids = Plan((256, 12), dtype=dtype, **options), []
    for frame in range(20):
        moved = (0.1 * frame + np.array([0, 8 * (frame >= 10), 0])) / 256
        frequency = np.column_stack([moved + np.array([0.1, 0.17, 0.4]), [0.1, 0.2, 0.3]])
        y = observe(Modes(frequency, 0, [1, 0.7j, 0.5], is_real=dtype is float), frame, shape=(256, 12))
        fit, expected = plan.track(y), fasthr.estimate(y, **options)
        assert len(fit) == len(expected) == reported
        assert (np.abs(fit.frequency - expected.frequency) < 0.3 * expected.std.frequency).all()
        ids.append(fit.ids.tolist())
    assert ids == [[0, 1, 2][:reported]] * 10 + [[0, reported, 2][:reported]] * 10


@pytest.mark.parametrize("is_real", [False, True])
def test_a_filtered_band_is_tracked_and_pickled(is_real):
    plan = Plan(LONG, dtype=float if is_real else complex, band=NARROW, false_alarm=1e-6)
    assert plan._solver.reduction.decimations
    for frame in range(12):
        moved = np.array([0.1 * frame, 30 * (frame >= 6), -0.1 * frame]) / LONG
        truth = Modes(moved + np.array([0.105, 0.11, 0.3]), -1e-4, [1, 0.5j, 3], is_real=is_real)
        plan = pickle.loads(pickle.dumps(plan))
        fit = plan.track(observe(truth, frame, shape=LONG))
        assert fit.ids.tolist() == [0, 1 + (frame >= 6)]
        assert (np.abs(fit.frequency - truth.frequency[:2]) < 5 * fit.std.frequency).all()


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("index", [0, LONG // 2, LONG - 1])
def test_a_filtered_band_refuses_a_bad_sample_anywhere(index, value):
    plan, y = Plan(LONG, 1, band=NARROW), observe(Modes([0.11], 0, [1]), 0, shape=LONG)
    first = plan.track(y)
    with pytest.raises(ValueError, match=f"at index {index}:"):
        plan.track(np.where(np.arange(LONG) == index, value, y))
    np.testing.assert_allclose(plan.track(y).frequency, first.frequency, atol=1e-7)


def spoilt(y, value):
    y = y.copy()
    y[tuple(np.argwhere(GAPS)[-1])] = value
    return y


@pytest.mark.parametrize("method", ["track", "estimate"])
@pytest.mark.parametrize("name", ["plain", "band", "mask", "init"])
@pytest.mark.parametrize(
    ("spoil", "error", "message"),
    [
        (lambda y: spoilt(y, np.nan), ValueError, r"NaN at index \(47, "),
        (lambda y: spoilt(y, np.inf), ValueError, r"inf at index \(47, "),
        (lambda y: y.T, ValueError, r"shape \(20, 48\), but the plan is for \(48, 20\)"),
        (lambda y: y.real, TypeError, "dtype=np.float64"),
        (lambda y: y.astype(str), TypeError, "text"),
        (lambda y: np.ma.array(y, mask=True), ValueError, "mask"),
    ],
)
def test_a_refused_frame_leaves_no_trace(spoil, error, message, name, method):
    plan, undisturbed = Plan(GAPS.shape, **OPTIONS[name]), Plan(GAPS.shape, **OPTIONS[name])
    first, second = noisy_frames(2)
    for each in (plan, undisturbed):
        each.track(first.conj())
        each.track(first)
    with pytest.raises(error, match=message):
        getattr(plan, method)(spoil(first))
    assert_same_fit(plan.track(second), undisturbed.track(second))


@EITHER_COUNT
@pytest.mark.parametrize("cap", [1, 2, 5, 12])
def test_max_iterations_caps_every_frame_and_a_fit_cut_short_says_so(n_modes, cap):
    plan, rng = Plan(SHAPE, n_modes, max_iterations=cap), np.random.default_rng(4)
    for seed in range(30):
        if seed % 3 == 0:
            truth = five_modes(rng.uniform(-0.5, 0.5, (5, 2)))
        fit = plan.track(observe(truth, seed))
        assert fit.iterations <= cap
        if fit.converged:
            assert np.abs(score(truth, fit)[0]).max() < 5
        else:
            assert fit.stop_reason == "max_iterations"


@EITHER_COUNT
@pytest.mark.parametrize("cap", [3, 6])
def test_a_capped_plan_recovers_from_a_jump_over_the_next_frames(n_modes, cap):
    plan, jumped = Plan(SHAPE, n_modes, max_iterations=cap), START.copy()
    jumped[2] = -0.45, -0.22
    for seed in range(30):
        fit = plan.track(observe(five_modes(START if seed < 15 else jumped), seed))
    assert np.abs(score(five_modes(jumped), fit)[0]).max() < 5


def test_the_radar_example_prints_the_simulated_truth(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["fmcw_radar.py", "--frames", "100"])
    radar = runpy.run_path(str(Path(__file__).parents[2] / "scripts/fmcw_radar.py"), run_name="__main__")
    _, *lines, summary = capsys.readouterr().out.splitlines()
    rows = np.loadtxt(lines)
    assert set(rows[:, 1]) == {0, 1, 2}
    for label, target in enumerate(radar["TARGETS"]):
        frame, _, distance, speed, angle, latency = rows[rows[:, 1] == label].T
        position = target.position + target.velocity * frame * radar["FRAME_PERIOD"]
        assert frame.tolist() == list(target.frames)
        np.testing.assert_allclose(distance, np.abs(position), atol=0.06)  # a bin is 1 m
        np.testing.assert_allclose(speed, (target.velocity / position).real * np.abs(position), atol=0.07)
        np.testing.assert_allclose(angle, np.angle(position, deg=True), atol=0.9)
        assert (latency > 0).all()
    assert summary.startswith("latency: median")


def test_a_real_sampled_scene_keeps_its_reflectors_without_a_new_search():
    frames, plan = real_sampled(1), Plan((3, 64, 64), dtype=float, snapshot_axis=0, damped=False)
    ids, iterations = [], []
    for _, (y, places) in zip(range(30), frames, strict=False):
        fit = plan.track(y)
        bins = 64 * np.abs(fit.frequency - places[:, None]).max(axis=2)
        assert bins.min(axis=1).max() < 0.2
        ids.append(tuple(fit.ids[bins.argmin(axis=1)]))
        iterations.append(fit.iterations)
    assert len(set(ids)) == 1
    assert np.median(iterations) < iterations[0] / 8


def test_a_target_that_enters_a_cluttered_scene_is_found_at_once():
    frames, plan = real_sampled(2), Plan((3, 64, 64), dtype=float, snapshot_axis=0, damped=False)
    for _ in range(5):
        plan.track(next(frames)[0])
    newcomer = Modes([[-0.4, 0.3]], 0, [0.4], is_real=True)
    fit = plan.track(next(frames)[0] + newcomer.synthesize((64, 64)))
    assert np.abs(fit.frequency - newcomer.frequency).max(axis=1).min() < 0.003
