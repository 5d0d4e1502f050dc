"""Options, the trace and the rows of a mode set: what is declared once must arrive everywhere."""

import array
import inspect
import pickle

import numpy as np
import pytest

import fasthr
from fasthr._cli import main
from fasthr._common import shelf
from fasthr._engine.options import OPTIONS
from fasthr._engine.setup.reduction import Reduction
from fasthr._engine.setup.settings import Settings
from fasthr._engine.state import modeset

TRIPLET = fasthr.Modes(0.1 + np.arange(3) * 0.7 / 128, -0.01, [1, 2, 1])
Y = fasthr.add_noise(TRIPLET.synthesize(128), 40, 0)


@pytest.mark.parametrize("door", [fasthr.estimate, fasthr.Plan, fasthr.estimate_batch])
def test_each_door_shows_and_documents_each_option(door):
    parameters = inspect.signature(door).parameters
    for name, option in OPTIONS.items():
        assert parameters[name].default == option.default
        assert f"\n{name} : " in door.__doc__


def test_an_unknown_option_is_named():
    for call in (
        lambda **o: fasthr.estimate(Y, **o),
        lambda **o: fasthr.Plan(128, **o),
        lambda **o: fasthr.estimate_batch([Y], **o),
    ):
        with pytest.raises(TypeError, match="unexpected keyword argument 'dampd'"):
            call(dampd=False)


def test_equal_values_of_different_options_do_not_share_a_workspace():
    assert len(fasthr.estimate(Y, max_modes=1)) == 1
    assert len(fasthr.estimate(Y, threads=1)) == 3


@pytest.mark.parametrize("dt", [array.array("d", [2]), memoryview(array.array("d", [2])), range(2, 3)])
def test_steps_may_be_any_sequence(dt):
    assert fasthr.estimate(Y, 3, dt=dt) == fasthr.estimate(Y, 3, dt=2)
    assert fasthr.stsm(Y, dt=dt) == fasthr.stsm(Y, dt=2)


def test_the_trace_accounts_for_the_fit_and_does_not_change_it():
    fit, plain = fasthr.estimate(1e3 * Y, trace=True), fasthr.estimate(1e3 * Y)
    assert fit == plain
    assert plain.trace == ()
    outermost = [step for step in fit.trace if step.depth == 0]
    last = [step for step in outermost if step.kept][-1]
    assert outermost[0].move == "add"
    assert last.modes == len(fit)
    assert last.cost == pytest.approx(np.sum(np.abs(1e3 * Y - fit.synthesize(128)) ** 2), rel=1e-3)
    assert sum(step.iterations for step in outermost) == fit.iterations
    assert all(step.seconds > 0 for step in fit.trace)
    assert len(repr(fit.trace).splitlines()) == 1 + len(fit.trace)


def test_the_trace_reaches_plans_batches_pickles_and_the_command(tmp_path, capsys):
    def moves(fit):
        return [step[:-1] for step in fit.trace]

    expected = moves(fasthr.estimate(Y, trace=True))
    fits = pickle.loads(pickle.dumps(fasthr.estimate_batch([Y * np.nan, Y], trace=True)))
    plan = fasthr.Plan(128, trace=True)
    assert (
        moves(plan.track(Y))
        == moves(fits[1])
        == moves(fits[::-1][0])
        == moves(pickle.loads(pickle.dumps(fits[-1])))
        == expected
    )
    assert plan.track(Y).trace[0].move == "start"
    np.save(tmp_path / "y.npy", Y)
    assert main(["estimate", str(tmp_path / "y.npy"), "--trace"]) == 0
    assert "iterations" in capsys.readouterr().err


def test_every_property_moves_with_its_mode():
    task = Reduction(Settings((8, 8, 3), complex, 4, {"snapshot_axis": 2})).task
    modes, copy, rng = (
        modeset.allocate_modes(task, 4),
        modeset.allocate_modes(task, 4),
        np.random.default_rng(0),
    )
    before = {}
    for name in modeset._DECLARED:
        getattr(modes, name)[:] = before[name] = rng.integers(1, 10**6, getattr(modes, name).shape)
    modes.count = 4
    modeset.drop(modes, 1)
    modeset.copy_modes(modes, copy)
    assert copy.count == 3
    for name, values in before.items():
        np.testing.assert_array_equal(getattr(copy, name)[:3], values[[0, 3, 2]])


def test_kept_workspaces_are_limited_in_bytes():
    for length in range(20, 28):
        fasthr.estimate(np.ones((length, 20, 20), complex), max_modes=512)
    kept = [solver for solver, _ in shelf._shelf.values() if hasattr(solver, "ws")]
    assert kept
    assert sum(solver.ws.nbytes for solver in kept) <= 2**28
