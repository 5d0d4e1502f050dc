import io
from dataclasses import fields

import numpy as np
import pytest

from fasthr.io._bulk import parse_long_table
from fasthr.io._options import Options
from tests.io.files import read_bytes

Y = np.array([1.5 + 0.25j, -0.75 + 2j, 0.125 - 1.5j, -2.5 - 0.5j])
CLEAN = "time (s),real,imag\n0.0,1.5,0.25\n0.5,-0.75,2.0\n1.0,0.125,-1.5\n1.5,-2.5,-0.5\n"
HEADER, BODY = CLEAN.split("\n", 1)
SAVED = {
    "clean": CLEAN,
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN.rstrip(),
    "DOS end mark": CLEAN + "\x1a",
    "blank lines": "\n" + CLEAN.replace("\n", "\n \n"),
    "empty rows": CLEAN.replace("\n", "\n,,\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "bars": CLEAN.replace(",", " | "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": "".join(
        '"' + line.replace(",", '";"').replace(".", ",").replace(";", ",") + '"\n'
        for line in CLEAN.splitlines()
    ),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "titles": "Impact test 3\nSample rate,2\n\n" + CLEAN,
    "closing remark": CLEAN + "End of data\n",
    "a total": CLEAN + "Total,-1.625,0.25\n",
    "stamps among titles and totals": "Report,2024,\ntime,real,imag\n,V,V\n"
    + "".join(f"2024-01-31 12:00:0{line}\n" for line in BODY.splitlines())
    + "Total,-1.625,0.25\n",
    "comments": "# made today\n" + CLEAN.replace("0.25\n", "0.25  # first\n% note\n"),
    "commented header": "# " + CLEAN,
    "units row": "time,real,imag\ns,V,V\n" + BODY,
    "typographic minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "full-width forms": CLEAN.replace("(", "\uff08").replace(")", "\uff09").replace("5", "\uff15"),
    "Fortran exponents": CLEAN.replace("0.125", "1.25D-01"),
    "row counter": "".join(f"{n or ''},{line}\n" for n, line in enumerate(CLEAN.splitlines())),
}


def read_text(text, **options):
    return read_bytes(text.encode(), **options)


def assert_is_clean(record):
    np.testing.assert_array_equal(record.y, Y)
    assert (record.dt, record.time_unit, record.mask) == ((0.5,), ("s",), None)


@pytest.mark.parametrize("name", SAVED)
def test_as_people_save_it(name):
    assert_is_clean(read_text(SAVED[name]))


@pytest.mark.parametrize("codec", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(codec):
    assert_is_clean(read_bytes(("Prüfstand\n" + CLEAN).encode(codec)))


def test_encoding_option_spells_the_names():
    content = "ток,шум\n1.5,0\n2.5,0\n".encode("cp1251")
    assert read_bytes(content, encoding="cp1251", columns="ток").y.tolist() == [1.5, 2.5]


@pytest.mark.parametrize(
    "text",
    [
        "1.5\n-2\n0.25\n",
        "1.5, -2, 0.25",
        "volts\n1,5\n-2,0\n0,25\n",
        "1,5\n-2\n0,25\n",
        "volts\n-\n1.5\n-2\n0.25\n",
        'Report\n""\nvolts\n1.5\n-2\n0.25\n',
        ",0\n0,1.5\n1,-2\n2,0.25\n",
        "label,y(t)\na,1.5\nb,-2\nc,0.25\n",
    ],
)
def test_one_real_column(text):
    np.testing.assert_array_equal(read_text(text).y, np.array([1.5, -2, 0.25]), strict=True)


@pytest.mark.parametrize(
    "text",
    [
        "1+2j\n-3-0.5j\n",
        "1+2i\n-3-5e-1i\n",
        "1 + 2i\n-3 - 0.5i\n",
        " (1+2j)\n (-3+-0.5j)\n",
        "1+2i,-3-0.5i\n",
        "I;Q\n1;2\n-3;-0,5\n",
        "Im,Re\n2,1\n-0.5,-3\n",
    ],
)
def test_complex_spellings(text):
    assert read_text(text).y.tolist() == [1 + 2j, -3 - 0.5j]


def test_savetxt_round_trip():
    y = np.random.default_rng(0).standard_normal((500, 2)) @ [1, 1j]
    np.savetxt(file := io.BytesIO(), y)
    np.testing.assert_array_equal(read_bytes(file.getvalue()).y, y)


@pytest.mark.parametrize(
    ("text", "message", "options", "y"),
    [
        ("0 1.5\n1 2.5\n", "2 unnamed columns.*columns=0,1", {"columns": "0,1"}, [1.5j, 1 + 2.5j]),
        ("0 1.5\n1 2.5\n", "time=0", {"time": 0}, [1.5, 2.5]),
        ("0 1.5\n1 2.5\n", "columns='all'", {"columns": "all"}, [[0, 1.5], [1, 2.5]]),
        ("a,b (V)\n0,1.5\n1,2.5\n", r"'a', 'b \(V\)'.*columns=", {"columns": "B"}, [1.5, 2.5]),
        ("1,5\n2,5\n", "decimal=','", {"decimal": ","}, [1.5, 2.5]),
        ("re;im\n1,234;1\n2,500;1\n", "'1,234'.*decimal=", {"decimal": "."}, [1234 + 1j, 2500 + 1j]),
        ("t,time,y\n0,0,1\n1,2,3\n", "time=", {"time": "t", "columns": "y"}, [1, 3]),
        ("t,y\n0,1\n1,2\n2,3\n0,4\n1,5\n2,6\n3,7\n", "2 recordings.*recording=", {"recording": 0}, [1, 2, 3]),
        ("t,y\n01/02/2024,1\n01/03/2024,2\n", "day or the month first.*dt=", {"dt": 1}, [1, 2]),
        ("t,magnitude,phase\n0,1,2\n1,2,2\n", "ambiguous.*columns=", {"columns": 1}, [1, 2]),
        ("t,y\n0,1\n0,2\n1,3\n", "do not increase.*rate=", {"rate": 2}, [1, 2, 3]),
        ("t,y\n0,1\nnan,2\n2,3\n", "sample 1 is missing.*dt=", {"dt": 1}, [1, 2, 3]),
        ("t,y\n0.0 s,1.5\n0.5 s,2.5\n", "'0.0 s'.*dt=", {"dt": 1}, [1.5, 2.5]),
        ("freq,y\n0,1\n1,2\n", "spectrum.*columns=", {"columns": 1}, [1, 2]),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(text, message, options, y):
    with pytest.raises(ValueError, match=message):
        read_text(text)
    assert read_text(text, **options).y.tolist() == y


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (CLEAN[:-6], {}, "line 5 has 2 cells.*truncated"),
        ("1.5\n2.5\n3.5e", {}, "line 3: '3.5e'"),
        ("1.5\nerror\n2.5\n", {}, "line 2: 'error'"),
        ("1.5x\n2.5\n3.5\n", {}, "line 1: '1.5x'"),
        ("1.5\n1_0\n3.5\n", {}, "line 2: '1_0'"),
        ("y\n#DIV/0!\n2.5\n3.5\n", {}, "line 2: '#DIV/0!'"),
        ("re,im\nabout 1.5,1\n2.5,1\n3.5,1\n", {}, "line 2: 'about 1.5'"),
        ("re,im\n1.5,2.5\n2.5,(1.5)\n1.5,(2.5)\n3.5,(4.5)\n", {}, "line 3: '.1.5.'"),
        ("t,y\n9:00:01,(1.5)\n9:00:02,1.5\n9:00:03,1.5\n", {}, "line 2: '.1.5.'"),
        ("re,im\n1.5,2.5-\n2.5-,1.5\n", {}, "line 3: '2.5-'"),
        ("re,im\n1,2\n,\n3,4\n", {}, "line 3 has only empty cells"),
        ("0,1.5V\n1,2.5V\n", {}, "column 1 has units"),
        ("900 mV\n1.1 V\n", {}, "column 1 has units"),
        (HEADER, {}, "no numbers"),
        ("1\n\x00\x01\x02", {}, "binary"),
        (CLEAN, {"columns": 3}, "0 to 2"),
        (CLEAN, {"columns": (0, 1, 2)}, "columns= takes"),
        (CLEAN, {"columns": 0, "time": 0}, "columns= takes"),
        ("1+2j 3\n1+2j 3\n", {"columns": (0, 1)}, "complex numbers"),
        (CLEAN, {"decimal": ";"}, "not a decimal mark"),
        (CLEAN, {"delimiter": "ab"}, "not one character"),
        (CLEAN, {"encoding": "none"}, "unknown"),
    ],
)
def test_refusals(text, options, message):
    with pytest.raises(ValueError, match=message):
        read_text(text, **options)


def test_truncated_utf16():
    with pytest.raises(ValueError, match="truncated"):
        read_bytes(CLEAN.encode("utf-16")[:-1])


@pytest.mark.parametrize("marker", ["nan", "NA", "#N/A", '""'])
def test_missing_values_are_masked(marker):
    record = read_text(f"y\n{marker}\n1.5\n{marker}\n2.5\n")
    assert record.y.tolist() == [0, 1.5, 0, 2.5]
    assert record.mask.tolist() == [False, True, False, True]


def test_columns_beside_the_time_are_snapshots():
    record = read_text(CLEAN, columns="all")
    np.testing.assert_array_equal(record.y, [Y.real, Y.imag])
    assert (record.snapshot_axis, record.dt) == (0, (1.0, 0.5))


@pytest.mark.parametrize(
    ("name", "dt", "unit"),
    [("t", 2, None), ("Time [ms]", 2e-3, "s"), ("time_us", 2e-6, "s"), ("t (\N{MICRO SIGN}s)", 2e-6, "s")],
)
def test_time_units(name, dt, unit):
    record = read_text(f"{name},y\n4,1\n6,2\n8,3\n")
    assert (record.dt, record.time_unit) == ((dt,), (unit,))
    assert record.start == pytest.approx((2 * dt,))


def test_iso_timestamps():
    assert read_text("time,y\n2024-01-31T23:59:59.75,1\n2024-02-01T00:00:00,2\n").dt == (0.25,)


def test_skipped_times_are_masked():
    record = read_text("t,y\n0,1\n0.1,2\n0.4,3\n0.5,4\n")
    assert record.y.tolist() == [1, 2, 0, 0, 3, 4]
    assert record.mask.tolist() == [True, True, False, False, True, True]
    assert record.dt == (0.1,)


def test_rounded_times_give_the_true_step():
    record = read_text("t,y\n" + "".join(f"{n / 44100:.6f},1\n" for n in range(500)))
    assert record.dt == pytest.approx((1 / 44100,), rel=1e-5)
    assert record.mask is None


def test_coarsely_rounded_times_do_not_pass_for_gaps():
    text = "t,y\n" + "".join(f"{n / 700:.3f},1\n" for n in range(100))
    with pytest.raises(ValueError, match=r"too coarsely.*rate="):
        read_text(text)
    record = read_text(text, rate=700)
    assert (len(record.y), record.mask) == (100, None)


@pytest.mark.parametrize(
    ("header", "offered", "not_offered"),
    [
        ("time,x,y,z", ["columns='x' for", "columns='x,y' for", "one complex signal", "snapshot"], "time="),
        ("a,x,y,z", ["columns='y,z' for", "time='a'", "2-D signal"], "snapshot"),
        ("time,x,x,z", ["columns=1 for", "columns=1,2 for"], "2-D"),
    ],
)
def test_the_choices_of_column_suit_the_header(header, offered, not_offered):
    with pytest.raises(ValueError, match="ambiguous") as refusal:
        read_text(f"{header}\n0,1.5,2,3\n2,4.5,7,9\n")
    assert [text for text in offered if text not in str(refusal.value)] == []
    assert not_offered not in str(refusal.value)


@pytest.mark.parametrize("row", ["{},\n", "{}\n", "{},nan\n", '{},""\n'])
def test_times_without_values_are_no_signal(row):
    with pytest.raises(ValueError, match="no signal is left"):
        read_text("time,value\n" + "".join(row.format(n / 10) for n in range(20)))


def timed_text(times):
    return "time (s),y\n" + "".join(f"{time!r},1\n" for time in times.tolist())


def test_stamps_that_jitter_are_even():
    record = read_text(
        timed_text(1e-3 * (np.arange(2000) + 0.01 * np.random.default_rng(0).standard_normal(2000)))
    )
    assert (record.dt, record.mask, record.times) == (pytest.approx((1e-3,), rel=1e-5), None, None)


def test_uneven_times_are_kept_and_give_no_step():
    times = np.geomspace(0.01, 5, 30)
    record = read_text(timed_text(times), skip=2)
    np.testing.assert_array_equal(record.times[0], times[2:])
    assert (np.isnan(record.dt[0]), record.start, record.dead_time) == (True, (times[2],), (0,))
    assert read_text(timed_text(times), dt=2).times is None


@pytest.mark.parametrize(
    "stamps",
    [
        ("31.01.2024 23:59:59,5", "01.02.2024 00:00:00"),
        ("1/31/24 11:59:59.5 PM", "2/1/24 12:00:00 AM"),
        ("2024/01/31 23:59:59.5", "2024/02/01 0:00:00"),
        ("31-Jan-2024 23:59:59.5", "01-Feb-2024 00:00:00"),
        ("03/04/2024 9:00:00", "03/04/2024 9:00:00.5"),
    ],
)
def test_other_spellings_of_dates(stamps):
    assert read_text("time;y\n{};1\n{};2\n".format(*stamps)).dt == (0.5,)


def test_a_clock_that_starts_over_separates_recordings():
    record = read_text("t,y\n0,1\n1,2\n2,3\n0,4\n1,5\n2,6\n")
    assert (record.y.tolist(), record.snapshot_axis) == ([[1, 2, 3], [4, 5, 6]], 0)


def long_rows():
    return [f"{n / 1000:.3f},{value:.6f}" for n, value in enumerate(np.cos(np.arange(4000)))]


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text,
        lambda text: text.replace("\n", ",\r\n"),
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", "  ") + "End\n",
        lambda text: text.replace("\n2.001,", "\n\n2.001,"),
    ],
)
@pytest.mark.parametrize("gap", ["nan", "NA"])
def test_the_middle_of_a_long_table_is_read_in_bulk(save, gap):
    rows = long_rows()
    rows[2000] = f"2.000,{gap}"
    content = save("Title\ntime,y\n" + "\n".join(rows) + "\n").encode()
    assert len(parse_long_table(content, Options(*[None] * len(fields(Options)))).rows) < 1500
    record = read_bytes(content)
    assert (record.dt, np.flatnonzero(~record.mask).tolist()) == ((1e-3,), [2000])
    np.testing.assert_allclose(record.y, np.cos(np.arange(4000)) * record.mask, atol=1e-6)


@pytest.mark.parametrize("ending", ["\n", ",\n"])
@pytest.mark.parametrize("place", [2000, 3998])
@pytest.mark.parametrize("fault", ["{},oops", "{},1,2", "{},1_0", "{},1,2,3"])
def test_a_fault_deep_in_a_long_table_names_its_line(ending, place, fault):
    rows = long_rows()
    rows[place] = fault.format(place / 1000)
    with pytest.raises(ValueError, match=f"line {place + 2}"):
        read_text("time,y\n" + ending.join(rows) + ending)
