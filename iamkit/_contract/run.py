"""One path of a scenario, as metrics see it."""

from __future__ import annotations

import abc
from collections.abc import Mapping
from typing import Literal

import jax
from jax.typing import ArrayLike

from iamkit._basics.types import ByStep, Scalar, Values
from iamkit._contract.setting import Setting


class Run(abc.ABC):
    """One path of a scenario. A metric reads variables from it, and differentiates through `rerun`.

    `run[name]` is any variable of the result, in its unit there and without the dimension `path`. Most have the shape
    (steps,) or (steps, regions), and `run["welfare"]` is one number. `name in run` says whether a variable exists.

    The gradient of welfare with respect to emissions in every step, for instance, is

    ```python
    jax.grad(lambda pulse: run.rerun(pulses={"emissions": pulse})["welfare"])(jnp.zeros_like(run["emissions"]))
    ```
    """

    @property
    @abc.abstractmethod
    def setting(self) -> Setting:
        """The model and the grid."""

    @property
    @abc.abstractmethod
    def policy_parameters(self) -> Values:
        """The numeric fields of the policies, by dotted path."""

    @property
    @abc.abstractmethod
    def lagrangian(self) -> Scalar:
        """Welfare minus the sum of each constrained variable times its shadow price (its Lagrange multiplier).

        It is one number. Outside `optimize` there are no shadow prices, and it equals welfare.
        """

    @abc.abstractmethod
    def rerun(
        self,
        *,
        pulses: Mapping[str, ByStep] | None = None,
        parameters: Mapping[str, ArrayLike] | None = None,
        hold: Literal["controls", "state"] | None = None,
    ) -> Run:
        """Simulate the same path again, with the same random draws and with small changes.

        Random events keep their dates. The variables of the new run are corrected by a likelihood ratio for the change
        in the events' probability, so their mean over paths is right, though their value on one path is not.

        Args:
            pulses: Amounts to add in each step, by name. A pulse of `consumption` or of a cost stream as paid is in
                trillions of the model's currency per year, and one of `emissions` is in its `emissions_unit` per
                year. Those have the shape of `run[name]`, which is (steps, regions) in a regional model. A control
                or another of the model's levers takes a pulse in its own unit; `output_level` becomes 1 + pulse.
            parameters: New values for some of `policy_parameters`, by dotted path.
            hold: What keeps the values that it has in this run. `"controls"` stops policies from reacting.
                `"state"` also stops a change from reaching later steps.

        Returns:
            The changed path.
        """

    @abc.abstractmethod
    def __getitem__(self, name: str) -> jax.Array: ...

    @abc.abstractmethod
    def __contains__(self, name: str) -> bool: ...
