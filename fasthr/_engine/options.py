"""The options of `estimate`, `Plan`, batches and the command: each is declared here, and only here.

Nothing here loads NumPy, so that the command's help is instant.
"""

import inspect
import textwrap
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, TypedDict, TypeVar

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from fasthr._model.modes import Modes
    from fasthr._model.prior import Prior


NOISES = ("white", "auto", "coloured")  # in the order of the kernels' codes


PHASES = ("free", "shared")


class Option(NamedTuple):
    default: Any
    check: str  # the method of `Settings` that checks and converts a value; a default of None is not checked
    kind: str  # for the docstring
    meaning: str
    flag: bool = False  # the command passes on a flag of the same name, read by its own `check`


class Options(TypedDict, total=False):
    """They are checked in this order, so a check may use the options above it."""

    snapshot_axis: Annotated[
        int | None,
        Option(
            None, "axis", "int, optional", "Along this axis the modes are shared and the amplitudes are free."
        ),
    ]
    dt: Annotated[
        "ArrayLike",
        Option(
            1.0,
            "steps",
            "float, or one per axis",
            "The sampling step. Frequencies and dampings are per unit of it.",
        ),
    ]
    times: Annotated[
        Any,
        Option(
            None,
            "sample_times",
            "array in 1-D, else one array or None per axis",
            "The time of each sample of an uneven axis. Its median step then stands in for `dt`.",
        ),
    ]
    start: Annotated[
        "ArrayLike | None",
        Option(
            None,
            "first_times",
            "float, or one per axis",
            "The time of the first sample, such as a dead time. Amplitudes refer to time 0.",
        ),
    ]
    damped: Annotated[
        "bool | ArrayLike",
        Option(True, "axis_flags", "bool, or one per axis", "False holds that axis's damping at 0."),
    ]
    lineshape: Annotated[
        str,
        Option(
            "lorentzian",
            "shape_name",
            '"lorentzian", "gaussian", "voigt" or "shared"',
            "The shape of the lines. A shared one is learned from the data, for each axis.",
            flag=True,
        ),
    ]
    phase: Annotated[
        str,
        Option(
            "free",
            "phase_kind",
            '"free" or "shared"',
            "A shared phase is fitted, to zeroth and first order; magnitudes and widths are then positive.",
            flag=True,
        ),
    ]
    prior: Annotated[
        "Prior | None",
        Option(
            None,
            "known_lines",
            "Prior, optional",
            "Named lines, with what is known of them. They come first.",
        ),
    ]
    max_modes: Annotated[
        int | None,
        Option(
            None,
            "mode_count",
            "int, optional",
            "Where the search for the count gives up. By default at the noise, or when more are of no use.",
            flag=True,
        ),
    ]
    false_alarm: Annotated[
        float,
        Option(
            0.01,
            "probability",
            "float",
            "The chance, at most, that white noise alone yields a mode.",
            flag=True,
        ),
    ]
    noise_variance: Annotated[
        float | None,
        Option(
            None,
            "positive",
            "float, optional",
            "The noise's mean squared magnitude per sample, if known.",
            flag=True,
        ),
    ]
    noise: Annotated[
        str,
        Option(
            "auto",
            "noise_kind",
            '"auto", "white" or "coloured"',
            "Whether to learn the noise's covariance. By default, once the residual shows colour.",
            flag=True,
        ),
    ]
    robust: Annotated[
        bool,
        Option(
            False,
            "switch",
            "bool",
            "Leave out what is not a free decay: samples before the onset, clipped ones, spikes and bursts.",
            flag=True,
        ),
    ]
    init: Annotated[
        "Modes | None",
        Option(
            None,
            "modes",
            "Modes, optional",
            "Where to start, such as an earlier fit. If it fits badly, the search runs anyway.",
        ),
    ]
    band: Annotated[
        Any,
        Option(
            None,
            "bands",
            "(low, high), or one pair or None per axis",
            "Report only the modes in this region; `n_modes` counts those.",
        ),
    ]
    mask: Annotated[
        "ArrayLike | None",
        Option(
            None,
            "samples",
            "boolean array that broadcasts against the signal",
            "True where a sample was measured. The others are never used.",
        ),
    ]
    max_iterations: Annotated[
        int | None, Option(None, "count", "int, optional", "A cap on the passes over the data.", flag=True)
    ]
    tolerance: Annotated[
        float | None,
        Option(
            None,
            "share",
            "float, optional",
            "For speed: do not refine for less than this share of the residual, and try no second start.",
            flag=True,
        ),
    ]
    threads: Annotated[
        int | None,
        Option(
            None, "count", "int, optional", "The most threads to use; by default all of Numba's.", flag=True
        ),
    ]
    trace: Annotated[
        bool,
        Option(False, "switch", "bool", "Record each move of the search, with its cost and time.", flag=True),
    ]


OPTIONS: dict[str, Option] = {name: hint.__metadata__[0] for name, hint in Options.__annotations__.items()}
_Function = TypeVar("_Function", bound=Callable[..., Any])


def describe_options(docstring: str | None) -> str | None:
    """Put the options in the place of the line `**options`."""
    if docstring is None:  # python -OO
        return None
    entries = [
        f"{name} : {option.kind}\n" + textwrap.indent(textwrap.fill(option.meaning, 100), "    ")
        for name, option in OPTIONS.items()
    ]
    return inspect.cleandoc(docstring).replace("**options", "\n".join(entries))


def takes_options(function: _Function) -> _Function:
    """Show `**options` one by one in the function's signature and docstring."""
    signature = inspect.signature(function)
    named = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
    shared = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=option.default)
        for name, option in OPTIONS.items()
    ]
    function.__signature__ = signature.replace(parameters=named + shared)  # type: ignore[attr-defined]
    function.__doc__ = describe_options(function.__doc__)
    return function
