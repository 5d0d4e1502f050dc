"""The main pass beside the machine's own limits, and the instructions in the hot loops."""

import math
import re

import fasthr
from asv_benchmarks.rows import ROWS, Trials
from asv_benchmarks.timing import side_by_side
from fasthr._engine.axes import passes
from fasthr._numba import adapter, cache
from fasthr._numba.compiler import compile_serial
from fasthr._numba.jit import kernel
from fasthr._numba.memory import Planes, Read
from fasthr._numba.simd import STRIP, fma, get, lane_sum, load_strip
from fasthr._numerics import cholesky, fft, matrix
from fasthr._paper import loops

HOT_LOOPS = [
    passes._project_tiles, passes._subtract_tiles, fft._run_stage, cholesky.eliminate, loops.correlate_atoms,
    loops.correlate_lags, matrix.combine_strips, matrix.correlate_rows, loops.add_outer,
]  # fmt: skip
STEPS = 10**6
FLOPS = 8  # in a complex multiply-add


@kernel
def multiply_in_registers(planes: Read[Planes], steps: int) -> float:
    """Two strips, so that the processor has other work while a product waits for the one before."""
    one, other, factor = load_strip(planes, (0, 0)), load_strip(planes, (1, 0)), get(planes, 2, 0)
    for _ in range(steps):
        one, other = fma(one, factor, factor), fma(other, factor, factor)
    return lane_sum(one + other).real


def assembly(loop):
    """Compiled anew, since the cache holds only machine code."""
    loop.load()
    no_cache = cache.KernelCache(loop.function, None)
    return adapter.assembly(
        compile_serial(loop.function, loop.signature, no_cache, loop.is_lean, **loop.flags)
    )


def limits(seed):
    yield "Measure", "Result"
    operands = matrix.planes(3, STRIP)
    for name in ("256x256", "256x64x8", "128x128x128"):
        row, samples = ROWS[name], math.prod(ROWS[name].shape)
        plan, stream = fasthr.Plan(row.shape, row.count, threads=1), matrix.planes(1, samples)
        plan.estimate(Trials(row, seed, signals=1, draws=1).frames[0][0])
        stream[:], ws = 1, plan._solver.ws
        calls = {
            "pass": lambda _, ws=ws: passes.project(
                ws.problem, ws.scratch.passes, ws.problem.data, 1, 0, ws.modes.count
            ),
            "arithmetic": lambda _: multiply_in_registers(operands, STEPS),
            "reading": lambda _, stream=stream, samples=samples: matrix.row_energy(stream, 0, samples),
        }
        seconds = side_by_side(calls, [[None] * 3], rounds=9)
        rate, peak = (
            FLOPS * samples * row.count / seconds["pass"],
            FLOPS * 2 * STRIP * STEPS / seconds["arithmetic"],
        )
        yield (
            f"The pass on {name}, {row.count} modes",
            (
                f"{rate / 1e9:.0f} of {peak / 1e9:.0f} GFLOP/s ({rate / peak:.0%}); "
                f"just reading the data takes {seconds['reading'] / seconds['pass']:.0%} of its time"
            ),
        )
    counts = []
    for loop in HOT_LOOPS:
        fused = re.findall(r"vfn?m(?:add|sub)\d+p[sd]\s.*%[yz]mm|fml[as]\s+v", assembly(loop))
        counts.append(f"`{loop.function.__name__.strip('_')}` {len(fused)}")
    yield "Vector FMA instructions", ", ".join(counts)
