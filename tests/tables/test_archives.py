import gzip
import io
import tarfile
import zipfile

import pandas as pd
import pytest

import ope

FIRST, SECOND = b"a,y\n0,1\n1,2\n", b"a,y\n0,5\n1,6\n1,7\n"


def tar(path, files, mode="w"):
    with tarfile.open(path, mode) as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return path


def zipped(path, files):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize("mode", ["w", "w:gz", "w:bz2", "w:xz"])
def test_a_table_in_a_tar(tmp_path, mode):
    files = {"./out/log.csv.gz": gzip.compress(FIRST), "./out/._log.csv.gz": b"\0", "README": b"An export."}
    assert list(ope.read_table(tar(tmp_path / "log", files, mode)).y) == [1, 2]


@pytest.mark.parametrize("pack", [tar, zipped])
def test_a_choice_among_files(tmp_path, pack):
    with pd.ExcelWriter(book := io.BytesIO(), engine="openpyxl") as writer:
        for name, y in (("old", 8), ("new", 9)):
            pd.DataFrame({"a": [0], "y": [y]}).to_excel(writer, sheet_name=name, index=False)
    path = pack(tmp_path / "logs", {"out/one.csv": FIRST, "out/two.csv": SECOND, "book.xlsx": book.getvalue()})
    with pytest.raises(ope.InputError, match="'out/one.csv', 'out/two.csv'.*--sheet"):
        ope.read_table(path)
    chosen = [list(ope.read_table(path, sheet=name).y) for name in ("out/one.csv", "two.csv", "book.xlsx/new")]
    assert chosen == [[1, 2], [5, 6, 7], [9]]


@pytest.mark.parametrize("length", [520, 1024, 1100])
def test_a_tar_cut_short(tmp_path, length):
    path = tar(tmp_path / "log.tar", {"one.csv": FIRST, "two.csv": SECOND})
    path.write_bytes(path.read_bytes()[:length])
    with pytest.raises(ope.InputError, match="cut short"):
        ope.read_table(path)


def test_a_tar_has_the_limit_of_a_zip(tmp_path, monkeypatch):
    monkeypatch.setattr("ope.tables.unpacking.LARGE", 2**20)
    with pytest.raises(ope.InputError, match="unpacks to over 1 MB"):
        ope.read_table(tar(tmp_path / "log.tar.xz", {"log.csv": b"0" * 2**21}, "w:xz"))


def test_a_link_in_a_tar_is_not_followed(tmp_path):
    (tmp_path / "other.csv").write_bytes(FIRST)
    with tarfile.open(tmp_path / "log.tar", "w") as archive:
        link = tarfile.TarInfo("log.csv")
        link.type, link.linkname = tarfile.SYMTYPE, str(tmp_path / "other.csv")
        archive.addfile(link)
    with pytest.raises(ope.InputError, match="no file in it"):
        ope.read_table(tmp_path / "log.tar")


@pytest.mark.parametrize(("offset", "value", "said"), [(8, 1, "a zip with a password"), (10, 9, "packed by a method")])
def test_a_whole_zip_that_cannot_be_opened_is_not_called_damaged(tmp_path, offset, value, said):
    content = bytearray(zipped(path := tmp_path / "log.zip", {"log.csv": FIRST}).read_bytes())
    content[content.index(b"PK\x01\x02") + offset] = value
    path.write_bytes(content)
    with pytest.raises(ope.InputError, match=f"{said}.*Unpack it"):
        ope.read_table(path)


@pytest.mark.parametrize(
    ("files", "said"),
    [
        ({"word/document.xml": "<document/>"}, "a Word document, not"),
        ({"mimetype": "application/vnd.oasis.opendocument.text", "content.xml": "<a/>"}, "OpenDocument text"),
        (
            {
                "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
                "META-INF/manifest.xml": "<encryption-data/>",
            },
            "has a password",
        ),
    ],
)
def test_other_zipped_documents_are_named(tmp_path, files, said):
    with pytest.raises(ope.InputError, match=said):
        ope.read_table(zipped(tmp_path / "log.xlsx", files))
