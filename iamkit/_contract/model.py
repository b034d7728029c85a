"""The contract between the kernel and a model."""

from __future__ import annotations

import abc
from collections.abc import Sequence
from typing import ClassVar

import attrs
import jax
import numpy as np
from jax.typing import ArrayLike

from iamkit._basics.component import Component
from iamkit._basics.errors import IamkitError
from iamkit._basics.grid import TimeGrid
from iamkit._basics.types import ByStep, PyTree, Regional, Scalar, Values
from iamkit._contract.step import Step


@attrs.frozen
class Variable:
    """The unit, label and dimensions of a variable of a result.

    Attributes:
        units: Its unit, or `"1"` for a pure number. A unit of money includes the price year.
        long_name: The label that plots and tables show.
        dims: Its dimensions on one path. If the array has one more axis, that last axis is `region`.
        additive: Whether the regions' values add up to the world's, which is then reported as `world_<name>`.
        discounted: Whether it is proportional to the discount factor of its year. Standard errors allow for that.
    """

    units: str
    long_name: str
    dims: tuple[str, ...] = attrs.field(default=("year",), kw_only=True)
    additive: bool = attrs.field(default=False, kw_only=True)
    discounted: bool = attrs.field(default=False, kw_only=True)


@attrs.frozen(kw_only=True, eq=False)
class Control(Component):
    """The range and the first guess of one control, in the unit of that control.

    `lower`, `upper` and `start` are numbers, or arrays with the shape (steps,) or (steps, regions).

    Attributes:
        domain: The least and greatest values at which the equations hold. Every policy must respect them.
        lower: The lower bound of the default free-form policy.
        upper: The upper bound of that policy. Where the two are equal the control is fixed.
        start: The control's values before any optimisation. Ramps start from the value in the first step.
    """

    domain: tuple[float | Scalar, float | Scalar]
    lower: float | ByStep
    upper: float | ByStep
    start: float | ByStep


