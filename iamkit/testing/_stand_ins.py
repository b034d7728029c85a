"""A small model, rate process and cost stream against which others are checked."""

from typing import Any, ClassVar

import attrs
import jax
import jax.numpy as jnp

from iamkit._basics.grid import TimeGrid
from iamkit._basics.math import power
from iamkit._basics.types import Values
from iamkit._contract.model import Control, Model, Variable
from iamkit._contract.plugin import CostTransformation, Discounting
from iamkit._contract.setting import Setting
from iamkit._contract.step import Step


@attrs.frozen
class SmallModel(Model):
    """Growth, and warming in proportion to cumulative emissions. It is not calibrated to anything."""

    currency: ClassVar[str] = "2020 USD"
    levers: ClassVar[tuple[str, ...]] = ("emissions", "forcing", "output_level", "ch4_emissions", "n2o_emissions")

    def default_grid(self) -> TimeGrid:
        # Uneven on purpose: forgetting the step length is the commonest mistake.
        return TimeGrid([*range(2020, 2060, 5), *range(2060, 2221, 10)])

    def check(self, grid: TimeGrid) -> None:
        """Accept any grid."""

    def discount_factors(self, times: Any) -> jax.Array:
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
        output, rate = 20 * power(state["capital"], 0.3) * step.output_level, controls["abatement_rate"]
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
        following = self._following(state, controls["savings_rate"] * net, flows, step)
        return {"consumption": consumption, "utility": jnp.log(consumption)}, following

    def _following(self, state: Values, investment: jax.Array, flows: Values, step: Step) -> Values:
        return {
            "capital": 0.9**step.length * state["capital"] + step.length * investment,
            "temperature": state["temperature"]
            + step.length * (0.00045 * jnp.sum(flows["emissions"]) + flows.get("other_warming", 0)),
        }

    def abatement_at_price(self, price: Any, step: Step) -> jax.Array:
        return power(price * 0.35 / 150, 0.5)


@attrs.frozen
class SplitModel(SmallModel):
    """The same economy as identical regions. Its state stays that of the world."""

    regions: ClassVar[tuple[str, ...]] = ("East", "Middle", "West")

    def controls(self, grid: TimeGrid) -> dict[str, Control]:
        ones = jnp.ones((len(grid), len(self.regions)))
        controls = SmallModel.controls(self, grid)
        return {name: attrs.evolve(one, start=ones * jnp.reshape(one.start, (-1, 1))) for name, one in controls.items()}

    def produce(self, state: Values, controls: Values, step: Step) -> Values:
        count = len(self.regions)
        world = SmallModel.produce(self, state, controls, attrs.evolve(step, emissions_pulse=0.0, regional_pulse=None))
        flows = {name: jnp.full(count, flow / count) for name, flow in world.items()}
        flows |= {name: world[name] for name in ("temperature", "other_warming")}
        return flows | {"emissions": flows["emissions"] + step.emissions_pulse}

    def consume(
        self, state: Values, controls: Values, flows: Values, costs: Values, step: Step
    ) -> tuple[Values, Values]:
        count, net = len(self.regions), flows["gross_output"] - sum(costs.values())
        consumption = (1 - controls["savings_rate"]) * net + step.consumption_pulse
        following = self._following(state, (controls["savings_rate"] * net).sum(), flows, step)
        return {"consumption": consumption, "utility": jnp.log(count * consumption) / count}, following


@attrs.frozen
class NoisyRates(Discounting):
    """A short rate that jitters around the curve. It only makes paths differ."""

    short_rate_model: ClassVar[bool] = True

    def drivers(self, setting: Setting) -> Any:
        curve = setting.discount_factors
        return setting.forward_rates, curve[:-1], curve[setting.bond_dates]

    def noise_size(self) -> int:
        return 1

    def start(self, setting: Setting) -> Any:
        return 0.0

    def advance(self, state: Any, noise: jax.Array, step: Step) -> Any:
        return 0.002 * noise[0]

    def rates(self, state: Any, step: Step) -> tuple[jax.Array, jax.Array]:
        return step.drivers[0] + state, step.drivers[1]

    def bond_prices(self, state: Any, step: Step) -> jax.Array:
        return step.drivers[2] / step.drivers[1]


@attrs.frozen
class IdleStream(CostTransformation):
    """Adds a stream that the model has never heard of."""

    added_streams: ClassVar[tuple[str, ...]] = ("added_cost",)

    def update(self, costs: Values, state: Any, step: Step) -> tuple[Values, Any]:
        return costs, state
