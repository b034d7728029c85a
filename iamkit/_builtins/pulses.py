"""Emission pulses for the social-cost metrics: the gases, and the years in which a pulse is emitted."""

from __future__ import annotations

from typing import Any

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from iamkit._basics.errors import IamkitError
from iamkit._basics.grid import SAME_DATE, TimeGrid
from iamkit._contract.model import Model
from iamkit._contract.run import Run


@attrs.frozen
class Gas:
    """A greenhouse gas whose social cost can be computed.

    Attributes:
        title: Its name in labels and units.
        lever: The lever of the model that emits it.
        per_tonne: The factor from trillions of money for each unit of the lever (Gt or Mt) to money per tonne.
    """

    title: str
    lever: str
    per_tonne: float

    def unit(self, model: Model) -> str:
        """Return the unit of the gas's social cost on a model, such as "2010 USD/tCO2"."""
        tonne = model.emissions_unit.removeprefix("G") if self.lever == "emissions" else f"t{self.title}"
        return f"{model.currency}/{tonne}"

    def emit(self, run: Run, rates: jax.Array) -> Run:
        """Rerun with the controls held fixed and the world's emissions higher by `rates`, in the lever's unit."""
        if self.lever == "emissions" and run.setting.model.regions:
            rates = rates[:, None] * consumption_shares(run)
        return run.rerun(pulses={self.lever: rates}, hold="controls")


GASES = {
    "co2": Gas("carbon", "emissions", 1e3),  # in gigatonnes
    "ch4": Gas("CH4", "ch4_emissions", 1e6),  # in megatonnes
    "n2o": Gas("N2O", "n2o_emissions", 1e6),
}


def consumption_shares(run: Run) -> jax.Array:
    """Return each region's share of the world's consumption, with the shape (steps, regions)."""
    return run["consumption"] / run["consumption"].sum(axis=1, keepdims=True)


def world_total(values: jax.Array) -> jax.Array:
    """Sum values by step over regions, if there are any."""
    return jnp.reshape(values, (len(values), -1)).sum(axis=1)


def _as_sorted_years(years: Any, owner: object) -> tuple[float, ...] | None:
    """Convert one or more calendar years to a sorted tuple without repeats."""
    if years is None:
        return None
    try:
        if np.asarray(years).dtype.kind in "iuf" and np.size(years):
            return tuple(np.unique(years).astype(float).tolist())
    except ValueError:
        pass  # a ragged sequence
    raise IamkitError(f"{type(owner).__name__}.years is {years!r}. Give one or more calendar years.")


def years_field(doc: str) -> Any:
    """Declare an optional static field that takes one or more calendar years."""
    converter = attrs.Converter(_as_sorted_years, takes_self=True)
    return attrs.field(default=None, converter=converter, kw_only=True, metadata={"static": True, "doc": doc})


def steps_of(years: tuple[float, ...] | None, grid: TimeGrid) -> np.ndarray:
    """Return the index of the step whose date is each of the years, or of every step if `years` is None."""
    if years is None:
        return np.arange(len(grid))
    steps = abs(grid.years[:, None] - np.array(years)).argmin(axis=0)
    for year, nearest in zip(years, grid.years[steps], strict=True):
        if not abs(year - nearest) <= SAME_DATE:
            raise IamkitError(f"no step has the date {year:g}. Give years of the grid; the nearest is {nearest:g}.")
    return steps
