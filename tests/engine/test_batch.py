import pickle
import re
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest

import fasthr
from fasthr import Fit, Fits, Modes, estimate_batch
from fasthr._engine import blocks
from tests.engine.test_plan import (
    GAPS,
    LONG,
    NARROW,
    OPTIONS,
    SHAPE,
    TRUTH,
    assert_same_fit,
    noisy_frames,
    peak_bytes,
)


def assert_same_fits(fits, expected):
    assert len(fits) == len(expected)
    for fit, wanted in zip(fits, expected, strict=True):
        assert_same_fit(fit, wanted)


def mixed_signals(count):
    """Signal i has i % 4 modes."""
    noise = np.random.default_rng(0).normal(size=(count, *SHAPE, 2)).view(complex)[..., 0]
    return np.array([TRUTH[: index % 4].synthesize(SHAPE) for index in range(count)]) + 0.05 * noise


@pytest.mark.parametrize("dtype", [np.complex128, np.complex64, np.float64, ">i2"])
@pytest.mark.parametrize("n_modes", [2, None])
@pytest.mark.parametrize("name", OPTIONS)
def test_equals_a_loop(name, n_modes, dtype, monkeypatch):
    monkeypatch.setattr(blocks, "_BLOCKS_PER_THREAD", 1)  # blocks of 2, 2 and 1 signals
    ys = noisy_frames(5, dtype)
    fits = estimate_batch(ys, n_modes, threads=2, **OPTIONS[name])
    assert_same_fits(fits, [fasthr.estimate(y, n_modes, **OPTIONS[name]) for y in ys])


@pytest.mark.parametrize("threads", [1, 2, 5, None])
def test_each_signal_has_its_own_count(threads):
    ys = mixed_signals(70)
    fits = estimate_batch(ys, threads=threads, false_alarm=1e-6)
    assert fits.counts.tolist() == [index % 4 for index in range(70)]
    assert_same_fits(fits, [fasthr.estimate(y, false_alarm=1e-6) for y in ys])


@pytest.mark.parametrize("convert", [list, np.ndarray.tolist, np.asfortranarray, np.ma.array])
def test_any_layout_is_taken_and_left_unchanged(convert):
    ys = convert(noisy_frames(4))
    assert_same_fits(estimate_batch(ys, 3), estimate_batch(noisy_frames(4), 3))
    np.testing.assert_array_equal(ys, noisy_frames(4))


@pytest.mark.parametrize("name", ["plain", "band", "init", "snapshots last", "detection"])
@pytest.mark.parametrize("given_as", ["mask", "masked array", "list of masked arrays"])
def test_a_mask_for_each_signal(given_as, name):
    ys, options = noisy_frames(5), OPTIONS[name]
    masks = np.random.default_rng(1).random((5, SHAPE[0], 1)) < 0.8
    masks[2] = True
    with_gaps = np.ma.masked_invalid(np.where(masks, ys, np.nan))
    if given_as == "mask":
        fits = estimate_batch(with_gaps.data, mask=masks, threads=1, **options)
        expected = [fasthr.estimate(y, mask=mask, **options) for y, mask in zip(ys, masks, strict=True)]
    else:
        fits = estimate_batch(with_gaps if given_as == "masked array" else list(with_gaps), **options)
        expected = [fasthr.estimate(y, **options) for y in with_gaps]
    assert_same_fits(fits, expected)


@pytest.mark.parametrize("is_real", [False, True])
def test_a_filtered_band_equals_a_loop_with_and_without_gaps_along_it(is_real):
    clean = Modes([0.11, 0.3], -1e-4, [1, 2], is_real=is_real).synthesize(LONG)
    ys = np.array([fasthr.add_noise(clean, 10, seed) for seed in range(4)])
    masks = np.random.default_rng(0).random(ys.shape) < [[1], [0.8], [1], [0.6]]
    assert_same_fits(estimate_batch(ys, 1, band=NARROW), [fasthr.estimate(y, 1, band=NARROW) for y in ys])
    expected = [fasthr.estimate(y, 1, band=NARROW, mask=mask) for y, mask in zip(ys, masks, strict=True)]
    assert_same_fits(estimate_batch(ys, 1, band=NARROW, mask=masks, threads=1), expected)


def test_a_shared_mask_combines_with_each_signals_gaps():
    ys = np.ma.array(noisy_frames(3), mask=np.random.default_rng(1).random((3, *SHAPE)) < 0.2)
    expected = [fasthr.estimate(y, 3, mask=GAPS) for y in ys]
    assert_same_fits(estimate_batch(ys, 3, mask=GAPS), expected)
    assert_same_fits(estimate_batch(ys, 3, mask=GAPS[None]), expected)


