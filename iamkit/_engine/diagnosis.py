"""Says what went wrong in a run."""

from __future__ import annotations

from typing import Any

import numpy as np

from iamkit._assembly.assembly import Assembly
from iamkit._basics.component import label
from iamkit._basics.errors import IamkitError
from iamkit._basics.types import Values
from iamkit._engine.plan import Plan


def check_domain(assembly: Assembly, control: str, values: np.ndarray, domain: Any, uncertain: bool) -> None:
    least, most = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    if least < domain[0] - 1e-12 or most > domain[1] + 1e-12:
        policy = next(policy for policy in assembly.all("policy") if policy.control == control)
        raise IamkitError(
            f"{label(policy)} sets {control} to {least if least < domain[0] else most:g}, outside the model's domain "
            f"[{domain[0]:g}, {domain[1]:g}]. {'Narrow its distribution or clip' if uncertain else 'Clip'} it."
        )


def diagnose(values: Values, paths: np.ndarray, plan: Plan) -> dict[int, str]:
    """Return the reason for each path that failed."""
    values = {name: np.broadcast_to(array, (*array.shape[:-1], len(paths))) for name, array in values.items()}
    finite = np.all([np.isfinite(array).reshape(-1, len(paths)).all(axis=0) for array in values.values()], axis=0)
    return {
        int(paths[column]): _reason({name: array[..., column] for name, array in values.items()}, plan)
        for column in np.flatnonzero(~finite)
    }


def _reason(path: Values, plan: Plan) -> str:
    # Metrics look ahead, so a late failure shows early in them. Only the loop's own variables can date it.
    names = [name for name in (*plan.loop_variables, "welfare_by_step") if name in path]
    signs = [("consumption is not positive (costs exceed output)", path["consumption"] <= 0)]
    signs += [(f"{name.removesuffix('_by_step')} is not finite", ~np.isfinite(path[name])) for name in names]
    if dated := [(np.argwhere(bad)[0, 0], rank, what) for rank, (what, bad) in enumerate(signs) if bad.any()]:
        step, _, what = min(dated)
        return f"{what} in {plan.coordinates['year'][step]:g}"
    if not np.isfinite(path.get("probability", 0)):
        return "the hazard of an event is negative or not finite"
    name = next(name for name, array in path.items() if not np.isfinite(array).all())
    return f"{name.rpartition(':')[2]} is not finite"
