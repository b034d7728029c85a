"""What DICE asks of a climate."""

import abc
from typing import Any

import attrs

from iamkit import Component, TimeGrid, Variable, field


@attrs.frozen(kw_only=True)
class InitialClimate(Component):
    """The observed climate in the model's first year. It stays when the climate part is swapped."""

    atmospheric_carbon: float = field(851, unit="GtC", gt=0, doc="Carbon in the atmosphere.")
    temperature: float = field(0.85, unit="degC", doc="Surface warming.")


class Climate(Component, abc.ABC):
    """The base of climate parts: from emissions to `atmospheric_carbon`, `forcing` and `temperature`."""

    def check(self, grid: TimeGrid) -> None:
        """Raise `IamkitError` if the part cannot run on `grid`."""

    def variables(self) -> dict[str, Variable]:
        """Declare any further values that `update` returns."""
        return {}

    def drivers(self, grid: TimeGrid) -> Any:
        """Return arrays with one row for each step."""
        return None

    @abc.abstractmethod
    def initial_state(self, observed: InitialClimate) -> dict[str, Any]:
        """Return this part's share of the model's state."""

    @abc.abstractmethod
    def update(
        self, state: Any, emissions: Any, other_forcing: tuple[Any, Any], drivers: Any
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return this step's values and the next state, given GtCO2/yr and other forcing now and at the next date."""
