"""Extra analyses, withdrawals, new exports and short follow-up."""

import datetime
import warnings

import numpy as np
import pandas as pd
import pytest

from doorcrt import (
    BetweenClusterDOOR,
    DOORWarning,
    KaplanMeier,
    Measurement,
    Pocock,
    Scenario,
    SequentialDesign,
    TimeToEvent,
    plots,
    sample_size,
    simulate,
)
from tests.examples import assert_close, columns

ONE_SIDED = {"alpha": 0.025, "alternative": "greater"}
THIRDS = SequentialDesign(fractions=[1 / 3, 2 / 3, 1], **ONE_SIDED)
TRIAL = Scenario(
    design="parallel", n_clusters=48, cluster_size=30, icc=0.05, effect=0.1
).sample(0)


def look(n_clusters_an_arm, frame=TRIAL):
    rows = frame[(frame["cluster"].astype(int) - 1) % 24 < n_clusters_an_arm]
    return BetweenClusterDOOR().fit(*columns(rows))


def monitor(sizes, **options):
    return THIRDS.monitor(
        list(map(look, sizes)), fractions=np.divide(sizes, 24), **options
    )


def test_final_says_whether_the_rest_of_the_error_is_spent():
    with pytest.warns(DOORWarning, match="final=False"):
        released = monitor([6, 10, 14])
    final, interim = (monitor([6, 10, 14], final=each) for each in (True, False))
    assert_close(released["nominal_level"], final["nominal_level"])
    assert (
        interim.loc[3, "nominal_level"] < 0.005 < 0.02 < final.loc[3, "nominal_level"]
    )
    assert interim.loc[3, "decision"] == "continue"
    assert monitor([6, 10], final=True).loc[2, "nominal_level"] > 0.02


def test_an_extra_analysis_leaves_the_earlier_rows():
    four = monitor([6, 10, 14, 24], final=True)
    assert_close(
        four["nominal_level"][:3], monitor([6, 10, 14], final=False)["nominal_level"]
    )
    with pytest.raises(ValueError, match="final="):
        monitor([6, 10, 14, 24])
    fits, reached = list(map(look, [6, 10, 14, 24])), np.divide([6, 10, 14, 24], 24)
    assert THIRDS.after_stopping(fits, fractions=reached, final=True).index == [4]


@pytest.mark.parametrize("kept", ["cluster != 3", "index % 200 != 0"])
def test_a_withdrawal_brings_a_note(kept):
    table = THIRDS.monitor([look(8), look(16, TRIAL.query(kept))])
    assert table.loc[1, "estimate"] == look(8).estimate_
    assert "withdrew" in table.loc[2, "note"]


def test_ids_may_be_text_in_a_later_export():
    as_text = THIRDS.monitor([look(8), look(16, TRIAL.astype({"cluster": str}))])
    assert_close(as_text["nominal_level"], monitor([8, 16])["nominal_level"])


def test_single_subjects_are_matched_by_their_index():
    def fits(by_index):
        parts = TRIAL[TRIAL.index % 3 < 1], TRIAL[TRIAL.index % 3 < 2]
        return [
            BetweenClusterDOOR().fit(
                p["y"], p["treatment"], p.index if by_index else None
            )
            for p in parts
        ]

    assert_close(
        *(THIRDS.monitor(fits(each))["nominal_level"] for each in (True, False))
    )


def followed(date):
    """Recruit for a year. The treated arm is a little worse than the margin."""
    rng = np.random.default_rng(0)
    cluster = np.repeat(np.arange(40), 150)
    death, entry = rng.exponential(1 / (0.8 * 1.35 ** (cluster % 2))), rng.random(6000)
    end = np.minimum(date - entry, 1)
    frame = pd.DataFrame(
        {
            "years": np.minimum(death, end).round(2),
            "died": death <= end,
            "score": rng.integers(9, size=6000),
        }
    )
    return frame[end > 0], cluster[end > 0] % 2, cluster[end > 0]


def test_short_follow_up_does_not_prove_non_inferiority():
    design = SequentialDesign(fractions=[0.5, 1], null=0.45, **ONE_SIDED)
    tiers = [TimeToEvent("years", event="died")]
    with pytest.warns(DOORWarning, match="KaplanMeier"):
        row = design.monitor(
            [BetweenClusterDOOR(priorities=tiers).fit(*followed(0.5))]
        ).loc[1]
    assert row["z"] > row["boundary_z"]
    assert "non-inferior" not in row["decision"]
    model = BetweenClusterDOOR(priorities=tiers, censoring=KaplanMeier(0.9))
    assert design.monitor([model.fit(*followed(1.1))]).loc[1, "decision"] == "continue"


@pytest.mark.parametrize(
    "horizons",
    [(1, 1.0), (np.float64(0.5), 0.5), (pd.Timedelta(days=1), datetime.timedelta(1))],
    ids=str,
)
def test_equal_settings_are_one_analysis_and_a_tier_may_be_empty_at_first(horizons):
    fits = []
    for date, horizon in zip((0.7, 1.2), horizons, strict=True):
        y, arm, cluster = followed(date)
        y = y.assign(score=y["score"] if date > 1 else np.nan)
        if isinstance(horizon, datetime.timedelta):
            y["years"] = pd.to_timedelta(y["years"], unit="D")
        tiers = [
            TimeToEvent("years", event="died", horizon=horizon),
            Measurement("score"),
        ]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DOORWarning)
            fits.append(BetweenClusterDOOR(priorities=tiers).fit(y, arm, cluster))
    assert "score" in THIRDS.monitor(fits).loc[1, "note"]


def test_coverage_after_stopping_holds_with_few_clusters():
    null = Scenario(
        design="parallel", n_clusters=16, cluster_size=60, size_cv=0.6, icc=0.15
    )
    scenario = sample_size(null, solve_for="effect", **ONE_SIDED)
    looks = SequentialDesign(
        fractions=[0.25, 0.5, 0.75, 1], spending=Pocock(), **ONE_SIDED
    )
    table = simulate(
        {0: BetweenClusterDOOR()},
        scenario,
        looks=looks,
        n_replicates=2500,
        random_state=0,
    )
    assert table.loc[0, "coverage"] >= 0.935


def test_a_table_is_not_drawn_on_another_designs_boundaries():
    margin = SequentialDesign(fractions=[0.5, 1], null=0.45, **ONE_SIDED)
    with pytest.raises(ValueError, match="design"):
        plots.boundaries(THIRDS, margin.monitor([look(12)]))
