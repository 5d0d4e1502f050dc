"""Gaussian noise at a stated signal-to-noise ratio."""

from __future__ import annotations  # keeps `help` readable

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fasthr._common import validate
from fasthr._model.covariance import Noise, checked


def add_noise(
    y: ArrayLike, snr_db: float, rng: int | np.random.Generator | None = None, *, noise: Noise | None = None
) -> NDArray[Any]:
    """A copy of `y` plus Gaussian noise of variance ``mean(|y|^2) / 10^(snr_db/10)``.

    The noise is circular complex for complex `y` and real for real `y`. `rng` is a seed or a generator.
    It is white, unless `noise` says how it is correlated.

    Examples
    --------
    >>> add_noise(np.ones(1000), snr_db=20, rng=0).std().round(2)
    np.float64(0.1)
    """
    clean = validate.unmasked_signal(y, "add_noise")
    validate.require_finite(clean)
    clean = clean.astype(complex if clean.dtype.kind == "c" else float, copy=False)
    peak = np.abs(clean).max()
    if peak == 0:
        raise ValueError("y is zero everywhere, so no noise level has that snr_db")
    rms = peak * np.sqrt(np.mean(np.abs(clean / peak) ** 2))
    deviation = rms * 10 ** (-validate.real_number(snr_db, "snr_db") / 20)
    generator = np.random.default_rng(rng)
    is_real = clean.dtype.kind != "c"
    noise = checked(noise, clean.ndim, is_real)
    if is_real:
        draws = generator.standard_normal(clean.shape)
    else:
        draws, deviation = (
            generator.standard_normal((*clean.shape, 2)).view(complex)[..., 0],
            deviation * np.sqrt(0.5),
        )
    for axis in noise.coloured_axes:
        fibres = np.moveaxis(draws, axis, 0)
        draws = np.moveaxis(
            noise._colour(fibres.reshape(len(fibres), -1), axis).reshape(fibres.shape), 0, axis
        )
    return np.asarray(clean + deviation * draws)
