"""The cells of a user's table, and what every kind of file offers."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

from iamkit._basics.errors import IamkitError

if TYPE_CHECKING:
    import pandas as pd

MAX_BYTES = 5 * 10**9
HEAD_ROWS = 1000  # the header is sought among this many rows
MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "-", "..", "...", "\u2026", ":", "\u2013", "\u2014")
COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's error, such as #REF!


class Cell(NamedTuple):
    """A cell and its place. `exact` is a workbook's own number, which has no decimal mark to doubt."""

    file: str
    row: int
    column: int
    text: str
    exact: float | None = None

    @property
    def key(self) -> str:
        return fold(self.text)

    @property
    def is_missing(self) -> bool:
        return self.text.casefold() in MISSING

    @property
    def is_numeric(self) -> bool:
        """Whether it starts like a number."""
        return bool(re.match(r"\W{0,2}\d", self.text))

    @property
    def place(self) -> str:
        return f"{self.file}, row {self.row}, column {self.column}"

    def error(self, message: str) -> IamkitError:
        return IamkitError(f"{self.place}: {message}")


Row = list[Cell]


class Sheet(Protocol):
    """A sheet of a workbook, or a text file under one delimiter. Frames are indexed by row number."""

    name: str
    delimiter: str | None

    def head(self) -> list[Row]:
        """Return the first rows, of equal length, without comments and empty rows."""

    def columns(self, columns: Sequence[int], header: Row) -> pd.DataFrame:
        """Return the text of a few columns, in all rows below the header."""

    def frame(self, rows: Sequence[int]) -> pd.DataFrame:
        """Return the given rows as they are stored."""

    def cells(self, frame: pd.DataFrame) -> list[Row]:
        """Return the cells of such a frame."""

    def warn_of_names(self) -> None:
        """Say so if names rest on a guessed code page."""


def plain(text: str) -> str:
    """Replace wide digits and special spaces, and drop invisible characters."""
    return text if text.isascii() else re.sub("[\u200b-\u200f\ufeff]", "", unicodedata.normalize("NFKC", text))


def fold(name: str) -> str:
    return " ".join(plain(name).replace("_", " ").replace("-", " ").split()).casefold()


def clean(text: str) -> str:
    """Strip spaces and the marks with which spreadsheets keep a number as text."""
    text = unicodedata.normalize("NFC", text).strip("\u200b\u200e\u200f\ufeff").strip()
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    return text.removeprefix("'").strip()


def has_content(row: Row) -> bool:
    return any(cell.text for cell in row) and not COMMENT.match(row[0].text)


def check_size(name: object, size: int, verb: str = "has") -> None:
    if size > MAX_BYTES:
        raise IamkitError(
            f"{name} {verb} {size / 1e9:.1f} GB, and the limit for a table is {MAX_BYTES / 1e9:g} GB. "
            "Split it, or download fewer variables."
        )
