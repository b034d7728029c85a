"""The part that a user holds."""

import warnings
from typing import Any, NoReturn

import attrs

from iamkit import IamkitError, IamkitWarning, Joint, Table, field
from iamkit_climate._climate import Climate, Coupling, InitialClimate
from iamkit_climate._fair.calibration import Calibration
from iamkit_climate._fair.coupling import FairCoupling
from iamkit_climate._fair.data import PATHS, members


def _emissions(gas: str) -> Any:
    doc = f"{gas} from human activity by year, in place of the path's."
    declared = field(None, unit=f"Mt {gas}/yr", table=True, doc=doc)
    declared.metadata["worldwide"] = True  # so a table for World is right in a regional model too
    return declared


@attrs.frozen(kw_only=True, repr=False)
class Fair(Calibration, Climate):
    """FaIR 2.2 (Leach et al. 2021) with the 841 members of fair-calibrate 1.4.1 (Smith et al. 2024).

    It runs from 1750 to the model's first year on its own emissions, and then on the model's CO2, a year at a time.
    `temperature` counts from 1850-1900. The model's own initial climate and other forcing are not used.
    A calibrated parameter left at `None` is the member's own. One that you set holds from 1750, for every member.
    """

    other_emissions: str = field("medium", choices=PATHS, doc="The path of all but the model's CO2 after 2022.")
    ch4_emissions: Table | float | None = _emissions("CH4")
    n2o_emissions: Table | float | None = _emissions("N2O")
    other_forcing: Table | float | None = field(
        None, unit="W/m2", table=True, doc="Forcing of all but CO2, CH4 and N2O by year, in place of the member's."
    )

    def __repr__(self) -> str:
        given = (f"{name}={value!r}" for name, value in attrs.asdict(self, recurse=False).items() if value is not None)
        return f"{type(self).__name__}({', '.join(given)})"

    def distributions(self, path: str = "model.climate") -> dict[Any, Any]:
        """Return a draw of whole members. With `paths=841` each comes once."""
        if self.other_forcing is not None:
            warnings.warn(
                "Fair.other_forcing gives all members the same aerosols, although each member's own offset its "
                "sensitivity. The range of warming will not be the calibrated one. Leave it out to draw members.",
                IamkitWarning,
                stacklevel=2,
            )
        return dict(Joint({f"{path}.member": members()}))

    def couple(self, *, year: float, observed: InitialClimate, emissions_unit: str) -> Coupling:
        return FairCoupling(part=self, year=year, observed=observed, emissions_unit=emissions_unit)

    def initial_state(self, observed: InitialClimate) -> NoReturn:
        raise _uncoupled()

    def update(self, state: Any, emissions: Any, other_forcing: tuple[Any, Any], drivers: Any) -> NoReturn:
        raise _uncoupled()


def _uncoupled() -> IamkitError:
    return IamkitError(
        "Fair must know its model's first year. Let the model call what "
        "`climate.couple(year=..., observed=..., emissions_unit=...)` returns, and not the part itself."
    )
