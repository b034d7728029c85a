"""What the solver asks of a policy whose rule takes its shape from a first fit. This is not public."""

from __future__ import annotations

import abc
from collections.abc import Mapping

import numpy as np

from iamkit._contract.plugin import Policy
from iamkit._contract.setting import Setting


class AdaptivePolicyBase(Policy):
    """`optimize` fits `open_loop()` first, and then what `adapted_to` returns, until that is the policy itself."""

    @abc.abstractmethod
    def open_loop(self) -> Policy:
        """Return the policy that ignores what it reads."""

    @abc.abstractmethod
    def adapted_to(self, known: Mapping[str, np.ndarray], setting: Setting) -> Policy:
        """Return the policy with a rule shaped to what it reads, given by path and step under the last fit."""
