"""A model, a grid and plug-ins."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypeVar

from iamkit._assembly.assembly import Assembly
from iamkit._assembly.catalogue import catalogue
from iamkit._assembly.distributions import check_distribution, is_distribution
from iamkit._assembly.wiring import HOOKS, check_plugin_class, name_plugins, wire
from iamkit._basics.component import Location, check_component, label, lookup, replace
from iamkit._basics.errors import IamkitError, blame
from iamkit._basics.grid import TimeGrid
from iamkit._builtins.policies import FreeForm
from iamkit._contract.model import Model
from iamkit._contract.plugin import Metric, Plugin
from iamkit._engine.plan import Plan
from iamkit._engine.simulate import simulate
from iamkit._scenario.result import Result

P = TypeVar("P", bound=Plugin)
Sampling = Literal["sobol", "latin_hypercube"]


class Scenario:
    """A model on a time grid, with plug-ins attached. It never changes: every method returns something new.

    Args:
        model: The model.
        grid: The time grid. By default, the model's own.
    """

    __slots__ = ("_assembly", "_attached", "_defaults", "_uncertain")

    def __init__(self, model: Model, grid: TimeGrid | None = None) -> None:
        self._build(model, grid, (), (), {})

    def _build(
        self,
        model: Model,
        grid: TimeGrid | None,
        attached: tuple[Plugin, ...],
        defaults: tuple[FreeForm, ...],
        uncertain: Mapping[str, Any],
    ) -> None:
        grid = _check_model(model, grid)
        for plugin in attached:
            check_plugin_class(plugin)
        named = name_plugins(attached)
        slots = wire(named)
        parts: dict[str, Any] = {"model": model, **named}
        controls = Assembly(parts, grid, ()).setting().controls
        ruled = {lookup(parts, place).control: lookup(parts, place) for place in slots["policy"]}
        for control, policy in ruled.items():
            if control not in controls:
                raise IamkitError.unknown("control", control, controls, f"{label(policy)} on {label(model)}")
        fitted = {policy.control: policy for policy in defaults}
        self._defaults = tuple(fitted.get(name) or FreeForm(name) for name in controls if name not in ruled)
        parts |= {policy.name: policy for policy in self._defaults}
        slots["policy"] += [(policy.name,) for policy in self._defaults]
        self._attached = attached
        self._assembly = Assembly(parts, grid, tuple((hook, place) for hook in slots for place in slots[hook]))
        self._uncertain = dict(uncertain)
        _check_assembly(self._assembly, self._uncertain)

    @classmethod
    def _of(cls, *arguments: Any) -> Scenario:
        scenario = object.__new__(cls)
        scenario._build(*arguments)
        return scenario

    @property
    def model(self) -> Model:
        """The model."""
        return self._assembly.model

    @property
    def grid(self) -> TimeGrid:
        """The time grid."""
        return self._assembly.grid

    @property
    def plugins(self) -> tuple[Plugin, ...]:
        """The attached plug-ins, in order."""
        return self._attached

    def attach(self, *plugins: Plugin) -> Scenario:
        """Return this scenario with more plug-ins. A policy replaces the default one for its control."""
        return self._of(self.model, self.grid, self._attached + plugins, self._defaults, self._uncertain)

    def without(self, *types: type) -> Scenario:
        """Return this scenario without the plug-ins of the given classes."""
        for kind in types:
            self._find(kind)
        named = name_plugins(self._attached)
        kept = {name: plugin for name, plugin in named.items() if not isinstance(plugin, types)}
        defaults = tuple(policy for policy in self._defaults if not isinstance(policy, types))
        # Removing one of two namesakes renumbers the other, and its distributions must follow.
        names = dict(zip(kept, name_plugins(kept.values()), strict=True))
        names |= {name: name for name in ("model", *(policy.name for policy in defaults))}
        places = {path: location for path, location, *_ in self._assembly.fields()}
        uncertain = {
            ".".join((names[places[path][0]], *places[path][1:])): distribution
            for path, distribution in self._uncertain.items()
            if places[path][0] in names
        }
        return self._of(self.model, self.grid, tuple(kept.values()), defaults, uncertain)

    def get(self, kind: type[P], /, **fields: Any) -> P:
        """Return the plug-in of this class. Among several, pick by field: `get(FreeForm, control="savings_rate")`."""
        candidates = self._find(kind)
        found = [one for one in candidates if all(getattr(one, key, None) == value for key, value in fields.items())]
        if len(found) != 1:
            raise IamkitError(
                f"{len(found)} plug-ins match among {', '.join(map(label, candidates))}. "
                f'Pick one by a field, as in get({kind.__name__}, control="abatement_rate").'
            )
        return found[0]

    def _find(self, kind: type[P]) -> list[P]:
        if not isinstance(kind, type):
            raise IamkitError(f"{kind!r} is not a class. Name plug-ins by their class, without parentheses.")
        present = (*self._attached, *self._defaults)
        if found := [plugin for plugin in present if isinstance(plugin, kind)]:
            return found
        names = ", ".join(dict.fromkeys(type(plugin).__name__ for plugin in present))
        raise IamkitError(f"No {kind.__name__} is attached to this scenario. It has: {names}.")

    def parameters(self) -> dict[str, Any]:
        """Return the value, or the distribution, at every dotted path."""
        return {path: value for path, _, _, value in self._assembly.fields()} | self._uncertain

    def with_parameters(self, parameters: Mapping[str, Any]) -> Scenario:
        """Return this scenario with new values at dotted paths.

        A value may be a SciPy distribution, which makes runs an ensemble over `paths` draws, and a
        path may name a whole part, as in `{"model.damage": WeitzmanDamage()}`.
        """
        if not isinstance(parameters, Mapping):
            raise IamkitError(f"with_parameters takes a dict from dotted paths to values, not {parameters!r}.")
        places = {path: location for path, location, *_ in self._assembly.fields()}
        wholes = {".".join(at[:depth]): at[:depth] for at in places.values() for depth in range(2, len(at))}
        if swaps := {path: value for path, value in parameters.items() if path in wholes}:
            kept = {p: d for p, d in self._uncertain.items() if not p.startswith(tuple(f"{s}." for s in swaps))}
            swapped = self._changed({wholes[path]: value for path, value in swaps.items()}, kept)
            return swapped.with_parameters({path: parameters[path] for path in parameters if path not in swaps})
        for path in parameters:
            if path not in places:
                siblings = [known for known in places if known.split(".")[0] == str(path).split(".")[0]]
                raise IamkitError.unknown("parameter", path, siblings or places)
        fixed = {path: value for path, value in parameters.items() if not is_distribution(value)}
        uncertain = {path: value for path, value in {**self._uncertain, **parameters}.items() if path not in fixed}
        return self._changed({places[path]: value for path, value in fixed.items()}, uncertain)

    def _changed(self, changes: Mapping[Location, Any], uncertain: Mapping[str, Any]) -> Scenario:
        model, *plugins = replace(self._assembly.parts, changes, validate=True).values()
        count = len(self._attached)
        return self._of(model, self.grid, tuple(plugins[:count]), tuple(plugins[count:]), uncertain)

    def _overridden(self, values: Mapping[Location, Any]) -> Scenario:
        """Return a copy for the solver's own use, without building it again."""
        scenario = copy.copy(self)
        scenario._assembly = self._assembly.override(values)
        return scenario

    def simulate(
        self,
        *,
        paths: int | None = None,
        seed: int = 0,
        keep: Iterable[str] | None = None,
        bands: Iterable[str] = (),
        means: Iterable[str] | None = None,
        sampling: Sampling = "sobol",
    ) -> Result:
        """Run the policies as they stand.

        Args:
            paths: The number of paths of a scenario with random rates or uncertain parameters;
                1,024 by default. A deterministic scenario has no `path` dimension.
            seed: The seed of all random draws.
            keep: The variables to keep for every path. By default all, unless `bands` or `means` is given.
            bands: Variables for which to add `<name>_band`, the 10th and 90th percentile over paths.
            means: The variables to give as a mean over paths with `<name>_standard_error`. By default,
                all that are not kept. Naming few saves time, since the rest are not computed.
            sampling: How uncertain parameters are drawn: `"sobol"` or `"latin_hypercube"`.
        """
        return simulate(self, Plan(self, paths, seed, sampling, keep, bands, means))

    def optimize(
        self,
        *,
        paths: int | None = None,
        seed: int = 0,
        keep: Iterable[str] | None = None,
        bands: Iterable[str] = (),
        means: Iterable[str] | None = None,
        sampling: Sampling = "sobol",
        method: Literal["lbfgs", "adam"] = "lbfgs",
        max_iterations: int = 50_000,
    ) -> Result:
        """Fit the free parameters of the policies, one policy for all paths, and run the best.

        Args:
            paths: As in `simulate`.
            seed: As in `simulate`.
            keep: As in `simulate`.
            bands: As in `simulate`.
            means: As in `simulate`.
            sampling: As in `simulate`.
            method: `"lbfgs"`, a bounded quasi-Newton method, or `"adam"`.
            max_iterations: When to give up.

        Raises:
            ConvergenceError: No optimum was reached. The error holds the last point.
            InfeasibleError: The limits cannot be met. The error holds the closest value.
        """
        from iamkit._solver.optimize import optimize

        return optimize(
            self, lambda start: Plan(start, paths, seed, sampling, keep, bands, means), method, max_iterations
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash((self.grid, tuple(self._assembly.parts)))

    def _key(self) -> tuple[Any, ...]:
        structure, vector = self._assembly.flatten()
        return structure, vector.tobytes(), self._uncertain

    def __repr__(self) -> str:
        unfilled = {"discount_curve": "the model's own", "discounting": "deterministic", "objective": "expectation"}
        lines = [f"Scenario({label(self.model)}, grid={self.grid})"]
        for hook in HOOKS:
            names = [label(plugin) for plugin in self._assembly.all(hook)] or [unfilled.get(hook, "none")]
            lines += [f"  {hook if not row else '':<21}{name}" for row, name in enumerate(names)]
        lines += [f"  {'uncertain':<21}{path}" for path in self._uncertain]
        return "\n".join(lines)


def check_scenario(scenario: Any, taker: str) -> None:
    if not isinstance(scenario, Scenario):
        remedy = "`result.scenario`" if isinstance(scenario, Result) else "iamkit.Scenario(model)"
        raise IamkitError(f"{taker} takes a Scenario, not a {type(scenario).__name__}. Pass {remedy}.")


def _check_model(model: Model, grid: TimeGrid | None) -> TimeGrid:
    if not isinstance(model, Model):
        raise IamkitError(f"A scenario takes an instance of iamkit.Model, such as Dice2016(), not {model!r}.")
    check_component(model)
    if not isinstance(getattr(model, "currency", None), str):
        raise IamkitError(f'{type(model).__name__} states no price year. Give it `currency = "2010 USD"` or the like.')
    with blame(model, "default_grid"):
        grid = model.default_grid() if grid is None else grid
    if not isinstance(grid, TimeGrid):
        raise IamkitError(f"The grid is {grid!r}. Use TimeGrid(boundaries) or TimeGrid.regular(start, end, step).")
    Assembly({"model": model}, grid, ()).check()  # before its controls are asked for
    return grid


def _check_assembly(assembly: Assembly, uncertain: Mapping[str, Any]) -> None:
    variables = catalogue(assembly, assembly.setting())
    for constraint in assembly.all("constraints"):
        if constraint.variable not in variables:
            raise IamkitError.unknown("variable", constraint.variable, variables, label(constraint))
    assembly.check()
    if uncertain:
        _check_uncertain(assembly, uncertain)


def _check_uncertain(assembly: Assembly, uncertain: Mapping[str, Any]) -> None:
    declared: dict[str, Any] = {path: rest for path, *rest in assembly.fields()}
    judges = assembly.places("objective") + assembly.places("constraints")
    judges += [
        at for at in assembly.places("metrics") if type(lookup(assembly.parts, at)).combine is not Metric.combine
    ]
    for path, distribution in uncertain.items():
        if path not in declared:
            raise IamkitError(f"{path} has a distribution but was replaced. Give it a number first.")
        location, attribute, value = declared[path]
        if any(location[: len(place)] == place for place in judges):
            raise IamkitError(
                f"{path} applies to all paths together, so it cannot differ between them. Use `iamkit.sweep`."
            )
        check_distribution(path, distribution, attribute, value)
