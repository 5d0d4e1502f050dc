"""Choosing the solver. Both fit frame after frame, through the same methods."""

from typing import Any

from fasthr._engine.setup.settings import Settings
from fasthr._engine.solver import Solver


def solver_for(settings: Settings) -> Any:
    if settings.is_phased:
        from fasthr._engine.phased.solver import PhasedSolver

        return PhasedSolver(settings)
    if not settings.is_guided:
        return Solver(settings)
    from fasthr._engine.guided.solver import GuidedSolver  # here, so that plain fits start no later

    return GuidedSolver(settings)
