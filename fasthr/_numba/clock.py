"""The time, for kernels."""

import ctypes
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from fasthr._numba.adapter import cgutils
from fasthr._numba.board import WORD
from fasthr._numba.foreign import system_function

_INT, _TIME_UTC = ir.IntType(32), 1
_LONG = ir.IntType(8 * ctypes.sizeof(ctypes.c_long))
_TIMESPEC_GET = system_function("timespec_get", "ucrtbase", "_timespec64_get")


@intrinsic
def nanoseconds(typing_context: Any) -> Any:
    """As `time.time_ns`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        time = cgutils.alloca_once(builder, ir.LiteralStructType([WORD, _LONG]))
        kind = ir.FunctionType(_INT, [time.type, _INT])
        builder.call(
            cgutils.get_or_insert_function(builder.module, kind, _TIMESPEC_GET),
            [time, _INT(_TIME_UTC)],
        )
        seconds, rest = cgutils.unpack_tuple(builder, builder.load(time), 2)
        return builder.add(builder.mul(seconds, WORD(10**9)), builder.sext(rest, WORD))

    return types.int64(), build
