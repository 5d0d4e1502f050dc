"""Records, pandas and xarray at the engine's doors, and results as frames, grids and files."""

import datetime
import json
import pickle
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import fasthr
from fasthr.io import read
from tests.io.exports import nifti
from tests.io.files import LINE_HZ, WIDTH_HZ, fid, read_bytes, write_bruker

SECONDS = np.arange(200) / 1000
RING = fasthr.add_noise(np.exp(-4 * SECONDS) * np.cos(2 * np.pi * 50 * SECONDS), snr_db=50, rng=0)
ELAPSED = pd.to_timedelta(np.arange(200), unit="ms")
DATES = pd.Timestamp("2024-03-31 01:59:59.9", tz="Europe/Berlin") + ELAPSED  # as the clocks go forward
LABELLED = {
    "seconds": pd.Series(RING, pd.Index(SECONDS, name="time (s)")),
    "milliseconds": pd.Series(RING, pd.Index(np.arange(200), name="t_ms")),
    "timedeltas": pd.Series(RING, ELAPSED),
    "dates": pd.Series(RING, DATES),
    "periods": pd.Series(RING, pd.period_range("2024", periods=200, freq="ms")),
    "gaps": pd.Series(RING, ELAPSED).drop(ELAPSED[50:60]),
    "NA": pd.Series(RING, ELAPSED, "Float64").mask(np.arange(200) == 7),
    "a column of times": pd.DataFrame({"time [s]": SECONDS, "v": RING, "note": "text"}),
    "a column of dates": pd.DataFrame({"when": DATES, "v": RING}),
    "channels": pd.DataFrame({"a": RING, "b": -RING}, ELAPSED),
    "coordinates": xr.DataArray(RING, {"t": ("t", 1000 * SECONDS, {"units": "ms"})}),
    "named channels": xr.DataArray([RING, RING], {"side": ["left", "right"], "time": DATES.tz_convert(None)}),
}
GAINS = np.arange(1.0, 7).reshape(2, 3, 1)


@pytest.mark.parametrize("name", LABELLED)
def test_labels_give_hertz(name):
    for fit in (fasthr.estimate(LABELLED[name], 1, dt="index"), fasthr.estimate(read(LABELLED[name]), 1)):
        assert_allclose([fit.frequency[0], fit.damping[0]], [[50], [-4]], atol=0.05)
        assert fit.to_frame().attrs["units"]["frequency"] == "Hz"


def test_numbers_without_a_unit_keep_their_own():
    record = read(pd.DataFrame({"time": SECONDS, "v": RING}))
    assert (record.y.shape, record.dt, record.time_unit) == ((200,), (0.001,), (None,))
    assert read(xr.DataArray(RING, {"v": ("v", SECONDS, {"units": "m/s"})})).time_unit == (None,)


def test_a_bare_series_is_still_fitted_per_sample():
    assert fasthr.estimate(LABELLED["timedeltas"], 1).frequency[0] == pytest.approx(0.05, abs=1e-4)


def test_a_frame_keeps_its_layout_and_its_columns_can_be_a_batch():
    frame = LABELLED["channels"]
    assert_allclose(fasthr.estimate(frame, 1, dt="index", snapshot_axis=1).synthesize(200), frame, atol=0.02)
    assert_allclose(fasthr.estimate_batch(frame, 1, dt="index").frequency[:, 0, 0], [50, 50], atol=0.05)


def test_columns_of_a_frame():
    frame = pd.DataFrame({"clock": ELAPSED, "re": RING, "im": 2 * RING})
    assert_array_equal(read(frame).y, RING * (1 + 2j))
    assert_array_equal(read(frame, columns="im", time="clock").y, 2 * RING)
    assert read(frame, columns="all").channel_names == ("re", "im")


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (pd.Series([1.0, 2.0], ["a", "b"]), {}, "not numbers, dates or timedeltas"),
        (pd.Series(RING, ELAPSED[::-1]), {}, "do not increase"),
        (pd.Series(["a", "b"]), {}, "column of numbers"),
        (pd.Series(RING, pd.MultiIndex.from_product([range(2), range(100)])), {}, "several levels"),
        (pd.DataFrame({"t": SECONDS, "time": SECONDS, "v": RING}), {}, "choose it with time="),
        (LABELLED["channels"], {"columns": "c"}, "not one of the columns a, b"),
        (LABELLED["channels"], {"delimiter": ","}, "is for text"),
        (LABELLED["coordinates"], {"columns": 0}, "for a DataFrame"),
    ],
)
def test_refusals(source, options, message):
    with pytest.raises(ValueError, match=message):
        read(source, **options)


