"""Applies the plug-ins, parameters and sweeps of a study file to a scenario, and finds those that have no effect.

The layers of a case are the top of the file, its model and its variant, from the outermost to the innermost.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

from iamkit._analysis.sweep import axis_labels, check_axes
from iamkit._assembly.parameters import parameters_by_path
from iamkit._assembly.unused_settings import changed_paths
from iamkit._basics.errors import IamkitError
from iamkit._basics.warnings import collect_warnings
from iamkit._contract.plugin import Plugin
from iamkit._scenario.scenario import Scenario, assembly_of
from iamkit._solver.problem import Box
from iamkit._study.config import objects
from iamkit._study.config.node import Keys, Node

_MAX_COUNTED = 10**6  # pairs of a model and a variant; more would take too long to count one by one


def count_cases(root: Node, models: Collection[Node], variants: Collection[Node]) -> int:
    """Return the number of cases without building any. If there are over a million, it may be a lower bound."""
    top_lengths = _axis_lengths(root)
    lengths_by_variant = [_axis_lengths(variant) for variant in variants] or [{}]
    pairs = len(models) * len(lengths_by_variant)
    if pairs > _MAX_COUNTED:
        return pairs
    count = 0
    for model in models:
        model_lengths = _axis_lengths(model)
        for variant_lengths in lengths_by_variant:
            count += math.prod((top_lengths | model_lengths | variant_lengths).values())
    return count


def _axis_lengths(layer: Node) -> dict[str, int]:
    return {path: len(axis.expect(list)) for path, axis in _entries_by_path(layer, "sweep").items()}


def sweep_axes(layers: list[Node]) -> dict[str, Node]:
    """Return the list of values of each swept parameter, from the innermost layer that sweeps it."""
    axes: dict[str, Node] = {}
    for layer in layers:
        axes |= _entries_by_path(layer, "sweep")
    return axes


def _entries_by_path(layer: Node, key: str) -> dict[str, Node]:
    """Return the entries of a layer's table `parameters` or `sweep` by dotted path."""
    return objects.by_dotted_path(layer.child(key, {}))


class _AxisValue(NamedTuple):
    """One value of a swept parameter. Its label, `<path> = <value>`, goes into the name of the case."""

    path: str
    value: object
    label: str


