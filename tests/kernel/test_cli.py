import os
import re
import subprocess
import sys

import matplotlib
import pytest

from support import command, full


@pytest.mark.slow
def test_list_survives_a_broken_package(tmp_path):
    info = tmp_path / "broken_things-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: broken-things\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[iamkit.plugins]\nbad = missing_module:Bad\nramp = os:getcwd\n")
    finished = command("list", env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert finished.returncode == 0
    assert finished.stderr.count("Warning: The package broken-things") == 2
    for name in ("dice2016", "rice2010", "hull_white", "ramp ", "weitzman_damage", "equity"):
        assert f"  {name}" in finished.stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["equity", "--out", "file/results"], "Choose a writable folder"),
        full(["equity", "--paths", "0"], "paths is 0"),
        full(["equity", "--model", "dice"], "Did you mean 'dice20"),
        full(["equity", "--model", "dice2023", "--model", "rice"], "Did you mean 'rice2010'"),
        full(["study.toml", "--all-paths"], "no use for --all-paths"),
        (["equty"], "Did you mean 'equity'"),
        full(["study.toml", "--model", "dice2016"], "no use for --model"),
    ],
)
def test_bad_input_is_one_line_and_a_failing_exit_code(tmp_path, arguments, message):
    (tmp_path / "file").touch()
    finished = command("run", *arguments, cwd=tmp_path)
    assert (finished.returncode, finished.stderr.count("\n")) == (1, 1)
    assert message in finished.stderr


@pytest.mark.slow
@pytest.mark.parametrize("imports", ["import iamkit, jax", "import jax, iamkit"])
def test_importing_iamkit_turns_on_64_bits(imports):
    code = f"{imports}; print(jax.numpy.ones(1).dtype)"
    environment = {name: value for name, value in os.environ.items() if name != "JAX_ENABLE_X64"}
    assert subprocess.check_output([sys.executable, "-c", code], text=True, env=environment) == "float64\n"


def test_the_command_starts_without_heavy_imports():
    code = "import sys, iamkit._cli; print({'jax', 'xarray', 'matplotlib', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.slow
def test_an_entry_of_the_compilation_cache_whose_writer_was_killed_is_replaced(tmp_path):
    (tmp_path / "study.toml").write_text("optimize = false\nfigures = ['emissions']\n[models.dice2016]")
    environment = {name: value for name, value in os.environ.items() if not re.search("CACHE|PYTHONWARNINGS", name)}
    environment |= {"HOME": str(tmp_path), "MPLCONFIGDIR": matplotlib.get_cachedir()}
    command("run", "study.toml", cwd=tmp_path, env=environment)
    entry = max(tmp_path.rglob("*-cache"), key=lambda file: file.stat().st_size)
    entry.write_bytes(entry.read_bytes()[:100])
    entry.with_name(entry.name.replace("-cache", "-atime")).unlink()
    finished = command("run", "study.toml", "--out", "again", cwd=tmp_path, env=environment)
    assert (finished.returncode, finished.stderr) == (0, "")
    assert not entry.exists() or entry.stat().st_size > 100
    assert (tmp_path / "again" / "summary.csv").read_text() == (tmp_path / "results" / "summary.csv").read_text()
