"""The kernels for ties, shapes and uneven times, against NumPy and SciPy."""

import pkgutil
from importlib import import_module

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

import fasthr
from fasthr import Between, Line, Prior
from fasthr._engine.guided.envelopes import with_terms
from fasthr._engine.guided.fitter import Fitter
from fasthr._engine.guided.kinds import rules_for
from fasthr._engine.guided.model import Model
from fasthr._engine.guided.narrowing import Narrowing
from fasthr._engine.setup.settings import Settings
from fasthr._numba.jit import kernel
from fasthr._numba.memory import Floats, Planes, Struct, filled, zeros
from fasthr._numba.simd import LANES, load, store
from fasthr._numerics.bounded import allocate_quadratic, bounded_step
from fasthr._numerics.exponential import MOST_EXPONENT, vector_exp

RNG = np.random.default_rng(0)
TIED = Prior([Line("A"), Line("B", frequency="A + 0.11", damping="2 * A", magnitude="A / 2", phase="A + 1")])
AR = {
    "axes": [
        {
            "axis": 0,
            "taps": np.array([[1, 0], [1.25, -0.75]], complex).view(float),
            "step": 1,
            "ridged": False,
        }
    ]
}
CASES = {
    "tied": ((43,), complex, {"prior": TIED, "start": 2.5}),
    "long and uneven": (
        (1100,),
        complex,
        {"times": np.sort(RNG.uniform(0, 4, 1100)), "lineshape": "voigt"},
    ),
    "real": ((37,), float, {"prior": TIED, "lineshape": "gaussian"}),
    "three axes": ((5, 11, 6), complex, {"prior": TIED, "lineshape": "voigt", "start": [1, 0, 2]}),
    "scattered gaps": ((9, 4, 10), complex, {"mask": RNG.random((9, 1, 10)) < 0.7, "lineshape": "shared"}),
    "snapshots": ((3, 41), complex, {"snapshot_axis": 0, "prior": TIED, "lineshape": "shared"}),
    "pooled": ((45,), complex, {"lineshape": "shared"}),
    "whitened": ((45, 4), float, {"prior": TIED, "noise": "coloured"}),
}


@kernel
def _exponentials(growth: Floats, angle: Floats, count: int, out: Planes) -> None:
    for at in range(0, count, LANES):
        store(out, (0, at), vector_exp(load(growth, at), load(angle, at)))


def test_the_vector_exponential():
    growth, angle, out = RNG.uniform(-130, 130, 4096), RNG.uniform(-40, 40, 4096), zeros(1, 2, 4096)
    _exponentials(filled(growth, float), filled(angle, float), 4096, out)
    assert_allclose(
        out[0, 0] + 1j * out[0, 1], np.exp(growth.clip(-MOST_EXPONENT, MOST_EXPONENT) + 1j * angle), 2e-13
    )


@pytest.mark.parametrize("seed", range(5))
def test_bounded_steps_lead_to_the_minimum_in_the_box(seed):
    rng, size = np.random.default_rng(seed), 7
    matrix, target = rng.standard_normal((30, size)), 2 * rng.standard_normal(30)
    quadratic, x = allocate_quadratic(size), np.zeros(size)
    quadratic.size, quadratic.matrix[:size, :size] = size, np.triu(matrix.T @ matrix)
    for _ in range(size):
        left = target - matrix @ x
        quadratic.gradient[:size], quadratic.low[:size], quadratic.high[:size] = (
            matrix.T @ left,
            -0.2 - x,
            0.3 - x,
        )
        bounded_step(quadratic, 0.0)
        x = x + quadratic.step[:size]
        assert quadratic.gain == pytest.approx(left @ left - np.sum((target - matrix @ x) ** 2), abs=1e-9)
    assert_allclose(x, scipy.optimize.lsq_linear(matrix, target, (-0.2, 0.3), "bvls").x, atol=1e-9)


class Oracle:
    """The model as one plain formula of the free parameters."""

    def __init__(self, fitter, model):
        self.fitter, self.model, self.axes = fitter, model, fitter.sampling.axes
        snapshots = fitter.sampling.snapshots
        self.quantities = np.r_[: 3 * self.axes, np.tile([3 * self.axes, 3 * self.axes + 1], snapshots)]
        self.is_free = fitter.catalogue.status[model.kinds][:, self.quantities] == 0
        weights = [each.weights.view(float) for each in model.envelopes.values()]
        self.x = np.concatenate([model.values[self.is_free], *weights])

    def lines(self, x):
        catalogue, kinds, values = self.fitter.catalogue, self.model.kinds, np.zeros(self.is_free.shape)
        values[self.is_free] = x[: self.is_free.sum()]
        tied = np.einsum("fkg,gk->fk", catalogue.ties[kinds][:, self.quantities], values[: catalogue.named])
        values += tied + catalogue.offset[kinds][:, self.quantities]
        a, b = values[:, 3 * self.axes :: 2], values[:, 3 * self.axes + 1 :: 2]
        return values, np.where(catalogue.polar[kinds, None], a * np.exp(1j * b), a + 1j * b)

    def residual(self, x):
        sampling, (values, y), used = self.fitter.sampling, self.lines(x), self.is_free.sum()
        for axis, t in enumerate(sampling.times):
            angle, damping, rate = values[:, axis : 3 * self.axes : self.axes].T[:, :, None]
            factor = np.exp((damping + 1j * angle) * t - rate * t**2)
            if envelope := self.model.envelopes.get(axis):
                weights = x[used : (used := used + 2 * len(envelope.weights))].view(complex)
                factor *= 1 + envelope.terms(t) @ weights
            y = y[..., None] * factor.reshape(len(factor), *[1] * (1 + axis), -1)
        left = self.fitter.frame - (y.real if sampling.is_real else y).sum(axis=0)
        return self.fitter.background.whiten(left * (True if sampling.mask is None else sampling.mask))

    def slopes(self, function):
        spans = self.fitter.sampling.spans
        units = np.r_[1 / spans, 1 / spans, 1 / spans**2, 1, 1][self.quantities] * self.is_free
        steps = 1e-6 * np.r_[units[self.is_free], np.ones(len(self.x) - self.is_free.sum())]
        changes = [np.ravel(function(self.x + step) - function(self.x - step)) for step in np.diag(steps)]
        return np.transpose(changes) / (2 * steps)


