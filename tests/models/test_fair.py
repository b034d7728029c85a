"""FaIR's numbers, against the `fair` package: its stored runs, and the package itself."""

import attrs
import jax
import numpy as np
import pytest

import iamkit
from benchmarks.fair_rivals import Toy, package
from iamkit_climate import Fair
from iamkit_climate._fair import data

MEMBER, SURFACE = "model.climate.member", "temperature_since_1750"
GASES = ("co2", "ch4", "n2o")


def toy(start=2020, end=2301, co2=None, **climate):
    return iamkit.Scenario(Toy(climate=Fair(**climate), start=start, co2=co2), iamkit.TimeGrid.regular(start, end, 1))


def assert_close(ours, theirs, tolerance):
    assert np.max(np.abs(np.asarray(ours) - np.asarray(theirs))) < tolerance


@attrs.frozen
class Pulse(iamkit.Feedback):
    levers = ("emissions", "ch4_emissions", "n2o_emissions")
    amounts: object = iamkit.field([0.0, 0.0, 0.0], unit="1", array=True, doc="Of each gas, in the first year.")

    def pull(self, state, step):
        return dict(zip(self.levers, self.amounts * (step.index == 0), strict=True)), state


@pytest.mark.slow
def test_the_central_member_gives_the_packages_figures_and_others_need_no_compilation(compilations):
    result = toy().simulate()
    dates = result.data.sel(year=[2020, 2100])
    assert_close(dates[SURFACE], [1.308643, 2.827976], 1e-6)
    assert_close(dates[SURFACE] - dates["temperature"], 0.0935, 5e-5)
    assert_close(dates["co2_concentration"], [411.6461, 581.0671], 1e-4)
    assert_close(dates["ch4_concentration"], [1880.739, 1875.568], 1e-3)
    assert_close(dates["n2o_concentration"], [332.0910, 376.6465], 1e-4)
    before = len(compilations)
    assert_close(toy(member=1234).simulate()[SURFACE].sel(year=2100), 2.169857, 1e-6)
    assert len(compilations) == before


