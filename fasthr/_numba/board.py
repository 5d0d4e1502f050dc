"""The words that all threads share, with Python and in kernels, and atomic access to them."""

import ctypes
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from fasthr._numba import adapter
from fasthr._numba.adapter import cgutils

WORD = ir.IntType(64)
MOST_THREADS = 1024
WORDS = 8  # that a split kernel may take. In C, surplus arguments are ignored, so one call serves them all.
LINE = 16  # words that threads may write without disturbing the neighbours' caches

# Places, a line to each group. First those of errors and `interrupts`; EXCEPTION takes three words.
OUT_OF_RANGE, MAIN_THREAD, DEPUTY, STOPPED, EXCEPTION = range(5)
NEXT_POLL = LINE
# Of the team.
LEADER, SIZE, SHARER, CALLBACK, LEAST_WORK = range(2 * LINE, 2 * LINE + 5)
# Of the pass that is under way.
BUSY, HAS_PARTS, WORK = range(3 * LINE, 3 * LINE + 3)
JOB, PARTS, ADDRESS, ARGUMENTS = range(4 * LINE, 4 * LINE + 4)
FINISHED = 5 * LINE
# Of each member of the crew, LINE * member further on.
OPEN, BELL, ASLEEP, RESTS_UNTIL, REST = range(6 * LINE, 6 * LINE + 5)


def python_function(name: str, result: Any, *arguments: Any) -> Any:
    """Of Python's C API, without changing the prototypes that `ctypes.pythonapi` shares with others."""
    return ctypes.PYFUNCTYPE(result, *arguments)((name, ctypes.pythonapi))


# Never freed, since helpers may still be reading while Python shuts down.
_COUNT = OPEN + LINE * MOST_THREADS
_calloc = python_function("PyMem_RawCalloc", ctypes.c_void_p, ctypes.c_size_t, ctypes.c_size_t)
_start = _calloc(_COUNT + LINE, 8)
_start += -_start % (8 * LINE)
words = memoryview((ctypes.c_int64 * _COUNT).from_address(_start)).cast("B").cast("q")
adapter.export("fasthr.board", _start)

thread_id = types.ExternalFunction("PyThread_get_thread_ident", types.long_())
# The same from Python, where `threading.get_ident` would be unsigned.
this_thread = python_function("PyThread_get_thread_ident", ctypes.c_long)


def pointer_to(builder: Any, place: Any) -> Any:
    start = builder.module.globals.get("fasthr.board") or ir.GlobalVariable(
        builder.module, WORD, "fasthr.board"
    )
    return builder.gep(start, [place])


@intrinsic
def locate(typing_context: Any, place: Any) -> Any:
    """The address of a word."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ptrtoint(pointer_to(builder, args[0]), WORD)

    return types.int64(types.int64), build


@intrinsic
def read(typing_context: Any, place: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(pointer_to(builder, args[0]), "acquire", 8)

    return types.int64(types.int64), build


@intrinsic
def write(typing_context: Any, place: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store_atomic(args[1], pointer_to(builder, args[0]), "release", 8)
        return context.get_dummy_value()

    return types.void(types.int64, types.int64), build


def _atomic(operation: str) -> Any:
    def update(typing_context: Any, place: Any, value: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.atomic_rmw(operation, pointer_to(builder, args[0]), args[1], "acq_rel")

        return types.int64(types.int64, types.int64), build

    return intrinsic(update)


# Each takes (place, value), and returns what was there before.
swap, add = _atomic("xchg"), _atomic("add")


@intrinsic
def call(typing_context: Any, address: Any, arguments: Any) -> Any:
    """The kernel at `address`, with a tuple of words."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        function = builder.inttoptr(args[0], ir.FunctionType(WORD, [WORD] * len(arguments)).as_pointer())
        return builder.call(function, cgutils.unpack_tuple(builder, args[1]))

    return types.int64(types.int64, types.UniTuple(types.int64, len(arguments))), build
