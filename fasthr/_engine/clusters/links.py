"""Which modes interact. A link's strength bounds the squared correlation of two atoms, and has no nulls."""

import math

import numpy as np
from numpy.typing import NDArray

from fasthr._common import validate
from fasthr._engine.state.modeset import ModeSet
from fasthr._engine.state.problem import Problem
from fasthr._engine.state.task import Task
from fasthr._numba.jit import inline, kernel, portion, split
from fasthr._numba.memory import Complexes2, Floats, Floats2, Ints, Ints2, Read, Struct, filled, zeros
from fasthr._numerics.scalars import TURN, cexp, norm2

MOST_LINKS = 32  # of one mode: the strongest
WEAK = 1e-3  # modes with a weaker link settle within a few sweeps though they are solved apart
FAINT = 1e-4  # weaker links together change an error bar by about 1%


class Leakage(Struct):
    """What a mask adds to the links."""

    axis: int  # the one on which frequencies tell best whether modes are apart
    strides: Ints  # [axis]: in `powers`; 0 where the mask does not vary
    powers: Floats  # by the difference in Fourier bins
    reach: float  # in radians on `axis`: how far `powers` matters
    mean: float  # of the side lobes' power, if the mask varies along every axis


class Links(Struct):
    leakage: Leakage
    keys: Floats  # [mode]: its distance from frequency 0 on the leakage's axis, as is its mirror image's
    order: Ints  # of the keys
    widths: Floats2  # [mode, axis]
    phasors: Complexes2  # [mode, axis]
    octaves: Ints  # [mode]: of its width on that axis
    sorted: Ints  # the modes by octave, and by key within each
    sorted_keys: Floats
    octave_starts: Ints
    octave_widths: Floats  # the largest in each
    counts: Ints  # [mode]
    others: Ints2  # [mode, link]: strongest first
    strengths: Floats2


_OCTAVES = 16  # each a factor of 4


def allocate_links(task: Task, capacity: int, leakage: Leakage) -> Links:
    return Links(
        leakage=leakage,
        **{name: zeros(capacity) for name in ("keys", "sorted_keys")},
        **{name: zeros(capacity, dtype=int) for name in ("order", "octaves", "sorted", "counts")},
        widths=zeros(capacity, task.axes),
        phasors=zeros(capacity, task.axes, dtype=complex),
        octave_starts=zeros(_OCTAVES + 1, dtype=int),
        octave_widths=zeros(_OCTAVES),
        others=zeros(capacity, MOST_LINKS, dtype=int),
        strengths=zeros(capacity, MOST_LINKS),
    )


