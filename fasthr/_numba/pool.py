"""Passes as launches in Numba's thread pool: one `@njit(parallel=True)` call for each.

Only Python makes those calls, since a cached serial function that links a cached parallel one can crash. So a
kernel that reaches a large pass takes the GIL and asks `launch`.
"""

import multiprocessing
import threading
import time
import warnings
from collections.abc import Callable
from typing import Any

import numba
from numba import prange, types

from fasthr._numba.board import (
    ADDRESS,
    ARGUMENTS,
    CALLBACK,
    DEPUTY,
    FINISHED,
    LEAST_WORK,
    MAIN_THREAD,
    SIZE,
    STOPPED,
    WORK,
    read,
    this_thread,
    thread_id,
    words,
    write,
)
from fasthr._numba.crew import run_part
from fasthr._numba.interrupts import hold_exception, interrupted, release_gil, take_gil
from fasthr._numba.kernels import Kernel, Parallel, by_address
from fasthr._numba.pacing import Pacing

_OUTLASTS_PATIENCE = 2**27  # in the units of `sized`: Ctrl-C must not wait for the end of such a pass

_call_object = types.ExternalFunction("PyObject_CallNoArgs", types.intp(types.intp))
_drop = types.ExternalFunction("Py_DecRef", types.void(types.intp))
_report = types.ExternalFunction("PyErr_WriteUnraisable", types.void(types.intp))
pacing = Pacing()


@Parallel
def _run_parts(parts: int) -> None:
    for part in prange(parts):
        run_part(numba.int64(part), parts)


@Kernel
def ask_python() -> bool:
    """Have the pass on the board launched. False if it was not."""
    if interrupted():
        return False
    write(FINISHED, 0)
    state = take_gil()
    result = _call_object(read(CALLBACK))
    if result:
        _drop(result)
    elif thread_id() == read(MAIN_THREAD):
        hold_exception()
    else:
        _report(0)
    release_gil(state)
    return read(FINISHED) != 0


def launch() -> None:
    """Run the pass on the board."""
    address, work, is_paced = words[ADDRESS], words[WORK], words[LEAST_WORK] > 0
    kernel, is_serial = by_address[address], is_paced and pacing.wants_yardstick(address, work)
    arguments = words[ARGUMENTS : ARGUMENTS + len(kernel.parameters)].tolist()
    if isinstance(kernel, Parallel):
        loop = kernel.serial if is_serial else kernel.threaded
    elif is_serial:
        loop, arguments = kernel.serial, [0, 1, *arguments[:-2]]
    else:
        loop, arguments = _run_parts.threaded, [words[SIZE]]
    began = time.perf_counter()
    if work >= _OUTLASTS_PATIENCE and this_thread() == words[MAIN_THREAD]:
        _through_deputy(loop, arguments)
    else:
        loop(*arguments)
    words[FINISHED] = 1
    if is_paced:
        pacing.record(address, work, time.perf_counter() - began, was_serial=is_serial)
        words[LEAST_WORK] = pacing.least_work()


def _through_deputy(loop: Callable[..., None], arguments: list[Any]) -> None:
    """A thread that waits for the pool hears no signal, so let another one wait."""
    done = threading.Event()
    errors: list[BaseException] = []

    def deputise() -> None:
        try:
            words[DEPUTY] = this_thread()
            numba.set_num_threads(words[SIZE])
            loop(*arguments)
        except Exception as error:
            errors.append(error)
        finally:
            words[DEPUTY] = 0
            done.set()

    deputy = threading.Thread(target=deputise, name="fasthr")
    try:
        deputy.start()
        while not done.wait(0.1):  # on Windows, Ctrl-C does not interrupt a wait
            pass
    except BaseException as error:
        errors.append(error)
        words[STOPPED] = 1
        while deputy.is_alive() and not done.is_set():  # it still works on the caller's buffers
            try:
                done.wait(0.1)
            except BaseException as again:
                errors.append(again)
        words[STOPPED] = 0
    if errors:
        raise errors[0]
    deputy.join()


def layer() -> str | None:
    """Numba's threading layer, or None while the pool has not been started."""
    try:
        return str(numba.threading_layer())
    except ValueError:
        return None


def start() -> None:
    if layer() is not None:
        return
    start_method = multiprocessing.get_start_method(allow_none=True)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*TBB.*")  # Numba falls back to another layer by itself
        try:
            numba.get_num_threads()
        finally:
            multiprocessing.set_start_method(start_method, force=True)  # which Numba has just fixed for good
