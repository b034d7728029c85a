"""Carbon from thawing permafrost."""

from typing import NamedTuple

import attrs
import jax
import jax.numpy as jnp

from iamkit import Feedback, Setting, Step, Variable, field

_MT_CH4_PER_GTC = 1000 * 16 / 12


class Thaw(NamedTuple):
    released: jax.Array
    first_temperature: jax.Array


@attrs.frozen
class Permafrost(Feedback):
    """Warming thaws permafrost, whose carbon then decays into the air (Kessler 2017, as in Dietz et al. 2021).

    The thawed carbon is Θ = stock · (1 − passive_share) · min(thaw_rate · (T − T(0)), 1). The carbon released,
    `permafrost_carbon`, follows dP/dt = (Θ − P) / decay_time, so cooling can take it back.
    """

    reads = ("temperature",)

    stock: float = field(1035, unit="GtC", ge=0, doc="The carbon in near-surface permafrost.")
    passive_share: float = field(0.4, unit="1", ge=0, le=1, doc="The share that never decays.")
    thaw_rate: float = field(0.172, unit="1/degC", ge=0, doc="The share that thaws with each degree.")
    decay_time: float = field(70, unit="yr", gt=0, doc="The mean time from thaw to release.")
    methane_share: float | None = field(None, unit="1", ge=0, le=1, doc="The share of the carbon released as CH4.")

    @property
    def levers(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("emissions",) if self.methane_share is None else ("emissions", "ch4_emissions")

    def variables(self, setting: Setting) -> dict[str, Variable]:
        return {"permafrost_carbon": Variable("GtC", "Carbon released from permafrost")}

    def drivers(self, setting: Setting) -> jax.Array:
        # CO2 per carbon, such that no carbon is lost: the lever turns into GtC at 44/12, and DICE's cycle at 3.666.
        return jnp.full(len(setting.grid), 44 / 12 if setting.model.emissions_unit == "GtC" else 3.666)

    def init(self, setting: Setting, costs: dict[str, jax.Array]) -> Thaw:
        return Thaw(jnp.zeros(()), jnp.zeros(()))

    def observe(self, state: Thaw, step: Step) -> dict[str, jax.Array]:
        return {"permafrost_carbon": state.released}

    def pull(self, state: Thaw, step: Step) -> tuple[dict[str, jax.Array], Thaw]:
        temperature = step.known["temperature"]
        first = jnp.where(step.index == 0, temperature, state.first_temperature)
        thawed = self.stock * (1 - self.passive_share) * jnp.minimum(self.thaw_rate * (temperature - first), 1)
        released = -jnp.expm1(-step.gap / self.decay_time) * (thawed - state.released)
        flow = released / step.length
        levers = {"emissions": step.drivers * flow}
        if self.methane_share is not None:
            levers["emissions"] *= 1 - self.methane_share
            levers["ch4_emissions"] = _MT_CH4_PER_GTC * self.methane_share * flow
        return levers, Thaw(state.released + released, first)
