"""The best amplitudes for given poles. The cost is a known quadratic in them, so this needs no pass."""

import math

from fasthr._engine.constrained.buffers import TIED, Work
from fasthr._engine.constrained.equations import assemble
from fasthr._engine.constrained.links import dependence, follow_ties
from fasthr._numba.jit import inline, kernel
from fasthr._numba.memory import Read
from fasthr._numerics.bounded import bounded_step
from fasthr._numerics.cholesky import backward, eliminate, forward
from fasthr._numerics.scalars import cexp, clamp, wrap_angle

_MOST_STEPS = 40
_LONGEST_TURN = 1.0  # radians: beyond, a phase is far from linear
_SETTLED = 1e-14  # of the residual's energy: rounding
_RIDGE = 1e-6  # keeps lines that start in the same place from cancelling
_LEAST_CAUTION = 1e-3


@inline
def stepped(value: float, step: float, low: float, high: float) -> float:
    """A step to a bound ends exactly on it."""
    return low if step <= low - value else high if step >= high - value else value + step


@kernel
def renew_amplitudes(work: Work, snapshot: int) -> None:
    lines, first = work.lines, 3 * work.grid.axes
    follow_ties(work, first, first + 2, 2 * snapshot)
    for f in range(lines.count):
        a, b = lines.values[f, first + 2 * snapshot], lines.values[f, first + 2 * snapshot + 1]
        lines.amplitudes[f, snapshot] = (
            a * cexp(1j * b) if work.kinds.polar[lines.kinds[f]] else complex(a, b)
        )


@kernel
def _apply(work: Work, snapshot: int, count: int) -> float:
    """Bring the first `count` projections up to the values at hand. Returns the gain since the residual."""
    system, gram, projections, gain = work.system, work.columns.gram, work.columns.projections, 0.0
    renew_amplitudes(work, snapshot)
    for column in range(count):
        projections[snapshot, column] = system.base_projections[column]
    for f in range(work.lines.count):
        change = work.lines.amplitudes[f, snapshot] - system.base_amplitudes[f]
        for column in range(count):
            effect = gram[0, f, column].conjugate() * change
            if work.grid.real:
                effect = 0.5 * (effect + (gram[1, f, column] * change).conjugate())
            projections[snapshot, column] -= effect
    for f in range(work.lines.count):
        change = work.lines.amplitudes[f, snapshot] - system.base_amplitudes[f]
        gain += (change.conjugate() * (system.base_projections[f] + projections[snapshot, f])).real
    return gain


@kernel
def _solve_freely(work: Work, snapshot: int) -> None:
    """Leave in `vector` the changes that free amplitudes would make."""
    system, gram, size = work.system, work.columns.gram, 2 * work.lines.count
    for f in range(work.lines.count):
        projection = work.columns.projections[snapshot, f]
        system.vector[2 * f], system.vector[2 * f + 1] = projection.real, projection.imag
        for g in range(f, work.lines.count):
            inner, plain = gram[0, f, g], 0j
            if work.grid.real:
                inner, plain = 0.5 * inner, 0.5 * gram[1, f, g]
            ridge = _RIDGE * inner.real * (f == g)
            system.whole[2 * f, 2 * g] = inner.real + plain.real + ridge
            system.whole[2 * f, 2 * g + 1] = -inner.imag - plain.imag
            system.whole[2 * f + 1, 2 * g] = inner.imag - plain.imag
            system.whole[2 * f + 1, 2 * g + 1] = inner.real - plain.real + ridge
    eliminate(system.whole, size, size, system.diagonal, system.pivots)
    forward(system.whole, size, size, system.pivots, system.vector)
    backward(system.whole, size, system.pivots, system.vector)


@kernel
def _is_silent(work: Read[Work], snapshot: int, source: int) -> bool:
    """Whether no line that follows the phase of `source` has a magnitude. The phase then has no slope."""
    for f in range(work.lines.count):
        is_heard = work.lines.active[f] and work.lines.amplitudes[f, snapshot] != 0
        if is_heard and dependence(work, f, 3 * work.grid.axes + 1, source) != 0:
            return False
    return True


