"""One year of FaIR: lifetimes, gases, forcing and heat (Leach et al. 2021)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from iamkit_climate._fair.data import Values
from iamkit_climate._fair.prescribed import Year

# The air's molar mass over its mass, over a gas's molar mass: ppm per Gt, or ppb per Mt.
PPM_PER_GTC, _PPM_PER_GTCO2, _PPB_PER_MT_CH4, _PPB_PER_MT_N2O = (
    28.97 / 5.1352 / np.array([12.011, 44.009, 16.043, 44.013])
)
_CH4_1750, _N2O_1750 = 729.2, 270.1
_POOL_SHARES = np.array([0.2173, 0.224, 0.2824, 0.2763])
_POOL_LIFETIMES = np.array([1e9, 394.4, 36.54, 4.304])
_HALVINGS = 12  # of a year, after which a short series gives the exponential of the heat equations to rounding


class State(NamedTuple):
    """The climate on 1 January, as departures from 1750.

    Attributes:
        carbon_pools: R₁ to R₄, in GtCO2.
        cumulative_co2: Z, in GtCO2.
        ch4_burden: In Mt.
        n2o_burden: In Mt.
        heat: The lagged forcing L in W/m², then the temperatures T₁ to T₃ from the surface down.
        forcing: F, which drove the year before.
    """

    carbon_pools: jax.Array
    cumulative_co2: jax.Array
    ch4_burden: jax.Array
    n2o_burden: jax.Array
    heat: jax.Array
    forcing: jax.Array


def preindustrial() -> State:
    return State(*(jnp.zeros(shape) for shape in (4, (), (), (), 4, ())))


class Constants(NamedTuple):
    """A member's parameters in the form in which a year uses them."""

    r0: jax.Array
    r_uptake: jax.Array
    r_temperature: jax.Array
    r_airborne: jax.Array
    co2_1750: jax.Array
    co2_weight: jax.Array
    ch4_weight: jax.Array
    n2o_weight: jax.Array
    ch4_indirect: jax.Array
    n2o_indirect: jax.Array
    forcing_1750: jax.Array
    heat_left: jax.Array
    heat_gain: jax.Array


def constants_of(member: Values) -> Constants:
    weights = 1.05 * member["scale_co2"], 0.86 * member["scale_ch4"], 1.07 * member["scale_n2o"]
    left = _exponential(_heat_equations(member))
    equilibrium = jnp.where(np.arange(4) == 0, 1, 1 / member["kappa1"])
    return Constants(
        **{name: member[name] for name in ("r0", "r_uptake", "r_temperature", "r_airborne", "co2_1750")},
        co2_weight=weights[0],
        ch4_weight=weights[1],
        n2o_weight=weights[2],
        ch4_indirect=member["ozone_ch4"] + member["ari_ch4"] + 4.4e-5 * member["scale_h2o"],
        n2o_indirect=member["ozone_n2o"] + member["ari_n2o"],
        forcing_1750=_direct_forcing(weights, member["co2_1750"], _CH4_1750, _N2O_1750),
        heat_left=left,
        heat_gain=equilibrium - (left * equilibrium).sum(axis=1),
    )


def _heat_equations(member: Values) -> jax.Array:
    """Return A in dX/dt = A (X − X*), for X = (L, T₁, T₂, T₃)."""
    space, upper, lower = member["kappa1"], member["kappa2"], member["kappa3"]
    deep = member["epsilon"] * lower
    flows = jnp.array(
        [[-1, 0, 0, 0], [1, -space - upper, upper, 0], [0, upper, -upper - deep, deep], [0, 0, lower, -lower]]
    )
    return flows / jnp.array([1 / member["gamma"], member["c1"], member["c2"], member["c3"]])[:, None]


def _exponential(matrix: jax.Array) -> jax.Array:
    """Scale and square. JAX's `expm` branches and factorises, which is slow to compile and to run over members."""

    def times(left: jax.Array, right: jax.Array) -> jax.Array:
        return (left[:, :, None] * right).sum(axis=1)

    small = matrix / 2**_HALVINGS
    change = jax.lax.fori_loop(0, 7, lambda k, tail: (small + times(small, tail)) / (7 - k), jnp.zeros_like(small))
    return np.eye(len(matrix)) + jax.lax.fori_loop(0, _HALVINGS, lambda _, x: 2 * x + times(x, x), change)


