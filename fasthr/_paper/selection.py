"""SOMP's choice of an atom (a step of the paper's algorithm 4)."""

from fasthr._numba.jit import kernel
from fasthr._numba.memory import Floats, Floats2, Ints, Struct, zeros
from fasthr._numba.simd import STRIP
from fasthr._paper.loops import BLOCK, select_in_blocks


class Selection(Struct):
    l1: bool  # sum the magnitudes of the correlations, not their squares
    sums: Floats2  # [group of fibres, atom]
    weights: Floats  # [atom]: what normalises its sum
    scores: Floats
    best_in_block: Ints


def allocate_selection(groups: int, atoms: int, *, l1: bool) -> Selection:
    padded = -(-atoms // STRIP) * STRIP
    return Selection(
        l1=l1,
        sums=zeros(groups, padded),
        weights=zeros(padded),
        scores=zeros(padded),
        best_in_block=zeros(atoms // BLOCK + 1, dtype=int),
    )


@kernel
def select(selection: Selection, groups: int, atoms: int) -> int:
    """Fill `scores`, and return the first atom with the highest."""
    select_in_blocks(
        selection.sums, groups, atoms, selection.weights, selection.scores, selection.best_in_block
    )
    best = selection.best_in_block[0]
    for block in range(1, (atoms + BLOCK - 1) // BLOCK):
        if selection.scores[selection.best_in_block[block]] > selection.scores[best]:
            best = selection.best_in_block[block]
    return int(best)
