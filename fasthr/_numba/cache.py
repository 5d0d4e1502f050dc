"""The disk cache of compiled kernels: Numba's, keyed on their callees too, and usable when read-only."""

import contextlib
import functools
import hashlib
import re
import sys
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba.core import caching

from fasthr._numba.simd import STRIP

# Called with a kernel's name before it is compiled, that is, when the cache does not have it.
compile_listeners: list[Callable[[str], None]] = []
# Where kernels were loaded from or saved to. None stands for those that could not be saved.
folders: set[str | None] = set()


@functools.cache
def _sources(module: str) -> dict[str, bytes]:
    """The text of a kernel module and of all that it imports from this package."""
    text = Path(sys.modules[module].__file__ or "").read_bytes()
    found = {module: text}
    for imported in re.findall(rb"^from (fasthr\.[\w.]+) import \(?\s*(\w+)", text, re.MULTILINE):
        home = b".".join(imported).decode()
        found |= _sources(home if home in sys.modules else imported[0].decode())
    return found


@functools.cache
def _digest(module: str) -> str:
    sources = sorted(_sources(module).items())
    return hashlib.sha256(repr((sources, STRIP, numba.config.BOUNDSCHECK)).encode()).hexdigest()[:12]


def keyed_copy(function: Any) -> Any:
    """`function` renamed after its sources: Numba's cache would miss an edit to a callee in another file."""
    copy = FunctionType(function.__code__, function.__globals__, function.__name__)
    copy.__qualname__ = f"{function.__name__}_{_digest(function.__module__)}"
    return copy


def _accepting_read_only(locator: Any) -> Any:
    """Numba passes over a folder that it cannot write to, such as the warmed cache of a container image."""

    class Locator(locator):
        def __init__(self, function: Any, file: str) -> None:
            super().__init__(function, file)
            self._index = f"*.{function.__qualname__}-*.nbi"

        def ensure_cache_path(self) -> None:
            try:
                super().ensure_cache_path()
            except OSError:
                if not any(Path(self.get_cache_path()).glob(self._index)):
                    raise

    return Locator


class _Storage(caching.CompileResultCacheImpl):
    _locator_classes = tuple(map(_accepting_read_only, caching.CacheImpl._locator_classes))


class _DiskCache(caching.FunctionCache):
    _impl_class = _Storage


class KernelCache(caching.NullCache):
    """Takes the place of a dispatcher's cache. A disk that fails costs a compile, and is no error."""

    def __init__(self, function: Any) -> None:
        self._name = function.__name__
        try:
            self._disk = _DiskCache(function)
        except RuntimeError:  # no folder will do
            self._disk = caching.NullCache()

    def load_overload(self, signature: Any, context: Any) -> Any:
        # The public method would first load all that Numba needs to compile, a fifth of the start-up.
        with contextlib.suppress(OSError):
            if (
                self._disk.cache_path
                and (compiled := self._disk._load_overload(signature, context)) is not None
            ):
                folders.add(self._disk.cache_path)
                return compiled
        for listener in compile_listeners:
            listener(self._name)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            self._disk.save_overload(signature, compiled)
        except OSError:
            folders.add(None)
        else:
            folders.add(self._disk.cache_path)
