import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fasthr import Fit, Modes, add_noise, estimate

MODES = Modes([[100, 0.2], [-300, 0.4]], [[-10, 0], [-40, 0.01]], [1, 0.5j], dt=[1e-3, 1])
STORED = Path(__file__).parents[1] / "stored"


def test_synthesis_is_the_model():
    y = MODES.synthesize((5, 4))
    for m in np.ndindex(5, 4):
        phases = ((MODES.damping + 2j * np.pi * MODES.frequency) * m * MODES.dt).sum(axis=1)
        assert y[m] == pytest.approx(MODES.amplitude @ np.exp(phases))


def test_real_and_snapshot_synthesis():
    cosine = Modes([0.1], -0.02, [2j], is_real=True).synthesize(9)
    np.testing.assert_allclose(
        cosine, -2 * np.exp(-0.02 * np.arange(9)) * np.sin(0.2 * np.pi * np.arange(9)), atol=1e-14
    )
    y = Modes([0.1], 0, [[1, 2, 3]], snapshot_axis=0).synthesize(5)
    np.testing.assert_allclose(y, np.outer([1, 2, 3], Modes([0.1], 0, [1]).synthesize(5)))


def test_derived_quantities():
    assert MODES.poles[0, 0] == pytest.approx(np.exp(-0.01 + 0.2j * np.pi))
    assert MODES.linewidth[0, 0] == pytest.approx(10 / np.pi)
    assert MODES.q_factor[1, 0] == pytest.approx(300 * np.pi / 40)
    assert MODES.q_factor[0, 1] == np.inf
    assert (MODES.magnitude[1], MODES.phase[1]) == (0.5, np.pi / 2)


def test_indexing_gives_modes():
    assert MODES[1] == MODES[-1] == MODES[1:] == MODES[MODES.magnitude < 1] == MODES[[1]] != MODES[0]
    assert MODES[1].frequency.shape == (1, 2)
    assert not MODES[:0].synthesize((2, 2)).any()
    line = Modes([0.1, 0.3], 0, [1, 1])
    assert line[line.frequency > 0.2] == line[1]
    with pytest.raises(IndexError, match="one axis"):
        MODES[MODES.frequency > 0]
    assert list(MODES) == [MODES[0], MODES[1]]


def test_modes_are_immutable_and_own_their_numbers():
    frequency = np.array([0.1, 0.2])
    modes = Modes(frequency, 0, [1, 1])
    frequency[0] = 0.3
    assert modes.frequency[0, 0] == 0.1
    for array in (modes.frequency, modes.damping, modes.amplitude, modes.dt):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1
    with pytest.raises(AttributeError):
        modes.frequency = frequency


def test_the_table_has_a_row_per_mode():
    title, heading, _, second = str(MODES).splitlines()
    assert title == "2 modes, dt = 0.001, 1"
    assert heading.split()[:3] == ["mode", "frequency[0]", "frequency[1]"]
    assert second.split() == ["1", "-300", "0.4", "-40", "0.01", "0.5", "1.5707963"]


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=4, max_size=4), st.booleans())
def test_files_and_pickles_are_lossless(tmp_path_factory, numbers, is_real):
    modes = Modes([numbers[0]], [numbers[1]], [complex(*numbers[2:])], dt=1 / 3, is_real=is_real)
    path = tmp_path_factory.mktemp("modes") / "modes.json"
    modes.save(path)
    assert Modes.load(path) == pickle.loads(pickle.dumps(modes)) == modes


@pytest.mark.parametrize("chosen", [slice(None), slice(0)])
def test_a_fit_keeps_its_error_bars_in_a_file(tmp_path, chosen):
    y = add_noise(Modes([[0.1, 0]], 0, [[1, 2j]]).synthesize((30, 1)), 20, 0)
    fit = estimate(y, snapshot_axis=2)[chosen]
    fit.save(tmp_path / "fit.json")
    loaded = Modes.load(tmp_path / "fit.json")
    assert isinstance(loaded, Fit)
    assert loaded == fit
    np.testing.assert_equal(loaded.std, fit.std)
    assert (loaded.noise_variance, loaded.stop_reason) == (fit.noise_variance, fit.stop_reason)


def test_files_of_format_version_1_open_whole():
    assert Modes.load(STORED / "modes-1.json") == MODES
    fit = Modes.load(STORED / "fit-1.json")
    stored = json.loads((STORED / "fit-1.json").read_text())
    assert fit.amplitude.imag.tolist() == stored["amplitude_imag"]
    assert fit.std.phase.tolist() == stored["fit"]["std"]["phase"]
    assert fit.std.frequency[0, 1] == np.inf
    assert (fit.is_real, fit.snapshot_axis, fit.stop_reason, fit.converged) == (
        True,
        2,
        "noise_reached",
        True,
    )


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: text[:-40], "cut short"),
        (lambda text: "[1]", "not a modes file"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "version 99"),
        (lambda text: text.replace('"damping"', '"other"'), "damaged"),
    ],
)
def test_bad_files(tmp_path, edit, message):
    (tmp_path / "bad.json").write_text(edit((STORED / "modes-1.json").read_text()))
    with pytest.raises(ValueError, match=message):
        Modes.load(tmp_path / "bad.json")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Modes([np.nan], 0, [1]), "frequency holds NaN"),
        (lambda: Modes([0.1, 0.2], 0, [1, 1, 1]), "amplitude has shape"),
        (lambda: Modes([0.1, 0.2], [0, 0, 0], [1, 1]), "damping has shape"),
        (lambda: Modes([0.1], 0, [1], dt=0), "dt"),
        (lambda: MODES.synthesize(5), "axes"),
        (lambda: Modes([0.1], 1, [1]).synthesize(1000), "overflows"),
        (lambda: add_noise(np.zeros(3), 10), "zero everywhere"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("level", [3.0, 3j, 1e-150, 1e150j])
def test_noise_has_the_asked_power_and_kind(level):
    clean = np.full(40_000, level)
    noisy = add_noise(clean, 10, rng=0)
    assert noisy.dtype == clean.dtype
    assert np.mean(np.abs(noisy / level - 1) ** 2) == pytest.approx(0.1, rel=0.03)
    np.testing.assert_array_equal(noisy, add_noise(clean, 10, rng=0))
    if np.iscomplexobj(clean):
        assert abs(np.mean((noisy / level - 1) ** 2)) < 0.003
