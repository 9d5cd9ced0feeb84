"""Messy simulated trials, and what plain pandas makes of them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from hypothesis import strategies as st

import doorcrt

DESIGNS = ["parallel", "two-group", "mixture", "single", "baseline", "wedge", "cross"]
OVER_TIME = {
    "baseline": [[0, 1], [0, 0]],
    "wedge": [[0, 1, 1, 1], [0, 0, 1, 1], [0, 0, 0, 1]],
    "cross": [[1, 0], [0, 1]],
}
GAPPY = ["y", "arm", "cluster", "period", "stratum", "age", "harm", "sex", "time"]
HORIZON = 6
TIERS = [doorcrt.TimeToEvent("time", event="died"), doorcrt.Measurement("y")]
RECURRENT = [doorcrt.RecurrentEvents("stays", follow_up="time"), TIERS[1]]


@dataclass
class Messy:
    """A trial with every randomized row, and how it is to be analysed."""

    df: pd.DataFrame
    design: str
    kind: str
    options: set

    def has(self, option):
        return option in self.options

    @property
    def estimator(self):
        settings = {"nan_policy": "omit"}
        if self.has("tiers"):
            settings["priorities"] = RECURRENT if self.has("recurrent") else TIERS
        else:
            settings["higher_is_better"] = self.has("higher")
        if self.has("censoring"):
            settings["censoring"] = doorcrt.KaplanMeier(HORIZON)
        if self.has("exposure"):
            settings["effect"] = "by-exposure"
        if self.kind == "exchangeable":
            return doorcrt.AdjustedDOOR(correlation=doorcrt.Exchangeable(), **settings)
        classes = {
            "between": doorcrt.BetweenClusterDOOR,
            "within": doorcrt.WithinClusterDOOR,
            "hybrid": doorcrt.HybridDOOR,
            "adjusted": doorcrt.AdjustedDOOR,
        }
        return classes[self.kind](**settings)

    def data(self, df=None):
        df = self.df if df is None else df
        y = df[["time", "died", "stays", "y"]] if self.has("tiers") else df["y"]
        return y, df["arm"], None if self.design == "single" else df["cluster"]

    def keywords(self, df=None):
        df = self.df if df is None else df
        columns = {
            "period": "period",
            "strata": "stratum",
            "covariates": "age",
            "sample_weight": "n",
            "probability_weight": "w",
            "exposure": "exposure",
        }
        return {key: df[name] for key, name in columns.items() if self.has(key)}

    @property
    def blocks(self):
        names = {"period": "period", "strata": "stratum"}
        return [name for option, name in names.items() if self.has(option)]

    @property
    def is_placed(self):
        """Whether a row has a weight, and all that the design needs."""
        needed = ["arm", "cluster", *self.blocks]
        return self.df[needed].notna().all(axis=1) & (self.df["w"] > 0)

    @property
    def is_usable(self):
        """Whether a row has all that a fit needs, but for the outcome."""
        return self.is_placed & (self.df["age"].notna() | (not self.has("covariates")))

    @property
    def lacks_outcome(self):
        names = ["time", "y"] if self.has("tiers") else ["y"]
        return self.df[names].isna().all(axis=1)

    @property
    def fitted(self):
        """The rows of the fit. With tiers, those with no outcome stay in."""
        return self.df[self.is_usable & (~self.lacks_outcome | self.has("tiers"))]

    @property
    def compared(self):
        """The rows of the fit that meet the other arm, or another exposure time."""
        rows = self.fitted.assign(trial=0)
        by = ["cluster"] if self.kind == "within" else ["trial", *self.blocks]
        condition = "exposure" if self.has("exposure") else "arm"
        meets = rows.groupby(by)[condition].transform("nunique") > 1
        if self.kind == "exchangeable":
            for link in [["cluster"], by] * 3:
                meets = meets.groupby([rows[name] for name in link]).transform("any")
        return rows[meets]


def by_arm(rows, arm="arm"):
    """Count the treated and the controls."""
    return [int(rows.loc[rows[arm] == code, "n"].sum()) for code in (1, 0)]


@st.composite
def messy_trials(draw):
    """Trials of any design, with gaps anywhere, counts, weights and censoring."""
    design = draw(st.sampled_from(DESIGNS))
    kinds = ["adjusted", "exchangeable"]
    if design in ("parallel", "single"):
        kinds = ["between", "adjusted"]
    elif design not in OVER_TIME:
        kinds = ["within", "hybrid", "between", *kinds]
    kind = draw(st.sampled_from(kinds))
    choices = ["sample_weight", "probability_weight", "tiers", "censoring", "higher"]
    if kind in ("adjusted", "exchangeable"):
        choices += ["strata", "covariates"]
    if design == "wedge":
        choices.append("exposure")
    options = {name for name in choices if draw(st.booleans())}
    if "tiers" not in options or kind == "hybrid":
        options.discard("censoring")
    if "tiers" in options and draw(st.booleans()):
        options.add("recurrent")
    if design in OVER_TIME:
        options.add("period")

    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    df = _complete(design, rng)
    if "sample_weight" in options:
        df["n"] = rng.integers(1, 4, len(df))
    if "probability_weight" in options:
        df["w"] = rng.uniform(0.5, 2, len(df)) * (rng.random(len(df)) > 0.08)
    for name in GAPPY:
        if draw(st.booleans()) and (name, design) != ("cluster", "single"):
            df[name] = df[name].mask(rng.random(len(df)) < 0.06)
    if draw(st.booleans()):  # dropouts lack several things at once
        df.loc[rng.random(len(df)) < 0.08, ["y", "time", "age"]] = np.nan
    if draw(st.booleans()):
        df.loc[df["cluster"] == 3, ["y", "time"]] = np.nan
    df["died"] = df["died"].mask(df["time"].isna())
    df["stays"] = [
        [time] if has_event == 1 else []
        for time, has_event in zip(df["time"], df["died"], strict=True)
    ]
    return Messy(df, design, kind, options)


def _complete(design, rng):
    schedule = np.array(OVER_TIME.get(design, [[1], [0]]))
    n_clusters = 12
    sizes = rng.integers(3, 9, (n_clusters, schedule.shape[1]))
    cell = np.repeat(np.arange(sizes.size), sizes.ravel())
    cluster, period = np.divmod(cell, schedule.shape[1])
    n = len(cell)
    sequence = cluster % len(schedule)
    arm = schedule[sequence, period]
    if design in ("two-group", "single"):
        arm = np.arange(n) % 2
    elif design == "mixture":
        arm = np.where(cluster < 8, np.arange(n) % 2, arm)
    columns = {
        "cluster": np.arange(n) if design == "single" else cluster,
        "period": period,
        "stratum": cluster // 6,
        "sequence": sequence,
        "arm": arm,
        "exposure": schedule.cumsum(axis=1)[sequence, period],
        "y": rng.integers(1, 5, n),
        "time": rng.integers(1, 10, n),
        "died": rng.random(n) < 0.4,
        "harm": rng.random(n) < 0.3,
        "sex": rng.integers(2, size=n),
        "age": rng.normal(60, 10, n),
        "n": 1,
        "w": 1,
    }
    return pd.DataFrame(columns).astype(float)
