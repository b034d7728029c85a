"""The table and the figure that set models side by side."""

import math
import textwrap
from collections.abc import Mapping

import pandas as pd
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.figure import Figure

import iamkit
from iamkit.plot import axes
from iamkit_equity_study._basis import LOAN_TERM
from iamkit_equity_study._cases import LIMIT
from iamkit_equity_study._figures import CASE_COLORS
from iamkit_equity_study._findings import LABELS, Findings

_LINES = {"deterministic": ("Without funding", "-"), "deterministic_funded": ("With funding", "--")}
_MOST_COLUMNS = 5


def add_verdicts(report: iamkit.Report, claims: Mapping[str, pd.DataFrame]) -> None:
    table = next(iter(claims.values()))[["Claim of the paper", "Test"]]
    table = pd.concat([table, *(own["Verdict"].rename(label) for label, own in claims.items())], axis=1)
    caption = "The paper makes its claims for DICE-2016R. Each model's own table below has the numbers and the reasons."
    report.add_table("claims", "", table, caption)


def add_burdens(report: iamkit.Report, findings: Mapping[str, Findings]) -> None:
    caption = (
        "Discounted cost over discounted GDP across a lifetime, under deterministic rates and the optimal ramp or the "
        f"fixed pathway. Funding pays for abatement with loans of up to {LOAN_TERM} years. The dotted line marks 3 %. "
        "Where a pathway's published runs end, all later years are an extension, which the model's section describes."
    )
    report.add_figure("burden_by_model", "Burden by generation on each model", *_burdens(findings), caption)


def _burdens(findings: Mapping[str, Findings]) -> tuple[Figure, list[xr.Dataset]]:
    rows = math.ceil(len(findings) / _MOST_COLUMNS)
    columns = math.ceil(len(findings) / rows)
    figure = Figure(figsize=(max(7.5, 2.2 * columns), 2 * rows + 1.2), layout="constrained")
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    shown = []
    handles: dict[str, Artist] = {}
    for ax, (label, own) in zip(panels, findings.items(), strict=False):
        axes(ax)
        cases = own.sound(*_LINES)
        for case in cases:
            burden, (name, style) = own.one(case)["cohort_burden"], _LINES[case]
            color = CASE_COLORS[LABELS[case]]
            (handles[name],) = ax.plot(burden["birth_year"], 100 * burden, style, color=color, linewidth=1.8)
        if (last := own.basis.last_published) < (latest := own.world["birth_year"].values[-1]):
            handles["Born after the published runs end"] = ax.axvspan(
                last, latest, color="0.5", alpha=0.12, linewidth=0
            )
        ax.axhline(100 * LIMIT, color="0.3", linewidth=0.8, linestyle=":")
        title = "\n".join(textwrap.fill(part, 26) for part in label.split(", ", 1))
        ax.set_title(title, loc="left", fontsize=9, parse_math=False)
        ax.tick_params(labelsize=8, labelbottom=True)
        ax.locator_params(axis="x", nbins=4, steps=[1, 5, 10])
        shown.append(own.of(*cases)[["cohort_burden"]].reset_coords(drop=True).expand_dims(model=[label]))
    for ax in panels[len(findings) :]:
        ax.remove()
    panels[0].set_ylim(bottom=min(0, panels[0].get_ylim()[0]))
    figure.supxlabel("Year of birth", fontsize=10)
    figure.supylabel("Lifetime cost (% of GDP)", fontsize=10)
    figure.legend(handles.values(), handles, loc="outside upper center", ncols=3, frameon=False)
    return figure, shown
