"""L-BFGS-B, in rounds."""

from __future__ import annotations

import numpy as np
from scipy.optimize import Bounds, minimize

from iamkit._solver.unconstrained.hessian import FEW
from iamkit._solver.unconstrained.newton import newton
from iamkit._solver.unconstrained.search import Search

_SHORTEST_ROUND, _LONGEST_ROUND = 30, 500  # curvature changes fastest at first, but a new scaling forgets the memory
_STALLS = 3  # rounds without gain, each under a new scaling, before giving up
_MEMORY = 20  # the top of the range that Byrd et al. advise, since a gradient costs more than the algebra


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
