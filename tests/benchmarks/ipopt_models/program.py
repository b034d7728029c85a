"""A model as a sparse program: every state is an unknown, the Hessian is exact, and the start is a simulation."""

from typing import NamedTuple

import casadi
import numpy as np

from ipopt_models.common import repayments

POSITIVE = ("capital", "carbon", "growth", "level", "scaling")  # or else a power or logarithm fails


class Answer(NamedTuple):
    solved: bool
    value: float
    policy: dict
    iterations: int


def _symbols(examples):
    return {name: casadi.SX.sym(name, np.size(value)) for name, value in examples.items()}


def _stacked(parts):
    return casadi.vertcat(casadi.SX(0, 1), *parts)


def _columns(arrays):
    return np.vstack([np.reshape(array, (len(array), -1)).T for array in arrays])


class Program:
    """Maximises welfare within the problem's limits, or minimises the largest excess over those in `relaxed`.

    With `logarithms`, Ipopt works on those of the positive states. It needs that where capital runs down to nothing.
    """

    def __init__(self, model, problem, relaxed=(), logarithms=False, **options):
        self.model, count, funding = model, len(model.years), problem.world.funding
        self.controls = {name: [np.array(part, float) for part in parts] for name, parts in model.controls.items()}
        if problem.world.savings is not None:
            for part in self.controls["savings_rate"]:
                part[:] = problem.world.savings
        if problem.world.most_abatement is not None:
            self.controls["abatement_rate"][1] = np.minimum(
                model.controls["abatement_rate"][1], problem.world.most_abatement
            )
        nothing = 0 * self.controls["abatement_rate"][0][0]
        self.unknowns = model.unknowns | ({"spent": nothing} if funding else {})
        self.loans = repayments(problem, model) if funding else np.zeros((count, count))
        rows = model.rows | {"last": np.arange(count) == count - 1}
        self.rows = _columns(rows.values())

        row = _symbols({name: values[0] for name, values in rows.items()})
        state, unknown = _symbols(model.first), _symbols(self.unknowns)
        control = _symbols({name: parts[0][0] for name, parts in self.controls.items()})
        due = _symbols({"due": nothing} if funding else {})
        reported, following, gaps = model.step(row, state, control | unknown | due)
        groups = [_stacked(group.values()) for group in (unknown, state, control, due)]
        results = [_stacked(gaps[name] for name in unknown), _stacked(following[name] for name in state)]
        self.step = casadi.Function("step", [*groups, _stacked(row.values())], [*results, *reported.values()])
        self.names = np.array(
            [n for g in (unknown, state, control, due) for n, s in g.items() for _ in range(s.numel())]
        )
        self.ends = np.cumsum([0] + [group.numel() for group in groups])

        x = casadi.SX.sym("x", len(self.names), count)
        unknowns, states, controls, dues = casadi.vertsplit(x, self.ends.tolist())
        self.logs = np.flatnonzero(np.isin(self.names[slice(*self.ends[1:3])], POSITIVE) & logarithms).tolist()
        levels = casadi.SX(states)
        levels[self.logs, :] = casadi.exp(states[self.logs, :])
        gaps, following, *series = self.step.map(count)(unknowns, levels, controls, dues, self.rows)
        following[self.logs, :] = casadi.log(following[self.logs, :])
        series = dict(zip(reported, series, strict=True))
        equal = [gaps, states[:, 1:] - following[:, :-1]]
        if funding:
            equal.append(dues - unknowns[-dues.size1() :, :] @ casadi.sparsify(casadi.DM(self.loans.T)))
        equal, worst = _stacked(map(casadi.vec, equal)), casadi.SX.sym("worst", 1 if relaxed else 0)
        excesses = [
            casadi.vec(series[limit.variable] @ casadi.sparsify(casadi.DM(limit.picks(model.years).T)))
            - limit.level
            - (worst if limit in relaxed else 0)
            for limit in problem.limits
        ]
        self.sign = 1 if relaxed else -1
        loss = worst if relaxed else -series["utility"] @ (model.discount * model.length)
        program = {"x": casadi.vertcat(casadi.vec(x), worst), "f": loss, "g": casadi.vertcat(equal, *excesses)}
        # Relaxed bounds would let a power meet a negative abatement rate.
        options = {"print_level": 0, "sb": "yes", "bound_relax_factor": 0} | options
        settings = {"print_time": False, "show_eval_warnings": False, "ipopt": options}
        self.solver = casadi.nlpsol("program", "ipopt", program, settings)
        self.least = np.where(np.arange(program["g"].numel()) < equal.numel(), 0, -np.inf)
        self.start = self.simulate({})

    def simulate(self, policy):
        """Return all variables, a column for each step, under a policy. Controls it leaves out take their start."""
        controls = _columns(np.clip(policy.get(name, start), *ends) for name, (*ends, start) in self.controls.items())
        x = np.zeros((len(self.names), len(self.model.years)))
        unknown, state = np.hstack([[], *self.unknowns.values()]), np.hstack(list(self.model.first.values()))
        quiet = {"error_on_fail": False, "show_eval_warnings": False}
        step = casadi.rootfinder("step", "newton", self.step, quiet) if unknown.size else self.step
        for k in range(x.shape[1]):
            due = x[self.names == "spent"] @ self.loans[k]
            solved, following, *_ = step(unknown, state, controls[:, k], due, self.rows[:, k])
            unknown = solved.full().ravel()
            x[:, k], state = np.hstack([unknown, state, controls[:, k], due]), following.full().ravel()
        return x

    def solve(self, policy=None):
        start = self.start.copy() if policy is None else self.simulate(policy)
        lower, upper = np.full(start.shape, -np.inf), np.full(start.shape, np.inf)
        lower[np.isin(self.names, POSITIVE)] = 0
        states, controls = slice(*self.ends[1:3]), slice(*self.ends[2:4])
        start[states][self.logs], lower[states][self.logs] = np.log(start[states][self.logs]), -np.inf
        lower[states, 0] = upper[states, 0] = start[states, 0]
        lower[controls], upper[controls] = (_columns(parts[end] for parts in self.controls.values()) for end in (0, 1))
        x0, lbx, ubx = (
            np.append(array.ravel("F"), [worst] * (self.sign > 0))
            for array, worst in ((start, 0), (lower, -np.inf), (upper, np.inf))
        )
        answer = self.solver(x0=x0, lbx=lbx, ubx=ubx, lbg=self.least, ubg=0)
        x, stats = answer["x"].full().ravel()[: start.size].reshape(start.shape, order="F"), self.solver.stats()
        policy = {name: x[self.names == name].T.reshape(parts[0].shape) for name, parts in self.controls.items()}
        return Answer(stats["success"], self.sign * float(answer["f"]), policy, stats["iter_count"])
