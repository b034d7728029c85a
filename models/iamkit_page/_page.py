"""One step of PAGE09."""

from typing import Any, ClassVar

import attrs
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from iamkit import Control, IamkitError, Model, Setting, Step, TimeGrid, Variable, field
from iamkit_page._abatement import Abatement
from iamkit_page._adaptation import Adaptation
from iamkit_page._atmosphere import Atmosphere
from iamkit_page._climate import Climate
from iamkit_page._economy import Economy
from iamkit_page._impacts import Impacts
from iamkit_page._inputs import ABATEMENT_RATES, BASE_EMISSIONS, CURRENCY, GASES, GRID, INPUTS, REGIONS, Values
from iamkit_page._part import Part, check_shapes
from iamkit_page._preferences import Preferences
from iamkit_page._sea_level import SeaLevel
from iamkit_page._variables import CONTROLS, VARIABLES

_DOMAIN = (-1.0, 1.0)  # from twice the baseline's emissions to none
_LOWEST_RATES = np.minimum(0, np.minimum(*ABATEMENT_RATES.values()))


@attrs.frozen(kw_only=True)
class Page09(Model):
    """PAGE09 (Chris Hope, University of Cambridge): eight regions and four gases, at ten dates from 2009 to 2200.

    Each gas is emitted at (1 − μ) times its baseline, with μ a control that starts at the published policy.
    Welfare is minus the present value in 2008 of all that is lost from baseline consumption, with equity weights.
    """

    currency: ClassVar[str] = CURRENCY
    regions: ClassVar[tuple[str, ...]] = REGIONS
    has_jumps: ClassVar[bool] = True

    policy: str = field(
        "a",
        choices=tuple(ABATEMENT_RATES),
        doc='"a" is close to the scenario A1B, and "b" has low emissions. It also sets sulphur and other forcing.',
    )
    economy: Economy = field(Economy(), kind=Economy, doc="Output and population.")
    preferences: Preferences = field(Preferences(), kind=Preferences, doc="Equity weights and discounting.")
    atmosphere: Atmosphere = field(Atmosphere(), kind=Atmosphere, doc="Concentrations and forcing.")
    climate: Climate = field(Climate(), kind=Climate, doc="Regional and global warming.")
    sea_level: SeaLevel = field(SeaLevel(), kind=SeaLevel, doc="Sea-level rise.")
    abatement: Abatement = field(Abatement(), kind=Abatement, doc="Abatement costs.")
    adaptation: Adaptation = field(Adaptation(), kind=Adaptation, doc="Adaptation and its costs.")
    impacts: Impacts = field(Impacts(), kind=Impacts, doc="The four sectors of impacts.")
    sulphur: Any = field(
        None, unit="1", ge=0, array=True, table=True, doc="Sulphur emissions over those of 2008, if not the policy's."
    )
    other_forcing: Any = field(
        None, unit="W/m2", array=True, table=True, doc="Forcing besides the gases and sulphates, if not the policy's."
    )
    split_noneconomic: bool = field(
        False, kind=bool, doc="Book noneconomic impacts as `noneconomic_cost`, and not as part of `damage_cost`."
    )

    @property
    def cost_streams(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("abatement_cost", "adaptation_cost", "damage_cost") + ("noneconomic_cost",) * self.split_noneconomic

    @property
    def levers(self) -> tuple[str, ...]:
        return ("emissions", "forcing", "output_level", *(f"{gas}_emissions" for gas in GASES[1:]))

    def default_grid(self) -> TimeGrid:
        return GRID

    def check(self, grid: TimeGrid) -> None:
        super().check(grid)
        for attribute in attrs.fields(Page09):
            if isinstance(attribute.default, Part):
                check_shapes(getattr(self, attribute.name), attribute.default, f"model.{attribute.name}")
        self.economy.check()
        self._series("sulphur"), self._series("other_forcing")

    def _series(self, name: str) -> ArrayLike:
        published, given = np.array(INPUTS["policies"][self.policy][name]), getattr(self, name)
        try:
            return published if given is None else Setting(self, GRID).per_step(given, published.shape)
        except IamkitError as error:
            raise IamkitError(f"{type(self).__name__}.{name}: {error}") from None

    def discount_factors(self, times: np.ndarray) -> jax.Array:
        return self.preferences.discount_factors(times)

    def controls(self, grid: TimeGrid) -> dict[str, Control]:
        published = ABATEMENT_RATES[self.policy]
        return {
            name: Control(domain=_DOMAIN, lower=_LOWEST_RATES[:, gas], upper=1.0, start=published[:, gas])
            for gas, name in enumerate(CONTROLS)
        }

    def variables(self) -> dict[str, Variable]:
        return dict(VARIABLES)

    def drivers(self, grid: TimeGrid) -> Values:
        economy = self.economy.drivers()
        return {
            "economy": economy,
            "equity_weight": self.preferences.equity_weight(economy["output"] / economy["reference_output"]),
            "other_forcing": self._series("other_forcing"),
            "atmosphere": self.atmosphere.drivers(),
            "climate": self.climate.drivers(self._series("sulphur")),
            "sea_level": self.sea_level.drivers(),
            "abatement": self.abatement.drivers(economy["unit_cost"]),
            "adaptation": self.adaptation.drivers(),
            "impacts": self.impacts.drivers(),
        }

    def initial_state(self) -> Values:
        climate = self.climate.initial_state()
        return {
            **climate,
            **self.atmosphere.initial_state(climate["temperature"]),
            "sea_level": self.sea_level.initial,
            "experience": np.zeros_like(BASE_EMISSIONS),
            "discontinuity": 0.0,
            "discontinuity_share": np.zeros(len(REGIONS)),
            "first_year_discount": 1.0,
        }

    def produce(self, state: Values, controls: Values, step: Step) -> Values:
        drivers, economy, savings_rate = step.drivers, step.drivers["economy"], self.economy.savings_rate
        output = economy["output"] * step.output_level

        # 1. Emissions change the climate of their own date.
        emissions = self._emissions(controls, step)
        # The first step spans 1.5 years and the air takes one year of its rate, but all that is added must arrive.
        to_air = self._emissions(controls, step, jnp.where(step.index == 0, step.length, 1))
        gases, masses = self.atmosphere.update(state, [x.sum() for x in to_air], drivers["atmosphere"])
        forcing = gases["gas_forcing"] + drivers["other_forcing"] + step.extra_forcing
        climate, temperatures = self.climate.update(state, forcing, drivers["climate"])
        climate |= self.sea_level.update(state["sea_level"], climate["temperature"], drivers["sea_level"])

        # 2. Abatement and adaptation come off consumption first, and impacts act on the rest.
        rates = jnp.stack([controls[name] for name in CONTROLS])
        costs = self.abatement.flows(rates, state["experience"], drivers["abatement"])
        costs |= self.adaptation.flows(output, economy["unit_cost"], drivers["adaptation"])
        left = (1 - savings_rate) * output - costs["abatement_cost"] - costs["adaptation_cost"]
        impacts, jump = self.impacts.update(state, climate, left, savings_rate, drivers)
        damage = impacts["sea_impact"] + impacts["economic_impact"] + impacts["discontinuity_impact"]

        stocks = {"sea_level": climate["sea_level"], "experience": state["experience"] + step.length * costs["cutback"]}
        return {
            **gases,
            **climate,
            **costs,
            **impacts,
            **{f"{gas}_emissions": emitted for gas, emitted in zip(GASES, emissions, strict=True)},
            "emissions": emissions[0] / 1000,
            "gross_output": output,
            "population": economy["population"],
            "damage_cost": damage if self.split_noneconomic else damage + impacts["noneconomic_impact"],
            "noneconomic_cost": impacts["noneconomic_impact"],
            "next_state": masses | temperatures | jump | stocks,
        }

    def _emissions(self, controls: Values, step: Step, stretch: Any = 1) -> list[jax.Array]:
        """Return each gas by region in Mt/yr. What is added to the world's is shared out as in the baseline."""
        baseline = step.drivers["abatement"]["baseline"]
        added = [1000 * step.emissions_pulse]
        added += [step.extra_gases.get(gas, 0) * x / x.sum() for gas, x in zip(GASES[1:], baseline[1:], strict=True)]
        return [(1 - controls[name]) * baseline[gas] + stretch * added[gas] for gas, name in enumerate(CONTROLS)]

    def consume(
        self, state: Values, controls: Values, flows: Values, costs: Values, step: Step
    ) -> tuple[Values, Values]:
        savings_rate, weight = self.economy.savings_rate, step.drivers["equity_weight"]
        baseline = (1 - savings_rate) * step.drivers["economy"]["output"]
        net_output = flows["gross_output"] - sum(costs.values())
        consumption = net_output - savings_rate * flows["gross_output"] + step.consumption_pulse
        # Discount factors are 1 in 2009, and PAGE09 values in 2008.
        discount = jnp.where(step.index == 0, jnp.exp(-step.forward_rate), state["first_year_discount"])
        outcome = {
            "baseline_consumption": baseline,
            "equity_weight": weight,
            "net_output": net_output,
            "consumption": consumption,
            "consumption_per_capita": 1000 * consumption / flows["population"],
            "utility": -discount * weight * self.preferences.loss(baseline, consumption),
        }
        return outcome, flows["next_state"] | {"first_year_discount": discount}

    def abatement_at_price(self, price: ArrayLike, step: Step) -> jax.Array:
        rate = self.abatement.rate_at_price(price, step.state["experience"], step.drivers["abatement"])
        return jnp.clip(rate, *_DOMAIN)
