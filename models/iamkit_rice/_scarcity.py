"""The abatement of the published baseline."""

from typing import ClassVar

import attrs
import jax
import jax.numpy as jnp

from iamkit import IamkitError, Model, Policy, Setting, Step, field, power


@attrs.frozen(kw_only=True)
class ScarcityRent(Policy):
    """Abates at the world price floor + rent · (Z/limit)^exponent, with Z the fossil carbon used so far."""

    control: ClassVar[str] = "abatement_rate"

    floor: float = field(0.001, unit="USD/tC", ge=0, doc="The price without scarcity.")
    rent: float = field(100, unit="USD/tC", ge=0, doc="The rent at the limit.")
    limit: float = field(6000, unit="GtC", gt=0, doc="The fossil resource.")
    exponent: float = field(12, unit="1", gt=1, doc="Steepness of the rent.")
    full_abatement_year: float = field(2265, unit="year", doc="The year from which all emissions are abated.")

    def check(self, setting: Setting) -> None:
        if "fossil_carbon" not in setting.model.initial_state():
            raise IamkitError("it needs the state `fossil_carbon` of Rice2010. Use iamkit.CarbonPrice instead.")
        if type(setting.model).abatement_at_price is Model.abatement_at_price:
            raise IamkitError("it needs the model's `abatement_at_price`. Define that method, or use another policy.")

    def decide(self, step: Step) -> jax.Array:
        price = self.floor + self.rent * power(step.state["fossil_carbon"] / self.limit, self.exponent)
        return jnp.where(step.year < self.full_abatement_year, jnp.minimum(step.abatement_at_price(price), 1), 1)
