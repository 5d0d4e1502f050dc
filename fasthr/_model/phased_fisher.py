"""The inverse Fisher matrix of lines that share a phase and an envelope, for hundreds of them.

The envelope and its terms are held constant within short runs of samples, so each sum has a closed form.
"""

import math
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from fasthr._common import validate

_FADED = 1e-30  # products of smaller numbers would be subnormal, and slow
_RUNS = 64  # each longer than the one before
_LOADING = 1e-11  # of the diagonal: lines that are not resolved get large errors, and the others stay right


def _edges(mask: NDArray[np.bool_]) -> NDArray[np.float64]:
    gaps = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return np.union1d(gaps, np.rint(len(mask) * np.linspace(0, 1, _RUNS) ** 2.5))


def _fisher(fit: Any) -> NDArray[np.float64]:
    """By angles, dampings and log magnitudes, all per sample; then the phase, its slope and the terms."""
    dt, mask, (envelope,) = fit.dt[0], fit.mask, fit._envelopes
    poles, start, edges = fit._exponents[:, 0], fit.start[0] / dt, _edges(mask)
    middles, used = dt * (start + (edges[:-1] + edges[1:] - 1) / 2), mask[edges[:-1].astype(int)]
    shape, slope = fit.envelope(middles) * used, start + fit._extras["shared_phase"][1] / dt
    lines = fit.amplitude / fit.magnitude.max() * np.exp(np.outer(edges + start, poles))  # [edge, line]
    lines[np.abs(lines) < _FADED] = 0
    # From sample m on, conj(line f) * line g sums to its value at m times this.
    inverse = 1 / (1 - np.outer(np.exp(poles).conj(), np.exp(poles)))

    def derivatives(level: NDArray[Any], rising: NDArray[Any]) -> NDArray[Any]:
        """From the products with each line, and with it times the sample's index."""
        return np.concatenate([-1j * (rising + slope * level), rising + start * level, level])

    jumps = np.diff(np.abs(shape) ** 2, prepend=0, append=0)
    at_edges = [(lines.conj().T * (jumps * edges**power)) @ lines for power in range(3)]
    plain = inverse * at_edges[0]
    ramp = inverse * at_edges[1] + (inverse - 1) * plain
    square = inverse * at_edges[2] + (inverse - 1) * (2 * ramp + plain)
    by_level, by_rising = derivatives(plain, ramp), derivatives(ramp, square)
    own = [-(by_rising + slope * by_level).imag, (by_rising + start * by_level).real, by_level.real]

    # What the lines share is a function of time, times their sum: plain, or each times its angle.
    terms = [] if envelope is None else list(envelope.terms(middles).T * used)
    functions = np.array([1j * shape, 1j * shape, *terms, *(1j * term for term in terms)])
    factors, kinds = np.array([np.ones(len(poles)), poles.imag]), (np.arange(len(functions)) == 1) * 1
    across, shared = np.zeros((3 * len(poles), len(functions))), np.zeros((len(functions),) * 2)
    for kind, factor in enumerate(factors):
        level, second = (lines.conj().T * (each @ (lines * factor).T) for each in (inverse, inverse**2))
        level, rising = (-np.diff(each) for each in (level, level * (edges - 1) + second))  # [line, run]
        chosen = functions[kinds == kind].T
        across[:, kinds == kind] = (derivatives(level, rising) * shape.conj() @ chosen).real
        shared[:, kinds == kind] = (functions.conj() * (factors @ level)[kinds] @ chosen).real
    fisher = np.block([[*own, across], [across.T, shared]])
    fisher *= 2
    return fisher


def _roots_of_covariance(fit: Any) -> list[NDArray[np.float64]]:
    """[line, :] for angle, damping, log magnitude and phase: products of two such rows are covariances.

    A column mostly moves one line and its neighbours, and is scaled by the noise there. Scaling the rows
    would spoil the sums of unresolved lines, whose errors cancel.
    """
    validate.require_workspace_fits(400 * len(fit) ** 2, (len(fit), 3))
    fisher, count, dt = _fisher(fit), len(fit), fit.dt[0]
    scale = 1 / np.sqrt(np.abs(fisher.diagonal()) + 1e-300)
    fisher *= scale
    fisher *= scale[:, None]
    for loading in _LOADING * 100.0 ** np.arange(7):  # the closed forms of very narrow lines lose digits
        np.fill_diagonal(fisher, 1 + loading)
        upper, has_failed = scipy.linalg.lapack.dpotrf(fisher.T)
        if not has_failed:
            break
    root = scipy.linalg.lapack.dtrtri(upper, overwrite_c=True)[0]
    root *= scale[:, None]
    deviations = fit._extras["local_noise"][:, 0] / fit.magnitude.max()
    typical = np.average(deviations, weights=fit.magnitude / fit.magnitude.max())
    root *= np.r_[np.tile(deviations, 3), np.full(len(root) - 3 * count, typical)]
    angle, damping, size = root[: 3 * count].reshape(3, count, -1)
    phase = root[3 * count] + fit._exponents.imag * root[3 * count + 1]
    return [angle, damping, size, phase + fit._extras["shared_phase"][1] / dt * angle]


def errors(fit: Any) -> NDArray[np.float64]:
    """[line]: of its frequency, damping, magnitude and phase."""
    found = np.sqrt([np.einsum("lk,lk->l", root, root) for root in _roots_of_covariance(fit)]).T
    found[:, 2] *= fit.magnitude
    return np.asarray(found / [2 * math.pi * fit.dt[0], fit.dt[0], 1, 1])


def correlation(fit: Any, rows: NDArray[np.intp]) -> NDArray[np.float64]:
    root = np.stack([each[rows] for each in _roots_of_covariance(fit)], axis=1).reshape(4 * len(rows), -1)
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    return np.asarray(root @ root.T)
