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
from iamkit_equity_study._conclusion import conclusion, conclusion_across
from iamkit_equity_study._figures import Shown, figures
from iamkit_equity_study._findings import Findings, gather
from iamkit_equity_study._overview import add_burdens, add_verdicts
from iamkit_equity_study._running import Runner
from iamkit_equity_study._subjects import Given, subjects

_CLAIMS = "The paper's claims"
_ON_CLAIMS = "Each verdict is computed from this run, by the test beside it. The paper makes its claims for DICE-2016R."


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
        if several:
            summary = _fill_for_several(report, found, prefixes, failed | unusable, adaptive)
        else:
            summary = _fill_for_one(report, next(iter(found.values())), unusable, adaptive)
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


def _fill_for_one(report: iamkit.Report, findings: Findings, absent: dict[str, str], adaptive: bool) -> pd.DataFrame:
    verdicts, (main, *others) = claims(findings, adaptive), figures(findings)
    report.add_part("Finding", *conclusion(findings, verdicts))
    _add_figures(report, "", [main])
    report.add_part(_CLAIMS)
    report.add_table("claims", "", verdicts, _ON_CLAIMS)
    report.add_part("Detail", tables.set_up(findings))
    _add_absent(report, absent)
    return _add_detail(report, "", findings, others)


def _fill_for_several(
    report: iamkit.Report, found: dict[str, Findings], prefixes: dict[str, str], absent: dict[str, str], adaptive: bool
) -> pd.DataFrame:
    verdicts = {label: claims(findings, adaptive) for label, findings in found.items()}
    report.add_part("Finding", *conclusion_across(found, verdicts, len(absent)))
    add_burdens(report, found)
    report.add_part("The paper's claims on each model")
    add_verdicts(report, verdicts)
    _add_absent(report, absent)
    summaries = []
    for label, findings in found.items():
        report.add_part(label, *conclusion(findings, verdicts[label]), tables.set_up(findings))
        main, *others = figures(findings)
        _add_figures(report, prefixes[label], [main])
        report.add_table(f"{prefixes[label]}claims", _CLAIMS, verdicts[label], _ON_CLAIMS)
        summaries.append(_among_others(label, findings, _add_detail(report, prefixes[label], findings, others)))
    summary = tables.with_units(pd.concat(summaries, ignore_index=True))
    report.add_part("Summary of all models")
    caption = "The summaries above in one table. Each model has its own scale of welfare."
    report.add_table("summary", "", summary, caption)
    return summary


def _among_others(label: str, findings: Findings, summary: pd.DataFrame) -> pd.DataFrame:
    year = tables.late_year(findings)
    table = summary.rename(columns={f"Cost in {year:g}": "Late cost"})
    table.insert(list(table).index("Late cost"), "Late year", year)
    table.insert(0, "Model", label)
    return table


def _add_absent(report: iamkit.Report, absent: dict[str, str]) -> None:
    if absent:
        report.add_table("left_out", "Models left out", pd.DataFrame(absent.items(), columns=["Model", "Reason"]))


def _add_figures(report: iamkit.Report, prefix: str, shown: list[Shown]) -> None:
    for exhibit, figure, data in shown:
        report.add_figure(prefix + exhibit.name, exhibit.title, figure, data, exhibit.caption)


def _add_detail(report: iamkit.Report, prefix: str, findings: Findings, shown: list[Shown]) -> pd.DataFrame:
    summary = tables.summary(findings)
    report.add_table(f"{prefix}summary", "Summary", summary, tables.summary_caption(findings))
    if findings.failures:
        failures = pd.DataFrame(findings.failures.items(), columns=["Case", "Reason"])
        report.add_table(f"{prefix}failures", "Failed cases", failures)
    _add_figures(report, prefix, shown)
    caption = "Policies are shown at their starting values. The ramp-time figures vary the first scenario."
    report.add_table(f"{prefix}settings", "Settings", tables.settings(findings), caption)
    return summary
