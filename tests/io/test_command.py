"""The command on grids, several files and sweeps, and with text that must stay text."""

import csv
import io
import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fasthr
from fasthr._cli import main
from tests.io.exports import nifti, touchstone
from tests.io.files import WIDTH_HZ, fid, write_bruker
from tests.io.test_radio import ECHO, MEGAHERTZ


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", fid())
    write_bruker(Path("10"), 2 * fid())
    Path("bad.csv").write_text("1\noops\n2\n")

    def run(*words, status=0):
        returned = main(["estimate", *words])
        out, err = capsys.readouterr()
        assert returned == status, err
        return out, err

    return run


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_one_bad_file_costs_none_of_the_others(run):
    files = ("a.npy", "bad.csv", "-n", "1", "absent", "10")
    out, err = run(*files, "--format", "csv", "--plot", "fit.png", "--progress", status=1)
    first, second = rows(out)
    assert (first["file"], first["shift"], second["file"]) == ("a.npy", "", "10")
    assert float(second["shift"]) == pytest.approx(5.5)
    assert all(text in err for text in ("error: bad.csv: line 2", "error: absent: No such file", "4/4"))
    assert sorted(path.name for path in Path().glob("*.png")) == ["fit-1.png", "fit-4.png"]
    assert [each["file"] for each in json.loads(run(*files, "--format", "json", status=1)[0])] == [
        "a.npy",
        "10",
    ]
    assert run("a.npy", "10", "-n", "1")[0].startswith("file a.npy\n1 mode")


def test_no_input_is_overwritten_and_no_result_is_written_for_nothing(run):
    assert "overwrite the input" in run("a.npy", "bad.csv", "-o", "bad.csv", status=2)[1]
    run("absent", "bad.csv", "-o", "out.csv", status=1)
    assert not Path("out.csv").exists()


def test_a_grid(run):
    y = np.arange(1.0, 5).reshape(2, 2, 1, 1) * fid()
    y[0, 1] = np.nan
    Path("grid.nii").write_bytes(nifti(y))
    out, err = run("grid.nii", "-n", "1", "--format", "csv", "--plot", "fit.svg", "--progress")
    assert [(row["x"], row["y"], round(float(row["magnitude"]) / 1e6)) for row in rows(out)] == [
        ("0", "0", 1),
        ("1", "0", 3),
        ("1", "1", 4),
    ]
    assert "1 of the signals failed, as at (0, 1, 0)" in err
    assert "4/4" in err
    assert "strongest signal, at [1, 1, 0]" in Path("fit.svg").read_text()
    run("grid.nii", "-n", "1", "-o", "fits.json")
    assert fasthr.Fits.load("fits.json").counts[..., 0].tolist() == [[1, 0], [1, 1]]
    assert "x 1, y 1, z 0\n1 mode" in run("grid.nii", "-n", "1")[0]
    np.save("rows.npy", y[1, :, 0])
    assert [
        row["signal"] for row in rows(run("rows.npy", "--batch-axes", "1", "-n", "1", "--format", "csv")[0])
    ] == ["0", "1"]


def test_a_sweep_reports_delays(run):
    Path("cable.s1p").write_bytes(touchstone(MEGAHERTZ, [ECHO]))
    assert "delay (s)" in run("cable.s1p", "--plot", "fit.svg")[0]
    assert "delay (s)" in Path("fit.svg").read_text()
    assert float(rows(run("cable.s1p", "--format", "csv")[0])[0]["frequency"]) == pytest.approx(25e-9)


def test_uneven_times_are_fitted_by_the_one_method_that_can(run):
    Path("log.csv").write_text("t,y\n" + "".join(f"{t},{np.exp(-t / 13)}\n" for t in np.geomspace(1, 90, 20)))
    (row,) = rows(run("log.csv", "--band", "-1", "1", "--start", "1", "--format", "csv")[0])
    assert (float(row["damping"]), float(row["magnitude_at_0"])) == pytest.approx((-1 / 13, 1))
    assert "are uneven" in run("log.csv", "--method", "stsm", status=1)[1]


def test_names_stay_text(run):
    names = ["=SUM(A1)", "@a\x1b[2J", r"$\frac$"]
    samples = "".join(f"{n},{0.9**n},{0.9**n},{0.9**n}\n" for n in range(20))
    Path("=cmd\x1b[31m.csv").write_text(f"t,{','.join(names)}\n{samples}")
    out, _ = run("=cmd\x1b[31m.csv", "a.npy", "-n", "1", "--format", "csv", "--plot", "fit.png")
    assert [row["channel"] for row in rows(out)] == ["'=SUM(A1)", r"'@a\x1b[2J", r"$\frac$", ""]
    assert rows(out)[0]["file"] == r"'=cmd\x1b[31m.csv"
    for words, status in [(["a.npy", "-n", "1"], 0), (["--channel", "none"], 1), (["no\x1b[2J"], 1)]:
        assert "\x1b" not in "".join(run("=cmd\x1b[31m.csv", *words, status=status))


def test_the_real_view_has_one_phase_despite_a_dead_time(tmp_path):
    lines = fasthr.Modes([-1500.0, 100.0, 1700.0], -30, [1e6j] * 3, dt=1 / WIDTH_HZ)
    late = lines.amplitude * np.exp((-30 + 2j * np.pi * lines.frequency[:, 0]) * 0.8 / WIDTH_HZ)
    modes = fasthr.Modes(lines.frequency, -30, late, dt=lines.dt)
    record = fasthr.io.read(write_bruker(tmp_path, np.r_[np.zeros(11), modes.synthesize(1024)], GRPDLY=10.2))
    shifts, heights = fasthr.plot.fit(record, modes, view="real").axes[0].lines[0].get_data()
    peaks = np.interp(record.to_ppm(lines.frequency[:, 0]), shifts, heights)
    assert_allclose(peaks, heights.max(), rtol=0.03)
    assert heights.min() > -0.03 * heights.max()


@pytest.mark.parametrize(
    ("file", "flags", "column", "known", "tolerance"),
    [
        ("mrs_nifti/metab.nii.gz", "--band 1.8 3.1 ppm", "shift", [2.01, 3.02], 0.015),
        ("nmr_formats/rutin.jdf", "--band 12.4 12.7 ppm -n 1", "shift", [12.56], 0.01),
        # The header rounds the step of 1/1024 s to three digits.
        (
            "instruments/impact.lvm",
            "--rate 1024 --channel m_1 --skip 90 -n 12",
            "frequency",
            [19.78, 21.17, 235.83],
            0.03,
        ),
    ],
)
def test_instruments_files_give_their_known_values(run, data_dir, file, flags, column, known, tolerance):
    found = [
        float(row[column])
        for row in rows(run(str(data_dir / file), *flags.split(), "--format", "csv", "--threads", "1")[0])
    ]
    assert np.abs(np.subtract.outer(known, found)).min(axis=1).max() < tolerance
