"""Whatever is opened can be changed, and the copied Python and study file give its view again."""

import shutil

import attrs
import numpy as np
import pytest
from scipy import stats

import iamkit
from iamkit_climate import Fair, WeitzmanDamage
from iamkit_dice import Dice2016
from iamkit_explorer import _choosing, _edits
from iamkit_explorer._as_python import as_python
from iamkit_explorer._as_study import as_study
from iamkit_explorer._literals import UnwritableError
from iamkit_explorer._recipe import Options, Recipe
from iamkit_explorer._series import CURRENT, Series, drawable
from iamkit_explorer._session import View
from iamkit_explorer._sources import Start
from iamkit_page import Page09
from iamkit_rice import Rice2010
from support import ROOT, SHORT, close, example_package

pytestmark = pytest.mark.filterwarnings("default::iamkit.IamkitWarning")
OLD = ROOT / "tests" / "data" / "release_1_0"


def view_of(session):
    state = session.settled()
    assert not state.error
    return state.view


def assert_same_curves(result, view, rtol):
    names = list(drawable(view.result))[:4]
    theirs, ours = (Series({CURRENT: each}, names) for each in (result, view.result))
    curves = [(ours.curve(CURRENT, name, at), name, at) for name in names for at in ours.regions]
    assert any(curve for curve, *_ in curves)
    for curve, name, region in curves:
        if curve:
            again = theirs.curve(CURRENT, name, region)
            close(again.x, curve.x)
            close(again.y, curve.y, rtol, atol=rtol)
            if view.scenario:
                np.testing.assert_allclose([again.low, again.high], [curve.low, curve.high], rtol, atol=rtol)


def check_python(view, **given):
    exec(as_python(view), given)
    assert_same_curves(given["result"], view, rtol=0)


def check_study(view, folder, command=False):
    (file := folder / "view.toml").write_text(as_study(view, list(drawable(view.result))[:4]), encoding="utf-8")
    if command:
        iamkit.run_study(file, folder)
        (saved,) = (folder / "cases").glob("*.nc")
        result = iamkit.load(saved)
    else:  # the same run, without the figures and the report
        (case,) = iamkit.read_cases(file).values()
        run = case.scenario.optimize if case.optimize else case.scenario.simulate
        result = run(paths=case.paths, seed=case.seed, sampling=case.sampling)
    assert_same_curves(result, view, rtol=1e-12 if command or not view.scenario else 0)


@pytest.mark.slow
def test_parts_tables_and_switches_are_written_out(opened, tmp_path):
    session = opened(iamkit.Case(SHORT, optimize=False))
    session.set(("model", "damage"), WeitzmanDamage())
    session.set(("model", "damage", "tipping_scale"), 7.1)
    session.set(("model", "other_gases", "forcing"), iamkit.Table([2015, 2100.5], [0.4, 1 / 3], extend="hold"))
    session.set(("constant_rate", "rate"), 0.021)
    session.edit(lambda recipe: _edits.switched(recipe, "abatement_funding", True))
    view = view_of(session)
    assert "'model.damage.tipping_scale': 7.1" in as_python(view)
    check_python(view)
    check_study(view, tmp_path)


@pytest.mark.slow
def test_laws_and_random_rates_come_out_the_same_from_the_command(opened, tmp_path):
    laws = {"model.climate.sensitivity": stats.lognorm(0.2, scale=3)}
    session = opened(iamkit.Case(SHORT.with_parameters(laws), optimize=False, paths=16, seed=3))
    session.edit(lambda recipe: _edits.switched(recipe, "hull_white", True))
    view = view_of(session)
    band = Series({CURRENT: view.result}, ["temperature"]).curve(CURRENT, "temperature", "World")
    close([band.low, band.high], np.quantile(view.result["temperature"].transpose("path", ...), [0.1, 0.9], axis=0))
    check_python(view)
    check_study(view, tmp_path, command=True)


@pytest.mark.slow
@pytest.mark.parametrize("name", list(_choosing.models()))
def test_every_model_can_be_picked(opened, tmp_path, name):
    session = opened(SHORT)
    session.edit(lambda recipe: _edits.with_model(recipe, _choosing.models()[name]).changed(("run", "optimize"), False))
    recipe = view_of(session).recipe
    leading = _choosing.leading(recipe, list(recipe.parameters()))
    assert len(leading) >= 2
    first = next(iter(leading.values()))
    session.set(first.place, first.value * 1.1)
    view = view_of(session)
    assert "cohort_burden" in drawable(view.result)
    check_python(view)
    check_study(view, tmp_path)


@pytest.mark.slow
def test_regions_and_the_world_are_the_results_own(opened):
    result = view_of(opened(iamkit.Case(iamkit.Scenario(Rice2010()), optimize=False))).result
    series = Series({CURRENT: result}, [])
    assert series.regions == ["World", *Rice2010.regions]
    close(series.curve(CURRENT, "cohort_burden", "India").y, result["cohort_burden"].sel(region="India"))
    close(series.curve(CURRENT, "cohort_burden", "World").y, result["world_cohort_burden"])
    assert series.curve(CURRENT, "temperature", "India").region == "World"