def test_the_shipped_figures_are_the_published_ones(reference):
    published = reference("fair/parameters").set_index("member")
    assert Fair.members() == sorted(published.index)
    for name, row in zip(*(data._arrays()[key][1:] for key in ("parameter_names", "members")), strict=True):
        np.testing.assert_allclose(row, published[name].sort_index(), rtol=1e-12)
    for path, rows in reference("fair/inputs").groupby("scenario"):
        ours = data.inputs(path, rows["year"])
        for name in rows.columns[2:]:
            np.testing.assert_allclose(ours[name], rows[name], rtol=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("path", data.PATHS)
def test_runs_from_1750_match_the_stored_ones(reference, path):
    scenario, runs = toy(1750, 2501, other_emissions=path), reference("fair/runs")
    baselines = reference("fair/ensemble_targets").set_index("member")["temperature_1850_1900"]
    for member, rows in runs[runs["scenario"] == path].groupby("member"):
        ours = scenario.with_parameters({MEMBER: member}).simulate().data.sel(year=rows["year"].values)
        assert_close(ours[SURFACE], rows["t1"], 1e-6)
        assert_close(ours["temperature"], rows["t1"] - baselines[member], 1e-6)
        assert_close(ours["forcing"], rows["forcing"], 1e-6)
        for gas in GASES:
            assert_close(ours[f"{gas}_concentration"], rows[gas], 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("year", [2015, 2020, 2023])
def test_the_first_state_is_the_stored_restart(reference, year):
    start, restarts = jax.jit(lambda model: model.initial_state()), reference("fair/restart")
    for row in restarts[restarts["year"] == year].to_numpy():
        state = start(Toy(climate=Fair(member=row[0]), start=year))
        assert_close(state["heat"], row[-4:], 1e-6)
        gases = [state[name] for name in ("carbon_pools", "cumulative_co2", "ch4_burden", "n2o_burden")]
        np.testing.assert_allclose(np.hstack(gases), row[2:-4], rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("path", ["medium", "low"])
def test_all_members_are_drawn_once_and_match(reference, path):
    scenario = toy(end=2101, other_emissions=path).with_parameters(Fair().distributions())
    result = scenario.simulate(paths=841).data
    assert sorted(result[MEMBER].values) == Fair.members()
    theirs = reference("fair/ensemble_targets").set_index("member").loc[result[MEMBER].values]
    assert_close(result[SURFACE].sel(year=2020), theirs["temperature_2020"], 1e-6)
    assert_close(result[SURFACE].sel(year=2100), theirs[f"temperature_2100_{path}"], 1e-6)
    assert_close((result[SURFACE] - result["temperature"]).sel(year=2100), theirs["temperature_1850_1900"], 1e-6)
    for gas in GASES:
        assert_close(result[f"{gas}_concentration"].sel(year=2100), theirs[f"{gas}_2100_{path}"], 1e-4)
    assert Fair(member=theirs.index[0]).calibration()["sensitivity"] == pytest.approx(theirs["ecs"].iloc[0])


@pytest.mark.slow
@pytest.mark.parametrize("path", ["medium", "low"])
def test_pulses_and_social_costs_match(reference, path):
    pulses, costs = reference("fair/pulses"), reference("fair/social_costs").set_index(["scenario", "member"])
    scenario = toy(other_emissions=path).attach(Pulse())
    function = scenario.as_function()
    slopes = jax.jit(jax.grad(lambda amounts, member: function({MEMBER: member, "pulse.amounts": amounts})["welfare"]))
    for member, rows in pulses[pulses["scenario"] == path].groupby("member"):

        def run(amounts, member=member):
            return scenario.with_parameters({MEMBER: member, "pulse.amounts": amounts}).simulate().data

        for gas, amounts in zip(GASES, np.diag([5.0, 20.0, 5.0]), strict=True):
            change = (run(amounts) - run(-amounts)).sel(year=rows["year"].values) / (2 * amounts.sum())
            for ours, theirs in ((f"{gas}_concentration", f"d_{gas}"), (SURFACE, f"dt_{gas}")):
                assert_close(change[ours], rows[theirs], 1e-4 * rows[theirs].max())
        per_tonne = -slopes(np.zeros(3), float(member)) * np.array([1e3, 1e6, 1e6])  # from trillions per Gt or Mt
        assert_close(per_tonne / costs.loc[(path, member)].to_numpy(), 1, 1e-4)


@pytest.mark.slow
def test_it_matches_the_package_on_members_of_every_kind():
    # The first and the last, and those with the fastest and the slowest lag.
    gamma = data._arrays()["members"][1]
    members = [Fair.members()[place] for place in (0, -1, gamma.argmax(), gamma.argmin())]
    theirs = package(members, "high", end=2500)
    theirs.run(progress=False)
    for member in members:
        ours = toy(1750, 2501, other_emissions="high", member=member).simulate()
        assert_close(ours[SURFACE], theirs.temperature.sel(config=member, layer=0).squeeze(), 1e-6)
        for gas in GASES:
            expected = theirs.concentration.sel(config=member, specie=gas.upper()).squeeze()
            assert_close(ours[f"{gas}_concentration"], expected, 1e-4)


@pytest.mark.slow
def test_a_derivative_by_a_parameter_includes_the_run_from_1750():
    def warming(kappa1):
        theirs = package([812816], end=2020)
        theirs.climate_configs["ocean_heat_transfer"][0, 0] = kappa1
        theirs.run(progress=False)
        return theirs.temperature.values[-1, 0, 0, 0]

    kappa1 = Fair().calibration()["kappa1"]
    run = toy(end=2022, kappa1=kappa1).as_function()
    slope = jax.grad(lambda value: run({"model.climate.kappa1": value})[SURFACE][0])(kappa1)
    assert slope == pytest.approx((warming(kappa1 + 0.005) - warming(kappa1 - 0.005)) / 0.01, rel=1e-4)


@pytest.mark.slow
def test_uneven_steps_are_annual_inside_and_inputs_are_held_after_2500():
    model = Toy(co2=iamkit.Table([2020], [10], extend="hold"))
    boundaries = [2020, 2021, 2023, 2030, *range(2050, 2611, 20)]
    uneven = iamkit.Scenario(model, iamkit.TimeGrid(boundaries)).simulate().data
    annual = iamkit.Scenario(model, iamkit.TimeGrid.regular(2020, 2610, 1)).simulate().data
    for name in ("temperature", "forcing", "ch4_concentration", "atmospheric_carbon"):
        assert_close(uneven[name], annual[name].sel(year=boundaries[:-1]), 1e-9)
    assert_close(
        uneven["ch4_emissions"].sel(year=2023), annual["ch4_emissions"].sel(year=slice(2023, 2029)).mean(), 1e-9
    )
    assert_close(annual["ch4_emissions"].sel(year=slice(2500, None)), 122.1025946, 1e-9)


@pytest.mark.slow
def test_own_tables_are_read_in_their_units_and_years(reference, compilations):
    years, forcing = np.arange(2020, 2100), reference("fair/other_forcing").set_index(["scenario", "year"])["812816"]

    def on(path):
        own, later = data.inputs(path, years), forcing[path].loc[2023:2100]
        other = {**forcing["medium"].loc[2021:2022], **later}
        return toy(
            end=2101,
            co2=iamkit.Table(years, own["co2"], extend="hold"),
            ch4_emissions=iamkit.Table(years, own["ch4"], unit="Mt CH4/yr"),
            n2o_emissions=iamkit.Table(years, 1000 * own["n2o"], unit="kt N2O/yr"),
            other_forcing=other if path == "low" else {year: value + 1 for year, value in other.items()},
            other_emissions="low",
        ).simulate()

    assert_close(on("low")[SURFACE].sel(year=2100), 1.915635, 1e-6)
    before = len(compilations)
    other = on("medium")
    assert len(compilations) == before
    assert_close(other["n2o_concentration"].sel(year=2100), 376.6465, 1e-4)
    assert other[SURFACE].sel(year=2100) > 2.828 + 0.4
