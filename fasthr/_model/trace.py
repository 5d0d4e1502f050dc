"""`Step`: one line of the search's account of itself."""

from typing import NamedTuple

from fasthr._model.table import align

# In the order of the kernels' codes.
MOVES = (
    "start",
    "add",
    "drop",
    "exchange",
    "restart",
    "to_decay",
    "to_cosine",
    "search",
    "polish",
    "alias",
    "ladder",
    "screen",
    "colour",
)


class Step(NamedTuple):
    """One move of the search. A move within another has a greater `depth`, and is listed before it."""

    move: str
    depth: int
    kept: bool
    modes: int  # after the move, even if it was then undone; likewise `cost`
    cost: float  # the energy of the residual
    iterations: int
    seconds: float


class Trace(tuple[Step, ...]):
    """The steps of a search, in the order in which they ended. It prints as a table."""

    def __repr__(self) -> str:
        names = ["  " * step.depth + step.move for step in self]
        width = max(map(len, names), default=0)
        return align(
            {
                "move".ljust(width): [name.ljust(width) for name in names],
                "kept": ["yes" if step.kept else "no" for step in self],
                "modes": [str(step.modes) for step in self],
                "cost": [f"{step.cost:.6e}" for step in self],
                "iterations": [str(step.iterations) for step in self],
                "ms": [f"{1e3 * step.seconds:.3f}" for step in self],
            }
        )
