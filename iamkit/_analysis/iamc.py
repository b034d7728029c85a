"""Export in the wide format of the Integrated Assessment Modeling Consortium."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from iamkit._analysis.align import CO2_PER_CARBON, WORLD, check_results, path_means, with_world
from iamkit._basics.errors import IamkitError, warn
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


def _conversions(currency: str) -> dict[str, tuple[str, float]]:
    code = re.sub(r"^(\d{4}) (?:\w+ )?(\w+)$", r"\2_\1", currency)
    return {
        "GtCO2/yr": ("Mt CO2/yr", 1000),
        "GtC/yr": ("Mt CO2/yr", 1000 * CO2_PER_CARBON),
        f"trillion {currency}/yr": (f"billion {code}/yr", 1000),
        f"trillion {currency}": (f"billion {code}", 1000),
        f"{currency}/tCO2": (f"{code}/t CO2", 1),
        f"{currency}/tC": (f"{code}/t CO2", 1 / CO2_PER_CARBON),
        "GtC": ("ppm", 1 / 2.13),
        "degC": ("°C", 1),
        "W/m2": ("W/m2", 1),
        "million": ("million", 1),
        "1": ("%", 100),
    }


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
    conversions = _conversions(data.attrs["currency"])
    for name, variable in _NAMES.items():
        if name not in data:
            continue
        if data[name].attrs["units"] not in conversions:
            warn(f"{name} of {scenario!r} is not exported: its unit {data[name].attrs['units']!r} has no IAMC form.")
            continue
        unit, factor = conversions[data[name].attrs["units"]]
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
                "Variable": variable,
                "Unit": unit,
            }
            yield labels | (series * factor).to_dict()
