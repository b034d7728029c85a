"""The annual series of a pair of runs, and their extension past the last year."""

from typing import Any

import attrs
import jax.numpy as jnp
import numpy as np

from iamkit import Component, IamkitError, field

_MONEY = "trillion USD/yr"
_GROWTH_WINDOW = 10  # years over which the last rate of growth is measured
_OF_THE_WORLD = ("ch4", "n2o", "temperature")


@attrs.frozen(kw_only=True)
class Runs(Component):
    """What `Pathway.from_iamc` takes from a reference run and a scenario: one row for each year from `start`.

    Names and sources are notes, so pairs with the same years, currency, regions and series share one compilation.
    """

    start: int = field(static=True, doc="The year of the first row.")
    currency: str = field(doc="The currency and price year.")
    regions: tuple[str, ...] = field((), static=True, doc="The names of the columns, in a regional model.")
    provenance: tuple[tuple[str, str], ...] = field((), note=True, doc="What the result states of its origin.")
    output: Any = field(unit=_MONEY, array=True, gt=0, doc="The reference's GDP.")
    consumption: Any = field(None, unit=_MONEY, array=True, gt=0, doc="The reference's consumption.")
    cost: Any = field(unit=_MONEY, array=True, doc="The scenario's cost of abatement. A gain is negative.")
    population: Any = field(unit="million", array=True, gt=0, doc="The scenario's population.")
    emissions: Any = field(unit="GtCO2/yr", array=True, doc="The scenario's CO2. Regions add up to the world.")
    reference_emissions: Any = field(unit="GtCO2/yr", array=True, doc="The reference's CO2, likewise.")
    regional_emissions: Any = field(None, unit="GtCO2/yr", array=True, doc="The regions' CO2 as published.")
    ch4: Any = field(None, unit="Mt CH4/yr", array=True, doc="The scenario's CH4, of the world.")
    n2o: Any = field(None, unit="Mt N2O/yr", array=True, doc="The scenario's N2O, of the world.")
    temperature: Any = field(None, unit="degC", array=True, doc="The scenario's reported warming.")
    carbon_price: Any = field(None, unit="USD/tCO2", array=True, doc="The scenario's carbon price.")

    def __attrs_post_init__(self) -> None:
        years = max(2, *np.shape(self.output)[:1], 0)
        for name, values in self._series().items():
            shape = (years, len(self.regions)) if self.regions and name not in _OF_THE_WORLD else (years,)
            if np.shape(values) != shape:
                raise IamkitError(f"Runs.{name} has the shape {np.shape(values)}. Give a value for each year: {shape}.")

    def __str__(self) -> str:
        notes = dict(self.provenance or ())
        names = [notes[key] for key in ("source_model", "source_scenario") if key in notes]
        return f"<{', '.join(names) or 'runs'}>"

    def _series(self) -> dict[str, Any]:
        names = (own.name for own in attrs.fields(type(self)) if "unit" in own.metadata)
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    @property
    def last_year(self) -> int:
        """The last year that is taken from the runs."""
        return self.start + len(self.output) - 1

    def at(self, years: np.ndarray, growth_decay: Any, phase_out: Any) -> dict[str, Any]:
        """Return every series in these years. `Pathway` documents how they go on past the last."""
        last, window = len(self.output) - 1, min(_GROWTH_WINDOW, len(self.output) - 1)
        position = np.clip(years - self.start, 0, last)
        before = np.minimum(position.astype(int), last - 1)

        def by_row(values: np.ndarray, like: Any) -> np.ndarray:
            return values.reshape(values.shape + (1,) * (like.ndim - 1))

        found = {}
        for name, values in self._series().items():
            share = by_row(position - before, values)
            found[name] = values[before] * (1 - share) + values[before + 1] * share
        if (since := by_row(np.maximum(years - self.last_year, 0), self.output)).any():
            per_head = self.output / self.population
            growth = jnp.log(per_head[-1] / per_head[-1 - window]) / window
            grown = jnp.exp(-growth * growth_decay * jnp.expm1(-since / growth_decay))
            left = jnp.maximum(1 - since / phase_out, 0)
            for name in found:
                found[name] *= (
                    grown if name in ("output", "consumption", "cost") else left if "emissions" in name else 1
                )
        return found
