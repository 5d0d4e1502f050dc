"""What modes carry beside their table, under these keys of `_extras`, and how that follows their rows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fasthr._model import timing
from fasthr._model.shapes import Envelope

OF_MODES = ("start", "times", "gaussian_width", "envelopes")  # they change the signal that modes stand for
OF_FITS = ("names", "at_bound", "width_std", "links", "local_noise")
_BY_ROW = ("gaussian_width", *OF_FITS)


def of_rows(extras: dict[str, Any], rows: NDArray[np.intp]) -> dict[str, Any]:
    return extras | {
        key: extras[key][rows] if isinstance(extras[key], np.ndarray) else [extras[key][row] for row in rows]
        for key in _BY_ROW
        if key in extras
    }


def joined(parts: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """The entries of several fits' rows, one fit after another."""
    return {
        key: np.concatenate([part[key] for part in parts])
        if isinstance(parts[0][key], np.ndarray)
        else [entry for part in parts for entry in part[key]]
        for key in _BY_ROW
        if key in parts[0]
    }


def frozen(values: Any, dtype: Any = float) -> NDArray[Any]:
    array = np.array(values, dtype)
    array.flags.writeable = False
    return array


def read_sampling(fields: Mapping[str, Any], n_axes: int) -> dict[str, Any]:
    """From a file or a pickle: the entries that `Modes` has no argument for."""
    found: dict[str, Any] = {}
    if "times" in fields:
        found["times"] = timing.checked_times(fields["times"], [None] * n_axes, None)
    if "envelopes" in fields:
        entries = zip(fields["envelopes"], range(n_axes), strict=True)
        found["envelopes"] = [each and Envelope.from_fields(each).fields() for each, _ in entries]
    return found


def read_rows(stored: Mapping[str, Any], count: int, n_axes: int, snapshots: int) -> dict[str, Any]:
    """The same for a fit's own."""
    found: dict[str, Any] = {key: list(stored[key]) for key in ("names", "links") if key in stored}
    if any(len(entries) != count for entries in found.values()):
        raise ValueError("its names or links do not match its modes")
    for key, width, dtype in (
        ("at_bound", 3 * n_axes + 2 * snapshots, bool),
        ("width_std", 2 * n_axes, float),
        ("local_noise", 1, float),
    ):
        if key in stored:
            found[key] = frozen(stored[key], dtype).reshape(count, width)
    return found
