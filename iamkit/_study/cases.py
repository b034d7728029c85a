"""Runs the cases of a study, here or on Dask, so that no finished case is ever lost."""

from __future__ import annotations

import functools
import hashlib
import json
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs

from iamkit._assembly.catalogue import catalogue
from iamkit._basics.errors import IamkitError, warn
from iamkit._basics.field import as_names
from iamkit._basics.progress import Progress
from iamkit._basics.resources import check_cases
from iamkit._engine.plan import Plan, draws_in_use
from iamkit._files.description import describe_scenario, packages
from iamkit._files.disk import PathLike, prepare_folder
from iamkit._files.netcdf import read_attribute
from iamkit._scenario.result import Result, as_saved, load
from iamkit._scenario.scenario import Scenario, assembly_of


def _names(argument: str, default: Any = None) -> Any:
    converter = attrs.converters.optional(functools.partial(as_names, argument=argument))
    return attrs.field(default=default, converter=converter, kw_only=True)


@attrs.frozen
class Case:
    """One run of a study: a scenario, whether to optimise it, and the arguments of `Scenario.simulate`."""

    scenario: Scenario
    optimize: bool = attrs.field(default=True, kw_only=True)
    paths: int | None = attrs.field(default=None, kw_only=True)
    seed: int = attrs.field(default=0, kw_only=True)
    keep: Iterable[str] | None = _names("keep")
    bands: Iterable[str] | None = _names("bands", ())
    means: Iterable[str] | None = _names("means")
    sampling: Any = attrs.field(default="sobol", kw_only=True)

    def __attrs_post_init__(self) -> None:
        assembly = assembly_of(self.scenario, "Case")
        if not isinstance(self.optimize, bool):
            raise IamkitError(f"`optimize` is {self.optimize!r}. Give True or False.")
        _options(self)
        variables = catalogue(assembly, assembly.setting())
        for argument in ("keep", "bands", "means"):
            for name in getattr(self, argument) or ():
                if name not in variables:
                    raise IamkitError.unknown("variable", name, variables, argument)


class CaseResults(Mapping[str, Result]):
    """The finished cases by name, each read from its file when asked for.

    Attributes:
        errors: The reason for each case that failed. These are not among the keys.
        reused: The cases that were already finished and did not run again.
    """

    def __init__(self, files: dict[str, Path], errors: dict[str, str], reused: list[str]) -> None:
        self._files, self.errors, self.reused = files, errors, reused

    def __getitem__(self, name: str) -> Result:
        if name in self.errors:
            raise KeyError(f"{name} failed: {self.errors[name]}")
        return load(self._files[name])

    def __contains__(self, name: object) -> bool:
        return name in self._files

    def __iter__(self) -> Iterator[str]:
        return iter(self._files)

    def __len__(self) -> int:
        return len(self._files)

    def __repr__(self) -> str:
        return f"CaseResults({len(self)} finished, {len(self.reused)} of them reused; {len(self.errors)} failed)"

    def check(self) -> None:
        """Raise an `IamkitError` that lists the failed cases, if there are any."""
        if self.errors:
            listing = "".join(f"\n  {name}: {error}" for name, error in self.errors.items())
            total = len(self) + len(self.errors)
            raise IamkitError(
                f"{len(self.errors)} of {total} cases failed. The others are saved and will not run again.{listing}"
            )


