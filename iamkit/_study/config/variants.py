"""The plug-ins, `parameters` and `sweep` of a study file's layers, applied so that none is lost in silence."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterator
from typing import Any

from iamkit._analysis.sweep import axis_labels, check_axes
from iamkit._assembly.parameters import by_path
from iamkit._assembly.unused_settings import changed_paths
from iamkit._basics.errors import IamkitError
from iamkit._basics.warnings import collect_warnings
from iamkit._scenario.scenario import Scenario, assembly_of
from iamkit._solver.problem import Box
from iamkit._study.config import objects
from iamkit._study.config.node import Node


def count_cases(root: Node, models: Collection[Node], variants: Collection[Node]) -> int:
    """Return the number of cases, without building any."""

    def lengths(layer: Node) -> dict[str, int]:
        return {path: len(node.of(list)) for path, node in _entries(layer, "sweep").items()}

    top, inner = lengths(root), [lengths(variant) for variant in variants] or [{}]
    if len(models) * len(inner) > 10**6:  # too many to count one by one
        return len(models) * len(inner)
    return sum(math.prod((top | own | last).values()) for own in map(lengths, models) for last in inner)


def swept_in(layers: list[Node]) -> dict[str, Node]:
    """Return the axes of one model and variant."""
    return {path: node for layer in layers for path, node in _entries(layer, "sweep").items()}


def _entries(layer: Node, key: str) -> dict[str, Node]:
    return objects.dotted(layer.child(key, {}))


class Variations:
    """Builds the scenarios of a study, and keeps track of the settings that have no effect."""

    def __init__(self, builder: objects.Builder) -> None:
        self._builder = builder
        self._stated: dict[tuple[Any, ...], Node] = {}
        self._used: set[tuple[Any, ...]] = set()
        self._reasons: dict[tuple[Any, ...], str] = {}
        self._published: dict[str, bool] = {}  # whether each `distributions = true` gave some case a law

    def remarks(self) -> Iterator[str]:
        for keys, node in self._stated.items():
            if keys in self._reasons:
                yield f"{node.place}: {self._reasons[keys]}"
            elif keys not in self._used:
                yield f"{node.place}: this has no effect, since every case sets or sweeps it elsewhere. Remove it."
        for place in (place for place, drew in self._published.items() if not drew):
            yield f"{place}: this has no effect, since no published distribution is left to draw. Remove it."

    def of(self, scenario: Scenario, layers: list[Node], optimize: bool) -> Iterator[tuple[list[str], Scenario]]:
        """Yield the scenario of one model and variant at each point of its sweep."""
        listed = [node for key in ("plugins", "metrics") for layer in layers for node in layer.child(key, []).items()]
        scenario = self._attached(scenario, listed)
        fixed, swept = self._in_force(layers)
        inside = {path: node for path, node in fixed.items() if any(_within(path, part) for part in swept)}
        scenario = self._with(scenario, {path: node for path, node in fixed.items() if path not in inside}, {})

        axes: dict[str, list[tuple[str, Any]]] = {}
        for path, node in swept.items():
            with node.located():
                values = check_axes({path: [self._built(scenario, path, item) for item in node.items()]})[path]
                labels = [text if isinstance(text, str) else f"{text:.12g}" for text in axis_labels(values)]
            axes[path] = [(f"{path} = {text}", value) for text, value in zip(labels, values, strict=True)]
        for number, point in enumerate(itertools.product(*axes.values())):
            chosen = {path: value for path, (_, value) in zip(axes, point, strict=True)}
            case = self._with(scenario, swept | inside, chosen)
            case = self._with_published(case, layers, fixed.keys() | swept.keys())
            if optimize and not number:
                self._check_fitted(case, fixed, swept)
            yield [text for text, _ in point], case

    def _attached(self, scenario: Scenario, nodes: list[Node]) -> Scenario:
        """Attach all at once, since one may need a later one. An error goes to the first with which it arises."""
        plugins = []
        for node in nodes:
            with node.located():
                plugins.append(self._builder.component("plugins", node))
        try:
            return scenario.attach(*plugins) if plugins else scenario
        except (IamkitError, TypeError, ValueError, ArithmeticError, LookupError, MemoryError) as error:
            cause = _cause(error)
            culprit = next(
                (node for k, node in enumerate(nodes) if _refusal(scenario, plugins[: k + 1]) == cause), None
            )
            with (culprit or nodes[-1]).located():
                raise

    def _with(self, scenario: Scenario, nodes: dict[str, Node], chosen: dict[str, Any]) -> Scenario:
        """Set the values one by one, so that an error has its line, and then at once, so that only the end can warn."""
        values, halfway, doubtful = {}, scenario, False
        for path in sorted(nodes, key=lambda path: path.count(".")):  # whole parts first: paths may lead into them
            values[path] = chosen[path] if path in chosen else self._built(halfway, path, nodes[path])
            with nodes[path].located(), collect_warnings(Warning) as caught:
                halfway = halfway.with_parameters({path: values[path]})
            doubtful = doubtful or bool(caught)
        return scenario.with_parameters(values) if doubtful else halfway

    def _with_published(self, case: Scenario, layers: list[Node], named: set[str]) -> Scenario:
        """Add the model's own distributions if they are asked for, except where the file states something else."""
        asked = [layer.child("distributions") for layer in layers if "distributions" in layer.value]
        if [node.of(bool) for node in asked][-1:] != [True]:
            return case
        held = named | set(changed_paths(assembly_of(case)))
        with asked[-1].located():
            laws = {path: law for path, law in by_path(case.model.distributions()).items() if path not in held}
            self._published[asked[-1].place] = bool(laws) or self._published.get(asked[-1].place, False)
            return case.with_parameters(laws) if laws else case

    def _in_force(self, layers: list[Node]) -> tuple[dict[str, Node], dict[str, Node]]:
        """Return the parameters and the sweeps that are left when inner layers have overridden outer ones."""
        fixed: dict[str, Node] = {}
        swept: dict[str, Node] = {}
        for layer in layers:
            parameters, sweeps = _entries(layer, "parameters"), _entries(layer, "sweep")
            self._stated |= {node.keys: node for node in (*parameters.values(), *sweeps.values())}
            for path, part in itertools.product(list(fixed), parameters):
                if _within(path, part) and path in fixed and (lost := fixed.pop(path)) and path not in parameters:
                    self._reasons[lost.keys] = (
                        f"this has no effect where {parameters[part].place} replaces the whole part. State it there."
                    )
            fixed, swept = fixed | parameters, swept | sweeps
            for path in parameters.keys() & swept.keys():
                self._reasons[fixed[path].keys] = (
                    f"this has no effect, since {swept[path].place} sweeps it. Remove one."
                )
        fixed = {path: node for path, node in fixed.items() if path not in swept}
        for (path, node), (part, axis) in itertools.product((fixed | swept).items(), swept.items()):
            field = path.removeprefix(f"{part}.")
            if _within(path, part) and any(isinstance(item, dict) and field in item for item in axis.of(list)):
                raise node.error(f"a part in the sweep at {axis.place} sets `{field}` too. Remove one of the two.")
        self._used |= {node.keys for node in (*fixed.values(), *swept.values())}
        return fixed, swept

    def _check_fitted(self, scenario: Scenario, fixed: dict[str, Node], swept: dict[str, Node]) -> None:
        try:
            box = Box.of(assembly_of(scenario))
        except IamkitError:  # the case will fail with this error, and the others will run
            return
        for (location, _), block in zip(box.layout, box.blocks(), strict=True):
            if (box.lower[block] == box.upper[block]).all():
                continue
            if (path := ".".join(location)) in swept:
                raise swept[path].error(
                    f"{path} is fitted by the optimisation, so sweeping it changes nothing. Set optimize = false."
                )
            if path in fixed:
                self._reasons[fixed[path].keys] = (
                    f"{path} is fitted by the optimisation, which only starts here. To hold it, set optimize = false."
                )

    def _built(self, scenario: Scenario, path: str, node: Node) -> Any:
        units = {known: attribute.metadata.get("unit") for known, _, attribute, _ in assembly_of(scenario).fields()}
        return self._builder.value(node, units.get(path))


def _cause(error: Exception) -> str:
    """Leave out the valid names, which grow with each plug-in."""
    return str(error).partition(" Did you mean")[0].partition(" Valid choices")[0]


def _refusal(scenario: Scenario, plugins: list[Any]) -> str | None:
    try:
        with collect_warnings(Warning):
            scenario.attach(*plugins)
    except Exception as error:
        return _cause(error)
    return None


def _within(path: str, part: str) -> bool:
    return path.startswith(f"{part}.")
