"""The compile cache, and all that can go wrong with it."""

import shutil
from pathlib import Path

import pytest

import fasthr
from fasthr._numba import sources
from tests.numba.hosts import Script, posix_only

pytestmark = posix_only
PACKAGE = Path(fasthr.__file__).parent

TINY = """
from fasthr._numba import cache
from fasthr._numerics.fft import bin_at, slot_of

compiled = []
cache.compile_listeners.append(compiled.append)
assert slot_of(bin_at(1, 8), 8) == 1
print("compiled" if compiled else "cached")
"""

CHEAP = """
import numpy as np, fasthr
from fasthr._numba import cache, pool

compiled = []
cache.compile_listeners.append(compiled.append)
assert fasthr.dicref([0, 1], 0, 1).tolist() == [0, 0.5, 1]
assert np.allclose(fasthr.dicref([0, 1], 0, 199_999), np.linspace(0, 1, 200_001))
assert pool.layer()
print("compiled" if compiled else "cached")
"""


def test_processes_fill_an_empty_cache_at_once(tmp_path, run):
    cache = tmp_path / "cache"
    racing = [Script(tmp_path / f"racer{index}.py", CHEAP, NUMBA_CACHE_DIR=cache) for index in range(3)]
    assert "compiled" in [script.output() for script in racing]
    assert run(CHEAP, NUMBA_CACHE_DIR=cache) == "cached"


def test_an_install_with_nowhere_to_write_compiles_in_memory(tmp_path, run):
    # Permissions do not stop root. A file where each cache folder would be stops everyone.
    package, home = tmp_path / "fasthr", tmp_path / "home"
    shutil.copytree(Path(fasthr.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    for blocker in [home, *(init.with_name("__pycache__") for init in package.rglob("__init__.py"))]:
        blocker.touch()
    out = run(CHEAP, "print(fasthr.__file__)", HOME=home, XDG_CACHE_HOME=home, NUMBA_CACHE_DIR=home / "numba")
    assert out.splitlines() == ["compiled", str(package / "__init__.py")]
    assert not list(tmp_path.rglob("*.nb[ic]"))


def test_a_warmed_cache_is_used_where_it_cannot_be_written(tmp_path, run):
    # Permissions do not stop root, so refuse the file that Numba writes to probe a folder.
    read_only = """
        import tempfile
        def refuse(*args, **kwargs):
            raise PermissionError
        tempfile.TemporaryFile = refuse
    """
    assert run(CHEAP, NUMBA_CACHE_DIR=tmp_path / "cache").split() == ["compiled"]
    assert run(read_only, CHEAP, NUMBA_CACHE_DIR=tmp_path / "cache").split() == ["cached"]


def test_a_read_only_cache_of_another_processor_leaves_the_next_folder(tmp_path, run):
    package, home, image = tmp_path / "fasthr", tmp_path / "home", tmp_path / "image"
    shutil.copytree(PACKAGE, package, ignore=shutil.ignore_patterns("__pycache__"))
    only_the_home = f"""
        import tempfile
        probe = tempfile.TemporaryFile
        def refuse(dir):
            if not dir.startswith({str(home)!r}):
                raise PermissionError
            return probe(dir=dir)
        tempfile.TemporaryFile = refuse
    """
    places = {"HOME": home, "XDG_CACHE_HOME": home, "NUMBA_CACHE_DIR": image}
    assert run(TINY, NUMBA_CPU_NAME="generic", **places) == "compiled"
    assert [run(only_the_home, TINY, **places) for _ in range(2)] == ["compiled", "cached"]
    assert list(home.rglob("*.nbc"))


def with_complaints(tmp_path, *pieces, **environment):
    """What a script prints, and how often it says that the cache failed."""
    script = Script(tmp_path / "host.py", *pieces, NUMBA_CACHE_DIR=tmp_path / "cache", **environment)
    return script.output(quiet=False), script.errors.count("compile cache failed")


def test_a_damaged_entry_is_compiled_again_and_replaced(tmp_path):
    def flip_a_bit_of_machine_code(content):
        at = content.find(b"ELF") + 100
        return content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]

    assert with_complaints(tmp_path, TINY) == ("compiled", 0)
    for suffix, damage in [
        ("nbi", lambda content: b""),
        ("nbi", lambda content: content[:-20]),
        ("nbc", lambda content: content[:-20]),
        ("nbc", flip_a_bit_of_machine_code),
    ]:
        for path in tmp_path.rglob(f"*.{suffix}"):
            path.write_bytes(damage(path.read_bytes()))
        assert with_complaints(tmp_path, TINY) == ("compiled", 1)
        assert with_complaints(tmp_path, TINY) == ("cached", 0)


@pytest.mark.parametrize(
    "fault",
    [
        "del numba.core.caching; sys.modules['numba.core.caching'] = None",
        "del caching.CompileResultCacheImpl",
        "caching.FunctionCache.__init__ = fail",
        "caching.FunctionCache._load_overload = fail",
        "caching.FunctionCache.save_overload = fail",
        "from fasthr._numba import sources; sources.closure = fail",
    ],
    ids=["import", "renamed", "construction", "load", "save", "key"],
)
def test_broken_machinery_costs_a_compile_and_one_warning(tmp_path, fault):
    breaking = """
        import sys, warnings, numba
        from numba.core import caching
        numba.njit(lambda: 0)()  # Numba itself still works
        warnings.simplefilter("error", RuntimeWarning)
        def fail(*arguments):
            raise TypeError("changed in a new release")
    """
    assert with_complaints(tmp_path, breaking, fault, TINY) == ("compiled", 1)


def test_an_edit_to_an_imported_module_compiles_again(tmp_path, run):
    package = tmp_path / "fasthr"
    shutil.copytree(PACKAGE, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "user.py").write_text(
        "from ._numba import jit\nfrom . import (  # (a comment)\n    _pickles,\n    constants,\n)\n"
        "@jit.kernel\ndef answer() -> int:\n    return constants.ANSWER\n"
    )
    for answer in ("1", "22"):
        (package / "constants.py").write_text(f"ANSWER = {answer}\n")
        assert run("from fasthr.user import answer; print(answer())") == answer


@pytest.mark.parametrize(
    "text",
    [
        "from fasthr._numerics.scalars import TURN",
        "from fasthr._numerics import fft, scalars as s",
        "from fasthr._numerics import (\n    samples,  # (why)\n    scalars,\n)",
        "from fasthr._numerics \\\n    import scalars",
        "import math, fasthr._numerics.scalars as scalars",
        "import math; from fasthr._numerics.scalars import *",
        "try:\n    pass\nexcept OSError:\n    import fasthr._numerics.scalars",
        "def first():\n    pass\ndef second():\n    from fasthr._numerics import scalars\ndef third(): ...",
        "from fasthr._numerics import scalars\nTEXT = '''import\ndef '''",
        "from fasthr._paper.scan import Scan",
    ],
)
def test_the_key_covers_an_import_in_any_form(tmp_path, text):
    (tmp_path / "module.py").write_text(text)
    found = sources.closure(str(tmp_path / "module.py"))
    assert str(PACKAGE / "_numerics" / "scalars.py") in found
    assert str(PACKAGE / "_numba" / "kernels.py") in found
    assert str(PACKAGE / "_paper" / "somp.py") not in found
