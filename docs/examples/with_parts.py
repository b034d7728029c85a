"""A model of your own that holds a climate and a damage function from iamkit_climate."""

import attrs
import jax.numpy as jnp

import iamkit
from iamkit_climate import Climate, Damage, Dfair, InitialClimate, RiceClimate, WeitzmanDamage


@attrs.frozen(kw_only=True)
class Endowment(iamkit.Model):
    currency = "2020 USD"
    emissions_unit = "GtC"

    climate: Climate = iamkit.field(Dfair(), kind=Climate, doc="Carbon cycle and warming.")
    damage: Damage = iamkit.field(WeitzmanDamage(), kind=Damage, doc="The damage function.")

    @property
    def coupling(self):
        observed = InitialClimate(atmospheric_carbon=886, temperature=1.25)
        return self.climate.couple(year=2020, observed=observed, emissions_unit=self.emissions_unit)

    @property
    def levers(self):
        return self.coupling.levers

    def check(self, grid):
        self.coupling.check(grid)

    def variables(self):
        return self.coupling.variables()

    def drivers(self, grid):
        return self.coupling.drivers(grid)

    def initial_state(self):
        return self.coupling.initial_state()

    def produce(self, state, controls, step):
        rate = controls["abatement_rate"]
        emissions = 11 * (1 - rate) + step.emissions_pulse
        climate, following = self.coupling.update(state, emissions, (0.5, 0.5), step.drivers, step)
        costs = {"abatement_cost": 4 * rate**2, "damage_cost": 100 * self.damage.share(climate["temperature"])}
        return {"gross_output": 100.0, "emissions": emissions, "next": following, **costs, **climate}

    def consume(self, state, controls, flows, costs, step):
        consumption = flows["gross_output"] - sum(costs.values()) + step.consumption_pulse
        return {"consumption": consumption, "utility": jnp.log(consumption)}, flows["next"]

    def default_grid(self):
        return iamkit.TimeGrid.regular(2020, 2220, step=10)

    def discount_factors(self, times):
        return jnp.exp(-0.02 * times)

    def controls(self, grid):
        return {"abatement_rate": iamkit.Control(domain=(0, 1), lower=0, upper=1, start=0.5)}


assert iamkit.Scenario(Endowment(climate=RiceClimate())).simulate()["temperature"][0] == 1.25
