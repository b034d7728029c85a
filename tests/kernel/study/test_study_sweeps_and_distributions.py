"""A study file's published distributions, and axes that change nothing."""

import pytest

import iamkit
from iamkit import IamkitError, IamkitWarning
from iamkit._scenario.scenario import assembly_of
from iamkit._study.config.study_file import read_study
from iamkit_page import Page09

ELASTICITY = "model.preferences.elasticity"


def written(folder, text):
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


def uncertain(folder, text):
    cases = read_study(written(folder, text), {}).cases
    return {name: set(assembly_of(case.scenario).uncertain) for name, case in cases.items()}


def test_published_distributions_yield_to_what_the_file_states(tmp_path):
    found = uncertain(
        tmp_path,
        f"""distributions = true
        [models.page09]
        [variants.all]
        [variants.none]
        distributions = false
        [variants.held]
        parameters = {{ "{ELASTICITY}" = 1.2 }}""",
    )
    published = set(Page09().distributions())
    assert ELASTICITY in published
    assert found == {"page09, all": published, "page09, none": set(), "page09, held": published - {ELASTICITY}}


def test_distributions_are_those_of_the_part_in_place(tmp_path):
    text = '[models.dice2016]\ndistributions = true\nparameters = { "model.climate" = { type = "fair"%s } }'
    assert uncertain(tmp_path, text % "") == {"dice2016": {"model.climate.member"}}
    with pytest.warns(IamkitWarning, match="line 2.*no published distribution"):
        assert uncertain(tmp_path, text % ", member = 1234") == {"dice2016": set()}


def test_distributions_must_be_true_or_false(tmp_path):
    with pytest.raises(IamkitError, match="line 1"):
        uncertain(tmp_path, 'distributions = "all"\n[models.dice2016]')


@pytest.mark.slow
def test_only_the_axis_that_changes_nothing_is_pointed_out(tmp_path):
    text = """optimize = false
        figures = ["temperature"]
        plugins = [{ type = "limit", variable = "temperature", upper = 20 }]
        [sweep]
        "model.climate.sensitivity" = [2, 3, 4]
        "limit.temperature.upper" = [20, 30]
        [models.dice2016]"""
    with pytest.warns(IamkitWarning, match=r"line 6.*Sweeping limit\.temperature\.upper changes nothing") as caught:
        iamkit.run_study(written(tmp_path, text), tmp_path / "out")
    assert sum(warning.category is IamkitWarning for warning in caught) == 1


def test_a_warning_is_about_the_finished_case_and_not_a_step_on_the_way(tmp_path):
    text = '[models.dice2023.parameters]\n"model.climate" = { type = "fair" }\n'
    with pytest.warns(IamkitWarning, match="gains nothing"):
        uncertain(tmp_path, text)
    assert uncertain(tmp_path, text + '"model.other_gases.gas_ratio" = 1') == {"dice2023": set()}


def test_a_number_with_a_unit_means_the_same_in_every_model(tmp_path):
    text = """plugins = [{ type = "carbon_budget", total = { value = 1100, unit = "Gt CO2" } }]
        [models.rice2010]
        [models.dice2016]
        parameters = { "model.climate.sensitivity" = { value = 5.4, unit = "degF" } }
        sweep = { "carbon_budget.total" = [{ value = 300, unit = "GtC" }] }"""
    rice, dice = (case.scenario for case in read_study(written(tmp_path, text), {}).cases.values())
    totals = [scenario.get(iamkit.CarbonBudget).total for scenario in (rice, dice)]
    assert [*totals, dice.model.climate.sensitivity] == pytest.approx([300, 1100, 3])


def test_a_plugin_may_need_one_that_is_listed_later_and_an_error_keeps_its_line(tmp_path):
    text = """plugins = [{ type = "constant", control = "air_capture", value = 1 },
        { type = "abatement_funding", stream = "%s" },
        "air_capture"]
        [models.dice2016]"""
    assert uncertain(tmp_path, text % "air_capture_cost") == {"dice2016": set()}
    with pytest.raises(IamkitError, match=r"plugins\[[23]\].*unknown cost stream 'capture'"):
        uncertain(tmp_path, text % "capture")
