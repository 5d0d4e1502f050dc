import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asv_benchmarks.accuracy import noise_variance
from asv_benchmarks.signals import PAPER, random_modes
from fasthr import Modes, crlb
from tests import naive

SHAPES = st.lists(st.integers(6, 9), min_size=1, max_size=3).map(tuple)


def assert_bounds_close(found, expected, rtol=1e-5):
    for mine, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(mine, theirs, rtol=rtol)


@pytest.mark.parametrize(
    ("number", "root"), {1: 1.241e-3, 2: 9.752e-4, 3: 6.949e-4, 4: 7.079e-4, 5: 9.033e-3}.items()
)
def test_check_values(number, root):
    modes, shape = PAPER[number]
    bound = crlb(modes, shape, noise_variance(modes.synthesize(shape), 10))
    assert np.sqrt(bound.frequency.mean()) == pytest.approx(root, rel=5e-4)


@given(SHAPES, st.integers(1, 2), st.booleans(), st.integers(0, 999))
def test_agrees_with_finite_differences(shape, count, damped, seed):
    modes = random_modes(shape, count, seed)
    assert_bounds_close(crlb(modes, shape, 0.3, damped=damped), naive.crlb(modes, shape, 0.3, damped))


@pytest.mark.parametrize("is_real", [False, True])
@pytest.mark.parametrize("snapshots", [(), (3,)])
@pytest.mark.parametrize("masked", [False, True])
def test_real_masked_and_snapshot_models(is_real, snapshots, masked):
    rng = np.random.default_rng(0)
    amplitude = rng.normal(size=(2, *snapshots)) + 1j * rng.normal(size=(2, *snapshots))
    modes = Modes(
        [[100, 0.03], [-270, 0.08]], [[-20, 0.001], [-50, -0.01]], amplitude, [1e-3, 4], is_real=is_real
    )
    shape, damped = (11, 8, *snapshots), [True, False]
    mask = rng.uniform(size=(11, 8, *[1] * len(snapshots))) < 0.6 if masked else None
    assert_bounds_close(
        crlb(modes, shape, 2, damped=damped, mask=mask), naive.crlb(modes, shape, 2, damped, mask)
    )


@given(SHAPES, st.integers(1, 2), st.integers(0, 999))
def test_theorem_the_equalities_between_bounds(shape, count, seed):
    modes = random_modes(shape, count, seed)
    bound = crlb(modes, shape, 1)
    np.testing.assert_allclose((2 * np.pi) ** 2 * bound.frequency, bound.damping, rtol=1e-7)
    np.testing.assert_allclose(modes.magnitude**2 * bound.phase, bound.magnitude, rtol=1e-7)


def test_the_papers_closed_form_for_one_damped_mode():
    lengths, damping = np.array([10, 7]), np.array([-0.05, -0.2])
    one, whole = np.exp(2 * damping), np.exp(2 * damping * lengths)
    shape_factor = (
        (1 - one) ** 2 * (1 - whole) ** 2 / (one * (1 - whole) ** 2 - lengths**2 * whole * (1 - one) ** 2)
    )
    expected = 0.3 / (2 * 4 * np.prod((1 - whole) / (1 - one))) * shape_factor
    np.testing.assert_allclose(crlb(Modes([[0.1, 0.2]], [damping], [2]), (10, 7), 0.3).damping[0], expected)


@pytest.mark.parametrize("damping", [0, -1e-300, -1e-12, -1e-8, 1e-8])
def test_the_undamped_limit_is_met_stably(damping):
    lengths, modes = np.array([10, 7]), Modes([[0.1, 0.2]], damping, [2])
    bound = crlb(modes, (10, 7), 0.3)
    np.testing.assert_allclose(bound.damping[0], 6 * 0.3 / (4 * 70 * (lengths**2 - 1)), rtol=1e-6)
    assert bound.magnitude[0] == pytest.approx(0.3 / 140 * (1 + 3 * np.sum((lengths - 1) / (lengths + 1))))
    assert crlb(modes, (10, 7), 0.3, damped=False).magnitude[0] == pytest.approx(0.3 / 140)


def test_a_huge_shape_needs_no_jacobian():
    modes, shape = Modes([[0.1, 0.2, 0.3], [-0.2, 0.4, 0]], -1e-4, [1, 2]), (4096,) * 3
    np.testing.assert_allclose(
        crlb(modes, shape, 1).frequency[:1], crlb(modes[0], shape, 1).frequency, rtol=1e-4
    )


@pytest.mark.parametrize(
    "modes",
    [
        Modes([0.1, 0.1, 0.3], -0.01, [1, 2, 1]),
        Modes([0.1, 0.3], -0.01, [0, 1]),
        Modes([0.1, 0.1 + 1e-12, 0.3], 0, [1, 1, 1]),
    ],
    ids=["twins", "no amplitude", "near twins"],
)
def test_what_cannot_be_identified_has_an_infinite_bound(modes):
    bound = crlb(modes, 32, 1)
    assert bound.frequency[0, 0] == np.inf
    assert 0 < bound.frequency[-1, 0] < np.inf
    assert all((part > 0).all() for part in bound)


def test_more_parameters_than_samples():
    assert np.isinf(crlb(random_modes((64,), 3, 0), 4, 1).frequency).all()


def test_idle_axes_and_offsets():
    bound = crlb(Modes([[0.1, 0]], 0, [1]), (20, 1), 1)
    assert bound.frequency[0, 1] == bound.damping[0, 1] == np.inf
    assert bound.frequency[0, 0] == pytest.approx(crlb(Modes([0.1], 0, [1]), 20, 1).frequency[0, 0])
    assert crlb(Modes([0], 0, [3], is_real=True), 50, 2, damped=False).magnitude[0] == pytest.approx(2 / 50)


def test_no_modes():
    assert crlb(PAPER[1][0][:0], (4, 4), 1).frequency.shape == (0, 2)


@pytest.mark.parametrize(
    ("arguments", "message"), [(((4,), 1), "axes"), (((4, 4), -1), "noise_variance"), (((4, 0), 1), "shape")]
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        crlb(PAPER[1][0], *arguments)
