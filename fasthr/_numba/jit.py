"""What the other rooms use to write kernels and to run them. docs/kernels.md is the guide."""

from typing import Any

from numba import prange

from fasthr._numba.kernels import Kernel, inline, kernel, parallel, portion, sized, split
from fasthr._numba.threads import available_threads, launches, team, threads_for

__all__ = [
    "Kernel",
    "available_threads",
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
    """Load the kernels now, and with `parallel` the crew too."""
    for each in kernels:
        each.load()
    if parallel:
        with team(2):
            pass
