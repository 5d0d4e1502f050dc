"""`crlb` for modes with a prior, a line shape or times of their own."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fasthr._model import timing
from fasthr._model.fisher import Filters, InverseFisher
from fasthr._model.fit import read_uncertainty, with_widths
from fasthr._model.modes import Modes, Uncertainty
from fasthr._model.prior import NOTHING_KNOWN, Prior, checked_prior
from fasthr._model.rules import Links
from fasthr._model.shapes import checked_lineshape, voigt_slopes


def constrained_bound(
    modes: Modes,
    lengths: tuple[int, ...],
    variance: float,
    damped: list[bool],
    mask: NDArray[np.bool_] | None,
    filters: Filters,
    prior: Prior | None,
    lineshape: str | None,
    start: Any,
    times: Any,
) -> Uncertainty:
    n_axes, points = len(lengths), modes._sample_times(lengths, times)
    if start is not None:
        starts = timing.checked_start(start, n_axes, modes.snapshot_axis)
        points = [each - each[0] + first for each, first in zip(points, starts, strict=True)]
    if prior is None and lineshape is None and "links" in modes._extras:
        links = modes._extras["links"]
    else:
        links = _links(modes, NOTHING_KNOWN if prior is None else checked_prior(prior), lineshape, damped)
    links = [
        [link for link in row if damped[link[0] % n_axes] or link[0] // n_axes not in (1, 2)] for row in links
    ]
    has_widths = "gaussian_width" in modes._extras or any(
        link[0] // n_axes == 2 for row in links for link in row
    )
    if has_widths:
        modes = modes._with_table(modes._table)
        modes._extras = modes._extras | {"gaussian_width": modes.gaussian_width}
    inverse = InverseFisher(modes, points, links, mask, filters)
    table = inverse.variances()
    table = np.multiply(table, variance, out=table, where=np.isfinite(table))
    bound = read_uncertainty(modes, table)
    if not has_widths:
        return bound
    by_lorentzian, by_gaussian = voigt_slopes(-modes.damping / np.pi, modes.gaussian_width)
    entries, rows, axes = table.shape[1], np.arange(len(modes))[:, None], np.arange(n_axes)
    correlation = inverse.correlation(rows[:, 0])[
        entries * rows + n_axes + axes, entries * (rows + 1) - n_axes + axes
    ]
    first = -by_lorentzian / np.pi * np.sqrt(bound.damping)
    second = by_gaussian * np.sqrt(np.where(by_gaussian > 0, table[:, -n_axes:], 0))
    with np.errstate(invalid="ignore"):
        of_width = first**2 + second**2 + 2 * correlation * first * second
    return with_widths(bound, table[:, -n_axes:], np.where(np.isnan(of_width), np.inf, of_width))


def _links(modes: Modes, prior: Prior, lineshape: str | None, damped: list[bool]) -> list[Links]:
    if len(modes) < len(prior):
        raise ValueError(
            f"the prior has {len(prior)} lines, and there are {len(modes)} modes: give one for each"
        )
    if lineshape is None:
        lineshape = "lorentzian"
        if modes.gaussian_width[len(prior) :].any() or (not prior._has_widths and modes.gaussian_width.any()):
            lineshape = "voigt" if modes.damping.any() else "gaussian"
    if checked_lineshape(lineshape) == "shared" and "envelopes" not in modes._extras:
        raise ValueError('crlb with lineshape="shared" needs the envelope: give a fit that learned one')
    rules, n_axes = prior._rules(lineshape, damped, modes.snapshot_axis), len(damped)
    is_decay = modes.is_real & (np.abs(np.sin(modes._exponents.imag)).max(axis=1) < 1e-12)
    return [
        [
            link
            for link in rules.links(min(row, len(prior)))
            if not is_decay[row] or n_axes <= link[0] <= 3 * n_axes
        ]
        for row in range(len(modes))
    ]
