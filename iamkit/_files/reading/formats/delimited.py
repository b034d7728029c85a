"""Delimited text, read block by block so that memory follows the rows chosen and not the file."""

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

_BLOCK = 2**21  # characters
_MAX_LINE = 2**24
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class TextFile:
    """A file's lines, decoded by its byte-order mark, else as UTF-8, else as Windows-1252."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path = path
        self.piped = None
        self.length = 0  # the lines read so far
        self.unfinished: list[str] = []  # the last two lines, if the file ends without a line break
        if not path.is_file():  # a pipe can be read only once
            with path.open("rb") as pipe:
                self.piped = pipe.read(_MAX_LINE + 1)
            if len(self.piped) > _MAX_LINE:
                raise IamkitError(f"{path} is a stream of more than 16 MB. Save it as a file.")
        known = encoding or self._recognise()
        self.encoding, self.is_guess = known or "cp1252", known is None

    def _open(self) -> io.BufferedReader | io.BytesIO:
        return self.path.open("rb") if self.piped is None else io.BytesIO(self.piped)

    def _recognise(self) -> str | None:
        with self._open() as file:
            block = file.read(_BLOCK)
            if marked := next((name for mark, name in _MARKS.items() if block.startswith(mark)), None):
                return marked
            if block.count(0) > len(block) // 4:
                return "utf-16-le" if block[1::2].count(0) > block[::2].count(0) else "utf-16-be"
            decoder = codecs.getincrementaldecoder("utf-8")()
            try:
                while block:
                    decoder.decode(block)
                    block = file.read(_BLOCK)
                decoder.decode(b"", final=True)
            except UnicodeError:
                return None
        return "utf-8"

    def lines(self) -> Iterator[str]:
        return itertools.chain.from_iterable(self._blocks())

    def _blocks(self) -> Iterator[list[str]]:
        errors = "replace" if self.is_guess else "strict"
        self.length = 0
        try:
            with self._open() as raw, io.TextIOWrapper(raw, self.encoding, errors) as file:
                while block := file.read(_BLOCK):
                    rest = file.readline(_MAX_LINE)
                    block = (block + rest).lstrip("\ufeff").rstrip("\0\x1a")
                    if "\0" in block or len(rest) == _MAX_LINE:
                        raise IamkitError(f"{self.path} is not a text file. Unpack it, or save it as UTF-8 text.")
                    lines = block.removesuffix("\n").split("\n")
                    self.length += len(lines)
                    self.unfinished = [] if block.endswith("\n") else lines[-2:]
                    yield lines
        except (UnicodeError, LookupError) as error:
            raise IamkitError(f"Cannot read {self.path} as {self.encoding}: {error}. Save it as UTF-8 text.") from None


class Delimited:
    """A text file under one delimiter."""

    def __init__(self, file: TextFile, delimiter: str) -> None:
        self.file, self.name, self.mark = file, str(file.path), delimiter
        self.delimiter: str | None = delimiter

    def head(self) -> list[Row]:
        # This may be the wrong delimiter, so quotation marks are judged later.
        lines = ("" if COMMENT.match(line) else line + "\n" for line in self.file.lines())
        reader = csv.reader(lines, delimiter=self.mark, skipinitialspace=True)
        found: dict[int, list[str]] = {}
        start, size = 1, 0
        try:
            for texts in reader:
                if any(texts) and not COMMENT.match(texts[0]):
                    found[start] = texts
                    size += len(texts)
                start = reader.line_num + 1
                if len(found) == HEAD_ROWS or (len(found) > 30 and size > 4 * HEAD_ROWS):
                    break
        except csv.Error:
            pass
        columns = itertools.zip_longest(*found.values(), fillvalue="")
        return self.cells(pd.DataFrame(list(zip(*columns, strict=True)), index=list(found)))

    def columns(self, columns: Sequence[int], header: Row) -> pd.DataFrame:
        records = itertools.dropwhile(lambda record: record[0] <= header[0].row, self._records())
        size = max(1, 200_000 // len(header))
        blocks = iter(lambda: dict(itertools.islice(records, size)), {})
        frames = [self._split(block, len(header), columns) for block in blocks]
        self._warn_if_cut(len(header))
        return pd.concat(frames) if frames else pd.DataFrame(columns=columns)

    def frame(self, rows: Sequence[int]) -> pd.DataFrame:
        wanted = set(rows)
        records = dict(itertools.islice((record for record in self._records() if record[0] in wanted), len(wanted)))
        width = 1 + max((text.count(self.mark) for text in records.values()), default=0)
        return self._split(records, width, range(width))

    def cells(self, frame: pd.DataFrame) -> list[Row]:
        rows = (
            [Cell(self.name, row, k, clean(text)) for k, text in enumerate(texts, 1)]
            for row, texts in zip(frame.index.tolist(), frame.to_numpy().tolist(), strict=True)
        )
        return list(filter(has_content, rows))

    def warn_of_names(self) -> None:
        if self.file.is_guess:
            warn(f"{self.name} is not UTF-8 and is read as Windows-1252. If names look wrong, save it as UTF-8.")

    def _warn_if_cut(self, width: int) -> None:
        """Point out a last line that lacks its end and cells that the line before has, as after a broken download."""
        if len(self.file.unfinished) == 2 and width > 2:
            before, last = (line.count(self.mark) for line in self.file.unfinished)
            if 1 < last < min(before, width - 1) and self.file.unfinished[1].rstrip(self.mark + ".")[-1:].isdigit():
                warn(f"{self.name}, row {self.file.length}: the file ends in the middle of this row. Is it complete?")

    def _split(self, records: dict[int, str], width: int, columns: Sequence[int]) -> pd.DataFrame:
        text = "\n".join([self.mark.join(map(str, range(width))), *records.values(), ""])
        try:
            frame = pd.read_csv(
                io.BytesIO(text.encode()),
                sep=self.mark,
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
        """Yield each row's number and text. A quoted cell may run over several lines."""
        lines = enumerate(self.file.lines(), 1)
        for number, line in lines:
            if not line or ("#" in line and COMMENT.match(line)):
                continue
            if '"' in line and line.count('"') % 2:
                line = self._complete(number, line, lines)
            if not (line.startswith('"#') and COMMENT.match(line, 1)):
                yield number, line

    def _complete(self, number: int, first: str, following: Iterator[tuple[int, str]]) -> str:
        """Join the lines of a row, unless its quotation marks swallow other rows."""
        taken: list[str] = []

        def feed() -> Iterator[str]:
            for line in itertools.chain([first], (line for _, line in following)):
                taken.append(line)
                yield line + "\n"
            raise csv.Error

        def split(lines: Iterator[str] | list[str]) -> list[str]:
            return next(csv.reader(lines, delimiter=self.mark, skipinitialspace=True))

        def is_data(line: str) -> bool:
            parts = line.split(self.mark)
            return len(parts) > 1 and any(re.fullmatch(r"[-+]?\d[\d.,]*%?", part) for part in parts)

        try:
            if not any(is_data(line) for text in split(feed()) for line in text.split("\n")[1:]):
                return "\n".join(taken)
        except csv.Error:
            pass
        place = Cell(self.name, number, first[: first.rindex('"')].count(self.mark) + 1, first)
        raise place.error("a quotation mark opens here and swallows the rows that follow. Close or remove it.")
