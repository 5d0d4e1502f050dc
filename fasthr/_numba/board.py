"""The words that all threads share, with Python and in kernels, and atomic access to them."""

import ctypes
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic

from fasthr._numba.memory import WORD

MOST_THREADS = 1024
WORDS = 8  # that a split kernel may take. In C, surplus arguments are ignored, so one call serves them all.
LINE = 16  # words that threads may write without disturbing the neighbours' caches

# Places, a line to each group. First those of `interrupts`; EXCEPTION takes three words.
MAIN_THREAD, DEPUTY, STOPPED, EXCEPTION = range(4)
NEXT_POLL = LINE
# Of the team.
LEADER, SIZE, LAUNCH, LEAST_WORK = range(2 * LINE, 2 * LINE + 4)
# Of the pass that is under way.
BUSY = 3 * LINE
JOB, PARTS, ADDRESS, ARGUMENTS = range(4 * LINE, 4 * LINE + 4)
FINISHED = 5 * LINE
# Of each member of the crew, LINE * member further on.
OPEN, BELL, ASLEEP, RESTS_UNTIL, REST = range(6 * LINE, 6 * LINE + 5)

# Never freed, since helpers may still be reading while Python shuts down.
_COUNT = OPEN + LINE * MOST_THREADS
_calloc = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_size_t, ctypes.c_size_t)(
    ("PyMem_RawCalloc", ctypes.pythonapi)
)
_start = _calloc(_COUNT + LINE, 8)
_start += -_start % (8 * LINE)
words = memoryview((ctypes.c_int64 * _COUNT).from_address(_start)).cast("B").cast("q")
binding.add_symbol("fasthr.board", _start)

thread_id = types.ExternalFunction("PyThread_get_thread_ident", types.long_())
# The same from Python, where `threading.get_ident` would be unsigned.
this_thread = ctypes.PYFUNCTYPE(ctypes.c_long)(("PyThread_get_thread_ident", ctypes.pythonapi))


def _pointer(builder: Any, place: Any) -> Any:
    start = builder.module.globals.get("fasthr.board") or ir.GlobalVariable(
        builder.module, WORD, "fasthr.board"
    )
    return builder.gep(start, [place])


@intrinsic
def locate(typing_context: Any, place: Any) -> Any:
    """The address of a word."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ptrtoint(_pointer(builder, args[0]), WORD)

    return types.int64(types.int64), build


@intrinsic
def read(typing_context: Any, place: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(_pointer(builder, args[0]), "acquire", 8)

    return types.int64(types.int64), build


@intrinsic
def write(typing_context: Any, place: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store_atomic(args[1], _pointer(builder, args[0]), "release", 8)
        return context.get_dummy_value()

    return types.void(types.int64, types.int64), build


def _atomic(operation: str) -> Any:
    def update(typing_context: Any, place: Any, value: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.atomic_rmw(operation, _pointer(builder, args[0]), args[1], "acq_rel")

        return types.int64(types.int64, types.int64), build

    return intrinsic(update)


# Each takes (place, value), and returns what was there before.
swap, add = _atomic("xchg"), _atomic("add")
