"""FaIR in a model: its history up to the first year, and annual steps inside the model's own."""

import warnings
from typing import Any, ClassVar

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from iamkit import IamkitError, IamkitWarning, Step, Table, TimeGrid, Variable
from iamkit_climate._climate import CO2_PER_UNIT, Coupling, Values
from iamkit_climate._fair.calibration import in_force
from iamkit_climate._fair.data import FIRST_YEAR, LAST_YEAR, inputs
from iamkit_climate._fair.physics import (
    PPM_PER_GTC,
    State,
    advance,
    concentrations,
    constants_of,
    preindustrial,
)
from iamkit_climate._fair.prescribed import Year, prescribed

_TABLES = {"ch4": "ch4_emissions", "n2o": "n2o_emissions", "other_forcing": "other_forcing"}
_IMPLAUSIBLE = 5  # times history or a fifth of it; published runs start within that, and a wrong unit does not


@attrs.frozen(kw_only=True)
class FairCoupling(Coupling):
    part: Any
    self_contained: ClassVar[bool] = True

    @property
    def levers(self) -> tuple[str, ...]:
        return *super().levers, "ch4_emissions", "n2o_emissions"

    def check(self, grid: TimeGrid) -> None:
        super().check(grid)
        if not FIRST_YEAR <= self.year <= LAST_YEAR:
            raise IamkitError(
                f"Fair knows the climate of {FIRST_YEAR} to {LAST_YEAR}, but the model starts in {self.year:g}. "
                "Give the model calendar years in that range."
            )
        if (broken := abs(grid.boundaries - grid.boundaries.round()) > 1e-6).any():
            raise IamkitError(
                f"Fair steps from one 1 January to the next, but {grid} has a boundary at "
                f"{grid.boundaries[broken][0]:g}. Use whole years."
            )
        for name, values in self._given(grid).items():
            if name != "other_forcing":
                self._point_out_jump(name, float(np.ravel(values)[0]))

    def _point_out_jump(self, gas: str, first: float) -> None:
        usual = inputs(self.part.other_emissions, round(self.year))[gas]
        if first and not 1 / _IMPLAUSIBLE < first / usual < _IMPLAUSIBLE:
            warnings.warn(
                f"Fair.{_TABLES[gas]} starts at {first:.4g} Mt {gas.upper()}/yr in {self.year:g}, where FaIR's own "
                f"emissions are {usual:.4g}. Check its unit, and that it is the world's total from human activity.",
                IamkitWarning,
                stacklevel=2,
            )

    def variables(self) -> dict[str, Variable]:
        return super().variables() | {
            "temperature": Variable("degC", "Surface warming above 1850-1900"),
            "temperature_since_1750": Variable("degC", "Surface warming since 1750"),
            "co2_concentration": Variable("ppm", "CO2 concentration"),
            "ch4_concentration": Variable("ppb", "CH4 concentration"),
            "n2o_concentration": Variable("ppb", "N2O concentration"),
            "ch4_emissions": Variable("Mt CH4/yr", "CH4 emissions"),
            "n2o_emissions": Variable("Mt N2O/yr", "N2O emissions"),
        }

    def _given(self, grid: TimeGrid) -> dict[str, Any]:
        """Return the user's own series for the years inside each step."""
        found = {}
        for name, held in _TABLES.items():
            if isinstance(values := getattr(self.part, held), Table):
                lead = name == "other_forcing"  # it counts at a year's end
                # What follows the last date is in no result, so a table need not reach it.
                last = max(values.years[-1], grid.years[-1] - 1 + lead, self.year + lead)
                try:
                    values = values.at(np.minimum(_years_inside(grid) + lead, last))
                except IamkitError as error:
                    raise IamkitError(f"Fair.{held}: {error}") from None
            if values is not None:
                found[name] = values
        return found

    def drivers(self, grid: TimeGrid) -> dict[str, Any]:
        member, years = in_force(self.part), _years_inside(grid)
        own = {name: jnp.broadcast_to(values, years.shape) for name, values in self._given(grid).items()}
        inside = np.arange(years.shape[1]) < grid.lengths.round()[:, None]
        return {
            "years": prescribed(member, self.part.other_emissions, years)._replace(co2=None, **own),
            "inside": None if inside.all() else inside,
        }

    def initial_state(self) -> Values:
        member, elapsed = in_force(self.part), round(self.year) - FIRST_YEAR
        constants = constants_of(member)

        def history(length: int) -> tuple[State, jax.Array]:
            def one_year(state: State, year: Year) -> tuple[State, jax.Array]:
                return advance(constants, state, year), state.heat[1]

            years = prescribed(member, self.part.other_emissions, FIRST_YEAR + np.arange(length))
            return jax.lax.scan(one_year, preindustrial(), years)

        state, surface = history(elapsed)
        # The mean over 1850 to 1900 takes every 1 January from 1850 to 1901.
        first, last = 1850 - FIRST_YEAR, 1901 - FIRST_YEAR
        surface = surface if elapsed > last else history(last + 1)[1]
        baseline = jnp.trapezoid(surface[first : last + 1]) / (last - first)
        # Constants ride in the state, since as drivers they would be stored for every step of every path.
        return state._asdict() | {"fair_constants": (constants, baseline)}

    def update(
        self, state: Values, emissions: Any, other_forcing: tuple[Any, Any], drivers: Any, step: Step
    ) -> tuple[Values, Values]:
        member, baseline = state["fair_constants"]
        now, years, inside = State(*(state[name] for name in State._fields)), drivers["years"], drivers["inside"]
        years = years._replace(
            ch4=years.ch4 + step.extra_gases.get("ch4", 0),
            n2o=years.n2o + step.extra_gases.get("n2o", 0),
            other_forcing=years.other_forcing + step.extra_forcing,
        )

        def one_year(before: State, row: tuple[Year, jax.Array | None]) -> tuple[State, None]:
            year, counts = row
            after = advance(member, before, year._replace(co2=emissions * CO2_PER_UNIT[self.emissions_unit]))
            return after if counts is None else jax.tree.map(lambda *x: jnp.where(counts, *x), after, before), None

        later = jax.lax.scan(one_year, now, (years, inside))[0]
        co2, ch4, n2o = concentrations(member, now)
        values = {
            "temperature": now.heat[1] - baseline,
            "temperature_since_1750": now.heat[1],
            "atmospheric_carbon": co2 / PPM_PER_GTC,
            "forcing": now.forcing + step.extra_forcing,
            "co2_concentration": co2,
            "ch4_concentration": ch4,
            "n2o_concentration": n2o,
            "ch4_emissions": jnp.mean(years.ch4, where=inside),
            "n2o_emissions": jnp.mean(years.n2o, where=inside),
        }
        # As in every climate, a date's forcing holds what feedbacks add in the step that starts then.
        later = later._replace(forcing=later.forcing - step.extra_forcing)
        return values, later._asdict() | {"fair_constants": (member, baseline)}


def _years_inside(grid: TimeGrid) -> np.ndarray:
    """Return a row of years for each step. A step shorter than the longest repeats its last."""
    boundaries = grid.boundaries.round().astype(int)[:, None]
    return np.minimum(boundaries[:-1] + np.arange(np.diff(boundaries, axis=0).max()), boundaries[1:] - 1)
