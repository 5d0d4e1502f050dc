"""`nmr.peaks`, its integrals, its picture and its command."""

import csv
import io
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fasthr
from asv_benchmarks.spectra import DT, altered, measured, simulated, worst_error
from fasthr import nmr
from fasthr._cli import main

SCALE = fasthr.io.PpmScale(5.0, 500.0)
SPECTRUM = simulated(1, "Voigt", flawed=True)
RECORD = fasthr.io.Record(SPECTRUM.y, (DT,), ("s",), (0.0,), (SCALE,))
CENTRES, PROTONS = SCALE.to_ppm(SPECTRUM.regions.mean(axis=1))[::-1], SPECTRUM.integrals[::-1]
PEAKS = fasthr.Modes([[-300, 900], [200, -1100]], -20, [1, -2], dt=(1e-3, DT))


@pytest.fixture(scope="module")
def fit():
    return nmr.peaks(RECORD)


@pytest.mark.parametrize(
    ("name", "share", "broadening"),
    [
        ("nmr_naphthoic", 1, 0),
        ("nmr_naphthoic", 0.7, 0),
        ("nmr_strychnine", 1, 0),
        ("nmr_strychnine", 0.7, 0),
        ("nmr_strychnine", 0.6, 0),  # a broad mode can take a multiplet's area
        ("nmr_strychnine", 0.5924, 0),  # a multiplet's shoulder looks like a peak out of phase
        ("nmr_strychnine", 0.94, 0.5),  # the highest line is slight beside the whole spectrum
    ],
)
def test_measured_integrals(data_dir, name, share, broadening):
    record, regions, integrals = measured(name)
    fit = nmr.peaks(altered(record, share, broadening))
    assert "out_of_phase" not in fit.warnings
    assert worst_error(fit, regions, integrals, rescaled=True) < 0.05
    assert fit.converged
    assert (fit.linewidth > 0).all()


def test_measured_spectra_with_known_lines(data_dir):
    carbon = nmr.peaks(fasthr.io.read(data_dir / "nmr_13c" / "varian.fid"))
    solvent = carbon[np.abs(nmr.shifts(carbon) - 77) < 0.3]
    assert_allclose(np.sort(solvent.magnitude)[-3:] / solvent.magnitude.max(), 1, atol=0.1)
    ibuprofen = nmr.peaks(fasthr.io.read(data_dir / "nmr_formats" / "ibuprofen_fid.jdx"))
    protons = nmr.integrals(ibuprofen, [(6.8, 7.6), (3.4, 4.0), (0.5, 2.8)], reference=(7.1, 4))
    assert_allclose(protons.integral, [4, 1, 12], rtol=0.1)


def test_a_brain_spectrum_has_its_metabolites(data_dir):
    fit = nmr.peaks(fasthr.io.read(data_dir / "mrs_nifti" / "metab.nii.gz"))
    errors = np.abs(nmr.shifts(fit)[:, None] - [2.01, 3.02, 3.21, 3.91, 2.35]).min(axis=0)
    assert (errors < [0.02, 0.02, 0.03, 0.03, 0.04]).all()  # the last, glutamate, is a multiplet


def test_multiplets_are_found_and_scaled(fit):
    table = nmr.integrals(fit, reference=(CENTRES[0], PROTONS[0]))
    assert_allclose(table.centre, CENTRES, atol=1e-3)
    assert_allclose(table.integral, PROTONS, rtol=0.01)
    assert table.std[0] == 0
    assert (np.abs(table.integral - PROTONS)[1:] < 5 * table.std[1:]).all()
    assert table.lines.sum() == len(fit)
    assert list(table.to_frame()) == ["high", "low", "centre", "lines", "integral", "integral_std"]


def test_regions_keep_their_order_and_may_be_empty(fit):
    table = nmr.integrals(fit, [(CENTRES[1] + 0.1, CENTRES[1] - 0.1), (20, 21)])
    assert_allclose(table.integral, [PROTONS[1], 0], rtol=0.01)
    assert table.std[0] == pytest.approx(fit.total(np.abs(nmr.shifts(fit) - CENTRES[1]) < 0.1).std)


