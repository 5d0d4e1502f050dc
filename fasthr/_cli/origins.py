"""The command's magnitudes and phases: at the first sample, and in columns of their own at time 0."""

from typing import Any, NamedTuple

import numpy as np

from fasthr._model.correlations import errors_at
from fasthr._model.fit import Fit
from fasthr._model.modes import Modes
from fasthr._records.record import Record

_MOST_MODES = 64  # moving errors in time needs the modes' covariance, whose cost goes with their square


class Amplitudes(NamedTuple):
    magnitude: Any
    phase: Any
    magnitude_std: Any = None
    phase_std: Any = None


def at_first_sample(modes: Modes) -> Amplitudes:
    return _at(modes, modes.start)


def at_time_zero(modes: Modes, record: Record) -> Amplitudes | None:
    """None if that is the first sample, or an onset."""
    if not isinstance(modes, Fit) or modes.onset:
        return None
    dead_time = np.array([record.dead_time[axis] for axis in record._mode_axes])
    return _at(modes, modes.start - dead_time) if dead_time.any() else None


def _at(modes: Modes, time: Any) -> Amplitudes:
    """`time` is counted as the modes count it."""
    if not time.any():
        errors = modes.std[2:] if isinstance(modes, Fit) else ()
        return Amplitudes(modes.magnitude, modes.phase, *errors)
    with np.errstate(over="ignore", invalid="ignore"):
        values = modes._values_at(time)
        has_errors = len(modes) and (len(modes) <= _MOST_MODES or modes.start.any())
        return Amplitudes(np.abs(values), np.angle(values), *(errors_at(modes, time) if has_errors else ()))
