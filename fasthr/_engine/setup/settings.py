"""`Settings`: the options, checked against a signal's shape and converted."""

import copy
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from fasthr._common import validate
from fasthr._engine.options import NOISES, OPTIONS, PHASES
from fasthr._engine.setup import bands, combinations
from fasthr._model import timing
from fasthr._model.modes import Modes
from fasthr._model.prior import Prior, checked_prior
from fasthr._model.shapes import checked_lineshape


class Settings:
    """Has each option as an attribute. Per-axis ones cover the mode axes: all but the snapshot axis."""

    def __init__(self, shape: Any, dtype: DTypeLike, n_modes: Any, options: Mapping[str, Any]) -> None:
        for name in options.keys() - OPTIONS.keys():
            raise TypeError(
                f"got an unexpected keyword argument {name!r}: the options are {', '.join(OPTIONS)}"
            )
        self.shape, self.dtype = validate.shape_tuple(shape), np.dtype(dtype)
        if self.dtype.kind not in "biufc":
            raise TypeError(f"dtype must be a real or complex number type, not {self.dtype}")
        validate.require_workspace_fits(64 * math.prod(self.shape), self.shape)
        self.n_modes = None if n_modes is None else self._mode_count(n_modes, "n_modes")
        for name, option in OPTIONS.items():
            setattr(self, name, self.check(name, options.get(name, option.default)))
        self.band: list[Any] = self.band or [None] * len(self.lengths)
        if self.times is not None:
            times, start = timing.from_start(self.times, self.start)
            vars(self).update(times=combinations.uneven_only(times), start=start)
        if self.is_phased:
            combinations.refuse_with_shared_phase(self)
        elif self.is_guided:
            combinations.refuse_unsupported(self)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    @property
    def lengths(self) -> tuple[int, ...]:
        lengths = tuple(length for axis, length in enumerate(self.shape) if axis != self.snapshot_axis)
        if math.prod(lengths) < 2:
            besides = "" if self.snapshot_axis is None else " besides snapshot_axis"
            raise ValueError(
                f"shape {self.shape} has no axis longer than 1{besides}: a frequency needs more samples"
            )
        return lengths

    @property
    def snapshots(self) -> int:
        return 1 if self.snapshot_axis is None else int(self.shape[self.snapshot_axis])

    @property
    def is_guided(self) -> bool:
        """Whether the model is other than free exponentials on an even grid."""
        return self.prior is not None or self.lineshape != "lorentzian" or self.times is not None

    @property
    def is_phased(self) -> bool:
        return bool(self.phase == "shared")

    @property
    def is_plain(self) -> bool:
        """Whether a frame's whole search is one kernel."""
        return not (self.is_guided or self.is_phased)

    def replace(self, **checked: Any) -> Self:
        other = copy.copy(self)
        vars(other).update(checked)
        return other

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> Self:
        """From `vars` of earlier settings. An option that is newer than they are has its default."""
        settings = object.__new__(cls)
        known = {"shape", "dtype", "n_modes", *OPTIONS}
        vars(settings).update({name: option.default for name, option in OPTIONS.items()})
        vars(settings).update({name: value for name, value in stored.items() if name in known})
        return settings

    def check(self, name: str, value: Any) -> Any:
        option = OPTIONS[name]
        return (
            None
            if value is None and option.default is None
            else getattr(self, f"_{option.check}")(value, name)
        )

    _count = staticmethod(validate.integer)
    _positive = staticmethod(validate.positive_number)

    def _mode_count(self, value: Any, name: str) -> int:
        return validate.mode_count(value, name, validate.MAX_MODES)

    def _axis(self, value: Any, name: str) -> int:
        return validate.axis_index(value, len(self.shape), name)

    def _steps(self, value: Any, name: str) -> NDArray[np.float64]:
        return validate.sample_steps(value, len(self.lengths), self.snapshot_axis)

    def _sample_times(self, value: Any, name: str) -> timing.Times:
        times = timing.checked_times(value, self.lengths, self.snapshot_axis)
        self.dt: NDArray[np.float64] = combinations.steps_with(times, self.dt)
        return times

    def _first_times(self, value: Any, name: str) -> NDArray[np.float64]:
        return timing.checked_start(value, len(self.lengths), self.snapshot_axis)

    def _shape_name(self, value: Any, name: str) -> str:
        return checked_lineshape(value)

    def _known_lines(self, value: Any, name: str) -> Prior:
        return checked_prior(value)

    def _axis_flags(self, value: Any, name: str) -> tuple[bool, ...]:
        return validate.damped_axes(value, len(self.lengths), self.snapshot_axis)

    def _bands(self, value: Any, name: str) -> list[tuple[float, float] | None]:
        return bands.parse(
            value, self.dt, self.snapshot_axis, self.times and combinations.uneven_only(self.times)
        )

    def _samples(self, value: Any, name: str) -> NDArray[np.bool_]:
        return validate.shared_mask(value, self.shape, self.snapshot_axis)

    def _switch(self, value: Any, name: str) -> bool:
        if not isinstance(value, bool | np.bool_):
            raise TypeError(f"{name} must be True or False, not {value!r}")
        return bool(value)

    def _noise_kind(self, value: Any, name: str) -> str:
        kind = "coloured" if isinstance(value, str) and value == "colored" else value
        if not isinstance(kind, str) or kind not in NOISES:
            raise ValueError(f'{name} must be "auto", "white" or "coloured", not {value!r}')
        if kind == "coloured" and self.noise_variance is not None:
            raise ValueError('a given noise_variance means white noise: leave it out, or noise="coloured"')
        return kind

    def _phase_kind(self, value: Any, name: str) -> str:
        if not isinstance(value, str) or value not in PHASES:
            raise ValueError(f'{name} must be "free" or "shared", not {value!r}')
        return value

    def _share(self, value: Any, name: str) -> float:
        if not (share := validate.positive_number(value, name)) < 1:
            raise ValueError(f"{name} is a share of the residual: give a number under 1, not {share}")
        return share

    def _probability(self, value: Any, name: str) -> float:
        chance = validate.real_number(value, name)
        if not 0 < chance < 1:
            raise ValueError(f"{name} is a probability: give a number between 0 and 1, not {chance}")
        return chance

    def _modes(self, value: Any, name: str) -> Modes:
        if not isinstance(value, Modes):
            raise TypeError(f"{name} must be Modes, such as an earlier fit, not {type(value).__name__}")
        if len(value.dt) != len(self.lengths):
            raise ValueError(
                f"{name} has {len(value.dt)} axes, but the signal has {len(self.lengths)}: "
                "give modes of the same kind"
            )
        return value

    def mask_for(self, y: Any) -> NDArray[np.bool_] | None:
        """The mask, less the gaps that a `numpy.ma` frame brings."""
        if not np.ma.is_masked(y):
            return self.mask
        if self.mask is None:
            raise ValueError("y has masked samples, but the plan has no mask: build it with mask=True")
        return self.mask & validate.shared_mask(~np.ma.getmaskarray(y), self.shape, self.snapshot_axis)
