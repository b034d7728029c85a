"""Where a pathway's temperature comes from: a climate part, or the scenario's own report."""

import functools
from typing import Any

import attrs
import jax.numpy as jnp

from iamkit import IamkitError, Step, Table, TimeGrid, Variable
from iamkit_climate import Climate, Coupling, Fair, InitialClimate
from iamkit_pathways._runs import Runs

Values = dict[str, Any]
_OBSERVED_IN, _OBSERVED = 2020, InitialClimate(atmospheric_carbon=886.5128014, temperature=1.24715)  # as in DICE-2023
_OTHER_FORCING = 0.5  # W/m², DICE-2016R's first value


@attrs.frozen
class _Warming:
    runs: Runs
    observed: InitialClimate | None
    other_forcing: Any

    def _refuse_unused(self, what: str) -> None:
        for name, value in (("initial_climate", self.observed), ("other_forcing", self.other_forcing)):
            if value is not None:
                raise IamkitError(f"Pathway.{name} has no effect with {what}. Leave it out, or use another climate.")


@attrs.frozen
class Reported(_Warming):
    """The scenario's own temperature, which nothing moves."""

    levers = ()

    def check_inputs(self) -> None:
        self._refuse_unused("a reported temperature")
        if self.runs.temperature is None:
            notes = dict(self.runs.provenance or ())
            run = f"{notes.get('source_model', 'The model')}, {notes.get('source_scenario', 'the scenario')}"
            reason = notes.get("temperature_left_out", f"{run} reports no Temperature|Global Mean.")
            raise IamkitError(f'{reason} Leave out climate="reported", and FaIR computes the temperature.')

    def note(self) -> str:
        return "As reported, from that team's own climate model and baseline. Emissions do not move it."

    def check(self, grid: TimeGrid) -> None:
        """Any grid will do."""

    def variables(self) -> dict[str, Variable]:
        return {"temperature": Variable("degC", "Surface warming")}

    def drivers(self, grid: TimeGrid, means: Values) -> None:
        return None

    def initial_state(self) -> Values:
        return {}

    def update(self, state: Values, emissions: Any, step: Step) -> tuple[Values, Values]:
        return {"temperature": step.drivers["temperature"]}, {}


@attrs.frozen
class Computed(_Warming):
    """A climate part, driven by the scenario's CO2, and by its CH4 and N2O if the part has them."""

    part: Climate

    @property
    def _gases(self) -> list[str]:
        """The gases that FaIR takes from the runs, because they have them and it was given no others."""
        gases = ("ch4", "n2o") if isinstance(self.part, Fair) else ()
        return [x for x in gases if getattr(self.runs, x) is not None and getattr(self.part, f"{x}_emissions") is None]

    @functools.cached_property
    def _coupling(self) -> Coupling:
        # FaIR's own emissions of these gases are set to 0, and `update` hands it the runs' as a feedback would.
        silenced: dict[str, Any] = {f"{gas}_emissions": 0.0 for gas in self._gases}
        part = attrs.evolve(self.part, **silenced) if isinstance(self.part, Fair) else self.part
        return part.couple(year=self.runs.start, observed=self.observed or _OBSERVED, emissions_unit="GtCO2")

    @property
    def levers(self) -> tuple[str, ...]:
        return self._coupling.levers

    def check_inputs(self) -> None:
        if isinstance(self.part, Fair):
            self._refuse_unused("FaIR, which has its own history and other forcing")
        elif self.observed is None and self.runs.start != _OBSERVED_IN:
            raise IamkitError(
                f"{type(self.part).__name__} needs the climate of {self.runs.start}. Pass it as `initial_climate`."
            )

    def note(self) -> str:
        name = type(self.part).__name__
        if not isinstance(self.part, Fair):
            return f"{name}, on the scenario's CO2 alone. All other forcing is the model's `other_forcing`."
        gases = ", ".join(["CO2", *map(str.upper, self._gases)])
        return (
            f"{name}, above 1850-1900, on the scenario's {gases}, not harmonised to history. Whatever else it is not "
            f"given follows its path {self.part.other_emissions!r}."
        )

    def check(self, grid: TimeGrid) -> None:
        self._coupling.check(grid)
        self._other_forcing(grid)

    def variables(self) -> dict[str, Variable]:
        return self._coupling.variables()

    def _other_forcing(self, grid: TimeGrid) -> tuple[Any, Any]:
        """Return the forcing of all but CO2 at the start and the end of each step."""
        given = _OTHER_FORCING if self.other_forcing is None else self.other_forcing
        forcing = given.at(grid.boundaries) if isinstance(given, Table) else jnp.full(len(grid) + 1, given)
        return forcing[:-1], forcing[1:]

    def drivers(self, grid: TimeGrid, means: Values) -> Any:
        return {gas: means[gas] for gas in self._gases}, self._other_forcing(grid), self._coupling.drivers(grid)

    def initial_state(self) -> Values:
        return self._coupling.initial_state()

    def update(self, state: Values, emissions: Any, step: Step) -> tuple[Values, Values]:
        gases, other_forcing, own = step.drivers["climate"]
        gases = {gas: amount + step.extra_gases.get(gas, 0) for gas, amount in gases.items()}
        step = attrs.evolve(step, extra_gases={**step.extra_gases, **gases})
        return self._coupling.update(state, emissions, other_forcing, own, step)
