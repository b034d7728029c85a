"""The abstract base classes of plug-ins, one for each hook. `Feedback` has a file of its own."""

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
    """The first guess and the bounds with which `optimize` fits one field of a plug-in, in the field's unit.

    Attributes:
        start: The first guess: a number or an array.
        lower: The lower bound, which is broadcast to the shape of `start`.
        upper: The upper bound, likewise. Where the two bounds are equal the value is fixed.
    """

    start: float | ByStep
    lower: float | ByStep = -np.inf
    upper: float | ByStep = np.inf


class Plugin(Component, abc.ABC):
    """The common base of all plug-ins. Subclass one or more of the bases that derive from it, such as `Policy`.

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
        """Raise `IamkitError` if the plug-in does not fit the scenario.

        The plug-in's numeric fields are concrete values here, in `free_parameters` and in `further_starts`. In every
        other method they may be JAX tracers, which a Python `if` cannot test.

        Args:
            setting: The model and the grid.
        """

    def drivers(self, setting: Setting) -> PyTree:
        """Return the time series that are known before the run. Each step finds its row in `step.drivers`.

        Args:
            setting: The model and the grid.

        Returns:
            Any pytree of arrays whose first axis has one entry for each step, or `None`.
        """
        return None

    def bond_horizon(self, grid: TimeGrid) -> int:
        """Return how far ahead the plug-in needs `step.bond_prices`.

        Args:
            grid: The time grid of the scenario.

        Returns:
            A number of steps, or 0 if the plug-in needs no bond prices.
        """
        return 0

    def variables(self, setting: Setting) -> dict[str, Variable]:
        """Declare the variables that a metric, feedback or cost transformation adds to the result.

        Args:
            setting: The model and the grid.

        Returns:
            The unit, label and dimensions of each variable, by name.
        """
        return {}

    def free_parameters(self, setting: Setting) -> dict[str, FreeParameter]:
        """Return the fields that `optimize` fits. Only a plug-in that acts in the time loop may have any.

        Args:
            setting: The model and the grid.

        Returns:
            The first guess and the bounds of each such field, by its name.
        """
        return {}

    def further_starts(self, setting: Setting) -> list[dict[str, float]]:
        """Return the starts of a multistart search, if the plug-in can create local optima.

        For each dict, `optimize` solves the problem with those fields changed, and then solves the real problem from
        that solution. It returns the best optimum, and reports if they differ. Only a plug-in that acts in the time
        loop is asked.

        Args:
            setting: The model and the grid.

        Returns:
            For each local optimum, values by field name that lead the search towards it.
        """
        return []


class DiscountCurve(Plugin):
    """A deterministic discount curve in place of the model's own."""

    @hookimpl
    def discount_curve(self) -> DiscountCurve:
        return self

    @abc.abstractmethod
    def discount_factors(self, grid: TimeGrid) -> jax.Array:
        """Return the discount factors for utility.

        Args:
            grid: The time grid.

        Returns:
            The factor at each of `grid.boundaries`, with the shape (steps + 1,). The first is 1.
        """