class VariantBuilder:
    """Builds the scenarios of each model and variant of a study, and records which settings have no effect."""

    def __init__(self, builder: objects.Builder) -> None:
        self._builder = builder
        self._settings: dict[Keys, Node] = {}  # every entry of `parameters` and `sweep` in the file
        self._used_settings: set[Keys] = set()  # those that apply to some case
        self._warnings: dict[Keys, str] = {}  # for those that lose their effect for a particular reason
        # For the location of each `distributions = true`, whether it gave some case a distribution.
        self._distributions_used: dict[str, bool] = {}

    def scenarios(self, base: Scenario, layers: list[Node], optimize: bool) -> Iterator[tuple[list[str], Scenario]]:
        """Yield the labels and the scenario of each point in the sweep of one model and variant.

        Args:
            base: The model on its grid, with nothing attached.
            layers: The top of the file, the model and the variant.
            optimize: Whether the cases will be optimised, which would overwrite the parameters that are fitted.
        """
        # 1. Attach the plug-ins and set the parameters that all points share.
        scenario = self._attach_plugins(base, layers)
        fixed, swept = self._merge_layers(layers)
        # A field of a part that is swept as a whole can be set only once that part is in place.
        in_swept_parts = {path: node for path, node in fixed.items() if any(_is_inside(path, part) for part in swept)}
        shared = {path: node for path, node in fixed.items() if path not in in_swept_parts}
        scenario = self._set_parameters(scenario, shared, {})

        # 2. Set the values of each point, and then the published distributions of what is left.
        axes = [self._build_axis(scenario, path, node) for path, node in swept.items()]
        for number, point in enumerate(itertools.product(*axes)):
            swept_values = {coordinate.path: coordinate.value for coordinate in point}
            at_point = self._set_parameters(scenario, swept | in_swept_parts, swept_values)
            at_point = self._add_published_distributions(at_point, layers, fixed.keys() | swept.keys())
            if optimize and number == 0:
                self._check_fitted_parameters(at_point, fixed, swept)
            yield [coordinate.label for coordinate in point], at_point

    def unused_setting_warnings(self) -> Iterator[str]:
        """Yield the text of a warning for each setting that has no effect. Call it once all scenarios are built."""
        for keys, node in self._settings.items():
            if keys in self._warnings:
                yield f"{node.location}: {self._warnings[keys]}"
            elif keys not in self._used_settings:
                yield f"{node.location}: this has no effect, since every case sets or sweeps it elsewhere. Remove it."
        for location, is_used in self._distributions_used.items():
            if not is_used:
                yield f"{location}: this has no effect, since no published distribution is left to draw. Remove it."

    def _attach_plugins(self, scenario: Scenario, layers: list[Node]) -> Scenario:
        """Attach the `plugins` and then the `metrics` of all layers in one call, since one may need a later one."""
        nodes: list[Node] = []
        for key in ("plugins", "metrics"):
            for layer in layers:
                nodes += layer.child(key, []).elements()
        if not nodes:
            return scenario
        plugins = []
        for node in nodes:
            with node.locating_errors():
                plugins.append(self._builder.component("plugins", node))
        try:
            return scenario.attach(*plugins)
        except (IamkitError, TypeError, ValueError, ArithmeticError, LookupError, MemoryError) as error:
            with nodes[_index_of_failing_plugin(scenario, plugins, error)].locating_errors():
                raise

    def _merge_layers(self, layers: list[Node]) -> tuple[dict[str, Node], dict[str, Node]]:
        """Return the fixed and the swept parameters that are left when inner layers have overridden outer ones.

        A sweep overrides a fixed value of the same parameter, in whichever layers the two stand.
        """
        fixed: dict[str, Node] = {}
        swept: dict[str, Node] = {}
        for layer in layers:
            parameters = _entries_by_path(layer, "parameters")
            sweeps = _entries_by_path(layer, "sweep")
            self._settings |= {node.keys: node for node in (*parameters.values(), *sweeps.values())}
            fixed = self._without_replaced_parts(fixed, parameters) | parameters
            swept |= sweeps
            for path in parameters.keys() & swept.keys():
                self._warnings[parameters[path].keys] = (
                    f"this has no effect, since {swept[path].location} sweeps it. Remove one."
                )
        fixed = {path: node for path, node in fixed.items() if path not in swept}
        _check_swept_parts(fixed, swept)
        self._used_settings |= {node.keys for node in (*fixed.values(), *swept.values())}
        return fixed, swept

    def _without_replaced_parts(self, outer: dict[str, Node], inner: dict[str, Node]) -> dict[str, Node]:
        """Return the parameters of the outer layers, without the fields of parts that an inner layer replaces."""
        remaining = {}
        for path, node in outer.items():
            replaced_parts = [part for part in inner if _is_inside(path, part)]
            if not replaced_parts:
                remaining[path] = node
            elif path not in inner:
                replacement = inner[replaced_parts[0]]
                self._warnings[node.keys] = (
                    f"this has no effect where {replacement.location} replaces the whole part. State it there."
                )
        return remaining

    def _build_axis(self, scenario: Scenario, path: str, node: Node) -> list[_AxisValue]:
        with node.locating_errors():
            values = [self._build_value(scenario, path, element) for element in node.elements()]
            checked = check_axes({path: values})[path]
            texts = [label if isinstance(label, str) else f"{label:.12g}" for label in axis_labels(checked)]
        return [_AxisValue(path, value, f"{path} = {text}") for value, text in zip(checked, texts, strict=True)]

    def _build_value(self, scenario: Scenario, path: str, node: Node) -> object:
        """Build the value of a parameter, for the unit that its field declares."""
        units = {name: attribute.metadata.get("unit") for name, _, attribute, _ in assembly_of(scenario).fields()}
        return self._builder.value(node, units.get(path))

    def _set_parameters(self, scenario: Scenario, nodes: dict[str, Node], built: dict[str, object]) -> Scenario:
        """Set a parameter for each node, to its value in `built` if it has one there.

        The values are set one by one, so that an error can name its line. A scenario with only some of them may give
        a warning that the final one does not deserve. So if there is a warning, all are set again in one call.
        """
        values = {}
        updated = scenario
        has_warned = False
        for path in sorted(nodes, key=lambda path: path.count(".")):  # whole parts first: paths may lead into them
            values[path] = built[path] if path in built else self._build_value(updated, path, nodes[path])
            with nodes[path].locating_errors(), collect_warnings(Warning) as caught:
                updated = updated.with_parameters({path: values[path]})
            if caught:
                has_warned = True
        return scenario.with_parameters(values) if has_warned else updated

    def _add_published_distributions(self, scenario: Scenario, layers: list[Node], stated_paths: set[str]) -> Scenario:
        """Add the model's own distributions if `distributions = true`, except for parameters that the file sets."""
        switches = [layer.child("distributions") for layer in layers if "distributions" in layer.value]
        for switch in switches:
            switch.expect(bool)
        if not switches or not switches[-1].value:
            return scenario
        innermost = switches[-1]
        excluded = stated_paths | set(changed_paths(assembly_of(scenario)))
        with innermost.locating_errors():
            published = parameters_by_path(scenario.model.distributions())
            distributions = {path: value for path, value in published.items() if path not in excluded}
            if not distributions:
                self._distributions_used.setdefault(innermost.location, False)
                return scenario
            self._distributions_used[innermost.location] = True
            return scenario.with_parameters(distributions)

    def _check_fitted_parameters(self, scenario: Scenario, fixed: dict[str, Node], swept: dict[str, Node]) -> None:
        """Refuse a sweep of a parameter that the optimisation fits, and record a warning for a fixed value of one."""
        try:
            box = Box.of(assembly_of(scenario))
        except IamkitError:  # the case will fail with this error, and the others will run
            return
        for (path_parts, _), block in zip(box.layout, box.blocks(), strict=True):
            if (box.lower[block] == box.upper[block]).all():  # its bounds leave nothing to fit
                continue
            path = ".".join(path_parts)
            if path in swept:
                raise swept[path].error(
                    f"{path} is fitted by the optimisation, so sweeping it changes nothing. Set optimize = false."
                )
            if path in fixed:
                self._warnings[fixed[path].keys] = (
                    f"{path} is fitted by the optimisation, which only starts here. To hold it, set optimize = false."
                )


