"""The players of the game, which are coalitions of regions, and the weight that each puts on its regions' utility."""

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
    """The weights of a payoff, by step and region. The payoff is the sum of both parts.

    Attributes:
        on_unweighted: The weights on each region's utility with the model's `utility_weights` divided out.
        on_model_weighted: The weights on each region's utility as the model weighs it.
    """

    on_unweighted: np.ndarray
    on_model_weighted: np.ndarray


class Coalition(NamedTuple):
    """One player. `members` holds the numbers of its regions, and `weights` is 0 for all others."""

    name: str
    members: list[int]
    weights: UtilityWeights


def form_coalitions(setting: Setting, coalitions: Coalitions, weights: Weights) -> list[Coalition]:
    """Return the players in the order of their turns. A region that plays alone maximises its unweighted utility."""
    model, regions = setting.model, setting.model.regions
    if not regions:
        raise IamkitError(
            f"{type(model).__name__} has no regions, so there is only one player and no game. Use `optimize`, or a "
            "regional model."
        )
    _check_model_weights(setting)
    groups = _regions_by_coalition(regions, coalitions)
    partners = [region for group in groups.values() if len(group) > 1 for region in group]
    with_partners = _weights_within_coalitions(setting, weights, partners)
    alone = UtilityWeights(np.ones_like(with_partners.on_unweighted), np.zeros_like(with_partners.on_unweighted))

    players = []
    for name, group in groups.items():
        chosen = with_partners if len(group) > 1 else alone
        is_member = np.isin(regions, group)
        member_weights = UtilityWeights(chosen.on_unweighted * is_member, chosen.on_model_weighted * is_member)
        players.append(Coalition(name, [regions.index(region) for region in group], member_weights))
    return players


def _check_model_weights(setting: Setting) -> None:
    model = setting.model
    shape = (len(setting.grid), len(model.regions))
    with blame(model, "utility_weights"):
        weights = np.asarray(model.utility_weights(setting.grid), float)
    if weights.shape not in ((), shape[1:], shape) or not (np.isfinite(weights) & (weights > 0)).all():
        raise IamkitError(
            f"{type(model).__name__}.utility_weights must return numbers above 0, which can be divided out of utility: "
            f"one, one for each region, or an array of shape {shape}. Correct that method or the weights."
        )


def _regions_by_coalition(regions: tuple[str, ...], coalitions: Coalitions) -> dict[str, tuple[str, ...]]:
    """Return the regions of each coalition by its name, and check that every region is in exactly one."""
    given = regions if coalitions is None else coalitions
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise IamkitError(f"`coalitions` is {given!r}. Give a list of lists of regions, or a dict of them by name.")
    given_groups = given.values() if isinstance(given, Mapping) else given
    groups = [as_names(group, "coalitions") for group in given_groups]
    named = [region for group in groups for region in group]
    for region in named:
        if region not in regions:
            raise IamkitError.unknown("region", region, regions, "coalitions")
        if named.count(region) > 1:
            raise IamkitError(f"`coalitions` names {region} more than once. Put each region in one coalition.")
    missing = [region for region in regions if region not in named]
    if missing:
        raise IamkitError(
            f"`coalitions` leaves out {', '.join(missing)}. Name every region: in a list with its partners, or by "
            "itself if it plays alone."
        )
    if not all(groups):
        raise IamkitError("`coalitions` holds a coalition without regions. Remove it.")
    names = as_names(given, "coalitions") if isinstance(given, Mapping) else ["+".join(group) for group in groups]
    return dict(zip(names, groups, strict=True))


def _weights_within_coalitions(setting: Setting, weights: Weights, partners: list[str]) -> UtilityWeights:
    """Return the weights that apply to `partners`, the regions that are in a coalition with others."""
    regions = setting.model.regions
    ones = np.ones((len(setting.grid), len(regions)))
    zeros = np.zeros_like(ones)
    if isinstance(weights, str) and weights == "equal":
        return UtilityWeights(on_unweighted=ones, on_model_weighted=zeros)
    if isinstance(weights, str) and weights == "model":
        if not partners:
            warn("`weights` has no effect, since every region plays alone. Leave it out, or give `coalitions`.")
        return UtilityWeights(on_unweighted=zeros, on_model_weighted=ones)
    if not isinstance(weights, Mapping):
        raise IamkitError(f'`weights` is {weights!r}. Give "equal", "model", or a dict of weights by region.')

    stated = ones.copy()
    for region, weight in weights.items():
        if region not in regions:
            raise IamkitError.unknown("region", region, regions, "weights")
        stated[:, regions.index(region)] = _weight_by_step(setting, region, weight)
    missing = [region for region in partners if region not in weights]
    if missing:
        raise IamkitError(f"`weights` leaves out {', '.join(missing)}. Give one for each member of a coalition.")
    unused = [region for region in weights if region not in partners]
    if unused:
        warn(f"`weights` has no effect on a region that plays alone. Leave out {', '.join(unused)}.")
    return UtilityWeights(on_unweighted=stated, on_model_weighted=zeros)


def _weight_by_step(setting: Setting, region: str, weight: ArrayLike | Table) -> np.ndarray:
    remedy = f"Give a number above 0, or one for each of the {len(setting.grid)} steps."
    try:
        values = np.asarray(setting.per_step(weight, (len(setting.grid),)), float)
    except (IamkitError, TypeError, ValueError) as error:
        raise IamkitError(f"The weight of {region} cannot be read by step. {remedy}") from error
    invalid = values[~(np.isfinite(values) & (values > 0))]
    if invalid.size:
        raise IamkitError(f"The weight of {region} is {invalid[0]:g}. {remedy}")
    return values
