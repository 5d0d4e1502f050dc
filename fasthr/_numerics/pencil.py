"""The generalised eigenproblem of shift invariance, solved by LAPACK on preallocated buffers."""

from typing import Any

import numpy as np

from fasthr._numba.jit import Lapack, kernel
from fasthr._numba.memory import Complexes, Complexes2, Floats, Ints, Struct, address_of, filled, zeros

_zggev: Any = Lapack("zggev", 17)
_JOB, _ORDER, _STRIDE, _WORK, _INFO = range(5)


class Pencil(Struct):
    """Matrices are in LAPACK's order: `a[j, i]` is row i, column j, and `right[f]` is eigenvector f."""

    a: Complexes2
    b: Complexes2
    left: Complexes2
    right: Complexes2
    numerators: Complexes
    denominators: Complexes
    work: Complexes
    real_work: Floats
    arguments: Ints


def allocate_pencil(order: int) -> Pencil:
    squares = {name: zeros(order, order, dtype=complex) for name in ("a", "b", "left", "right")}
    return Pencil(
        **squares,
        numerators=zeros(order, dtype=complex),
        denominators=zeros(order, dtype=complex),
        work=zeros(2 * order, dtype=complex),
        real_work=zeros(8 * order),
        arguments=filled([ord("V"), 0, order, 2 * order, 0], np.int64),
    )


@kernel
def solve_pencil(pencil: Pencil, order: int) -> bool:
    """The left and right eigenvectors of `a x = lambda b x`. Destroys `a` and `b`; false if LAPACK failed."""
    arguments = pencil.arguments
    arguments[_ORDER] = order
    job, stride = address_of(arguments, _JOB), address_of(arguments, _STRIDE)
    _zggev(
        job, job, address_of(arguments, _ORDER),
        address_of(pencil.a, (0, 0)), stride, address_of(pencil.b, (0, 0)), stride,
        address_of(pencil.numerators, 0), address_of(pencil.denominators, 0),
        address_of(pencil.left, (0, 0)), stride, address_of(pencil.right, (0, 0)), stride,
        address_of(pencil.work, 0), address_of(arguments, _WORK), address_of(pencil.real_work, 0),
        address_of(arguments, _INFO),
    )  # fmt: skip
    return arguments[_INFO] == 0
