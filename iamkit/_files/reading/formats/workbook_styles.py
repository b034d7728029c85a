"""What calamine does not tell of a workbook: how far its cells reach, and how their numbers are shown."""

from __future__ import annotations

import io
import posixpath
import re
import zipfile
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Protocol
from xml.etree import ElementTree

Formats = dict[tuple[int, int], str]  # by row and column, from 1. An error such as #REF! stands for itself.


class Styles(Protocol):
    def extent(self, sheet: str) -> tuple[int, int, int]:
        """Return the last row and column with a value, and about how many cells are stored."""

    def formats(self, sheet: str, rows: Collection[int]) -> Formats:
        """Return the number formats in the given rows."""


class Xlsx:
    """Scans a sheet row by row, and looks at single cells only in the rows asked for."""

    _ROW = re.compile(rb"<(?:\w+:)?row\b")
    _CELL = re.compile(rb"<(?:\w+:)?c\b([^>]*)>(?=(?:[^#>]*>){0,3}?(#[^<]*)<|)")
    _LAST_VALUE = re.compile(rb".*<(?:\w+:)?c\b([^>]*)(?<!/)>(?!\s*</)", re.DOTALL)

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive = archive
        self.names = {name.casefold(): name for name in archive.namelist()}
        links = {link.get("Id"): link.get("Target", "") for link in self._tree("xl/_rels/workbook.xml.rels")}
        self.parts = {
            sheet.get("name"): posixpath.normpath(posixpath.join("/xl", links[value]))[1:]
            for sheet in self._tree("xl/workbook.xml").iterfind(".//{*}sheet")
            for key, value in sheet.items()
            if key.endswith("}id") and value in links
        }
        self.codes: list[str] = []
        if "xl/styles.xml" in self.names:
            styles = self._tree("xl/styles.xml")
            codes = {"9": "0%", "10": "0.00%"}  # built in
            codes |= {e.attrib["numFmtId"]: e.get("formatCode", "") for e in styles.iterfind("{*}numFmts/{*}numFmt")}
            self.codes = [codes.get(style.get("numFmtId", ""), "") for style in styles.iterfind("{*}cellXfs/{*}xf")]

    def extent(self, sheet: str) -> tuple[int, int, int]:
        height = width = size = 0
        for number, xml in self._rows(sheet):
            if last := self._LAST_VALUE.match(xml):
                column = _column(last[1]) or len(self._CELL.findall(xml))
                height, width, size = max(height, number), max(width, column), size + len(xml)
        return height, width, size // 30

    def formats(self, sheet: str, rows: Collection[int]) -> Formats:
        found, last = {}, max(rows, default=0)
        for number, xml in self._rows(sheet):
            if number > last:
                break
            column = 0
            for attributes, error in self._CELL.findall(xml) if number in rows else ():
                column, style = _column(attributes) or column + 1, int(_attribute(b"s", attributes) or 0)
                if _attribute(b"t", attributes) == b"e":
                    found[number, column] = error.decode() or "#VALUE!"
                elif style < len(self.codes):
                    found[number, column] = self.codes[style]
        return found

    def _tree(self, part: str) -> ElementTree.Element:
        return ElementTree.fromstring(self.archive.read(self.names[part]))

    def _rows(self, sheet: str) -> Iterator[tuple[int, bytes]]:
        number, rest, started = 0, b"", False
        with self.archive.open(self.names[self.parts[sheet].casefold()]) as file:
            while True:
                block = file.read(2**20)
                pieces = self._ROW.split(rest + block)
                rest = pieces.pop() if block else b""
                for xml in pieces:
                    if started:
                        number = int(_attribute(b"r", xml[: xml.find(b">")]) or number + 1)
                        yield number, xml
                    started = True
                if not block:
                    return


def _attribute(name: bytes, tag: bytes) -> bytes:
    found = re.search(rb"\s" + name + rb"""\s*=\s*["'](\w*)""", tag)
    return found[1] if found else b""


