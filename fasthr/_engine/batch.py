"""`estimate_batch`: many signals with the same options."""

from __future__ import annotations  # keeps `help` readable

import math
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from fasthr._common import validate
from fasthr._engine.blocks import fit_signals
from fasthr._engine.dask_tasks import fit_chunks
from fasthr._engine.grids import flattened
from fasthr._engine.options import Options, takes_options
from fasthr._engine.setup.settings import Settings
from fasthr._model.fits import Fits
from fasthr._numba import jit
from fasthr._records.record import Record
from fasthr._records.unpacking import unpack_batch


@takes_options
def estimate_batch(
    ys: ArrayLike | Record,
    n_modes: int | None = None,
    *,
    batch_axes: int | None = None,
    progress: bool = False,
    **options: Unpack[Options],
) -> Fits:
    """What ``[estimate(y, ...) for y in ys]`` gives, in parallel. A bad signal is marked, and not raised.

    Parameters
    ----------
    ys : array, memory map, Dask array or Record
        ``ys[i]`` is one signal. It is read a block at a time.
    batch_axes : int, optional
        So many leading axes count signals, as in a grid of voxels. By default a record's own, else 1.
    progress : bool
        Draw a bar on standard error.
    **options

    The options refer to one signal, with two exceptions. `threads` counts the signals that are fitted at
    once, and for a Dask array is 1 in each task by default. A `mask` with as many axes as `ys` gives each
    signal its own.

    Examples
    --------
    >>> from fasthr import Modes
    >>> ys = [Modes([frequency], 0, [1]).synthesize(32) for frequency in (0.1, 0.2)]
    >>> estimate_batch(ys, 1).frequency[:, 0, 0].round(6).tolist()
    [0.1, 0.2]
    """
    samples, options, units, batch_axes = unpack_batch(ys, options, batch_axes)
    grid = _signals(samples)
    signals, mask = flattened(grid, options.get("mask"), batch_axes)
    options["mask"], masks = _split_mask(mask, signals.shape)
    settings = Settings(signals.shape[1:], signals.dtype, n_modes, options)
    threads, settings = settings.threads, settings.replace(threads=1)
    if hasattr(signals, "dask"):
        fits = fit_chunks(signals, masks, settings, threads or 1, progress)
    else:
        fits = fit_signals(signals, masks, settings, threads or jit.available_threads(), progress)
    return fits._arranged(grid.shape[:batch_axes], units)


def _sliceable(values: Any, name: str) -> Any:
    """Anything with a shape and a NumPy type is left as it is, so that it is not read whole."""
    if not isinstance(getattr(values, "dtype", None), np.dtype):
        return validate.numeric_array(values, name)
    validate.numeric_array(np.empty(0, values.dtype), name)
    return values


def _signals(ys: Any) -> Any:
    signals = _sliceable(ys, "ys")
    if isinstance(ys, list | tuple) and any(map(np.ma.is_masked, ys)):
        signals = np.ma.array(signals, mask=[np.ma.getmaskarray(y) for y in ys])
    if len(signals.shape) < 2 or 0 in signals.shape[1:]:
        raise ValueError(
            f"ys has shape {signals.shape}: give signals along its first axis, or use fasthr.estimate"
        )
    if any(map(math.isnan, signals.shape)):
        raise ValueError("ys has chunks of unknown size: call ys.compute_chunk_sizes() first")
    return signals


def _split_mask(mask: Any, shape: tuple[int, ...]) -> tuple[Any, Any]:
    """The mask that all signals share and the masks of each, one of them None."""
    if mask is None:
        return None, None
    masks = _sliceable(mask, "mask")
    if len(masks.shape) != len(shape):
        return masks, None
    if any(length not in (1, wanted) for length, wanted in zip(masks.shape, shape, strict=True)):
        raise ValueError(f"mask of shape {masks.shape} does not broadcast to the {shape} of ys")
    return (None, masks) if masks.shape[0] == shape[0] else (masks[0], None)
