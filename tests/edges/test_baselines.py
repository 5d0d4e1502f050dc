import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose

from asv_benchmarks.signals import PAPER, hard_cases, random_modes, wrap
from fasthr import Modes, add_noise
from fasthr.baselines import esprit, puma, tensor_esprit, tpuma
from fasthr.baselines._hankel import hankel_svd
from fasthr.baselines._prediction import prediction_poles
from fasthr.baselines._svd import lanczos_svd
from fasthr.montecarlo import pair

pytestmark = pytest.mark.filterwarnings("error")


def one_mode_puma(y, n_modes, **options):
    return puma(y, **options)


ESPRITS = [esprit, tensor_esprit]
MULTIPLE = [*ESPRITS, tpuma]
ALL = [*MULTIPLE, one_mode_puma]


def assert_recovers(method, truth, shape, tolerance=1e-8, **options):
    found = method(truth.synthesize(shape), len(truth), **options)
    assert len(found) == len(truth)
    found = pair(truth, found, shape)
    assert_allclose(found.poles, truth.poles, atol=tolerance, rtol=0)
    assert_allclose(found.amplitude, truth.amplitude, atol=100 * tolerance, rtol=0)


def noisy(number, snr_db=20):
    truth, shape = PAPER[number]
    return add_noise(truth.synthesize(shape), snr_db, 0)


def projector(columns):
    return columns @ columns.conj().T


@pytest.mark.parametrize("method", MULTIPLE)
@pytest.mark.parametrize("number", PAPER)
def test_exact_on_the_papers_signals(method, number):
    assert_recovers(method, *PAPER[number])


@pytest.mark.parametrize("method", ESPRITS)
@pytest.mark.parametrize("name", hard_cases())
def test_esprit_is_exact_on_the_hard_cases(method, name):
    assert_recovers(method, *hard_cases()[name][:2])


@pytest.mark.parametrize("method", MULTIPLE)
@pytest.mark.parametrize(
    ("shape", "count"), [((67, 53), 5), ((1024, 4, 4), 2), ((3, 40, 2, 5), 6), ((150, 140), 10)]
)
def test_exact_on_random_modes(method, shape, count):
    assert_recovers(method, random_modes(shape, count, 1, range_db=30), shape)


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize("shape", [(2,), (5000,), (2, 2), (9, 200), (4, 5, 6)])
@pytest.mark.parametrize("decay", [-8, 0, 8])
def test_one_mode_that_grows_holds_or_decays(method, shape, decay):
    assert_recovers(method, random_modes(shape, 1, 2, decay=decay), shape)


@pytest.mark.parametrize("method", MULTIPLE)
def test_equal_singular_values(method):
    # Whole periods in the window and in the record make the modes orthogonal.
    truth = Modes(np.array([[0, 1], [1, 3], [2, 0], [3, 4], [4, 2]]) / 5, 0, np.ones(5))
    options, shape = ({}, (140, 150)) if method is tpuma else ({"window": 20}, (39, 39))
    assert_recovers(method, truth, shape, **options)


@pytest.mark.parametrize(
    ("method", "number", "snr_db", "most"),
    [
        (one_mode_puma, 1, 10, 1.1),
        (one_mode_puma, 1, -3, 1.25),
        (esprit, 1, -3, 1.5),
        (esprit, 2, -6, 1.6),
        (esprit, 4, 10, 1.75),
        (esprit, 5, 30, 1.6),
        (tensor_esprit, 4, 10, 1.6),
        (tpuma, 2, 10, 1.15),
        (tpuma, 4, 10, 1.8),
        (tpuma, 5, 30, 1.4),
    ],
)
def test_frequency_error_over_the_bound(method, number, snr_db, most):
    bound_at_10_db = {1: 1.241e-3, 2: 9.752e-4, 4: 7.079e-4, 5: 9.033e-3}[number]
    truth, shape = PAPER[number]
    clean, rng = truth.synthesize(shape), np.random.default_rng(number)
    found = [pair(truth, method(add_noise(clean, snr_db, rng), len(truth)), shape) for _ in range(200)]
    rmse = np.sqrt(np.mean([wrap(modes.frequency - truth.frequency) ** 2 for modes in found]))
    assert 0.9 < rmse / (bound_at_10_db * 10 ** ((10 - snr_db) / 20)) < most


@pytest.mark.parametrize(
    ("shape", "window"), [((499,), (200,)), ((37, 29), (12, 20)), ((13, 12, 11), (7, 6, 4))]
)
def test_products_by_fft_give_the_dense_subspace(shape, window):
    y = add_noise(random_modes(shape, 3, 0).synthesize(shape), 0, 0)
    hankel = sliding_window_view(y, window).reshape(-1, np.prod(window)).T
    left, values, _ = np.linalg.svd(hankel, full_matrices=False)
    found_left, found_values = hankel_svd(y, window, 3)
    assert_allclose(found_values, values[:3], rtol=1e-5)
    assert_allclose(projector(found_left), projector(left[:, :3]), atol=1e-4)


