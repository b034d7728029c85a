import matplotlib.pyplot as plt
import pandas as pd
import pytest

import iamkit
from iamkit_equity import CohortBurden, CostSensitivity, CostShares, DamageDensity, DiscountedCosts
from iamkit_equity_study import plots
from iamkit_ramps import Ramp
from support import ANNUAL, close, command, example_package


def whole_study(folder, *options, figures=12):
    """Run the command, and return its page and its claims."""
    finished = command("run", "equity", "--out", folder, *options)
    assert finished.returncode == 0, finished.stderr
    assert "Stochastic, funded" in finished.stdout
    for suffix in ("png", "pdf", "csv"):
        assert len(list(folder.glob(f"figures/*.{suffix}"))) == figures
    assert not (folder / "failures.csv").exists()
    page = (folder / "report.html").read_text(encoding="utf-8").replace("\N{NO-BREAK SPACE}", " ")
    assert page.count("data:image/png") == figures
    assert page.index("over their lifetime") < page.index("<img") < page.index("<nav") < page.index("<table")
    return page, pd.read_csv(folder / "claims.csv")


def small_study(folder, model, *options, **expected):
    found = whole_study(folder, "--model", model, "--paths", 128, "--seed", 3, *options, **expected)
    stochastic = iamkit.load(folder / "cases" / "stochastic.nc").data
    assert (stochastic.sizes["path"], stochastic.attrs["seed"]) == (128, 3)
    return found


@pytest.mark.slow
def test_the_study_of_the_paper(tmp_path):
    page, claims = whole_study(tmp_path)
    stochastic = iamkit.load(tmp_path / "cases" / "stochastic.nc").data
    assert (stochastic.sizes["path"], stochastic.attrs["seed"]) == (10_000, 0)
    summary = pd.read_csv(tmp_path / "summary.csv", index_col="Variant")
    close(summary["Welfare"][:2], [490491.867, 490827.258], 0, 1e-3)
    close(summary["Welfare"]["10 % surcharge on damage"], 490437.7, 0, 0.05)  # the default start ends at 490430.1
    assert summary["Aim of 3 %"].iloc[[2, 5, 7]].tolist() == ["met", "missed", "missed"]
    assert sum(file.stat().st_size for file in tmp_path.rglob("*.*")) < 30e6
    failing = claims.query("not Verdict")
    assert failing["Test"].str.contains("As written").any()
    assert page.count('class="fails">') == len(failing) == 4
    assert "18 hold and 4 fail." in page
    assert ">Worst cohort (% of GDP)</th>" in page
    for variant, words in [
        ("Deterministic", "bear the most:"),
        ("Deterministic, funded", "lowers the heaviest burden to"),
        ("Stochastic", "raises the heaviest burden to"),
    ]:
        assert f"{words} {summary['Worst cohort'][variant]:.2f} %" in page


@pytest.mark.full
@pytest.mark.parametrize("model", ["dice2023", "rice2010"])  # DICE-2013R differs from DICE-2016R only in its numbers
def test_the_study_on_another_model(tmp_path, model):
    page, _ = small_study(tmp_path, model)
    assert "Later generations pay more." in page
    assert "own optimum: savings_rate" in page


@pytest.mark.slow
def test_the_study_on_a_model_of_another_package_with_the_best_response(tmp_path):
    example_package()
    _, claims = small_study(tmp_path, "golosov", "--adaptive", figures=13)
    claims = claims.set_index("Claim of the paper")
    verdict, reason = claims.loc["A higher interest rate delays full abatement.", ["Verdict", "Reason"]]
    assert verdict == "not applicable"
    assert "not full by the horizon" in reason
    gain = iamkit.load(tmp_path / "cases" / "adaptive.nc")["gain_over_open_loop"].item()
    assert claims["Measured"]["It pays to adapt to rates."].startswith(f"{gain:.4g} ±")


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
