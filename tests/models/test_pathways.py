"""Pathways from the manual's made-up file."""

import shutil
from types import SimpleNamespace

import attrs
import numpy as np
import pandas as pd
import pytest

import iamkit
from iamkit_climate import Dfair, Fair
from iamkit_default_compensation import DefaultCompensation
from iamkit_equity import CohortBurden
from iamkit_funding import AbatementFunding
from iamkit_hull_white import HullWhite
from iamkit_pathways import Pathway, find_pairs
from support import ROOT, close, ours, present_value, refused

FILE = ROOT / "docs" / "examples" / "made_up_runs.csv"
ROWS = iamkit.read_iamc(FILE)
LOSS, YEARS = "Policy Cost|Consumption Loss", [2020, 2030, 2040, 2050, 2060, 2080, 2100]
COST = [0, 1.2, 2.6, 4.2, 5.6, 8.4, 12]
LONG = iamkit.TimeGrid.regular(2020, 2320, 10)


def pathway(source=ROWS, **options):
    return Pathway.from_iamc(source, **{"reference": "Baseline", "scenario": "Net zero"} | options)


def edited(variable, values, rows=ROWS, scenario=None):
    rows = rows.copy()
    chosen = (rows["variable"] == variable) & ((rows["scenario"] == scenario) | (scenario is None))
    for column, value in values.items():
        rows.loc[chosen, column] = value
    return rows


def scaled(variable, factor, rows=ROWS):
    return edited(variable, {year: factor * rows[year] for year in rows.columns[5:]}, rows)


def without(*variables):
    return ROWS[~ROWS["variable"].isin(variables)]


def warned(pattern):
    return pytest.warns(iamkit.IamkitWarning, match=pattern)


def in_years(series):
    return series[np.array(YEARS) - 2020]


def test_the_runs_are_replayed_and_the_result_says_from_what():
    result = iamkit.Scenario(pathway(FILE, climate="reported", damage=None)).simulate()
    assert result["year"].values.tolist() == list(range(2020, 2101))
    close(result["consumption"].sel(year=[2030, 2070, 2100]), [77.55, (151.9 + 216.6) / 2, 288])
    close(result["gross_output"].sel(year=2050), 170)
    close(result["emissions"].sel(year=2090), -6.5)
    close(result["temperature"].sel(year=2100), 1.5)
    notes = result.data.attrs
    assert (notes["source"], notes["exchange_rates"], notes["price_year"]) == (FILE.name, "MER", "2010 USD")
    assert notes["cost"].startswith("Consumption of the reference less")
    assert "up to 2100" in notes["extension"]


def test_another_pair_does_not_recompile(compilations):
    iamkit.Scenario(pathway(climate="reported", damage=None)).simulate()
    before = len(compilations)
    result = iamkit.Scenario(pathway(scenario="Moderate", climate="reported", damage=None)).simulate()
    assert len(compilations) == before
    assert result.data.attrs["source_scenario"] == "Moderate"
    close(result["abatement_cost"][-1], 5.2)


@pytest.mark.parametrize(("cost", "factor"), [("consumption", 1), (LOSS, 1), (LOSS.lower(), 1), ("gdp", 1.25)])
def test_each_kind_of_cost(cost, factor):
    close(in_years(pathway(cost=cost).runs.cost), factor * np.array(COST))


def test_one_sign_holds_for_a_whole_series():
    negative = edited(LOSS, {2020: 100}, scaled(LOSS, -1))
    close(in_years(pathway(negative, cost=LOSS).runs.cost), [-0.1, *COST[1:]])
    unchecked = negative[negative["variable"] != "Consumption"]
    with warned("the sign is reversed"):
        close(pathway(unchecked).runs.cost[-1], 12)
    with warned("its cost is negative"):
        close(pathway(unchecked, cost_sign=1).runs.cost[-1], -12)


def test_every_form_of_source_gives_the_same(tmp_path):
    labels = list(ROWS.columns[:5])
    long = ROWS.melt(labels, var_name="year")
    long.to_csv(tmp_path / "long.csv", index=False)
    pd.testing.assert_frame_equal(
        iamkit.read_iamc(tmp_path / "long.csv").reset_index(drop=True), ROWS.reset_index(drop=True)
    )
    like_pyam = SimpleNamespace(timeseries=lambda: ROWS.set_index(labels))
    for source in (tmp_path / "long.csv", long, like_pyam):
        close(pathway(source).runs.emissions, pathway().runs.emissions)
    namesakes = [ROWS[ROWS["scenario"] == name].assign(scenario="default") for name in ("Baseline", "Net zero")]
    close(in_years(Pathway.from_iamc(namesakes).runs.cost), COST)


