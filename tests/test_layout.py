"""The rules of the layout in docs/development.md."""

import ast
from pathlib import Path

import pytest

import doorcrt

ROOT = Path(doorcrt.__file__).parent
ORDER = [
    "reading",
    "scores",
    "strategies",
    "inference",
    "methods",
    "estimators",
    "analysis",
    "monitoring",
    "planning",
    "plots",
    "reporting",
]
MODULES = sorted(ROOT.glob("*/**/*.py"))


def nodes(path, kind):
    tree = ast.parse(path.read_text(encoding="utf-8"))
    return [node for node in ast.walk(tree) if isinstance(node, kind)]


@pytest.mark.parametrize("path", MODULES, ids=lambda p: f"{p.parent.name}/{p.name}")
def test_a_folder_keeps_to_what_lies_above_it(path):
    imported = {node.module for node in nodes(path, ast.ImportFrom)}
    imported |= {node.names[0].name for node in nodes(path, ast.Import)}
    folder = path.relative_to(ROOT).parts[0]
    forbidden = [f"doorcrt.{name}" for name in ORDER[ORDER.index(folder) + 1 :]]
    if folder != "plots":
        forbidden.append("matplotlib")
    if folder == "methods":
        forbidden.append("pandas")
    assert not [name for name in imported if name.startswith(tuple(forbidden))]
    if folder != "estimators":
        used = {node.attr for node in nodes(path, ast.Attribute)}
        assert not used & {"_method", "_options", "_fitted", "_result", "_fit"}