def test_a_band_chooses_among_the_lines(fit):
    chosen = nmr.peaks(RECORD, band=RECORD.to_hz([CENTRES[0] - 0.2, CENTRES[0] + 0.2]), threads=1)
    assert chosen == fit[np.abs(nmr.shifts(fit) - CENTRES[0]) < 0.2]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: nmr.integrals(fit, [1, 2, 3]), "pairs of finite limits"),
        (lambda fit: nmr.integrals(fit, reference=(30, 1)), "no region with lines"),
        (lambda fit: nmr.integrals(fit, reference=3), "place, value"),
        (lambda _: nmr.peaks(SPECTRUM.y[None]), "length 1"),
        (lambda _: nmr.peaks(SPECTRUM.y.real), "complex decay"),
        (lambda _: nmr.peaks(np.ones((2, 100), complex), snapshot_axis=0), "channel="),
        (lambda _: nmr.shifts(nmr.peaks(SPECTRUM.y)), "no ppm scale"),
    ],
)
def test_refusals(fit, call, message):
    with pytest.raises(ValueError, match=message):
        call(fit)


def test_the_picture_is_phased(fit):
    figure = fasthr.plot.spectrum(RECORD, fit, nmr.integrals(fit, reference=(CENTRES[0], PROTONS[0])))
    panel = figure.axes[0]
    model = panel.lines[1].get_ydata()
    assert model.min() > -0.01 * model.max()
    assert panel.get_xlim()[0] > panel.get_xlim()[1]
    labels = [float(text.get_text()) for text in panel.texts if text.get_color() == "tab:green"]
    assert_allclose(labels, PROTONS, rtol=0.015)


def test_a_map_has_its_peaks_and_contours():
    y = fasthr.add_noise(PEAKS.synthesize((64, 256)), 20, rng=0)
    y[0, 0] += 5
    record = fasthr.io.Record(y, (1e-3, DT), ("s", "s"), (0.0, 0.0), (fasthr.io.PpmScale(60, 125), SCALE))
    fit = nmr.peaks(record)
    assert_allclose(nmr.shifts(fit, 0), [61.6, 57.6], atol=0.01)
    (panel,) = fasthr.plot.spectrum(record, fit).axes
    assert "ppm" in panel.get_xlabel()
    assert "ppm" in panel.get_ylabel()
    highest = panel.collections[0].get_paths()[-1].vertices.mean(axis=0)
    assert_allclose(highest, [2.8, 61.6], atol=0.1)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("fid.npy", SPECTRUM.y)

    def run(*flags, status=0):
        assert main(["peaks", "fid.npy", "--dt", str(DT), "--ppm-scale", "500,5", *map(str, flags)]) == status
        return capsys.readouterr()

    return run


def column(text, name):
    return [float(row[name]) for row in csv.DictReader(io.StringIO(text))]


def test_the_command_lists_lines_and_integrals(run, tmp_path):
    reference = ["--reference", CENTRES[0], PROTONS[0]]
    table = run("--plot", "spectrum.png", *reference).out
    assert "shift (ppm)" in table
    assert "centre (ppm)" in table
    assert (tmp_path / "spectrum.png").read_bytes().startswith(b"\x89PNG")
    lines = run("--format", "csv", *reference).out
    assert_allclose(column(lines, "shift"), SCALE.to_ppm(SPECTRUM.lines.frequency[::-1, 0]), atol=1e-3)
    assert sum(column(lines, "integral")) == pytest.approx(PROTONS.sum(), rel=0.01)
    run("-o", "all.json", *reference)
    assert len(fasthr.Modes.load("all.json")) == len(SPECTRUM.lines)
    assert_allclose(
        json.loads((tmp_path / "all.json").read_text())["integrals"]["integral"], PROTONS, rtol=0.01
    )


def test_the_command_takes_regions(run, tmp_path):
    (tmp_path / "regions.csv").write_text(f"high,low\n{CENTRES[1] + 0.2},{CENTRES[1] - 0.2}\n")
    flags = ["--region", CENTRES[0] - 0.2, CENTRES[0] + 0.2, "--regions", "regions.csv", "--format", "csv"]
    assert_allclose(column(run(*flags).out, "integral"), PROTONS[:2] / PROTONS[0], rtol=0.01)
    assert len(column(run("fid.npy", *flags).out, "integral")) == 4
    assert "overwrite the input" in run(*flags, "-o", "regions.csv", status=2).err
    assert "no region with lines" in run("--reference", -30, status=1).err