def test_a_star_stands_for_any_text():
    assert set(iamkit.read_iamc(FILE, variable="emissions|c*")["variable"]) == {"Emissions|CO2", "Emissions|CH4"}


def test_price_years_are_converted():
    close(pathway(currency="2020 USD").runs.output[0], 80 * 1.0869 / 0.9186, 1e-4)
    close(pathway(edited(LOSS, {"unit": "billion US$2005/yr"}), cost=LOSS).runs.cost[-1], 12 * 0.9186 / 0.8358, 1e-4)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (FILE, {"model": "Made up 2"}, "Valid choices: Made-up 1.0"),
        (ROWS, {"scenario": "Net 0"}, "Did you mean 'Net zero'"),
        (ROWS, {"reference": None}, "which is the reference.*Baseline, Moderate"),
        (ROWS, {"cost": "loss"}, "Valid choices: consumption, gdp, Policy Cost"),
        (ROWS, {"cost": "GDP|MER"}, "is no cost"),
        (ROWS, {"gdp": "GDP|PPP"}, r"has no GDP\|PPP.*GDP\|MER"),
        (ROWS, {"start": 2005}, "starts in 2010"),
        (ROWS, {"end": 2010}, "whole calendar year"),
        (ROWS, {"regions": True}, "only World"),
        (ROWS, {"climat": "reported"}, "Did you mean 'climate'"),
        (ROWS, {"climate": "fair"}, "Give a climate part"),
        (ROWS, {"other_forcing": 1}, "no effect with FaIR"),
        (ROWS, {"climate": Dfair(), "start": 2030}, "needs the climate of 2030"),
        (ROWS, {"units": {"CH4": "kt"}}, "unknown variable 'CH4'"),
        (ROWS.drop(columns=[2060, 2080, 2100]), {}, "stops in 2050"),
        (edited("GDP|MER", {"unit": "billion USD/yr"}), {}, "no price year"),
        (edited("Emissions|CO2", {"unit": ""}), {}, "has no unit"),
        (edited("GDP|MER", {2010: 0, 2020: 0}), {}, "stands for missing"),
        (pd.concat([ROWS, scaled("GDP|MER", 2)]), {}, "given twice"),
        (ROWS.drop(columns="unit"), {}, "no column 'unit'"),
        (3, {}, "Give a path"),
    ],
)
def test_mistakes_are_named(source, options, message):
    with refused(message):
        pathway(source, **options)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (scaled("Emissions|CH4", 0.4), {}, "CH4.*implausible"),
        (scaled("Emissions|CH4", 1000), {}, "read as 375"),
        (without("Population"), {}, "SSP2 stands in"),
        (ROWS, {"reference": "Net zero", "scenario": "Moderate"}, "swapped|cost is negative"),
        (ROWS, {"reference": "Moderate", "cost": LOSS}, "against a third run"),
        (edited("GDP|MER", dict.fromkeys(ROWS.columns[5:], 1e5)), {"cost": "gdp"}, "ignores policy"),
        (ROWS.drop(columns=[2060, 2080, 2100]), {"end": 2100}, "later years are our extension"),
    ],
)
def test_doubts_are_pointed_out_and_kept(source, options, message):
    with warned(message) as caught:
        model = pathway(source, **options)
    assert str(ours(caught)[0].message) in model.notes()["caveats"]


def test_pairs_are_listed_with_reasons():
    broken = edited("Emissions|CO2", dict.fromkeys(ROWS.columns[5:], np.nan), scenario="Moderate")
    pairs = find_pairs(broken, reference="Baseline", cost="gdp").set_index("scenario")
    assert pairs["usable"].to_dict() == {"Moderate": False, "Net zero": True}
    assert "blank" in pairs.loc["Moderate", "reason"]
    assert pairs.loc["Net zero", "pathway"] == pathway(cost="gdp")


def test_the_extension_follows_its_stated_rule():
    result = iamkit.Scenario(pathway(climate="reported", savings_rate=0.2), LONG).simulate()
    growth = np.log((400 / 9400) / (350 / 9550)) / 10
    late = result.data.sel(year=2150)
    close(late["gross_output"], 400 * np.exp(100 * growth * (1 - np.exp(-0.5))))
    close(late["consumption"] / late["gross_output"], 0.8 - 0.03 - 0.00236 * 1.5**2)
    close(result["emissions"].sel(year=[2150, 2250]), [-4, 0])


