"""Learning the envelope that all lines share: how many terms it has, and which."""

import math

import numpy as np
from numpy.typing import NDArray

from fasthr._engine.guided.fitter import Fitter
from fasthr._engine.guided.model import Model
from fasthr._model.shapes import NODES, WARP, Envelope

_MOST_TERMS, _SPARE_TERMS = 20, 2
_SAMPLES_PER_TERM = 4  # along its axis, at least
# More terms, and a stretch of their time scale. A symmetric or a wavy envelope gains little from some terms.
_MOVES = ((2, 1.0), (0, 2.0), (0, 0.5), (4, 1.0))
_FADING = 3.0  # nepers: a line that decays less within the record has a shape only once it is made to
_MOST_RISE = 1.25  # over its value at time 0, where all the spins of a line are in step
_OTHER_TOPS = 0.85  # of the highest, on both sides together: a doublet or triplet has 1, and a shoulder less
_DIP = 0.93  # of a top's height: what the line must fall to before it
_MARGIN = 0.3  # of a line's price, for a first term or a stretch: noise then rarely gets either


def _weights(fitter: Fitter, model: Model) -> NDArray[np.float64]:
    """Each line's say in the envelope's form. A broad stray can hold the most energy, and show none of it."""
    axes, is_enveloped = fitter.sampling.axes, np.asarray(fitter.catalogue.kinds.enveloped)[model.kinds]
    is_shown = (model.kinds < fitter.catalogue.named) | (fitter.space.sides(model.values[:, :axes]) != 0)
    return np.asarray(model.energies * is_enveloped * np.where(is_shown, 1, 1e-9) + 1e-300)


def with_terms(fitter: Fitter, model: Model, axis: int, terms: int, stretch: float = 1.0) -> Model:
    """The same model, as nearly as so many terms allow, with their time scale times `stretch`."""
    trial, old = model.copy(), model.envelopes.get(axis)
    if terms == 0:
        del trial.envelopes[axis]
        return trial
    times, rates = fitter.sampling.tabulated[axis], fitter.catalogue.rates(model.values)[:, axis]
    weights = _weights(fitter, model)
    rate = math.exp(np.average(np.log(np.maximum(rates, 1 / fitter.sampling.spans[axis])), weights=weights))
    frame = Envelope(
        stretch * (WARP / rate if old is None else old.scale),
        min(float(times.min()), 0),
        max(float(times.max()), 0),
        np.zeros(0),
        np.zeros(0, complex),
    )
    trial.envelopes[axis] = Envelope.fitted(frame, rate, terms, old)
    return trial


def _terms_on(model: Model, axis: int) -> int:
    return len(model.envelopes[axis].weights) if axis in model.envelopes else 0


def _is_a_multiplet(fitter: Fitter, model: Model, axis: int) -> bool:
    """Whether the envelope gives the strongest line a second top, or makes it swell as beats do."""
    axes, row = fitter.sampling.axes, int(np.argmax(_weights(fitter, model)))
    damping, rate = model.values[row, axes + axis :: axes][:2]
    damping = min(damping, -_FADING / fitter.sampling.spans[axis])
    times = np.linspace(0, min(fitter.sampling.spans[axis], 4 * _FADING / -damping), len(NODES))
    decay = model.envelopes[axis].at(times) * np.exp(damping * times - rate * times**2)
    if np.abs(decay).max() > _MOST_RISE:
        return True
    line = np.fft.fftshift(np.fft.fft(decay, 8 * len(times)).real - 0.5)
    top = int(line.argmax())
    others = [
        side[np.minimum.accumulate(side) < _DIP * side].max(initial=0) for side in (line[top:], line[top::-1])
    ]
    return bool(sum(others) > _OTHER_TOPS * line[top])


def extend(fitter: Fitter, model: Model) -> Model:
    return extend_short_of_a_multiplet(fitter, model)[0]


def extend_short_of_a_multiplet(fitter: Fitter, model: Model) -> tuple[Model, bool]:
    """Add terms for as long as they pay. Also returns whether more would stand in for missing lines."""
    if fitter.settings.lineshape != "shared" or not np.any(model.energies):
        return model, False
    for axis in np.flatnonzero(fitter.is_damped).tolist():
        most, failures = min(_MOST_TERMS, fitter.sampling.lengths[axis] // _SAMPLES_PER_TERM), 0
        while failures < len(_MOVES) and not (fitter.must_stop or fitter.test.is_exact(model)):
            (stride, stretch), terms, before = _MOVES[failures], _terms_on(model, axis), model
            more = max(min(stride, most - terms, int(fitter.test.freedom(model) / _SAMPLES_PER_TERM)), 0)
            if more or (terms and not stride):
                trial = with_terms(fitter, model, axis, terms + more, stretch)
                model = fitter.attempt("shape", model, trial, 0 if terms and more else _MARGIN)
            if model is not before and _is_a_multiplet(fitter, model, axis):
                return before, True
            failures = failures + 1 if model is before else 0
    return model, False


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
