"""What the compile layer promises to those who write kernels."""

import os
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest

from fasthr._numba import jit, simd
from fasthr._numba.jit import kernel, parallel, portion, prange, split
from fasthr._numba.memory import Floats, Planes, Read, Struct, data_address, zeros
from fasthr._numba.simd import load, put, store
from tests.numba.hosts import posix_only


class Holder(Struct):
    count: int
    values: Floats


@kernel
def _fill(values: Floats) -> None:
    values[0] = 1.0


@split
def _fill_parts(part: int, parts: int, values: Floats, count: int) -> None:
    begin, end = portion(part, parts, count)
    for index in range(begin, end):
        values[index] += 1.0


def sets_an_element(values: Read[Floats]) -> None:
    values[0] = 1.0


def stores_a_vector(values: Read[Floats]) -> None:
    store(values, 0, load(values, 0))


def puts_a_complex_number(values: Read[Planes]) -> None:
    put(values, 0, 0, 1j)


def sets_a_field(holder: Read[Holder]) -> None:
    holder.count = 1


def writes_within_a_struct(holder: Read[Holder]) -> None:
    holder.values[0] = 1.0


def hands_it_to_a_kernel(values: Read[Floats]) -> None:
    _fill(values)


def hands_it_to_a_split_kernel(values: Read[Floats]) -> None:
    _fill_parts(values, 1)


@pytest.mark.parametrize(
    "function",
    [
        sets_an_element,
        stores_a_vector,
        puts_a_complex_number,
        sets_a_field,
        writes_within_a_struct,
        hands_it_to_a_kernel,
        hands_it_to_a_split_kernel,
    ],
)
def test_writing_through_a_read_only_argument_does_not_compile(function):
    with pytest.raises(numba.TypingError, match=r"Read\["):
        jit.preload(kernel(function))


def test_a_pass_with_a_signature_that_threads_cannot_carry_is_refused():
    def scale(values: Floats, count: int, factor: float) -> None:
        for index in prange(count):
            values[index] *= factor

    with pytest.raises(TypeError, match="integers, buffers or structs"):
        parallel(scale)


@pytest.mark.parametrize("threads", [jit.team, lambda threads: jit.launches(threads, always=True)])
def test_each_item_of_each_pass_is_done_once(threads):
    values = zeros(1000)
    with threads(2):
        for _ in range(3000):
            _fill_parts(values, len(values))
    assert set(values.tolist()) == {3000}


@pytest.mark.skipif("FASTHR_STRIP" not in os.environ, reason="the processor chose the width")
def test_the_vector_width_is_the_one_asked_for():
    assert str(simd.STRIP) == os.environ["FASTHR_STRIP"]


@posix_only
def test_with_bounds_checks_an_index_out_of_range_raises(run, tmp_path):
    script = """
        import sys
        from fasthr._numba.jit import kernel, launches, parallel, prange
        from fasthr._numba.memory import Floats, zeros
        from fasthr._numba.simd import lane_sum, load

        sys.unraisablehook = lambda details: None

        @kernel
        def inner(values: Floats, index: int) -> float:
            return lane_sum(load(values, index))

        @kernel
        def outer(values: Floats, index: int) -> float:
            return inner(values, index) + 1

        @parallel
        def loop(values: Floats, count: int) -> None:
            for index in prange(count):
                values[index] = 1.0

        values = zeros(16)
        with launches(2, always=True):
            for function, argument in [(outer, 9), (outer, -1), (outer, 8), (loop, 17), (loop, 16)]:
                try:
                    function(values, argument)
                    print("fine")
                except IndexError as error:
                    print("inner" if "inner" in str(error) else "raised")
    """
    assert run(script, NUMBA_BOUNDSCHECK=1).split() == ["inner", "inner", "fine", "raised", "fine"]


@jit.deferred
def _halve(values: Read[Floats], index: int) -> float:
    return values[index] / 2


@jit.deferred
def _broken(values: Read[Floats]) -> None:
    values[0] = 1.0


@kernel
def _reach(values: Floats, how_far: int) -> float:
    if how_far == 2:
        _broken(values)
    return _halve(values, 0) + _halve(values, 1) if how_far == 1 else 0.0


def test_a_deferred_kernel_compiles_on_arrival_and_its_error_reaches_the_caller():
    values = zeros(2)
    values[:] = 3, 5
    assert _reach(values, 0) == 0
    assert "compiled" not in vars(_halve)
    assert _reach(values, 1) == 4
    with pytest.raises(numba.TypingError, match=r"Read\["):
        _reach(values, 2)
    with ThreadPoolExecutor(1) as other, pytest.raises(numba.TypingError, match=r"Read\["):
        other.submit(_reach, values, 2).result()
    assert _reach(values, 1) == 4


def test_the_address_of_an_array():
    values = np.arange(12.0).reshape(3, 4)
    for array in (values, values[1:, 2:], np.broadcast_to(values[2], (5, 4)), zeros(3)):
        assert data_address(array) == array.ctypes.data
