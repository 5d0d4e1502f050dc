"""The inverse Fisher matrix of modes with ties, line shapes or times of their own."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fasthr._common import validate
from fasthr._model.modes import Modes
from fasthr._model.rules import OWN, Links
from fasthr._model.shapes import GAUSSIAN_RATE

Filters = Mapping[int, Callable[[NDArray[Any]], NDArray[Any]]]  # by mode axis: whitens the rows of a matrix
_CHUNK = 2**13  # samples at a time
_SINGULAR = 1e-14  # of the largest eigenvalue, once the diagonal is 1
_INVOLVED = 1e-8  # a share of a direction's energy that is more than rounding


def untied_links(is_free: NDArray[np.bool_]) -> list[Links]:
    """From flags in the columns of `Rules`."""
    return [[[int(k), OWN, 1.0] for k in np.flatnonzero(row)] for row in is_free]


def inverse_and_null_space(matrix: NDArray[Any], diagonal: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The pseudo-inverse, and the null space of the matrix scaled by `diagonal`."""
    scale = _scales(diagonal)
    values, vectors = np.linalg.eigh(matrix * np.outer(scale, scale))
    is_null = values <= _SINGULAR * max(values.max(initial=0), 1)
    kept = vectors[:, ~is_null] * scale[:, None]
    return kept / values[~is_null] @ kept.T, vectors[:, is_null]


