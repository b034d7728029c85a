"""Finds what went wrong in a run: a control outside its domain, or the first value of a path that is not finite."""

from __future__ import annotations

from operator import itemgetter

import numpy as np

from iamkit._assembly.assembly import Assembly
from iamkit._basics.component import label
from iamkit._basics.errors import IamkitError
from iamkit._basics.types import Scalar, Values
from iamkit._engine.plan import Plan

_DOMAIN_TOLERANCE = 1e-12


def check_domain(
    assembly: Assembly, control: str, values: np.ndarray, domain: tuple[float | Scalar, float | Scalar], uncertain: bool
) -> None:
    """Raise if a control's values leave its domain, ignoring NaN. `uncertain` says whether parameters were drawn."""
    lower, upper = domain
    least, most = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    if least < lower - _DOMAIN_TOLERANCE or most > upper + _DOMAIN_TOLERANCE:
        policy = next(policy for policy in assembly.plugins_for("policy") if policy.control == control)
        outside = least if least < lower else most
        remedy = "Narrow its distribution or clip it." if uncertain else "Clip it."
        raise IamkitError(
            f"{label(policy)} sets {control} to {outside:g}, outside the model's domain "
            f"[{lower:g}, {upper:g}]. {remedy}"
        )


def diagnose(values: Values, paths: np.ndarray, plan: Plan) -> dict[int, str]:
    """Return the reason for each path on which a value is not finite. The last axis of `values` runs over `paths`."""
    values = {name: np.broadcast_to(array, (*array.shape[:-1], len(paths))) for name, array in values.items()}
    is_finite = np.ones(len(paths), bool)
    for array in values.values():
        is_finite &= np.isfinite(array).reshape(-1, len(paths)).all(axis=0)
    reasons = {}
    for column in np.flatnonzero(~is_finite):
        path_values = {name: array[..., column] for name, array in values.items()}
        reasons[int(paths[column])] = _reason(path_values, plan)
    return reasons


def _reason(values: Values, plan: Plan) -> str:
    """Describe the earliest symptom of failure in the values of one path."""
    # Metrics look ahead, so a late failure shows early in them. Only the loop's own variables can date it.
    symptoms = [("consumption is not positive (costs exceed output)", values["consumption"] <= 0)]
    for name in (*plan.loop_variables, "welfare_by_step"):
        if name in values:
            symptoms.append((f"{name.removesuffix('_by_step')} is not finite", ~np.isfinite(values[name])))
    first_steps = [(np.argwhere(occurs)[0, 0], text) for text, occurs in symptoms if occurs.any()]
    if first_steps:
        step, text = min(first_steps, key=itemgetter(0))  # within one step, the first that is listed
        return f"{text} in {plan.coordinates['year'][step]:g}"
    if not np.isfinite(values.get("probability", 0)):
        return "the hazard of an event is negative or not finite"
    name = next(name for name, array in values.items() if not np.isfinite(array).all())
    _, _, without_metric_number = name.rpartition(":")
    return f"{without_metric_number} is not finite"