@kernel
def _aim_phases(work: Work, snapshot: int, afresh: bool) -> None:
    """Turn phases to where free amplitudes point, or silent ones to where the residual pulls."""
    lines, kinds, k = work.lines, work.kinds, 3 * work.grid.axes + 1
    for source in range(lines.count):
        kind, pull = lines.kinds[source], 0j
        if (
            kinds.polar[kind]
            and kinds.status[kind, k] != TIED
            and (afresh or _is_silent(work, snapshot, source))
        ):
            for f in range(lines.count):
                if lines.energies[f] > 0 and dependence(work, f, k, source) == 1:
                    own = work.columns.projections[snapshot, f]
                    own *= abs(own) / lines.energies[f]
                    if afresh:
                        change = complex(work.system.vector[2 * f], work.system.vector[2 * f + 1])
                        own = (lines.amplitudes[f, snapshot] + change) * math.sqrt(lines.energies[f])
                    lead = lines.values[source, k + 2 * snapshot] - lines.values[f, k + 2 * snapshot]
                    pull += own * cexp(1j * lead)
        if pull != 0:
            low, high, angle = kinds.low[kind, k], kinds.high[kind, k], math.atan2(pull.imag, pull.real)
            if work.links.number[source, k] < 0:  # a pure decay has only a sign
                angle = 0.0 if pull.real > 0 else math.pi
            if high - low < math.inf:
                angle = 0.5 * (low + high) + wrap_angle(angle - 0.5 * (low + high))
            elif not low <= angle <= high:
                angle = (
                    low + (angle - low) % (2 * math.pi)
                    if angle < low
                    else high - (high - angle) % (2 * math.pi)
                )
            lines.values[source, k + 2 * snapshot] = clamp(angle, low, high)


@kernel
def solve_amplitudes(work: Work, snapshot: int, afresh: bool, energy: float) -> float:
    """After `subtract`, which left `energy`. Returns the gain, and leaves the projections of what remains."""
    lines, kinds, links, system, inner = work.lines, work.kinds, work.links, work.system, work.system.inner
    for f in range(lines.count):
        system.base_amplitudes[f] = lines.amplitudes[f, snapshot]
    for column in range(work.columns.count):
        system.base_projections[column] = work.columns.projections[snapshot, column]
    if afresh:
        _solve_freely(work, snapshot)
    _aim_phases(work, snapshot, afresh)
    inner.size, gain, caution = links.locals, _apply(work, snapshot, lines.count), 0.0
    for _ in range(_MOST_STEPS):
        assemble(work, snapshot, links.local_count, links.locals, inner.matrix, inner.gradient)
        is_linear = True
        for row in range(links.locals):
            f, k = links.owner[row, 0], links.owner[row, 1]
            kind, value = lines.kinds[f], lines.values[f, k + 2 * snapshot]
            longest = _LONGEST_TURN if kinds.polar[kind] and k > 3 * work.grid.axes else math.inf
            inner.low[row] = max(kinds.low[kind, k] - value, -longest)
            inner.high[row] = min(kinds.high[kind, k] - value, longest)
            system.before_step[row], is_linear = value, is_linear and not kinds.polar[kind]
        if not bounded_step(inner, caution) > _SETTLED * energy:
            break
        for row in range(links.locals):
            f, k = links.owner[row, 0], links.owner[row, 1]
            low, high = kinds.low[lines.kinds[f], k], kinds.high[lines.kinds[f], k]
            lines.values[f, k + 2 * snapshot] = stepped(system.before_step[row], inner.step[row], low, high)
        trial = _apply(work, snapshot, lines.count)
        if trial >= gain - _SETTLED * energy:
            caution *= 0.1
            if is_linear:
                break
            _aim_phases(work, snapshot, False)
        else:
            caution = max(10 * caution, _LEAST_CAUTION)
            for row in range(links.locals):
                lines.values[links.owner[row, 0], links.owner[row, 1] + 2 * snapshot] = system.before_step[
                    row
                ]
        gain = _apply(work, snapshot, lines.count)
    return _apply(work, snapshot, work.columns.count)
