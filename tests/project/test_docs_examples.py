"""The code on the worked pages runs, and gives what the pages say."""

import pickle
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fasthr
from fasthr._cli import parser
from tests.io.files import write_bruker

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (DOCS / page).read_text(), re.DOTALL | re.MULTILINE)


def run(page):
    """The page's variables after each of its blocks."""
    names, states = {}, []
    for block in blocks(page, "python"):
        exec(compile(block, page, "exec"), names)
        states.append(dict(names))
    return states


@pytest.fixture(autouse=True)
def _in_an_empty_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_nmr():
    multiplet, voxel = run("nmr.md")
    assert_allclose(multiplet["shifts"], [1.186, 1.2, 1.214], atol=5e-4)
    assert_allclose(multiplet["couplings"], 7, atol=0.05)
    assert_allclose(multiplet["integrals"], [1, 2, 1], atol=0.05)

    noise = voxel["fid"] - voxel["water"] - voxel["metabolites"]
    water_left = voxel["cleaned"] - voxel["metabolites"] - noise
    assert np.linalg.norm(water_left) < 0.3 * np.linalg.norm(noise)
    assert_allclose(voxel["scale"].to_ppm(voxel["peaks"].frequency[:, 0]), [2.01, 3.03, 3.21], atol=0.005)
    assert_allclose(voxel["peaks"].magnitude, [1, 0.8, 0.6], atol=0.05)


def test_many_modes():
    (page,) = run("many-modes.md")
    assert len(page["fit"]) == pytest.approx(300, rel=0.03)


def test_radar():
    calibrated, cluttered, multiplexed = run("radar.md")
    assert_allclose([multiplexed["shifted"], multiplexed["angle"]], [13.8, 10], atol=0.2)
    assert_allclose(calibrated["speed"], [3, 3, -7.5], atol=0.02)
    assert_allclose(calibrated["angle"], [-10, 12, 30], atol=0.3)
    assert_allclose(calibrated["distance"], [8, 8.05, 19], atol=0.004)
    assert_allclose(calibrated["distance_error"], [0.0005, 0.0007, 0.0011], atol=1e-4)
    assert len(cluttered["fit"]) == 4
    assert_allclose(np.sort(cluttered["mover_ranges"]), [8, 8.05, 19], atol=0.02)


def test_ringdown():
    single, beam = run("ringdown.md")
    assert_allclose(single["frequency"], [48, 215, 580], atol=0.01)
    assert (np.abs(single["q"] - [188.5, 270.2, 202.5]) < 4 * single["q_error"]).all()
    assert_allclose(single["decay_time"], [1.25, 0.4, 1 / 9], rtol=0.02)
    assert_allclose(single["damping_ratio"], 0.5 / single["q"], rtol=1e-3)
    assert_allclose(beam["mode_shapes"], beam["shapes"] / beam["shapes"][:, :1], atol=0.02)


def test_priors_shapes_and_times():
    (priors,), (shapes,), (times,) = run("priors.md"), run("lineshapes.md"), run("times.md")
    assert abs(priors["atp"] - 3) < 3 * priors["error"] < 0.2
    Path("table.csv").write_text(blocks("priors.md", "text")[0])
    assert fasthr.Prior.read("table.csv", scale=fasthr.io.PpmScale(0, 120)).names == ("ATP", "ATP2", "PCr")
    assert_allclose(shapes["voigt"].gaussian_width[:, 0], [8, 5], rtol=0.02)
    assert_allclose(shapes["shared"].magnitude, [1, 0.8, 0.6], rtol=0.02)
    assert_allclose(times["fid"].amplitude, [1j], atol=0.02)
    assert_allclose(times["curve"], np.exp(-np.linspace(0, 10, 500) / 1.3), atol=0.01)


def test_plots():
    pytest.importorskip("matplotlib")
    (names,) = run("plots.md")
    assert len(names["fit"]) == 3
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")


def test_first_example_of_reading_files():
    pytest.importorskip("nmrglue")
    experiment = Path("sample/10")
    experiment.parent.mkdir()
    truth = fasthr.Modes([1300.0, -400.0], -8, [1e6, 3e6], dt=2e-4)
    fid = fasthr.add_noise(truth.synthesize(2048), snr_db=30, rng=0)
    write_bruker(experiment, fid, SW_h=5000, BF1=500, SFO1=500.002, O1=2000, GRPDLY=0)
    names = {"fasthr": fasthr}
    exec(blocks("files.md", "python")[0], names)
    assert_allclose(names["record"].to_ppm(names["fit"].frequency[:, -1]), [6.6], atol=1e-3)


@pytest.mark.parametrize("page", ["command-line.md", "nmr.md", "priors.md", "radar.md", "ringdown.md"])
def test_commands_parse(page):
    lines = "".join(blocks(page, "sh")).splitlines()
    commands = [parser.parse(shlex.split(line.partition("fasthr ")[2])).command for line in lines]
    assert set(commands) == {"estimate"}


def test_every_flag_is_documented(capsys):
    with pytest.raises(SystemExit):
        parser.parse(["estimate", "--help"])
    flags = set(re.findall(r"--[a-z][a-z-]+[a-z]\b(?!-)", capsys.readouterr().out))
    assert flags <= set(re.findall(r"--[a-z-]+", (DOCS / "command-line.md").read_text()))


@pytest.mark.parametrize(
    "page", ["../README.md", "conventions.md", "estimate.md", "measured-data.md", "method.md"]
)
def test_the_reference_pages_run(page):
    found = [value for value in run(page)[-1].values() if isinstance(value, fasthr.Modes)]
    assert len(found) >= 2
    assert all(len(modes) in (1, 2, 3) for modes in found)


def test_links_between_pages_lead_somewhere():
    for page in [DOCS.parent / "README.md", *DOCS.glob("*.md")]:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_the_readme_shows_the_table_that_it_prints(capsys):
    exec(blocks("../README.md", "python")[0], {})
    assert capsys.readouterr().out in (DOCS.parent / "README.md").read_text()


def test_ways_to_store_a_batch():
    ys = np.array([np.exp(1j * np.arange(32)), np.full(32, np.nan)])
    fits = fasthr.estimate_batch(ys, 1)
    for i, fit in enumerate(fits):
        fit.save(f"fit{i}.json")
        assert fasthr.Modes.load(f"fit{i}.json") == fit
    assert pickle.loads(pickle.dumps(fits)).errors == fits.errors


@pytest.mark.parametrize("page", ["warnings.md", "noise.md", "robust.md"])
def test_pages_that_check_themselves(page):
    assert len(run(page)[-1]["fit"])
