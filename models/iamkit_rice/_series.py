"""Exogenous series that the user gives in place of a formula."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from iamkit import IamkitError, Table, field
from iamkit_rice._arrays import DECADE
from iamkit_rice._calibration import REGIONS, STEPS

YEARS = 2005 + 10 * DECADE[:, 0]


def series(unit: str, doc: str, **limits: Any) -> Any:
    doc = f"{doc} by year and region, in place of the formula."
    return field(None, unit=unit, table=True, array=True, kw_only=True, doc=doc, **limits)


def in_years(part: object, name: str, regions: tuple[str, ...] = REGIONS) -> Any:
    """Return the part's field `name`, with one row for each decade if it is a table."""
    values = getattr(part, name)
    try:
        return values.at(YEARS, regions) if isinstance(values, Table) else values
    except IamkitError as error:
        raise IamkitError(f"{type(part).__name__}.{name}: {error}") from None


def given(part: object, name: str, formula: Any) -> jax.Array:
    """Return the part's series `name` by decade and region if it has one, and else `formula`."""
    values = in_years(part, name)
    if values is None:
        return formula
    if isinstance(getattr(part, name), Table):
        values = values.reshape(STEPS, -1)
    if np.shape(values) not in ((), (len(REGIONS),), (STEPS, 1), (STEPS, len(REGIONS))):
        raise IamkitError(
            f"{type(part).__name__}.{name} has the shape {np.shape(values)}. "
            f"Give a table, or an array of the shape {(STEPS, len(REGIONS))}."
        )
    return jnp.broadcast_to(values, (STEPS, len(REGIONS)))


def refuse_world_total(part: object, name: str) -> None:
    """Refuse one series for a quantity that adds up over regions, unless it is zero."""
    values = getattr(part, name)
    values = values.values.reshape(len(values.years), -1) if isinstance(values, Table) else values
    if values is not None and np.shape(values)[-1:] in ((), (1,)) and np.any(values):
        raise IamkitError(
            f"{type(part).__name__}.{name} is one series, but it adds up over regions, so each cannot have it all. "
            f"Give a column for each of {', '.join(REGIONS)}."
        )
