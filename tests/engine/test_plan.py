import copy
import gc
import pickle
import sys
import tracemalloc

import numpy as np
import pytest

import fasthr
from asv_benchmarks.accuracy import largest_error
from fasthr import Modes, Plan

SHAPE = (48, 20)
TRUTH = Modes([[0.11, 0.3], [0.17, 0.12], [-0.3, 0.2]], -0.01, [1, 0.7j, -0.5])
GAPS = np.random.default_rng(0).random(SHAPE) < 0.7
LONG, NARROW = 8191, (0.1, 0.12)  # a length and a band for which the signal is filtered and decimated
OPTIONS = {
    "plain": {},
    "units": {"dt": (1e-3, 2.0), "damped": (True, False)},
    "band": {"band": [(0.05, 0.25), None]},
    "mask": {"mask": GAPS},
    "band and mask": {"band": [(0.05, 0.25), None], "mask": GAPS},
    "snapshots last": {"snapshot_axis": 1},
    "snapshots first": {"snapshot_axis": 0},
    "snapshots and mask": {"snapshot_axis": 1, "mask": GAPS[:, :1]},
    "init": {"init": TRUTH},
    "detection": {"noise_variance": 0.01, "false_alarm": 1e-4, "max_modes": 2},
    "max_iterations": {"max_iterations": 2},
}


def noisy_frames(count, dtype=complex):
    clean = TRUTH.synthesize(SHAPE)
    clean = clean if np.dtype(dtype).kind == "c" else 100 * clean.real
    return np.array([fasthr.add_noise(clean, 20, seed) for seed in range(count)]).astype(dtype)


def assert_same_fit(fit, expected):
    """To the last bit, with error bars, ids and the account of the search."""
    np.testing.assert_equal(fit._fields(), expected._fields())


@pytest.mark.parametrize("dtype", [np.complex128, np.complex64, np.float64])
@pytest.mark.parametrize("n_modes", [2, None])
@pytest.mark.parametrize("name", OPTIONS)
def test_estimate_equals_the_function_whatever_came_before(name, n_modes, dtype):
    plan = Plan(SHAPE, n_modes, dtype=dtype, **OPTIONS[name])
    for y in noisy_frames(3, dtype):
        assert_same_fit(plan.estimate(y), fasthr.estimate(y, n_modes, **OPTIONS[name]))
        plan.track(y[::-1])


@pytest.mark.parametrize("name", OPTIONS)
def test_first_track_and_reset_start_anew(name):
    first, second = noisy_frames(2)
    plan, expected = Plan(SHAPE, **OPTIONS[name]), fasthr.estimate(first, **OPTIONS[name])
    assert_same_fit(plan.track(first), expected)
    plan.track(second.conj())
    plan.reset()
    assert_same_fit(plan.track(first), expected)


def read_only(y):
    y.flags.writeable = False
    return y


def unaligned(y):
    return np.frombuffer(b"\0" + y.tobytes(), y.dtype, offset=1).reshape(y.shape)


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        np.ma.array,
        read_only,
        unaligned,
        lambda y: y.astype(">c16"),
        lambda y: np.repeat(y, 2, axis=1)[:, ::2],
        lambda y: y.astype(np.complex64),
    ],
)
def test_any_layout_is_taken_and_left_unchanged(convert):
    original = noisy_frames(1, np.complex64)[0].astype(complex)
    plan, y = Plan(SHAPE, 3), convert(original.copy())
    assert_same_fit(plan.estimate(y), plan.estimate(original))
    np.testing.assert_array_equal(y, original)


def test_integer_frames_use_the_real_model():
    y = noisy_frames(1, np.int16)[0]
    fit = Plan(SHAPE, 3, dtype=np.int16).estimate(y)
    assert fit.is_real
    assert_same_fit(fit, fasthr.estimate(y.astype(float), 3))


@pytest.mark.parametrize("shape", [(48, 20), (256, 256)])
def test_complex64_is_as_accurate_as_its_samples(shape):
    plan, truth = Plan(shape, 3, dtype=np.complex64), Modes(TRUTH.frequency, -0.002, TRUTH.amplitude)
    y = truth.synthesize(shape).astype(np.complex64)
    assert largest_error(truth, plan.estimate(y), shape) < 1e-5
    assert largest_error(truth, plan.track(y), shape) < 1e-5


def test_a_frame_too_large_for_single_precision_is_refused_as_such():
    with pytest.raises(ValueError, match="complex64"):
        Plan(SHAPE, 3, dtype=np.complex64).estimate(1e60 * noisy_frames(1)[0])


