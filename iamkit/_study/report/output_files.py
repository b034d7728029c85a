"""The files of a report. Those of the report before move to `earlier/`, so that none looks current."""

from __future__ import annotations

import contextlib
import filecmp
import itertools
import json
import time
import weakref
from collections.abc import Iterable
from pathlib import Path

from iamkit._basics.errors import IamkitError
from iamkit._files.disk import PathLike, write_bytes
from iamkit._study.folder import EARLIER, claim, discard, move
from iamkit._study.store import set_aside_others

_LISTING = ".iamkit.json"
_TABLES_OF_1_0 = ("summary.csv", "settings.csv", "failures.csv", "claims.csv", "iamc.csv")

_open: weakref.WeakValueDictionary[Path, Outputs] = weakref.WeakValueDictionary()


class Outputs:
    """Holds a folder, and lists in it each file that it writes."""

    def __init__(self, out: PathLike) -> None:
        self._held = contextlib.ExitStack()
        weakref.finalize(self, self._held.close)
        self.folder = self._held.enter_context(claim(out))
        self._names: list[str] | None = None
        self._cases: set[Path] = set()
        self._earlier = self.folder
        self._superseded = False
        # The same thread may start again, as after an error in a notebook.
        if before := _open.get(self.folder):
            before._superseded = True
            before.release()
        _open[self.folder] = self

    def write(self, name: str, content: bytes) -> None:
        write_bytes(self.reserve(name), content)

    def reserve(self, name: str) -> Path:
        """Return the path for a file of the report."""
        names = self._begin()
        if name not in names:
            if (self.folder / name).is_file():  # not ours, but in the way
                move(self.folder / name, self._earlier / name)
            names.append(name)
            write_bytes(self.folder / _LISTING, json.dumps(names).encode())
        return self.folder / name

    def finish(self) -> None:
        """Drop the earlier files that came out the same again, and let go of the folder."""
        for name in self._begin():
            with contextlib.suppress(OSError):
                if filecmp.cmp(self.folder / name, self._earlier / name, shallow=False):
                    discard(self._earlier / name, self.folder)
        self.release()

    def release(self) -> None:
        if _open.get(self.folder) is self:
            del _open[self.folder]
        self._held.close()

    def _begin(self) -> list[str]:
        """Before the first change to the folder, clear it of the report before. Return this one's files."""
        if _open.get(self.folder) is not self:  # more is added after the page was written
            if self._superseded or self.folder in _open or self._names not in (None, _listed(self.folder)):
                raise IamkitError(f"A later report has taken over {self.folder}. Use that one, or another folder.")
            self._held.enter_context(claim(self.folder))
            _open[self.folder] = self
        if self._names is None:
            stamp = time.strftime("%Y-%m-%d_%H%M%S")
            places = (self.folder / EARLIER / f"{stamp}{f'_{k}' * bool(k)}" for k in itertools.count())
            self._earlier = next(place for place in places if not place.exists())
            for name in _listed(self.folder):
                if (file := self.folder / name).is_file() and file.resolve().is_relative_to(self.folder):
                    move(file, self._earlier / name)
            write_bytes(self.folder / _LISTING, b"[]")
            self._names = []
        return self._names


def announce_cases(folder: Path, files: Iterable[Path]) -> None:
    """Tell the open report, if there is one, which cases in this folder are its own. The others move away."""
    if report := _open.get(folder) or _open.get(folder.parent):
        report._begin()
        report._cases.update(files)
        set_aside_others(folder, report._cases)


def _listed(folder: Path) -> list[str]:
    """Return the files of the report that is in a folder."""
    with contextlib.suppress(OSError, ValueError, TypeError):
        return [str(name) for name in json.loads((folder / _LISTING).read_bytes())]
    # iamkit 1.0 kept no list. Its figures came in threes, and its page names it.
    page = folder / "report.html"
    if not (page.is_file() and b"iamkit" in page.read_bytes()):
        return []
    threes = [[f"figures/{png.stem}.{end}" for end in ("png", "pdf", "csv")] for png in folder.glob("figures/*.png")]
    figures = [name for three in threes if all((folder / name).is_file() for name in three) for name in three]
    return ["report.html", *_TABLES_OF_1_0, *figures]
