"""A grid of signals, such as an image's voxels, as one flat batch."""

import math
from typing import Any

import numpy as np


def flattened(signals: Any, mask: Any, batch_axes: int) -> tuple[Any, Any]:
    """The signals, and the mask if each has its own, with their first `batch_axes` axes made one."""
    shape = signals.shape
    if batch_axes == 1:
        return signals, mask
    if batch_axes >= len(shape):
        raise ValueError(
            f"batch_axes={batch_axes} leaves no axis of the shape {shape} to the signals: give fewer"
        )
    count = math.prod(shape[:batch_axes])
    if mask is not None and np.ndim(mask) > len(shape) - batch_axes:
        own = np.shape(mask)[batch_axes - len(shape) :]
        if np.ndim(mask) != len(shape) or any(
            n not in (1, m) for n, m in zip(np.shape(mask), shape, strict=True)
        ):
            raise ValueError(f"mask of shape {np.shape(mask)} does not broadcast to the {shape} of ys")
        mask = np.broadcast_to(mask, shape[:batch_axes] + own).reshape(count, *own)
    whole = signals if hasattr(signals, "reshape") else np.asarray(signals)
    return whole.reshape(count, *shape[batch_axes:]), mask
