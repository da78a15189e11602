"""The zip in which xlsx, xlsb and ods workbooks, and other office documents, keep their parts."""

import io
import posixpath
import zipfile
from typing import NamedTuple
from urllib.parse import unquote
from xml.etree import ElementTree

from ope.findings import InputError

PASSWORD = "it has a password. Open it in Excel or LibreOffice, and save a copy without the password"
_MAIN_PARTS = ("xl/workbook.xml", "xl/workbook.bin", "workbook.xml")
_LINK_TYPES = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
_ROOT_LINKS = (
    f'<Relationships><Relationship Id="main" Type="{_LINK_TYPES}/officeDocument" Target="xl/workbook.{{}}"/>'
    "</Relationships>"
)
_DOCUMENTS = {
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint presentation",
    "index/document.iwa": "an Apple Numbers or Pages document",
}


def not_a_workbook(kind: str) -> InputError:
    return InputError(f"it is {kind}, not an Excel or OpenDocument workbook. Save its table as xlsx or CSV")


def local(tag: str) -> str:
    """An XML name without its namespace, which differs between the strict and the usual form of xlsx."""
    return tag.rpartition("}")[2]


class Link(NamedTuple):
    kind: str
    part: str


class OfficeZip:
    """Parts are found whatever their case or kind of slash."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._names = {name.replace("\\", "/").lstrip("/").lower(): name for name in archive.namelist()}

    def __contains__(self, part: str) -> bool:
        return part.lower() in self._names

    def read(self, part: str) -> bytes:
        return self._archive.read(self._names[part.lower()])

    def links(self, part: str) -> dict[str, Link]:
        """The parts that this one refers to, by the identifier that it uses."""
        folder, name = posixpath.split(part)
        if (listed := posixpath.join(folder, "_rels", f"{name}.rels")) not in self:
            return {}
        links = {}
        for link in ElementTree.fromstring(self.read(listed)):
            target = posixpath.normpath(posixpath.join(folder, link.get("Target", "").replace("\\", "/"))).lstrip("/")
            kind = link.get("Type", "").rpartition("/")[2]
            links[link.get("Id", "")] = Link(kind, target if target in self else unquote(target))
        return links

    @property
    def is_open_document(self) -> bool:
        return "mimetype" in self and b"opendocument" in self.read("mimetype")

    @property
    def main_part(self) -> str | None:
        declared = [link.part for link in self.links("").values() if link.kind == "officeDocument"]
        return next((part for part in (*declared, *_MAIN_PARTS) if part in self), None)

    def is_workbook(self) -> bool:
        """False for an ordinary zip. Any other kind of document is refused by name."""
        for part, kind in _DOCUMENTS.items():
            if part in self:
                raise not_a_workbook(kind)
        if not self.is_open_document:
            return self.main_part is not None
        if b"spreadsheet" not in self.read("mimetype"):
            raise not_a_workbook("an OpenDocument text, drawing or presentation")
        if "meta-inf/manifest.xml" in self and b"encryption-data" in self.read("meta-inf/manifest.xml"):
            raise InputError(PASSWORD)
        return True

    def with_usual_names(self) -> bytes | None:
        """A copy with the parts where Excel puts them, which is where calamine looks. None if they are there."""
        if (main := self.main_part) is None:
            return None
        suffix = "bin" if main.lower().endswith(".bin") else "xml"
        moved, links = {f"xl/workbook.{suffix}": main}, ElementTree.Element("Relationships")
        for number, (identifier, link) in enumerate(self.links(main).items()):
            if link.kind in ("styles", "sharedStrings"):
                target = f"{link.kind}.{suffix}"
            elif link.kind.lower().endswith("sheet"):
                folder = "macrosheets" if "Macro" in link.kind else f"{link.kind}s"
                in_place = posixpath.dirname(link.part) == f"xl/{folder}"
                target = f"{folder}/{posixpath.basename(link.part) if in_place else f'part{number}.{suffix}'}"
            else:
                continue
            ElementTree.SubElement(
                links, "Relationship", Id=identifier, Type=f"{_LINK_TYPES}/{link.kind}", Target=target
            )
            if link.part in self:
                moved[f"xl/{target}"] = link.part
        if all(self._names[part.lower()] == usual for usual, part in moved.items()):
            return None
        copy = io.BytesIO()
        with zipfile.ZipFile(copy, "w") as archive:
            archive.writestr("_rels/.rels", _ROOT_LINKS.format(suffix))
            archive.writestr(f"xl/_rels/workbook.{suffix}.rels", ElementTree.tostring(links))
            for usual, part in moved.items():
                archive.writestr(usual, self.read(part))
        return copy.getvalue()
