"""DICE-2016R for CasADi and Ipopt: sparse, full-space, exact Hessian, started from a feasible simulation."""

import casadi
import numpy as np

from calibration import FIRST, SAVINGS, advance, calibrate


def build(annual, limit=None):
    """Return a function that solves the problem and gives its welfare."""
    dice = calibrate(1 if annual else 5)
    count, t = len(dice.t), dice.t
    rows = [{name: values[k] for name, values in dice.rows.items()} for k in range(count)]
    discount = np.exp(-0.015 * t) if annual else 1.015**-t
    late = t >= 450
    final = 0.3 * 0.104 / (0.104 + 0.004 * 0.45 + 0.015)
    # Columns: six states, abatement and savings. Ipopt removes the fixed ones.
    lower, upper = np.tile([1, 10, 10, 10, -5, -5, 0, 0.0], (count, 1)), np.full((count, 8), np.inf)
    upper[:, 6], upper[:, 7] = 1.0 if annual else np.where(t < 145, 1, 1.2), 1
    lower[:, 7], upper[:, 7] = (SAVINGS, SAVINGS) if annual else (np.where(late, final, 0), np.where(late, final, 1))
    lower[0, :7] = upper[0, :7] = (*FIRST, 0.03)

    start, state = np.empty((count, 8)), FIRST
    for k in range(count):
        start[k] = (*state, min(0.03 + t[k] / 100, 1), np.clip(0.25, lower[k, 7], upper[k, 7]))
        state = advance(dice, rows[k], state, *start[k, 6:], pow, np.log)[2]

    x = casadi.SX.sym("x", 8, count)
    welfare, gaps, shares = 0, [], []
    for k in range(count):
        *state, abatement, savings = casadi.vertsplit(x[:, k])
        utility, share, following = advance(dice, rows[k], state, abatement, savings, pow, casadi.log)
        welfare += utility * discount[k] * dice.step
        gaps += [x[:6, k + 1] - casadi.vertcat(*following)] if k + 1 < count else []
        shares += [share] if limit else []
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    problem = {"x": casadi.vec(x), "f": -welfare, "g": casadi.vertcat(*gaps, *shares)}
    solver = casadi.nlpsol("dice", "ipopt", problem, options)
    equal = [0] * (6 * len(gaps))
    bounds = {"lbg": equal + [-np.inf] * len(shares), "ubg": equal + [limit] * len(shares)}

    def solve():
        answer = solver(x0=start.ravel(), lbx=lower.ravel(), ubx=upper.ravel(), **bounds)
        assert solver.stats()["success"]
        return -float(answer["f"])

    return solve
