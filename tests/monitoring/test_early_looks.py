"""An interim analysis that short follow-up makes unsafe does not end the trial."""

import numpy as np
import pandas as pd
import pytest

from doorcrt import (
    BetweenClusterDOOR,
    KaplanMeier,
    Pocock,
    SequentialDesign,
    TimeToEvent,
)

pytestmark = pytest.mark.filterwarnings("ignore::doorcrt.DOORWarning")
TIERS = [
    TimeToEvent("death", event="died", horizon=12),
    TimeToEvent("admission", event="admitted", horizon=12),
]


def fits_at(months, seed, **options):
    """Fit a simulated trial with no effect, whose subjects enter over six months."""
    rng = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(40), 50)
    entry, death, admission = rng.exponential([[1], [40], [15]], (3, len(cluster)))
    fits = []
    for month in months:
        end = np.minimum(death, month - entry % 6)
        y = {"death": end, "died": death == end, "admitted": admission <= end}
        y = pd.DataFrame(y | {"admission": np.minimum(admission, end)})
        model = BetweenClusterDOOR(priorities=TIERS, **options)
        fits.append(model.fit(y, cluster % 2, cluster))
    return fits


@pytest.mark.parametrize("seed", range(4))
def test_a_look_that_rests_on_one_subject_spends_nothing(seed):
    design = SequentialDesign(fractions=[0.4, 1], spending=Pocock())
    table = design.monitor(fits_at([10, 20], seed, censoring=KaplanMeier(12)))
    assert table.loc[1, "decision"].startswith("continue: this look rests on one")
    assert "far off" in table.loc[1, "note"]
    assert "toward 0.5" not in table.loc[1, "note"]
    assert table["nominal_level"].tolist() == pytest.approx([0, 0.05], abs=1e-6)


def test_a_claim_of_non_inferiority_that_is_withheld_is_no_stop():
    design = SequentialDesign(
        fractions=[0.5, 1], alpha=0.025, alternative="greater", null=0.4
    )
    fits = fits_at([8, 20], 0)
    first, last = design.monitor(fits)["decision"]
    assert first.startswith("crossed, but")
    assert last.endswith("arm 1 is non-inferior")
    assert design.after_stopping(fits).index.tolist() == [2]
    assert design.after_stopping(fits[:1]).index.tolist() == [1]
