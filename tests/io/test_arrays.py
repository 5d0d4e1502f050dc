import io

import numpy as np
import pytest
from scipy.io import savemat

from tests.io.files import read_bytes

Y = np.exp((-0.1 + 0.7j) * np.arange(12))
TIMES = np.arange(12) / 500


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def npz(**arrays):
    np.savez(file := io.BytesIO(), **arrays)
    return file.getvalue()


def mat(compressed=False, **arrays):
    savemat(file := io.BytesIO(), arrays, do_compression=compressed)
    return file.getvalue()


@pytest.mark.parametrize("dtype", ["<c16", ">c8", ">f8", "<i2"])
def test_npy_comes_out_native_and_writable(dtype):
    array = np.asfortranarray(np.arange(12).reshape(3, 4).astype(dtype))
    record = read_bytes(npy(array))
    np.testing.assert_array_equal(record.y, array)
    assert record.y.dtype.isnative
    assert record.y.flags.writeable
    assert (record.dt, record.time_unit) == ((1.0, 1.0), (None, None))


@pytest.mark.parametrize(
    ("array", "error", "message"),
    [(np.array(["a"]), TypeError, "text"), (np.array(1.0), ValueError, "0-D"), (Y[:0], ValueError, "empty")],
)
def test_npy_that_is_no_signal(array, error, message):
    with pytest.raises(error, match=message):
        read_bytes(npy(array))


def test_pickled_content_is_never_run(tmp_path):
    class TouchesOnLoad:
        def __reduce__(self):
            return (tmp_path / "loaded").touch, ()

    objects = np.array([TouchesOnLoad()])
    for content in (npy(objects), npz(y=objects)):
        with pytest.raises(ValueError, match="pickled"):
            read_bytes(content)
    mixed = npz(y=objects, other=Y)
    for variable in (None, "y"):
        with pytest.raises(ValueError, match=r"pickled.*other.*variable="):
            read_bytes(mixed, variable=variable)
    np.testing.assert_array_equal(read_bytes(mixed, variable="other").y, Y)
    assert not (tmp_path / "loaded").exists()


@pytest.mark.parametrize("save", [npz, mat])
class TestVariables:
    @pytest.mark.parametrize("step", [{"dt": 0.002}, {"Fs": 500}, {"sample_rate": 500.0}, {"t": TIMES}])
    def test_step_from_a_companion(self, save, step):
        record = read_bytes(save(signal=Y, **step))
        np.testing.assert_array_equal(record.y, Y)
        assert record.dt == (0.002,)

    @pytest.mark.parametrize(
        ("arrays", "message", "options"),
        [
            (
                {"other": 2 * Y, "dt": 0.002},
                r"signal \(12\), other \(12\).*variable=",
                {"variable": "signal"},
            ),
            ({"dt": 0.002, "fs": 100}, "different steps.*dt= or rate=", {"dt": "dt"}),
            ({"dt": -1.0}, "greater than 0.*dt=", {"dt": 0.002}),
            ({"t": TIMES[::-1]}, "do not increase.*dt= or rate=", {"rate": 500}),
            ({"t": TIMES[:5]}, r"shape \(5,\).*dt= or rate=", {"rate": 500}),
            ({"t": 2 * TIMES, "time": TIMES}, "t or time.*time=", {"time": "time"}),
        ],
    )
    def test_ambiguity_names_the_option_that_settles_it(self, save, arrays, message, options):
        content = save(signal=Y, **arrays)
        with pytest.raises(ValueError, match=message):
            read_bytes(content)
        record = read_bytes(content, **options)
        np.testing.assert_array_equal(record.y, Y)
        assert record.dt == (0.002,)

    def test_one_rate_is_not_given_to_a_short_last_axis(self, save):
        channels = np.stack([Y, Y])
        assert read_bytes(save(y=channels, fs=500)).dt == (1.0, 0.002)
        with pytest.raises(ValueError, match=r"any axis.*rate="):
            read_bytes(save(y=channels.T, fs=500))
        assert read_bytes(save(y=channels.T, fs=500), rate=(500, None)).dt == (0.002, 1.0)

    def test_mask(self, save):
        mask = np.arange(12) % 3 > 0
        np.testing.assert_array_equal(read_bytes(save(y=Y, mask=mask)).mask, mask)

    def test_unknown_variable(self, save):
        with pytest.raises(ValueError, match=r"variable='z' is not one.*y \(12\)"):
            read_bytes(save(y=Y), variable="z")

    def test_no_numbers(self, save):
        with pytest.raises(ValueError, match="no array of numbers"):
            read_bytes(save(note="text"))


def test_matlab_structs_cells_and_column_vectors():
    cells = np.empty(2, object)
    cells[:] = [2 * Y, 3 * Y]
    content = mat(run={"y": Y[:, None], "fs": 500}, cells=cells)
    record = read_bytes(content, variable="run.y")
    np.testing.assert_array_equal(record.y, Y)
    assert record.dt == (0.002,)
    record = read_bytes(content, variable="cells{2}")
    np.testing.assert_array_equal(record.y, 3 * Y)
    assert record.dt == (1.0,)


def test_octaves_text_is_refused():
    with pytest.raises(ValueError, match=r"Octave.*-v7"):
        read_bytes(b"# Created by Octave 9\n", format="mat")


@pytest.mark.parametrize(
    "content", [npy(Y), npz(y=Y), mat(y=Y), mat(True, y=Y)], ids=["npy", "npz", "mat", "compressed mat"]
)
def test_truncated_anywhere(content):
    for length in range(20, len(content), 7):
        with pytest.raises(ValueError, match="truncated"):
            read_bytes(content[:length])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("length", [1000, 20_000])
def test_times_summed_in_single_precision(dtype, length):
    times = np.r_[0, np.cumsum(np.full(length - 1, 1e-3, np.float32))].astype(dtype)
    record = read_bytes(npz(y=np.ones(length), t=times))
    assert (record.dt, record.mask) == ((1e-3,), None)
    record = read_bytes(npz(y=np.ones(length - 2), t=np.delete(times, [500, 501])))
    assert (record.dt, np.flatnonzero(~record.mask).tolist()) == ((1e-3,), [500, 501])


def test_a_drift_beyond_rounding_is_uneven():
    times = np.cumsum(np.linspace(1e-3, 1.002e-3, 4000)).astype(np.float32)
    np.testing.assert_array_equal(read_bytes(npz(y=np.ones(4000), t=times)).times[0], times)


def test_only_possible_signals_are_listed():
    content = mat(a=Y, b=Y, gain=2.0, t=TIMES)
    with pytest.raises(ValueError, match=r"any of a \(12\), b \(12\):"):
        read_bytes(content)
    with pytest.raises(ValueError, match=r"arrays: a \(12\), b \(12\), t \(12\)$"):
        read_bytes(content, variable="c")
    with pytest.raises(ValueError, match="only single numbers"):
        read_bytes(mat(gain=2.0))


@pytest.mark.parametrize("name", ["FS", "samplerate", "Time_Sample_Rate", "adcSamplingRate"])
def test_names_of_the_rate(name):
    assert read_bytes(npz(y=Y, **{name: 500})).dt == (0.002,)


def test_mirrored_is_not_offered_for_an_array():
    with pytest.raises(ValueError, match=r"no ppm scale: work in frequencies$"):
        read_bytes(npz(y=Y, dt=0.1)).to_hz(1)
