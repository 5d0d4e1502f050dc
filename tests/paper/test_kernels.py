"""The paper's hot loops beside a NumPy oracle, serially and as `parallel=True` functions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asv_benchmarks.signals import random_modes
from fasthr import Modes, Multigrid, add_noise, mtsm, stsm
from fasthr._numba import jit
from fasthr._numba.memory import filled, zeros
from fasthr._numerics.matrix import planes
from fasthr._paper import allocation, fibres, loops, selection, separation
from tests import naive
from tests.numerics.helpers import SEEDS, THREADS, from_planes, gaussian, to_planes


@given(
    st.lists(st.integers(2, 14), min_size=1, max_size=3),
    st.sampled_from([1, 2]),
    st.booleans(),
    SEEDS,
    THREADS,
)
def test_atom_correlation(shape, power, is_damping, seed, threads):
    y, axis = gaussian(np.random.default_rng(seed), *shape), seed % len(shape)
    stored = allocation.allocate_scan(tuple(shape), 1, Multigrid(selection=f"l{power}")).fibres
    stored.scale, grid = 1, -0.3 + 0.02 * np.arange(25)
    with threads():
        fibres.unfold_frame(stored, y.ctypes.data, y.ndim, axis)
        if stored.by_lags:
            fibres.find_covariance(stored)
            fibres.expand_in_damping(stored, 0.7) if is_damping else fibres.expand_in_frequency(stored)
        best = fibres.best_atom(stored, -0.3, 0.02, 25, is_damping, 0.7)
    atoms = naive.dictionary(grid + 0.7j if is_damping else 1j * grid, shape[axis])
    expected = (np.abs(atoms.conj().T @ naive.unfold(y, axis)) ** power).sum(axis=1)
    scores = stored.selection.scores[:25]
    np.testing.assert_allclose(scores / scores[best], expected / expected.max())


@given(st.integers(1, 10_000), st.integers(1, 3), SEEDS, THREADS)
def test_selection(atoms, groups, seed, threads):
    rng, chooser = np.random.default_rng(seed), selection.allocate_selection(groups, atoms, l1=False)
    sums, weights = rng.integers(0, 9, (groups, atoms)), rng.integers(1, 4, atoms)
    chooser.sums[:, :atoms], chooser.weights[:atoms] = sums, weights
    with threads():
        assert selection.select(chooser, groups, atoms) == np.argmax(sums.sum(axis=0) * weights)


@given(st.integers(1, 70), st.integers(1, 400), st.integers(1, 70), st.sampled_from([1, 2]), SEEDS, THREADS)
def test_correlation_with_a_dictionary(length, atoms, count, power, seed, threads):
    rng = np.random.default_rng(seed)
    dictionary, signals = gaussian(rng, length, atoms), gaussian(rng, count, length)
    sums, scratch = (
        selection.allocate_selection(1, atoms, l1=False).sums,
        planes(min(count, loops.SIGNALS_AT_ONCE), atoms),
    )
    sums[:] = np.nan
    with threads():
        loops.correlate_dictionary(
            to_planes(dictionary), length, atoms, to_planes(signals), count, power == 1, scratch, sums
        )
    np.testing.assert_allclose(sums[0, :atoms], (np.abs(signals.conj() @ dictionary) ** power).sum(axis=0))


@given(st.integers(1, 80), st.integers(1, 150), SEEDS, THREADS)
def test_the_rank_one_update(rows, columns, seed, threads):
    rng = np.random.default_rng(seed)
    a, left, right = gaussian(rng, rows, columns), gaussian(rng, 3, rows), gaussian(rng, 3, columns)
    stored = to_planes(a)
    with threads():
        loops.add_outer(stored, rows, columns, to_planes(left), to_planes(right), 2, -1)
    np.testing.assert_allclose(from_planes(stored, columns), a - np.outer(left[2], right[2]))


@given(st.lists(st.integers(1, 40), max_size=30), SEEDS, THREADS)
def test_insertion(rooms, seed, threads):
    places = np.cumsum([0, *rooms])
    grid, points = np.sort(np.random.default_rng(seed).uniform(size=len(places))), int(places[-1]) + 1
    out, serial = zeros(points), zeros(points)
    with threads():
        loops.insert_atoms(filled(grid, float), filled(places), len(rooms), points, out)
    loops.insert_atoms(filled(grid, float), filled(places), len(rooms), points, serial)
    np.testing.assert_allclose(out, np.interp(np.arange(points), places, grid))
    np.testing.assert_array_equal(out, serial)


@given(st.lists(st.integers(5, 12), min_size=2, max_size=4), SEEDS, THREADS)
def test_a_mode_started_anew_has_the_poles_of_each_axis_in_turn(shape, seed, threads):
    shape, axis = tuple(shape), seed % len(shape)
    y = random_modes(shape, 3, seed).synthesize(shape)
    scan = allocation.allocate_scan(shape, 1, Multigrid())
    split = allocation.allocate_separation(scan, shape, axis, 1, np.ones(len(shape)))
    scan.fibres.scale = 1
    with threads():
        separation.load_unfolding(split, y.ctypes.data)
        separation.start_anew(split, 0)

    rest = y
    for each in [axis, *(other for other in reversed(range(y.ndim)) if other != axis)]:
        alone = stsm(rest)
        pole = alone.damping[0, each] + 2j * np.pi * alone.frequency[0, each]
        assert np.exp(scan.poles[0, each]) == pytest.approx(np.exp(pole), abs=1e-6)
        atom = naive.dictionary(np.array([scan.poles[0, each]]), shape[each])[:, 0]
        rest = np.expand_dims(np.tensordot(rest, atom.conj(), (each, 0)), each)
    assert separation.residual_energy(split) == pytest.approx(np.vdot(y, y).real - abs(rest.item()) ** 2)


@pytest.mark.parametrize("grid", [Multigrid(), Multigrid.published()], ids=["default", "published"])
@pytest.mark.parametrize("shape", [(9, 10, 11), (600, 5), (33, 70)])
def test_launching_every_pass_changes_no_bit(shape, grid):
    truth = Modes(np.outer([0.1, -0.13], 1 + np.arange(len(shape))), -0.004, [1, 0.5j])
    y = add_noise(truth.synthesize(shape), 10, 0)
    with jit.launches(2, always=True):
        launched = stsm(y, grid=grid), mtsm(y, 2, grid=grid)
    assert launched == (stsm(y, grid=grid), mtsm(y, 2, grid=grid))
