"""The files of a report.

A manifest in the folder lists the files that the report has written. The next report moves those to a dated subfolder
of `earlier/`, so that no stale file looks current.
"""

from __future__ import annotations

import contextlib
import filecmp
import json
import time
import weakref
from collections.abc import Iterable
from pathlib import Path

from iamkit._basics.errors import IamkitError
from iamkit._files.disk import PathLike, write_bytes
from iamkit._study.folder import EARLIER, discard, lock_folder, move
from iamkit._study.store import archive_other_cases

_MANIFEST = ".iamkit.json"
_TABLES_OF_1_0 = ("summary.csv", "settings.csv", "failures.csv", "claims.csv", "iamc.csv")

# For each folder, the report of this process that has locked it.
_open_reports: weakref.WeakValueDictionary[Path, OutputFiles] = weakref.WeakValueDictionary()


class OutputFiles:
    """Locks the folder of a report, writes files to it, and lists them in the manifest."""

    def __init__(self, out: PathLike) -> None:
        self._lock = contextlib.ExitStack()
        weakref.finalize(self, self._lock.close)
        self.folder = self._lock.enter_context(lock_folder(out))
        self._names: list[str] | None = None  # the manifest; None until this report first changes the folder
        self._case_files: set[Path] = set()
        self._archive = self.folder  # where the previous report goes; chosen at the first change
        self._superseded = False
        # The same thread may start again, as after an error in a notebook.
        previous = _open_reports.get(self.folder)
        if previous is not None:
            previous._superseded = True
            previous.release()
        _open_reports[self.folder] = self

    def write(self, name: str, content: bytes) -> None:
        write_bytes(self.reserve(name), content)

    def reserve(self, name: str) -> Path:
        """Enter a file in the manifest, and return the path to write it to."""
        names = self._prepare()
        file = self.folder / name
        if name not in names:
            if file.is_file():  # no report wrote it, but it is in the way
                move(file, self._archive / name)
            names.append(name)
            write_bytes(self.folder / _MANIFEST, json.dumps(names).encode())
        return file

    def add_cases(self, folder: Path, files: Iterable[Path]) -> None:
        """Count these files as cases of this report, and archive the cases in `folder` that are not."""
        self._prepare()
        self._case_files.update(files)
        archive_other_cases(folder, self._case_files)

    def finish(self) -> None:
        """Remove the archived files that came out the same again, and unlock the folder."""
        for name in self._prepare():
            with contextlib.suppress(OSError):
                if filecmp.cmp(self.folder / name, self._archive / name, shallow=False):
                    discard(self._archive / name, self.folder)
        self.release()

    def release(self) -> None:
        """Unlock the folder."""
        if _open_reports.get(self.folder) is self:
            del _open_reports[self.folder]
        self._lock.close()

    def _prepare(self) -> list[str]:
        """Make the folder ready for a change, and return the names of the files that this report has written."""
        if _open_reports.get(self.folder) is not self:  # more is added after the page was written
            self._lock_again()
        if self._names is None:
            self._archive_previous_report()
            self._names = []
        return self._names

    def _lock_again(self) -> None:
        """Lock the folder after `release`, unless another report has used it in the meantime."""
        if self._superseded or self.folder in _open_reports or self._manifest_has_changed():
            raise IamkitError(f"A later report has taken over {self.folder}. Use that one, or another folder.")
        self._lock.enter_context(lock_folder(self.folder))
        _open_reports[self.folder] = self

    def _manifest_has_changed(self) -> bool:
        return self._names is not None and self._names != _read_manifest(self.folder)

    def _archive_previous_report(self) -> None:
        self._archive = _new_archive_folder(self.folder)
        for name in _read_manifest(self.folder):
            file = self.folder / name
            if file.is_file() and file.resolve().is_relative_to(self.folder):
                move(file, self._archive / name)
        write_bytes(self.folder / _MANIFEST, b"[]")


def register_cases(folder: Path, files: Iterable[Path]) -> None:
    """Tell the open report of this folder or of its parent, if there is one, which case files are current."""
    report = _open_reports.get(folder) or _open_reports.get(folder.parent)
    if report is not None:
        report.add_cases(folder, files)


def _new_archive_folder(folder: Path) -> Path:
    """Return a path in `earlier/` that does not exist yet and is named for the present time."""
    timestamp = time.strftime("%Y-%m-%d_%H%M%S")
    archive = folder / EARLIER / timestamp
    number = 0
    while archive.exists():
        number += 1
        archive = folder / EARLIER / f"{timestamp}_{number}"
    return archive


def _read_manifest(folder: Path) -> list[str]:
    """Return the names of the files of the report that is in a folder."""
    with contextlib.suppress(OSError, ValueError, TypeError):
        return [str(name) for name in json.loads((folder / _MANIFEST).read_bytes())]
    return _files_of_release_1_0(folder)


def _files_of_release_1_0(folder: Path) -> list[str]:
    """Recognise a report of iamkit 1.0, which has no manifest: its page names iamkit, and a figure has three files."""
    page = folder / "report.html"
    if not (page.is_file() and b"iamkit" in page.read_bytes()):
        return []
    names = ["report.html", *_TABLES_OF_1_0]
    for png in folder.glob("figures/*.png"):
        figure_files = [f"figures/{png.stem}.{suffix}" for suffix in ("png", "pdf", "csv")]
        if all((folder / name).is_file() for name in figure_files):
            names += figure_files
    return names
