import gzip
import zipfile

import pytest

from gridnest_data.errors import InputError
from gridnest_data.readers.text import read_bytes, read_text

TEXT = "name,Süd €\n1,2\n"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_every_way_of_saving_gives_the_same_text(tmp_path, encoding, newline, pack):
    path = tmp_path / "file"
    path.write_bytes(pack(TEXT.replace("\n", newline).encode(encoding)))
    notes = []
    assert read_text(path, notes=notes) == TEXT
    assert bool(notes) == (encoding == "cp1252")


def test_a_stated_encoding_is_used_and_checked(tmp_path):
    path = tmp_path / "file"
    path.write_bytes("Łódź".encode("cp1250"))
    assert read_text(path, encoding="cp1250") == "Łódź"
    with pytest.raises(InputError, match="not valid utf-8"):
        read_text(path, encoding="utf-8")
    for name in ("klingon", "zlib"):
        with pytest.raises(InputError, match="not a text encoding"):
            read_text(path, encoding=name)


def test_the_size_limit_also_holds_after_unpacking(tmp_path):
    path = tmp_path / "file"
    path.write_bytes(b"0" * 5000)
    with pytest.raises(InputError, match="larger than the limit"):
        read_bytes(path, max_bytes=4999)
    path.write_bytes(gzip.compress(b"0" * 5000))
    assert len(read_bytes(path, max_bytes=5000)) == 5000
    with pytest.raises(InputError, match="once unpacked"):
        read_bytes(path, max_bytes=4999)


def test_what_is_not_a_text_file_is_named(tmp_path):
    with zipfile.ZipFile(tmp_path / "zip", "w") as archive:
        archive.writestr("load.csv", TEXT)
    (tmp_path / "cut").write_bytes(gzip.compress(TEXT.encode())[:-9])
    (tmp_path / "binary").write_bytes(bytes(range(256)))
    causes = {"zip": "zip archive", "cut": "damaged gzip", "binary": "not a text file"}
    for name, cause in (causes | {"absent": "does not exist", ".": "is a folder"}).items():
        with pytest.raises(InputError, match=cause):
            read_text(tmp_path / name)


def test_a_nul_byte_may_end_a_line_but_not_split_a_value(tmp_path):
    path = tmp_path / "file"
    path.write_bytes(b"a\x00\r\n12\x00\n")
    assert read_text(path) == "a\n12\n"
    path.write_bytes(b"load\n1\x002\n")
    with pytest.raises(InputError, match="line 2 has a NUL byte"):
        read_text(path)
