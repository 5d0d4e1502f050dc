"""Long computations: saying why they wait, and ending them on Ctrl-C."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from fasthr._cli.messages import say

_FIRST_COMPILE = (
    "compiling for this machine, which can take a minute; later runs load the result from a cache"
)


@contextmanager
def compile_notice() -> Iterator[list[str]]:
    """Say so when the first kernel has to be compiled. Yields the names of all that are."""
    from fasthr._numba import cache

    compiled: list[str] = []

    def listen(name: str) -> None:
        if not compiled:
            say(_FIRST_COMPILE)
        compiled.append(name)

    cache.compile_listeners.append(listen)
    try:
        yield compiled
    finally:
        cache.compile_listeners.remove(listen)


@contextmanager
def interruptible() -> Iterator[None]:
    """Let Ctrl-C end the process at once: Python's own handler would wait for LLVM or LAPACK."""
    is_ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    if is_ours:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        if is_ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