@pytest.fixture(scope="module", params=CASES)
def fitted(request):
    shape, dtype, options = CASES[request.param]
    settings, rng = Settings(shape, dtype, 2, options), np.random.default_rng(1)
    rules = rules_for(settings)
    fitter = Fitter(Narrowing(settings, rules, settings.mask), rules)
    catalogue, sampling, kinds = fitter.catalogue, fitter.sampling, np.arange(2) * bool(settings.prior)
    model = Model(kinds, catalogue.resting(kinds), np.ones(2, bool), {})
    for row in range(2):
        catalogue.aim(model.values[row], kinds[row], np.full(sampling.axes, 0.9 + row), 2 / sampling.spans)
    model.values[:, 3 * sampling.axes :] = rng.uniform(0.5, 1, (2, 2 * sampling.snapshots))
    fitter.frame = np.zeros((sampling.snapshots, *sampling.lengths))
    truth = Oracle(fitter, model)
    y = fasthr.add_noise(-truth.residual(truth.x), 40, rng)
    fitter.load(y * (True if sampling.mask is None else sampling.mask))
    fitter.set_noise(AR if settings.noise == "coloured" else None)
    model.values[:, : sampling.axes] += 0.1 / sampling.spans
    model = fitter.refine(model, afresh=True)
    for axis in (0, sampling.axes - 1) if settings.lineshape == "shared" else ():
        model = fitter.refine(with_terms(fitter, model, axis, 2))
    model = fitter._descend(model, False, 100, 100, 0.0, np.inf)
    return fitter, model, Oracle(fitter, model)


def test_the_residual_and_its_energy(fitted):
    fitter, model, oracle = fitted
    expected = oracle.residual(oracle.x)
    assert_allclose(fitter.residual(model), expected, atol=1e-11)
    assert model.cost == pytest.approx(np.vdot(expected, expected).real, rel=1e-9)
    assert model.parameters == len(oracle.x)


def test_the_descent_ends_where_no_step_gains(fitted):
    _, model, oracle = fitted
    slopes = oracle.slopes(oracle.residual)
    gradient = (slopes.conj().T @ oracle.residual(oracle.x).ravel()).real
    assert model.settled
    assert gradient @ np.linalg.solve((slopes.conj().T @ slopes).real, gradient) < 1e-8 * model.cost


def test_variances_are_those_of_the_whole_jacobian(fitted):
    fitter, model, oracle = fitted
    slopes, variances, axes = oracle.slopes(oracle.residual), fitter.variances(model), oracle.axes
    covariance = np.linalg.inv((slopes.conj().T @ slopes).real)
    poles = oracle.slopes(lambda x: oracle.lines(x)[0][:, : 3 * axes]).reshape(2, 3 * axes, -1)
    expected = poles @ covariance @ poles.swapaxes(1, 2)
    assert_allclose(variances.poles, expected, rtol=1e-3, atol=1e-6 * expected.max())
    delays = np.asarray(fitter.sampling.grid.delays)

    def at_time_zero(x):
        values, amplitudes = oracle.lines(x)
        change = values - model.values
        return amplitudes * np.exp(-(change[:, axes : 2 * axes] + 1j * change[:, :axes]) @ delays)[:, None]

    turned = oracle.slopes(at_time_zero) * np.exp(-1j * np.angle(model.amplitudes)).reshape(-1, 1)
    for across, part in enumerate((turned.real, turned.imag)):
        found = (variances.own + variances.through_poles)[..., across]
        assert_allclose(found.ravel(), np.sum(part @ covariance * part, axis=1), rtol=1e-3)


def test_bounded_amplitudes_are_those_of_non_negative_least_squares():
    frequencies, rng = np.linspace(0.1, 0.13, 6), np.random.default_rng(3)
    lines = [
        Line(f"L{n}", frequency=f, damping=-0.02, phase=0, magnitude=Between(0, 1.2))
        for n, f in enumerate(frequencies)
    ]
    atoms = np.exp(np.outer(np.arange(64), 2j * np.pi * frequencies - 0.02))
    y = fasthr.add_noise(atoms @ [1, -0.5, 2, 0, 0.5, -1], 20, rng)
    fit = fasthr.estimate(y, prior=Prior(lines), noise="white")
    expected = scipy.optimize.lsq_linear(
        np.r_[atoms.real, atoms.imag], np.r_[y.real, y.imag], (0, 1.2), "bvls"
    )
    assert_allclose(fit.magnitude, expected.x, atol=1e-6)
    assert fit.at_bound.magnitude.tolist() == (expected.active_mask != 0).tolist()


def test_no_two_structs_share_a_name():
    """Numba knows a type by its name, so the second would get the first one's fields."""
    for room in ("_engine", "_numerics", "_paper"):
        for module in pkgutil.walk_packages(import_module(f"fasthr.{room}").__path__, f"fasthr.{room}."):
            import_module(module.name)
    names = [each.__name__ for each in Struct.__subclasses__() if each.__module__.startswith("fasthr")]
    assert sorted(names) == sorted(set(names))
