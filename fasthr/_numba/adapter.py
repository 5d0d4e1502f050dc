"""With `compiler`, all that fasthr needs of Numba's private interfaces. Check both when Numba changes."""

import hashlib
import pickle
from collections.abc import Iterator
from typing import Any

import numba
from llvmlite import binding
from numba.core import cgutils as cgutils
from numba.core.typeconv import Conversion as Conversion
from numba.core.typing import templates as templates

from fasthr._numba.compiler import compiler_on


def export(symbol: str, address: int | None) -> None:
    """Let compiled code refer to an address by name. Code that held the address could not be cached."""
    binding.add_symbol(symbol, address)


def processor() -> tuple[str, str]:
    """The name and the features of the processor that Numba compiles for."""
    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    if features is None:
        features = binding.get_host_cpu_features().flatten() if numba.config.ENABLE_AVX else ""
    return name or binding.get_host_cpu_name(), features


def return_index_error(context: Any, builder: Any) -> None:
    context.call_conv.return_user_exc(builder, IndexError, (builder.function.name,))


def assembly(c_function: Any) -> str:
    """Of one that was compiled in this process."""
    return str(c_function._library.get_asm_str())


def compile_parallel(function: Any, signature: Any, cache: Any, **flags: Any) -> Any:
    """The entry of `njit(parallel=True)` for one signature, which converts its arguments unasked."""
    with compiler_on():
        dispatcher = numba.njit(parallel=True, nogil=True, **flags)(function)
        dispatcher.targetctx.refresh()  # starts the runtime, which `Folder.load` leaves out
        dispatcher._cache = cache
        entry = dispatcher.compile(signature)
    return entry, dispatcher  # which owns the code


class Folder:
    """One function's entry in one of the folders that Numba would cache it in."""

    def __init__(self, function: Any, caching: Any, locator: Any) -> None:
        from numba.core.serialize import dumps

        class AnyFolder(locator):
            def __init__(self, function: Any, file: str) -> None:
                super().__init__(function, __file__)  # one folder for all rooms

            def ensure_cache_path(self) -> None:
                """Numba would pass over a read-only folder, such as the warm cache of a container image."""

        class Checked(caching.CompileResultCacheImpl):
            """LLVM would crash on damaged machine code."""

            _locator_classes = (AnyFolder,)

            def reduce(self, compiled: Any) -> Any:
                content = dumps(super().reduce(compiled))
                return hashlib.sha256(content).digest(), content

            def rebuild(self, context: Any, stored: Any) -> Any:
                if hashlib.sha256(stored[1]).digest() != stored[0]:
                    raise ValueError("an entry is damaged")
                return super().rebuild(context, pickle.loads(stored[1]))

        self._locator = locator
        self._cache = type("Cache", (caching.FunctionCache,), {"_impl_class": Checked})(function)
        self.path = str(self._cache.cache_path)

    def is_writable(self) -> bool:
        try:
            self._locator.ensure_cache_path(self._cache._impl.locator)
        except OSError:
            return False
        return True

    def load(self, signature: Any, context: Any) -> Any:
        # The public method would first load all that Numba needs to compile, a fifth of the start-up.
        return self._cache._load_overload(signature, context)

    def forget(self) -> None:
        self._cache.flush()

    def save(self, signature: Any, compiled: Any) -> None:
        self._cache.save_overload(signature, compiled)


def cache_folders(function: Any) -> Iterator[Folder]:
    """NUMBA_CACHE_DIR, the `__pycache__` beside this file, and the user's cache folder."""
    from numba.core import caching

    if numba.config.CACHE_DIR:
        yield Folder(function, caching, caching.UserProvidedCacheLocator)
    yield Folder(function, caching, caching.InTreeCacheLocator)
    yield Folder(function, caching, caching.UserWideCacheLocator)
