"""The cases of a study, and `run_cases`, which runs them in this process or on Dask and saves each as it finishes.

A saved case carries a fingerprint, a hash of everything that decides its numbers. A later run reuses the file if the
fingerprint is the same.
"""

from __future__ import annotations

import contextlib
import functools
import json
from collections.abc import Generator, Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import attrs

from iamkit._assembly.variables import scenario_variables
from iamkit._basics.errors import IamkitError
from iamkit._basics.field import as_names
from iamkit._basics.introspection.dependencies import Digests
from iamkit._basics.introspection.packages import digest
from iamkit._basics.progress import Progress
from iamkit._basics.resources import check_cases
from iamkit._basics.warnings import restoring_filters
from iamkit._engine.plan import Plan, Sampling, resolve_sampling
from iamkit._files.disk import PathLike
from iamkit._scenario.result import Result, as_saved
from iamkit._scenario.scenario import Scenario, assembly_of
from iamkit._study import store
from iamkit._study.case_warnings import repeat_warnings, warnings_to_save
from iamkit._study.executors.threads import Task, run_in_threads
from iamkit._study.fingerprint import differences, fingerprint, scenario_dependencies
from iamkit._study.folder import lock_folder
from iamkit._study.report.output_files import register_cases

if TYPE_CHECKING:
    from dask.distributed import Client

_Outcomes: TypeAlias = Generator[tuple[str, Result | str], None, None]
"""The name of each case as it finishes, with its result or the text of its error."""

_LARGE_CASE = 10**7  # paths × steps, above which a case may not fit in memory
_NO_WARNINGS = "[]"  # as JSON
# Marks a result that a worker computed with other inputs than this process has. It is removed before saving.
_DIFFERS_ON_WORKER = "differs_on_worker"


def _names_field(argument: str, default: tuple[str, ...] | None = None) -> Any:
    """Declare a keyword-only field that holds names of variables, or None."""
    converter = attrs.converters.optional(functools.partial(as_names, argument=argument))
    return attrs.field(default=default, converter=converter, kw_only=True)


@attrs.frozen
class Case:
    """One run of a study: a scenario, whether to optimise it, and the arguments of `Scenario.simulate`.

    A scenario in which nothing is random ignores `paths`, `seed` and `sampling`, and keeps every variable unless
    `means` is given. So all cases of a study can take the same arguments.

    Args:
        scenario: The scenario to run.
        optimize: Whether to fit the policies with `Scenario.optimize`, or to simulate them as they stand.
        paths: The number of Monte Carlo paths. The default is that of `Scenario.simulate`.
        seed: The seed of all random draws.
        keep: The variables to keep for every path. By default all, unless `bands` or `means` is given.
        bands: The variables for which to add `<name>_band`, the 10th and 90th percentile over paths.
        means: The variables to give as a mean over paths. By default, all that are not kept.
        sampling: `"sobol"`, `"latin_hypercube"` or `"tree"`, as in `Scenario.simulate`.

    Raises:
        IamkitError: An argument is invalid, or names a variable that the scenario does not have.
    """

    scenario: Scenario
    optimize: bool = attrs.field(default=True, kw_only=True)
    paths: int | None = attrs.field(default=None, kw_only=True)
    seed: int = attrs.field(default=0, kw_only=True)
    keep: Iterable[str] | None = _names_field("keep")
    bands: Iterable[str] | None = _names_field("bands", ())
    means: Iterable[str] | None = _names_field("means")
    sampling: Sampling = attrs.field(default="sobol", kw_only=True)

    def __attrs_post_init__(self) -> None:
        assembly = assembly_of(self.scenario, "Case")
        if not isinstance(self.optimize, bool):
            raise IamkitError(f"`optimize` is {self.optimize!r}. Give True or False.")
        resolve_sampling(assembly, self.paths, self.seed, self.sampling)  # raises if one of them is invalid
        variables = scenario_variables(assembly, assembly.setting())
        for argument in ("keep", "bands", "means"):
            for name in getattr(self, argument) or ():
                if name not in variables:
                    raise IamkitError.unknown("variable", name, variables, argument)


