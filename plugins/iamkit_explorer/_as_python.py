"""The Python that gives a view again."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from iamkit import Component, Independent, Model, Scenario, TimeGrid
from iamkit_explorer._fields import arguments, changes, plain
from iamkit_explorer._literals import UnwritableError, number, scipy_distribution
from iamkit_explorer._recipe import Recipe, plugins_of
from iamkit_explorer._session import View
from iamkit_explorer._sources import Start


def as_python(view: View) -> str:
    """Return a program that ends with the view's `result`."""
    start, recipe = view.start, view.recipe
    if view.scenario is None and start.file:
        return f"import iamkit\n\nresult = iamkit.load({str(start.file)!r})\n"
    if recipe is None:
        raise UnwritableError("a result whose scenario cannot be rebuilt")
    scenario, writer = view.scenario or recipe.scenario(), _Writer(start)
    steps = writer.steps(recipe, scenario)
    method = "optimize" if view.scenario and recipe.optimizes(scenario) else "simulate"
    steps.append(f"result = scenario.{method}({writer.keywords(recipe.draws())})")
    imports = sorted(writer.imports, key=lambda line: (line.startswith("from"), line))
    return "\n".join([*imports, "", *[_opening(start)] * writer.needs_start, *steps, ""])


def regular(grid: TimeGrid) -> dict[str, float] | None:
    """Return the start, end and step that make a grid, if any do."""
    start, end = grid.boundaries[[0, -1]].tolist()
    found = {"start": start, "end": end, "step": (end - start) / len(grid)}
    return found if TimeGrid.regular(**found) == grid else None


def _opening(start: Start) -> str:
    if start.file is None:
        return "opened = scenario  # the one that was given to `explore`"
    if start.case is None:
        return f"opened = iamkit.load({str(start.file)!r}).scenario"
    return f"opened = iamkit.read_cases({str(start.file)!r})[{start.case!r}].scenario"


class _Writer:
    """Writes values in full where it can, and else takes them from the scenario that was opened."""

    def __init__(self, start: Start) -> None:
        self.imports, self.needs_start = {"import iamkit"}, False
        self._opened = start.scenario

    def steps(self, recipe: Recipe, scenario: Scenario) -> list[str]:
        base, model = self._base(scenario.model)
        grid = "" if scenario.grid == base.default_grid() else f", {self._grid(scenario.grid)}"
        steps, changed = [f"scenario = iamkit.Scenario({model}{grid})"], changes(scenario.model, base)
        steps += self._with(changed)
        if plugins := plugins_of(scenario):
            steps += ["scenario = scenario.attach(", *(f"    {self._plugin(each)}," for each in plugins), ")"]
        if published := recipe.published:
            steps.append("distributions = dict(scenario.model.distributions())")
            steps += [
                f"del distributions[{path!r}]" for path in scenario.model.distributions() if path not in published
            ]
            steps.append("scenario = scenario.with_parameters(distributions)")
        return steps + self._with(recipe.stated_distributions())

    def keywords(self, values: Mapping[str, Any]) -> str:
        return ", ".join(f"{name}={self._value(value)}" for name, value in values.items())

    def _with(self, values: Mapping[str, Any]) -> list[str]:
        lines = [f"    {path!r}: {self._value(value)}," for path, value in values.items()]
        return ["scenario = scenario.with_parameters({", *lines, "})"] if lines else []

    def _base(self, model: Model) -> tuple[Model, str]:
        if (usual := plain(type(model))) and (name := self._class(type(model))):
            return usual, f"{name}()"
        if self._opened is None or type(self._opened.model) is not type(model):
            raise UnwritableError(f"a {type(model).__name__}")
        self.needs_start = True
        return self._opened.model, "opened.model"

    def _plugin(self, plugin: Component) -> str:
        if self._class(type(plugin)) is None:
            for place, known in enumerate(plugins_of(self._opened) if self._opened else ()):
                if type(known) is type(plugin):
                    self.needs_start = True
                    return f"type(opened.plugins[{place}])({self.keywords(arguments(plugin))})"
        return self._value(plugin)

    def _grid(self, grid: TimeGrid) -> str:
        if steps := regular(grid):
            return f"iamkit.TimeGrid.regular({self.keywords(steps)})"
        dates = "" if grid == TimeGrid(grid.boundaries) else f", dates={self._value(grid.years)}"
        return f"iamkit.TimeGrid({self._value(grid.boundaries)}{dates})"

    def _class(self, cls: type) -> str | None:
        """Return its name, if its package or else a public module of that offers it."""
        for module in (cls.__module__.partition(".")[0], cls.__module__):
            if "._" not in f".{module}" and getattr(sys.modules.get(module), cls.__name__, None) is cls:
                if module == "iamkit":
                    return f"iamkit.{cls.__name__}"
                self.imports.add(f"import {module}")
                return f"{module}.{cls.__name__}"
        return None

    def _value(self, value: Any) -> str:
        if hasattr(value, "tolist"):
            value = value.tolist()
        if value is None or isinstance(value, bool | str):
            return repr(value)
        if isinstance(value, int | float):
            return number(value) if np.isfinite(value) else f'float("{value}")'
        if isinstance(value, list):
            return f"[{', '.join(map(self._value, value))}]"
        if isinstance(value, tuple):
            return f"({', '.join(map(self._value, value))}{',' * (len(value) == 1)})"
        if isinstance(value, Mapping):
            return f"{{{', '.join(f'{key!r}: {self._value(item)}' for key, item in value.items())}}}"
        if isinstance(value, Independent):
            return f"iamkit.Independent({self._value(value.laws)})"
        if distribution := scipy_distribution(value):
            self.imports.add("from scipy import stats")
            return f"stats.{distribution[0]}({self.keywords(distribution[1])})"
        if isinstance(value, Component) and (name := self._class(type(value))):
            return f"{name}({self.keywords(arguments(value))})"
        return self._as_opened(value)

    def _as_opened(self, value: Any) -> str:
        for path, known in (self._opened.parameters() if self._opened else {}).items():
            if known is value:
                self.needs_start = True
                return f"opened.parameters()[{path!r}]"
        raise UnwritableError(f"a {type(value).__name__}")
