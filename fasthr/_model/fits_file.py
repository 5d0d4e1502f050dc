"""The JSON file behind `Fits.save` and `Fits.load`; docs/batches.md describes it."""

import math
import os
from typing import Any

import numpy as np

from fasthr._model import storage
from fasthr._model.modes import _from_fields

FORMAT = "fasthr.fits"
VERSION = 1


def fields_of(fits: Any) -> dict[str, Any]:
    """Each signal is stored as its `Fit` would be, in C order."""
    return {
        "format": FORMAT,
        "version": VERSION,
        "shape": list(fits.shape),
        "least_modes": fits._width,
        "empty": fits._modes[:0]._fields(),  # so that a batch of no signals keeps its axes
        "fits": [fields_of_signal(fit) for fit in fits.flat],
        "errors": {str(place): message for place, message in fits._errors.items()},
    }


def fields_of_signal(fit: Any) -> dict[str, Any]:
    """Uneven times are the same for all, so only "empty" has them."""
    return {key: value for key, value in fit._fields().items() if key != "times"}


def load(kind: Any, path: str | os.PathLike[str]) -> Any:
    fields = storage.read(path, FORMAT, VERSION)
    try:
        empty: Any = _from_fields(fields["empty"])
        fits: list[Any] = [_from_fields(each) for each in fields["fits"]]
        errors = {int(place): str(message) for place, message in fields["errors"].items()}
        shape = np.empty(len(fits), bool).reshape(fields["shape"]).shape
        if not shape or not all(0 <= place < math.prod(shape) for place in errors):
            raise ValueError("its shape does not match its signals")
        modes = empty._with_table(np.concatenate([fit._table for fit in (empty, *fits)]))
        counts, summaries = [len(fit) for fit in fits], [fit._summary for fit in fits]
        times = {} if empty.times is None else {"times": empty.times}
        extras = {place: fit._extras | times for place, fit in enumerate(fits)}
        return kind._wrap(modes, counts, summaries, errors, int(fields["least_modes"]), extras, shape)
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is a damaged fits file ({type(error).__name__}: {error})") from error
