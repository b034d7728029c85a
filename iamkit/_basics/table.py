"""Values by year, as users give them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from iamkit._basics.component import Component
from iamkit._basics.errors import IamkitError
from iamkit._basics.grid import SAME_DATE


def _floats(values: Any) -> np.ndarray:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise IamkitError(f"A table holds numbers by year, but {error}. Use `iamkit.read_table` for text.") from None
    array.flags.writeable = False
    return array


def _years(years: Any) -> tuple[float, ...]:
    return tuple(_floats(years).ravel().tolist())


def _names(names: Any) -> tuple[str, ...]:
    return tuple(str(name) for name in names)


@attrs.frozen
class Table(Component):
    """Values by calendar year, linear in between. `read_table` makes one from a file.

    Fields that take a table also take a dict, a pandas Series or a DataArray indexed by year.

    Attributes:
        years: Increasing calendar years.
        values: One value for each year, or one row of a value for each region.
        regions: The names of the columns, if any.
        extend: `"hold"` continues the first and last values. By default, a table that does not
            cover the years asked of it is an error.

    >>> Table([2020, 2030], [0.1, 0.3], extend="hold").at([2025, 2100]).tolist()
    [0.2, 0.3]
    """

    years: tuple[float, ...] = attrs.field(converter=_years, metadata={"static": True})
    values: np.ndarray = attrs.field(converter=_floats, eq=lambda values: np.asarray(values).tobytes())
    regions: tuple[str, ...] = attrs.field(default=(), converter=_names, metadata={"static": True})
    extend: str | None = None

    def __attrs_post_init__(self) -> None:
        shape = (len(self.years), len(self.regions)) if self.regions else (len(self.years),)
        if not self.years or self.values.shape != shape:
            raise IamkitError(f"A table has values of shape {self.values.shape}. Give one for each year: {shape}.")
        if not (np.isfinite(self.years).all() and (np.diff(self.years) > 0).all()):
            raise IamkitError("The years of a table must increase. Sort them and remove repeats.")
        if (bad := np.argwhere(~np.isfinite(self.values))).size:
            raise IamkitError(f"A table has no finite value for {self.years[bad[0, 0]]:g}. Fill it or drop the year.")
        if self.extend not in (None, "hold"):
            raise IamkitError.unknown("way to extend a table", self.extend, ["hold"])

    def at(self, years: Any, regions: Sequence[str] = ()) -> Any:
        """Return the values in the given years, with one column for each of `regions` if the table has any."""
        years, known = np.asarray(years, dtype=float), np.array(self.years)
        if self.extend is None and (years.min() < known[0] - SAME_DATE or years.max() > known[-1] + SAME_DATE):
            raise IamkitError(
                f"A table covers {known[0]:g} to {known[-1]:g}, but {years.min():g} to {years.max():g} is needed. "
                'Add the missing years, or pass extend="hold" to `Table` or `read_table` to continue its end values.'
            )
        values: Any = self.values
        if self.regions:
            columns = {name.casefold(): column for column, name in enumerate(self.regions)}
            if set(columns) != {name.casefold() for name in regions}:
                raise IamkitError(
                    f"A table has the regions {', '.join(self.regions)}. "
                    f"Give {', '.join(regions) or 'a single series'} instead."
                )
            values = values[:, np.array([columns[name.casefold()] for name in regions])]
        position = np.interp(years, known, np.arange(len(known)))
        before = position.astype(int)
        share = (position - before).reshape(position.shape + (1,) * (values.ndim - 1))
        return values[before] * (1 - share) + values[np.minimum(before + 1, len(known) - 1)] * share


def is_tabular(value: object) -> bool:
    return isinstance(value, Table | Mapping) or hasattr(value, "to_xarray") or bool(getattr(value, "dims", ()))


def as_table(value: Any) -> Table:
    if isinstance(value, Table):
        return value
    if isinstance(value, Mapping):
        years = _floats(list(value))
        order = np.argsort(years)
        return Table(years[order], _floats(list(value.values()))[order])
    if hasattr(value, "dims"):
        if set(value.dims) not in ({"year"}, {"year", "region"}):
            raise IamkitError(f"A table has the dimensions {value.dims}. Give `year`, or `year` and `region`.")
        value = value.transpose("year", ...).to_pandas()
    value = value.sort_index()
    return Table(value.index, value.to_numpy(), getattr(value, "columns", ()))
