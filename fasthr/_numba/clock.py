"""The time, for kernels."""

import ctypes
import sys
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from fasthr._numba.memory import WORD

_INT, _TIME_UTC = ir.IntType(32), 1
_LONG = ir.IntType(8 * ctypes.sizeof(ctypes.c_long))
_timespec_get = (
    ctypes.cdll.ucrtbase._timespec64_get if sys.platform == "win32" else ctypes.CDLL(None).timespec_get
)
binding.add_symbol("fasthr.timespec_get", ctypes.cast(_timespec_get, ctypes.c_void_p).value)


@intrinsic
def nanoseconds(typing_context: Any) -> Any:
    """As `time.time_ns`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        time = cgutils.alloca_once(builder, ir.LiteralStructType([WORD, _LONG]))
        kind = ir.FunctionType(_INT, [time.type, _INT])
        builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "fasthr.timespec_get"),
            [time, _INT(_TIME_UTC)],
        )
        seconds, rest = cgutils.unpack_tuple(builder, builder.load(time), 2)
        return builder.add(builder.mul(seconds, WORD(10**9)), builder.sext(rest, WORD))

    return types.int64(), build