@pytest.mark.parametrize("shape", [(6, 40), (40, 6), (90, 80)])
def test_lanczos_on_pure_noise(shape):
    matrix = np.random.default_rng(0).standard_normal((*shape, 2)).view(complex)[..., 0]
    _, values = lanczos_svd(matrix.dot, matrix.conj().T.dot, shape, 6)
    assert_allclose(values, np.linalg.svd(matrix, compute_uv=False)[:6], rtol=1e-4)


def test_tensor_esprit_matches_an_explicit_hosvd():
    y, window = noisy(2, 0), (5, 4, 6)
    smoothed = np.moveaxis(sliding_window_view(y, window).reshape(-1, *window), 0, -1)
    truncated = smoothed
    for axis in range(4):
        unfolding = np.moveaxis(smoothed, axis, 0).reshape(smoothed.shape[axis], -1)
        basis = np.linalg.svd(unfolding, full_matrices=False)[0][:, :2]
        factor = projector(basis) if axis < 3 else basis.conj().T
        truncated = np.moveaxis(np.tensordot(factor, truncated, (1, axis)), 0, axis)
    found = tensor_esprit(y, 2, window=window).poles
    for axis in range(3):
        along = np.moveaxis(truncated, axis, 0)
        shift = np.linalg.lstsq(along[:-1].reshape(-1, 2), along[1:].reshape(-1, 2))[0]
        assert found[:, axis].sum() == pytest.approx(np.trace(shift), abs=1e-9)


def test_banded_reweighting_matches_the_dense_weight():
    vectors = add_noise(Modes([0.1, 0.25], -0.02, [[1, 0.5j], [1j, 1]]).synthesize(14), 15, 0)
    predictor = np.poly(prediction_poles(vectors, 2))
    banded = sum(value * np.eye(12, 14, 2 - lag) for lag, value in enumerate(predictor))
    whitener = np.linalg.inv(np.linalg.cholesky(banded @ banded.conj().T))
    now, *past = ((whitener @ vectors[2 - lag : 14 - lag]).ravel() for lag in range(3))
    assert_allclose(np.linalg.lstsq(np.transpose(past), -now)[0], predictor[1:], atol=1e-3)


@pytest.mark.parametrize("method", MULTIPLE)
def test_units_and_order_by_energy_in_the_record(method):
    truth = Modes([[300, -0.1], [-200, 0.2]], [[-400, -0.3], [0, 0]], [3, 1j], dt=(1e-3, 2))
    found = method(truth.synthesize((16, 12)), 2, dt=(1e-3, 2))
    assert_allclose(found.frequency, truth.frequency[::-1])
    assert_allclose(found.damping, truth.damping[::-1], atol=1e-7)
    assert_allclose(found.amplitude, [1j, 3])


@pytest.mark.parametrize("method", ALL)
def test_nyquist_is_negative(method):
    assert method([1, -1, 1, -1, 1, -1], 1).frequency[0, 0] == pytest.approx(-0.5)


@pytest.mark.parametrize("method", ALL)
def test_axes_of_length_one(method):
    y = noisy(1)
    plain, padded = method(y, 1), method(y[None, :, None], 1)
    assert_allclose(padded.poles[:, [1, 3]], plain.poles)
    assert not padded.frequency[:, [0, 2]].any()
    assert not padded.damping[:, [0, 2]].any()
    assert method([[2j]], 1) == Modes([[0, 0]], 0, [2j])


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize("scale", [1e-300, 1e-150, 1e150, 1e300])
def test_extreme_scales(method, scale):
    plain, scaled = method(noisy(2), 2), method(noisy(2) * scale, 2)
    assert_allclose(scaled.poles, plain.poles)
    assert_allclose(scaled.amplitude / scale, plain.amplitude)


@pytest.mark.parametrize("method", ALL)
def test_layouts_give_the_same_result_and_stay_untouched(method):
    y = add_noise(random_modes((40, 30), 2, 0).synthesize((40, 30)), 10, 0).astype(np.complex64)
    double = y.astype(complex)
    expected = method(double, 2)
    assert np.array_equal(double, y)
    double.flags.writeable = False
    for variant in (y, double, y.tolist(), y.astype(">c16"), np.asfortranarray(y), y.repeat(2, 1)[:, ::2]):
        assert method(variant, 2) == expected