@pytest.mark.parametrize(
    "step", [datetime.timedelta(milliseconds=1), np.timedelta64(1000, "us"), pd.Timedelta("1ms")]
)
def test_a_step_may_be_a_timedelta(step):
    assert fasthr.estimate(RING, 1, dt=step) == fasthr.estimate(RING, 1, dt=0.001)
    assert fasthr.Plan(200, 1, dtype=float, dt=[step]).estimate(RING).dt == [0.001]
    assert read(pd.Series(RING), dt=step).dt == (0.001,)


def test_steps_that_are_refused_or_tiny():
    assert fasthr.Modes([1], 0, [1], dt=pd.Timedelta("5ns")).dt == [5e-9]
    with pytest.raises(ValueError, match="no fixed length"):
        fasthr.estimate(RING, dt=np.timedelta64(1, "M"))
    with pytest.raises(TypeError, match="needs a pandas or xarray object"):
        fasthr.estimate(RING, dt="index")


def test_a_given_option_wins_but_no_mask_brings_back_a_gap():
    record = read(LABELLED["gaps"])
    assert fasthr.estimate(record, 1, dt=1.0).frequency[0] == pytest.approx(0.05, abs=1e-4)
    late = np.arange(200) >= 5
    assert_array_equal(fasthr.estimate(record, 1, mask=late).mask, record.mask & late)


def test_one_nan_in_one_of_many_channels():
    table = np.column_stack([SECONDS, np.outer(RING, np.arange(1, 19))])
    table[30, 5] = np.nan
    header = "time (s)," + ",".join(f"sensor {n}" for n in range(18))
    record = read_bytes("\n".join([header, *(",".join(map(str, row)) for row in table)]).encode())
    fit = fasthr.estimate(record, 1)
    assert_allclose(fit.magnitude[0], np.arange(1, 19), rtol=0.01)
    assert np.flatnonzero(~fit.mask[0]).tolist() == [30]
    with pytest.raises(ValueError, match="channel 'sensor 4' has 19 of 200"):
        fasthr.estimate(
            replace(record, mask=record.mask & ((np.arange(18) != 4)[:, None] | (SECONDS < 0.019)))
        )


def test_uneven_times_are_never_fitted_as_even():
    record = read(pd.Series(RING, SECONDS**1.5))
    assert fasthr.estimate(record, 1).times[0].tolist() == (SECONDS**1.5).tolist()
    with pytest.raises(ValueError, match="times of axis 0 are uneven"):
        fasthr.Plan(200, dtype=float).estimate(record)
    with pytest.raises(ValueError, match="dt must be finite"):
        fasthr.estimate(record.y, dt=record.dt)


def test_a_plan_takes_records():
    first, second = read(LABELLED["gaps"]), read(LABELLED["NA"])
    plan = fasthr.Plan(first, 1)
    for record in (first, second):
        fit = plan.track(record)
        assert_allclose(fit.frequency, fasthr.estimate(record, 1).frequency, atol=1e-3)
        assert_array_equal(fit.mask, record.mask)
    with pytest.raises(ValueError, match=r"record has dt \[0.5\], and the plan \[0.001\]"):
        plan.estimate(replace(first, dt=(0.5,)))


def test_a_fit_as_a_frame_even_after_saving(tmp_path):
    fit = fasthr.estimate(read(write_bruker(tmp_path, fasthr.add_noise(fid(), snr_db=40, rng=0))), 1)
    fit.save(tmp_path / "fit.json")
    frame = fasthr.Modes.load(tmp_path / "fit.json").to_frame()
    assert frame.loc[0, "shift"] == pytest.approx(5.5, abs=1e-3)
    assert frame.loc[0, "linewidth_std"] == fit.std.damping[0, 0] / np.pi
    assert [frame.attrs["units"][name] for name in ("shift_std", "damping", "phase")] == ["ppm", "1/s", "rad"]
    assert fasthr.estimate(RING, 1).to_frame().attrs["units"]["frequency"] == "cycles/sample"


@pytest.fixture(scope="module")
def voxels():
    y = GAINS[..., None] * fid()
    y[1, 0] = np.nan
    record = read_bytes(nifti(y))
    return record, fasthr.estimate_batch(record, 1)


