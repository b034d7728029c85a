from typing import Any, ClassVar

import attrs
import jax.numpy as jnp

import iamkit
from iamkit import Control, Step, TimeGrid, Variable, field

Values = dict[str, Any]


@attrs.frozen(kw_only=True)
class Golosov(iamkit.Model):
    """An IAM without temperature, in the manner of Golosov, Hassler, Krusell and Tsyvinski (2014).

    Decade steps, log utility and full depreciation. Output is multiplied by exp(−γ S), with S the
    excess carbon. Output, emissions and the abatement curve have round, illustrative values.
    """

    currency: ClassVar[str] = "2010 USD"
    emissions_unit: ClassVar[str] = "GtC"
    levers: ClassVar[tuple[str, ...]] = ("emissions", "output_level")  # it has no forcing to add to

    capital_share: float = field(0.3, unit="1", gt=0, lt=1, doc="Elasticity of output to capital, α.")
    patience: float = field(0.985**10, unit="1", gt=0, lt=1, doc="Discount factor for a decade, β.")
    damage: float = field(2.379e-5, unit="1/GtC", ge=0, doc="Damage from excess carbon, γ.")
    permanent_share: float = field(0.2, unit="1", ge=0, le=1, doc="Share of emissions that stays forever, φ_L.")
    slow_share: float = field(0.393, unit="1", ge=0, le=1, doc="Share of the rest that outlasts its decade, φ₀.")
    decay: float = field(0.0228, unit="1/decade", ge=0, le=1, doc="Decay of that part, φ.")
    initial_output: float = field(70, unit="trillion USD/yr", gt=0, doc="Gross output in 2010.")
    growth: float = field(0.01, unit="1/yr", doc="Growth of productivity.")
    unabated_emissions: float = field(12, unit="GtC/yr", gt=0, doc="Emissions without abatement.")
    full_abatement_cost: float = field(0.02, unit="1", gt=0, lt=1, doc="Share of output that μ = 1 costs; times μ³.")

    def default_grid(self) -> TimeGrid:
        return TimeGrid.regular(2010, 2610, step=10)

    def check(self, grid: TimeGrid) -> None:
        if grid.years[0] != 2010 or (grid.lengths != 10).any():
            raise iamkit.IamkitError("Golosov uses up its capital in each step. Give it decades from 2010.")

    def discount_factors(self, times: Any) -> Any:
        return self.patience ** (times / 10)

    def controls(self, grid: TimeGrid) -> dict[str, Control]:
        return {
            "abatement_rate": Control(domain=(0, 1), lower=0, upper=1, start=0.05 + grid.times / 200),
            "savings_rate": Control(domain=(0, 1), lower=0, upper=1, start=0.2),
        }

    def variables(self) -> dict[str, Variable]:
        return {
            "excess_carbon": Variable("GtC", "Carbon above the preindustrial level"),
            "net_output": Variable(f"trillion {self.currency}/yr", "Output net of costs"),
        }

    def initial_state(self) -> Values:
        # Capital is an index: 1 is what a quarter of the first output buys.
        return {"capital": 1.0, "permanent": 100.0, "decaying": 120.0}

    def produce(self, state: Values, controls: Values, step: Step) -> Values:
        rate = controls["abatement_rate"]
        output = self.initial_output * jnp.exp(self.growth * step.time) * state["capital"] ** self.capital_share
        output *= step.output_level
        emissions = self.unabated_emissions * step.output_level * (1 - rate) + step.emissions_pulse
        emitted = emissions * step.length
        permanent = state["permanent"] + self.permanent_share * emitted
        decaying = (1 - self.decay) * state["decaying"] + (1 - self.permanent_share) * self.slow_share * emitted
        spared = output * jnp.exp(-self.damage * (permanent + decaying))
        return {
            "gross_output": output,
            "emissions": emissions,
            "damage_cost": output - spared,
            "abatement_cost": spared * self.full_abatement_cost * rate**3,
            "excess_carbon": permanent + decaying,
            "carbon": {"permanent": permanent, "decaying": decaying},  # not declared, so only `consume` sees it
        }

    def consume(
        self, state: Values, controls: Values, flows: Values, costs: Values, step: Step
    ) -> tuple[Values, Values]:
        net_output = flows["gross_output"] - sum(costs.values())
        investment = controls["savings_rate"] * net_output
        consumption = net_output - investment + step.consumption_pulse
        outcome = {"consumption": consumption, "utility": jnp.log(consumption), "net_output": net_output}
        return outcome, {"capital": investment / (0.25 * self.initial_output), **flows["carbon"]}

    def abatement_at_price(self, price: Any, step: Step) -> Any:
        output = self.initial_output * jnp.exp(self.growth * step.time) * step.state["capital"] ** self.capital_share
        # Valued at gross output, since this decade's damage depends on the rate being chosen.
        # `output_level` scales costs and emissions alike, so it cancels.
        return iamkit.power(price / 1000 * self.unabated_emissions / (3 * self.full_abatement_cost * output), 0.5)
