"""The changes that reach beyond one field. Each takes a recipe and returns the next."""

import warnings
from collections.abc import Mapping
from typing import Any

import attrs

import iamkit
from iamkit import IamkitError, IamkitWarning, Model, Plugin, Policy, Scenario, collect_warnings
from iamkit_explorer._fields import installed, walk
from iamkit_explorer._recipe import MODEL, RUN, Recipe, plugins_of

_ONE_AT_A_TIME = (iamkit.DiscountCurve, iamkit.Discounting, iamkit.Objective)
# The paper's extensions, which wait behind a switch wherever they are installed.
_AT_HAND: dict[str, dict[str, Any]] = {
    "abatement_funding": {},
    "default_compensation": {"basis": "total"},
    "hull_white": {},
}


def added(recipe: Recipe, plugin: Plugin) -> Recipe:
    recipe = recipe.added(plugin, on=False)
    return switched(recipe, [*recipe.parts][-1], True)


def switched(recipe: Recipe, key: str, on: bool) -> Recipe:
    """Switch a plug-in, and switch off what it replaces, or the policies of the controls that go with it."""
    plugin = recipe.plugins[key]
    if on:
        rivals = {other for other, each in recipe.attached.items() if _are_rivals(plugin, each)}
        return attrs.evolve(recipe, off=(recipe.off | rivals) - {key})
    lost: dict[str, Any] = {}
    if isinstance(plugin, iamkit.Feedback):
        lost = plugin.controls(recipe.grid or recipe.model.default_grid())
    idle = {other for other, each in recipe.attached.items() if isinstance(each, Policy) and each.control in lost}
    return attrs.evolve(recipe, off=recipe.off | idle | {key})


def _are_rivals(one: Plugin, other: Plugin) -> bool:
    if isinstance(one, Policy) and isinstance(other, Policy):
        return one.control == other.control
    return any(isinstance(one, base) and isinstance(other, base) for base in _ONE_AT_A_TIME)


def with_model(recipe: Recipe, model: Model) -> Recipe:
    """Take a model with its own grid, policies and discounting, and keep the other plug-ins that fit it."""
    options = attrs.evolve(recipe.options, optimize=True, published_uncertainty=False)
    kept = {key: plugin for key, plugin in recipe.plugins.items() if not isinstance(plugin, Policy)}
    off = {key for key, plugin in kept.items() if key in recipe.off or isinstance(plugin, iamkit.DiscountCurve)}
    scenario = Scenario(model)
    for key in [key for key in kept if key not in off]:
        try:
            with collect_warnings(IamkitWarning, RuntimeWarning):  # the run will give them
                scenario = scenario.attach(kept[key])
            kept[key] = plugins_of(scenario)[-1]  # in the new model's units
        except IamkitError as error:
            off.add(key)
            warnings.warn(f"{key} is switched off. {error}", IamkitWarning, stacklevel=1)
    distributions = {place: distribution for place, distribution in recipe.distributions.items() if place[0] in kept}
    return Recipe({MODEL: model, RUN: options, **kept}, None, frozenset(off), distributions)


def holding(recipe: Recipe, optimum: Scenario, fitted: Mapping[str, Any]) -> Recipe:
    """Stop optimising, and hold the policies of an optimum, so that later changes show what they do to it."""
    held = recipe.changed((RUN, "optimize"), False)
    for key in recipe.attached:
        for each in walk(recipe.parts[key], (key,)):
            if (path := recipe.library_path(each.place)) in fitted:
                held = held.changed(each.place, fitted[str(path)])
    for default in plugins_of(optimum)[len(recipe.attached) :]:
        held = held.added(default)
    return held


def furnished(recipe: Recipe) -> Recipe:
    """Add the burden of each generation where it can be had, and the switches of the paper's extensions."""
    offered, present = installed("plugins"), {type(plugin) for plugin in recipe.plugins.values()}
    if (burden := offered.get("cohort_burden")) and burden not in present:
        # The measures of spread are not shown, and would refuse a run in which some cohorts gain.
        metric, fits = burden(spread=False), True
        try:
            with collect_warnings(IamkitWarning, RuntimeWarning):
                Scenario(recipe.model, recipe.grid).attach(metric)
        except IamkitError:
            fits = False
        recipe = recipe.added(metric, on=fits)
    for name, arguments in _AT_HAND.items():
        if name in offered and offered[name] not in present:
            recipe = recipe.added(offered[name](**arguments), on=False)
    return recipe
