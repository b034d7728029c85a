import shutil

import pandas as pd
import pytest

import iamkit
from iamkit._study.config.study_file import read_study
from support import ROOT, close, command, full, refused

STUDY = """\
title = "<b>Costs</b> & more"
figures = ["temperature"]
plugins = [{ type = "zero_curve", rates = { file = "curve.csv", extend = "hold" } }]

[models.dice2016]

[variants."=<script>$x_{$"]
sweep.model.climate.sensitivity = [2, 4]
"""


@pytest.fixture
def write(tmp_path):
    (tmp_path / "curve.csv").write_text("year,rate\n2015,1.5%\n")

    def write(text, encoding="utf-8"):
        (tmp_path / "study.toml").write_text(text, encoding)
        return tmp_path / "study.toml"

    return write


@pytest.mark.slow
def test_a_study_reports_reuses_and_notices_a_changed_input(write, tmp_path):
    def stamps():
        return {path.name: path.stat().st_mtime_ns for path in tmp_path.glob("out/cases/*")}

    path, out = write(STUDY, "utf-16"), tmp_path / "out"
    summary, first = iamkit.run_study(path, out), stamps()
    page = (out / "report.html").read_text()
    assert "&lt;b&gt;Costs&lt;/b&gt; &amp; more" in page
    assert "<script>" not in page
    assert len(first) == len(summary) == 2
    close(
        pd.read_csv(out / "figures" / "temperature.csv").groupby("scenario")["value"].max(),
        summary["Peak warming (degC)"],
    )

    iamkit.run_study(write(STUDY.replace("[2, 4]", "[2, 4, 3]")), out)
    assert first.items() < stamps().items()
    (tmp_path / "curve.csv").write_text("year,rate\n2015,2%\n")
    assert iamkit.run_study(write(STUDY), out)["Welfare"][0] < summary["Welfare"][0]


