"""The base of plug-ins that change what happens."""

from __future__ import annotations

from typing import ClassVar

from iamkit._basics.grid import TimeGrid
from iamkit._basics.types import PyTree, Scalar, Values
from iamkit._contract.model import Control
from iamkit._contract.plugin import Plugin, hookimpl
from iamkit._contract.setting import Setting
from iamkit._contract.step import Step


class Feedback(Plugin):
    """Changes what happens in a model, where a `CostTransformation` changes only who pays when.

    In each step the kernel calls `observe`, lets the policies decide, calls `pull`, lets the model produce,
    and calls `hazard_rate` and `update`. Define those that you need. Both `pull` and `update` hand on the state.

    | Lever | Unit on every model | Several combine by |
    |---|---|---|
    | `emissions` | GtCO2/yr | sum |
    | `ch4_emissions`, `n2o_emissions` | Mt of the gas a year | sum |
    | `forcing` | W/m² | sum |
    | `output_level` | a factor on gross output | product |

    In a regional model, `emissions` and `output_level` may go by region. One number for `emissions` is the
    world's: it counts once, and is booked to the regions in proportion to their latest known output.

    Attributes:
        levers: The levers that `pull` returns. The model must honour them.
        added_streams: The cost streams that `update` adds to. They start each step at zero.
        shocks: How many independent standard normal draws it finds in `step.shocks` in each step.
    """

    levers: ClassVar[tuple[str, ...]] = ()
    added_streams: ClassVar[tuple[str, ...]] = ()
    shocks: ClassVar[int] = 0

    @hookimpl
    def feedback(self) -> Feedback:
        return self

    def controls(self, grid: TimeGrid) -> dict[str, Control]:
        """Return new controls by name. Declare each in `variables`, and find its value in `step.known`."""
        return {}

    def init(self, setting: Setting, costs: Values) -> PyTree:
        """Return the first state. `costs` holds zeros in the shape of each stream."""
        return None

    def observe(self, state: PyTree, step: Step) -> Values:
        """Return the values declared in `variables`, from the state at the start of the step."""
        return {}

    def pull(self, state: PyTree, step: Step) -> tuple[Values, PyTree]:
        """Return the value of each of `levers` in this step, and the state."""
        return {}, state

    def hazard_rate(self, state: PyTree, step: Step) -> Scalar | float:
        """Return the rate per year at which an event that happens once is now due, if this feedback has one.

        The event falls in this step with probability 1 − exp(−rate · step.gap). From then on `step.event` is 1
        in `update`. The kernel draws it so that derivatives see the effect of policy on its chance.
        """
        return 0.0

    def update(self, costs: Values, state: PyTree, step: Step) -> tuple[Values, PyTree]:
        """Return every stream as incurred in this step, as flows per year, and the next state."""
        return costs, state


def has_event(feedback: Feedback) -> bool:
    return type(feedback).hazard_rate is not Feedback.hazard_rate
