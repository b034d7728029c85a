"""What the social costs share: the gases, and pulses of them in stated years."""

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
    """A gas, the lever that emits it, and the factor from trillions for each unit of that lever to money per tonne."""

    title: str
    lever: str
    per_tonne: float

    def unit(self, model: Model) -> str:
        tonne = model.emissions_unit.removeprefix("G") if self.lever == "emissions" else f"t{self.title}"
        return f"{model.currency}/{tonne}"

    def emit(self, run: Run, rates: jax.Array) -> Run:
        """Rerun with the world's emissions higher by `rates` in each step, and the controls as they were."""
        if self.lever == "emissions" and run.setting.model.regions:
            rates = rates[:, None] * consumption_shares(run)
        return run.rerun(pulses={self.lever: rates}, hold="controls")


GASES = {
    "co2": Gas("carbon", "emissions", 1e3),  # in gigatonnes
    "ch4": Gas("CH4", "ch4_emissions", 1e6),  # in megatonnes
    "n2o": Gas("N2O", "n2o_emissions", 1e6),
}


def consumption_shares(run: Run) -> jax.Array:
    return run["consumption"] / run["consumption"].sum(axis=1, keepdims=True)


def world(values: jax.Array) -> jax.Array:
    """Sum values by step over regions, if there are any."""
    return jnp.reshape(values, (len(values), -1)).sum(axis=1)


def _years(years: Any, owner: object) -> tuple[float, ...] | None:
    if years is None:
        return None
    try:
        if np.asarray(years).dtype.kind in "iuf" and np.size(years):
            return tuple(np.unique(years).astype(float).tolist())
    except ValueError:
        pass
    raise IamkitError(f"{type(owner).__name__}.years is {years!r}. Give one or more calendar years.")


def years_field(doc: str) -> Any:
    converter = attrs.Converter(_years, takes_self=True)
    return attrs.field(default=None, converter=converter, kw_only=True, metadata={"static": True, "doc": doc})


def steps_of(years: tuple[float, ...] | None, grid: TimeGrid) -> np.ndarray:
    """Return the number of the step that has each year as its date; for None, of every step."""
    if years is None:
        return np.arange(len(grid))
    steps = abs(grid.years[:, None] - np.array(years)).argmin(axis=0)
    for year, nearest in zip(years, grid.years[steps], strict=True):
        if not abs(year - nearest) <= SAME_DATE:
            raise IamkitError(f"no step has the date {year:g}. Give years of the grid; the nearest is {nearest:g}.")
    return steps
