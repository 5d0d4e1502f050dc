"""Each case runs in a process of its own, since the failures are crashes and hangs."""

import os
import re
import shutil
import signal
import subprocess
import sys
import textwrap
from contextlib import suppress
from pathlib import Path

import pytest

import fasthr

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and process groups")

SIGNALS = """
import multiprocessing, os, pickle, sys, threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
import numba, numpy as np, fasthr
from fasthr._numba import jit

truth = fasthr.Modes([[0.1, 0.2], [-0.3, 0.25]], -0.002, [1, 0.5j])
large, small = (fasthr.add_noise(truth.synthesize(shape), 10, 0) for shape in [(400, 300), (20, 20)])

def record_launches():
    '''(parts, Numba's threads) of each entry into the parallel loop, from now on.'''
    launches, build = [], jit.launcher
    def launch(address, parts, *words):
        launches.append((parts, numba.get_num_threads()))
        return build()(address, parts, *words)
    jit.launcher = lambda: (build(), launch)[1]
    return launches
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
        assert self._process.returncode == 0, err
        assert not (quiet and err), err
        return out.strip()


@pytest.fixture
def run(tmp_path):
    return lambda *pieces, **environment: Script(tmp_path / "host.py", *pieces, **environment).output()


@pytest.fixture(params=["omp", "workqueue"])
def layer(request):
    if request.param == "omp":
        pytest.importorskip("numba.np.ufunc.omppool", exc_type=ImportError)
    return request.param


def test_import_loads_no_extra_and_small_work_starts_no_pool(run):
    script = """
        import sys, threading
        import fasthr
        print(sorted({"numba", "scipy"} & set(sys.modules)))
        from fasthr import *
        import numba
        y = Modes([0.1], 0, [1]).synthesize(32)
        estimate(y), Plan(32).track(y), estimate_batch([y, y], threads=2), stsm(y)
        print(sorted({"dask", "distributed", "matplotlib", "nmrglue"} & set(sys.modules)))
        print(threading.active_count())
        try:
            numba.threading_layer()
        except ValueError:
            print("no pool")
    """
    assert run(script).splitlines() == ["[]", "[]", "1", "no pool"]


def test_large_problems_use_the_threads_asked_for_and_change_no_setting(run, layer):
    script = """
        import signal, warnings

        def settings():
            return {
                "environment": dict(os.environ),
                "start method": multiprocessing.get_start_method(allow_none=True),
                "warnings": list(warnings.filters),
                "floating point errors": np.geterr(),
                "denormals": sys.float_info.min / 4 > 0,
                "random state": np.random.get_state()[1].tobytes(),
                "Ctrl-C": signal.getsignal(signal.SIGINT),
                "threads": threading.active_count(),
                "numba": {name: value for name, value in vars(numba.config).items() if name.isupper()},
            }

        numba.njit(lambda: 0)()  # what Numba and SciPy set up for themselves is not ours
        import scipy.special
        before, launches = settings(), record_launches()
        calls = {
            "estimate": lambda threads: fasthr.estimate(large, threads=threads),
            "single": lambda threads: fasthr.estimate(large.astype(np.complex64), 2, threads=threads),
            "real": lambda threads: fasthr.estimate(large.real, 2, threads=threads),
            "mask": lambda threads: fasthr.estimate(large, 2, mask=np.arange(300) % 7 > 0, threads=threads),
            "snapshots": lambda threads: fasthr.estimate(large, 2, snapshot_axis=1, threads=threads),
            "plan": lambda threads: fasthr.Plan(large.shape, 2, threads=threads).track(large),
            "stsm": lambda threads: fasthr.stsm(large, threads=threads),
        }
        for name, call in calls.items():
            serial = call(1)
            assert not launches, name
            for threads, used in [(2, 2), (None, 3)] + [(64, 3)] * (name == "plan"):
                assert call(threads) == serial, name
                assert set(launches) == {(used, used)}, (name, set(launches))
                launches.clear()
        fasthr.estimate(small, threads=3), fasthr.estimate_batch([large, large], 2, threads=2)
        assert not launches
        changed = [name for name, value in settings().items() if value != before[name]]
        assert not changed, changed

        numba.set_num_threads(1)
        fasthr.estimate(large, 2, threads=2)
        print(numba.get_num_threads(), numba.threading_layer())
    """
    assert run(SIGNALS, script, NUMBA_THREADING_LAYER=layer) == f"1 {layer}"


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="cannot confine a process to one core")
def test_more_threads_than_cores_give_the_same_fit(run, layer):
    script = """
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
        expected = fasthr.estimate(large, threads=1)
        print(all(fasthr.estimate(large) == expected for _ in range(30)), numba.threading_layer())
    """
    assert run(SIGNALS, script, NUMBA_THREADING_LAYER=layer, NUMBA_NUM_THREADS=8) == f"True {layer}"


def test_python_threads_call_at_once_and_share_a_plan(run, layer):
    script = """
        together = threading.Barrier(4)

        def at_once(job):
            with ThreadPoolExecutor(4) as pool:
                return list(pool.map(lambda index: (together.wait(), job(index))[1], range(4)))

        def assorted(index):
            y = [large, small][index % 2] * (1 + index)
            return [fasthr.estimate(y, 2), fasthr.stsm(y), *fasthr.estimate_batch([y, y], 2, threads=2)]

        first_use, with_a_pool = at_once(assorted), at_once(assorted)
        assert first_use == with_a_pool == [assorted(index) for index in range(4)]

        sys.setswitchinterval(1e-5)
        for y, repeats in [(small, 100), (large, 1)]:
            plan, frames = fasthr.Plan(y.shape, 2), [y, y.conj(), y[::-1], y[:, ::-1]]
            expected = [plan.estimate(frame) for frame in frames]

            def share(index):
                for _ in range(repeats):
                    assert plan.estimate(frames[index]) == expected[index]
                    error = plan.track(frames[index]).frequency - expected[index].frequency
                    assert (abs(error) < expected[index].std.frequency).all()

            at_once(share)
        print(numba.threading_layer())
    """
    assert run(SIGNALS, script, NUMBA_THREADING_LAYER=layer) == layer


def test_fork_and_spawn_work_after_a_large_estimate_in_the_parent(run, layer):
    script = """
        def in_child(sent_plan):
            plans = [sent_plan, *inherited]
            batch = fasthr.estimate_batch([large, large], 2, threads=2)
            return [fasthr.estimate(large, 2), *batch, *(plan.estimate(large) for plan in plans)]

        inherited = []
        if __name__ == "__main__":
            import warnings
            warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
            launches, expected = record_launches(), fasthr.estimate(large, 2)
            assert launches
            inherited.append(fasthr.Plan(large.shape, 2))
            for method in ("fork", "spawn"):
                with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
                    fits = pool.submit(in_child, inherited[0]).result()
                print(method, fits.count(expected), fasthr.estimate(large, 2) == expected)
    """
    assert run(SIGNALS, script, NUMBA_THREADING_LAYER=layer).splitlines() == ["fork 5 True", "spawn 4 True"]


FORK = """
import signal, warnings