class Discounting(Plugin):
    """A random rate process, fitted to `setting.discount_factors`.

    Attributes:
        short_rate_model: Whether `bond_prices` needs only `step.short_rate`. It is then called with the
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
        """Return the state of the process at the first date.

        Args:
            setting: The model and the grid.

        Returns:
            Any pytree of floats. Its structure and shapes must stay the same in every step.
        """

    @abc.abstractmethod
    def advance(self, state: PyTree, noise: jax.Array, step: Step) -> PyTree:
        """Simulate the process over one step.

        Args:
            state: The state at the start of the step.
            noise: Independent standard normal draws, with the shape (`noise_size()`,).
            step: The date and length of the step, its row of `drivers`, and its `short_rate`.

        Returns:
            The state at the end of the step.
        """

    @abc.abstractmethod
    def rates(self, state: PyTree, step: Step) -> tuple[Scalar, Scalar]:
        """Return the short rate and the discount factor at the start of a step.

        Args:
            state: The state at the start of the step.
            step: The date and length of the step, and its row of `drivers`.

        Returns:
            The continuously compounded short rate, as one number in 1/yr.
            The path's discount factor N(0)/N(t), as one number, where N is the numéraire.
        """

    @abc.abstractmethod
    def bond_prices(self, state: PyTree, step: Step) -> jax.Array:
        """Return the prices of zero-coupon bonds at the start of a step.

        Args:
            state: The state at the start of the step, or `None` if `short_rate_model` is set.
            step: The date and length of the step, its row of `drivers`, and its `short_rate`.

        Returns:
            The price of one unit paid at each boundary in this step's row of `setting.bond_dates`, with the shape
                (`setting.bond_horizon`,).
        """

    def expected_discount_factors(self, setting: Setting) -> jax.Array:
        """Return the exact mean of the discount factor. The kernel rescales each sample to have this mean.

        Args:
            setting: The model and the grid.

        Returns:
            The mean at each boundary, with the shape (steps + 1,). By default it is the discount curve.
        """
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
        """Return the control's value in this step.

        Args:
            step: The current step. `step.known` holds the variables listed in `reads`.

        Returns:
            A value in the control's unit and within its domain. It is one number, or has the shape (regions,) if
                the control is regional.
        """


class CostTransformation(Plugin):
    """Turns costs as incurred into costs as paid, as a loan does. It changes who pays and when.

    Like an Optax transformation, it is a pair of pure functions, `init` and `update`, with an explicit state.

    Attributes:
        added_streams: The cost streams that `update` adds to. They start each step at zero.
    """

    added_streams: ClassVar[tuple[str, ...]] = ()

    @hookimpl
    def cost_transformation(self) -> CostTransformation:
        return self

    def init(self, setting: Setting, costs: Values) -> PyTree:
        """Return the plug-in's state at the start of the first step.

        Args:
            setting: The model and the grid.
            costs: A zero for each cost stream, with the shape () or, in a regional model, (regions,).

        Returns:
            Any pytree of floats, or `None`. Its structure and shapes must stay the same in every step.
        """
        return None

    @abc.abstractmethod
    def update(self, costs: Values, state: PyTree, step: Step) -> tuple[Values, PyTree]:
        """Turn this step's costs into payments, and advance the state.

        Args:
            costs: Each cost stream as incurred, or as earlier transformations left it, in trillions of the model's
                currency per year. The shape is () or, in a regional model, (regions,).
            state: The plug-in's state at the start of the step.
            step: The current step, in which `step.gross_output` is known.

        Returns:
            Every stream of `costs` as paid, changed or not, in the same unit and shape.
            The state at the start of the next step.
        """

    def observe(self, state: PyTree, step: Step) -> Values:
        """Return the plug-in's variables for this step.

        Args:
            state: The state that `update` returned in this step.
            step: The current step.

        Returns:
            The value of each variable declared in `variables`, in its declared unit.
        """
        return {}


class Metric(Plugin):
    """Computes further variables of the result from a finished path. Declare them in `variables`.

    A metric that takes derivatives may set `remedy_for_jumps` to a sentence of advice. That sentence ends the warning
    which the user gets if anything in the scenario `has_jumps`.
    """

    @hookimpl
    def metrics(self) -> Metric:
        return self

    def coordinates(self, setting: Setting) -> dict[str, np.ndarray]:
        """Return the labels of any new dimension that the variables use.

        Args:
            setting: The model and the grid.

        Returns:
            A vector of labels for each new dimension, by its name.
        """
        return {}

    @abc.abstractmethod
    def measure(self, run: Run) -> Values:
        """Compute the metric on one path.

        Args:
            run: The path, whose variables can be read and differentiated.

        Returns:
            Arrays by name. Those declared in `variables` must have the declared unit and dimensions. Any others
                are only averaged and passed to `combine`.
        """

    def combine(self, means: Values, setting: Setting) -> Values:
        """Compute the variables that belong to the whole sample, such as a ratio of two means.

        Args:
            means: The mean over paths of each array that `measure` returned, in its shape on one path.
            setting: The model and the grid.

        Returns:
            Arrays by name, each of which is declared in `variables`.
        """
        return {}


class Objective(Plugin):
    """What `optimize` maximises in place of expected welfare."""

    @hookimpl
    def objective(self) -> Objective:
        return self

    @abc.abstractmethod
    def aggregate(self, welfare: jax.Array) -> Scalar:
        """Return the objective, given the welfare of every path.

        To work with events, also take the keyword `weights=None`. Where paths are not equally likely, it holds the
        probability of each, with the shape (paths,).

        Args:
            welfare: The discounted sum of utility on each path, with the shape (paths,).

        Returns:
            The one number to maximise.
        """


class Constraint(Plugin):
    """An inequality constraint on a variable, which `optimize` respects.

    Attributes:
        variable: The name of the constrained variable, as a field or a class variable.
    """

    if TYPE_CHECKING:

        @property
        def variable(self) -> str: ...

    @hookimpl
    def constraints(self) -> Constraint:
        return self

    @abc.abstractmethod
    def excess(self, values: jax.Array, setting: Setting) -> jax.Array:
        """Return g(values), where the constraint is g(values) ≤ 0.

        To work with events, also take the keyword `weights=None`. Where paths are not equally likely, it holds the
        probability of each, with the shape (paths,).

        Args:
            values: The variable in its own unit, with the paths on the first axis, as in (paths, steps).
            setting: The model and the grid.

        Returns:
            An array with the shape of the variable on one path, or a stack of such arrays. It is positive where the
                constraint is violated, and `-inf` where the constraint does not apply.
        """
