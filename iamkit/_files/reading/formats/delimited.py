"""Delimited text such as CSV, read block by block, so that memory grows with the rows chosen and not with the file.

A record is the text of one row. It is one line, unless a quoted cell holds line breaks.
"""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from iamkit._basics.errors import IamkitError, warn
from iamkit._files.reading.cells import COMMENT, HEAD_ROWS, Cell, Row, clean, has_content

_BLOCK_SIZE = 2**21  # characters
_MAX_LINE_LENGTH = 2**24  # characters
_MAX_STREAM_BYTES = 2**24
_CELLS_PER_BATCH = 200_000
# The mark of UTF-32 LE starts with that of UTF-16 LE, so it is tried first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class TextFile:
    """A file's lines, decoded by its byte-order mark, else as UTF-8, else as Windows-1252.

    Attributes:
        is_encoding_guessed: Whether the file is read as Windows-1252 only because nothing else fits.
        lines_read: How many lines the latest pass over the file has read.
        unterminated_tail: The last two lines, if the file ends without a line break.
    """

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path = path
        self.lines_read = 0
        self.unterminated_tail: list[str] = []
        self._piped_bytes = None
        if not path.is_file():  # a pipe can be read only once
            with path.open("rb") as pipe:
                self._piped_bytes = pipe.read(_MAX_STREAM_BYTES + 1)
            if len(self._piped_bytes) > _MAX_STREAM_BYTES:
                raise IamkitError(f"{path} is a stream of more than 16 MB. Save it as a file.")
        encoding = encoding or self._detect_encoding()
        self.is_encoding_guessed = encoding is None
        self.encoding = encoding or "cp1252"

    def _open(self) -> io.BufferedReader | io.BytesIO:
        return self.path.open("rb") if self._piped_bytes is None else io.BytesIO(self._piped_bytes)

    def _detect_encoding(self) -> str | None:
        """Return the file's Unicode encoding, or None if it has none."""
        with self._open() as file:
            block = file.read(_BLOCK_SIZE)
            for mark, encoding in _BYTE_ORDER_MARKS.items():
                if block.startswith(mark):
                    return encoding
            # In UTF-16, every other byte of Latin text is zero.
            if block.count(0) > len(block) // 4:
                return "utf-16-le" if block[1::2].count(0) > block[::2].count(0) else "utf-16-be"
            decoder = codecs.getincrementaldecoder("utf-8")()
            try:
                while block:
                    decoder.decode(block)
                    block = file.read(_BLOCK_SIZE)
                decoder.decode(b"", final=True)
            except UnicodeError:
                return None
        return "utf-8"

    def lines(self) -> Iterator[str]:
        """Return the lines from the start of the file, without their line breaks."""
        return itertools.chain.from_iterable(self._blocks_of_lines())

    def _blocks_of_lines(self) -> Iterator[list[str]]:
        errors = "replace" if self.is_encoding_guessed else "strict"
        self.lines_read = 0
        try:
            with self._open() as raw, io.TextIOWrapper(raw, self.encoding, errors) as file:
                while block := file.read(_BLOCK_SIZE):
                    rest_of_line = file.readline(_MAX_LINE_LENGTH)
                    # Drop a byte-order mark, and the padding or end-of-file character that old programs append.
                    block = (block + rest_of_line).lstrip("\ufeff").rstrip("\0\x1a")
                    if "\0" in block or len(rest_of_line) == _MAX_LINE_LENGTH:
                        raise IamkitError(f"{self.path} is not a text file. Unpack it, or save it as UTF-8 text.")
                    lines = block.removesuffix("\n").split("\n")
                    self.lines_read += len(lines)
                    self.unterminated_tail = [] if block.endswith("\n") else lines[-2:]
                    yield lines
        except (UnicodeError, LookupError) as error:
            raise IamkitError(f"Cannot read {self.path} as {self.encoding}: {error}. Save it as UTF-8 text.") from None


