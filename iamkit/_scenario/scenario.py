"""`Scenario`: a model, a time grid and plug-ins, with the methods that change and run them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Literal, TypeVar

import attrs
import jax
import pandas as pd

from iamkit._assembly.assembly import Assembly
from iamkit._assembly.build import assemble
from iamkit._assembly.distributions.marginal import Distribution
from iamkit._assembly.hooks import HOOKS
from iamkit._assembly.parameters import with_parameters, without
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

# What a scenario prints for a hook that nothing fills.
_WHEN_UNFILLED = {"discount_curve": "the model's own", "discounting": "deterministic", "objective": "expectation"}


class Scenario:
    """A model on a time grid, with plug-ins attached. It never changes: every method returns something new.

    Each control of the model starts with a default `FreeForm` policy, which `optimize` fits.

    Args:
        model: An instance of a model, such as `Dice2016()`.
        grid: The time grid, in calendar years. By default, the model's own.

    Raises:
        IamkitError: The model is not an instance of `iamkit.Model`, or its parameters do not suit the grid.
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
        fitted = [policy.control for policy in self._assembly.default_policies if policy.values is not None]
        if fitted:
            warn(
                f"`plugins` leaves out the fitted default policy for {' and '.join(fitted)}, so elsewhere they "
                "run the first guess. Take the policies from `scenario.policies`, or keep the scenario and change it."
            )
        return self._assembly.attached

    @property
    def policies(self) -> tuple[Policy, ...]:
        """The policy for each control, attached or default. After `optimize` they hold what was fitted."""
        return tuple(self._assembly.plugins_for("policy"))

    def attach(self, *plugins: Plugin) -> Scenario:
        """Return this scenario with more plug-ins.

        Args:
            *plugins: Instances of plug-ins. Those that fill the same hook act in the order attached.
                A policy replaces the default one for its control.

        Returns:
            A new scenario.

        Raises:
            IamkitError: A plug-in is attached twice, conflicts with another, or needs something that the model
                does not offer.
        """
        scenario = self._rebuilt(self._assembly, *plugins)
        warn_newly_overridden(scenario._assembly, self._assembly)
        return scenario

    def without(self, *types: type) -> Scenario:
        """Return this scenario without the plug-ins of the given classes.

        Args:
            *types: Classes of plug-ins, such as `iamkit.Limit`. Instances of their subclasses are removed too.

        Returns:
            A new scenario. A control whose policy was removed has a new default policy.

        Raises:
            IamkitError: The scenario has no plug-in of one of the classes, or one that remains needs a removed one.
        """
        for kind in types:
            self._plugins_of_class(kind)  # raises if there is none
        return self._rebuilt(without(self._assembly, types))

    def get(self, kind: type[P], /, **fields: object) -> P:
        """Return the one plug-in of a class, attached or default.

        Args:
            kind: The class.
            **fields: Values of fields that pick one among several, as in `get(FreeForm, control="savings_rate")`.

        Returns:
            The plug-in, with the parameters that it has in this scenario.

        Raises:
            IamkitError: No plug-in matches, or more than one does.
        """

        def has_fields(plugin: P) -> bool:
            return all(getattr(plugin, name, None) == value for name, value in fields.items())

        candidates = self._plugins_of_class(kind)
        matches = [plugin for plugin in candidates if has_fields(plugin)]
        if len(matches) != 1:
            raise IamkitError(
                f"{len(matches)} plug-ins match among {', '.join(map(label, candidates))}. "
                f'Pick one by a field, as in get({kind.__name__}, control="abatement_rate").'
            )
        return matches[0]

    def _plugins_of_class(self, kind: type[P]) -> list[P]:
        """Return the attached plug-ins and default policies of a class, and raise if there are none."""
        if not isinstance(kind, type):
            raise IamkitError(f"{kind!r} is not a class. Name plug-ins by their class, without parentheses.")
        present = (*self._assembly.attached, *self._assembly.default_policies)
        matches = [plugin for plugin in present if isinstance(plugin, kind)]
        if not matches:
            names = ", ".join(dict.fromkeys(type(plugin).__name__ for plugin in present))
            raise IamkitError(f"No {kind.__name__} is attached to this scenario. It has: {names}.")
        return matches

    def parameters(self) -> dict[str, Any]:
        """Return every parameter of the model and the plug-ins.

        Returns:
            The values by dotted path, such as `"model.climate.sensitivity"`, each in its parameter's own unit.
                An uncertain parameter has its distribution in place of a value.
        """
        values = {field.path: field.value for field in self._assembly.fields()}
        return values | dict(self._assembly.uncertain)

    def with_parameters(self, parameters: Mapping[Any, Any] | pd.DataFrame) -> Scenario:
        """Return this scenario with new values at dotted paths.

        Args:
            parameters: The values by dotted path. Plain numbers are in the parameter's own unit, and a value that
                states another unit is converted. A value may be a SciPy distribution, which makes runs an ensemble
                over `paths` draws, and a path may name a whole part, as in `{"model.damage": WeitzmanDamage()}`.
                A DataFrame with dotted paths as columns, or a `Joint`, gives draws that belong together.

        Returns:
            A new scenario.

        Raises:
            IamkitError: A path is unknown; a value has the wrong range, shape or unit; or a parameter cannot take
                the distribution that it is given.
        """
        scenario = self._rebuilt(with_parameters(self._assembly, parameters))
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
        """Run the policies as they stand. Limits are not enforced, but one that is missed gives a warning.

        Args:
            paths: The number of paths of a scenario with random rates, shocks, events or uncertain parameters.
                By default 1,024, or with a table of draws a number that suits its rows. A deterministic
                scenario has no `path` dimension.
            seed: The seed of all random draws, 0 by default.
            keep: The variables to keep for every path. By default all, unless `bands` or `means` is given.
            bands: Variables for which to add `<name>_band`, the 10th and 90th percentile over paths.
                By default, none.
            means: The variables to give as a mean over paths with `<name>_standard_error`. By default,
                all that are not kept. Naming few saves time, since the rest are not computed.
            sampling: How uncertain parameters are drawn: `"sobol"`, the default, or `"latin_hypercube"`. With
                `"tree"`, events are not drawn: each of the `paths` draws (64 by default, if anything else is
                random) has a path for each date of an event, whose exact probability is in `path_weight`.

        Returns:
            The welfare and the variables. Paths that fail give a warning, and are listed in `failures`.

        Raises:
            IamkitError: An argument is invalid, the run would not fit in memory, or every path fails.
        """
        outputs = simulate(Plan(self._assembly, paths, seed, sampling, keep, bands, means))
        return results.Result(outputs.welfare, outputs.data, self, solver=None, failures=outputs.failures)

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
            method: `"lbfgs"`, a bounded quasi-Newton method and the default, or `"adam"`.
            max_iterations: The number of iterations after which the solver gives up, 50,000 by default.

        Returns:
            The run at the optimum. Its `scenario` holds the fitted policies, and its `solver` the solver's report.

        Raises:
            ConvergenceError: No optimum was reached. The error holds the last point.
            InfeasibleError: The limits cannot be met. The error holds the closest value.
            IamkitError: As in `simulate`, or a parameter that is to be fitted has a distribution.
        """
        check_jax()
        forget_edited_code(self._assembly.parts.values())
        make_plan = partial(Plan, paths=paths, seed=seed, sampling=sampling, keep=keep, bands=bands, means=means)
        return self._result_of(optimize(self._assembly, make_plan, method, max_iterations))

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

        A region maximises its own expected welfare, without the model's welfare weights.

        Args:
            coalitions: Every region once, in a list with its partners or by itself; or a dict of these by name.
                By default each region plays alone.
            weights: How a coalition adds up its members' own welfare: `"equal"`, the default; `"model"` for the
                weights that `optimize` uses; or a dict from each member to a number or to one for each step.
            paths: As in `simulate`.
            seed: As in `simulate`.
            keep: As in `simulate`.
            bands: As in `simulate`.
            means: As in `simulate`.
            sampling: As in `simulate`.
            max_iterations: The number of iterations after which the solver gives up, counted over all best
                responses; 50,000 by default. With 0, the policies are tested as they stand.

        Returns:
            The run at the equilibrium, with the fitted policies in its `scenario`. Besides the usual variables it
                has `own_welfare` by region, and `player_welfare` and `deviation_gain` by player.

        Raises:
            ConvergenceError: A player still gains over 1e-9 of its consumption. The error holds the last point.
            IamkitError: As in `optimize`; or the coalitions or weights are invalid; or the scenario has a limit,
                an objective or a policy that reacts to the state.
        """
        check_jax()
        forget_edited_code(self._assembly.parts.values())
        make_plan = partial(Plan, paths=paths, seed=seed, sampling=sampling, keep=keep, bands=bands, means=means)
        return self._result_of(equilibrium(self._assembly, make_plan, coalitions, weights, max_iterations))

    def _result_of(self, fit: Fit) -> results.Result:
        """Return the result of a fit. If the solver did not converge, raise an error that holds the result."""
        fitted_parts = replace(self._assembly.parts, fit.parameters, validate=True)
        scenario = self._rebuilt(attrs.evolve(self._assembly, parts=fitted_parts))
        outputs = fit.outputs
        if "path" not in outputs.data.dims:
            warn_if_nothing_is_random(self._assembly)
        result = results.Result(outputs.welfare, outputs.data, scenario, fit.report, outputs.failures)
        if fit.closest is not None:
            raise results.InfeasibleError(fit.report.message, result, fit.closest)
        if not fit.report.converged:
            raise results.ConvergenceError(fit.report.message, result)
        return result

    def as_function(
        self, *, paths: int | None = None, seed: int = 0, sampling: Sampling = "sobol"
    ) -> Callable[[Mapping[str, Any]], dict[str, jax.Array]]:
        """Return a pure function from parameter values to variables, which takes `jax.grad`, `jit` and `vmap`.

        Policies run as they stand, and the random draws are the same in every call. Values under a JAX
        transformation cannot be checked, so keep them in their ranges. A path that fails has NaN welfare.

        Args:
            paths: As in `simulate`.
            seed: As in `simulate`.
            sampling: As in `simulate`.

        Returns:
            A function that takes a dict from dotted paths to plain numbers or arrays, in the parameters' own units
                and the model's order of regions. The other parameters keep their values. It returns a dict of every
                variable that has a value on one path, shaped as in a result.

        Raises:
            IamkitError: An argument is invalid, or some draws of the uncertain parameters are.
        """
        return pure_function(Plan(self._assembly, paths, seed, sampling, None), self.with_parameters)

    def _rebuilt(self, assembly: Assembly, *new_plugins: Plugin) -> Scenario:
        """Wire and check a changed assembly, with any new plug-ins, and return it as a scenario of this class."""
        attached = (*assembly.attached, *new_plugins)
        return scenario_from(
            assembly.model, assembly.grid, attached, assembly.default_policies, assembly.uncertain, type(self)
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash((self.grid, tuple(self._assembly.parts)))

    def _key(self) -> tuple[object, ...]:
        """Return what equal scenarios have in common: their structure, numbers and distributions."""
        structure, vector = self._assembly.flatten()
        return structure, vector.tobytes(), distributions_key(self._assembly.uncertain)

    def __repr__(self) -> str:
        lines = [f"Scenario({label(self.model)}, grid={self.grid})"]
        for hook in HOOKS:
            names = [label(plugin) for plugin in self._assembly.plugins_for(hook)]
            if not names:
                names = [_WHEN_UNFILLED.get(hook, "none")]
            lines.append(f"  {hook:<21}{names[0]}")
            lines += [f"  {'':<21}{name}" for name in names[1:]]
        lines += [f"  {'uncertain':<21}{path}" for path in self._assembly.uncertain]
        return "\n".join(lines)


def scenario_from(
    model: Model,
    grid: TimeGrid,
    attached: Sequence[Plugin],
    defaults: Sequence[Policy],
    uncertain: Mapping[str, Distribution],
    kind: type[Scenario] = Scenario,
) -> Scenario:
    """Return a scenario of the class `kind` from all that it holds. The other arguments are those of `assemble`."""
    scenario = object.__new__(kind)
    scenario._assembly = assemble(model, grid, attached, defaults, uncertain, FreeForm)
    return scenario


def assembly_of(scenario: object, caller: str = "This") -> Assembly:
    """Return the assembly of an argument that must be a Scenario. `caller` names the function in the error."""
    if not isinstance(scenario, Scenario):
        remedy = "`result.scenario`" if isinstance(scenario, results.Result) else "iamkit.Scenario(model)"
        raise IamkitError(f"{caller} takes a Scenario, not a {type(scenario).__name__}. Pass {remedy}.")
    return scenario._assembly
