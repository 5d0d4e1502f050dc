import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fasthr import dicref, somp
from tests import naive


def random_matrix(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


@given(
    st.integers(4, 70), st.integers(4, 90), st.integers(1, 40), st.sampled_from([1, 2]), st.integers(0, 999)
)
def test_somp_is_the_papers_algorithm(length, n_atoms, signals, power, seed):
    rng = np.random.default_rng(seed)
    y, atoms = random_matrix(rng, length, signals), random_matrix(rng, length, n_atoms)
    norms = np.linalg.norm(atoms, axis=0)
    support, coefficients, residual = naive.somp(y, atoms / norms, 3, power)
    fit = somp(y, atoms, 3, selection=f"l{power}")
    assert fit.support.tolist() == support
    np.testing.assert_allclose(fit.coefficients * norms[support, None], coefficients, atol=1e-9)
    np.testing.assert_allclose(fit.residual, residual, atol=1e-9)


def test_a_large_dictionary_gives_the_same_atoms():
    rng = np.random.default_rng(1)
    y, atoms = random_matrix(rng, 64, 40), naive.dictionary(1j * rng.uniform(0, 6, 9000), 64)
    assert somp(y, atoms, 4).support.tolist() == naive.somp(y, atoms, 4, 2)[0]


def test_the_two_selections_differ_where_they_should():
    y = [[3, 0, 0], [1.5, 1.5, 1.5]]
    assert somp(y, np.eye(2), 1, selection="l2").support.tolist() == [0]
    assert somp(y, np.eye(2), 1, selection="l1").support.tolist() == [1]


@pytest.mark.parametrize(
    ("halting", "count"),
    [
        ({"tolerance": 0.2}, 1),
        ({"tolerance": 0.05}, 2),
        ({"tolerance": 0}, 3),
        ({"tolerance": 0, "n_atoms": 2}, 2),
        ({"n_atoms": 5}, 3),
        ({"tolerance": 1}, 0),
    ],
)
def test_halting(halting, count):
    assert somp([0, 100, 0, 10, 1], np.eye(5), **halting).support.tolist() == [1, 3, 4][:count]


def test_zero_and_repeated_atoms_are_passed_over():
    fit = somp([1, 1, 5], [[0, 1, 1, 0], [0, 0, 0, 2], [0, 0, 0, 0]], 3)
    assert sorted(fit.support) == [1, 3]
    np.testing.assert_allclose(fit.residual, [0, 0, 5], atol=1e-14)


@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_extreme_scales(scale):
    fit = somp(np.array([0, 3, 0]) * scale, np.eye(3) / scale, 1)
    np.testing.assert_allclose(fit.coefficients, [3 * scale * scale])


@given(
    st.sets(st.integers(0, 999), min_size=2, max_size=20),
    st.sets(st.integers(0, 19)),
    st.integers(1, 9),
    st.sampled_from([None, 1]),
)
def test_dicref_is_the_papers_algorithm(points, active, eta, period):
    grid = np.array(sorted(points)) / 1000
    active = sorted({index % len(grid) for index in active})
    np.testing.assert_allclose(
        dicref(grid, active, eta, period=period), naive.dicref(grid, active, eta, period), atol=1e-15
    )


def test_dicref_of_a_grid_large_enough_for_threads():
    np.testing.assert_allclose(dicref(np.arange(50_000), np.arange(50_000), 3), np.arange(199_997) / 4)


@given(st.integers(2, 60), st.floats(0, 1, exclude_max=True))
def test_theorem_refinement_converges_from_the_fourier_grid(length, frequency):
    y, grid = np.exp(2j * np.pi * frequency * np.arange(length)), np.arange(length) / length
    for _ in range(6):
        best = somp(y, naive.dictionary(2j * np.pi * grid, length), 1).support
        found, grid = grid[best[0]], dicref(grid, best, 9, period=1)
    assert abs((found - frequency + 0.5) % 1 - 0.5) <= 0.51e-5 / length


@given(st.integers(2, 60), st.floats(-0.5, 0))
def test_theorem_the_damping_converges(length, damping):
    y, grid = np.exp((damping + 0.7j) * np.arange(length)), np.linspace(-0.5, 0, 6)
    for _ in range(5):
        best = somp(y, naive.dictionary(grid + 0.7j, length), 1).support
        found, grid = grid[best[0]], dicref(grid, best, 9)
    assert abs(found - damping) <= 0.6e-5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: somp([1, 2], np.eye(2)), "halting"),
        (lambda: somp([1, 2], np.eye(3), 1), "dictionary has shape"),
        (lambda: somp([1, 2], np.eye(2), 3), "n_atoms"),
        (lambda: somp([1, np.nan], np.eye(2), 1), "NaN at index 1"),
        (lambda: somp([1, 2], np.eye(2), 1, selection="l3"), "selection"),
        (lambda: dicref([0, 0.5, 0.2], 0, 1), "increasing"),
        (lambda: dicref([0, 0.5], 2, 1), "active"),
        (lambda: dicref([0, 0.5], 0, 0), "eta"),
        (lambda: dicref([0, 0.5, 1], 0, 1, period=1), "period"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
