"""A model, a grid and plug-ins."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Literal, TypeVar

import attrs
import jax
import pandas as pd

from iamkit._assembly import parameters as changing
from iamkit._assembly.assembly import Assembly
from iamkit._assembly.build import assemble
from iamkit._assembly.hooks import HOOKS
from iamkit._assembly.unused_settings import warn_if_nothing_is_random, warn_newly_overridden
from iamkit._basics.compilation.tracing import check_jax
from iamkit._basics.component import label, replace
from iamkit._basics.errors import IamkitError, warn
from iamkit._basics.grid import TimeGrid
from iamkit._basics.introspection.edits import forget_edited_code
from iamkit._builtins.policies import FreeForm
from iamkit._contract.model import Model
from iamkit._contract.plugin import Plugin, Policy
from iamkit._engine.plan import Plan, Sampling
from iamkit._engine.pure_function import pure_function
from iamkit._engine.simulate import simulate
from iamkit._files.description import distributions_key
from iamkit._scenario import result as results
from iamkit._solver.nash.equilibrium import equilibrium
from iamkit._solver.nash.players import Coalitions, Weights
from iamkit._solver.optimize import optimize
from iamkit._solver.report import Fit

P = TypeVar("P", bound=Plugin)


class Scenario:
    """A model on a time grid, with plug-ins attached. It never changes: every method returns something new.

    Args:
        model: The model.
        grid: The time grid. By default, the model's own.
    """

    __slots__ = ("_assembly",)

    def __init__(self, model: Model, grid: TimeGrid | None = None) -> None:
        self._assembly = assemble(model, grid, (), (), {}, FreeForm)
        warn_newly_overridden(self._assembly)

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
        """The attached plug-ins, in order. Default policies are not among them; see `policies`."""
        if fitted := [policy.control for policy in self._assembly.default_policies if policy.values is not None]:
            warn(
                f"`plugins` leaves out the fitted default policy for {' and '.join(fitted)}, so elsewhere they "
                "run the first guess. Take the policies from `scenario.policies`, or keep the scenario and change it."
            )
        return self._assembly.attached

    @property
    def policies(self) -> tuple[Policy, ...]:
        """The policy for each control, attached or default. After `optimize` they hold what was fitted."""
        return tuple(self._assembly.all("policy"))

    def attach(self, *plugins: Plugin) -> Scenario:
        """Return this scenario with more plug-ins. A policy replaces the default one for its control."""
        scenario = self._rebuilt(self._assembly, *plugins)
        warn_newly_overridden(scenario._assembly, self._assembly)
        return scenario

    def without(self, *types: type) -> Scenario:
        """Return this scenario without the plug-ins of the given classes."""
        for kind in types:
            self._find(kind)
        return self._rebuilt(changing.without(self._assembly, types))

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
        present = (*self._assembly.attached, *self._assembly.default_policies)
        if found := [plugin for plugin in present if isinstance(plugin, kind)]:
            return found
        names = ", ".join(dict.fromkeys(type(plugin).__name__ for plugin in present))
        raise IamkitError(f"No {kind.__name__} is attached to this scenario. It has: {names}.")

    def parameters(self) -> dict[str, Any]:
        """Return the value, or the distribution, at every dotted path."""
        return {path: value for path, _, _, value in self._assembly.fields()} | dict(self._assembly.uncertain)

    def with_parameters(self, parameters: Mapping[Any, Any] | pd.DataFrame) -> Scenario:
        """Return this scenario with new values at dotted paths.

        A value may be a SciPy distribution, which makes runs an ensemble over `paths` draws, and a
        path may name a whole part, as in `{"model.damage": WeitzmanDamage()}`. A DataFrame with dotted
        paths as columns, or a `Joint`, gives draws that belong together.
        """
        scenario = self._rebuilt(changing.with_parameters(self._assembly, parameters))
        warn_newly_overridden(scenario._assembly, self._assembly, parameters)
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
    ) -> results.Result:
        """Run the policies as they stand.

        Args:
            paths: The number of paths of a scenario with random rates or uncertain parameters;
                1,024 by default. A deterministic scenario has no `path` dimension.
            seed: The seed of all random draws.
            keep: The variables to keep for every path. By default all, unless `bands` or `means` is given.
            bands: Variables for which to add `<name>_band`, the 10th and 90th percentile over paths.
            means: The variables to give as a mean over paths with `<name>_standard_error`. By default,
                all that are not kept. Naming few saves time, since the rest are not computed.
            sampling: How uncertain parameters are drawn: `"sobol"` or `"latin_hypercube"`. With `"tree"`, events
                are not drawn: each of the `paths` draws (64 by default, if anything else is random) has a path
                for each date of an event, whose exact probability is in `path_weight`.
        """
        welfare, data, failures = simulate(Plan(self._assembly, paths, seed, sampling, keep, bands, means))
        return results.Result(welfare, data, self, None, failures)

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
    ) -> results.Result:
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
        check_jax()
        forget_edited_code(self._assembly.parts.values())
        plan = partial(Plan, paths=paths, seed=seed, sampling=sampling, keep=keep, bands=bands, means=means)
        return self._fitted(optimize(self._assembly, plan, method, max_iterations))

    def equilibrium(
        self,
        *,
        coalitions: Coalitions = None,
        weights: Weights = "equal",
        paths: int | None = None,
        seed: int = 0,
        keep: Iterable[str] | None = None,
        bands: Iterable[str] = (),
        means: Iterable[str] | None = None,
        sampling: Sampling = "sobol",
        max_iterations: int = 50_000,
    ) -> results.Result:
        """Find the open-loop Nash equilibrium: each player fits its own controls, and takes the others' as given.

        A region maximises its own expected welfare, without the model's welfare weights. The result adds
        `own_welfare` by region, and `player_welfare` and `deviation_gain` by player.

        Args:
            coalitions: Every region once, in a list with its partners or by itself; or a dict of these by name.
                By default each region plays alone.
            weights: How a coalition adds up its members' own welfare: `"equal"`, `"model"` for the weights that
                `optimize` uses, or a dict from each member to a number or to one for each step.
            paths: As in `simulate`.
            seed: As in `simulate`.
            keep: As in `simulate`.
            bands: As in `simulate`.
            means: As in `simulate`.
            sampling: As in `simulate`.
            max_iterations: When to give up, counted over all replies. With 0, the policies are tested as they stand.

        Raises:
            ConvergenceError: A player still gains over 1e-9 of its consumption. The error holds the last point.
        """
        check_jax()
        forget_edited_code(self._assembly.parts.values())
        plan = partial(Plan, paths=paths, seed=seed, sampling=sampling, keep=keep, bands=bands, means=means)
        return self._fitted(equilibrium(self._assembly, plan, coalitions, weights, max_iterations))

    def _fitted(self, fit: Fit) -> results.Result:
        fitted, report, (welfare, data, failures), closest = fit
        scenario = self._rebuilt(
            attrs.evolve(self._assembly, parts=replace(self._assembly.parts, fitted, validate=True))
        )
        if "path" not in data.dims:
            warn_if_nothing_is_random(self._assembly)
        result = results.Result(welfare, data, scenario, report, failures)
        if closest is not None:
            raise results.InfeasibleError(report.message, result, closest)
        if not report.converged:
            raise results.ConvergenceError(report.message, result)
        return result

    def as_function(
        self, *, paths: int | None = None, seed: int = 0, sampling: Sampling = "sobol"
    ) -> Callable[[Mapping[str, Any]], dict[str, jax.Array]]:
        """Return a pure function from parameter values to variables, which takes `jax.grad`, `jit` and `vmap`.

        The function takes a dict from dotted paths to numbers or arrays; the other parameters keep their values.
        It returns every variable that has a value on one path, shaped as in a result. Policies run as they
        stand, and the random draws are the same in every call. Values under a transform cannot be checked,
        so keep them in their ranges. A path that fails has NaN welfare.

        Args:
            paths: As in `simulate`.
            seed: As in `simulate`.
            sampling: As in `simulate`.
        """
        return pure_function(Plan(self._assembly, paths, seed, sampling, None), self.with_parameters)

    def _rebuilt(self, old: Assembly, *more: Plugin) -> Scenario:
        attached = (*old.attached, *more)
        return scenario_from(old.model, old.grid, attached, old.default_policies, old.uncertain, type(self))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash((self.grid, tuple(self._assembly.parts)))

    def _key(self) -> tuple[Any, ...]:
        structure, vector = self._assembly.flatten()
        return structure, vector.tobytes(), distributions_key(self._assembly.uncertain)

    def __repr__(self) -> str:
        unfilled = {"discount_curve": "the model's own", "discounting": "deterministic", "objective": "expectation"}
        lines = [f"Scenario({label(self.model)}, grid={self.grid})"]
        for hook in HOOKS:
            names = [label(plugin) for plugin in self._assembly.all(hook)] or [unfilled.get(hook, "none")]
            lines += [f"  {hook if not row else '':<21}{name}" for row, name in enumerate(names)]
        lines += [f"  {'uncertain':<21}{path}" for path in self._assembly.uncertain]
        return "\n".join(lines)


def scenario_from(
    model: Model,
    grid: TimeGrid,
    attached: Sequence[Plugin],
    defaults: Sequence[Policy],
    uncertain: Mapping[str, Any],
    kind: type[Scenario] = Scenario,
) -> Scenario:
    scenario = object.__new__(kind)
    scenario._assembly = assemble(model, grid, attached, defaults, uncertain, FreeForm)
    return scenario


def assembly_of(scenario: Any, taker: str = "This") -> Assembly:
    """Return what the layers above work on. `taker` names the function that was given the scenario."""
    if not isinstance(scenario, Scenario):
        remedy = "`result.scenario`" if isinstance(scenario, results.Result) else "iamkit.Scenario(model)"
        raise IamkitError(f"{taker} takes a Scenario, not a {type(scenario).__name__}. Pass {remedy}.")
    return scenario._assembly