@pytest.mark.parametrize("name", ["plain", "band", "mask", "init", "snapshots last"])
def test_a_bad_signal_is_marked_and_costs_no_other(name):
    ys, options = noisy_frames(70), OPTIONS[name]
    row, column = np.argwhere(GAPS)[30].tolist()
    ys[0, row, column], ys[37, row, column], ys[69], ys[5] = np.nan, np.inf, np.nan, 0
    fits = estimate_batch(ys, 2, threads=2, **options)
    assert np.flatnonzero(fits.failed).tolist() == list(fits.errors) == [0, 37, 69]
    for index, y in enumerate(ys):
        if index in fits.errors:
            with pytest.raises(ValueError, match=re.escape(fits.errors[index])):
                fasthr.estimate(y, 2, **options)
            fit = fits[index]
            assert (len(fit), fit.converged, fit.stop_reason) == (0, False, "failed")
            assert fit.noise_variance == np.inf
        else:
            assert_same_fit(fits[index], fasthr.estimate(y, 2, **options))


def test_a_signal_with_too_few_measured_samples_is_marked():
    ys, masks = noisy_frames(4), np.ones((4, *SHAPE), bool)
    masks[1:3] = False
    masks[2, 0, :3] = True
    fits = estimate_batch(ys, 3, mask=masks, threads=1)
    assert fits.counts.tolist() == [3, 0, 0, 3]
    assert "false everywhere" in fits.errors[1]
    assert "identify" in fits.errors[2]
    assert_same_fit(fits[3], fasthr.estimate(ys[3], 3, mask=True))


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"ys": np.ones(8)}, ValueError, "first axis"),
        ({"ys": [[1, 2], [3]]}, ValueError, "ys is ragged"),
        ({"ys": [np.ma.masked_equal([1, 2], 1), [3]]}, ValueError, "ys is ragged"),
        ({"ys": [["a", "b"]]}, TypeError, "ys holds text"),
        ({"ys": np.ones((3, 0))}, ValueError, "ys"),
        ({"n_modes": 400}, ValueError, "identify"),
        ({"threads": 0}, ValueError, "threads"),
        ({"dt": (1, 1, 1)}, ValueError, "dt"),
        ({"mask": np.ones((3, *SHAPE), bool)}, ValueError, "mask"),
        ({"mask": np.full((2, *SHAPE), 0.5)}, TypeError, "mask"),
        ({"mask": [[True], [True, False]]}, ValueError, "mask is ragged"),
    ],
)
def test_what_is_wrong_for_all_signals_is_raised(arguments, error, message):
    with pytest.raises(error, match=message):
        estimate_batch(**{"ys": noisy_frames(2)} | arguments)


def test_no_signals_give_no_fits():
    fits = estimate_batch(np.empty((0, *SHAPE), complex), 3, progress=True)
    assert (len(fits), fits.frequency.shape, fits.converged.shape) == (0, (0, 3, 2), (0,))


