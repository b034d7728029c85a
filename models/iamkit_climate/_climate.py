"""The base of climate parts, and how a model holds one."""

import abc
from typing import Any, ClassVar

import attrs

from iamkit import Component, IamkitError, Step, TimeGrid, Variable, field
from iamkit_climate._calibrated import Calibrated

CO2_PER_CARBON = 3.666
CO2_PER_UNIT = {"GtCO2": 1.0, "GtC": CO2_PER_CARBON}

Values = dict[str, Any]


@attrs.frozen(kw_only=True)
class InitialClimate(Calibrated):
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
    def initial_state(self, observed: InitialClimate) -> Values:
        """Return this part's share of the model's state."""

    @abc.abstractmethod
    def update(self, state: Any, emissions: Any, other_forcing: tuple[Any, Any], drivers: Any) -> tuple[Values, Values]:
        """Return this step's values and the next state, given GtCO2/yr and other forcing now and at the next date."""

    def couple(self, *, year: float, observed: InitialClimate, emissions_unit: str) -> "Coupling":
        """Return the part as a model runs it, given that model's first year, its climate then, and its unit."""
        return Coupling(part=self, year=year, observed=observed, emissions_unit=emissions_unit)


@attrs.frozen(kw_only=True)
class Coupling:
    """A climate part in one model. A model gets it from `Climate.couple`, and calls it and never the part.

    A part that needs more of its model than `Climate`'s methods are given returns a subclass from `couple`.

    Attributes:
        part: The climate part.
        year: The model's first year.
        observed: The model's climate in that year.
        emissions_unit: The model's, `"GtCO2"` or `"GtC"`.
        self_contained: The part has its own start and other forcing, so it uses neither of the model's.
    """

    self_contained: ClassVar[bool] = False

    part: Climate
    year: float
    observed: InitialClimate
    emissions_unit: str

    @property
    def levers(self) -> tuple[str, ...]:
        """The levers that a model honours by holding this climate. List them in its own `levers`."""
        return "emissions", "forcing"

    def __attrs_post_init__(self) -> None:
        if self.emissions_unit not in CO2_PER_UNIT:
            raise IamkitError.unknown("unit of emissions", self.emissions_unit, CO2_PER_UNIT, type(self.part).__name__)

    def check(self, grid: TimeGrid) -> None:
        """Raise `IamkitError` if the part cannot run on `grid`."""
        if grid.years[0] != self.year:
            raise IamkitError(
                f"{type(self.part).__name__} is given the climate of {self.year:g}, but {grid} starts elsewhere. "
                f"Start it in {self.year:g}."
            )
        if (grid.years != grid.boundaries[:-1]).any():
            raise IamkitError(
                f"{type(self.part).__name__} gives the climate at the start of each step, but {grid} asks for other "
                "dates. Leave out `dates`."
            )
        self.part.check(grid)

    def variables(self) -> dict[str, Variable]:
        """Return the three variables of every climate, and the part's own."""
        return {
            "temperature": Variable("degC", "Surface warming"),
            "atmospheric_carbon": Variable("GtC", "Carbon in the atmosphere"),
            "forcing": Variable("W/m2", "Radiative forcing"),
            **self.part.variables(),
        }

    def drivers(self, grid: TimeGrid) -> Any:
        """Return what the model must keep among its drivers, and hand to `update` row by row."""
        return self.part.drivers(grid)

    def initial_state(self) -> Values:
        """Return the climate's share of the model's state."""
        return self.part.initial_state(self.observed)

    def update(
        self, state: Any, emissions: Any, other_forcing: tuple[Any, Any], drivers: Any, step: Step
    ) -> tuple[Values, Values]:
        """Return this step's variables and the climate's next state.

        Args:
            state: The model's state.
            emissions: The world's, in the model's unit per year, with the pulse.
            other_forcing: The forcing of all but CO2 in W/m2, at this date and at the next.
            drivers: This step's row of `drivers`.
            step: The model's step, from which the climate takes what feedbacks add.
        """
        other_forcing = other_forcing[0] + step.extra_forcing, other_forcing[1] + step.extra_forcing
        return self.part.update(state, emissions * CO2_PER_UNIT[self.emissions_unit], other_forcing, drivers)