@pytest.mark.slow
def test_a_failed_case_is_reported_and_the_others_are_kept(write, tmp_path):
    text = STUDY.replace("climate.sensitivity = [2, 4]", "damage.coefficient = [5, 0.002]")
    with refused(r"(?s)1 of 2 cases failed.*coefficient = 5: .*costs exceed output"):
        iamkit.run_study(write(text), tmp_path / "out")
    assert len(pd.read_csv(tmp_path / "out" / "summary.csv")) == 1
    assert "Failed cases" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("figures =", "figure =", r"study.toml, line 2 \(figure\): unknown key 'figure'. Did you mean 'figures'"),
        ("rates =", "rate =", r"line 3 \(plugins\[1\].rate\).*Did you mean 'rates'"),
        ("extend =", "extnd =", "line 3.*Did you mean 'extend'"),
        ("zero_curve", "zerocurve", "Did you mean 'zero_curve'"),
        ("zero_curve", "os:system", "unknown plugin 'os:system'"),
        ("dice2016", "dice2061", "line 5.*Did you mean 'dice2016'"),
        ("sensitivity", "sensitivty", "line 8.*Did you mean 'model.climate.sensitivity'"),
        ("sweep.", "swep.", "line 8.*Did you mean 'sweep'"),
        ('"temperature"', '"temprature"', "Did you mean 'temperature'"),
        ("[2, 4]", "[2, -4]", "line 8.*sensitivity is -4"),
        ("[2, 4]", "2", "Give a list"),
        ("[2, 4]", "[2, 2]", "two cases would be called"),
        ("[2, 4]", '[{distribution = "test"}]', "unknown SciPy distribution 'test'"),
        ("[2, 4]", '[{distribution = "lognorm", sigma = 1}]', "takes s, loc, scale"),
        ("[2, 4]", "[2, 4", "not valid TOML"),
        ("curve.csv", "nowhere.csv", "line 3.*Cannot read"),
        (', extend = "hold"', "", 'extend="hold"'),
        ("figures =", 'paths = "many"\nfigures =', "line 2.*whole number"),
        ("figures =", "format = 2\nfigures =", "upgrade iamkit"),
        ("figures =", 'metrics = ["constant_rate"]\nfigures =', "needs `rate`"),
        ("[models.dice2016]", "", "has no model"),
    ],
)
def test_a_mistake_gives_its_place_and_the_nearest_name(write, tmp_path, old, new, message):
    with refused(message):
        iamkit.run_study(write(STUDY.replace(old, new)), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_study_file_of_version_1_keeps_its_meaning():
    study = read_study(ROOT / "tests" / "data" / "study_v1.toml", {})
    assert list(study.cases) == [
        "short, funded, abatement_funding.spread = 0",
        "short, funded, abatement_funding.spread = 0.01",
        "short, uncertain",
    ]
    funded, uncertain = study.cases["short, funded, abatement_funding.spread = 0.01"], study.cases["short, uncertain"]
    assert (funded.optimize, funded.paths, uncertain.optimize, uncertain.paths, uncertain.seed) == (
        True,
        64,
        False,
        32,
        1,
    )
    assert funded.scenario.grid == iamkit.TimeGrid.regular(2015, 2215, 10)
    assert funded.scenario.get(iamkit.ZeroCurve).rates == iamkit.Table([2015, 2100], [0.02, 0.01], extend="hold")
    assert funded.scenario.parameters()["model.damage.tipping_scale"] == 7
    assert uncertain.scenario.parameters()["model.climate.sensitivity"].median() == 3


@pytest.mark.slow
@pytest.mark.parametrize("name", [full("extensions"), "damages"])
def test_the_example_studies_run_from_the_command_line(tmp_path, name):
    for file in (f"{name}.toml", "curve.csv"):
        shutil.copy(ROOT / "docs" / "examples" / file, tmp_path)
    finished = command("run", f"{name}.toml", cwd=tmp_path)
    assert (finished.returncode, finished.stderr) == (0, "")
    assert len(pd.read_csv(tmp_path / "results" / "summary.csv")) == len(iamkit.read_cases(tmp_path / f"{name}.toml"))


def test_cases_are_read_with_only_the_draws_that_they_use():
    cases = iamkit.read_cases(ROOT / "tests" / "data" / "study_v1.toml")
    assert [(case.optimize, case.paths, case.sampling) for case in cases.values()] == [
        *[(True, None, "sobol")] * 2,
        (False, 32, "latin_hypercube"),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("title = " + "[" * 3000 + "]" * 3000, "too deeply"),
        ("parameters." + "a." * 100 + "a = 1", "levels deep"),
        ("seed = " + "9" * 5000, "too long"),
        ("seed = 0x" + "f" * 5000, "64 bits"),
        ('plugins = [{type = "zero_curve", rates = {file = "a\\u0000"}}]', "line 1"),
        ("sweep = {" + ", ".join(f"{key} = {list(range(40))}" for key in "abc") + "}\n[models.dice2013]", "128,000"),
        ('plugins = ["ramp"]\nsweep.ramp.full_abatement_time = [50, 90]', "line 2.*is fitted"),
        (
            'parameters.model.damage.coefficient = 0.1\nsweep.model.damage = [{type = "weitzman_damage"}]',
            "line 1.*unknown parameter",
        ),
        (
            'parameters.model.damage.linear = 0\nsweep.model.damage = [{type = "nordhaus_damage", linear = 1}]',
            "sets `linear` too",
        ),
    ],
    ids=lambda value: value[:20],
)
def test_what_cannot_be_meant_is_refused(write, text, message):
    with refused(message):
        read_study(write(f"{text}\n[models.dice2016]"), {})


def test_parameters_and_sweeps_apply_inside_a_swept_part(write):
    text = """parameters.model.damage.coefficient = 0.008
[models.dice2016.sweep]
"model.damage.exponent" = [3]
"model.damage" = [{type = "nordhaus_damage"}, {type = "howard_sterner_damage"}]"""
    parts = [case.scenario.model.damage for case in read_study(write(text), {}).cases.values()]
    assert [(part.coefficient, part.exponent) for part in parts] == [(0.008, 3)] * 2


@pytest.mark.parametrize(
    ("top", "inner", "message"),
    [
        ("paths = 8", "", "line 1.*nothing is drawn"),
        ("", "seed = 8", "line 3.*nothing is drawn"),
        ('sampling = "latin_hypercube"', 'plugins = ["hull_white"]', "no parameter has a distribution"),
        ("sweep.model.damage.linear = [0]", "parameters.model.damage.linear = 1", "line 3.*line 1.*sweeps it"),
        ("parameters.model.damage.linear = 0", "parameters.model.damage.linear = 1", "line 1.*elsewhere"),
        ("parameters.model.damage.linear = 0", 'parameters.model.damage = {type = "nordhaus_damage"}', "whole part"),
        ('plugins = ["ramp"]', "parameters.ramp.full_abatement_time = 50", "is fitted"),
    ],
)
def test_a_setting_without_effect_is_pointed_out(write, top, inner, message):
    with pytest.warns(iamkit.IamkitWarning, match=message):
        read_study(write(f"{top}\n[models.dice2016]\n{inner}"), {})
