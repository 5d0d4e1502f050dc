"""Everything that the kernels of `estimate` read and write. `fasthr._engine.setup.allocation` allocates it.

A pole is `damping + 2j * pi * frequency` per sample. Axes of length 1 are gone by this point.
"""

from fasthr._numba.memory import (
    Complexes,
    Complexes2,
    Complexes3,
    Floats,
    Floats2,
    Ints,
    Ints2,
    Planes,
    Singles2,
    Struct,
)
from fasthr._numerics.fft import Transform
from fasthr._numerics.pencil import Pencil

# Why a search ended, in the order of `fasthr._model.fit.STOP_REASONS`.
NOISE_REACHED, N_MODES, MAX_MODES, EXACT_FIT, NO_PROGRESS, MAX_ITERATIONS, DEGENERATE, LEAKAGE, FAILED = (
    range(9)
)
# Slots in which a fit is kept while something else is tried.
LAST_STEP, BEFORE_DROP, BEFORE_ADDING, BEFORE_RESTART, TRACKED, PREVIOUS_FRAME, N_SLOTS = range(7)


class Tiles(Struct):
    """The signal as a matrix. A row holds `block` indices of `axis`, with all the axes after it.

    A tile is a run of rows along `axis`. Within one, a mode is (a number) x (a column) x (a row), so the
    tables stay small however long an axis is. The planes and `coordinates` are float32 if `single`.
    """

    single: bool
    axis: int
    block: int
    width: int  # samples in a full row
    height: int  # rows in a full tile
    slab_samples: int  # for one index of the axes before `axis`
    slab_rows: int
    count: int  # tiles in one snapshot
    rows: int  # rows in one snapshot
    origin: Ints2  # [tile, axis]: the index of its first sample
    start: Ints  # [tile]: the same, flat
    samples: Ints  # [tile]
    first_row: Ints  # [tile]
    coordinates: Floats2  # [axis, column]: the index within a row
    data: Planes
    residual: Planes
    measured: Floats2  # [row, column]: the mask as 0 or 1
    across: Planes  # [mode, column]
    down: Planes  # [mode, row of a tile]
    scratch: Complexes
    energies: Floats  # [tile]
    sums: Complexes3  # [tile, mode, 1 + axis]


class Equations(Struct):
    """Real normal equations: (real, imaginary) of each amplitude, then (damping, angle) of each pole."""

    factors: Complexes3  # [mode, axis]: exp(pole) and exp(pole * length)
    moments: Complexes2  # [axis, power]
    pairs: Complexes3  # [2 * mode + unconjugated, 1 + axis, 1 + axis]
    gram: Floats2  # of the unit-amplitude atoms and their derivatives, with the amplitudes eliminated
    gram_diagonal: Floats
    gram_pivots: Floats  # their reciprocals
    normal: Floats2  # for the poles alone
    factor: Floats2
    normal_diagonal: Floats
    normal_pivots: Floats
    held: Ints  # [pole parameter]: whether it is not being estimated
    gradient: Floats
    step: Floats
    vector: Floats
    projections: Complexes3  # [snapshot, mode, 1 + axis]


class Peaks(Struct):
    """Candidates for new modes, from spectra of the residual."""

    transform: Transform
    levels: int  # level 0 is the whole record; the others are ever shorter beginnings, for fast decays
    spans: Ints2  # [level, axis]: the samples that it covers
    run_axis: Ints  # [level]: from this axis on, samples are copied as one run
    coarse: bool  # level 0 is hardly oversampled, so weak modes need a second look between its bins
    relevance: Singles2  # [level * axes + axis, slot]: with a band, how much a peak there matters
    best_slots: Ints
    best_powers: Floats
    count: int
    poles: Complexes2
    scores: Floats  # the energy that each would explain, times its relevance
    energies: Floats
    crowded: Ints  # [mode]: whether it got a new neighbour in this round
    top_score: float
    peaky: bool  # the residual or its spectrum as a whole is too uneven for white noise
    picked: Ints


class Hankel(Struct):
    """A sample of the rows and columns of the multilevel Hankel matrix."""

    rows: int
    columns: int
    max_order: int
    row_offsets: Ints
    column_offsets: Ints
    matrix: Planes
    start: Planes
    left: Planes
    right: Planes
    product: Planes
    singular_values: Floats
    shifts: Complexes3  # [1 + axis]: the matrix, shifted along that axis, between its singular vectors
    pencil: Pencil


class Workspace(Struct):
    # The problem
    axes: int
    shape: Ints
    strides: Ints
    samples: int  # in one snapshot
    snapshots: int
    source: int
    real: bool
    damped: Ints
    masked: bool
    measured_share: float
    banded: bool
    band: Floats2  # [axis]: centre and half width, in radians
    count_given: bool
    limit: int  # the count if given, else the most to report
    capacity: int  # modes that the buffers hold: also trial ones, and those outside the band
    most_growth: Floats  # [axis]
    given_variance: float  # 0 if unknown
    freedom: Floats  # [count]: the degrees of freedom left to the noise
    thresholds: Floats  # [count]: what the last mode must explain, over the cost (or over `given_variance`)
    rounding: float  # of a cost that is found by subtracting energies, relative to them
    resolution: float  # below this share of the energy, the residual is rounding error
    least_cost: float  # the same in absolute terms, for errors from before the kernels
    max_iterations: int

    tiles: Tiles
    equations: Equations
    peaks: Peaks
    hankel: Hankel

    # The fit, on the data times `scale`
    scale: float
    energy: float
    count: int
    poles: Complexes2  # [mode, axis]
    on_real_axis: Ints  # [mode]: an offset or a pure decay of a real signal, with its frequency held
    amplitudes: Complexes2  # [snapshot, mode]
    cost: float  # the energy of the residual
    cost_error: float
    band_share: float  # of the cost
    unique_energy: Floats  # [mode]: what it alone explains while the other poles stay
    support: Floats  # [mode]: an estimate of the same when they may move
    tried: Ints  # [mode]
    residual_is_current: bool
    peaks_are_current: bool
    is_assessed: bool
    settled: bool
    iterations: int
    is_full: bool  # the search ran into `limit`

    kept_count: Ints  # [slot]
    kept_cost: Floats
    kept_settled: Ints
    kept_poles: Complexes3
    kept_on_real_axis: Ints2

    # From frame to frame
    usual_variance: float
    next_id: int
    ids: Ints
    previous_ids: Ints

    # The result: a row of `table` per mode, laid out as `Fit` reads it
    columns: Ints  # [axis]: its column among all the axes of the input
    all_axes: int
    rates: Floats  # [axis]: the factor from "per sample" to the table's unit
    delays: Floats  # [axis]: amplitude errors refer to this many samples before the first
    order: Ints
    energies: Floats
    table: Floats2
    summary: Floats
