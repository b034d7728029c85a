"""Solves the seeded problems and checks each answer: `python tests/benchmarks/robustness.py [pattern ...]`.

A pattern is matched against `family/number` and against the grade, as in 'dice2016-*', '*/1' or 'barely-*'.
"""

import argparse
import contextlib
import signal
import statistics
import time
import warnings
from dataclasses import dataclass, field
from fnmatch import fnmatch

import numpy as np

import iamkit
import ipopt_models
from optimality import GAIN_TOLERANCE, LIMIT_TOLERANCE, Examiner
from problems import problems

GAP_TOLERANCE = 1e-8  # as a share of the welfare value of all output
NO_RIVAL = "Ipopt failed"
FURTHER_STARTS = ({"abatement_rate": 1.0}, {"abatement_rate": 0.6})


class Refuted(Exception):
    """The solver's answer did not stand up."""


@dataclass
class Verdict:
    name: str
    outcome: str = "FAILED"  # or "optimum", or "infeasible"
    seconds: float = 0.0
    iterations: int = 0
    gap: float | None = None  # by how much Ipopt's best optimum is better
    several: bool = False  # Ipopt and iamkit, or Ipopt's starts, ended at different optima
    warned: bool = False  # iamkit said that it had found several
    notes: list = field(default_factory=list)

    def __str__(self):
        return f"{self.outcome:<10} {self.seconds:6.2f} s {self.iterations:6} it  {'; '.join(self.notes)}"


def require(condition, complaint):
    if not condition:
        raise Refuted(complaint)


def in_sample(problem):
    """Ipopt gets every problem that it has a model for, but of RICE, where it is slow, one drawn for each family."""
    if problem.world.model == "rice":
        return problem.grade == "round" or problem.name.endswith("/0")
    return problem.world.in_ipopt


def check_optimum(problem, result, verdict, with_ipopt):
    examiner = Examiner(problem, result.scenario)
    welfare, at_limits, unit, missed, gain = examiner.assess()
    require(((examiner.lower <= examiner.x) & (examiner.x <= examiner.upper)).all(), "the policy is out of bounds")
    require(abs(welfare - result.welfare) <= 1e-10 * unit, f"welfare is {welfare}, not the reported {result.welfare}")
    require(missed <= LIMIT_TOLERANCE, f"a limit is missed by {missed:.1e}")
    verdict.notes.append(f"gain left {gain:.0e}")
    if with_ipopt and in_sample(problem):
        compare(problem, at_limits, unit, verdict)
    require(gain <= GAIN_TOLERANCE, "not an optimum")


def compare(problem, welfare, unit, verdict):
    starts = (None, *(FURTHER_STARTS if problem.world.compensation else ()))
    if not (values := [answer.value for answer in ipopt_models.optima(problem, starts)]):
        verdict.notes.append(NO_RIVAL)
        return
    verdict.gap = (max(values) - welfare) / unit
    verdict.several = np.ptp([*values, welfare]) > GAP_TOLERANCE * unit
    verdict.notes.append(f"gap to Ipopt {verdict.gap:+.0e}")
    if verdict.several:
        verdict.notes.append(f"DIFFERENT: ours {welfare:.10g}, Ipopt's {', '.join(f'{v:.10g}' for v in values)}")


def least_excess(problem):
    """Return the least excess that any policy has, from the stored edge or, for several limits, from Ipopt."""
    least = -problem.margin
    return least if least <= 0 or len(problem.limits) == 1 else ipopt_models.least_excess(problem, problem.limits)


def check_infeasible(problem, error, verdict):
    require(problem.margin is not None, "called infeasible, with no independent evidence")
    least, examiner = least_excess(problem), Examiner(problem, error.result.scenario)
    require(least > 0, f"called infeasible, but a policy meets the limit with {-least:.3g} to spare")
    excess = examiner.values(examiner.x)[1]
    verdict.notes.append(f"missed by {excess.max():.6g}, at best by {least:.6g}")
    reached = (excess + examiner.levels)[excess >= excess.max() - LIMIT_TOLERANCE]
    require(np.isclose(reached, error.closest, rtol=0, atol=2 * LIMIT_TOLERANCE).any(), f"`closest` is {error.closest}")
    require(abs(excess.max() - least) <= 0.01 * least + LIMIT_TOLERANCE, "the closest value is off by over 1 %")


