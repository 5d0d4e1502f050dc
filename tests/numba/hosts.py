"""Running a case in a process of its own, since the failures are crashes and hangs."""

import os
import signal
import subprocess
import sys
import textwrap
from contextlib import suppress

import pytest

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and process groups")

SIGNALS = """
import multiprocessing, os, pickle, sys, threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
import numba, numpy as np, fasthr
from fasthr._numba import adapter, jit, pool

truth = fasthr.Modes([[0.1, 0.2], [-0.3, 0.25]], -0.002, [1, 0.5j])
large, small = (fasthr.add_noise(truth.synthesize(shape), 10, 0) for shape in [(400, 300), (20, 20)])

def record_launches():
    '''The size of each team that is formed, from now on.'''
    from fasthr._numba import threads
    sizes, appoint = [], threads._appoint
    threads._appoint = lambda sharer, size, least: (sizes.append(size), appoint(sharer, size, least))
    jit.preload = lambda *kernels, parallel=False, load=jit.preload: load(*kernels)  # its team fits nothing
    return sizes
"""

FORK = """
import signal, warnings

def exit_code_of_fork(action):
    warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
    if (child := os.fork()) == 0:
        signal.alarm(int(os.environ.get("PATIENCE", 300)))
        os._exit(0 if action() else 1)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
"""


class Script:
    def __init__(self, path, *pieces, **environment):
        path.write_text("\n".join(map(textwrap.dedent, pieces)))
        inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_THREADING_LAYER"}
        variables = inherited | {"NUMBA_NUM_THREADS": "3", "OMP_WAIT_POLICY": "passive"} | environment
        self._process = subprocess.Popen(
            [sys.executable, str(path)],
            env={name: str(value) for name, value in variables.items() if value is not None},
            cwd=path.parent,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

    def output(self, *, quiet=True):
        """Of a run that succeeded and, if `quiet`, wrote nothing to standard error."""
        try:
            out, err = self._process.communicate(timeout=400)
        except BaseException:
            with suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)  # with its children
            raise
        self.errors = err
        assert self._process.returncode == 0, err
        assert not (quiet and err), err
        return out.strip()
