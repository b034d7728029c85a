"""Export in the wide format of the Integrated Assessment Modeling Consortium."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from iamkit._analysis.stacking import check_results, path_means, with_world
from iamkit._basics.errors import IamkitError, warn
from iamkit._basics.units.convert import conversion
from iamkit._basics.units.labels import WORLD
from iamkit._files.disk import PathLike
from iamkit._files.spreadsheet import write_table
from iamkit._scenario.result import Result, check_result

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


def _iamc_unit(units: str, currency: str) -> tuple[str, float] | None:
    """Return the IAMC form of a unit, in the result's own prices, and the factor that leads there."""
    code = re.sub(r"^(\d{4}) (?:\w+ )?(\w+)$", r"\2_\1", currency)
    own = units.replace(currency, "USD")
    for unit in _UNITS:
        with contextlib.suppress(IamkitError):
            if not (way := conversion(own, unit)).guess and ("USD" in unit) == (currency in units):
                return unit.replace("USD", code), way.factor
    return None


def export_iamc(results: Mapping[str, Result], path: PathLike) -> None:
    """Write results, by scenario name, as an IAMC table that pyam reads. The suffix picks CSV or xlsx.

    Stochastic results are written as means over paths. In CSV, a name that starts with `=`, `+`, `-`
    or `@` gets a leading apostrophe, so that a spreadsheet keeps it as text.
    """
    check_results(results, "export_iamc")
    table = pd.DataFrame([row for name in results for row in _rows(name, results[name])])
    write_table(table[[*table.columns[:5], *sorted(table.columns[5:])]], path)


def _rows(scenario: str, result: Result) -> Iterator[dict[Any, Any]]:
    data = with_world(path_means(check_result(result, repr(scenario)).data))
    if data["year"].dtype.kind != "i":
        raise IamkitError(f"The IAMC format has whole years only, and {scenario!r} has steps in between. Use `save`.")
    for name, variable in _NAMES.items():
        if name not in data:
            continue
        if (form := _iamc_unit(data[name].attrs["units"], data.attrs["currency"])) is None:
            warn(f"{name} of {scenario!r} is not exported: its unit {data[name].attrs['units']!r} has no IAMC form.")
            continue
        unit, factor = form
        values = (
            data[name]
            if "region" in data[name].dims
            else data[name].drop_vars("region", errors="ignore").expand_dims(region=[WORLD])
        )
        for region, series in pd.DataFrame(values.transpose("region", "year").to_pandas()).dropna(how="all").iterrows():
            labels = {
                "Model": data.attrs["model"],
                "Scenario": scenario,
                "Region": region,
                "Variable": data.attrs.get(f"iamc_{name}", variable),
                "Unit": unit,
            }
            yield labels | (series * factor).to_dict()
