"""The codes of `Fit.warnings`, and the line that explains each."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

CODES = ("onset", "outliers", "out_of_phase", "misfit", "alias", "unresolved")  # causes before their effects
_MOST_LISTED = 4


class Words(NamedTuple):
    """How the reader spells the options."""

    robust: str = "robust=True"
    n_modes: str = "n_modes"
    band: str = "band"
    skipped: int = 0  # samples that were cut off before the fit


def _listing(noun: str, items: Sequence[Any]) -> str:
    more = f" and {len(items) - _MOST_LISTED} more" if len(items) > _MOST_LISTED else ""
    return f"{noun}{'s' * (len(items) != 1)} {', '.join(map(str, items[:_MOST_LISTED]))}{more}"


def explain(code: str, seen: dict[str, Any], ids: list[int], lengths: Sequence[int], words: Words) -> str:
    """What was seen, where, and what to try. `ids` are those of the fit's rows."""
    if code == "onset":
        along = f" of axis {seen['axis']}" * (len(lengths) > 1)
        start = seen["sample"] + words.skipped
        return (
            f"the signal is quiet until sample {start}{along}, as no decay is; {words.robust} fits from there"
        )
    if code == "outliers":
        indices = np.transpose(np.unravel_index(seen["samples"], lengths))
        indices[:, -1] += words.skipped
        places = [row[0] if len(row) == 1 else tuple(row) for row in indices.tolist()]
        kind = "clipped" if seen["clipped"] else "far off the fit"
        return f"{_listing('sample', places)}: {kind}; {words.robust} leaves such samples out"
    if code == "out_of_phase" and not seen["frequency"]:
        return (
            "lines of one phase do not explain this signal: do not trust the integrals, and fit free phases"
        )
    if code == "out_of_phase":
        peaks = _listing("peak", [f"at frequency {value:.6g}" for value in seen["frequency"]])
        return f"not listed, since out of phase with the lines: {peaks}; a fit with free phases gives them"
    if code == "misfit":
        place = ", ".join(f"{value:.6g}" for value in seen["frequency"])
        peak = f"has a peak at frequency {place}, {seen['excess']:.3g} times the detection limit"
        what = peak if seen["excess"] > 1 else "is too uneven for noise"
        if seen.get("of_lines"):
            return f"the residual {what}: the lines differ in shape, so trust sums over multiplets most"
        return f"the residual {what}; try more modes, a {words.band}, or {words.robust}"
    rows = np.flatnonzero(np.isin(ids, seen["ids"])).tolist()
    modes = _listing("mode", rows) if rows else "a mode that is not shown"
    if code == "alias":
        return f"{modes}: another frequency fits the measured samples as well; a {words.band} chooses one"
    return (
        f"{modes}: too near another mode or its own mirror image for error bars to hold; "
        f"try a longer record, or a lower {words.n_modes}"
    )
