"""Timing and reporting that the benchmarks share."""

import gc
import os
import platform
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import scipy
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from doorcrt import DOORWarning

FIGURES = Path(__file__).parents[1] / "docs" / "figures"


def best_times(*functions, seconds=1.5):
    """Run functions in turn, and return the least CPU time of each.

    CPU time leaves out the wait for a busy machine. It adds up all threads, and idle
    ones spin, so the linear algebra is held to one.
    """
    best, rounds = np.full(len(functions), np.inf), 0
    deadline = time.process_time() + seconds
    with threadpool_limits(1):
        while rounds < 3 or time.process_time() < deadline:
            for position, function in enumerate(functions):
                start = time.process_time()
                function()
                best[position] = min(best[position], time.process_time() - start)
            rounds += 1
    return best


def peak_bytes(function):
    """Measure the most memory that a call holds beyond its inputs."""
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def kept_bytes(function):
    """Measure the memory that a call's result holds on to."""
    function()  # the first call may fill caches
    tracemalloc.start()
    result = function()
    gc.collect()
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    del result
    return kept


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


def in_parallel(function, cases):
    """Call `function(*case, seed)` for each case, and put its rows in one table."""
    jobs = (delayed(_quietly)(function, *case, seed) for seed, case in enumerate(cases))
    return pd.DataFrame([row for rows in Parallel(-1)(jobs) for row in rows])


def _quietly(function, *arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DOORWarning)
        return list(function(*arguments))


def bias_and_coverage(results, truth):
    """Summarise rows of an estimate and its limits. No interval counts as a miss."""
    estimate, low, high = np.transpose(results)
    covers = (low <= truth) & (truth <= high)
    return {"bias": np.mean(estimate - truth), "coverage": covers.mean()}
