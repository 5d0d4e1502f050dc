import csv
import math
import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

pytest.importorskip("matplotlib")

from matplotlib.image import imread

from asv_benchmarks.signals import PAPER
from scripts.reproduce_paper import cli, methods

ROOT = Path(__file__).parents[2]
ACCURACY_TABLES = [*(f"experiment-{number}" for number in range(1, 7)), "sweeps"]
FIGURES = [*ACCURACY_TABLES, "timing", "headline"]


class Run(NamedTuple):
    folder: Path
    printed: str

    def rows(self, table, **wanted):
        with (self.folder / f"{table}.csv").open(newline="") as file:
            rows = [row for row in csv.DictReader(file) if all(row[k] == str(v) for k, v in wanted.items())]
        assert rows
        return rows

    def over_bound(self, table, **wanted):
        (row,) = self.rows(table, **wanted)
        return float(row["frequency_over_bound"])


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper") / "not yet there"
    command = [sys.executable, "-m", "scripts.reproduce_paper", "--quick", "--output", str(folder)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return Run(folder, done.stdout)


def test_writes_the_files_that_the_docs_hold(quick):
    written = {path.name for path in quick.folder.iterdir()}
    tables = {f"{name}.csv" for name in [*ACCURACY_TABLES, "timing"]}
    assert written == tables | {f"{name}.png" for name in FIGURES}
    assert written <= {path.name for path in (ROOT / "docs/figures").iterdir()}


@pytest.mark.parametrize("name", FIGURES)
def test_figures_are_small_and_have_coloured_curves(quick, name):
    path = quick.folder / f"{name}.png"
    assert path.stat().st_size < 80_000
    assert (np.ptp(imread(path)[..., :3], axis=-1) > 0.3).mean() > 0.005


@pytest.mark.parametrize("table", ACCURACY_TABLES)
def test_estimate_is_near_the_bound_in_every_study(quick, table):
    studies = {row["study"] for row in quick.rows(table)}
    for snr_db in (10, 30, 60):
        rows = quick.rows(table, method="estimate", snr_db=snr_db)
        assert {row["study"] for row in rows} == studies
        for row in rows:
            assert 0.7 < float(row["frequency_over_bound"]) < 1.3
            assert 0.7 < float(row["damping_over_bound"]) < 1.3


@pytest.mark.parametrize("table", ACCURACY_TABLES)
def test_every_method_finds_the_modes_at_30_db(quick, table):
    for row in quick.rows(table, snr_db=30):
        assert float(row["outlier_share"]) == 0
        assert 0 < float(row["frequency_rmse"]) < 0.01


def test_rmse_and_its_ratio_imply_the_known_bound(quick):
    (row,) = quick.rows("experiment-2", method="PUMA", snr_db=10)
    bound = float(row["frequency_rmse"]) / float(row["frequency_over_bound"])
    assert bound == pytest.approx(1.241e-3, rel=2e-3)


def test_only_the_published_grid_has_an_error_floor(quick):
    assert quick.over_bound("experiment-4", method="mtsm, published", snr_db=60) > 3
    assert quick.over_bound("experiment-4", method="mtsm", snr_db=60) < 1.3


def test_finer_grids_and_sweeps_lower_the_error(quick):
    coarse, fine = (
        quick.over_bound("experiment-1", study="signal 1, 10 frequencies", method=name, snr_db=30)
        for name in ("stsm, eta 5", "stsm, eta 31")
    )
    assert fine < coarse / 2
    without, swept = (quick.over_bound("sweeps", method=f"mtsm, K = {k}", snr_db=10) for k in (0, 2))
    assert swept < without


def test_the_random_grid_misses_an_atom_by_half_a_step_at_most():
    truth, shape = PAPER[1]
    clean, grid = truth.synthesize(shape), methods.PUBLISHED_GRID
    estimator = methods.STSM_PUBLISHED.estimator(1, seed=0)
    errors = np.array([estimator(clean).frequency - truth.frequency for _ in range(200)])
    step = 1 / (grid.frequency_points * (grid.frequency_eta + 1) ** grid.levels)
    assert np.abs(errors).max() <= 0.501 * step
    assert errors.std() == pytest.approx(step / math.sqrt(12), rel=0.15)


def test_times_belong_to_accurate_answers(quick):
    for row in quick.rows("timing"):
        assert 0 <= float(row["median_ms"]) < math.inf
        assert float(row["frequency_over_bound"]) < 3
        assert row["failed_trials"] == "0"


def test_the_printed_timing_table_has_the_rows_of_the_page(quick):
    def first_column(text):
        return re.findall(r"^\| (.+?) \|", text[text.index("| Method | ms at") :].split("\n\n")[0], re.M)

    page = (ROOT / "docs/paper-results.md").read_text(encoding="utf-8")
    assert first_column(quick.printed) == first_column(page)
    assert set(first_column(page)[2:]) == {row["method"] for row in quick.rows("timing")}


@pytest.mark.parametrize(("seed", "same"), [("0", True), ("1", False)])
def test_one_experiment_alone_depends_only_on_the_seed(quick, tmp_path, seed, same):
    cli.main(["--quick", "--only", "2", "--seed", seed, "--output", str(tmp_path)])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["experiment-2.csv", "experiment-2.png"]
    alone, among_all = (
        [float(row["frequency_rmse"]) for row in run.rows("experiment-2")]
        for run in (Run(tmp_path, ""), quick)
    )
    assert np.allclose(alone, among_all, rtol=2e-3, atol=0) == same


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--only", "7"], "invalid choice"),
        (["--seed", "-1"], "0 or more"),
        (["--output", __file__], "folder"),
    ],
)
def test_bad_arguments_are_refused(arguments, message, capsys):
    with pytest.raises(SystemExit, match="2"):
        cli.main(["--quick", *arguments])
    assert message in capsys.readouterr().err
