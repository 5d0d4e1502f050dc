"""What the other rooms use to write kernels and to run them. docs/kernels.md is the guide."""

from typing import Any

from numba import prange

from fasthr._numba.kernels import Kernel, Lapack, deferred, inline, kernel, parallel, portion, sized, split
from fasthr._numba.threads import available_threads, launches, team, threads_for

__all__ = [
    "Kernel",
    "Lapack",
    "available_threads",
    "deferred",
    "inline",
    "kernel",
    "launches",
    "parallel",
    "portion",
    "prange",
    "preload",
    "sized",
    "split",
    "team",
    "threads_for",
]


def preload(*kernels: Any, parallel: bool = False) -> None:
    """Load the kernels now, with the deferred ones that they may reach, and with `parallel` the crew too."""
    waiting, seen = list(kernels), set(kernels)
    while waiting:
        each = waiting.pop()
        each.load()
        waiting += set(each.callees) - seen
        seen.update(each.callees)
    if parallel:
        with team(2):
            pass
