"""What RICE refuses or points out among its settings."""

import warnings
from typing import Any

import attrs
import numpy as np

from iamkit import IamkitError, IamkitWarning, Table
from iamkit_climate import Coupling, RiceClimate
from iamkit_rice._calibration import SAVINGS
from iamkit_rice._damage import Damage
from iamkit_rice._series import given, in_years, refuse_world_total


def check_regional(model: Any) -> None:
    """Refuse values and tables that do not fit the regions or the years."""
    regional_damage = [model.damage] if isinstance(model.damage, Damage) else []
    for owner in (model, model.economy, model.preferences, model.emissions, *regional_damage):
        for own in attrs.fields(type(owner)):
            value = getattr(owner, own.name)
            expected = SAVINGS.shape if own.name == "welfare_weights" else getattr(own.default, "shape", None)
            if expected and not isinstance(value, Table) and np.shape(value) != expected:
                raise IamkitError(f"{type(owner).__name__}.{own.name} goes by region. Give it the shape {expected}.")
    refuse_world_total(model.economy, "population")
    refuse_world_total(model.emissions, "land_emissions")
    for name in ("population", "productivity"):
        given(model.economy, name, None)
    for name in ("carbon_intensity", "land_emissions", "backstop"):
        given(model.emissions, name, None)
    in_years(model, "welfare_weights")
    in_years(model, "other_forcing", ())


def warn_of_idle_settings(model: Any, coupling: Coupling) -> None:
    """Point out a changed setting of one part that another part leaves without effect."""
    slips, climate, idle = model.slips, model.climate, []
    for slip, table, path in (
        ("africa", model.economy.population, "economy.population"),
        ("japan", model.economy.productivity, "economy.productivity"),
        ("eu", model.emissions.carbon_intensity, "emissions.carbon_intensity"),
    ):
        if table is not None and not getattr(slips, slip):
            idle.append(f"slips.{slip} has no effect, because {path} is given. Leave it out.")
    if isinstance(climate, RiceClimate):
        if model.initial_climate is not None:
            idle.append(
                "initial_climate has no effect, because RICE's own climate holds its start. "
                "Set climate.carbon_2005, climate.temperature_2005 and their values for 2015 instead."
            )
        for name in ("initial_other_forcing", "final_other_forcing"):
            changed = getattr(climate, name) != attrs.fields_dict(type(climate))[name].default
            if model.other_forcing is not None and changed:
                idle.append(f"climate.{name} has no effect, because other_forcing is given. Leave it out.")
    for name in ("initial_climate", "other_forcing"):
        if coupling.self_contained and getattr(model, name) is not None:
            idle.append(
                f"{name} has no effect, because {type(climate).__name__} has its own start and other forcing. "
                "Set those in the climate part instead."
            )
    for message in idle:
        warnings.warn(f"{type(model).__name__}.{message}", IamkitWarning, stacklevel=2)
