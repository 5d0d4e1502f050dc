"""The advice on a poor fit suits the flags that were given, and the signal."""

from types import SimpleNamespace

import numpy as np
import pytest

from fasthr._cli import advice, parser
from fasthr._records.record import make_record

TIME = np.arange(2000)


class Outcome(SimpleNamespace):
    def __len__(self):
        return self.count


def diagnosis(flags, stop_reason, converged=True, count=64):
    outcome = Outcome(stop_reason=stop_reason, converged=converged, count=count)
    return advice._diagnosis(outcome, parser.parse(["estimate", "file", *flags.split()]))


@pytest.mark.parametrize(
    "outcome", [("max_modes", True), ("no_progress", True), ("degenerate", False), ("max_iterations", False)]
)
@pytest.mark.parametrize(
    ("flags", "offered", "not_offered"),
    [
        ("", "give --modes or a lower --max-modes", "narrow"),
        ("--band all", "give a --band", "narrow"),
        ("--band all,0:1", "narrow the --band", "give a --band"),
        ("-n 9", "lower --modes", "give --modes"),
    ],
)
def test_remedies_follow_the_flags(outcome, flags, offered, not_offered):
    _, remedy = diagnosis(flags, *outcome)
    assert offered in remedy
    assert not_offered not in remedy


def test_fewer_modes_than_the_limit_are_explained():
    assert (
        diagnosis("--max-modes 64", "max_modes")[0]
        == "the search stopped at --max-modes 64 with signal left over"
    )
    problem, _ = diagnosis("--max-modes 12", "max_modes", count=9)
    assert "--max-modes 12" in problem
    assert "9 modes pass the test" in problem


@pytest.mark.parametrize(
    "y",
    [
        np.sin(0.01 * TIME),
        np.exp((-0.01 + 1j) * TIME),
        np.random.default_rng(0).normal(size=2000),
        np.zeros(2000),
        np.exp(0.02 * TIME + 0j)[:, None],
    ],
)
def test_no_skip_without_a_quiet_start(y):
    assert advice._late_start(make_record(y), 0) is None


def test_missing_samples_are_not_silence():
    y = np.where(TIME >= 300, np.exp((-0.01 + 1j) * (TIME - 300)), 0)
    assert "--skip 300" in advice._late_start(make_record(np.array([y, y]), snapshot_axis=0), 0)
    assert advice._late_start(make_record(y, mask=TIME >= 300), 0) is None


def test_leakage_into_a_band_has_its_own_remedy():
    assert diagnosis("--band 0:1", "leakage", converged=False)[1] == "leave --band out"
