"""Bad input is refused by name, and unusual input gives the clean result."""

from types import SimpleNamespace

import numpy as np
import pytest

from asv_benchmarks.accuracy import largest_error
from fasthr import Modes, Plan, add_noise, estimate, mtsm, stsm

SHAPE = (12, 10)
Y = add_noise(Modes([[0.1, 0.2], [-0.3, 0.4]], -0.02, [1, 0.5j]).synthesize(SHAPE), 30, 0)
METHODS = {
    "estimate": estimate,
    "estimate with a count": lambda y, **options: estimate(y, 2, **options),
    "stsm": stsm,
    "mtsm": lambda y, **options: mtsm(y, 2, **options),
}
each_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


def spoiled(value):
    y = Y.copy()
    y[3, 4] = y[7, 1] = value
    return y


def read_only(y):
    y = y.copy()
    y.flags.writeable = False
    return y


def unaligned(y):
    return np.frombuffer(b"x" + y.tobytes(), y.dtype, offset=1).reshape(y.shape)


@each_method
@pytest.mark.parametrize(
    ("y", "error", "message"),
    [
        (spoiled(np.nan), ValueError, r"y holds NaN at index \(3, 4\).*mask"),
        (spoiled(complex(0, -np.inf)), ValueError, r"y holds inf at index \(3, 4\).*mask"),
        (np.asfortranarray(spoiled(np.nan).real), ValueError, r"\(3, 4\)"),
        (spoiled(np.nan).astype(np.complex64), ValueError, r"\(3, 4\)"),
        ([], ValueError, "y is empty"),
        (np.zeros((3, 0)), ValueError, "y is empty"),
        (3.0, ValueError, "0-D"),
        ([[1]], ValueError, "no axis longer than 1"),
        ([[1, 2], [3]], ValueError, "ragged"),
        (["a", "b"], TypeError, "y holds text"),
        (Y.astype(object), TypeError, "y holds object"),
        ("fid.csv", TypeError, "fasthr.io.read"),
        (SimpleNamespace(y=Y, dt=1), TypeError, "dt=record.dt"),
        (None, TypeError, "y holds object"),
        (np.zeros((1,) * 17), ValueError, "limit of 16"),
        (np.broadcast_to(1j, (10**6, 10**6)), ValueError, "GiB"),
    ],
)
def test_bad_signals(method, y, error, message):
    with pytest.raises(error, match=message):
        method(y)
    assert len(method(Y)) > 0


@each_method
@pytest.mark.parametrize("dt", [0, -1, np.nan, np.inf, "1", [1, 1, 1], 1j, None])
def test_bad_dt(method, dt):
    with pytest.raises((ValueError, TypeError), match="dt"):
        method(Y, dt=dt)


@pytest.mark.parametrize("method", [estimate, mtsm])
@pytest.mark.parametrize("count", [0, -1, 1.0, 2.5, True, "2", [2], 100, 10**9])
def test_bad_counts(method, count):
    method(Y, 1)  # a kept workspace must not let 1.0 or True through
    with pytest.raises((ValueError, TypeError), match="n_modes"):
        method(Y, count)


@pytest.mark.parametrize(
    "option",
    [
        {"band": [(0.2, 0.2), None]},
        {"band": [(0.3, 0.1), None]},
        {"band": (0.1, 0.2)},
        {"band": [(0, 2), None]},
        {"band": 0.1},
        {"band": [(0, np.nan), None]},
        {"mask": np.ones(7, bool)},
        {"mask": np.zeros(SHAPE, bool)},
        {"mask": np.arange(10)},
        {"damped": "no"},
        {"damped": [True] * 3},
        {"max_modes": 0},
        {"false_alarm": 0},
        {"false_alarm": 5},
        {"noise_variance": 0},
        {"noise_variance": np.nan},
        {"init": [0.1]},
        {"init": Modes([0.1], 0, [1])},
        {"snapshot_axis": 2},
        {"snapshot_axis": 0.0},
        {"max_iterations": 0},
        {"threads": 0},
    ],
    ids=lambda option: next(iter(option)),
)
def test_bad_options_are_named(option):
    for call in (lambda: estimate(Y, **option), lambda: Plan(SHAPE, **option)):
        with pytest.raises((ValueError, TypeError), match=next(iter(option))):
            call()


@pytest.mark.parametrize("method", [stsm, METHODS["mtsm"]])
def test_the_papers_methods_refuse_gaps(method):
    with pytest.raises(ValueError, match="masked samples"):
        method(np.ma.masked_invalid(spoiled(np.nan)))


@each_method
@pytest.mark.parametrize(
    "disguise",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        read_only,
        unaligned,
        np.ma.array,
        lambda y: y.astype(">c16"),
        lambda y: y.astype(np.clongdouble),
        lambda y: np.repeat(y, 2, axis=1)[:, ::2],
        lambda y: y[::-1].copy()[::-1],
    ],
)
def test_layouts_give_the_same_result(method, disguise):
    assert method(disguise(Y)) == method(Y)


@each_method
def test_memory_maps(method, tmp_path):
    np.save(tmp_path / "y.npy", Y)
    assert method(np.load(tmp_path / "y.npy", mmap_mode="r")) == method(Y)


@each_method
@pytest.mark.parametrize("dtype", [np.int16, ">i4", np.float32, ">f4", np.complex64, ">c8"])
def test_narrow_types(method, dtype):
    y = np.round(1000 * (Y if np.dtype(dtype).kind == "c" else Y.real))
    assert largest_error(method(y), method(y.astype(dtype)), SHAPE) < 1e-6


@each_method
@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_extreme_scales(method, scale):
    plain, scaled = method(Y), method(Y * scale)
    np.testing.assert_allclose(scaled.frequency, plain.frequency, atol=1e-7)
    np.testing.assert_allclose(scaled.amplitude / scale, plain.amplitude, atol=1e-6)
    if hasattr(plain, "std"):
        np.testing.assert_allclose(scaled.std.magnitude / scale, plain.std.magnitude, rtol=1e-4)
        assert scaled.noise_variance / scale**2 == pytest.approx(plain.noise_variance)


@each_method
@pytest.mark.parametrize("dtype", [float, complex])
def test_all_zeros_gives_no_modes(method, dtype):
    assert method(np.zeros(SHAPE, dtype)).frequency.shape == (0, 2)


@each_method
def test_calls_are_silent_repeatable_and_leave_the_input_alone(method, capfd):
    y = Y.copy()
    first = method(y)
    method(np.random.default_rng(0).normal(size=SHAPE) + 5j * Y.T.reshape(SHAPE))
    assert method(y) == first
    np.testing.assert_array_equal(y, Y)
    assert capfd.readouterr() == ("", "")


def test_a_step_in_the_place_of_the_count_and_too_few_samples():
    with pytest.raises(TypeError, match=r"dt=0\.001"):
        estimate(Y, 1e-3)
    with pytest.raises(ValueError, match="too few"):
        estimate([1.0, 2.0])
