"""Planning, monitoring and randomizing share nothing between threads."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd

from doorcrt import (
    AdjustedDOOR,
    CustomScenario,
    Scenario,
    SequentialDesign,
    power,
    power_summary,
    randomize,
    sample_size,
    simulate,
)

MODEL = AdjustedDOOR()
TRIAL = Scenario(design="parallel", n_clusters=30, cluster_size=20, icc=0.1, effect=0.5)


def plan_and_run(seed, looks):
    """Return the text of every step of one trial, on a shared model and design."""
    scenario = TRIAL.replace(size_cv=0.3, icc=0.05 + seed / 100)
    custom = CustomScenario(lambda n, rng: scenario.sample(rng), n_clusters=30)
    df = scenario.sample(seed)
    fits = [
        AdjustedDOOR().fit("y", "treatment", "cluster", data=part)
        for part in (df[df["cluster"] % 2 == 0], df)
    ]
    table = simulate({0: MODEL}, [scenario, custom], n_replicates=3, random_state=seed)
    results = [
        looks,
        power(scenario, MODEL, looks=looks),
        sample_size(scenario),
        power_summary(scenario),
        Scenario.from_trial("y", "treatment", "cluster", data=df),
        randomize(range(12), balance=np.arange(12), keep=0.9, random_state=seed),
        table.to_csv(),
        looks.monitor(fits).to_csv(),
    ]
    return list(map(repr, results))


def global_state():
    generator = pickle.dumps(np.random.get_state())  # noqa: NPY002
    return generator, np.geterr(), pd.get_option("display.max_colwidth")


def test_threads_give_the_results_of_one_and_leave_no_trace():
    before, seeds = global_state(), [0, 1, 0, 1]
    looks = SequentialDesign(fractions=[0.5, 1])
    with ThreadPoolExecutor(len(seeds)) as pool:
        together = list(pool.map(plan_and_run, seeds, [looks] * len(seeds)))
    assert together == 2 * [plan_and_run(seed, looks) for seed in seeds[:2]]
    assert global_state() == before
