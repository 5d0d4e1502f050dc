"""The channels, the links and the blocks, beside NumPy oracles."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fasthr._engine.axes.frames import load_frame
from fasthr._engine.clusters import block, links, partition, passes
from fasthr._engine.clusters.channels import allocate_taps
from fasthr._engine.refinement.amplitudes import evaluate
from fasthr._engine.setup.settings import Settings
from fasthr._engine.solver import Solver
from fasthr._engine.state.modeset import copy_modes, copy_rows
from fasthr._numba import jit
from fasthr._numba.memory import zeros
from tests import naive
from tests.numerics.helpers import SEEDS, gaussian

SHAPES = st.sampled_from([(20,), (1000,), (5003,), (130, 33), (3, 700), (40, 5, 9), (6, 6, 6, 6)])


def random_poles(rng, count, shape):
    """From growth to decays that are over within a sample or two."""
    nepers = rng.choice([2, 0, -1, -4, -30, -300], (count, len(shape))) * rng.random((count, len(shape)))
    return np.maximum(nepers / shape, -6) + 1j * rng.uniform(-np.pi, np.pi, nepers.shape)


def loaded(ys, poles, amplitudes, mask=None):
    """The buffers of a fit to the snapshots `ys`, with these modes and their residual."""
    solver = Solver(Settings(ys.shape, ys.dtype, None, {"mask": mask, "snapshot_axis": 0, "noise": "white"}))
    frame, buffers = solver.reduction.stage(ys), solver.cluster_buffers()
    assert load_frame(solver.ws.problem, solver.ws.scratch.passes, frame.ctypes.data)
    buffers.adopt_frame(solver.reduction.reduced_mask())
    buffers.reserve(len(poles))
    crowd = buffers.crowd
    crowd.modes.count, crowd.modes.poles[:], crowd.modes.amplitudes[:] = len(poles), poles, amplitudes
    passes.load_channels(crowd.problem, crowd.channels)
    passes.renew_channels(crowd.problem, crowd.channels, crowd.modes, crowd.taps)
    return buffers


def case(shape, seed, is_real, is_masked, count=9):
    rng = np.random.default_rng(seed)
    ys, poles, amplitudes = gaussian(rng, 2, *shape), random_poles(rng, count, shape), gaussian(rng, count, 2)
    mask = (rng.random(shape) < 0.7) | (np.indices(shape).sum(axis=0) < 12) if is_masked else None
    return np.ascontiguousarray(ys.real) if is_real else ys, poles, amplitudes, mask


def residual(ys, poles, amplitudes, mask):
    model = np.tensordot(amplitudes.T, [naive.atom(pole, ys.shape[1:]) for pole in poles], 1).reshape(
        ys.shape
    )
    return (ys - (model if np.iscomplexobj(ys) else model.real)) * (1 if mask is None else mask)


@given(SHAPES, SEEDS, st.booleans(), st.booleans(), st.sampled_from([1, 2]))
def test_residual_and_its_projections(shape, seed, is_real, is_masked, threads):
    given = case(shape, seed, is_real, is_masked)
    with jit.team(threads):
        crowd, left = loaded(*given).crowd, residual(*given)
    assert crowd.modes.cost == pytest.approx(np.sum(np.abs(left) ** 2), rel=1e-10)
    projections, taps = zeros(2, 9, len(shape) + 1, dtype=complex), allocate_taps(2 + len(shape))
    for f, pole in enumerate(given[1]):
        passes.project_residual(crowd.problem, crowd.channels, crowd.modes.poles, f, taps, projections)
        atom = naive.atom(pole, shape).reshape(shape)
        expected = (
            left.reshape(2, -1) @ np.reshape([atom, *(np.indices(shape) * atom)], (-1, atom.size)).T.conj()
        )
        scale = np.linalg.norm(left) * np.linalg.norm(atom) * max(shape)
        assert_allclose(projections[:, f], expected, rtol=0, atol=1e-11 * scale)


@given(SHAPES, SEEDS, st.booleans(), st.integers(0, 9))
def test_an_update_gives_the_residual_of_the_changed_modes(shape, seed, is_masked, changed):
    ys, poles, amplitudes, mask = case(shape, seed, False, is_masked)
    buffers = loaded(ys, poles, amplitudes, mask)
    crowd, before = buffers.crowd, buffers.before_batch
    copy_modes(crowd.modes, before)
    poles[:changed], amplitudes[: changed // 2] = poles[:changed].conj(), 0
    crowd.modes.poles[:], crowd.modes.amplitudes[:] = poles, amplitudes
    passes.update_channels(crowd.problem, crowd.channels, crowd.modes, crowd.taps, before, buffers.changes)
    assert crowd.modes.cost == pytest.approx(
        np.sum(np.abs(residual(ys, poles, amplitudes, mask)) ** 2), rel=1e-9
    )


@given(st.sampled_from([(1000,), (130, 33)]), SEEDS, st.booleans(), st.booleans())
def test_a_block_gains_what_the_whole_fit_does(shape, seed, is_real, is_masked):
    ys, poles, amplitudes, mask = case(shape, seed, is_real, is_masked)
    buffers = loaded(ys, poles, amplitudes, mask)
    crowd, own = buffers.crowd, buffers.team(4).blocks[0]
    copy_rows(crowd.modes, 0, 3, own.old, 0)
    own.old.count = 3
    own.problem.energy = crowd.modes.cost + block.take_old_modes(own)
    copy_modes(own.old, own.modes)
    own.modes.poles[1] = poles[1] = poles[1] + 0.5j / np.array(shape)
    evaluate(own.problem, own.modes, own.work.passes, own.work.equations)
    amplitudes[:3] = own.modes.amplitudes[:3]
    left = residual(ys, poles, amplitudes, mask).reshape(2, -1)
    assert own.modes.cost == pytest.approx(np.sum(np.abs(left) ** 2), rel=1e-8)
    for pole in poles[:3]:  # the normal equations
        atom = naive.atom(pole, shape).ravel()
        assert np.abs(left @ atom.conj()).max() < 1e-7 * np.linalg.norm(left) * np.linalg.norm(atom)


def linked(shape, seed, is_real, count):
    ys, poles, amplitudes, _ = case(shape, seed, is_real, False, count)
    crowd = loaded(ys, poles, amplitudes).crowd
    links.link(crowd.problem, crowd.modes, crowd.links, links.WEAK)
    return crowd, poles


@given(st.sampled_from([(1000,), (130, 33)]), SEEDS, st.booleans())
def test_no_correlated_pair_lacks_a_link(shape, seed, is_real):
    crowd, poles = linked(shape, seed, is_real, links.MOST_LINKS)
    atoms = np.array([naive.atom(pole, shape).ravel() for pole in poles])
    atoms /= np.linalg.norm(atoms, axis=1, keepdims=True)
    squared = np.maximum(np.abs(atoms @ atoms.T.conj()), is_real * np.abs(atoms @ atoms.T)) ** 2
    strengths = np.maximum(np.eye(len(poles)), links.WEAK)
    for f, count in enumerate(crowd.links.counts):
        strengths[f, crowd.links.others[f, :count]] = crowd.links.strengths[f, :count]
    assert (squared < 4 * strengths).all()
    assert_allclose(strengths, strengths.T)


@given(SEEDS, st.integers(2, 16))
def test_blocks_are_bounded_disjoint_and_cover_every_mode(seed, size):
    crowd, poles = linked((1000,), seed, False, 200)
    batch, cores = crowd.batch, []
    batch.is_due[:] = True
    while batch.is_due.any():
        batch.is_taken[:] = False
        partition.disjoint_blocks(crowd.links, batch, len(poles), size, len(poles), True)
        members = batch.members[: batch.starts[batch.count]]
        assert np.diff(batch.starts[: batch.count + 1]).max() <= size
        assert len(set(members.tolist())) == len(members)
        cores += members[batch.is_core[: len(members)] > 0].tolist()
    assert sorted(cores) == list(range(len(poles)))