@contextlib.contextmanager
def deadline(seconds):
    def give_up(*_):
        raise TimeoutError(f"no answer within {seconds:g} s of CPU time")

    signal.signal(signal.SIGPROF, give_up)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def examine(problem, with_ipopt=True, patience=0):
    """Solve a problem and judge the answer. Whatever goes wrong ends up in the verdict."""
    verdict, start = Verdict(problem.name), time.perf_counter()
    try:
        try:
            with deadline(patience), warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", iamkit.IamkitWarning)
                answer = result = problem.optimize()
        except (iamkit.InfeasibleError, iamkit.ConvergenceError) as error:
            answer, result = error, error.result
        finally:
            verdict.seconds = time.perf_counter() - start
        said = dict.fromkeys(str(warning.message).partition(". ")[0] for warning in caught)
        verdict.warned = any("local optima" in sentence for sentence in said)
        verdict.notes += [f"warns: {sentence}" for sentence in said]
        verdict.iterations = result.solver.iterations
        if isinstance(answer, iamkit.InfeasibleError):
            check_infeasible(problem, answer, verdict)
        elif answer is result:
            check_optimum(problem, result, verdict, with_ipopt)
        else:
            raise answer
        verdict.outcome = "optimum" if answer is result else "infeasible"
    except Exception as error:
        verdict.notes.append(f"{type(error).__name__}: {str(error).partition('. ')[0]}")
    return verdict


def summarise(verdicts):
    def named(chosen):
        return ", ".join(verdict.name for verdict in chosen) or "none"

    optima, infeasible, failed = ([v for v in verdicts if v.outcome == o] for o in ("optimum", "infeasible", "FAILED"))
    slowest, compared = max(verdicts, key=lambda v: v.seconds), [v for v in verdicts if v.gap is not None]
    print(
        f"\nSolved: {len(verdicts) - len(failed)} of {len(verdicts)} ({1 - len(failed) / len(verdicts):.1%}), "
        f"with {len(optima)} verified optima and {len(infeasible)} truly infeasible\nFailed: {named(failed)}\n"
        f"Slowest, with any compilation: {slowest.name}, {slowest.seconds:.1f} s; "
        f"median {statistics.median(v.seconds for v in verdicts):.2f} s"
    )
    several, single = [v for v in compared if v.several], [v for v in compared if not v.several]
    print(f"Compared with Ipopt: {len(compared)}; Ipopt failed on: {named(v for v in verdicts if NO_RIVAL in v.notes)}")
    for kind, group in (("one optimum", single), ("several optima", several)):
        if worst := max(group, key=lambda v: v.gap, default=None):
            print(f"With {kind}: {len(group)}; largest gap to Ipopt {worst.gap:.1e} of all output, in {worst.name}")
    print(
        f"Several optima, of which iamkit's is the best: {named(v for v in several if v.gap <= GAP_TOLERANCE)}\n"
        f"Several optima, of which Ipopt's is the best: {named(v for v in several if v.gap > GAP_TOLERANCE)}\n"
        f"Of these, without a warning: {named(v for v in several if v.gap > GAP_TOLERANCE and not v.warned)}"
    )
    return len(failed)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="*", default=["*"])
    parser.add_argument("--list", action="store_true", help="show the problems without solving them")
    parser.add_argument("--no-ipopt", action="store_true", help="skip the comparison with Ipopt")
    parser.add_argument("--patience", type=float, default=300, help="CPU seconds after which a solve has failed")
    options, verdicts = parser.parse_args(), []
    chosen = [
        p for p in problems().values() if any(fnmatch(p.name, x) or fnmatch(p.grade, x) for x in options.patterns)
    ]
    if not chosen:
        parser.error("no problem matches; see --list")
    for problem in chosen:
        if options.list:
            print(problem.name, problem.grade, problem.numbers, *(limit.plugin() for limit in problem.limits))
            continue
        verdicts.append(examine(problem, not options.no_ipopt, options.patience))
        print(f"{problem.name:<44} {problem.grade:<17} {verdicts[-1]}", flush=True)
    return bool(verdicts and summarise(verdicts))


if __name__ == "__main__":
    raise SystemExit(main())
