"""What the import contract cannot say: the size of circles, and who touches private attributes."""

import ast
import re
from collections import Counter

import numpy as np
from scipy.sparse.csgraph import connected_components

from support import ROOT

KERNEL = ROOT / "iamkit"
FILES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
    for file in KERNEL.rglob("*.py")
}
TREES = {name: ast.parse(file.read_text(encoding="utf-8")) for name, file in FILES.items()}


def layer(module):
    return module.split(".")[:2][-1]


def imports(module):
    """Yield the kernel's modules that one imports, anywhere in it."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom):
            yield from (
                name if (name := f"{node.module}.{alias.name}") in FILES else node.module for alias in node.names
            )
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_circles_of_imports_are_small_and_stay_in_one_folder():
    names = list(FILES)
    edges = np.array([np.isin(names, list(imports(name))) for name in names])
    labels = connected_components(edges, connection="strong")[1]
    for label in set(labels):
        circle = [FILES[name] for name in np.array(names)[labels == label]]
        assert len(circle) <= 3, circle
        assert len({file.parent for file in circle}) == 1, circle


def test_few_files_lie_loose():
    assert {file.name for file in KERNEL.glob("*.py")} == {"__init__.py", "_cli.py", "plot.py"}


def test_no_name_of_a_file_occurs_twice_and_no_folder_is_crowded():
    names = Counter(file.name for file in FILES.values() if file.name != "__init__.py")
    assert [name for name, count in names.items() if count > 1] == []
    for folder in {file.parent for file in FILES.values()}:
        entries = [*folder.glob("[!_]*.py"), *folder.glob("_[!_]*.py"), *folder.glob("*/__init__.py")]
        assert len(entries) <= 15, folder


def test_only_the_folder_for_one_version_of_jax_uses_its_internals():
    for module in FILES:
        if "jax_0_10" not in module:
            assert not [name for name in imports(module) if re.match(r"jax\.(_|interpreters|extend)", name)], module


def test_no_layer_touches_the_private_names_of_another():
    own = {}
    for module, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef) or isinstance(getattr(node, "ctx", None), ast.Store):
                own.setdefault(layer(module), set()).update(getattr(node, key, None) for key in ("name", "id", "attr"))
    anyones = set().union(*own.values())  # the rest are those of libraries
    for module, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr) and ast.unparse(node.value) != "self":
                assert node.attr in own[layer(module)] or node.attr not in anyones, (module, node.attr)
            if isinstance(node, ast.ImportFrom) and node.module in FILES and layer(node.module) != layer(module):
                assert not [alias.name for alias in node.names if re.match("_[a-z]", alias.name)], module
