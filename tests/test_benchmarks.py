"""The benchmarks are too slow to run here, but they must keep up with the library."""

import importlib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
NAMES = sorted(path.stem for path in ROOT.glob("benchmarks/[!_]*.py"))


@pytest.mark.parametrize("name", NAMES)
def test_every_benchmark_imports_and_says_what_it_is_for(name):
    assert importlib.import_module(f"benchmarks.{name}").__doc__


@pytest.mark.parametrize("name", sorted(set(NAMES) - {"common"}))
def test_the_manual_names_every_benchmark(name):
    pages = (ROOT / "docs" / page for page in ("accuracy.md", "speed.md"))
    assert any(f"`{name}`" in page.read_text(encoding="utf-8") for page in pages)
