"""Export in the wide format of the Integrated Assessment Modeling Consortium."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping

import pandas as pd
import xarray as xr

from iamkit._analysis.stacking import check_results, path_means, with_world
from iamkit._basics.errors import IamkitError, warn
from iamkit._basics.units.convert import conversion
from iamkit._basics.units.labels import WORLD
from iamkit._files.disk import PathLike
from iamkit._files.spreadsheet import write_table
from iamkit._scenario.result import Result, check_result

# The variables that are exported, with their IAMC names.
_NAMES = {
    "emissions": "Emissions|CO2",
    "industrial_emissions": "Emissions|CO2|Energy and Industrial Processes",
    "gross_output": "GDP|PPP",
    "consumption": "Consumption",
    "capital": "Capital Stock",
    "population": "Population",
    "carbon_price": "Price|Carbon",
    "raw_abatement_cost": "Policy Cost|Area under MAC Curve",
    "temperature": "Temperature|Global Mean",
    "forcing": "Forcing",
    "atmospheric_carbon": "Concentration|CO2",
    # The community's templates have no names for these.
    "raw_damage_cost": "Climate Cost|Damage",
    "total_cost": "Climate Cost|Total as Paid",
    "scc": "Social Cost of Carbon",
    "abatement_rate": "Abatement Rate",
    "savings_rate": "Savings Rate",
}
# Spelt so that pyam converts them. It cannot where a gas divides, unless the gas is iam-units' own factor `a_CO2`,
# and it would take °C for a temperature and not a difference.
_UNITS = ("Mt CO2/yr", "billion USD/yr", "billion USD", "USD/(t a_CO2)", "ppm", "K", "W/m^2", "million", "%")
_LABEL_COLUMNS = ["Model", "Scenario", "Region", "Variable", "Unit"]


def _iamc_unit(units: str, currency: str) -> tuple[str, float] | None:
    """Return the IAMC form of a unit, in the result's own prices, and the factor that leads there."""
    iamc_currency = re.sub(r"^(\d{4}) (?:\w+ )?(\w+)$", r"\2_\1", currency)  # "2010 USD" is written "USD_2010"
    is_money = currency in units
    source = units.replace(currency, "USD")
    for unit in _UNITS:
        try:
            to_unit = conversion(source, unit)
        except IamkitError:
            continue
        if not to_unit.guess and ("USD" in unit) == is_money:
            return unit.replace("USD", iamc_currency), to_unit.factor
    return None


def export_iamc(results: Mapping[str, Result], path: PathLike) -> None:
    """Write results as an IAMC table that pyam reads, with a column for each year.

    Variables get the community's names and units, and money stays in each result's own price year. A variable whose
    unit has no IAMC form gives a warning and is left out. Stochastic results are written as means over paths.
    In CSV, a name that starts with `=`, `+`, `-` or `@` gets a leading apostrophe, so that a spreadsheet keeps it
    as text.

    Args:
        results: The results by scenario name.
        path: The file, whose suffix `.csv` or `.xlsx` picks the format. An existing one is replaced.

    Raises:
        IamkitError: `results` is not a dict of results by name, a result has dates that are not whole years, or
            the suffix is another.
    """
    check_results(results, "export_iamc")
    table = pd.DataFrame([row for name in results for row in _rows(name, results[name])])
    label_columns = table.columns[: len(_LABEL_COLUMNS)]
    years = table.columns[len(_LABEL_COLUMNS) :]
    write_table(table[[*label_columns, *sorted(years)]], path)


def _rows(scenario: str, result: Result) -> Iterator[dict[str | int, str | float]]:
    """Yield a row for each exported variable and region: its labels, followed by its values by year."""
    result = check_result(result, repr(scenario))
    data = with_world(path_means(result.data))
    if data["year"].dtype.kind != "i":
        raise IamkitError(f"The IAMC format has whole years only, and {scenario!r} has steps in between. Use `save`.")
    for name, usual_iamc_name in _NAMES.items():
        if name not in data:
            continue
        units = data[name].attrs["units"]
        unit_and_factor = _iamc_unit(units, data.attrs["currency"])
        if unit_and_factor is None:
            warn(f"{name} of {scenario!r} is not exported: its unit {units!r} has no IAMC form.")
            continue
        iamc_unit, factor = unit_and_factor
        iamc_name = data.attrs.get(f"iamc_{name}", usual_iamc_name)
        for region, series in _by_region_and_year(data[name]).iterrows():
            labels = [data.attrs["model"], scenario, region, iamc_name, iamc_unit]
            yield dict(zip(_LABEL_COLUMNS, labels, strict=True)) | (series * factor).to_dict()


def _by_region_and_year(array: xr.DataArray) -> pd.DataFrame:
    """Return a row for each region that has values. A variable without regions is that of the region "World"."""
    if "region" not in array.dims:
        array = array.drop_vars("region", errors="ignore").expand_dims(region=[WORLD])
    return pd.DataFrame(array.transpose("region", "year").to_pandas()).dropna(how="all")