class CaseResults(Mapping[str, Result]):
    """What `run_cases` returns: a read-only mapping from the name of each finished case to its `Result`.

    A result is read from its file when it is asked for. It is the result as it was when the case ran, even if a later
    study has moved the file to `earlier/`. Asking for a failed case raises a `KeyError` that gives the reason, and
    asking for one whose file is gone raises an `IamkitError`.

    Attributes:
        errors: The reason for each case that failed, by name. These cases are not among the keys.
        reused: The names of the cases that were already finished and did not run again.
    """

    def __init__(
        self,
        files: dict[str, Path],
        errors: dict[str, str],
        reused: list[str],
        fingerprints: Mapping[str, str] | None = None,
        recent: store.ResultCache | None = None,
    ) -> None:
        self.errors = errors
        self.reused = reused
        self._files = files
        self._fingerprints = fingerprints or {}
        self._cache = recent or store.ResultCache()

    def __getitem__(self, name: str) -> Result:
        if name in self.errors:
            raise KeyError(f"{name} failed: {self.errors[name]}")
        file = self._files[name]
        cached = self._cache.get(file)
        if cached is not None:
            return cached
        return store.load_case(file, self._fingerprints.get(name))

    def __contains__(self, name: object) -> bool:
        return name in self._files

    def __iter__(self) -> Iterator[str]:
        return iter(self._files)

    def __len__(self) -> int:
        return len(self._files)

    def __repr__(self) -> str:
        return f"CaseResults({len(self)} finished, {len(self.reused)} of them reused; {len(self.errors)} failed)"

    def _subset(self, names: Iterable[str]) -> CaseResults:
        """Return those of the named cases that have finished, without reading their files."""
        files = {name: self._files[name] for name in names if name in self}
        return CaseResults(files, {}, [], self._fingerprints, self._cache)

    def check(self) -> None:
        """Make sure that every case has finished.

        Raises:
            IamkitError: Some cases failed. The message lists each with its reason.
        """
        if self.errors:
            listing = "".join(f"\n  {name}: {error}" for name, error in self.errors.items())
            total = len(self) + len(self.errors)
            raise IamkitError(
                f"{len(self.errors)} of {total} cases failed. The others are saved and will not run again.{listing}"
            )


def run_cases(cases: Mapping[str, Case], out: PathLike, *, client: Client | None = None) -> CaseResults:
    """Run cases and write each to its own NetCDF file in `out` as soon as it finishes.

    A case is reused, and repeats its warnings, if its file is intact and its scenario, arguments, code and data
    are unchanged. A file that is superseded moves to `earlier/`. A failed case does not stop the others.

    Args:
        cases: The cases by name.
        out: The folder for the files. It is made if it does not exist.
        client: A `dask.distributed.Client`. By default the cases run in this process, a few at a time. Only this
            process writes, so workers need the same packages but no shared file system.

    Returns:
        The results of the finished cases by name. Its `errors` give the reason for each case that failed.

    Raises:
        IamkitError: `cases` is not a mapping from names to cases, or has too many. The folder cannot be written to,
            or another study is writing to it. A large case would not fit in this machine's memory. The client is
            not running, or is closed during the run.
    """
    _check_argument(cases)
    class_digests: dict[type, Digests] = {}  # shared by the cases, so that each class is read once
    cache = store.ResultCache()
    failures: dict[str, str] = {}
    saved_warnings: dict[str, str] = {}
    with lock_folder(out) as folder:
        files = {name: folder / store.file_name(name) for name in cases}
        fingerprints = {name: _case_fingerprint(case, class_digests) for name, case in cases.items()}
        register_cases(folder, files.values())

        # 1. Reuse the cases that are already saved under the same fingerprint.
        reused: list[str] = []
        to_run: dict[str, Case] = {}
        for name, case in cases.items():
            attributes = store.reuse(files[name], fingerprints[name])
            if attributes is None:
                to_run[name] = case
            else:
                reused.append(name)
                saved_warnings[name] = attributes.get("warnings", _NO_WARNINGS)

        # 2. Run the others, and save each as it finishes.
        outcomes = _run_locally(to_run) if client is None else _run_on_dask(to_run, class_digests, client)
        with Progress("Running cases", len(to_run)) as progress, contextlib.closing(outcomes):
            for name, outcome in outcomes:
                if isinstance(outcome, str):
                    failures[name] = outcome
                else:
                    differs_on_worker = outcome.data.attrs.pop(_DIFFERS_ON_WORKER, False)
                    if differs_on_worker or not fingerprints[name]:
                        fingerprints[name] = _content_hash(outcome)
                    outcome.data.attrs |= {"case": name, "fingerprint": fingerprints[name]}
                    cache.add(files[name], store.save(outcome, files[name]))
                    saved_warnings[name] = outcome.data.attrs.get("warnings", _NO_WARNINGS)
                del outcome  # free its memory before the next case needs its own
                progress.advance(f"(finished: {name})")

    # 3. Give the warnings in the order of the cases. One that the user's filters make an error fails its case.
    errors: dict[str, str] = {}
    for name in cases:
        reason = failures.get(name) or repeat_warnings(name, saved_warnings.get(name, _NO_WARNINGS))
        if reason:
            errors[name] = reason
    finished = {name: file for name, file in files.items() if name not in errors}
    return CaseResults(finished, errors, [name for name in reused if name in finished], fingerprints, cache)


def _check_argument(cases: object) -> None:
    """Refuse anything but a mapping from names to cases, and one with too many cases."""
    if not isinstance(cases, Mapping) or not all(
        isinstance(name, str) and isinstance(case, Case) for name, case in cases.items()
    ):
        raise IamkitError('run_cases takes a dict of cases by name, such as {"optimal": iamkit.Case(scenario)}.')
    check_cases(len(cases), "This study")


