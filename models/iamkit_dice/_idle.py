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
    if idle:
        warnings.warn(
            f"{type(model).__name__}.{' and '.join(idle)} will have no effect, because {type(model.climate).__name__} "
            "has its own start and other forcing. Set those in the climate part instead.",
            IamkitWarning,
            stacklevel=2,
        )
