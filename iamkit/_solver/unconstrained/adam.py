"""Projected Adam."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from iamkit._solver.unconstrained.search import Search


@functools.cache
def _adam() -> tuple[Any, Any]:
    import jax
    import optax

    # Gradients span ten orders of magnitude, so the usual epsilon would freeze late years. They are exact,
    # so a short memory of their size serves.
    transformation = optax.scale_by_adam(b2=0.99, eps=1e-30)
    return transformation.init, jax.jit(transformation.update)


def adam(search: Search, tolerance: float) -> None:
    """Run projected Adam (Kingma and Ba 2015), and halve its learning rate whenever it stops gaining."""
    init, update = _adam()
    point, state, waited = search.best, init(search.best.x), 0
    size = search.box.size(point.x)
    # Adam moves every parameter by about its rate: start at the Newton step, but at most 3 % of a parameter's size.
    rate = min(0.03, float(np.max(abs(search.projected(point.gradient)) * search.scale / np.where(size > 0, size, 1))))
    while search.budget.left > 0 and rate > 1e-12 and search.slope() > tolerance:
        search.budget.spend()
        direction, state = update(point.gradient, state)
        reached = search.evaluate(search.box.clip(point.x - rate * search.box.size(point.x) * np.asarray(direction)))
        waited = 0 if reached is search.best and reached is not point else waited + 1
        if reached is None or waited > 25:  # momentum lasts ten steps, so this is more than an overshoot
            search.recentre()
            search.rescale()
            if search.residual(tolerance) <= tolerance:
                return
            reached, rate, waited = search.best, rate / 2, 0
        point = reached
