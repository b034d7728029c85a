"""Adam (Kingma and Ba 2015), with each step projected onto the bounds."""

from __future__ import annotations

import functools
from collections.abc import Callable

import jax
import numpy as np

from iamkit._basics.types import PyTree
from iamkit._solver.unconstrained.search import Search

# Learning rates, as shares of each parameter's typical size.
_MAX_LEARNING_RATE = 0.03
_MIN_LEARNING_RATE = 1e-12
_PATIENCE = 25  # steps without gain; momentum lasts ten steps, so this is more than an overshoot


def adam(search: Search, tolerance: float) -> None:
    """Run projected Adam. Whenever it stops gaining, go back to the best point and halve the learning rate."""
    init, update = _optax_adam()
    box = search.box
    point = search.best
    moments = init(point.x)
    learning_rate = _first_learning_rate(search)
    steps_without_gain = 0
    while search.budget.left > 0 and learning_rate > _MIN_LEARNING_RATE and search.gradient_norm() > tolerance:
        search.budget.spend()
        direction, moments = update(point.gradient, moments)
        step = learning_rate * box.typical_size(point.x) * np.asarray(direction)
        next_point = search.evaluate(box.clip(point.x - step))
        gained = next_point is search.best and next_point is not point
        steps_without_gain = 0 if gained else steps_without_gain + 1
        if next_point is None or steps_without_gain > _PATIENCE:
            search.recentre()
            search.rescale()
            if search.residual(tolerance) <= tolerance:
                return
            next_point = search.best
            learning_rate /= 2
            steps_without_gain = 0
        point = next_point


def _first_learning_rate(search: Search) -> float:
    """Return the relative length of the diagonal Newton step, since Adam moves every parameter by about its rate."""
    size = search.box.typical_size(search.best.x)
    newton_step = abs(search.projected_gradient()) * search.scale
    return min(_MAX_LEARNING_RATE, float(np.max(newton_step / np.where(size > 0, size, 1))))


@functools.cache
def _optax_adam() -> tuple[Callable[[np.ndarray], PyTree], Callable[[np.ndarray, PyTree], tuple[jax.Array, PyTree]]]:
    """Return Optax's functions that initialise and update Adam's moment estimates."""
    import optax

    # Gradients span ten orders of magnitude, so the usual epsilon would freeze late years. They are exact,
    # so a short memory of their size serves.
    transformation = optax.scale_by_adam(b2=0.99, eps=1e-30)
    return transformation.init, jax.jit(transformation.update)
