"""Every call of a split or parallel kernel comes through here, to run alone or go to the team."""

from fasthr._numba.board import (
    ADDRESS,
    ARGUMENTS,
    BUSY,
    HAS_PARTS,
    LEADER,
    LEAST_WORK,
    SHARER,
    WORK,
    call,
    read,
    thread_id,
    write,
)


def run_pass(
    address: int, has_parts: bool, work: int, a: int, b: int, c: int, d: int, e: int, f: int, g: int, h: int
) -> None:
    """All the work of the kernel at `address`. The team's SHARER does it, or declines."""
    leader, words = read(LEADER), (a, b, c, d, e, f, g, h)
    # BUSY: a signal handler may call the library from within a pass.
    if leader != 0 and work >= read(LEAST_WORK) and leader == thread_id() and not read(BUSY):
        write(BUSY, 1)
        write(ADDRESS, address)
        write(HAS_PARTS, has_parts)
        write(WORK, work)
        for index, word in enumerate(words):
            write(ARGUMENTS + index, word)
        is_done = call(read(SHARER), (0,))
        write(BUSY, 0)
        if is_done:
            return
    if has_parts:
        call(address, (0, 1, *words))
    else:
        call(address, words)
