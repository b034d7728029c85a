"""Turns what the user opens into the points from which the page can start."""

import functools
import json
import os
import re
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import attrs

import iamkit
from iamkit import Case, IamkitError, IamkitWarning, Model, Result, Scenario
from iamkit_explorer._edits import furnished
from iamkit_explorer._fields import installed, registered_name
from iamkit_explorer._recipe import RUN, Options, Recipe, plugins_of


@attrs.frozen(eq=False)
class Start:
    """One thing that was opened.

    Attributes:
        recipe: Its settings, unless its scenario cannot be rebuilt.
        scenario: The scenario as it was given.
        result: Its result, if it came with one.
        file: The result file or study file that it is from.
        case: Its name in a study file.
    """

    recipe: Recipe | None
    scenario: Scenario | None = None
    result: Result | None = None
    file: Path | None = None
    case: str | None = None


Starts = dict[str, Callable[[], Start]]
"""The page picks among these by name, so it never gives a path."""


def starts_of(source: Any) -> Starts:
    if source is None:
        return {"Fries and Quante": _paper}
    if isinstance(source, str | os.PathLike):
        return _at(Path(source).expanduser().resolve())
    named = source if isinstance(source, Mapping) else {type(source).__name__: source}
    if not named or not all(isinstance(each, Model | Scenario | Case | Result) for each in named.values()):
        raise IamkitError(
            f"explore cannot open this {type(source).__name__}. "
            "Give a model, a Scenario, a Case, a Result, a dict of these by name, or a path."
        )
    return {str(name): functools.partial(_given, each) for name, each in named.items()}


def _at(path: Path) -> Starts:
    if path.is_dir():
        return _in_folder(path)
    if path.suffix.lower() == ".toml":
        cases = iamkit.read_cases(path)
        return {name: functools.partial(_of_case, case, path, name) for name, case in cases.items()}
    return {path.stem: functools.partial(_of_result, iamkit.load(path), path)}


def _in_folder(folder: Path) -> Starts:
    """List the result that was computed first, then the others by name. Each is read when it is picked."""
    inner = folder / "cases" if (folder / "cases").is_dir() else folder
    files = sorted(inner.glob("*.nc"))
    if not files:
        raise IamkitError(f"{folder} holds no results. Give the folder of a study, a result file or a study file.")
    first = min(files, key=lambda file: file.stat().st_mtime)
    files.sort(key=lambda file: file != first)
    short = [re.sub(r"-[0-9a-f]{8}$", "", file.stem) for file in files]
    names = [name if short.count(name) == 1 else file.stem for name, file in zip(short, files, strict=True)]
    return {name: functools.partial(_of_file, file) for name, file in zip(names, files, strict=True)}


def _paper() -> Start:
    """The set-up of Fries and Quante: DICE-2016R in annual steps, with fixed savings and loans for abatement."""
    plugins = installed("plugins")
    scenario = Scenario(installed("models")["dice2016"](), iamkit.TimeGrid.regular(2015, 2515, step=1)).attach(
        iamkit.Constant("savings_rate", 0.259029014481802),
        iamkit.ConstantRate(0.015),
        iamkit.FreeForm("abatement_rate", upper=1.0),
        plugins["abatement_funding"](),
    )
    recipe = furnished(Recipe.of(scenario, Options()))
    recipe = recipe.added(plugins["ramp"](), on=False).added(iamkit.Limit("temperature", upper=3.0), on=False)
    return Start(recipe)


def _given(given: Model | Scenario | Case | Result) -> Start:
    if isinstance(given, Result):
        return _of_result(given)
    scenario = Scenario(given) if isinstance(given, Model) else given
    return _of_case(scenario if isinstance(scenario, Case) else Case(scenario))


def _of_case(case: Case, file: Path | None = None, name: str | None = None) -> Start:
    options = Options(optimize=case.optimize, paths=case.paths, seed=case.seed, sampling=case.sampling)
    return Start(furnished(Recipe.of(case.scenario, options)), case.scenario, None, file, name)


def _of_file(file: Path) -> Start:
    return _of_result(iamkit.load(file), file)


def _of_result(result: Result, file: Path | None = None) -> Start:
    for _, message in json.loads(result.data.attrs.get("warnings", "[]")):
        warnings.warn(message, IamkitWarning, stacklevel=1)
    try:
        scenario = result.scenario
    except IamkitError as error:
        warnings.warn(f"This result can be looked at, but not changed. {error}", IamkitWarning, stacklevel=1)
        return Start(None, None, result, file)
    draws = {name: result.data.attrs[name] for name in ("paths", "seed", "sampling") if name in result.data.attrs}
    recipe = furnished(Recipe.of(_without_private_numbers(scenario), Options(result.solver is not None, **draws)))
    if "deviation_gain" in result:
        message = "This is an equilibrium, so its policies are held. Optimising gives the cooperative optimum."
        warnings.warn(message, IamkitWarning, stacklevel=1)
        recipe = recipe.changed((RUN, "optimize"), False)
    return Start(recipe, scenario, result, file)


def _without_private_numbers(scenario: Scenario) -> Scenario:
    """Drop the metrics that a study made for itself, which no file can name, if they add nothing to draw or limit."""
    plugins, setting = plugins_of(scenario), iamkit.Setting(scenario.model, scenario.grid)
    if any(isinstance(plugin, iamkit.Constraint) or hasattr(plugin, "constraints") for plugin in plugins):
        return scenario
    private = {
        type(plugin)
        for plugin in plugins
        if type(plugin).__bases__ == (iamkit.Metric,)
        and not registered_name("plugins", type(plugin))
        and not any(variable.dims for variable in plugin.variables(setting).values())
    }
    return scenario.without(*private) if private else scenario