@pytest.mark.parametrize("name", ["plain", "band", "snapshots last"])
def test_a_fit_is_never_overwritten(name):
    plan, frames = Plan(SHAPE, **OPTIONS[name]), noisy_frames(3)
    fit = plan.track(frames[0])
    saved = copy.deepcopy(fit)
    plan.track(frames[1].conj())
    plan.estimate(frames[2])
    plan.reset()
    del plan
    assert_same_fit(fit, saved)
    with pytest.raises(ValueError, match="read-only"):
        fit.frequency[0] = 0


def test_the_plan_keeps_its_own_copy_of_the_options():
    mask, dt, y = GAPS.copy(), np.array([1.0, 2.0]), noisy_frames(1)[0]
    plan = Plan(SHAPE, 3, mask=mask, dt=dt)
    mask[:], dt[:] = False, 5
    assert_same_fit(plan.estimate(y), fasthr.estimate(y, 3, mask=GAPS, dt=(1, 2)))


def test_masked_frames_bring_their_own_gaps():
    plan, y = Plan(SHAPE, 3, mask=True), noisy_frames(1)[0]
    for measured in (GAPS, ~GAPS):
        frame = np.ma.masked_invalid(np.where(measured, y, np.nan))
        assert_same_fit(plan.estimate(frame), fasthr.estimate(y, 3, mask=measured))
    with pytest.raises(ValueError, match="identify"):
        plan.estimate(np.ma.array(y, mask=np.arange(y.size).reshape(SHAPE) > 2))
    assert_same_fit(plan.estimate(y), fasthr.estimate(y, 3, mask=True))


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"shape": (0, 4)}, ValueError, "shape"),
        ({"shape": (4.0, 4)}, TypeError, "shape"),
        ({"shape": (10**6, 10**6)}, ValueError, "over the limit"),
        ({"n_modes": 0}, ValueError, "n_modes"),
        ({"shape": 4, "n_modes": 3}, ValueError, "identify"),
        ({"dtype": str}, TypeError, "dtype"),
        ({"threads": 0}, ValueError, "threads"),
        ({"max_iterations": 0}, ValueError, "max_iterations"),
        ({"mask": np.ones(7, bool)}, ValueError, "mask"),
        ({"init": Modes([0.1], 0, [1])}, ValueError, "init"),
    ],
)
def test_bad_options_are_refused_when_the_plan_is_built(arguments, error, message):
    with pytest.raises(error, match=message):
        Plan(**{"shape": SHAPE} | arguments)


@pytest.mark.parametrize("duplicate", [lambda plan: pickle.loads(pickle.dumps(plan)), copy.copy])
@pytest.mark.parametrize("dtype", [complex, np.float32])
@pytest.mark.parametrize("name", OPTIONS)
def test_a_pickled_plan_goes_on_where_it_was(name, dtype, duplicate):
    plan, frames = Plan(SHAPE, dtype=dtype, **OPTIONS[name]), noisy_frames(4, dtype)
    plan.track(frames[0][::-1])
    plan.track(frames[1])
    twin = duplicate(plan)
    assert (twin.shape, twin.dtype, repr(twin)) == (SHAPE, dtype, repr(plan))
    for y in frames[2:]:
        assert_same_fit(twin.track(y), plan.track(y))
    twin.reset()
    assert_same_fit(twin.track(frames[0]), plan.estimate(frames[0]))


def test_a_pickled_plan_holds_no_buffers():
    assert len(pickle.dumps(Plan((256, 256), 3))) < 4096


def peak_bytes(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("frame_type", "options"),
    [
        (np.complex128, {}),
        (np.complex64, {"dtype": np.complex64}),
        (np.complex64, {}),
        (np.int16, {"dtype": np.int16}),
        (np.complex128, {"mask": np.arange(64) % 5 > 0}),
        (np.complex128, {"snapshot_axis": 1}),
        (np.complex128, {"band": [(0.07, 0.15), None]}),
        (np.float64, {"dtype": float, "band": [(0.07, 0.15), None]}),
    ],
)
def test_a_frame_allocates_nothing_that_grows_with_the_data(frame_type, options):
    def peak_of_first_frames(shape):
        clean = Modes([[0.11, 0.3]], 0, [100]).synthesize(shape)
        y = fasthr.add_noise(clean if np.dtype(frame_type).kind == "c" else clean.real, 20, 0)
        y, plan = y.astype(frame_type), Plan(shape, 1, threads=1, **options)
        return peak_bytes(lambda: (plan.estimate(y), plan.track(y)))

    assert peak_of_first_frames((8192, 64)) < peak_of_first_frames((2048, 64)) + 2048


def test_memory_stays_flat_over_100_000_frames():
    frames = [fasthr.add_noise(Modes([0.1 + 0.001 * k], 0, [1]).synthesize(16), 30, k) for k in range(10)]
    plan = Plan(16, 1)

    def blocks_after(count):
        for index in range(count):
            plan.track(frames[index % 10])
        gc.collect()
        return sys.getallocatedblocks()

    settled = blocks_after(1000)
    assert blocks_after(100_000) - settled < 50
