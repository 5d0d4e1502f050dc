"""Checks on the files to write, made before the work so that a mistake costs neither time nor data."""

import os
import sys
from pathlib import Path

from fasthr._cli.messages import UsageError
from fasthr._common.extras import require
from fasthr.io._detect import PARAMETER_FILES

_LEVELS_INSIDE_AN_EXPERIMENT = 3  # pdata/1/procs


def check(sources: list[str], output: Path | None, plots: list[Path | None]) -> None:
    for flag, path in (("--output", output), *(("--plot", plot) for plot in plots)):
        if path is not None:
            _check_writable(flag, path)
            if path.is_file() and any(_is_input(path, source) for source in sources):
                raise UsageError(f"{flag} {path} would overwrite the input: give another file")
            if flag == "--plot" and output is not None and output.resolve() == path.resolve():
                raise UsageError(f"--output and --plot are both {path}: give two files")


def picture_format(path: Path) -> str:
    known = require("matplotlib.backend_bases", "plot").FigureCanvasBase.get_supported_filetypes()
    ending = path.suffix[1:].lower()
    if ending not in known or ending == "pgf":  # which needs LaTeX
        raise UsageError(f"--plot {path} has no known picture format: end it with .png, .jpg, .pdf or .svg")
    return ending


def _check_writable(flag: str, path: Path) -> None:
    folder = Path(os.path.realpath(path)).parent
    if path.is_dir():
        raise UsageError(f"{flag} {path} is a directory: give a file")
    if path.exists() and not path.is_file():
        return  # a pipe or a device
    if not folder.is_dir():
        raise UsageError(f"{flag} {path} is in a directory that does not exist: create it first")
    if not os.access(folder, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        raise UsageError(f"{flag} {path} cannot be written: check its permissions, and its directory's")


def _is_input(path: Path, source: str) -> bool:
    if source == "-":
        try:
            return os.path.samestat(path.stat(), os.fstat(sys.stdin.fileno()))
        except (OSError, ValueError):
            return False
    origin = Path(source).expanduser().resolve()
    if origin.exists() and path.samefile(origin):
        return True
    target = path.resolve()
    if target.suffix.startswith(".sigmf-") and target.with_suffix("") == origin.with_suffix(""):
        return True
    # A spectrometer's data is many files, of which only Spinsolve's have an ending.
    return target.suffix in ("", ".1d", ".2d", ".par") and any(
        target.is_relative_to(folder) and any((folder / name).exists() for name in PARAMETER_FILES)
        for folder in (origin, *origin.parents[:_LEVELS_INSIDE_AN_EXPERIMENT])
    )
