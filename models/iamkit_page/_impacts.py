"""The four sectors of impacts."""

from typing import Any, ClassVar

import attrs
import jax
import jax.numpy as jnp

from iamkit import Component, field, power
from iamkit_page._inputs import GAPS, SECTORS, Values
from iamkit_page._part import Part, means, relative

_MEAN, _JUMP = means("impacts"), means("impacts.discontinuity")
_EVEN_ODDS = 0.5


def _income_effect(relative_income: jax.Array, exponent: float) -> jax.Array:
    return jnp.exp(exponent * jnp.log(relative_income))


def _saturate(impact: jax.Array, threshold: float, ceiling: float) -> jax.Array:
    over, room = jnp.maximum(impact - threshold, 0), ceiling - threshold
    return impact - over * over / (room + over)


@attrs.frozen(kw_only=True)
class Sector(Component):
    """An excess δ over the tolerable level takes ((W + B δ*) (δ/δ*)^n − B δ) (q/q*)^ε of the income q.

    δ* is the calibration point and q* the EU's income per head in 2008. Slight warming is a gain.
    """

    impact: float = field(unit="1", ge=-1, le=1, doc="The EU's impact at δ* as a share of GDP, W.")
    initial_benefit: float = field(0.0, unit="1/(m or degC)", doc="Its gain from the first unit of excess, B.")
    exponent: float = field(unit="1", gt=0, doc="The exponent n.")
    income_exponent: float = field(unit="1", doc="The exponent ε.")

    def share(self, excess: jax.Array, calibration: float) -> jax.Array:
        """Return the share of income that the EU would lose at q*, without adaptation."""
        scale = self.impact + self.initial_benefit * calibration
        return scale * power(excess * (1 / calibration), self.exponent) - self.initial_benefit * excess


@attrs.frozen(kw_only=True)
class Discontinuity(Component):
    """A large loss that starts, for good, at the first date with chance · (T − threshold) > ξ.

    It then moves towards impact · (q/q*)^ε of income. One ξ holds for the whole run and world.
    """

    threshold: float = field(_JUMP["threshold"], unit="degC", doc="The global warming below which it cannot occur.")
    chance: float = field(_JUMP["chance"], unit="1/degC", ge=0, doc="Its chance for each degree above that.")
    draw: float = field(_EVEN_ODDS, unit="1", ge=0, le=1, doc="ξ, which is uniform in the Monte Carlo run.")
    impact: float = field(_JUMP["impact"], unit="1", ge=0, le=1, doc="The EU's final loss as a share of GDP.")
    income_exponent: float = field(_JUMP["income_exponent"], unit="1", doc="The exponent ε.")
    time: float = field(_JUMP["time"], unit="yr", gt=0, doc="The lag of the loss.")

    def distributions(self, path: str = "model") -> dict[Any, Any]:
        """Return the distribution of ξ, unless you have set it."""
        from scipy import stats

        return {f"{path}.draw": stats.uniform()} if self.draw == _EVEN_ODDS else {}

    def update(
        self, state: Values, temperature: jax.Array, relative_income: jax.Array, factor: jax.Array, drivers: Values
    ) -> Values:
        """Return whether it has occurred, and the share of income that it takes before saturation."""
        occurred = jnp.where(self.chance * (temperature - self.threshold) > self.draw, 1.0, state["discontinuity"])
        final = factor * self.impact * _income_effect(relative_income, self.income_exponent)
        share = state["discontinuity_share"]
        share += occurred * drivers["onset"] * (final - share)
        return {"discontinuity": occurred, "discontinuity_share": share}


def _sector(name: str, doc: str) -> Any:
    return field(Sector(**means(f"impacts.{name}")), kind=Sector, doc=doc)


@attrs.frozen(kw_only=True)
class Impacts(Part):
    """Four sectors act in turn on what abatement, adaptation and the sectors before have left.

    Each takes a share i of the income that corresponds to that consumption. Above u = saturation · (1 − s), the share
    is u + (V − u)(i − u)/(V − u + i − u), which tends to V = 1 − s, or to 1 for the discontinuity. Adaptation then
    removes d · min(1, D/δ) of it.
    """

    section: ClassVar[str] = "impacts"

    sea: Sector = _sector("sea", "Impacts of sea level.")
    economic: Sector = _sector("economic", "Impacts of regional temperature that GDP counts.")
    noneconomic: Sector = _sector("noneconomic", "Those that it does not, such as on health and nature.")
    discontinuity: Discontinuity = field(Discontinuity(), kind=Discontinuity, doc="A large-scale discontinuity.")
    calibration_sea_level: float = field(_MEAN["calibration_sea_level"], unit="m", gt=0, doc="δ* for the sea.")
    calibration_temperature: float = field(_MEAN["calibration_temperature"], unit="degC", gt=0, doc="δ* otherwise.")
    saturation: float = field(
        _MEAN["saturation"], unit="1", gt=0, lt=1, doc="The share of consumption above which impacts saturate."
    )
    factor: Any = relative(_MEAN["factor"], ge=0, doc="all impacts")

    def drivers(self) -> Values:
        """Return how much of its remaining way the discontinuity goes up to each date."""
        return {"onset": 1 - jnp.exp(-GAPS / self.discontinuity.time)}

    def update(
        self, state: Values, climate: Values, consumption: jax.Array, savings_rate: float, drivers: Values
    ) -> tuple[Values, Values]:
        """Return each sector's impact in money with the stages that lead to it, and the next state.

        `drivers` are those of the whole model.
        """
        values: Values = {}
        consumed, factor = 1 - savings_rate, self.factor
        income, threshold = consumption / consumed, self.saturation * consumed
        reference = drivers["economy"]["reference_output"]
        for name in SECTORS:
            sector, plan, sea = getattr(self, name), drivers["adaptation"][name], name == "sea"
            excess = jnp.maximum(climate["sea_level" if sea else "regional_temperature"] - plan["tolerance"], 0)
            at_reference = factor * sector.share(
                excess, self.calibration_sea_level if sea else self.calibration_temperature
            )
            unadapted = at_reference * _income_effect(income / reference, sector.income_exponent)
            removed = plan["reduction"] * plan["reach"] / jnp.maximum(excess, plan["reach"])
            impact = _saturate(unadapted, threshold, consumed) * (1 - removed) * income
            income -= impact * (1 / consumed)
            values |= {f"{name}_excess": excess, f"{name}_reference_share": at_reference}
            values |= {f"{name}_unadapted_share": unadapted, f"{name}_impact": impact}
        jump = self.discontinuity.update(state, climate["temperature"], income / reference, factor, drivers["impacts"])
        values["discontinuity_impact"] = _saturate(jump["discontinuity_share"], threshold, 1) * income
        return values | jump, jump
