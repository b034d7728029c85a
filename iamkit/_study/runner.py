"""Runs a study file and writes its report."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from iamkit._analysis.compare import compare, tabulate
from iamkit._analysis.iamc import export_iamc
from iamkit._analysis.stacking import WORLD
from iamkit._analysis.unused_axes import SweepResults, warn_of_unused_axes
from iamkit._files.disk import PathLike, as_path
from iamkit._scenario.scenario import assembly_of
from iamkit._study.cases import CaseResults, run_cases
from iamkit._study.config.study_file import StudyFile, SweepCases, read_study
from iamkit._study.report.document import Report
from iamkit._study.report.finding import finding
from iamkit.plot import COLORS, series

_MAX_LINES = 28  # as many as there are distinct line styles


def run_study(
    path: PathLike, out: PathLike, *, paths: int | None = None, seed: int | None = None, client: Any = None
) -> pd.DataFrame:
    """Run a study file, write its cases, figures and `report.html` to `out`, and return the summary table.

    Args:
        path: The TOML file.
        out: The folder. Cases already finished there are not run again.
        paths: The number of paths, in place of the file's.
        seed: The seed, in place of the file's.
        client: A Dask client; see `run_cases`.

    Raises:
        IamkitError: Some cases failed. The report is written first, from the others.
    """
    study = read_study(path, {key: value for key, value in {"paths": paths, "seed": seed}.items() if value is not None})
    with Report(out, study.title, study.description) as report:
        results = run_cases(study.cases, as_path(out) / "cases", client=client)
        summary = _fill(report, study, results)
        report.write()
    results.check()
    return summary


def _fill(report: Report, study: StudyFile, results: CaseResults) -> pd.DataFrame:
    # Each model has its own scale of welfare and its own money, so each is compared within itself.
    comparisons = {
        group: compare(finished, bands=())
        for group, names in study.groups.items()
        if (finished := results._among(names))
    }
    summary = pd.concat([pd.DataFrame(), *map(tabulate, comparisons.values())], ignore_index=True)
    summary.attrs["units"] = {"Welfare": "utils", "Standard error": "utils"}
    drawn = [variable for variable in study.figures if any(variable in data for data in comparisons.values())]
    report.add_part("Finding", *finding(comparisons, summary, next(iter(drawn), None), len(results.errors)))
    for variable in drawn[:1]:
        _add_figure(report, variable, comparisons)
    report.add_part("Detail")
    if results.errors:
        report.add_table("failures", "Failed cases", pd.DataFrame(results.errors.items(), columns=["Case", "Reason"]))
    if comparisons:
        caption = (
            "World figures; means over paths in stochastic cases. The consumption equivalent is the welfare gain over "
            "the first case of the same model, and is blank where grid, discounting or preferences differ."
        )
        report.add_table("summary", "Summary", summary, caption)
        for variable in drawn[1:]:
            _add_figure(report, variable, comparisons)
        if all((case.scenario.grid.years % 1 == 0).all() for case in study.cases.values()):
            export_iamc(results, report._outputs.reserve("iamc.csv"))
    _add_settings(report, study, results)
    sweeps = [sweep for sweep in study.sweeps if sweep.axes and sweep.group in comparisons]
    warn_of_unused_axes(_sweep_results(sweep, comparisons[sweep.group]) for sweep in sweeps)
    return summary


def _sweep_results(sweep: SweepCases, comparison: xr.Dataset) -> SweepResults:
    """Give the cases of a sweep the shape that `iamkit.sweep` would."""
    names = list(sweep.cases)
    sizes = {path: len(node.of(list)) for path, node in sweep.axes.items()}
    positions = np.arange(len(names)).reshape(*sizes.values())
    data = comparison.reset_coords(drop=True).drop_vars(["consumption_equivalent", *sizes], errors="ignore")
    data = data.reindex(scenario=names).assign(succeeded=("scenario", np.isin(names, comparison["scenario"])))
    data = data.isel(scenario=xr.DataArray(positions, {path: np.arange(size) for path, size in sizes.items()}))
    first = sweep.cases[names[0]]
    axes = {path: f"{node.place}: " for path, node in sweep.axes.items()}
    return SweepResults(data, axes, assembly_of(first.scenario), first.optimize)


def _add_figure(report: Report, variable: str, comparisons: dict[str, xr.Dataset]) -> None:
    panels = {}
    for group, data in comparisons.items():
        if variable in data:
            data = data[[name for name in (variable, f"{variable}_band") if name in data]]
            panels[group] = data.sel(region=WORLD, drop=True) if "region" in data.dims else data
    columns = min(len(panels), 2)
    rows = math.ceil(len(panels) / columns)
    variants = list(
        dict.fromkeys(_variant(name, group) for group, data in panels.items() for name in data["scenario"].values)
    )
    colors = dict(zip(variants, COLORS, strict=False)) if len(variants) <= len(COLORS) else None
    figure = Figure(figsize=(10, 3.4 * rows + 0.6 + 0.12 * min(len(variants), _MAX_LINES)), layout="constrained")
    handles: dict[str, Any] = {}
    for number, (group, data) in enumerate(panels.items(), start=1):
        named = data.assign_coords(scenario=[_variant(name, group) for name in data["scenario"].values])
        named = named.reindex(scenario=variants) if colors is None else named
        ax = series(named, variable, ax=figure.add_subplot(rows, columns, number), colors=colors, legend=False)
        ax.set_title(group, loc="left", parse_math=False)
        handles |= {str(line.get_label()): line for line in ax.get_lines()}
    if 1 < len(variants) <= _MAX_LINES:
        wide = max(map(len, variants)) > 24
        figure.legend(handles.values(), handles, loc="outside lower center", ncols=2 if wide else 4, frameon=False)
    title = next(iter(panels.values()))[variable].attrs["long_name"]
    bands = any(f"{variable}_band" in data for data in panels.values())
    caption = "Lines are means over paths, and bands span the 10th to 90th percentile." if bands else ""
    report.add_figure(variable, title, figure, list(panels.values()), caption)


def _variant(name: str, group: str) -> str:
    return str(name).removeprefix(group).removeprefix(", ") or "all"


def _add_settings(report: Report, study: StudyFile, results: CaseResults) -> None:
    rows = []
    for name in results:
        result = results[name]
        draws = (
            "{paths:,} paths, seed {seed}".format(**result.data.attrs)
            if "paths" in result.data.attrs
            else "deterministic"
        )
        rows.append(
            (name, str(study.cases[name].scenario), draws, result.solver.message if result.solver else "Simulated.")
        )
    report.add_table("settings", "Settings", pd.DataFrame(rows, columns=["Case", "Scenario", "Draws", "Solver"]))
