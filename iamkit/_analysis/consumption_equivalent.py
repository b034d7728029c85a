"""Consumption equivalents: differences in welfare, expressed as a share of consumption.

The consumption equivalent λ solves W((1 + λ)·c) = W′, where c is the baseline's consumption in every step, region and
path, and W′ is the other result's welfare. One run gives W at Chebyshev nodes in log(1 + λ), and Brent's method finds
the root on the polynomial through them.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import attrs
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from numpy.polynomial import Chebyshev, chebyshev
from scipy.optimize import brentq

from iamkit._assembly.assembly import Assembly
from iamkit._assembly.distributions.blocks import typical_value
from iamkit._basics.compilation.jit import jit
from iamkit._basics.errors import IamkitError
from iamkit._basics.types import Scalar, Values
from iamkit._contract.feedback import Feedback
from iamkit._contract.model import Variable
from iamkit._contract.plugin import Constraint, CostTransformation, DiscountCurve, Discounting, Metric, Policy
from iamkit._contract.run import Run
from iamkit._contract.setting import Setting
from iamkit._engine.path import PathRun
from iamkit._engine.rates import expected_discount
from iamkit._scenario.result import Result
from iamkit._scenario.scenario import Scenario, assembly_of, scenario_from

_AFFECT_THE_RUN = (CostTransformation, DiscountCurve, Discounting, Feedback, Policy)
_MAX_LOG_SCALE = 1.5  # consumption is scaled by up to e^±1.5
_NODES = _MAX_LOG_SCALE * chebyshev.chebpts1(13)
_OFF_CENTRE_QUANTILE = 0.4


class Equivalent(NamedTuple):
    """A consumption equivalent λ, or NaN and the reason why the two results cannot be compared."""

    share: float
    not_comparable: str = ""


@attrs.frozen
class _Scaled(Metric):
    """Measures welfare with all consumption times e^node. It is so smooth that a few nodes interpolate it exactly."""

    def coordinates(self, setting: Setting) -> dict[str, np.ndarray]:
        return {"node": _NODES}

    def variables(self, setting: Setting) -> dict[str, Variable]:
        return {"scaled_welfare": Variable("utils", "Welfare with scaled consumption", dims=("node",))}

    def measure(self, run: Run) -> Values:
        def welfare(log_scale: ArrayLike) -> Scalar:
            extra_consumption = jnp.expm1(log_scale) * run["consumption"]
            return run.rerun(pulses={"consumption": extra_consumption})["welfare"]

        return {"scaled_welfare": jax.vmap(welfare)(_NODES)}


def _without_uncertainty(scenario: Scenario) -> Scenario:
    """Fix each uncertain parameter away from its median, so that uncertain preferences differ from certain ones."""
    assembly = assembly_of(scenario)
    values = {field.path: field.value for field in assembly.fields()}
    fixed = {
        path: typical_value(distribution, np.shape(values[path]), _OFF_CENTRE_QUANTILE)
        for path, distribution in assembly.uncertain.items()
    }
    return scenario.with_parameters(fixed) if fixed else scenario


def _why_not_comparable(baseline: Scenario, other: Scenario) -> str:
    """Say why the welfare of two scenarios is not on one scale, or return "" if it is."""
    if type(baseline.model) is not type(other.model):
        return "another model"
    if baseline.grid != other.grid:
        return "another time grid"
    baseline = _without_uncertainty(baseline)
    other = _without_uncertainty(other)
    if not np.allclose(_discount_factors(baseline), _discount_factors(other), rtol=1e-10, atol=0):
        return "another discount curve"
    if baseline.model == other.model:
        return ""
    # Preferences are the same if the same consumption gives the same utility, whatever the fields are called.
    baseline_utility = _utility_of_fixed_consumption(_without_plugins(baseline))
    other_utility = _utility_of_fixed_consumption(_without_plugins(other))
    if not np.allclose(baseline_utility, other_utility, rtol=1e-9, atol=0):
        return "other preferences or population"
    return ""


def _discount_factors(scenario: Scenario) -> jax.Array:
    """Return the expected discount factor of each step."""
    assembly = assembly_of(scenario)
    return expected_discount(assembly, assembly.setting())[:-1]


def _without_plugins(scenario: Scenario) -> Assembly:
    return assembly_of(scenario_from(scenario.model, scenario.grid, attached=(), defaults=(), uncertain={}))


@partial(jit, use="once")
def _utility_of_fixed_consumption(assembly: Assembly) -> jax.Array:
    """Return the utility in each step of an arbitrary path of consumption, which is the same for any parameters."""
    run = PathRun(assembly)
    levels = jnp.linspace(20, 200, run["consumption"].size).reshape(run["consumption"].shape)
    return run.rerun(pulses={"consumption": levels - run["consumption"]})["utility"]


class ConsumptionEquivalents:
    """Finds the share λ by which all of the baseline's consumption must change to give another result's welfare."""

    def __init__(self, baseline: Result) -> None:
        self._baseline = attrs.evolve(baseline, data=baseline.data[[]])  # its variables would only take up memory
        self._welfare_curve: Chebyshev | None = None

    def of(self, result: Result) -> Equivalent:
        """Return the consumption equivalent of a result's gain in welfare over the baseline."""
        if result.failures or self._baseline.failures:
            return Equivalent(np.nan, "some paths failed")
        try:
            baseline, other = self._baseline.scenario, result.scenario
        except IamkitError:
            return Equivalent(np.nan, "a saved scenario cannot be rebuilt")
        reason = _why_not_comparable(baseline, other)
        if reason:
            return Equivalent(np.nan, reason)
        if result.welfare == self._baseline.welfare:
            return Equivalent(0.0)

        if self._welfare_curve is None:
            self._welfare_curve = self._interpolate_welfare(baseline)
        welfare_gain = result.welfare - self._baseline.welfare
        residual = self._welfare_curve - self._welfare_curve(0) - welfare_gain
        if residual(-_MAX_LOG_SCALE) * residual(_MAX_LOG_SCALE) > 0:
            return Equivalent(np.nan, "consumption would have to change more than fourfold")
        log_scale = brentq(residual, -_MAX_LOG_SCALE, _MAX_LOG_SCALE, xtol=1e-15)
        return Equivalent(float(np.expm1(log_scale)))

    def _interpolate_welfare(self, baseline: Scenario) -> Chebyshev:
        """Return the baseline's welfare, on its own random draws, as a polynomial in log(1 + λ)."""
        not_needed = {
            type(plugin)
            for plugin in assembly_of(baseline).attached
            if isinstance(plugin, Metric | Constraint) and not isinstance(plugin, _AFFECT_THE_RUN)
        }
        attributes = self._baseline.data.attrs
        same_draws = {name: attributes[name] for name in ("paths", "seed", "sampling") if name in attributes}
        result = baseline.without(*not_needed).attach(_Scaled()).simulate(means=["scaled_welfare"], **same_draws)
        return Chebyshev.fit(_NODES, result["scaled_welfare"].values, len(_NODES) - 1)
