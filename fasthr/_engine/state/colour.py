"""The noise's covariance, as far as the search has learned it: one factor for each axis, and ridges."""

from fasthr._engine.state.task import Task
from fasthr._engine.state.tiling import Tiling, tiled_planes
from fasthr._numba.memory import Complexes3, Floats, Ints, Planes, Struct, filled, zeros

MOST_ORDER = 24  # of an axis's whitening filter: a spectrum with finer detail is more likely lines
SHORT = 16  # samples. Up to this, an axis has no spectrum to speak of, and gets a full covariance.
FEWEST_TO_LEARN = 128  # complex samples: fewer cannot tell colour from a few more modes
MOST_MIXED = 64  # snapshots
WHITE, AUTO, COLOURED = range(3)


class Colour(Struct):
    """Each factor has a mean variance of 1, so that a cost means about the same with and without them."""

    policy: int
    revision: int  # rises whenever costs from before cannot be compared with costs after
    orders: Ints  # [axis]: 0 if white
    taps: Complexes3  # [axis, min(index, order), lag]: the filter that whitens it
    whitened: Ints  # [axis]: the order in use. A filter cannot run across gaps.
    is_whitened: bool
    ridged: Ints  # [axis]: whether some fibres along it are louder than the rest
    is_local: bool  # modes are tested against levels of their own: for ridges, and axes that are not whitened
    allowance: float  # the share by which the test is stricter, for errors in all this
    lowest: float  # of those levels
    is_mixed: bool  # the data's snapshots are multiplied by `mixing`
    mixing: Complexes3  # [0, snapshot, lag], as `taps`
    snapshot_levels: Floats
    weighted: Planes  # the data times the inverse covariance


def allocate_colour(task: Task, tiling: Tiling) -> Colour:
    is_used = task.noise != WHITE
    mixed = task.snapshots if is_used and task.snapshots <= MOST_MIXED else 0
    return Colour(
        policy=task.noise,
        lowest=1.0,
        **{name: zeros(task.axes, dtype=int) for name in ("orders", "whitened", "ridged")},
        taps=zeros(task.axes, MOST_ORDER + 1, MOST_ORDER + 1, dtype=complex),
        mixing=zeros(1, mixed, mixed, dtype=complex),
        snapshot_levels=filled([1] * task.snapshots, float),
        weighted=tiled_planes(tiling, is_used * task.snapshots * tiling.rows),
    )
