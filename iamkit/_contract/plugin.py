"""One abstract base for each kind of plug-in."""

from __future__ import annotations

import abc
import re
from typing import TYPE_CHECKING, ClassVar

import attrs
import jax
import numpy as np
import pluggy

from iamkit._basics.component import Component
from iamkit._basics.grid import TimeGrid
from iamkit._basics.types import ByStep, PyTree, Regional, Scalar, Values
from iamkit._contract.model import Variable
from iamkit._contract.run import Run
from iamkit._contract.setting import Setting
from iamkit._contract.step import Step

hookimpl = pluggy.HookimplMarker("iamkit")


@attrs.frozen(eq=False)
class FreeParameter:
    """The range in which `optimize` may move one field of a plug-in, and where it starts. Arrays broadcast."""

    start: float | ByStep
    lower: float | ByStep = -np.inf
    upper: float | ByStep = np.inf


class Plugin(Component, abc.ABC):
    """What all plug-ins share. Subclass one or more of the bases that derive from it.

    Attributes:
        reads: The variables that a policy, feedback or cost transformation finds in `step.known`, by their names
            in the result. `world_<name>` works on global models too. It may be a class variable or a field.
    """

    if TYPE_CHECKING:

        @property
        def reads(self) -> tuple[str, ...]: ...

    else:
        reads = ()

    @property
    def name(self) -> str:
        """The start of this plug-in's parameter paths. By default, the class name in snake case."""
        return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", type(self).__name__).lower()

    def check(self, setting: Setting) -> None:
        """Raise `IamkitError` if the plug-in does not fit.

        Only here, in `free_parameters` and in `further_starts` are numbers plain.
        """

    def drivers(self, setting: Setting) -> PyTree:
        """Return arrays with one row for each step. Each step finds its row in `step.drivers`."""
        return None

    def bond_horizon(self, grid: TimeGrid) -> int:
        """Return for how many boundaries ahead the plug-in needs `step.bond_prices`."""
        return 0

    def variables(self, setting: Setting) -> dict[str, Variable]:
        """Declare the variables that a metric, feedback or cost transformation adds to the result."""
        return {}

    def free_parameters(self, setting: Setting) -> dict[str, FreeParameter]:
        """Return the fields that `optimize` fits, by name. Only what acts in the time loop may have some."""
        return {}

    def further_starts(self, setting: Setting) -> list[dict[str, float]]:
        """If the plug-in can create local optima, return changes to its numbers that lead towards each of them.

        For each dict, `optimize` solves with those fields changed, and from there solves the real problem again. It
        returns the best, and reports if they differ. Only what acts in the time loop is asked.
        """
        return []


class DiscountCurve(Plugin):
    """A deterministic discount curve in place of the model's own."""

    @hookimpl
    def discount_curve(self) -> DiscountCurve:
        return self

    @abc.abstractmethod
    def discount_factors(self, grid: TimeGrid) -> jax.Array:
        """Return the discount factor at each of `grid.boundaries`; the first is 1."""


class Discounting(Plugin):
    """A random rate process, fitted to `setting.discount_factors`.

    Attributes:
        short_rate_model: `bond_prices` needs only `step.short_rate`. It is then called with the
            state `None`, and the process is simulated once instead of in every evaluation.
    """

    short_rate_model: ClassVar[bool] = False

    @hookimpl
    def discounting(self) -> Discounting:
        return self

    @abc.abstractmethod
    def noise_size(self) -> int:
        """Return how many independent standard normal draws each step takes."""

    @abc.abstractmethod
    def start(self, setting: Setting) -> PyTree:
        """Return the state of the process at the first date."""

    @abc.abstractmethod
    def advance(self, state: PyTree, noise: jax.Array, step: Step) -> PyTree:
        """Return the state at the end of the step."""

    @abc.abstractmethod
    def rates(self, state: PyTree, step: Step) -> tuple[Scalar, Scalar]:
        """Return the short rate and the discount factor N(0)/N(t) at the start of the step."""

    @abc.abstractmethod
    def bond_prices(self, state: PyTree, step: Step) -> jax.Array:
        """Return the prices of zero bonds due at this step's row of `setting.bond_dates`."""

    def expected_discount_factors(self, setting: Setting) -> jax.Array:
        """Return the exact mean of the discount factor at each boundary. Samples are rescaled to it."""
        return setting.discount_factors


class Policy(Plugin):
    """The rule for one control.

    Attributes:
        control: The name of the control, as a field or a class variable.
    """

    if TYPE_CHECKING:

        @property
        def control(self) -> str: ...

    @hookimpl
    def policy(self) -> Policy:
        return self

    @abc.abstractmethod
    def decide(self, step: Step) -> Regional:
        """Return the control's value in this step."""


class CostTransformation(Plugin):
    """A pure init/update pair that turns costs as incurred into costs as paid.

    Attributes:
        added_streams: The cost streams that `update` adds to. They start each step at zero.
    """

    added_streams: ClassVar[tuple[str, ...]] = ()

    @hookimpl
    def cost_transformation(self) -> CostTransformation:
        return self

    def init(self, setting: Setting, costs: Values) -> PyTree:
        """Return the first state. `costs` holds zeros in the shape of each stream."""
        return None

    @abc.abstractmethod
    def update(self, costs: Values, state: PyTree, step: Step) -> tuple[Values, PyTree]:
        """Return every stream as paid in this step, as flows per year, and the next state."""

    def observe(self, state: PyTree, step: Step) -> Values:
        """Return the values declared in `variables`, from the state after `update`."""
        return {}


class Metric(Plugin):
    """More variables for the result, declared in `variables`.

    One that takes derivatives may set `remedy_for_jumps` to a sentence. It ends the warning that is given
    if anything in the scenario `has_jumps`.
    """

    @hookimpl
    def metrics(self) -> Metric:
        return self

    def coordinates(self, setting: Setting) -> dict[str, np.ndarray]:
        """Return the labels of any new dimension that the variables use."""
        return {}

    @abc.abstractmethod
    def measure(self, run: Run) -> Values:
        """Return values for one path. Those not declared in `variables` go only to `combine`."""

    def combine(self, means: Values, setting: Setting) -> Values:
        """Return variables that belong to the whole sample, from the means over paths of `measure`."""
        return {}


class Objective(Plugin):
    """What `optimize` maximises in place of expected welfare."""

    @hookimpl
    def objective(self) -> Objective:
        return self

    @abc.abstractmethod
    def aggregate(self, welfare: jax.Array) -> Scalar:
        """Return one number from the welfare of each path.

        To work with events, also take the keyword `weights=None`: each path's probability, where they differ.
        """


class Constraint(Plugin):
    """A restriction that `optimize` respects.

    Attributes:
        variable: The name of the variable, as a field or a class variable.
    """

    if TYPE_CHECKING:

        @property
        def variable(self) -> str: ...

    @hookimpl
    def constraints(self) -> Constraint:
        return self

    @abc.abstractmethod
    def excess(self, values: jax.Array, setting: Setting) -> jax.Array:
        """Return what must not be positive, from the variable on all paths (the first axis).

        The answer has the shape of the variable on one path, or is a stack of such arrays.
        It is `-inf` wherever the restriction does not apply. To work with events, also take the keyword
        `weights=None`: each path's probability, where they differ.
        """
