"""When work is spread over threads, and over how many."""

import multiprocessing
import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

import numba

from fasthr._numba import crew, pool
from fasthr._numba.board import (
    BUSY,
    CALLBACK,
    LEADER,
    LEAST_WORK,
    MOST_THREADS,
    SHARER,
    SIZE,
    this_thread,
    words,
)
from fasthr._numba.kernels import Kernel

# Below this many samples, threads cost more than they save.
PARALLEL_SAMPLES = 100_000

_ALONE = nullcontext()
_FORKED_WITHOUT_EXEC = 0x40  # among Linux's flags of a process


def _was_forked() -> bool:
    try:
        with open("/proc/self/stat", "rb") as status:
            flags = int(status.read().rpartition(b")")[2].split()[6])
    except (OSError, ValueError, IndexError):
        flags = 0
    return bool(flags & _FORKED_WITHOUT_EXEC) or multiprocessing.parent_process() is not None


def _after_fork() -> None:
    global _forked
    _forked = True
    words[LEADER] = words[BUSY] = 0


# A forked child has no helpers, and OpenMP kills one that enters its parent's pool. The fork may have come
# before this import.
_forked = pool.layer() is not None and _was_forked()
_leading = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def available_threads() -> int:
    """What `numba.get_num_threads()` would say, without starting the pool to ask."""
    return int(numba.config.NUMBA_NUM_THREADS if pool.layer() is None else numba.get_num_threads())


def threads_for(samples: int, most: int | None = None) -> int:
    """The threads that a job of this size gains from. Each call is then held to `available_threads`."""
    ceiling = int(numba.config.NUMBA_NUM_THREADS)
    return 1 if samples < PARALLEL_SAMPLES else min(most or ceiling, ceiling)


def team(threads: int) -> AbstractContextManager[None]:
    """Share this thread's split kernels with the crew, up to `threads` in all."""
    return _ALONE if threads == 1 else _with_crew(threads)


def launches(threads: int, *, always: bool = False) -> AbstractContextManager[None]:
    """Launch this thread's large split and parallel kernels in Numba's pool, or with `always` all of them."""
    return _ALONE if threads == 1 else _with_pool(threads, always)


@contextmanager
def _with_crew(threads: int) -> Iterator[None]:
    with _turn(threads) as size:
        if size > 1:
            _appoint(crew.lead, crew.assemble(size), 0)
        yield


@contextmanager
def _with_pool(threads: int, always: bool) -> Iterator[None]:
    with _turn(threads) as size:
        if size > 1:
            pool.start()
        # The workqueue layer aborts when two threads enter it.
        if size == 1 or (pool.layer() == "workqueue" and threading.active_count() > 1):
            yield
            return
        previous = numba.get_num_threads()
        try:
            numba.set_num_threads(size)  # for this thread only
            words[CALLBACK] = id(pool.launch)
            _appoint(pool.ask_python, size, 0 if always else pool.pacing.least_work())
            yield
        finally:
            numba.set_num_threads(previous)


@contextmanager
def _turn(threads: int) -> Iterator[int]:
    """The threads that this one may lead. There is one board, so there is one leader at a time."""
    size = 1 if _forked else min(threads, available_threads(), MOST_THREADS)
    if size == 1 or not _leading.acquire(blocking=False):
        yield 1
        return
    try:
        yield size
    finally:
        words[LEADER] = 0
        _leading.release()


def _appoint(sharer: Kernel, size: int, least_work: int) -> None:
    words[SHARER], words[SIZE], words[LEAST_WORK] = sharer.compiled.address, size, least_work
    words[LEADER] = this_thread()
