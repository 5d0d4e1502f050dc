import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from asv_benchmarks.signals import PAPER
from fasthr import Modes
from fasthr.baselines import esprit, puma
from fasthr.montecarlo import pair, run

pytestmark = pytest.mark.filterwarnings("error")

TONE, SHAPE = PAPER[1]


def always(modes):
    return lambda y: modes


def refuse(y):
    raise ValueError("not this one")


def in_turn(*estimators):
    turns = itertools.cycle(estimators)
    return lambda y: next(turns)(y)


@pytest.fixture
def pyplot():
    pytest.importorskip("matplotlib").use("Agg")
    module = pytest.importorskip("matplotlib.pyplot")
    yield module
    module.close("all")


def test_pairing_is_optimal_where_greedy_is_not():
    paired = pair(Modes([0.1, 0.2], 0, [1, 1]), Modes([0.3, 0.19], 0, [1, 2]), 16)
    assert paired == Modes([0.19, 0.3], 0, [2, 1])


def test_pairing_wraps_at_the_sampling_rate_and_drops_spare_modes():
    truth = Modes([499, 100], 0, [1, 1], dt=1e-3)
    estimate = Modes([101, 450, -499], 0, [1, 2, 3], dt=1e-3)
    assert pair(truth, estimate, 64) == estimate[[2, 0]]


def test_pairing_weighs_axes_by_their_length():
    truth, estimate = Modes([[0, 0]], 0, [1]), Modes([[0.1, 0], [0, 0.1]], 0, [1, 2])
    assert pair(truth, estimate, (4, 100)) == estimate[0]
    assert pair(truth, estimate, (100, 4)) == estimate[1]


def test_damping_separates_modes_of_one_frequency():
    truth = Modes([0.1, 0.1], [-0.01, -0.2], [1, 2])
    assert pair(truth, truth[::-1], 32) == truth


def test_only_real_modes_are_mirrored():
    truth = Modes([[0.2, 0.001], [-0.1, 0.3]], -0.01, [1j, 1], is_real=True)
    estimate = Modes([[-0.1, 0.3], [-0.2, 0.002]], -0.01, [1, -1j], is_real=True)
    paired = pair(truth, estimate, (8, 8))
    assert paired == Modes([[0.2, -0.002], [-0.1, 0.3]], -0.01, [1j, 1], is_real=True)
    assert_allclose(paired.synthesize((8, 8)), estimate.synthesize((8, 8)))
    assert pair(Modes(0.2, 0, 1), Modes([-0.2, 0.1], 0, [1, 1]), 8).frequency == 0.1


def test_pairing_refuses_what_cannot_match():
    with pytest.raises(ValueError, match="fewer modes"):
        pair(TONE, TONE[:0], SHAPE)
    with pytest.raises(ValueError, match="axes"):
        pair(TONE, Modes(0.1, 0, 1), SHAPE)
    with pytest.raises(TypeError, match="estimate"):
        pair(TONE, [0.1], SHAPE)


def test_puma_meets_the_bound_in_every_parameter():
    result = run(TONE, SHAPE, {"puma": puma}, [10, 30], trials=400)
    assert_allclose(result.bound.frequency, [1.241e-3, 1.241e-4], rtol=1e-3)
    assert_allclose(result.scores["puma"].rmse, result.bound, rtol=0.12)
    assert not result.scores["puma"].outliers.any()


def test_known_errors_in_the_truths_units():
    truth = Modes([[49.9, 3]], [[-1, 0]], [np.exp(3.1j)], dt=(0.01, 1))
    per_sample = Modes([[-0.499, 0]], [[-0.03, 0]], [1.5 * np.exp(-3.1j)])
    result = run(truth, (20, 1), {"fixed": always(per_sample)}, 10, trials=2)
    assert_allclose(np.ravel(result.scores["fixed"].rmse), [0.2, 2, 0.5, 2 * np.pi - 6.2])
    assert np.isfinite(result.bound).all()


@pytest.mark.parametrize(("bins", "share"), [(0.49, 0), (0.51, 1)])
def test_an_outlier_is_over_half_a_bin(bins, share):
    truth = Modes([[1.0, 2.0]], 0, [1], dt=0.1)
    shifted = Modes([[1.0, 2.0 + bins / (20 * 0.1)]], 0, [1], dt=0.1)
    assert run(truth, (5, 20), {"a": always(shifted)}, 0, trials=2).scores["a"].outliers == share


