"""The base class of plug-ins that change a model's emissions, forcing, output or costs."""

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
    and calls `hazard_rate` and `update`. Define the methods that you need. A feedback may keep a state of its own,
    which `init` creates and which both `pull` and `update` can change.

    A lever is an input of the model that a feedback can set:

    | Lever | Unit on every model | Several combine by |
    |---|---|---|
    | `emissions` | GtCO2/yr | sum |
    | `ch4_emissions`, `n2o_emissions` | Mt of the gas a year | sum |
    | `forcing` | W/m² | sum |
    | `output_level` | a factor on gross output | product |

    In a regional model, `emissions` and `output_level` may go by region. A single number for `emissions` is the
    world's total, which the kernel divides among the regions in proportion to their latest known output.

    Attributes:
        levers: The levers that `pull` returns. The model must support them.
        added_streams: The cost streams that `update` adds to. They start each step at zero.
        shocks: How many independent standard normal draws the feedback finds in `step.shocks` in each step.
    """

    levers: ClassVar[tuple[str, ...]] = ()
    added_streams: ClassVar[tuple[str, ...]] = ()
    shocks: ClassVar[int] = 0

    @hookimpl
    def feedback(self) -> Feedback:
        return self

    def controls(self, grid: TimeGrid) -> dict[str, Control]:
        """Return the controls that the feedback adds to those of the model.

        Declare each in `variables` too. In each step, its value is in `step.known`.

        Args:
            grid: The time grid of the scenario.

        Returns:
            The range of each new control, by name. By default there are none.
        """
        return {}

    def init(self, setting: Setting, costs: Values) -> PyTree:
        """Return the feedback's state at the start of the first step.

        Args:
            setting: The model and the grid.
            costs: A zero for each cost stream as incurred, with the shape () or, in a regional model, (regions,).

        Returns:
            Any pytree of floats, or `None`. Its structure and shapes must stay the same in every step.
        """
        return None

    def observe(self, state: PyTree, step: Step) -> Values:
        """Return the feedback's variables for this step, before the policies decide.

        Args:
            state: The feedback's state at the start of the step.
            step: The current step. `step.known` and `step.shocks` are not available yet.

        Returns:
            The value of each variable declared in `variables`, in its declared unit.
        """
        return {}

    def pull(self, state: PyTree, step: Step) -> tuple[Values, PyTree]:
        """Set the levers for this step, after the policies decide and before the model produces.

        Args:
            state: The feedback's state at the start of the step.
            step: The current step.

        Returns:
            The value of each of `levers`, in the unit of the table above. Each is one number or, in a regional
                model and except for `forcing`, may have the shape (regions,).
            The state to pass to `hazard_rate` and `update`.
        """
        return {}, state

    def hazard_rate(self, state: PyTree, step: Step) -> Scalar | float:
        """Return the hazard rate of an event that happens at most once. Define this only if there is such an event.

        If it has not happened yet, the event happens in this step with probability 1 − exp(−rate · step.gap). From then
        on `step.event` is 1 in `update`. Derivatives include the effect of policy on that probability.

        Args:
            state: The state that `pull` returned in this step.
            step: The current step, in which `step.gross_output` is now known.

        Returns:
            One number, in 1/yr.
        """
        return 0.0

    def update(self, costs: Values, state: PyTree, step: Step) -> tuple[Values, PyTree]:
        """Change the costs of this step and advance the state, after the model has produced.

        Args:
            costs: Each cost stream as the model and earlier feedbacks left it, in trillions of the model's currency
                per year. The shape is () or, in a regional model, (regions,).
            state: The state that `pull` returned in this step.
            step: The current step, in which `step.gross_output` and `step.event` are now known.

        Returns:
            Every stream of `costs` as incurred, changed or not, in the same unit and shape.
            The state at the start of the next step.
        """
        return costs, state


def has_event(feedback: Feedback) -> bool:
    """Return whether the feedback has a random event, which it declares by overriding `hazard_rate`."""
    return type(feedback).hazard_rate is not Feedback.hazard_rate
