"""The table's rows. A mode's error bars come from the Fisher matrix of a large block around it."""

import math

from fasthr._engine.axes.gram import prepare_atoms
from fasthr._engine.clusters.block import Block
from fasthr._engine.clusters.crowd import Crowd
from fasthr._engine.refinement.refine import factorize, linearize
from fasthr._engine.report.table import record_energy, write_row
from fasthr._engine.state.modeset import copy_rows, level_of
from fasthr._engine.state.polling import is_called_off
from fasthr._numba.interrupts import interrupted
from fasthr._numba.jit import kernel
from fasthr._numba.memory import Read
from fasthr._numerics.scalars import FASTEST_DECAY

_MOST_TAKEN = 0.5  # of the information: beyond, a sum of small shares is no estimate


@kernel
def write_rows(block: Block, crowd: Read[Crowd], number: int) -> int:
    """Of the block's core. Mode f goes to row f."""
    problem, modes, report, batch = block.problem, block.modes, block.report, crowd.batch
    passes, equations, first = block.work.passes, block.work.equations, batch.starts[number]
    if interrupted():
        return 0
    # The core comes last, where a triangular solve has the least to do.
    modes.count = batch.starts[number + 1] - first
    for f in range(modes.count):
        copy_rows(crowd.modes, batch.members[first + modes.count - 1 - f], 1, modes, f)
        for snapshot in range(problem.snapshots):
            for axis in range(problem.axes):
                # Only the gradient's sign is needed: a mode at a limit is there because it pushes against it.
                push = 1.0 if modes.poles[f, axis].real > FASTEST_DECAY else -1.0
                passes.projections[snapshot, f, 1 + axis] = push * modes.amplitudes[f, snapshot]
    prepare_atoms(problem, modes, passes, equations.gram)
    linearize(problem, modes, passes, equations)
    factorize(problem, modes, equations, 0.0)
    taken = (crowd.modes.count - modes.count) * crowd.crosstalk
    variance = crowd.variance / (2 - problem.real) / (1 - min(taken, _MOST_TAKEN))
    for f in range(modes.count):
        place = first + modes.count - 1 - f
        if batch.is_core[place] and not is_called_off(f):
            row = batch.members[place]
            report.order[row], report.energies[row] = (
                f,
                record_energy(problem, modes, passes, equations.gram, f),
            )
            write_row(
                problem,
                modes,
                equations,
                report,
                row,
                math.sqrt(variance * level_of(modes, f)),
            )
    return 0
