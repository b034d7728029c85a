"""The hooks: everything that a plug-in can answer.

Each is called once, when a scenario is built. The answer is the plug-in itself or one of its fields,
an object whose methods are pure functions of its fields. The base classes answer for you.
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
    """Give the deterministic discount curve. At most one; the default is the model's own."""


@hookspec
def discounting() -> Discounting:
    """Give a rate process fitted to that curve. At most one; by default rates are deterministic."""


@hookspec
def policy() -> Policy:
    """Give the rule for one control. One for each control; the default is free-form."""


@hookspec
def feedback() -> Feedback:
    """Change what happens: emissions, forcing, output, and costs as incurred. Any number, in the order attached."""


@hookspec
def cost_transformation() -> CostTransformation:
    """Turn costs as incurred into costs as paid. Any number, applied in the order attached."""


@hookspec
def metrics() -> Metric:
    """Add variables to the result, with access to derivatives of the run. Any number."""


@hookspec
def objective() -> Objective:
    """Say what is maximised over paths. At most one; the default is expected welfare."""


@hookspec
def constraints() -> Constraint:
    """Restrict a variable during `optimize`. Any number."""