def test_what_needs_a_climate_or_a_longer_horizon_is_told_so():
    with refused("temperature is the reported one"):
        iamkit.Scenario(pathway(climate="reported")).attach(iamkit.SocialCostOfCarbon())
    with warned("no damage after 2100"):
        iamkit.Scenario(pathway()).attach(iamkit.SocialCostOfCarbon())
    with warned("settle everything by 2100"):
        iamkit.Scenario(pathway()).attach(AbatementFunding())
    with warned("end is 2300, but the scenario runs on"):
        iamkit.Scenario(pathway()).with_parameters({"model.end": 2300})
    with refused("needs published runs"):
        Pathway()


@attrs.frozen
class Extra(iamkit.Feedback):
    levers = ("emissions", "ch4_emissions", "output_level")

    co2: float = iamkit.field(0, unit="GtCO2/yr", doc="Added in the first step.")
    ch4: float = iamkit.field(0, unit="Mt CH4/yr", doc="Always added.")
    level: float = iamkit.field(1, unit="1", doc="Of output.")

    def pull(self, state, step):
        return {"emissions": self.co2 * (step.index == 0), "ch4_emissions": self.ch4, "output_level": self.level}, state


@pytest.mark.slow
def test_levers_act_and_the_social_cost_is_the_effect_of_a_pulse():
    scenario = iamkit.Scenario(pathway(), LONG).attach(Extra(), iamkit.SocialCostOfCarbon())
    plain, up, down, methane, halved = (
        scenario.with_parameters({f"extra.{name}": value}).simulate()
        for name, value in [("co2", 0), ("co2", 0.1), ("co2", -0.1), ("ch4", 50), ("level", 0.5)]
    )
    value = 10 * 1000 * plain["consumption_per_capita"][0] ** -1.45
    close(plain["scc"][0], 1000 * (down.welfare - up.welfare) / 0.2 / value, 1e-5)
    close(methane["ch4_emissions"][0], (375 + 290) / 2 + 50)
    assert (methane["temperature"] > plain["temperature"])[1:].all()
    for name in ("gross_output", "emissions", "abatement_cost"):
        close(halved[name], plain[name] / 2)


@pytest.mark.full
def test_plug_ins_attach_and_a_saved_result_needs_no_source(tmp_path):
    model = pathway(shutil.copy(FILE, tmp_path), climate=Fair(member=68803))
    (tmp_path / FILE.name).unlink()
    scenario = iamkit.Scenario(model, LONG).attach(AbatementFunding(), DefaultCompensation(), CohortBurden())
    result = scenario.simulate()
    close(present_value(result, "abatement_cost"), present_value(result, "raw_abatement_cost"))
    assert scenario.attach(HullWhite()).simulate(paths=16)["abatement_cost"].std() > 0
    result.save(tmp_path / "result.nc")
    again = iamkit.load(tmp_path / "result.nc").scenario
    assert again.model == model
    assert again.simulate().data.attrs["source"] == FILE.name
    close(again.simulate()["consumption"], result["consumption"])


@pytest.mark.full
def test_it_meets_the_contract():
    iamkit.testing.check_model(pathway(end=2040))


STUDY = """
[models.net_zero]
type = "pathway"
file = "made_up_runs.csv"
reference = "Baseline"
scenario = "Net zero"
cost = "gdp"
climate = "reported"
units = { "Emissions|CH4" = "Mt CH4/yr" }
damage = { type = "nordhaus_damage", coefficient = 0.01 }
plugins = ["default_compensation"]
metrics = ["discounted_costs"]
"""


@pytest.mark.slow
def test_a_study_file_names_its_runs(tmp_path):
    shutil.copy(FILE, tmp_path)
    (tmp_path / "study.toml").write_text(STUDY)
    iamkit.run_study(tmp_path / "study.toml", tmp_path / "out")
    (saved,) = (tmp_path / "out" / "cases").glob("*.nc")
    last = iamkit.load(saved).data.sel(year=2100)
    close([last["abatement_cost"], last["raw_damage_cost"]], [15, 400 * 0.01 * 1.5**2])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('file = "made_up_runs.csv"', "", "line 2.*made from a file"),
        ("cost =", "costs =", "line 2.*Did you mean 'cost'"),
        ('"made_up_runs.csv"', '["made_up_runs.csv", "absent.csv"]', "line 2.*absent.csv"),
    ],
)
def test_mistakes_in_a_study_file_are_placed(tmp_path, old, new, message):
    shutil.copy(FILE, tmp_path)
    (tmp_path / "study.toml").write_text(STUDY.replace(old, new))
    with refused(message):
        iamkit.run_study(tmp_path / "study.toml", tmp_path / "out")
