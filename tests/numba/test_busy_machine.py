"""Threads stand back where they would only be in the way."""

import os
from types import SimpleNamespace

import pytest

from fasthr._numba import pacing
from tests.numba.hosts import SIGNALS, posix_only

CREW = """
import time
from fasthr._numba.board import ASLEEP, JOB, LINE, REST, RESTS_UNTIL, words

expected = fasthr.estimate(large, 2, threads=1)

def fit():
    assert fasthr.estimate(large, 2, threads=2) == expected

def until(condition, action):
    deadline = time.monotonic() + 120
    while not condition() and time.monotonic() < deadline:
        action()
    return bool(condition())
"""


@posix_only
def test_a_fit_does_not_wait_for_a_helper_that_never_comes(run):
    script = """
        fit()
        print(until(lambda: words[ASLEEP + LINE], lambda: time.sleep(0.01)))
        words[ASLEEP + LINE] = words[RESTS_UNTIL + LINE] = 0  # so it is counted on, and never woken
        before = words[JOB]
        fit()
        print(words[JOB] > before)
    """
    assert run(SIGNALS, CREW, script).split() == ["True", "True"]


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="cannot confine a process to one core")
def test_a_helper_without_a_core_of_its_own_rests_ever_longer_and_is_left_out(run):
    script = """
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
        print(until(lambda: words[REST + LINE] > 100_000_000, fit))
        shared = []
        def fit_and_count():
            before = words[JOB]
            fit()
            shared.append(words[JOB] - before)
        print(until(lambda: 0 in shared, fit_and_count), until(lambda: shared[-1] > 0, fit_and_count))
    """
    assert run(SIGNALS, CREW, script).split() == ["True"] * 3


@pytest.mark.parametrize(
    ("launch_seconds", "pays"), [([1e-4], True), ([3e-4], False), ([1e-4] * 9 + [4e-3], False)]
)
def test_launches_go_on_only_while_they_pay(monkeypatch, launch_seconds, pays):
    clock, serial, work = SimpleNamespace(now=0.0), 2e-4, 500_000
    monkeypatch.setattr(pacing, "time", SimpleNamespace(perf_counter=lambda: clock.now))
    account, launches, passes = pacing.Pacing(), 0, 50_000
    for _ in range(passes):
        if work < account.least_work():
            clock.now += serial
            continue
        is_serial = account.wants_yardstick(1, work)
        seconds = serial if is_serial else launch_seconds[launches % len(launch_seconds)]
        clock.now, launches = clock.now + seconds, launches + (not is_serial)
        account.record(1, work, seconds, was_serial=is_serial)
    assert clock.now < (0.52 if pays else 1.02) * passes * serial
    assert launches > 50  # it keeps trying
