"""The pluggy hook specifications: one for each way in which a plug-in can act on a scenario.

Each hook is called once, when a scenario is built. It returns the plug-in itself or one of its fields: an object
whose methods are pure functions of its fields. The base classes, such as `Policy`, already implement their hook.
"""

# mypy: disable-error-code="empty-body"

from __future__ import annotations

import pluggy

from iamkit._contract.feedback import Feedback
from iamkit._contract.plugin import (
    Constraint,
    CostTransformation,
    DiscountCurve,
    Discounting,
    Metric,
    Objective,
    Policy,
)

hookspec = pluggy.HookspecMarker("iamkit")


@hookspec
def discount_curve() -> DiscountCurve:
    """Return the deterministic discount curve. A scenario has at most one; the default is the model's own."""


@hookspec
def discounting() -> Discounting:
    """Return a random rate process fitted to the curve. A scenario has at most one, and by default none."""


@hookspec
def policy() -> Policy:
    """Return the rule for one control. Each control has one; the default is `FreeForm`."""


@hookspec
def feedback() -> Feedback:
    """Return what changes emissions, forcing, output or costs as incurred. Several act in the order attached."""


@hookspec
def cost_transformation() -> CostTransformation:
    """Return what turns costs as incurred into costs as paid. Several act in the order attached."""


@hookspec
def metrics() -> Metric:
    """Return what adds variables to the result, and may differentiate the run. A scenario may have any number."""


@hookspec
def objective() -> Objective:
    """Return what `optimize` maximises. A scenario has at most one; the default is expected welfare."""


@hookspec
def constraints() -> Constraint:
    """Return a constraint on a variable during `optimize`. A scenario may have any number."""