def _run_locally(cases: Mapping[str, Case]) -> _Outcomes:
    """Run cases in threads of this process."""
    for case in cases.values():
        if (case.paths or 0) * len(case.scenario.grid) > _LARGE_CASE:
            # Making the plan raises if memory will not do, and so says it before any case has taken time.
            Plan(assembly_of(case.scenario), **_run_arguments(case))
    tasks = {}
    for name, case in cases.items():
        structure = assembly_of(case.scenario).flatten()[0]
        tasks[name] = Task(functools.partial(_run_case, case), structure, _estimate_memory(case))
    with restoring_filters():
        yield from run_in_threads(tasks)


def _run_on_dask(cases: Mapping[str, Case], class_digests: dict[type, Digests], client: Client) -> _Outcomes:
    """Run cases on a Dask cluster. Each travels with the digests of its dependencies, for the worker to compare."""
    from iamkit._study.executors.dask import run_on_cluster

    tasks = {}
    for name, case in cases.items():
        digests = scenario_dependencies(assembly_of(case.scenario), class_digests)
        tasks[name] = functools.partial(_run_case_on_worker, case, digests)
    yield from run_on_cluster(client, tasks)


def _estimate_memory(case: Case) -> int:
    """Estimate the bytes that a case holds for its paths. A `Plan` knows exactly, but takes long to make."""
    arguments = _run_arguments(case)
    assembly = assembly_of(case.scenario)
    named = [*(arguments["keep"] or ()), *arguments.get("bands", ())]
    keeps_everything = arguments["keep"] is None and not named and arguments.get("means") is None
    variables = len(scenario_variables(assembly, assembly.setting())) if keeps_everything else len(named)

    steps = len(assembly.grid)
    regions = max(len(assembly.model.regions), 1)
    paths = arguments["paths"] or 1
    if arguments["sampling"] == "tree":
        paths *= (steps + 1) ** len(assembly.event_locations())  # each event falls in one of the steps, or never
    return 8 * paths * steps * regions * (variables + 2)


def _run_arguments(case: Case) -> dict[str, Any]:
    """Return the checked keyword arguments for `simulate` or `optimize`.

    A study gives its number of paths and its seed to all cases. A deterministic case gets fixed values in their place,
    so that its fingerprint does not depend on them.
    """
    paths, seed, sampling = resolve_sampling(assembly_of(case.scenario), case.paths, case.seed, case.sampling)
    outputs = {"keep": case.keep, "bands": case.bands or (), "means": case.means}
    if paths is not None:
        return {"paths": paths, "seed": seed, "sampling": sampling, **outputs}
    no_draws = {"paths": None, "seed": 0, "sampling": "sobol"}
    if case.means is None:
        return {**no_draws, "keep": None}
    return {**no_draws, **outputs}


def _run_case(case: Case, *extra_warnings: str) -> Result | str:
    """Return the result of a case, with its warnings as JSON in the attribute `warnings`, or the text of its error."""
    run = case.scenario.optimize if case.optimize else case.scenario.simulate
    try:
        with warnings_to_save() as caught:
            result = run(**_run_arguments(case))
    except IamkitError as error:
        return str(error)
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    all_warnings = caught + [("IamkitWarning", text) for text in extra_warnings]
    if all_warnings:
        result.data.attrs["warnings"] = json.dumps(all_warnings)
    return result


def _run_case_on_worker(case: Case, client_digests: Digests) -> Result | str:
    """Run a case on a Dask worker, after comparing what it depends on there with what it depends on at the client.

    Other code fails the case, since its numbers would be saved under the fingerprint of the client's code. Another
    value or input gives a warning, and a result that is never reused.
    """
    worker_digests = scenario_dependencies(assembly_of(case.scenario), {})
    other_code = differences(client_digests, worker_digests, "code")
    if other_code:
        module = other_code[0].module
        return f"The worker has another version of {module}. Install the same one there as here, and restart it."

    mismatches = []
    for kind in ("value", "input"):
        for dependency in differences(client_digests, worker_digests, kind):
            name = ".".join(part for part in (dependency.module, dependency.name) if part)
            mismatches.append(f"{name} differs on the worker, whose own was used. Make the two agree.")

    outcome = _run_case(case, *mismatches)
    if isinstance(outcome, str):
        return outcome
    if mismatches:
        outcome.data.attrs[_DIFFERS_ON_WORKER] = True
    # The scenario returns as data: unpickling a script's classes would overwrite the originals.
    return Result(*as_saved(outcome))


def _case_fingerprint(case: Case, class_digests: dict[type, Digests]) -> str:
    """Return the fingerprint of a case, which is empty if the case can never be reused."""
    assembly = assembly_of(case.scenario)
    arguments = [case.optimize, _run_arguments(case)]
    return fingerprint(assembly, arguments, scenario_dependencies(assembly, class_digests))


def _content_hash(result: Result) -> str:
    """Hash the scenario and numbers of a result that can never be reused, to tell it from others of the same name."""
    array_digests = [digest(array.values.tobytes()) for array in result.data.data_vars.values()]
    return digest(json.dumps(as_saved(result).scenario), *array_digests)
