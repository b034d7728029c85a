"""Reads a study file into cases."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import attrs

from iamkit._analysis.sweep import axis_labels, check_axes
from iamkit._assembly.catalogue import catalogue
from iamkit._basics.errors import IamkitError
from iamkit._basics.resources import check_cases
from iamkit._files.disk import PathLike
from iamkit._scenario.scenario import Scenario, assembly_of
from iamkit._study import objects
from iamkit._study.cases import Case
from iamkit._study.node import Node

FORMAT_VERSION = 1
_OPTIONS = {"optimize": bool, "paths": int, "seed": int, "sampling": str}
# These may stand at the top, in a model or in a variant. Plug-ins add up; for the rest the innermost wins.
_LAYER = ("plugins", "metrics", "parameters", "sweep", *_OPTIONS)
_USUAL_FIGURES = ("cost_per_gdp", "abatement_rate", "emissions", "temperature")


@attrs.frozen
class StudyFile:
    """The cases of a study, the model entry of each, and what to draw."""

    title: str
    description: str
    figures: list[str]
    cases: dict[str, Case]
    groups: dict[str, list[str]]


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

    cases: dict[str, Case] = {}
    groups: dict[str, list[str]] = {name: [] for name in models}
    known: dict[str, Any] = {}
    for group, model in models.items():
        model.table(["type", "grid", *_LAYER])
        with model.located():
            grid = objects.grid(model.child("grid")) if "grid" in model.value else None
            base = Scenario(builder.find("models", model.child("type", group))(), grid)
        for variant_name, variant in variants.items() or [("", attrs.evolve(model, value={}))]:
            layers = [root, model, variant]
            options = {
                key: layer.child(key).of(kind)
                for layer in layers
                for key, kind in _OPTIONS.items()
                if key in layer.value
            }
            for suffix, scenario in _scenarios(builder, base, layers, len(cases)):
                own = catalogue(assembly_of(scenario), assembly_of(scenario).setting())
                known |= own
                bands = [name for figure in figures for name in (figure, f"world_{figure}") if name in own]
                keep = [item.of(str) for item in root.child("keep", []).items() if item.of(str) in own]
                with root.located():
                    case = Case(scenario, keep=keep, bands=bands, **(options | dict(overrides)))
                name = ", ".join(filter(None, [group, variant_name, *suffix]))
                if cases.setdefault(name, case) is not case:
                    raise variant.error(
                        f"two cases would be called {name!r}. Rename a variant or drop a repeated value."
                    )
                groups[group].append(name)
    for node in root.child("keep", []).items():
        if node.of(str) not in known:
            raise IamkitError.unknown("variable", node.value, known, node.place)
    for node in asked:
        if node.value not in known or len(known[node.value].dims) != 1:
            series = [name for name, variable in known.items() if len(variable.dims) == 1]
            raise IamkitError.unknown("series", node.value, series, node.place)
    title, description = root.child("title", root.file.stem).of(str), root.child("description", "").of(str)
    return StudyFile(title, description, [name for name in figures if name in known], cases, groups)


def _scenarios(
    builder: objects.Builder, scenario: Scenario, layers: list[Node], count: int
) -> Iterator[tuple[list[str], Scenario]]:
    """Yield the scenario of one model and variant at each point of its sweep."""
    for key in ("plugins", "metrics"):
        for node in (node for layer in layers for node in layer.child(key, []).items()):
            with node.located():
                scenario = scenario.attach(builder.component("plugins", node))

    def built(path: str, node: Node) -> Any:
        units = {known: attribute.metadata.get("unit") for known, _, attribute, _ in assembly_of(scenario).fields()}
        return builder.value(node, units.get(path))

    for layer in layers:
        # Whole parts first, since other paths may lead into them.
        for path, node in sorted(
            objects.dotted(layer.child("parameters", {})).items(), key=lambda item: item[0].count(".")
        ):
            with node.located():
                scenario = scenario.with_parameters({path: built(path, node)})

    nodes = {path: node for layer in layers for path, node in objects.dotted(layer.child("sweep", {})).items()}
    axes: dict[str, list[tuple[str, Any]]] = {}
    for path, node in nodes.items():
        with node.located():
            values = check_axes({path: [built(path, item) for item in node.items()]})[path]
        labels = [text if isinstance(text, str) else f"{text:.12g}" for text in axis_labels(values)]
        axes[path] = [(f"{path} = {text}", value) for text, value in zip(labels, values, strict=True)]
    check_cases(count + math.prod(map(len, axes.values())), f"The study {layers[0].file}")
    for point in itertools.product(*axes.values()):
        swept = scenario
        for path, (_, value) in zip(axes, point, strict=True):
            with nodes[path].located():
                swept = swept.with_parameters({path: value})
        yield [text for text, _ in point], swept
