"""The parts of the benchmarks that can break while every public call works."""

import os
from pathlib import Path

import numpy as np
import pytest

from asv_benchmarks import data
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


@pytest.mark.parametrize("is_relative", [False, True])
def test_measured_signals_are_found_from_any_working_folder(tmp_path, monkeypatch, is_relative):
    signals, project = tmp_path.resolve() / "signals", Path(__file__).resolve().parents[2]
    (signals / "tone").mkdir(parents=True)
    np.savez(signals / "tone" / "signal.npz", y=[1, 2])
    monkeypatch.setenv("FASTHR_DATA", os.path.relpath(signals, project) if is_relative else str(signals))
    monkeypatch.chdir(signals / "tone")
    assert data.signal("tone").tolist() == [1, 2]
