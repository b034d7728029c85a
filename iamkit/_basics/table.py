"""Values by year, as users give them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import attrs
import numpy as np

from iamkit._basics.component import Component
from iamkit._basics.errors import IamkitError
from iamkit._basics.grid import SAME_DATE
from iamkit._basics.units import convert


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
        unit: The unit of the values. Whatever takes the table converts them; without one, they are in its unit.
        region: The region that a single series is for, if it says so.
        by: `"maturity"` if `years` holds years from the start of a run, as in a yield curve.
        stated_unit: The unit in which the values were first given, if they have been converted.

    >>> Table([2020, 2030], [0.1, 0.3], extend="hold").at([2025, 2100]).tolist()
    [0.2, 0.3]
    """

    years: tuple[float, ...] = attrs.field(converter=_years, metadata={"static": True})
    values: np.ndarray = attrs.field(converter=_floats, eq=lambda values: np.asarray(values).tobytes())
    regions: tuple[str, ...] = attrs.field(default=(), converter=_names, metadata={"static": True})
    extend: str | None = None
    unit: str | None = attrs.field(default=None, kw_only=True)
    region: str | None = attrs.field(default=None, kw_only=True)
    by: Literal["year", "maturity"] = attrs.field(default="year", kw_only=True)
    stated_unit: str | None = attrs.field(default=None, kw_only=True)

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
        if self.by not in ("year", "maturity"):
            raise IamkitError.unknown("way to index a table", self.by, ["year", "maturity"])
        if self.by == "maturity" and self.years[0] < 0:
            raise IamkitError(f"A table has the maturity {self.years[0]:g}. Give years from the start, from 0 up.")
        for name in ("unit", "region", "stated_unit"):
            if not isinstance(text := getattr(self, name), str | None) or (text is not None and not text.strip()):
                raise IamkitError(f"The {name} of a table is {text!r}. Give it as text, or leave it out.")
        if self.region and self.regions:
            raise IamkitError("A table has both `region` and `regions`. Name a single series or columns, not both.")

    def to(self, unit: str) -> Table:
        """Return the table in another unit.

        >>> Table([2020], [35], unit="%").to("1").values.tolist()
        [0.35]
        """
        if self.unit is None:
            raise IamkitError(f"A table without a unit cannot be converted to {unit!r}. State it with `unit=`.")
        values = convert(self.values, self.unit, unit)
        return attrs.evolve(self, values=values, unit=unit, stated_unit=self.stated_unit or self.unit)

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
