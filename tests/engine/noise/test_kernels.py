"""The kernels for glitches and coloured noise, each beside a NumPy oracle."""

import functools

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fasthr import Noise, add_noise
from fasthr._engine.axes import passes, weights
from fasthr._engine.noise import correlation, ridges, spectra
from fasthr._engine.refinement import refine
from fasthr._engine.refinement.amplitudes import evaluate
from fasthr._engine.search.glitches import find_glitches
from fasthr._engine.search.screening import forget_ends
from fasthr._numba.memory import filled, zeros
from fasthr._numerics.order import quantile
from tests import naive
from tests.engine.test_kernels import SEEDS, gaussian, random_poles, workspace

SHAPES = st.sampled_from([(40,), (301,), (5, 37), (33, 6), (4, 18, 5)])


def as_matrix(taps, length):
    matrix = np.zeros((length, length), complex)
    for index in range(length):
        row = min(index, len(taps) - 1)
        matrix[index, index - np.arange(row + 1)] = taps[row, : row + 1]
    return matrix


@given(st.lists(st.integers(0, 9), min_size=1, max_size=40), st.floats(0, 1))
def test_quantile(values, share):
    expected = sorted(values)[min(int(share * len(values)), len(values) - 1)]
    assert quantile(filled(values, float), len(values), share) == expected


@given(SHAPES, st.booleans(), st.booleans(), SEEDS)
def test_weighted_normal_equations(shape, is_real, omits, seed):
    rng = np.random.default_rng(seed)
    y, poles = gaussian(rng, *shape), random_poles(rng, shape)
    y = y.real.copy() if is_real else y
    problem, modes, work = workspace(y, poles)
    if omits:
        places = np.sort(rng.choice(y.size, 4, replace=False))
        weights.set_aside(problem, filled(places), 4)
        weighting = np.diag(~np.isin(np.arange(y.size), places))
    else:
        factors = []
        for axis, length in enumerate(shape):
            order = problem.colour.orders[axis] = length - 1 if length < 8 else rng.integers(1, 12)
            taps = 0.3 * gaussian(rng, order + 1, order + 1)
            taps = problem.colour.taps[axis, : order + 1, : order + 1] = (
                taps.real if is_real else taps
            ) + np.eye(1, order + 1)
            factors.append(as_matrix(taps, length))
        weighting = functools.reduce(np.kron, factors)
    weights.renew_weights(problem, work.passes)
    evaluate(problem, modes, work.passes, work.equations)
    refine.linearize(problem, modes, work.passes, work.equations)
    cost_by_difference = modes.cost
    passes.subtract(problem, modes, work.passes)

    def weighted(values):
        return (weighting @ (values.real if is_real else values).ravel() + 0j).view(float)

    atoms = [naive.atom(row, shape) for row in poles]
    basis = np.column_stack([weighted(atom * turn) for atom in atoms for turn in (1, 1j)])
    amplitudes = np.linalg.lstsq(basis, weighted(y))[0]
    residual = weighted(y) - basis @ amplitudes
    terms = [c * atom for c, atom in zip(amplitudes.view(complex), atoms, strict=True)]
    slopes = np.column_stack(
        [weighted(term * index * turn) for term in terms for index in np.indices(shape) for turn in (1, 1j)]
    )
    jacobian, norms = slopes - basis @ np.linalg.lstsq(basis, slopes)[0], np.linalg.norm(slopes, axis=0)
    assert_allclose(modes.amplitudes[:2, 0], amplitudes.view(complex), rtol=1e-6)
    assert_allclose([cost_by_difference, modes.cost], residual @ residual, rtol=1e-9)
    assert_allclose(work.equations.gradient[: len(norms)] / norms, residual @ jacobian / norms, atol=1e-6)
    error = np.triu(work.equations.normal[: len(norms), : len(norms)] - jacobian.T @ jacobian)
    assert np.abs(error / np.outer(norms, norms)).max() < 1e-7


@given(st.integers(1, 12), SEEDS)
def test_levinson_and_gram_schmidt_whiten(order, seed):
    rng = np.random.default_rng(seed)
    lags = np.fft.ifft(rng.uniform(0.1, 1, 64))[: order + 1]
    covariance, taps = (
        scipy.linalg.toeplitz(lags / lags[0].real),
        zeros(2, order + 1, order + 1, dtype=complex),
    )
    spectra.levinson(filled(covariance[:, 0], complex), order, taps, 0, zeros(order + 1))
    learning = workspace(gaussian(rng, 40), random_poles(rng, (40,)))[2].peaks.learning
    learning.covariance[: order + 1, : order + 1] = 5 * covariance
    correlation._whitener(learning, order + 1, taps, 1)
    for each in np.asarray(taps):
        matrix = as_matrix(each, order + 1)
        assert_allclose(matrix @ covariance @ matrix.conj().T, np.eye(order + 1), atol=1e-7)


@pytest.mark.parametrize("shape", [(5000,), (6, 900), (60, 70)])
def test_a_learned_spectrum_passes_over_lines(shape):
    noise = Noise(*[None] * (len(shape) - 1), [1, 0.6j])
    y = add_noise(naive.atom(1j * np.ones(len(shape)), shape), -5, 0, noise=noise)
    problem, modes, work = workspace(y, random_poles(np.random.default_rng(0), shape))
    passes.subtract_unwhitened(problem, modes, work.passes)  # the amplitudes are 0
    spectra.learn_spectra(problem, work.passes, work.peaks.transform, work.peaks.learning)
    taps = problem.colour.taps[len(shape) - 1, problem.colour.orders[-1]]
    assert taps[1] / taps[0] == pytest.approx(-0.6j, abs=0.2)


@given(st.sampled_from([(20, 30), (17, 4, 19)]), SEEDS)
def test_probing_a_fibre(shape, seed):
    rng = np.random.default_rng(seed)
    y, poles, axis = gaussian(rng, *shape), random_poles(rng, shape), rng.choice([0, len(shape) - 1])
    problem, modes, work = workspace(y, poles)
    problem.given_variance, work.passes.filtering.flat[0] = 1, (y.real.ravel(), y.imag.ravel())
    ridges.probe_fibre(problem, modes, work.passes, work.peaks.learning, 1, int(axis), 4, 0.3)
    for probe, offset in enumerate([-0.45, -0.15, 0.15, 0.45]):
        pole = poles[1].copy()
        pole[axis] = 1j * (pole[axis].imag + offset)
        atom = naive.atom(pole, shape)
        assert work.peaks.learning.probes[probe] == pytest.approx(
            abs(np.vdot(atom, y)) ** 2 / np.vdot(atom, atom).real
        )


@given(st.sampled_from([(301,), (40, 37), (4, 18, 25)]), SEEDS)
def test_glitches_are_found_and_no_others(shape, seed):
    rng = np.random.default_rng(seed)
    y, places = (
        np.exp(2j * np.pi * rng.random(shape)),
        np.sort(rng.choice(np.arange(3, 280, 19), 3, replace=False)),
    )
    y.flat[places] *= 10
    problem, modes, work = workspace(y, random_poles(rng, shape))
    forget_ends(problem, work.glitches)
    passes.subtract_unwhitened(problem, modes, work.passes)
    find_glitches(problem, work.passes, work.glitches)
    assert work.glitches.places[: work.glitches.count].tolist() == places.tolist()
