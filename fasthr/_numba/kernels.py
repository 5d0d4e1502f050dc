"""Kernels: how each kind is compiled, and how Python and other kernels call it.

Each is compiled alone, as a serial C function that releases the GIL and cannot allocate, and calls other
kernels by symbol. (Numba would otherwise optimise a copy of every callee into every caller.)
"""

import ctypes
import functools
import inspect
import math
import os
import threading
from collections.abc import Callable
from types import FunctionType
from typing import Any, ClassVar, Concatenate, ParamSpec, TypeVar, cast, get_type_hints

import numba
from llvmlite import ir
from numba import types
from numba.extending import get_cython_function_address, lower_builtin

from fasthr._numba import adapter, cache
from fasthr._numba.adapter import cgutils, templates
from fasthr._numba.board import LEADER, MAIN_THREAD, OUT_OF_RANGE, STOPPED, WORD, WORDS, this_thread, words
from fasthr._numba.compiler import compile_serial, register_helper
from fasthr._numba.interrupts import raise_held
from fasthr._numba.memory import numba_type
from fasthr._numba.passes import run_pass

# No "nnan" or "ninf": they would remove the checks for NaN.
FLAGS = {"fastmath": {"contract", "reassoc", "nsz", "arcp"}, "error_model": "numpy"}

Function = TypeVar("Function", bound=Callable[..., Any])
Arguments = ParamSpec("Arguments")

_compiling = threading.RLock()
_helpers: set[Any] = set()
by_address: dict[int, "Kernel"] = {}
_failures: dict[int, BaseException] = {}  # by thread: why a deferred kernel could not be reached


def _after_fork() -> None:
    global _compiling
    _compiling = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=lambda: _compiling.acquire(),  # a child could not finish another thread's compile
        after_in_parent=lambda: _compiling.release(),
        after_in_child=_after_fork,
    )


class once:
    """`functools.cached_property` under a lock that a fork cannot leave held."""

    def __init__(self, compute: Callable[[Any], Any]) -> None:
        self._compute = compute

    def __get__(self, instance: Any, owner: type) -> Any:
        with _compiling:
            if self._compute.__name__ not in vars(instance):
                vars(instance)[self._compute.__name__] = self._compute(instance)
        return vars(instance)[self._compute.__name__]


class Kernel:
    """A function that Python and other kernels can call. Its annotations are its signature."""

    flags: ClassVar[dict[str, Any]] = FLAGS
    is_lean = True

    def __init__(self, function: Any) -> None:
        self.function, self.key = function, cache.key_of(function)
        hints = get_type_hints(function, include_extras=True)
        self.parameters = list(inspect.signature(function).parameters)
        self.signature = numba_type(hints["return"])(*(numba_type(hints[name]) for name in self.parameters))
        self.symbol = f"{function.__module__}.{function.__name__}"
        self._numba_type_ = types.ExternalFunction(self.symbol, self.signature)

    @once
    def callees(self) -> list["Kernel"]:
        return _callees(self.function)

    @once
    def compiled(self) -> Any:
        named = map(self.function.__globals__.get, self.function.__code__.co_names)
        for callee in (*self.callees, *(each for each in named if isinstance(each, Lapack))):
            callee.link()
        stored = cache.KernelCache(self.function, self.key)
        compiled = compile_serial(stored.function, self.signature, stored, self.is_lean, **self.flags)
        adapter.export(self.symbol, compiled.address)
        by_address[compiled.address] = self
        return compiled

    @property
    def prototype(self) -> Any:
        kinds = [self.signature.return_type, *self.signature.args]
        return ctypes.CFUNCTYPE(
            *(ctypes.c_double if kind == types.float64 else ctypes.c_int64 for kind in kinds)
        )

    @once
    def serial(self) -> Any:
        entry = self.prototype(self.compiled.address)
        return functools.partial(_within_bounds, entry) if numba.config.BOUNDSCHECK else entry

    def load(self) -> None:
        """Compile it and its callees now, or fetch them from the cache."""
        _ = self.serial

    def link(self) -> None:
        """Let a caller be compiled or loaded."""
        self.load()

    def __call__(self, *args: Any) -> Any:
        try:
            return self.serial(*args)
        finally:
            if words[STOPPED]:
                raise_held()
            if _failures and this_thread() in _failures:
                raise _failures.pop(this_thread())


def _within_bounds(entry: Any, *args: Any) -> Any:
    """A C function cannot raise, so the kernel that strays leaves its name on the board."""
    result = entry(*args)
    if name := words[OUT_OF_RANGE]:
        words[OUT_OF_RANGE] = 0
        raise IndexError(f"an index is out of range in {ctypes.string_at(name).decode()}")
    return result


class Deferred(Kernel):
    """A kernel that is compiled when first reached, and not with its callers: most fits never get there.

    Callers go through a word that holds its address. Until then that is Python's `_arrive`.
    """

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        template = templates.make_concrete_template(self.symbol, self, [self.signature])
        self._numba_type_ = types.Function(template)
        lower_builtin(self, *self.signature.args)(self._call_from_kernel)

    @once
    def _entrance(self) -> Any:
        self._callback = self.prototype(self._arrive)
        word = ctypes.c_void_p(ctypes.cast(self._callback, ctypes.c_void_p).value)
        adapter.export(f"{self.symbol}.entrance", ctypes.addressof(word))
        return word

    def link(self) -> None:
        _ = self._entrance

    def load(self) -> None:
        self._entrance.value = self.compiled.address

    def _arrive(self, *args: Any) -> Any:
        """An exception cannot pass through the callers. They get 0, and it is raised once they return."""
        thread = this_thread()
        try:
            if thread in _failures or (words[STOPPED] and thread == words[MAIN_THREAD]):
                return 0
            self.load()
            return self.prototype(self.compiled.address)(*args)
        except BaseException as error:
            is_helper = threading.get_ident() not in {each.ident for each in threading.enumerate()}
            owner = words[LEADER] if is_helper and words[LEADER] else thread
            _failures[owner] = error
            if owner == words[MAIN_THREAD]:
                words[STOPPED] = 1
            return 0

    def _call_from_kernel(self, context: Any, builder: Any, signature: Any, args: Any) -> Any:
        name, is_void = f"{self.symbol}.entrance", signature.return_type == types.void
        word = builder.module.globals.get(name) or ir.GlobalVariable(builder.module, WORD, name)
        result = ir.VoidType() if is_void else context.get_value_type(signature.return_type)
        kind = ir.FunctionType(result, [value.type for value in args]).as_pointer()
        value = builder.call(builder.inttoptr(builder.load_atomic(word, "acquire", 8), kind), args)
        return context.get_dummy_value() if is_void else value