@pytest.mark.slow
def test_published_uncertainty_holds_what_the_user_sets(tmp_path):
    recipe = Recipe.of(iamkit.Scenario(Page09()), Options(published_uncertainty=True))
    recipe = recipe.changed(("model", "climate", "transient_response"), 2.0)
    scenario = recipe.scenario()
    values = scenario.parameters()
    assert values["model.climate.transient_response"] == 2
    assert hasattr(values["model.climate.response_time"], "ppf")
    view = View(iamkit.load(OLD / "swapped.nc"), Start(recipe), recipe, scenario)
    exec(as_python(view).partition("result = ")[0], copied := {})  # equal scenarios need not be run
    (tmp_path / "view.toml").write_text(as_study(view, []))
    assert copied["scenario"] == scenario == iamkit.read_cases(tmp_path / "view.toml")["page09"].scenario


@pytest.mark.slow
def test_a_pathway_is_taken_from_the_study_that_names_its_file(opened, tmp_path):
    shutil.copy(ROOT / "docs" / "examples" / "made_up_runs.csv", tmp_path / "runs.csv")
    (study := tmp_path / "study.toml").write_text(
        '[models.net]\ntype = "pathway"\nfile = "runs.csv"\nreference = "Baseline"\nscenario = "Net zero"\n'
        'parameters = { "model.elasticity" = 2, "model.climate" = { type = "box_climate" } }\n'
    )
    session = opened(study)
    session.set(("model", "damage", "coefficient"), 0.005)
    view = view_of(session)
    check_python(view)
    (elsewhere := tmp_path / "elsewhere").mkdir()
    check_study(view, elsewhere)

    view.result.save(tmp_path / "result.nc")
    session = opened(tmp_path / "result.nc")
    session.set(("model", "damage", "coefficient"), 0.004)
    check_python(view := view_of(session))
    with pytest.raises(UnwritableError, match="without the file"):
        as_study(view, [])


@pytest.mark.slow
def test_the_plugins_of_another_package_need_no_code(opened, tmp_path):
    example = example_package()
    session = opened(iamkit.Scenario(example.Golosov()).attach(example.GammaDiscounting(), example.Adaptation()))
    session.set(("gamma_discounting", "mean"), 0.015)
    view = view_of(session)
    assert view.result.scenario.get(example.GammaDiscounting).mean == 0.015
    assert view.fitted
    check_python(view)
    check_study(view, tmp_path)


@pytest.mark.slow
def test_what_cannot_be_written_comes_from_the_scenario_that_was_given(opened):
    joint = iamkit.Joint({"model.climate.sensitivity": [2.0, 3.0], "model.damage.exponent": [2.0, 2.5]})
    given = SHORT.with_parameters(joint)
    view = view_of(opened(iamkit.Case(given, optimize=False)))
    check_python(view, scenario=given)
    with pytest.raises(UnwritableError):
        as_study(view, [])


@pytest.mark.parametrize("name", ["dice2023.nc", "failures.nc", "limited.nc", "rice.nc", "swapped.nc"])
def test_results_of_release_1_0_are_shown_as_saved(opened, name):
    view, saved = view_of(opened(OLD / name)), iamkit.load(OLD / name)
    assert view.result.data.identical(saved.data)
    assert view.recipe.scenario().model == saved.scenario.model
    check_python(view)


@pytest.mark.slow
@pytest.mark.parametrize("path", [OLD / "folder", OLD / "study.toml", OLD / "swapped.nc"])
def test_files_of_release_1_0_can_be_changed(opened, tmp_path, path):
    session = opened(path)
    session.open(list(session.starts)[-1])
    check_study(before := view_of(session), tmp_path)
    session.set(("model", "preferences", "elasticity"), 1.6)
    after = view_of(session)
    assert after.result.welfare != before.result.welfare
    check_python(after)
    check_study(after, tmp_path)


@pytest.mark.slow
def test_a_swapped_climate_keeps_its_own_uncertainty():
    scenario = iamkit.Scenario(Dice2016(climate=Fair()))
    drawn = scenario.with_parameters(scenario.model.distributions())
    recipe = Recipe.of(drawn, Options())
    assert recipe.options.published_uncertainty
    assert recipe.scenario() == drawn


@attrs.frozen
class Peak(iamkit.Metric):
    def variables(self, setting):
        return {"peak": iamkit.Variable("degC", "Peak warming", dims=())}

    def measure(self, run):
        return {"peak": run["temperature"].max()}


@pytest.mark.slow
def test_a_studys_own_metric_does_not_keep_its_case_from_being_written(opened, tmp_path):
    iamkit.run_cases({"a case": iamkit.Case(SHORT.attach(Peak()), optimize=False)}, tmp_path / "cases")
    session = opened(tmp_path)
    assert list(session.starts) == ["a_case"]
    session.set(("constant_rate", "rate"), 0.02)
    check_study(view_of(session), tmp_path)
