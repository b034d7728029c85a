"""One model's summary and settings."""

import pandas as pd

from iamkit_equity_study._cases import LIMIT
from iamkit_equity_study._certain_claims import SLACK
from iamkit_equity_study._findings import LABELS, Findings

_AIMING_AT_THE_LIMIT = ("deterministic_limited", "stochastic_limited", "as_written")


def late_year(findings: Findings) -> float:
    years = findings.basis.scenario.grid.years
    return findings.basis.date_after(200) or float(years[years <= findings.basis.last_shown][-1])


def summary(findings: Findings) -> pd.DataFrame:
    data, year = findings.world.sel(year=findings.shown_years), late_year(findings)
    cases = [case for case in LABELS if case in findings.policies]
    paid, before = (data[name].max("year").values for name in ("cost_per_gdp", "base_cost_per_gdp"))
    columns = {
        "Variant": data["scenario"],
        "Policy": [findings.describe_policy(case) for case in cases],
        "Welfare": data["welfare"],
        "Gain (%)": 100 * data["consumption_equivalent"],
        "Peak cost": 100 * paid,
        "Peak before surcharge": 100 * before,
        f"Cost in {year:g}": 100 * data["cost_per_gdp"].sel(year=year),
        "Worst cohort": 100 * data["cohort_burden"].max("birth_year"),
        "Cohort Gini": data.get("cohort_gini", float("nan")),
    }
    if "failed_paths" in data:
        columns["Failed paths"] = data["failed_paths"].fillna(0)
    return with_units(pd.DataFrame(columns | {"Aim of 3 %": list(map(_aim, cases, paid, before))}))


def with_units(summary: pd.DataFrame) -> pd.DataFrame:
    costs = [name for name in summary.columns if name.startswith(("Peak", "Cost in", "Late cost", "Worst"))]
    summary.attrs["units"] = {"Welfare": "utils"} | dict.fromkeys(costs, "% of GDP")
    return summary


def _aim(case: str, paid: float, before: float) -> str:
    if case not in _AIMING_AT_THE_LIMIT:
        return "–"
    return "met" if paid < LIMIT + SLACK else "missed as paid" if before < LIMIT + SLACK else "missed"


def summary_caption(findings: Findings) -> str:
    caption = (
        "Costs are as paid unless stated, and are means over paths in the stochastic cases. The gain is that of "
        "welfare over the first row, in % of consumption. Peaks are those up to "
        f"{findings.basis.last_shown:g}, and cohorts are those born up to {findings.world['birth_year'].values[-1]:g}. "
        "There is no Gini coefficient where a cohort gains."
    )
    if findings.basis.chooses:
        caption += (
            " T is the years to full abatement, and a0 + a1 × the short rate is the yearly rise in abatement."
            " “Tenfold above 3 %” multiplies the part of total cost above 3 % of GDP by 10, in each region. The 10 % "
            "surcharge is a step, which has several local optima; its row shows the best from several starts."
        )
    return caption + findings.ceiling_note


def set_up(findings: Findings) -> str:
    """Say what the study did with the model, and what the model says of itself."""
    basis = findings.basis
    said = ["Abatement is optimised." if basis.chooses else "The pathway is fixed."]
    if basis.held:
        said.append(f"Held at the model's own optimum: {', '.join(basis.held)}.")
    if basis.has_jumps:
        said.append("The model has jumps, so its optima are local.")
    notes = [f"{name.replace('_', ' ').capitalize()}: {note}" for name, note in basis.scenario.model.notes().items()]
    return " ".join([*said, *(note.rstrip(".") + "." for note in notes)])


def settings(findings: Findings) -> pd.DataFrame:
    rows = [
        (label, str(case.scenario), f"{case.paths:,} paths, seed {case.seed}" if case.paths else "deterministic")
        for name, label in LABELS.items()
        if (case := findings.cases.get(name))
    ]
    return pd.DataFrame(rows, columns=["Case", "Scenario", "Draws"])
