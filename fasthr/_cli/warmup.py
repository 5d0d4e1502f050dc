"""`fasthr warmup`: fill the compile cache."""

import pkgutil
import time
from argparse import Namespace
from importlib import import_module

from fasthr._cli.messages import say
from fasthr._cli.waiting import compile_notice, interruptible
from fasthr._numba import cache, jit, pool
from fasthr._numba.kernels import Parallel


def run(arguments: Namespace) -> int:
    started, kernels = time.perf_counter(), all_kernels()
    with interruptible(), compile_notice() as compiled:
        jit.preload(*kernels)
        # Even with one thread here: an image is often built on a smaller machine than it runs on.
        pool.start()
        loops = [kernel.threaded for kernel in kernels if isinstance(kernel, Parallel)]
    total = len(kernels) + len(loops)
    print(
        f"{total} kernels ready in {time.perf_counter() - started:.1f} s: "
        f"{len(compiled)} compiled, {max(total - len(compiled), 0)} already cached"
    )
    for folder in sorted(filter(None, cache.folders)):
        print(f"cache: {folder}")
    if None in cache.folders:
        say(
            "warning: the cache could not be written, so every run will compile again: "
            "set NUMBA_CACHE_DIR to a writable directory"
        )
        return 1
    return 0


def all_kernels() -> list[jit.Kernel]:
    found = {}
    for room in ("_numba", "_numerics", "_paper", "_engine"):
        for module in pkgutil.walk_packages(import_module(f"fasthr.{room}").__path__, f"fasthr.{room}."):
            for value in vars(import_module(module.name)).values():
                if isinstance(value, jit.Kernel):
                    found[value.symbol] = value
    return list(found.values())
