"""Timing and reporting that the benchmarks share."""

import os
import platform
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import scipy

FIGURES = Path(__file__).parents[1] / "docs" / "figures"


def best_times(*functions, seconds=3.0):
    """Time functions in turn, so that all meet the same load, and keep the bests."""
    best, rounds = np.full(len(functions), np.inf), 0
    deadline = time.perf_counter() + seconds
    while rounds < 5 or time.perf_counter() < deadline:
        for position, function in enumerate(functions):
            start = time.perf_counter()
            function()
            best[position] = min(best[position], time.perf_counter() - start)
        rounds += 1
    return best


def peak_bytes(function):
    """Measure the most memory that a call holds beyond its inputs."""
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def print_machine():
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, Python "
        f"{platform.python_version()}, numpy {np.__version__}, scipy "
        f"{scipy.__version__}, pandas {pd.__version__}"
    )


def print_table(title, table, digits=3, index=False):
    text = table.to_string(index=index, float_format=f"{{:.{digits}f}}".format)
    print(f"\n{title}\n{text}", flush=True)


def verdict(checks):
    """Print whether each target was met, and return an exit status."""
    print()
    for target, is_met in checks.items():
        print("met   " if is_met else "MISSED", target)
    return int(not all(checks.values()))
