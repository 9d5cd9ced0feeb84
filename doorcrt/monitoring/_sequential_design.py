"""A trial's plan of interim analyses."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from textwrap import fill
from typing import NamedTuple

import numpy as np
import pandas as pd

from doorcrt._numbers import fixed
from doorcrt._problems import warn
from doorcrt._text_table import aligned
from doorcrt.estimators._call import Model
from doorcrt.inference._wald import Alternative, check_hypothesis
from doorcrt.monitoring._checks import check_analyses, check_fractions
from doorcrt.monitoring._rule import Rule
from doorcrt.monitoring._tables import monitoring_table, stagewise_table
from doorcrt.reading._labels import plural
from doorcrt.reading._options import check_number, check_probability
from doorcrt.strategies._spending import OBrienFleming, Spending, check_spending

_SHORT_OF_THE_END = 0.8


class _ExpectedInformation(NamedTuple):
    null: float
    alternative: float


@dataclass(frozen=True, kw_only=True, repr=False)
class SequentialDesign:
    """Error-spending boundaries for a trial with interim analyses. Immutable.

    It prints as a table for a protocol. That table assumes independent increments;
    `monitor` uses the correlation that the analyses really have.

    Parameters
    ----------
    fractions : sequence of float
        The planned share of the information at each analysis, the last one included.
    spending : Spending, optional
        How `alpha` is spent; `OBrienFleming` by default.
    alpha : float, default=0.05
        The type I error, over all analyses and both sides.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" means that treatment is better.
    null : float, default=0.5
        The DOOR probability under the null, such as a non-inferiority margin.
    futility : Spending, optional
        How ``1 - power`` is spent on non-binding futility bounds. One-sided only.
    power : float, default=0.8
        The power that the futility bounds and `inflation` are for.

    See Also
    --------
    information_fractions, power : To plan the interim analyses.

    References
    ----------
    Lan KKG, DeMets DL (1983). Discrete sequential boundaries for clinical trials.
    Biometrika 70, 659-663.

    Examples
    --------
    >>> from doorcrt import SequentialDesign
    >>> plan = SequentialDesign(fractions=[1 / 3, 2 / 3, 1])
    >>> plan.boundaries()["z"].round(3).tolist(), round(plan.inflation, 3)
    ([3.71, 2.511, 1.993], 1.013)
    """

    fractions: Sequence[float]
    spending: Spending | None = None
    alpha: float = 0.05
    alternative: Alternative = "two-sided"
    null: float = 0.5
    futility: Spending | None = None
    power: float = 0.8

    def __post_init__(self) -> None:
        # Frozen instances refuse assignment, but their dict can be filled.
        vars(self)["fractions"] = tuple(check_fractions(self.fractions).tolist())
        check_hypothesis(self.null, self.alternative)
        rule = self._rule
        if rule.futility is not None and rule.sides == 2:
            raise ValueError(
                "futility needs a one-sided design. Pass alternative='greater' or "
                "'less', with half the two-sided alpha."
            )
        if not rule.alpha / rule.sides < 0.5 or not rule.alpha < rule.power:
            raise ValueError(
                f"alpha={rule.alpha:g} must be below power={rule.power:g}, and below "
                "0.5 on each side."
            )
        rule.spent(rule.fractions)  # a spending function at fault fails here
        if self.fractions[-1] < _SHORT_OF_THE_END:
            warn(
                [
                    f"The last analysis is at {self.fractions[-1]:g}, and spends all "
                    "that is left. If it is an interim analysis, add the final one at "
                    "1."
                ]
            )

    @property
    def inflation(self) -> float:
        """The most information needed, over that of a trial with a single analysis."""
        return (self._rule.drift / self._rule.fixed_drift) ** 2

    @property
    def expected_information(self) -> tuple[float, float]:
        """The mean information used, on that scale: `null`, and `alternative`."""
        rule = self._rule
        means = []
        for drift in (0.0, rule.drift):
            early = np.add(*rule.stopping(drift, rule.drift))[:-1]
            shares = np.append(early, 1 - early.sum())
            means.append(self.inflation * float(shares @ rule.fractions))
        return _ExpectedInformation(*means)

    def boundaries(self) -> pd.DataFrame:
        """Return a row for each planned analysis.

        The columns are `fraction`; `z`, the efficacy bound; `nominal_level`, which the
        analysis's p-value must beat; `spent`, the error so far; and `futility_z`.
        """
        rule = self._rule
        lower = rule.planned_lower
        columns = {
            "fraction": rule.fractions,
            "z": rule.sign * rule.planned_upper,
            "nominal_level": rule.nominal_level(rule.planned_upper),
            "spent": rule.sides * rule.spent(rule.fractions),
            "futility_z": np.where(np.isinf(lower), np.nan, rule.sign * lower),
        }
        return pd.DataFrame(columns, pd.RangeIndex(1, len(lower) + 1, name="look"))

    def monitor(
        self,
        fits: Sequence[Model],
        *,
        fractions: Sequence[float] | None = None,
        final: bool | None = None,
    ) -> pd.DataFrame:
        """Judge the analyses so far. A row never changes when an analysis is added.

        Parameters
        ----------
        fits : list of fitted estimators or pipelines
            One for each analysis, each fitted to all the data up to it.
        fractions : sequence of float, optional
            The information that they reached; by default, as planned.
        final : bool, optional
            True if the last fit is the final analysis, which spends all the error that
            is left. False if it is an interim analysis, even past the planned number.
            By default the last planned analysis is final, as is one at full
            information.

        Returns
        -------
        DataFrame
            A row per analysis. `low` and `high` are the repeated interval, and `pvalue`
            is the analysis's own, to be compared with `nominal_level`. `correlation` is
            with the analysis before. `decision` is in words. `conditional_power` is the
            chance of a later crossing if the current trend lasts. `z`, `boundary_z` and
            `futility_z` are on the normal scale, and `note` holds any caution.
        """
        return monitoring_table(*check_analyses(self._rule, fits, fractions, final))

    def after_stopping(
        self,
        fits: Sequence[Model],
        *,
        fractions: Sequence[float] | None = None,
        final: bool | None = None,
    ) -> pd.DataFrame:
        """Return the stagewise p-value, median-unbiased estimate and interval.

        It takes what `monitor` does, and returns one row, for the analysis that stopped
        the trial. The interval leaves out one side's alpha at each end. `se`, `df` and
        `naive_estimate` are that analysis's own.
        """
        return stagewise_table(*check_analyses(self._rule, fits, fractions, final))

    def __repr__(self) -> str:
        rule = self._rule
        null, alternative = self.expected_information
        test = "two-sided" if rule.sides == 2 else f"one-sided ({rule.alternative})"
        head = (
            f"Sequential design with {plural(len(rule.fractions), 'look')}: {test} "
            f"alpha {rule.alpha:g} for a DOOR probability of {rule.null:g}, spent by "
            f"{rule.spending!r}."
        )
        table = self.boundaries()
        if rule.futility is None:
            table = table.drop(columns="futility_z")
        else:
            head += f" Non-binding futility by {rule.futility!r}."
        columns = {"look": [str(look) for look in table.index]}
        for name, values in table.items():
            is_level = name in ("nominal_level", "spent")
            columns[str(name)] = [f"{x:.3g}" if is_level else fixed(x) for x in values]
        foot = (
            f"For power {rule.power:g} it needs {fixed(self.inflation)} times the "
            f"information of a single analysis, and expects to use {fixed(null)} under "
            f"the null and {fixed(alternative)} under the alternative."
        )
        return "\n".join([fill(head, 79), aligned(columns), fill(foot, 79)])

    @cached_property
    def _rule(self) -> Rule:
        spending = OBrienFleming() if self.spending is None else self.spending
        spending = deepcopy(check_spending("spending", spending))
        futility = None
        if self.futility is not None:
            futility = deepcopy(check_spending("futility", self.futility))
        return Rule(
            np.array(self.fractions),
            spending,
            check_probability("alpha", self.alpha),
            self.alternative,
            check_number("null", self.null),
            futility,
            check_probability("power", self.power),
        )


def rule_of(design: object, name: str) -> Rule:
    """Return a design's arithmetic, or refuse anything else."""
    if not isinstance(design, SequentialDesign):
        raise TypeError(
            f"{name} must be a SequentialDesign, such as "
            f"SequentialDesign(fractions=[0.5, 1]); got {type(design).__name__}."
        )
    return design._rule
