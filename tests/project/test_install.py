"""Installed outside the checkout, the package is whole and runs the demo."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.skipif(shutil.which("git") is None, reason="needs git")


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stderr
    return done


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree, committed afresh, so that building leaves nothing in the checkout."""
    folder = tmp_path_factory.mktemp("repository")
    shutil.copytree(ROOT / "fasthr", folder / "fasthr", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    settings = ["-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"]
    for command in (["init"], ["add", "."], ["commit", "-m", "Test"]):
        run("git", *settings, *command, cwd=folder)
    return folder


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs(repository, tmp_path, source):
    pip, site = [sys.executable, "-m", "pip"], tmp_path / "site"
    package = f"git+{repository.as_uri()}"
    if source == "wheel":
        run(*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, repository)
        (package,) = tmp_path.glob("fasthr-*.whl")
    run(*pip, "install", "--no-deps", "--target", site, package)
    shipped, written = (
        {path.relative_to(top) for path in (top / "fasthr").rglob("*.py*") if path.suffix != ".pyc"}
        for top in (site, repository)
    )
    assert shipped == written
    assert (site / "fasthr" / "py.typed").exists()

    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    assert run(sys.executable, "-c", "import fasthr; print(fasthr.__file__)", **outside).stdout.startswith(
        str(site)
    )
    demo = run(site / "bin" / "fasthr", "demo", **outside)
    assert "found 3 modes" in demo.stdout
    assert "compiling" in demo.stderr