def _scales(diagonal: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(1 / np.sqrt(np.where(diagonal > 0, diagonal, 1)))


def _is_lost(directions: NDArray[Any], diagonal: NDArray[Any], null: NDArray[Any]) -> NDArray[np.bool_]:
    """Whether each row depends on something that the samples leave free."""
    scaled = directions * _scales(diagonal)
    is_unseen = (directions[:, diagonal <= 0] != 0).any(axis=1)
    return np.asarray(
        is_unseen | (np.sum((scaled @ null) ** 2, axis=1) > _INVOLVED * np.sum(scaled**2, axis=1))
    )


class InverseFisher:
    """For noise of variance 1. A mode's entries: frequencies, dampings, magnitudes, phases, Gaussian widths.

    Each snapshot's amplitudes are eliminated in turn, so that the work is linear in the snapshots.
    """

    def __init__(
        self,
        modes: Modes,
        times: Sequence[NDArray[np.float64]],
        links: Sequence[Links],
        mask: NDArray[np.bool_] | None,
        filters: Filters,
    ) -> None:
        count, n_axes, snapshots = len(modes), len(modes.dt), modes._snapshots
        self._modes, self._unit = modes, float(modes.magnitude.max(initial=0)) or 1.0
        self._has_widths = "gaussian_width" in modes._extras
        self._terms = [0 if each is None else len(each.weights) for each in modes._envelopes]
        self._width = 1 + n_axes * (1 + self._has_widths) + sum(self._terms)  # a mode's columns
        of_poles, of_amplitudes = _maps(links, n_axes, 2 * sum(self._terms))
        gram, local = self._gram(times, mask, filters), of_amplitudes.shape[2]
        size = of_poles.shape[2]
        schur, diagonal = np.zeros((size, size)), np.zeros(size)
        self._slopes = np.zeros((count, 2 * (n_axes + snapshots) + n_axes * self._has_widths, size))
        self._own = np.zeros((snapshots, 2 * count, 2 * count))
        self._lost = np.zeros(self._slopes.shape[:2], bool)
        flat = of_amplitudes.reshape(2 * count, local)
        for snapshot, amplitude in enumerate(modes.amplitude.reshape(count, snapshots).T / self._unit):
            jacobian = self._jacobian(amplitude, of_poles, of_amplitudes)
            fisher = (jacobian.conj().T @ gram[0] @ jacobian).real
            fisher = (fisher + (jacobian.T @ gram[1] @ jacobian).real) / 2 if modes.is_real else 2 * fisher
            inverse, null = inverse_and_null_space(fisher[:local, :local], fisher.diagonal()[:local])
            following = inverse @ fisher[:local, local:]
            schur += fisher[local:, local:] - fisher[local:, :local] @ following
            diagonal += fisher.diagonal()[local:]
            places = self._places(snapshot)
            self._slopes[:, places] = -of_amplitudes @ following
            self._own[snapshot] = flat @ inverse @ flat.T
            self._lost[:, places] = _is_lost(flat, fisher.diagonal()[:local], null).reshape(count, 2)
        self._slopes[:, : 2 * n_axes] = of_poles[:, : 2 * n_axes]
        self._factors = np.ones(self._lost.shape)  # to the entries' own units
        self._factors[:, : 2 * n_axes] = self._factors[:, 2 * n_axes + snapshots :] = 1 / self._unit
        if self._has_widths:
            widths = modes.gaussian_width
            self._slopes[:, -n_axes:] = of_poles[:, 2 * n_axes :]
            self._factors[:, -n_axes:] /= 2 * GAUSSIAN_RATE * np.where(widths > 0, widths, 1)
            self._lost[:, -n_axes:] = (widths == 0) & of_poles[:, 2 * n_axes :].any(axis=2)
        self._shared, null = inverse_and_null_space(schur, diagonal)
        slopes = self._slopes.reshape(self._lost.size, size)
        self._lost |= _is_lost(slopes, diagonal, null).reshape(self._lost.shape)

    def _places(self, snapshot: int) -> list[int]:
        first = 2 * len(self._modes.dt) + snapshot
        return [first, first + self._modes._snapshots]

    def variances(self) -> NDArray[np.float64]:
        """[mode, entry]."""
        variances = np.sum(self._slopes @ self._shared * self._slopes, axis=2)
        for snapshot, own in enumerate(self._own):
            variances[:, self._places(snapshot)] += own.diagonal().reshape(-1, 2)
        with np.errstate(over="ignore", invalid="ignore"):
            return np.where(self._lost, np.inf, np.where(variances > 0, variances * self._factors**2, 0))

    def correlation(self, rows: NDArray[np.intp]) -> NDArray[np.float64]:
        """Among the entries of those modes, mode after mode. What is held or lost correlates with nothing."""
        entries = self._lost.shape[1]
        validate.require_workspace_fits(24 * (len(rows) * entries) ** 2, (len(rows), entries))
        slopes = self._slopes[rows].reshape(len(rows) * entries, len(self._shared))
        matrix, pairs = slopes @ self._shared @ slopes.T, (2 * rows[:, None] + [0, 1]).ravel()
        for snapshot, own in enumerate(self._own):
            places: Any = np.add.outer(entries * np.arange(len(rows)), self._places(snapshot)).ravel()
            matrix[np.ix_(places, places)] += own[np.ix_(pairs, pairs)]
        scale = np.where(self._lost[rows].ravel(), 0, _scales(matrix.diagonal()))
        matrix *= np.outer(scale, scale)
        np.fill_diagonal(matrix, 1)
        return np.asarray(matrix)

    def _jacobian(self, amplitude: NDArray[Any], of_poles: NDArray[Any], of_amplitudes: NDArray[Any]) -> Any:
        """[column, parameter]: the signal's derivatives as sums of the columns of the Gram matrix."""
        count, n_axes, terms = len(amplitude), len(self._modes.dt), sum(self._terms)
        local, size = of_amplitudes.shape[2], of_poles.shape[2]
        jacobian, turn = (
            np.zeros((count, self._width, local + size), complex),
            np.exp(1j * np.angle(amplitude)),
        )
        jacobian[:, 0, :local] = (
            turn[:, None] * of_amplitudes[:, 0] + 1j * amplitude[:, None] * of_amplitudes[:, 1]
        )
        poles = jacobian[:, 1:, local:]
        poles[:, :n_axes] = 2j * np.pi * of_poles[:, :n_axes] + of_poles[:, n_axes : 2 * n_axes]
        if self._has_widths:
            poles[:, n_axes : 2 * n_axes] = -of_poles[:, 2 * n_axes :]
        if terms:
            poles[self._modes._is_enveloped, -terms:, -2 * terms :] = np.kron(np.eye(terms), [1, 1j])
        poles *= amplitude[:, None, None]
        return jacobian.reshape(count * self._width, local + size)

    def _gram(
        self, times: Sequence[NDArray[np.float64]], mask: NDArray[np.bool_] | None, filters: Filters
    ) -> NDArray[np.complex128]:
        """The conjugated products of all columns and, for real signals, the plain ones."""
        axes = range(len(times))
        gapped = [axis for axis in axes if mask is not None and validate.varies_along(mask, axis)]
        groups = [([axis], np.arange(len(times[axis]))[:, None]) for axis in axes if axis not in gapped]
        if mask is not None and gapped:
            groups.append(
                (gapped, np.argwhere(mask[tuple(slice(None) if each in gapped else 0 for each in axes)]))
            )
        size = len(self._modes) * self._width
        validate.require_workspace_fits(96 * size**2, (len(self._modes), self._width))
        gram = np.ones((1 + self._modes.is_real, size, size), complex)
        for group, indices in groups:
            total, whiten = np.zeros_like(gram), filters.get(group[0])
            chunk = len(indices) if whiten else _CHUNK
            for first in range(0, len(indices), chunk):
                points = indices[first : first + chunk].T
                columns = self._columns(
                    {axis: times[axis][each] for axis, each in zip(group, points, strict=True)}
                )
                columns = whiten(columns) if whiten else columns
                total[0] += columns.conj().T @ columns
                if self._modes.is_real:
                    total[1] += columns.T @ columns
            gram *= total
        return gram

    def _columns(self, times: dict[int, NDArray[np.float64]]) -> NDArray[np.complex128]:
        """[point, column], as far as they depend on those axes: each atom, and its derivatives."""
        modes, points = self._modes, len(next(iter(times.values())))
        atoms, factors = np.ones((points, len(modes)), complex), np.ones((points, self._width), complex)
        for axis, time in times.items():
            atoms *= modes._along(axis, time).T
            factors[:, 1 + axis] = time
            if self._has_widths:
                factors[:, 1 + len(modes.dt) + axis] = time**2
            if (envelope := modes._envelopes[axis]) is not None:
                first = self._width - sum(self._terms[axis:])
                factors[:, first : first + self._terms[axis]] = (
                    envelope.terms(time) / envelope.at(time)[:, None]
                )
        return (atoms[:, :, None] * factors[:, None]).reshape(points, -1)


def _maps(links: Sequence[Links], n_axes: int, spare: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """[mode, quantity, free parameter] for the poles, with `spare` more, and for the amplitudes."""
    numbers: tuple[dict[Any, int], dict[Any, int]] = ({}, {})
    entries = []
    for row, of_row in enumerate(links):
        for k, source, factor in of_row:
            is_local = k >= 3 * n_axes
            number = numbers[is_local].setdefault((k, source, row * (source == OWN)), len(numbers[is_local]))
            is_width = 2 * n_axes <= k < 3 * n_axes  # its parameter is the rate, which goes with its square
            entries.append((is_local, row, k - 3 * n_axes * is_local, number, factor ** (1 + is_width)))
    maps = (
        np.zeros((len(links), 3 * n_axes, len(numbers[0]) + spare)),
        np.zeros((len(links), 2, len(numbers[1]))),
    )
    for is_local, row, k, number, factor in entries:
        maps[is_local][row, k, number] = factor
    return maps
