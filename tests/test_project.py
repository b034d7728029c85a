"""The public surface and the manual. Run this file to rewrite the record of public names."""

import ast
import doctest
import importlib
import inspect
import pkgutil
import re
import runpy
import subprocess
import sys
import warnings
from pathlib import Path

import attrs
import matplotlib.pyplot as plt
import pytest

import iamkit
from iamkit import _cli
from iamkit._contract import hookspecs
from support import ours

ROOT = Path(__file__).parents[1]
RECORD = ROOT / "tests" / "data" / "public_api.txt"
SHIPPED = sorted(path for folder in ("models", "plugins") for path in (ROOT / folder).glob("iamkit_*"))
MODULES = ["iamkit", "iamkit.plot", "iamkit.testing", *(path.name for path in SHIPPED), "iamkit_equity_study.plots"]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
HOOKS = [name for name, function in vars(hookspecs).items() if hasattr(function, "iamkit_spec")]
OF_NAMED_TUPLES = ("_asdict", "_fields", "_replace")  # public, in spite of their names
MADE_BY_THE_KERNEL = ("CaseResults", "Result", "Run", "Setting", "SolverReport", "Step")


def signature(function):
    def shown(parameter):
        default = parameter.default
        simple = default is parameter.empty or isinstance(default, str | int | float | tuple | None)
        return parameter.replace(annotation=parameter.empty, default=default if simple else ...)

    found = inspect.signature(function)
    return str(found.replace(parameters=map(shown, found.parameters.values()), return_annotation=found.empty))


def public():
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            yield module.__name__, name, getattr(module, name)


def surface():
    lines = [f"hook {name}" for name in HOOKS] + ["command list"]
    lines += [f"command {command.__name__}{signature(command)}" for command in (_cli.run, _cli.explore)]
    for kind in ("models", "parts", "plugins", "studies"):
        lines += [
            f"{kind} {name}"
            for name, found in iamkit.installed(kind).items()
            if found.__module__.split(".")[0] in MODULES
        ]
    for module, name, value in public():
        called = inspect.isfunction(value) or (inspect.isclass(value) and inspect.isfunction(value.__init__))
        lines.append(f"{module}.{name}{signature(value) if called and name not in MADE_BY_THE_KERNEL else ''}")
        if not inspect.isclass(value):
            continue
        if issubclass(value, iamkit.Model):
            members = [member for member in ("baseline", "optimum", "published_objective") if hasattr(value, member)]
            members += list(vars(value)) if value is iamkit.Model else []
        else:
            concrete = attrs.has(value) and issubclass(value, iamkit.Component) and name not in ("Table", "Control")
            members = [] if concrete else list(vars(value))
        members += [member for member in ("from_iamc", "members", "calibration") if hasattr(value, member)]
        for member in members:
            if member[0] != "_":
                method = getattr(value, member)
                arguments = signature(method) if inspect.isroutine(method) and callable(method) else ""
                lines.append(f"{module}.{name}.{member}{arguments}")
    return "\n".join(sorted(set(lines))) + "\n"


def test_the_public_surface_is_as_recorded():
    assert surface().splitlines() == RECORD.read_text().splitlines()


def test_everything_public_is_documented():
    manual = "".join(page.read_text() for page in PAGES)
    for module, name, value in public():
        assert inspect.getdoc(value), name
        assert re.search(rf"{module}\.{name}\b|::: {module}\n", manual), name
        for field in (
            attrs.fields(value)
            if inspect.isclass(value) and issubclass(value, iamkit.Component) and attrs.has(value)
            else ()
        ):
            assert field.metadata.get("doc") or f"{field.name}:" in value.__doc__, (name, field.name)
    for hook in HOOKS:
        assert getattr(hookspecs, hook).__doc__
        assert f"| `{hook}` |" in (ROOT / "docs" / "concepts.md").read_text()


def test_other_packages_use_only_public_names():
    for file in (file for folder in (*SHIPPED, ROOT / "docs" / "examples") for file in folder.rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom) and "._" in node.module:
                assert node.module.split(".")[0] in file.parent.parts, file
            if isinstance(node, ast.ImportFrom) and node.module in ("iamkit", "iamkit.plot", "iamkit.testing"):
                offered = {*importlib.import_module(node.module).__all__, "plot", "testing"}
                assert {alias.name for alias in node.names} <= offered, file
            if isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr) and node.attr not in OF_NAMED_TUPLES:
                assert ast.unparse(node.value) == "self", (file, node.attr)


def test_docstring_examples():
    modules = [importlib.import_module(found.name) for found in pkgutil.walk_packages(iamkit.__path__, "iamkit.")]
    outcomes = [doctest.testmod(module) for module in modules]
    assert sum(outcome.attempted for outcome in outcomes) > 0
    assert sum(outcome.failed for outcome in outcomes) == 0


def code_of(path):
    text = path.read_text()
    code = (
        "\n".join(re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE))
        if path.suffix == ".md"
        else text
    )
    return re.sub(r'--8<-- "(.*)"', lambda match: (ROOT / "docs" / "examples" / match[1]).read_text(), code)


EXAMPLES = [*filter(code_of, PAGES), ROOT / "docs" / "examples" / "variants.py"]
# These take longest, and other tests use the same features.
LONG_EXAMPLES = ("adaptive.md", "fair.md", "page09.md", "variants.py")


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", [path for path in EXAMPLES if path.name not in LONG_EXAMPLES], ids=lambda path: path.name
)
def test_the_examples_run(path, tmp_path, monkeypatch):
    """In this process, where they share imports and compiled code."""
    (tmp_path / "example.py").write_text(code_of(path))
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings(record=True, action="always") as caught:
        runpy.run_path(str(tmp_path / "example.py"), run_name="__main__")
    plt.close("all")
    assert not ours(caught)


@pytest.mark.full
@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_the_examples_run_in_a_fresh_process(path, tmp_path):
    (tmp_path / "example.py").write_text("import matplotlib; matplotlib.use('agg')\n" + code_of(path))
    finished = subprocess.run([sys.executable, "example.py"], cwd=tmp_path, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
    assert "IamkitWarning" not in finished.stderr


if __name__ == "__main__":
    RECORD.write_text(surface())
