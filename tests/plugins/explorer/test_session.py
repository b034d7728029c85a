"""The state and the solving, which need no browser."""

import io
import threading

import attrs
import pandas as pd
import pytest

import iamkit
from iamkit_explorer import _edits
from iamkit_explorer._legend import contrast
from iamkit_explorer._recipe import Options, Recipe
from iamkit_explorer._series import CURRENT, PINNED, Series
from iamkit_explorer._sources import starts_of
from iamkit_feedbacks import AirCapture
from iamkit_funding import AbatementFunding
from iamkit_page import Page09
from iamkit_ramps import Ramp
from support import DICE, RAMP, ROOT, SHORT, close, refused

RATE = ("constant_rate", "rate")
OLD = ROOT / "tests" / "data" / "release_1_0"


def test_a_move_gives_the_librarys_optimum_and_compiles_nothing(opened, compilations):
    session = opened(SHORT)
    before = len(compilations)
    session.set(RATE, 0.03)
    shown = session.settled().view.result
    assert len(compilations) == before
    close(shown["abatement_rate"], SHORT.with_parameters({"constant_rate.rate": 0.03}).optimize()["abatement_rate"], 0)


def test_a_newer_request_ends_the_run_of_an_older_one(opened, monkeypatch):
    session, running, asked, finished = opened(SHORT), threading.Event(), threading.Event(), []
    run = Recipe.run

    def held(recipe, scenario):
        running.set()
        asked.wait()
        result = run(recipe, scenario)
        finished.append(recipe.parts["constant_rate"].rate)
        return result

    monkeypatch.setattr(Recipe, "run", held)
    session.set(RATE, 0.02)
    running.wait()
    session.set(RATE, 0.025)
    session.set(("model", "climate", "sensitivity"), 4)
    session.set(RATE, 0.03)
    assert session.state.working
    asked.set()
    assert session.settled().view.scenario.model.climate.sensitivity == 4
    assert finished == [0.03]


def test_a_refused_setting_loses_nothing(opened):
    session = opened(SHORT)
    session.pin(True)
    first = session.settled()
    session.set(RATE, 1.5)
    state = session.settled()
    assert "ConstantRate.rate is 1.5, but must be" in state.error
    assert (state.view, state.pinned, state.recipe) == (first.view, first.view, first.recipe)

    session.edit(lambda recipe: _edits.added(recipe, iamkit.Limit("temperature")))
    state = session.settled()
    assert "it limits nothing" in state.error
    assert state.view is first.view
    session.edit(lambda recipe: _edits.switched(recipe, "limit.temperature", False))
    state = session.settled()
    assert not state.error
    assert state.view.result.welfare == first.view.result.welfare


def test_warnings_are_shown_each_time_and_go_with_their_cause(opened):
    session = opened(SHORT)
    for preference in (0.02, 0.02):
        session.set(("model", "preferences", "time_preference"), preference)
        assert "time_preference is overridden" in session.settled().notes[0]
    session.set(("model", "preferences", "time_preference"), 0.015)
    assert not session.settled().notes


@pytest.mark.slow
def test_without_optimising_the_last_optimum_is_held(opened):
    session = opened(SHORT)
    optimum = session.settled().view.result
    session.set(("run", "optimize"), False)
    session.set(("model", "climate", "sensitivity"), 5)
    held = session.settled().view.result
    assert held.solver is None
    close(held["abatement_rate"], optimum["abatement_rate"])
    assert held["temperature"].max() > optimum["temperature"].max() + 1


def test_a_plugin_switches_off_what_it_replaces_or_takes_with_it():
    recipe = Recipe.of(RAMP.attach(AirCapture(), iamkit.FreeForm("air_capture", upper=0.5)), Options())
    recipe = _edits.added(_edits.added(recipe, iamkit.ConstantRate(0.02)), iamkit.FreeForm("abatement_rate"))
    recipe = _edits.switched(recipe, "air_capture", False)
    assert recipe.off == {"constant_rate", "ramp", "air_capture", "free_form.air_capture"}
    assert recipe.library_path(("constant_rate_2", "rate")) == "constant_rate.rate"
    assert recipe.scenario().parameters()["constant_rate.rate"] == 0.02


def test_another_model_keeps_the_plugins_that_fit_it():
    recipe = Recipe.of(DICE.attach(Ramp(), AbatementFunding(), iamkit.Limit("capital", lower=1)), Options())
    with pytest.warns(iamkit.IamkitWarning, match="limit.capital is switched off.*unknown variable"):
        assert list(_edits.with_model(recipe, Page09()).attached) == ["abatement_funding"]


def test_the_download_holds_both_runs_with_units(opened):
    session = opened(SHORT)
    before = session.settled().view
    session.set(RATE, 0.03)
    runs = {CURRENT: session.settled().view.result, PINNED: before.result}
    table = pd.read_csv(io.StringIO(Series(runs, []).table().to_csv()), dtype={"unit": str})
    assert contrast(before, session.state.view) == "constant_rate.rate = 0.015"
    for run, result in runs.items():
        for name in ("emissions", "cohort_burden"):
            rows = table[(table["run"] == run) & (table["variable"] == name)]
            close(rows["value"], result[name])
            assert set(rows["unit"]) == {result[name].attrs["units"]}
            assert set(rows["axis"]) == set(result[name].dims)


def test_a_result_whose_plugin_is_missing_can_be_looked_at(opened, tmp_path):
    saved = iamkit.load(OLD / "swapped.nc")
    description = saved._scenario | {"plugins": [{"class": "absent.Plugin", "fields": {}}]}
    attrs.evolve(saved, scenario=description).save(tmp_path / "result.nc")
    session = opened(tmp_path / "result.nc")
    assert "install or import absent" in session.state.notes[0]
    session.set(RATE, 0.03)
    state = session.settled()
    assert "no scenario to change" in state.error
    assert state.view.result.welfare == saved.welfare


def test_what_cannot_be_opened_is_refused_before_anything_is_served(tmp_path):
    (tmp_path / "notes.txt").write_text("text")
    for source, message in [
        (tmp_path, "holds no results"),
        (tmp_path / "absent.nc", "no file at"),
        (tmp_path / "notes.txt", "not NetCDF"),
        (tmp_path / "absent.toml", "absent.toml"),
        ({"a": 1}, "cannot open this dict"),
    ]:
        with refused(message):
            starts_of(source)
