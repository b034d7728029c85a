"""The social cost of carbon and of other gases, in welfare."""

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

    W is the whole welfare, with controls held fixed. After `optimize` under a `Limit` or a `CarbonBudget` it
    includes the shadow price. Also adds:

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
        if self.pulse is not None:
            return {"pulse_scc": GASES["co2"]}
        others = {name: gas for name, gas in GASES.items() if name != "co2" and gas.lever in setting.model.levers}
        return {"scc": GASES["co2"]} | {f"social_cost_of_{name}": gas for name, gas in others.items()}

    def check(self, setting: Setting) -> None:
        if self.pulse is None and self.years is not None:
            raise IamkitError("`years` dates a pulse, and the derivative covers all years. Give `pulse`, or neither.")
        steps_of(self.years, setting.grid)

    def coordinates(self, setting: Setting) -> dict[str, np.ndarray]:
        return {} if self.pulse is None else {"scc_year": setting.grid.years[steps_of(self.years, setting.grid)]}

    def variables(self, setting: Setting) -> dict[str, Variable]:
        variables, dims = {}, ("year",) if self.pulse is None else ("scc_year",)
        for name, gas in self._gases(setting).items():
            unit, title = gas.unit(setting.model), f"Social cost of {gas.title}"
            title += "" if self.pulse is None else " by a finite pulse"
            variables[name] = Variable(unit, title, dims=dims)
            if self.pulse is None:
                variables[f"discounted_{name}"] = Variable(unit, f"{title} relative to the numéraire", discounted=True)
            variables[f"certainty_equivalent_{name}"] = Variable(unit, f"{title} in expected welfare", dims=dims)
            if setting.model.regions:
                variables[f"world_{name}"] = Variable(unit, f"{title} (world)", dims=dims)
        return variables

    def measure(self, run: Run) -> Values:
        setting, gases, zero = run.setting, self._gases(run.setting), jnp.zeros_like(run["emissions"])
        levers = [gas.lever for gas in gases.values() if self.pulse is None]
        marginal = jax.grad(lambda pulses: run.rerun(pulses=pulses, hold="controls").lagrangian)(
            {lever: zero if lever == "emissions" else jnp.zeros(len(zero)) for lever in levers} | {"consumption": zero}
        )
        steps = slice(None) if self.pulse is None else steps_of(self.years, setting.grid)
        value = marginal["consumption"][steps]
        values = {"value": value}
        for name, gas in gases.items():
            harm = -gas.per_tonne * (marginal[gas.lever] if self.pulse is None else self._difference(run, self.pulse))
            harm = harm[:, None] if harm.ndim < value.ndim else harm
            values |= {name: harm / value, f"harm_{name}": harm}
            if self.pulse is None:
                values[f"discounted_{name}"] = harm / value * setting.per_step(run["discount_factor"], zero.shape)
            if setting.model.regions:
                share = consumption_shares(run)[steps]
                values[f"world_{name}"] = (harm * share).sum(axis=1) / (value * share).sum(axis=1)
        return values

    def _difference(self, run: Run, pulse: float) -> jax.Array:
        """Return the change in welfare for each unit of the rate that emits the pulse in each of the years."""
        grid = run.setting.grid
        steps = steps_of(self.years, grid)

        def welfare(step: jax.Array) -> jax.Array:
            rates = jnp.where(jnp.arange(len(grid)) == step, pulse / grid.lengths, 0.0)
            return GASES["co2"].emit(run, rates).lagrangian

        # Step −1 is the run without a pulse. It goes through the same code, so that rounding cancels.
        reached = jax.lax.map(welfare, np.append(-1, steps))
        return (reached[1:] - reached[0]) * grid.lengths[steps] / pulse

    def combine(self, means: Values, setting: Setting) -> Values:
        names = list(self._gases(setting))
        if self.years is None and not means[f"harm_{names[0]}"].any():
            warn(
                "The social cost of carbon is 0 in every year. Unless emissions really do no harm here, "
                "make the model add `step.emissions_pulse` to its emissions."
            )
        return {f"certainty_equivalent_{name}": np.divide(means[f"harm_{name}"], means["value"]) for name in names}
