"""Learning the envelope that all lines share: how many terms it has, and which."""

import math

import numpy as np
from numpy.polynomial import chebyshev

from fasthr._engine.guided.fitter import Fitter
from fasthr._engine.guided.model import Model
from fasthr._model.shapes import Envelope

_MOST_TERMS, _SPARE_TERMS = 20, 2
_SAMPLES_PER_TERM = 4  # along its axis, at least
# More terms, and a stretch of their time scale. A symmetric or a wavy envelope gains little from some terms.
_MOVES = ((2, 1.0), (0, 2.0), (0, 0.5), (4, 1.0))
_WARP = 4.0  # decay times: beyond this the polynomials level off
_LEAST_WEIGHT = 1e-5  # keeps the terms of moderate size where the lines have faded
_NODES = (np.arange(256) + 0.5) / 128 - 1
_MARGIN = 0.3  # of a line's price, for a first term or a stretch: noise then rarely gets either


def with_terms(fitter: Fitter, model: Model, axis: int, terms: int, stretch: float = 1.0) -> Model:
    """The same model, as nearly as so many terms allow, with their time scale times `stretch`.

    The terms are orthogonal under the lines' mean decay. That of degree 1 is left out: it would do the
    work of a common shift and a common width.
    """
    trial, old = model.copy(), model.envelopes.get(axis)
    if terms == 0:
        del trial.envelopes[axis]
        return trial
    times, rates = fitter.sampling.times[axis], fitter.catalogue.rates(model.values)[:, axis]
    weights = model.energies * np.asarray(fitter.catalogue.kinds.enveloped)[model.kinds] + 1e-300
    rate = math.exp(np.average(np.log(np.maximum(rates, 1 / fitter.sampling.spans[axis])), weights=weights))
    frame = Envelope(
        stretch * (_WARP / rate if old is None else old.scale),
        min(float(times.min()), 0),
        max(float(times.max()), 0),
        np.zeros(0),
        np.zeros(0, complex),
    )
    low, high = math.tanh(frame.first / frame.scale), math.tanh(frame.last / frame.scale)
    warped = low + (high - low) * (_NODES + 1) / 2
    nodes = frame.scale * np.arctanh(warped)
    density = np.exp(-2 * rate * np.abs(nodes)) / (1 - warped**2) + _LEAST_WEIGHT
    root = np.sqrt(density / density.sum())
    orthonormal, triangle = np.linalg.qr(root[:, None] * chebyshev.chebvander(_NODES, terms + 1))
    polynomials = np.linalg.inv(triangle).T
    at_zero = chebyshev.chebval(frame.warped(0.0), polynomials.T)
    parts = orthonormal.T @ (root * (1 if old is None else old.at(nodes))).astype(complex)
    polynomials[:, 0] -= at_zero
    height = parts @ at_zero - parts[1] * at_zero[1]
    trial.envelopes[axis] = frame._replace(polynomials=polynomials[2:], weights=parts[2:] / (height or 1))
    return trial


def _terms_on(model: Model, axis: int) -> int:
    return len(model.envelopes[axis].weights) if axis in model.envelopes else 0


def extend(fitter: Fitter, model: Model) -> Model:
    """Add terms for as long as they pay."""
    if fitter.settings.lineshape != "shared" or not np.any(model.energies):
        return model
    for axis in np.flatnonzero(fitter.is_damped).tolist():
        most, failures = min(_MOST_TERMS, fitter.sampling.lengths[axis] // _SAMPLES_PER_TERM), 0
        while failures < len(_MOVES) and not (fitter.must_stop or fitter.test.is_exact(model)):
            (stride, stretch), terms, before = _MOVES[failures], _terms_on(model, axis), model
            more = max(min(stride, most - terms, int(fitter.test.freedom(model) / _SAMPLES_PER_TERM)), 0)
            if more or (terms and not stride):
                trial = with_terms(fitter, model, axis, terms + more, stretch)
                model = fitter.attempt("shape", model, trial, 0 if terms and more else _MARGIN)
            failures = failures + 1 if model is before else 0
    return model


def trim(fitter: Fitter, model: Model) -> Model:
    """Drop the last terms for as long as they do not pay."""
    for axis in list(model.envelopes):
        before = None
        while model is not before and axis in model.envelopes and not fitter.must_stop:
            trial = with_terms(fitter, model, axis, _terms_on(model, axis) - 1)
            model, before = fitter.attempt("shape", model, trial), model
    return model


def with_spare_terms(fitter: Fitter, model: Model) -> Model:
    """The first terms to fail the test are still real: left out, they bias every magnitude alike."""
    for axis in list(model.envelopes):
        terms = _terms_on(model, axis) + _SPARE_TERMS
        if terms * _SAMPLES_PER_TERM <= min(fitter.sampling.lengths[axis], fitter.test.freedom(model)):
            model = fitter.attempt("shape", model, with_terms(fitter, model, axis, terms), -1.0)
    return model
