"""Runs the study and writes its report."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

import iamkit
from iamkit_equity_study._cases import PAPER_MODEL, base_scenario, cases, date_after
from iamkit_equity_study._claims import claims
from iamkit_equity_study._figures import add_figures
from iamkit_equity_study._findings import LABELS, Findings, gather


def run(
    out: str | os.PathLike[str], *, model: str = PAPER_MODEL, paths: int = 10_000, seed: int = 0, client: Any = None
) -> pd.DataFrame:
    """Intergenerational equity under random rates, funding and default compensation (Fries and Quante 2025).

    Writes each case as NetCDF, each figure as PNG, PDF and CSV, and `report.html`. Returns the summary table.

    Args:
        out: The folder. Cases already finished there are not run again.
        model: The registered name of the model.
        paths: The number of paths of the stochastic cases.
        seed: The seed of their draws.
        client: A Dask client; see `iamkit.run_cases`.
    """
    introduction = (
        f"The experiments of Fries and Quante (arXiv:2312.07614v4), run on the model {model}. "
        "Cost means total cost per unit of gross output, and regional models are shown as world totals."
    )
    base = base_scenario(model)
    planned = cases(base, paths, seed)
    with iamkit.Report(out, "Intergenerational equity in climate mitigation", introduction) as report:
        results = iamkit.run_cases(planned, Path(out) / "cases", client=client)
        results.check()
        summary = _fill(report, gather(results), base, planned, model)
        report.write()
    return summary


def _fill(
    report: iamkit.Report, findings: Findings, base: iamkit.Scenario, planned: dict[str, iamkit.Case], model: str
) -> pd.DataFrame:
    summary = _summary(findings, date_after(base, 200))
    report.add_table(
        "summary",
        "Summary",
        summary,
        "Costs are in % of GDP, as paid unless stated, and are means over paths in the stochastic cases. The gain is "
        "the consumption equivalent of welfare against the first row. Peaks are those up to "
        f"{findings.shown_years.stop:g}, and cohorts are those born up to 2200. The 10 % surcharge is a step, which "
        "has several local optima; its row shows the one reached from the default start.",
    )
    caption = "Each verdict is computed from this run, by the test beside it."
    caption += " The paper makes its claims for DICE-2016R only." * (model != PAPER_MODEL)
    report.add_table("claims", "The paper's claims", claims(findings), caption)
    add_figures(report, findings)
    settings = [
        (
            LABELS.get(name, name),
            str(case.scenario),
            f"{case.paths:,} paths, seed {case.seed}" if case.paths else "deterministic",
        )
        for name, case in planned.items()
        if name in LABELS
    ]
    caption = "Policies are shown at their starting values. The two ramp-time figures vary the first scenario."
    report.add_table("settings", "Settings", pd.DataFrame(settings, columns=["Case", "Scenario", "Draws"]), caption)
    return summary


def _summary(findings: Findings, year: float) -> pd.DataFrame:
    data = findings.world.sel(year=findings.shown_years)
    columns = {
        "Variant": data["scenario"],
        "Policy": list(findings.policies.values()),
        "Welfare": data["welfare"],
        "Gain (%)": 100 * data["consumption_equivalent"],
        "Peak cost": 100 * data["cost_per_gdp"].max("year"),
        "Peak before surcharge": 100 * data["base_cost_per_gdp"].max("year"),
        f"Cost in {year:g}": 100 * findings.world["cost_per_gdp"].sel(year=year),
        "Worst cohort": 100 * data["worst_cohort_burden"],
        "Cohort Gini": data["cohort_gini"],
    }
    if "failed_paths" in data:
        columns["Failed paths"] = data["failed_paths"].fillna(0)
    return pd.DataFrame(columns)
