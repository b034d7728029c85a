"""The private interface between the solver and a closed-loop policy, whose knots depend on an earlier fit."""

from __future__ import annotations

import abc
from collections.abc import Mapping

import numpy as np

from iamkit._contract.plugin import Policy
from iamkit._contract.setting import Setting


class AdaptivePolicyBase(Policy):
    """A policy that `optimize` fits in rounds.

    The first round fits `open_loop()`. Each later round fits what `adapted_to` returns, until that method returns
    the policy itself.
    """

    @abc.abstractmethod
    def open_loop(self) -> Policy:
        """Return the open-loop version of the policy, which depends only on the date and ignores what it reads."""

    @abc.abstractmethod
    def adapted_to(self, known: Mapping[str, np.ndarray], setting: Setting) -> Policy:
        """Return the policy with a rule that covers the values it read under the last fit.

        Args:
            known: Each variable in `reads`, with the shape (paths, steps) or (paths, steps, regions).
            setting: The model and the grid.

        Returns:
            A new policy to fit, or this very object if its rule already covers those values.
        """