def test_a_grid_keeps_its_shape(voxels):
    record, fits = voxels
    assert (fits.shape, len(fits), list(fits.errors)) == ((2, 3, 1), 2, [(1, 0, 0)])
    assert_allclose(fits.magnitude[..., 0].filled(0) / 1e6, GAINS * ~fits.failed)
    assert fits[1, 2, 0] == fits.flat[5] == fits[-1][2, 0]
    assert (fits[:, 1:].counts.shape, fits[fits.converged].shape) == ((2, 2, 1), (5,))
    assert_allclose(fits.synthesize(), np.nan_to_num(record.y), atol=1e-2)
    assert repr(fits).startswith("Fits(2 x 3 x 1 signals, 5 modes")
    with pytest.raises(ValueError, match="estimate_batch"):
        fasthr.estimate(record)


def test_a_grid_as_a_frame(voxels):
    frame = voxels[1].to_frame()
    assert (len(frame), frame.index.names) == (5, ["signal_0", "signal_1", "signal_2", "mode"])
    assert frame.loc[(1, 2, 0, 0), ["shift", "magnitude"]].tolist() == pytest.approx([6.15, 6e6])
    assert voxels[1][0, 0, 0].to_frame().attrs == frame.attrs


@pytest.mark.parametrize("part", [slice(None), slice(0)])
def test_fits_are_stored_whole(voxels, tmp_path, part):
    fits = voxels[1][part]
    fits.save(path := tmp_path / "fits.json")
    for loaded in (fasthr.Fits.load(path), pickle.loads(pickle.dumps(fits))):
        assert (loaded.shape, loaded.errors, list(loaded.flat)) == (fits.shape, fits.errors, list(fits.flat))
        assert_array_equal(loaded.stop_reason, fits.stop_reason)
        pd.testing.assert_frame_equal(loaded.to_frame(), fits.to_frame())
    fields = json.loads(path.read_text())
    for change, message in [
        ({"shape": [7]}, "damaged"),
        ({"version": 2}, "upgrade"),
        ({"format": ""}, "not a fits"),
    ]:
        path.write_text(json.dumps(fields | change))
        with pytest.raises(ValueError, match=message):
            fasthr.Fits.load(path)


def test_batch_axes_with_masks_snapshots_and_labels():
    ys = GAINS[..., None] * np.array([fid(), 2 * fid()]) / 1e6
    spoilt, mask = ys.copy(), np.ones((2, 1, 1, 48), bool)
    spoilt[1, ..., 5], mask[1, ..., 5] = np.nan, False
    fits = fasthr.estimate_batch(spoilt, 1, batch_axes=2, snapshot_axis=0, mask=mask)
    assert_allclose(fits.magnitude[:, :, 0], GAINS * [1, 2])
    assert fits.to_frame().loc[(1, 2, 0, 1), "magnitude"] == pytest.approx(12)
    labels = {"x": [0, 0.3], "y": [5, 1, 2], "coil": [0, 1], "time": np.arange(48) / WIDTH_HZ}
    assert_allclose(
        fasthr.estimate_batch(xr.DataArray(ys, labels), 1, batch_axes=2, dt="index").frequency, LINE_HZ
    )
    with pytest.raises(ValueError, match="leaves no axis"):
        fasthr.estimate_batch(ys, batch_axes=4)


def test_a_record_pickled_before_its_new_fields_still_works():
    record = read_bytes(b"1\n2\n")
    for name in ("times", "scale", "axis_names", "channel_names", "batch_axes", "from_spectrometer"):
        del vars(record)[name]
    stored = pickle.dumps(record, 0).replace(b"fasthr._records.record", b"fasthr.io._record")
    assert pickle.loads(stored).dead_time == (0,)


def test_reading_loads_no_extra():
    extras = {"pandas", "xarray", "h5py", "nibabel", "skrf", "nptdms", "nmrglue", "matplotlib"}
    code = (
        f"import io, sys, fasthr; fasthr.io.read(io.BytesIO(b'1 2')); assert not {extras} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_version_1_of_a_fits_file_still_loads():
    fits = fasthr.Fits.load(Path(__file__).parents[1] / "stored/fits-1.json")
    assert_allclose(fits.frequency[..., 0, 0].filled(0), [[0.1, 0.2], [0, 0.3]])
    assert list(fits.errors) == [(1, 0)]
