"""pytest-benchmark cases, which only `pytest -m speed` runs. Each row is grouped with its FFT."""

import itertools

import pytest

from asv_benchmarks.rows import ROWS, Trials, call_for

pytestmark = pytest.mark.speed
CASES = [
    (name, method)
    for name, row in ROWS.items()
    for method in ("fft", "estimate", "track", "sparse")
    if method != "sparse" or row.targets[0]
]


@pytest.mark.parametrize(("name", "method"), CASES)
def test_row(benchmark, name, method):
    trials, call = Trials(ROWS[name], signals=1), call_for(method, ROWS[name])
    frames = itertools.cycle(trials.frames[0])
    call(next(frames))
    benchmark.group = name
    benchmark(lambda: call(next(frames)))
    if method != "fft":
        benchmark.extra_info["rmse_over_bound"] = error = trials.over_bound(call)
        assert error < 1.5
