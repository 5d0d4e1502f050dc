"""The refinement under a shared phase, and its errors, beside explicit Jacobians."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import nnls

import fasthr
from fasthr._engine.refinement.amplitudes import evaluate
from fasthr._engine.refinement.refine import linearize
from fasthr._model import phased_fisher
from fasthr._model.shapes import Envelope
from tests import naive
from tests.engine.test_kernels import gaussian, workspace


def stacked(values):
    return np.concatenate([values.real, values.imag])


@given(st.sampled_from([(90,), (12, 9)]), st.integers(0, 999))
def test_amplitudes_are_positive_and_the_equations_are_those_of_the_turned_atoms(shape, seed):
    rng = np.random.default_rng(seed)
    angles = np.linspace(-2, 2, 4)[:, None] + rng.uniform(-0.2, 0.2, (4, len(shape)))
    poles, slopes = -rng.uniform(0.5, 3, angles.shape) / shape + 1j * angles, rng.uniform(-2, 2, len(shape))
    turns = np.exp(1j * angles @ slopes)
    atoms = np.array([naive.atom(pole, shape).ravel() for pole in poles]).T * turns
    y = atoms @ rng.choice([2, 1, -1], 4) + 0.1 * gaussian(rng, len(atoms))
    problem, modes, work = workspace(y.reshape(shape), poles)
    problem.phased, problem.phase_slopes[:] = True, slopes
    evaluate(problem, modes, work.passes, work.equations)
    linearize(problem, modes, work.passes, work.equations)

    magnitudes, norm = nnls(stacked(atoms), stacked(y))
    assert_allclose(modes.amplitudes[:4, 0], magnitudes * turns, atol=1e-9)
    assert modes.cost == pytest.approx(norm**2)
    indices = np.reshape(np.indices(shape), (len(shape), -1))
    columns = [
        magnitudes[f] * atoms[:, f] * factor
        for f in range(4)
        for index, slope in zip(indices, slopes, strict=True)
        for factor in (index, 1j * (index + slope))
    ]
    jacobian, present = stacked(np.transpose(columns)), stacked(atoms[:, magnitudes > 0])
    jacobian -= present @ np.linalg.lstsq(present, jacobian)[0]
    size, normal = jacobian.shape[1], jacobian.T @ jacobian
    assert_allclose(
        np.triu(work.equations.normal[:size, :size]), np.triu(normal), atol=1e-8 * (1 + normal.max())
    )
    assert_allclose(
        work.equations.gradient[:size], jacobian.T @ stacked(y), atol=1e-6 * (1 + normal.max()) ** 0.5
    )


def test_errors_are_those_of_the_whole_jacobian():
    dt, start, time = 1e-3, 2e-3, 2e-3 + 1e-3 * np.arange(1500)
    frequency = np.array([-300, -100, -97, 250])
    lines = fasthr.Modes(frequency, -4, [1, 2, 1, 3] * np.exp(0.4j + 0.003j * frequency), dt=dt, start=start)
    y = fasthr.add_noise(lines.synthesize(1500) / (1 - 2j * time) ** 2, 45, rng=0)
    mask = np.r_[np.ones(400), np.zeros(30), np.ones(1070)] > 0
    fit = fasthr.estimate(y, dt=dt, start=start, mask=mask, phase="shared", lineshape="shared")
    envelope, (_, delay) = Envelope.from_fields(fit._extras["envelopes"][0]), fit.shared_phase
    plain = fit.amplitude * np.exp(np.outer(time, fit.damping[:, 0] + 2j * np.pi * fit.frequency[:, 0]))
    shaped, terms = plain * envelope.at(time)[:, None], envelope.terms(time) * plain.sum(axis=1)[:, None]
    own = [2j * np.pi * (time + delay)[:, None] * shaped, time[:, None] * shaped, shaped / fit.magnitude]
    common = [1j * shaped.sum(axis=1), 1j * shaped @ fit.frequency[:, 0], terms, 1j * terms]
    jacobian = stacked(np.column_stack(own + common)[fit.mask])
    covariance = np.linalg.inv(jacobian.T @ jacobian) * fit.noise_variance / 2
    found = phased_fisher.errors(fit)[:, :3].T.ravel()
    assert_allclose(found, np.sqrt(covariance.diagonal()[:12]), rtol=0.1)
    assert fit.total().std == pytest.approx(np.sqrt(covariance[8:12, 8:12].sum()), rel=0.1)
