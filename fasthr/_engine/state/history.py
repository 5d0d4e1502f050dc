"""What one frame hands to the next."""

from fasthr._engine.state.modeset import ModeSet
from fasthr._numba.memory import Struct


class History(Struct):
    modes: ModeSet  # none before the first frame
    usual_variance: float  # after the last full search
    usual_excess: float  # then the residual's highest peak over the needed gain, if that search left doubts
    next_id: int
