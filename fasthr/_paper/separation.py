"""MTSM (the paper's algorithm 3): split the signal into single tones, then improve them one by one."""

from fasthr._numba.interrupts import interrupted, interrupted_in
from fasthr._numba.jit import inline, kernel
from fasthr._numba.memory import Floats, Planes, Read, Struct
from fasthr._numba.simd import get, put
from fasthr._numerics.matrix import (
    combine_rows,
    copy_row,
    correlate_rows,
    dominant_subspace,
    inner_product,
    row_energy,
    scale_row,
)
from fasthr._numerics.pencil import Pencil, solve_pencil
from fasthr._numerics.scalars import norm2, reciprocal
from fasthr._paper.fibres import unfold_columns, unfold_frame, unfold_rows
from fasthr._paper.loops import add_outer
from fasthr._paper.scan import find_pole
from fasthr._paper.tones import Tones, tabulate_atom, write_modes

_PREVIOUS, _NEW, _ATOM = range(3)


class Separation(Struct):
    """For one split axis. During the sweeps, the modes are `outer(tones.left[f], tones.right[f])`."""

    tones: Tones
    spare: int  # a row of `poles` after the modes
    energy: float
    residual: Planes  # the unfolding
    start: Planes
    basis: Planes  # the left singular vectors
    singular_values: Floats
    weights: Planes
    pencil: Pencil
    trial_left: Planes
    trial_right: Planes


@kernel
def residual_energy(split: Read[Separation]) -> float:
    total = 0.0
    for m in range(split.tones.rows):
        total += row_energy(split.residual, m, split.tones.columns)
    return total


@kernel
def _copy_unfolding(split: Separation) -> None:
    fibres = split.tones.scan.fibres
    for m in range(fibres.length):
        for c in range(fibres.count):
            put(split.residual, m, c, get(fibres.samples, 0, m * fibres.stride + c))
    split.energy = residual_energy(split)


@kernel
def load_unfolding(split: Separation, address: int) -> None:
    scan = split.tones.scan
    unfold_frame(scan.fibres, address, scan.axes, split.tones.axis)
    _copy_unfolding(split)


@kernel
def find_subspace(split: Separation, rank: int, rounds: int) -> float:
    """Of the residual. Returns the energy within it."""
    tones = split.tones
    return dominant_subspace(
        split.residual, tones.rows, tones.columns, rank,
        split.start, split.basis, tones.right, split.singular_values, rounds,
    )  # fmt: skip


@inline
def _shifted_gram(split: Read[Separation], i: int, j: int) -> complex:
    """Of the orthonormal basis without its first row."""
    return (i == j) - get(split.basis, i, 0).conjugate() * get(split.basis, j, 0)


@kernel
def _unmix(split: Separation, count: int) -> None:
    """`left` = the basis times the eigenvectors of its shift equation; `weights` = its pseudo-inverse."""
    basis, pencil, tones = split.basis, split.pencil, split.tones
    for j in range(count):
        if interrupted_in(count * count * tones.rows):
            return
        for i in range(count):
            total = 0j
            for m in range(1, tones.rows):
                total += get(basis, i, m).conjugate() * get(basis, j, m - 1)
            pencil.a[j, i], pencil.b[j, i] = total, _shifted_gram(split, i, j)
    is_solved = solve_pencil(pencil, count)
    for f in range(count):
        if interrupted_in(count * count * tones.rows):
            return
        size = 0j
        for j in range(count):
            pencil.a[f, j] = 0j
            for i in range(count):
                pencil.a[f, j] += pencil.left[f, i].conjugate() * _shifted_gram(split, i, j)
            size += pencil.a[f, j] * pencil.right[f, j]
        is_sound = is_solved and norm2(size) > 1e-60
        for m in range(tones.rows):
            column = weight = 0j
            for j in range(count if is_sound else 0):
                column += get(basis, j, m) * pencil.right[f, j]
                weight += get(basis, j, m) * (pencil.a[f, j] * reciprocal(size)).conjugate()
            put(tones.left, f, m, column)
            put(split.weights, f, m, weight)


