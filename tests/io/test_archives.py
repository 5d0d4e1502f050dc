import gzip
import io
import stat
import struct
import tarfile
import tempfile
import zipfile

import pytest

from fasthr.io import _limits, read
from tests.io.exports import contents, zipped
from tests.io.files import assert_same, fid, read_bytes, write_bruker, write_varian

TEXT = b"1\n2\n"


@pytest.fixture(autouse=True)
def _nothing_is_left_behind(tmp_path_factory, monkeypatch):
    outer = tmp_path_factory.mktemp("outer")
    (scratch := outer / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    yield
    assert list(outer.rglob("*")) == [scratch]


def tarred(members, links=None):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w:gz") as archive:
        for name, target in (links or {}).items():
            entry = tarfile.TarInfo(name)
            entry.type, entry.linkname = tarfile.SYMTYPE, str(target)
            archive.addfile(entry)
        for name, content in members.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return file.getvalue()


@pytest.mark.parametrize("pack", [zipped, tarred])
@pytest.mark.parametrize("prefix", ["", "sample/10/", "sample\\10\\"])
def test_a_packed_experiment(tmp_path, pack, prefix):
    members = contents(write_bruker(tmp_path, fid()), prefix) | {"__MACOSX/10/acqus": b"", "notes.txt": b"1"}
    assert_same(read_bytes(pack(members)).y, fid())


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_several_experiments_need_a_member(tmp_path, pack):
    (tmp_path / "proton.fid").mkdir()
    write_varian(tmp_path / "proton.fid", fid().conj())
    write_bruker(tmp_path / "10", 2 * fid())
    content = pack(contents(tmp_path, "sample/"))
    for member in (None, "11"):
        with pytest.raises(ValueError, match=r"sample/10, sample/proton.fid with member="):
            read_bytes(content, member=member)
    assert_same(read_bytes(content, member="10").y, 2 * fid())
    assert_same(read_bytes(content, member="sample/proton.fid/").y, fid())


def test_a_packed_file_takes_its_own_options(tmp_path):
    (tmp_path / "run.csv.gz").write_bytes(gzip.compress(b"a,b\n1,2\n3,4\n"))
    assert read(tmp_path / "run.csv.gz", columns="b").y.tolist() == [2, 4]
    assert read_bytes(zipped({"README.md": b"Hello", "run.txt": TEXT})).y.tolist() == [1, 2]


@pytest.mark.parametrize("pack", [zipped, tarred])
@pytest.mark.parametrize("name", ["../../escaped", "a\\..\\..\\..\\escaped", "a/" * 40 + "deep"])
def test_nothing_is_written_outside(pack, name):
    with pytest.raises(ValueError, match="leads outside"):
        read_bytes(pack({name: TEXT}))


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_an_absolute_name_stays_inside(tmp_path, pack):
    assert read_bytes(pack({str(tmp_path / "absolute"): TEXT})).y.tolist() == [1, 2]
    assert not list(tmp_path.iterdir())


def test_links_are_not_followed(tmp_path):
    (target := tmp_path / "mine.txt").write_bytes(TEXT)
    link = zipfile.ZipInfo("link.txt")
    link.external_attr = stat.S_IFLNK << 16
    for content in (zipped({link: str(target)}), tarred({}, {"link.txt": target})):
        with pytest.raises(ValueError, match="holds no file"):
            read_bytes(content)
    read_bytes(tarred({"folder/new.txt": TEXT}, {"folder": tmp_path}))
    assert list(tmp_path.iterdir()) == [target]


def test_nesting_has_a_limit():
    content = zipped({"a.gz": gzip.compress(zipped({"run.txt": TEXT}))})
    assert read_bytes(content).y.tolist() == [1, 2]
    with pytest.raises(ValueError, match="nested over the limit of 3"):
        read_bytes(gzip.compress(content))


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_the_count_of_members_has_a_limit(monkeypatch, pack):
    monkeypatch.setattr(_limits, "MAX_MEMBERS", 5)
    with pytest.raises(ValueError, match="limit of 5 members"):
        read_bytes(pack({str(number): TEXT for number in range(6)}))


@pytest.mark.parametrize("pack", [lambda content: zipped({"a": content}), gzip.compress])
def test_the_unpacked_size_has_a_limit(monkeypatch, pack):
    monkeypatch.setattr(_limits, "ALWAYS_UNPACKED_BYTES", 2**20)
    with pytest.raises(ValueError, match="over the limit of 1 MiB"):
        read_bytes(pack(b"0\n" * 2**20))


def test_a_declared_size_is_refused_before_anything_is_unpacked():
    content = bytearray(zipped({"a": TEXT}))
    struct.pack_into("<I", content, content.index(b"PK\x01\x02") + 24, 2**31)
    with pytest.raises(ValueError, match="over the limit of 256 MiB"):
        read_bytes(bytes(content))
