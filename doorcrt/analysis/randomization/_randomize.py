"""The randomization of a trial's clusters."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from doorcrt._arrays import Ints
from doorcrt._problems import warn
from doorcrt.analysis.randomization._balance import (
    balance_table,
    best,
    chance_cautions,
    imbalance,
    pair_cautions,
)
from doorcrt.analysis.randomization._candidates import Candidates
from doorcrt.analysis.randomization._record import Constraint, Method, paragraph, record
from doorcrt.analysis.randomization._testable import size_cautions, strata_cautions
from doorcrt.reading._limits import MOST_CANDIDATE_CELLS, MOST_CANDIDATES, check_limit
from doorcrt.reading._options import check_count, check_number
from doorcrt.reading._planned_clusters import (
    read_planned_clusters,
    read_seed,
    read_shares,
)

_USUAL_KEEP = 0.1


@dataclass(frozen=True, eq=False)
class Randomization:
    """A trial's randomization. It prints as a record for the trial's file.

    Attributes
    ----------
    assignment : Series
        Each cluster's arm, indexed by cluster in the order given.
    allocations : DataFrame or None
        The allowed assignments, as `randomization_test` takes them: a row for each,
        and a column for each cluster. None without `balance`.
    imbalance : Series or None
        The score of each row of `allocations`: the between-arm sum of squares of the
        standardised columns, in which a category is an indicator for each level but
        the first. Lower is better balanced.
    balance : DataFrame
        A column for each arm. Its rows are `n_clusters`, the mean of each numeric
        balancing column, and the number of clusters at each level of a category.
    seed : int
        As `random_state`, it repeats the draw under the same versions of numpy and
        doorcrt. Others may not repeat it, so keep `assignment` and `allocations`.

    See Also
    --------
    randomize : Returns it.
    """

    assignment: pd.Series
    allocations: pd.DataFrame | None
    imbalance: pd.Series | None
    balance: pd.DataFrame
    seed: int
    _record: str
    _paragraph: str

    def __repr__(self) -> str:
        return self._record


def methods_paragraph(draw: Randomization) -> str:
    """Return the sentences in which a report describes a randomization."""
    return draw._paragraph


def randomize(
    clusters: Any,
    *,
    arms: Any = (0, 1),
    strata: Any = None,
    balance: Any = None,
    keep: float = _USUAL_KEEP,
    n_candidates: int = 100_000,
    random_state: Any = None,
) -> Randomization:
    """Randomize clusters to arms, or to the sequences of a wedge or a crossover.

    Each arm gets its share of the clusters, rounded up or down, overall and in every
    stratum. All such assignments are equally likely, unless `balance` restricts the
    draw to the best balanced (covariate-constrained randomization).

    Parameters
    ----------
    clusters : array-like of shape (n_clusters,)
        Each cluster's label, once. The order of the rows does not affect the draw.
    arms : list or dict, default=(0, 1)
        The labels of arms or sequences with equal shares; or a dict from label to
        share, such as ``{"control": 2, "treated": 1}``.
    strata : array-like of shape (n_clusters,) or (n_clusters, n_columns), optional
        Each cluster's stratum, or its matched set.
    balance : data frame or array-like, optional
        The numbers and categories to balance, with one row for each cluster. The
        analysis must adjust for them.
    keep : float, default=0.1
        With `balance`, the share of the candidates that is allowed. Any that tie with
        the last are allowed too.
    n_candidates : int, default=100_000
        With `balance`, the most assignments to score. If more are possible, distinct
        ones are drawn at random.
    random_state : int or Generator, optional
        The seed. If it is not a number, one is drawn, and the result records it.

    Returns
    -------
    Randomization
        With `assignment`, `allocations`, `imbalance`, `balance` and `seed`.

    Warns
    -----
    DOORWarning
        If the constraint distorts a cluster's chance of an arm, or ties clusters
        together or keeps them apart; if a stratum may have one arm only; or if too few
        assignments are allowed for a randomization test of two arms to reach 0.05.

    See Also
    --------
    Randomization : Its result.
    randomization_test : Repeats the randomization, to test for an effect.

    Examples
    --------
    >>> from doorcrt import randomize
    >>> beds = [120, 340, 95, 410, 220, 180, 305, 150, 260, 390, 135, 280]
    >>> draw = randomize(list("ABCDEFGHIJKL"), balance={"beds": beds}, keep=0.5)
    >>> draw.allocations.shape  # half of 924, and six that tie
    (468, 12)
    >>> draw.balance.loc["n_clusters"].tolist()
    [6.0, 6.0]
    """
    keep = _check_keep(keep, balance)
    n_candidates = check_count("n_candidates", n_candidates, most=MOST_CANDIDATES)
    seed = read_seed(random_state)
    planned = read_planned_clusters(clusters, strata, balance)
    shares = read_shares(arms, len(planned.labels))

    ratio = list(shares.values())
    candidates = Candidates(planned.stratum, ratio)
    rng = np.random.default_rng(seed)
    allowed, constraint, distortions = None, None, []
    if balance is None:
        assignment = candidates.sample(1, rng)[0]
    else:
        n_cells = min(candidates.count, n_candidates) * len(planned.labels)
        fix = "Lower n_candidates."
        check_limit("Candidates times clusters", n_cells, MOST_CANDIDATE_CELLS, fix)
        listed = candidates.distinct(n_candidates, rng)
        scores = imbalance(listed, planned.standardised, len(shares))
        kept = best(scores, keep)
        drawn = rng.choice(kept)
        assignment, allowed = listed[drawn], listed[kept]
        constraint = Constraint(keep, scores, scores[kept], scores[drawn])
        distortions = chance_cautions(listed, allowed, planned.labels, list(shares))
        distortions += pair_cautions(listed, allowed, planned.labels)

    cautions = [
        *planned.cautions,
        *strata_cautions(planned, ratio),
        *size_cautions(assignment, planned.stratum, allowed, list(shares)),
        *distortions,
    ]
    warn(cautions)
    method = Method(planned, shares, seed, candidates.count, constraint)
    return _label(assignment, allowed, method, cautions)


def _check_keep(keep: Any, balance: Any) -> float:
    share = check_number("keep", keep)
    if not 0 < share <= 1:
        raise ValueError(
            f"keep must be above 0 and at most 1; got {share:g}. For the best tenth of "
            "the candidates, pass 0.1."
        )
    if balance is None and share not in (_USUAL_KEEP, 1):
        raise ValueError("keep needs columns to balance. Pass balance= too.")
    return share


def _label(
    drawn: Ints, allowed: Ints | None, method: Method, cautions: list[str]
) -> Randomization:
    """Give a draw the user's labels, and the user's order of clusters."""
    planned = method.clusters
    clusters = planned.labels[planned.rows]
    arms = pd.Index(list(method.shares), name="arm")
    labels = arms.to_numpy()
    assignment = pd.Series(labels[drawn[planned.rows]], clusters, name="arm")
    table = balance_table(drawn, arms, planned.characteristics)
    allocations = None
    scores = None
    if allowed is not None and method.constraint is not None:
        rows = labels[allowed[:, planned.rows]]
        allocations = pd.DataFrame(rows, columns=clusters, copy=False)
        scores = pd.Series(method.constraint.allowed, name="imbalance")
    text = record(method, assignment, table, cautions)
    return Randomization(
        assignment, allocations, scores, table, method.seed, text, paragraph(method)
    )
