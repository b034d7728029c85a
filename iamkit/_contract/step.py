"""The information that models and plug-ins receive in each step."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import attrs
import jax
from jax.typing import ArrayLike

from iamkit._basics.errors import warn
from iamkit._basics.types import PyTree, Regional, Scalar


def _set_later() -> Any:
    """Declare a field that is `None` until the stage of the step that computes it."""
    return attrs.field(default=None)


@attrs.frozen(kw_only=True, eq=False)
class Step:
    """What is known in one step of one path. Nothing here depends on later random draws.

    A number has the shape () unless it is said to be regional. A regional value has the shape (regions,) in a
    regional model, and () in a global one.

    Attributes:
        index: The number of the step, from 0.
        year: Its date as a calendar year; usually its start.
        time: Its date in years since the first step.
        length: Its length in years. A flow per year times the length is the amount in the step.
        gap: The years from its date to the next. That is its length, unless steps have dates of their own.
        drivers: This step's row of the arrays from the `drivers` method of the model or plug-in that is being called.
        short_rate: This path's continuously compounded rate of time preference, in 1/yr.
        forward_rate: The rate at which the mean discount factor falls over this step, in 1/yr.
            It is the same on all paths.
        discount_factor: This path's discount factor from the first date to this one: N(0)/N(t), with N the numéraire.
        bond_prices: The price now of one unit paid at each of the next boundaries, with the shape
            (`Setting.bond_horizon`,). Entries past the last boundary repeat its price.
        state: The model's state at the start of the step. It cannot be written to.
        known: The variables that the plug-in lists in `reads`, and a feedback's own controls. Each is the value
            that the result reports for this step, or for the step before if this step's is yet to be computed.
        shocks: A feedback's standard normal draws for this step, with the shape (`Feedback.shocks`,).
        event: In a feedback's `update`, 1 if its event happens in this step or happened earlier, and otherwise 0.
        gross_output: This step's regional output, in trillions of the model's currency per year.
            It is known in `hazard_rate` and `update`, but not to policies or in `pull`.
        emissions_pulse: A regional addition to emissions, in the model's `emissions_unit` per year.
            It comes from feedbacks, or serves to take a derivative.
        consumption_pulse: A regional addition to consumption, in trillions of the model's currency per year.
            It is zero unless a derivative is being taken.
        extra_forcing: What feedbacks add to radiative forcing, in W/m².
        output_level: The factor by which feedbacks multiply gross output. It is one number, or regional.
        extra_gases: What feedbacks add to the world's emissions of other gases, such as `"ch4"`,
            in Mt of the gas a year.
        abatement_at_price: The function from a carbon price to this step's abatement rate.
            `Model.abatement_at_price` gives the units.
    """

    index: Scalar
    year: Scalar
    time: Scalar
    length: Scalar
    gap: Scalar = attrs.field(default=attrs.Factory(lambda step: step.length, takes_self=True))
    drivers: PyTree = None
    short_rate: Scalar = _set_later()
    forward_rate: Scalar = _set_later()
    discount_factor: Scalar = _set_later()
    bond_prices: jax.Array = _set_later()
    state: Mapping[str, PyTree] = _set_later()
    known: Mapping[str, jax.Array] = attrs.field(factory=dict)
    shocks: jax.Array = _set_later()
    event: Scalar = _set_later()
    gross_output: Regional = _set_later()
    emissions_pulse: Regional | float = 0.0
    consumption_pulse: Regional | float = 0.0
    extra_forcing: Scalar | float = 0.0
    output_level: Regional | float = 1.0
    extra_gases: Mapping[str, Scalar] = attrs.field(factory=dict)
    abatement_at_price: Callable[[ArrayLike], Regional] = _set_later()
    _regional_pulse: Regional | None = attrs.field(default=None, repr=False)

    def __attrs_post_init__(self) -> None:
        if self._regional_pulse is not None and self.emissions_pulse is not self._regional_pulse:
            warn(
                "`step.emissions_pulse` was changed in a regional model, where a single number counts once for each "
                "region. Add the world's emissions with an iamkit.Feedback, which counts them once."
            )
