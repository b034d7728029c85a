"""Runs the study on each model and writes its report."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

import iamkit
from iamkit import IamkitError, IamkitWarning
from iamkit_equity_study import _tables as tables
from iamkit_equity_study._basis import basis_of
from iamkit_equity_study._cases import Options, plan_cases
from iamkit_equity_study._claims import claims
from iamkit_equity_study._figures import figures
from iamkit_equity_study._findings import Findings, gather
from iamkit_equity_study._overview import add_overview
from iamkit_equity_study._running import Runner
from iamkit_equity_study._subjects import Given, subjects


def run(
    out: str | os.PathLike[str],
    *,
    model: Given | Sequence[Given] | Mapping[str, Given] = "dice2016",
    paths: int = 10_000,
    seed: int = 0,
    client: Any = None,
    all_paths: bool = False,
    adaptive: bool = False,
) -> pd.DataFrame:
    """Intergenerational equity under random rates, funding and default compensation (Fries and Quante 2025).

    Writes each case as NetCDF, each figure as PNG, PDF and CSV, and `report.html`. Returns the summary table,
    which has a column `Model` if there are several.

    Args:
        out: The folder. Cases already finished there are not run again.
        model: A registered name, an IAMC file, a model or a `Scenario`; or a list of these, or a dict by label.
            Settings may follow a name or a file, as in `"dice2016,climate=fair"` or `"runs.csv,reference=Base"`.
        paths: The number of paths of the stochastic cases.
        seed: The seed of their draws.
        client: A Dask client; see `iamkit.run_cases`.
        all_paths: Whether the stochastic cases save cost per GDP and the short rate for every path and date.
        adaptive: Whether to add the best response to rates, `iamkit.Adaptive`, which takes long to fit.

    Raises:
        IamkitError: A model failed. The report is written first, from the others.
    """
    named, options = subjects(model), Options(paths=paths, seed=seed, all_paths=all_paths, adaptive=adaptive)
    usable = {stem: (one.label, one.given) for stem, one in named.items() if one.given is not None}
    unusable = {one.label: one.unusable for one in named.values() if one.given is None}
    several = len(usable) > 1
    prefixes = {label: f"{stem}_" * several for stem, (label, _) in usable.items()}
    introduction = (
        "The experiments of Fries and Quante (arXiv:2312.07614v4), run on "
        f"{f'{len(usable)} models' if several else f'the model {next(iter(prefixes))}'}. "
        "Cost means total cost per unit of gross output, and regional models are shown as world totals."
    )
    if unusable:
        _warn(f"These pairs of runs are left out, for reasons that the report gives: {'; '.join(unusable)}.")
    found: dict[str, Findings] = {}
    failed: dict[str, str] = {}
    with iamkit.Report(out, "Intergenerational equity in climate mitigation", introduction) as report:
        for label, given in usable.values():
            try:
                found[label] = _study(label, given, options, Runner(Path(out) / "cases", prefixes[label], client))
            except Exception as error:
                if not several:
                    raise
                failed[label] = str(error) if isinstance(error, IamkitError) else f"{type(error).__name__}: {error}"
        if not found:
            raise IamkitError(f"No model could be studied.{_listed(failed)}")
        summary = _fill(report, found, prefixes, failed | unusable, adaptive)
        report.write()
    if failed:
        raise IamkitError(f"{len(failed)} of {len(usable)} models failed. The report has the others.{_listed(failed)}")
    return summary


def _warn(message: str) -> None:
    warnings.warn(message, IamkitWarning, stacklevel=3)


def _listed(reasons: Mapping[str, str]) -> str:
    return "".join(f"\n  {name}: {reason}" for name, reason in reasons.items())


def _study(label: str, given: iamkit.Model | iamkit.Scenario, options: Options, runner: Runner) -> Findings:
    plan = plan_cases(basis_of(given), options)
    runner.run(plan)
    findings = gather(plan, runner)
    if findings.failures:
        _warn(f"{label}: these cases failed, and no verdict rests on them.{_listed(findings.failures)}")
    return findings


def _fill(
    report: iamkit.Report, found: dict[str, Findings], prefixes: dict[str, str], absent: dict[str, str], adaptive: bool
) -> pd.DataFrame:
    verdicts = {label: claims(findings, adaptive) for label, findings in found.items()}
    if several := len(prefixes) > 1:
        add_overview(report, found, verdicts)
    if absent:
        report.add_table("left_out", "Models left out", pd.DataFrame(absent.items(), columns=["Model", "Reason"]))
    summaries = {label: tables.summary(findings) for label, findings in found.items()}
    for label, findings in found.items():
        _add_detail(report, prefixes[label], f"{label}: " * several, findings, summaries[label], verdicts[label])
    if not several:
        return next(iter(summaries.values()))
    summary = pd.concat(
        [_among_others(label, found[label], own) for label, own in summaries.items()], ignore_index=True
    )
    caption = "The summaries above in one table. Each model has its own scale of welfare."
    report.add_table("summary", "Summary of all models", summary, caption)
    return summary


def _among_others(label: str, findings: Findings, summary: pd.DataFrame) -> pd.DataFrame:
    year = tables.late_year(findings)
    table = summary.rename(columns={f"Cost in {year:g}": "Late cost"})
    table.insert(list(table).index("Late cost"), "Late year", year)
    table.insert(0, "Model", label)
    return table


def _add_detail(
    report: iamkit.Report, prefix: str, heading: str, findings: Findings, summary: pd.DataFrame, verdicts: pd.DataFrame
) -> None:
    caption = f"{tables.set_up(findings)} {tables.summary_caption(findings)}"
    report.add_table(f"{prefix}summary", f"{heading}Summary", summary, caption)
    caption = (
        "Each verdict is computed from this run, by the test beside it. The paper makes its claims for DICE-2016R."
    )
    report.add_table(f"{prefix}claims", f"{heading}The paper's claims", verdicts, caption)
    if findings.failures:
        failures = pd.DataFrame(findings.failures.items(), columns=["Case", "Reason"])
        report.add_table(f"{prefix}failures", f"{heading}Failed cases", failures)
    for exhibit, figure, data in figures(findings):
        report.add_figure(prefix + exhibit.name, heading + exhibit.title, figure, data, exhibit.caption)
    caption = "Policies are shown at their starting values. The ramp-time figures vary the first scenario."
    report.add_table(f"{prefix}settings", f"{heading}Settings", tables.settings(findings), caption)
