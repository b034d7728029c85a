"""Who plays, and how each player weighs its regions."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple

import numpy as np
from jax.typing import ArrayLike

from iamkit._basics.errors import IamkitError, blame, warn
from iamkit._basics.field import as_names
from iamkit._basics.table import Table
from iamkit._contract.setting import Setting

Coalitions = Iterable[str | Iterable[str]] | Mapping[str, str | Iterable[str]] | None
Weights = Literal["equal", "model"] | Mapping[str, ArrayLike | Table]


class UtilityWeights(NamedTuple):
    """What a payoff puts on each region's utility, by step and region: without the model's weights, and with them."""

    own: np.ndarray
    weighted: np.ndarray


class Coalition(NamedTuple):
    """One player. `members` holds the numbers of its regions."""

    name: str
    members: list[int]
    stakes: UtilityWeights


def form(setting: Setting, coalitions: Coalitions, weights: Weights) -> list[Coalition]:
    """Return the players in the order of their turns. A region that plays alone has no weight."""
    model, regions = setting.model, setting.model.regions
    if not regions:
        raise IamkitError(
            f"{type(model).__name__} has no regions, so there is only one player and no game. Use `optimize`, or a "
            "regional model."
        )
    _check_model_weights(setting)
    groups = _groups(regions, coalitions)
    inside = _inside(setting, weights, [region for group in groups.values() if len(group) > 1 for region in group])
    alone = UtilityWeights(np.ones_like(inside.own), np.zeros_like(inside.own))
    return [
        Coalition(
            name,
            [regions.index(region) for region in group],
            UtilityWeights(*(stake * np.isin(regions, group) for stake in (inside if len(group) > 1 else alone))),
        )
        for name, group in groups.items()
    ]


def _check_model_weights(setting: Setting) -> None:
    model, shape = setting.model, (len(setting.grid), len(setting.model.regions))
    with blame(model, "utility_weights"):
        weights = np.asarray(model.utility_weights(setting.grid), float)
    if weights.shape not in ((), shape[1:], shape) or not (np.isfinite(weights) & (weights > 0)).all():
        raise IamkitError(
            f"{type(model).__name__}.utility_weights must return numbers above 0, which can be divided out of utility: "
            f"one, one for each region, or an array of shape {shape}. Correct that method or the weights."
        )


def _groups(regions: tuple[str, ...], coalitions: Coalitions) -> dict[str, tuple[str, ...]]:
    given = regions if coalitions is None else coalitions
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise IamkitError(f"`coalitions` is {given!r}. Give a list of lists of regions, or a dict of them by name.")
    groups = [as_names(group, "coalitions") for group in (given.values() if isinstance(given, Mapping) else given)]
    named = [region for group in groups for region in group]
    for region in named:
        if region not in regions:
            raise IamkitError.unknown("region", region, regions, "coalitions")
        if named.count(region) > 1:
            raise IamkitError(f"`coalitions` names {region} more than once. Put each region in one coalition.")
    if missing := [region for region in regions if region not in named]:
        raise IamkitError(
            f"`coalitions` leaves out {', '.join(missing)}. Name every region: in a list with its partners, or by "
            "itself if it plays alone."
        )
    if not all(groups):
        raise IamkitError("`coalitions` holds a coalition without regions. Remove it.")
    names = as_names(given, "coalitions") if isinstance(given, Mapping) else ["+".join(group) for group in groups]
    return dict(zip(names, groups, strict=True))


def _inside(setting: Setting, weights: Weights, partners: list[str]) -> UtilityWeights:
    """Return the stakes of the regions that are in a coalition with others."""
    regions = setting.model.regions
    ones = np.ones((len(setting.grid), len(regions)))
    if isinstance(weights, str) and weights in ("equal", "model"):
        if weights == "model" and not partners:
            warn("`weights` has no effect, since every region plays alone. Leave it out, or give `coalitions`.")
        return UtilityWeights(ones, 0 * ones) if weights == "equal" else UtilityWeights(0 * ones, ones)
    if not isinstance(weights, Mapping):
        raise IamkitError(f'`weights` is {weights!r}. Give "equal", "model", or a dict of weights by region.')
    stated = ones.copy()
    for region, weight in weights.items():
        if region not in regions:
            raise IamkitError.unknown("region", region, regions, "weights")
        stated[:, regions.index(region)] = _by_step(setting, region, weight)
    if missing := [region for region in partners if region not in weights]:
        raise IamkitError(f"`weights` leaves out {', '.join(missing)}. Give one for each member of a coalition.")
    if idle := [region for region in weights if region not in partners]:
        warn(f"`weights` has no effect on a region that plays alone. Leave out {', '.join(idle)}.")
    return UtilityWeights(stated, 0 * ones)


def _by_step(setting: Setting, region: str, weight: ArrayLike | Table) -> np.ndarray:
    remedy = f"Give a number above 0, or one for each of the {len(setting.grid)} steps."
    try:
        values = np.asarray(setting.per_step(weight, (len(setting.grid),)), float)
    except (IamkitError, TypeError, ValueError) as error:
        raise IamkitError(f"The weight of {region} cannot be read by step. {remedy}") from error
    if (bad := values[~(np.isfinite(values) & (values > 0))]).size:
        raise IamkitError(f"The weight of {region} is {bad[0]:g}. {remedy}")
    return values
