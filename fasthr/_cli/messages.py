"""What goes to standard error, in the command's words rather than Python's."""

import re
import sys

from fasthr._common.text import printable

_KEYWORDS = (
    "variable|columns|time|dt|rate|skip|channel|delimiter|decimal|encoding|scheme|mirrored|group_delay|format"
    "|recording|member|sample_type"
)
_BARE_NAMES = "n_modes|max_modes|false_alarm|noise_variance|max_iterations|snapshot_axis|batch_axes"
_RENAMED = {"format": "--input-format", "n_modes": "--modes"}
_ADVICE = {
    "leave missing samples out with fasthr.estimate(y, mask=np.isfinite(y))": (
        "give --ignore-nan to leave such samples out"
    ),
    "fasthr.estimate": "--method estimate",
    "check dt": "check --dt or --rate",
    ", or change window": "",
    "Lengthen window, or use": "Use",
}


class UsageError(Exception):
    """A mistake in the command line itself, already in the command's words."""


REFUSALS = (UsageError, ValueError, TypeError, OSError, ImportError, MemoryError)


def say(message: str) -> None:
    print(f"fasthr: {printable(message)}", file=sys.stderr, flush=True)


def flag(keyword: str) -> str:
    return _RENAMED.get(keyword, f"--{keyword.replace('_', '-')}")


def describe(error: BaseException) -> str:
    """`error` on one line."""
    if isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    elif isinstance(error, MemoryError):
        text = "out of memory: cut the signal into pieces, or ask for fewer modes"
    elif isinstance(error, UsageError):
        text = str(error)
    else:
        text = _with_flags(str(error))
    return " ".join(text.splitlines())


def _with_flags(text: str) -> str:
    """The library names its keywords, as in `variable=`; here they are flags."""
    for python, command in _ADVICE.items():
        text = text.replace(python, command)
    text = re.sub(
        rf"(?<![\w'-])({_KEYWORDS}|{_BARE_NAMES})=(?=([^\s,;:]?))",
        lambda found: flag(found[1]) + " " * bool(found[2]),
        text,
    )
    return re.sub(rf"(?<![\w'/-])({_BARE_NAMES})\b", lambda found: flag(found[1]), text)