@pytest.mark.parametrize("method", MULTIPLE)
def test_a_real_cosine_is_two_modes(method):
    y = Modes([[0.1, 0.2]], -0.01, [2e6], is_real=True).synthesize((9, 9)).round().astype(int)
    found = pair(Modes([[0.1, 0.2], [-0.1, -0.2]], 0, [1, 1]), method(y, 2), y.shape)
    assert_allclose(found.frequency, [[0.1, 0.2], [-0.1, -0.2]], atol=1e-6)
    assert_allclose(found.amplitude, 1e6, rtol=1e-5)


@pytest.mark.parametrize("method", ALL)
def test_zeros_give_no_modes(method):
    assert method(np.zeros((6, 7)), 2, dt=2).frequency.shape == (0, 2)


@pytest.mark.parametrize("method", ALL)
def test_impulses(method):
    y = np.zeros((6, 6))
    y[0, 0] = 3
    assert_allclose(method(y, 1).synthesize(y.shape), y, atol=1e-12)
    with pytest.raises(ValueError, match=r"fasthr\.estimate") as refusal:
        method(y[::-1, ::-1], 1)
    assert not isinstance(refusal.value, np.linalg.LinAlgError)


@pytest.mark.parametrize("method", MULTIPLE)
def test_spare_modes_in_noise_leave_the_true_one_first(method):
    truth = random_modes((48, 40), 1, 0)
    found = method(add_noise(truth.synthesize((48, 40)), 20, 0), 6)
    assert len(found) == 6
    assert_allclose(found[0].poles, truth.poles, atol=5e-3)


@pytest.mark.parametrize("method", MULTIPLE)
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("shape", [(10, 10), (140, 130)])
def test_refuses_more_modes_than_a_clean_signal_has(method, dtype, shape):
    with pytest.raises(ValueError, match="n_modes is 3"):
        method(random_modes(shape, 2, 0).synthesize(shape).astype(dtype), 3)


@pytest.mark.parametrize("method", ESPRITS)
def test_esprit_limits_follow_the_window(method):
    assert_recovers(method, random_modes((8,), 4, 0), (8,))
    with pytest.raises(ValueError, match="at most 4"):
        method(np.ones(8), 5)
    in_a_row = Modes([[0.1, 0.2], [0.3, 0.2], [-0.2, 0.2]], 0, [1, 1, 1])
    with pytest.raises(ValueError, match="shift equation"):
        method(in_a_row.synthesize((8, 8)), 3, window=(3, 4))
    assert_recovers(method, in_a_row, (8, 8), window=(4, 2))
    for window in (1, 9, (3, 3, 3)):
        with pytest.raises(ValueError, match="window"):
            method(np.ones((8, 8)), 1, window=window)


def test_tpuma_finds_the_axis_on_which_the_modes_differ():
    y = np.moveaxis(noisy(3), 0, 2)
    assert tpuma(y, 3) == tpuma(y, 3, axis=-1) != tpuma(y, 3, axis=0)


def test_tpuma_refuses_what_no_unfolding_separates():
    lattice, shape, _ = hard_cases()["lattice"]
    with pytest.raises(ValueError, match="share a pole"):
        tpuma(lattice.synthesize(shape), 9)
    with pytest.raises(ValueError, match="share a pole"):
        tpuma(PAPER[3][0].synthesize(PAPER[3][1]), 3, axis=1)
    with pytest.raises(ValueError, match="none is"):
        tpuma(np.ones(64), 2)
    with pytest.raises(ValueError, match="axis 1 is not"):
        tpuma(noisy(5), 4, axis=1)


def test_tpuma_refuses_roots_lost_to_rounding():
    crowded = np.column_stack([np.arange(24) / 200, np.arange(24) / 24])
    with pytest.raises(ValueError, match="too close"):
        tpuma(Modes(crowded, 0, np.ones(24)).synthesize((200, 30)), 24, axis=0)


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize(
    ("y", "options", "error", "message"),
    [
        ([1, 2, np.nan, 4], {}, ValueError, "NaN at index 2"),
        ([1, -np.inf, 3, 4], {}, ValueError, "inf at index 1"),
        ([], {}, ValueError, "empty"),
        (3.0, {}, ValueError, "0-D"),
        (["a", "b"], {}, TypeError, "text"),
        (np.ma.masked_equal([1, 2, 3, 4], 2), {}, ValueError, "masked"),
        ([1, 2, 4, 8], {"dt": 0}, ValueError, "dt"),
        (np.broadcast_to(1.0, (10**5, 10**5)), {}, ValueError, "workspace"),
    ],
)
def test_bad_input(method, y, options, error, message):
    with pytest.raises(error, match=message):
        method(y, 1, **options)


@pytest.mark.parametrize("method", MULTIPLE)
@pytest.mark.parametrize(("count", "error"), [(0, ValueError), (1.5, TypeError), (True, TypeError)])
def test_bad_counts(method, count, error):
    with pytest.raises(error, match="n_modes"):
        method(noisy(1), count)
