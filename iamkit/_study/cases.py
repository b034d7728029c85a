"""Runs the cases of a study, here or on Dask, so that no finished case is ever lost."""

from __future__ import annotations

import contextlib
import functools
import json
from collections.abc import Generator, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs

from iamkit._assembly.variables import scenario_variables
from iamkit._basics.errors import IamkitError
from iamkit._basics.field import as_names
from iamkit._basics.introspection.dependencies import Digests
from iamkit._basics.introspection.packages import digest
from iamkit._basics.progress import Progress
from iamkit._basics.resources import check_cases
from iamkit._basics.warnings import restoring_filters
from iamkit._engine.plan import Plan, resolve_sampling
from iamkit._files.disk import PathLike
from iamkit._scenario.result import Result, as_saved
from iamkit._scenario.scenario import Scenario, assembly_of
from iamkit._study import store
from iamkit._study.case_warnings import repeat_warnings, warnings_to_save
from iamkit._study.executors.threads import Task, run_in_threads
from iamkit._study.fingerprint import differences, fingerprint, scenario_dependencies
from iamkit._study.folder import claim
from iamkit._study.report.output_files import announce_cases

_Outcomes = Generator[tuple[str, Result | str], None, None]  # a result or what went wrong, by name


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
        variables = scenario_variables(assembly, assembly.setting())
        for argument in ("keep", "bands", "means"):
            for name in getattr(self, argument) or ():
                if name not in variables:
                    raise IamkitError.unknown("variable", name, variables, argument)


