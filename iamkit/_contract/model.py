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
    """What a variable of a result means.

    Attributes:
        units: Its unit. Money states its price year.
        long_name: A label for a reader.
        dims: Its dimensions on one path. An array with one axis more gets `region` last.
        additive: Regions add up, so a regional model also gets `world_<name>`.
        discounted: It is proportional to the discount factor of its year, which standard errors must know.
    """

    units: str
    long_name: str
    dims: tuple[str, ...] = attrs.field(default=("year",), kw_only=True)
    additive: bool = attrs.field(default=False, kw_only=True)
    discounted: bool = attrs.field(default=False, kw_only=True)


@attrs.frozen(kw_only=True, eq=False)
class Control(Component):
    """The range of one control. `lower`, `upper` and `start` are numbers or arrays by step (and region).

    Attributes:
        domain: The least and greatest values at which the equations hold. Every policy must respect them.
        lower: The lower bound of the default free-form policy.
        upper: Its upper bound. Where the two are equal the control is fixed.
        start: Its values before any fit. The first is the model's own first value, from which ramps start.
    """

    domain: tuple[float | Scalar, float | Scalar]
    lower: float | ByStep
    upper: float | ByStep
    start: float | ByStep


class Model(Component, abc.ABC):
    """An integrated assessment model: one path in plain `jax.numpy`, one step at a time.

    Money flows are in trillions of `currency` per year and emissions in `emissions_unit` per year.
    In a regional model, regional values are arrays with one entry for each of `regions`.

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
        """The levers of a `Feedback` that the model honours. Override it, or set it as a class variable.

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
        """Return the grid of the published model."""

    def check(self, grid: TimeGrid) -> None:
        """Raise `IamkitError` if the model cannot run on `grid`. By default only its own grid is accepted."""
        if grid != self.default_grid():
            raise IamkitError(
                f"{type(self).__name__} is calibrated for {self.default_grid()} and cannot run on {grid}. "
                "Leave out the `grid` argument."
            )

    def check_plugins(self, plugins: Sequence[Component], grid: TimeGrid) -> None:
        """Raise `IamkitError`, or warn, if an attached plug-in would give a misleading number on this model."""

    def check_rates(self, forward_rates: np.ndarray) -> None:
        """Raise `IamkitError` if the model cannot take an attached curve, given its rate over each step."""

    @abc.abstractmethod
    def discount_factors(self, times: np.ndarray) -> jax.Array:
        """Return the model's own discount factors for utility, at `times` in years from its start."""

    @abc.abstractmethod
    def controls(self, grid: TimeGrid) -> dict[str, Control]:
        """Return the controls by name."""

    def variables(self) -> dict[str, Variable]:
        """Declare which further values of `produce` and `consume` go into results, and any unusual control."""
        return {}

    def notes(self) -> dict[str, str]:
        """Return what a reader of its results must know, such as the source of its data. It goes into their `attrs`."""
        return {}

    def drivers(self, grid: TimeGrid) -> PyTree:
        """Return exogenous arrays with one row for each step. Each step finds its row in `step.drivers`."""
        return None

    @abc.abstractmethod
    def initial_state(self) -> Values:
        """Return the state at the start of the first step."""

    @abc.abstractmethod
    def produce(self, state: Values, controls: Values, step: Step) -> Values:
        """Run the first half of a step.

        Returns:
            `gross_output`, `emissions`, each cost stream, and anything else that `consume` or the
            result needs. Add `step.emissions_pulse` to emissions before they reach the climate.
        """

    @abc.abstractmethod
    def consume(
        self, state: Values, controls: Values, flows: Values, costs: Values, step: Step
    ) -> tuple[Values, Values]:
        """Run the second half of a step.

        `flows` is what `produce` returned. `costs` holds the streams as paid, which may include
        streams added by plug-ins, so subtract `sum(costs.values())` from output.

        Returns:
            The values `consumption`, `utility` and any others, then the next state. Add
            `step.consumption_pulse` to consumption before taking its utility.
        """

    def utility_weights(self, grid: TimeGrid) -> ArrayLike:
        """Return the welfare weights inside each region's `utility`: one, by region, or by step and region.

        `Scenario.equilibrium` divides them out, since a region that acts for itself does not use them.
        """
        return 1.0

    def abatement_at_price(self, price: ArrayLike, step: Step) -> Regional:
        """Return the abatement rate whose marginal cost is `price`. Only `CarbonPrice` needs this."""
        raise IamkitError(
            f"{type(self).__name__} does not say how abatement answers a carbon price. "
            "Define its `abatement_at_price` method, or use another policy."
        )