def measure_leakage(shape: tuple[int, ...], mask: NDArray[np.bool_] | None) -> Leakage:
    gapped = [mask is not None and validate.varies_along(mask, axis) for axis in range(len(shape))]
    axis = max(range(len(shape)), key=lambda each: (not gapped[each], shape[each]))
    if mask is None or not any(gapped):
        return Leakage(axis=axis, strides=zeros(len(shape), dtype=int), powers=zeros(1))
    varying = mask[tuple(slice(None if is_gapped else 1) for is_gapped in gapped)]
    powers = np.abs(np.fft.fftn(varying / varying.mean() - 1) / varying.size) ** 2
    mean = float(powers.mean()) * all(gapped)
    for along in np.flatnonzero(gapped).tolist():  # lobes peak between the bins too
        powers = np.maximum(powers, np.maximum(np.roll(powers, 1, along), np.roll(powers, -1, along)))
    powers = np.ascontiguousarray(np.where(powers < WEAK, 0, powers))
    offsets = np.abs(np.fft.fftfreq(shape[axis]))[np.nonzero(powers)[axis]]
    return Leakage(
        axis=axis,
        strides=filled(np.array(powers.strides) // powers.itemsize * gapped),
        powers=filled(powers.ravel(), float),
        reach=TURN * (offsets.max(initial=0) + 1 / shape[axis]) * gapped[axis],
        mean=mean,
    )


@inline
def _strength(
    problem: Read[Problem], modes: Read[ModeSet], links: Read[Links], f: int, g: int, mirrored: bool
) -> float:
    whole = gapped = 1.0
    lobe = 0
    for axis in range(problem.axes):
        a, b = modes.poles[f, axis], modes.poles[g, axis]
        phasor = links.phasors[g, axis].conjugate() if mirrored else links.phasors[g, axis]
        overlap = 4 * links.widths[f, axis] * links.widths[g, axis]
        apart = (a.real + b.real) ** 2 + norm2(links.phasors[f, axis] - phasor)
        share = overlap / apart if apart > overlap else 1.0
        if links.leakage.strides[axis]:
            bins = (a.imag + b.imag if mirrored else a.imag - b.imag) * problem.shape[axis] / TURN
            lobe += math.floor(bins + 0.5) % problem.shape[axis] * links.leakage.strides[axis]
            gapped *= share
        else:
            whole *= share
    return whole * max(gapped, links.leakage.powers[lobe])


@kernel
def _describe(problem: Read[Problem], modes: Read[ModeSet], links: Links) -> None:
    axis = links.leakage.axis
    for octave in range(_OCTAVES):
        links.octave_starts[octave + 1], links.octave_widths[octave] = 0, 0.0
    for f in range(modes.count):
        for each in range(problem.axes):
            pole = modes.poles[f, each]
            links.widths[f, each] = math.sqrt(pole.real**2 + 1 / problem.shape[each] ** 2)
            links.phasors[f, each] = cexp(1j * pole.imag)
        octave = min(int(0.5 * math.log2(links.widths[f, axis] * problem.shape[axis])), _OCTAVES - 1)
        links.octaves[f] = octave
        links.octave_widths[octave] = max(links.octave_widths[octave], links.widths[f, axis])
        links.octave_starts[octave + 1] += 1
    place = 0
    for octave in range(_OCTAVES):
        is_used = links.octave_starts[octave + 1] > 0
        for rank in range(modes.count * is_used):
            f = links.order[rank]
            if links.octaves[f] == octave:
                links.sorted[place], links.sorted_keys[place] = f, links.keys[f]
                place += 1
        links.octave_starts[octave + 1] = place


@inline
def first_at_least(keys: Read[Floats], low: int, high: int, key: float) -> int:
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if keys[middle] < key else (low, middle)
    return low


@inline
def _insert(links: Links, f: int, g: int, strength: float) -> None:
    place = min(links.counts[f], MOST_LINKS - 1)
    links.counts[f] = place + 1
    while place > 0 and links.strengths[f, place - 1] < strength:
        links.others[f, place] = links.others[f, place - 1]
        links.strengths[f, place] = links.strengths[f, place - 1]
        place -= 1
    links.others[f, place], links.strengths[f, place] = g, strength


@kernel
def _link_mode(problem: Read[Problem], modes: Read[ModeSet], links: Links, f: int, least: float) -> None:
    """Modes of like width are searched together, so that a few broad ones do not widen every search."""
    links.counts[f], width = 0, links.widths[f, links.leakage.axis]
    for octave in range(_OCTAVES):
        first, last = links.octave_starts[octave], links.octave_starts[octave + 1]
        if first == last:
            continue
        half_chord = math.sqrt(width * links.octave_widths[octave] / least)
        reach = max(2 * math.asin(min(half_chord, 1.0)), links.leakage.reach)
        for place in range(first_at_least(links.sorted_keys, first, last, links.keys[f] - reach), last):
            g = links.sorted[place]
            if links.sorted_keys[place] > links.keys[f] + reach:
                break
            strength = _strength(problem, modes, links, f, g, False)
            if problem.real:
                strength = max(strength, _strength(problem, modes, links, f, g, True))
            if strength > least and g != f:
                _insert(links, f, g, strength)
                if links.counts[f] == MOST_LINKS:
                    least = links.strengths[f, MOST_LINKS - 1]


@split
def _link_modes(
    part: int, parts: int, problem: Read[Problem], modes: Read[ModeSet], links: Links, rarity: int
) -> None:
    first, last = portion(part, parts, modes.count)
    for f in range(first, last):
        _link_mode(problem, modes, links, f, 1 / rarity)


def link(problem: Problem, modes: ModeSet, links: Links, least: float) -> None:
    """Find each mode's links that are stronger than `least`."""
    keys = np.abs(np.asarray(modes.poles)[: modes.count, links.leakage.axis].imag)
    links.keys[: modes.count], links.order[: modes.count] = keys, np.argsort(keys, kind="stable")
    _describe(problem, modes, links)
    _link_modes(problem, modes, links, round(1 / least))
