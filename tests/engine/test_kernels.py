"""Each kernel beside a NumPy oracle, on one thread and on two."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

from fasthr import Multigrid
from fasthr._engine.axes import passes
from fasthr._engine.axes.frames import fill_grid, load_frame
from fasthr._engine.axes.gram import axis_moments
from fasthr._engine.refinement import refine
from fasthr._engine.setup import bands, options
from fasthr._engine.solver import Solver
from fasthr._numba import jit
from fasthr._numba.memory import filled, zeros
from fasthr._numerics import cholesky, fft, matrix, pencil
from fasthr._numerics.decimate import decimate
from fasthr._numerics.samples import COMPLEX128, FLOAT64
from fasthr._paper import allocation, fibres, selection
from tests import naive

SEEDS, THREADS = st.integers(0, 999), st.sampled_from([1, 2])
SHAPES = st.one_of(
    st.lists(st.integers(5, 12), min_size=2, max_size=4).map(tuple),
    st.sampled_from([(20,), (1000,), (70_001,), (130, 33), (3, 2100), (5, 70, 130)]),
)


def gaussian(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def to_planes(values):
    out = matrix.planes(*values.shape)
    out[:, 0, : values.shape[1]], out[:, 1, : values.shape[1]] = values.real, values.imag
    return out


def from_planes(planes, columns):
    return np.asarray(planes[:, 0, :columns] + 1j * planes[:, 1, :columns])


def workspace(y, poles, mask=None):
    given = options.Options(len(poles), 1, True, 1, 0.01, None, None, None, mask, None, None)
    solver = Solver(options.check(y.shape, y.dtype, given), 1)
    ws, frame = solver.ws, solver.front.stage(y)
    assert load_frame(ws, frame.ctypes.data)
    ws.count, ws.poles[: len(poles)] = len(poles), poles
    return ws


def random_poles(rng, shape, count=2):
    return rng.uniform(-2, 0.5, (count, len(shape))) / shape + 1j * rng.uniform(-3, 3, (count, len(shape)))


@given(SHAPES, st.booleans(), SEEDS, THREADS)
def test_projection_on_atoms_and_their_derivatives(shape, single, seed, threads):
    rng = np.random.default_rng(seed)
    y, poles = gaussian(rng, *shape).astype(np.complex64 if single else complex), random_poles(rng, shape)
    ws = workspace(y, poles)
    for f in range(2):
        passes.tabulate(ws, f)
    with jit.team(threads):
        passes.project(ws, ws.tiles.data, 1, 0, 2)
    for f in range(2):
        terms = y * naive.atom(poles[f], shape).conj()
        for k, weight in enumerate([1, *np.indices(shape)]):
            allowed = (1e-5 if single else 1e-10) * np.linalg.norm(terms * weight)
            assert abs(ws.equations.projections[0, f, k] - np.sum(terms * weight)) < allowed


@given(SHAPES, st.booleans(), st.booleans(), SEEDS, THREADS)
def test_amplitudes_cost_and_normal_equations(shape, is_real, masked, seed, threads):
    rng = np.random.default_rng(seed)
    y, poles = gaussian(rng, *shape), random_poles(rng, shape)
    y, mask = y.real.copy() if is_real else y, rng.uniform(size=shape) < (0.8 if masked else 2)
    ws = workspace(y, poles, mask if masked else None)
    with jit.team(threads):
        refine.evaluate(ws)
        refine.linearize(ws)
        cost_by_difference = ws.cost
        passes.subtract(ws)

    def as_real(values):
        return values[mask].real if is_real else np.concatenate([values[mask].real, values[mask].imag])

    atoms = [naive.atom(row, shape) for row in poles]
    basis = np.column_stack([as_real(atom * turn) for atom in atoms for turn in (1, 1j)])
    amplitudes = np.linalg.lstsq(basis, as_real(y))[0]
    residual = as_real(y) - basis @ amplitudes
    slopes = np.column_stack(
        [
            as_real(c * atom * index * turn)
            for c, atom in zip(amplitudes.view(complex), atoms, strict=True)
            for index in np.indices(shape)
            for turn in (1, 1j)
        ]
    )
    jacobian, size = slopes - basis @ np.linalg.lstsq(basis, slopes)[0], slopes.shape[1]
    norms = np.linalg.norm(slopes, axis=0)
    np.testing.assert_allclose(ws.amplitudes[0, :2], amplitudes.view(complex), rtol=1e-6)
    np.testing.assert_allclose([cost_by_difference, ws.cost], residual @ residual, rtol=1e-10)
    np.testing.assert_allclose(ws.equations.gradient[:size] / norms, residual @ jacobian / norms, atol=1e-7)
    error = np.triu(ws.equations.normal[:size, :size] - jacobian.T @ jacobian)
    assert np.abs(error / np.outer(norms, norms)).max() < 1e-8


@given(
    st.integers(8, 5000),
    st.sampled_from([0, 1e-12, 1e-6, 0.01, 1, 2.1, 5]),
    st.sampled_from([0, 1e-9, -1e-3, -1, -3, 2]),
)
def test_moments_do_not_cancel_for_close_poles(length, apart, decay):
    poles = np.array([[0.3j], [0.3j + (decay + 1j * apart) / length]])
    ws, index = workspace(np.ones(length, complex), poles), np.arange(length)
    for f in range(2):
        passes.tabulate(ws, f)
    axis_moments(ws, 0, 1, False)
    terms = np.exp((poles[0, 0].conjugate() + poles[1, 0]) * index)
    np.testing.assert_allclose(
        ws.equations.moments[0], [np.sum(terms * index**k) for k in range(3)], rtol=1e-11
    )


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
        with jit.team(threads):
            fft.power_spectrum(plan, 0, adds, roots)
    expected = 2 * np.abs(np.fft.fftn(y)[np.ix_(*map(fft.bins_by_slot, lengths))].ravel()) ** (
        1 if roots else 2
    )
    np.testing.assert_allclose(plan.power, expected, atol=1e-5 * expected.max())
    assert plan.block_stats[:, fft.PEAK].max() == pytest.approx(expected.max(), rel=1e-4)
    assert plan.block_stats[:, fft.SUM].sum() == pytest.approx(expected.sum(), rel=1e-4)


@given(SHAPES, st.booleans(), SEEDS, THREADS)
def test_each_level_of_the_grid_holds_the_padded_start_of_the_signal(shape, single, seed, threads):
    rng = np.random.default_rng(seed)
    y = gaussian(rng, *shape).astype(np.complex64 if single else complex)
    ws = workspace(y, random_poles(rng, shape))
    ws.count, ws.cost, plan = 0, 4, ws.peaks.transform
    for level, (spans, lengths) in enumerate(zip(ws.peaks.spans, plan.lengths, strict=True)):
        plan.grid[:], expected, start = np.nan, np.zeros(lengths, complex), tuple(map(slice, spans))
        expected[start] = y[start] / 2
        with jit.team(threads):
            fill_grid(ws, level, 0)
        np.testing.assert_allclose(from_planes(plan.grid, expected.size)[0], expected.ravel(), rtol=1e-6)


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


def test_elimination_skips_a_dependent_unknown():
    stored, inverses = cholesky.square(3), zeros(3)
    stored[:, :3] = [[4, 2, 0], [2, 1, 0], [0, 0, 5]]
    cholesky.eliminate(stored, 3, 3, zeros(3), inverses)
    assert inverses.tolist() == [0.25, 0, 0.2]


@given(st.integers(1, 80), st.integers(1, 150), SEEDS, THREADS)
def test_least_squares_products_and_the_rank_one_update(rows, columns, seed, threads):
    rng = np.random.default_rng(seed)
    a, left, right = gaussian(rng, rows, columns), gaussian(rng, 3, rows), gaussian(rng, 3, columns)
    stored, combined, correlated = to_planes(a), matrix.planes(2, columns), matrix.planes(2, rows)
    with jit.team(threads):
        matrix.combine_rows(stored, rows, columns, to_planes(left), 1, 2, combined)
        matrix.correlate_rows(stored, rows, columns, to_planes(right), 1, 2, correlated)
        matrix.add_outer(stored, rows, columns, to_planes(left), to_planes(right), 2, -1)
    np.testing.assert_allclose(from_planes(combined, columns), left[1:].conj() @ a)
    np.testing.assert_allclose(from_planes(correlated, rows), right[1:].conj() @ a.T)
    np.testing.assert_allclose(from_planes(stored, columns), a - np.outer(left[2], right[2]))


@given(st.integers(4, 40), st.integers(4, 90), SEEDS)
def test_dominant_subspace(rows, columns, seed):
    rng = np.random.default_rng(seed)
    a = gaussian(rng, rows, 3) @ gaussian(rng, 3, columns) + 1e-3 * gaussian(rng, rows, columns)
    left, right, values = matrix.planes(3, rows), matrix.planes(3, columns), zeros(3)
    matrix.dominant_subspace(
        to_planes(a), rows, columns, 3, matrix.random_start(3, rows), left, right, values, 50
    )
    vectors, expected, _ = np.linalg.svd(a)
    assert linalg.subspace_angles(from_planes(left, rows).T, vectors[:, :3]).max() < 1e-6
    assert np.prod(values) == pytest.approx(np.prod(expected[:3]))


def test_the_pencil():
    a, b = gaussian(np.random.default_rng(0), 2, 4, 4)
    stored = pencil.allocate_pencil(6)
    stored.a[:4, :4], stored.b[:4, :4] = a.T, b.T
    assert pencil.solve_pencil(stored, 4)
    values = np.asarray(stored.numerators[:4] / stored.denominators[:4])
    left, right = np.asarray(stored.left[:4, :4]).conj(), np.asarray(stored.right[:4, :4]).T
    np.testing.assert_allclose(a @ right, b @ right * values, atol=1e-11)
    np.testing.assert_allclose(left @ a, values[:, None] * left @ b, atol=1e-11)


@given(
    st.lists(st.integers(2, 14), min_size=1, max_size=3),
    st.sampled_from([1, 2]),
    st.booleans(),
    SEEDS,
    THREADS,
)
def test_atom_correlation(shape, power, is_damping, seed, threads):
    y, axis = gaussian(np.random.default_rng(seed), *shape), seed % len(shape)
    stored = allocation.allocate_scan(tuple(shape), 1, Multigrid(selection=f"l{power}")).fibres
    stored.scale, grid = 1, -0.3 + 0.02 * np.arange(25)
    with jit.team(threads):
        fibres.unfold_frame(stored, y.ctypes.data, y.ndim, axis)
        if stored.by_lags:
            fibres.find_covariance(stored)
            fibres.expand_in_damping(stored, 0.7) if is_damping else fibres.expand_in_frequency(stored)
        best = fibres.best_atom(stored, -0.3, 0.02, 25, is_damping, 0.7)
    atoms = naive.dictionary(grid + 0.7j if is_damping else 1j * grid, shape[axis])
    expected = (np.abs(atoms.conj().T @ naive.unfold(y, axis)) ** power).sum(axis=1)
    scores = stored.selection.scores[:25]
    np.testing.assert_allclose(scores / scores[best], expected / expected.max())


@given(st.integers(1, 10_000), st.integers(1, 3), SEEDS, THREADS)
def test_selection(atoms, groups, seed, threads):
    rng, chooser = np.random.default_rng(seed), selection.allocate_selection(groups, atoms, l1=False)
    sums, weights = rng.integers(0, 9, (groups, atoms)), rng.integers(1, 4, atoms)
    chooser.sums[:, :atoms], chooser.weights[:atoms] = sums, weights
    with jit.team(threads):
        assert selection.select(chooser, groups, atoms) == np.argmax(sums.sum(axis=0) * weights)


@pytest.mark.parametrize("inner", [1, 3])
@pytest.mark.parametrize("is_real", [False, True])
def test_decimation(inner, is_real):
    y, plan = gaussian(np.random.default_rng(0), 2, 2000, inner), bands.plan_decimation(2000, 0.2, 0.01)
    y, taps, out = y.real.copy() if is_real else y, plan.taps, zeros(2, plan.length, inner, dtype=complex)
    source = FLOAT64 if is_real else COMPLEX128
    decimate(
        y.ctypes.data, source, *y.shape, filled([taps.real, taps.imag], float), len(taps), plan.step, out
    )
    windows = np.lib.stride_tricks.sliding_window_view(y, len(taps), axis=1)[:, :: plan.step]
    np.testing.assert_allclose(out, windows @ taps, atol=1e-13)
