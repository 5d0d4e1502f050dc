"""The moves between a real signal's two kinds of mode: pure decays, and cosines."""

from fasthr._engine.search.moves import TO_COSINE, TO_DECAY, begin, conclude, must_stop, refine_roughly
from fasthr._engine.search.scratch import Scratch
from fasthr._engine.state.geometry import distance_to_mirror
from fasthr._engine.state.modeset import ModeSet, append, drop
from fasthr._engine.state.problem import Problem
from fasthr._engine.state.significance import needed_gain
from fasthr._numba.jit import deferred, kernel
from fasthr._numba.memory import Read

_SLOW = 1.0  # bins from its mirror image: a cosine this slow may be a decay
_DECAY_DISCOUNT = 0.5  # of a mode's price: a decay has half the parameters of a cosine
_FIRST_TURN = 0.5  # radians per unit of decay: far enough from the real axis for the refinement to leave it


@kernel
def try_as_decays(problem: Read[Problem], modes: ModeSet, work: Scratch) -> None:
    for f in range(modes.count - 1, -1, -1):
        if problem.real and not modes.on_real_axis[f] and distance_to_mirror(problem, modes.poles, f) < _SLOW:
            price = -_DECAY_DISCOUNT * needed_gain(problem, modes, False)
            begin(problem, modes, work)
            append(problem, modes, modes.poles, f, True)
            drop(modes, f)
            refine_roughly(problem, modes, work)
            conclude(problem, modes, work, TO_DECAY, price)


@deferred
def try_as_cosines(problem: Read[Problem], modes: ModeSet, work: Scratch) -> None:
    """A cosine of low Q merges with its mirror image, and so starts as a pure decay. Free those."""
    for f in range(modes.count):
        if modes.on_real_axis[f] and not must_stop(problem, work):
            begin(problem, modes, work)
            modes.on_real_axis[f], price = False, needed_gain(problem, modes, True)
            for axis in range(problem.axes):
                modes.poles[f, axis] += 1j * (
                    _FIRST_TURN * abs(modes.poles[f, axis].real) + 1.0 / problem.shape[axis]
                )
            refine_roughly(problem, modes, work)
            conclude(problem, modes, work, TO_COSINE, price)