def test_a_complex_estimator_on_a_real_signal():
    truth = Modes([0.2, 0], [-0.01, -0.05], [2j, 1], is_real=True)
    result = run(truth, 64, {"esprit": lambda y: esprit(y, 3)}, 60, trials=30)
    assert np.all(np.array(result.scores["esprit"].rmse) < 2e-3)


def test_noise_is_shared_seeded_and_safe_from_estimators():
    def signals(snr_db, seed):
        first, second = [], []

        def spoil(y):
            first.append(y.copy())
            y[:] = 0
            return TONE

        run(TONE, SHAPE, {"a": spoil, "b": lambda y: second.append(y) or TONE}, snr_db, trials=2, seed=seed)
        assert_array_equal(first, second)
        return np.array(first)

    alone = signals(10, seed=1)
    assert_array_equal(signals([0, 10], seed=1)[2:], alone)
    assert not np.allclose(alone[0], alone[1])
    assert not np.allclose(signals(10, seed=2), alone)


def test_failures_are_counted_and_shown():
    near = Modes(TONE.frequency + 0.01, TONE.damping, TONE.amplitude)
    flaky = in_turn(refuse, refuse, always(TONE[:0]), always(near))
    result = run(TONE, SHAPE, {"flaky": flaky, "never": refuse}, 10, trials=8)
    score = result.scores["flaky"]
    assert (score.refused, score.missing, score.outliers) == (4, 2, 0.75)
    assert_allclose(score.rmse.frequency, 0.01)
    assert np.isposinf(result.scores["never"].rmse).all()
    assert "flaky refused: not this one" in str(result)
    assert "75.0%" in str(result)


def test_an_estimators_bug_is_not_a_refusal():
    with pytest.raises(ZeroDivisionError):
        run(TONE, SHAPE, {"a": lambda y: 1 / 0}, 10)
    with pytest.raises(TypeError, match="Modes"):
        run(TONE, SHAPE, {"a": lambda y: y}, 10)


@pytest.mark.parametrize(
    ("change", "error"),
    [
        ({"truth": TONE[:0]}, ValueError),
        ({"truth": Modes([[0.1, 0.2]], 0, [0])}, ValueError),
        ({"shape": (10,)}, ValueError),
        ({"shape": (1, 1)}, ValueError),
        ({"estimators": [puma]}, TypeError),
        ({"estimators": {}}, ValueError),
        ({"snr_db": []}, ValueError),
        ({"snr_db": [np.nan]}, ValueError),
        ({"trials": 0}, ValueError),
        ({"seed": -1}, ValueError),
    ],
)
def test_bad_arguments_are_named(change, error):
    arguments = {"truth": TONE, "shape": SHAPE, "estimators": {"puma": puma}, "snr_db": 10} | change
    with pytest.raises(error, match=next(iter(change))):
        run(**arguments)


def test_progress_only_on_request(capsys):
    run(TONE, SHAPE, {"puma": puma}, [0, 10], trials=3)
    assert capsys.readouterr() == ("", "")
    run(TONE, SHAPE, {"puma": puma}, [0, 10], trials=3, progress=True)
    assert "6/6" in capsys.readouterr().err


def test_plot_draws_the_errors_and_the_bound(pyplot):
    result = run(TONE, SHAPE, {"puma": puma}, [20, 0], trials=3)
    rmse = result.scores["puma"].rmse
    curve, bound = result.plot().axes[0].lines
    assert_allclose(curve.get_xydata(), [[0, rmse.frequency[1]], [20, rmse.frequency[0]]])
    assert_allclose(bound.get_ydata(), result.bound.frequency[::-1])

    figure, ax = pyplot.subplots()
    assert result.plot("damping", relative=True, ax=ax) is figure
    assert_allclose(ax.lines[0].get_ydata(), (rmse.damping / result.bound.damping)[::-1])
    with pytest.raises(ValueError, match="parameter"):
        result.plot("colour")


def test_plot_shows_failures(pyplot):
    result = run(TONE, SHAPE, {"flaky": in_turn(puma, refuse), "never": refuse}, [0, 10], trials=2)
    figure = result.plot()
    figure.canvas.draw()
    labels = [text.get_text() for text in figure.axes[0].get_legend().get_texts()]
    assert labels[:2] == ["flaky (2 of 4 trials failed)", "never (4 of 4 trials failed)"]


def test_known_dampings_have_no_bound_to_divide_by():
    result = run(Modes(0.1, 0, 1), 16, {"puma": puma}, 10, trials=1, damped=False)
    with pytest.raises(ValueError, match="relative=False"):
        result.plot("damping", relative=True)
