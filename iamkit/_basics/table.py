"""Values by year, as users give them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import attrs
import numpy as np

from iamkit._basics.component import Component
from iamkit._basics.errors import IamkitError
from iamkit._basics.grid import SAME_DATE
from iamkit._basics.units.convert import convert
from iamkit._basics.units.labels import axis, common_unit, floats, is_world, labelled, region_order


def _years(years: Any) -> tuple[float, ...]:
    return tuple(floats(years).ravel().tolist())


def _names(names: Any) -> tuple[str, ...]:
    return tuple(str(name) for name in names)


@attrs.frozen
class Table(Component):
    """Values by calendar year, linear in between. `read_table` makes one from a file.

    Fields that take a table also take a dict, a pandas object or a DataArray, by year, by region or by both.

    Attributes:
        years: Increasing calendar years.
        values: One value for each year, or one row of a value for each region.
        regions: The names of the columns, if any.
        extend: `"hold"` continues the first and last values. By default, a table that does not
            cover the years asked of it is an error.
        unit: The unit of the values. Whatever takes the table converts them; without one, they are in its unit.
        region: The region that a single series is for, if it says so.
        by: `"maturity"` if `years` holds years from the start of a run, as in a yield curve.
        stated_unit: The unit in which the values were first given, once a field has converted them.

    >>> Table([2020, 2030], [0.1, 0.3], extend="hold").at([2025, 2100]).tolist()
    [0.2, 0.3]
    """

    years: tuple[float, ...] = attrs.field(converter=_years, metadata={"static": True})
    values: np.ndarray = attrs.field(converter=floats, eq=lambda values: np.asarray(values).tobytes())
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
        return attrs.evolve(self, values=convert(self.values, self.unit, unit), unit=unit, stated_unit=None)

    def at(self, years: Any, regions: Sequence[str] = ()) -> Any:
        """Return the values in the given years, with one column for each of `regions` if the table has any."""
        years, known = np.asarray(years, dtype=float), np.array(self.years)
        if self.extend is None and (years.min() < known[0] - SAME_DATE or years.max() > known[-1] + SAME_DATE):
            raise IamkitError(
                f"A table covers {known[0]:g} to {known[-1]:g}, but {years.min():g} to {years.max():g} is needed. "
                'Add the missing years, or pass extend="hold" to `Table` or `read_table` to continue its end values.'
                + ' If these are maturities, say by="maturity".'
                * bool(known[-1] < 1000 <= years.min())
            )
        values: Any = self.values
        if self.regions and regions:
            values = values[:, np.array(region_order(self.regions, regions))]
        elif self.regions:
            if not (world := [column for column, name in enumerate(self.regions) if is_world(name)]):
                raise IamkitError(f"A table has the regions {', '.join(self.regions)}. Give a single series instead.")
            values = values[:, world[0]]
        position = np.interp(years, known, np.arange(len(known)))
        before = position.astype(int)
        share = (position - before).reshape(position.shape + (1,) * (values.ndim - 1))
        return values[before] * (1 - share) + values[np.minimum(before + 1, len(known) - 1)] * share


def is_tabular(value: object) -> bool:
    return isinstance(value, Table | Mapping) or hasattr(value, "to_xarray") or bool(getattr(value, "dims", ()))


def is_constant(table: Table) -> bool:
    """Return whether the table is the same at all dates, as one made of a number for each region is."""
    return len(table.years) == 1 and table.extend == "hold"


def as_table(value: Any) -> Table:
    if isinstance(value, Table):
        return value
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value) and axis(value).kind == "region":
        return _side_by_side(value)
    given = labelled(value)
    dated = [place for place, along in enumerate(given.axes) if along.kind != "region"]
    named = [along.labels for along in given.axes if along.kind == "region"]
    if len(dated) > 1 or len(named) > 1 or not all(along.labels for along in given.axes):
        found = f"the dimensions {value.dims}" if hasattr(value, "dims") else "other labels than years and regions"
        raise IamkitError(f"A table has {found}. Give `year`, or `year` and `region`, each with its labels.")
    years = np.array(given.axes[dated[0]].labels if dated else [0.0])
    values = (np.moveaxis(given.values, dated[0], 0) if dated else given.values[None])[np.argsort(years)]
    regions: tuple[str, ...] = named[0] if named else ()
    region = given.region
    if len(regions) == 1:
        region = regions[0]
        values, regions = values[:, 0], ()
    by: Any = "maturity" if dated and given.axes[dated[0]].kind == "maturity" else "year"
    return Table(np.sort(years), values, regions, None if dated else "hold", unit=given.unit, region=region, by=by)


def _side_by_side(series: Mapping[str, Any]) -> Table:
    """Join a number or a series for each region, over the years that all of them cover."""
    tables = [as_table(item) if is_tabular(item) else _constant(item) for item in series.values()]
    for name, table in zip(series, tables, strict=True):
        if table.regions or table.by != "year":
            raise IamkitError(f"The values for {name} are not one series by year. Give a number or such a series.")
    unit = common_unit([table.unit for table in tables])
    years = np.unique([year for table in tables if not is_constant(table) for year in table.years] or [0.0])
    bounded = [table for table in tables if table.extend is None]
    for table in bounded:
        years = years[(table.years[0] <= years) & (years <= table.years[-1])]
    if not years.size:
        raise IamkitError(f"The series for {', '.join(series)} have no year in common. Extend them.")
    values = np.stack([(table.to(unit) if unit else table).at(years) for table in tables], axis=1)
    extend = None if bounded else "hold"
    if len(series) == 1:
        return Table(years, values[:, 0], extend=extend, unit=unit, region=next(iter(series)))
    return Table(years, values, series, extend, unit=unit)


def _constant(number: Any) -> Table:
    given = labelled(number)
    return Table([0], [given.values], extend="hold", unit=given.unit)
