"""The lines, as the clusters hold them."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fasthr._engine.axes.frames import load_frame
from fasthr._engine.clusters.channels import Channels
from fasthr._engine.clusters.crowd import CANDIDATE, DROPPED, RESTLESS, remove_dropped
from fasthr._engine.clusters.passes import load_channels, renew_channels
from fasthr._engine.clusters.session import Session
from fasthr._engine.phased.shared import Change, Samples
from fasthr._engine.state.modeset import append
from fasthr._numba.memory import filled
from fasthr._numba.simd import LANES
from fasthr._numerics.scalars import TURN


class Lines:
    """`plain` is their sum."""

    def __init__(self, session: Session, blank: Channels) -> None:
        self._session, self._crowd, self._blank = session, session.crowd, blank
        self.plain = np.zeros(session.problem.samples, complex)

    def __len__(self) -> int:
        return int(self._crowd.modes.count)

    @property
    def poles(self) -> NDArray[np.complex128]:
        return np.asarray(self._crowd.modes.poles)[: len(self), 0]

    @property
    def amplitudes(self) -> NDArray[np.complex128]:
        return np.asarray(self._crowd.modes.amplitudes)[: len(self), 0]

    @property
    def heights(self) -> NDArray[np.float64]:
        """The roots of their energies."""
        rates = np.maximum(-2 * self.poles.real, 1 / len(self.plain))
        return np.asarray(np.abs(self.amplitudes) / np.sqrt(rates))

    def add(self, poles: NDArray[np.complex128]) -> None:
        """As candidates, which the next sweep tries."""
        crowd, first, rows = self._crowd, len(self), filled(poles[:, None], complex)
        self._session.buffers.reserve(first + len(poles))
        for row in range(len(poles)):
            append(crowd.problem, crowd.modes, rows, row, False)
        crowd.states[first : len(self)] = CANDIDATE

    def insert(self, poles: NDArray[np.complex128], sizes: NDArray[np.complex128], slope: float) -> None:
        first = len(self)
        self.add(poles)
        self._crowd.states[first : len(self)] = RESTLESS
        self.amplitudes[first:] = np.abs(sizes[: len(poles)]) * np.exp(1j * slope * poles.imag)
        self.plain = self.sum()

    def drop(self, which: NDArray[np.bool_]) -> None:
        self._crowd.states[np.flatnonzero(which)] = DROPPED
        remove_dropped(self._crowd)
        self.plain = self.sum()

    def sum(self, factors: Any = 1.0) -> Samples:
        """With each amplitude times its factor. It is the residual that their opposites leave of no data."""
        modes, amplitudes, blank = self._crowd.modes, self.amplitudes, self._blank
        before, cost = amplitudes.copy(), modes.cost
        amplitudes *= -1.0 * factors
        renew_channels(self._crowd.problem, blank, modes, self._crowd.taps)
        amplitudes[:], modes.cost = before, cost
        planes = np.asarray(blank.residual).reshape(-1, blank.length, 2, LANES)
        samples = np.empty((len(planes), LANES, blank.length), complex)
        samples.real, samples.imag = planes.transpose(2, 0, 3, 1)
        return samples.ravel()[: len(self.plain)]

    def move(self, change: Change, slope: float) -> None:
        """Along with a step of what they share."""
        problem, poles, amplitudes = self._crowd.problem, self.poles, self.amplitudes
        poles += change.shift + change.stretch * poles.imag
        poles.real = np.clip(poles.real, problem.fastest_decay, problem.most_growth[0])
        poles.imag = (poles.imag + math.pi) % TURN - math.pi
        amplitudes[:] = change.size * np.abs(amplitudes) * np.exp(1j * slope * poles.imag)
        self.plain = self.sum()

    def aim_at(self, residual: Samples, slope: float) -> None:
        """Have the next sweep fit their sum plus this."""
        session, frame = self._session, self.plain + residual
        session.problem.phase_slopes[0] = slope
        if frame.any():
            load_frame(session.problem, session.work.passes, frame.ctypes.data)
            load_channels(session.problem, self._crowd.channels)
            session.renew()
