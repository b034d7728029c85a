"""Adaptation and its cost."""

from typing import Any, ClassVar

import attrs
import jax
import jax.numpy as jnp

from iamkit import Component, field
from iamkit_page._inputs import INPUTS, SECTORS, YEARS, Values
from iamkit_page._part import Part, means, regional, relative

_DRIVER = "m or degC"


@attrs.frozen(kw_only=True)
class AdaptationPlan(Component):
    """One sector's adaptation. It raises the tolerable level h, and removes a share d of the impact up to a reach D.

    Both phase in linearly. They cost (kₕ h + k_d 100 d D) of GDP, less technical change, whether or not the climate
    changes. Levels are in metres for the sea and in °C otherwise.
    """

    tolerance: Any = regional(unit=_DRIVER, ge=0, doc="The final h.")
    tolerance_start: Any = regional(unit="year", doc="When h starts to rise.")
    tolerance_years: Any = regional(unit="yr", gt=0, doc="How long it rises.")
    reduction: Any = regional(unit="1", ge=0, le=1, doc="The final d.")
    reduction_start: Any = regional(unit="year", doc="When d starts to rise.")
    reduction_years: Any = regional(unit="yr", gt=0, doc="How long it rises.")
    reach: Any = regional(unit=_DRIVER, gt=0, doc="The reach D.")
    tolerance_cost: float = field(unit=f"1/({_DRIVER})", ge=0, doc="The EU's cost of tolerance, kₕ.")
    reduction_cost: float = field(unit=f"1/({_DRIVER})", ge=0, doc="Its cost of a percentage point of reduction, k_d.")

    def drivers(self) -> Values:
        """Return h, d and D by date and region."""
        tolerance = self.tolerance * jnp.clip((YEARS[:, None] - self.tolerance_start) / self.tolerance_years, 0, 1)
        reduction = self.reduction * jnp.clip((YEARS[:, None] - self.reduction_start) / self.reduction_years, 0, 1)
        return {"tolerance": tolerance, "reduction": reduction, "reach": jnp.broadcast_to(self.reach, tolerance.shape)}

    def cost_share(self, drivers: Values) -> jax.Array:
        """Return the cost as a share of GDP, at the EU's unit costs of 2008."""
        points = 100 * drivers["reduction"] * drivers["reach"]
        return self.tolerance_cost * drivers["tolerance"] + self.reduction_cost * points


def _plan(sector: str, doc: str) -> Any:
    plan = AdaptationPlan(**INPUTS["adaptation"][sector], **means(f"adaptation.{sector}"))
    return field(plan, kind=AdaptationPlan, doc=f"Adaptation to {doc}.")


@attrs.frozen(kw_only=True)
class Adaptation(Part):
    """The plans of three sectors, which are the same under both policies. There is none for the discontinuity."""

    section: ClassVar[str] = "adaptation"

    sea: AdaptationPlan = _plan("sea", "sea-level rise")
    economic: AdaptationPlan = _plan("economic", "economic impacts")
    noneconomic: AdaptationPlan = _plan("noneconomic", "noneconomic impacts")
    cost_factor: Any = relative(means("adaptation")["cost_factor"], ge=0, doc="unit costs")

    def drivers(self) -> Values:
        """Return the plan of each sector."""
        return {sector: getattr(self, sector).drivers() for sector in SECTORS}

    def flows(self, output: jax.Array, unit_cost: jax.Array, drivers: Values) -> Values:
        """Return the cost of each sector, and their sum."""
        scale = output * unit_cost * self.cost_factor
        costs = {f"{name}_adaptation_cost": scale * getattr(self, name).cost_share(drivers[name]) for name in SECTORS}
        return costs | {"adaptation_cost": sum(costs.values())}
