"""The page, and the finding that a study file's report opens with."""

import re

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.image import imread

import iamkit
from iamkit._study.report.finding import finding

TABLE = pd.DataFrame({"Cost": [1.5], "Remark": ["<i>" * 30]})


def page(out, parts, tables):
    with iamkit.Report(out, "Title") as report:
        for part in parts:
            if part:
                report.add_part(part, f"About {part}.")
            for number in range(tables):
                report.add_table(f"table_{number}", f"Table {number}", TABLE)
        return report.write().read_text()


def test_the_contents_follow_the_first_part_and_reach_everything(tmp_path):
    for parts, tables in [(["<b>First", "Second"], 2), (["<b>First", "Second"], 16), ([""], 3)]:
        text = page(tmp_path, parts, tables)
        targets, links = re.findall(r' id="(.+?)"', text), re.findall(r'href="#(.+?)"', text)
        assert sorted(links) == sorted(targets[not parts[0] :])
        assert "<i>" not in text
        if parts[0]:
            assert text.index("About &lt;b&gt;First.") < text.index("<nav") < text.index("About Second.")


def test_units_show_in_the_head_and_leave_the_file_alone(tmp_path):
    table = TABLE.copy()
    table.attrs["units"] = {"Cost": "% of GDP"}
    report = iamkit.Report(tmp_path, "Title")
    report.add_table("costs", "Costs", table)
    assert ">Cost (% of GDP)</th>" in report.write().read_text()
    assert list(pd.read_csv(tmp_path / "costs.csv")) == ["Cost", "Remark"]


def found(failed=0, rates=(0.2, 0.5, 0.955), **columns):
    names = ["a", "b", "c"]
    meaning = {"units": "1", "long_name": "Abatement"}
    data = xr.Dataset(
        {"abatement_rate": (("year", "scenario"), [[0, 0, 0], rates], meaning)},
        {"year": [2015, 2095], "scenario": names},
    )
    usual = {"Scenario": names, "Welfare": [100.0, 90.0, 101.0], "Consumption equivalent (%)": [0, -2.0, 0.25]}
    return " ".join(finding({"model": data}, pd.DataFrame(usual | columns), "abatement_rate", failed))


def test_the_finding_gives_the_extremes_with_their_cases():
    assert found(**{"Peak warming (degC)": [2.0, 4.126, 3.0]}) == (
        "Abatement in 2095 ranges from 20.0 % in “a” to 95.5 % in “c”. "
        "Peak warming ranges from 2.00 °C in “a” to 4.13 °C in “b”. Against “a”, welfare ranges from "
        "a loss worth 2.00 % of consumption in “b” to a gain worth 0.250 % of consumption in “c”."
    )
    assert "Abatement in 2095 is 100 % in all 3 cases." in found(rates=(1, 1, 1))


def test_the_finding_says_what_it_cannot_tell():
    text = found(**{"Standard error": [np.nan, 1.0, 1.0]})
    assert "in “b” to a gain worth 0.250 % of consumption in “c” (within sampling error)." in text
    text = found(2, **{"Failed paths": [0, 0, 5], "Consumption equivalent (%)": [0, 0, np.nan]})
    assert "“c”" not in text
    assert "shows no change in “b”. 1 more cannot be compared with it. 2 of 5 cases failed" in text
    assert "No case finished" in finding({}, pd.DataFrame(), None, 2)[0]


def test_a_figure_comes_out_as_matplotlib_would_lay_it_out(tmp_path):
    def figure():
        made = Figure(layout="constrained")
        ax = made.subplots()
        made.colorbar(ax.pcolormesh(np.eye(2)), label="A label at the edge")
        return made

    figure().savefig(tmp_path / "plain.png", dpi=200)
    with iamkit.Report(tmp_path, "Title") as report:
        report.add_figure("mesh", "Mesh", figure(), [xr.Dataset({"value": 1.0})])
    assert np.array_equal(imread(tmp_path / "figures" / "mesh.png"), imread(tmp_path / "plain.png"))
