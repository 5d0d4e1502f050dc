"""With no `max_modes`: when further modes are of no use, though the residual is not yet noise.

A signal that obeys the model runs out of modes. One that does not takes any number, each only to
reshape a line that is already there.
"""

import math

import numpy as np

from fasthr._engine.clusters.links import WEAK, link
from fasthr._engine.clusters.session import Session

_OVERLAP = 0.4  # the strength of a link between modes that are one line
_RESHAPING = 0.2  # of the modes: lines at random places overlap so in under a tenth of cases
_EXPLAINED = 5e-4  # of the energy, so about 2% of the amplitude
# The power of the count by which the cost falls:
_SLOW, _COLLAPSING = 0.5, 8.0  # the latter as the last modes of an exact model are found


def has_run_its_course(session: Session, cost_before: float, count_before: int) -> bool:
    """After a round."""
    crowd, modes = session.crowd, session.crowd.modes
    if not session.buffers.task.open_ended or not 0 < count_before < modes.count:
        return False
    power = math.log(cost_before / (modes.cost + 1e-300)) / math.log(modes.count / count_before)
    is_explained = modes.cost * modes.band_share < _EXPLAINED * crowd.problem.energy
    if power > (_COLLAPSING if is_explained else _SLOW):
        return False
    link(crowd.problem, modes, crowd.links, WEAK)
    strongest = np.where(crowd.links.counts[: modes.count] > 0, crowd.links.strengths[: modes.count, 0], 0)
    return bool(np.mean(strongest > _OVERLAP) > _RESHAPING)
