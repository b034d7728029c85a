"""Pathways from real files. The targets were computed from those files by other programs."""

import functools
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import iamkit
from iamkit_pathways import Pathway, find_pairs
from support import close, ours, refused, warnings_as_errors

FOLDER = Path(os.environ.get("IAMKIT_REFERENCE_DATA", ""), "iamc")
pytestmark = pytest.mark.skipif(not os.environ.get("IAMKIT_REFERENCE_DATA"), reason="IAMKIT_REFERENCE_DATA is not set")
REMIND = FOLDER / "remind_bau.mif", FOLDER / "remind_rcp26.mif"


@functools.cache
def rows(name):
    return iamkit.read_iamc(FOLDER / name)


def diagnostic(model, source=None, **options):
    source = rows("navigate_diagnostics.csv") if source is None else source
    return Pathway.from_iamc(source, model=model, reference="DIAG-Base", scenario="DIAG-C80-gr5", **options)


def published(path, variable):
    """Return a variable by year and region, read by pandas alone."""
    table = pd.read_csv(path, sep=";").query("Variable == @variable").set_index("Region")
    return table.filter(regex=r"^\d+$").rename(columns=int).T.loc[2020:2100]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::iamkit.IamkitWarning")
@pytest.mark.parametrize("row", range(14))
def test_the_targets(reference, row):
    target = reference("iamc/targets").iloc[row]
    cost = {"difference of Consumption": "consumption", "difference of GDP|MER": "gdp"}.get(target["cost"])
    names = target[["model", "reference", "scenario", "gdp"]].to_dict()
    names["cost"] = cost or target["cost"].removeprefix("minus ")
    source = [rows(name) for name in target["file"].split()]
    result = iamkit.Scenario(Pathway.from_iamc(source, **names)).simulate()

    cost, discount = result["raw_abatement_cost"], 1.05 ** -np.arange(81)
    close(1000 * cost.sel(year=[2050, 2100]), target[["cost_2050", "cost_2100"]].tolist(), 1e-7)
    share = np.trapezoid(cost * discount) / np.trapezoid(result["gross_output"] * discount)
    close(100 * share, target["npv_cost_percent"], 1e-7)
    close(np.trapezoid(result["emissions"]), target["cumulative_co2"], 1e-7)
    close(np.trapezoid(result["reference_emissions"]), target["cumulative_co2_reference"], 1e-7)
    if pd.notna(target["fair_t1_2100"]):
        close(result["temperature_since_1750"][-1], target["fair_t1_2100"], 0, 1e-6)
    if pd.notna(target["reported_temperature_2100"]):
        reported = iamkit.Scenario(Pathway.from_iamc(source, climate="reported", **names)).simulate()
        close(reported["temperature"][-1], target["reported_temperature_2100"], 1e-7)


@pytest.mark.slow
def test_without_damage_remind_s_consumption_is_replayed_in_the_world_and_its_regions():
    world = iamkit.Scenario(Pathway.from_iamc(REMIND, cost="consumption", damage=None)).simulate()
    split = iamkit.Scenario(Pathway.from_iamc(REMIND, cost="consumption", damage=None, regions=True)).simulate()
    consumption, co2 = (published(REMIND[1], name) / 1000 for name in ("Consumption", "Emi|CO2"))
    years, regions = consumption.index.tolist(), split["region"].values
    close(world["consumption"].sel(year=years), consumption["World"])
    close(split["consumption"].sel(year=years), consumption[regions])
    close(split["regional_emissions"].sel(year=years), co2[regions])
    close(split["world_emissions"].sel(year=years), co2["World"])
    close(split["temperature"], world["temperature"])
    assert world.data.attrs["currency"] == "2005 USD"


def test_wrong_gases_are_pointed_out():
    with pytest.warns(iamkit.IamkitWarning, match=r"CH4 of TIAM.*311,589.*1,000 times too large"):
        close(diagnostic("TIAM-UCL 4.1.1").runs.ch4[0], 311.589, 1e-5)
    close(diagnostic("TIAM-UCL 4.1.1", units={"Emissions|CH4": "kt CH4/yr"}).runs.ch4[0], 311.589, 1e-5)
    with pytest.warns(iamkit.IamkitWarning, match=r"(CH4|N2O) of GCAM4.2.*implausible") as caught:
        diagnostic("GCAM4.2_ADVANCE")
    assert len(ours(caught)) == 2


def test_ppp_output_beside_costs_at_market_rates_is_pointed_out():
    with pytest.warns(iamkit.IamkitWarning, match="seem to be at MER"):
        remind = diagnostic("REMIND-MAgPIE 2.1-4.2")
    close(remind.runs.cost[[0, -1]], [-0.274, 8.982], 2e-3)  # a real gain stays one
    with pytest.warns(iamkit.IamkitWarning, match=r"go with GDP\|MER"):
        Pathway.from_iamc(REMIND, gdp="GDP|PPP")


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("COFFEE 1.1", {}, r"has no GDP\|MER or GDP\|PPP"),
        ("DNE21+ V.14", {"gdp": "GDP|PPP"}, r"lists GDP\|PPP, but it is blank"),
        ("GEM-E3_v2020", {}, "stops in 2050. Pass end=2050"),
        ("GCAM5.3_NAVIGATE", {}, "ignores policy"),
        ("MESSAGEix-GLOBIOM_1.1", {"start": 2010}, "starts in 2020, after 2010"),
        ("WITCH 5.0", {"cost": "consumption"}, "has no Consumption.*Consumption Loss"),
        ("WITCH 5.0", {"climate": "reported"}, "reports no Temperature"),
    ],
)
def test_what_a_model_lacks_is_named(model, options, message):
    with refused(message):
        diagnostic(model, **options)


def test_zeros_for_missing_values_are_not_data():
    path = FOLDER / "messageix_led_baseline.csv"
    with pytest.warns(iamkit.IamkitWarning, match="is 0 up to 2025, which stands for missing"):
        assert Pathway.from_iamc(path, population="SSP2").runs.consumption is None
    close(Pathway.from_iamc(path, population="SSP2", start=2030).runs.consumption[0], 87.2281249806685)


@pytest.mark.slow
def test_a_workbook_and_pyam_give_what_the_text_file_gives():
    pyam, path = pytest.importorskip("pyam"), FOLDER / "navigate_pyam.xlsx"
    for source in (path, pyam.IamDataFrame(path)):
        ours, usual = diagnostic("IMAGE 3.2", source).runs, diagnostic("IMAGE 3.2").runs
        for name in ("output", "cost", "emissions", "n2o", "temperature", "population"):
            close(getattr(ours, name), getattr(usual, name))


@pytest.mark.slow
def test_hundreds_of_pairs_are_listed_and_compile_once(compilations):
    pairs = find_pairs(FOLDER / "engage_snapshot.csv", reference="EN_NPi2100", population="SSP2")
    assert set(pairs.query("not usable")["model"]) == {"COFFEE 1.1", "IMAGE 3.0", "MESSAGEix-GLOBIOM V1.2"}
    first, *others = pairs.query("usable")["pathway"]
    assert len(others) == 515
    iamkit.Scenario(first).simulate()
    before = len(compilations)
    with warnings_as_errors():
        warming = [iamkit.Scenario(pathway).simulate()["temperature"][-1].item() for pathway in others[::10]]
    assert len(compilations) == before
    assert 1 < min(warming) < max(warming) < 3.5
