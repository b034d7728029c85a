"""What it costs to emit less."""

from typing import Any, ClassVar, NamedTuple

import attrs
import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from iamkit import Component, field, power
from iamkit_page._inputs import BASELINE_EMISSIONS, CURRENCY, GASES, PROGRESS, Values, named_by_gas
from iamkit_page._part import Part, means, relative

_MEAN = means("abatement")
_TRILLIONS = 1e-6  # in Mt times money per tonne
_NO_EMISSIONS = -1 + 1e-12  # the least shift, which keeps Z positive


@attrs.frozen(kw_only=True)
class GasCosts(Component):
    """The EU's marginal cost of cutting one gas in 2008. Each gas has published values of its own."""

    baseline_shift: float = field(unit="1", gt=-1, doc="How far zero-cost emissions exceed the baseline in 2200.")
    negative_cost_share: float = field(unit="1", ge=0, le=1, doc="Cutbacks that pay, over zero-cost emissions: Q₀/Z.")
    positive_cost_share: float = field(unit="1", gt=0, le=1, doc="Further cutbacks up to the highest cost, Q₁/Z.")
    lowest_cost: float = field(unit=f"{CURRENCY}/t", le=0, doc="The cost of the first tonne, p₀.")
    highest_cost: float = field(unit=f"{CURRENCY}/t", gt=0, doc="The cost at Q₀ + Q₁, p₁.")
    initial_experience: float = field(unit="Mt", gt=0, doc="Cutbacks before 2008, for learning.")


class _Curve(NamedTuple):
    """Marginal cost by gas and region. With y = |Q − Q₀|/Qᵢ on branch i, it is αᵢ (exp(nᵢ y) − 1)."""

    shift: jax.Array  # Z over the baseline, less 1
    q0: jax.Array
    q1: jax.Array
    alpha0: jax.Array
    alpha1: jax.Array


def _gas(name: str, label: str) -> Any:
    return field(GasCosts(**means(f"abatement.{name}")), kind=GasCosts, doc=f"The costs of cutting {label}.")


def _multiplier(name: str, symbol: str) -> Any:
    return field(_MEAN[name], unit="1", gt=0, doc=f"{symbol} in 2200 over that in 2008.")


def _steepness(curvature: float) -> float:
    """Return exp(n)."""
    return ((1 + curvature) / (1 - curvature)) ** 2


