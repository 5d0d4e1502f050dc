"""The library in its host process: threads, forks and settings."""

import os
import re
from pathlib import Path

import pytest

from tests.numba.hosts import FORK, SIGNALS, Script, posix_only

pytestmark = posix_only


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
                assert set(launches) == {used}, (name, set(launches))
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
        assert fasthr.mtsm(large, 2) == fasthr.mtsm(large, 2, threads=1)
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
            assert fasthr.stsm(large) == fasthr.stsm(large, threads=1)
            return [fasthr.estimate(large, 2), *batch, *(plan.estimate(large) for plan in plans)]

        inherited = []
        if __name__ == "__main__":
            import warnings
            warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
            launches, expected = record_launches(), fasthr.estimate(large, 2)
            assert launches and fasthr.stsm(large) and pool.layer()
            inherited.append(fasthr.Plan(large.shape, 2))
            for method in ("fork", "spawn"):
                with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as workers:
                    fits = workers.submit(in_child, inherited[0]).result()
                print(method, fits.count(expected), fasthr.estimate(large, 2) == expected)
    """
    assert run(SIGNALS, script, NUMBA_THREADING_LAYER=layer).splitlines() == ["fork 5 True", "spawn 4 True"]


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
        from fasthr._numba import kernels
        entered, forked, build = threading.Event(), threading.Event(), kernels.compile_serial

        def slow_build(*arguments, **options):
            kernels.compile_serial = build
            entered.set(), forked.wait(1)  # not for ever: the fork may wait for this thread
            return build(*arguments, **options)

        kernels.compile_serial = slow_build
        threading.Thread(target=fasthr.dicref, args=([0, 1], 0, 1)).start()
        entered.wait()
        print(exit_code_of_fork(lambda: len(fasthr.dicref([0, 1], 0, 1)) == 3))
        forked.set()
    """
    assert run(SIGNALS, FORK, script, PATIENCE=10) == "0"


@pytest.mark.parametrize("before_the_fork", ["import fasthr", "", "import fasthr; fasthr.stsm"])
def test_a_fork_after_the_user_started_numbas_pool(run, layer, before_the_fork):
    script = f"""
        import os, numba, numpy as np
        {before_the_fork}
        numba.set_num_threads(2)

        def fit():
            import fasthr
            y = np.exp(0.3j * np.arange(2**17))
            found = fasthr.estimate(y, 1), fasthr.stsm(y), fasthr.stsm(y.reshape(512, 256))
            return np.allclose([each.frequency[0, -1] for each in found], 0.3 / 2 / np.pi)

        print(exit_code_of_fork(fit))
    """
    assert run(FORK, script, NUMBA_THREADING_LAYER=layer) == "0"


def test_set_num_threads_limits_later_calls(run, layer):
    script = """
        plan, launches, started = fasthr.Plan(large.shape, 2), record_launches(), []
        start = threading.Thread.start
        threading.Thread.start = lambda thread: (started.append(thread), start(thread))
        print(jit.available_threads(), pool.layer())
        for limit in (1, 2, 3):
            numba.set_num_threads(limit)
            plan.track(large), fasthr.estimate(large, 2), fasthr.stsm(large)
            fasthr.dicref([0, 1], 0, 200_000), fasthr.estimate_batch([small] * 8, 2)
            print(launches, len(started))
            launches.clear(), started.clear()
    """
    expected = ["3 None", "[] 1", "[2, 2, 2, 2] 2", "[3, 3, 3, 3] 3"]
    assert run(SIGNALS, script, NUMBA_THREADING_LAYER=layer).splitlines() == expected


def test_large_calls_of_the_papers_methods_launch_its_parallel_loops(run, layer):
    script = """
        from fasthr._numba import kernels
        from fasthr._paper import loops

        pool.pacing.record = lambda *arguments, **options: None  # however busy the machine is
        launched = set()
        pool.start()
        for name, loop in vars(loops).items():
            if isinstance(loop, kernels.Parallel):
                def recorded(*arguments, name=name, entry=loop.threaded):
                    launched.add((name, numba.get_num_threads()))
                    entry(*arguments)
                loop.threaded = recorded

        rng, published = np.random.default_rng(0), fasthr.Multigrid.published()
        tall, wide = rng.normal(size=(400, 300)), rng.normal(size=(8, 120_000))
        for call in [
            lambda: fasthr.somp(tall, tall[::-1], 3).support.tolist(),
            lambda: fasthr.somp(wide[:, 7], wide, 2).support.tolist(),
            lambda: fasthr.dicref(np.arange(1000) / 7, np.arange(1000), 150).tolist(),
            lambda: fasthr.stsm(large),
            lambda: fasthr.stsm(large, grid=published),
            lambda: fasthr.mtsm(large, 2, grid=published),
            lambda: (fasthr.mtsm(small, 2), *fasthr.dicref([0, 1], 0, 9), *fasthr.somp(small, small, 2)[0]),
        ]:
            numba.set_num_threads(1)
            serial = call()
            assert not launched
            numba.set_num_threads(3)
            assert call() == serial
            assert all(threads == 3 for _, threads in launched)
            print(*sorted(name for name, _ in launched))
            launched.clear()
        print("end")
    """
    assert run(SIGNALS, script, NUMBA_THREADING_LAYER=layer).splitlines() == [
        "add_outer correlate_dictionary",
        "correlate_dictionary select_in_blocks",
        "insert_atoms",
        "correlate_lags",
        "correlate_atoms",
        "add_outer correlate_atoms",
        "",
        "end",
    ]


def test_disabling_numbas_compiler_does_not_disable_the_kernels(run, tmp_path):
    fits = """
        assert fasthr.estimate(large, 2) == fasthr.estimate(large, 2, threads=1)
        assert fasthr.mtsm(large, 2) == fasthr.mtsm(large, 2, threads=1)
    """
    refines = """
        assert np.allclose(fasthr.dicref([0, 1], 0, 199_999), np.linspace(0, 1, 200_001))
        print(type(numba.njit(lambda: 0)).__name__)
    """
    assert run(SIGNALS, fits, refines, NUMBA_DISABLE_JIT=1) == "function"
    assert run(SIGNALS, refines, NUMBA_DISABLE_JIT=1, NUMBA_CACHE_DIR=tmp_path / "empty") == "function"


@pytest.mark.parametrize("page", ["real-time.md", "batches.md"])
def test_the_examples_in_the_docs_run(tmp_path, page):
    text = (Path(__file__).parents[2] / "docs" / page).read_text()
    blocks = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    if "import dask" in blocks[-1]:
        pytest.importorskip("distributed")
        Script(tmp_path / "cluster.py", blocks.pop()).output(quiet=False)
    assert Script(tmp_path / "page.py", *blocks).output(quiet=False)


def test_the_example_of_a_kernel_runs(run):
    text = (Path(__file__).parents[2] / "docs" / "kernels.md").read_text()
    (block,) = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    assert run(block, 'print("threaded" in vars(square))') == "True"
