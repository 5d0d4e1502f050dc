"""The noise, as the plain search finds it in a signal or in a residual."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fasthr._engine.guided.sampling import Sampling
from fasthr._engine.setup.settings import Settings
from fasthr._engine.solver import Solver
from fasthr._engine.state.task import DENSE_MODES
from fasthr._model.covariance import Noise
from fasthr._model.fit import Fit
from fasthr._numerics.scalars import TURN

_MOST_LEFTOVERS = 8  # modes in a residual: enough to keep a few missing lines from passing for colour
_GLANCE = 40  # passes over a residual: settling those modes would cost more than the fit itself
_BAND_POINTS = 64


def plain_settings(settings: Settings, **changes: Any) -> Settings:
    unguided = {"prior": None, "lineshape": "lorentzian", "start": None, "init": None, "n_modes": None}
    return settings.replace(**unguided | {"trace": False, "max_iterations": None} | changes)


class Background:
    """An axis is whitened if its filter holds for all its samples. Otherwise each line has its own level."""

    def __init__(self, settings: Settings, sampling: Sampling) -> None:
        self._sampling, self._band, self._has_snapshots = (
            sampling,
            settings.band,
            settings.snapshot_axis is not None,
        )
        self._settings = plain_settings(
            settings,
            shape=(sampling.snapshots,) * self._has_snapshots + sampling.lengths,
            snapshot_axis=0 if self._has_snapshots else None,
            dtype=np.dtype(float if sampling.is_real else complex),
            mask=sampling.mask,
            dt=np.ones(sampling.axes),
            robust=False,
            threads=1,
        )
        self.may_be_coloured = (
            settings.noise != "white" and not settings.noise_variance and settings.times is None
        )
        self._solvers: dict[tuple[Any, ...], Solver | None] = {}
        self._whitened: list[int] = []
        self.adopt(None)

    @property
    def nbytes(self) -> int:
        return sum(solver.nbytes for solver in self._solvers.values() if solver)

    def plain_fit(self, frame: NDArray[Any], n_modes: int | None) -> Fit | None:
        """Per step. None for uneven times, or for too few samples."""
        return self._fit(frame, n_modes, min(self._settings.max_modes, DENSE_MODES), None)

    def inspect(self, residual: NDArray[Any]) -> Fit | None:
        """The same for a whitened residual: far enough to tell noise, glitches and leftover lines apart."""
        return self._fit(self.whiten(residual, undo=True), None, _MOST_LEFTOVERS, _GLANCE)

    def _fit(
        self, frame: NDArray[Any], n_modes: int | None, max_modes: int, passes: int | None
    ) -> Fit | None:
        if any(self._sampling.is_uneven):
            return None
        key = n_modes, max_modes, passes
        if key not in self._solvers:
            try:
                self._solvers[key] = Solver(
                    self._settings.replace(n_modes=n_modes, max_modes=max_modes, max_iterations=passes)
                )
            except ValueError:
                if self._settings.noise == "coloured" and n_modes is None:  # then it was asked for
                    raise
                self._solvers[key] = None
        solver = self._solvers[key]
        return None if solver is None else solver.fit(frame if self._has_snapshots else frame[0], afresh=True)

    def adopt(self, fields: dict[str, Any] | None) -> None:
        """`fields` are those that a `Fit` stores of its noise, or None for white noise."""
        sampling, grid = self._sampling, self._sampling.grid
        self.fields = fields
        for place in self._whitened:
            grid.orders[grid.factor_of[place - 1]] = 0
        self._whitened = []
        self._local: list[int] = []
        self.mixing: NDArray[Any] | None = None
        self.is_ridged = False
        if fields is None:
            return
        self._noise = noise = Noise._learned(fields, [sampling.snapshots, *sampling.lengths], 0)
        self.is_ridged = bool(noise.ridged_axes)
        for place in noise.coloured_axes:
            if place == 0:
                self.mixing = noise.covariance(0, sampling.snapshots)
            elif noise._is_known_everywhere(place) and place - 1 not in (
                *sampling.gapped,
                *sampling.responses,
            ):
                taps, factor = noise._factors[place].taps, grid.factor_of[place - 1]  # type: ignore[union-attr]
                grid.orders[factor], grid.taps[factor, : len(taps), : len(taps)] = len(taps) - 1, taps
                self._whitened.append(place)
            else:
                self._local.append(place)

    def whiten(self, frame: NDArray[Any], *, undo: bool = False) -> NDArray[Any]:
        for place in self._whitened:
            fibres = np.moveaxis(frame, place, 0)
            filtered = (self._noise._colour if undo else self._noise._whiten)(
                fibres.reshape(len(fibres), -1), place
            )
            frame = np.moveaxis(filtered.reshape(fibres.shape), 0, place)
        return frame

    @property
    def is_local(self) -> bool:
        return bool(self._local)

    def _density(self, place: int, angles: Any) -> Any:
        """Its mean is 1, over the band if there is one."""
        band = self._band[place - 1]
        mean = (
            1
            if band is None
            else self._noise.spectrum(place, np.linspace(band[0], band[1], _BAND_POINTS)).mean()
        )
        return self._noise.spectrum(place, angles / TURN) / mean

    def on_grid(self, angles: list[NDArray[np.float64]]) -> Any:
        levels = np.ones(())
        for place, points in enumerate(angles, 1):
            levels = levels[..., None] * (
                self._density(place, points) if place in self._local else np.ones(1)
            )
        return levels

    def levels(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Of the noise at each line's frequency, over the variance."""
        levels = np.ones(len(values))
        for place in self._local:
            levels *= self._density(place, values[:, place - 1])
        return levels

    def levels_along(self, amplitudes: NDArray[np.complex128]) -> Any:
        """The same for noise that is correlated between snapshots: its power along each line's amplitudes."""
        if self.mixing is None:
            return 1.0
        power = np.sum(np.abs(amplitudes) ** 2, axis=1)
        along = np.sum(amplitudes.conj() @ self.mixing * amplitudes, axis=1).real
        return np.divide(along, power, out=np.ones(len(power)), where=power > 0)
