"""With no `max_modes`: when further modes are of no use, though the residual is not yet noise.

A signal that obeys the model runs out of modes. One that does not takes any number, each only to
reshape a line that is already there.
"""

import math

import numpy as np

from fasthr._engine.clusters.links import WEAK, link
from fasthr._engine.clusters.noise import may_be_fitting_noise
from fasthr._engine.clusters.session import Session

# (strength of a link, share of the modes): lines at random places have such links less often than this.
_ONE_LINE, _PACKED = (0.4, 0.2), (0.1, 0.35)
_EXPLAINED = 5e-4  # of the energy, so about 2% of the amplitude
# The power of the count by which the cost falls: slowly, and as when an exact model's last modes are found.
_SLOW, _COLLAPSING = 1.3, 8.0


def has_run_its_course(session: Session, cost_before: float, count_before: int) -> bool:
    """After a round."""
    crowd, modes = session.crowd, session.crowd.modes
    if not session.buffers.task.open_ended or not 0 < count_before < modes.count:
        return False
    power = math.log(cost_before / (modes.cost + 1e-300)) / math.log(modes.count / count_before)
    if modes.cost * modes.band_share < _EXPLAINED * crowd.problem.energy and power < _COLLAPSING:
        strength, share = _ONE_LINE
    elif power < _SLOW and may_be_fitting_noise(session):
        strength, share = _PACKED
    else:
        return False
    link(crowd.problem, modes, crowd.links, WEAK)
    strongest = np.where(crowd.links.counts[: modes.count] > 0, crowd.links.strengths[: modes.count, 0], 0)
    return bool(np.mean(strongest > strength) > share)
