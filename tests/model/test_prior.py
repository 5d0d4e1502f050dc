"""`Prior`, its ties, and the AMARES table."""

import csv
import math
import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fasthr import Between, Line, Prior
from fasthr._model.ties import Tie, parse
from fasthr.io import PpmScale

SCALE = PpmScale(1.0, 100.0)
TABLE = """\
"# a comment, with a comma",,,
Index,ATP,ATP2,PCr,
Initial Values,,,
amplitude,1.5,ATP/2,4
chemicalshift,-2.5,ATP-15Hz,0
linewidth,30,ATP,
phase,0,ATP,ATP+90
g,0,0,0
Bounds,,,
amplitude,"(0, ","(0, ",4
 # another
chemicalshift,"(-2.7,-2.3)","(-2.7,-2.3)",",0.5)"
linewidth,"(20, 40)",,
phase,"(-180, 180)","(-180, 180)",
,,,
"""


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "prior.csv").write_bytes(text.encode(encoding))
    return Prior.read(tmp_path / "prior.csv", scale=SCALE)


@pytest.mark.parametrize(
    ("text", "factors", "offset"),
    [
        ("A", {"A": 1}, 0),
        ("A/2 + 16", {"A": 0.5}, 16),
        ("-(A - 1e-1) * 3", {"A": -3}, 0.3),
        ("2*A2 - A", {"A2": 2, "A": -1}, 0),
        ("2,3-DPG-A", {"2,3-DPG": 1, "A": -1}, 0),
        ("A - A + .5", {}, 0.5),
    ],
)
def test_ties_are_linear_forms(text, factors, offset):
    assert parse(text, ["A", "A2", "2,3-DPG"]) == (factors, pytest.approx(offset))


@given(st.floats(-1e9, 1e9).filter(bool), st.floats(-1e9, 1e9))
def test_a_tie_prints_as_it_parses(factor, offset):
    tie = Tie({"A": factor}, offset)
    assert parse(str(tie), ["A"]) == tie


@given(st.text("AB12e.+-*/() _'", max_size=12))
def test_any_text_is_a_tie_or_a_value_error(text):
    try:
        tie = parse(text, ["A", "B"])
    except ValueError:
        return
    assert set(tie.factors) <= {"A", "B"}
    assert math.isfinite(tie.offset)


@pytest.mark.parametrize(
    ("known", "words"),
    [
        ({"frequency": "C + 1"}, "frequency of line 'B' is 'C \\+ 1', but there is no line named 'C'"),
        ({"damping": "B"}, "ties of damping go in a circle \\('B' -> 'B'\\)"),
        ({"phase": "A"}, "ties of phase go in a circle"),
        ({"frequency": Between(2, 1)}, "frequency of line 'B' has the empty interval"),
        ({"frequency": Between(0, 1, guess=2)}, "line 'B' has a guess outside"),
        ({"magnitude": -1}, "magnitude of line 'B' cannot be negative"),
        ({"magnitude": (0, 1)}, "line 'B' has one magnitude"),
        ({"magnitude": "A * A"}, "not linear"),
        ({"magnitude": "1 / A"}, "not linear"),
        ({"magnitude": "A / 0"}, "divides by zero"),
        ({"magnitude": "(A"}, "not closed"),
        ({"magnitude": "A A"}, "operator is missing"),
        ({"magnitude": "(" * 5000}, "nested too deeply"),
        ({"magnitude": "__import__('os').getcwd()"}, "no line named '__import__'"),
        ({"damping": math.nan}, "damping of line 'B' must be finite"),
    ],
)
def test_a_mistake_names_its_line(known, words):
    with pytest.raises((ValueError, TypeError), match=words):
        Prior([Line("A", phase="B"), Line("B", **known)])


def test_lines_need_names_of_their_own():
    for lines, words in (([Line("A"), Line("A")], "2 lines are named 'A'"), ([], "no lines")):
        with pytest.raises(ValueError, match=words):
            Prior(lines)
    with pytest.raises(TypeError, match=r"list of fasthr\.Line"):
        Prior("prior.csv")


def test_the_table_in_hertz_and_radians(tmp_path):
    prior = read(tmp_path, TABLE)
    first, second, third = prior
    assert prior.multiplets == {"ATP": ("ATP", "ATP2"), "PCr": ("PCr",)}
    frequency, damping = first.frequency, first.damping
    assert (frequency.low, frequency.high, frequency.guess) == pytest.approx(
        (-355, -330, -350)
    )  # ATP2 narrows it
    assert (damping.low, damping.high, damping.guess) == pytest.approx(
        (-40 * math.pi, -20 * math.pi, -30 * math.pi)
    )
    assert second == Line("ATP2", frequency="ATP - 15.0", damping="ATP", magnitude="0.5 * ATP", phase="ATP")
    assert third == Line("PCr", frequency=Between(None, -50, -100), magnitude=4, phase=f"ATP + {math.pi / 2}")
    assert pickle.loads(pickle.dumps(prior)) == prior


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_table_as_other_spreadsheets_save_it(tmp_path, encoding):
    rows = list(csv.reader(TABLE.replace("comment", "comment \N{MICRO SIGN}").splitlines()))
    numbers = [[cell if "," in cell else cell.replace(".", ",") for cell in row] for row in rows]
    expected = read(tmp_path, TABLE)
    assert read(tmp_path, "\r\n".join(map(";".join, numbers)), encoding) == expected
    assert read(tmp_path, "\r".join(map("\t".join, rows)), encoding) == expected


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("ATP/2", "ADP/2", r"'ADP/2' \(Initial Values, row amplitude, line 'ATP2'\).*no line named 'ADP'"),
        ("30,ATP", "ATP2,ATP", "row linewidth go in a circle"),
        ("(20, 40)", "(40, 20)", r"'\(40, 20\)' \(Bounds, row linewidth, line 'ATP'\).*empty"),
        ("(20, 40)", "(20, wide)", "row linewidth, line 'ATP'.*'wide'"),
        ("ATP-15Hz", "ATP-15kHz", "row chemicalshift, line 'ATP2'"),
        ("ATP-15Hz", "ATP-1ppm", "line 'ATP2'.*no value of 'ATP'"),
        ("g,0,0,0", "g,0,#REF!,0", "row g, line 'ATP2'"),
        ("linewidth,30", "width,30", "row 'width' is unknown"),
        ('"(20, 40)",,', "(20, 40),(1, 2),(3, 4)", "put quotes around"),
        ("Index", "Name", "not an AMARES table"),
        ("ATP2,PCr", "ATP,PCr", "a name of its own"),
    ],
)
def test_a_mistake_in_the_table_names_its_cell(tmp_path, old, new, words):
    with pytest.raises(ValueError, match=words):
        read(tmp_path, TABLE.replace(old, new, 1))


def test_a_workbook_is_refused(tmp_path):
    with pytest.raises(ValueError, match="save the sheet as CSV"):
        read(tmp_path, "PK\x03\x04")
