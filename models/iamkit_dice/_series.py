"""Exogenous series that the user gives in place of a formula."""

from typing import Any

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from iamkit import IamkitError, Table, field


def series(unit: str, doc: str, **limits: Any) -> Any:
    return field(None, unit=unit, table=True, kw_only=True, doc=f"{doc} by year, in place of the formula.", **limits)


def given(part: object, name: str, years: np.ndarray, formula: Any) -> jax.Array:
    """Return the part's series `name` in the given years if it has one, and else `formula`."""
    values = getattr(part, name)
    if values is None:
        return formula
    try:
        return jnp.broadcast_to(values.at(years) if isinstance(values, Table) else values, years.shape)
    except IamkitError as error:
        raise IamkitError(f"{type(part).__name__}.{name}: {error}") from None


def check_series(part: Any, years: np.ndarray) -> None:
    """Refuse a table that does not fit before anything runs. A subclass answers for the fields that it adds."""
    shipped = next(kind for kind in type(part).__mro__ if kind.__module__.startswith("iamkit_dice."))
    for own in attrs.fields(shipped):
        if own.metadata["table"]:
            given(part, own.name, years, None)
