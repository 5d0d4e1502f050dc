"""Keeping the last few workspaces, so that one-shot calls in a loop cost what a plan does."""

from collections.abc import Hashable
from typing import Any

import numpy as np

_MOST_ENTRIES = 8
_MOST_BYTES = 2**28  # in all

_shelf: dict[Hashable, tuple[Any, int]] = {}


def take(key: Hashable) -> Any:
    """The workspace under `key`, or None. It is off the shelf while in use, so no two threads share it."""
    try:
        return _shelf.pop(key)[0]
    except (KeyError, TypeError):  # also options that cannot be hashed
        return None


def put_back(key: Hashable, workspace: Any, nbytes: int) -> None:
    if key is None or nbytes > _MOST_BYTES:
        return
    _shelf[key] = workspace, nbytes
    if len(_shelf) > 1:
        entries = list(_shelf.copy().items())
        total = sum(size for _, (_, size) in entries)
        while len(entries) > _MOST_ENTRIES or total > _MOST_BYTES:
            oldest, (_, size) = entries.pop(0)
            _shelf.pop(oldest, None)
            total -= size


def key_of(*values: Any) -> Hashable:
    """Equal only for values of the same types: 1 is a valid count, and True is not. None if too large."""
    key: list[Any] = []
    for value in values:
        kind = type(value)
        if kind in _PLAIN or hasattr(kind, "_is_a_key"):
            key += kind, value
        elif kind in (tuple, list) and len(value) <= 32 and (inner := key_of(*value)) is not None:
            key += kind, inner
        elif isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject and value.size <= 2**20:
            key += value.dtype, value.shape, value.tobytes()
        else:
            return None
    return tuple(key)


_PLAIN = frozenset({type(None), bool, int, float, str})
