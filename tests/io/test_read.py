"""What `read` does for every format."""

import doctest
import io
import os
import sys
from pathlib import Path

import numpy as np
import pytest

import fasthr
from fasthr.io import _read, read
from tests.io.files import fid, nmrpipe_bytes, read_bytes


def test_content_decides_over_the_suffix(tmp_path):
    with (tmp_path / "signal.csv").open("wb") as file:
        np.save(file, [1, 2])
    assert read(str(tmp_path / "signal.csv")).y.tolist() == [1, 2]


def test_format_overrides_the_suffix(tmp_path):
    (tmp_path / "signal.mat").write_text("1\n2\n")
    assert read(tmp_path / "signal.mat", format="text").y.tolist() == [1, 2]


def test_pipe_is_read_and_left_open():
    source, sink = os.pipe()
    os.write(sink, b"1\n2\n")
    os.close(sink)
    with open(source, "rb") as file:
        assert read(file).y.tolist() == [1, 2]
        assert not file.closed


def test_skip_moves_start_and_mask():
    record = read_bytes(b"1\nnan\n3\n4\n", rate=4, skip=1)
    assert (record.y.tolist(), record.mask.tolist()) == ([0, 3, 4], [False, True, True])
    assert (record.dt, record.time_unit, record.start) == ((0.25,), ("s",), (0.25,))
    assert read_bytes(b"1\nnan\n3\n4\n", skip=2).mask is None


def test_amplitude_at_origin_undoes_skip():
    record = read_bytes(b"8\n4\n2\n1\n", skip=2)
    modes = fasthr.Modes([[0.0]], [[np.log(0.5)]], [2.0])
    assert record.amplitude_at_origin(modes) == pytest.approx([8])
    with pytest.raises(ValueError, match="2 axes"):
        record.amplitude_at_origin(fasthr.Modes([[0.0, 0.0]], [[0.0, 0.0]], [1.0]))


def test_ppm_needs_a_scale():
    with pytest.raises(ValueError, match="no ppm scale"):
        read_bytes(b"1\n2\n").to_hz(1.0)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"format": "png"}, ValueError, "unknown"),
        ({"format": "bruker"}, ValueError, "directory"),
        ({"format": "nmrpipe"}, ValueError, "no NMRPipe header"),
        ({"dt": 1, "rate": 1}, ValueError, "one of them"),
        ({"dt": 0}, ValueError, "dt must be greater than 0"),
        ({"rate": (1, 2)}, ValueError, "2 entries for 1 axes"),
        ({"dt": "step"}, TypeError, "names a variable"),
        ({"skip": 2}, ValueError, "leaves none"),
        ({"skip": 0.5}, TypeError, "skip"),
        ({"channel": 1}, ValueError, "give one of 0 to 0"),
        ({"variable": "y"}, ValueError, "variable= is for npz"),
        ({"member": "y"}, ValueError, "member= is for zip"),
        ({"recording": 1}, ValueError, "give one of 0 to 0"),
        ({"scaled": "yes"}, TypeError, "True or False"),
        ({"columns": 0.5}, TypeError, "columns="),
        ({"delimiter": 1}, TypeError, "string"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        read_bytes(b"1\n2\n", **options)


def test_bad_sources(tmp_path):
    with pytest.raises(FileNotFoundError):
        read(tmp_path / "absent")
    with pytest.raises(ValueError, match="neither Bruker's acqus nor Varian's procpar"):
        read(tmp_path)
    with pytest.raises(ValueError, match="empty"):
        read_bytes(b"")
    with pytest.raises(TypeError, match="text mode"):
        read(io.StringIO("1\n2\n"))
    with pytest.raises(TypeError, match="not list"):
        read([1, 2])


def test_missing_extra_is_named(monkeypatch):
    content = nmrpipe_bytes(fid())
    monkeypatch.setitem(sys.modules, "nmrglue.fileio.pipe", None)
    with pytest.raises(ImportError, match=r"fasthr\[io\]"):
        read_bytes(content)


def test_examples_run():
    manual = Path(__file__).parents[2] / "docs/files.md"
    for results in (doctest.testmod(_read), doctest.testfile(str(manual), module_relative=False)):
        assert results.attempted > 0
        assert results.failed == 0