def _direct_forcing(weights: tuple[jax.Array, ...], co2: ArrayLike, ch4: ArrayLike, n2o: ArrayLike) -> jax.Array:
    """Return the weighted forcing of the three gases, whose bands overlap (Meinshausen et al. 2020)."""
    root_co2, root_ch4, root_n2o = jnp.sqrt(co2), jnp.sqrt(ch4), jnp.sqrt(n2o)
    excess = jnp.clip(co2 - 277.15, 0, 7.5906e-4 / (2 * 2.4785e-7))
    each = (
        (5.2488 + 7.5906e-4 * excess - 2.4785e-7 * excess**2 - 2.1492e-3 * root_n2o) * jnp.log(co2 / 277.15),
        (0.045194 - 8.9603e-5 * root_ch4 - 1.2462e-4 * root_n2o) * (root_ch4 - 731.41**0.5),
        (0.12173 - 3.4197e-4 * root_co2 + 2.5455e-4 * root_n2o - 2.4357e-4 * root_ch4) * (root_n2o - 273.87**0.5),
    )
    return weights[0] * each[0] + weights[1] * each[1] + weights[2] * each[2]


def concentrations(member: Constants, state: State) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Return CO2 in ppm, and CH4 and N2O in ppb."""
    return (
        member.co2_1750 + _PPM_PER_GTCO2 * state.carbon_pools.sum(),
        _CH4_1750 + _PPB_PER_MT_CH4 * state.ch4_burden,
        _N2O_1750 + _PPB_PER_MT_N2O * state.n2o_burden,
    )


def _decayed(stock: jax.Array, inflow: ArrayLike, lifetime: ArrayLike) -> jax.Array:
    return stock - jnp.expm1(-1 / lifetime) * (inflow * lifetime - stock)


def advance(member: Constants, state: State, year: Year) -> State:
    """Return the state a year later."""
    # 1. Lifetimes follow from the old state.
    _, ch4, n2o = concentrations(member, state)
    airborne, surface = state.carbon_pools.sum(), state.heat[1]
    response = member.r0 + member.r_uptake * (state.cumulative_co2 - airborne)
    response += member.r_temperature * surface + member.r_airborne * airborne
    co2_scaling = 0.010178288 * jnp.exp(jnp.minimum(response, 100) / 11.41262243)
    ch4_scaling = (1 + 0.000167283 * (ch4 - _CH4_1750)) * (1 - 0.000949891 * (n2o - _N2O_1750))
    ch4_scaling *= year.chemistry * (1 - 0.0463 * surface)
    # 2. The gases decay, and take up what is emitted beyond the level of 1750.
    state = state._replace(
        carbon_pools=_decayed(state.carbon_pools, _POOL_SHARES * year.co2, co2_scaling * _POOL_LIFETIMES),
        cumulative_co2=state.cumulative_co2 + year.co2,
        ch4_burden=_decayed(state.ch4_burden, year.ch4 - 38.246272, 16.78837799 * ch4_scaling),
        n2o_burden=_decayed(state.n2o_burden, year.n2o - 1.00046404, 109.0),
    )
    # 3. Forcing: the gases' own, theirs through ozone, aerosols and water, ozone's answer to warming, and the rest.
    co2, ch4, n2o = concentrations(member, state)
    forcing = _direct_forcing((member.co2_weight, member.ch4_weight, member.n2o_weight), co2, ch4, n2o)
    forcing += member.ch4_indirect * (ch4 - _CH4_1750) + member.n2o_indirect * (n2o - _N2O_1750)
    forcing += year.other_forcing - member.forcing_1750 - 0.037 * surface
    # 4. Heat, solved exactly under that forcing.
    heat = (member.heat_left * state.heat).sum(axis=1) + member.heat_gain * forcing
    return state._replace(heat=heat, forcing=forcing)