def exit_code_of_fork(action):
    warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
    if (child := os.fork()) == 0:
        signal.alarm(int(os.environ.get("PATIENCE", 300)))
        os._exit(0 if action() else 1)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
"""


def test_a_plan_that_another_thread_was_using_works_after_a_fork(run):
    script = """
        plan, entered, forked = fasthr.Plan(small.shape, 2), threading.Event(), threading.Event()
        expected = plan.estimate(small)

        class SlowFrame:
            def __array__(self, dtype=None, copy=None):
                entered.set(), forked.wait()
                return small

        threading.Thread(target=plan.track, args=(SlowFrame(),), daemon=True).start()
        entered.wait()
        print(exit_code_of_fork(lambda: plan.estimate(small) == expected))
        forked.set()
    """
    assert run(SIGNALS, FORK, script, PATIENCE=20) == "0"


def test_a_fork_while_another_thread_loads_kernels_does_not_hang_the_child(run):
    script = """
        entered, forked, build = threading.Event(), threading.Event(), jit._compile

        def slow_build(*arguments, **options):
            jit._compile = build
            entered.set(), forked.wait(1)  # not for ever: the fork may wait for this thread
            return build(*arguments, **options)

        jit._compile = slow_build
        threading.Thread(target=fasthr.dicref, args=([0, 1], 0, 1)).start()
        entered.wait()
        print(exit_code_of_fork(lambda: len(fasthr.dicref([0, 1], 0, 1)) == 3))
        forked.set()
    """
    assert run(SIGNALS, FORK, script, PATIENCE=10) == "0"


CHEAP = """
import numpy as np, fasthr
from fasthr._numba import cache
from fasthr._numba import jit

compiled = []
cache.compile_listeners.append(compiled.append)
assert fasthr.dicref([0, 1], 0, 1).tolist() == [0, 0.5, 1]
assert np.allclose(fasthr.dicref([0, 1], 0, 199_999), np.linspace(0, 1, 200_001))
assert jit._started_layer()
print("compiled" if compiled else "cached")
"""


def test_processes_fill_an_empty_cache_at_once(tmp_path, run):
    cache = tmp_path / "cache"
    racing = [Script(tmp_path / f"racer{index}.py", CHEAP, NUMBA_CACHE_DIR=cache) for index in range(3)]
    assert "compiled" in [script.output() for script in racing]
    assert run(CHEAP, NUMBA_CACHE_DIR=cache) == "cached"


def test_an_install_with_nowhere_to_write_compiles_in_memory(tmp_path, run):
    # Permissions do not stop root. A file where each cache folder would be stops everyone.
    package, home = tmp_path / "fasthr", tmp_path / "home"
    shutil.copytree(Path(fasthr.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    for blocker in [home, *(init.with_name("__pycache__") for init in package.rglob("__init__.py"))]:
        blocker.touch()
    out = run(CHEAP, "print(fasthr.__file__)", HOME=home, XDG_CACHE_HOME=home, NUMBA_CACHE_DIR=home / "numba")
    assert out.splitlines() == ["compiled", str(package / "__init__.py")]
    assert not list(tmp_path.rglob("*.nb[ic]"))


def test_a_warmed_cache_is_used_where_it_cannot_be_written(tmp_path, run):
    # Permissions do not stop root, so refuse the file that Numba writes to probe a folder.
    read_only = """
        import tempfile
        def refuse(*args, **kwargs):
            raise PermissionError
        tempfile.TemporaryFile = refuse
    """
    assert run(CHEAP, NUMBA_CACHE_DIR=tmp_path / "cache").split() == ["compiled"]
    assert run(read_only, CHEAP, NUMBA_CACHE_DIR=tmp_path / "cache").split() == ["cached"]


@pytest.mark.parametrize("page", ["real-time.md", "batches.md"])
def test_the_examples_in_the_docs_run(tmp_path, page):
    text = (Path(__file__).parents[2] / "docs" / page).read_text()
    blocks = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    if "import dask" in blocks[-1]:
        pytest.importorskip("distributed")
        Script(tmp_path / "cluster.py", blocks.pop()).output(quiet=False)
    assert Script(tmp_path / "page.py", *blocks).output(quiet=False)
