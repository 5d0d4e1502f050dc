"""The paper's four hot loops: atom correlation, SOMP's selection, the residual's update, DICREF's insertion.

Each is written once. A large call within `jit.launches` runs it as `@njit(parallel=True)`; any other runs it
serially, with the same result.
"""

from fasthr._numba.interrupts import interrupted_in
from fasthr._numba.jit import parallel, portion, prange, sized
from fasthr._numba.memory import Complexes2, Floats, Floats2, Ints, Planes, Read
from fasthr._numba.simd import (
    LANES,
    STRIP,
    abs2,
    conj,
    fma,
    get,
    lane_sum,
    load,
    load_strip,
    sqrt,
    store,
    zero_like,
)
from fasthr._numerics.matrix import combine_strips, strips

GROUPS = 8  # of fibres, summed apart so that the result does not depend on the number of threads
BLOCK = 4096  # atoms that compete with each other first
SIGNALS_AT_ONCE = 32
_ATOMS_AT_ONCE = 128  # of a dictionary


@parallel
@sized("length", "count", "atoms")
def correlate_atoms(
    samples: Read[Planes], length: int, count: int, factors: Read[Planes], atoms: int, l1: bool, sums: Floats2
) -> None:
    """sums[group, atom]: the correlations of exponential atoms with a group of fibres, in magnitude.

    Sample m of fibre c is `samples[0, m * count + c]`. This is Horner's rule, for a strip of atoms at once,
    and for the even and the odd samples side by side.
    """
    groups = min(GROUPS, count)
    for job in prange(groups * strips(atoms)):
        if not interrupted_in(length * count * atoms):
            atom, group = job // groups * STRIP, job % groups
            factor = load_strip(factors, (0, atom))
            total, square = zero_like(abs2(factor)), factor * factor
            first, last = portion(group, groups, count)
            for c in range(first, last):
                even = odd = zero_like(factor)
                if length % 2:
                    even += get(samples, 0, (length - 1) * count + c)
                for m in range(length // 2 * 2 - 2, -1, -2):
                    even = fma(even, square, get(samples, 0, m * count + c))
                    odd = fma(odd, square, get(samples, 0, (m + 1) * count + c))
                correlation = fma(odd, factor, even)
                total += sqrt(abs2(correlation)) if l1 else abs2(correlation)
            store(sums, (group, atom), total)


@parallel
@sized("length", "length", "stride", over=4)
def correlate_lags(samples: Read[Planes], length: int, stride: int, covariance: Complexes2) -> None:
    """The lower triangle of the fibres' covariance, from which every atom's squared correlations follow."""
    pairs = (length + 1) // 2
    for job in prange(pairs):
        # Short and long rows of the triangle in turn, so that equal ranges of jobs are equal work.
        m = 2 * (pairs - 1 - job // 2 if job % 2 else job // 2)
        m2 = min(m + 1, length - 1)
        # Two rows against two at a time, so that each load serves two products.
        for n in range(0, 0 if interrupted_in(length * length * stride) else m + 1, 2):
            n2 = min(n + 1, length - 1)
            a = b = c = d = zero_like(load(samples, (0, 0)))
            for at in range(0, stride, LANES):
                upper, lower = load(samples, (0, m * stride + at)), load(samples, (0, m2 * stride + at))
                left = conj(load(samples, (0, n * stride + at)))
                right = conj(load(samples, (0, n2 * stride + at)))
                a, b = fma(upper, left, a), fma(upper, right, b)
                c, d = fma(lower, left, c), fma(lower, right, d)
            covariance[m, n], covariance[m, n2] = lane_sum(a), lane_sum(b)
            covariance[m2, n], covariance[m2, n2] = lane_sum(c), lane_sum(d)


@parallel
@sized("length", "atoms", "count")
def correlate_dictionary(
    dictionary: Read[Planes],
    length: int,
    atoms: int,
    signals: Read[Planes],
    count: int,
    l1: bool,
    scratch: Planes,
    sums: Floats2,
) -> None:
    """sums[0, atom]: the correlations of any atoms with all signals, in magnitude.

    `scratch` has a row for each of SIGNALS_AT_ONCE.
    """
    for block in prange((atoms + _ATOMS_AT_ONCE - 1) // _ATOMS_AT_ONCE):
        begin = block * _ATOMS_AT_ONCE
        end = min(begin + _ATOMS_AT_ONCE, atoms)
        for first in range(0, count, SIGNALS_AT_ONCE):
            if not interrupted_in(length * atoms * count):
                some = min(SIGNALS_AT_ONCE, count - first)
                combine_strips(dictionary, length, begin // STRIP, strips(end), signals, first, some, scratch)
                for atom in range(begin, end, LANES):
                    total = load(sums, (0, atom)) if first else zero_like(load(sums, (0, atom)))
                    for signal in range(some):
                        power = abs2(load(scratch, (signal, atom)))
                        total += sqrt(power) if l1 else power
                    store(sums, (0, atom), total)


@parallel
@sized("groups", "atoms")
def select_in_blocks(
    sums: Read[Floats2], groups: int, atoms: int, weights: Read[Floats], scores: Floats, winners: Ints
) -> None:
    """Score each atom by its weighted sum over the groups, and find the first best one of each BLOCK."""
    for block in prange((atoms + BLOCK - 1) // BLOCK):
        first = block * BLOCK
        last = min(first + BLOCK, atoms)
        for atom in range(first, last, LANES):
            total = load(sums, (0, atom))
            for group in range(1, groups):
                total += load(sums, (group, atom))
            store(scores, atom, total * load(weights, atom))
        best, highest = first, scores[first]
        for atom in range(first + 1, last):
            if scores[atom] > highest:
                best, highest = atom, scores[atom]
        winners[block] = best


@parallel
@sized("rows", "columns")
def add_outer(
    matrix: Planes, rows: int, columns: int, left: Read[Planes], right: Read[Planes], f: int, sign: int
) -> None:
    """matrix += sign * outer(left[f], right[f]): the rank-one update of a residual."""
    for row in prange(rows):
        weight = get(left, f, row) * sign
        for column in range(0, columns, STRIP):
            updated = fma(weight, load_strip(right, (f, column)), load_strip(matrix, (row, column)))
            store(matrix, (row, column), updated)


@parallel
@sized("points")
def insert_atoms(grid: Read[Floats], places: Read[Ints], gaps: int, points: int, out: Floats) -> None:
    """Move grid[i] to out[places[i]], for i up to `gaps`, and fill the room in between evenly.

    That makes `points` in all.
    """
    for gap in prange(gaps):
        first, room = places[gap], places[gap + 1] - places[gap]
        low, step = grid[gap], (grid[gap + 1] - grid[gap]) / room
        for k in range(room):
            out[first + k] = low + step * k
    out[points - 1] = grid[gaps]
