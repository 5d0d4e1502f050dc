"""Ctrl-C within kernels. Each call here would take minutes, or never end."""

import pytest

from tests.numba.hosts import FORK, SIGNALS, posix_only

pytestmark = posix_only

ALARM = """
import signal, time

def stopped(call, after=0.3):
    '''Whether a handler's own exception comes out of `call`, and long before that would end.'''
    error = KeyboardInterrupt()
    def handler(number, frame):
        raise error
    signal.signal(signal.SIGALRM, handler)
    signal.setitimer(signal.ITIMER_REAL, after)
    began = time.monotonic()
    try:
        call()
    except KeyboardInterrupt as raised:
        return raised is error and time.monotonic() - began < after + 10
"""

KERNELS = """
from fasthr._numba.interrupts import interrupted
from fasthr._numba.jit import kernel, parallel, prange, sized, split
from fasthr._numba.memory import Ints, filled
from fasthr._numba.clock import nanoseconds

@kernel
def wait(milliseconds: int) -> bool:
    end = nanoseconds() + milliseconds * 1_000_000
    while nanoseconds() < end:
        if interrupted():
            return interrupted()
    return False

@split
@sized("work")
def wait_in_parts(part: int, parts: int, work: int) -> None:
    wait(60_000 if part == parts - 1 else 50)

@parallel
@sized("work")
def wait_in_a_loop(work: int) -> None:
    for _ in prange(3):
        wait(60_000)

@kernel
def outermost(seen: Ints) -> None:
    wait_in_parts(2**40)
    wait_in_a_loop(2**40)
    seen[0] = interrupted()

jit.preload(outermost)
"""


def test_a_handlers_exception_unwinds_kernels_on_any_team(run, layer):
    script = """
        with jit.launches(3):
            wait_in_a_loop.threaded, pool._run_parts.threaded
        for team in (lambda: jit.team(1), lambda: jit.team(3), lambda: jit.launches(3)):
            seen = filled([0])
            with team():
                print(stopped(lambda: outermost(seen)), seen[0], end=" ")
                print(stopped(lambda: wait_in_a_loop(2**40)), wait(150))
    """
    assert (
        run(SIGNALS, ALARM, KERNELS, script, NUMBA_THREADING_LAYER=layer).splitlines()
        == ["True 1 True 0"] * 3
    )


def test_only_the_main_thread_is_interrupted_and_only_by_an_exception(run):
    script = """
        @kernel
        def linger() -> None:
            wait(60_000)
            end = nanoseconds() + 200_000_000
            while nanoseconds() < end:
                pass

        jit.preload(linger)
        with ThreadPoolExecutor(1) as other:
            result = other.submit(wait, 1500)
            print(stopped(linger), result.result())

        fits, expected = [], fasthr.estimate(large, 2)
        signal.signal(signal.SIGALRM, lambda *_: fits.append(fasthr.estimate(large, 2)))
        signal.setitimer(signal.ITIMER_REAL, 0.1)
        with jit.team(2):
            print(wait(600), fits == [expected])

        def in_a_thread():
            print(exit_code_of_fork(lambda: stopped(lambda: wait(60_000))))
        threading.Thread(target=in_a_thread).start()
    """
    assert run(SIGNALS, ALARM, FORK, KERNELS, script).splitlines() == ["True 0", "0 True", "0"]


@pytest.mark.parametrize("threads", [1, 2])
def test_the_papers_methods_stop_and_work_afterwards(run, threads):
    script = """
        rng, fine = np.random.default_rng(0), dict(frequency_eta=2**20, damping_eta=2**20)
        l1, l2 = fasthr.Multigrid(selection="l1", **fine), fasthr.Multigrid(levels=5, **fine)
        noise, atoms = rng.normal(size=(2000, 2000)), rng.normal(size=(2000, 4000))
        def short_calls():
            found = fasthr.mtsm(large, 2), fasthr.stsm(large, grid=fasthr.Multigrid.published())
            return found, fasthr.somp(large, large, 2).support.tolist()
        expected = short_calls()
        for call in [
            lambda: fasthr.stsm(large, grid=l1),
            lambda: fasthr.mtsm(large, 2, grid=l2, sweeps=100),
            lambda: fasthr.mtsm(small, 2, sweeps=10**8),
            lambda: fasthr.mtsm(noise, 200),
            lambda: fasthr.somp(noise, atoms, 1000),
        ]:
            print(stopped(call, after=0.7))
        print(short_calls() == expected)
    """
    out = run(SIGNALS, ALARM, script, NUMBA_NUM_THREADS=threads)
    assert out.split() == ["True"] * 6


def test_a_large_elimination_stops_partway(run):
    script = """
        from fasthr._numba.memory import zeros
        from fasthr._numerics.cholesky import eliminate, square

        size = 6000
        matrix, inverse_pivots = square(size), zeros(size)
        matrix[range(size), range(size)] = 1
        jit.preload(eliminate)
        print(stopped(lambda: eliminate(matrix, size, size, zeros(size), inverse_pivots), 0.05))
        print(inverse_pivots[-1])
    """
    assert run(SIGNALS, ALARM, script).split() == ["True", "0.0"]


@pytest.mark.parametrize("threads", [1, 2])
def test_a_plan_is_usable_after_an_interrupted_frame(run, threads):
    script = """
        mask = np.random.default_rng(0).random(large.shape) < 0.9
        plan = fasthr.Plan(large.shape, mask=mask, noise="white", max_modes=64)
        wandering = np.exp(1j * np.random.default_rng(1).normal(size=large.shape).cumsum(1) / 10)
        expected = plan.estimate(large)
        print(stopped(lambda: plan.track(wandering)), plan.estimate(large) == expected)
    """
    assert run(SIGNALS, ALARM, script, NUMBA_NUM_THREADS=threads).split() == ["True", "True"]
