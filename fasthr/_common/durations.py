"""Steps given as a timedelta."""

from datetime import timedelta
from typing import Any

import numpy as np


def is_duration(step: Any) -> bool:
    return isinstance(step, timedelta | np.timedelta64)


def seconds(step: Any) -> Any:
    """A timedelta of Python, NumPy or pandas in seconds. Anything else stays as it is."""
    if not is_duration(step):
        return step
    if hasattr(step, "to_timedelta64"):  # pandas' total_seconds drops the nanoseconds
        step = step.to_timedelta64()
    if isinstance(step, timedelta):
        return step.total_seconds()
    if np.datetime_data(step.dtype)[0] in ("generic", "Y", "M"):
        raise ValueError(f"{step!r} has no fixed length: give a step in days, seconds or a finer unit")
    return float(step / np.timedelta64(1, "s"))
