"""The benchmark that reaches into the compile layer, and so can break while every public call works."""

import pytest

from fasthr._numba.simd import STRIP
from fasthr._numerics import matrix
from scripts.benchmark import hardware


def test_the_loop_that_gives_the_peak_rate_makes_every_product():
    operands = matrix.planes(3, STRIP)
    operands[0, 0], operands[1, 0], operands[2, :, 0] = 1, 3, (0.5, 0.25)
    sums = [1, 3]
    for _ in range(4):
        sums = [(each + 1) * (0.5 + 0.25j) for each in sums]
    assert hardware.multiply_in_registers(operands, 4) == pytest.approx(STRIP * sum(sums).real)


def test_the_assembly_of_a_cached_kernel_can_be_read():
    assert "row_energy" in hardware.assembly(matrix.row_energy)
