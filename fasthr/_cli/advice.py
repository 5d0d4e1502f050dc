"""What to say about a doubtful fit, and which flags may mend it."""

from argparse import Namespace
from collections.abc import Iterator

import numpy as np

from fasthr._engine.report.verdict import MAX_MODES
from fasthr._model.fit import Fit
from fasthr._model.modes import Modes
from fasthr._model.warnings import Words
from fasthr.io import Record

_LEAST_LEAD_IN = 4  # samples
_QUIET = 0.15  # of the level after the onset; a slow sine that starts from zero has 0.2
_MOST_CHANNELS = 4


def comments(modes: Modes, record: Record, arguments: Namespace) -> Iterator[str]:
    if not isinstance(modes, Fit):
        if record.y.dtype.kind != "c":
            method = arguments.method
            yield f"warning: --method {method} takes a real cosine as two modes of half its amplitude"
        return
    words = Words("--robust", "--modes", "--band", arguments.skip)
    yield from (f"warning: {line}" for line in modes._explanations(words))
    if not len(modes) and modes.converged and modes.stop_reason != "max_modes":
        yield "no mode stands above the noise" + " in this band" * any(arguments.band or ())
    elif not modes.converged or modes.stop_reason in ("max_modes", "no_progress"):
        # A misread signal comes first: no count of modes mends that.
        late_start = None if modes.onset else _late_start(record, arguments.skip)
        causes = [cause for cause in (late_start, _few_channels(record)) if cause]
        problem, remedy = _diagnosis(modes, arguments)
        yield f"warning: {problem}"
        yield from (f"hint: {hint}" for hint in (*causes, remedy))


def _diagnosis(fit: Fit, arguments: Namespace) -> tuple[str, str]:
    """What went wrong, and the remedy, given the flags already in use."""
    has_band = any(arguments.band or ())
    band = "narrow the --band" if has_band else "give a --band"
    fewer = "give --modes or a lower --max-modes" if arguments.n_modes is None else "lower --modes"
    if_split = f"if one line came out as several, {fewer}"
    if not fit.converged:
        reason, remedy = {
            "max_iterations": ("it ran out of iterations", f"raise --max-iterations, {band}, or {fewer}"),
            "degenerate": ("some modes cancel each other or cannot be told apart", f"{fewer}, or {band}"),
            "leakage": ("a far stronger line outside the band may hide modes in it", "leave --band out"),
            "no_progress": ("the signal holds fewer modes than --modes asks for", fewer),
        }.get(fit.stop_reason, (fit.stop_reason, f"{fewer}, or {band}"))
        return f"the fit did not converge: {reason}", remedy
    if fit.stop_reason == "no_progress":
        return "signal is left over that no further mode explains", f"{if_split}; otherwise {band}"
    is_guided = "links" in getattr(fit, "_extras", ())  # such a search has a lower limit of its own
    limit = arguments.max_modes or (len(fit) if is_guided else MAX_MODES)
    problem = f"the search stopped at --max-modes {limit} with signal left over"
    if len(fit) < limit:
        problem = (
            f"the search stopped at its limit (--max-modes {limit}, or what the samples can identify) "
            f"with signal left over; {len(fit)} {'mode passes' if len(fit) == 1 else 'modes pass'} the test"
            f"{' in the band' * has_band}"
        )
    return problem, f"if lines are missing, raise --max-modes or {band}; {if_split}"


def _late_start(record: Record, skipped: int) -> str | None:
    """Silence before an impact, which no sum of a few exponentials follows."""
    length = record.y.shape[-1]
    if record.snapshot_axis == record.y.ndim - 1 or length < 4 * _LEAST_LEAD_IN:
        return None
    rows = np.ma.array(record.y, np.result_type(record.y, float), mask=False).reshape(-1, length)
    if record.mask is not None:
        rows[~record.mask.reshape(-1, length)] = np.ma.masked
    if record.y.dtype.kind != "c":
        rows = rows - np.ma.median(rows, axis=1, keepdims=True)  # a sensor's offset is not signal
    level = np.ma.abs(rows).max(axis=0)
    times, envelope = np.flatnonzero(~np.ma.getmaskarray(level)), level.compressed()
    if not envelope.any():
        return None
    envelope = envelope / envelope.max()
    # The first crest, since beats or noise can put the very highest sample much later.
    onset, peak = int(np.argmax(envelope >= 0.5)), int(times[np.argmax(envelope >= 0.9)])
    if onset < _LEAST_LEAD_IN or length - peak < 2 * _LEAST_LEAD_IN:
        return None
    before, after = envelope[: onset // 2], envelope[onset : onset + min(onset, 64)]
    if np.mean(before**2) > _QUIET**2 * np.mean(after**2):
        return None
    start = skipped + peak
    return f"the signal starts quietly and peaks near sample {start}: to fit the decay, give --skip {start}"


def _few_channels(record: Record) -> str | None:
    """Columns of a table, which an array file cannot tell from a second axis."""
    shape = record.y.shape
    if len(shape) != 2 or record.snapshot_axis is not None or record.ppm[-1] is not None:
        return None
    axis = int(np.argmin(shape))
    if not 2 <= shape[axis] <= _MOST_CHANNELS < max(shape):
        return None
    hint = (
        f"the {shape[0]} x {shape[1]} array is read as a 2-D signal: "
        f"if its {('rows', 'columns')[axis]} are channels, give --snapshot-axis {axis}"
    )
    if shape[axis] == 2 and record.y.dtype.kind != "c":
        hint += "; if they are time and signal, or real and imaginary parts, save the signal as a 1-D array"
    return hint
