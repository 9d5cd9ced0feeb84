"""The benchmarks are too slow to run here, but they must keep up with the library."""

import importlib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
NAMES = sorted(
    path.stem
    for path in ROOT.glob("benchmarks/*.py")
    if path.stem not in ("__init__", "common")
)


@pytest.mark.parametrize("name", NAMES)
def test_every_benchmark_imports(name):
    assert callable(importlib.import_module(f"benchmarks.{name}").main)
