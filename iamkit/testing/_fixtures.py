"""Test fixtures: a small model to check plug-ins on, and two plug-ins that the checks attach."""

from typing import ClassVar

import attrs
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from iamkit._basics.grid import TimeGrid
from iamkit._basics.math import power
from iamkit._basics.types import PyTree, Values
from iamkit._contract.model import Control, Model, Variable
from iamkit._contract.plugin import CostTransformation, Discounting
from iamkit._contract.setting import Setting
from iamkit._contract.step import Step


@attrs.frozen
class SmallModel(Model):
    """A growth model with warming in proportion to cumulative emissions. It is not calibrated to anything."""

    currency: ClassVar[str] = "2020 USD"
    levers: ClassVar[tuple[str, ...]] = ("emissions", "forcing", "output_level", "ch4_emissions", "n2o_emissions")

    def default_grid(self) -> TimeGrid:
        # Uneven on purpose: forgetting the step length is the commonest mistake.
        return TimeGrid([*range(2020, 2060, 5), *range(2060, 2221, 10)])

    def check(self, grid: TimeGrid) -> None:
        """Accept any grid."""

    def discount_factors(self, times: np.ndarray) -> jax.Array:
        return jnp.exp(-0.02 * times)

    def controls(self, grid: TimeGrid) -> dict[str, Control]:
        return {
            "abatement_rate": Control(domain=(0, 1), lower=0, upper=1, start=0.05 + grid.times / 250),
            "savings_rate": Control(domain=(0, 1), lower=0.1, upper=0.5, start=0.25),
        }

    def variables(self) -> dict[str, Variable]:
        return {"temperature": Variable("degC", "Surface warming")}

    def initial_state(self) -> Values:
        return {"capital": 250.0, "temperature": 1.2}

    def produce(self, state: Values, controls: Values, step: Step) -> Values:
        output = 20 * power(state["capital"], 0.3) * step.output_level
        rate = controls["abatement_rate"]
        gases = 1e-4 * step.extra_gases.get("ch4", 0) + 1e-3 * step.extra_gases.get("n2o", 0)
        return {
            "gross_output": output,
            "emissions": 0.35 * output * (1 - rate) + step.emissions_pulse,
            "abatement_cost": 0.05 * output * rate**3,
            "damage_cost": 0.003 * output * state["temperature"] ** 2,
            "temperature": state["temperature"],
            "other_warming": 0.02 * step.extra_forcing + gases,
        }

    def consume(
        self, state: Values, controls: Values, flows: Values, costs: Values, step: Step
    ) -> tuple[Values, Values]:
        net = flows["gross_output"] - sum(costs.values())
        consumption = (1 - controls["savings_rate"]) * net + step.consumption_pulse
        next_state = self._next_state(state, controls["savings_rate"] * net, flows, step)
        return {"consumption": consumption, "utility": jnp.log(consumption)}, next_state

    def _next_state(self, state: Values, investment: jax.Array, flows: Values, step: Step) -> Values:
        return {
            "capital": 0.9**step.length * state["capital"] + step.length * investment,
            "temperature": state["temperature"]
            + step.length * (0.00045 * jnp.sum(flows["emissions"]) + flows.get("other_warming", 0)),
        }

    def abatement_at_price(self, price: ArrayLike, step: Step) -> jax.Array:
        return power(price * 0.35 / 150, 0.5)


@attrs.frozen
class SplitModel(SmallModel):
    """The same economy as identical regions. Its state stays that of the world."""

    regions: ClassVar[tuple[str, ...]] = ("East", "Middle", "West")

    def controls(self, grid: TimeGrid) -> dict[str, Control]:
        ones = jnp.ones((len(grid), len(self.regions)))
        controls = SmallModel.controls(self, grid)
        return {
            name: attrs.evolve(control, start=ones * jnp.reshape(control.start, (-1, 1)))
            for name, control in controls.items()
        }

    def produce(self, state: Values, controls: Values, step: Step) -> Values:
        count = len(self.regions)
        world = SmallModel.produce(self, state, controls, attrs.evolve(step, emissions_pulse=0.0, regional_pulse=None))
        flows = {name: jnp.full(count, flow / count) for name, flow in world.items()}
        flows |= {name: world[name] for name in ("temperature", "other_warming")}
        return flows | {"emissions": flows["emissions"] + step.emissions_pulse}

    def consume(
        self, state: Values, controls: Values, flows: Values, costs: Values, step: Step
    ) -> tuple[Values, Values]:
        count = len(self.regions)
        net = flows["gross_output"] - sum(costs.values())
        consumption = (1 - controls["savings_rate"]) * net + step.consumption_pulse
        next_state = self._next_state(state, (controls["savings_rate"] * net).sum(), flows, step)
        return {"consumption": consumption, "utility": jnp.log(count * consumption) / count}, next_state


@attrs.frozen
class NoisyRates(Discounting):
    """A short rate that jitters around the curve. It only makes paths differ."""

    short_rate_model: ClassVar[bool] = True

    def drivers(self, setting: Setting) -> tuple[jax.Array, jax.Array, jax.Array]:
        curve = setting.discount_factors
        return setting.forward_rates, curve[:-1], curve[setting.bond_dates]

    def noise_size(self) -> int:
        return 1

    def start(self, setting: Setting) -> float:
        return 0.0

    def advance(self, state: jax.Array, noise: jax.Array, step: Step) -> jax.Array:
        return 0.002 * noise[0]

    def rates(self, state: jax.Array, step: Step) -> tuple[jax.Array, jax.Array]:
        forward_rate, discount_now, _ = step.drivers
        return forward_rate + state, discount_now

    def bond_prices(self, state: None, step: Step) -> jax.Array:
        _, discount_now, discount_at_maturity = step.drivers
        return discount_at_maturity / discount_now


@attrs.frozen
class IdleStream(CostTransformation):
    """Adds a cost stream that is always zero, so that a check can test whether a model pays streams of plug-ins."""

    added_streams: ClassVar[tuple[str, ...]] = ("added_cost",)

    def update(self, costs: Values, state: PyTree, step: Step) -> tuple[Values, PyTree]:
        return costs, state