class CaseResults(Mapping[str, Result]):
    """The finished cases by name, each read from its file when asked for, as it was when it ran.

    Attributes:
        errors: The reason for each case that failed. These are not among the keys.
        reused: The cases that were already finished and did not run again.
    """

    def __init__(
        self,
        files: dict[str, Path],
        errors: dict[str, str],
        reused: list[str],
        fingerprints: Mapping[str, str] | None = None,
        recent: store.Recent | None = None,
    ) -> None:
        self._recent = recent or store.Recent()
        self._files, self.errors, self.reused, self._fingerprints = files, errors, reused, fingerprints or {}

    def __getitem__(self, name: str) -> Result:
        if name in self.errors:
            raise KeyError(f"{name} failed: {self.errors[name]}")
        return self._recent.get(self._files[name]) or store.fetch(self._files[name], self._fingerprints.get(name))

    def __contains__(self, name: object) -> bool:
        return name in self._files

    def __iter__(self) -> Iterator[str]:
        return iter(self._files)

    def __len__(self) -> int:
        return len(self._files)

    def __repr__(self) -> str:
        return f"CaseResults({len(self)} finished, {len(self.reused)} of them reused; {len(self.errors)} failed)"

    def _among(self, names: Iterable[str]) -> CaseResults:
        files = {name: self._files[name] for name in names if name in self}
        return CaseResults(files, {}, [], self._fingerprints, self._recent)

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

    A case is reused, and repeats its warnings, if its file is whole and its scenario, arguments, code and data
    are unchanged. A file that is superseded moves to `earlier/`. A failed case does not stop the others;
    see `CaseResults.errors`. A folder that another study is writing to is refused.

    Args:
        cases: The cases by name.
        out: The folder.
        client: A `dask.distributed.Client`. By default the cases run in this process, a few at a time. Only this
            process writes, so workers need the same packages but no shared file system.
    """
    if not (isinstance(cases, Mapping) and all(isinstance(k, str) and isinstance(v, Case) for k, v in cases.items())):
        raise IamkitError('run_cases takes a dict of cases by name, such as {"optimal": iamkit.Case(scenario)}.')
    check_cases(len(cases), "This study")
    known: dict[type, Digests] = {}
    with claim(out) as folder:
        files = {name: folder / store.file_name(name) for name in cases}
        prints = {name: _fingerprint(case, known) for name, case in cases.items()}
        announce_cases(folder, files.values())
        found = {name: saved for name in cases if (saved := store.reuse(files[name], prints[name]))}
        waiting = {name: case for name, case in cases.items() if name not in found}
        failed: dict[str, str] = {}
        heard = {name: saved.get("warnings", "[]") for name, saved in found.items()}
        recent = store.Recent()
        outcomes = _here(waiting) if client is None else _there(waiting, known, client)
        with Progress("Running cases", len(waiting)) as progress, contextlib.closing(outcomes):
            for name, outcome in outcomes:
                if isinstance(outcome, str):
                    failed[name] = outcome
                else:
                    if outcome.data.attrs.pop("doubtful", False) or not prints[name]:
                        prints[name] = _identity(outcome)
                    outcome.data.attrs |= {"case": name, "fingerprint": prints[name]}
                    recent.note(files[name], store.save(outcome, files[name]))
                    heard[name] = outcome.data.attrs.get("warnings", "[]")
                del outcome  # before the next case claims its own memory
                progress.advance(f"(finished: {name})")
    errors = {name: why for name in cases if (why := failed.get(name) or repeat_warnings(name, heard.get(name, "[]")))}
    finished = {name: file for name, file in files.items() if name not in errors}
    return CaseResults(finished, errors, [name for name in found if name in finished], prints, recent)


def _here(cases: Mapping[str, Case]) -> _Outcomes:
    for case in cases.values():
        if (case.paths or 0) * len(case.scenario.grid) > 10**7:  # large enough that memory may not do
            Plan(assembly_of(case.scenario), **_options(case))
    tasks = {
        name: Task(functools.partial(_attempt, case), assembly_of(case.scenario).flatten()[0], _memory(case))
        for name, case in cases.items()
    }
    with restoring_filters():
        yield from run_in_threads(tasks)


def _there(cases: Mapping[str, Case], known: dict[type, Digests], client: Any) -> _Outcomes:
    from iamkit._study.executors.dask import run_on_cluster

    tasks = {
        name: functools.partial(_attempt_there, case, scenario_dependencies(assembly_of(case.scenario), known))
        for name, case in cases.items()
    }
    yield from run_on_cluster(client, tasks)


def _memory(case: Case) -> int:
    """Estimate the bytes that a case holds for its paths. Only a plan knows exactly, and it takes long to make."""
    options, assembly = _options(case), assembly_of(case.scenario)
    steps, named = len(assembly.grid), [*(options["keep"] or ()), *options.get("bands", ())]
    everything = options["keep"] is None and not named and options.get("means") is None
    variables = len(scenario_variables(assembly, assembly.setting())) if everything else len(named)
    branches = (steps + 1) ** len(assembly.events()) if options["sampling"] == "tree" else 1
    return 8 * (options["paths"] or 1) * branches * steps * max(len(assembly.model.regions), 1) * (variables + 2)


def _options(case: Case) -> dict[str, Any]:
    """Return the checked arguments of a case. A study gives its paths to all cases, but only random ones have any."""
    paths, seed, sampling = resolve_sampling(assembly_of(case.scenario), case.paths, case.seed, case.sampling)
    outputs = {"keep": case.keep, "bands": case.bands or (), "means": case.means}
    if paths is None:
        return {"paths": None, "seed": 0, "sampling": "sobol"} | (outputs if case.means is not None else {"keep": None})
    return {"paths": paths, "seed": seed, "sampling": sampling} | outputs


def _attempt(case: Case, *remarks: str) -> Result | str:
    """Return the result of a case with its warnings, or what went wrong."""
    run = case.scenario.optimize if case.optimize else case.scenario.simulate
    try:
        with warnings_to_save() as heard:
            result = run(**_options(case))
    except Exception as error:
        return str(error) if isinstance(error, IamkitError) else f"{type(error).__name__}: {error}"
    if heard := [*heard, *(("IamkitWarning", remark) for remark in remarks)]:
        result.data.attrs["warnings"] = json.dumps(heard)
    return result


def _attempt_there(case: Case, expected: Digests) -> Result | str:
    """Run a case on a worker, unless other code there would give other numbers under this code's fingerprint."""
    found = scenario_dependencies(assembly_of(case.scenario), {})
    for _, module, _ in differences(expected, found, "code"):
        return f"The worker has another version of {module}. Install the same one there as here, and restart it."
    doubts = [
        f"{'.'.join(filter(None, place))} differs on the worker, whose own was used. Make the two agree."
        for kind in ("value", "input")
        for _, *place in differences(expected, found, kind)
    ]
    if isinstance(outcome := _attempt(case, *doubts), str):
        return outcome
    if doubts:
        outcome.data.attrs["doubtful"] = True
    # The scenario returns as data: unpickling a script's classes would overwrite the originals.
    return Result(*as_saved(outcome))


def _fingerprint(case: Case, known: dict[type, Digests]) -> str:
    assembly = assembly_of(case.scenario)
    return fingerprint(assembly, [case.optimize, _options(case)], scenario_dependencies(assembly, known))


def _identity(result: Result) -> str:
    """Tell a result that can never be reused from others of its name, by its numbers."""
    arrays = (digest(array.values.tobytes()) for array in result.data.data_vars.values())
    return digest(json.dumps(as_saved(result).scenario), *arrays)
