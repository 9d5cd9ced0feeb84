"""The small objects and tables that report inference."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from doorcrt._numbers import fixed, pvalue
from doorcrt._problems import warn
from doorcrt.inference._wald import Alternative, Estimate
from doorcrt.reading._labels import show
from doorcrt.reading._options import check_probability
from doorcrt.reading._trial import Codebook

COLUMNS = ("estimate", "se", "df", "low", "high", "pvalue")


class ConfidenceInterval(NamedTuple):
    """The limits of a confidence interval.

    See Also
    --------
    HypothesisTest : The test that it inverts.
    """

    low: float
    high: float


@dataclass(frozen=True)
class HypothesisTest:
    """The result of a test.

    Attributes
    ----------
    statistic, pvalue : float
        NaN when the estimate has no variance.
    df : float
        The degrees of freedom; infinite for the normal distribution.
    hypothesis : str
        The null hypothesis.
    alternative : {"two-sided", "greater", "less"}
        The alternative.
    distribution : str
        The reference distribution.

    See Also
    --------
    ConfidenceInterval : The values that a test does not reject.
    """

    statistic: float
    pvalue: float
    df: float
    hypothesis: str
    alternative: str
    distribution: str

    def __repr__(self) -> str:
        shown = f"{self.pvalue:.4g}"
        if shown == "0.05":
            shown = pvalue(self.pvalue)
        return (
            f"H0: {self.hypothesis} ({self.alternative}); statistic = "
            f"{self.statistic:.4g}, p = {shown}; {self.distribution}"
        )


def name_distribution(df: float, prefix: str = "") -> str:
    """Name a reference distribution in words."""
    if np.isnan(df):
        return "no variance"
    if np.isinf(df):
        return f"{prefix}normal distribution"
    return f"{prefix}t distribution, {fixed(df, 1)} df"


def wald_test(
    estimate: Estimate, symbol: str, null: float, alternative: Alternative
) -> HypothesisTest:
    """Test one trial's estimate."""
    df = float(estimate.df)
    return HypothesisTest(
        statistic=float(estimate.statistic(null)),
        pvalue=float(estimate.pvalue(null, alternative)),
        df=df,
        hypothesis=f"{symbol} = {null:g}",
        alternative=alternative,
        distribution=name_distribution(df),
    )


def to_alpha(confidence_level: object) -> float:
    """Check a confidence level, and return its complement."""
    level = check_probability("confidence_level", confidence_level)
    if level < 0.5:
        warn(
            [
                f"confidence_level={level:g} asks for a {100 * level:g}% confidence "
                f"interval. If that is your alpha, pass {1 - level:g}."
            ]
        )
    return 1 - level


def table_row(
    estimate: Estimate, alpha: float, null: float, alternative: Alternative
) -> dict[str, Any]:
    """Return one trial's estimate under the column names that all tables share."""
    numbers = (
        estimate.value,
        estimate.se,
        estimate.df,
        *estimate.interval(alpha, alternative),
        estimate.pvalue(null, alternative),
    )
    return dict(zip(COLUMNS, map(float, numbers), strict=True))


def make_table(
    rows: Mapping[Any, Mapping[str, Any]],
    names: Sequence[str],
    codebook: Codebook | None,
    null: float = 0.5,
    scale: Literal["probability", "grade", "measures", "risks"] = "probability",
    *,
    alpha: float | None = None,
) -> pd.DataFrame:
    """Build a table, with what a plot or a report must know of it in `attrs`."""
    if len(names) == 1:
        index = pd.Index(list(rows), name=names[0], tupleize_cols=False)
    else:
        # Levels in order of appearance keep the index sorted, as pandas slicing wants.
        coded = [_code_labels(part) for part in zip(*rows, strict=True)]
        codes, levels = zip(*coded, strict=True)
        index = pd.MultiIndex(list(levels), list(codes), names=list(names))
    table = pd.DataFrame(list(rows.values()), index=index)
    extra = [column for column in table.columns if column not in COLUMNS]
    table = table.reindex(columns=[*COLUMNS, *extra])
    table.attrs = plot_attributes(codebook, null) | {"scale": scale}
    if alpha is not None:
        table.attrs["alpha"] = alpha
    return table


def _code_labels(labels: Sequence[Any]) -> tuple[list[int], pd.Index]:
    """Code one level of an index.

    To pandas, True and 1 are one label. If both occur it is the number, since a flag
    may be read as 0 or 1, but a count may not be read as False or True.
    """
    numbers = {label: label for label in labels if not isinstance(label, bool)}
    place = {label: k for k, label in enumerate(dict.fromkeys(labels))}
    shown = [numbers.get(label, label) for label in place]
    # An index of integers cannot be searched for True.
    are_mixed = numbers and any(isinstance(label, bool) for label in labels)
    level = pd.Index(shown, dtype=object if are_mixed else None, tupleize_cols=False)
    return [place[label] for label in labels], level


def plot_attributes(
    codebook: Codebook | None, null: float = 0.5
) -> dict[Hashable, Any]:
    """Return what a plot needs to know beyond a table's numbers."""
    if codebook is None:
        return {"null": float(null)}
    return {
        "treated": _arm_name(codebook.treated),
        "control": _arm_name(codebook.control),
        "null": float(null),
    }


def _arm_name(label: Any) -> str:
    if isinstance(label, str):
        return label
    return f"arm {show(label)}"
