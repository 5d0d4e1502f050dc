"""How times, priors and line shapes go together with the other options."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fasthr._common.validate import MAX_DENSE_MODES
from fasthr._model import timing
from fasthr._model.details import frozen


def steps_with(times: timing.Times, dt: NDArray[np.float64]) -> NDArray[np.float64]:
    if all(each is not None for each in times) and (dt != 1).any():
        raise ValueError("both dt and times are given, and times says it all: leave dt out")
    return frozen(
        [
            step if each is None or len(each) == 1 else timing.even_step(each) or timing.typical_step(each)
            for each, step in zip(times, dt, strict=True)
        ]
    )


def uneven_only(times: timing.Times) -> timing.Times | None:
    """Times that rise in even steps are just a `dt` and a `start`."""
    kept = tuple(
        None if each is None or len(each) == 1 or timing.even_step(each) else frozen(each) for each in times
    )
    return None if all(each is None for each in kept) else kept


def refuse_unsupported(settings: Any) -> None:
    if settings.times is not None and (settings.robust or settings.noise == "coloured"):
        option = "robust=True" if settings.robust else 'noise="coloured"'
        raise ValueError(f"{option} needs even steps, and cannot be used with uneven times: leave it out")
    if settings.lineshape != "lorentzian" and not any(settings.damped):
        raise ValueError(
            f'lineshape="{settings.lineshape}" needs a damped axis, but damped=False: leave one out'
        )
    if settings.tolerance is not None:
        raise ValueError("tolerance cannot be used with a prior, a lineshape or uneven times: leave it out")
    for name in ("n_modes", "max_modes"):
        if (getattr(settings, name) or 0) > MAX_DENSE_MODES:
            raise ValueError(
                f"{name} is over {MAX_DENSE_MODES}, the most with a prior, a lineshape or uneven times: "
                "fit one band at a time"
            )
    if settings.prior is not None and settings.n_modes is not None and settings.n_modes < len(settings.prior):
        raise ValueError(
            f"n_modes is {settings.n_modes}, but it counts the prior's {len(settings.prior)} lines too: "
            "raise it, or leave it out"
        )


FEWEST_FOR_A_SHARED_PHASE = 64  # samples


def refuse_with_shared_phase(settings: Any) -> None:
    if settings.dtype.kind != "c" or len(settings.shape) > 1:
        raise ValueError(
            f'phase="shared" is for one complex decay, not {settings.dtype} of shape {settings.shape}: '
            "leave it out, or give one channel"
        )
    if settings.shape[0] < FEWEST_FOR_A_SHARED_PHASE:
        raise ValueError(
            f'phase="shared" needs {FEWEST_FOR_A_SHARED_PHASE} samples: give more, or leave it out'
        )
    if settings.n_modes is not None:
        raise ValueError('phase="shared" finds the count itself: give max_modes in place of n_modes')
    conflicts = {
        name: getattr(settings, name) is not None for name in ("prior", "times", "init", "tolerance")
    } | {
        "robust=True": settings.robust,
        "damped=False": not all(settings.damped),
        f'lineshape="{settings.lineshape}"': settings.lineshape not in ("lorentzian", "shared"),
    }
    for option in filter(conflicts.get, conflicts):
        raise ValueError(f'{option} cannot be used with phase="shared": leave one of them out')
