"""What models and plug-ins are told at each step."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import attrs
import jax
from jax.typing import ArrayLike

from iamkit._basics.arrays import PyTree, Regional, Scalar
from iamkit._basics.errors import warn


def _later() -> Any:
    """Declare a field that is `None` until the stage of the step that computes it."""
    return attrs.field(default=None)


@attrs.frozen(kw_only=True, eq=False)
class Step:
    """What is known in one step of one path. Nothing here depends on later draws.

    Attributes:
        index: The number of the step, from 0.
        year: The calendar year in which it starts.
        time: Its start in years since the first step.
        length: Its length in years.
        drivers: This step's row of what the receiver's own `drivers` method returned.
        short_rate: The continuously compounded rate of time preference.
        forward_rate: The rate over this step at which the mean discount factor falls. It is the same on all paths.
        discount_factor: N(0)/N(t), with N the numéraire.
        bond_prices: The price now of one unit at each of the next `Setting.bond_horizon` boundaries.
            Entries past the last boundary repeat its price.
        state: The model's state at the start of the step. It cannot be written to.
        gross_output: This step's output. It is known to cost transformations, but not yet to policies.
        emissions_pulse: An addition to emissions, zero unless a derivative is being taken.
        consumption_pulse: The same for consumption.
        abatement_at_price: The model's function from a carbon price to this step's abatement rate.
    """

    index: Scalar
    year: Scalar
    time: Scalar
    length: Scalar
    drivers: PyTree = None
    short_rate: Scalar = _later()
    forward_rate: Scalar = _later()
    discount_factor: Scalar = _later()
    bond_prices: jax.Array = _later()
    state: Mapping[str, PyTree] = _later()
    gross_output: Regional = _later()
    emissions_pulse: Regional | float = 0.0
    consumption_pulse: Regional | float = 0.0
    abatement_at_price: Callable[[ArrayLike], Regional] = _later()
    _regional_pulse: Regional | None = attrs.field(default=None, repr=False)

    def __attrs_post_init__(self) -> None:
        if self._regional_pulse is not None and self.emissions_pulse is not self._regional_pulse:
            warn(
                "`step.emissions_pulse` was changed in a regional model, where a single number counts once for each "
                "region. Add the world's emissions with an iamkit.Feedback, which counts them once."
            )