def test_progress_goes_to_standard_error_on_request(capsys):
    estimate_batch(noisy_frames(7), 3)
    assert capsys.readouterr() == ("", "")
    estimate_batch(noisy_frames(7), 3, progress=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert re.fullmatch(r"\rsignals \[ +\] 0/7 .*\rsignals \[#+\] 7/7 [\d.]+ s\n", err)


class Store:
    """Like an HDF5 or Zarr array: it can only be sliced."""

    def __init__(self, ys, on_read):
        self._ys, self._on_read, self.shape, self.dtype = ys, on_read, ys.shape, ys.dtype

    def __getitem__(self, block):
        self._on_read(block)
        return self._ys[block]


@pytest.mark.parametrize("threads", [1, 3])
def test_as_many_threads_work_at_once_as_were_asked_for(threads):
    readers, together = set(), threading.Barrier(threads)

    def meet(block):
        readers.add(threading.current_thread())
        together.wait(60)

    estimate_batch(Store(noisy_frames(12), meet), 3, threads=threads)
    assert len(readers) == threads
    assert not any(thread.is_alive() for thread in readers)


def test_an_error_in_reading_ends_the_batch():
    def fail(block):
        raise OSError("the disk is gone")

    with pytest.raises(OSError, match="disk is gone"):
        estimate_batch(Store(noisy_frames(40), fail), 3)


@pytest.mark.parametrize("with_masks", [False, True])
def test_memory_maps_are_not_loaded_whole(tmp_path, monkeypatch, with_masks):
    monkeypatch.setattr(blocks, "_MOST_SAMPLES", 2**14)  # blocks as small for this file as for a real one
    shape = (400, 256, 64)
    ys = np.memmap(tmp_path / "ys", np.int8, "w+", shape=shape)  # of a type that must be converted
    masks = np.memmap(tmp_path / "masks", bool, "w+", shape=shape)
    ys[-1], masks[:] = 100 * np.cos(0.2 * np.pi * np.arange(64)), True
    options, results = {"mask": masks if with_masks else None, "threads": 1}, []
    estimate_batch(noisy_frames(1), 1)  # loads the kernels
    assert peak_bytes(lambda: results.append(estimate_batch(ys, 1, **options))) < 0.8 * ys.nbytes
    np.testing.assert_allclose(results[0][-1].frequency, [[0, 0.1]], atol=1e-3)


INTERRUPTED = """
import sys, threading
import numpy as np, fasthr

y = fasthr.add_noise(fasthr.Modes([[0.1, 0.2]], 0, [1]).synthesize((64, 64)), 10, 0)

class Endless:
    shape, dtype, reads = (10**10, 64, 64), y.dtype, 0
    def __getitem__(self, block):
        self.reads += 1
        if self.reads == 3:
            print("running", flush=True)
        return np.broadcast_to(y, (block.stop - block.start, 64, 64))

ys = Endless()
try:
    fasthr.estimate_batch(ys, 1, threads=2, {options})
except KeyboardInterrupt:
    reads = ys.reads
    for thread in set(threading.enumerate()) - {{threading.current_thread()}}:
        thread.join()
    print(ys.reads - reads <= 2, len(fasthr.estimate_batch([y], 1)[0]))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
@pytest.mark.parametrize("options", ["", "band=[(0, 0.3), None]"])
def test_ctrl_c_stops_a_batch_that_would_run_for_weeks(options):
    # A shell starts background jobs with SIGINT ignored, and children inherit that.
    code = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)" + INTERRUPTED
    command = [sys.executable, "-c", code.format(options=options)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
        watchdog = threading.Timer(300, child.kill)
        watchdog.start()
        try:
            assert child.stdout.readline() == "running\n"
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=30)[0] == "True 1\n"
        finally:
            watchdog.cancel()
            child.kill()


@pytest.fixture(scope="module")
def fits():
    ys = mixed_signals(8)
    ys[5, 0, 0] = np.nan
    return estimate_batch(ys, dt=(0.5, 2), false_alarm=1e-6)


@pytest.mark.parametrize(
    "index",
    [slice(2, 7), slice(None, None, -2), slice(0), [], [5, -1, 5, 0], np.arange(8) % 2 == 1],
    ids=str,
)
def test_a_selection_is_fits_with_its_errors_renumbered(fits, index):
    chosen, selection = np.arange(8)[index], fits[index]
    assert isinstance(selection, Fits)
    assert_same_fits(selection, [fits[each] for each in chosen])
    assert selection.errors == {new: fits.errors[5] for new in np.flatnonzero(chosen == 5)}
    assert len(selection.frequency) == len(chosen)


def test_one_index_gives_a_fit(fits):
    assert isinstance(fits[np.int32(3)], Fit)
    assert_same_fit(fits[-1], fits[7])


@pytest.mark.parametrize("index", [8, -9, 1.0, "a", (1, 2), [[1]], None, True, [True, False]], ids=str)
def test_a_bad_index_is_refused(fits, index):
    with pytest.raises(IndexError):
        fits[index]


def test_stacked_arrays_hold_each_fit_and_mask_the_rest(fits):
    assert fits.frequency.shape == (8, 3, 2)
    assert fits.amplitude.count(axis=1).tolist() == fits.counts.tolist() == [0, 1, 2, 3, 0, 0, 2, 3]
    assert fits.dt.tolist() == [0.5, 2]
    for index, fit in enumerate(fits):
        for name in ("frequency", "damping", "amplitude", "magnitude", "phase", "linewidth", "q_factor"):
            np.testing.assert_array_equal(getattr(fits, name)[index].compressed(), getattr(fit, name).ravel())
        for stacked, own in zip(fits.std, fit.std, strict=True):
            np.testing.assert_array_equal(stacked[index].compressed(), own.ravel())
        for name in ("noise_variance", "converged", "stop_reason", "iterations"):
            assert getattr(fits, name)[index] == getattr(fit, name)


def test_snapshots_are_stacked_last():
    fits = estimate_batch(noisy_frames(2), 3, snapshot_axis=1)
    assert (fits.frequency.shape, fits.amplitude.shape) == ((2, 3, 1), (2, 3, SHAPE[1]))


def test_fits_and_modes_can_be_pickled(fits):
    twin, failed, modes = pickle.loads(pickle.dumps((fits, fits[5], TRUTH)))
    assert_same_fits(twin, fits)
    assert_same_fit(failed, fits[5])
    assert (twin.errors, type(modes), modes) == (fits.errors, Modes, TRUTH)
    assert pickle.loads(pickle.dumps(fits[:0])).frequency.shape == (0, 0, 2)
    assert pickle.loads(pickle.dumps(fits.errors)) == fits.errors


def test_repr_counts_the_stop_reasons(fits):
    assert repr(fits) == "Fits(8 signals, 11 modes; stop reasons: 7 noise_reached, 1 failed)"
