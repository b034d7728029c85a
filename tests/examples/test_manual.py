"""The manual's shell commands and study files. tests/test_project.py runs the Python on its pages."""

import re
import runpy
import shlex
import shutil
import tomllib

import numpy as np
import pytest

import iamkit
from iamkit import _cli
from iamkit._study.config.study_file import read_study
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# What a fragment of a study file leaves to the reader.
AROUND = {"uncertainty.md": "[models.dice2016]\n", "pathways.md": ""}


def blocks(language):
    return [
        pytest.param(page.name, text, id=page.name)
        for page in PAGES
        for text in re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
        if not text.startswith("--8<--")  # whole files, which other tests run or install
    ]


@pytest.mark.parametrize(("page", "text"), blocks("sh"))
def test_commands_name_only_what_exists(page, text):
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    for named in re.findall(r"\.\[([\w,]+)\]", text):
        assert set(named.split(",")) <= set(extras)
    for path in re.findall(r"(?:docs|tests|\.ci)/[\w./-]+", text):
        assert (ROOT / path).exists(), path
    for line in re.split(r"\n|&&", text.replace("\\\n", "")):
        if (words := shlex.split(line, comments=True))[:1] == ["iamkit"]:
            function, given, _ = _cli.app.parse_args(words[1:], exit_on_error=False)
            if function is _cli.run and not (study := given.arguments["study"]).endswith(".toml"):
                assert study in iamkit.installed("studies")


@pytest.mark.slow
@pytest.mark.parametrize(("page", "text"), blocks("toml"))
def test_fragments_of_study_files_run(page, text, tmp_path):
    shutil.copy(ROOT / "docs" / "examples" / "made_up_runs.csv", tmp_path / "runs.csv")
    (tmp_path / "draws.csv").write_text("model.economy.depreciation,weight\n0.09,1\n0.11,3\n")
    (tmp_path / "study.toml").write_text(f"{text}\n{AROUND[page]}")
    (case,) = read_study(tmp_path / "study.toml", {}).cases.values()
    assert np.isfinite(case.scenario.simulate(means=[]).welfare)


@pytest.mark.slow
def test_the_model_that_holds_parts_runs():
    model = runpy.run_path(str(ROOT / "docs" / "examples" / "with_parts.py"))["Endowment"]()
    assert iamkit.Scenario(model).simulate()["damage_cost"].min() > 0
