"""Reads a study file into cases."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import attrs

from iamkit._assembly.variables import scenario_variables
from iamkit._basics.errors import IamkitError, warn
from iamkit._basics.resources import check_cases
from iamkit._engine.plan import resolve_sampling
from iamkit._files.disk import PathLike
from iamkit._scenario.scenario import Scenario, assembly_of
from iamkit._study.cases import Case
from iamkit._study.config import objects
from iamkit._study.config.node import Node
from iamkit._study.config.variants import Variations, count_cases, swept_in

FORMAT_VERSION = 1
_OPTIONS = {"optimize": bool, "paths": int, "seed": int, "sampling": str}
# These may stand at the top, in a model or in a variant. Plug-ins add up; for the rest the innermost wins.
_LAYER = ("plugins", "metrics", "parameters", "sweep", "distributions", *_OPTIONS)
_UNUSED = {"paths": "nothing is drawn", "seed": "nothing is drawn", "sampling": "no parameter has a distribution"}
_USUAL_FIGURES = ("cost_per_gdp", "abatement_rate", "emissions", "temperature")


@attrs.frozen
class SweepCases:
    """The cases of one model and variant, in the order of the product of their axes."""

    group: str
    axes: dict[str, Node]
    cases: dict[str, Case]


@attrs.frozen
class StudyFile:
    """The cases of a study, the model entry of each, and what to draw."""

    title: str
    description: str
    figures: list[str]
    cases: dict[str, Case]
    groups: dict[str, list[str]]
    sweeps: list[SweepCases]


def read_cases(path: PathLike) -> dict[str, Case]:
    """Return the cases of a study file by name, checked but not run. `paths` is `None` where nothing is random."""
    cases = read_study(path, {}).cases
    for name, case in cases.items():
        paths, seed, sampling = resolve_sampling(assembly_of(case.scenario), case.paths, case.seed, case.sampling)
        cases[name] = attrs.evolve(case, paths=paths, seed=seed, sampling=sampling)
    return cases


def read_study(path: PathLike, overrides: Mapping[str, Any]) -> StudyFile:
    """Build and check every case, so that a mistake shows before anything runs."""
    root, builder = Node.read(path), objects.Builder()
    if (version := root.child("format", FORMAT_VERSION)).of(int) != FORMAT_VERSION:
        raise version.error(f"this iamkit reads format {FORMAT_VERSION}. Correct the number or upgrade iamkit.")
    root.table(["format", "title", "description", "figures", "keep", "models", "variants", *_LAYER])
    models, variants = root.child("models", {}).table(), root.child("variants", {}).table()
    if not models:
        raise root.error("the study has no model. Add one, as in [models.dice2016].")
    asked = root.child("figures", []).items()
    figures = list(dict.fromkeys(node.of(str) for node in asked)) or list(_USUAL_FIGURES)
    for variant in variants.values():
        variant.table(_LAYER)
    check_cases(count_cases(root, models.values(), variants.values()), f"The study {root.file}")

    variations = Variations(builder)
    drawn: dict[tuple[Any, ...], set[str]] = {}  # the options that some case has a use for, by layer
    cases: dict[str, Case] = {}
    groups: dict[str, list[str]] = {name: [] for name in models}
    sweeps: list[SweepCases] = []
    known: dict[str, Any] = {}
    for group, model in models.items():
        with model.located():
            grid = objects.grid(model.child("grid")) if "grid" in model.value else None
            base = Scenario(builder.model(model, group, ["type", "grid", *_LAYER]), grid)
        for variant_name, variant in variants.items() or [("", attrs.evolve(model, value={}))]:
            layers = [root, model, variant]
            options = {
                key: layer.child(key).of(kind)
                for layer in layers
                for key, kind in _OPTIONS.items()
                if key in layer.value
            }
            sweeps.append(SweepCases(group, swept_in(layers), {}))
            for suffix, scenario in variations.of(base, layers, options.get("optimize", True)):
                own = scenario_variables(assembly_of(scenario), assembly_of(scenario).setting())
                known |= own
                bands = [name for figure in figures for name in (figure, f"world_{figure}") if name in own]
                keep = [item.of(str) for item in root.child("keep", []).items() if item.of(str) in own]
                usual: dict[str, Any] = {"optimize": _can_be_fitted(scenario)}
                with root.located():
                    case = Case(scenario, keep=keep, bands=bands, **(usual | options | dict(overrides)))
                for layer in layers if variants else layers[:2]:
                    drawn.setdefault(layer.keys, set()).update(_draws(case))
                name = ", ".join(filter(None, [group, variant_name, *suffix]))
                if cases.setdefault(name, case) is not case:
                    raise variant.error(
                        f"two cases would be called {name!r}. Rename a variant or drop a repeated value."
                    )
                groups[group].append(name)
                sweeps[-1].cases[name] = case
    for node in root.child("keep", []).items():
        if node.of(str) not in known:
            raise IamkitError.unknown("variable", node.value, known, node.place)
    for node in asked:
        if node.value not in known or len(known[node.value].dims) != 1:
            series = [name for name, variable in known.items() if len(variable.dims) == 1]
            raise IamkitError.unknown("series", node.value, series, node.place)
    for remark in variations.remarks():
        warn(remark)
    for layer in (root, *models.values(), *variants.values()):
        for key in sorted(_UNUSED.keys() - drawn[layer.keys]):
            if layer is root and key in overrides:
                warn(f"`{key}` has no effect, since {_UNUSED[key]} in {root.file}. Leave it out.")
            elif key in layer.value:
                warn(f"{layer.child(key).place}: this has no effect, since {_UNUSED[key]} in its cases. Remove it.")
    title, description = root.child("title", root.file.stem).of(str), root.child("description", "").of(str)
    return StudyFile(title, description, [name for name in figures if name in known], cases, groups, sweeps)


def _draws(case: Case) -> set[str]:
    """Return the options of random draws that a case has a use for."""
    paths, _, sampling = resolve_sampling(assembly_of(case.scenario), case.paths, case.seed, case.sampling)
    return set() if paths is None else {"paths", "seed", *["sampling"] * (sampling == case.sampling)}


def _can_be_fitted(scenario: Scenario) -> bool:
    assembly = assembly_of(scenario)
    setting = assembly.setting()
    acting = [*assembly.all("feedback"), *assembly.all("cost_transformation")]
    return bool(setting.controls) or any(plugin.free_parameters(setting) for plugin in acting)
