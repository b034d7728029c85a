"""Runs a study file and writes its report."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from iamkit._analysis.compare import compare, tabulate
from iamkit._analysis.iamc import export_iamc
from iamkit._analysis.unused_axes import SweepResults, warn_of_unused_axes
from iamkit._basics.units.labels import WORLD
from iamkit._files.disk import PathLike, as_path
from iamkit._scenario.scenario import assembly_of
from iamkit._study.cases import CaseResults, run_cases
from iamkit._study.config.study_file import StudyFile, SweepCases, read_study
from iamkit._study.report.document import Report
from iamkit._study.report.finding import finding
from iamkit.plot import COLORS, series

if TYPE_CHECKING:
    from dask.distributed import Client

_MAX_LEGEND_ENTRIES = 28  # as many as there are distinct line styles
_LONG_LABEL = 24  # characters


def run_study(
    path: PathLike, out: PathLike, *, paths: int | None = None, seed: int | None = None, client: Client | None = None
) -> pd.DataFrame:
    """Run a study file, write its cases, figures and `report.html` to `out`, and return the summary table.

    Args:
        path: The study file, in TOML.
        out: The folder to write to. The cases go to its subfolder `cases`, and those already finished there are not
            run again.
        paths: The number of Monte Carlo paths, in place of the file's.
        seed: The seed of the random draws, in place of the file's.
        client: A `dask.distributed.Client` that runs the cases; see `run_cases`.

    Returns:
        The summary table of the report, with a row for each case. The units are in the names of the columns, and
        those of welfare and its standard error in `attrs["units"]`.

    Raises:
        IamkitError: The study file has a mistake, or the folder cannot be written to; nothing has run then. Or some
            cases failed; the report is then written first, from the others.
    """
    overrides = {key: value for key, value in {"paths": paths, "seed": seed}.items() if value is not None}
    study = read_study(path, overrides)
    with Report(out, study.title, study.description) as report:
        results = run_cases(study.cases, as_path(out) / "cases", client=client)
        comparisons = _compare_by_model(study, results)
        summary = _summary_table(comparisons)
        _fill_report(report, study, results, comparisons, summary)
        sweeps = [sweep for sweep in study.sweeps if sweep.axes and sweep.model_name in comparisons]
        warn_of_unused_axes(_sweep_results(sweep, comparisons[sweep.model_name]) for sweep in sweeps)
        report.write()
    results.check()
    return summary


def _compare_by_model(study: StudyFile, results: CaseResults) -> dict[str, xr.Dataset]:
    """Compare the finished cases of each model among themselves, since each has its own welfare scale and money."""
    comparisons = {}
    for model_name, case_names in study.cases_by_model.items():
        finished = results._subset(case_names)
        if finished:
            comparisons[model_name] = compare(finished, bands=())
    return comparisons


def _summary_table(comparisons: dict[str, xr.Dataset]) -> pd.DataFrame:
    tables = [tabulate(comparison) for comparison in comparisons.values()]
    summary = pd.concat([pd.DataFrame(), *tables], ignore_index=True)  # the empty table is for when no case finished
    summary.attrs["units"] = {"Welfare": "utils", "Standard error": "utils"}
    return summary


def _fill_report(
    report: Report, study: StudyFile, results: CaseResults, comparisons: dict[str, xr.Dataset], summary: pd.DataFrame
) -> None:
    """Add the part "Finding", with the first figure, and the part "Detail", with the tables and the other figures."""
    plotted = [variable for variable in study.figures if any(variable in data for data in comparisons.values())]
    main_variable = plotted[0] if plotted else None
    report.add_part("Finding", *finding(comparisons, summary, main_variable, len(results.errors)))
    if main_variable is not None:
        _add_figure(report, main_variable, comparisons)

    report.add_part("Detail")
    if results.errors:
        report.add_table("failures", "Failed cases", pd.DataFrame(results.errors.items(), columns=["Case", "Reason"]))
    if comparisons:
        caption = (
            "World figures; means over paths in stochastic cases. The consumption equivalent is the welfare gain over "
            "the first case of the same model, and is blank where grid, discounting or preferences differ."
        )
        report.add_table("summary", "Summary", summary, caption)
        for variable in plotted[1:]:
            _add_figure(report, variable, comparisons)
        has_whole_years = all((case.scenario.grid.years % 1 == 0).all() for case in study.cases.values())
        if has_whole_years:  # the IAMC format has no other dates
            export_iamc(results, report._files.reserve("iamc.csv"))
    _add_settings(report, study, results)


def _sweep_results(sweep: SweepCases, comparison: xr.Dataset) -> SweepResults:
    """Reshape the cases of a sweep to one dimension for each axis, as `iamkit.sweep` returns them."""
    names = list(sweep.cases)
    sizes = {path: len(node.expect(list)) for path, node in sweep.axes.items()}
    coordinates = {path: np.arange(size) for path, size in sizes.items()}
    case_numbers = xr.DataArray(np.arange(len(names)).reshape(*sizes.values()), coordinates)

    data = comparison.reset_coords(drop=True).drop_vars(["consumption_equivalent", *sizes], errors="ignore")
    succeeded = np.isin(names, comparison["scenario"])
    data = data.reindex(scenario=names).assign(succeeded=("scenario", succeeded))
    data = data.isel(scenario=case_numbers)

    first_case = sweep.cases[names[0]]
    warning_prefixes = {path: f"{node.location}: " for path, node in sweep.axes.items()}
    return SweepResults(data, warning_prefixes, assembly_of(first_case.scenario), first_case.optimize)


def _add_figure(report: Report, variable: str, comparisons: dict[str, xr.Dataset]) -> None:
    """Add a figure of one variable's world values, with a panel for each model that has the variable."""
    band = f"{variable}_band"
    panels = {}
    for model_name, comparison in comparisons.items():
        if variable in comparison:
            data = comparison[[name for name in (variable, band) if name in comparison]]
            panels[model_name] = data.sel(region=WORLD, drop=True) if "region" in data.dims else data
    figure = _draw_panels(variable, panels)

    datasets = list(panels.values())
    title = datasets[0][variable].attrs["long_name"]
    has_bands = any(band in data for data in datasets)
    caption = "Lines are means over paths, and bands span the 10th to 90th percentile." if has_bands else ""
    report.add_figure(variable, title, figure, datasets, caption)


