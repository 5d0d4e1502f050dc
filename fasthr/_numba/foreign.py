"""Functions of other libraries, for kernels to call."""

import ctypes
import sys

from fasthr._numba import adapter


def system_function(posix: str, library: str, windows: str) -> str:
    """The symbol of the C library's function `posix`, or on Windows of that library's."""
    function = ctypes.CDLL(library)[windows] if sys.platform == "win32" else ctypes.CDLL(None)[posix]
    adapter.export(f"fasthr.{posix}", ctypes.cast(function, ctypes.c_void_p).value)
    return f"fasthr.{posix}"