@kernel
def _find_other_poles(tones: Tones, f: int, matrix: Read[Planes], first: int, rows: int) -> None:
    """STSM on all but the split axis."""
    scan, inner = tones.scan, 1
    for axis in range(scan.axes - 1, -1, -1):
        if axis != tones.axis:
            unfold_rows(scan.fibres, matrix, first, rows, tones.columns, scan.fibres.shape[axis], inner)
            find_pole(scan, f, axis)
            inner *= scan.fibres.shape[axis]


@kernel
def _snap_to_atom(split: Separation, f: int) -> None:
    """Replace the row of mode `f` by its least-squares multiple of the atom of its poles."""
    tones = split.tones
    copy_row(tones.right, f, split.trial_right, _PREVIOUS, tones.columns, 1.0)
    tabulate_atom(tones.scan, f, tones.axis, False, split.trial_right, _NEW)
    coefficient = inner_product(split.trial_right, _NEW, _PREVIOUS, tones.columns)
    copy_row(split.trial_right, _NEW, tones.right, f, tones.columns, 1.0)
    scale_row(tones.left, f, tones.rows, coefficient)


@kernel
def separate(split: Separation, count: int) -> None:
    """After `find_subspace`: a first estimate of each mode, and the residual that they leave."""
    tones = split.tones
    _unmix(split, count)
    combine_rows(split.residual, tones.rows, tones.columns, split.weights, 0, count, tones.right)
    for f in range(count):
        if interrupted():
            return
        _find_other_poles(tones, f, tones.right, f, 1)  # the fibres of a rank-one matrix are those of its row
        _snap_to_atom(split, f)
        add_outer(split.residual, tones.rows, tones.columns, tones.left, tones.right, f, -1)


@kernel
def _try_spare(split: Separation, f: int) -> None:
    """Make the two trials: the row of mode `f` and that of the spare poles, each with its best column."""
    tones = split.tones
    copy_row(tones.right, f, split.trial_right, _PREVIOUS, tones.columns, 1.0)
    tabulate_atom(tones.scan, split.spare, tones.axis, False, split.trial_right, _NEW)
    correlate_rows(split.residual, tones.rows, tones.columns, split.trial_right, 0, 2, split.trial_left)


@kernel
def _keep(split: Separation, f: int, trial: int) -> None:
    tones, poles = split.tones, split.tones.scan.poles
    copy_row(split.trial_left, trial, tones.left, f, tones.rows, 1.0)
    copy_row(split.trial_right, trial, tones.right, f, tones.columns, 1.0)
    for axis in range(tones.scan.axes if trial == _NEW else 0):
        poles[f, axis] = poles[split.spare, axis]


@kernel
def _keep_the_better(split: Separation, f: int) -> None:
    columns, rows = split.trial_left, split.tones.rows
    is_better = row_energy(columns, _NEW, rows) >= row_energy(columns, _PREVIOUS, rows) * (1 - 1e-14)
    _keep(split, f, _NEW if is_better else _PREVIOUS)


@kernel
def _project_on_atom(split: Separation, f: int, trial: int) -> None:
    """Replace a trial column by its least-squares multiple of the atom of poles `f`."""
    tones, columns = split.tones, split.trial_left
    tabulate_atom(tones.scan, f, tones.axis, True, columns, _ATOM)
    coefficient = inner_product(columns, _ATOM, trial, tones.rows)
    copy_row(columns, _ATOM, columns, trial, tones.rows, 1.0)
    scale_row(columns, trial, tones.rows, coefficient)


@kernel
def _dominates(split: Read[Separation], f: int, unexplained: float) -> bool:
    """Whether the target of mode `f` is so nearly of rank one that its projection has the same L2 scores.

    What the projection leaves out is of second order in the residual.
    """
    tones = split.tones
    return not tones.scan.fibres.selection.l1 and row_energy(tones.left, f, tones.rows) > unexplained


@kernel
def _find_column_pole(split: Separation, f: int) -> None:
    tones = split.tones
    unfold_rows(tones.scan.fibres, split.trial_left, _NEW, 1, tones.rows, tones.rows, 1)
    find_pole(tones.scan, f, tones.axis)


