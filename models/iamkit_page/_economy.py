"""Output and population."""

from typing import Any, ClassVar

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from iamkit import IamkitError, field, power
from iamkit_page._inputs import CURRENCY, GAPS, INPUTS, PROGRESS, REGIONS, YEARS, Values
from iamkit_page._part import Part, means, regional

_MEAN = means("economy")


def _growth(name: str, doc: str) -> Any:
    doc = f"{doc} in the years up to each date. By date and region."
    return field(
        np.array(INPUTS[name]),
        array=True,
        unit="1/yr",
        gt=-0.5,
        lt=0.5,
        doc=doc,
        overridden_by=name.removesuffix("_growth"),
    )


def compound(rates: Any) -> jax.Array:
    """Return what 1 in the base year has grown to at each date, from annual rates by date and region."""
    return jnp.exp(jnp.cumsum(GAPS[:, None] * jnp.log1p(rates), axis=0))


@attrs.frozen(kw_only=True)
class Economy(Part):
    """Output Y and population L grow at given rates, and consumption before any cost is (1 − s) Y.

    There is no capital, so a loss in one year does not lower later output. Costs and impacts are calibrated at
    q*, the EU's income per head in 2008.
    """

    section: ClassVar[str] = "economy"

    initial_output: Any = regional(
        np.array(INPUTS["base_year"]["output"]), unit=f"trillion {CURRENCY}/yr", gt=0, doc="GDP in 2008."
    )
    initial_population: Any = regional(
        np.array(INPUTS["base_year"]["population"]), unit="million", gt=0, doc="Population in 2008."
    )
    output_growth: Any = _growth("output_growth", "Growth of GDP")
    population_growth: Any = _growth("population_growth", "Growth of population")
    output: Any = field(
        None, unit=f"trillion {CURRENCY}/yr", gt=0, table=True, doc="GDP by year and region, from 2009."
    )
    population: Any = field(None, unit="million", gt=0, table=True, doc="Population by year and region, from 2009.")
    savings_rate: float = field(_MEAN["savings_rate"], unit="1", ge=0, lt=1, doc="The savings rate, s.")
    technical_change: float = field(
        _MEAN["technical_change"], unit="1", gt=0, doc="Unit costs of abatement and adaptation, 2200 over 2008."
    )

    def check(self) -> None:
        """Raise `IamkitError` unless each table gives all regions at all dates."""
        for name in ("output", "population"):
            if (table := getattr(self, name)) is not None:
                if not getattr(table, "regions", ()):
                    raise IamkitError(
                        f"Economy.{name} is one series. Give a table with one for each of {', '.join(REGIONS)}."
                    )
                table.at(YEARS, REGIONS)

    def growth(self, name: str) -> jax.Array:
        """Return the annual growth of `output` or `population` up to each date, from its table if there is one."""
        if (table := getattr(self, name)) is None:
            return getattr(self, f"{name}_growth")
        levels = jnp.vstack([getattr(self, f"initial_{name}"), table.at(YEARS, REGIONS)])
        return jnp.expm1(jnp.diff(jnp.log(levels), axis=0) / GAPS[:, None])

    def drivers(self) -> Values:
        """Return output, population, the output that would give each person q*, and the level of unit costs."""
        population = self.initial_population * compound(self.growth("population"))
        return {
            "output": self.initial_output * compound(self.growth("output")),
            "population": population,
            "reference_output": population * self.initial_output[0] / self.initial_population[0],
            "unit_cost": power(self.technical_change, PROGRESS),
        }
