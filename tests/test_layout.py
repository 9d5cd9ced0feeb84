"""The rules of the layout in docs/development.md."""

import ast
from functools import cache
from graphlib import TopologicalSorter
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


def module_name(path):
    parts = path.relative_to(ROOT.parent).with_suffix("").parts
    return ".".join(parts).removesuffix(".__init__")


FILES = {module_name(path): path for path in ROOT.rglob("*.py")}


@cache
def syntax(path):
    return list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))


def nodes(path, kind):
    return [node for node in syntax(path) if isinstance(node, kind)]


def imports(path):
    """Name all that a file imports, even in a function or only for annotations."""
    names = {alias.name for node in nodes(path, ast.Import) for alias in node.names}
    for node in nodes(path, ast.ImportFrom):
        assert not node.level, f"{path} has a relative import"
        for alias in node.names:
            inner = f"{node.module}.{alias.name}"
            names.add(inner if inner in FILES else node.module)
    return names


def test_the_package_has_no_circle_of_imports():
    graph = {name: imports(path) for name, path in FILES.items()}
    assert "doorcrt.planning.scenarios._scenario" in graph["doorcrt"]
    TopologicalSorter(graph).prepare()  # its CycleError names the circle


@pytest.mark.parametrize("path", MODULES, ids=lambda p: f"{p.parent.name}/{p.name}")
def test_a_folder_keeps_to_what_lies_above_it(path):
    imported = imports(path)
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


@pytest.mark.parametrize("name", FILES)
def test_nothing_sets_the_state_of_other_threads(name):
    used = {node.attr for node in nodes(FILES[name], ast.Attribute)}
    used |= {node.id for node in nodes(FILES[name], ast.Name)}
    # to_string sets an option of pandas while it runs.
    setters = {"catch_warnings", "option_context", "rc_context", "seterr", "to_string"}
    assert not used & setters


def test_only_its_own_file_reaches_into_a_scenario():
    reaching = {
        name
        for name, path in FILES.items()
        for node in nodes(path, ast.Attribute)
        if node.attr in ("_model", "_assignment") and ast.unparse(node.value) != "self"
    }
    assert reaching == {"doorcrt.planning.scenarios._scenario"}
