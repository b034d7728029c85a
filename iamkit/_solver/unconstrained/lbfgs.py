"""Methods that drive a search to a tolerance."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from iamkit._solver.unconstrained.hessian import FEW
from iamkit._solver.unconstrained.newton import newton
from iamkit._solver.unconstrained.search import Search

Method = Callable[[Search, float], None]

_LOOKS = 3  # each needs a better basin than the last
_SHORTEST_ROUND, _LONGEST_ROUND = 30, 500  # curvature changes fastest at first, but a new scaling forgets the memory
_STALLS = 3  # rounds without gain, each under a new scaling, before giving up
_MEMORY = 20  # the top of the range that Byrd et al. advise, since a gradient costs more than the algebra


def minimize_with_restarts(method: Method, search: Search, tolerance: float, cheap: bool = False) -> None:
    """Run a method, and again whenever a look further away finds a better point."""
    method(search, tolerance)
    for _ in range(_LOOKS):
        if not _look_around(search, tolerance, cheap):
            return
        search.rescale()
        method(search, tolerance)


def _look_around(search: Search, tolerance: float, cheap: bool) -> bool:
    """Look on the way back to the start, around parameters that have no slope and, if that is cheap, around all.

    A clipped rule is flat once it is clipped everywhere, and a threshold in a model makes a local
    optimum. No local test tells either from the best point.
    """
    search.recentre()
    (x, _, gradient), box = search.best, search.box
    few = np.concatenate([np.full(block.size, block.size <= FEW) for block in box.blocks()])
    steps = [share * few * (box.start - x) for share in (0.25, 0.5, 0.75)]
    # On a plateau, try steps around the parameter's size, which may change its sign, and smaller orders of magnitude.
    if (flat := few & (gradient == 0) & (box.lower < box.upper)).any():
        steps += [sign * share * flat * box.size(x) for sign in (1, -1) for share in (0.5, 0.9, 1.1, 1.5, 3)]
        steps += [flat * (box.start / 10**power - x) for power in range(1, 5)]
    if cheap and few.all():
        steps += [
            sign * share * x * unit for unit in np.eye(len(x)) for sign in (1, -1) for share in (0.05, 0.1, 0.2, 0.3)
        ]
    for step in steps:
        search.evaluate(box.clip(x + step), far=True)
    return search.best.loss < -(tolerance**2)  # more than a converged search may leave


def lbfgs(search: Search, tolerance: float) -> None:
    """Run L-BFGS-B (Byrd, Lu, Nocedal and Zhu 1995) in rounds, measuring the scaling anew between them.

    A smooth round that gains little shows curvature off the diagonal, so Newton steps follow if they can be had.
    """
    length, stalls, curvature = _SHORTEST_ROUND, 0, search.curvature
    while search.budget.left > 0 and search.residual(tolerance) > tolerance and stalls < _STALLS:
        if curvature and curvature.in_use:
            newton(search, curvature, tolerance)
            if curvature.in_use:
                return
            continue
        search.recentre()
        slope, promised = search.slope(), search.residual(tolerance) ** 2 / 2
        smooth = _round(search, tolerance, min(length, search.budget.left))
        if not smooth:
            _cross_kinks(search, tolerance)
        if search.residual(tolerance) <= tolerance:
            return
        # Another round at this rate would not finish either.
        if curvature and smooth and search.slope() ** 2 > slope * tolerance:
            curvature.take_up()
        # At a jump the gradient keeps promising a gain that no step delivers.
        stalls = stalls + 1 if -search.best.loss < max(tolerance**2, promised * (not smooth)) / 10 else 0
        search.rescale()
        length = min(2 * length, _LONGEST_ROUND)


def _round(search: Search, tolerance: float, iterations: int) -> bool:
    """Return whether the line searches kept making progress."""
    origin, box = search.best, search.box
    # L-BFGS-B's first step has unit length; in these units that is a Newton step.
    unit = float(np.linalg.norm(search.projected(origin.gradient)))
    scale = search.scale * unit
    lower, upper = (box.lower - origin.x) / scale, (box.upper - origin.x) / scale

    def loss(z: np.ndarray) -> tuple[float, np.ndarray]:
        x = np.where(z <= lower, box.lower, np.where(z >= upper, box.upper, box.clip(origin.x + z * scale)))
        point = search.evaluate(x)
        if point is None:
            # SciPy cannot handle NaN, so show it a parabola that rises there and it steps back.
            # It has the best point's slope at one end and −3 times that at the other, so its minimum is at a quarter.
            best = search.best
            rise = abs(best.gradient @ (x - best.x))
            return (best.loss + rise) / unit**2, -3 * best.gradient * scale / unit**2
        return point.loss / unit**2, point.gradient * scale / unit**2

    def after_iteration(_: np.ndarray) -> None:
        search.budget.spend()
        if len(scale) <= FEW and search.residual(tolerance) <= tolerance:
            raise StopIteration

    options = {
        "maxiter": iterations,
        "maxfun": 3 * iterations + 20,  # a smooth line search needs about one; more means a kink
        "ftol": 0.0,  # only the gradient can tell that late years have converged
        "gtol": tolerance / unit,
        "maxcor": _MEMORY,
    }
    outcome = minimize(
        loss,
        np.zeros_like(scale),
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(lower, upper),
        options=options,
        callback=after_iteration,
    )
    return outcome.nit >= iterations


def _cross_kinks(search: Search, tolerance: float) -> None:
    """Take proximal bundle steps (Kiwiel 1990), which land on a kink where a line search only circles it."""
    reach = 1.0
    for _ in range(30):  # fewer than the search remembers, so that no plane is lost meanwhile
        if search.budget.left <= 0 or search.residual(tolerance) <= tolerance:
            return
        search.budget.spend()
        if search.evaluate(search.box.clip(search.best.x + search.bundle(reach)[0] * search.scale)) is None:
            reach /= 10


def hessian(search: Search) -> np.ndarray | None:
    """Return the scaled Hessian at the best point, by differences wide enough to span small kinks."""
    x, columns = search.best.x, []
    # 2e-4 is far beyond the distance at which a search counts as converged, and 5 % stays near the point.
    for step in np.diag(np.minimum(2e-4 * search.scale, 0.05 * search.box.size(x))):
        above, below = search.box.clip(x + step), search.box.clip(x - step)
        width = ((above - below) / search.scale).sum()
        columns.append((search.loss(above)[1] - search.loss(below)[1]) * search.scale / (width or 1))
    matrix = (np.array(columns) + np.array(columns).T) / 2
    if not np.isfinite(matrix).all():
        return None
    values, vectors = np.linalg.eigh(matrix)
    # Made positive definite as in Nocedal and Wright, Numerical Optimization, 3.4. Scaled curvatures are near 1.
    return (vectors * np.maximum(abs(values), 1e-4)) @ vectors.T


def polish(search: Search, matrix: np.ndarray, tolerance: float) -> None:
    """Take Newton steps with a Hessian from a smaller sample, corrected by BFGS updates."""
    for _ in range(8):  # Newton steps converge in a few or not at all; then L-BFGS-B takes over
        before = search.best
        free = search.projected(before.gradient) != 0
        step = np.zeros_like(before.x)
        step[free] = -np.linalg.solve(matrix[np.ix_(free, free)], (before.gradient * search.scale)[free])
        # Along a valley the slope is small while the optimum is still far, which Newton's step shows.
        if search.budget.left <= 0 or -step @ (before.gradient * search.scale) <= tolerance**2:
            return
        search.budget.spend()
        after = search.evaluate(search.box.clip(before.x + step * search.scale))
        if after is None:
            return
        moved, change = (after.x - before.x) / search.scale, (after.gradient - before.gradient) * search.scale
        if moved @ change <= 0:  # without positive curvature the update would lose definiteness
            return
        image = matrix @ moved
        matrix = matrix + np.outer(change, change) / (moved @ change) - np.outer(image, image) / (moved @ image)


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


METHODS = {"lbfgs": lbfgs, "adam": adam}