@kernel
def sweep(split: Separation, count: int, whole: bool) -> None:
    """Fit each mode anew to the signal less the others. The residual never rises.

    Along the split axis a mode is any vector, or with `whole` an exponential too.
    """
    tones, residual, unexplained = split.tones, split.residual, residual_energy(split)
    for f in range(count):
        if interrupted():
            return
        add_outer(residual, tones.rows, tones.columns, tones.left, tones.right, f, 1)
        if _dominates(split, f, unexplained):
            combine_rows(residual, tones.rows, tones.columns, tones.left, f, 1, split.trial_right)
            _find_other_poles(tones, split.spare, split.trial_right, 0, 1)
        else:
            _find_other_poles(tones, split.spare, residual, 0, tones.rows)
        _try_spare(split, f)
        if whole:
            _find_column_pole(split, split.spare)
            _project_on_atom(split, f, _PREVIOUS)
            _project_on_atom(split, split.spare, _NEW)
        _keep_the_better(split, f)
        add_outer(residual, tones.rows, tones.columns, tones.left, tones.right, f, -1)


@kernel
def _find_poles_in_turn(split: Separation, f: int) -> None:
    """STSM on the first trial row, which is projected on each axis's atom before the next axis sees it.

    The second trial row is scratch.
    """
    scan, rows, size = split.tones.scan, split.trial_right, split.tones.columns
    for axis in range(scan.axes - 1, -1, -1):
        if axis != split.tones.axis:
            length = scan.fibres.shape[axis]
            unfold_rows(scan.fibres, rows, 0, 1, size, length, 1)
            find_pole(scan, f, axis)
            tabulate_atom(scan, f, axis, True, rows, 1)
            size //= length
            for fibre in range(size):
                total = 0j
                for m in range(length):
                    total += get(rows, 0, fibre * length + m) * get(rows, 1, m).conjugate()
                put(rows, 0, fibre, total)


@kernel
def start_anew(split: Separation, f: int) -> None:
    """Make mode `f`, which the residual must lack, from the residual.

    Each axis sees only what matches the poles found so far. Left to see the whole residual, each could
    choose another of the modes in it.
    """
    tones, residual = split.tones, split.residual
    unfold_columns(tones.scan.fibres, residual, tones.rows, tones.columns)
    find_pole(tones.scan, split.spare, tones.axis)
    tabulate_atom(tones.scan, split.spare, tones.axis, True, split.trial_left, _ATOM)
    combine_rows(residual, tones.rows, tones.columns, split.trial_left, _ATOM, 1, split.trial_right)
    _find_poles_in_turn(split, split.spare)
    _try_spare(split, f)
    _project_on_atom(split, split.spare, _NEW)
    _keep(split, f, _NEW)
    add_outer(residual, tones.rows, tones.columns, tones.left, tones.right, f, -1)


@kernel
def find_split_poles(split: Separation, count: int) -> None:
    """STSM on the split axis."""
    tones, scan, unexplained = split.tones, split.tones.scan, residual_energy(split)
    for f in range(count):
        if interrupted():
            return
        if _dominates(split, f, unexplained):
            correlate_rows(split.residual, tones.rows, tones.columns, tones.right, f, 1, split.trial_left)
            for m in range(tones.rows):
                put(split.trial_left, _NEW, m, get(split.trial_left, 0, m) + get(tones.left, f, m))
            _find_column_pole(split, f)
        else:
            add_outer(split.residual, tones.rows, tones.columns, tones.left, tones.right, f, 1)
            unfold_columns(scan.fibres, split.residual, tones.rows, tones.columns)
            find_pole(scan, f, tones.axis)
            add_outer(split.residual, tones.rows, tones.columns, tones.left, tones.right, f, -1)


@kernel
def fit_amplitudes(split: Separation, count: int, address: int) -> None:
    scan = split.tones.scan
    unfold_frame(scan.fibres, address, scan.axes, split.tones.axis)
    write_modes(split.tones, count)


@kernel
def _apply_amplitude(tones: Tones, f: int) -> None:
    scale_row(tones.left, f, tones.rows, complex(tones.vector[2 * f], tones.vector[2 * f + 1]))


@kernel
def subtract_modes(split: Separation, count: int) -> None:
    """After `fit_amplitudes`: make the residual that of the finished modes."""
    tones = split.tones
    _copy_unfolding(split)
    for f in range(count):
        if interrupted():
            return
        _apply_amplitude(tones, f)
        add_outer(split.residual, tones.rows, tones.columns, tones.left, tones.right, f, -1)