class Model(Component, abc.ABC):
    """An integrated assessment model: one path in plain `jax.numpy`, one step at a time.

    In each step the kernel calls `produce`, lets plug-ins change the costs, and calls `consume`. Welfare is the sum
    over steps and regions of `utility` times the discount factor times the length of the step.

    Money flows are in trillions of `currency` per year and emissions in `emissions_unit` per year. Output, emissions,
    costs, consumption and utility have the shape () in a global model and (regions,) in a regional one.

    Attributes:
        currency: The currency with its price year, such as `"2010 USD"`.
        emissions_unit: `"GtCO2"` or `"GtC"`.
        cost_streams: The names of the costs that `produce` returns.
        regions: The names of the regions, or none in a global model.
    """

    currency: ClassVar[str]
    emissions_unit: ClassVar[str] = "GtCO2"
    cost_streams: ClassVar[tuple[str, ...]] = ("abatement_cost", "damage_cost")
    regions: ClassVar[tuple[str, ...]] = ()

    @property
    def levers(self) -> tuple[str, ...]:
        """The levers of a `Feedback` that the model supports. Override it, or set it as a class variable.

        | Lever | What `produce` must do |
        |---|---|
        | `emissions` | add `step.emissions_pulse` to emissions, as every model does |
        | `forcing` | add `step.extra_forcing` to radiative forcing |
        | `output_level` | multiply gross output by `step.output_level` |
        | `<gas>_emissions` | add `step.extra_gases.get("<gas>", 0)` to the world's emissions of that gas |
        """
        return ("emissions",)

    @abc.abstractmethod
    def default_grid(self) -> TimeGrid:
        """Return the time grid of the published model, which a scenario uses unless it is given another."""

    def check(self, grid: TimeGrid) -> None:
        """Raise `IamkitError` if the model cannot run on a grid. By default only `default_grid()` is accepted.

        Args:
            grid: The time grid of the scenario.
        """
        if grid != self.default_grid():
            raise IamkitError(
                f"{type(self).__name__} is calibrated for {self.default_grid()} and cannot run on {grid}. "
                "Leave out the `grid` argument."
            )

    def check_plugins(self, plugins: Sequence[Component], grid: TimeGrid) -> None:
        """Raise `IamkitError`, or warn, if an attached plug-in would give a misleading number on this model.

        Args:
            plugins: The plug-ins, in the order attached.
            grid: The time grid of the scenario.
        """

    def check_rates(self, forward_rates: np.ndarray) -> None:
        """Raise `IamkitError` if the model cannot run with an attached discount curve.

        Args:
            forward_rates: The curve's continuously compounded rate over each step, in 1/yr, with the shape (steps,).
        """

    @abc.abstractmethod
    def discount_factors(self, times: np.ndarray) -> jax.Array:
        """Return the model's own discount factors for utility. An attached `DiscountCurve` replaces them.

        Args:
            times: Years since the date of the first step, as a vector.

        Returns:
            One factor for each of `times`. The factor at time 0 is 1.
        """

    @abc.abstractmethod
    def controls(self, grid: TimeGrid) -> dict[str, Control]:
        """Return the model's decision variables, such as `abatement_rate` and `savings_rate`.

        Args:
            grid: The time grid of the scenario.

        Returns:
            The range and first guess of each control, by name.
        """

    def variables(self) -> dict[str, Variable]:
        """Declare which further values of `produce` and `consume` go into results, and any unusual control.

        Returns:
            The unit and label of each, by name. Output, emissions, consumption and utility need no entry.
        """
        return {}

    def notes(self) -> dict[str, str]:
        """Return what a reader of the model's results must know, such as the source of its data.

        Returns:
            Texts by name, which go into the `attrs` of a result's dataset.
        """
        return {}

    def drivers(self, grid: TimeGrid) -> PyTree:
        """Return the exogenous time series, such as population. Each step finds its row in `step.drivers`.

        Args:
            grid: The time grid of the scenario.

        Returns:
            Any pytree of arrays whose first axis has one entry for each step, or `None`.
        """
        return None

    @abc.abstractmethod
    def initial_state(self) -> Values:
        """Return the state at the start of the first step.

        Returns:
            Floats or pytrees of floats by name, such as capital and temperature, in units of the model's choice.
        """

    @abc.abstractmethod
    def produce(self, state: Values, controls: Values, step: Step) -> Values:
        """Run the first half of a step: compute output, emissions and costs.

        Add `step.emissions_pulse` to emissions before they reach the climate.

        Args:
            state: The state at the start of the step, laid out as in `initial_state`.
            controls: This step's value of each of the model's controls, with the shape () or (regions,).
            step: The date, this step's row of `drivers`, and the levers that feedbacks have set.

        Returns:
            Values by name. `gross_output` and each of `cost_streams` are in trillions of `currency` per year, and
                `emissions` is in `emissions_unit` per year. Add whatever else `consume` or the result needs.
        """

    @abc.abstractmethod
    def consume(
        self, state: Values, controls: Values, flows: Values, costs: Values, step: Step
    ) -> tuple[Values, Values]:
        """Run the second half of a step: pay the costs, consume, invest and advance the state.

        Add `step.consumption_pulse` to consumption before taking its utility.

        Args:
            state: The state at the start of the step, as in `produce`.
            controls: The controls, as in `produce`.
            flows: Everything that `produce` returned in this step.
            costs: Each cost stream as paid, in trillions of `currency` per year. Plug-ins may change and add
                streams, so subtract `sum(costs.values())` from output.
            step: The date, this step's row of `drivers`, and the levers that feedbacks have set.

        Returns:
            Values by name. `consumption` is in trillions of `currency` per year, and `utility` is per year and
                not discounted. Add any others that `variables` declares.
            The state at the start of the next step, with the same keys and shapes as `state`.
        """

    def utility_weights(self, grid: TimeGrid) -> ArrayLike:
        """Return the welfare weights, such as Negishi weights, that each region's `utility` already includes.

        `Scenario.equilibrium` divides them out, since a region that acts for itself does not use them.

        Args:
            grid: The time grid of the scenario.

        Returns:
            Positive numbers with the shape (), (regions,) or (steps, regions).
        """
        return 1.0

    def abatement_at_price(self, price: ArrayLike, step: Step) -> Regional:
        """Return the abatement rate whose marginal cost equals a carbon price. Only `CarbonPrice` needs this.

        Args:
            price: The price in `currency` per tonne of CO2, or of carbon if `emissions_unit` is `"GtC"`. It has the
                shape () or (regions,).
            step: The current step, with the model's own `drivers`.

        Returns:
            The share of emissions that is abated, in the shape of the control `abatement_rate` in one step.
        """
        raise IamkitError(
            f"{type(self).__name__} does not say how abatement answers a carbon price. "
            "Define its `abatement_at_price` method, or use another policy."
        )
