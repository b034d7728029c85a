"""What does not depend on the state: aerosols, ozone precursors, minor gases, land use, volcanoes and the sun."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from iamkit_climate._fair.data import Values, inputs

# In Mt a year, and stratospheric chlorine (eesc) in ppt.
_NATURAL = {
    "so2": 2.293964929,
    "bc": 2.096765609,
    "oc": 15.44571911,
    "nh3": 6.656462698,
    "nox": 19.4168329,
    "voc": 60.62284009,
    "co": 348.4549732,
    "eesc": 344.3627591,
}


class Year(NamedTuple):
    """What drives one year.

    Attributes:
        co2: Emissions in GtCO2, or `None` until the model gives them.
        ch4: Emissions in Mt CH4.
        n2o: Emissions in Mt N2O.
        chemistry: The factor χ by which other gases change the lifetime of CH4.
        other_forcing: O at the year's end, in W/m².
    """

    co2: Any
    ch4: ArrayLike
    n2o: ArrayLike
    chemistry: ArrayLike
    other_forcing: ArrayLike


def prescribed(member: Values, path: str, years: np.ndarray) -> Year:
    """Return what drives a member in each of `years` on the named path."""
    during, at_end = inputs(path, years), inputs(path, years + 1)
    excess = {name: during[name] - level for name, level in _NATURAL.items()}
    chemistry = (1 - 0.0034188 * excess["nox"]) * (1 + 0.00019837 * excess["voc"]) * (1 + 2.53e-5 * excess["eesc"])

    def clouds(emissions: dict[str, np.ndarray] | dict[str, float]) -> jax.Array:
        return jnp.log1p(sum(member[f"aci_{name}"] * emissions[name] for name in ("so2", "bc", "oc")))

    forcing = (
        sum(member[f"ari_{name}"] * excess[name] for name in ("so2", "bc", "oc", "nh3", "nox", "voc"))
        + sum(member[f"ozone_{name}"] * excess[name] for name in ("nox", "voc", "co"))
        + member["aci_scale"] * (clouds(during) - clouds(_NATURAL))
        + member["scale_snow"] * (0.01407193 * excess["bc"])
        - member["scale_land"] * (0.000222468 * during["cleared"])
        + member["ozone_eesc"] * (at_end["eesc"] - _NATURAL["eesc"])
        + member["scale_minor"] * at_end["minor_forcing"]
        + member["scale_volcanic"] * (0.6 * at_end["volcanic"])
        + member["scale_solar"] * at_end["solar"]
    )
    return Year(during["co2"], during["ch4"], during["n2o"], chemistry, forcing)
