"""A digest of the sources that a kernel is compiled from: its module, and all of fasthr that this imports."""

import ast
import functools
import hashlib
import os
import re
from collections.abc import Iterator

_ROOT = os.path.dirname(os.path.dirname(__file__))
_DEFINITION = re.compile(rb"^(?:def |class |@)", re.MULTILINE)


@functools.cache
def digest(path: str) -> bytes:
    return hashlib.sha256(b"".join(sorted(_read(each)[0] for each in closure(path)))).digest()


def closure(path: str) -> set[str]:
    """The file at `path`, and the package's files that it imports, directly or not."""
    found, waiting = {path}, [path]
    while waiting:
        new = _read(waiting.pop())[1] - found
        found |= new
        waiting += new
    return found


@functools.cache
def _read(path: str) -> tuple[bytes, frozenset[str]]:
    with open(path, "rb") as file:
        text = file.read()
    files = (_file_of(stem) for stem in _imported(text, os.path.dirname(path)))
    return hashlib.sha256(text).digest(), frozenset(filter(None, files))


def _imported(text: bytes, folder: str) -> Iterator[str]:
    """The path, without a suffix, of all that may be a module."""
    for node in _statements(_head(text)):
        if isinstance(node, ast.Import):
            names, level = [alias.name for alias in node.names], 0
        elif isinstance(node, ast.ImportFrom):
            home, level = node.module or "", node.level
            names = [home, *(f"{home}.{alias.name}" for alias in node.names)]
        else:
            continue
        for name in names:
            parts = name.strip(".").split(".")
            if level:
                yield os.path.normpath(os.path.join(folder, *[os.pardir] * (level - 1), *parts))
            elif parts[0] == "fasthr":
                yield os.path.join(_ROOT, *parts[1:])


def _head(text: bytes) -> ast.Module:
    """As far as the last import. Parsing whole files would show in the start-up time."""
    rest = _DEFINITION.search(text, max(text.rfind(b"import"), 0))
    try:
        return ast.parse(text[: rest.start()] if rest else text)
    except SyntaxError:  # cut within a string, or after a decorator
        return ast.parse(text)


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    for field in ("body", "orelse", "finalbody", "handlers", "cases"):
        for child in getattr(node, field, ()):
            yield child
            yield from _statements(child)


@functools.cache
def _file_of(stem: str) -> str | None:
    name, folder = os.path.basename(stem), _listing(os.path.dirname(stem))
    if name in folder and "__init__.py" in _listing(stem):
        return os.path.join(stem, "__init__.py")
    return f"{stem}.py" if f"{name}.py" in folder else None


@functools.cache
def _listing(folder: str) -> frozenset[str]:
    """Unlike asking for each file, this tells `Plan` from `plan` on any file system."""
    return frozenset(os.listdir(folder) if os.path.isdir(folder) else ())
