"""Each kernel beside a NumPy oracle, on one thread and on two."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fasthr._engine.axes import passes
from fasthr._engine.axes.frames import load_frame
from fasthr._engine.axes.products import axis_moments
from fasthr._engine.refinement import refine
from fasthr._engine.refinement.amplitudes import evaluate
from fasthr._engine.search.fill import fill_grid
from fasthr._engine.setup import bands
from fasthr._engine.setup.settings import Settings
from fasthr._engine.solver import Solver
from fasthr._numba import jit
from fasthr._numba.memory import filled, zeros
from fasthr._numerics.decimate import decimate
from fasthr._numerics.samples import COMPLEX128, FLOAT64
from tests import naive

SEEDS, THREADS = st.integers(0, 999), st.sampled_from([1, 2])
SHAPES = st.one_of(
    st.lists(st.integers(5, 12), min_size=2, max_size=4).map(tuple),
    st.sampled_from([(20,), (1000,), (70_001,), (130, 33), (3, 2100), (5, 70, 130)]),
)


def gaussian(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def from_planes(planes, columns):
    return np.asarray(planes[:, 0, :columns] + 1j * planes[:, 1, :columns])


def workspace(y, poles, mask=None):
    """(problem, modes, scratch), with `y` loaded and the atoms of `poles` tabulated."""
    solver = Solver(Settings(y.shape, y.dtype, len(poles), {"mask": mask}))
    problem, modes, work, frame = (
        solver.ws.problem,
        solver.ws.modes,
        solver.ws.scratch,
        solver.reduction.stage(y),
    )
    assert load_frame(problem, work.passes, frame.ctypes.data)
    modes.count, modes.poles[: len(poles)], work.passes.poles[: len(poles)] = len(poles), poles, poles
    for f in range(len(poles)):
        passes.tabulate(problem, work.passes, f)
    return problem, modes, work


def random_poles(rng, shape, count=2):
    return rng.uniform(-2, 0.5, (count, len(shape))) / shape + 1j * rng.uniform(-3, 3, (count, len(shape)))


@given(SHAPES, st.booleans(), SEEDS, THREADS)
def test_projection_on_atoms_and_their_derivatives(shape, single, seed, threads):
    rng = np.random.default_rng(seed)
    y, poles = gaussian(rng, *shape).astype(np.complex64 if single else complex), random_poles(rng, shape)
    problem, _, work = workspace(y, poles)
    with jit.team(threads):
        passes.project(problem, work.passes, problem.data, 1, 0, 2)
    for f in range(2):
        terms = y * naive.atom(poles[f], shape).conj()
        for k, weight in enumerate([1, *np.indices(shape)]):
            allowed = (1e-5 if single else 1e-10) * np.linalg.norm(terms * weight)
            assert abs(work.passes.projections[0, f, k] - np.sum(terms * weight)) < allowed


@given(SHAPES, st.booleans(), st.integers(0, 5), SEEDS, THREADS)
def test_the_residual_of_any_count_of_modes(shape, single, count, seed, threads):
    rng = np.random.default_rng(seed)
    y, poles = gaussian(rng, *shape).astype(np.complex64 if single else complex), random_poles(rng, shape, 5)
    problem, modes, work = workspace(y, poles)
    modes.count, modes.amplitudes[:5] = count, gaussian(rng, 5, 1)
    with jit.team(threads):
        passes.subtract(problem, modes, work.passes)
    residual = y - sum(modes.amplitudes[f, 0] * naive.atom(poles[f], shape) for f in range(count))
    assert modes.cost == pytest.approx(np.vdot(residual, residual).real, rel=1e-5 if single else 1e-10)
    passes.project(problem, work.passes, work.passes.residual, 1, 0, 1)
    allowed = (1e-4 if single else 1e-9) * np.linalg.norm(residual)
    assert abs(work.passes.projections[0, 0, 0] - np.vdot(naive.atom(poles[0], shape), residual)) < allowed


@given(SHAPES, st.booleans(), st.booleans(), SEEDS, THREADS)
def test_amplitudes_cost_and_normal_equations(shape, is_real, masked, seed, threads):
    rng = np.random.default_rng(seed)
    y, poles = gaussian(rng, *shape), random_poles(rng, shape)
    y, mask = y.real.copy() if is_real else y, rng.uniform(size=shape) < (0.8 if masked else 2)
    problem, modes, work = workspace(y, poles, mask if masked else None)
    with jit.team(threads):
        evaluate(problem, modes, work.passes, work.equations)
        refine.linearize(problem, modes, work.passes, work.equations)
        cost_by_difference = modes.cost
        passes.subtract(problem, modes, work.passes)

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
    np.testing.assert_allclose(modes.amplitudes[:2, 0], amplitudes.view(complex), rtol=1e-6)
    np.testing.assert_allclose([cost_by_difference, modes.cost], residual @ residual, rtol=1e-10)
    np.testing.assert_allclose(work.equations.gradient[:size] / norms, residual @ jacobian / norms, atol=1e-7)
    error = np.triu(work.equations.normal[:size, :size] - jacobian.T @ jacobian)
    assert np.abs(error / np.outer(norms, norms)).max() < 1e-8


@given(
    st.integers(8, 5000),
    st.sampled_from([0, 1e-12, 1e-6, 0.01, 1, 2.1, 5]),
    st.sampled_from([0, 1e-9, -1e-3, -1, -3, 2]),
)
def test_moments_do_not_cancel_for_close_poles(length, apart, decay):
    poles = np.array([[0.3j], [0.3j + (decay + 1j * apart) / length]])
    (problem, _, work), index = workspace(np.ones(length, complex), poles), np.arange(length)
    axis_moments(problem, work.passes, work.equations.gram, 0, 1, False, False)
    terms = np.exp((poles[0, 0].conjugate() + poles[1, 0]) * index)
    np.testing.assert_allclose(
        work.equations.gram.moments[0], [np.sum(terms * index**k) for k in range(3)], rtol=1e-11
    )


@given(SHAPES, st.booleans(), SEEDS, THREADS)
def test_each_level_of_the_grid_holds_the_padded_start_of_the_signal(shape, single, seed, threads):
    rng = np.random.default_rng(seed)
    y = gaussian(rng, *shape).astype(np.complex64 if single else complex)
    problem, modes, work = workspace(y, random_poles(rng, shape))
    modes.count, modes.cost, plan = 0, 4, work.peaks.transform
    for level, (spans, lengths) in enumerate(zip(work.peaks.spans, plan.lengths, strict=True)):
        plan.grid[:], expected, start = np.nan, np.zeros(lengths, complex), tuple(map(slice, spans))
        expected[start] = y[start] / 2
        with jit.team(threads):
            fill_grid(problem, modes, work.passes, work.peaks, level, 0)
        np.testing.assert_allclose(from_planes(plan.grid, expected.size)[0], expected.ravel(), rtol=1e-6)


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


@given(st.sampled_from([(600,), (24, 30)]), st.booleans(), SEEDS)
def test_a_refinement_ends_where_a_pass_would_find_nothing_to_gain(shape, is_real, seed):
    rng = np.random.default_rng(seed)
    poles = -rng.random((2, len(shape))) / shape + 1j * rng.uniform(
        [[0.5], [1.7]], [[1.2], [2.5]], (2, len(shape))
    )
    y = naive.atom(poles[0], shape) + 2j * naive.atom(poles[1], shape) + 0.05 * gaussian(rng, *shape)
    problem, modes, work = workspace(y.real if is_real else y, poles)
    refine.refine(problem, modes, work.passes, work.equations, 20, 1e-6, np.inf)
    cost, amplitudes, variance = modes.cost, np.array(modes.amplitudes[:2]), modes.cost / y.size
    refine.refine(problem, modes, work.passes, work.equations, 20, 1e-6, np.inf)
    assert modes.cost == pytest.approx(cost, abs=0.1 * variance)
    np.testing.assert_allclose(modes.amplitudes[:2], amplitudes, atol=0.3 * np.sqrt(variance / y.size))


def test_projections_of_modes_that_stay_are_remembered():
    rng, shape = np.random.default_rng(0), (50, 60)
    y, poles = gaussian(rng, *shape), random_poles(rng, shape, 16)
    problem, modes, work = workspace(y, poles)
    for moved in ([], [3, 9], [15], []):
        poles[moved] += 0.01j
        modes.poles[:16] = poles = poles[rng.permutation(16)]
        evaluate(problem, modes, work.passes, work.equations)
        atoms = np.transpose([naive.atom(pole, shape).ravel() for pole in poles])
        np.testing.assert_allclose(modes.amplitudes[:16, 0], np.linalg.lstsq(atoms, y.ravel())[0], atol=1e-9)
    assert (np.asarray(work.passes.memory.sources)[:16] >= 0).all()
    y *= 2
    load_frame(problem, work.passes, y.ctypes.data)
    evaluate(problem, modes, work.passes, work.equations)
    np.testing.assert_allclose(modes.amplitudes[:16, 0], np.linalg.lstsq(atoms, y.ravel())[0], atol=1e-9)