def _check_swept_parts(fixed: dict[str, Node], swept: dict[str, Node]) -> None:
    """Refuse a field that has an entry of its own and is also stated by one of the parts in a sweep."""
    for path, node in (fixed | swept).items():
        for part, axis in swept.items():
            if not _is_inside(path, part):
                continue
            field = path.removeprefix(f"{part}.")
            if any(isinstance(value, dict) and field in value for value in axis.expect(list)):
                raise node.error(f"a part in the sweep at {axis.location} sets `{field}` too. Remove one of the two.")


def _index_of_failing_plugin(scenario: Scenario, plugins: list[Plugin], error: Exception) -> int:
    """Attach ever more of the plug-ins, and return the index of the first that brings `error`, or else of the last."""
    for index in range(len(plugins)):
        try:
            with collect_warnings(Warning):
                scenario.attach(*plugins[: index + 1])
        except Exception as partial_error:
            if _without_suggestions(partial_error) == _without_suggestions(error):
                return index
    return len(plugins) - 1


def _without_suggestions(error: Exception) -> str:
    """Return the text of an error without its list of valid names, which grows with each plug-in."""
    return str(error).partition(" Did you mean")[0].partition(" Valid choices")[0]


def _is_inside(path: str, part: str) -> bool:
    """Return whether a dotted path leads into a part, as `model.damage.coefficient` does into `model.damage`."""
    return path.startswith(f"{part}.")
