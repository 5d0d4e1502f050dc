"""Zip, tar and gzip: unpacked into a temporary folder, within limits, and searched for the one signal."""

import gzip
import os
import stat
import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import IO, BinaryIO

from fasthr._common.text import listing
from fasthr.io import _limits
from fasthr.io._detect import PARAMETER_FILES
from fasthr.io._errors import parsing

_CHUNK_BYTES = 2**20
_MOST_FOLDER_LEVELS = 32
_NOTES = ("readme", "license", "licence", "thumbs.db", "desktop.ini")


class Allowance:
    """What is left of the limits. Nested archives share one."""

    def __init__(self, stored_bytes: int) -> None:
        self.bytes = self._most_bytes = _limits.archive_bytes(stored_bytes)
        self.members, self.levels = _limits.MAX_MEMBERS, _limits.MAX_NESTING

    def check(self, n_bytes: int, n_members: int = 0) -> None:
        if n_bytes > self.bytes:
            raise _limits.too_large("the archive", self._most_bytes)
        if n_members > self.members:
            raise ValueError(
                f"the archive has over the limit of {_limits.MAX_MEMBERS} members: unpack it yourself"
            )

    def spend(self, n_bytes: int, n_members: int = 0) -> None:
        self.check(n_bytes, n_members)
        self.bytes, self.members = self.bytes - n_bytes, self.members - n_members


@contextmanager
def unpacked(file: BinaryIO, name: str, format: str, allowance: Allowance) -> Iterator[Path]:
    """A temporary folder with the archive's regular files. Links and devices are left out."""
    allowance.levels -= 1
    if allowance.levels < 0:
        raise ValueError(
            f"archives are nested over the limit of {_limits.MAX_NESTING} deep: unpack the outer ones"
        )
    with TemporaryDirectory(prefix="fasthr-") as folder:
        members = {"zip": _zip_members, "tar": _tar_members, "gzip": _gzip_member}[format]
        for member, source in members(file, name, allowance):
            _write(source, Path(folder, *_safe_parts(member)), allowance)
        yield Path(folder)


def _zip_members(file: BinaryIO, name: str, allowance: Allowance) -> Iterator[tuple[str, IO[bytes]]]:
    with parsing("the zip file"):
        archive = zipfile.ZipFile(file)
    entries = archive.infolist()
    allowance.spend(0, len(entries))
    allowance.check(sum(entry.file_size for entry in entries))
    for entry in entries:
        if entry.filename.endswith(("/", "\\")) or stat.S_ISLNK(entry.external_attr >> 16):
            continue
        # zipfile cannot bound what the other methods unpack in one step.
        if entry.flag_bits & 1 or entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("the zip file is encrypted, or compressed in an unusual way: unpack it yourself")
        with parsing("the zip file"):
            source = archive.open(entry)
        with source:
            yield entry.filename, source


def _tar_members(file: BinaryIO, name: str, allowance: Allowance) -> Iterator[tuple[str, IO[bytes]]]:
    with parsing("the tar file"):
        archive = tarfile.TarFile(fileobj=file)
    while True:
        with parsing("the tar file"):
            entry = archive.next()
            source = archive.extractfile(entry) if entry and entry.isreg() else None
        if entry is None:
            return
        allowance.spend(0, 1)
        allowance.check(entry.size)
        if source:
            yield entry.name, source


def _gzip_member(file: BinaryIO, name: str, allowance: Allowance) -> Iterator[tuple[str, IO[bytes]]]:
    stem, _, ending = name.rpartition(".")
    with gzip.open(file) as source:
        yield (stem if ending.lower() == "gz" else name).lstrip(".") or "data", source  # type: ignore[misc]


def _safe_parts(member: str) -> tuple[str, ...]:
    path = PurePosixPath(member.replace("\\", "/"))
    parts = path.parts[path.is_absolute() :]
    if (
        not 0 < len(parts) <= _MOST_FOLDER_LEVELS
        or ".." in parts
        or "\0" in member
        or (os.name == "nt" and ":" in member)
    ):
        raise ValueError(f"the archive's member {member[:80]!r} leads outside it, or too deep: pack it again")
    return parts


def _write(source: IO[bytes], target: Path, allowance: Allowance) -> None:
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        sink = target.open("xb")
    except (FileExistsError, NotADirectoryError):
        raise ValueError(
            f"the archive holds {target.name!r}, or a folder above it, twice: pack it again"
        ) from None
    with sink:
        while True:
            with parsing("the archive"):
                chunk = source.read(_CHUNK_BYTES)
            if not chunk:
                return
            allowance.spend(len(chunk))
            sink.write(chunk)


def find_signal(folder: Path, member: str | None) -> tuple[Path, bool]:
    """The experiment or file to read, and whether `member` named it. If not, an inner archive may hold it."""
    everything = {path.relative_to(folder).as_posix(): path for path in sorted(folder.rglob("*"))}
    files = {
        name: path
        for name, path in everything.items()
        if path.is_file() and not any(part.startswith((".", "__MACOSX")) for part in name.split("/"))
    }
    experiments = {
        name.rpartition("/")[0]: path.parent for name, path in files.items() if path.name in PARAMETER_FILES
    }
    signals = experiments or {
        name: path
        for name, path in files.items()
        if len(files) == 1 or not (path.name.lower().startswith(_NOTES) or path.suffix == ".sigmf-data")
    }
    if member is not None:
        wanted = member.replace("\\", "/").strip("/")
        matches = (
            [wanted] if wanted in everything else [name for name in everything if name.endswith(f"/{wanted}")]
        )
        matches = [name for name in matches if not name.startswith("__MACOSX")]
        if len(matches) == 1:
            return everything[matches[0]], True
    if len(signals) == 1:
        return next(iter(signals.values())), False
    if not signals:
        raise ValueError("the archive holds no file: give one with a signal or an experiment in it")
    problem = (
        "the archive holds several signals" if member is None else f"member={member!r} names no one signal"
    )
    raise ValueError(f"{problem}: choose among {listing(signals)} with member=")
