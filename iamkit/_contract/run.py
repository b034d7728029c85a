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
    """One path of a scenario. `run[name]` is any variable by step, and `rerun` is there to be differentiated.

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
        """Welfare less each limited variable at its shadow price. Outside `optimize` it equals welfare."""

    @abc.abstractmethod
    def rerun(
        self,
        *,
        pulses: Mapping[str, ByStep] | None = None,
        parameters: Mapping[str, ArrayLike] | None = None,
        hold: Literal["controls", "state"] | None = None,
    ) -> Run:
        """Return the same path with small changes.

        Events keep their dates. The variables of the new run allow for the change in their chance, so it is
        their mean over paths that is right.

        Args:
            pulses: Additions by step to `consumption`, a control, a cost stream as paid, or one of the model's
                levers, such as `emissions` in its own unit.
                Emissions, consumption and costs need a value for each region.
            parameters: Other values for some of `policy_parameters`.
            hold: What stays as it is in this run. `"controls"` stops policies from reacting.
                `"state"` also stops a change from reaching later steps.
        """

    @abc.abstractmethod
    def __getitem__(self, name: str) -> jax.Array: ...

    @abc.abstractmethod
    def __contains__(self, name: str) -> bool: ...