def _draw_panels(variable: str, panels: dict[str, xr.Dataset]) -> Figure:
    """Draw a panel for each model, with a line for each case. A variant has the same style in every panel."""
    labels_by_model = {
        model_name: [_variant_label(case_name, model_name) for case_name in data["scenario"].values]
        for model_name, data in panels.items()
    }
    variants = list(dict.fromkeys(label for labels in labels_by_model.values() for label in labels))
    colors = dict(zip(variants, COLORS, strict=False)) if len(variants) <= len(COLORS) else None

    columns = min(len(panels), 2)
    rows = math.ceil(len(panels) / columns)
    height = 3.4 * rows + 0.6 + 0.12 * min(len(variants), _MAX_LEGEND_ENTRIES)  # inches, with room for the legend
    figure = Figure(figsize=(10, height), layout="constrained")
    lines: dict[str, Line2D] = {}
    for number, (model_name, data) in enumerate(panels.items(), start=1):
        by_variant = data.assign_coords(scenario=labels_by_model[model_name])
        if colors is None:  # the style then follows a line's position, which must be the same in every panel
            by_variant = by_variant.reindex(scenario=variants)
        ax = series(by_variant, variable, ax=figure.add_subplot(rows, columns, number), colors=colors, legend=False)
        ax.set_title(model_name, loc="left", parse_math=False)
        lines |= {str(line.get_label()): line for line in ax.get_lines()}
    if 1 < len(variants) <= _MAX_LEGEND_ENTRIES:
        legend_columns = 2 if max(map(len, variants)) > _LONG_LABEL else 4
        figure.legend(lines.values(), lines.keys(), loc="outside lower center", ncols=legend_columns, frameon=False)
    return figure


def _variant_label(case_name: str, model_name: str) -> str:
    """Return the name of a case without that of its model, which is the title of the panel."""
    return str(case_name).removeprefix(model_name).removeprefix(", ") or "all"


def _add_settings(report: Report, study: StudyFile, results: CaseResults) -> None:
    """Add a table with the scenario, the random draws and the solver's message of each finished case."""
    rows = []
    for name, result in results.items():
        attributes = result.data.attrs
        if "paths" in attributes:
            draws = f"{attributes['paths']:,} paths, seed {attributes['seed']}"
        else:
            draws = "deterministic"
        solver_message = result.solver.message if result.solver else "Simulated."
        rows.append((name, str(study.cases[name].scenario), draws, solver_message))
    report.add_table("settings", "Settings", pd.DataFrame(rows, columns=["Case", "Scenario", "Draws", "Solver"]))
