"""The disk cache of compiled kernels. Whatever goes wrong with it costs a compile, and is no error."""

import contextlib
import functools
import hashlib
import sys
import warnings
from collections.abc import Callable, Iterator
from types import FunctionType
from typing import Any

import numba

from fasthr._numba import adapter, sources
from fasthr._numba.simd import STRIP

# Called with a kernel's name before it is compiled, that is, when the cache does not have it.
compile_listeners: list[Callable[[str], None]] = []
# Where kernels were loaded from or saved to. None stands for those that could not be saved.
folders: set[str | None] = set()
_has_warned = False


@contextlib.contextmanager
def _forgiven() -> Iterator[None]:
    global _has_warned
    try:
        yield
    except Exception as error:
        if not _has_warned:
            _has_warned = True
            message = f"fasthr's compile cache failed ({type(error).__name__}: {error}); compiling instead"
            try:
                warnings.warn(message, RuntimeWarning, stacklevel=1)
            except RuntimeWarning:  # warnings are errors here, but this must not be one
                print(message, file=sys.stderr)


@functools.cache
def _target() -> bytes:
    return repr((adapter.processor(), STRIP, bool(numba.config.BOUNDSCHECK))).encode()


def key_of(function: Any) -> str | None:
    """Numba's own key would miss an edit to a callee in another file. Ask on import, before any edit."""
    with _forgiven():
        return hashlib.sha256(sources.digest(function.__code__.co_filename) + _target()).hexdigest()[:12]
    return None


class KernelCache:
    """Takes the place of Numba's cache for `self.function`: a copy of the function, named after its key."""

    def __init__(self, function: Any, key: str | None, variant: str = "") -> None:
        self.function = FunctionType(function.__code__, function.__globals__, function.__name__)
        self.function.__qualname__ = f"{function.__name__}{variant}_{key}"
        self._has_key = key is not None
        self._writable: adapter.Folder | None = None

    def load_overload(self, signature: Any, context: Any) -> Any:
        with _forgiven():
            for folder in adapter.cache_folders(self.function) if self._has_key else ():
                is_sound = False
                with _forgiven():
                    with contextlib.suppress(NotADirectoryError, PermissionError):  # not ours to read
                        if (compiled := folder.load(signature, context)) is not None:
                            folders.add(folder.path)
                            return compiled
                    is_sound = True
                if folder.is_writable():
                    if not is_sound:
                        folder.forget()  # saving would read the damaged index
                    self._writable = folder
                    break
        for listener in compile_listeners:
            listener(self.function.__name__)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        path = None
        if self._writable is not None:
            with _forgiven():
                self._writable.save(signature, compiled)
                path = self._writable.path
        folders.add(path)
