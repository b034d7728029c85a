"""`Table`, which holds values by year and region, and its construction from dicts, pandas and xarray."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import attrs
import numpy as np
from numpy.typing import ArrayLike

from iamkit._basics.component import Component
from iamkit._basics.errors import IamkitError
from iamkit._basics.grid import SAME_DATE
from iamkit._basics.units.convert import convert
from iamkit._basics.units.labels import axis, common_unit, is_world, labelled, read_only_floats, region_order


def _as_years(years: object) -> tuple[float, ...]:
    return tuple(read_only_floats(years).ravel().tolist())


def _as_names(names: Iterable[object]) -> tuple[str, ...]:
    return tuple(str(name) for name in names)


@attrs.frozen
class Table(Component):
    """Values by calendar year, linear in between. `read_table` makes one from a file.

    Fields that take a table also take a dict, a pandas object or a DataArray, by year, by region or by both.

    Attributes:
        years: Increasing calendar years.
        values: One value for each year, in `unit`. With `regions`, a row for each year and a column for each region.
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

    years: tuple[float, ...] = attrs.field(converter=_as_years, metadata={"static": True})
    values: np.ndarray = attrs.field(converter=read_only_floats, eq=lambda values: np.asarray(values).tobytes())
    regions: tuple[str, ...] = attrs.field(default=(), converter=_as_names, metadata={"static": True})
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
        not_finite = np.argwhere(~np.isfinite(self.values))
        if not_finite.size:
            year = self.years[not_finite[0, 0]]
            raise IamkitError(f"A table has no finite value for {year:g}. Fill it or drop the year.")
        if self.extend not in (None, "hold"):
            raise IamkitError.unknown("way to extend a table", self.extend, ["hold"])
        if self.by not in ("year", "maturity"):
            raise IamkitError.unknown("way to index a table", self.by, ["year", "maturity"])
        if self.by == "maturity" and self.years[0] < 0:
            raise IamkitError(f"A table has the maturity {self.years[0]:g}. Give years from the start, from 0 up.")
        for name in ("unit", "region", "stated_unit"):
            text = getattr(self, name)
            if text is not None and not (isinstance(text, str) and text.strip()):
                raise IamkitError(f"The {name} of a table is {text!r}. Give it as text, or leave it out.")
        if self.region and self.regions:
            raise IamkitError("A table has both `region` and `regions`. Name a single series or columns, not both.")

    def to(self, unit: str) -> Table:
        """Return the table in another unit.

        Args:
            unit: The new unit, such as `"GtCO2/yr"`. The table must state its present one.

        Returns:
            A new table with the converted values.

        >>> Table([2020], [35], unit="%").to("1").values.tolist()
        [0.35]
        """
        if self.unit is None:
            raise IamkitError(f"A table without a unit cannot be converted to {unit!r}. State it with `unit=`.")
        return attrs.evolve(self, values=convert(self.values, self.unit, unit), unit=unit, stated_unit=None)

    def at(self, years: ArrayLike, regions: Sequence[str] = ()) -> Any:
        """Return the values in the given years, by linear interpolation.

        Args:
            years: Calendar years, or maturities in years for a table by maturity.
            regions: The regions wanted, in order. Without them, a table by region gives its column for the world.
                A table with a single series ignores them.

        Returns:
            An array of the shape of `years`, in the table's unit. If both the table and the call name regions,
            it has a last axis over `regions`.
        """
        years = np.asarray(years, dtype=float)
        table_years = np.array(self.years)
        if self.extend is None:
            _check_coverage(table_years, years)
        values = self._columns(regions)
        # Only the positions are interpolated by NumPy, since the values may be traced by JAX.
        position = np.interp(years, table_years, np.arange(len(table_years)))
        before = position.astype(int)
        after = np.minimum(before + 1, len(table_years) - 1)
        weight = (position - before).reshape(position.shape + (1,) * (values.ndim - 1))
        return values[before] * (1 - weight) + values[after] * weight

    def _columns(self, regions: Sequence[str]) -> np.ndarray:
        """Return the columns of the given regions, or without any the one series or the world's column."""
        if not self.regions:
            return self.values
        if regions:
            return self.values[:, np.array(region_order(self.regions, regions))]
        for column, name in enumerate(self.regions):
            if is_world(name):
                return self.values[:, column]
        raise IamkitError(f"A table has the regions {', '.join(self.regions)}. Give a single series instead.")


