"""The command as a process, and its other two jobs."""

import os
import re
import signal
import subprocess
import sys

import numpy as np
import pytest

import fasthr
from fasthr._cli import main, warmup
from fasthr._cli.waiting import compile_notice
from fasthr._numba import cache, jit

COMMAND = [sys.executable, "-m", "fasthr"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and pipes")


@pytest.mark.parametrize("words", [["--help"], ["estimate", "--help"]])
def test_help_has_examples_and_loads_nothing_heavy(words):
    done = subprocess.run([sys.executable, "-X", "importtime", *COMMAND[1:], *words], capture_output=True)
    assert done.returncode == 0
    assert b"examples:" in done.stdout
    assert not re.search(rb"numpy|numba|scipy|matplotlib", done.stderr)


def test_version(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"fasthr {fasthr.__version__}\n"


def test_no_command(capsys):
    assert main([]) == 2
    assert "estimate, peaks, demo, warmup" in capsys.readouterr().err


@posix_only
def test_a_closed_pipe_is_quiet(tmp_path):
    np.save(tmp_path / "y.npy", np.exp(0.3j * np.arange(20)))
    reader, writer = os.pipe()
    os.close(reader)
    words = ["estimate", tmp_path / "y.npy", "--method", "puma"]
    buffered = os.environ | {"PYTHONUNBUFFERED": ""}
    done = subprocess.run([*COMMAND, *words], stdout=writer, stderr=subprocess.PIPE, env=buffered)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


@posix_only
def test_ctrl_c_is_quiet_and_keeps_the_output(tmp_path):
    output = tmp_path / "fit.csv"
    output.write_text("earlier")
    # A shell starts background jobs with SIGINT ignored, and the child would inherit that.
    code = (
        "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "from fasthr._cli import main; sys.exit(main())"
    )
    command = [sys.executable, "-c", code, "estimate", "-", "-o", output]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdin.write(b"1\n" * 200_000)  # more than a pipe holds, so this returns once it is being read
        process.stdin.flush()
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == -signal.SIGINT
        assert process.stderr.read() == b""
    assert output.read_text() == "earlier"


def test_demo_is_at_the_bound(capsys):
    handler = signal.getsignal(signal.SIGINT)
    assert main(["demo"]) == 0
    out = capsys.readouterr().out
    rows = np.array(re.findall(r"^ +\d +\S+ +(\S+) +(\S+) +(\S+) +\S+$", out, re.MULTILINE), float)
    truth, found, bound = rows.T
    assert len(rows) == 24
    assert 0.5 < np.std((found - truth) / bound) < 1.5
    assert "found 3 modes" in out
    assert "FFT" in out
    assert signal.getsignal(signal.SIGINT) is handler


def test_a_compile_is_announced_once(capsys):
    before = list(cache.compile_listeners)
    with compile_notice() as compiled:
        for name in ("first", "second"):
            cache.compile_listeners[-1](name)
    assert compiled == ["first", "second"]
    assert capsys.readouterr().err.count("compiling") == 1
    assert cache.compile_listeners == before


def test_nothing_compiles_after_warmup(capsys):
    assert main(["warmup"]) == 0
    (folder,) = re.findall(r"^cache: (.*)", capsys.readouterr().out, re.MULTILINE)
    assert any(name.endswith(".nbi") for name in os.listdir(folder))
    code = """
import numpy as np, fasthr
from fasthr._numba import cache
cache.compile_listeners.append(print)
y = fasthr.Modes([[0.1, 0.2]], 0, [1]).synthesize((40, 3000))
fasthr.estimate(y, 1), fasthr.estimate(y.real, 1, band=[None, (0.19, 0.21)]), fasthr.estimate_batch(y[:2], 1)
fasthr.stsm(y[:8, :8]), fasthr.mtsm(y[:8, :8], 1), fasthr.somp(y[:4, 0], np.eye(4), 1)
fasthr.dicref([0, 1, 2], 1, 2), fasthr.dicref([0, 1], 0, 200_000), fasthr.mtsm(y, 1)
"""
    assert subprocess.check_output([sys.executable, "-c", code]) == b""


def test_warmup_warns_of_a_cache_that_cannot_be_written(capsys, monkeypatch):
    from numba.core import caching

    def refuse(self):
        raise PermissionError

    # One fresh copy of a small kernel stands for all, which would take a minute to compile.
    smallest = min(
        (kernel for kernel in warmup.all_kernels() if not kernel.callees),
        key=lambda kernel: len(kernel.function.__code__.co_code),
    )
    copy = jit.Kernel(smallest.function)
    copy.symbol, copy.key = f"{copy.symbol}_uncached", "never_seen"
    monkeypatch.setattr(warmup, "all_kernels", lambda: [copy])
    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    monkeypatch.setattr(cache, "folders", set())
    assert main(["warmup"]) == 1
    err = capsys.readouterr().err
    assert "compiling" in err
    assert "set NUMBA_CACHE_DIR" in err
