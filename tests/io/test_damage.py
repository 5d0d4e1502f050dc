"""Whatever is done to a file, reading it gives a record or one clear line."""

import gzip
import os
import random
import re

import numpy as np
import pytest

from fasthr.io import read
from tests.io import exports
from tests.io.exports import SCOPES, STEP, VOLTS
from tests.io.files import fid, nmrpipe_bytes, rows, write_bruker, write_jcamp, write_varian
from tests.io.test_archives import tarred
from tests.io.test_text import CLEAN, long_rows

ROUNDS = int(os.environ.get("FASTHR_MUTATIONS", "150"))
NUMBERS = [
    b"0",
    b"-1",
    b"nan",
    b"inf",
    b"1e308",
    b"1e-320",
    b"99999999999",
    b"",
    b"1+2j",
    b'"',
    b"[]",
    b"null",
]
WORDS = [bytes(4), b"\xff\xff\xff\xff", b"\x7f\xff\xff\xff", b"\xff\xff\xff\x7f", b"\0\0\x80\x7f", b"\x1b[2J"]


def bruker(folder):
    write_bruker(folder, rows("states", 2), NC=-1, FnTYPE=2, acqu2s={"FnMODE": 4, "NusTD": 8})
    write_jcamp(folder / "pdata/1/procs", SF=500.0)
    (folder / "nuslist").write_text("0\n2\n")
    return folder


def bruker_series(folder):
    (write_bruker(folder, rows("phase-modulated", 2), acqu2s={"FnMODE": 1}) / "vdlist").write_text("1m\n2\n")
    return folder


def one_file(make):
    def write(folder):
        (folder / "signal").write_bytes(make())
        return folder / "signal"

    return write


WRITERS = {
    "bruker": bruker,
    "bruker series": bruker_series,
    "varian": lambda folder: write_varian(
        folder,
        rows("states", 2)[:, :4],
        ni=2,
        sw1=1e3,
        phase=[1, 2],
        array="phase",
        f1coef="1 0 0 0 0 0 -1 0",
        lsfid=1,
    ),
    "spinsolve": lambda folder: exports.write_spinsolve(folder, fid(8)),
    "sigmf": lambda folder: exports.write_sigmf(
        folder, bytes(64), "ci16_le", [{"sample_start": n, "header_bytes": 0} for n in (0, 4)], num_channels=2
    ),
    "text": one_file(CLEAN.encode),
    "dates": one_file(
        lambda: b"time;y\n31.01.2024 23:59:59;1\n01.02.2024 00:00:00;2\n01.02.2024 00:00:01;3\n"
    ),
    **{name: one_file(SCOPES[name].strip) for name in ("Tektronix, two", "Rigol", "Siglent")},
    "long text": one_file(lambda: "\n".join(["t,y", *(row.ljust(80) for row in long_rows()[:500])]).encode()),
    "lvm": one_file(lambda: exports.lvm([VOLTS[:, :3]] * 2, starts=[0, 1])),
    "lvm with times": one_file(lambda: exports.lvm([VOLTS[:, :3]] * 2, times=STEP * np.arange(6))),
    "jcamp": one_file(lambda: exports.jcamp(fid(12) / 1e5, GRPDLY=1, NC=0)),
    "jeol": one_file(lambda: exports.jeol(fid(8), digital_filter="TRUE", orders="1 5", factors="2")),
    "nifti": one_file(
        lambda: exports.nifti(np.ones((2, 1, 1, 4, 2), "c8"), AcquisitionStartTime=1e-4, dim_5="DIM_DYN")
    ),
    "nmrpipe": one_file(lambda: nmrpipe_bytes(rows("states", 2))),
    "touchstone": one_file(lambda: exports.touchstone([1, 2, 3], np.ones((4, 3)) + 0j)),
    "zip": one_file(lambda: exports.zipped({"a/run.csv": CLEAN})),
    "tar": one_file(lambda: gzip.decompress(tarred({"a/run.csv": CLEAN.encode()}))[:1024]),
    "gzip": one_file(lambda: gzip.compress(CLEAN.encode(), mtime=0)),
}


def mutated(content, rng):
    place, kind = rng.randrange(len(content)), rng.randrange(6)
    if kind == 0:
        return content[:place]
    if kind == 1:
        return content[:place] + content[place + rng.randint(1, 30) :]
    if kind == 2:
        return content[:place] + rng.randbytes(1) + content[place + 1 :]
    if kind == 3 or not (numbers := list(re.finditer(rb"\d[\d.]*", content))):
        return content[: place // 4 * 4] + rng.choice(WORDS) + content[place // 4 * 4 + 4 :]
    number = rng.choice(numbers)
    return content[: number.start()] + rng.choice(NUMBERS) + content[number.end() :]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", WRITERS)
def test_seeded_mutations(tmp_path, name):
    source, rng = WRITERS[name](tmp_path), random.Random(name)
    read(source)
    originals, messages = exports.contents(tmp_path), []
    for _ in range(ROUNDS // 5 if name == "long text" else ROUNDS):
        file = rng.choice(sorted(originals))
        (tmp_path / file).write_bytes(mutated(originals[file], rng))
        try:
            record = read(source)
            assert all(0 < step < np.inf for step in record.dt) or record.times
        except ValueError as error:
            messages.append(str(error))
        (tmp_path / file).write_bytes(originals[file])
    assert messages
    # Each of fasthr's messages ends with a remedy after a colon, which NumPy's and Python's own lack.
    assert {text for text in messages if not (text.isprintable() and re.search(r": [a-z]+ ", text))} == set()
