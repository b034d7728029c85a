"""The choice of a member, and the parameters that may be set in place of its own."""

from typing import Any

import attrs
import numpy as np

from iamkit import Component, IamkitError, field
from iamkit_climate._fair.data import Values, members, parameters_of

_IF_DRAWN = (
    "FaIR's parameters match observed warming only as whole members, so such draws mostly do not. "
    "Draw members with `model.distributions()`, or vary this one with `iamkit.sweep`."
)
_CAPACITY, _TRANSFER, _PER_PPB, _PER_EMISSION = "W yr/m2/K", "W/m2/K", "W/m2/ppb", "W/m2/(Mt/yr)"


def _own(unit: str, doc: str, **options: Any) -> Any:
    declared = field(None, unit=unit, doc=doc, **options)
    declared.metadata["if_drawn"] = _IF_DRAWN
    return declared


def _member() -> Any:
    declared = field(812816, unit="1", doc="The member's number, one of `Fair.members()`.")
    declared.metadata["among"] = members
    return declared


@attrs.frozen(kw_only=True)
class Calibration(Component):
    """A member of fair-calibrate 1.4.1 (Smith et al. 2024). A parameter left at `None` is the member's own."""

    member: float = _member()
    sensitivity: float | None = _own("degC", "Sets kappa1 to the member's `forcing_4co2` over twice this.", gt=0)
    gamma: float | None = _own("1/yr", "The rate at which lagged forcing follows forcing.", gt=0, le=1000)
    c1: float | None = _own(_CAPACITY, "Heat capacity of the surface layer.", gt=0)
    c2: float | None = _own(_CAPACITY, "That of the middle layer.", gt=0)
    c3: float | None = _own(_CAPACITY, "That of the deep ocean.", gt=0)
    kappa1: float | None = _own(_TRANSFER, "Heat loss to space.", gt=0, overridden_by="sensitivity")
    kappa2: float | None = _own(_TRANSFER, "Heat transfer to the middle layer.", ge=0)
    kappa3: float | None = _own(_TRANSFER, "Heat transfer to the deep ocean.", ge=0)
    epsilon: float | None = _own("1", "Efficacy of the deep ocean's uptake.", ge=0)
    r0: float | None = _own("yr", "The 100-year integrated response to CO2 in 1750.")
    r_uptake: float | None = _own("yr/GtCO2", "Its rise with CO2 in sinks.")
    r_temperature: float | None = _own("yr/degC", "Its rise with warming.")
    r_airborne: float | None = _own("yr/GtCO2", "Its rise with CO2 in the air.")
    co2_1750: float | None = _own("ppm", "CO2 in 1750.", gt=0)
    scale_co2: float | None = _own("1", "Factor on the forcing of CO2.")
    scale_ch4: float | None = _own("1", "Factor on that of CH4.")
    scale_n2o: float | None = _own("1", "Factor on that of N2O.")
    scale_h2o: float | None = _own("1", "Factor on that of stratospheric water from CH4.")
    scale_minor: float | None = _own("1", "Factor on that of the minor gases.")
    scale_snow: float | None = _own("1", "Factor on that of black carbon on snow.")
    scale_land: float | None = _own("1", "Factor on that of land use.")
    scale_volcanic: float | None = _own("1", "Factor on that of volcanoes.")
    scale_solar: float | None = _own("1", "Factor on that of the sun.")
    ozone_ch4: float | None = _own(_PER_PPB, "Forcing of ozone from CH4.")
    ozone_n2o: float | None = _own(_PER_PPB, "From N2O.")
    ozone_nox: float | None = _own(_PER_EMISSION, "From NOx, as NO2.")
    ozone_voc: float | None = _own(_PER_EMISSION, "From volatile organic compounds.")
    ozone_co: float | None = _own(_PER_EMISSION, "From CO.")
    ozone_eesc: float | None = _own("W/m2/ppt", "From stratospheric chlorine.")
    ari_ch4: float | None = _own(_PER_PPB, "Direct forcing of aerosols from CH4.")
    ari_n2o: float | None = _own(_PER_PPB, "From N2O.")
    ari_so2: float | None = _own(_PER_EMISSION, "From SO2.")
    ari_bc: float | None = _own(_PER_EMISSION, "From black carbon.")
    ari_oc: float | None = _own(_PER_EMISSION, "From organic carbon.")
    ari_nh3: float | None = _own(_PER_EMISSION, "From NH3.")
    ari_nox: float | None = _own(_PER_EMISSION, "From NOx, as NO2.")
    ari_voc: float | None = _own(_PER_EMISSION, "From volatile organic compounds.")
    aci_scale: float | None = _own("W/m2", "Forcing of aerosols through clouds, per unit of their logarithm.")
    aci_so2: float | None = _own("yr/Mt", "The weight of SO2 in that logarithm.", ge=0)
    aci_bc: float | None = _own("yr/Mt", "That of black carbon.", ge=0)
    aci_oc: float | None = _own("yr/Mt", "That of organic carbon.", ge=0)

    def __attrs_post_init__(self) -> None:
        # Only a plain number. Draws are judged all at once by `among`, since one by one takes longer than their runs.
        if type(self.member) is float and self.member not in members():
            nearest = members()[np.argmin(abs(members() - self.member))]
            raise IamkitError(
                f"FaIR has no member {self.member:.15g}. Members keep their numbers from the calibration, and the "
                f"nearest is {nearest:.0f}. Give one of the {len(members())} in `Fair.members()`."
            )

    @staticmethod
    def members() -> list[int]:
        """Return the numbers of all members."""
        return members().astype(int).tolist()

    def calibration(self) -> dict[str, float]:
        """Return the value in force of every parameter, and the member's `forcing_4co2` in W/m²."""
        return {name: float(value) for name, value in in_force(self).items()}


def in_force(part: Calibration) -> Values:
    values = parameters_of(part.member)
    values |= {name: given for name in values if (given := getattr(part, name, None)) is not None}
    if part.sensitivity is not None:
        values["kappa1"] = values["forcing_4co2"] / (2 * part.sensitivity)
    return values | {"sensitivity": values["forcing_4co2"] / (2 * values["kappa1"])}
