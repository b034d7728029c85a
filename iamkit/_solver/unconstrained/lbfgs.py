"""L-BFGS-B (Byrd, Lu, Nocedal and Zhu 1995), the default method, with bundle steps where it meets a kink."""

from __future__ import annotations

import numpy as np
from scipy.optimize import Bounds, minimize

from iamkit._solver.unconstrained.convergence import bundle_step
from iamkit._solver.unconstrained.hessian import FEW_PARAMETERS
from iamkit._solver.unconstrained.newton import newton
from iamkit._solver.unconstrained.search import Search

# Iterations in a round. Rounds grow, since curvature changes fastest at first but a new scaling erases the memory.
_SHORTEST_ROUND = 30
_LONGEST_ROUND = 500
_MAX_STALLS = 3  # rounds without gain, each under a new scaling, before giving up
_MEMORY = 20  # the top of the range that Byrd et al. advise, since a gradient costs more than the algebra
_MAX_BUNDLE_STEPS = 30  # fewer than the search remembers, so that no tangent plane is lost meanwhile


def lbfgs(search: Search, tolerance: float) -> None:
    """Run L-BFGS-B in rounds, and estimate the scaling anew between them.

    A smooth round that gains little shows curvature off the diagonal, so Newton steps follow if they are available.
    """
    hessian_state = search.hessian_state
    round_length = _SHORTEST_ROUND
    stalls = 0
    while search.budget.left > 0 and search.residual(tolerance) > tolerance and stalls < _MAX_STALLS:
        if hessian_state is not None and hessian_state.in_use:
            newton(search, hessian_state, tolerance)
            if hessian_state.in_use:
                return
            continue  # Newton's method has given up

        search.recentre()
        norm_before = search.gradient_norm()
        predicted_gain = search.residual(tolerance) ** 2 / 2
        smooth = _run_round(search, tolerance, min(round_length, search.budget.left))
        if not smooth:
            _take_bundle_steps(search, tolerance)
        if search.residual(tolerance) <= tolerance:
            return

        # Another round at this rate would not finish either.
        if hessian_state is not None and smooth and search.gradient_norm() ** 2 > norm_before * tolerance:
            hessian_state.enable()
        # At a jump the gradient keeps predicting a gain that no step delivers.
        expected_gain = tolerance**2 if smooth else max(tolerance**2, predicted_gain)
        gain = -search.best.loss
        stalls = stalls + 1 if gain < expected_gain / 10 else 0
        search.rescale()
        round_length = min(2 * round_length, _LONGEST_ROUND)


def _run_round(search: Search, tolerance: float, iterations: int) -> bool:
    """Run SciPy's L-BFGS-B under the current scaling. Return whether its line searches made progress to the end."""
    origin, box = search.best.x, search.box
    # L-BFGS-B's first step has unit length; in these units that is a Newton step.
    unit = float(np.linalg.norm(search.projected_gradient()))
    scale = search.scale * unit
    lower = (box.lower - origin) / scale
    upper = (box.upper - origin) / scale

    def scaled_loss(z: np.ndarray) -> tuple[float, np.ndarray]:
        # A scaled point on its bound must land exactly on the bound, whatever the rounding.
        x = box.clip(origin + z * scale)
        x = np.where(z >= upper, box.upper, x)
        x = np.where(z <= lower, box.lower, x)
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
        if len(scale) <= FEW_PARAMETERS and search.residual(tolerance) <= tolerance:
            raise StopIteration

    options = {
        "maxiter": iterations,
        "maxfun": 3 * iterations + 20,  # a smooth line search needs about one; more means a kink
        "ftol": 0.0,  # only the gradient can tell that late years have converged
        "gtol": tolerance / unit,
        "maxcor": _MEMORY,
    }
    result = minimize(
        scaled_loss,
        np.zeros_like(scale),
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(lower, upper),
        options=options,
        callback=after_iteration,
    )
    return result.nit >= iterations


def _take_bundle_steps(search: Search, tolerance: float) -> None:
    """Take proximal bundle steps (Kiwiel 1990), which land on a kink where a line search only circles it."""
    proximal_parameter = 1.0
    for _ in range(_MAX_BUNDLE_STEPS):
        if search.budget.left <= 0 or search.residual(tolerance) <= tolerance:
            return
        search.budget.spend()
        step = bundle_step(search.best, search.recent, search.box, search.scale, proximal_parameter).step
        point = search.evaluate(search.box.clip(search.best.x + step * search.scale))
        if point is None:
            proximal_parameter /= 10
