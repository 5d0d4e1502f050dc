"""Ctrl-C for kernels: they run Python's signal handlers now and then, and unwind if one raises."""

import ctypes
import os
import threading

from numba import types

from fasthr._numba.board import (
    DEPUTY,
    EXCEPTION,
    LEADER,
    MAIN_THREAD,
    NEXT_POLL,
    STOPPED,
    locate,
    python_function,
    read,
    this_thread,
    thread_id,
    words,
    write,
)
from fasthr._numba.clock import nanoseconds
from fasthr._numba.compiler import register_helper

_BETWEEN_POLLS = 100_000_000  # ns. Taking the GIL from a busy thread costs 5 ms.
_BRIEF = 2**22  # multiply-adds that take a few milliseconds

take_gil = types.ExternalFunction("PyGILState_Ensure", types.intc())
release_gil = types.ExternalFunction("PyGILState_Release", types.void(types.intc))
_python_state = types.ExternalFunction("PyGILState_GetThisThreadState", types.intp())
_run_handlers = types.ExternalFunction("PyErr_CheckSignals", types.intc())
_fetch = types.ExternalFunction("PyErr_Fetch", types.void(types.int64, types.int64, types.int64))
_restore = python_function("PyErr_Restore", None, *[ctypes.c_void_p] * 3)


@register_helper
def hold_exception() -> None:
    """With the GIL, on the main thread: set aside the exception that is being raised, for `raise_held`."""
    _fetch(locate(EXCEPTION), locate(EXCEPTION + 1), locate(EXCEPTION + 2))
    write(STOPPED, 1)


@register_helper
def interrupted() -> bool:
    """For kernels: whether to return early, since a signal handler has raised.

    It then stays true until the outermost kernel is back in Python, whose call raises that exception. Only
    work for the main thread is ever interrupted. It costs one reading of the clock.
    """
    thread, main = thread_id(), read(MAIN_THREAD)
    if read(STOPPED):
        # A thread that Python does not know is a helper of the team's leader.
        return thread == main or thread == read(DEPUTY) or (read(LEADER) == main and _python_state() == 0)
    if thread != main:
        return False
    now = nanoseconds()
    if 0 < read(NEXT_POLL) - now <= _BETWEEN_POLLS:  # the clock may have been set back
        return False
    state = take_gil()
    if _run_handlers() < 0:
        hold_exception()
    release_gil(state)
    write(NEXT_POLL, nanoseconds() + _BETWEEN_POLLS)
    return read(STOPPED) != 0


@register_helper
def interrupted_in(work: int) -> bool:
    """`interrupted`, within a loop of `work` multiply-adds in all. A brief one does not read the clock."""
    return work > _BRIEF and interrupted()


def raise_held() -> None:
    """Once a kernel has returned and STOPPED is set."""
    if this_thread() == words[MAIN_THREAD]:
        held = words[EXCEPTION], words[EXCEPTION + 1], words[EXCEPTION + 2]
        words[STOPPED] = words[EXCEPTION] = words[EXCEPTION + 1] = words[EXCEPTION + 2] = 0
        _restore(*held)


def _after_fork() -> None:
    words[MAIN_THREAD], words[DEPUTY], words[STOPPED] = this_thread(), 0, 0


words[MAIN_THREAD] = ctypes.c_long(threading.main_thread().ident or 0).value
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