def _column(tag: bytes) -> int:
    letters = _attribute(b"r", tag).rstrip(b"0123456789").upper()
    return sum((letter - 64) * 26**k for k, letter in enumerate(reversed(letters)))


class Ods:
    """An OpenDocument cell stores the text it shows, which stands in for its format."""

    _TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
    _OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.extents: dict[str, tuple[int, int, int]] = {}
        self.runs: dict[str, list[tuple[range, range, str]]] = {}
        row = height = width = size = 0
        runs: list[tuple[range, range, str]] = []
        with archive.open("content.xml") as file:
            for _, element in ElementTree.iterparse(file):
                if element.tag == self._TABLE + "table-row":
                    rows, column = self._span(element, "rows", row), 0
                    for cell in element:
                        columns = self._span(cell, "columns", column)
                        column = columns[-1]
                        if cell.get(self._OFFICE + "value-type"):
                            height, width, size = rows[-1], max(width, column), size + 1
                            if code := self._code(cell):
                                runs.append((rows, columns, code))
                    row = rows[-1]
                    element.clear()
                elif element.tag == self._TABLE + "table":
                    name = element.get(self._TABLE + "name", "")
                    self.extents[name], self.runs[name] = (height, width, size), runs
                    row, height, width, size, runs = 0, 0, 0, 0, []

    def extent(self, sheet: str) -> tuple[int, int, int]:
        return self.extents[sheet]

    def formats(self, sheet: str, rows: Collection[int]) -> Formats:
        runs = self.runs[sheet]
        return {(row, k): code for span, columns, code in runs for row in span if row in rows for k in columns}

    def _span(self, element: ElementTree.Element, kind: str, before: int) -> range:
        return range(before + 1, before + 1 + int(element.get(f"{self._TABLE}number-{kind}-repeated", 1)))

    def _code(self, cell: ElementTree.Element) -> str:
        kind = cell.get(self._OFFICE + "value-type")
        if kind == "percentage":
            return "0%"
        text = "".join(text for line in cell.iterfind("{*}p") for text in line.itertext())
        if re.fullmatch(r"#[A-Z/0]+[!?]", text):
            return text
        if kind != "float" or not (shown := re.fullmatch(r"\W?(\d+(?:[.,]\d+)?)\s*([^\d\s.,].*)", text)):
            return ""
        number, value = float(shown[1].replace(",", ".")), abs(float(cell.get(self._OFFICE + "value", 0)))
        if "%" in shown[2] and abs(number - 100 * value) < abs(number - value):
            return "0%"
        return f'0"{shown[2]}"' if abs(number - value) <= 0.5 else ""


class Xls:
    """The binary format of Excel 97 to 2003, whose styles xlrd reads."""

    def __init__(self, path: Path) -> None:
        import xlrd

        self.book = xlrd.open_workbook(path, formatting_info=True, ragged_rows=True, logfile=io.StringIO())
        self.is_error = lambda cell: cell.ctype == xlrd.XL_CELL_ERROR
        self.errors = xlrd.error_text_from_code

    def extent(self, sheet: str) -> tuple[int, int, int]:
        page = self.book.sheet_by_name(sheet)
        filled = [(row, k) for row in range(page.nrows) for k, value in enumerate(page.row_values(row)) if value != ""]
        height, width = (1 + max(places) for places in zip((0, 0), *filled, strict=True))
        return height, width, len(filled)

    def formats(self, sheet: str, rows: Collection[int]) -> Formats:
        page, found = self.book.sheet_by_name(sheet), {}
        for row in rows:
            for column, cell in enumerate(page.row(row - 1), 1):
                if self.is_error(cell):
                    found[row, column] = self.errors[cell.value]
                elif style := self.book.format_map.get(self.book.xf_list[cell.xf_index].format_key):
                    found[row, column] = style.format_str or ""
        return found