@attrs.frozen(kw_only=True)
class Abatement(Part):
    """The cost of a gas is the area under its marginal cost, up to the cutback Q below zero-cost emissions Z.

    Marginal cost starts at p₀ < 0, crosses zero at Q₀ and passes p₁ at Q₀ + Q₁, along two exponential branches.
    Small cutbacks therefore earn money, and emitting more than Z costs nothing. p₁ falls with technical
    change, and with each doubling of the cutbacks of earlier steps.
    """

    section: ClassVar[str] = "abatement"

    co2: GasCosts = _gas("co2", "CO2")
    ch4: GasCosts = _gas("ch4", "CH4")
    n2o: GasCosts = _gas("n2o", "N2O")
    lin: GasCosts = _gas("lin", "HFCs, PFCs and SF6")
    negative_share_multiplier: float = _multiplier("negative_share_multiplier", "Q₀/Z")
    positive_share_multiplier: float = _multiplier("positive_share_multiplier", "Q₁/Z")
    lowest_cost_multiplier: float = _multiplier("lowest_cost_multiplier", "p₀")
    curvature_below: float = field(_MEAN["curvature_below"], unit="1", gt=0, lt=1, doc="Curvature below Q₀.")
    curvature_above: float = field(_MEAN["curvature_above"], unit="1", gt=0, lt=1, doc="Curvature above Q₀.")
    learning_rate: float = field(_MEAN["learning_rate"], unit="1", ge=0, lt=1, doc="The fall of p₁ for each doubling.")
    experience_crossover: float = field(
        _MEAN["experience_crossover"], unit="1", ge=0, le=1, doc="How much other regions' cutbacks count in that."
    )
    baseline_factor: Any = relative(_MEAN["baseline_factor"], ge=0, doc="the baseline shift")
    negative_cost_factor: Any = relative(_MEAN["negative_cost_factor"], ge=0, doc="Q₀/Z")
    highest_cost_factor: Any = relative(_MEAN["highest_cost_factor"], gt=0, doc="p₁")

    def drivers(self, unit_cost: jax.Array) -> Values:
        """Return what changes with the date alone."""
        below, above = _steepness(self.curvature_below), _steepness(self.curvature_above)
        constants = {"n0": jnp.log(below), "n1": jnp.log(above), "learning": jnp.log2(1 - self.learning_rate)}
        return {name: jnp.full(len(PROGRESS), value) for name, value in constants.items()} | {
            "baseline": BASELINE_EMISSIONS,
            "progress": PROGRESS,
            "q0": power(self.negative_share_multiplier, PROGRESS),
            "q1": power(self.positive_share_multiplier, PROGRESS),
            "alpha0": power(self.lowest_cost_multiplier, PROGRESS) / (below - 1),
            "alpha1": unit_cost / (above - 1),
        }

    def _curve(self, experience: jax.Array, drivers: Values) -> _Curve:
        def by_gas(name: str) -> jax.Array:
            return jnp.array([getattr(getattr(self, gas), name) for gas in GASES])[:, None]

        shift = jnp.maximum(by_gas("baseline_shift") * drivers["progress"] * self.baseline_factor, _NO_EMISSIONS)
        zero_cost = drivers["baseline"] * (1 + shift)
        known = experience + self.experience_crossover * (experience.sum(axis=1, keepdims=True) - experience)
        learning = jnp.exp(drivers["learning"] * jnp.log(1 + known / by_gas("initial_experience")))
        return _Curve(
            shift=shift,
            q0=by_gas("negative_cost_share") * drivers["q0"] * self.negative_cost_factor * zero_cost,
            q1=by_gas("positive_cost_share") * drivers["q1"] * zero_cost,
            alpha0=by_gas("lowest_cost") * drivers["alpha0"],
            alpha1=by_gas("highest_cost") * drivers["alpha1"] * self.highest_cost_factor * learning,
        )

    def flows(self, rates: jax.Array, experience: jax.Array, drivers: Values) -> Values:
        """Return cutbacks in Mt/yr, their costs and the marginal cost of CO2, from rates by gas and region."""
        curve, n0, n1 = self._curve(experience, drivers), drivers["n0"], drivers["n1"]
        cutting = rates + curve.shift >= 0  # at exactly Z, the slope is that of the first tonne
        cutback = jnp.where(cutting, drivers["baseline"] * (rates + curve.shift), 0)
        below, beyond, steepness = cutback < curve.q0, cutback - curve.q0, _steepness(self.curvature_below)
        # Only one branch is partly used, so one exponential serves both.
        growth = jnp.exp(jnp.where(below, -n0 * cutback, n1 * beyond) / jnp.where(below, curve.q0, curve.q1))
        gain = curve.q0 * (1 / n0) * jnp.where(below, steepness * (1 - growth), steepness - 1)
        cost = curve.alpha0 * (gain - jnp.where(below, cutback, curve.q0))
        cost += jnp.where(below, 0, curve.alpha1 * (curve.q1 * (1 / n1) * (growth - 1) - beyond))
        marginal = jnp.where(below, curve.alpha0 * (steepness * growth - 1), curve.alpha1 * (growth - 1))
        return {
            "cutback": cutback,
            "abatement_cost": _TRILLIONS * cost.sum(axis=0),
            "carbon_price": jnp.where(cutting, marginal, 0)[0],
            **named_by_gas("abatement_cost", _TRILLIONS * cost),
            **named_by_gas("zero_cost_emissions", drivers["baseline"] * (1 + curve.shift)),
        }

    def rate_at_price(self, price: ArrayLike, experience: jax.Array, drivers: Values) -> jax.Array:
        """Return the abatement rate of CO2 at which marginal cost is `price`. Below p₀ nothing is cut."""
        shift, q0, q1, alpha0, alpha1 = (values[0] for values in self._curve(experience, drivers))
        pays = jnp.less(price, 0)
        share = jnp.log1p(price / jnp.where(pays, jnp.minimum(alpha0, -1e-100), alpha1))
        cutback = q0 + share * jnp.where(pays, -q0 / drivers["n0"], q1 / drivers["n1"])
        return jnp.maximum(cutback, 0) / drivers["baseline"][0] - shift