class Lapack:
    """A routine of SciPy's LAPACK, which is imported with the first caller. Each argument is an address."""

    def __init__(self, name: str, arguments: int) -> None:
        self._name = name
        self._numba_type_ = types.ExternalFunction(f"fasthr.{name}", types.void(*[types.int64] * arguments))

    def link(self) -> None:
        adapter.export(
            f"fasthr.{self._name}", get_cython_function_address("scipy.linalg.cython_lapack", self._name)
        )


_run_pass = Kernel(run_pass)


class Pass(Kernel):
    """A loop over the data that threads may share."""

    has_parts: bool

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        hidden = 2 * self.has_parts
        given = self.signature.args[hidden:]
        if len(given) > WORDS or types.float64 in given or self.signature.return_type != types.void:
            raise TypeError(f"{self.symbol} may take {WORDS} integers, buffers or structs, and return None")
        names, self._divisor = vars(function).get("size", ((), 1))
        self._factors = [self.parameters.index(name) - hidden for name in names]
        template = templates.make_concrete_template(self.symbol, self, [types.void(*given)])
        self._numba_type_ = types.Function(template)
        lower_builtin(self, *given)(self._call_from_kernel)

    @once
    def callees(self) -> list[Kernel]:
        return [*_callees(self.function), _run_pass]

    def _call_from_kernel(self, context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def declare(symbol: str, count: int) -> Any:
            kind = ir.FunctionType(ir.VoidType(), [WORD] * count)
            return cgutils.get_or_insert_function(builder.module, kind, symbol)

        product = functools.reduce(builder.mul, (args[index] for index in self._factors), WORD(1))
        work = builder.sdiv(product, WORD(self._divisor))
        values = [declare(self.symbol, len(self.parameters)), WORD(int(self.has_parts)), work, *args]
        values = [value if value.type == WORD else builder.ptrtoint(value, WORD) for value in values]
        builder.call(declare(_run_pass.symbol, 3 + WORDS), values + [WORD(0)] * (WORDS - len(args)))
        return context.get_dummy_value()

    def __call__(self, *args: Any) -> None:
        work = math.prod(args[index] for index in self._factors) // self._divisor
        _run_pass(self.compiled.address, self.has_parts, work, *args, *[0] * (WORDS - len(args)))


class Split(Pass):
    """A kernel `f(part, parts, ...)`. Callers leave those two out, and so ask for all of the work."""

    has_parts = True


class Parallel(Pass):
    """A kernel with a `prange`. Compiled as any other it is serial; `threaded` is the same source again."""

    has_parts = False
    # Both versions must round alike, so they take the same passes, which may not reorder their arithmetic.
    is_lean = False
    flags = FLAGS | {"fastmath": {"contract"}}

    @once
    def threaded(self) -> Any:
        """As `@njit(parallel=True)`, taking buffers and structs by address. Start the pool first."""
        for callee in self.callees:
            callee.link()
        stored = cache.KernelCache(self.function, self.key, "_parallel")
        entry, self._owner = adapter.compile_parallel(stored.function, self.signature, stored, **self.flags)
        return entry


def _callees(function: Any) -> list[Kernel]:
    found = []
    for name in function.__code__.co_names:
        value = function.__globals__.get(name)
        if isinstance(value, Kernel):
            found.append(value)
        elif isinstance(value, FunctionType) and value in _helpers:
            found += _callees(value)
    return found


def kernel(function: Function) -> Function:
    return cast(Function, Kernel(function))


def deferred(function: Function) -> Function:
    """A `kernel` for what few calls need. Skipping it must leave its callers' counts and indices valid."""
    return cast(Function, Deferred(function))


def split(function: Callable[Concatenate[int, int, Arguments], None]) -> Callable[Arguments, None]:
    """Takes up to 8 integers, buffers and structs. The result must not depend on the number of parts."""
    return cast(Any, Split(function))


def parallel(function: Function) -> Function:
    """Takes up to 8 integers, buffers and structs. It is `@njit(parallel=True)` when large, in a `pool`."""
    return cast(Function, Parallel(function))


def sized(*factors: str, over: int = 1) -> Callable[[Function], Function]:
    """Below `@split` or `@parallel`: the arguments whose product, over `over`, is the work of a call.

    The unit is about one complex multiply-add on data that streams by. A `pool` launches only large calls.
    """

    def mark(function: Function) -> Function:
        vars(function)["size"] = factors, over
        return function

    return mark


def inline(function: Function) -> Function:
    """A helper that is compiled into its callers, for whatever types they give it."""
    _helpers.add(function)
    return cast(Function, register_helper(function))


@inline
def portion(part: int, parts: int, count: int) -> tuple[int, int]:
    """The range of `count` items that falls to one part."""
    return count * part // parts, count * (part + 1) // parts
