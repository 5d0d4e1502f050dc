"""The crew: helper threads that take parts of the split kernels which their leader reaches.

The leader is the thread that called the library. It opens the parts of a pass on the board, and whoever is
free takes one, so it waits only for parts that are under way, never for a helper to arrive or to leave.
Between passes a helper spins, offering its core on every turn. If another thread takes the offer, the machine
is busy: the helper then rests, for longer each time, and passes go on without it.

Helpers are bare system threads, which never hold the GIL. A loop in Numba's pool would end at a barrier, and
would keep the leader waiting there for any member that has lost its core.
"""

import ctypes

from numba import types

from fasthr._numba.board import (
    ADDRESS,
    ARGUMENTS,
    ASLEEP,
    BELL,
    FINISHED,
    HAS_PARTS,
    JOB,
    LINE,
    OPEN,
    PARTS,
    REST,
    RESTS_UNTIL,
    SIZE,
    add,
    call,
    python_function,
    read,
    swap,
    words,
    write,
)
from fasthr._numba.clock import nanoseconds
from fasthr._numba.foreign import system_function
from fasthr._numba.interrupts import interrupted
from fasthr._numba.kernels import Kernel, inline

# Nanoseconds.
_SPIN = 1_000_000  # without a pass, before a helper sleeps; waking it costs the leader a system call
_LATE = 500_000  # longer than the system's own chores, shorter than a time slice
_SHORTEST_REST, _LONGEST_REST = 1_000_000, 500_000_000
_GROWTH = 4  # from one rest to the next
_FORGETTING = 10_000_000  # of service without a rival, which halves the next rest

_give_way = types.ExternalFunction(system_function("sched_yield", "kernel32", "SwitchToThread"), types.void())
_wait_for = types.ExternalFunction("PyThread_acquire_lock", types.intc(types.int64, types.intc))
_ring = types.ExternalFunction("PyThread_release_lock", types.void(types.int64))
_new_bell = python_function("PyThread_allocate_lock", ctypes.c_void_p)
_silence = python_function("PyThread_acquire_lock", ctypes.c_int, ctypes.c_void_p, ctypes.c_int)
_start_thread = python_function("PyThread_start_new_thread", ctypes.c_long, ctypes.c_void_p, ctypes.c_void_p)
_members = 1


@inline
def run_part(part: int, parts: int) -> None:
    """Of the pass on the board."""
    at = ARGUMENTS
    first = read(at), read(at + 1), read(at + 2), read(at + 3)
    call(read(ADDRESS), (part, parts, *first, read(at + 4), read(at + 5), read(at + 6), read(at + 7)))


@inline
def _take_parts(member: int) -> None:
    """A member's own part comes first, since its cache holds that data from the pass before."""
    parts = read(PARTS)
    for turn in range(parts):
        part = (member + turn) % parts
        if read(OPEN + LINE * part) and swap(OPEN + LINE * part, 0):
            run_part(part, read(PARTS))  # this may be a later pass by now
            add(FINISHED, 1)


@inline
def _core_is_wanted() -> bool:
    before = nanoseconds()
    _give_way()
    return nanoseconds() - before > _LATE


@inline
def _rest(member: int) -> None:
    rest = min(max(_GROWTH * read(REST + LINE * member), _SHORTEST_REST), _LONGEST_REST)
    write(REST + LINE * member, rest)
    write(RESTS_UNTIL + LINE * member, nanoseconds() + rest)


@inline
def _is_resting(member: int, now: int) -> bool:
    return 0 < read(RESTS_UNTIL + LINE * member) - now <= _LONGEST_REST  # the clock may have been set back


@Kernel
def _serve(member: int) -> None:
    """The life of a helper."""
    own, served = LINE * member, 0
    while _wait_for(read(BELL + own), 1):
        job = -1
        now = needed = nanoseconds()
        while 0 <= now - needed < _SPIN:
            if _core_is_wanted():
                _rest(member)
                served = 0
                break
            if read(JOB) != job and member < read(SIZE):
                job = read(JOB)
                _take_parts(member)
                needed = nanoseconds()
            before, now = now, nanoseconds()
            served += max(now - before, 0)
            if served > _FORGETTING:
                served = 0
                write(REST + own, read(REST + own) // 2)
        write(ASLEEP + own, 1)


@Kernel
def lead() -> bool:
    """Share out the pass on the board. False if there is nobody to share it with."""
    began, parts = nanoseconds(), 1
    for member in range(1, read(SIZE) if read(HAS_PARTS) else 1):
        if not _is_resting(member, began):
            parts += 1
            if read(ASLEEP + LINE * member) and swap(ASLEEP + LINE * member, 0):
                _ring(read(BELL + LINE * member))
    if parts == 1:
        return False
    write(PARTS, parts)
    write(FINISHED, 0)
    for part in range(parts):
        write(OPEN + LINE * part, 1)
    add(JOB, 1)
    _take_parts(0)
    # The other parts should take as long as these did. Giving way any sooner could cost a time slice.
    overdue = 2 * nanoseconds() - began + _LATE
    while read(FINISHED) < parts:
        interrupted()  # on behalf of the helpers
        if nanoseconds() > overdue and _core_is_wanted():
            for member in range(1, read(SIZE)):
                if not _is_resting(member, nanoseconds()):
                    _rest(member)
    return True


def assemble(size: int) -> int:
    """Start the helpers that a crew of `size` lacks. Returns the size that the system allowed."""
    global _members
    while _members < size:
        bell = _new_bell()
        if not bell or not _silence(bell, 0):
            break
        words[BELL + LINE * _members], words[ASLEEP + LINE * _members] = bell, 1
        if _start_thread(_serve.compiled.address, _members) == -1:
            break
        _members += 1
    return min(size, _members)
