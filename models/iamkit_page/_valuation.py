"""PAGE09's own present values of one path."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from iamkit import IamkitError, Run, Setting
from iamkit_page._economy import compound
from iamkit_page._inputs import GAPS, GRID, Values
from iamkit_page._page import Page09

WEIGHTINGS = ("equity", "regional", "eu")


def page_of(setting: Setting) -> Page09:
    if not isinstance(setting.model, Page09):
        raise IamkitError("it follows the accounts of PAGE09. Attach it to iamkit_page.Page09, or remove it.")
    return setting.model


def cost_groups(setting: Setting) -> dict[str, list[str]]:
    """Return the streams behind each total of costs."""
    groups = {name: [name] for name in ("abatement_cost", "adaptation_cost")}
    added = [name for name in setting.cost_streams if name not in setting.model.cost_streams]
    return groups | {"added_cost": added} if added else groups


def first_year_discount(run: Run) -> jax.Array:
    """Return the factor from 2009 back to 2008, at the rate that holds from 2009 to 2010."""
    return jnp.exp(-run.setting.forward_rates[0])


def consumption_discount(run: Run) -> jax.Array:
    """Return each region's discount factor from 2008, at the rate ρ + η (growth of GDP − growth of population)."""
    model, factors = page_of(run.setting), first_year_discount(run) * run["discount_factor"]
    time_preference = jnp.expm1(-jnp.diff(jnp.log(factors), prepend=0.0) / GAPS)
    growth = model.economy.growth("output") - model.economy.growth("population")
    return 1 / compound(time_preference[:, None] + model.preferences.elasticity * growth)


def present_values(run: Run, weighting: str, weighted_share: float = 1.0) -> Values:
    """Return `impacts` and each group of costs, as amounts in 2008 by step and region."""
    baseline, spans = run["baseline_consumption"], GRID.lengths[:, None]
    costs = {group: sum(run[name] for name in names) for group, names in cost_groups(run.setting).items()}
    left = baseline - sum(costs.values())
    if weighting != "equity":
        discount = spans * consumption_discount(run)
        impacts = (left - run["consumption"]) * (discount[:, :1] if weighting == "eu" else discount)
        return {name: discount * cost for name, cost in costs.items()} | {"impacts": impacts}

    def worth(after: jax.Array) -> jax.Array:
        return run["equity_weight"] * page_of(run.setting).preferences.loss(baseline, after)

    first, discount = first_year_discount(run), spans * run["discount_factor"][:, None]
    values = {
        name: discount * first * (weighted_share * worth(baseline - cost) + (1 - weighted_share) * cost)
        for name, cost in costs.items()
    }
    # Utility is minus the worth of all that is lost, and what the costs do not explain is due to impacts.
    return values | {"impacts": discount * (-run["utility"] - first * worth(left))}


def capped(run: Run, total: ArrayLike) -> jax.Array:
    return jnp.minimum(total, page_of(run.setting).preferences.civilisation_value)