def _check_coverage(table_years: np.ndarray, years: np.ndarray) -> None:
    """Refuse years that lie outside those of a table."""
    first, last = table_years[0], table_years[-1]
    if years.min() < first - SAME_DATE or years.max() > last + SAME_DATE:
        message = (
            f"A table covers {first:g} to {last:g}, but {years.min():g} to {years.max():g} is needed. "
            'Add the missing years, or pass extend="hold" to `Table` or `read_table` to continue its end values.'
        )
        if last < 1000 <= years.min():
            message += ' If these are maturities, say by="maturity".'
        raise IamkitError(message)


def is_tabular(value: object) -> bool:
    """Return whether the value is a table, a mapping, a pandas object, or an xarray object with dimensions."""
    return isinstance(value, Table | Mapping) or hasattr(value, "to_xarray") or bool(getattr(value, "dims", ()))


def is_constant(table: Table) -> bool:
    """Return whether the table is the same at all dates, as one made of a number for each region is."""
    return len(table.years) == 1 and table.extend == "hold"


def as_table(value: object) -> Table:
    """Return a dict, a pandas object or a DataArray as a table. Values without years hold at all dates."""
    if isinstance(value, Table):
        return value
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value) and axis(value).kind == "region":
        return _join_regions(value)
    given = labelled(value)
    time_dimensions = [index for index, dimension in enumerate(given.axes) if dimension.kind != "region"]
    region_axes = [dimension for dimension in given.axes if dimension.kind == "region"]
    if len(time_dimensions) > 1 or len(region_axes) > 1 or not all(dimension.labels for dimension in given.axes):
        fault = f"the dimensions {value.dims}" if hasattr(value, "dims") else "other labels than years and regions"
        raise IamkitError(f"A table has {fault}. Give `year`, or `year` and `region`, each with its labels.")

    by: Literal["year", "maturity"] = "year"
    if time_dimensions:
        time_axis = given.axes[time_dimensions[0]]
        years = np.array(time_axis.labels)
        values = np.moveaxis(given.values, time_dimensions[0], 0)
        extend = None
        if time_axis.kind == "maturity":
            by = "maturity"
    else:
        years = np.array([0.0])
        values = given.values[None]
        extend = "hold"
    values = values[np.argsort(years)]
    years = np.sort(years)

    regions = region_axes[0].labels if region_axes else ()
    if len(regions) == 1:
        return Table(years, values[:, 0], extend=extend, unit=given.unit, region=regions[0], by=by)
    return Table(years, values, regions, extend, unit=given.unit, region=given.region, by=by)


def _join_regions(series: Mapping[str, object]) -> Table:
    """Return one table from a number or a series for each region, over the years that all of them cover."""
    tables = [as_table(item) if is_tabular(item) else _constant_table(item) for item in series.values()]
    for name, table in zip(series, tables, strict=True):
        if table.regions or table.by != "year":
            raise IamkitError(f"The values for {name} are not one series by year. Give a number or such a series.")
    unit = common_unit([table.unit for table in tables])
    all_years = [year for table in tables if not is_constant(table) for year in table.years]
    years = np.unique(all_years or [0.0])
    not_extended = [table for table in tables if table.extend is None]
    for table in not_extended:
        years = years[(table.years[0] <= years) & (years <= table.years[-1])]
    if not years.size:
        raise IamkitError(f"The series for {', '.join(series)} have no year in common. Extend them.")
    if unit:
        tables = [table.to(unit) for table in tables]
    values = np.stack([table.at(years) for table in tables], axis=1)
    extend = None if not_extended else "hold"
    if len(series) == 1:
        return Table(years, values[:, 0], extend=extend, unit=unit, region=next(iter(series)))
    return Table(years, values, series, extend, unit=unit)


def _constant_table(number: object) -> Table:
    given = labelled(number)
    return Table([0], [given.values], extend="hold", unit=given.unit)
