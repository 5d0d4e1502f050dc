"""The main pass beside the machine's own limits, and the instructions in the hot loops."""

import ctypes
import math
import re

import numba

import fasthr
from asv_benchmarks.rows import ROWS, Trials
from asv_benchmarks.timing import side_by_side
from fasthr._engine.axes import passes
from fasthr._numba import adapter, kernels
from fasthr._numba.memory import Planes, numba_type
from fasthr._numba.simd import STRIP, fma, lane_sum, load_strip
from fasthr._numerics import cholesky, fft, matrix
from fasthr._paper import loops

HOT_LOOPS = [
    passes._project_tiles, passes._subtract_tiles, fft._run_stage, cholesky.eliminate, loops.correlate_atoms,
    loops.correlate_lags, matrix.combine_strips, matrix.correlate_rows, loops.add_outer,
]  # fmt: skip
STEPS = 10**6
FLOPS = 8  # in a complex multiply-add


def _multiply_in_registers(planes, steps):
    total, factor = load_strip(planes, (0, 0)), complex(planes[1, 0, 0], planes[1, 1, 0])
    for _ in range(steps):
        total = fma(total, factor, factor)
    return lane_sum(total).real


def _uncached(function, signature, flags=kernels.FLAGS):
    return numba.cfunc(signature, **flags, **adapter.NO_RUNTIME)(function)


def limits(seed):
    yield "Measure", "Result"
    peak_loop = _uncached(_multiply_in_registers, numba.float64(numba_type(Planes), numba.int64))
    operands = matrix.planes(2, STRIP)
    run_peak = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64, ctypes.c_int64)(peak_loop.address)
    for name in ("256x256", "256x64x8", "128x128x128"):
        row, samples = ROWS[name], math.prod(ROWS[name].shape)
        plan, stream = fasthr.Plan(row.shape, row.count, threads=1), matrix.planes(1, samples)
        plan.estimate(Trials(row, seed, signals=1, draws=1).frames[0][0])
        stream[:], ws = 1, plan._solver.ws
        calls = {
            "pass": lambda _, ws=ws: passes.project(
                ws.problem, ws.scratch.passes, ws.problem.data, 1, 0, ws.modes.count
            ),
            "arithmetic": lambda _: run_peak(operands, STEPS),
            "reading": lambda _, stream=stream, samples=samples: matrix.row_energy(stream, 0, samples),
        }
        seconds = side_by_side(calls, [[None] * 3], rounds=9)
        rate, peak = (
            FLOPS * samples * row.count / seconds["pass"],
            FLOPS * STRIP * STEPS / seconds["arithmetic"],
        )
        yield (
            f"The pass on {name}, {row.count} modes",
            (
                f"{rate / 1e9:.0f} of {peak / 1e9:.0f} GFLOP/s ({rate / peak:.0%}); "
                f"just reading the data takes {seconds['reading'] / seconds['pass']:.0%} of its time"
            ),
        )
    counts = []
    for kernel in HOT_LOOPS:
        kernel.load()
        assembly = adapter.assembly(_uncached(kernel.function, kernel.signature, kernel.flags))
        fused = re.findall(r"vfn?m(?:add|sub)\d+p[sd]\s.*%[yz]mm|fml[as]\s+v", assembly)
        counts.append(f"`{kernel.function.__name__.strip('_')}` {len(fused)}")
    yield "Vector FMA instructions", ", ".join(counts)
