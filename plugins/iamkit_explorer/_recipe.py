"""The settings of the page, from which a scenario is made. They may be ones that the library refuses."""

import functools
from collections.abc import Collection, Iterator, Mapping
from typing import Any, Self

import attrs

import iamkit
from iamkit import Component, Model, Plugin, Result, Scenario, TimeGrid, field
from iamkit_explorer._fields import Parameter, Place, changes, plain, replaced, walk

MODEL, RUN = "model", "run"


@attrs.frozen
class Options(Component):
    """How a scenario is run. They are fields, so that they get their widgets as any others do."""

    optimize: bool = field(True, kind=bool, doc="Fit the policy again after each change. If off, it is held.")
    published_uncertainty: bool = field(False, kind=bool, doc="Draw parameters from the model's own distributions.")
    paths: int | None = field(None, doc="The number of paths, if anything is random. Usually 1,024.")
    seed: int = field(0, doc="The seed of all random draws.")
    sampling: str = field("sobol", choices=("sobol", "latin_hypercube", "tree"), doc="How paths are drawn.")


@attrs.frozen(eq=False)
class Recipe:
    """A model, plug-ins that are on or off, and the options of a run.

    Attributes:
        parts: The model, the options and the plug-ins in their order, each under a key that never changes.
        grid: The time grid, unless it is the model's own.
        off: The keys of the plug-ins that are switched off.
        distributions: The distributions that stand in for parameters, apart from the model's published ones.
    """

    parts: Mapping[str, Any]
    grid: TimeGrid | None = None
    off: frozenset[str] = frozenset()
    distributions: Mapping[Place, Any] = attrs.field(factory=dict)

    @classmethod
    def of(cls, scenario: Scenario, options: Options) -> Self:
        grid = None if scenario.grid == scenario.model.default_grid() else scenario.grid
        recipe = cls({MODEL: scenario.model, RUN: options}, grid)
        for plugin in plugins_of(scenario):
            recipe = recipe.added(plugin)
        stated = scenario.parameters()
        distributions = {
            each.place: distribution
            for each in recipe.parameters()
            if (distribution := stated.get(recipe.library_path(each.place) or "", each.value)) is not each.value
        }
        drawn = attrs.evolve(recipe, distributions=distributions)
        published = recipe.changed((RUN, "published_uncertainty"), True)
        if distributions and published.published and published.scenario() == drawn.scenario():
            return published
        return drawn

    @property
    def model(self) -> Model:
        return self.parts[MODEL]

    @property
    def options(self) -> Options:
        return self.parts[RUN]

    @property
    def plugins(self) -> dict[str, Plugin]:
        return {key: part for key, part in self.parts.items() if key not in (MODEL, RUN)}

    @property
    def attached(self) -> dict[str, Plugin]:
        return {key: plugin for key, plugin in self.plugins.items() if key not in self.off}

    def parameters(self) -> Iterator[Parameter]:
        for key, part in self.parts.items():
            for each in walk(part, (key,)):
                distribution = self.distributions.get(each.place, self.published.get(each.path))
                yield each if distribution is None else attrs.evolve(each, distribution=distribution)

    def library_path(self, place: Place) -> str | None:
        """Return the dotted path in the scenario, which numbers only those namesakes that are attached."""
        names = {MODEL: MODEL}
        for key, plugin in self.attached.items():
            names[key] = _numbered(plugin.name, names.values())
        return ".".join((names[place[0]], *place[1:])) if place[0] in names else None

    def stated_distributions(self) -> dict[str, Any]:
        return {
            path: distribution
            for place, distribution in self.distributions.items()
            if (path := self.library_path(place))
        }

    @functools.cached_property
    def published(self) -> dict[Any, Any]:
        """The model's own distributions if they are asked for. As in a study file, what was set is held."""
        if not self.options.published_uncertainty:
            return {}
        held = {*changes(self.model, plain(type(self.model)) or self.model), *self.stated_distributions()}
        return {path: distribution for path, distribution in self.model.distributions().items() if path not in held}

    def added(self, plugin: Plugin, *, on: bool = True) -> Self:
        key = _numbered(plugin.name, self.parts)
        return attrs.evolve(self, parts={**self.parts, key: plugin}, off=self.off if on else self.off | {key})

    def changed(self, place: Place, value: Any) -> Self:
        parts = {**self.parts, place[0]: replaced(self.parts[place[0]], place[1:], value)}
        distributions = {
            at: distribution for at, distribution in self.distributions.items() if at[: len(place)] != place
        }
        return attrs.evolve(self, parts=parts, distributions=distributions)

    def scenario(self) -> Scenario:
        scenario = Scenario(self.model, self.grid).attach(*self.attached.values())
        distributions = self.published | self.stated_distributions()
        return scenario.with_parameters(distributions) if distributions else scenario

    def draws(self) -> dict[str, Any]:
        """Return the arguments of the run that differ from the library's defaults."""
        usual = Options()
        given = {name: getattr(self.options, name) for name in ("paths", "seed", "sampling")}
        return {name: value for name, value in given.items() if value != getattr(usual, name)}

    def optimizes(self, scenario: Scenario) -> bool:
        return self.options.optimize and any(map(is_free, (*scenario.policies, *self.attached.values())))

    def run(self, scenario: Scenario) -> Result:
        return (scenario.optimize if self.optimizes(scenario) else scenario.simulate)(**self.draws())


def is_free(plugin: Plugin) -> bool:
    """Say whether it has something to fit, itself or in a plug-in that it holds."""
    held = [each.value for each in walk(plugin, ()) if isinstance(each.value, Plugin)]
    return any(type(each).free_parameters is not Plugin.free_parameters for each in (plugin, *held))


def plugins_of(scenario: Scenario) -> list[Plugin]:
    """Return what is attached, and the default policies that were fitted or changed."""
    with iamkit.collect_warnings():  # `plugins` warns that it leaves out fitted policies, which are added below
        attached = scenario.plugins
    held = [each.value for plugin in attached for each in walk(plugin, ())]
    others = [policy for policy in scenario.policies if not any(policy is known for known in (*attached, *held))]
    return [*attached, *(each for each in others if each != iamkit.FreeForm(each.control))]


def _numbered(name: str, taken: Collection[str]) -> str:
    return next(
        new for count in range(1, len(taken) + 2) if (new := name if count == 1 else f"{name}_{count}") not in taken
    )
