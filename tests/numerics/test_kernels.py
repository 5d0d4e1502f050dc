"""Each numerical kernel beside a NumPy oracle, on one thread and on two."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

from fasthr._numba.memory import filled, zeros
from fasthr._numerics import cholesky, fft, gridding, lane_fft, matrix, pencil
from fasthr._numerics.decimate import decimate
from fasthr._numerics.samples import COMPLEX128, FLOAT64
from tests.numerics.helpers import SEEDS, THREADS, from_planes, gaussian, to_planes


@given(
    st.one_of(
        st.lists(st.integers(2, 24), min_size=1, max_size=4),
        st.sampled_from([[3000], [70_000], [300, 200], [3, 40_000]]),
    ),
    st.booleans(),
    SEEDS,
    THREADS,
)
def test_power_spectrum(least, roots, seed, threads):
    lengths = fft.grid_lengths(least)
    y, plan = gaussian(np.random.default_rng(seed), *lengths), fft.plan_transform([lengths], accumulates=True)
    for adds in (False, True):
        plan.grid[0, :, : y.size] = y.real.ravel(), y.imag.ravel()
        with threads():
            fft.power_spectrum(plan, 0, adds, roots)
    expected = 2 * np.abs(np.fft.fftn(y)[np.ix_(*map(fft.bins_by_slot, lengths))].ravel()) ** (
        1 if roots else 2
    )
    np.testing.assert_allclose(plan.power, expected, atol=1e-5 * expected.max())
    assert plan.block_stats[:, fft.PEAK].max() == pytest.approx(expected.max(), rel=1e-4)
    assert plan.block_stats[:, fft.SUM].sum() == pytest.approx(expected.sum(), rel=1e-4)


@pytest.mark.parametrize("length", [1, 2, 3, 7, 16, 40, 48, 112])
def test_bins_and_slots(length):
    bins = [fft.bin_at(slot, length) for slot in range(length)]
    assert bins == fft.bins_by_slot(length).tolist()
    assert [fft.slot_of(each, length) for each in bins] == list(range(length))


@given(st.integers(1, 90), st.data(), SEEDS)
def test_elimination_leaves_the_schur_complement(size, data, seed):
    rng, pivots = np.random.default_rng(seed), data.draw(st.integers(1, size))
    root, right = rng.standard_normal((2 * size, size)), rng.standard_normal(size)
    full, stored = root.T @ root, cholesky.square(size)
    stored[:, :size], diagonal, inverses, vector = (
        full,
        zeros(size),
        zeros(size),
        filled([*right, *[0] * 8], float),
    )
    cholesky.eliminate(stored, size, pivots, diagonal, inverses)
    form = cholesky.forward(stored, size, pivots, inverses, vector)
    cholesky.backward(stored, pivots, inverses, vector)
    first, coupling = full[:pivots, :pivots], full[:pivots, pivots:]
    solution = np.linalg.solve(first, right[:pivots])
    schur = full[pivots:, pivots:] - coupling.T @ np.linalg.solve(first, coupling)
    np.testing.assert_allclose(np.triu(stored[pivots:, pivots:size]), np.triu(schur), atol=1e-9)
    np.testing.assert_allclose(vector[:size], [*solution, *(right[pivots:] - solution @ coupling)], atol=1e-9)
    assert form == pytest.approx(solution @ right[:pivots])


def as_real(hermitian):
    return np.kron(hermitian.real, np.eye(2)) + np.kron(hermitian.imag, [[0, -1], [1, 0]])


@given(st.integers(1, 60), st.data(), SEEDS)
def test_complex_elimination_fills_the_odd_rows_and_skips_a_dependent_pair(count, data, seed):
    pivots, size = data.draw(st.integers(1, count)), 2 * count
    root, absent = gaussian(np.random.default_rng(seed), 2 * count, count), seed % count
    root[:, absent] = 0
    full = root.conj().T @ root
    stored, diagonal, inverses = cholesky.square(size), zeros(size), zeros(size)
    stored[:], stored[::2, :size] = np.nan, as_real(full)[::2]
    cholesky.eliminate_complex(stored, size, 2 * pivots, diagonal, inverses)

    np.testing.assert_allclose(diagonal, np.diag(as_real(full)))
    expected_inverses = np.zeros(count)
    for k in np.setdiff1d(range(pivots), absent):
        expected_inverses[k] = 1 / full[k, k].real
        full[k + 1 :] -= np.outer(full[k + 1 :, k], full[k]) * expected_inverses[k]
    np.testing.assert_allclose(np.triu(stored[:, :size]), np.triu(as_real(full)), atol=1e-9)
    np.testing.assert_allclose(inverses, np.repeat(expected_inverses, 2))


@given(st.integers(1, 50), st.sampled_from([[], [0], [1], [0, 1]]), st.booleans(), SEEDS)
def test_a_damped_step_leaves_held_unknowns_alone(count, held_parts, is_complex, seed):
    rng, size = np.random.default_rng(seed), 2 * count
    root, right = gaussian(rng, 2 * count, count), rng.standard_normal(size)
    full, held = as_real(root.conj().T @ root), np.zeros(size, int)
    held[[2 * (seed % count) + part for part in held_parts]] = 1
    stored, factor, inverses = cholesky.square(size), cholesky.square(size), zeros(size)
    stored[:, :size], step = full, filled([*right, *[0] * 8], float)
    cholesky.factorize_damped(stored, size, is_complex, filled(held), 0.1, factor, zeros(size), inverses)
    cholesky.forward(factor, size, size, inverses, step)
    cholesky.backward(factor, size, inverses, step)

    free, expected = held == 0, np.zeros(size)
    expected[free] = np.linalg.solve((full + 0.1 * np.diag(np.diag(full)))[np.ix_(free, free)], right[free])
    np.testing.assert_allclose(step[:size], expected, atol=1e-9)


def test_elimination_skips_a_dependent_unknown():
    stored, inverses = cholesky.square(3), zeros(3)
    stored[:, :3] = [[4, 2, 0], [2, 1, 0], [0, 0, 5]]
    cholesky.eliminate(stored, 3, 3, zeros(3), inverses)
    assert inverses.tolist() == [0.25, 0, 0.2]


@given(st.integers(1, 80), st.integers(1, 150), SEEDS, THREADS)
def test_least_squares_products(rows, columns, seed, threads):
    rng = np.random.default_rng(seed)
    a, left, right = gaussian(rng, rows, columns), gaussian(rng, 3, rows), gaussian(rng, 3, columns)
    stored, combined, correlated = to_planes(a), matrix.planes(2, columns), matrix.planes(2, rows)
    with threads():
        matrix.combine_rows(stored, rows, columns, to_planes(left), 1, 2, combined)
        matrix.correlate_rows(stored, rows, columns, to_planes(right), 1, 2, correlated)
    np.testing.assert_allclose(from_planes(combined, columns), left[1:].conj() @ a)
    np.testing.assert_allclose(from_planes(correlated, rows), right[1:].conj() @ a.T)


@given(st.integers(4, 40), st.integers(4, 90), SEEDS)
def test_dominant_subspace(rows, columns, seed):
    rng = np.random.default_rng(seed)
    a = gaussian(rng, rows, 3) @ gaussian(rng, 3, columns) + 1e-3 * gaussian(rng, rows, columns)
    left, right, values = matrix.planes(3, rows), matrix.planes(3, columns), zeros(3)
    captured = matrix.dominant_subspace(
        to_planes(a), rows, columns, 3, matrix.random_start(3, rows), left, right, values, 50
    )
    vectors, expected, _ = np.linalg.svd(a)
    assert linalg.subspace_angles(from_planes(left, rows).T, vectors[:, :3]).max() < 1e-6
    assert np.prod(values) == pytest.approx(np.prod(expected[:3]))
    assert captured == pytest.approx(np.sum(expected[:3] ** 2), rel=1e-9)


def test_the_pencil():
    a, b = gaussian(np.random.default_rng(0), 2, 4, 4)
    stored = pencil.allocate_pencil(6)
    stored.a[:4, :4], stored.b[:4, :4] = a.T, b.T
    assert pencil.solve_pencil(stored, 4)
    values = np.asarray(stored.numerators[:4] / stored.denominators[:4])
    left, right = np.asarray(stored.left[:4, :4]).conj(), np.asarray(stored.right[:4, :4]).T
    np.testing.assert_allclose(a @ right, b @ right * values, atol=1e-11)
    np.testing.assert_allclose(left @ a, values[:, None] * left @ b, atol=1e-11)


@pytest.mark.parametrize("inner", [1, 3])
@pytest.mark.parametrize("is_real", [False, True])
def test_decimation_with_any_taps(inner, is_real):
    rng = np.random.default_rng(0)
    y, taps, out = gaussian(rng, 2, 500, inner), gaussian(rng, 21), zeros(2, 96, inner, dtype=complex)
    y, source = (y.real.copy(), FLOAT64) if is_real else (y, COMPLEX128)
    decimate(y.ctypes.data, source, *y.shape, filled([taps.real, taps.imag], float), len(taps), 5, out)
    windows = np.lib.stride_tricks.sliding_window_view(y, len(taps), axis=1)[:, ::5]
    np.testing.assert_allclose(out, windows @ taps, atol=1e-12)


@pytest.mark.parametrize("size", [2, 4, 8, 16, 32, 512, 1024])
def test_transforms_of_lanes(size):
    signals, order = gaussian(np.random.default_rng(size), size, 8), fft.bins_by_slot(size)
    rows, roots = zeros(3 + size, 2, 8), lane_fft.roots_of_unity(size)
    rows[3:, 0], rows[3:, 1] = signals.real[order], signals.imag[order]
    lane_fft.to_spectrum(rows, 3, size, roots)
    np.testing.assert_allclose(from_planes(rows, 8)[3:], np.fft.fft(signals, axis=0), atol=1e-11)
    lane_fft.from_spectrum(rows, 3, size, roots)
    np.testing.assert_allclose(from_planes(rows, 8)[3:], size * signals[order], atol=1e-10)


@given(st.floats(-gridding.MOST_DECAY, gridding.MOST_DECAY), st.floats(-np.pi, np.pi))
def test_gridding_keeps_its_stated_error(decay, angle):
    x, offset = np.linspace(-0.25, 0.25, 257), complex(2 * decay, angle)
    weights = offset ** np.arange(gridding.TERMS) @ from_planes(gridding.weight_series(), gridding.TAPS)
    waves = np.exp(2j * np.pi * np.outer(x, np.arange(gridding.TAPS) - (gridding.TAPS - 1) / 2))
    error = gridding.taper(x) * (waves @ weights) - np.exp(offset * x)
    assert np.linalg.norm(error) < gridding.ERROR * np.linalg.norm(np.exp(offset * x))
