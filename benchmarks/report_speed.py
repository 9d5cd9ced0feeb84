"""Time a report beside its analyses and figures alone, on a simulated trial."""

import sys
from functools import partial
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt

import doorcrt
from benchmarks.common import best_times, print_machine, verdict
from doorcrt import plots
from doorcrt.plots._flow import Box, draw_flow

DF = doorcrt.Scenario(
    design="parallel",
    n_clusters=100,
    cluster_size=100,
    icc=0.05,
    effect=0.2,
    dropout=0.1,
    covariate_r2=0.3,
).sample(0)
TRIAL = (
    doorcrt.BetweenClusterDOOR(nan_policy="omit"),
    DF["y"],
    DF["treatment"],
    DF["cluster"],
)
EVENTS = {"fever": DF.index % 5 == 0, "relapse": DF.index % 7 == 0}
KEYS = {"even": [100, 75, 50, 25, 0], "survival": [100, 100, 100, 100, 0]}
BY = {"sex": DF.index % 2, "region": DF["cluster"] % 4}
NAMES = "trial.html", "trial.docx"


def by_hand():
    model = TRIAL[0].fit(*TRIAL[1:])
    model.summary()
    model.win_statistics()
    doorcrt.partial_credit(*TRIAL, KEYS)
    doorcrt.component_analysis(*TRIAL, EVENTS)
    sizes = ["50 clusters", "5,000 subjects"]
    stages = ["Allocation", "Follow-up", "Analysis"]
    group = [Box(stage, sizes) for stage in stages]
    for ax in (
        draw_flow(Box("Randomized", sizes), stages, [group, group]),
        plots.rank_distribution(model),
        plots.forest(doorcrt.subgroup_analysis(*TRIAL, by=BY)),
        plots.tipping_point(doorcrt.tipping_point(*TRIAL)),
        plots.influence(model),
    ):
        ax.figure.savefig(BytesIO(), dpi=150)
    plt.close("all")


def in_one_call(name="trial.html"):
    baseline = DF.filter(like="covariate").assign(**BY)
    document = doorcrt.report(
        *TRIAL, components=EVENTS, keys=KEYS, by=BY, baseline=baseline
    )
    with TemporaryDirectory() as folder:
        return document.save(Path(folder) / name).stat().st_size


def main():
    print_machine()
    bare, *times = best_times(by_hand, *(partial(in_one_call, name) for name in NAMES))
    print("\n10,000 subjects")
    targets = {}
    for name, seconds in zip(NAMES, times, strict=True):
        megabytes = in_one_call(name) / 1e6
        print(
            f"{name}: {seconds / bare:.2f} times its analyses and figures, "
            f"{megabytes:.2f} MB"
        )
        targets[f"{name} in under 2 times as long"] = seconds < 2 * bare
        targets[f"{name} under 2 MB"] = megabytes < 2
    return verdict(targets)


if __name__ == "__main__":
    sys.exit(main())
