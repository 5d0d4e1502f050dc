"""`fasthr estimate`, called in this process."""

import csv
import io
import json
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import wavfile

import fasthr
from fasthr._cli import main, parser
from fasthr._cli.values import Band
from tests.io.files import write_bruker

LINES = fasthr.Modes([120.0, -310.0], [-8, -15], [2, 1j], dt=1e-3)
PLANE = fasthr.Modes([[0.1, 0.2], [-0.3, -0.15]], -0.01, [2, 1j])


def noisy(modes, shape):
    return fasthr.add_noise(modes.synthesize(shape), snr_db=30, rng=0)


def columns(text):
    heading, *rows = csv.reader(io.StringIO(text))
    return {name: np.array([float(row[n]) for row in rows]) for n, name in enumerate(heading)}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs `fasthr estimate` beside a few files, and returns its standard output and error."""
    monkeypatch.chdir(tmp_path)
    np.save("lines.npy", noisy(LINES, 400))
    np.save("plane.npy", noisy(PLANE, (12, 16)))
    np.savez("two.npz", a=noisy(LINES, 400), b=np.arange(400.0), speed=1000.0)
    np.save("gap.npy", np.where(np.arange(400) == 7, np.nan, noisy(LINES, 400)))
    Path("two.txt").write_text("1 2\n3 4\n5 7\n")

    def run(line, status=0):
        returned = main(["estimate", *shlex.split(line)])
        out, err = capsys.readouterr()
        assert returned == status, err
        return out, "".join(line for line in err.splitlines(keepends=True) if "compiling" not in line)

    return run


@pytest.fixture
def experiment(run):
    pytest.importorskip("nmrglue")
    write_bruker(Path("10"), 1e6 * noisy(LINES, 512), SW_h=1000, BF1=500, SFO1=500.002, O1=2000, GRPDLY=0)


def test_table_has_units_and_error_bars(run):
    out, err = run("lines.npy --rate 1000")
    title, heading, first, _, ending = out.splitlines()
    assert title == "2 modes in 400 complex samples"
    assert all(
        name in heading for name in ("frequency (Hz)", "damping (1/s)", "linewidth (Hz)", "phase (rad)")
    )
    assert float(first.split()[1]) == pytest.approx(120, abs=0.02)
    assert first.count("+-") == 5
    assert "; converged" in ending
    assert err == ""


def test_no_rate_means_no_hertz(run):
    out, _ = run("plane.npy --dt none,0.5")
    assert "frequency[0] (cycles/sample)" in out
    assert "frequency[1] (Hz)" in out


def test_csv_and_json_are_the_library_fit_exactly(run):
    fit = fasthr.estimate(np.load("lines.npy"), dt=1e-3)
    table = columns(run("lines.npy --dt 1e-3 --format csv")[0])
    assert table["frequency"].tolist() == fit.frequency[:, 0].tolist()
    assert table["phase_std"].tolist() == fit.std.phase.tolist()
    assert run("lines.npy --dt 1e-3 -o fit.json") == ("", "")
    loaded = fasthr.Modes.load("fit.json")
    assert (loaded, loaded.stop_reason) == (fit, fit.stop_reason)
    assert json.loads(Path("fit.json").read_text())["axes"][0]["frequency_unit"] == "Hz"


def test_text_on_standard_input(run, monkeypatch):
    text = "".join(
        f"{value}\n" for value in 3 * np.cos(0.2 * np.pi * np.arange(100)) * 0.99 ** np.arange(100)
    )
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    table = columns(run("- --rate 50 --format csv")[0])
    assert_allclose([table["frequency"], table["magnitude"]], [[5], [3]])


@pytest.mark.parametrize(
    ("words", "bands"),
    [
        ("--band -865 -812", [Band(-865, -812, None)]),
        ("--band -865:-812", [Band(-865, -812, None)]),
        ("--band=-8.65e2 -812Hz", [Band(-865, -812, "hz")]),
        ("--band '-865 -812'", [Band(-865, -812, None)]),
        ("--band .5 -1e-1 ppm", [Band(-0.1, 0.5, "ppm")]),
        ("--band 1ppm 2ppm", [Band(1, 2, "ppm")]),
        ("--band all --band -1:2ppm", [None, Band(-1, 2, "ppm")]),
        ("--band -1:2,all", [Band(-1, 2, None), None]),
    ],
)
def test_ways_to_write_a_band(words, bands):
    for line in (f"estimate {words} 10", f"estimate 10 {words}"):  # a Bruker experiment's name is a number
        arguments = parser.parse(shlex.split(line))
        assert (arguments.band, arguments.file) == (bands, "10")


@pytest.mark.parametrize(
    ("line", "name", "expected"),
    [
        ("lines.npy --rate 1000 --band -400 -200", "frequency", [-310]),
        ("lines.npy --rate 1000 --band 0 1000", "frequency", [120, 690]),
        ("lines.npy --rate 1000 --sort frequency", "frequency", [-310, 120]),
        ("lines.npy --rate 1000 -n 1", "frequency", [120]),
        ("lines.npy --rate 1000 --skip 100", "magnitude", [2 * np.exp(-0.8), np.exp(-1.5)]),
        ("lines.npy --undamped -n 2", "damping", [0, 0]),
        ("lines.npy --noise-variance 1e4 --false-alarm 1e-6", "mode", []),
        ("gap.npy --rate 1000 --ignore-nan", "frequency", [120, -310]),
        ("two.npz --variable a --rate speed", "frequency", [120, -310]),
        ("plane.npy --band all --band -0.3 0", "frequency_0", [-0.3]),
        ("plane.npy -n 2 --undamped-axes -1", "damping_1", [0, 0]),
        ("plane.npy --snapshot-axis 0 --band 0 0.4", "frequency", [0.2] * 12),
        *(
            (f"plane.npy --method {method} -n 2", "frequency_1", [0.2, -0.15])
            for method in ("mtsm", "esprit", "tensor-esprit", "tpuma")
        ),
        *((f"plane.npy --method {method}", "frequency_1", [0.2]) for method in ("stsm", "puma")),
    ],
)
def test_flags(run, line, name, expected):
    assert_allclose(columns(run(f"{line} --format csv")[0])[name], expected, rtol=0.03)


def test_a_column_vector_reads_like_a_flat_one(run):
    np.save("column.npy", np.load("lines.npy")[:, None])
    flags = "--rate 1000 --band 0 200 --format csv"
    assert run(f"column.npy {flags}") == run(f"lines.npy {flags}")


def test_channels_are_snapshots(run):
    stereo = fasthr.Modes([440], -9, [[0.5, 0.25]], dt=1 / 8000, is_real=True)
    wavfile.write("bell.wav", 8000, noisy(stereo, 2000))
    assert "rms magnitude" in run("bell.wav")[0]
    table = columns(run("bell.wav --band 400 500 --format csv")[0])
    assert_allclose([table["snapshot"], table["magnitude"]], [[0, 1], [0.5, 0.25]], atol=0.01)
    assert_allclose(columns(run("bell.wav --channel 1 --format csv")[0])["magnitude"], [0.25], atol=0.01)
    assert "cannot share modes" in run("bell.wav --method stsm", 1)[1]
    assert "real cosine as two modes" in run("bell.wav --channel 0 --method esprit -n 2")[1]


def test_ppm(run, experiment):
    assert "shift (ppm)" in run("10")[0]
    table = columns(run("10 --band 4.4 4.1 ppm --format csv")[0])
    assert_allclose(table["shift"], [4.24], atol=1e-4)
    assert_allclose(table["shift_std"], table["frequency_std"] / 500, rtol=1e-4)
    assert_allclose(json.loads(run("10 --format json")[0])["axes"][0]["shift"], [4.24, 3.38], atol=1e-4)
    assert "aliases" in run("10 --band 6.1 6.4 ppm")[1]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("lines.npy --max-modes 1", "stopped at --max-modes"),
        ("lines.npy --max-iterations 1", "did not converge"),
        ("lines.npy --noise-variance 1e4", "no mode stands above the noise"),
    ],
)
def test_doubtful_results_are_printed_with_a_message(run, line, message):
    out, err = run(line)
    assert "complex samples" in out
    assert message in err


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("", 2, "required: FILE"),
        ("lines.npy --mode 2", 2, "unrecognized arguments: --mode"),
        ("lines.npy --modes 0", 2, "--modes: give a positive integer"),
        ("lines.npy --dt -1", 2, "--dt: give a positive number"),
        ("lines.npy --dt 1 --rate 1", 2, "not allowed with"),
        ("lines.npy --false-alarm 5", 2, "between 0 and 1"),
        ("lines.npy --band", 2, "--band: expected"),
        ("lines.npy --band 3", 2, "is not a band"),
        ("lines.npy --band 1 1", 2, "is empty"),
        ("lines.npy --band 1Hz 2ppm", 2, "mixes Hz and ppm"),
        ("lines.npy --band 1 2 ppm", 2, "no ppm scale"),
        ("lines.npy --band 0.1 0.2 Hz", 2, "give --dt or --rate"),
        ("plane.npy --band 0 0.2", 2, "takes 2 --band, not 1"),
        ("plane.npy --snapshot-axis 0 --band 0:0.2,all", 2, "counts snapshots"),
        ("plane.npy --method mtsm", 2, "give --modes"),
        ("plane.npy --method stsm -n 2", 2, "finds one mode"),
        ("plane.npy --method stsm --snapshot-axis 0", 2, "has no --snapshot-axis"),
        ("lines.npy --plot-view db", 2, "give --plot"),
        ("lines.npy -o nowhere/out.csv", 2, "does not exist"),
        ("lines.npy -o .", 2, "is a directory"),
        ("lines.npy -o a.png --plot ./a.png", 2, "give two files"),
        ("missing.npy", 1, "missing.npy: No such file"),
        ("two.npz", 1, "choose one with --variable"),
        ("two.txt", 1, "--columns 0,1 for two as the real and imaginary parts of one complex signal"),
        ("lines.npy --input-format png", 1, "--input-format 'png' is unknown"),
        ("lines.npy --channel 0", 1, "--channel is for wav, "),
        ("lines.npy --modes 300", 1, "--modes is 300"),
        ("lines.npy --band 100 200", 1, "check --dt or --rate"),
        ("plane.npy --snapshot-axis 2", 1, "--snapshot-axis is 2"),
        ("gap.npy", 1, "index 7: give --ignore-nan"),
        ("gap.npy --ignore-nan --method stsm", 1, "needs every sample"),
    ],
)
def test_a_mistake_is_one_line(run, line, status, message):
    out, err = run(line, status)
    assert out == ""
    assert err.startswith("fasthr: error: ")
    assert err.count("\n") == 1
    assert message in err


def test_the_input_is_never_overwritten(run, monkeypatch):
    before = Path("lines.npy").read_bytes()
    Path("link.npy").symlink_to("lines.npy")
    with open("lines.npy") as redirected:
        monkeypatch.setattr(sys, "stdin", redirected)
        for line in ("lines.npy -o ./lines.npy", "lines.npy -o link.npy", "- -o lines.npy"):
            assert "overwrite the input" in run(line, 2)[1]
    assert Path("lines.npy").read_bytes() == before


def test_an_experiment_keeps_its_files_but_can_hold_results(run, experiment):
    for line in ("10 -o 10/fid", "10/fid -o 10/acqus"):
        assert "overwrite the input" in run(line, 2)[1]
    for _ in range(2):
        run("10 -o 10/lines.csv")
    assert len(columns(Path("10/lines.csv").read_text())["mode"]) == 2


@pytest.mark.parametrize(
    ("ending", "signature"), [("png", b"\x89PNG"), ("jpg", b"\xff\xd8"), ("PDF", b"%PDF"), ("svg", b"<?xml")]
)
def test_plot_formats(run, ending, signature):
    pytest.importorskip("matplotlib")
    assert "2 modes" in run(f"lines.npy --plot fit.{ending}")[0]
    assert Path(f"fit.{ending}").read_bytes().startswith(signature)


@pytest.mark.parametrize(
    ("line", "status"), [("gap.npy", 1), ("plane.npy --plot-view real", 1), ("lines.npy --plot fit.doc", 2)]
)
def test_a_failed_run_keeps_earlier_results(run, line, status):
    pytest.importorskip("matplotlib")
    earlier = [Path("fit.csv"), Path("fit.png")]
    for path in earlier:
        path.write_text("earlier")
    files = set(Path().iterdir())
    run(f"-o fit.csv --plot fit.png {line}", status)
    assert [path.read_text() for path in earlier] == ["earlier"] * 2
    assert set(Path().iterdir()) == files


def test_a_missing_extra_is_named(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.backend_bases", None)
    assert "install fasthr[plot]" in run("lines.npy --plot fit.png", 1)[1]


def test_a_band_narrower_than_a_bin_is_explained_in_its_unit(run):
    err = run("lines.npy --rate 1e6 --band 0 1")[1]
    assert "0 to 1 Hz, is narrower than one Fourier bin" in err
    assert "-500000 to 500000 Hz, in bins of 2500 Hz" in err
    np.save("real.npy", np.load("lines.npy").real)
    assert "samples 0 to 0.5 cycles/sample" in run("real.npy --band 0.12 0.121")[1]
    assert "narrower" not in run("lines.npy --rate 1000 --band 119 121.5")[1]


def test_a_narrow_band_in_ppm(run, experiment):
    assert "samples 3 to 5 ppm" in run("10 --band 4.239 4.241 ppm")[1]


@pytest.mark.parametrize("line", ["lines.npy --band 1 4 ppm", "plane.npy --rate 10 --band 1:4ppm,all"])
def test_mirrored_is_not_offered_for_arrays(run, line):
    assert "mirrored" not in run(line, 2)[1]


def test_silence_before_an_impact_is_to_be_skipped(run):
    ring = fasthr.Modes([0.11], -0.01, [1], is_real=True).synthesize(600)
    np.save("impact.npy", 3 + fasthr.add_noise(np.r_[np.zeros(200), ring], snr_db=30, rng=0))
    for flags in ("", "--skip 50"):
        assert "give --skip 200" in run(f"impact.npy --max-modes 4 {flags}")[1]
    out, err = run("impact.npy --skip 200")
    assert out.startswith("2 modes")  # the ring and the offset
    assert err == ""


def test_two_columns_are_said_to_be_read_as_a_plane(run):
    y = np.load("lines.npy")
    np.save("pair.npy", np.column_stack([y.real, y.imag]))
    err = run("pair.npy --max-modes 1")[1]
    assert "400 x 2 array is read as a 2-D signal" in err
    assert "--snapshot-axis 1" in err
    for line in ("pair.npy --snapshot-axis 1", "plane.npy"):
        assert "2-D" not in run(f"{line} --max-modes 1")[1]
