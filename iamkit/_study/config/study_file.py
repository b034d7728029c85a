"""Reads a study file into cases: one for each model, each variant and each point of their sweep.

Settings stand in three layers: at the top of the file, in a model, and in a variant. The plug-ins of the layers add up.
For all other settings, the innermost layer wins.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import attrs

from iamkit._assembly.variables import scenario_variables
from iamkit._basics.errors import IamkitError, warn
from iamkit._basics.resources import check_cases
from iamkit._contract.model import Variable
from iamkit._engine.plan import resolve_sampling
from iamkit._files.disk import PathLike
from iamkit._scenario.scenario import Scenario, assembly_of
from iamkit._study.cases import Case
from iamkit._study.config import objects
from iamkit._study.config.node import Keys, Node
from iamkit._study.config.variants import VariantBuilder, count_cases, sweep_axes

FORMAT_VERSION = 1
_CASE_OPTIONS: dict[str, type] = {"optimize": bool, "paths": int, "seed": int, "sampling": str}
_LAYER_KEYS = ("plugins", "metrics", "parameters", "sweep", "distributions", *_CASE_OPTIONS)
_TOP_KEYS = ("format", "title", "description", "figures", "keep", "models", "variants", *_LAYER_KEYS)
# The options of random draws, each with the reason why it may have no effect.
_DRAW_OPTIONS = {"paths": "nothing is drawn", "seed": "nothing is drawn", "sampling": "no parameter has a distribution"}
_DEFAULT_FIGURES = ("cost_per_gdp", "abatement_rate", "emissions", "temperature")


@attrs.frozen
class SweepCases:
    """The cases of one model and variant.

    Attributes:
        model_name: The name of the model's table in the file.
        axes: The list of values of each swept parameter, by dotted path. It is empty if nothing is swept.
        cases: The cases by name, in the order of the Cartesian product of the axes.
    """

    model_name: str
    axes: dict[str, Node]
    cases: dict[str, Case]


@attrs.frozen
class StudyFile:
    """The checked contents of a study file.

    Attributes:
        title: The heading of the report.
        description: The paragraph below it.
        figures: The variables to plot.
        cases: All cases by name.
        cases_by_model: The names of the cases of each model.
        sweeps: The cases of each model and variant.
    """

    title: str
    description: str
    figures: list[str]
    cases: dict[str, Case]
    cases_by_model: dict[str, list[str]]
    sweeps: list[SweepCases]


def read_cases(path: PathLike) -> dict[str, Case]:
    """Build and check the cases of a study file, without running them.

    A setting that has no effect on any case gives a warning.

    Args:
        path: The study file, in TOML.

    Returns:
        The cases by name, ready for `run_cases`. The `paths` of each are the number that it will run with, or `None`
        if nothing in it is random.

    Raises:
        IamkitError: The file cannot be read, or has a mistake. The message says where.
    """
    cases = {}
    for name, case in read_study(path, {}).cases.items():
        paths, seed, sampling = resolve_sampling(assembly_of(case.scenario), case.paths, case.seed, case.sampling)
        cases[name] = attrs.evolve(case, paths=paths, seed=seed, sampling=sampling)
    return cases


def read_study(path: PathLike, overrides: Mapping[str, Any]) -> StudyFile:
    """Build and check every case of a study file, so that a mistake shows before anything runs.

    Args:
        path: The study file.
        overrides: Arguments of `Case`, such as `paths` and `seed`, that replace those in the file.
    """
    # 1. Check the outline of the file, and the number of its cases.
    root = Node.read(path)
    _check_format(root)
    root.check_keys(_TOP_KEYS)
    models = root.child("models", {}).table()
    variants = root.child("variants", {}).table()
    if not models:
        raise root.error("the study has no model. Add one, as in [models.dice2016].")
    figures = _figure_variables(root)
    for variant in variants.values():
        variant.check_keys(_LAYER_KEYS)
    check_cases(count_cases(root, models.values(), variants.values()), f"The study {root.file}")

    # 2. Build the cases.
    collector = _CaseCollector(root, figures, overrides)
    for model_name, model in models.items():
        collector.add_model(model_name, model, variants)

    # 3. Check what can be judged only against all cases together.
    _check_variable_names(root, collector.variables)
    collector.warn_of_unused_settings([root, *models.values(), *variants.values()])
    return StudyFile(
        title=root.child("title", root.file.stem).expect(str),
        description=root.child("description", "").expect(str),
        figures=[name for name in figures if name in collector.variables],
        cases=collector.cases,
        cases_by_model=collector.cases_by_model,
        sweeps=collector.sweeps,
    )


class _CaseCollector:
    """Builds the cases of a study file model by model, and records what the checks at the end need.

    Attributes:
        cases: As in `StudyFile`.
        cases_by_model: As in `StudyFile`.
        sweeps: As in `StudyFile`.
        variables: Every variable that some case has, by name.
    """

    def __init__(self, root: Node, figures: list[str], overrides: Mapping[str, Any]) -> None:
        self.cases: dict[str, Case] = {}
        self.cases_by_model: dict[str, list[str]] = {}
        self.sweeps: list[SweepCases] = []
        self.variables: dict[str, Variable] = {}
        self._root = root
        self._figures = figures
        self._overrides = overrides
        self._object_builder = objects.Builder()
        self._variant_builder = VariantBuilder(self._object_builder)
        self._used_draw_options: dict[Keys, set[str]] = {}  # for each layer, those that some of its cases use

    def add_model(self, model_name: str, model: Node, variants: Mapping[str, Node]) -> None:
        """Add the cases of one model in every variant."""
        with model.locating_errors():
            grid = objects.build_grid(model.child("grid")) if "grid" in model.value else None
            base = Scenario(self._object_builder.model(model, model_name, ["type", "grid", *_LAYER_KEYS]), grid)
        if not variants:  # an empty variant without a name stands in, and errors in it point at the model
            variants = {"": attrs.evolve(model, value={})}
        self.cases_by_model[model_name] = []
        for variant_name, variant in variants.items():
            sweep = self._add_variant(base, model_name, model, variant_name, variant)
            self.sweeps.append(sweep)
            self.cases_by_model[model_name].extend(sweep.cases)

    def _add_variant(
        self, base: Scenario, model_name: str, model: Node, variant_name: str, variant: Node
    ) -> SweepCases:
        """Add a case for each point of the sweep of one model and variant, and return these cases."""
        layers = [self._root, model, variant]
        options = _case_options(layers)
        sweep = SweepCases(model_name, sweep_axes(layers), cases={})
        for point_labels, scenario in self._variant_builder.scenarios(base, layers, options.get("optimize", True)):
            case = self._build_case(scenario, options)
            used_options = _draw_options_used_by(case)
            for layer in layers:
                self._used_draw_options.setdefault(layer.keys, set()).update(used_options)
            name = ", ".join(part for part in (model_name, variant_name, *point_labels) if part)
            if name in self.cases:
                raise variant.error(f"two cases would be called {name!r}. Rename a variant or drop a repeated value.")
            self.cases[name] = case
            sweep.cases[name] = case
        return sweep

    def _build_case(self, scenario: Scenario, options: Mapping[str, Any]) -> Case:
        """Return the case of a scenario. Of the variables to keep and to plot, it gets those that the scenario has."""
        assembly = assembly_of(scenario)
        variables = scenario_variables(assembly, assembly.setting())
        self.variables |= variables
        bands = [name for figure in self._figures for name in (figure, f"world_{figure}") if name in variables]
        keep = [node.value for node in self._root.child("keep", []).elements() if node.expect(str) in variables]
        arguments = {"optimize": _has_something_to_fit(scenario), **options, **self._overrides}
        with self._root.locating_errors():
            return Case(scenario, keep=keep, bands=bands, **arguments)

    def warn_of_unused_settings(self, layers: Iterable[Node]) -> None:
        """Warn of each parameter, sweep and option of random draws that has no effect."""
        for message in self._variant_builder.unused_setting_warnings():
            warn(message)
        for layer in layers:
            for key in sorted(_DRAW_OPTIONS.keys() - self._used_draw_options[layer.keys]):
                reason = _DRAW_OPTIONS[key]
                if layer is self._root and key in self._overrides:
                    warn(f"`{key}` has no effect, since {reason} in {layer.file}. Leave it out.")
                elif key in layer.value:
                    warn(f"{layer.child(key).location}: this has no effect, since {reason} in its cases. Remove it.")


def _check_format(root: Node) -> None:
    version = root.child("format", FORMAT_VERSION)
    if version.expect(int) != FORMAT_VERSION:
        raise version.error(f"this iamkit reads format {FORMAT_VERSION}. Correct the number or upgrade iamkit.")


def _figure_variables(root: Node) -> list[str]:
    """Return the variables that the file asks to plot, without repeats, or else the default ones."""
    names = [node.expect(str) for node in root.child("figures", []).elements()]
    return list(dict.fromkeys(names or _DEFAULT_FIGURES))


def _check_variable_names(root: Node, variables: Mapping[str, Variable]) -> None:
    """Make sure that some case has each variable in `keep`, and that each one in `figures` is a series."""
    for node in root.child("keep", []).elements():
        if node.expect(str) not in variables:
            raise IamkitError.unknown("variable", node.value, variables, node.location)
    series = [name for name, variable in variables.items() if len(variable.dims) == 1]
    for node in root.child("figures", []).elements():
        if node.value not in series:
            raise IamkitError.unknown("series", node.value, series, node.location)


def _case_options(layers: list[Node]) -> dict[str, Any]:
    """Return the arguments of `Case` that the layers state, each from the innermost layer that has it."""
    options: dict[str, Any] = {}
    for layer in layers:
        for key, expected_type in _CASE_OPTIONS.items():
            if key in layer.value:
                options[key] = layer.child(key).expect(expected_type)
    return options


def _draw_options_used_by(case: Case) -> set[str]:
    """Return which of `paths`, `seed` and `sampling` have an effect on a case."""
    paths, _, sampling = resolve_sampling(assembly_of(case.scenario), case.paths, case.seed, case.sampling)
    if paths is None:
        return set()
    if sampling != case.sampling:  # the scenario has nothing that the stated method would sample
        return {"paths", "seed"}
    return {"paths", "seed", "sampling"}


def _has_something_to_fit(scenario: Scenario) -> bool:
    """Return whether a scenario has a control, or a feedback or cost transformation with free parameters."""
    assembly = assembly_of(scenario)
    setting = assembly.setting()
    plugins = [*assembly.plugins_for("feedback"), *assembly.plugins_for("cost_transformation")]
    return bool(setting.controls) or any(plugin.free_parameters(setting) for plugin in plugins)
