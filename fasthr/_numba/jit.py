"""The JIT policy: compiler flags, caching, and when work is spread over threads.

Each kernel is compiled alone, as a serial C function that releases the GIL and cannot allocate, and calls
other kernels by symbol. (Numba would otherwise optimise a copy of every callee into every caller.)

A `@split` kernel works on one part of its data. Inside `with team(n)`, a kernel that leads to one is called
from an `@njit(parallel=True)` loop, whose threads share the parts (see `crew`). Only Python enters that loop.
"""

import ctypes
import functools
import inspect
import multiprocessing
import os
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from types import FunctionType
from typing import Any, Concatenate, ParamSpec, TypeVar, cast, get_type_hints

import numba
from llvmlite import binding, ir
from numba import types
from numba.core.ccallback import CFunc
from numba.core.cgutils import get_or_insert_function
from numba.core.typing.templates import make_concrete_template
from numba.extending import lower_builtin, register_jitable

from fasthr._numba import crew
from fasthr._numba.board import STOPPED, words
from fasthr._numba.cache import KernelCache, keyed_copy
from fasthr._numba.interrupts import raise_held
from fasthr._numba.memory import WORD, numba_type

# Below this many samples, launching threads costs more than they save.
PARALLEL_SAMPLES = 100_000

# No "nnan" or "ninf": they would remove the checks for NaN.
_FLAGS = {"fastmath": {"contract", "reassoc", "nsz", "arcp"}, "error_model": "numpy", "_nrt": False}

Function = TypeVar("Function", bound=Callable[..., Any])
Arguments = ParamSpec("Arguments")


class _State:
    """What belongs to one process, and so starts anew after a fork."""

    def __init__(self, *, forked: bool) -> None:
        self.compiling = threading.RLock()
        self.launching = threading.Lock()
        self.team_leader: int | None = None
        self.team_size = 1
        self.forked = forked


def _started_layer() -> str | None:
    try:
        return str(numba.threading_layer())
    except ValueError:
        return None


def _after_fork() -> None:
    global _state
    _state = _State(forked=True)
    crew.board[:] = 0


# A worker process that has a thread pool before this import may have inherited it by a fork.
_state = _State(forked=multiprocessing.parent_process() is not None and _started_layer() is not None)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=lambda: _state.compiling.acquire(),  # a child could not finish another thread's compile
        after_in_parent=lambda: _state.compiling.release(),
        after_in_child=_after_fork,
    )


def _compile(dispatcher: Any, function: Any, *signature: Any) -> Any:
    dispatcher._cache = KernelCache(function)
    dispatcher.compile(*signature)
    return dispatcher


class _once:
    """`functools.cached_property` without its lock, which a fork could leave held."""

    def __init__(self, compute: Callable[[Any], Any]) -> None:
        self._compute = compute

    def __get__(self, instance: Any, owner: type) -> Any:
        with _state.compiling:
            if self._compute.__name__ not in vars(instance):
                vars(instance)[self._compute.__name__] = self._compute(instance)
        return vars(instance)[self._compute.__name__]


class Kernel:
    """A function that Python and other kernels can call. Its annotations are its signature."""

    def __init__(self, function: Any) -> None:
        self.function = function
        hints = get_type_hints(function, include_extras=True)
        arguments = [numba_type(hints[name]) for name in inspect.signature(function).parameters]
        self.signature = numba_type(hints["return"])(*arguments)
        self.symbol = f"{function.__module__}.{function.__name__}"
        self._numba_type_ = types.ExternalFunction(self.symbol, self.signature)

    @_once
    def callees(self) -> list["Kernel"]:
        return _callees(self.function)

    @_once
    def has_parts(self) -> bool:
        return any(callee.has_parts for callee in self.callees)

    @_once
    def spreads(self) -> bool:
        """Whether a team can speed it up. The parallel loop passes whole words only."""
        kinds = [self.signature.return_type, *self.signature.args]
        return bool(self.has_parts) and types.float64 not in kinds and len(kinds) <= 1 + crew.WORDS

    @_once
    def compiled(self) -> Any:
        for callee in self.callees:
            callee.load()
        function, signature = keyed_copy(self.function), (self.signature.args, self.signature.return_type)
        compiled = _compile(CFunc(function, signature, {}, _FLAGS), function)
        binding.add_symbol(self.symbol, compiled.address)
        return compiled

    @_once
    def serial(self) -> Any:
        kinds = [self.signature.return_type, *self.signature.args]
        words = [ctypes.c_double if kind == types.float64 else ctypes.c_int64 for kind in kinds]
        return ctypes.CFUNCTYPE(*words)(self.compiled.address)

    def load(self) -> None:
        """Compile it and its callees now, or fetch them from the cache."""
        _ = self.serial

    def __call__(self, *args: Any) -> Any:
        try:
            if _state.team_leader == threading.get_ident() and self.spreads:
                return _launch(self, args)
            return self.serial(*args)
        finally:
            if words[STOPPED]:
                raise_held()