def run_cases(cases: Mapping[str, Case], out: PathLike, *, client: Any = None) -> CaseResults:
    """Run cases and write each to its own NetCDF file in `out` as soon as it finishes.

    A case is skipped if its file came from the same scenario, arguments and source code. A failed
    case does not stop the others; see `CaseResults.errors`.

    Args:
        cases: The cases by name.
        out: The folder.
        client: A `dask.distributed.Client`. By default the cases run in this process. Only this
            process writes, so workers need the same packages but no shared file system.
    """
    if not (isinstance(cases, Mapping) and all(isinstance(k, str) and isinstance(v, Case) for k, v in cases.items())):
        raise IamkitError('run_cases takes a dict of cases by name, such as {"optimal": iamkit.Case(scenario)}.')
    check_cases(len(cases), "This study")
    folder = prepare_folder(out)
    files = {name: folder / _file_name(name) for name in cases}
    prints = {name: _fingerprint(case) for name, case in cases.items()}
    reused = [name for name in cases if prints[name] and read_attribute(files[name], "fingerprint") == prints[name]]
    waiting = {name: case for name, case in cases.items() if name not in reused}
    errors = {}
    if client is None:
        for case in waiting.values():
            if (case.paths or 0) * len(case.scenario.grid) > 10**7:  # large enough that memory may not do
                Plan(assembly_of(case.scenario), **_options(case))
        outcomes: Iterator[tuple[str, Result | str]] = ((name, _attempt(case)) for name, case in waiting.items())
    else:
        from iamkit._study.cluster import run_on_cluster

        tasks = {name: functools.partial(_attempt_there, case, _sources(case)) for name, case in waiting.items()}
        outcomes = run_on_cluster(client, tasks)
    with Progress("Running cases", len(waiting)) as progress:
        for name, outcome in outcomes:
            if isinstance(outcome, str):
                errors[name] = outcome
            else:
                outcome.data.attrs |= {"case": name, "fingerprint": prints[name]}
                outcome.save(files[name])
                if client is not None and outcome.failures:  # the run's own warning stayed on the worker
                    warn(f"{name}: {len(outcome.failures):,} paths failed and are left out. See its `failures`.")
            del outcome  # before the next case claims its own memory
            progress.advance(f"(finished: {name})")
    return CaseResults({name: file for name, file in files.items() if name not in errors}, errors, reused)


def _options(case: Case) -> dict[str, Any]:
    """Return the checked arguments of a case. A study gives its paths to all cases, but only random ones have any."""
    paths, seed, sampling = draws_in_use(assembly_of(case.scenario), case.paths, case.seed, case.sampling)
    outputs = {"keep": case.keep, "bands": case.bands or (), "means": case.means}
    if paths is None:
        return {"paths": None, "seed": 0, "sampling": "sobol"} | (outputs if case.means is not None else {"keep": None})
    return {"paths": paths, "seed": seed, "sampling": sampling} | outputs


def _attempt(case: Case) -> Result | str:
    """Return the result of a case, or what went wrong."""
    run = case.scenario.optimize if case.optimize else case.scenario.simulate
    try:
        return run(**_options(case))
    except Exception as error:
        return str(error) if isinstance(error, IamkitError) else f"{type(error).__name__}: {error}"


def _attempt_there(case: Case, expected: dict[str, str]) -> Result | str:
    """Run a case on a worker, unless other code there would give other numbers under this code's fingerprint."""
    for package, found in _sources(case).items():
        # A script's own classes travel with the case, and the worker's main module is Dask's.
        if package != "__main__" and found and expected[package] not in ("", found):
            return f"The worker has another version of {package}. Install the same one there as here, and restart it."
    if isinstance(outcome := _attempt(case), str):
        return outcome
    # The scenario returns as data: unpickling a script's classes would overwrite the originals.
    return Result(*as_saved(outcome))


def _file_name(name: str) -> str:
    if re.fullmatch(r"[a-z0-9_]{4,80}", name):
        return f"{name}.nc"
    # The hash keeps apart names that differ only in case or punctuation.
    readable = re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_")[:80] or "case"
    return f"{readable}-{hashlib.sha256(name.encode()).hexdigest()[:8]}.nc"


def _fingerprint(case: Case) -> str:
    """Hash all that decides a result, or return nothing if part of it cannot be seen."""
    sources = _sources(case)
    text = json.dumps([describe_scenario(assembly_of(case.scenario)), case.optimize, _options(case), sources])
    return hashlib.sha256(text.encode()).hexdigest() if all(sources.values()) and '{"code":' not in text else ""


def _sources(case: Case) -> dict[str, str]:
    return {
        name: _source_hash(name)
        for name in sorted(packages(describe_scenario(assembly_of(case.scenario))) | {"iamkit"})
    }


@functools.cache
def _source_hash(package: str) -> str:
    if not (origin := getattr(sys.modules.get(package), "__file__", None)) or not Path(origin).is_file():
        return ""
    files = sorted(Path(origin).parent.rglob("*.py")) if Path(origin).stem == "__init__" else [Path(origin)]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files).replace(b"\r\n", b"\n")).hexdigest()
