"""The social cost of carbon and of other gases, as the marginal rate of substitution of consumption for emissions."""

from __future__ import annotations

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from iamkit._assembly.input_units import EMITTED_MASS
from iamkit._basics.errors import IamkitError, warn
from iamkit._basics.field import field
from iamkit._basics.types import Values
from iamkit._builtins.pulses import GASES, Gas, consumption_shares, steps_of, years_field
from iamkit._contract.model import Variable
from iamkit._contract.plugin import Metric
from iamkit._contract.run import Run
from iamkit._contract.setting import Setting


@attrs.frozen
class SocialCostOfCarbon(Metric):
    """Reports the social cost of carbon: what one more tonne costs society, in each year.

    Adds scc(t) = −1000 · (∂W/∂E(t)) / (∂W/∂C(t)), for all years from one backward pass.

    W is welfare, E emissions and C consumption, and the controls are held fixed.
    After `optimize` under a `Limit` or a `CarbonBudget`, W includes the shadow price. Also adds:

    - `discounted_scc`, the same relative to the numéraire.
    - `certainty_equivalent_scc`, the ratio of the two expected derivatives. Under uncertainty `scc`
      has each path's own ratio, which is known only in hindsight.
    - in a regional model, `world_scc`, valued in consumption that the regions share in proportion
      to what they consume. `scc` is then valued in each region's own consumption.
    - where the model has those gases, `social_cost_of_ch4` and `social_cost_of_n2o` per tonne of the gas,
      each in the same forms.

    With `pulse`, the change in W from that mass of CO2 takes the place of ∂W/∂E, so jumps count. It then adds
    `pulse_scc`, `certainty_equivalent_pulse_scc` and `world_pulse_scc` by `scc_year`, and nothing else.
    """

    pulse: float | None = field(
        None, unit=EMITTED_MASS, gt=0, kw_only=True, doc="A mass to emit over one step, in place of a derivative."
    )
    years: tuple[float, ...] | None = years_field("The dates of the pulses; by default, all. Each costs one more run.")

    @property
    def remedy_for_jumps(self) -> str | None:
        if self.pulse is not None:
            return None
        return "To count them, use a finite pulse, as in SocialCostOfCarbon(pulse=100, years=...)."

    def _gases(self, setting: Setting) -> dict[str, Gas]:
        """Return the gases to report on this model, by the name of the variable that holds their social cost."""
        if self.pulse is not None:
            return {"pulse_scc": GASES["co2"]}
        gases = {"scc": GASES["co2"]}
        for name, gas in GASES.items():
            if name != "co2" and gas.lever in setting.model.levers:
                gases[f"social_cost_of_{name}"] = gas
        return gases

    def check(self, setting: Setting) -> None:
        if self.pulse is None and self.years is not None:
            raise IamkitError("`years` dates a pulse, and the derivative covers all years. Give `pulse`, or neither.")
        steps_of(self.years, setting.grid)  # raises if a year is not a date of the grid

    def coordinates(self, setting: Setting) -> dict[str, np.ndarray]:
        if self.pulse is None:
            return {}
        return {"scc_year": setting.grid.years[steps_of(self.years, setting.grid)]}

    def variables(self, setting: Setting) -> dict[str, Variable]:
        dims = ("year",) if self.pulse is None else ("scc_year",)
        variables = {}
        for name, gas in self._gases(setting).items():
            unit = gas.unit(setting.model)
            title = f"Social cost of {gas.title}"
            if self.pulse is not None:
                title += " by a finite pulse"
            variables[name] = Variable(unit, title, dims=dims)
            if self.pulse is None:
                variables[f"discounted_{name}"] = Variable(unit, f"{title} relative to the numéraire", discounted=True)
            variables[f"certainty_equivalent_{name}"] = Variable(unit, f"{title} in expected welfare", dims=dims)
            if setting.model.regions:
                variables[f"world_{name}"] = Variable(unit, f"{title} (world)", dims=dims)
        return variables

    def measure(self, run: Run) -> Values:
        setting = run.setting
        gases = self._gases(setting)
        gradient = _welfare_gradient(run, [gas.lever for gas in gases.values()] if self.pulse is None else [])
        steps = slice(None) if self.pulse is None else steps_of(self.years, setting.grid)
        consumption_value = gradient["consumption"][steps]  # ∂W/∂C
        # `value` and `harm_<name>` are not declared as variables. They go to `combine`, which divides their means.
        values = {"value": consumption_value}
        for name, gas in gases.items():
            if self.pulse is None:
                welfare_loss = -gas.per_tonne * gradient[gas.lever]
            else:
                welfare_loss = -gas.per_tonne * self._finite_difference(run, self.pulse)
            if welfare_loss.ndim < consumption_value.ndim:  # one pulse for the world, valued in each region
                welfare_loss = welfare_loss[:, None]
            values[name] = welfare_loss / consumption_value
            values[f"harm_{name}"] = welfare_loss
            if self.pulse is None:
                discount_factor = setting.per_step(run["discount_factor"], consumption_value.shape)
                values[f"discounted_{name}"] = values[name] * discount_factor
            if setting.model.regions:
                shares = consumption_shares(run)[steps]
                values[f"world_{name}"] = (welfare_loss * shares).sum(axis=1) / (consumption_value * shares).sum(axis=1)
        return values

    def _finite_difference(self, run: Run, pulse: float) -> jax.Array:
        """Return the finite-difference counterpart of ∂W/∂E in each of `years`, with E a flow per year."""
        grid = run.setting.grid
        steps = steps_of(self.years, grid)

        def welfare_with_pulse_in(step: jax.Array) -> jax.Array:
            rates = jnp.where(jnp.arange(len(grid)) == step, pulse / grid.lengths, 0.0)
            return GASES["co2"].emit(run, rates).lagrangian

        # Step −1 is the run without a pulse. It goes through the same code, so that rounding cancels.
        welfare = jax.lax.map(welfare_with_pulse_in, np.append(-1, steps))
        return (welfare[1:] - welfare[0]) * grid.lengths[steps] / pulse

    def combine(self, means: Values, setting: Setting) -> Values:
        losses = {name: means[f"harm_{name}"] for name in self._gases(setting)}
        carbon_loss = losses["scc" if self.pulse is None else "pulse_scc"]
        if self.years is None and not carbon_loss.any():
            warn(
                "The social cost of carbon is 0 in every year. Unless emissions really do no harm here, "
                "make the model add `step.emissions_pulse` to its emissions."
            )
        return {f"certainty_equivalent_{name}": np.divide(loss, means["value"]) for name, loss in losses.items()}


def _welfare_gradient(run: Run, levers: list[str]) -> Values:
    """Return the gradient of the Lagrangian with respect to consumption and the levers, with controls held fixed."""
    zeros = jnp.zeros_like(run["emissions"])
    # Of the levers, only `emissions` goes by region.
    no_pulses = {lever: zeros if lever == "emissions" else jnp.zeros(len(zeros)) for lever in levers}
    no_pulses["consumption"] = zeros

    def lagrangian(pulses: Values) -> jax.Array:
        return run.rerun(pulses=pulses, hold="controls").lagrangian

    return jax.grad(lagrangian)(no_pulses)
