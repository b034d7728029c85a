"""Points out settings that a climate with its own start and other forcing leaves without effect."""

import warnings
from typing import Any

import attrs
import numpy as np

from iamkit import IamkitWarning
from iamkit_dice._other_gases import AbatableGases

# These still scale the cost of abatement.
_OF_COST = ("initial_gas_ratio", "final_gas_ratio", "gas_ratio", "transition_time")


def warn_of_idle_climate_settings(model: Any) -> None:
    idle = []
    for name in ("initial_climate", "other_gases"):
        held, usual = getattr(model, name), attrs.fields_dict(type(model))[name].default
        for own in attrs.fields(type(held)):
            if isinstance(held, AbatableGases) and own.name in _OF_COST:
                continue
            if not np.array_equal(getattr(held, own.name), getattr(usual, own.name, own.default)):
                idle.append(f"{name}.{own.name}")
    name, climate = type(model).__name__, type(model.climate).__name__
    remarks = []
    if idle:
        remarks.append(
            f"{name}.{' and '.join(idle)} will have no effect, because {climate} has its own start and other forcing. "
            "Set those in the climate part instead."
        )
    if _pays_for_other_gases_unasked(model.other_gases):
        remarks.append(
            f"{name} pays for abating other gases along with CO2, but {climate} has its own paths for them, so that "
            "gains nothing. State `model.other_gases.gas_ratio`: 1 pays for industrial CO2 alone."
        )
    if remarks:
        warnings.warn(" ".join(remarks), IamkitWarning, stacklevel=2)


def _pays_for_other_gases_unasked(gases: Any) -> bool:
    declared: dict[str, Any] = attrs.fields_dict(AbatableGases)
    ratios = ("initial_gas_ratio", "final_gas_ratio", "gas_ratio")
    return isinstance(gases, AbatableGases) and all(
        np.array_equal(getattr(gases, name), declared[name].default) for name in ratios
    )
