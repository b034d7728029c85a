"""What a user may say about how runs are read."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from iamkit import IamkitError, Table, field

USUAL_END = 2100


@attrs.frozen(kw_only=True)
class Choices:
    """The arguments of `Pathway.from_iamc` that say what to read."""

    cost: str | None = None
    gdp: str | None = None
    regions: bool | Sequence[str] = False
    start: int = 2020
    end: int | None = None
    last_year: int | None = None
    cost_sign: int | None = None
    currency: str | None = None
    population: Any = None
    units: Mapping[str, str] | None = None

    def __attrs_post_init__(self) -> None:
        for name in ("start", "end", "last_year"):
            if (year := getattr(self, name)) is None and name != "start":
                continue
            if not isinstance(year, int | np.integer) or not (name == "start" or self.start < year < self.start + 2000):
                raise IamkitError(f"`{name}` is {year!r}. Give a whole calendar year, with `start` the earliest.")
        if self.cost_sign not in (None, 1, -1):
            raise IamkitError(f"`cost_sign` is {self.cost_sign!r}. Give 1 if a loss is reported as positive, or -1.")
        units = {} if self.units is None else self.units
        if not isinstance(units, Mapping) or not all(isinstance(text, str) for text in (*units, *units.values())):
            raise IamkitError(f'`units` is {units!r}. Give units by variable, as in {{"Emissions|CH4": "kt CH4/yr"}}.')
        for name in ("gdp", "currency"):
            if not isinstance(getattr(self, name), str | None):
                raise IamkitError(f"`{name}` is {getattr(self, name)!r}. Give it as text.")


@attrs.frozen
class _Option:
    """Takes a table in any form and unit, as a model's own field would."""

    population: Any = field(unit="million", table=True, gt=0, doc="The population, in place of the runs'.")


def population_table(given: Any) -> Table:
    if np.isscalar(given) or not isinstance(table := _Option(given).population, Table):
        raise IamkitError(f'`population` is a {type(given).__name__}. Give an iamkit.Table, or "SSP2".')
    if table.region and table.region.strip().casefold() not in ("world", "global", "wld"):
        raise IamkitError(
            f"`population` is for {table.region} alone, and one region is not the world. "
            "Give the world's, or a table with every region."
        )
    return table


def split_options(cls: type, options: Mapping[str, Any], where: str) -> tuple[Choices, dict[str, Any]]:
    """Return what says how to read the runs, and the fields of the model."""
    reading, own = attrs.fields_dict(Choices), attrs.fields_dict(cls).keys() - {"runs"}
    for name in options.keys() - reading.keys() - own:
        raise IamkitError.unknown("option", name, sorted({*reading, *own}), where)
    choices = Choices(**{name: value for name, value in options.items() if name in reading})
    return choices, {name: value for name, value in options.items() if name in own} | {"end": choices.end or USUAL_END}