class DelimitedSheet:
    """A text file split at one delimiter. It implements `Sheet`."""

    def __init__(self, file: TextFile, delimiter: str) -> None:
        self.file = file
        self.name = str(file.path)
        self.delimiter = delimiter

    def head(self) -> list[Row]:
        lines = ("" if COMMENT.match(line) else line + "\n" for line in self.file.lines())
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        rows: dict[int, list[str]] = {}
        row_number = 1
        cell_count = 0
        try:
            for texts in reader:
                if any(texts) and not COMMENT.match(texts[0]):
                    rows[row_number] = texts
                    cell_count += len(texts)
                row_number = reader.line_num + 1
                if len(rows) == HEAD_ROWS or (len(rows) > 30 and cell_count > 4 * HEAD_ROWS):
                    break
        except csv.Error:
            pass  # This may be the wrong delimiter, so quotation marks are checked later.
        width = max(map(len, rows.values()), default=0)
        padded = [texts + [""] * (width - len(texts)) for texts in rows.values()]
        return self.to_cells(pd.DataFrame(padded, index=list(rows)))

    def read_columns(self, columns: Sequence[int], header: Row) -> pd.DataFrame:
        header_number = header[0].row
        records = itertools.dropwhile(lambda record: record[0] <= header_number, self._records())
        batch_size = max(1, _CELLS_PER_BATCH // len(header))
        frames = []
        while batch := dict(itertools.islice(records, batch_size)):
            frames.append(self._split(batch, len(header), columns))
        self._warn_if_truncated(len(header))
        return pd.concat(frames) if frames else pd.DataFrame(columns=columns)

    def read_rows(self, rows: Sequence[int]) -> pd.DataFrame:
        wanted = set(rows)
        matching = ((number, text) for number, text in self._records() if number in wanted)
        records = dict(itertools.islice(matching, len(wanted)))  # stops reading after the last
        width = 1 + max((text.count(self.delimiter) for text in records.values()), default=0)
        return self._split(records, width, range(width))

    def to_cells(self, frame: pd.DataFrame) -> list[Row]:
        rows = (
            [Cell(self.name, row, column, clean(text)) for column, text in enumerate(texts, 1)]
            for row, texts in zip(frame.index.tolist(), frame.to_numpy().tolist(), strict=True)
        )
        return list(filter(has_content, rows))

    def warn_if_encoding_guessed(self) -> None:
        if self.file.is_encoding_guessed:
            warn(f"{self.name} is not UTF-8 and is read as Windows-1252. If names look wrong, save it as UTF-8.")

    def _warn_if_truncated(self, width: int) -> None:
        """Warn of a last line without a line break and with too few cells, as a broken download leaves it."""
        if len(self.file.unterminated_tail) != 2 or width <= 2:
            return
        previous, last = self.file.unterminated_tail
        is_short = 1 < last.count(self.delimiter) < min(previous.count(self.delimiter), width - 1)
        ends_in_number = last.rstrip(self.delimiter + ".")[-1:].isdigit()
        if is_short and ends_in_number:
            warn(f"{self.name}, row {self.file.lines_read}: the file ends in the middle of this row. Is it complete?")

    def _split(self, records: dict[int, str], width: int, columns: Sequence[int]) -> pd.DataFrame:
        """Split records, given by row number, into `width` cells with pandas' fast parser, and keep `columns`."""
        header = self.delimiter.join(map(str, range(width)))
        text = "\n".join([header, *records.values(), ""])
        try:
            frame = pd.read_csv(
                io.BytesIO(text.encode()),
                sep=self.delimiter,
                usecols=list(columns),
                index_col=False,
                dtype=object,
                na_filter=False,
                skipinitialspace=True,
                skip_blank_lines=False,
            )
            frame.index = np.fromiter(records, int)
        except ValueError:
            raise IamkitError(
                f"{self.name}, rows {min(records)} to {max(records)}: a quotation mark is not closed. Correct it."
            ) from None
        return frame.rename(columns=int)

    def _records(self) -> Iterator[tuple[int, str]]:
        """Yield the number and text of each row that is neither empty nor a comment."""
        lines = enumerate(self.file.lines(), 1)
        for number, line in lines:
            # The tests with `in` spare most lines the slower ones.
            if not line or ("#" in line and COMMENT.match(line)):
                continue
            if '"' in line and line.count('"') % 2:
                line = self._join_quoted_lines(number, line, lines)
            if not (line.startswith('"#') and COMMENT.match(line, 1)):
                yield number, line

    def _join_quoted_lines(self, number: int, first_line: str, following: Iterator[tuple[int, str]]) -> str:
        """Return the record that starts with an open quotation mark in `first_line`, and consume its other lines.

        If the quoted text holds what looks like further rows of the table, the quotation mark is a mistake.
        """
        consumed: list[str] = []

        def lines_for_reader() -> Iterator[str]:
            for line in itertools.chain([first_line], (line for _, line in following)):
                consumed.append(line)
                yield line + "\n"
            raise csv.Error  # the file ends inside the quotation

        def looks_like_row(line: str) -> bool:
            parts = line.split(self.delimiter)
            return len(parts) > 1 and any(re.fullmatch(r"[-+]?\d[\d.,]*%?", part) for part in parts)

        try:
            texts = next(csv.reader(lines_for_reader(), delimiter=self.delimiter, skipinitialspace=True))
        except csv.Error:
            pass
        else:
            continuation_lines = [line for text in texts for line in text.split("\n")[1:]]
            if not any(map(looks_like_row, continuation_lines)):
                return "\n".join(consumed)
        column = first_line[: first_line.rindex('"')].count(self.delimiter) + 1
        cell = Cell(self.name, number, column, first_line)
        raise cell.error("a quotation mark opens here and swallows the rows that follow. Close or remove it.")
