"""Signals of which something is known: ties, line shapes, uneven times."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import fasthr
from fasthr import Between, Line, Modes, Prior

DT, START = 1e-3, 2e-3


class Case(NamedTuple):
    truth: Modes
    clean: np.ndarray
    options: dict[str, Any]
    envelope: Callable[[np.ndarray], np.ndarray] | None = None


def six_tied_lines():
    """A triplet, a doublet and a singlet with one phase, in 400 samples, with no starting values."""
    prior = Prior(
        [
            Line("T", frequency=Between(-260, -140)),
            Line("T2", frequency="T - 16", damping="T", magnitude="T / 2", phase="T"),
            Line("T3", frequency="T + 16", damping="T", magnitude="T / 2", phase="T"),
            Line("D", frequency=Between(0, 120), phase="T"),
            Line("D2", frequency="D + 12", damping="D", magnitude="D", phase="T"),
            Line("S", frequency=Between(200, 320), phase="T"),
        ]
    )
    amplitude = np.array([1, 0.5, 0.5, 0.7, 0.7, 1.2]) * np.exp(0.4j)
    truth = Modes([-203, -219, -187, 55, 67, 251], [-14, -14, -14, -10, -10, -8], amplitude, DT, start=START)
    return Case(truth, truth.synthesize(400), {"dt": DT, "start": START, "prior": prior})


def three_lines(lineshape):
    damping = [0, 0, 0] if lineshape == "gaussian" else [-6, -9, -7]
    truth = Modes([-120, 40, 62], damping, [1, 0.8j, -0.6], DT, gaussian_width=[8, 6, 7])
    return Case(truth, truth.synthesize(512), {"dt": DT, "lineshape": lineshape})


def lopsided(times):
    """The field of a badly shimmed magnet: a gamma distribution, with a tail on one side."""
    return (1 - 2j * np.pi * 1.2 * times) ** -2


def four_lopsided_lines():
    truth = Modes([-200, -60, 35, 180], [-5, -6, -5, -7], [1, 0.6j, -0.8, 0.5], DT)
    clean = truth.synthesize(1024) * lopsided(DT * np.arange(1024))
    return Case(truth, clean, {"dt": DT, "lineshape": "shared"}, lopsided)


def random_times():
    times = np.sort(np.random.default_rng(1).uniform(0, 0.4, 300))
    truth = Modes([-210, 35, 150], [-3, -6, -4], [1, 0.8j, -0.6])
    return Case(truth, truth.synthesize(times=times), {"times": times})


def recovery():
    """An inversion recovery, with delays spaced by logarithm."""
    times = np.geomspace(0.01, 10, 64)
    truth = Modes([0, 0], [-1 / 1.3, 0], [-2, 1], is_real=True)
    prior = Prior([Line("recovery", frequency=0), Line("rest", frequency=0, damping=0)])
    return Case(truth, truth.synthesize(times=times), {"times": times, "prior": prior})


CASES = {
    "six tied lines": six_tied_lines,
    "Gaussian": lambda: three_lines("gaussian"),
    "Voigt": lambda: three_lines("voigt"),
    "shared": four_lopsided_lines,
    "random times": random_times,
    "recovery": recovery,
}


def errors_and_bars(case, trials, seed, snr_db=20):
    """[trial, parameter]: the errors and the standard errors. Then the root of the bound, and the miscounts.

    A shared envelope could hold a shift or a width, so those two are taken relative to the first line's.
    """
    rng, truth = np.random.default_rng(seed), case.truth
    variance = np.mean(np.abs(case.clean) ** 2) / 10 ** (snr_db / 10)
    plan = fasthr.Plan(case.clean.shape, dtype=case.clean.dtype, threads=1, **case.options)
    errors, bars, bounds = [], [], []
    for _ in range(trials):
        fit = plan.estimate(fasthr.add_noise(case.clean, snr_db, rng))
        if len(fit) != len(truth):
            continue
        if "prior" not in case.options:
            fit = fit[np.abs(fit.frequency.T - truth.frequency).argmin(axis=1)]
        error = _parameters(fit) - _parameters(truth)
        error[:, 3] = np.angle(fit.amplitude / truth.amplitude)
        bar = _parameters(fit.std)
        if case.envelope is not None:
            covariance, rows = fit.covariance().reshape(len(fit), 4, len(fit), 4), np.arange(len(fit))
            bar[:, 4:] = 0
            for k in range(2):
                apart = covariance[rows, k, rows, k] + covariance[0, k, 0, k] - 2 * covariance[0, k, rows, k]
                error[:, k], bar[:, k] = error[:, k] - error[0, k], np.sqrt(np.maximum(apart, 0))
            bounds.append(bar**2 * variance / fit.noise_variance)
        errors.append(error.ravel())
        bars.append(bar.ravel())
    if case.envelope is None:
        known = {name: value for name, value in case.options.items() if name != "dt"}
        bounds = [_parameters(fasthr.crlb(truth, case.clean.shape, variance, **known))]
    bound = np.sqrt(np.mean(bounds, axis=0)).ravel()
    is_free = bound > 1e-6 * bound.max()
    return np.array(errors)[:, is_free], np.array(bars)[:, is_free], bound[is_free], trials - len(errors)


def _parameters(each):
    widths = getattr(each, "gaussian_width", 0 * each.damping)
    return np.column_stack([each.frequency, each.damping, each.magnitude, each.phase, widths])
