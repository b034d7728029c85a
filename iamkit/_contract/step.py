"""What models and plug-ins are told at each step."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import attrs
import jax
from jax.typing import ArrayLike

from iamkit._basics.errors import warn
from iamkit._basics.types import PyTree, Regional, Scalar


def _later() -> Any:
    """Declare a field that is `None` until the stage of the step that computes it."""
    return attrs.field(default=None)


@attrs.frozen(kw_only=True, eq=False)
class Step:
    """What is known in one step of one path. Nothing here depends on later draws.

    Attributes:
        index: The number of the step, from 0.
        year: Its date as a calendar year; usually its start.
        time: Its date in years since the first step.
        length: Its length in years, by which a flow becomes an amount.
        gap: The years from its date to the next. That is its length, unless steps have dates of their own.
        drivers: This step's row of what the receiver's own `drivers` method returned.
        short_rate: The continuously compounded rate of time preference.
        forward_rate: The rate over this step at which the mean discount factor falls. It is the same on all paths.
        discount_factor: N(0)/N(t), with N the numéraire.
        bond_prices: The price now of one unit at each of the next `Setting.bond_horizon` boundaries.
            Entries past the last boundary repeat its price.
        state: The model's state at the start of the step. It cannot be written to.
        known: The variables that the receiver lists in `reads`, and a feedback's own controls. Each is the value
            that the result reports for this step, or for the step before if this step's is yet to be computed.
        shocks: A feedback's standard normal draws for this step.
        event: In a feedback's `update`, 1 if its event falls in this step or fell earlier, and otherwise 0.
        gross_output: This step's output. It is known in `hazard_rate` and `update`, not to policies or in `pull`.
        emissions_pulse: An addition to emissions, from feedbacks or for a derivative, in the model's unit.
        consumption_pulse: An addition to consumption, zero unless a derivative is being taken.
        extra_forcing: What feedbacks add to radiative forcing, in W/m².
        output_level: The factor by which they multiply gross output.
        extra_gases: What they add to the world's emissions of other gases, such as `"ch4"`, in Mt of the gas a year.
        abatement_at_price: The model's function from a carbon price to this step's abatement rate.
    """

    index: Scalar
    year: Scalar
    time: Scalar
    length: Scalar
    gap: Scalar = attrs.field(default=attrs.Factory(lambda step: step.length, takes_self=True))
    drivers: PyTree = None
    short_rate: Scalar = _later()
    forward_rate: Scalar = _later()
    discount_factor: Scalar = _later()
    bond_prices: jax.Array = _later()
    state: Mapping[str, PyTree] = _later()
    known: Mapping[str, jax.Array] = attrs.field(factory=dict)
    shocks: jax.Array = _later()
    event: Scalar = _later()
    gross_output: Regional = _later()
    emissions_pulse: Regional | float = 0.0
    consumption_pulse: Regional | float = 0.0
    extra_forcing: Scalar | float = 0.0
    output_level: Regional | float = 1.0
    extra_gases: Mapping[str, Scalar] = attrs.field(factory=dict)
    abatement_at_price: Callable[[ArrayLike], Regional] = _later()
    _regional_pulse: Regional | None = attrs.field(default=None, repr=False)

    def __attrs_post_init__(self) -> None:
        if self._regional_pulse is not None and self.emissions_pulse is not self._regional_pulse:
            warn(
                "`step.emissions_pulse` was changed in a regional model, where a single number counts once for each "
                "region. Add the world's emissions with an iamkit.Feedback, which counts them once."
            )
