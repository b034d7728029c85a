import matplotlib.pyplot as plt
import pandas as pd
import pytest

import iamkit
from iamkit_equity import CohortBurden, CostSensitivity, CostShares, DamageDensity, DiscountedCosts
from iamkit_equity_study import plots
from iamkit_ramps import Ramp
from support import ANNUAL, close, command, example_package


@pytest.mark.slow
@pytest.mark.parametrize("model", ["dice2016", "dice2013", "dice2023", "rice2010", "golosov"])
def test_the_command_writes_the_whole_report(tmp_path, model):
    if model == "golosov":
        example_package()
    options = [] if model == "dice2016" else ["--model", model, "--paths", 256, "--seed", 3]
    finished = command("run", "equity", "--out", "results", *options, cwd=tmp_path)
    assert finished.returncode == 0, finished.stderr
    assert "Stochastic, funded" in finished.stdout
    out = tmp_path / "results"
    for suffix in ("png", "pdf", "csv"):
        assert len(list(out.glob(f"figures/*.{suffix}"))) == 12
    page = (out / "report.html").read_text()
    assert page.count("data:image/png") == 12
    stochastic = iamkit.load(out / "cases" / "stochastic.nc")
    assert (stochastic.data.sizes["path"], stochastic.data.attrs["seed"]) == ((256, 3) if options else (10_000, 0))
    if not options:
        summary = pd.read_csv(out / "summary.csv", index_col="Variant")
        close(summary["Welfare"][:2], [490491.867, 490827.258], 0, 1e-3)
        close(summary["Welfare"]["10 % surcharge on damage"], 490437.7, 0, 0.05)  # the default start ends at 490430.1
        assert summary["Aim of 3 %"].iloc[[2, 5, 7]].tolist() == ["met", "missed", "missed"]
        assert sum(file.stat().st_size for file in out.rglob("*.*")) < 30e6
        failing = pd.read_csv(out / "claims.csv").query("not Verdict")
        assert failing["Test"].str.contains("As written").any()
        assert page.count('<td class="fails">') == len(failing) == 4
    if model == "golosov":
        claims = pd.read_csv(out / "claims.csv", index_col="Claim of the paper")
        verdict, reason = claims.loc["A higher interest rate delays full abatement.", ["Verdict", "Reason"]]
        assert verdict == "not applicable"
        assert "not full by the horizon" in reason


@pytest.mark.slow
def test_plots_take_a_result_and_axes():
    metrics = (
        CohortBurden(),
        CostShares(),
        DiscountedCosts(),
        DamageDensity(2025),
        CostSensitivity("ramp.full_abatement_time"),
    )
    data = ANNUAL.attach(Ramp(), *metrics).simulate().data
    for draw, variable, factor in [
        (plots.cost_per_gdp, "cost_per_gdp", 100),
        (plots.discounted_costs, "discounted_abatement_cost", 1),
        (plots.cost_sensitivities, "abatement_cost_sensitivity", 1),
        (plots.damage_densities, "damage_density", 1),
    ]:
        ax = plt.subplots()[1]
        assert draw(data, ax=ax) is ax
        close(ax.get_lines()[0].get_ydata(), factor * data[variable].squeeze())
    assert len(plots.pathways(data)) == 4
    assert plots.cohort_burden(data).collections[0].norm(3) == 0.5
    swept = iamkit.sweep(ANNUAL.attach(Ramp()), {"constant_rate.rate": [0.01, 0.02]}, optimize=True)
    close(plots.ramp_time(swept).get_lines()[0].get_xydata(), [[1, 87.82], [2, 138]], 1e-4)
    plt.close("all")
