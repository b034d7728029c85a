"""Damage functions: the share of output lost to warming."""

import abc
from typing import Any

import attrs
import jax
import jax.numpy as jnp

from iamkit import Component, field, power


class Damage(Component, abc.ABC):
    """The base of damage parts."""

    @abc.abstractmethod
    def share(self, temperature: Any) -> jax.Array:
        """Return damage as a share of gross output."""


@attrs.frozen(kw_only=True)
class NordhausDamage(Damage):
    """a₁ T + a₂ |T|^a₃, as in the published programs, and not the D/(1 + D) form (Nordhaus 2017)."""

    coefficient: float = field(0.00236, unit="1/degC^a₃", ge=0, doc="Coefficient of the power, a₂.")
    linear: float = field(0.0, unit="1/degC", doc="Coefficient of the linear term, a₁.")
    exponent: float = field(2.0, unit="1", gt=0, doc="The power, a₃.")

    def share(self, temperature: Any) -> jax.Array:
        return self.linear * temperature + self.coefficient * power(abs(temperature), self.exponent)


@attrs.frozen(kw_only=True)
class HowardSternerDamage(NordhausDamage):
    """0.744 % of output per squared degree, from the meta-analysis of Howard and Sterner (2017).

    This is their estimate without catastrophes, with 25 % added for non-market damage. With catastrophes it is 0.0100.
    """

    coefficient: float = field(0.00744, unit="1/degC^a₃", ge=0, doc="Coefficient of the power, a₂.")


@attrs.frozen(kw_only=True)
class WeitzmanDamage(Damage):
    """D/(1 + D) with D = (T/20.46)² + (T/6.081)^6.754, which loses half of output at 6 degC (Weitzman 2012)."""

    quadratic_scale: float = field(20.46, unit="degC", gt=0, doc="Warming at which the quadratic term is 1.")
    tipping_scale: float = field(6.081, unit="degC", gt=0, doc="Warming at which the steep term is 1.")
    tipping_exponent: float = field(6.754, unit="1", gt=1, doc="Exponent of the steep term.")

    def share(self, temperature: Any) -> jax.Array:
        steep = power(jnp.maximum(temperature, 0) / self.tipping_scale, self.tipping_exponent)
        loss = (temperature / self.quadratic_scale) ** 2 + steep
        return loss / (1 + loss)
