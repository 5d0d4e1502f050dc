"""A block of modes as a problem of its own, which the refinement and the moves take as any other.

Its data are the residual plus its own modes as they were. They are never formed: their projections are the
residual's, from the channels, plus inner products of atoms. So its cost changes just as the whole fit's.
"""

from dataclasses import replace
from typing import Any, TypeVar

from fasthr._engine.axes.passes import tabulate
from fasthr._engine.axes.products import inner_products
from fasthr._engine.axes.scratch import Pattern, allocate_passes
from fasthr._engine.clusters.channels import Channels, Taps, allocate_taps
from fasthr._engine.clusters.passes import project_residual
from fasthr._engine.refinement.scratch import allocate_equations
from fasthr._engine.report.scratch import Report
from fasthr._engine.search.scratch import Scratch, allocate_journal
from fasthr._engine.state.colour import WHITE, allocate_colour
from fasthr._engine.state.modeset import ModeSet, allocate_modes
from fasthr._engine.state.problem import Problem, omitted_room
from fasthr._engine.state.task import Task
from fasthr._numba.jit import inline, kernel
from fasthr._numba.memory import Complexes3, Read, Struct, zeros

_ROUNDING = 1e-11  # of a cost, at most: blocks work in double precision, whatever the tiles hold
_Struct = TypeVar("_Struct", bound=Struct)


class Block(Struct):
    problem: Problem
    modes: ModeSet
    work: Scratch
    old: ModeSet  # as the residual has them. Their atoms are in the slots from `Problem.capacity` on.
    at_old: Complexes3  # the projections on their atoms
    channels: Channels
    taps: Taps
    report: Report


def variant(original: _Struct, **changes: Any) -> _Struct:
    """A struct with these fields changed, which shares the other buffers with `original`."""
    fields = {name: getattr(original, name) for name in original.compiled_type.fields if name not in changes}
    return type(original)(**fields, **changes)


def allocate_block(task: Task, size: int, problem: Problem, work: Scratch, channels: Channels) -> Block:
    """For `size` modes. What no move on a block uses is shared with `problem` and `work`."""
    part = replace(task, held=size, noise=WHITE)
    equations = allocate_equations(part)
    passes = variant(
        work.passes,
        poles=zeros(2 * size, task.axes, dtype=complex),
        factors=zeros(2 * size, task.axes, 3, dtype=complex),
        at_omitted=zeros(2 * size, 2, omitted_room(task)),
        projections=zeros(task.snapshots, size, task.axes + 1, dtype=complex),
        stand_in=_project_block.compiled.address,  # type: ignore[attr-defined]
    )
    if problem.gapped_axes:
        equations.gram.pattern = _own_pattern(task, work.equations.gram.pattern, size)
    block = Block(
        problem=variant(
            problem,
            capacity=size,
            limit=size,
            count_given=False,
            tallied=0,
            least_cost=0.0,
            known_excess=0.0,
            max_iterations=2**62,
            rounding=min(problem.rounding, _ROUNDING),
            colour=allocate_colour(part, problem.tiling),
            thresholds=zeros(size + 2),
        ),
        modes=allocate_modes(task, size + 1),
        work=variant(work, passes=passes, equations=equations, journal=allocate_journal(part, 0)),
        old=allocate_modes(task, size),
        at_old=zeros(task.snapshots, size, task.axes + 1, dtype=complex),
        channels=channels,
        taps=allocate_taps(2 + task.axes),
    )
    passes.stands_in_for = block._as_parameter_
    return block


def _own_pattern(task: Task, pattern: Pattern, size: int) -> Pattern:
    mask = pattern.mask
    part = replace(task, shape=tuple(mask.shape.tolist()), snapshots=1, noise=WHITE, robust=False)
    return variant(
        pattern,
        passes=allocate_passes(part, mask.tiling, size),
        sums=zeros(size, mask.axes + 1, mask.axes + 1, dtype=complex),
    )


@kernel
def _add_modes(block: Block, f: int, modes: Read[ModeSet], first_slot: int, sign: float) -> None:
    """Add to the projections on atom `f` those of `modes`, which are tabulated from `first_slot` on."""
    problem, passes, gram = block.problem, block.work.passes, block.work.equations.gram
    inner_products(problem, passes, gram, f, first_slot, first_slot + modes.count)
    for snapshot in range(problem.snapshots):
        for k in range(problem.axes + 1):
            total = 0j
            for g in range(modes.count):
                amplitude = modes.amplitudes[g, snapshot]
                total += amplitude * gram.pairs[2 * g, 0, k]
                if problem.real:
                    total += (amplitude * gram.pairs[2 * g + 1, 0, k]).conjugate()
            passes.projections[snapshot, f, k] += total * (0.5 * sign if problem.real else sign)


@inline
def _is_unmoved(block: Read[Block], f: int) -> bool:
    is_unmoved = f < block.old.count
    for axis in range(block.problem.axes):
        is_unmoved = is_unmoved and block.work.passes.poles[f, axis] == block.old.poles[f, axis]
    return is_unmoved


@kernel
def _project_block(block: Block, count: int, of_residual: bool) -> int:
    """Stands in for `project`."""
    problem, passes = block.problem, block.work.passes
    for f in range(count):
        if _is_unmoved(block, f):
            for snapshot in range(problem.snapshots):
                for k in range(problem.axes + 1):
                    passes.projections[snapshot, f, k] = block.at_old[snapshot, f, k]
        else:
            project_residual(problem, block.channels, passes.poles, f, block.taps, passes.projections)
            _add_modes(block, f, block.old, problem.capacity, 1.0)
        if of_residual:
            _add_modes(block, f, block.modes, 0, -1.0)
    return 0


@inline
def _overlap(block: Read[Block], f: int) -> float:
    total = 0.0
    for snapshot in range(block.problem.snapshots):
        total += (
            block.old.amplitudes[f, snapshot].conjugate() * block.work.passes.projections[snapshot, f, 0]
        ).real
    return total


@kernel
def take_old_modes(block: Block) -> float:
    """Call it once `old` is filled. Returns the energy of the block's data, less that of the residual."""
    problem, passes, old, explained = block.problem, block.work.passes, block.old, 0.0
    for slot in range(2 * old.count):
        side, f = divmod(slot, old.count)
        for axis in range(problem.axes):
            passes.poles[side * problem.capacity + f, axis] = old.poles[f, axis]
        tabulate(problem, passes, side * problem.capacity + f)
    for f in range(old.count):
        project_residual(problem, block.channels, passes.poles, f, block.taps, passes.projections)
        explained += _overlap(block, f)
        _add_modes(block, f, old, problem.capacity, 1.0)
        explained += _overlap(block, f)
        for snapshot in range(problem.snapshots):
            for k in range(problem.axes + 1):
                block.at_old[snapshot, f, k] = passes.projections[snapshot, f, k]
    return explained
