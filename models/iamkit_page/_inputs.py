"""The published inputs, and the calendar. Shares are fractions, money is in trillions and gases are in Mt."""

import json
from importlib import resources
from typing import Any

import jax
import numpy as np

from iamkit import TimeGrid

Values = dict[str, Any]

INPUTS = json.loads(resources.files(__package__).joinpath("inputs.json").read_text(encoding="utf-8"))
REGIONS = tuple(INPUTS["regions"])
GASES = ("co2", "ch4", "n2o", "lin")
SECTORS = ("sea", "economic", "noneconomic")
CURRENCY = "2005 USD"

BASE_YEAR = 2008
YEARS = np.array(INPUTS["years"], dtype=float)
GAPS = np.diff(YEARS, prepend=BASE_YEAR)  # Δ, over which stocks advance to each date
PROGRESS = (YEARS - BASE_YEAR) / (YEARS[-1] - BASE_YEAR)  # x
GRID = TimeGrid([BASE_YEAR, *(YEARS[:-1] + YEARS[1:]) / 2, YEARS[-1]], dates=YEARS)


def _by_gas(table: Values) -> np.ndarray:
    """Put the gases on the axis before the regions."""
    return np.stack([table[gas] for gas in GASES], axis=-2)


BASE_EMISSIONS = _by_gas(INPUTS["base_year"]["emissions"])
BASELINE_EMISSIONS = _by_gas(INPUTS["baseline"]) * BASE_EMISSIONS
ABATEMENT_RATES = {
    name: 1 - _by_gas(policy) / _by_gas(INPUTS["baseline"]) for name, policy in INPUTS["policies"].items()
}


def named_by_gas(name: str, values: jax.Array | list[jax.Array]) -> Values:
    """Split an array into `co2_<name>`, `ch4_<name>` and so on."""
    return {f"{gas}_{name}": values[number] for number, gas in enumerate(GASES)}
