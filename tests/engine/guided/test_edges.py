"""Names, shapes and times in files, frames, pictures and the command."""

import csv
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fasthr
from asv_benchmarks import known
from fasthr import Modes, add_noise, estimate
from fasthr._cli import main
from tests.model.test_prior import TABLE

STORED = Path(__file__).parents[2] / "stored" / "fit-2.json"


@pytest.fixture(scope="module", params=known.CASES)
def fitted(request):
    case = known.CASES[request.param]()
    y = add_noise(case.clean, 25, 0)
    return y, estimate(y, **case.options), case.options


def test_everything_survives_a_file_and_a_pickle(fitted, tmp_path):
    y, fit, options = fitted
    fit.save(tmp_path / "fit.json")
    fasthr.estimate_batch([y, y * np.nan], **options).save(tmp_path / "fits.json")
    assert json.loads((tmp_path / "fit.json").read_text())["version"] == 2
    for copy in (
        Modes.load(tmp_path / "fit.json"),
        pickle.loads(pickle.dumps(fit)),
        fasthr.Fits.load(tmp_path / "fits.json")[0],
    ):
        assert (copy, copy.names, repr(copy)) == (fit, fit.names, repr(fit))
        assert (copy.synthesize(len(y)) == fit.synthesize(len(y))).all()
        assert (copy.covariance() == fit.covariance()).all()


def test_a_stored_file_of_version_two_opens():
    fit = Modes.load(STORED)
    assert (fit.names, fit.start.tolist(), len(fit.times[0])) == (("A", "A2", None), [0.5], 96)
    assert fit.at_bound.gaussian_width[:, 0].tolist() == [True, True, False]
    assert fit.total(["A", "A2"]).std == pytest.approx(1.5 * fit.std.magnitude[0])
    assert abs(fit.envelope(30) - 1) > 0.05
    assert json.loads(fasthr._model.storage.dumps(fit._fields())) == json.loads(STORED.read_text())


def test_rows_keep_their_names_and_widths(fitted):
    y, fit, _ = fitted
    assert fit[::-1].names == fit.names[::-1]
    assert fit[::-1].linewidth.tolist() == fit.linewidth[::-1].tolist()
    assert_allclose(sum(line.synthesize(len(y)) for line in fit), fit.synthesize(len(y)), atol=1e-12)
    with pytest.raises(KeyError, match="no mode is named 'water'"):
        fit["water"]


def test_frames_list_names_and_widths(fitted):
    pytest.importorskip("pandas")
    y, fit, options = fitted
    frame = fit.to_frame()
    assert frame["linewidth"].tolist() == fit.linewidth[:, 0].tolist()
    assert ("gaussian_width_std" in frame) == fit.gaussian_width.any()
    assert ("name" in frame) == any(fit.names)
    assert fasthr.estimate_batch([y, y], **options).to_frame().loc[1][frame.columns].equals(frame)


def test_pictures_show_the_model_on_the_data(fitted):
    pytest.importorskip("matplotlib")
    y, fit, _ = fitted
    times = fit._sample_times([len(y)])[0]
    upper = fasthr.plot.fit(y, fit).axes[0]
    frequency, height = (each[::37] for each in upper.lines[0].get_data())
    gain = (1 + fit.is_real) / len(y)
    assert_allclose(height, gain * np.abs(np.exp(-2j * np.pi * np.outer(frequency, times)) @ y), atol=1e-4)
    frequency, height = upper.lines[2].get_data()
    peak = np.exp(-2j * np.pi * frequency[height.argmax()] * times) @ fit[0].synthesize(len(y))
    assert height.max() == pytest.approx(gain * abs(peak), rel=0.02)
    assert [text.get_text() for text in upper.texts] == [
        name or str(row) for row, name in enumerate(fit.names)
    ]
    assert_allclose(
        fasthr.plot.fit(y, fit, view="time").axes[0].lines[0].get_xdata(), times - times[0], atol=1e-12
    )


def test_the_command_takes_a_prior_and_reports_both_times(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    truth = Modes([-345, -360, -90], [-90, -90, -40], [1.5, 0.75, 4j], 5e-4, start=1e-3)
    y = add_noise(truth.synthesize(512), 35, 0)
    np.save("fid.npy", y)
    Path("prior.csv").write_text(TABLE)
    words = ["estimate", "fid.npy", "--dt", "5e-4", "--start", "1e-3"]
    assert main([*words, "--prior", "prior.csv"]) == 1
    assert "--ppm-scale" in capsys.readouterr().err

    def rows(*more):
        assert main([*words, *more, "--format", "csv"]) == 0
        return list(csv.DictReader(capsys.readouterr().out.splitlines()))

    named = rows("--prior", "prior.csv", "--ppm-scale", "100,1")
    assert [row["name"] for row in named] == ["ATP", "ATP2", "PCr"]
    assert_allclose([float(row["magnitude_at_0"]) for row in named], truth.magnitude, rtol=0.01)
    assert_allclose(
        [float(row["magnitude"]) for row in named],
        truth.magnitude * np.exp(1e-3 * truth.damping[:, 0]),
        rtol=0.01,
    )
    plain, late, first = rows(), estimate(y, dt=5e-4, start=1e-3), estimate(y, dt=5e-4)
    assert_allclose([float(row["phase_at_0_std"]) for row in plain], late.std.phase, rtol=1e-4)
    assert_allclose([float(row["magnitude_std"]) for row in plain], first.std.magnitude, rtol=1e-4)
    assert "gaussian_width" in rows("--lineshape", "voigt")[0]
    assert (
        main([*words, "--prior", "prior.csv", "--ppm-scale", "100,1", "--others", "--lineshape", "shared"])
        == 0
    )
    assert "ATP2" in capsys.readouterr().out
