"""How the threads of one parallel loop share the parts of split kernels.

One thread of the loop leads: it runs a whole kernel, and posts each split kernel that it reaches on a board.
The others watch the board. Whoever is free takes a part, so the leader waits only for parts that are under
way, not for a thread that is asleep, and a whole fit costs one launch.
"""

import ctypes
import sys
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable

from fasthr._numba.memory import WORD

MOST_THREADS = 1024
WORDS = 9  # that a kernel may take. In C, surplus arguments are ignored, so one call serves all kernels.

# Places on the board. Every kernel call reads the first, so it has a cache line to itself.
_LEADER, _PARTS, _ARRIVED, _RESULT, _JOB, _FINISHED, _ADDRESS, _ARGUMENTS = 0, *range(16, 23)
_TAKEN = _ARGUMENTS + WORDS  # [part]: the last job of which it was taken
_DISMISSED = -1
_PATIENCE = 1000  # turns; not for ever, since a threading layer may run the members one after another

board = np.zeros(_TAKEN + MOST_THREADS, np.int64)
if sys.platform == "win32":
    _system_yield = ctypes.windll.kernel32.SwitchToThread
else:
    _system_yield = ctypes.CDLL(None).sched_yield
binding.add_symbol("fasthr.crew", board.ctypes.data)
binding.add_symbol("fasthr.yield", ctypes.cast(_system_yield, ctypes.c_void_p).value)
_give_way = types.ExternalFunction("fasthr.yield", types.void())
_thread_id = types.ExternalFunction("PyThread_get_thread_ident", types.ulong())


def _pointer(builder: Any, place: Any) -> Any:
    start = builder.module.globals.get("fasthr.crew") or ir.GlobalVariable(
        builder.module, WORD, "fasthr.crew"
    )
    return builder.gep(start, [place])


@intrinsic
def _read(typing_context: Any, place: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(_pointer(builder, args[0]), "acquire", 8)

    return types.int64(types.int64), build


def _atomic(operation: str) -> Any:
    def update(typing_context: Any, place: Any, value: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.atomic_rmw(operation, _pointer(builder, args[0]), args[1], "acq_rel")

        return types.int64(types.int64, types.int64), build

    return intrinsic(update)


# Each takes (place, value), and returns what was there before.
_write, _add, _raise_to = _atomic("xchg"), _atomic("add"), _atomic("max")


@intrinsic
def _call(typing_context: Any, address: Any, words: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        function = builder.inttoptr(args[0], ir.FunctionType(WORD, [WORD] * len(words)).as_pointer())
        return builder.call(function, cgutils.unpack_tuple(builder, args[1]))

    return types.int64(types.int64, types.UniTuple(types.int64, len(words))), build


@register_jitable(_nrt=False)
def _take_parts(job: int, member: int) -> None:
    """A member's own part comes first, since its cache holds that data from the job before."""
    parts = _read(_PARTS)
    for turn in range(parts):
        part = (member + turn) % parts
        if _read(_TAKEN + part) < job and _raise_to(_TAKEN + part, job) < job:
            at = _ARGUMENTS
            words = _read(at), _read(at + 1), _read(at + 2), _read(at + 3)
            more = _read(at + 4), _read(at + 5), _read(at + 6), _read(at + 7)
            _call(_read(_ADDRESS), (part, parts, *words, *more))
            _add(_FINISHED, 1)


def share(address: int, a: int, b: int, c: int, d: int, e: int, f: int, g: int, h: int) -> None:
    """Run all parts of the split kernel at `address`: with the crew if this thread leads one, else alone."""
    leader, words = _read(_LEADER), (a, b, c, d, e, f, g, h)
    if leader == 0 or leader != numba.int64(_thread_id()):
        _call(address, (0, 1, *words))
        return
    for index, word in enumerate(words):
        _write(_ARGUMENTS + index, word)
    _write(_ADDRESS, address)
    _write(_FINISHED, 0)
    _take_parts(_add(_JOB, 1) + 1, 0)
    while _read(_FINISHED) < _read(_PARTS):
        _give_way()


@register_jitable(_nrt=False)
def _serve(member: int, address: int, words: tuple[int, ...]) -> None:
    # Member 0 should lead, so that data stays in the same core's cache from frame to frame.
    for _ in range(_PATIENCE if member else 0):
        if _read(_ARRIVED) == 0:
            _give_way()
    if _add(_ARRIVED, 1) == 0:
        _write(_LEADER, _thread_id())
        _write(_RESULT, _call(address, words))
        _write(_LEADER, 0)
        _write(_JOB, _DISMISSED)
    while _read(_JOB) != _DISMISSED:
        _take_parts(_read(_JOB), member)
        _give_way()


def run_with_crew(address: int, size: int, words: tuple[int, ...]) -> int:
    """Call the kernel at `address`, with `size` threads for its split kernels. One crew at a time."""
    for place in range(_PARTS, _TAKEN + size):
        _write(place, 0)
    _write(_PARTS, size)
    for member in numba.prange(size):
        _serve(numba.int64(member), address, words)
    return int(_read(_RESULT))
