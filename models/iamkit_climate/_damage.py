"""Damage functions: the share of output lost to warming."""

import abc
from typing import Any

import attrs
import jax
import jax.numpy as jnp

from iamkit import Component, field, power
from iamkit_climate._calibrated import Calibrated


@jax.custom_jvp
def _usually_square(base: Any, exponent: Any) -> jax.Array:
    """A general power would cost a fifth of the whole step, and the exponent is nearly always 2."""
    return jax.lax.cond(exponent == 2, lambda: base * base, lambda: power(base, exponent))


def _along_base(tangent: Any, value: Any, base: Any, exponent: Any) -> jax.Array:
    return tangent * exponent * value / jnp.where(base == 0, 1, base)


def _along_exponent(tangent: Any, value: Any, base: Any, exponent: Any) -> jax.Array:
    return tangent * value * jnp.log(jnp.where(base == 0, 1, base))


def _derivative(primals: Any, tangents: Any) -> tuple[jax.Array, Any]:
    value, parts = _usually_square(*primals), zip((_along_base, _along_exponent), tangents, strict=True)
    return value, sum(
        part(t, value, *primals) for part, t in parts if not isinstance(t, jax.custom_derivatives.SymbolicZero)
    )


_usually_square.defjvp(_derivative, symbolic_zeros=True)


class Damage(Component, abc.ABC):
    """The base of global damage functions."""

    @abc.abstractmethod
    def share(self, temperature: Any) -> jax.Array:
        """Return damage as a share of gross output."""


@attrs.frozen(kw_only=True)
class NordhausDamage(Damage, Calibrated):
    """DICE's own damage: a share of output that grows with the square of warming.

    a₁ T + a₂ |T|^a₃, as in the published programs, and not the D/(1 + D) form (Nordhaus 2017).
    """

    coefficient: float = field(0.00236, unit="1/degC^a₃", ge=0, doc="Coefficient of the power, a₂.")
    linear: float = field(0.0, unit="1/degC", doc="Coefficient of the linear term, a₁.")
    exponent: float = field(2.0, unit="1", gt=0, doc="The power, a₃.")

    def share(self, temperature: Any) -> jax.Array:
        return self.linear * temperature + self.coefficient * _usually_square(abs(temperature), self.exponent)


@attrs.frozen(kw_only=True)
class HowardSternerDamage(NordhausDamage):
    """Damage that grows with the square of warming, about three times as high as in DICE-2016R.

    0.744 % of output per squared degree, from the meta-analysis of Howard and Sterner (2017).

    This is their estimate without catastrophes, with 25 % added for non-market damage. With catastrophes it is 0.0100.
    """

    coefficient: float = field(0.00744, unit="1/degC^a₃", ge=0, doc="Coefficient of the power, a₂.")


@attrs.frozen(kw_only=True)
class WeitzmanDamage(Damage):
    """Damage that is mild at first and catastrophic at high warming.

    D/(1 + D) with D = (T/20.46)² + (T/6.081)^6.754, which loses half of output at 6 degC (Weitzman 2012).
    """

    quadratic_scale: float = field(20.46, unit="degC", gt=0, doc="Warming at which the quadratic term is 1.")
    tipping_scale: float = field(6.081, unit="degC", gt=0, doc="Warming at which the steep term is 1.")
    tipping_exponent: float = field(6.754, unit="1", gt=1, doc="Exponent of the steep term.")

    def share(self, temperature: Any) -> jax.Array:
        steep = power(jnp.maximum(temperature, 0) / self.tipping_scale, self.tipping_exponent)
        loss = (temperature / self.quadratic_scale) ** 2 + steep
        return loss / (1 + loss)
