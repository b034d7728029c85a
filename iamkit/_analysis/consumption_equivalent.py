"""Welfare differences as a share of consumption."""

from __future__ import annotations

from functools import partial
from typing import Any

import attrs
import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import Chebyshev, chebyshev
from scipy.optimize import brentq

from iamkit._assembly.distributions.blocks import typical_value
from iamkit._basics.compilation.jit import jit
from iamkit._basics.errors import IamkitError
from iamkit._basics.types import Values
from iamkit._contract.feedback import Feedback
from iamkit._contract.model import Variable
from iamkit._contract.plugin import Constraint, CostTransformation, DiscountCurve, Discounting, Metric, Policy
from iamkit._contract.run import Run
from iamkit._contract.setting import Setting
from iamkit._engine.path import PathRun
from iamkit._engine.rates import expected_discount
from iamkit._scenario.result import Result
from iamkit._scenario.scenario import Scenario, assembly_of, scenario_from

_ACTORS = (CostTransformation, DiscountCurve, Discounting, Feedback, Policy)
_REACH = 1.5  # consumption is scaled by up to e^±1.5
_NODES = _REACH * chebyshev.chebpts1(13)


@attrs.frozen
class _Scaled(Metric):
    """Welfare with all consumption scaled. It is so smooth in the scale that a few nodes give it exactly."""

    def coordinates(self, setting: Setting) -> dict[str, np.ndarray]:
        return {"node": _NODES}

    def variables(self, setting: Setting) -> dict[str, Variable]:
        return {"scaled_welfare": Variable("utils", "Welfare with scaled consumption", dims=("node",))}

    def measure(self, run: Run) -> Values:
        def welfare(node: Any) -> jax.Array:
            return run.rerun(pulses={"consumption": jnp.expm1(node) * run["consumption"]})["welfare"]

        return {"scaled_welfare": jax.vmap(welfare)(_NODES)}


def _typical(scenario: Scenario) -> Scenario:
    """Fix each uncertain parameter off its centre, so that uncertain preferences differ from certain ones."""
    values = {path: value for path, _, _, value in assembly_of(scenario).fields()}
    fixed = {
        path: typical_value(law, np.shape(values[path]), 0.4) for path, law in assembly_of(scenario).uncertain.items()
    }
    return scenario.with_parameters(fixed) if fixed else scenario


def _obstacle(baseline: Scenario, other: Scenario) -> str:
    """Say why the welfare of two scenarios is not on one scale, if it is not."""
    if type(baseline.model) is not type(other.model):
        return "another model"
    if baseline.grid != other.grid:
        return "another time grid"
    pair = [_typical(baseline), _typical(other)]
    curves = [expected_discount(assembly_of(scenario), assembly_of(scenario).setting())[:-1] for scenario in pair]
    if not np.allclose(curves[0], curves[1], rtol=1e-10, atol=0):
        return "another discount curve"
    if pair[0].model != pair[1].model:
        # Preferences are the same if the same consumption gives the same utility, whatever the fields are called.
        first, second = (
            _utility_of_fixed_consumption(assembly_of(scenario_from(each.model, each.grid, (), (), {})))
            for each in pair
        )
        if not np.allclose(first, second, rtol=1e-9, atol=0):
            return "other preferences or population"
    return ""


@partial(jit, use="once")
def _utility_of_fixed_consumption(assembly: Any) -> jax.Array:
    run = PathRun(assembly)
    levels = jnp.linspace(20, 200, run["consumption"].size).reshape(run["consumption"].shape)
    return run.rerun(pulses={"consumption": levels - run["consumption"]})["utility"]


class Equivalents:
    """Finds the share λ by which all of the baseline's consumption must change to give another result's welfare."""

    def __init__(self, baseline: Result) -> None:
        self._baseline = attrs.evolve(baseline, data=baseline.data[[]])
        self._welfare: Chebyshev | None = None

    def of(self, result: Result) -> tuple[float, str]:
        """Return λ, or NaN and the reason why it has no meaning."""
        if result.failures or self._baseline.failures:
            return np.nan, "some paths failed"
        try:
            baseline, other = self._baseline.scenario, result.scenario
        except IamkitError:
            return np.nan, "a saved scenario cannot be rebuilt"
        if obstacle := _obstacle(baseline, other):
            return np.nan, obstacle
        if result.welfare == self._baseline.welfare:
            return 0.0, ""
        if self._welfare is None:
            onlookers = [plugin for plugin in assembly_of(baseline).attached if isinstance(plugin, Metric | Constraint)]
            spare = {type(plugin) for plugin in onlookers if not isinstance(plugin, _ACTORS)}
            options = {
                name: value
                for name, value in self._baseline.data.attrs.items()
                if name in ("paths", "seed", "sampling")
            }
            scaled = (
                baseline.without(*spare)
                .attach(_Scaled())
                .simulate(means=["scaled_welfare"], **options)["scaled_welfare"]
            )
            self._welfare = Chebyshev.fit(_NODES, scaled.values, len(_NODES) - 1)
        gap = self._welfare - self._welfare(0) - (result.welfare - self._baseline.welfare)
        if gap(-_REACH) * gap(_REACH) > 0:
            return np.nan, "consumption would have to change more than fourfold"
        return float(np.expm1(brentq(gap, -_REACH, _REACH, xtol=1e-15))), ""
