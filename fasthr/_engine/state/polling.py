"""Looking for Ctrl-C in loops whose turns may be too short to read the clock in each."""

from fasthr._numba.interrupts import interrupted
from fasthr._numba.kernels import inline

_TURNS = 16


@inline
def is_called_off(turn: int) -> bool:
    return turn % _TURNS == _TURNS - 1 and interrupted()
