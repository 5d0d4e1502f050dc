"""The crew beside one `prange` launch per pass, on an idle machine and on one whose cores are all busy."""

import contextlib
import os
import subprocess
import sys
import time

import numpy as np

from asv_benchmarks.rows import ROWS, Trials, call_for
from fasthr._numba import jit
from scripts.benchmark.table import duration

CASES = [("estimate", "256x64x8"), ("track", "256x64x8"), ("estimate", "128x128x128"), ("sparse", "256x64x8")]
ROUNDS, SECONDS = 5, 0.4
# It ends with its parent, however that ends.
HOG = "import os\nparent = os.getppid()\nprint(flush=True)\nwhile os.getppid() == parent: sum(range(10**5))"


@contextlib.contextmanager
def busy_cores(count):
    with contextlib.ExitStack() as stack:
        for _ in range(count):
            hog = stack.enter_context(subprocess.Popen([sys.executable, "-c", HOG], stdout=subprocess.PIPE))
            stack.callback(hog.kill)
            hog.stdout.readline()
        yield


def _ways(method, row, threads):
    """Each is a call, and the context to make it in. A call on one thread leaves the choice to that."""
    alone = call_for(method, row)
    ways = {
        "one": (alone, contextlib.nullcontext),
        "plain": (alone, lambda: jit.launches(threads, always=True)),
    }
    return ways | {"library": (call_for(method, row, threads), contextlib.nullcontext)}


def _mean_seconds(call, context, frames):
    """Wall and CPU time a frame. Not the quickest, since the stalls are the subject."""
    time.sleep(0.05)  # for the threads of the last way to stop spinning
    began, cpu, count = time.perf_counter(), time.process_time(), 0
    while time.perf_counter() - began < SECONDS:
        for frame in frames:
            with context():
                call(frame)
        count += len(frames)
    return (time.perf_counter() - began) / count, (time.process_time() - cpu) / count


def beside_plain_launches(seed):
    """Times are over that of one thread. The library uses the crew, or for `mtsm` paced launches."""
    threads = jit.available_threads()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    yield "Call", "Machine", "One thread", f"fasthr on {threads}", "Its CPU", "A launch per pass", "Its CPU"
    for method, name in CASES:
        (frames,) = Trials(ROWS[name], seed, signals=1, draws=2).frames
        ways = _ways(method, ROWS[name], threads)
        for call, context in ways.values():
            with context():
                call(frames[0])
        for machine, hogs in [("idle", 0), ("busy", cores)]:
            time.sleep(2)  # for any rest to end
            with busy_cores(hogs):
                rounds = [[_mean_seconds(*way, frames) for way in ways.values()] for _ in range(ROUNDS)]
            one, plain, library = np.median(rounds, axis=0)
            ratios = [f"{ratio:.2f}" for ratio in (*library / one, *plain / one)]
            yield f"{'mtsm' if method == 'sparse' else method} {name}", machine, duration(one[0]), *ratios
