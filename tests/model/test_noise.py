"""`Noise`, in `add_noise` and in `crlb`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fasthr import Modes, Noise, add_noise, crlb

MATRIX = np.array([[2, 0.5j, 0.1], [-0.5j, 0.6, 0], [0.1, 0, 0.4]])


def test_each_way_to_describe_an_axis():
    noise = Noise(MATRIX * 7, [1, 0.5j], lambda f: 1.25 + np.cos(2 * np.pi * f), None)
    assert_allclose(noise.covariance(0, 3), MATRIX, atol=1e-12)
    assert_allclose(noise.covariance(1, 4)[:, 0], 0.5j ** np.arange(4), atol=1e-12)
    assert_allclose(noise.covariance(2, 3)[0], [1, 0.4, 0], atol=1e-9)
    assert_allclose(noise.spectrum(1, [0.25, -0.25]), [3, 1 / 3])
    steering = np.exp(2j * np.pi * 0.2 * np.arange(3))
    assert_allclose(noise.spectrum(0, 0.2), (steering.conj() @ MATRIX @ steering).real / 3)
    assert repr(noise) == "Noise(coloured along axes 0, 1, 2)"


def test_simulated_noise_has_the_covariance():
    ones = np.ones((20000, 3, 2), complex)
    draws = (add_noise(ones, 0, 0, noise=Noise(None, MATRIX, [1, -0.6])) - ones).reshape(-1, 6)
    assert_allclose(draws.T @ draws.conj() / len(draws), np.kron(MATRIX, [[1, -0.6], [-0.6, 1]]), atol=0.05)


@pytest.mark.parametrize("snapshot_axis", [None, 0])
def test_the_bound_is_that_of_the_full_fisher_matrix(snapshot_axis):
    noise, shape, rng = Noise(MATRIX, [1, 0.7j]), (3, 20), np.random.default_rng(0)
    axes, amplitudes = (2, (2,)) if snapshot_axis is None else (1, (2, 3))
    values = [
        rng.uniform(-0.5, 0.5, (2, axes)),
        np.full((2, axes), -0.03),
        *rng.uniform(0.5, 1.5, (2, *amplitudes)),
    ]

    def modes(frequency, damping, magnitude, phase):
        return Modes(frequency, damping, magnitude * np.exp(1j * phase), snapshot_axis=snapshot_axis)

    slopes = []
    for kind, index in [(k, place) for k in range(4) for place in np.ndindex(values[k].shape)]:
        up, down = [each.copy() for each in values], [each.copy() for each in values]
        up[kind][index] += 1e-6
        down[kind][index] -= 1e-6
        slopes.append((modes(*up).synthesize(shape) - modes(*down).synthesize(shape)).ravel() / 2e-6)
    jacobian, covariance = np.transpose(slopes), 0.1 * np.kron(MATRIX, noise.covariance(1, 20))
    expected = np.linalg.inv(2 * (jacobian.conj().T @ np.linalg.solve(covariance, jacobian)).real).diagonal()
    bound = crlb(modes(*values), shape, 0.1, noise=noise)
    assert_allclose(np.concatenate([each.ravel() for each in bound]), expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Noise([1, 2]), "not positive definite"),
        (lambda: Noise([[1, 0.5], [0, 1]]), "Hermitian"),
        (lambda: Noise([1, np.nan]), "finite"),
        (lambda: Noise(lambda f: f), "density"),
        (lambda: add_noise(np.ones((4, 4)), 0, noise=Noise(None)), "1 axes and the signal 2"),
        (lambda: add_noise(np.ones(4), 0, noise=Noise([1, 0.5j])), "real covariance"),
        (lambda: add_noise(np.ones(4), 0, noise="white"), "fasthr.Noise"),
        (lambda: crlb(Modes([0.1], 0, [1]), 9, 1, mask=np.arange(9) > 1, noise=Noise([1, 0.5])), "gaps"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        call()
