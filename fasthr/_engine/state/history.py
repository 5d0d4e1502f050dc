"""What one frame hands to the next."""

from fasthr._engine.state.modeset import ModeSet
from fasthr._numba.memory import Struct


class History(Struct):
    modes: ModeSet  # none before the first frame
    usual_variance: float  # after the last full search
    next_id: int