def _launch(kernel: Kernel, args: tuple[Any, ...]) -> int:
    words = [int(getattr(argument, "_as_parameter_", argument)) for argument in args]
    padded = (*words, *[0] * (crew.WORDS - len(words)))
    return int(launcher()(kernel.compiled.address, _state.team_size, padded))


class Split(Kernel):
    """A kernel `f(part, parts, ...)`. Callers leave those two out, and so ask for all of the work."""

    has_parts = True

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        whole = types.void(*self.signature.args[2:])
        self._numba_type_ = types.Function(make_concrete_template(self.symbol, self, [whole]))
        lower_builtin(self, *whole.args)(self._call_whole)

    @_once
    def callees(self) -> list[Kernel]:
        return [*_callees(self.function), _share]

    def _call_whole(self, context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def declare(symbol: str, count: int) -> Any:
            return get_or_insert_function(
                builder.module, ir.FunctionType(ir.VoidType(), [WORD] * count), symbol
            )

        values = [declare(self.symbol, 2 + len(args)), *args]
        words = [value if value.type == WORD else builder.ptrtoint(value, WORD) for value in values]
        builder.call(declare(_share.symbol, crew.WORDS), words + [WORD(0)] * (crew.WORDS - len(words)))
        return context.get_dummy_value()

    def __call__(self, *args: Any) -> None:
        try:
            if _state.team_leader == threading.get_ident():
                _launch(_share, (self.compiled.address, *args))
            else:
                self.serial(0, 1, *args)
        finally:
            if words[STOPPED]:
                raise_held()


_share = Kernel(crew.share)
_helpers: set[Any] = set()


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


def split(function: Callable[Concatenate[int, int, Arguments], None]) -> Callable[Arguments, None]:
    """Takes up to 8 integers, buffers and structs, and calls no other split kernel.

    The result must not depend on the number of parts."""
    return cast(Any, Split(function))


def inline(function: Function) -> Function:
    """A helper that is compiled into its callers, for whatever types they give it."""
    _helpers.add(function)
    return cast(Function, register_jitable(forceinline=True, **_FLAGS)(function))


def preload(*kernels: Any, parallel: bool = False) -> None:
    for each in kernels:
        each.load()
    if parallel:
        with team(2):
            pass


@inline
def portion(part: int, parts: int, count: int) -> tuple[int, int]:
    """The range of `count` items that falls to one part."""
    return count * part // parts, count * (part + 1) // parts


@functools.cache
def launcher() -> Any:
    """The compiled parallel loop. Asking for it starts Numba's thread pool."""
    function, start_method = keyed_copy(crew.run_with_crew), multiprocessing.get_start_method(allow_none=True)
    with _state.compiling, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*TBB.*")  # Numba falls back to another layer by itself
        try:
            numba.get_num_threads()  # starts the pool
        finally:
            multiprocessing.set_start_method(start_method, force=True)  # which Numba has just fixed for good
        signature = types.int64(types.int64, types.int64, types.UniTuple(types.int64, crew.WORDS))
        dispatcher = numba.njit(parallel=True, nogil=True)(function)
        dispatcher.targetctx.refresh()  # starts Numba's runtime, which a cached kernel goes without
        compiled = _compile(dispatcher, function, signature)
    compiled.disable_compile()
    return compiled


def available_threads() -> int:
    return int(numba.config.NUMBA_NUM_THREADS)


def threads_for(samples: int, most: int | None = None) -> int:
    """The threads that a job of this size gains from."""
    return 1 if samples < PARALLEL_SAMPLES else min(most or available_threads(), available_threads())


def team(threads: int) -> AbstractContextManager[None]:
    """Spread split kernels over up to `threads`, or stay serial where Numba's layer would crash."""
    return _ALONE if threads == 1 else _team(threads)


_ALONE = nullcontext()


@contextmanager
def _team(threads: int) -> Iterator[None]:
    state, size = _state, min(threads, available_threads(), crew.MOST_THREADS)
    # OpenMP kills a forked child, and the workqueue layer aborts when two threads enter it.
    if size < 2 or state.forked or not state.launching.acquire(blocking=False):
        yield
        return
    try:
        launcher()
        previous = numba.get_num_threads()
        if _started_layer() != "workqueue" or threading.active_count() == 1:
            numba.set_num_threads(size)  # for this thread only
            state.team_leader, state.team_size = threading.get_ident(), size
        try:
            yield
        finally:
            state.team_leader = None
            numba.set_num_threads(previous)
    finally:
        state.launching.release()
